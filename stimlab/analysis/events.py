"""Find onsets, spikes and divergence as a run goes, in memory that does not grow with it.

An onset is an upward crossing of `theta`, interpolated linearly; the next counts only once X
has been below `rearm`. A spike is a local maximum above `theta` that stands at least
`prominence` above the dips on both sides. A cycle runs from one onset to the next.
"""

import numpy as np

from stimlab.analysis import Criteria
from stimlab.kernels.jit import kernel
from stimlab.lazy import Array

_MEMORY = [
    "clock",  # the step of the latest sample
    "x",  # the latest sample
    "armed",
    "rising",  # whether X has risen by `prominence` since its last dip
    "extreme",  # the peak being approached if rising, else the dip
    "diverged",  # the step at which it diverged, or 0
]
_TALLIES = [
    "onsets",
    "first",  # the times of the first onset and of the latest
    "last",
    "interval_squares",
    "spikes",
    "spikes_by_first",  # spikes counted by the first onset and by the latest
    "spikes_by_last",
    "bursts",  # whole cycles with two spikes or more
    "swings",  # the sum over whole cycles of max − min
    "cycle_low",
    "cycle_high",
    "low",
    "high",
    "sum",
    "squares",
    "variances",  # the sum of the variance across neurons, where that is fed in
]
RECORD = np.dtype([(name, np.float64) for name in _MEMORY + _TALLIES])
MARK = np.dtype([(name, np.float64) for name in ("time", "spikes", "swing")])
"""Of an onset: its time, the spikes before it, and max − min over the cycle that it ends."""
_NO_VARIANCES = np.empty((0, 0))


@kernel
def _scan(
    criteria: Criteria,
    records: Array,
    marks: Array,
    members: Array,
    traces: Array,
    variances: Array,
) -> None:
    theta, rearm, prominence, limit = criteria
    for j in range(len(members)):
        r = records[members[j]]
        if r.diverged:
            r.clock += traces.shape[1]
            continue
        # What changes on every step is kept in local variables, which stay in registers.
        before, extreme, armed, rising = r.x, r.extreme, r.armed > 0, r.rising > 0
        low, high, total, squares = r.cycle_low, r.cycle_high, r.sum, r.squares
        spread = r.variances
        for k in range(traces.shape[1]):
            x = traces[j, k]
            if not abs(x) <= limit:
                r.diverged = r.clock + k + 1
                break
            if not armed:
                armed = x < rearm
            elif x >= theta:
                armed = False
                time = r.clock + k + (theta - before) / (x - before)
                if r.onsets:
                    r.interval_squares += (time - r.last) ** 2
                    r.swings += high - low
                    r.bursts += r.spikes - r.spikes_by_last >= 2
                else:
                    r.first, r.spikes_by_first = time, r.spikes
                if r.onsets < marks.shape[1]:
                    mark = marks[members[j], int(r.onsets)]
                    mark.time, mark.spikes, mark.swing = time, r.spikes, high - low
                r.onsets, r.last, r.spikes_by_last = r.onsets + 1, time, r.spikes
                r.low, r.high = min(r.low, low), max(r.high, high)
                low = high = x
            if rising:
                extreme = max(extreme, x)
                if extreme - x >= prominence:
                    r.spikes += extreme > theta
                    rising, extreme = False, x
            else:
                extreme = min(extreme, x)
                if x - extreme >= prominence:
                    rising, extreme = True, x
            low, high = min(low, x), max(high, x)
            before, total, squares = x, total + x, squares + x * x
            spread += variances[j, k] if len(variances) else 0.0
        r.clock, r.variances = r.clock + traces.shape[1], spread
        r.x, r.extreme, r.armed, r.rising = before, extreme, armed, rising
        r.cycle_low, r.cycle_high, r.sum, r.squares = low, high, total, squares
        r.low, r.high = min(r.low, low), max(r.high, high)


class Detector:
    """Running measurements of several traces.

    `records[name]` holds a number for each trace. `marks[trace, k]` is the `MARK` of onset
    k, for the first `keep` onsets; NaN until it comes.
    """

    def __init__(self, criteria: Criteria, x0: Array, keep: int = 0) -> None:
        self.criteria = criteria
        self.records = np.zeros(len(x0), RECORD)
        self.marks = np.empty((len(x0), keep), MARK)
        self.records["x"] = self.records["extreme"] = x0
        self.records["armed"] = x0 < criteria.theta
        self.forget()

    def feed(self, members: Array, traces: Array, variances: Array = _NO_VARIANCES) -> None:
        """Take in the next samples of the listed traces, a row for each."""
        _scan(self.criteria, self.records, self.marks, members, traces, variances)

    def forget(self) -> None:
        """Start the tallies afresh from the latest sample, which may be in mid-cycle."""
        for name in _TALLIES:
            self.records[name] = self.records["x"] if name.endswith(("low", "high")) else 0
        self.marks[:] = np.nan

    def copy(self, sources: Array, targets: Array) -> None:
        self.records[targets] = self.records[sources]
        self.marks[targets] = self.marks[sources]
