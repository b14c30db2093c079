"""Build the `Circuit` that the flat settings of one sweep point describe.

In flat settings, a nested key is a path, such as `populations.E.spread.J` or
`connections.0.graph.degree`. This module also has the functions that take such paths apart, and
that work out which settings each population inherits from the top level.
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
from stimlab.models.mixture.component_counts import default_component_count
from stimlab.neurons.definition import Neuron, SpikeCondition
from stimlab.neurons.resets import ResetLevels, ceiling_of_x, measure_reset
from stimlab.protocol.settings.circuit_keys import ALL_TO_ALL
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.settings.protocol_keys import TOP_LEVEL_PARAMETERS
from stimlab.stimuli import Stimulus

FlatSettings = Mapping[str, Any]
"""Settings by key, where a nested key is a path with dots."""

_NEURON_SPECIFIC_KEYS = "regime", "parameters", "spread", "x0", "y0", *TOP_LEVEL_PARAMETERS
"""The keys that mean something for one neuron only, so that another neuron never inherits them."""


class PopulationSettings(NamedTuple):
    """A population's neuron, and all the settings that hold for it."""

    neuron: Neuron
    settings: FlatSettings
    """Its own settings (as `N`, not `populations.E.N`), together with those that it inherits."""
    inherited: Collection[str]
    """The keys that it takes from the top level."""

    @property
    def spike(self) -> SpikeCondition | None:
        """The condition that marks its spikes; or None if the level `theta` does."""
        return None if "theta" in self.settings else self.neuron.spike

    # What follows needs a single value for each setting, as at one point of a sweep.

    def parameter_values(self) -> tuple[float, ...]:
        """Return the value of each of the neuron's parameters."""
        keys = map(self.neuron.parameter_key, self.neuron.parameters)
        return tuple(float(self.settings[key]) for key in keys)

    def reset_levels(self) -> ResetLevels | None:
        """Return the levels of the neuron's reset, or None if it has none that x could reach."""
        neuron = self.neuron
        if neuron.spike is None:
            return None
        values = self.parameter_values()
        return measure_reset(neuron.equations, neuron.spike, values, neuron.initial_state)

    def ceiling(self) -> float:
        """Return the value at which x is cut off before it is measured; usually infinity."""
        return ceiling_of_x(self.reset_levels(), has_given_theta="theta" in self.settings)

    def spike_level(self) -> float:
        """Return the x that marks one neuron's spike: `theta`, or else its reset's threshold."""
        if self.spike is None:
            return self.settings.get("theta", 0)
        levels = self.reset_levels()
        return levels.threshold if levels else math.inf


def keys_under(settings: FlatSettings, path: str) -> dict[str, Any]:
    """Return the settings within a path, without that prefix: `graph.kind` becomes `kind`."""
    prefix = f"{path}."
    return {
        key.removeprefix(prefix): value for key, value in settings.items() if key.startswith(prefix)
    }


def with_prefix(path: str, settings: FlatSettings) -> dict[str, Any]:
    """Return the settings with a path before each key: `kind` becomes `graph.kind`."""
    return {f"{path}.{key}": value for key, value in settings.items()}


def settings_by_connection(settings: FlatSettings) -> list[dict[str, Any]]:
    """Return the settings of each connection in order, without the prefix `connections.INDEX`."""
    by_index_and_key = keys_under(settings, "connections")
    indices = dict.fromkeys(path.split(".")[0] for path in by_index_and_key)
    return [keys_under(by_index_and_key, index) for index in indices]


def regime_parameters(neuron: Neuron, regime: str) -> dict[str, float]:
    """Return the parameters that a regime sets, by protocol key, without its event levels."""
    regime_settings = neuron.regimes[regime]
    keys = map(neuron.parameter_key, neuron.parameters)
    return {key: regime_settings[key] for key in keys if key in regime_settings}


def settings_by_population(
    settings: FlatSettings, neurons: Mapping[str, Neuron]
) -> dict[str, PopulationSettings]:
    """Return the neuron and settings of each population, by its name.

    `neurons` has the top level's neuron under "", and then each named population's. Without named
    populations, the top level is itself the only population, and its name is "".
    """
    named = {name: _population_settings(settings, neurons, name) for name in neurons if name}
    return named or {"": PopulationSettings(neurons[""], settings, inherited=settings)}


