"""Which of a mixture's groups are too wide, and which are merged. docs/validity.md has the reasons.

Every variable is measured on its own scale. That of x is given, and each other's is in
the same proportion to it as their recent ranges, so no choice of units matters.
"""

import math

from stimlab.kernels.jit import helper
from stimlab.kernels.memory import Pointer
from stimlab.lazy import Array
from stimlab.models.clouds import groups
from stimlab.models.clouds.groups import MEAN, entry
from stimlab.models.clouds.layout import CENTRE, ROAMING, SQUARED_SCALE, Kind

WIDE = 0.03
"""The standard deviation, over and above the noise, beyond which a group is halved."""
CLOSE = WIDE / 3
"""The distance within which groups are merged, even if they do not overlap."""
_RUNAWAY = 4  # Times `WIDE`.
_WHOLLY_TORN = 0.25  # The variance of two halves a spike's height apart: a pole counts no more.
_HALVING = 2 / math.pi  # The share of a variance that lies between its halves.
EVERY = 16
"""Steps between looks at the ranges."""


@helper
def rescale(p: Kind, classes: Array, state: Pointer) -> None:
    rate = min(EVERY * p.forgetting, 1.0)
    for i in range(p.size):
        at = p.scales + 3 * i
        if i < p.variables:  # A parameter keeps the mean and variance that it started with.
            away = groups.mean(p, classes, state, i) - state[at + CENTRE]
            variance = groups.covariance(p, classes, state, i, i)
            state[at + CENTRE] += rate * away
            state[at + ROAMING] += rate * (away * away + variance - state[at + ROAMING])
        ratio = state[at + ROAMING] / state[p.scales + ROAMING] if i else 1.0
        state[at + SQUARED_SCALE] = p.scale**2 * ratio if ratio > 0 else math.inf


@helper
def squared_scale(p: Kind, state: Pointer, i: int) -> float:
    return state[p.scales + 3 * i + SQUARED_SCALE]


@helper
def widest(p: Kind, state: Pointer, row: int, price: float) -> int:
    """The variable in which the group is most too wide, or −1.

    Where groups are scarce, halving must also gain more than the `price` of the merge that it
    forces, in the units of its weight; unless the group is so wide that it could run away.
    """
    found, most = -1, 1.0
    if price > _HALVING * WIDE**2 * state[row]:
        most = min(price / (_HALVING * WIDE**2 * state[row]), _RUNAWAY**2)
    for i in range(p.variables):
        allowed = WIDE**2 * squared_scale(p, state, i) + (0.0 if i else 2 * p.noise**2)
        if state[row + entry(p, i, i)] > most * allowed:
            found, most = i, state[row + entry(p, i, i)] / allowed
    return found


@helper
def torn(p: Kind, bend: float) -> float:
    """The part of a step's `bend`, on the scale of x, that is more than a group can hold."""
    return min(bend / p.scale**2 - WIDE**2, _WHOLLY_TORN)


@helper
def _overlap(p: Kind, state: Pointer, a: int, b: int) -> bool:
    for i in range(p.size):
        narrower = min(state[a + entry(p, i, i)], state[b + entry(p, i, i)])
        apart = state[a + MEAN + i] - state[b + MEAN + i]
        if apart * apart > narrower + CLOSE**2 * squared_scale(p, state, i):
            return False
    return True


@helper
def merge_overlapping(p: Kind, state: Pointer, first: int, count: int) -> int:
    """Gives the number that are left, which then come first."""
    left = 1
    for group in range(1, count):
        row, kept = first + group * p.fields, 0
        while kept < left and not _overlap(p, state, first + kept * p.fields, row):
            kept += 1
        if kept < left:
            groups.merge(p, state, first + kept * p.fields, row)
        elif left < group:
            groups.copy(p, state, first + left * p.fields, row)
        left += kept == left
    return left
