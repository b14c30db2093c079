"""Cutting and merging Gaussian groups, for `mixture`.

A group is a row: its weight, the five moments of `closure`, and whether it lies above d.
"""

import math

from stimlab.kernels.jit import helper
from stimlab.lazy import Array

W, M, MY, S, SY, U, ABOVE = range(7)
FIELDS = 8


@helper
def binomial(n: float, p: float, z: float) -> float:
    """The quantile of Binomial(n, p) that matches the standard normal z, at bounded cost."""
    rare, z = (p, z) if p <= 0.5 else (1 - p, -z)
    mean = n * rare
    if mean > 16:  # Cornish and Fisher's expansion, with the skew.
        k = math.floor(
            mean + z * math.sqrt(mean * (1 - rare)) + (1 - 2 * rare) * (z * z - 1) / 6 + 0.5
        )
        count = min(max(float(k), 0.0), n)
    else:
        left, count = math.erfc(-z / math.sqrt(2)) / 2, 0.0
        mass, odds = math.exp(n * math.log1p(-rare)), rare / (1 - rare)
        while left > mass > 0 and count < n:
            left -= mass
            mass *= odds * (n - count) / (count + 1)
            count += 1
    return count if p <= 0.5 else n - count


@helper
def cut(low: Array, high: Array, edge: float, P: float, g: float, weight: float) -> None:
    """Move `weight` of group `low`, its part above `edge`, into the empty row `high`.

    P and g are the group's share above the edge and its density there. The parts get the
    moments of the truncated Gaussian, and y follows by regression on x. Weight and means are
    kept for any `weight`; the covariance is kept when the weight is the expected one.
    """
    m, my, variance = low[M], low[MY], low[S]
    slope = low[U] / variance
    residual = max(low[SY] - slope * low[U], 0.0)
    up, down = variance * g / P, -variance * g / (1 - P)
    share = weight / low[W]
    drift = share * up + (1 - share) * down
    for part, offset, w in (high, up, weight), (low, down, low[W] - weight):
        spread = max(variance + offset * (edge - m - offset), 0.0)
        part[W], part[M], part[MY] = w, m + offset - drift, my + slope * (offset - drift)
        part[S], part[SY], part[U] = spread, residual + slope * slope * spread, slope * spread


@helper
def merge(kept: Array, other: Array) -> None:
    """Add `other` to `kept`, keeping their total weight, means and covariance."""
    weight = kept[W] + other[W]
    share = other[W] / weight
    dx, dy = other[M] - kept[M], other[MY] - kept[MY]
    kept[W] = weight
    kept[M] += share * dx
    kept[MY] += share * dy
    kept[S] += share * (other[S] - kept[S] + (1 - share) * dx * dx)
    kept[SY] += share * (other[SY] - kept[SY] + (1 - share) * dy * dy)
    kept[U] += share * (other[U] - kept[U] + (1 - share) * dx * dy)
