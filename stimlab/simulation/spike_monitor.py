"""Detect the onsets and spikes of single neurons of the observed population."""

from __future__ import annotations

from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import reset_runs
from stimlab.simulation.run_statistics import EventCounts

DEFAULT_NEURON_COUNT = 32
"""The neurons that a raster shows, and that are sampled to see whether any neuron fires."""

MAX_CHUNK_STEPS = 2048
"""The most steps that a monitor may be fed at a time."""


def choose_neurons(point: Point, count: int) -> Array:
    """Return the indices of `count` evenly spaced neurons, or of all if there are no more."""
    count = min(count, point["N"])
    return np.arange(count, dtype=np.int64) * point["N"] // max(count, 1)


class SpikeMonitor:
    """Runs an event detector on each of some neurons, in one or more trials."""

    def __init__(
        self,
        point: Point,
        neurons: Array,
        initial_x: Array,
        keeps_raster: bool = False,
        initial_signals: Array | None = None,
    ) -> None:
        """Start monitoring.

        Args:
            point: Gives the levels that define an event.
            neurons: The indices of the neurons.
            initial_x: Their present x, as [trial, neuron].
            keeps_raster: Keep the time of every onset, rather than only counts.
            initial_signals: Their present spike signals, as [trial, neuron], if the point has a
                `spike` to use in place of the levels.
        """
        from stimlab.analysis.event_detector import EventDetector

        self.neurons = neurons
        self.trial_count = len(initial_x)
        self._keeps_raster = keeps_raster
        self._raster_parts = [np.empty((0, 2))]

        criteria, x = point.event_criteria, initial_x.ravel()
        self._reset_detector = None
        if initial_signals is not None:  # No noise can pass for a reset, so one detector will do.
            signals = initial_signals.reshape(-1, 1)
            logged_onsets = MAX_CHUNK_STEPS if keeps_raster else 0
            self._reset_detector = reset_runs.make_detector(point, x, signals, logged_onsets)
            self._detectors: list[EventDetector] = [self._reset_detector]
            return

        # An onset takes at least two steps: one below `rearm`, and one above `theta`.
        logged_onsets = MAX_CHUNK_STEPS // 2 + 1 if keeps_raster else 0
        self._detectors = [EventDetector(criteria, x, logged_onsets)]
        if not keeps_raster:
            robust_criteria = criteria.robust_to_noise(point.population.noise_on_x)
            if robust_criteria:
                self._detectors.append(EventDetector(robust_criteria, x))

    def feed(self, x: Array, signals: Array | None = None) -> None:
        """Take in the neurons' x over the next steps, and any signals, as [trial, neuron, step]."""
        traces = x.reshape(-1, x.shape[2])
        indices = np.arange(len(traces))
        if self._reset_detector and signals is not None:
            self._reset_detector.feed_with_signals(
                indices, traces, signals.reshape(len(traces), 1, -1)
            )
        else:
            for detector in self._detectors:
                detector.feed(indices, traces)
        if self._keeps_raster:
            times = self._detectors[0].onset_log["time"]
            trace, onset = np.nonzero(~np.isnan(times))
            self._raster_parts.append(np.column_stack([self.neurons[trace], times[trace, onset]]))
            self.reset_statistics()

    def reset_statistics(self) -> None:
        """Start counting afresh. The raster so far is kept."""
        for detector in self._detectors:
            detector.reset_statistics()

    def raster(self) -> Array:
        """Return a row of (neuron, time) for every onset so far, in order of time."""
        onsets = np.concatenate(self._raster_parts)
        return onsets[np.lexsort(onsets.T)]

    def event_counts(self) -> EventCounts:
        """Return a copy of the counts so far, as [trial, neuron]."""
        robust = self._detectors[-1].records
        counts = EventCounts(self._detectors[0].records, robust["onsets"], robust["spikes"])
        return counts.map_arrays(lambda values: values.copy().reshape(self.trial_count, -1))
