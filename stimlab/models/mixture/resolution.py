"""Which of a mixture's groups are too wide, and which are merged. docs/validity.md has the reasons.

Every variable is measured on its own scale. That of x is given, and each other's is in
the same proportion to it as their recent ranges, so no choice of units matters.
"""

import math
from typing import Any

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer
from stimlab.codegen.simd import WIDTH, flags, lowest_bit
from stimlab.codegen.simd_eights import eight
from stimlab.lazy import Array
from stimlab.models.mixture import component_moments
from stimlab.models.mixture.component_counts import STRONG_CONTRACTION
from stimlab.models.mixture.component_layout import (
    CENTRE,
    ROAMING,
    SQUARED_SCALE,
    STRICTNESS,
    Kind,
    row_of,
    scale_at,
)
from stimlab.models.mixture.component_moments import entry, mean_at

WIDE = 0.03
"""The standard deviation beyond which a group is halved."""
CLOSE = WIDE / 3
"""The distance within which groups are merged, even if they do not overlap."""
WHOLLY_TORN = 0.25
"""The variance of two halves a spike's height apart. Even a pole tears a group no more."""
_LENIENT = 1e-6  # Only neurons that go one by one are halved along a parameter.
EVERY = 16
"""Steps between looks at the ranges."""


@inlined
def _fresh(p: Kind, leak: float) -> float:
    """The variance that x may have over and above `WIDE`. Where coupling wipes out the neurons'
    differences, a group's width is the last steps' noise, which is Gaussian and needs no halving.
    Where it does not, the width has built up, and has a shape."""
    wiped = min(max(leak * p.noise / p.sigma, 0.0), 1.0) if p.sigma else 0.0
    return 2 * wiped * (p.noise * p.scale / p.swing) ** 2


@inlined
def _squared_scale(p: Kind, state: Pointer, i: int) -> float:
    ratio = state[scale_at(p, ROAMING, i)] / state[scale_at(p, ROAMING, 0)] if i else 1.0
    return p.scale**2 * ratio if ratio > 0 else math.inf


@inlined
def notice_changes(p: Kind, own: Any, state: Pointer, count: int) -> None:
    """Give a range at once to each variable that has never changed before. Without one, groups
    that differ only in it would be merged as alike."""
    for i in range(p.variables):
        roaming = scale_at(p, ROAMING, i)
        if state[roaming]:
            continue
        for group in range(count):
            row = row_of(p, own, group)
            away = state[row + mean_at(i)] - state[scale_at(p, CENTRE, i)]
            state[roaming] += state[row] * own.unit * (away * away + state[row + entry(p, i, i)])
        for j in range(p.size):
            state[scale_at(p, SQUARED_SCALE, j)] = _squared_scale(p, state, j)


@inlined
def rescale(p: Kind, classes: Array, state: Pointer, leak: float) -> None:
    rate = min(EVERY * p.forgetting, 1.0)
    for i in range(p.size):
        centre, roaming = scale_at(p, CENTRE, i), scale_at(p, ROAMING, i)
        if i < p.variables:  # A parameter keeps the mean and variance that it started with.
            away = component_moments.mean(p, classes, state, i) - state[centre]
            variance = component_moments.covariance(p, classes, state, i, i)
            state[centre] += rate * away
            state[roaming] += rate * (away * away + variance - state[roaming])
        squared = state[scale_at(p, SQUARED_SCALE, i)] = _squared_scale(p, state, i)
        allowed = WIDE**2 * squared + (0.0 if i else _fresh(p, leak))
        state[scale_at(p, STRICTNESS, i)] = (
            1 / allowed if i < p.variables else _LENIENT / state[roaming]
        )


@inlined
def goes_one_by_one(p: Kind, own: Any) -> bool:
    """Whether each neuron of a class gets a group. Like neurons that strong coupling holds together
    gain nothing by that."""
    if not own.is_few:
        return False
    return p.size > p.variables or not p.c * p.noise >= STRONG_CONTRACTION * p.sigma > 0


@inlined
def are_narrow(p: Kind, own: Any, state: Pointer, count: int, limit: float) -> bool:
    found = True
    for group in range(count):
        row = row_of(p, own, group)
        for i in range(p.size):
            found &= state[row + entry(p, i, i)] * state[scale_at(p, STRICTNESS, i)] <= limit
    return found


@inlined
def _first_overlap(p: Kind, own: Any, state: Pointer, row: int, count: int) -> int:
    """Among the first `count` groups; or that count, if there is none. Two groups overlap if each
    has the other's mean within reach, in every variable."""
    for first in range(0, count, WIDTH):
        block, apart = row_of(p, own, first), 0
        for i in range(p.size):
            gaps = eight(state, block + mean_at(i)) - state[row + mean_at(i)]
            excess = gaps * gaps - CLOSE**2 * state[scale_at(p, SQUARED_SCALE, i)]
            theirs, ours = eight(state, block + entry(p, i, i)), state[row + entry(p, i, i)]
            apart |= flags((excess >= theirs) | (excess >= ours))
        if apart != 2**WIDTH - 1:
            return min(first + lowest_bit(~apart), count)
    return count


@inlined
def merge_overlapping(p: Kind, own: Any, state: Pointer, count: int) -> int:
    """Gives the number that are left, which then come first."""
    left = 1
    while left < count:
        row = row_of(p, own, left)
        place = _first_overlap(p, own, state, row, left)
        if place < left:
            component_moments.merge(p, state, row_of(p, own, place), row)
            count -= 1
            component_moments.copy(p, state, row, row_of(p, own, count))
        else:
            left += 1
    return count
