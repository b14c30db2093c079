"""Estimate how far a reduced model is from the network, with a 95% interval.

docs/methods/verdict.md derives the intervals. A *gap* is the model's value minus the network's.

Samples are [trial, row], where a row is a row of the result, such as one phase of a PRC. They are
NaN where a row lacks a trial. Trial k of the model is paired with trial k of the network, since
the two start alike. Different trials are independent.
"""

import math
from typing import Any, NamedTuple

from stimlab.lazy import Array, np

AGREE = "agree"
DIFFER = "differ"
UNDETERMINED = "undetermined"

_TAIL = 0.025  # The probability left out on each side of a 95% interval.
_ONE_SIGMA_TAIL = 0.16  # The probability that a normal value is over one standard deviation high.
_GRID_POINTS = 2000  # The candidate lengths that are tried for each end of a curve's interval.


class Difference(NamedTuple):
    """How far a model is from the network, as a fraction of the network's own size.

    The fields are three numbers, or three arrays with a value for each row.
    """

    size: Any
    """The estimate, with the sampling noise taken out."""
    low: Any
    """The lower end of the 95% interval."""
    high: Any
    """The upper end of the 95% interval. It is infinite where the data set no bound."""

    def verdict(self, tolerance: float) -> Any:
        """Return the verdict at this tolerance, as an object array of the fields' shape.

        It is `AGREE` if the whole interval lies below the tolerance, `DIFFER` if it lies above, and
        otherwise `UNDETERMINED`.
        """
        unless_agreeing = np.where(self.low > tolerance, DIFFER, UNDETERMINED)
        return np.where(self.high < tolerance, AGREE, unless_agreeing).astype(object)


UNKNOWN_DIFFERENCE = Difference(size=math.nan, low=0.0, high=math.inf)
"""The difference when nothing could be measured."""


class Gaps(NamedTuple):
    """The model's value minus the network's, with standard errors. Each field is [row]."""

    gap: Array
    """The model's value minus the network's."""
    error: Array
    """The standard error of `gap`."""
    network: Array
    """The network's value."""
    network_error: Array
    """The standard error of `network`."""
    degrees_of_freedom: Array
    """The degrees of freedom of `error`."""


class _GapCovariance(NamedTuple):
    """The sampling error of a curve of gaps, as summaries of its covariance matrix C."""

    trace: float
    """tr C: what noise adds, on average, to the squared length of the curve."""
    trace_of_square: float
    """tr C²."""
    variance_along_gap: float
    """The variance in the direction of the measured curve."""
    largest_variance: float
    """The variance in the noisiest direction, which is the largest eigenvalue of C."""
    degrees_of_freedom: float
    """The degrees of freedom of `trace`."""
    unseen_shift: float = 0
    """How far an outcome that no trial has shown could move the curve."""


class _RowMeans(NamedTuple):
    """The mean over trials of each row of a sample, and what its standard error is made of."""

    mean: Array
    """[row]."""
    trial_count: Array
    """[row]: the number of trials that have a value."""
    deviations: Array
    """[trial, row]: each trial's deviation from the mean, scaled so that the squares of a row sum
    to its squared standard error. It is 0 for a missing trial."""


def t_quantile(degrees_of_freedom: Any, tail: float = _TAIL) -> Any:
    """Return the value that Student's t exceeds with probability `tail`.

    Fewer than one degree of freedom counts as one.
    """
    from scipy.special import stdtrit

    return -stdtrit(np.maximum(degrees_of_freedom, 1), tail)


def _row_means(samples: Array) -> _RowMeans:
    """Average samples of [trial, row] over their trials, ignoring NaN."""
    count = np.sum(~np.isnan(samples), axis=0)
    mean = np.nansum(samples, axis=0) / count
    deviations = np.nan_to_num((samples - mean) / np.sqrt(count * np.maximum(count - 1.0, 1)))
    return _RowMeans(mean=mean, trial_count=count, deviations=deviations)


def _satterthwaite_freedom(squares: Array, trial_count: Any) -> Any:
    """Return Satterthwaite's degrees of freedom for the sum over trials of `squares`, [trial, …].

    They are few where a few trials hold most of the sum, and never more than `trial_count` − 1.
    """
    total = squares.sum(axis=0)
    scatter = (squares**2).sum(axis=0) - total**2 / len(squares)
    estimate = np.where(scatter > 0, 2 * total**2 / scatter, np.inf)
    return np.fmin(estimate, trial_count - 1)


