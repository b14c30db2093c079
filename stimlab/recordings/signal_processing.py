"""Extract a sweep from sampled channels: its sample times, its events and its stimulus."""

from __future__ import annotations

import math

from stimlab.analysis.event_criteria import EventCriteria
from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings.recorded_sweeps import Pulses, SampledCurrent

# A median is taken from about this many samples, so that it is quick in a long recording.
_SAMPLES_FOR_MEDIAN = 100_000
# The standard deviation of Gaussian noise is about this many times its median absolute deviation.
_SD_PER_MEDIAN_DEVIATION = 1.5
# Times that repeat are put down to rounding only if no gap reaches this many true sample intervals.
_MAX_SAMPLES_PER_PRINTED_TIME = 20

# A current may be a train of pulses only if its peak is over this many times its noise.
_MIN_PULSE_TO_NOISE = 12
# A deflection below this share of the tallest is taken for crosstalk, and not for a pulse.
_MIN_PULSE_HEIGHT = 1 / 8
# A current that stays on for this share of the median interval is not a train of pulses.
_MAX_PULSE_WIDTH = 0.2
# A pulse whose mean current is below this share of the peak has halves that cancel.
_MIN_NET_CURRENT = 0.01

_PULSES_IN_NOISE = (
    "has a current that looks like pulses in noise, "
    "so z is too small if only the pulses reached the cell"
)


def sample_times(times: Array | None, count: int, dt: float | None) -> Array:
    """Return strictly rising times for `count` samples, from the recording's `times` or from `dt`.

    Evenly spaced times that repeat, because too few digits were printed, are made even again.
    Raise InvalidValueError if neither is given, if the two disagree, or if times are out of order.
    """
    if times is None:
        if not dt:
            raise InvalidValueError(
                "the recording has no times. "
                "Name a column `time`, or give `dt`, the time between samples."
            )
        return np.arange(count) * dt
    gaps = np.diff(times)
    if dt and (gaps == 1).all():  # These "times" only number the samples.
        return np.arange(count) * dt
    if dt and not math.isclose(dt, np.median(gaps), rel_tol=0.01):
        raise InvalidValueError(
            f"the recording's times go up by {np.median(gaps):g}, but dt is {dt:g}. Leave dt out."
        )
    if count < 2 or gaps.min() > 0:
        return times

    even_times = np.linspace(times[0], times[-1], count)
    even_gap = even_times[1] - even_times[0]
    are_nearly_even = np.abs(times - even_times).max() <= gaps.max()
    gaps_are_small = gaps.max() < _MAX_SAMPLES_PER_PRINTED_TIME * even_gap
    if gaps.min() == 0 and are_nearly_even and gaps_are_small:
        return even_times
    k = int(np.argmax(gaps <= 0))
    raise InvalidValueError(
        f"the recording's times are out of order: {times[k + 1]:g} follows {times[k]:g}. "
        "Put each sweep in a file of its own, and list the files under `recordings`. "
        "If `stimlab trace` made it, run that with one model, as in --models network."
    )