def _population_settings(
    settings: FlatSettings, neurons: Mapping[str, Neuron], name: str
) -> PopulationSettings:
    """Combine a named population's own settings with those that it inherits from the top level."""
    neuron = neurons[name]
    own_settings = keys_under(settings, f"populations.{name}")
    if "regime" in own_settings:
        # All regimes of a neuron set the same parameters, so the first of a sweep stands for all.
        regime = values_of(own_settings["regime"])[0]
        own_settings = regime_parameters(neuron, regime) | own_settings

    never_inherited: list[str] = []
    if neuron is not neurons[""]:
        never_inherited += _NEURON_SPECIFIC_KEYS
    if keys_under(own_settings, "graph"):  # The keys of two graphs must not be mixed.
        never_inherited.append("graph")
    inherited = {
        key: value
        for key, value in settings.items()
        if key not in own_settings and key.split(".")[0] not in never_inherited
    }
    return PopulationSettings(neuron, inherited | own_settings, inherited)


def stimulus_target(stimulus: Stimulus, population_names: Sequence[str]) -> StimulusTarget:
    """Return the neurons that a stimulus reaches, with its target's name turned into an index."""
    population = population_names.index(stimulus.target) if stimulus.target else None
    return StimulusTarget(population, stimulus.fraction)


def build_circuit(
    settings: FlatSettings,
    population_settings: Mapping[str, PopulationSettings],
    stimuli: Sequence[Stimulus],
) -> Circuit:
    """Build the circuit at one point of a sweep, where every setting has a single value.

    Connections of strength 0 are left out. Stimuli that reach the same neurons share one target.
    """
    names = list(population_settings)
    connections = _internal_connections(population_settings)
    for connection_settings in settings_by_connection(settings):
        connections.append(_build_connection(connection_settings, population_settings))
    populations = tuple(map(_build_population, population_settings.values()))
    targets = tuple(dict.fromkeys(stimulus_target(stimulus, names) for stimulus in stimuli))
    return Circuit(
        populations=populations,
        connections=tuple(connection for connection in connections if connection.strength),
        stimulus_targets=targets or (StimulusTarget(),),
        observed=names.index(settings.get("observe", "")),
        seed=settings["seed"],
        max_components=_max_components(settings, population_settings, populations),
    )


def _build_population(population: PopulationSettings) -> Population:
    """Build one population. Its `c` is 0 if a delay or graph makes the coupling a connection."""
    neuron = population.neuron
    settings = population.settings
    may_overshoot = population.ceiling() < math.inf
    spreads = [(name, size) for name, size in keys_under(settings, "spread").items() if size]
    return Population(
        neuron=neuron,
        parameter_values=population.parameter_values(),
        sigma=settings["sigma"],
        N=float(settings["N"]),
        c=0.0 if _has_delay_or_graph(settings) else settings["c"],
        spread=tuple(sorted(spreads)),
        limit=math.inf if may_overshoot else settings.get("limit", math.inf),
    )


def _has_delay_or_graph(settings: FlatSettings) -> bool:
    """Return whether a population's coupling is anything but instant and all-to-all."""
    return bool(settings.get("delay") or _build_graph(settings))


def _build_graph(settings: FlatSettings) -> Graph | None:
    """Build the graph of a population or connection, or return None if it is all-to-all."""
    graph = keys_under(settings, "graph")
    if not graph or graph.get("kind") == ALL_TO_ALL:
        return None
    if graph.get("kind") != "small-world":  # A sweep over kinds gives `rewire` to all of them.
        graph.pop("rewire", None)
    return Graph(**graph)


def _internal_connections(
    population_settings: Mapping[str, PopulationSettings],
) -> list[Connection]:
    """Return a connection to itself for each population whose coupling has a delay or a graph."""
    connections = []
    for index, population in enumerate(population_settings.values()):
        settings = population.settings
        if _has_delay_or_graph(settings):
            connections.append(
                Connection(
                    source=index,
                    target=index,
                    kind=ELECTRICAL,
                    strength=settings["c"],
                    delay=settings["delay"],
                    graph=_build_graph(settings),
                )
            )
    return connections


def _build_connection(
    settings: FlatSettings, population_settings: Mapping[str, PopulationSettings]
) -> Connection:
    """Build a connection from its settings. Its `level` defaults to its source's spike level."""
    names = list(population_settings)
    source_name = settings.get("from", "")
    return Connection(
        source=names.index(source_name),
        target=names.index(settings.get("to", "")),
        kind=settings["kind"],
        strength=settings["strength"],
        delay=settings.get("delay", 0),
        graph=_build_graph(settings),
        level=settings.get("level", population_settings[source_name].spike_level()),
        reversal=settings.get("reversal", 0),
    )


def _max_components(
    settings: FlatSettings,
    population_settings: Mapping[str, PopulationSettings],
    populations: Sequence[Population],
) -> int:
    """Return the most Gaussian components that a model may keep: `groups`, or a default."""
    return settings.get("groups") or default_component_count(
        is_heterogeneous=any(population.heterogeneous_parameters for population in populations),
        weakest_coupling=min(each.settings["c"] for each in population_settings.values()),
    )
