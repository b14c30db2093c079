"""The estimate of a phase response curve that both methods return, and its cross-validation."""

from __future__ import annotations

from typing import NamedTuple

from stimlab.analysis.model_difference import t_quantile
from stimlab.lazy import Array, np

FOLDS = 5
"""The number of folds in cross-validation."""

# A sum of squared deviations below this share of the sum of squares is only rounding error.
_ROUNDING_SHARE = 1e-20


class IntervalPrediction(NamedTuple):
    """The lengths of intervals, as measured and as predicted by a curve fitted without them.

    Each array has an element for each interval.
    """

    measured: Array
    predicted: Array
    baseline: Array
    """The length that one would predict with no curve: the cell's mean period."""

    @property
    def _improvements(self) -> Array:
        """Return by how much the curve lowers each interval's squared error from the baseline's."""
        return (self.measured - self.baseline) ** 2 - (self.measured - self.predicted) ** 2

    @property
    def _absolute_errors(self) -> Array:
        return np.abs(self.measured - self.predicted)

    @property
    def explained(self) -> float:
        """Return the share of the intervals' variance that the curve predicts.

        It is negative if the curve does worse than the baseline, and 0 if the intervals vary only
        by rounding error.
        """
        baseline_squares = ((self.measured - self.baseline) ** 2).sum()
        if baseline_squares > _ROUNDING_SHARE * (self.measured**2).sum():
            return float(self._improvements.sum() / baseline_squares)
        return 0.0

    @property
    def mean_absolute_error(self) -> float:
        """Return the mean absolute error of the predicted lengths.

        Squared errors would be dominated by the few events that a strong current makes early or
        late by a whole oscillation of that current.
        """
        return float(self._absolute_errors.mean())

    def is_as_good_as(self, other: IntervalPrediction) -> bool:
        """Return whether the mean absolute error is at most a standard error above `other`'s."""
        excess = self._absolute_errors - other._absolute_errors
        return bool(excess.sum() <= excess.std() * np.sqrt(len(excess)))

    @property
    def is_better_than_none(self) -> bool:
        """Return whether the curve predicts better than the baseline by over a standard error.

        If the stimulus has no effect, a fitted curve predicts worse than the baseline, so chance
        rarely passes this test.
        """
        improvements = self._improvements
        standard_error_of_sum = improvements.std() * np.sqrt(len(improvements))
        return self.explained > 0 and improvements.sum() > standard_error_of_sum


class PrcEstimate(NamedTuple):
    """A phase response curve that was estimated from a recording, with the evidence for it."""

    columns: dict[str, Array]
    """The curve `z` and its standard error `z_sem`, at the centres of the phase bins.

    `z` is the advance in cycles for a unit of charge. The direct method adds `z2` and `z2_sem`,
    which are the same for the following cycle.
    """
    period: float
    """The cell's period without the stimulus, in the recording's unit of time."""
    harmonics: int | None
    """The number of harmonics in the fitted Fourier series; None for the direct method."""
    points: tuple[Array, Array]
    """Phases and unsmoothed values of z, to plot beside the curve."""
    prediction: IntervalPrediction
    """How well the curve predicts intervals that it was not fitted to."""
    warnings: list[tuple[str, str]]
    """Warnings, each as the problem (worded to follow "the recording") and how to fix it."""
    is_undetermined: bool = False
    """Whether the stimulus cannot determine the curve, however well the curve predicts."""


def widen_for_sample_size(standard_error: Array, sample_size: Array | int) -> Array:
    """Scale standard errors by Student's t, so that ±1.96 of them is a 95% confidence interval."""
    return standard_error * t_quantile(sample_size - 1) / t_quantile(np.inf)


def bin_centres(bins: int) -> Array:
    """Return the phases at the centres of this many equal bins of one cycle."""
    return (np.arange(bins) + 0.5) / bins
