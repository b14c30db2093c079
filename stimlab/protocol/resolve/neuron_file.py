"""Read a neuron's file, or the same mapping within a protocol: equations, regimes and defaults."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from stimlab.errors import InputError
from stimlab.neurons import shipped
from stimlab.neurons.definition import DEFAULT_NEURON, SCALE_KEYS, Equations, Scales
from stimlab.neurons.tree import INPUT, Expr
from stimlab.parsing import yaml_files
from stimlab.parsing.nodes import (
    ErrorCollector,
    InvalidValueError,
    MappingEntries,
    Node,
    did_you_mean,
    match_name,
    nodes_by_key,
)
from stimlab.protocol.find_files import find_yaml_file
from stimlab.protocol.resolve.neuron_equations import (
    MAX_SHOWN_NAME_LENGTH,
    check_one_entry_per_variable,
    read_equations,
    read_expressions,
)
from stimlab.protocol.resolve.settings_layers import (
    SettingsLayer,
    read_layer,
    read_named_entries,
    report_unknown_key,
)
from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.protocol_keys import PARAMETER_VALUE
from stimlab.protocol.settings.value_types import Name

_FILE_KEYS = (
    "name",
    "about",
    "parameters",
    "state",
    "let",
    "next",
    "rest",
    "labels",
    "scales",
    "defaults",
    "regimes",
)
"""The keys of a neuron's file, in the order in which a resolved protocol stores them."""

_SECTIONS = "parameters", "state", "let", "next", "rest", "labels", "scales", "regimes"
"""The keys that hold `name: value` entries."""

_NUMERIC_SCALES = "swing", "current", "period"
"""The scales that are numbers. A survey measures those that the file does not give."""

_FORMULA_SCALES = "peak", "pause"
"""The scales that are expressions in the parameters."""

_POSITIVE_NUMBER = Number(1e-100, 1e100)

_ALL_EXPERIMENTS = ""
"""Stands in place of an experiment's name, for the defaults that hold in every experiment."""


@dataclass
class NeuronDefaults:
    """The `defaults` section of a neuron, or of one of its regimes."""

    layers: dict[str, SettingsLayer] = field(default_factory=dict)
    """The defaults for each experiment by its name, and those for all experiments under ""."""

    def layers_for(self, experiment_name: str | None) -> list[SettingsLayer]:
        """Return the defaults for all experiments, and then those for the named one, if any."""
        keys = _ALL_EXPERIMENTS, experiment_name
        return [self.layers[key] for key in keys if key is not None and key in self.layers]


@dataclass
class NeuronFile:
    """The contents of a neuron's file, read and checked."""

    name: str
    equations: Equations
    parameters: dict[str, float]
    """The value of each parameter, where neither a regime nor the user sets it."""
    initial_state: tuple[float, ...]
    rest: tuple[Expr, ...] | None
    """The rest state as expressions in the parameters, one per variable, if the file gives it."""
    labels: dict[str, str]
    """How figures label the variables, the parameters and the input, by name."""
    scales: dict[str, Any]
    """The scales that the file gives, by their keys in the file."""
    defaults: NeuronDefaults
    regimes: dict[str, dict[str, float]]
    """The parameters that each regime sets, by the name of the regime."""
    regime_defaults: dict[str, NeuronDefaults]
    """The `defaults` of each regime, by its name."""
    mapping: dict[str, Any]
    """The whole file as dicts, lists, numbers and text, which read back as the same neuron."""
    is_default: bool = False
    """Whether it is the shipped file of the default neuron, which a protocol need not name."""

    @property
    def has_top_level_keys(self) -> bool:
        """Whether its parameters are protocol keys of their own, as in `J: 0.06`."""
        return self.is_default

    @property
    def regime_parameter_names(self) -> set[str]:
        """The names of the parameters that at least one regime sets."""
        return {name for values in self.regimes.values() for name in values}

    def regime_values(self, regime: str) -> dict[str, float]:
        """Return a regime's value for every parameter that any regime sets.

        Where this regime does not set one of them, the value is the neuron's own.
        """
        names = self.regime_parameter_names
        fallbacks = {name: value for name, value in self.parameters.items() if name in names}
        return fallbacks | self.regimes[regime]

    def mapping_with_scales(self, scales: Scales) -> dict[str, Any]:
        """Return the file as plain data, with measured scales added so that no rerun surveys it."""
        measured = {key: getattr(scales, SCALE_KEYS[key]) for key in _NUMERIC_SCALES}
        written = self.mapping.get("scales") or {}
        return self.mapping | {"scales": measured | written}


