"""Find pulses that ride on a holding current which changes from one level to another.

A cell fires at a different rate at each level, so each level becomes a sweep of its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.recordings import signal_processing
from stimlab.recordings.channel_sources import Samples
from stimlab.recordings.recorded_sweeps import MIN_EVENTS, Pulses
from stimlab.recordings.signal_processing import CurrentLevels

# The holding current is the median over blocks of this many periods. A pulse lasts under a fifth of
# a period, so it cannot move that median.
_BLOCK_PERIODS = 0.5


class HeldStretch(NamedTuple):
    """A stretch of a recording in which the holding current is steady."""

    current: Samples
    events: Array
    pulses: Pulses | None = None
    """The pulses in it; None if it has none."""


def find_pulses_on_levels(parts: Sequence[tuple[Samples, Array]], unit: str) -> list[HeldStretch]:
    """Return the stretches in which the cell fires at a steady holding current, with their pulses.

    `parts` holds the current and the event times of each continuous part of a sweep. Return [] if
    the current in those stretches is anything but pulses, or has none.
    """
    stretches = [stretch for part in parts for stretch in _steady_stretches(*part)]
    all_levels = [CurrentLevels.measure(stretch.current.values) for stretch in stretches]
    tallest = max((levels.peak for levels in all_levels), default=0)
    results = []
    for stretch, levels in zip(stretches, all_levels):
        beside_tallest = levels._replace(peak=tallest)
        if not beside_tallest.may_be_pulses:
            return []
        if levels.peak > beside_tallest.least_pulse_height:
            pulses = signal_processing.find_pulses(stretch.current, stretch.events, levels)
            if pulses is None:
                return []
            stretch = stretch._replace(pulses=pulses._replace(unit=unit))
        results.append(stretch)
    # Where the current seldom rests, a few quiet stretches must not stand for the whole of it.
    covered_events = sum(len(stretch.events) for stretch in results)
    all_events = np.concatenate([events for _, events in parts])
    if covered_events <= len(all_events) / 2:
        return []
    # A short stretch may have one pulse, and that may hold an event by chance, so judge them all.
    trains = [stretch.pulses for stretch in results if stretch.pulses is not None]
    return [] if signal_processing.are_crosstalk(trains, all_events) else results


def _steady_stretches(current: Samples, events: Array) -> Iterator[HeldStretch]:
    """Yield the stretches between the changes of the holding current that have enough events.

    A change lies somewhere in the two blocks whose medians differ, so both are left out.
    """
    if len(events) < MIN_EVENTS:
        return
    values, times = current
    sample_interval = (times[-1] - times[0]) / (len(times) - 1)
    block_size = round(_BLOCK_PERIODS * np.median(np.diff(events)) / sample_interval)
    block_size = min(max(block_size, 1), len(values))
    block_count = len(values) // block_size
    blocks = values[: block_count * block_size].reshape(block_count, block_size)
    medians = np.median(blocks, axis=1)
    fluctuation = CurrentLevels.measure((blocks - medians[:, None]).ravel())
    changes = np.flatnonzero(np.abs(np.diff(medians)) > fluctuation.baseline_tolerance)

    for change_before, change_after in pairwise([None, *changes, None]):
        first = 0 if change_before is None else (change_before + 2) * block_size
        stop = len(values) if change_after is None else change_after * block_size
        if stop - first < 2:
            continue
        stretch = _without_cut_pulses(Samples(values[first:stop], times[first:stop]))
        first_event, stop_event = np.searchsorted(events, stretch.times[[0, -1]])
        if stop_event - first_event >= MIN_EVENTS:
            yield HeldStretch(stretch, events[first_event:stop_event])


def _without_cut_pulses(current: Samples) -> Samples:
    """Trim a current to begin and end at rest, since a pulse at either end has lost some charge."""
    levels = CurrentLevels.measure(current.values)
    is_at_rest = np.abs(current.values - levels.baseline) <= levels.baseline_tolerance
    first = int(np.argmax(is_at_rest))
    stop = len(is_at_rest) - int(np.argmax(is_at_rest[::-1]))
    return Samples(current.values[first:stop], current.times[first:stop])
