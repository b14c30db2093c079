"""Detect onsets, spikes and divergence while a run goes on, in memory that does not grow with it.

An onset is an upward crossing of `theta`, with its time interpolated linearly. The next one counts
only once X has been below `rearm`. A spike is a local maximum above `theta` that stands at least
`prominence` above the dips on both sides. A cycle runs from one onset to the next.
See docs/methods/measurements.md.
"""

import numpy as np

from stimlab.analysis import event_kernel
from stimlab.analysis.event_criteria import EventCriteria
from stimlab.lazy import Array

_STATISTICS = (
    "onsets",
    "first_onset",
    "last_onset",
    "interval_squares",
    "spikes",
    "spikes_by_first",
    "spikes_by_last",
    "bursts",
    "peak_to_peak_sum",
    "cycle_low",
    "cycle_high",
    "low",
    "high",
    "sum",
    "squares",
    "variances",
)
_EXTREMES = ("cycle_low", "cycle_high", "low", "high")  # These restart from X, not from 0.
# The kernel needs its own fields first. Some of them are statistics too, and are listed only once.
_FIELDS = dict.fromkeys([*event_kernel.LANE_FIELDS, "clock", "diverged", *_STATISTICS])

EVENT_RECORD = np.dtype([(name, np.float64) for name in _FIELDS])
"""All that the detector knows about one trace. Times are in steps since the detector was made.

The detector's state, which `reset_statistics` keeps:
    x                 the latest sample
    trigger           `theta` if the next crossing will count as an onset, and infinity if not
    direction         1 if X has risen by `prominence` since its last dip, and −1 if not
    extreme           the highest X of the current rise, or minus the lowest X of the current fall
    clock             the step of the latest sample
    diverged          the step at which the trace diverged, or 0 if it has not

Statistics since the start, or since `reset_statistics` was last called:
    onsets            the number of onsets
    first_onset       the time of the first onset, or 0 if there is none
    last_onset        the time of the latest onset, or 0 if there is none
    interval_squares  the sum of the squared intervals between successive onsets
    spikes            the number of spikes
    spikes_by_first   the number of spikes before the first onset
    spikes_by_last    the number of spikes before the latest onset
    bursts            the number of complete cycles with two spikes or more
    peak_to_peak_sum  the sum over complete cycles of max X − min X
    cycle_low         the lowest X since the latest onset, or overall if there is none
    cycle_high        the highest X since the latest onset, or overall if there is none
    low               the lowest X
    high              the highest X
    sum               the sum of X over the steps
    squares           the sum of X² over the steps
    variances         the sum over the steps of the variance of x across neurons, if it was fed in
"""

ONSET_RECORD = np.dtype([(name, np.float64) for name in ("time", "spikes", "peak_to_peak")])
"""What is logged for one onset.

    time              when it happened, in steps since the detector was made
    spikes            the number of spikes before it
    peak_to_peak      max X − min X over the cycle that it ends
"""


class EventDetector:
    """Keeps running measurements of several traces, which are fed to it a chunk at a time.

    Args:
        criteria: The levels that define events. A level may have a value for each trace.
        x0: The value of each trace at step 0. One that starts at or above `theta` is taken to be
            in mid-burst, and has no onset until it has been below `rearm`.
        logged_onsets: How many of each trace's first onsets to log individually.

    Attributes:
        records: An `EVENT_RECORD` for each trace, so that `records["onsets"]` is [trace].
        onset_log: [trace, onset] of `ONSET_RECORD`. An entry is NaN until its onset happens.
    """

    def __init__(self, criteria: EventCriteria, x0: Array, logged_onsets: int = 0) -> None:
        trace_count = len(x0)
        self.records = np.zeros(trace_count, EVENT_RECORD)
        self.records["x"] = x0
        self.records["trigger"] = np.where(x0 < criteria.theta, criteria.theta, np.inf)
        # A trace starts as if it were falling, so that its first sample is never a spike.
        self.records["direction"] = -1
        self.records["extreme"] = -x0
        self.onset_log = np.empty((trace_count, logged_onsets), ONSET_RECORD)

        levels = np.empty((trace_count, len(criteria)))
        for column, level in enumerate(criteria):
            levels[:, column] = level
        self._arrays = event_kernel.DetectorArrays(
            records=self.records,
            record_values=self.records.view(np.float64).reshape(trace_count, len(_FIELDS)),
            onset_log=self.onset_log,
            levels=levels,
            workspace=event_kernel.new_workspace(),
        )
        self.reset_statistics()

    def feed(self, indices: Array, samples: Array, variances: Array | None = None) -> None:
        """Process the next samples of the traces with these indices.

        `samples` is [listed trace, step]. `variances`, of the same shape, is the variance of x
        across neurons, which is only summed.
        """
        event_kernel.scan(self._arrays, indices, np.ascontiguousarray(samples.T))
        self._add_variances(indices, variances)

    def _add_variances(self, indices: Array, variances: Array | None) -> None:
        if variances is not None:
            totals = self.records["variances"][indices]
            event_kernel.accumulate_rows(totals, np.ascontiguousarray(variances.T))
            self.records["variances"][indices] = totals

    def reset_statistics(self) -> None:
        """Restart the statistics and onset log at the latest sample, which may be in mid-cycle."""
        for name in _STATISTICS:
            self.records[name] = self.records["x"] if name in _EXTREMES else 0
        self.onset_log[:] = np.nan

    def copy(self, sources: Array, targets: Array) -> None:
        """Overwrite the record and onset log of each target trace with those of its source."""
        self.records[targets] = self.records[sources]
        self.onset_log[targets] = self.onset_log[sources]
