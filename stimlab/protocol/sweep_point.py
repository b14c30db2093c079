"""One point of a sweep, and a batch of points that are simulated side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

from stimlab.analysis.event_criteria import EventCriteria
from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit, Population
from stimlab.neurons.definition import Neuron, SpikeCondition
from stimlab.neurons.evaluation import evaluate
from stimlab.protocol.build_circuit import (
    PopulationSettings,
    build_circuit,
    settings_by_population,
    stimulus_target,
)
from stimlab.stimuli import Stimulus, total_current

_DEFAULT_LONGEST_WAIT = 400  # Steps: four cycles of a neuron whose time factor is 1.


@dataclass(frozen=True)
class Point:
    """One point of a sweep: a single value for every setting."""

    settings: Mapping[str, Any]
    """All settings, with nested keys as paths such as `populations.E.sigma`."""
    stimuli: tuple[Stimulus, ...]
    swept: Mapping[str, Any]
    """The values of the swept settings, by the name of their column."""
    neurons: Mapping[str, Neuron]
    """The top level's neuron under "", and then each named population's. Empty for a recording."""
    control_parameter: str | None
    """The swept key along which a summary looks for the onset of firing, or a bifurcation."""
    starts_at_rest: bool
    """Whether trials start at the rest state. If not, they run freely through a transient."""

    def __getitem__(self, key: str) -> Any:
        """Return a setting's value as it holds for the observed population."""
        if key in ("theta", "rearm") and self.neurons and self.spike:
            return self._levels_from_reset[key]
        return self.observed.settings[key] if self.neurons else self.settings[key]

    def with_setting(self, key: str, value: Any) -> Self:
        """Return this point with one setting added or changed."""
        return replace(self, settings={**self.settings, key: value})

    @cached_property
    def populations(self) -> dict[str, PopulationSettings]:
        """Each population's neuron and settings, by name. A lone population is named ""."""
        return settings_by_population(self.settings, self.neurons)

    @cached_property
    def observed(self) -> PopulationSettings:
        """The neuron and settings of the population that is measured."""
        return self.populations[self.settings.get("observe", "")]

    @property
    def neuron(self) -> Neuron:
        """The neuron of the observed population."""
        return self.observed.neuron

    @cached_property
    def circuit(self) -> Circuit:
        """The circuit that the settings describe, as the models take it."""
        return build_circuit(self.settings, self.populations, self.stimuli)

    @property
    def population(self) -> Population:
        """The observed population, as the models take it."""
        return self.circuit.population

    @property
    def transient(self) -> int:
        """The steps that are run before the measurement begins."""
        return 0 if self.starts_at_rest else self["transient"]

    @property
    def spike(self) -> SpikeCondition | None:
        """The condition that marks the observed neurons' spikes; or None if `theta` does."""
        return self.observed.spike

    @cached_property
    def _levels_from_reset(self) -> dict[str, float]:
        """The `theta` and `rearm` for X, where only a reset says what a spike is.

        The mean of neurons that differ stays short of the threshold, unless all reach it in the
        same step. So their `theta` is halfway up, provided that a neuron there is bound to fire.
        """
        levels = self.observed.reset_levels()
        if levels is None:
            return {"theta": math.inf, "rearm": -math.inf}
        rearm = self.observed.settings.get("rearm", (levels.reset + levels.halfway) / 2)
        neurons_differ = self.circuit.simulated_counts[self.circuit.observed] > 1
        if neurons_differ and levels.fires_from_halfway and rearm < levels.halfway:
            return {"theta": levels.halfway, "rearm": rearm}
        return {"theta": levels.threshold, "rearm": rearm}

    @property
    def event_criteria(self) -> EventCriteria:
        """The levels that define an onset, a spike and divergence."""
        return EventCriteria(*(self[key] for key in EventCriteria._fields))

    @property
    def spike_height(self) -> float:
        """Roughly the height of a spike of the observed neuron."""
        return self.neuron.scales.spike_height

    @property
    def max_search_current(self) -> float:
        """The largest current that a search tries on the first stimulus's target."""
        target = self.stimuli[0].target
        neuron = self.neurons[target] if target else self.neuron
        return neuron.scales.max_current

    def current(self, stimuli: Sequence[Stimulus], first: int, steps: int) -> Array:
        """Return the current of these stimuli from step `first` on, as [step, channel].

        There is a channel for each of the circuit's `stimulus_targets`, so the stimuli must be
        aimed as the point's own are.
        """
        names = list(self.populations)
        channels = []
        for target in self.circuit.stimulus_targets:
            aimed_here = [each for each in stimuli if stimulus_target(each, names) == target]
            channels.append(total_current(aimed_here, first, steps))
        return np.stack(channels, axis=1)

    def suggest_regime(self, *regimes: str) -> str:
        """Return the flags, for a hint, that put the observed population in one of these regimes.

        Regimes that the neuron lacks, or is in already, are left out. If none remains, the text
        suggests other parameters.
        """
        name = self.settings.get("observe")
        flag = f"--set populations.{name}.regime=" if name else "--regime "
        present = self.observed.settings.get("regime")
        choices = [each for each in regimes if each in self.neuron.regimes and each != present]
        if choices:
            return " or ".join(flag + regime for regime in choices)
        return "other parameters for its populations" if name else "other values of --param"

    # A `Batch` overrides what follows, so that code can be written once for both.

    @property
    def point_count(self) -> int:
        """The number of points that this stands for."""
        return 1

    def select(self, mask: Array) -> Self:
        """Return the points where `mask` is true. It must be true for at least one."""
        return self

    @property
    def stimuli_by_point(self) -> Sequence[tuple[Stimulus, ...]]:
        """The stimuli of each point; or just one entry, if all points have the same."""
        return [self.stimuli]

    @property
    def couplings(self) -> list[Any]:
        """Each population's coupling c, whether or not it is delayed."""
        return [population.settings["c"] for population in self.populations.values()]

    @property
    def sigmas(self) -> list[Any]:
        """Each population's noise σ."""
        return [population.sigma for population in self.circuit.populations]

    @property
    def noises_on_x(self) -> list[Any]:
        """For each population, the standard deviation that one step's noise adds to x."""
        return [population.noise_on_x for population in self.circuit.populations]

    @property
    def noise_on_x(self) -> Any:
        """The standard deviation that one step's noise adds to x in the observed population."""
        return self.population.noise_on_x

    @cached_property
    def kernel_values(self) -> Array:
        """The observed population's `kernel_values`, as [point, value]."""
        return np.array([self.population.kernel_values])

    @cached_property
    def longest_wait(self) -> Any:
        """The longest silence, in steps, that could still be a wait for the next event."""
        waits = self._longest_waits()
        return waits if isinstance(waits, int) else waits.item()

    def _longest_waits(self) -> int | Array:
        """Evaluate the neuron's formula for the longest wait at each point, or use the default."""
        neuron = self.neuron
        default = _DEFAULT_LONGEST_WAIT * neuron.scales.time_factor
        if not neuron.scales.longest_wait:
            return default
        parameters = self.kernel_values[:, : len(neuron.parameters)].T
        no_state = np.full((len(neuron.initial_state), self.point_count), math.nan)
        (waits,) = evaluate(neuron.equations, parameters, [neuron.scales.longest_wait], no_state)
        is_sensible = (waits >= 1) & (waits <= 1e9)
        return np.where(is_sensible, waits.round(), default).astype(np.int64)


