"""Decide from onset times whether a rhythm is locked to a periodic stimulus.

Counting onsets is not enough: a free rhythm that is 0.1% off the stimulus keeps the count for
a thousand cycles. A p:q lock means that the lag of every q-th onset behind every p-th stimulus
has stopped drifting. Nor is that enough: a noisy free rhythm's lag is a random walk, which often
stands still for a while. So the lag must also do what the free rhythm's would not.
"""

import math
from typing import NamedTuple

from stimlab.lazy import Array, np

_RATIOS = [(p, q) for p in range(1, 5) for q in range(1, 5) if math.gcd(p, q) == 1]
_FEWEST = 8  # Lags needed to judge a drift.
_PAUSE = 3  # Silence for this many of its longest cycles may be the end of a rhythm.
_STILL = 1e-4  # The drift a stimulus, in periods, that counts as none.
_FEWEST_FREE = 24  # Cycles of the free rhythm needed to measure its wandering.
_DOUBT = 1.4  # The factor by which that measure may be off.
# A free lag passes each of these two limits about once in 10,000 tries; each window is a try.
_ERRORS, _NARROW = 3.9, 0.013


class Verdict(NamedTuple):
    decided: bool
    stimuli: int = 0
    """With `onsets`, the lock p:q; 0 if there is none."""
    onsets: int = 0
    ratio: float = math.nan
    vector_strength: float = math.nan


class FreeRhythm(NamedTuple):
    period: float
    wander: float
    """The variance, in steps², that each cycle adds to the time of an onset in the long run."""
    jitter: float
    """The variance of a single cycle."""
    cycles: int

    @classmethod
    def of(cls, times: Array) -> "FreeRhythm | None":
        """From the onsets of a long unstimulated run; None if it hardly fires."""
        if (cycles := len(times) - 1) < _FEWEST_FREE:
            return None
        period, span = np.diff(times).mean(), max(cycles // 64, 1)
        # Neighbouring cycles may make up for each other, so they are taken `span` at a time.
        wander = np.mean((times[span:] - times[:-span] - span * period) ** 2) / span
        jitter = float(np.var(np.diff(times)))
        if np.var(times - period * np.arange(len(times))) < 2 * jitter:
            wander = 0.0  # It strays no further in the whole run than in a cycle or two.
        return cls(period, wander, jitter, cycles)

    def is_in_time(self, period: int) -> bool:
        """Whether its lag behind this period stands still by itself, in some ratio. A reset makes
        that common, as it makes the free period a whole number."""
        return any(abs(q * self.period / period - p) <= _STILL * p for p, q in _RATIOS)

    def could_keep_pace(self, times: Array) -> bool:
        """Whether it might, by chance, take as long as this for so many cycles."""
        cycles = len(times) - 1
        variance = cycles * self.wander + 2 * self.jitter
        missing = abs(times[-1] - times[0] - cycles * self.period)
        error = math.sqrt(_DOUBT * variance * (1 + cycles / self.cycles))
        return missing <= _ERRORS * error + 1e-6

    def could_stay(self, lags: Array) -> bool:
        """Whether a random walk might scatter as little as these lags (Cramér and von Mises)."""
        if not self.wander:
            return True
        # The walk takes the lags' own strides, less what free cycles make up for afterwards.
        stride = np.var(np.diff(lags)) * min(self.wander / self.jitter, 1)
        return np.var(lags) >= _NARROW * len(lags) * stride / _DOUBT


def judge(
    times: Array, period: int, window: int, now: int, free: FreeRhythm | None = None
) -> Verdict:
    """Judge the onsets up to step `now`, of which the last `window` steps are the measurement."""
    recent = times[times > now - window]
    if len(recent) < 2:
        return Verdict(decided=True)
    ratio = np.diff(recent).mean() / period
    p, q = min(_RATIOS, key=lambda pair: abs(math.log(ratio * pair[1] / pair[0])))
    lags = _lags(recent, p, q, period)
    steady = len(lags) >= _FEWEST and np.ptp(lags) < 1 / q and _still(lags, p)
    lasting = now - recent[-1] < _PAUSE * np.diff(recent).max()
    if steady and lasting and (free is None or _held(times, len(recent), p, q, period, free)):
        whole = recent[: (len(lags) - 1) * q + 1]
        return _verdict(True, whole, period)._replace(stimuli=p, onsets=q)
    settled = times[times > min(window / 2, recent[-2] - 1)]
    slipped = np.ptp(_lags(settled, p, q, period)) > 1 / q
    return _verdict(slipped and lasting and len(settled) >= _FEWEST, settled, period)


def _held(times: Array, recent: int, p: int, q: int, period: int, free: FreeRhythm) -> bool:
    """Whether the stimulus holds the lag: over the last `recent` onsets, or all since a slip."""
    backwards = _lags(times[::-1], -p, q, period)
    unbroken = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards) < 1 / q
    for count in recent, q * (int(unbroken.sum()) - 1) + 1:
        stretch = times[-count:]
        lags = _lags(stretch, p, q, period)
        if not (free.could_keep_pace(stretch) and free.could_stay(lags)):
            return True
    return False


def _lags(times: Array, p: int, q: int, period: int) -> Array:
    return times[::q] / period - p * np.arange(len(times[::q]))


def _still(lags: Array, p: int) -> bool:
    early, late = np.array_split(lags, 2)
    scatter = math.sqrt(early.var(ddof=1) / len(early) + late.var(ddof=1) / len(late))
    return abs(late.mean() - early.mean()) <= max(_STILL * p * len(early), 3 * scatter)


def _verdict(decided: bool, times: Array, period: int) -> Verdict:
    strength = min(abs(np.exp(2j * np.pi * times / period).mean()), 1)
    return Verdict(decided, 0, 0, np.diff(times).mean() / period, strength)


def holding_range(shift: Array) -> tuple[float, float]:
    """The least and greatest lasting shift that a train of stimuli can sustain, from its PRC.

    A lock at phase φ is stable where the slope of the PRC is between −2 and 0. The shifts on
    such stretches join into intervals; the one nearest to 0 is the tongue about the free period.
    """
    following = np.roll(shift, -1)
    slope = (following - shift) * len(shift)
    stable = (slope > -2) & (slope <= 0)
    tongues: list[tuple[float, float]] = []
    for low, high in sorted(zip(following[stable], shift[stable])):
        if tongues and low <= tongues[-1][1]:
            first, last = tongues.pop()
            low, high = first, max(high, last)
        tongues.append((low, high))
    return min(tongues, key=lambda t: max(t[0], -t[1]), default=(math.nan, math.nan))