def read_neuron(
    node: Node, experiment_names: Collection[str], errors: ErrorCollector
) -> NeuronFile | None:
    """Read the value of `neuron`: a path, a shipped name or a mapping. Return None on mistakes.

    An exact copy of the default neuron is recognised, and is treated as the default neuron.
    """
    neuron_errors = ErrorCollector()  # Mistakes elsewhere must not hide a sound neuron.
    file = None
    with neuron_errors.catching(node.location, "neuron"):
        if isinstance(node.value, str):
            file = _read_by_name(node, experiment_names, neuron_errors)
        else:
            file = _read_mapping(node, "neuron", experiment_names, neuron_errors)
    errors.extend(neuron_errors)
    if file is None or neuron_errors:
        return None
    if file.name == DEFAULT_NEURON:
        default_file = read_shipped_neuron(DEFAULT_NEURON, tuple(experiment_names))
        if file.mapping == default_file.mapping:
            return default_file
    return file


@cache
def read_shipped_neuron(name: str, experiment_names: tuple[str, ...]) -> NeuronFile:
    """Read the file of a neuron that ships with stimlab. All callers share the result."""
    errors = ErrorCollector()
    file = _read_path(shipped.path(name), name, experiment_names, errors)
    errors.raise_if_any()
    assert file
    file.is_default = name == DEFAULT_NEURON
    return file


def _read_by_name(
    node: Node, experiment_names: Collection[str], errors: ErrorCollector
) -> NeuronFile | None:
    """Read the file that a node names, or else the shipped neuron, or raise InvalidValueError."""
    path = find_yaml_file(node.location.resolve_path(node.value))
    if path:
        return _read_path(path, None, experiment_names, errors)
    shipped_name = match_name(node.value, shipped.names())
    if shipped_name:
        return read_shipped_neuron(shipped_name, tuple(experiment_names))
    hint = did_you_mean(Path(node.value).stem, shipped.names())
    raise InvalidValueError(
        f"there is no file or shipped neuron {node.value!r}. {hint}`stimlab neurons` lists the "
        "shipped ones. Give one neuron at a time; to run several, use a battery."
    )


def _read_path(
    path: Path, shown_name: str | None, experiment_names: Collection[str], errors: ErrorCollector
) -> NeuronFile | None:
    """Read a neuron from a YAML file. Errors call it `shown_name`, if that is given."""
    try:
        node = yaml_files.read(path, shown_name, "A neuron needs `state` and `next`.")
        return _read_mapping(node, path.stem, experiment_names, errors)
    except InputError as error:
        raise InvalidValueError("\n".join(error.problems)) from None


def _read_mapping(
    node: Node, default_name: str, experiment_names: Collection[str], errors: ErrorCollector
) -> NeuronFile | None:
    """Read a neuron from the mapping of its keys. Return None if `errors` holds any mistake."""
    if not isinstance(node.value, MappingEntries):
        raise InvalidValueError(
            f"found {node.describe()}; give a name, a path, or a mapping of `state` and `next`."
        )
    nodes = nodes_by_key(node.value, _FILE_KEYS, errors)
    for key in nodes.keys() - set(_FILE_KEYS):
        report_unknown_key(key, nodes[key], _FILE_KEYS, errors)
    sections = {key: read_named_entries(nodes.get(key), key, errors) for key in _SECTIONS}
    for key in ("state", "next"):
        if not sections[key]:
            message = (
                "this section is missing. "
                "A neuron needs `state`, as in {x: 0}, and `next`, as in {x: 0.9*x + I}."
            )
            errors.add(nodes.get(key, node).location, key, message)
            return None

    equations = read_equations(sections, errors)
    description = _read_description(nodes, default_name, errors)
    parameters = _read_values(
        sections["parameters"], "parameters", PARAMETER_VALUE.read_single, errors
    )
    initial_state = _read_values(sections["state"], "state", PARAMETER_VALUE.read_single, errors)
    labels = _read_values(sections["labels"], "labels", Name().read, errors)
    labelled_names = [*equations.variables, *equations.parameters, INPUT]
    _check_entry_names(sections["labels"], "labels", labelled_names, errors)
    rest = _read_parameter_formulas(sections["rest"], "rest", equations, errors)
    if sections["rest"]:
        check_one_entry_per_variable(sections["rest"], "rest", sections["state"], errors)
    scales = _read_scales(sections["scales"], equations, errors)
    defaults = _read_defaults(nodes.get("defaults"), experiment_names, errors)

    regimes = {}
    regime_defaults = {}
    for name, regime_node in sections["regimes"].items():
        section = f"regimes.{name}"
        entries = read_named_entries(regime_node, section, errors)
        # A neuron may have a parameter that is itself called `defaults`.
        defaults_node = None if "defaults" in parameters else entries.pop("defaults", None)
        _check_entry_names(entries, section, equations.parameters, errors)
        regimes[name] = _read_values(entries, section, PARAMETER_VALUE.read_single, errors)
        regime_defaults[name] = _read_defaults(defaults_node, experiment_names, errors)
    if errors:
        return None

    mapping = dict(description)
    for key in _FILE_KEYS:
        if key in nodes and key not in description:
            mapping[key] = nodes[key].to_plain_data()
    # Numbers are stored as they were read, however they were spelt.
    mapping["state"] = initial_state
    if parameters:
        mapping["parameters"] = parameters
    return NeuronFile(
        name=description["name"],
        equations=equations,
        parameters=parameters,
        initial_state=tuple(initial_state.values()),
        rest=tuple(rest[name] for name in equations.variables) if rest else None,
        labels=labels,
        scales=scales,
        defaults=defaults,
        regimes=regimes,
        regime_defaults=regime_defaults,
        mapping=mapping,
    )