def _subsample(samples: Array) -> Array:
    """Return evenly spread samples, few enough to take their median quickly."""
    return samples[:: max(len(samples) // _SAMPLES_FOR_MEDIAN, 1)]


def default_theta(signal: Array) -> float:
    """Return a threshold halfway from the signal's median to its maximum, to three digits."""
    halfway = (np.median(_subsample(signal)) + signal.max()) / 2
    return float(f"{halfway:.3g}")


def detect_events(times: Array, signal: Array, theta: float, rearm: float | None) -> Array:
    """Return the times at which the signal crosses `theta` upwards, interpolated between samples.

    After an event, the signal must fall below `rearm` before the next one counts. By default, that
    level is a fifth of the way from `theta` down to the signal's minimum.
    """
    from stimlab.analysis.event_detector import EventDetector

    if rearm is None:
        rearm = theta - max(theta - signal.min(), 0) / 5
    max_events = int(np.count_nonzero((signal[:-1] < theta) & (signal[1:] >= theta)))
    # Only onsets are wanted, so the criteria for spikes and for divergence are out of reach.
    criteria = EventCriteria(theta=theta, rearm=float(rearm), prominence=math.inf, limit=math.inf)
    detector = EventDetector(criteria, signal[:1], max_events)
    detector.feed(np.zeros(1, np.int64), signal[None, 1:].copy())
    event_count = int(detector.records["onsets"][0])
    fractional_samples = detector.onset_log["time"][0, :event_count]
    before = np.minimum(fractional_samples.astype(int), len(times) - 2)
    return times[before] + (fractional_samples - before) * (times[before + 1] - times[before])


def extract_stimulus(
    times: Array, current: Array, event_times: Array, unit: str
) -> Pulses | SampledCurrent | None:
    """Return the stimulus in a sampled current, or None if the current never varies.

    A current that stays at one level except for brief deflections gives pulses. Any other is kept
    as a continuous current. `unit` is the current's unit, or "" if that is unknown.
    """
    if current.min() == current.max():
        return None
    subsample = _subsample(current)
    baseline = np.median(subsample)
    peak = max(current.max() - baseline, baseline - current.min())
    noise = _SD_PER_MEDIAN_DEVIATION * np.median(np.abs(subsample - baseline))
    if noise < peak / _MIN_PULSE_TO_NOISE and len(event_times) > 1:
        pulses = _find_pulses(times, current, event_times, baseline, noise, peak)
        if pulses is not None:
            return pulses._replace(unit=unit)
    # Gaussian noise has no peaks of 7 standard deviations. Beyond 40, the noise hardly matters.
    looks_like_noisy_pulses = 7 * noise < peak < 40 * noise
    warning = _PULSES_IN_NOISE if looks_like_noisy_pulses else ""
    return SampledCurrent.from_samples(times, current, len(event_times))._replace(
        unit=unit, doubt=warning
    )


def _find_pulses(
    times: Array, current: Array, event_times: Array, baseline: float, noise: float, peak: float
) -> Pulses | None:
    """Return the current's deflections from `baseline` as pulses, or None if they are not pulses.

    They are not if any lasts too long, if most are crosstalk from the cell's own spikes, or if most
    carry no net charge. `noise` is the current's standard deviation at the baseline, and `peak` is
    its largest distance from there.
    """
    sample_ranges = _find_deflections(np.abs(current - baseline), noise, peak)
    starts, ends = times[sample_ranges.clip(max=len(times) - 1)].T
    widths = ends - starts
    holds_event = np.searchsorted(event_times, starts) < np.searchsorted(event_times, ends)
    are_crosstalk = np.mean(holds_event) > 0.5
    are_brief = widths.max() < _MAX_PULSE_WIDTH * np.median(np.diff(event_times))
    if are_crosstalk or not are_brief:
        return None
    # Every second sum is over a gap between pulses. The added 0 lets a pulse end the recording.
    sums = np.add.reduceat(np.append(current, 0), sample_ranges.ravel())[::2]
    sample_counts = np.diff(sample_ranges)[:, 0]
    charges = (sums / sample_counts - baseline) * widths
    # Halves that cancel, as in a biphasic pulse, leave no charge to divide the response by.
    has_net_charge = np.abs(charges) > _MIN_NET_CURRENT * peak * widths
    if has_net_charge.mean() > 0.5:
        return Pulses(times=starts, charges=charges, widths=widths)
    return None


def _find_deflections(distances: Array, noise: float, peak: float) -> Array:
    """Return a row for each deflection of a current: its first sample, and the one after its last.

    `distances` holds each sample's distance from the baseline. A deflection lasts while that is
    above a low threshold, and counts only if it also passes a high one.
    """
    low_threshold = max(2 * noise, peak / 50)
    high_threshold = max(6 * noise, _MIN_PULSE_HEIGHT * peak)
    is_off_baseline = distances > low_threshold
    changes = np.flatnonzero(np.diff(is_off_baseline, prepend=False, append=False))
    sample_ranges = changes.reshape(-1, 2)
    heights = np.maximum.reduceat(distances, sample_ranges[:, 0])
    return sample_ranges[heights > high_threshold]
