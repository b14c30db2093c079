"""How far a model is from the network, with a 95% interval. docs/verdicts.md derives it.

Samples are [trial, row], with NaN where a row lacks a trial. Trial k of one model is paired with
trial k of the other, since they start alike; different trials are independent.
"""

import math
from typing import Any, NamedTuple

from stimlab.lazy import Array, np

AGREE, DIFFER, UNDETERMINED = "agree", "differ", "undetermined"
_TAIL = 0.025
_GRID = 2000


class Difference(NamedTuple):
    """As a share of the network's own size: three numbers, or three arrays over rows."""

    size: Any
    low: Any
    high: Any
    """Infinite where the evidence sets no bound."""

    def against(self, tolerance: float) -> Any:
        otherwise = np.where(self.low > tolerance, DIFFER, UNDETERMINED)
        return np.where(self.high < tolerance, AGREE, otherwise).astype(object)


UNKNOWN = Difference(math.nan, 0.0, math.inf)


class Gaps(NamedTuple):
    """For each row: the model less the network, and the network, with their standard errors."""

    gap: Array
    error: Array
    network: Array
    network_error: Array
    freedom: Array
    """The degrees of freedom of `error`."""


class Spread(NamedTuple):
    """The sampling error of a curve of gaps, through its covariance matrix C."""

    total: float
    """The trace of C: what noise adds to the squared length of the curve, on average."""
    squares: float
    """The trace of C²."""
    along: float
    """The variance in the direction of the measured curve."""
    worst: float
    """The variance in the direction that has most."""
    freedom: float
    unseen: float = 0
    """How far an outcome that no trial has shown could move the curve."""


def quantile(freedom: Any, tail: float = _TAIL) -> Any:
    """Student's t with this much probability above it."""
    from scipy.special import stdtrit

    return -stdtrit(np.maximum(freedom, 1), tail)


def _parts(samples: Array) -> tuple[Array, Array, Array]:
    """Each row's mean and count, and each trial's part in its error: their squares sum to sem²."""
    count = np.sum(~np.isnan(samples), axis=0)
    mean = np.nansum(samples, axis=0) / count
    return mean, count, np.nan_to_num((samples - mean) / np.sqrt(count * np.maximum(count - 1, 1)))


def _freedom(squares: Array, count: Any) -> Any:
    """Satterthwaite's, for a sum of squares. It is small where a few trials hold most of it."""
    total = squares.sum(axis=0)
    scatter = (squares**2).sum(axis=0) - total**2 / len(squares)
    return np.fmin(np.where(scatter > 0, 2 * total**2 / scatter, np.inf), count - 1)


def gaps_of_means(model: Array, network: Array) -> Gaps:
    (mine, count, parts), (theirs, their_count, their_parts) = _parts(model), _parts(network)
    squares = (parts - their_parts) ** 2
    return Gaps(
        mine - theirs,
        np.sqrt(squares.sum(axis=0)),
        theirs,
        np.sqrt((their_parts**2).sum(axis=0)),
        _freedom(squares, np.minimum(count, their_count)),
    )


def _share(part: Any, whole: Any) -> Any:
    """part / whole, where no part of nothing is 0, and some part of nothing is infinite."""
    return np.where(part <= 0, 0.0, np.where(whole <= 0, np.inf, np.divide(part, whole)))


def by_row(gaps: Gaps, rows: int = 1) -> Difference:
    """Each row's own difference; or as it counts when it is picked as the worst of `rows`.

    The worst row is within a bound only if every row is, so the upper end needs no allowance.
    """
    gap, scale = np.abs(gaps.gap), np.abs(gaps.network)
    luck = quantile(np.inf, 0.16 / rows)  # Errors by which the worst of so many is off by chance.
    strict, usual = quantile(gaps.freedom, _TAIL / rows), quantile(gaps.freedom)
    low = _share(gap - strict * gaps.error, scale + strict * gaps.network_error)
    high = _share(gap + usual * gaps.error, scale - usual * gaps.network_error)
    noise = np.where(gaps.error < np.inf, luck * gaps.error, 0)
    size = _share(np.sqrt(np.maximum(gap**2 - noise**2, 0)), scale)
    return Difference(np.clip(size, low, high), low, high)


