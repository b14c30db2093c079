"""The levels that define an onset, a spike and divergence.

They are kept apart from the detector so that reading a protocol imports no compiled code.
"""

from typing import Any, NamedTuple

from stimlab.lazy import np

EVENT_LEVELS = ("theta", "rearm", "prominence")
"""The protocol keys that define onsets and spikes. Each is also a field of `EventCriteria`."""


class EventCriteria(NamedTuple):
    """What counts as an onset, a spike and divergence in a trace of X. All are in X's units."""

    theta: float
    """An onset is an upward crossing of this level, and a spike must peak above it."""
    rearm: Any
    """After an onset, X must fall below this level before another counts. It is a number, or an
    array with a value for each trace."""
    prominence: Any
    """How far a spike must stand above the dips on both sides. It is a number, or an array with a
    value for each trace."""
    limit: float
    """A run has diverged once |X| exceeds this."""

    def robust_to_noise(self, noise: Any) -> "EventCriteria | None":
        """Return stricter criteria that noise does not trigger, or None if these are strict enough.

        `noise` is the standard deviation that noise adds to the trace in one step: a number, or an
        array with a value for each trace. In regular spiking, false spikes begin once it is a third
        of the prominence, and false onsets once it is a sixth of the way from `rearm` to `theta`.
        """
        risks_false_onsets = 6 * noise > self.theta - self.rearm
        risks_false_spikes = 3 * noise > self.prominence
        if not np.any(risks_false_onsets | risks_false_spikes):
            return None
        rearm = np.where(risks_false_onsets, self.rearm - 2 * noise, self.rearm)
        prominence = np.where(risks_false_spikes, self.prominence + 4 * noise, self.prominence)
        return self._replace(rearm=rearm, prominence=prominence)
