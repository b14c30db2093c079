"""What the direct and the adjoint method share: the probes that they take, and what they return.

A *probe* is one stimulus given at one phase of the cycle. A trial's cycle runs from its onset t₀
to the next, t₁, and the probe at phase φ starts at step ceil(t₀ + φT₀).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stimlab.analysis.cycle_statistics import mean_period
from stimlab.jobs import TaskResult
from stimlab.lazy import Array, np
from stimlab.protocol.resolved_protocol import Protocol, SweepAxis
from stimlab.protocol.sweep_point import Point
from stimlab.stimuli import TARGET_KEYS, Stimulus

MAX_PERIODS_TO_WAIT = 20
"""How many free periods to wait for an onset, before the trial counts as missed."""

_CYCLE_SAMPLES = 200  # In the picture of one cycle.
_IN_STEP_SCATTER = 2  # Steps. Trials whose onsets scatter less than this keep in step.
_CYCLES_IN_TURN = 50  # Such trials are then stimulated in this many different cycles.


@dataclass(frozen=True)
class ProbeOutcomes(TaskResult):
    """What each probe did in each trial, as [trial, probe]; NaN where an onset never came."""

    shift: Array
    """How much earlier the stimulated cycle ended, in free periods."""
    shift2: Array
    """How much shorter the following cycle was, in free periods."""
    spikes_change: Array
    """The spikes that the stimulated cycle gained."""
    amplitude_change: Array
    """The share by which the following cycle's max − min of X grew."""
    diverged_step: Array
    """The step after the stimulus at which the trial diverged, or 0."""
    early: Array
    """Whether the cycle had ended before the stimulus came."""


@dataclass(frozen=True)
class PhaseResponse(TaskResult):
    """What a task of either method returns."""

    outcomes: ProbeOutcomes
    floored_steps: Array
    """For each trial, the unstimulated steps on which a negative variance was set to 0."""
    cycle: Array
    """X over the unstimulated cycle of the task's first trial, as a single row."""


class Probes(NamedTuple):
    """Some probes, in order of phase. Probe k gives `stimuli[stimulus_index[k]]` at `phase[k]`."""

    stimuli: Sequence[tuple[Stimulus, ...]]
    stimulus_index: Array
    phase: Array
    cycle_count: int
    """Trials take turns at being stimulated in so many successive cycles."""

    @classmethod
    def at_every_phase(
        cls, stimuli: Sequence[tuple[Stimulus, ...]], point: Point, free_events: Array
    ) -> Probes:
        """Return a probe for each stimulus at each of the point's phases.

        `free_events` holds the event records of the unstimulated trials.
        """
        phases = probed_phases(point)
        return cls(
            stimuli=stimuli,
            stimulus_index=np.tile(np.arange(len(stimuli)), len(phases)),
            phase=np.repeat(phases, len(stimuli)),
            cycle_count=_cycle_count(point, free_events),
        )

    def select(self, indices: Array) -> Probes:
        """Return only the probes at these indices."""
        return self._replace(stimulus_index=self.stimulus_index[indices], phase=self.phase[indices])

    def steps_to_own_cycle(self, trials: Sequence[int], period: float) -> Array:
        """Return the steps that each trial runs on after its transient, to reach its own cycle."""
        return np.rint(np.array(trials) % self.cycle_count * period).astype(np.int64)

    def start_steps(self, first_onsets: Array, period: float) -> Array:
        """Return the step from which a stimulus's own times count, as [trial, probe]."""
        return np.ceil(first_onsets[:, None] + self.phase * period).astype(np.int64)

    def come_too_late(self, onsets: Array, period: float) -> Array:
        """Return whether the cycle ends before the stimulus arrives, as [trial, probe].

        `onsets` has the times of each unstimulated trial's onsets, as [trial, onset].
        """
        delays = np.array([min(each.start for each in stimuli) for stimuli in self.stimuli])
        starts = self.start_steps(np.nan_to_num(onsets[:, 0]), period)
        return onsets[:, 1:2] <= starts + delays[self.stimulus_index]


def probed_phases(point: Point) -> Array:
    """Return the phases that the point's `phases` lists, or so many evenly spaced ones."""
    given = point["phases"]
    return np.array(given) if isinstance(given, tuple) else np.arange(given) / given


def changes_only_the_current(protocol: Protocol, axis: SweepAxis) -> bool:
    """Return whether the points along an axis can share their unstimulated runs.

    They can if only a stimulus differs, unless it is in the neurons that it reaches: that decides
    which neurons have to be simulated.
    """
    return axis.stimulus is not None and axis.key not in TARGET_KEYS


def resample_cycle(x: Array, onsets: Array) -> Array:
    """Return X at evenly spaced times from the first onset to the second. x[n] is X at step n."""
    times = np.linspace(onsets[0], onsets[1], _CYCLE_SAMPLES)
    return np.interp(times, np.arange(len(x)), x)


def _cycle_count(point: Point, free_events: Array) -> int:
    """Return the number of successive cycles over which the trials should be spread.

    A shift depends on where the onset falls within its step. Trials that keep in step would all
    have it in the same place, and their scatter would hide that dependence. Trials are not spread
    if the user has fixed their start, or if the neuron keeps its released starts.
    """
    if point.neuron.keeps_released_starts or point.observed.settings.get("x0") is not None:
        return 1
    period = mean_period(free_events)
    first_onsets = free_events["first_onset"]
    # The half period moves the cut of the modulo away from the trials.
    lags = (first_onsets - first_onsets[0] + period / 2) % period
    return _CYCLES_IN_TURN if np.std(lags) < _IN_STEP_SCATTER else 1
