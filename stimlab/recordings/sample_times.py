"""Give a channel's samples their times, and split it wherever samples are missing."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NoReturn

from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings.channel_sources import Samples
from stimlab.tabular.time_units import seconds_in

# Times that repeat are put down to rounding only if no step reaches this many sample intervals.
_MAX_SAMPLES_PER_PRINTED_TIME = 20
# Sampling is regular if the 90th percentile of its steps is within this ratio of the 10th.
_REGULAR_RATIO = 1.1
# A step in time of more than this many times the longest ordinary one is a gap.
_GAP_RATIO = 2.5


def convert_times(times: Array, unit: str, new_unit: str) -> Array:
    """Return times in another unit, or as they are if either unit is unknown."""
    seconds = seconds_in(unit)
    new_seconds = seconds_in(new_unit)
    if not seconds or not new_seconds or seconds == new_seconds:
        return times
    return times * seconds / new_seconds


def with_times(channel: Samples, dt: float | None, stores_interval: bool = False) -> Samples:
    """Return a channel with a time for each sample: its own or, if it has none, from `dt`.

    Raise InvalidValueError if neither is given, or if the two disagree. `stores_interval` says
    that its own come from a sampling interval or rate in its file.
    """
    if not dt:
        if len(channel.values) and not len(channel.times):
            raise InvalidValueError(
                "the recording has no times. "
                "Name a column `time`, or give `dt`, the time between samples."
            )
        return channel
    steps = np.diff(channel.times)
    steps = steps[np.isfinite(steps)]
    only_number_samples = (steps == 1).all() and not stores_interval
    if not len(steps) or only_number_samples:
        return channel._replace(times=np.arange(len(channel.values)) * dt)
    if not math.isclose(dt, np.median(steps), rel_tol=0.01):
        fix = "Leave dt out, or correct the file." if stores_interval else "Leave dt out."
        raise InvalidValueError(
            f"the recording's times go up by {np.median(steps):g}, but dt is {dt:g}. {fix}"
        )
    return channel


def split_at_gaps(channel: Samples) -> list[Samples]:
    """Return the continuous parts of a channel, each with finite values and strictly rising times.

    A gap is a run of NaN, or a jump in the times. NaN at either end is padding, and is dropped.
    Raise InvalidValueError if the times are out of order.
    """
    values, times = channel
    is_present = np.isfinite(values) & np.isfinite(times)
    if np.count_nonzero(is_present) < 2:
        return []
    follows_nan = np.zeros(1, bool)
    if not is_present.all():
        values = values[is_present]
        times = times[is_present]
        # A slow channel in a table with a fast one fills only every nth row, and that is no gap.
        row_steps = np.diff(np.flatnonzero(is_present))
        follows_nan = row_steps > 1.5 * np.median(row_steps)
    steps = np.diff(times)
    if steps.min() < 0 or steps.max() == 0:
        _refuse_order(times, int(np.argmax(steps < 0)))
    cuts = np.flatnonzero(follows_nan | _find_jumps(steps)) + 1
    return [
        Samples(values[first:stop], _spread_repeated_times(times[first:stop]))
        for first, stop in pairwise([0, *cuts, len(times)])
        if stop - first > 1
    ]


def _find_jumps(steps: Array) -> Array:
    """Return a mask of the steps in time that are much longer than the ordinary ones."""
    if steps.max() <= _GAP_RATIO * steps.min():
        return np.zeros(len(steps), bool)
    low, high, highest = np.percentile(steps[steps > 0], [10, 90, 99], method="lower")
    # Ordinary steps vary widely if the times jitter, or come from an adaptive simulation.
    longest_ordinary = high if high <= _REGULAR_RATIO * low else highest
    return steps > _GAP_RATIO * longest_ordinary


def _spread_repeated_times(times: Array) -> Array:
    """Make even times even again if some repeat, because too few digits were printed.

    Raise InvalidValueError for repeats that rounding cannot explain.
    """
    steps = np.diff(times)
    if steps.min() > 0:
        return times
    even_times = np.linspace(times[0], times[-1], len(times))
    even_step = even_times[1] - even_times[0]
    are_nearly_even = np.abs(times - even_times).max() <= steps.max()
    steps_are_small = steps.max() < _MAX_SAMPLES_PER_PRINTED_TIME * even_step
    if not (are_nearly_even and steps_are_small):
        _refuse_order(times, int(np.argmax(steps <= 0)))
    return even_times


def _refuse_order(times: Array, index: int) -> NoReturn:
    """Raise InvalidValueError because the time after `times[index]` is no later."""
    raise InvalidValueError(
        f"the recording's times are out of order: {times[index + 1]:g} follows {times[index]:g}. "
        "Put each sweep in a file of its own, and list the files under `recordings`. "
        "If `stimlab trace` made it, run that with one model, as in --models network."
    )
