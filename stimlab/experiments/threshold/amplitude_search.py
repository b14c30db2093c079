"""Find the least size of the first stimulus that evokes an onset, trial by trial.

A trial's noise is fixed, so it has a sharp threshold of its own. Doubling and then bisection find
that only if every larger size fires too, so a few pilot trials are first scanned finely. A *size*
is the absolute value of the amplitude; the protocol's amplitude gives only the sign.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from stimlab.jobs import TaskResult
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.run_statistics import RunStatistics
from stimlab.simulation.runs import Run
from stimlab.simulation.task_sizes import spares_that_fit

TOLERANCE = 1e-4
"""The relative accuracy to which bisection finds a trial's threshold."""

_DOUBLINGS = 10  # The search covers this many doublings, up to the neuron's largest current.
_SIZES_PER_DOUBLING = 64  # In a fine scan.

RESOLUTION = 2 ** (1 / _SIZES_PER_DOUBLING) - 1
"""The share by which neighbouring sizes of a fine scan differ."""

RUNS_PER_SEARCH = 24
"""About how many runs a trial takes with doubling and bisection."""

RUNS_PER_SCAN = _DOUBLINGS * _SIZES_PER_DOUBLING
"""How many runs a trial takes with a fine scan."""

_PROMPT_STEPS = 64  # Most runs that fire do so this soon after the stimulus, at a time factor of 1.
_JUST_BELOW = 0.995  # The share of the threshold at which a pilot looks for a late response.
_NEGLIGIBLE_SIZE = 1e-12  # A threshold below this is 0: the trial fires without a stimulus.


@dataclass(frozen=True)
class Thresholds(TaskResult):
    """The thresholds of some trials."""

    size: Array
    """Each trial's threshold: 0 if it fires without a stimulus, and inf if it never fires."""
    at_threshold: RunStatistics
    """The statistics of a whole run of each trial at that size."""


@dataclass(frozen=True)
class PilotScan(TaskResult):
    """What a fine scan of some trials shows about the assumptions of the search."""

    firing_stops: Array
    """The least size above the threshold that fails to fire, or inf."""
    misleads_doubling: Array
    """Whether doubling would step over the first sizes that fire."""
    responds_late: Array
    """Whether a size that does not fire within the run would have fired after it."""


def find_thresholds(model: Model, point: Point, trials: range, scan_finely: bool) -> Thresholds:
    """Bracket each trial's threshold, by doubling or by a fine scan, and then bisect it."""
    if scan_finely:
        tester = _SizeTester(model, point, trials, _SIZES_PER_DOUBLING)
        sizes = np.append(0, _scan_sizes(point))
        scans = (tester.scan(trial, sizes, stop_at_first=True) for trial in range(len(trials)))
        low, high = np.array([_bracket(sizes, fired) for fired in scans]).T
    else:
        tester = _SizeTester(model, point, trials)
        low = np.zeros(len(trials))
        high = np.full(len(trials), np.inf)
        for size in np.append(0, _scan_sizes(point)[::_SIZES_PER_DOUBLING]):
            unfired = np.flatnonzero(high == np.inf)
            if not unfired.size:
                break
            fired = tester.fires(unfired, np.full(len(unfired), size))
            high[unfired[fired]] = size
            low[unfired[~fired]] = size
    thresholds = tester.bisect(low, high)
    return Thresholds(thresholds, tester.run_to_end(thresholds))


