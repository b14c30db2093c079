"""Find the least size of the first stimulus that evokes an onset, trial by trial.

A trial's noise is fixed, so it has a sharp threshold of its own. Doubling and bisection find that
only if every larger size fires too, which a fine scan of a few pilot trials checks.
"""

from __future__ import annotations

import math
from dataclasses import replace

from stimlab.jobs import Output
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import runs, task_sizes

TOLERANCE = 1e-4
_DOUBLINGS = 10
_FINE = 64  # Sizes that a scan tries in each doubling.
RESOLUTION = 2 ** (1 / _FINE) - 1
PROBES, SCAN_PROBES = 24, _DOUBLINGS * _FINE
"""About how many runs a search takes, and a scan."""
_PROMPT = 64  # Most probes that fire do so this soon after the stimulus, at a period of 100.
_JUST_BELOW = 0.995
_NOTHING = 1e-12


def scanned_sizes(point: Point) -> Array:
    peak = max(map(abs, point.stimuli[0].values), default=1) or 1
    return point.max_search_current / peak * 2.0 ** (np.arange(-SCAN_PROBES, 1) / _FINE)


class _Bench:
    """Trials parked at the start of the stimulus, each with room for `slots` probes."""

    def __init__(self, model: str, point: Point, trials: range, slots: int = 1) -> None:
        test, self._others = point.stimuli[0], point.stimuli[1:]
        self._current = point.current
        self._unit = replace(test, amplitude=math.copysign(1, test.amplitude))
        self._steps, self._prompt = point["steps"], _PROMPT * point.neuron.scales.time_factor
        room = task_sizes.TASK_BYTES / (len(trials) * task_sizes.state_bytes(model, point)) - 1
        self.slots = int(min(slots, max(room, 1)))
        self._run = runs.Run.evoked(model, point, trials, copies=self.slots + 1)
        self._run.advance(test.start, lambda k, n: point.current(self._others, k, n)[None])
        self._run.forget()

    def _play(self, members: Array, sizes: Array, first: int, last: int) -> None:
        def current(first: int, n: int) -> Array:
            test = sizes[:, None, None] * self._current([self._unit], first, n)
            return self._current(self._others, first, n) + test

        if len(members):
            self._run.advance(last - first, current, members, first)

    def _over(self, members: Array) -> Array:
        """Divergence counts too: there may be a threshold below it."""
        records = self._run.records[members]
        return (records["onsets"] > 0) | (records["diverged"] > 0)

    def fires(self, trials: Array, slots: Array | int, sizes: Array, overtime: int = 0) -> Array:
        """Whether each of these trials fires at its size, tried in its slot."""
        trunks = self._run.originals[trials]
        members, last = trunks + 1 + slots, self._steps + overtime
        self._run.copy(trunks, members)
        pause = int(min(self._unit.end + self._prompt, last))
        self._play(members, sizes, self._unit.start, pause)
        quiet = ~self._over(members)
        self._play(members[quiet], sizes[quiet], pause, last)
        return self._over(members)

    def scan(self, trial: int, sizes: Array, overtime: int = 0, to_first: bool = False) -> Array:
        """Whether one trial fires at each size; with `to_first`, all false past the first hits."""
        fired = np.zeros(len(sizes), bool)
        for first in range(0, len(sizes), self.slots):
            some = sizes[first : first + self.slots]
            slots = np.arange(len(some))
            fired[first + slots] = self.fires(np.full(len(some), trial), slots, some, overtime)
            if to_first and fired.any():
                break
        return fired

    def bisect(self, low: Array, high: Array) -> Array:
        """Narrow each trial's bracket, where it has one, and return the upper ends."""
        low, high = low.copy(), high.copy()
        while True:
            loose = (high - low > TOLERANCE / 2 * low) & (high > _NOTHING) & (high < np.inf)
            if not (trials := np.flatnonzero(loose)).size:
                return np.where(high > _NOTHING, high, 0)
            sizes = (low[trials] + high[trials]) / 2
            fired = self.fires(trials, 0, sizes)
            high[trials[fired]], low[trials[~fired]] = sizes[fired], sizes[~fired]

    def whole_runs(self, sizes: Array) -> Output:
        """The tallies of each trial at its size."""
        trunks = self._run.originals
        self._run.copy(trunks, trunks + 1)
        self._play(trunks + 1, np.where(sizes < np.inf, sizes, 0), self._unit.start, self._steps)
        return self._run.tallies(trunks + 1)


def _bracket(sizes: Array, fired: Array) -> tuple[float, float]:
    """The sizes either side of the first that fired."""
    if not fired.any():
        return sizes[-1], math.inf
    first = int(fired.argmax())
    return sizes[max(first - 1, 0)], sizes[first]


def search(model: str, point: Point, trials: range, finely: bool) -> Output:
    """Each trial's threshold as a size: 0 if it fires unprompted, inf if it never does."""
    bench = _Bench(model, point, trials, _FINE if finely else 1)
    sizes = np.append(0, scanned_sizes(point)[:: 1 if finely else _FINE])
    if finely:
        scans = (bench.scan(k, sizes, to_first=True) for k in range(len(trials)))
        low, high = np.array([_bracket(sizes, fired) for fired in scans]).T
    else:
        low, high = np.zeros(len(trials)), np.full(len(trials), np.inf)
        for size in sizes:
            if not (quiet := np.flatnonzero(high == np.inf)).size:
                break
            fired = bench.fires(quiet, 0, np.full(len(quiet), size))
            high[quiet[fired]], low[quiet[~fired]] = size, size
    found = bench.bisect(low, high)
    seen = bench.whole_runs(found)
    return seen | {"size": found, "diverged": seen["records"]["diverged"]}


def pilot(model: str, point: Point, trial: int) -> Output:
    """Check one trial against the premises of a search.

    `stops` is the least size above the threshold that fails to fire, or inf; `misleads`, whether
    doubling would be led astray by that; `late`, whether a size that does not fire within the run
    would have fired after it.
    """
    bench = _Bench(model, point, range(trial, trial + 1), SCAN_PROBES // 4)
    sizes = np.append(0, scanned_sizes(point))
    stops, misleads, late = math.inf, False, False
    if not bench.scan(0, sizes[:1])[0]:
        fired = bench.scan(0, sizes)
        gaps = np.flatnonzero(np.maximum.accumulate(fired) & ~fired)
        if gaps.size:
            hits = 1 + _FINE * np.flatnonzero(fired[1::_FINE])
            stops, misleads = sizes[gaps[0]], not hits.size or gaps[0] < hits[0]
        if point.stimuli[0].end < math.inf:
            low, high = _bracket(sizes, fired)
            (least,) = bench.bisect(np.array([low]), np.array([high]))
            below = [_JUST_BELOW * least] if least < math.inf else sizes[1::_FINE]
            unprompted, *prompted = bench.scan(0, np.append(0, below), 5 * point.longest_wait)
            late = any(prompted) and not unprompted
    return {"stops": np.array([stops]), "misleads": np.array([misleads]), "late": np.array([late])}
