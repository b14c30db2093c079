"""From samples to a sweep: the events in a signal, and the stimulus in a current."""

from __future__ import annotations

import math

from stimlab.analysis.event_criteria import EventCriteria
from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings.sweeps import Pulses, Sampled

_FAINT = 1 / 8  # Of the tallest pulse: anything less is taken for crosstalk.
_NOISY = "has a current like pulses in noise, and z is too small if the cell got only the pulses"
_BRIEF = 0.2  # Of an interval: a current that is on for longer at a time is no train of pulses.


def sample_times(times: Array | None, count: int, dt: float | None) -> Array:
    """Rising strictly. Even ones whose printed digits are too few to show it are made even."""
    if times is None and not dt:
        raise InvalidValueError(
            "it has no times. Head a column `time`, or give `dt`, the time of a sample."
        )
    if times is None:
        return np.arange(count) * (dt or 1.0)
    gaps = np.diff(times)
    if dt and (gaps == 1).all():  # They only count the samples.
        return np.arange(count) * dt
    if dt and not math.isclose(dt, np.median(gaps), rel_tol=0.01):
        raise InvalidValueError(
            f"its times go up by {np.median(gaps):g}, but dt is {dt:g}. Leave dt out."
        )
    if count < 2 or gaps.min() > 0:
        return times
    even = np.linspace(times[0], times[-1], count)
    is_rounded = np.abs(times - even).max() <= gaps.max() < 20 * (even[1] - even[0])
    if gaps.min() == 0 and is_rounded:
        return even
    k = int(np.argmax(gaps <= 0))
    mend = "Give one sweep in each file, and list several under `recordings`. Run a trace with "
    mend += "one model, as in --models network."
    raise InvalidValueError(
        f"its times are out of order: {times[k + 1]:g} follows {times[k]:g}. {mend}"
    )


def usual_theta(signal: Array) -> float:
    """Halfway from the bulk of the signal to its peaks."""
    bulk, top = np.median(signal[:: max(len(signal) // 100_000, 1)]), signal.max()
    return float(f"{(bulk + top) / 2:.3g}")


def events(times: Array, signal: Array, theta: float, rearm: float | None) -> Array:
    """Upward crossings of theta. By default, it rearms a fifth of the way to its least."""
    from stimlab.analysis.event_detector import EventDetector

    if rearm is None:
        rearm = theta - max(theta - signal.min(), 0) / 5
    crossings = int(np.count_nonzero((signal[:-1] < theta) & (signal[1:] >= theta)))
    detector = EventDetector(
        EventCriteria(theta, float(rearm), math.inf, math.inf), signal[:1], crossings
    )
    detector.feed(np.zeros(1, np.int64), signal[None, 1:].copy())
    places = detector.onset_log["time"][0, : int(detector.records["onsets"][0])]
    before = np.minimum(places.astype(int), len(times) - 2)
    return times[before] + (places - before) * (times[before + 1] - times[before])


def stimulus(times: Array, current: Array, found: Array, unit: str) -> Pulses | Sampled | None:
    """Pulses, if it keeps to one level but for brief ones. None if it never varies."""
    if current.min() == current.max():
        return None
    some = current[:: max(len(current) // 100_000, 1)]
    level = np.median(some)
    peak = max(current.max() - level, level - current.min())
    noise = 1.5 * np.median(np.abs(some - level))
    if noise < peak / 12 and len(found) > 1:
        edges = _excursions(np.abs(current - level), noise, peak)
        starts, ends = times[edges.clip(max=len(times) - 1)].T
        are_spikes = np.mean(np.searchsorted(found, starts) < np.searchsorted(found, ends)) > 0.5
        if (ends - starts).max() < _BRIEF * np.median(np.diff(found)) and not are_spikes:
            sums = np.add.reduceat(np.append(current, 0), edges.ravel())[::2]
            charges = (sums / np.diff(edges)[:, 0] - level) * (ends - starts)
            # Halves that cancel, as in a biphasic pulse, have no charge to divide by.
            if (np.abs(charges) > 0.01 * peak * (ends - starts)).mean() > 0.5:
                return Pulses(starts, charges, ends - starts, unit=unit)
    doubt = _NOISY if 7 * noise < peak < 40 * noise else ""  # No Gaussian has such peaks.
    return Sampled.of(times, current, len(found))._replace(unit=unit, doubt=doubt)


def _excursions(sizes: Array, noise: float, peak: float) -> Array:
    """Rows of first sample and end, for each stretch off the baseline that gets clear of it."""
    off = sizes > max(2 * noise, peak / 50)
    edges = np.flatnonzero(np.diff(off, prepend=False, append=False)).reshape(-1, 2)
    return edges[np.maximum.reduceat(sizes, edges[:, 0]) > max(6 * noise, _FAINT * peak)]
