"""Notice trials that fall into two groups, so that their mean describes neither."""

from typing import NamedTuple

from stimlab.lazy import Array, np

_CLEAR = 4  # The gap between the groups, in standard deviations of the larger.
_RAREST = 0.02  # Rarer outcomes than this are strays, not a group.


class Split(NamedTuple):
    usual: float
    """The median of the larger group."""
    other: float
    share: float
    """Of the smaller group."""


def split(values: Array, least_gap: float) -> Split | None:
    """The two sides of the widest gap among the values, if it is wide and clear."""
    values = np.sort(values[~np.isnan(values)])
    fewest = max(2, round(_RAREST * len(values)))
    if len(values) < 2 * fewest or values[-1] - values[0] < least_gap:
        return None
    gaps = np.diff(values[fewest - 1 : len(values) - fewest + 1])
    at = fewest + int(gaps.argmax())
    smaller, larger = sorted((values[:at], values[at:]), key=len)
    if gaps.max() < max(least_gap, _CLEAR * larger.std()):
        return None
    return Split(float(np.median(larger)), float(np.median(smaller)), len(smaller) / len(values))