def of_curves(model: Array, network: Array, stray: float = 0) -> Difference:
    """The RMS of the gap between two mean curves, over the RMS of the network's.

    Rare outcomes may be missing from the sample, so the upper end allows for one further trial
    that is off by `stray` in every row.
    """
    (mine, count, parts), (theirs, their_count, their_parts) = _parts(model), _parts(network)
    gap = mine - theirs
    parts = parts - their_parts
    counts = np.minimum(count, their_count)
    tall = parts if len(parts) >= parts.shape[1] else parts.T
    variances = np.linalg.eigvalsh(tall.T @ tall).clip(0)
    spread = Spread(
        total=variances.sum(),
        squares=(variances**2).sum(),
        along=_variance_along(parts, gap),
        worst=variances.max(),
        freedom=_freedom((parts**2).sum(axis=1), counts.min()),
        unseen=float(np.linalg.norm(stray / counts)),
    )
    size = math.sqrt(max(theirs @ theirs - (their_parts**2).sum(), 0))
    return _over_size(gap @ gap, spread, size, math.sqrt(_variance_along(their_parts, theirs)))


def of_curves_by_errors(gaps: Gaps) -> Difference:
    """The same without the trials, taking the worst case: all errors move together."""
    total, theirs = (gaps.error**2).sum(), (gaps.network_error**2).sum()
    spread = Spread(total, total**2, total, total, gaps.freedom.min())
    size = math.sqrt(max(gaps.network @ gaps.network - theirs, 0))
    return _over_size(float(gaps.gap @ gaps.gap), spread, size, math.sqrt(theirs))


def _variance_along(parts: Array, direction: Array) -> float:
    length = direction @ direction
    return float(((parts @ direction) ** 2).sum() / length) if length else 0.0


def _over_size(squared: float, spread: Spread, size: float, size_error: float) -> Difference:
    """From the measured squared length of the gap, and the true length of the network's curve."""
    t = float(quantile(spread.freedom))
    length = math.sqrt(max(squared - spread.total, 0))
    shortest, longest = _lengths(squared, spread, t)
    longest = length + math.hypot(longest - length, spread.unseen)
    slack = t * size_error
    if size <= slack:  # The network's curve may be nothing but noise.
        low, high = _share(shortest, size + slack), _share(longest, 0.0)
        return Difference(float(max(_share(length, size), low)), float(low), float(high))
    # The errors of the length and of the size add in squares.
    share = length / size
    below = math.hypot((length - shortest) / size, share - length / (size + slack))
    above = math.hypot((longest - length) / size, longest / (size - slack) - longest / size)
    return Difference(share, max(share - below, 0.0), share + above)


def _lengths(squared: float, spread: Spread, t: float) -> tuple[float, float]:
    """The true lengths that would make the measured one a 1 in 40 chance, low and high.

    For a true squared length Q, the measured one has the mean Q + tr C and the variance
    4 Q v + 2 tr C², where v is the variance along the true curve.
    """
    if not spread.total:
        return math.sqrt(squared), math.sqrt(squared)
    # A curve that is shorter than noise alone would make it is luck, and narrows nothing.
    seen, measured = max(squared, spread.total), max(squared - spread.total, 0)

    # The upper tail is long, as that of χ² is: Cornish and Fisher's term allows for the skew.
    Q = np.linspace(math.sqrt(measured), 0, _GRID) ** 2
    variance = 4 * Q * spread.along + 2 * spread.squares
    skew = 4 * spread.worst * (1 + 2 * Q * spread.along / variance)
    highest = Q + spread.total + t * np.sqrt(variance) + (t * t - 1) / 6 * skew
    shortest = _first(Q, seen > highest)

    # What was measured lies along the measured curve; anything more may hide where the noise is
    # worst. The square root of the measured value is nearly normal.
    reach = math.sqrt(squared) + (t + 1) * math.sqrt(spread.total)
    Q = np.linspace(math.sqrt(measured), reach, _GRID) ** 2
    variance = 4 * (measured * spread.along + (Q - measured) * spread.worst) + 2 * spread.squares
    root_variance = variance / (4 * (Q + spread.total))
    lowest = np.sqrt(np.maximum(Q + spread.total - root_variance, 0)) - t * np.sqrt(root_variance)
    return shortest, _first(Q, math.sqrt(seen) < lowest)


def _first(squares: Array, excluded: Array) -> float:
    """The first length that is excluded, or else the last."""
    return math.sqrt(squares[excluded.argmax() if excluded.any() else -1])