def scan_pilot(model: Model, point: Point, trial: int) -> PilotScan:
    """Try one trial at every size of a fine scan, to check what the search takes for granted."""
    tester = _SizeTester(model, point, range(trial, trial + 1), RUNS_PER_SCAN // 4)
    firing_stops = math.inf
    misleads_doubling = responds_late = False

    sizes = np.append(0, _scan_sizes(point))
    fires_unstimulated = tester.scan(0, sizes[:1])[0]
    if not fires_unstimulated:
        fired = tester.scan(0, sizes)
        smaller_size_fired = np.maximum.accumulate(fired)
        failures = np.flatnonzero(smaller_size_fired & ~fired)
        if failures.size:
            firing_stops = sizes[failures[0]]
            doublings = np.arange(1, len(sizes), _SIZES_PER_DOUBLING)
            doublings_that_fire = doublings[fired[doublings]]
            misleads_doubling = not doublings_that_fire.size or failures[0] < doublings_that_fire[0]
        if point.stimuli[0].end < math.inf:
            responds_late = _responds_late(tester, point, sizes, fired)
    return PilotScan(
        np.array([firing_stops]), np.array([misleads_doubling]), np.array([responds_late])
    )


def _responds_late(tester: _SizeTester, point: Point, sizes: Array, fired: Array) -> bool:
    """Return whether a size below the threshold fires in a longer run, although 0 does not."""
    low, high = _bracket(sizes, fired)
    (threshold,) = tester.bisect(np.array([low]), np.array([high]))
    below = [_JUST_BELOW * threshold] if threshold < math.inf else sizes[1::_SIZES_PER_DOUBLING]
    extra_steps = 5 * point.longest_wait
    unstimulated, *stimulated = tester.scan(0, np.append(0, below), extra_steps)
    return any(stimulated) and not unstimulated


def _scan_sizes(point: Point) -> Array:
    """Return the sizes of a fine scan, in rising order, up to the neuron's largest current."""
    waveform_peak = max(map(abs, point.stimuli[0].values), default=1) or 1
    exponents = np.arange(-RUNS_PER_SCAN, 1) / _SIZES_PER_DOUBLING
    return point.max_search_current / waveform_peak * 2.0**exponents


def _bracket(sizes: Array, fired: Array) -> tuple[float, float]:
    """Return the first size that fired, after the one before it. The second is inf if none did."""
    if not fired.any():
        return sizes[-1], math.inf
    first = int(fired.argmax())
    return sizes[max(first - 1, 0)], sizes[first]


class _SizeTester:
    """Keeps trials at the start of the tested stimulus, and tries sizes on copies of them.

    Trials are named by their index among those that it was given.
    """

    def __init__(self, model: Model, point: Point, trials: range, sizes_at_once: int = 1) -> None:
        tested, *self._other_stimuli = point.stimuli
        self._point = point
        self._unit_stimulus = replace(tested, amplitude=math.copysign(1, tested.amplitude))
        self._spares = spares_that_fit(model, point, len(trials), sizes_at_once)
        self._run = Run.from_rest(model, point, trials, spares=self._spares)

        def other_current(first: int, steps: int) -> Array:
            return point.current(self._other_stimuli, first, steps)[None]

        self._run.advance(tested.start, other_current)
        self._run.reset_statistics()

    def fires(
        self, trials: Array, sizes: Array, spare: Array | int = 0, extra_steps: int = 0
    ) -> Array:
        """Return whether each trial fires at its size, when tried in its `spare`-th spare member.

        A divergence counts as firing, since there may be a threshold below it.
        """
        checkpoints = self._run.trial_members[trials]
        members = checkpoints + 1 + spare
        self._run.copy(checkpoints, members)

        # Those that fire promptly need not be run to the end.
        last_step = self._point["steps"] + extra_steps
        prompt_steps = _PROMPT_STEPS * self._point.neuron.scales.time_factor
        first_look = int(min(self._unit_stimulus.end + prompt_steps, last_step))
        self._advance(members, sizes, self._unit_stimulus.start, first_look)
        is_silent = ~self._has_fired(members)
        self._advance(members[is_silent], sizes[is_silent], first_look, last_step)
        return self._has_fired(members)

    def scan(
        self, trial: int, sizes: Array, extra_steps: int = 0, stop_at_first: bool = False
    ) -> Array:
        """Return whether one trial fires at each size.

        With `stop_at_first`, the scan ends soon after one fires, and untried sizes are False.
        """
        fired = np.zeros(len(sizes), bool)
        for first in range(0, len(sizes), self._spares):
            tried = sizes[first : first + self._spares]
            spares = np.arange(len(tried))
            same_trial = np.full(len(tried), trial)
            fired[first + spares] = self.fires(same_trial, tried, spares, extra_steps)
            if stop_at_first and fired.any():
                break
        return fired

    def bisect(self, low: Array, high: Array) -> Array:
        """Narrow each trial's bracket to the `TOLERANCE`, and return its upper end, which fires."""
        low, high = low.copy(), high.copy()
        while True:
            has_bracket = (high > _NEGLIGIBLE_SIZE) & (high < np.inf)
            trials = np.flatnonzero(has_bracket & (high - low > TOLERANCE / 2 * low))
            if not trials.size:
                return np.where(high > _NEGLIGIBLE_SIZE, high, 0)
            middles = (low[trials] + high[trials]) / 2
            fired = self.fires(trials, middles)
            high[trials[fired]] = middles[fired]
            low[trials[~fired]] = middles[~fired]

    def run_to_end(self, sizes: Array) -> RunStatistics:
        """Return the statistics of a whole run of each trial at its size, with 0 for inf."""
        checkpoints = self._run.trial_members
        members = checkpoints + 1
        self._run.copy(checkpoints, members)
        finite_sizes = np.where(sizes < np.inf, sizes, 0)
        self._advance(members, finite_sizes, self._unit_stimulus.start, self._point["steps"])
        return self._run.statistics(members)

    def _advance(self, members: Array, sizes: Array, first_step: int, last_step: int) -> None:
        """Advance members between two steps, each with the tested stimulus at its own size."""

        def current(first: int, steps: int) -> Array:
            tested = sizes[:, None, None] * self._point.current([self._unit_stimulus], first, steps)
            return self._point.current(self._other_stimuli, first, steps) + tested

        if len(members):
            self._run.advance(last_step - first_step, current, members, first_step)

    def _has_fired(self, members: Array) -> Array:
        events = self._run.events[members]
        return (events["onsets"] > 0) | (events["diverged"] > 0)
