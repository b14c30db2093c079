"""Decide from onset times whether a rhythm is locked to a periodic stimulus.

Counting onsets is not enough: a free rhythm that is 0.1% off the stimulus keeps the count for
a thousand cycles. A p:q lock means that the lag of every q-th onset behind every p-th stimulus
has stopped drifting.
"""

import math
from typing import NamedTuple

from stimlab.lazy import Array, np

_RATIOS = [(p, q) for p in range(1, 5) for q in range(1, 5) if math.gcd(p, q) == 1]
_FEWEST = 8  # Lags needed to judge a drift.
_STILL = 1e-4  # The drift a stimulus, in periods, that counts as none.


class Verdict(NamedTuple):
    decided: bool
    stimuli: int = 0
    """With `onsets`, the lock p:q; 0 if there is none."""
    onsets: int = 0
    ratio: float = math.nan
    vector_strength: float = math.nan


def judge(times: Array, period: int, window: int, now: int) -> Verdict:
    """Judge the onsets up to step `now`, of which the last `window` steps are the measurement."""
    recent = times[times > now - window]
    if len(recent) < 2:
        return Verdict(decided=True)
    ratio = np.diff(recent).mean() / period
    p, q = min(_RATIOS, key=lambda pair: abs(math.log(ratio * pair[1] / pair[0])))
    lags = _lags(recent, p, q, period)
    if len(lags) >= _FEWEST and np.ptp(lags) < 1 / q and _still(lags, p):
        whole = recent[: (len(lags) - 1) * q + 1]
        return _verdict(True, whole, period)._replace(stimuli=p, onsets=q)
    settled = times[times > min(window / 2, recent[-2] - 1)]
    return _verdict(np.ptp(_lags(settled, p, q, period)) > 1 / q, settled, period)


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
