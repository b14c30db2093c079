"""What a recording is reduced to: its sweeps, their stimuli, and the intervals between events.

A sweep here is one continuous stretch of recording, as in electrophysiology, and has nothing to do
with a swept setting. All times are in the recording's own unit, and charge is current × time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from stimlab.lazy import Array, np

# An interval longer than this many times its sweep's median is a pause, not an ordinary cycle.
_MAX_RELATIVE_LENGTH = 2.5
# An interval shorter than this many times its sweep's median is a doublet.
_MIN_RELATIVE_LENGTH = 0.3
# In a regular rhythm, an interval longer than this many medians has lost an event. And two in a row
# that add up to fewer than this many medians are one cycle, split by a false event.
_MISSED_EVENT_LENGTH = 1.7
_SPLIT_CYCLE_LENGTH = 1.3
# A rhythm is that regular if half of its intervals are within this share of the median (CV 0.15).
_REGULAR_DEVIATION = 0.1
# A sampled current is thinned to about this many samples an interval, as finer ones add nothing.
_SAMPLES_PER_INTERVAL = 400
# A third of a sweep needs this many intervals for its mean to show a drift.
_MIN_INTERVALS_FOR_DRIFT = 5
# A change in period is a drift, and not chance, if it exceeds this many standard errors.
_DRIFT_STANDARD_ERRORS = 4

MIN_EVENTS = 3
"""The fewest events with which a sweep can be used."""

CONSTANT_STIMULUS = "has a stimulus that never varies while the cell fires."
"""A reason that a sweep is unusable, worded to follow the sweep's name."""

NO_STIMULUS = "has no stimulus. Give `pulses`, a `sine`, or a `recording` with its `current`."
"""Another such reason."""


class Pulses(NamedTuple):
    """A stimulus of brief current pulses. Each array has an element for each pulse."""

    times: Array
    """When each pulse starts, in rising order."""
    charges: Array
    """Amplitude × width, or the amplitude alone for an impulse."""
    widths: Array
    """How long each pulse lasts; 0 for an impulse."""
    has_amplitudes: bool = True
    """False if no amplitudes were given, so that all were taken to be 1."""
    unit: str = ""
    """The unit of the amplitudes, if the recording states it."""
    lead_time: float = 0
    """How long before its entry in `times` each pulse's charge begins to count."""
    holding: float = 0
    """The steady current on which the pulses ride, if they were found in a sampled current."""

    def cumulative_charge(self, times: Array) -> Array:
        """Return the charge that has been delivered by each of these times.

        A pulse that overlaps the next is treated as if it delivered all of its charge before that.
        """
        next_starts = np.append(self.times[1:], np.inf)
        ends = np.minimum(self.times + self.widths, next_starts)
        charge_after = np.cumsum(self.charges)
        charge_before = charge_after - self.charges
        knot_times = np.column_stack([self.times, ends]).ravel()
        knot_charges = np.column_stack([charge_before, charge_after]).ravel()
        return np.interp(times + self.lead_time, knot_times, knot_charges)

    def between(self, start: float, end: float) -> Pulses:
        """Return the pulses that start from `start` to `end`."""
        kept = (self.times >= start) & (self.times <= end)
        return self._replace(
            times=self.times[kept], charges=self.charges[kept], widths=self.widths[kept]
        )


class Sine(NamedTuple):
    """A sinusoidal stimulus, I(t) = amplitude × sin 2π(frequency × t + phase)."""

    amplitude: float
    frequency: float
    """In cycles for a unit of the recording's time."""
    phase: float = 0
    """At t = 0, in cycles."""
    time_origin: float = 0
    """The time on the recording's clock at which t is 0."""

    def cumulative_charge(self, times: Array) -> Array:
        """Return the charge that has been delivered by each of these times, up to a constant."""
        angles = 2 * np.pi * (self.frequency * (times - self.time_origin) + self.phase)
        return -self.amplitude * np.cos(angles) / (2 * np.pi * self.frequency)


