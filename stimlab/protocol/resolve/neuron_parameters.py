"""Choose a neuron's regime and the values of its parameters.

A parameter takes the value in the neuron's file, unless a regime sets it, unless a layer gives it.
A layer that names a regime also discards what weaker layers gave for the regime's parameters.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from stimlab.neurons.definition import Neuron
from stimlab.parsing.nodes import (
    ErrorCollector,
    InvalidValueError,
    Node,
    did_you_mean,
    match_name,
    quoted,
)
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.settings_layers import LocatedSettings, LocatedValue, SettingsLayer
from stimlab.protocol.settings.numbers_and_sweeps import Sweep
from stimlab.protocol.settings.protocol_keys import PARAMETER_VALUE, SETTINGS, TOP_LEVEL_PARAMETERS
from stimlab.protocol.settings.value_types import Choice


class ParameterChoice(NamedTuple):
    """The parameters and regime that were chosen for a neuron."""

    values: dict[str, Any]
    """The number or sweep of each parameter by name, starting with the given ones in the order
    given. Parameters that are left to a sweep over regimes are missing."""
    regime: str | Sweep | None
    """The sweep over regimes, or the regime whose values these are exactly, or None."""
    regime_for_defaults: str | None
    """The regime whose `defaults` apply, if any."""


def choose_parameters(
    file: NeuronFile,
    default_layers: Sequence[SettingsLayer],
    user_layers: Sequence[SettingsLayer],
    default_regime: str | None,
    errors: ErrorCollector,
) -> ParameterChoice:
    """Choose a value for every parameter of a neuron, and name the regime that results.

    `default_layers` are the `defaults` of the neuron's file, which `user_layers` beat.
    `default_regime` is taken if no layer names a regime.
    """
    given, regime = merge_given_parameters(
        file, default_layers, user_layers, default_regime, errors
    )
    if isinstance(regime, Sweep):
        left_to_regimes = file.regime_parameter_names - given.keys()
        if left_to_regimes:
            others = _without(file.parameters, {*left_to_regimes, *given})
            return ParameterChoice(given | others, regime, regime_for_defaults=None)

    requested_regime = regime if isinstance(regime, str) else None
    fallbacks = dict(file.parameters)
    if requested_regime is not None:
        fallbacks |= file.regimes[requested_regime]
    values = given | _without(fallbacks, given)

    matching_regimes = [
        name
        for name in file.regimes
        if all(values[parameter] == value for parameter, value in file.regime_values(name).items())
    ]
    exact_regime: str | None
    if requested_regime in matching_regimes:
        exact_regime = requested_regime
    else:
        exact_regime = next(iter(matching_regimes), None)
    # A regime keeps its defaults when its parameters are changed, except in the default neuron.
    nearby_regime = None if file.has_top_level_keys else requested_regime
    return ParameterChoice(values, exact_regime, regime_for_defaults=exact_regime or nearby_regime)


def merge_given_parameters(
    file: NeuronFile,
    default_layers: Sequence[SettingsLayer],
    user_layers: Sequence[SettingsLayer],
    default_regime: str | None,
    errors: ErrorCollector,
) -> tuple[dict[str, Any], str | Sweep | None]:
    """Return the parameters that the layers give, by name, and the last regime that they name.

    `default_layers` are the `defaults` of the neuron's file, which `user_layers` beat.
    `default_regime` is returned if no layer names a regime.

    A sweep in the neuron's defaults is for users who have not said where to look. It is dropped
    once the user gives any parameter or regime, except in the default neuron.
    """
    given: dict[str, Any] = {}
    regime: str | Sweep | None = default_regime
    swept_by_default: list[str] = []
    for index, layer in enumerate([*default_layers, *user_layers]):
        values = _read_parameters(file, layer, errors)
        regime_setting = layer.settings.get("regime")
        is_default_layer = index < len(default_layers)
        if is_default_layer:
            swept_by_default += [name for name, value in values.items() if isinstance(value, Sweep)]
        elif (values or regime_setting) and not file.has_top_level_keys:
            given = _without(given, swept_by_default)
            swept_by_default = []
        if regime_setting:
            with errors.catching(regime_setting.location, "regime"):
                regime = _read_regime(file, regime_setting.value)
            given = _without(given, file.regime_parameter_names)
        given = _without(given, values) | values  # A parameter that is given again moves last.
    return given, regime


def given_parameter_nodes(neuron: Neuron, layers: Sequence[SettingsLayer]) -> LocatedSettings:
    """Return the unread node and the location of each entry under `parameters`, by protocol key."""
    return {
        neuron.parameter_key(name): LocatedValue(node, node.location)
        for layer in layers
        for name, node in layer.parameter_nodes.items()
    }


def _without(values: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Return a copy of `values` that lacks these names."""
    return {name: value for name, value in values.items() if name not in names}


def _read_regime(file: NeuronFile, node: Node) -> str | Sweep:
    """Read the name of one of a neuron's regimes, or a list of them, or raise InvalidValueError."""
    if not file.regimes:
        raise InvalidValueError(
            f"{file.name} has no regimes. Set its parameters with --param NAME=VALUE."
        )
    return Choice(file.regimes, sweepable=True).read(node)


def _read_parameters(
    file: NeuronFile, layer: SettingsLayer, errors: ErrorCollector
) -> dict[str, Any]:
    """Return the values that one layer gives for this neuron's parameters, by name.

    A parameter that the neuron lacks is refused. In a shared layer, it may be another neuron's.
    """
    values = _read_top_level_parameters(file, layer, errors)
    for spelling, node in layer.parameter_nodes.items():
        name = spelling
        if file.has_top_level_keys:  # These are protocol keys too, which may be spelt loosely.
            name = match_name(spelling, file.parameters) or spelling
        if name in values:
            message = "given twice, as a key of its own and under `parameters`. Keep one."
            errors.add(node.location, name, message)
        elif name not in file.parameters:
            message = (
                f"{file.name} has no parameter {quoted(name)}. "
                f"{did_you_mean(name, file.parameters)}"
                f"It has {', '.join(file.parameters) or 'none'}."
            )
            layer.refuse(f"parameters.{spelling}", node.location, message, errors)
        else:
            layer.accept(f"parameters.{spelling}")
            value_type = SETTINGS[name].value_type if file.has_top_level_keys else PARAMETER_VALUE
            with errors.catching(node.location, f"parameters.{name}"):
                values[name] = value_type.read(node)
    return values


def _read_top_level_parameters(
    file: NeuronFile, layer: SettingsLayer, errors: ErrorCollector
) -> dict[str, Any]:
    """Return the parameters that a layer gives as keys of their own, as in `J: 0.06`.

    Only the default neuron takes these keys. Any other neuron refuses them.
    """
    values = {}
    for key in TOP_LEVEL_PARAMETERS:
        if key not in layer.settings:
            continue
        value, location = layer.settings[key]
        if file.has_top_level_keys:
            layer.accept(key)
            if value is not None:
                values[key] = value
        else:
            example_name = key if key in file.parameters else "NAME"
            message = (
                "this key sets a parameter of the default neuron only. "
                f"For {file.name}, use --param {example_name}=VALUE, or `parameters` in a protocol."
            )
            layer.refuse(key, location, message, errors)
    return values
