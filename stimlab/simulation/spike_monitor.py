"""Follow some neurons of the observed population one by one, each with a detector of its own."""

from __future__ import annotations

from stimlab.jobs import Output
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point

USUAL = 32
"""Neurons in a raster, and in a look at whether they fire."""
CHUNK = 2048
"""The most steps that a watch is fed at a time."""


def chosen(point: Point, count: int) -> Array:
    """Evenly spaced in index; all, if there are no more."""
    count = min(count, point["N"])
    return np.arange(count) * point["N"] // max(count, 1)


class Watch:
    def __init__(self, point: Point, neurons: Array, x: Array, raster: bool = False) -> None:
        """`x` is [trial, neuron] at the start. With `raster`, every onset's time is kept."""
        from stimlab.analysis.event_detector import EventDetector

        self.neurons, self.trials = neurons, len(x)
        self._detector = EventDetector(
            point.event_criteria, x.ravel(), CHUNK // 2 + 1 if raster else 0
        )
        stricter = (
            None if raster else point.event_criteria.robust_to_noise(point.population.noise_on_x)
        )
        self._wary = EventDetector(stricter, x.ravel()) if stricter else None
        self._raster, self._onsets = raster, [np.empty((0, 2))]

    def feed(self, cells: Array) -> None:
        """The next steps, as [trial, neuron, step]."""
        traces = cells.reshape(-1, cells.shape[2])
        for detector in filter(None, (self._detector, self._wary)):
            detector.feed(np.arange(len(traces)), traces)
        if self._raster:
            times = self._detector.onset_log["time"]
            which, nth = np.nonzero(~np.isnan(times))
            self._onsets.append(np.column_stack([self.neurons[which], times[which, nth]]))
            self._detector.reset_statistics()

    def reset_statistics(self) -> None:
        """Start the tallies afresh. A raster stays."""
        for detector in filter(None, (self._detector, self._wary)):
            detector.reset_statistics()

    def raster(self) -> Array:
        """Rows of neuron and time, in order of time."""
        onsets = np.concatenate(self._onsets)
        return onsets[np.lexsort(onsets.T)]

    def tallies(self) -> Output:
        """As [trial, neuron]."""
        clear = (self._wary or self._detector).records
        found = {
            "neurons": self._detector.records.copy(),
            "neurons_clear_onsets": clear["onsets"].copy(),
            "neurons_clear_spikes": clear["spikes"].copy(),
        }
        return {name: values.reshape(self.trials, -1) for name, values in found.items()}
