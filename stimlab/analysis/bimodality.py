"""Detect trials that fall into two separate clusters, so that their mean describes neither."""

from typing import NamedTuple

from stimlab.lazy import Array, np

_MIN_GAP_DEVIATIONS = 4  # The least gap between clusters, in standard deviations of the larger.
_MIN_CLUSTER_SHARE = 0.02  # Outcomes that are rarer than this are outliers, not a cluster.


class TwoClusters(NamedTuple):
    """A summary of a sample that falls into two clusters."""

    majority_median: float
    """The median of the larger cluster."""
    minority_median: float
    """The median of the smaller cluster."""
    minority_share: float
    """The fraction of the values that lie in the smaller cluster."""


def find_two_clusters(values: Array, min_gap: float) -> TwoClusters | None:
    """Split values into two clusters at their widest gap, or return None if no gap is clear.

    The gap must be at least `min_gap`, and large compared with the scatter of the larger cluster.
    Each cluster must have at least two values, and 2% of them all. NaN is ignored.
    """
    values = np.sort(values[~np.isnan(values)])
    min_count = max(2, round(_MIN_CLUSTER_SHARE * len(values)))
    if len(values) < 2 * min_count or values[-1] - values[0] < min_gap:
        return None
    # Only the gaps that leave enough values on both sides.
    gaps = np.diff(values[min_count - 1 : len(values) - min_count + 1])
    boundary = min_count + int(gaps.argmax())
    smaller, larger = sorted((values[:boundary], values[boundary:]), key=len)
    if gaps.max() < max(min_gap, _MIN_GAP_DEVIATIONS * larger.std()):
        return None
    return TwoClusters(
        majority_median=float(np.median(larger)),
        minority_median=float(np.median(smaller)),
        minority_share=len(smaller) / len(values),
    )
