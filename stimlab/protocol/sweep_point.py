"""One point of a sweep, with the circuit that it describes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

from stimlab.analysis.event_criteria import EventCriteria
from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit, Population
from stimlab.neurons.definition import Neuron
from stimlab.neurons.evaluation import evaluate
from stimlab.protocol.build_circuit import (
    PopulationSettings,
    build_circuit,
    settings_by_population,
    stimulus_target,
)
from stimlab.stimuli import Stimulus, total_current


@dataclass(frozen=True)
class Point:
    """One point of a sweep: a single value for every setting."""

    settings: Mapping[str, Any]
    stimuli: tuple[Stimulus, ...]
    swept: Mapping[str, Any]
    """Its place in the sweep, by column."""
    neurons: Mapping[str, Neuron]
    """The top level's under "", and then each named population's."""
    control_parameter: str | None
    """The swept key along which a summary looks for a change."""
    varied: Mapping[str, Array] = field(default_factory=dict)
    """With these, it is a *patch*: many points of a plain population. Each of these columns has an
    array here and in `swept`, while `settings` and `stimuli` are the first point's."""
    own_stimuli: tuple[tuple[Stimulus, ...], ...] = ()
    """Each point's, in a patch where they differ."""

    def __getitem__(self, key: str) -> Any:
        """As it holds for the observed population."""
        return self.observed.settings[key] if self.neurons else self.settings[key]

    @cached_property
    def populations(self) -> dict[str, PopulationSettings]:
        return settings_by_population(self.settings, self.neurons)

    @cached_property
    def observed(self) -> PopulationSettings:
        return self.populations[self.settings.get("observe", "")]

    @property
    def neuron(self) -> Neuron:
        return self.observed.neuron

    @cached_property
    def circuit(self) -> Circuit:
        return build_circuit(self.settings, self.populations, self.stimuli)

    @property
    def population(self) -> Population:
        return self.circuit.population

    @property
    def point_count(self) -> int:
        """The points that it stands for."""
        return max(map(len, self.varied.values()), default=1)

    def part(self, among: Array) -> Point:
        """Of a patch: the points that this mask picks, which must be at least one."""
        if among.all():
            return self
        varied = {column: values[among] for column, values in self.varied.items()}
        own = tuple(compress(self.own_stimuli, among))
        first = {key: values[0].item() for key, values in varied.items() if key in self.settings}
        return replace(
            self,
            settings={**self.settings, **first},
            stimuli=own[0] if own else self.stimuli,
            swept={**self.swept, **varied},
            varied=varied,
            own_stimuli=own,
        )

    def with_groups(self, groups: int) -> Point:
        if groups == self.circuit.max_components:
            return self
        return replace(self, settings={**self.settings, "groups": groups})

    @cached_property
    def kernel_values(self) -> Array:
        """[point, number]: each one's `Population.numbers`."""
        p = self.population
        if not self.varied:
            return np.array([p.kernel_values])
        keys = *map(p.neuron.parameter_key, p.neuron.parameters), "sigma", "c"
        columns = [
            np.broadcast_to(self.varied.get(key, self[key]), self.point_count) for key in keys
        ]
        return np.column_stack([*columns, columns[-2] * p.input_gain(np.array(columns[:-2]))])

    @property
    def noise_on_x(self) -> Any:
        """As `Population.noise`; for a patch, each point's."""
        return self.kernel_values[:, -1] if self.varied else self.population.noise_on_x

    def current(self, stimuli: Sequence[Stimulus], first: int, steps: int) -> Array:
        """[step, channel] of these stimuli, which reach as the point's own do."""
        names, reaches = list(self.populations), self.circuit.stimulus_targets
        channels = ([s for s in stimuli if stimulus_target(s, names) == each] for each in reaches)
        return np.stack([total_current(some, first, steps) for some in channels], axis=1)

    @property
    def max_search_current(self) -> float:
        """The largest current that a search tries on the first stimulus's target."""
        target = self.stimuli[0].target
        return (self.neurons[target] if target else self.neuron).scales.max_current

    @property
    def spike_height(self) -> float:
        """About the height of a spike."""
        return self.neuron.scales.spike_height

    @cached_property
    def longest_wait(self) -> Any:
        """Steps of silence that could still be a wait for an event; in a patch, each point's."""
        neuron = self.neuron
        usual = 400 * neuron.scales.time_factor
        if not neuron.scales.longest_wait:
            return usual
        values = self.kernel_values[:, : len(neuron.parameters)].T
        unknown = np.full((len(neuron.initial_state), self.point_count), math.nan)
        (pauses,) = evaluate(neuron.equations, values, [neuron.scales.longest_wait], unknown)
        pauses = np.where((pauses >= 1) & (pauses <= 1e9), pauses.round(), usual).astype(int)
        return pauses if self.varied else pauses.item()

    def suggest_regime(self, *regimes: str) -> str:
        """For advice: flags for those of these regimes that the neuron has, and is not in."""
        now, name = self.observed.settings.get("regime"), self.settings.get("observe")
        flag = f"--set populations.{name}.regime=" if name else "--regime "
        others = (regime for regime in regimes if regime in self.neuron.regimes and regime != now)
        otherwise = "other parameters for its populations" if name else "other values of --param"
        return " or ".join(flag + regime for regime in others) or otherwise

    @property
    def event_criteria(self) -> EventCriteria:
        return EventCriteria(*(self[key] for key in EventCriteria._fields))