def _read_description(
    nodes: Mapping[str, Node], default_name: str, errors: ErrorCollector
) -> dict[str, Any]:
    """Return the neuron's `name`, and its `about` line if it has one."""
    if not (default_name.isprintable() and default_name.strip()):
        default_name = "neuron"
    text_nodes = {key: nodes[key] for key in ("name", "about") if key in nodes}
    return {"name": default_name} | _read_values(text_nodes, "", Name().read, errors)


def _read_values(
    nodes: Mapping[str, Node],
    section: str,
    read_value: Callable[[Node], Any],
    errors: ErrorCollector,
) -> dict[str, Any]:
    """Apply `read_value` to each entry of a section, reporting and leaving out faulty ones."""
    values = {}
    for name, node in nodes.items():
        path = f"{section}.{name[:MAX_SHOWN_NAME_LENGTH]}".lstrip(".")
        with errors.catching(node.location, path):
            values[name] = read_value(node)
    return values


def _check_entry_names(
    nodes: Mapping[str, Node], section: str, valid_names: Collection[str], errors: ErrorCollector
) -> None:
    """Report each entry of a section whose name is not among `valid_names`."""
    for name, node in nodes.items():
        if name not in valid_names:
            message = (
                f"unknown name {name[:MAX_SHOWN_NAME_LENGTH]!r}. {did_you_mean(name, valid_names)}"
                f"This section takes {', '.join(valid_names) or 'none'}."
            )
            errors.add(node.location, section, message)


def _read_parameter_formulas(
    nodes: Mapping[str, Node], section: str, equations: Equations, errors: ErrorCollector
) -> dict[str, Expr]:
    """Parse expressions that may use the parameters, and `let` terms that use no variable."""
    variables = set(equations.variables)
    constant_terms = [
        name for name, term in equations.terms if not equations.names_used_by([term]) & variables
    ]
    return read_expressions(nodes, section, [*equations.parameters, *constant_terms], errors)


def _read_scales(
    nodes: Mapping[str, Node], equations: Equations, errors: ErrorCollector
) -> dict[str, Any]:
    """Read the entries of `scales`, each as a positive number or as a formula."""
    _check_entry_names(nodes, "scales", tuple(SCALE_KEYS), errors)
    number_nodes = {key: node for key, node in nodes.items() if key not in _FORMULA_SCALES}
    formula_nodes = {key: node for key, node in nodes.items() if key in _FORMULA_SCALES}
    numbers = _read_values(number_nodes, "scales", _POSITIVE_NUMBER.read_single, errors)
    return numbers | _read_parameter_formulas(formula_nodes, "scales", equations, errors)


def _read_defaults(
    node: Node | None, experiment_names: Collection[str], errors: ErrorCollector
) -> NeuronDefaults:
    """Read a `defaults` section: protocol keys, and further ones under the names of experiments."""
    if node is None or node.value is None:
        return NeuronDefaults()
    if isinstance(node.value, MappingEntries):
        parts = {pair.key: pair.node for pair in node.value if pair.key in experiment_names}
        general_pairs = MappingEntries(
            pair for pair in node.value if pair.key not in experiment_names
        )
        parts[_ALL_EXPERIMENTS] = node._replace(value=general_pairs)
    else:
        parts = {_ALL_EXPERIMENTS: node}  # Reading it reports the mistake.
    return NeuronDefaults(
        {key: _read_default_layer(part, experiment_names, errors) for key, part in parts.items()}
    )


def _read_default_layer(
    node: Node, experiment_names: Collection[str], errors: ErrorCollector
) -> SettingsLayer:
    """Read one part of a `defaults` section as a layer.

    Its `stimulus` becomes changes to single keys, so that the experiment's other defaults remain.
    """
    layer = read_layer(node, experiment_names, errors)
    for key in layer.settings.keys() & {"name", "neuron", "experiment"}:
        message = "a neuron's `defaults` cannot set this key. Remove it."
        errors.add(layer.settings[key].location, key, message)
    if "stimulus" in layer.settings:
        stimuli = layer.settings.pop("stimulus").value
        layer.stimulus_changes = {
            index: layer.stimulus_changes.get(index, {}) | fields
            for index, fields in enumerate(stimuli)
        }
    if any(index != 0 for index in layer.stimulus_changes):
        message = "a neuron's `defaults` can describe only one stimulus. Keep the first."
        errors.add(layer.location, "stimulus", message)
    return layer
