"""The median of a sample, with errors that assume no particular distribution."""

import math
from typing import NamedTuple

from stimlab.lazy import Array, np

_TAIL = 0.025  # The probability left out on each side of a 95% interval.


class Median(NamedTuple):
    """A sample median and its uncertainty. What the sample cannot give is NaN."""

    value: float
    """The middle value; in a sample of even size, the lower of the two middle values."""
    low: float = math.nan
    """The lower of two order statistics that enclose the true median with at least 95% chance."""
    high: float = math.nan
    """The upper of those two order statistics."""
    sem: float = math.nan
    """The standard error of `value`."""
    degrees_of_freedom: float = math.inf
    """The degrees of freedom of `sem`."""


def median(sample: Array) -> Median:
    """Return the median of a one-dimensional sample, with its 95% interval and standard error.

    Fewer than six values give neither. Two or more values that are all equal give a standard error
    of 0, and need no interval.
    """
    values = np.sort(sample)
    n = len(sample)
    middle = values[(n - 1) // 2]
    if n > 1 and values[0] == values[-1]:
        return Median(middle, sem=0.0)
    rank = _interval_rank(n)
    if rank == 0:
        return Median(middle)
    low = values[rank - 1]
    high = values[n - rank]
    # The cumulative probability at the sample median has the standard error 1/(2√(n + 2)). The
    # density converts that to the sample's units: each spacing holds 1/(n + 1) of the probability.
    spacings = n + 1 - 2 * rank
    sem = (high - low) * (n + 1) / spacings / (2 * math.sqrt(n + 2))
    return Median(value=middle, low=low, high=high, sem=sem, degrees_of_freedom=spacings / 2)


def _interval_rank(n: int) -> int:
    """Return k such that the k-th smallest and k-th largest of n values bound the median at 95%.

    It is the largest k for which P(Binomial(n, ½) < k) ≤ 2.5%, and is 0 if n is too small.
    """
    rank = 0
    tail = 0.0
    while True:
        log_binomial = math.lgamma(n + 1) - math.lgamma(rank + 1) - math.lgamma(n - rank + 1)
        tail += math.exp(log_binomial - n * math.log(2))
        if tail > _TAIL:
            return rank
        rank += 1