def gaps_of_means(model: Array, network: Array) -> Gaps:
    """Return the gap between the two means in each row, from paired samples of [trial, row]."""
    model_means = _row_means(model)
    network_means = _row_means(network)
    squares = (model_means.deviations - network_means.deviations) ** 2
    trial_counts = np.minimum(model_means.trial_count, network_means.trial_count)
    return Gaps(
        gap=model_means.mean - network_means.mean,
        error=np.sqrt(squares.sum(axis=0)),
        network=network_means.mean,
        network_error=np.sqrt((network_means.deviations**2).sum(axis=0)),
        degrees_of_freedom=_satterthwaite_freedom(squares, trial_counts),
    )


def _fraction(part: Any, whole: Any) -> Any:
    """Return part / whole; but 0 if `part` ≤ 0, and otherwise infinity if `whole` ≤ 0."""
    return np.where(part <= 0, 0.0, np.where(whole <= 0, np.inf, np.divide(part, whole)))


def row_differences(gaps: Gaps, row_count: int = 1) -> Difference:
    """Return each row's |gap| as a fraction of the network's value, with its 95% interval.

    If the worst of several noisy rows is to be picked, give their number as `row_count`. The
    estimate and the lower end then allow for that choice (Bonferroni). The upper end needs no
    allowance, since the worst row is within a bound only if every row is.
    """
    gap = np.abs(gaps.gap)
    scale = np.abs(gaps.network)
    t_low = t_quantile(gaps.degrees_of_freedom, _TAIL / row_count)
    t_high = t_quantile(gaps.degrees_of_freedom)
    low = _fraction(gap - t_low * gaps.error, scale + t_low * gaps.network_error)
    high = _fraction(gap + t_high * gaps.error, scale - t_high * gaps.network_error)

    # The number of standard errors by which the worst of so many rows is off by chance alone.
    errors_by_chance = t_quantile(np.inf, _ONE_SIGMA_TAIL / row_count)
    noise = np.where(gaps.error < np.inf, errors_by_chance * gaps.error, 0)
    denoised_gap = np.sqrt(np.maximum(gap**2 - noise**2, 0))
    size = np.clip(_fraction(denoised_gap, scale), low, high)
    return Difference(size=size, low=low, high=high)


def curve_difference(model: Array, network: Array, outlier_size: float = 0) -> Difference:
    """Return the RMS gap between two mean curves, as a fraction of the RMS of the network's curve.

    `model` and `network` are paired samples of [trial, row]. A rare outcome may be missing from
    them, so the upper end allows for one more trial that is off by `outlier_size` in every row.
    """
    model_means = _row_means(model)
    network_means = _row_means(network)
    gap = model_means.mean - network_means.mean
    deviations = model_means.deviations - network_means.deviations
    trial_counts = np.minimum(model_means.trial_count, network_means.trial_count)

    # With D for the deviations, C = DᵀD has the same nonzero eigenvalues as DDᵀ. Use the smaller.
    trials, rows = deviations.shape
    tall = deviations if trials >= rows else deviations.T
    eigenvalues = np.linalg.eigvalsh(tall.T @ tall).clip(0)
    covariance = _GapCovariance(
        trace=eigenvalues.sum(),
        trace_of_square=(eigenvalues**2).sum(),
        variance_along_gap=_variance_along(deviations, gap),
        largest_variance=eigenvalues.max(),
        degrees_of_freedom=_satterthwaite_freedom((deviations**2).sum(axis=1), trial_counts.min()),
        unseen_shift=float(np.linalg.norm(outlier_size / trial_counts)),
    )

    network_curve = network_means.mean
    network_variance = (network_means.deviations**2).sum()
    network_length = math.sqrt(max(network_curve @ network_curve - network_variance, 0))
    network_error = math.sqrt(_variance_along(network_means.deviations, network_curve))
    return _relative_length(gap @ gap, covariance, network_length, network_error)


def curve_difference_from_errors(gaps: Gaps) -> Difference:
    """Return the RMS gap between two curves over the network's RMS, from standard errors alone.

    Without the trials, the correlation between rows is unknown. So this takes the worst case, in
    which all the errors move together.
    """
    gap_variance = (gaps.error**2).sum()
    covariance = _GapCovariance(
        trace=gap_variance,
        trace_of_square=gap_variance**2,
        variance_along_gap=gap_variance,
        largest_variance=gap_variance,
        degrees_of_freedom=gaps.degrees_of_freedom.min(),
    )
    network_variance = (gaps.network_error**2).sum()
    network_length = math.sqrt(max(gaps.network @ gaps.network - network_variance, 0))
    network_error = math.sqrt(network_variance)
    return _relative_length(float(gaps.gap @ gaps.gap), covariance, network_length, network_error)


