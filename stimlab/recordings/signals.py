"""From samples to a sweep: the events in a signal, and the stimulus in a current."""

from __future__ import annotations

import math

from stimlab.analysis import Criteria
from stimlab.lazy import Array, np
from stimlab.protocol.reading.nodes import Unfit
from stimlab.recordings.sweeps import Pulses, Sampled

_BRIEF = 0.2  # Of an interval: a current that is on for longer at a time is no train of pulses.


def sample_times(times: Array | None, count: int, dt: float | None) -> Array:
    """Rising strictly. Even ones whose printed digits are too few to show it are made even."""
    if times is None and not dt:
        raise Unfit("it has no times. Head a column `time`, or give `dt`, the time of a sample.")
    if times is None or dt:
        return np.arange(count) * (dt or 1.0)
    gaps = np.diff(times)
    if count < 2 or gaps.min() > 0:
        return times
    even = np.linspace(times[0], times[-1], count)
    is_rounded = np.abs(times - even).max() <= gaps.max() < 20 * (even[1] - even[0])
    if gaps.min() == 0 and is_rounded:
        return even
    k = int(np.argmax(gaps <= 0))
    mend = "Give one sweep, of one model, in each file; list several under `recordings`."
    raise Unfit(f"its times are out of order: {times[k + 1]:g} follows {times[k]:g}. {mend}")


def usual_theta(signal: Array) -> float:
    """Halfway from the bulk of the signal to its peaks."""
    bulk, top = np.median(signal[:: max(len(signal) // 100_000, 1)]), signal.max()
    return float(f"{(bulk + top) / 2:.3g}")


def events(times: Array, signal: Array, theta: float, rearm: float | None) -> Array:
    """Upward crossings of theta. By default, it rearms a fifth of the way to its least."""
    from stimlab.analysis.events import Detector

    if rearm is None:
        rearm = theta - max(theta - signal.min(), 0) / 5
    crossings = int(np.count_nonzero((signal[:-1] < theta) & (signal[1:] >= theta)))
    detector = Detector(Criteria(theta, float(rearm), math.inf, math.inf), signal[:1], crossings)
    detector.feed(np.zeros(1, np.int64), np.ascontiguousarray(signal[None, 1:]).copy())
    places = detector.marks["time"][0, : int(detector.records["onsets"][0])]
    before = np.minimum(places.astype(int), len(times) - 2)
    return times[before] + (places - before) * (times[before + 1] - times[before])


def stimulus(times: Array, current: Array, found: Array) -> Pulses | Sampled | None:
    """Pulses, if it keeps to one level but for brief ones. None if it never varies."""
    if current.min() == current.max():
        return None
    some = current[:: max(len(current) // 100_000, 1)]
    level = np.median(some)
    peak = max(current.max() - level, level - current.min())
    noise = 1.5 * np.median(np.abs(some - level))
    if noise < peak / 40 and len(found) > 1:
        on = np.abs(current - level) > max(6 * noise, peak / 1000)
        edges = np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2)
        starts, ends = times[edges.clip(max=len(times) - 1)].T
        if (ends - starts).max() < _BRIEF * np.median(np.diff(found)):
            sums = np.add.reduceat(np.append(current, 0), edges.ravel())[::2]
            charges = (sums / np.diff(edges)[:, 0] - level) * (ends - starts)
            # Halves that cancel, as in a biphasic pulse, have no charge to divide by.
            if (np.abs(charges) > 0.01 * peak * (ends - starts)).mean() > 0.5:
                return Pulses(starts, charges, ends - starts)
    return Sampled.of(times, current, len(found))
