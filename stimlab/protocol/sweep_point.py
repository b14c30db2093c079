"""One point of a sweep, with the circuit that it describes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

from stimlab.analysis import Criteria
from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit, Population
from stimlab.neurons.definition import Neuron
from stimlab.neurons.evaluation import evaluate
from stimlab.protocol.build_circuit import Member, circuit, members, reach
from stimlab.stimuli import Stimulus, current


@dataclass(frozen=True)
class Point:
    """One point of a sweep: a single value for every setting."""

    settings: Mapping[str, Any]
    stimuli: tuple[Stimulus, ...]
    swept: Mapping[str, Any]
    """Its place in the sweep, by column."""
    neurons: Mapping[str, Neuron]
    """The top level's under "", and then each named population's."""
    leading: str | None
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
    def members(self) -> dict[str, Member]:
        return members(self.settings, self.neurons)

    @cached_property
    def observed(self) -> Member:
        return self.members[self.settings.get("observe", "")]

    @property
    def neuron(self) -> Neuron:
        return self.observed.neuron

    @cached_property
    def circuit(self) -> Circuit:
        return circuit(self.settings, self.members, self.stimuli)

    @property
    def population(self) -> Population:
        return self.circuit.population

    @property
    def count(self) -> int:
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
        if groups == self.circuit.groups:
            return self
        return replace(self, settings={**self.settings, "groups": groups})

    @cached_property
    def numbers(self) -> Array:
        """[point, number]: each one's `Population.numbers`."""
        p = self.population
        if not self.varied:
            return np.array([p.numbers])
        keys = *map(p.neuron.key, p.neuron.parameters), "sigma", "c"
        columns = [np.broadcast_to(self.varied.get(key, self[key]), self.count) for key in keys]
        return np.column_stack([*columns, columns[-2] * p.gains(np.array(columns[:-2]))])

    @property
    def noise(self) -> Any:
        """As `Population.noise`; for a patch, each point's."""
        return self.numbers[:, -1] if self.varied else self.population.noise

    def current(self, stimuli: Sequence[Stimulus], first: int, steps: int) -> Array:
        """[step, channel] of these stimuli, which reach as the point's own do."""
        names, reaches = list(self.members), self.circuit.reaches
        channels = ([s for s in stimuli if reach(s, names) == each] for each in reaches)
        return np.stack([current(some, first, steps) for some in channels], axis=1)

    @property
    def strongest(self) -> float:
        """The largest current that a search tries on the first stimulus's target."""
        target = self.stimuli[0].target
        return (self.neurons[target] if target else self.neuron).scales.current

    @property
    def swing(self) -> float:
        """About the height of a spike."""
        return self.neuron.scales.swing

    @cached_property
    def longest_pause(self) -> Any:
        """Steps of silence that could still be a wait for an event; in a patch, each point's."""
        neuron = self.neuron
        usual = 400 * neuron.scales.stretch
        if not neuron.scales.pause:
            return usual
        values = self.numbers[:, : len(neuron.parameters)].T
        unknown = np.full((len(neuron.start), self.count), math.nan)
        (pauses,) = evaluate(neuron.equations, values, [neuron.scales.pause], unknown)
        pauses = np.where((pauses >= 1) & (pauses <= 1e9), pauses.round(), usual).astype(int)
        return pauses if self.varied else pauses.item()

    def towards(self, *regimes: str) -> str:
        """For advice: flags for those of these regimes that the neuron has, and is not in."""
        now, name = self.observed.settings.get("regime"), self.settings.get("observe")
        flag = f"--set populations.{name}.regime=" if name else "--regime "
        others = (regime for regime in regimes if regime in self.neuron.regimes and regime != now)
        otherwise = "other parameters for its populations" if name else "other values of --param"
        return " or ".join(flag + regime for regime in others) or otherwise

    @property
    def criteria(self) -> Criteria:
        return Criteria(*(self[key] for key in Criteria._fields))
