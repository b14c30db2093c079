"""Survey a neuron of which only the equations are known, by running it alone and without noise.

A survey looks for spikes: first in a free run, then after kicks to x, then under constant
currents. What it finds sets the neuron's default scales and event levels, and is never a result.
Here x is the neuron's first variable, and all times are in steps.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from stimlab.analysis.bimodality import find_two_clusters
from stimlab.lazy import Array, np
from stimlab.neurons.definition import Equations

_FREE_STEPS = 100_000
"""The length of the free run. It is repeated at ten times this length for a slow neuron."""

_DRIVEN_STEPS = _FREE_STEPS // 2
"""The length of each run under a constant current."""

_KICKED_STEPS = _FREE_STEPS // 5
"""The length of each run after a kick."""

_MAX_SETTLING_STEPS = _FREE_STEPS // 20
"""The longest settling time that is reported, so that a slow drift gives no huge default times."""

_CHUNK_STEPS = 2000
"""The steps between two checks for divergence. It divides the length of every run."""

_DIVERGENCE_LIMIT = 1e6
"""The size of any variable at which a run counts as diverged."""

_KICK_EXPONENTS = range(-12, 5)
"""The kicks that are tried are 2 to these powers, times the size of the resting x (at least 1)."""

_CURRENT_EXPONENTS = range(-24, 5)
"""The currents that are tried move x in one step by 2 to these powers, times that same size."""

_SPIKE_AMPLIFICATION = 1.3
"""A response counts as a spike if it amplifies its kick this many times more than a linear one."""

_SAWTOOTH_FALL = 0.7
"""A sawtooth falls by more than this share of its height in a single step."""

_SAWTOOTH_RISE = 0.1
"""It rises through its middle by less than this share of its height in a step."""


class EventLevels(NamedTuple):
    """The levels with which each cycle of a trajectory has one onset."""

    theta: float
    rearm: float
    joins_bursts: bool = False
    """Whether `rearm` lies below the dips within a burst, so that several spikes make one cycle."""


class NeuronSurvey(NamedTuple):
    """The most spike-like activity that a survey found."""

    activity: Literal["rhythm", "kick", "current", "transient"]
    """A `rhythm` of its own, a spike after a `kick`, a rhythm under a `current`, or, failing all
    of these, just the `transient` from the initial state."""
    states: Array
    """The trajectory that shows this activity, with shape [step, variable]."""
    gain: float
    """The most that a unit of current moves x in one step."""
    time_scale: float
    """The period of a rhythm, or else roughly the steps that the trajectory takes to settle."""

    @property
    def x(self) -> Array:
        """The first variable at each step."""
        return self.states[:, 0]

    @property
    def has_spikes(self) -> bool:
        """Whether the neuron fired in any way."""
        return self.activity != "transient"

    @property
    def spike_height(self) -> float:
        """The range of x over the trajectory."""
        return float(np.ptp(self.x))

    def can_set_scales_for(self, other: NeuronSurvey) -> bool:
        """Return whether this survey's scales will do for the searches and run lengths of another.

        Only a rhythm can stand in. If the other is a rhythm too, their sizes must be similar.
        """
        if self.activity != "rhythm":
            return False
        if other.activity != "rhythm":
            return True
        height_ratio = other.spike_height / self.spike_height
        gain_ratio = other.gain / self.gain
        period_ratio = other.time_scale / self.time_scale
        return 1 / 2 < height_ratio < 2 and 1 / 5 < gain_ratio < 5 and 1 / 10 < period_ratio < 2

    def event_levels(self) -> EventLevels:
        """Return the `theta` and `rearm` that suit this trajectory."""
        return _choose_event_levels(self.x)

    @property
    def is_sawtooth(self) -> bool:
        """Whether x climbs slowly and falls at once, so that a level halfway up marks no spike."""
        changes = np.diff(self.x)
        rises = changes[_upward_crossings(self.x, self.event_levels().theta)]
        if not rises.size:
            return False
        falls_at_once = -changes.min() > _SAWTOOTH_FALL * self.spike_height
        return bool(falls_at_once and rises.max() < _SAWTOOTH_RISE * self.spike_height)


class _SurveyedNeuron(NamedTuple):
    """The neuron that a survey runs."""

    equations: Equations
    parameter_values: tuple[float, ...]
    ceiling: float


def survey_neuron(
    equations: Equations,
    parameter_values: tuple[float, ...],
    initial_state: tuple[float, ...],
    ceiling: float = math.inf,
) -> NeuronSurvey:
    """Run a neuron at these parameters, and return the most spike-like activity that it shows.

    Each x is cut off at `ceiling` before it is looked at.
    """
    neuron = _SurveyedNeuron(equations, parameter_values, ceiling)
    start = np.array(initial_state)
    run = _run_neuron(neuron, start, _FREE_STEPS)
    states = run.states
    if run.diverged:
        return NeuronSurvey("transient", states, run.gain, _settling_time(states[:, 0]))
    if _needs_longer_run(states[:, 0]):
        longer_run = _run_neuron(neuron, start, 10 * _FREE_STEPS)
        if not longer_run.diverged:
            states = longer_run.states

    period = _sustained_period(states)
    if period:
        return NeuronSurvey("rhythm", _second_half(states), run.gain, period)
    rest = states[-1]
    spike = _find_spike_after_kick(neuron, rest)
    if spike is not None:
        return NeuronSurvey("kick", spike, run.gain, _settling_time(spike[:, 0]))
    driven = _find_rhythm_under_current(neuron, rest, run.gain)
    return driven or NeuronSurvey("transient", states, run.gain, _settling_time(states[:, 0]))


def mean_period(x: Array, theta: float, rearm: float) -> float | None:
    """Return the mean number of steps between onsets, or None if there are fewer than three.

    As in the event detector, an onset is an upward crossing of `theta` after a fall below `rearm`.
    """
    crossings = _upward_crossings(x, theta)
    if not len(crossings):
        return None
    is_rearmed = _troughs_between(x, crossings) < rearm
    onsets = crossings[1:][is_rearmed]
    return float(np.diff(onsets).mean()) if len(onsets) > 2 else None


class _SurveyRun(NamedTuple):
    """One run of a single neuron without noise."""

    states: Array
    """The states from the start until the end or any divergence, with shape [step, variable]."""
    gain: float
    """The most that a unit of current moves x in one step, or 1 if it never moves x."""
    diverged: bool


def _run_neuron(
    neuron: _SurveyedNeuron, start: Array, steps: int, current: float = 0
) -> _SurveyRun:
    """Run one neuron from the state `start` under a constant current, stopping if it diverges."""
    from stimlab.models.network.single_neuron import follow_orbit

    chunks = [start[None]]
    last_state = start
    gain = 0.0
    for _ in range(steps // _CHUNK_STEPS):
        states, jacobians = follow_orbit(
            neuron.equations, neuron.parameter_values, last_state, _CHUNK_STEPS, current
        )
        last_state = states[-1].copy()
        states[:, 0] = np.minimum(states[:, 0], neuron.ceiling)
        is_bounded = (np.abs(states) < _DIVERGENCE_LIMIT).all(axis=1)
        before_divergence = np.logical_and.accumulate(is_bounded)
        chunks.append(states[before_divergence])
        gains = np.abs(jacobians[before_divergence, 0, -1])  # The derivative of the next x by I.
        gain = max(gain, gains[np.isfinite(gains)].max(initial=0))
        if not before_divergence.all():
            break
    trajectory = np.concatenate(chunks)
    return _SurveyRun(trajectory, gain or 1.0, diverged=len(trajectory) <= steps)


def _second_half(trajectory: Array) -> Array:
    return trajectory[len(trajectory) // 2 :]


def _needs_longer_run(x: Array) -> bool:
    """Return whether x still moves late in a run, but too slowly to show several whole cycles."""
    late = _second_half(x)
    middle = late.min() + np.ptp(late) / 2
    gaps = np.diff([0, *_upward_crossings(late, middle), len(late)])
    is_moving = np.ptp(late) > 1e-3 * np.ptp(x)
    return is_moving and gaps.max() > len(late) / 10


def _sustained_period(states: Array) -> float | None:
    """Return the period in the second half of a run, or None if no oscillation lasts."""
    late = _second_half(states)[:, 0]
    third_quarter, fourth_quarter = np.array_split(late, 2)
    # The oscillation must not be dying away, and must be larger than rounding errors.
    least_range = max(np.ptp(third_quarter) / 2, 1e-7 * np.abs(late).max(), 1e-12)
    if np.ptp(fourth_quarter) > least_range:
        theta, rearm, _ = _choose_event_levels(late)
        return mean_period(late, theta, rearm)
    return None


def _find_spike_after_kick(neuron: _SurveyedNeuron, rest: Array) -> Array | None:
    """Kick x from rest by ever larger amounts, and return the response that is most amplified.

    The response has shape [step, variable], and starts at rest. Return None if no kick is
    amplified clearly more than the smallest one, whose response is taken to be linear.
    """
    best_response = None
    best_amplification = 0.0
    linear_amplification = None
    for exponent in _KICK_EXPONENTS:
        kick = np.zeros(len(rest))
        kick[0] = max(abs(rest[0]), 1) * 2.0**exponent
        run = _run_neuron(neuron, rest + kick, _KICKED_STEPS)
        amplification = (run.states[:, 0].max() - rest[0]) / kick[0]
        linear_amplification = linear_amplification or amplification
        to_beat = max(best_amplification, _SPIKE_AMPLIFICATION * linear_amplification)
        if not run.diverged and amplification > to_beat:
            best_response = np.vstack([rest, run.states])
            best_amplification = amplification
    return best_response


def _find_rhythm_under_current(
    neuron: _SurveyedNeuron, rest: Array, gain: float
) -> NeuronSurvey | None:
    """Apply ever larger constant currents, and return a rhythm that one of them causes, if any.

    Of the first two currents that cause a rhythm, the one with the taller spikes is taken.
    """
    rhythms = []
    for exponent in _CURRENT_EXPONENTS:
        current = max(abs(rest[0]), 1) / gain * 2.0**exponent
        run = _run_neuron(neuron, rest, _DRIVEN_STEPS, current)
        period = None if run.diverged else _sustained_period(run.states)
        if period:
            cycles = _second_half(run.states)
            rhythms.append(NeuronSurvey("current", cycles, run.gain, period))
        if len(rhythms) == 2:
            break
    return max(rhythms, key=lambda rhythm: rhythm.spike_height, default=None)


def _settling_time(x: Array) -> float:
    """Return the steps until x stays near its final value, to within 2% of its range."""
    unsettled_steps = np.flatnonzero(np.abs(x - x[-1]) > 0.02 * np.ptp(x))
    if not unsettled_steps.size:
        return 1.0
    return float(min(unsettled_steps[-1] + 1, _MAX_SETTLING_STEPS))


def _upward_crossings(x: Array, level: float) -> Array:
    """Return the last step below `level` before each upward crossing of it."""
    return np.flatnonzero((x[:-1] < level) & (x[1:] >= level))


def _troughs_between(x: Array, crossings: Array) -> Array:
    """Return the lowest x between each crossing and the next."""
    return np.minimum.reduceat(x, crossings)[:-1]


def _choose_event_levels(x: Array) -> EventLevels:
    """Return a `theta` and a `rearm` with which each cycle of x has one onset.

    `theta` is halfway up the range of x. `rearm` is above the troughs between cycles, but below
    the troughs within a burst, so that a whole burst counts as one event.
    """
    lowest = x.min()
    height = np.ptp(x) or 1.0
    theta = lowest + height / 2
    crossings = _upward_crossings(x, theta)
    if len(crossings) < 3:  # There is no rhythm, so the final x stands in for the troughs.
        trough = min(max(x[-1], lowest), theta - height / 5)
        return EventLevels(theta, (trough + theta) / 2)

    troughs = _troughs_between(x, crossings)
    intervals = np.diff(crossings)
    two_depths = find_two_clusters(troughs, height / 20)
    if two_depths:
        is_deep = troughs < (two_depths.majority_median + two_depths.minority_median) / 2
        is_bursting = np.median(intervals[is_deep]) > 2 * np.median(intervals[~is_deep])
        if is_bursting:
            rearm = (troughs[is_deep].max() + troughs[~is_deep].min()) / 2
            return EventLevels(theta, rearm, joins_bursts=True)
    return EventLevels(theta, (np.percentile(troughs, 95) + theta) / 2)
