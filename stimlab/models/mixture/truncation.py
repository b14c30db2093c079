"""Cut a Gaussian group in two, at a *plane* that `kernels.conditions` has written."""

import math
from typing import NamedTuple

from stimlab.codegen.jit import inlined, subroutine
from stimlab.codegen.pointers import Pointer, pointer
from stimlab.codegen.simd import WIDTH
from stimlab.models.mixture.component_layout import Kind
from stimlab.models.mixture.component_moments import entry, mean_at
from stimlab.models.mixture.llvm.condition_planes import (
    COVARIANCES,
    GAP,
    LEAST,
    MOST,
    UNCUT,
    VARIANCE,
)

LOW, HIGH, BOTH = range(3)
_FAR = 30.0  # Deviations that stand for infinity.


@inlined
def binomial(n: float, p: float, z: float) -> float:
    """The quantile of Binomial(n, p) that matches the standard normal z, at bounded cost."""
    rare, z = (p, z) if p <= 0.5 else (1 - p, -z)
    mean = n * rare
    if mean > 16:  # Cornish and Fisher's expansion, with the skew.
        skew = (1 - 2 * rare) * (z * z - 1) / 6
        k = math.floor(mean + z * math.sqrt(mean * (1 - rare)) + skew + 0.5)
        count = min(max(float(k), 0.0), n)
    else:
        left, count = math.erfc(-z / math.sqrt(2)) / 2, 0.0
        mass, odds = math.exp(n * math.log1p(-rare)), rare / (1 - rare)
        while left > mass > 0 and count < n:
            left -= mass
            mass *= odds * (n - count) / (count + 1)
            count += 1
    return count if p <= 0.5 else n - count


class _Sides(NamedTuple):
    """Of a gap with a variance of 1."""

    above: float
    below: float
    """Their shares."""
    apart: float
    """Their means."""
    high: float
    low: float
    """Their variances."""


