"""Measure and merge Gaussian groups. Each is given by its row in the state."""

import math

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer, pointer
from stimlab.codegen.simd import WIDTH, fma
from stimlab.lazy import Array
from stimlab.models.mixture.component_layout import Kind, row_of
from stimlab.models.mixture.llvm.component_blocks import MEAN


@inlined
def mean_at(i: int) -> int:
    """How far a mean lies from the row. That of I comes after the variables'."""
    return WIDTH * (MEAN + i)


@inlined
def entry(p: Kind, i: int, j: int) -> int:
    """Likewise for a covariance, with j ≤ i. The flags follow as a further line."""
    return mean_at(p.size + 1) + WIDTH * ((i * (i + 1) >> 1) + j)


@inlined
def share_above(gap: float, variance: float) -> float:
    """Of a normal quantity with this mean, above 0. Past 9 deviations it is 0 or 1."""
    if gap * gap >= 81 * variance:
        return 1.0 if gap >= 0 else 0.0
    return math.erfc(-gap / math.sqrt(2 * variance)) / 2


@inlined
def merge(p: Kind, state: Pointer, kept: int, other: int) -> None:
    """Add `other` to `kept`, keeping their total weight, means and covariance, but not I's."""
    ours, theirs = pointer(state, kept), pointer(state, other)
    weight = ours[0] + theirs[0]
    share, at = theirs[0] / weight, entry(p, 0, 0)
    for i in range(p.size):
        apart = (1 - share) * (theirs[mean_at(i)] - ours[mean_at(i)])
        for j in range(i + 1):
            change = fma(apart, theirs[mean_at(j)] - ours[mean_at(j)], theirs[at] - ours[at])
            ours[at] = fma(share, change, ours[at])
            at += WIDTH
    for i in range(p.size):
        ours[mean_at(i)] = fma(share, theirs[mean_at(i)] - ours[mean_at(i)], ours[mean_at(i)])
    ours[0] = weight


@inlined
def copy(p: Kind, state: Pointer, target: int, source: int) -> None:
    """A group, without I and the flags."""
    for field in range(MEAN + p.size):
        state[target + WIDTH * field] = state[source + WIDTH * field]
    for at in range(entry(p, 0, 0), entry(p, p.size, 0), WIDTH):
        state[target + at] = state[source + at]


@inlined
def mean(p: Kind, classes: Array, state: Pointer, i: int) -> float:
    """Of variable i, over a whole population."""
    first = classes[p.first_class]
    found = origin = state[first.rows + mean_at(i)]
    for k in range(p.first_class, p.last_class):
        own = classes[k]
        for group in range(k == p.first_class, int(state[own.at])):
            row = row_of(p, own, group)
            found += state[row] * own.unit * (state[row + mean_at(i)] - origin)
    return found


@inlined
def covariance(p: Kind, classes: Array, state: Pointer, i: int, j: int) -> float:
    """Likewise, of variables i and j ≤ i."""
    found = 0.0
    first = mean(p, classes, state, i)
    second = mean(p, classes, state, j)
    for k in range(p.first_class, p.last_class):
        own = classes[k]
        for group in range(int(state[own.at])):
            row = row_of(p, own, group)
            between = (state[row + mean_at(i)] - first) * (state[row + mean_at(j)] - second)
            found += state[row] * own.unit * (between + state[row + entry(p, i, j)])
    return found
