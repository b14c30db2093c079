"""The levels that define an onset, a spike and divergence."""

from typing import Any, NamedTuple

from stimlab.lazy import np


class EventCriteria(NamedTuple):
    """What counts as an onset and as a spike."""

    theta: float
    rearm: Any
    prominence: Any
    """These two may be arrays, with a value for each trace."""
    limit: float
    """A run has diverged once |X| passes this."""

    def robust_to_noise(self, noise: Any) -> "EventCriteria | None":
        """Stricter criteria that noise of this size a step does not meet; None if these will do.

        In regular spiking, false spikes begin once the noise is a third of the prominence, and
        false onsets once it is a sixth of the way from `rearm` to `theta`.
        """
        onsets, spikes = 6 * noise > self.theta - self.rearm, 3 * noise > self.prominence
        if not np.any(onsets | spikes):
            return None
        rearm = np.where(onsets, self.rearm - 2 * noise, self.rearm)
        prominence = np.where(spikes, self.prominence + 4 * noise, self.prominence)
        return self._replace(rearm=rearm, prominence=prominence)


EVENT_LEVELS = "theta", "rearm", "prominence"
