"""The median of a sample, with errors that assume no shape for its distribution."""

import math
from typing import NamedTuple

from stimlab.lazy import Array, np


class Median(NamedTuple):
    value: float
    """The least value that half of the sample does not exceed."""
    low: float = math.nan
    """With `high`, the order statistics that enclose the true median at 95% or more."""
    high: float = math.nan
    sem: float = math.nan
    freedom: float = math.inf
    """The degrees of freedom of `sem`."""


def median(sample: Array) -> Median:
    """Fewer than six values give no interval, unless they are all the same and need none."""
    values, n = np.sort(sample), len(sample)
    middle, rank = values[(n - 1) // 2], _rank(n)
    if n > 1 and values[0] == values[-1]:
        return Median(middle, sem=0.0)
    if not rank:
        return Median(middle)
    low, high, spacings = values[rank - 1], values[n - rank], n + 1 - 2 * rank
    # The median's own probability has the error 1/(2√(n + 2)); the spacings give the density.
    sem = (high - low) * (n + 1) / spacings / (2 * math.sqrt(n + 2))
    return Median(middle, low, high, sem, spacings / 2)


def _rank(n: int) -> int:
    """The largest k for which fewer than k of n fair coins fall heads at most 2.5% of the time."""
    rank, tail = 0, 0.0
    while True:
        ways = math.lgamma(n + 1) - math.lgamma(rank + 1) - math.lgamma(n - rank + 1)
        tail += math.exp(ways - n * math.log(2))
        if tail > 0.025:
            return rank
        rank += 1
