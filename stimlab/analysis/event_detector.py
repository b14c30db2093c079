"""Find onsets, spikes and divergence as a run goes, in memory that does not grow with it.

An onset is an upward crossing of `theta`, interpolated linearly; the next counts only once X
has been below `rearm`. A spike is a local maximum above `theta` that stands at least
`prominence` above the dips on both sides. A cycle runs from one onset to the next.
"""

import numpy as np

from stimlab.analysis import event_kernel
from stimlab.analysis.event_criteria import EventCriteria
from stimlab.lazy import Array

_TALLIES = [
    "onsets",
    "first_onset",  # the times of the first onset and of the latest
    "last_onset",
    "interval_squares",
    "spikes",
    "spikes_by_first",  # spikes counted by the first onset and by the latest
    "spikes_by_last",
    "bursts",  # whole cycles with two spikes or more
    "peak_to_peak_sum",  # the sum over whole cycles of max − min
    "cycle_low",
    "cycle_high",
    "low",
    "high",
    "sum",
    "squares",
    "variances",  # the sum of the variance across neurons, where that is fed in
]
_FIELDS = dict.fromkeys([*event_kernel.HELD, "clock", "diverged", *_TALLIES])
"""`clock` is the step of the latest sample, and `diverged` that at which it diverged, or 0."""
RECORD = np.dtype([(name, np.float64) for name in _FIELDS])
MARK = np.dtype([(name, np.float64) for name in ("time", "spikes", "peak_to_peak")])
"""Of an onset: its time, the spikes before it, and max − min over the cycle that it ends."""


class EventDetector:
    """Running measurements of several traces.

    `records[name]` holds a number for each trace. `marks[trace, k]` is the `MARK` of onset
    k, for the first `keep` onsets; NaN until it comes. A level may have a value for each trace.
    """

    def __init__(self, criteria: EventCriteria, x0: Array, keep: int = 0) -> None:
        self.records = np.zeros(len(x0), RECORD)
        self.onset_log = np.empty((len(x0), keep), MARK)
        self.records["x"], self.records["extreme"], self.records["direction"] = x0, -x0, -1
        self.records["trigger"] = np.where(x0 < criteria.theta, criteria.theta, np.inf)
        numbers = self.records.view(np.float64).reshape(len(x0), len(_FIELDS))
        levels = np.empty((len(x0), len(criteria)))
        for field, level in enumerate(criteria):
            levels[:, field] = level
        lanes = event_kernel.new_lanes()
        self._memory = event_kernel.Memory(self.records, numbers, self.onset_log, levels, lanes)
        self.reset_statistics()

    def feed(self, members: Array, traces: Array, variances: Array | None = None) -> None:
        """Take in the next samples of the listed traces, a row for each."""
        event_kernel.scan(self._memory, members, np.ascontiguousarray(traces.T))
        if variances is not None:
            totals = self.records["variances"][members]
            event_kernel.add_up(totals, np.ascontiguousarray(variances.T))
            self.records["variances"][members] = totals

    def reset_statistics(self) -> None:
        """Start the tallies afresh from the latest sample, which may be in mid-cycle."""
        for name in _TALLIES:
            self.records[name] = self.records["x"] if name.endswith(("low", "high")) else 0
        self.onset_log[:] = np.nan

    def copy(self, sources: Array, targets: Array) -> None:
        self.records[targets] = self.records[sources]
        self.onset_log[targets] = self.onset_log[sources]
