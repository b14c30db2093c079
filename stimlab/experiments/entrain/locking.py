"""Decide from the times of its onsets whether a rhythm is locked to a periodic stimulus.

In a p:q lock there are p stimuli for every q onsets. Counting onsets cannot show that: a free
rhythm that is 0.1% off the stimulus keeps the count for a thousand cycles. So we follow the *lag*
of every q-th onset behind every p-th stimulus, in periods of the stimulus, and ask that it has
stopped drifting. Nor is that enough: the lag of a noisy free rhythm is a random walk, which often
stands still for a while. So the lag must also do what the free rhythm's lag would not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from stimlab.lazy import Array, np

_RATIOS = [(p, q) for p in range(1, 5) for q in range(1, 5) if math.gcd(p, q) == 1]
_FEWEST_LAGS = 8  # Needed to judge a drift.
_SILENT_CYCLES = 3  # Silence for this many of its longest cycles may be the end of a rhythm.
_NEGLIGIBLE_DRIFT = 1e-4  # In periods, from one stimulus to the next.
_FEWEST_FREE_CYCLES = 24  # Needed to measure the free rhythm's phase diffusion.
_DIFFUSION_MARGIN = 1.4  # The factor by which that measurement may be off.
# A free lag passes each of these two limits about once in 10,000 tries. Each window is one try.
_PACE_LIMIT = 3.9  # Standard errors of the time that some cycles take.
_SCATTER_LIMIT = 0.013  # The lags' variance, over their count times the variance of one stride.


class LockTest(NamedTuple):
    """The outcome of testing one trial for a lock."""

    is_decided: bool
    """Whether it has locked, slipped or stopped firing, so that more time would change nothing."""
    stimuli: int = 0
    """The p of a p:q lock; 0 if there is no lock."""
    onsets: int = 0
    """The q of a p:q lock; 0 if there is no lock."""
    ratio: float = math.nan
    """The mean number of stimuli for each onset."""
    vector_strength: float = math.nan


class FreeRhythm(NamedTuple):
    """How the onsets of the unstimulated rhythm wander, which is what a lock is told apart from."""

    period: float
    diffusion: float
    """The variance, in steps², that each cycle adds to the time of an onset in the long run."""
    cycle_variance: float
    """The variance of the length of a single cycle."""
    cycle_count: int
    """The number of cycles that these were measured from."""

    @classmethod
    def from_onsets(cls, times: Array) -> FreeRhythm | None:
        """Measure it from the onsets of a long unstimulated run; None if there are too few."""
        cycle_count = len(times) - 1
        if cycle_count < _FEWEST_FREE_CYCLES:
            return None
        period = np.diff(times).mean()
        cycle_variance = float(np.var(np.diff(times)))
        # Neighbouring cycles may make up for each other, so they are taken `span` at a time.
        span = max(cycle_count // 64, 1)
        diffusion = np.mean((times[span:] - times[:-span] - span * period) ** 2) / span
        if np.var(times - period * np.arange(len(times))) < 2 * cycle_variance:
            diffusion = 0.0  # It strays no further in the whole run than in a cycle or two.
        return cls(period, diffusion, cycle_variance, cycle_count)

    def keeps_time_with(self, stimulus_period: int) -> bool:
        """Return whether its lag behind this period stands still by itself, in some ratio.

        That is common in a neuron with a reset, whose free period is a whole number of steps.
        """
        return any(
            abs(q * self.period / stimulus_period - p) <= _NEGLIGIBLE_DRIFT * p for p, q in _RATIOS
        )

    def could_keep_pace(self, times: Array) -> bool:
        """Return whether, by chance, it might take as long for so many cycles as these onsets."""
        cycles = len(times) - 1
        variance = cycles * self.diffusion + 2 * self.cycle_variance
        # The last factor is for the error in the free period itself.
        error = math.sqrt(_DIFFUSION_MARGIN * variance * (1 + cycles / self.cycle_count))
        mismatch = abs(times[-1] - times[0] - cycles * self.period)
        return mismatch <= _PACE_LIMIT * error + 1e-6

    def could_scatter_so_little(self, lags: Array) -> bool:
        """Return whether a random walk might scatter as little as these lags do.

        The limit comes from the distribution of Cramér and von Mises.
        """
        if not self.diffusion:
            return True
        # The walk takes the lags' own strides, less what free cycles make up for afterwards.
        stride_variance = np.var(np.diff(lags)) * min(self.diffusion / self.cycle_variance, 1)
        return np.var(lags) >= _SCATTER_LIMIT * len(lags) * stride_variance / _DIFFUSION_MARGIN


def judge_lock(
    times: Array, period: int, window: int, now: int, free: FreeRhythm | None = None
) -> LockTest:
    """Test the onsets up to step `now` for a lock to a stimulus with this period.

    A lock is looked for in the last `window` steps. Without one, all onsets after the first half
    window show whether the rhythm has slipped by a cycle, which decides that it will not lock.
    """
    recent = times[times > now - window]
    if len(recent) < 2:
        return LockTest(is_decided=True)
    ratio = np.diff(recent).mean() / period
    p, q = min(_RATIOS, key=lambda pair: abs(math.log(ratio * pair[1] / pair[0])))
    still_fires = now - recent[-1] < _SILENT_CYCLES * np.diff(recent).max()

    lags = _lags(recent, p, q, period)
    is_steady = len(lags) >= _FEWEST_LAGS and np.ptp(lags) < 1 / q and _has_no_drift(lags, p)
    is_locked = is_steady and still_fires
    if is_locked and free:
        is_locked = _is_held_by_stimulus(times, len(recent), p, q, period, free)
    if is_locked:
        whole_patterns = recent[: (len(lags) - 1) * q + 1]
        return LockTest(True, p, q, *_ratio_and_vector_strength(whole_patterns, period))

    after_start = times[times > min(window / 2, recent[-2] - 1)]
    has_slipped = np.ptp(_lags(after_start, p, q, period)) > 1 / q
    is_decided = has_slipped and still_fires and len(after_start) >= _FEWEST_LAGS
    return LockTest(is_decided, 0, 0, *_ratio_and_vector_strength(after_start, period))


def _is_held_by_stimulus(
    times: Array, recent_count: int, p: int, q: int, period: int, free: FreeRhythm
) -> bool:
    """Return whether the lag does what the free rhythm's could not.

    Two spans are tried: the last `recent_count` onsets, and all since the lag last slipped.
    """
    backwards = _lags(times[::-1], -p, q, period)
    range_so_far = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
    count_since_slip = q * (int((range_so_far < 1 / q).sum()) - 1) + 1
    for count in recent_count, count_since_slip:
        span = times[-count:]
        lags = _lags(span, p, q, period)
        if not (free.could_keep_pace(span) and free.could_scatter_so_little(lags)):
            return True
    return False


def _lags(times: Array, p: int, q: int, period: int) -> Array:
    """Return the lag of every q-th onset behind every p-th stimulus, in periods."""
    return times[::q] / period - p * np.arange(len(times[::q]))


def _has_no_drift(lags: Array, p: int) -> bool:
    """Return whether the later half of the lags has the same mean as the earlier half."""
    early, late = np.array_split(lags, 2)
    error = math.sqrt(early.var(ddof=1) / len(early) + late.var(ddof=1) / len(late))
    return abs(late.mean() - early.mean()) <= max(_NEGLIGIBLE_DRIFT * p * len(early), 3 * error)


def _ratio_and_vector_strength(times: Array, period: int) -> tuple[float, float]:
    vector_strength = min(abs(np.exp(2j * np.pi * times / period).mean()), 1)
    return np.diff(times).mean() / period, vector_strength


def sustainable_shifts(shift: Array) -> tuple[float, float]:
    """Return the least and greatest shift that a train of stimuli can sustain in a 1:1 lock.

    `shift` is the lasting phase response at evenly spaced phases. A lock at a phase is stable
    where the slope of that curve is between −2 and 0. The shifts at such phases join into
    intervals, and the one nearest to 0 is the Arnold tongue around the free period. Both ends are
    NaN if no phase is stable.
    """
    following = np.roll(shift, -1)
    slope = (following - shift) * len(shift)
    is_stable = (slope > -2) & (slope <= 0)
    intervals: list[tuple[float, float]] = []
    for low, high in sorted(zip(following[is_stable], shift[is_stable])):
        if intervals and low <= intervals[-1][1]:
            low, earlier_high = intervals.pop()
            high = max(high, earlier_high)
        intervals.append((low, high))
    return min(intervals, key=lambda ends: max(ends[0], -ends[1]), default=(math.nan, math.nan))