def _variance_along(deviations: Array, direction: Array) -> float:
    """Return the variance of a mean curve along `direction`, [row], or 0 if that is all zeros.

    `deviations` is [trial, row], scaled as in `_RowMeans`.
    """
    squared_length = direction @ direction
    if not squared_length:
        return 0.0
    return float(((deviations @ direction) ** 2).sum() / squared_length)


def _relative_length(
    squared_gap: float, covariance: _GapCovariance, network_length: float, network_error: float
) -> Difference:
    """Return the length of a curve of gaps over that of the network's curve, with its interval.

    Args:
        squared_gap: The measured squared length of the curve of gaps, with its noise still in.
        covariance: The sampling error of that curve.
        network_length: The length of the network's curve, with its noise taken out.
        network_error: The standard error of `network_length`.
    """
    t = float(t_quantile(covariance.degrees_of_freedom))
    length = math.sqrt(max(squared_gap - covariance.trace, 0))
    shortest, longest = _length_interval(squared_gap, covariance, t)
    longest = length + math.hypot(longest - length, covariance.unseen_shift)

    margin = t * network_error
    if network_length <= margin:  # The network's curve may be nothing but noise.
        low = _fraction(shortest, network_length + margin)
        high = _fraction(longest, 0.0)
        size = max(_fraction(length, network_length), low)
        return Difference(size=float(size), low=float(low), high=float(high))

    # On each side, the errors from the gap and from the network's length add in squares.
    size = length / network_length
    below_from_gap = (length - shortest) / network_length
    below_from_network = size - length / (network_length + margin)
    above_from_gap = (longest - length) / network_length
    above_from_network = longest / (network_length - margin) - longest / network_length
    return Difference(
        size=size,
        low=max(size - math.hypot(below_from_gap, below_from_network), 0.0),
        high=size + math.hypot(above_from_gap, above_from_network),
    )


def _length_interval(
    squared_gap: float, covariance: _GapCovariance, t: float
) -> tuple[float, float]:
    """Return the 95% interval of the true length of a curve of gaps, from its measured square.

    The ends are the true lengths that would make the measurement a 1 in 40 chance, and `t` is
    Student's quantile for that chance. For a true squared length Q, the measured one has the mean
    Q + tr C and the variance 4Qv + 2 tr C², where v is the variance along the true curve.
    """
    trace = covariance.trace
    if not trace:
        return math.sqrt(squared_gap), math.sqrt(squared_gap)
    along = covariance.variance_along_gap
    largest = covariance.largest_variance
    # A curve that is shorter than noise alone would make it is luck, and narrows nothing.
    measured = max(squared_gap, trace)
    estimate = max(squared_gap - trace, 0)

    # The lower end: go down from the estimate until the measurement is too high to be plausible.
    # Its upper tail is long, like that of χ², and Cornish and Fisher's term allows for the skew.
    Q = np.linspace(math.sqrt(estimate), 0, _GRID_POINTS) ** 2
    variance = 4 * Q * along + 2 * covariance.trace_of_square
    skew = 4 * largest * (1 + 2 * Q * along / variance)
    highest_plausible = Q + trace + t * np.sqrt(variance) + (t * t - 1) / 6 * skew
    shortest = _first_excluded_length(Q, measured > highest_plausible)

    # The upper end: go up until the measurement is too low. What was measured lies along the
    # measured curve, but anything more may hide in the noisiest direction. The square root of the
    # measurement is nearly normal.
    search_limit = math.sqrt(squared_gap) + (t + 1) * math.sqrt(trace)
    Q = np.linspace(math.sqrt(estimate), search_limit, _GRID_POINTS) ** 2
    variance = 4 * (estimate * along + (Q - estimate) * largest) + 2 * covariance.trace_of_square
    root_variance = variance / (4 * (Q + trace))
    root_mean = np.sqrt(np.maximum(Q + trace - root_variance, 0))
    lowest_plausible_root = root_mean - t * np.sqrt(root_variance)
    longest = _first_excluded_length(Q, math.sqrt(measured) < lowest_plausible_root)
    return shortest, longest


def _first_excluded_length(squared_lengths: Array, is_excluded: Array) -> float:
    """Return the root of the first squared length that is excluded, or of the last if none is."""
    index = is_excluded.argmax() if is_excluded.any() else -1
    return math.sqrt(squared_lengths[index])
