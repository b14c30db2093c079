"""From flat settings to the circuit that they describe.

Nested keys are paths, such as `populations.E.spread.J` and `connections.0.graph.degree`. `neurons`
has the top level's neuron under "", and then each named population's.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from stimlab.models.circuit import (
    ELECTRICAL,
    Circuit,
    Connection,
    Graph,
    Population,
    StimulusTarget,
)
from stimlab.models.mixture.component_counts import DEFAULT_COMPONENTS, WEAK_COUPLING
from stimlab.neurons.definition import Neuron
from stimlab.protocol.settings.circuit_keys import ALL_TO_ALL
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.settings.protocol_keys import TOP_LEVEL_PARAMETERS
from stimlab.stimuli import Stimulus

Settings = Mapping[str, Any]
_OF_THE_NEURON = "regime", "parameters", "spread", "x0", "y0", *TOP_LEVEL_PARAMETERS


def keys_under(settings: Settings, path: str) -> dict[str, Any]:
    """The keys within a path, without it."""
    prefix = f"{path}."
    return {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}


def with_prefix(path: str, settings: Settings) -> dict[str, Any]:
    """The reverse of `under`."""
    return {f"{path}.{key}": value for key, value in settings.items()}


def connection_keys(settings: Settings) -> list[dict[str, Any]]:
    every = keys_under(settings, "connections")
    return [keys_under(every, index) for index in dict.fromkeys(key.split(".")[0] for key in every)]


def regime_parameters(neuron: Neuron, regime: str) -> dict[str, float]:
    """What a regime sets, without its levels."""
    keys = map(neuron.parameter_key, neuron.parameters)
    return {key: neuron.regimes[regime][key] for key in keys if key in neuron.regimes[regime]}


class PopulationSettings(NamedTuple):
    """A population's neuron and settings."""

    neuron: Neuron
    settings: Settings
    inherited: Collection[str]
    """The keys that it takes from the top level."""


def settings_by_population(
    settings: Settings, neurons: Mapping[str, Neuron]
) -> dict[str, PopulationSettings]:
    """By name. Without named populations, the top level is the only one."""
    named = {name: _member(settings, neurons, name) for name in neurons if name}
    return named or {"": PopulationSettings(neurons[""], settings, settings)}


def _member(settings: Settings, neurons: Mapping[str, Neuron], name: str) -> PopulationSettings:
    own, neuron = keys_under(settings, f"populations.{name}"), neurons[name]
    if "regime" in own:  # All of a neuron's regimes set the same parameters.
        own = regime_parameters(neuron, values_of(own["regime"])[0]) | own
    barred = [] if neuron is neurons[""] else list(_OF_THE_NEURON)
    barred += ["graph"] if keys_under(own, "graph") else []
    taken = {k: v for k, v in settings.items() if k not in own and k.split(".")[0] not in barred}
    return PopulationSettings(neuron, taken | own, taken)


def build_population(member: PopulationSettings) -> Population:
    neuron, settings, _ = member
    values = tuple(float(settings[neuron.parameter_key(name)]) for name in neuron.parameters)
    spread = tuple(sorted(pair for pair in keys_under(settings, "spread").items() if pair[1]))
    c = 0.0 if settings.get("delay") or _graph(settings) else settings["c"]
    limit = settings.get("limit", math.inf)
    return Population(neuron, values, settings["sigma"], float(settings["N"]), c, spread, limit)


def _graph(settings: Settings) -> Graph | None:
    keys = keys_under(settings, "graph")
    if keys.get("kind") != "small-world":
        keys.pop("rewire", None)
    return Graph(**keys) if keys and keys.get("kind") != ALL_TO_ALL else None


def stimulus_target(stimulus: Stimulus, names: Sequence[str]) -> StimulusTarget:
    return StimulusTarget(
        names.index(stimulus.target) if stimulus.target else None, stimulus.fraction
    )


def build_circuit(
    settings: Settings, members: Mapping[str, PopulationSettings], stimuli: Sequence[Stimulus]
) -> Circuit:
    """At one point of a sweep."""
    names, joins = list(members), []
    for index, (_, own, _) in enumerate(members.values()):
        if own.get("delay") or _graph(own):
            joins.append(Connection(index, index, ELECTRICAL, own["c"], own["delay"], _graph(own)))
    for keys in connection_keys(settings):
        source, target = (names.index(keys.get(end, "")) for end in ("from", "to"))
        theta: float = members[names[source]].settings.get("theta", 0)
        level = keys.get("level", theta)
        join = Connection(source, target, keys["kind"], keys["strength"], keys.get("delay", 0))
        joins.append(
            join._replace(graph=_graph(keys), level=level, reversal=keys.get("reversal", 0))
        )
    populations = tuple(map(build_population, members.values()))
    least_c = min(member.settings["c"] for member in members.values())
    return Circuit(
        populations,
        tuple(join for join in joins if join.strength),
        tuple(dict.fromkeys(stimulus_target(stimulus, names) for stimulus in stimuli))
        or (StimulusTarget(),),
        names.index(settings.get("observe", "")),
        settings["seed"],
        settings.get("groups") or _usual_groups(populations, least_c),
    )


def _usual_groups(populations: Sequence[Population], least_c: float) -> int:
    """A parameter's spread gives the groups a further dimension to fill."""
    return (
        DEFAULT_COMPONENTS
        * (4 if any(p.heterogeneous_parameters for p in populations) else 1)
        * (2 if least_c < WEAK_COUPLING else 1)
    )
