"""Place listed events or pulses on the clock of a file whose sweeps do not all start at time 0.

A list may count from the start of a sweep, or by the file's clock, which runs on from sweep to
sweep. Where its times lie shows which.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings.sampled_sweeps import LoadedSweep

# A list fits in a sweep if at least this share of its times lie within it.
_MIN_SHARE_INSIDE = 0.9


class ListTiming(NamedTuple):
    """How a list of times is read."""

    counts_from_sweep_start: bool
    """Whether its times count from the start of each sweep, and not by the file's clock."""
    note: str = ""
    """That choice in words, if it makes any difference."""
    is_doubtful: bool = False
    """Whether the times would fit the other reading as well."""


def choose_timing(
    key: str, times: Array, sweeps: Sequence[LoadedSweep], file_has_one_sweep: bool
) -> ListTiming:
    """Decide how to read the times that `key` lists, which is "events" or "pulses".

    They count from each sweep's start if they fit within one sweep. But a file of only one sweep
    keeps its own clock unless they fit that less well. Raise InvalidValueError for events that
    could belong to any of several sweeps.
    """
    longest = max(sweep.span[1] - sweep.start for sweep in sweeps)
    share_from_start = _share_inside(times, [(-np.inf, longest)])
    fits_one_sweep = share_from_start >= _MIN_SHARE_INSIDE
    spans = sorted(sweep.span for sweep in sweeps)
    sweeps_overlap = any(later[0] < earlier[1] for earlier, later in pairwise(spans))
    if key == "events" and len(sweeps) > 1 and (fits_one_sweep or sweeps_overlap):
        raise InvalidValueError(
            f"the recording has {len(sweeps)} sweeps, and it is not clear which these events are "
            "in. Pick one with `sweeps`, or leave `events` out to detect them in its signal."
        )
    if len(sweeps) == 1 and sweeps[0].start == 0:
        return ListTiming(counts_from_sweep_start=False)

    share_on_clock = _share_inside(times, spans)
    keeps_clock = file_has_one_sweep and share_on_clock >= share_from_start
    if fits_one_sweep and not keeps_clock:
        note = f"Counted the times of the {key} from the start of each sweep."
        return ListTiming(counts_from_sweep_start=True, note=note)
    if sweeps_overlap:
        raise InvalidValueError(
            f"the {key} run to {times[-1]:g}, but the longest sweep lasts {longest:g}. "
            "Count their times from the start of a sweep, in the recording's unit."
        )
    note = (
        f"Read the times of the {key} on the file's clock, where the recording starts at "
        f"{spans[0][0]:g}. If you measured them from that start, add {spans[0][0]:g} to each."
    )
    return ListTiming(counts_from_sweep_start=False, note=note, is_doubtful=fits_one_sweep)


def _share_inside(times: Array, spans: Sequence[tuple[float, float]]) -> float:
    """Return the share of the times that lie within any of these spans."""
    is_inside = np.zeros(len(times), bool)
    for start, end in spans:
        is_inside |= (times >= start) & (times <= end)
    return float(is_inside.mean())