@inlined
def _density(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@inlined
def _sides(a: float) -> _Sides:
    """Of a normal gap with this mean."""
    tail, density = math.erfc(abs(a) / math.sqrt(2)) / 2, _density(a)
    above, below = (1 - tail, tail) if a > 0 else (tail, 1 - tail)
    up, down = density / above, -density / below
    return _Sides(above, below, up - down, 1 - up * (up + a), 1 - down * (down + a))


@inlined
def _between(start: float, end: float) -> tuple[float, float, float]:
    """The share, mean and variance of a standard normal's part."""
    start, end = max(start, -_FAR), min(end, _FAR)
    near, far = (start, end) if start + end > 0 else (-end, -start)
    share = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
    mean = min(max((_density(start) - _density(end)) / share, start), end)
    variance = 1 + (start * _density(start) - end * _density(end)) / share - mean * mean
    return share, mean, min(max(variance, 0.0), (end - start) ** 2 / 12)


@subroutine
def _bounded_sides(plane: Pointer) -> _Sides:
    """Of what parallel cuts have left of a normal gap."""
    mean, deviation = plane[WIDTH * UNCUT], math.sqrt(plane[WIDTH * (UNCUT + 1)])
    least, most = (
        (plane[WIDTH * LEAST] - mean) / deviation,
        (plane[WIDTH * MOST] - mean) / deviation,
    )
    upper, up, high = _between(-mean / deviation, most)
    lower, down, low = _between(least, -mean / deviation)
    above, below = upper / (upper + lower), lower / (upper + lower)
    variance = above * below * (up - down) ** 2 + above * high + below * low
    return _Sides(above, below, (up - down) / math.sqrt(variance), high / variance, low / variance)


@inlined
def _along(plane: Pointer, i: int, scale: float) -> float:
    """How far variable i moves with one deviation of the gap."""
    return plane[WIDTH * (COVARIANCES + i)] * scale


@inlined
def _scatter(
    p: Kind, group: Pointer, out: Pointer, plane: Pointer, scale: float, z: Pointer
) -> None:
    """As the means of `out`, draw a point of the group within the plane. Its covariances are left
    as the Cholesky factor for that."""
    for i in range(p.size + 1):
        point = 0.0
        for j in range(i + 1):
            rest = group[entry(p, i, j)] - _along(plane, i, scale) * _along(plane, j, scale)
            for k in range(j):
                rest -= out[entry(p, i, k)] * out[entry(p, j, k)]
            if j < i:
                rest = rest / out[entry(p, j, j)] if out[entry(p, j, j)] else 0.0
            else:  # What is left of a variance may be only rounding.
                rest = math.sqrt(rest) if rest > 1e-10 * abs(group[entry(p, i, i)]) else 0.0
            out[entry(p, i, j)] = rest
            point += rest * z[j]
        out[mean_at(i)] = point


@inlined
def cut(p: Kind, low: Pointer, high: Pointer, plane: Pointer, z: Pointer | None) -> int:
    """Move the part of `low` with a positive gap into the empty group `high`; or, if all of it lies
    on one side, say which. The parts get the moments of the truncated Gaussian.

    Counted neurons come with normals `z`: one draws their number, and one for each variable and I
    scatters the parts' means. Weight, means and the gap's variance are always kept, and the other
    covariances on average.
    """
    scale, whole = 1 / math.sqrt(plane[WIDTH * VARIANCE]), low[0]
    a = plane[WIDTH * GAP] * scale
    if plane[WIDTH * MOST] < math.inf or plane[WIDTH * LEAST] > -math.inf:
        above, below, apart, along_high, along_low = _bounded_sides(plane)
    elif z is not None and a * a - max(z[0] if a < 0 else -z[0], 0.0) ** 2 > 2 * math.log(whole):
        return HIGH if a > 0 else LOW  # The tail past z is over n times that past a: none crosses.
    else:
        above, below, apart, along_high, along_low = _sides(a)
    if not (above > 0 and below > 0 and apart > 0):
        return HIGH if a > 0 else LOW
    upper, lower, scatter = whole * above, whole * below, 0.0
    if z is not None:
        # The group's mean has had its noise already, and that explains a part of the variance of
        # each neuron's side. A plain binomial would count it twice.
        upper = binomial(whole, above, z[0] * math.sqrt(max(1 - above * below * apart**2, 0.0)))
        lower = whole - upper
    if not (upper > 0 and lower > 0):
        return HIGH if upper > 0 else LOW
    # Each part's share of the covariance within the plane.
    rest_high, rest_low = 1.0, 1.0
    if z is not None:
        _scatter(p, low, high, plane, scale, pointer(z, 1))
        scatter = whole / math.sqrt((whole - 1) * upper * lower)
        own_high, own_low = 1 - 1 / upper, 1 - 1 / lower  # A sample's, of its source's.
        rest_high, rest_low = own_high * whole / (whole - 1), own_low * whole / (whole - 1)
        within = (upper - 1) * along_high + (lower - 1) * along_low
        stretch = whole / (within + upper * lower / whole * apart * apart)
        along_high, along_low = along_high * own_high * stretch, along_low * own_low * stretch
        apart *= math.sqrt(stretch)
    high[0], low[0], at = upper, lower, entry(p, 0, 0)
    for i in range(p.size + 1):
        along = _along(plane, i, scale)
        between = along * apart + (scatter * high[mean_at(i)] if scatter else 0.0)
        high[mean_at(i)] = low[mean_at(i)] + between * (lower / whole)
        low[mean_at(i)] -= between * (upper / whole)
        for j in range(i + 1):
            product = along * _along(plane, j, scale)
            rest = low[at] - product
            high[at] = rest * rest_high + product * along_high
            low[at] = rest * rest_low + product * along_low
            at += WIDTH
    for flag in range(at, WIDTH * p.fields, WIDTH):
        high[flag] = low[flag]
    return BOTH
