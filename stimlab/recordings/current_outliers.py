"""Warn of a few outlying samples in a current, which would pass for its only pulses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.recordings import signal_processing
from stimlab.recordings.channel_sources import Samples
from stimlab.recordings.recorded_sweeps import Pulses
from stimlab.recordings.signal_processing import CurrentLevels

# More deflections of a similar height than this, in one recording, are taken to be meant.
_MAX_OUTLIERS = 5
# In a fluctuating current, a deflection of more samples than this is taken to be meant.
_MAX_OUTLIER_SAMPLES = 2


class PulsedCurrent(NamedTuple):
    """A continuous current in which pulses were found."""

    name: str
    """What messages call its sweep."""
    samples: Samples
    events: Array
    pulses: Pulses


def warn_of_outliers(currents: Sequence[PulsedCurrent]) -> list[str]:
    """Return a warning for each of a recording's currents whose pulses may be mere outliers."""
    trains = [current.pulses for current in currents]
    heights = [
        np.abs(train.charges) / np.where(train.widths, train.widths, np.inf) for train in trains
    ]
    warnings = []
    for current, own_heights in zip(currents, heights):
        if len(own_heights) > _MAX_OUTLIERS:
            continue
        similar_count = sum(np.count_nonzero(other >= own_heights.min() / 2) for other in heights)
        if similar_count > _MAX_OUTLIERS or not _hides_stimulus(current):
            continue
        values, times = current.samples
        worst = np.argmax(np.abs(values - current.pulses.holding))
        others = f", and {len(own_heights) - 1} more like it" if len(own_heights) > 1 else ""
        warnings.append(
            f"{current.name} has an outlier in its current, {values[worst]:g} at time "
            f"{times[worst]:.8g}{others}. It was taken for a pulse, and the rest of the current "
            "for noise. If it is an artefact, replace it with NaN."
        )
    return warnings


def _hides_stimulus(current: PulsedCurrent) -> bool:
    """Return whether, without its pulses, a current has more of them or may be a noisy stimulus."""
    values, times = current.samples
    pulses = current.pulses
    firsts = np.searchsorted(times, pulses.times)
    sample_counts = np.rint(pulses.widths / np.median(np.diff(times))).astype(int)
    rest = values.copy()
    for first, count in zip(firsts, sample_counts):
        rest[first : first + count] = pulses.holding
    levels = CurrentLevels.measure(rest)
    if levels.may_be_pulses:
        smaller = signal_processing.find_pulses(Samples(rest, times), current.events, levels)
        if smaller is not None and len(smaller.times) > 2 * len(pulses.times):
            return not signal_processing.are_crosstalk([smaller], current.events)
    # A fluctuating current may by chance be off its baseline on either side of an outlier.
    least_height = CurrentLevels.measure(values).least_pulse_height
    tall_count = np.count_nonzero(np.abs(values - pulses.holding) > least_height)
    return bool(levels.peak > 0 and tall_count <= _MAX_OUTLIER_SAMPLES * len(pulses.times))
