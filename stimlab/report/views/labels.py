"""The words and symbols for settings, columns and variables in titles, legends and axis labels.

Every unit of time in an axis label is written here, from the `Dimension` that its setting or
column declares.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from stimlab.dimension import Dimension
from stimlab.experiments import EXPERIMENTS
from stimlab.protocol.settings.protocol_keys import SETTINGS, STIMULUS_SETTINGS
from stimlab.report.text import text_tables
from stimlab.results.result_record import ResultRecord
from stimlab.results.stored_protocol import stored_point

_SYMBOLS = {"beta": "β", "sigma": "σ", "epsilon": "ε", "phase": "φ_p", "x0": "x₀", "y0": "y₀"}
# A neuron's parameter with one of these names could be mistaken for the setting.
_AMBIGUOUS_PARAMETERS = "sigma", "c", "N", "theta", *STIMULUS_SETTINGS
# An axis has room to say what its quantity is. One that is not listed is labelled by its symbol.
_AXIS_NAMES = {
    "phase": "stimulus phase φ_p (cycles)",
    "J": "excitability J",
    "beta": "drop at the discontinuity β",
    "epsilon": "recovery rate ε",
    "sigma": "noise σ",
    "c": "coupling c",
    "N": "number of neurons N",
    "delay": "coupling delay",
    "groups": "Gaussian components (groups)",
    "x0": "initial state x₀",
    "y0": "initial state y₀",
    "amplitude": "stimulus amplitude",
    "start": "stimulus start",
    "width": "stimulus width",
    "period": "stimulus period",
}


def _with_unit(name: str, dimension: Dimension) -> str:
    return f"{name} ({dimension.unit})" if dimension.unit else name


TIME_LABEL = _with_unit("time", Dimension.TIME)
"""The label of the horizontal axis of a time series."""


def column_label(experiment: str, column: str, name: str) -> str:
    """Return the axis label for a column of an experiment's data or summary: `name` and its unit.

    For example, ("rates", "period", "period T") gives "period T (steps)".
    """
    schema = EXPERIMENTS[experiment]
    declarations = {**schema.summary_columns, **schema.data_columns}
    return _with_unit(name, declarations[column].dimension)


def axis_label(column: str) -> str:
    """Return the label, with its unit, of an axis along a swept setting, the phase or the step."""
    if column == "step":
        return TIME_LABEL
    name = _AXIS_NAMES.get(column) or setting_symbol(column)
    return _with_unit(name, _setting_dimension(column))


def _setting_dimension(column: str) -> Dimension:
    """Return the declared dimension of the setting in a column such as "stimulus.1.width"."""
    *parents, key = column.split(".")
    if parents and parents[-1] in ("parameters", "spread"):
        return Dimension.NONE  # A neuron's parameter declares none, whatever it is called.
    key = key.removeprefix("stimulus_")
    setting = STIMULUS_SETTINGS.get(key) or SETTINGS.get(key)
    return setting.dimension if setting else Dimension.NONE


def setting_symbol(key: str) -> str:
    """Return the short name by which a setting is shown: "σ" for "sigma", or "J of E".

    A neuron's parameter goes by its bare name, unless a setting has that name too.
    """
    prefix, _, rest = key.partition(".")
    if prefix == "populations":
        population, _, setting = rest.partition(".")
        return f"{setting_symbol(setting)} of {population}"
    if prefix == "spread":
        return f"spread of {_SYMBOLS.get(rest, rest)}"
    if key.startswith("parameters."):
        return f"neuron's {rest}" if rest in _AMBIGUOUS_PARAMETERS else rest
    return _SYMBOLS.get(key, key.replace("stimulus_", "stimulus "))


def describe_values(values: Mapping[str, Any]) -> str:
    """Return the values of some settings as a phrase, such as "σ = 0.001, width = 2"."""
    return text_tables.format_point({setting_symbol(key): value for key, value in values.items()})


class VariableLabels(NamedTuple):
    """What a neuron's file calls its variables, with any units, such as "v (mV)"."""

    x: str
    """The first variable, whose population mean is measured."""
    y: str | None
    """The second variable; None if the neuron has only one."""
    current: str
    """The input I."""

    @property
    def x_axis(self) -> str:
        """The label of an axis that shows the population mean X."""
        return _name_bare_symbol("population mean", self.x)

    @property
    def current_axis(self) -> str:
        """The label of an axis that shows the stimulus."""
        return _name_bare_symbol("stimulus", self.current)


def _name_bare_symbol(name: str, label: str) -> str:
    """Put `name` before a label that is only a symbol. One such as "v (mV)" stays as written."""
    return f"{name} {label}" if label.isidentifier() else label


def variable_labels(record: ResultRecord, point: Mapping[str, Any] | None = None) -> VariableLabels:
    """Return the labels of the observed neuron's variables, at these values of the sweep."""
    neuron = stored_point(record.protocol, point or {}).neuron
    variables = list(neuron.equations.variables)
    return VariableLabels(
        x=neuron.label(variables[0]),
        y=neuron.label(variables[1]) if len(variables) > 1 else None,
        current=neuron.label("I"),
    )
