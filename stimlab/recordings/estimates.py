"""What either method gives, and how far its predictions are to be believed."""

from __future__ import annotations

from typing import NamedTuple

from stimlab.analysis.model_difference import quantile
from stimlab.lazy import Array, np

FOLDS = 5


class Prediction(NamedTuple):
    """Of intervals that were left out of the fit."""

    measured: Array
    predicted: Array
    baseline: Array
    """What one would predict with no curve."""

    @property
    def _gains(self) -> Array:
        return (self.measured - self.baseline) ** 2 - (self.measured - self.predicted) ** 2

    @property
    def explained(self) -> float:
        """0 if there is no variance but rounding."""
        total = ((self.measured - self.baseline) ** 2).sum()
        return float(self._gains.sum() / total) if total > 1e-20 * (self.measured**2).sum() else 0.0

    @property
    def miss(self) -> float:
        """The mean absolute error. Squares would be ruled by the few events that a strong current
        puts a whole swing of it early or late."""
        return float(np.abs(self.measured - self.predicted).mean())

    def is_as_good_as(self, other: Prediction) -> bool:
        """Whether its miss is within a standard error of the other's, or less."""
        more = np.abs(self.measured - self.predicted) - np.abs(other.measured - other.predicted)
        return bool(more.sum() <= more.std() * np.sqrt(len(more)))

    @property
    def is_better_than_none(self) -> bool:
        """By more than a standard error. Without an effect, a curve predicts worse than none, so
        that is rarely reached by chance."""
        gains = self._gains
        return self.explained > 0 and gains.sum() > gains.std() * np.sqrt(len(gains))


class Estimate(NamedTuple):
    columns: dict[str, Array]
    """`z` and `z_sem`, and perhaps `z2` and `z2_sem`, at the middles of the bins."""
    period: float
    harmonics: int | None
    points: tuple[Array, Array]
    """Phases and raw values of z."""
    prediction: Prediction
    doubts: list[tuple[str, str]]
    """Each what is amiss, and the mend."""
    is_open: bool = False
    """Whether the stimulus cannot determine the curve, however well that predicts."""


def widened(error: Array, samples: Array | int) -> Array:
    """By Student's t, so that 1.96 of them make a 95% interval however few the samples."""
    return error * quantile(samples - 1) / quantile(np.inf)


def middles(bins: int) -> Array:
    return (np.arange(bins) + 0.5) / bins