@dataclass(frozen=True)
class Batch(Point):
    """Many points of one homogeneous population, which the kernels step side by side.

    The points may differ in the neuron's parameters, σ, c, the initial state and the stimuli.
    `settings`, `stimuli` and `circuit` are those of the first point, and stand for the structure
    that all share. Indexing a batch by a key that varies is an error, so that no code can use the
    first point's value for all of them: use `values`. `swept`, `noise_on_x` and `longest_wait`
    hold arrays where the points differ.
    """

    varied: Mapping[str, Array]
    """For each column that varies within the batch, its value at every point."""
    varied_stimuli: tuple[tuple[Stimulus, ...], ...] = ()
    """The stimuli of each point, if they differ."""

    def __getitem__(self, key: str) -> Any:
        if key in self.varied:
            raise TypeError(f"{key} varies within this batch. Use values({key!r}).")
        return super().__getitem__(key)

    def values(self, key: str) -> Array:
        """Return a setting's value at every point."""
        if key in self.varied:
            return self.varied[key]
        return np.broadcast_to(self[key], self.point_count)

    @property
    def point_count(self) -> int:
        return len(next(iter(self.varied.values())))

    def select(self, mask: Array) -> Self:
        if mask.all():
            return self
        varied = {column: values[mask] for column, values in self.varied.items()}
        varied_stimuli = tuple(compress(self.varied_stimuli, mask))
        first = {key: values[0].item() for key, values in varied.items() if key in self.settings}
        return replace(
            self,
            settings={**self.settings, **first},
            stimuli=varied_stimuli[0] if varied_stimuli else self.stimuli,
            swept={**self.swept, **varied},
            varied=varied,
            varied_stimuli=varied_stimuli,
        )

    @property
    def stimuli_by_point(self) -> Sequence[tuple[Stimulus, ...]]:
        return self.varied_stimuli or [self.stimuli]

    @property
    def couplings(self) -> list[Any]:
        return [self.values("c")]

    @property
    def sigmas(self) -> list[Any]:
        return [self.values("sigma")]

    @property
    def noises_on_x(self) -> list[Any]:
        return [self.noise_on_x]

    @property
    def noise_on_x(self) -> Array:
        return self.kernel_values[:, -1]

    @cached_property
    def kernel_values(self) -> Array:
        neuron = self.neuron
        parameters = [self.values(neuron.parameter_key(name)) for name in neuron.parameters]
        sigma = self.values("sigma")
        noise_on_x = sigma * self.population.input_gain(np.array(parameters))
        return np.column_stack([*parameters, sigma, self.values("c"), noise_on_x])

    @cached_property
    def longest_wait(self) -> int | Array:
        return self._longest_waits()
