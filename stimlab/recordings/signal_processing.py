"""Find the events in a continuous signal, and the stimulus in a continuous current."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from stimlab.analysis.event_criteria import EventCriteria
from stimlab.lazy import Array, np
from stimlab.recordings.channel_sources import Samples
from stimlab.recordings.recorded_sweeps import Pulses, SampledCurrent

# A median is taken from about this many samples, so that it is quick in a long recording.
_SAMPLES_FOR_MEDIAN = 100_000
# The standard deviation of Gaussian noise is about this many times its median absolute deviation.
_SD_PER_MEDIAN_DEVIATION = 1.5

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


class CurrentLevels(NamedTuple):
    """The level at which a current rests, and how far it strays from there."""

    baseline: float
    """Its median."""
    noise: float
    """Its standard deviation at the baseline."""
    peak: float
    """Its largest distance from the baseline."""

    @classmethod
    def measure(cls, current: Array) -> CurrentLevels:
        """Return the levels of these samples."""
        subsample = _subsample(current)
        baseline = np.median(subsample)
        return cls(
            baseline=baseline,
            noise=_SD_PER_MEDIAN_DEVIATION * np.median(np.abs(subsample - baseline)),
            peak=max(current.max() - baseline, baseline - current.min()),
        )

    @property
    def may_be_pulses(self) -> bool:
        """Return whether the peak stands far enough above the noise to be a pulse."""
        return self.noise < self.peak / _MIN_PULSE_TO_NOISE

    @property
    def baseline_tolerance(self) -> float:
        """Return the distance from the baseline within which the current is still at rest."""
        return max(2 * self.noise, self.peak / 50)

    @property
    def least_pulse_height(self) -> float:
        """Return the distance from the baseline that a deflection must pass to be a pulse."""
        return max(6 * self.noise, _MIN_PULSE_HEIGHT * self.peak)


def _subsample(samples: Array) -> Array:
    """Return evenly spread samples, few enough to take their median quickly."""
    return samples[:: max(len(samples) // _SAMPLES_FOR_MEDIAN, 1)]


def default_theta(parts: Sequence[Samples]) -> float:
    """Return a threshold halfway from a signal's median to its maximum, to three digits.

    `parts` holds the signal's continuous parts.
    """
    signal = parts[0].values if len(parts) == 1 else np.concatenate([p.values for p in parts])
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
    samples: Samples, event_times: Array, unit: str
) -> Pulses | SampledCurrent | None:
    """Return the stimulus in a sampled current, or None if it never varies while the cell fires.

    A current that stays at one level except for brief deflections gives pulses. Any other is kept
    as a continuous current. `unit` is the current's unit, or "" if that is unknown.
    """
    current, times = samples
    if current.min() == current.max():
        return None
    levels = CurrentLevels.measure(current)
    if levels.may_be_pulses and len(event_times) > 1:
        pulses = find_pulses(samples, event_times, levels)
        if pulses is not None and not are_crosstalk([pulses], event_times):
            return pulses._replace(unit=unit)
    if len(event_times) > 1:
        while_firing = samples.between(event_times[0], event_times[-1]).values
        if len(while_firing) > 1 and while_firing.min() == while_firing.max():
            return None
    # Gaussian noise has no peaks of 7 standard deviations. Beyond 40, the noise hardly matters.
    looks_like_noisy_pulses = 7 * levels.noise < levels.peak < 40 * levels.noise
    warning = _PULSES_IN_NOISE if looks_like_noisy_pulses else ""
    return SampledCurrent.from_samples(times, current, len(event_times))._replace(
        unit=unit, doubt=warning
    )


def are_crosstalk(trains: Sequence[Pulses], event_times: Array) -> bool:
    """Return whether most of these pulses hold an event, and so are the cell's own spikes."""
    starts = np.concatenate([pulses.times for pulses in trains])
    ends = starts + np.concatenate([pulses.widths for pulses in trains])
    holds_event = np.searchsorted(event_times, starts) < np.searchsorted(event_times, ends)
    return bool(np.mean(holds_event) > 0.5)


def find_pulses(samples: Samples, event_times: Array, levels: CurrentLevels) -> Pulses | None:
    """Return a current's deflections from its baseline as pulses, or None if they are not pulses.

    They are not if any lasts too long, or if most carry no net charge.
    """
    current, times = samples
    sample_ranges = _find_deflections(np.abs(current - levels.baseline), levels)
    starts, ends = times[sample_ranges.clip(max=len(times) - 1)].T
    widths = ends - starts
    are_brief = widths.max() < _MAX_PULSE_WIDTH * np.median(np.diff(event_times))
    if not are_brief:
        return None
    # Every second sum is over a gap between pulses. The added 0 lets a pulse end the recording.
    sums = np.add.reduceat(np.append(current, 0), sample_ranges.ravel())[::2]
    sample_counts = np.diff(sample_ranges)[:, 0]
    charges = (sums / sample_counts - levels.baseline) * widths
    # Halves that cancel, as in a biphasic pulse, leave no charge to divide the response by.
    has_net_charge = np.abs(charges) > _MIN_NET_CURRENT * levels.peak * widths
    if has_net_charge.mean() > 0.5:
        return Pulses(times=starts, charges=charges, widths=widths, holding=levels.baseline)
    return None


def _find_deflections(distances: Array, levels: CurrentLevels) -> Array:
    """Return a row for each deflection of a current: its first sample, and the one after its last.

    `distances` holds each sample's distance from the baseline. A deflection lasts while that is
    above a low threshold, and counts only if it also passes a high one.
    """
    is_off_baseline = distances > levels.baseline_tolerance
    changes = np.flatnonzero(np.diff(is_off_baseline, prepend=False, append=False))
    sample_ranges = changes.reshape(-1, 2)
    heights = np.maximum.reduceat(distances, sample_ranges[:, 0])
    return sample_ranges[heights > levels.least_pulse_height]
