"""Detect the events of neurons that are reset, from their spike condition instead of from levels.

Each neuron has a *signal* that is 0 or more at a spike (see `neurons.spike_signal`). A trace
follows one neuron or several. With N of them, its k-th spike comes when they have fired
(k − ½) N spikes in all, so that a volley counts once, when half of them have fired.
"""

import math
from typing import NamedTuple

import numpy as np

from stimlab.analysis import event_kernel
from stimlab.analysis.event_criteria import EventCriteria
from stimlab.analysis.event_detector import EventDetector
from stimlab.codegen.jit import inlined, kernel
from stimlab.lazy import Array

_EARLIEST = 1e-6  # The least fraction of a step, so that an onset never falls in the step before.


class FiringState(NamedTuple):
    """What a `ResetDetector` keeps beyond its event records."""

    signals: Array
    """[trace, neuron]: the latest signal."""
    uncounted: Array
    """[trace]: the neurons' spikes so far, less one each for every spike of the trace."""
    counts_each_step: bool
    """Whether every step with a signal of 0 or more is a spike, or only the first of a series."""
    rearm: float
    """After an onset, a spike is another onset only once X has been below this."""
    limit: float
    """A trace has diverged once |X| exceeds this."""


class ResetDetector(EventDetector):
    """An event detector that is told when its neurons spike. The other statistics are those of X.

    Args:
        criteria: Gives `rearm` and `limit`. With `rearm` at infinity, every spike is an onset.
        x0: The value of each trace at step 0.
        signals: Their neurons' signals at step 0, as [trace, neuron]. A neuron that starts at a
            spike has it counted in the first step.
        counts_each_step: As in `FiringState`.
        logged_onsets: How many of each trace's first onsets to log individually.
    """

    def __init__(
        self,
        criteria: EventCriteria,
        x0: Array,
        signals: Array,
        counts_each_step: bool,
        logged_onsets: int = 0,
    ) -> None:
        super().__init__(criteria, x0, logged_onsets)
        self.records["trigger"] = 0  # Any finite value means that the next spike is an onset.
        self._firing = FiringState(
            signals=np.array(signals, float, order="C"),
            uncounted=(signals >= 0).sum(axis=1, dtype=np.int64),
            counts_each_step=counts_each_step,
            rearm=float(criteria.rearm),
            limit=float(criteria.limit),
        )

    def feed_with_signals(
        self, indices: Array, samples: Array, signals: Array, variances: Array | None = None
    ) -> None:
        """Process samples as `feed` does, with `signals` as [listed trace, neuron, step]."""
        samples, signals = np.ascontiguousarray(samples), np.ascontiguousarray(signals)
        _scan(self._arrays, self._firing, indices, samples, signals)
        self._add_variances(indices, variances)

    def copy(self, sources: Array, targets: Array) -> None:
        super().copy(sources, targets)
        self._firing.signals[targets] = self._firing.signals[sources]
        self._firing.uncounted[targets] = self._firing.uncounted[sources]


@inlined
def _count_firing(firing: FiringState, trace: int, signals: Array, step: int) -> float:
    """Count the neurons of a trace that spike in a step. Return how far into it the last does."""
    latest = _EARLIEST
    for neuron in range(len(signals)):
        before = firing.signals[trace, neuron]
        after = signals[neuron, step]
        firing.signals[trace, neuron] = after
        if after >= 0 and (before < 0 or firing.counts_each_step):
            firing.uncounted[trace] += 1
            can_interpolate = -math.inf < before < 0
            latest = max(latest, before / (before - after) if can_interpolate else 1.0)
    return latest


@kernel
def _scan(
    arrays: event_kernel.DetectorArrays,
    firing: FiringState,
    indices: Array,
    samples: Array,
    signals: Array,
) -> None:
    """Update the records of the traces with these indices from `samples`, [listed trace, step]."""
    neuron_count = signals.shape[1]
    step_count = samples.shape[1]
    for listed, trace in enumerate(indices):
        record = arrays.records[trace]
        own_signals = signals[listed]
        for step in range(0 if record.diverged else step_count):
            x = samples[listed, step]
            if not abs(x) <= firing.limit:  # True for NaN too.
                record.diverged = record.clock + step + 1
                break
            time = record.clock + step + _count_firing(firing, trace, own_signals, step)
            if 2 * firing.uncounted[trace] >= neuron_count:
                firing.uncounted[trace] -= neuron_count
                if record.trigger < math.inf:
                    event_kernel.record_onset(
                        arrays, trace, time, record.spikes, record.cycle_low, record.cycle_high
                    )
                    record.trigger = math.inf
                    record.cycle_low = x
                    record.cycle_high = x
                record.spikes += 1
            if x < firing.rearm:
                record.trigger = 0.0
            record.x = x
            record.cycle_low = min(record.cycle_low, x)
            record.cycle_high = max(record.cycle_high, x)
            record.sum += x
            record.squares += x * x
        record.low = min(record.low, record.cycle_low)
        record.high = max(record.high, record.cycle_high)
        record.clock += step_count