class SampledCurrent(NamedTuple):
    """A continuous stimulus current, held as its integral over time, with its mean removed."""

    times: Array
    """The times of the samples that were kept, in rising order."""
    integral: Array
    """The charge delivered by each of those times."""
    unit: str = ""
    """The unit of the current, if the recording states it."""
    doubt: str = ""
    """A warning about this current, worded to follow "the recording"; empty if there is none."""

    @classmethod
    def from_samples(cls, times: Array, current: Array, event_count: int) -> SampledCurrent:
        """Integrate a sampled current, less its mean, by the trapezoidal rule.

        That rule centres each sample's charge on its time. `event_count` is the number of events
        in the sweep, which decides how many samples are worth keeping.
        """
        # The arrays may be very long, so work in place, and halve only the samples that are kept.
        twice_integral = np.zeros(len(times))
        np.add(current[:-1], current[1:], out=twice_integral[1:])
        twice_integral[1:] -= 2 * current.mean()
        twice_integral[1:] *= np.diff(times)
        np.cumsum(twice_integral, out=twice_integral)
        stride = max(len(times) // (_SAMPLES_PER_INTERVAL * max(event_count, 1)), 1)
        return cls(times=times[::stride].copy(), integral=twice_integral[::stride] / 2)

    def cumulative_charge(self, times: Array) -> Array:
        """Return the charge that has been delivered by each of these times."""
        return np.interp(times, self.times, self.integral)


class RecordedSweep(NamedTuple):
    """One continuous stretch of a recording: the cell's events, and the stimulus that it got."""

    name: str
    """What messages call it, such as the name of its file."""
    events: Array
    """The times of its events, in rising order."""
    stimulus: Pulses | Sine | SampledCurrent | None
    file_summary: str = ""
    """The samples and channels that its file holds, in words; empty if it came from lists."""
    reading_problem: str = ""
    """Why reading it gave no stimulus or too few events, and how to fix that; otherwise empty."""
    continues_previous: bool = False
    """Whether only a gap in the samples parts it from the last usable sweep before it."""

    @property
    def why_unusable(self) -> str:
        """Return why this sweep cannot be used and how to fix that, or "" if it can be used.

        The text is worded to follow the sweep's name.
        """
        if self.reading_problem:
            return self.reading_problem
        has_empty_pulses = isinstance(self.stimulus, Pulses) and not np.any(self.stimulus.charges)
        has_flat_sine = isinstance(self.stimulus, Sine) and self.stimulus.amplitude == 0
        if has_empty_pulses or has_flat_sine:
            return f"{CONSTANT_STIMULUS} Give one whose amplitude is not 0."
        if len(self.events) < MIN_EVENTS:
            return f"has too few events ({len(self.events)}). Record more: a curve needs dozens."
        return ""

    @property
    def description(self) -> str:
        """Return a line for `--dry-run` that lists this sweep's events, stimulus and channels."""
        parts = [f"{len(self.events):,} events", _describe_stimulus(self.stimulus)]
        if self.file_summary:
            parts.append(self.file_summary)
        return "; ".join(parts)


def _describe_stimulus(stimulus: Pulses | Sine | SampledCurrent | None) -> str:
    if isinstance(stimulus, Pulses):
        charge = np.median(stimulus.charges)
        width = np.median(stimulus.widths)
        return f"{len(stimulus.times):,} pulses (median charge {charge:.3g}, width {width:.3g})"
    if isinstance(stimulus, Sine):
        return "a sine"
    if isinstance(stimulus, SampledCurrent):
        return "a continuous current"
    return "no stimulus"


def _ordinary_intervals(sweeps: Sequence[RecordedSweep]) -> list[Array]:
    """Return, for each sweep, a mask of the intervals that each seem to be one whole cycle.

    A missed event doubles an interval, and a false event splits one in two. A stimulus can also
    lengthen or shorten a cycle, but then by every smaller amount too. So such intervals are left
    out only in a regular rhythm, and only if they lie twice as far from the median as any other.
    """
    lengths = [np.diff(sweep.events) for sweep in sweeps]
    relative = [each / np.median(each) for each in lengths]
    in_bounds = [
        (each >= _MIN_RELATIVE_LENGTH) & (each <= _MAX_RELATIVE_LENGTH) for each in relative
    ]

    every_length = np.concatenate(relative)
    if np.median(np.abs(every_length - 1)) > _REGULAR_DEVIATION:
        return in_bounds

    longest_other = every_length[every_length <= _MISSED_EVENT_LENGTH].max()
    longest = max(1 + 2 * (longest_other - 1), _MISSED_EVENT_LENGTH)

    shortest_other_pair = 2.0
    for each in relative:
        others = np.where(_in_short_pair(each, _SPLIT_CYCLE_LENGTH), np.inf, each)
        shortest_other_pair = _pair_lengths(others).min(initial=shortest_other_pair)
    shortest_pair = min(2 - 2 * (2 - shortest_other_pair), _SPLIT_CYCLE_LENGTH)

    return [
        is_in_bounds & (each <= longest) & ~_in_short_pair(each, shortest_pair)
        for each, is_in_bounds in zip(relative, in_bounds)
    ]


def _pair_lengths(relative: Array) -> Array:
    """Return the sum of each two intervals in a row; or infinity if one of them is a doublet."""
    has_doublet = np.minimum(relative[:-1], relative[1:]) < _MIN_RELATIVE_LENGTH
    return np.where(has_doublet, np.inf, relative[:-1] + relative[1:])


def _in_short_pair(relative: Array, limit: float) -> Array:
    """Return whether each interval, with the one before or after it, is shorter than `limit`."""
    is_short = _pair_lengths(relative) < limit
    return np.append(is_short, False) | np.append(False, is_short)


class Intervals(NamedTuple):
    """The intervals between successive events, for all sweeps of a cell, in order.

    Each array has an element for each interval.
    """

    sweep: Array
    """The index of the sweep that the interval is in."""
    start: Array
    """The time of the event that begins it."""
    length: Array
    """The time from that event to the next."""
    outlier_count: int
    """How many other intervals were left out, as not being one whole cycle."""

    @classmethod
    def from_sweeps(cls, sweeps: Sequence[RecordedSweep]) -> Intervals:
        """Collect the intervals of these sweeps, except any far from their sweep's median."""
        sweep_indices = []
        kept_starts = []
        kept_lengths = []
        outlier_count = 0
        for index, (sweep, is_ordinary) in enumerate(zip(sweeps, _ordinary_intervals(sweeps))):
            lengths = np.diff(sweep.events)
            outlier_count += int(np.count_nonzero(~is_ordinary))
            sweep_indices.append(np.full(np.count_nonzero(is_ordinary), index))
            kept_starts.append(sweep.events[:-1][is_ordinary])
            kept_lengths.append(lengths[is_ordinary])
        return cls(
            np.concatenate(sweep_indices),
            np.concatenate(kept_starts),
            np.concatenate(kept_lengths),
            outlier_count,
        )

    def sweep_means(self, values: Array, used: Array | None = None) -> Array:
        """Return, for each interval, the mean of `values` over the intervals of its sweep.

        If the mask `used` is given, only those intervals count, and a sweep with none gets NaN.
        """
        weights = np.ones(len(values)) if used is None else used.astype(float)
        means = np.bincount(self.sweep, values * weights) / np.bincount(self.sweep, weights)
        return means[self.sweep]

    @property
    def cv(self) -> float:
        """Return the coefficient of variation, with each length divided by its sweep's mean."""
        return float(np.std(self.length / self.sweep_means(self.length)))

    def drift(self) -> float:
        """Return the largest relative change in period from a sweep's first third to its last.

        A change that chance could explain does not count, so a steady cell gives 0.
        """
        largest = 0.0
        for index in np.unique(self.sweep):
            first, _, last = np.array_split(self.length[self.sweep == index], 3)
            if len(last) < _MIN_INTERVALS_FOR_DRIFT:
                continue
            standard_error = np.sqrt(first.var() / len(first) + last.var() / len(last))
            change = abs(last.mean() - first.mean())
            if change > _DRIFT_STANDARD_ERRORS * standard_error:
                largest = max(largest, change / first.mean())
        return largest
