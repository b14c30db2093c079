"""A neuron's parameters: its own values, then its regime's, then those that were given."""

from __future__ import annotations

from collections.abc import Sequence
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
from stimlab.protocol.resolve.settings_layers import Fields, Given, Layer
from stimlab.protocol.settings.numbers_and_sweeps import Sweep
from stimlab.protocol.settings.protocol_keys import PARAMETER, SETTINGS, TOP_LEVEL_PARAMETERS
from stimlab.protocol.settings.value_types import Choice


class Chosen(NamedTuple):
    values: dict[str, Any]
    """By name: first those that were given, in that order. A swept regime leaves its own out."""
    regime: str | Sweep | None
    """A single one is named only if the values are exactly its."""
    preset: str | None
    """The regime whose defaults apply."""


def regime_values(file: NeuronFile, regime: str) -> dict[str, float]:
    """For every parameter that any regime sets."""
    touched = {name for values in file.regimes.values() for name in values}
    return {n: v for n, v in file.parameters.items() if n in touched} | file.regimes[regime]


def stated(
    file: NeuronFile,
    usual: Sequence[Layer],
    typed: Sequence[Layer],
    regime: Any,
    problems: ErrorCollector,
) -> tuple[dict[str, Any], Any]:
    """The values that the layers give and no later regime replaces, and the last regime.

    `usual` are the neuron's defaults, and `regime` the one to take if no layer names one.
    """
    touched = {name for values in file.regimes.values() for name in values}
    given: dict[str, Any] = {}
    tour: list[str] = []  # The neuron's own sweep, for those who have not said where to look.
    for k, layer in enumerate([*usual, *typed]):
        values, named = _values(file, layer, problems), layer.settings.get("regime")
        if k < len(usual):
            tour += [name for name, value in values.items() if isinstance(value, Sweep)]
        elif (values or named) and not file.has_top_level_keys:
            given = {name: value for name, value in given.items() if name not in tour}
            tour = []
        if named:
            with problems.at(named.location, "regime"):
                regime = _regime(file, named.value)
            given = {name: value for name, value in given.items() if name not in touched}
        given = {name: value for name, value in given.items() if name not in values} | values
    return given, regime


def choose(
    file: NeuronFile,
    usual: Sequence[Layer],
    typed: Sequence[Layer],
    regime: Any,
    problems: ErrorCollector,
) -> Chosen:
    """As `stated`, with all other values filled in."""
    given, regime = stated(file, usual, typed, regime, problems)
    touched = {name for values in file.regimes.values() for name in values}
    preset = regime
    if isinstance(regime, Sweep) and not touched <= given.keys():
        others = {n: v for n, v in file.parameters.items() if n not in touched | given.keys()}
        return Chosen(given | others, regime, None)
    base = file.parameters | (file.regimes[regime] if isinstance(regime, str) else {})
    values = given | {name: value for name, value in base.items() if name not in given}
    exact = [
        r for r in file.regimes if all(values[n] == v for n, v in regime_values(file, r).items())
    ]
    name = preset if preset in exact else next(iter(exact), None)
    near = preset if isinstance(preset, str) and not file.has_top_level_keys else None
    return Chosen(values, name, name or near)


def places(neuron: Neuron, layers: Sequence[Layer]) -> Fields:
    """Where each parameter that is given under `parameters` stands, by its key."""
    nodes = {name: node for layer in layers for name, node in layer.parameters.items()}
    return {neuron.parameter_key(name): Given(node, node.location) for name, node in nodes.items()}


def _regime(file: NeuronFile, node: Node) -> str | Sweep:
    if not file.regimes:
        raise InvalidValueError(f"{file.name} has no regimes. Give values with --param NAME=VALUE.")
    return Choice(file.regimes, sweeps=True).read(node)


def _values(file: NeuronFile, layer: Layer, problems: ErrorCollector) -> dict[str, Any]:
    """What the layer says of this neuron's parameters. A shared layer may speak of another's."""
    found = {}
    for key in (key for key in TOP_LEVEL_PARAMETERS if key in layer.settings):
        value, place = layer.settings[key]
        mend = f"--param {key if key in file.parameters else 'NAME'}=VALUE, or `parameters`"
        refusal = f"this key belongs to the paper's neuron. For {file.name}, use {mend}."
        taken = layer.offer(key, place, None if file.has_top_level_keys else refusal, problems)
        if taken and value is not None:
            found[key] = value
    for typed, node in layer.parameters.items():
        name = (match_name(typed, file.parameters) or typed) if file.has_top_level_keys else typed
        known = ", ".join(file.parameters) or "none"
        refusal = (
            f"{file.name} has no parameter {quoted(name)}. {did_you_mean(name, file.parameters)}"
        )
        refusal += f"It has {known}."
        if name in found:
            problems.add(node.location, name, "given twice, as a key and as a parameter. Keep one.")
        elif layer.offer(
            f"parameters.{typed}",
            node.location,
            None if name in file.parameters else refusal,
            problems,
        ):
            with problems.at(node.location, f"parameters.{name}"):
                found[name] = (
                    SETTINGS[name].value_type if file.has_top_level_keys else PARAMETER
                ).read(node)
    return found
