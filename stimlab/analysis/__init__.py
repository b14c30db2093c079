"""Measurements on the population mean X, made by the same code for every model."""

from typing import NamedTuple


class Criteria(NamedTuple):
    """What counts as an onset and as a spike."""

    theta: float
    rearm: float
    prominence: float
    limit: float
    """A run has diverged once |X| passes this."""

    def beyond(self, noise: float) -> "Criteria | None":
        """Stricter criteria that noise of this size a step does not meet; None if these will do.

        In regular spiking, false spikes begin once the noise is a third of the prominence, and
        false onsets once it is a sixth of the way from `rearm` to `theta`.
        """
        rearm, prominence = self.rearm, self.prominence
        if 6 * noise > self.theta - rearm:
            rearm -= 2 * noise
        if 3 * noise > prominence:
            prominence += 4 * noise
        stricter = self._replace(rearm=rearm, prominence=prominence)
        return None if stricter == self else stricter


LEVELS = "theta", "rearm", "prominence"
