"""Which of a mixture's groups are too wide, and which are merged. docs/validity.md has the reasons.

Every variable is measured on its own scale. That of x is given, and each other's is in
the same proportion to it as their recent ranges, so no choice of units matters.
"""

import math

from stimlab.kernels.eights import eight, eight_of
from stimlab.kernels.jit import helper
from stimlab.kernels.lanes import WIDTH, flags, lowest_bit
from stimlab.kernels.memory import Pointer, pointer, store
from stimlab.lazy import Array
from stimlab.models.clouds import groups
from stimlab.models.clouds.groups import MEAN, entry
from stimlab.models.clouds.layout import CENTRE, ROAMING, SQUARED_SCALE, Kind, Plan, size, variables
from stimlab.models.ensemble import aligned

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
    for i in range(size(p)):
        at = p.scales + 3 * i
        if i < variables(p):  # A parameter keeps the mean and variance that it started with.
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
    found, width, limit = -1, 1.0, 1.0  # Their ratio would cost a division.
    for i in range(variables(p)):
        allowed = WIDE**2 * squared_scale(p, state, i) + (0.0 if i else 2 * p.noise**2)
        variance = state[row + entry(p, i, i)]
        if variance * limit > width * allowed:
            found, width, limit = i, variance, allowed
    if found < 0 or width > _RUNAWAY**2 * limit:
        return found
    return found if _HALVING * WIDE**2 * state[row] * width > price * limit else -1


@helper
def torn(p: Kind, bend: float) -> float:
    """The part of a step's `bend`, on the scale of x, that is more than a group can hold."""
    return min(bend / p.scale**2 - WIDE**2, _WHOLLY_TORN)


def new_kept(plan: Plan) -> Array:
    """Working space: for each variable, a line of groups' means and one of their reaches."""
    room, longest = (int(plan.populations[name].max()) for name in ("room", "size"))
    return aligned(longest, 2, math.ceil(room / WIDTH) * WIDTH)


@helper
def _reach(p: Kind, state: Pointer, row: int, i: int) -> float:
    """Squared. Two groups overlap if each has the other's mean within reach, in every variable."""
    return state[row + entry(p, i, i)] + CLOSE**2 * squared_scale(p, state, i)


@helper
def _first_overlap(p: Kind, state: Pointer, row: int, kept: Array, count: int) -> int:
    """Among `count` kept groups; or that count, if there is none."""
    width = kept.shape[2]
    for at in range(0, count, WIDTH):
        apart = 0
        for i in range(size(p)):
            line = pointer(kept, 2 * i * width + at)
            gaps = eight(line, 0) - state[row + MEAN + i]
            squares = gaps * gaps
            reaches = eight(line, width)
            apart |= flags((squares >= reaches) | (squares >= _reach(p, state, row, i)))
        if apart != 2**WIDTH - 1:
            return min(at + lowest_bit(~apart), count)
    return count


@helper
def merge_overlapping(p: Kind, state: Pointer, first: int, count: int, kept: Array) -> int:
    """Gives the number that are left, which then come first."""
    for i in range(size(p)):  # In all lanes, as a load would have to wait for a narrower store.
        store(kept[i, 0], 0, eight_of(state[first + MEAN + i]))
        store(kept[i, 1], 0, eight_of(_reach(p, state, first, i)))
    left = 1
    for group in range(1, count):
        row = first + group * p.fields
        place = _first_overlap(p, state, row, kept, left)
        target = first + place * p.fields
        if place < left:
            groups.merge(p, state, target, row)
        elif left < group:
            groups.copy(p, state, target, row)
        left += place == left
        for i in range(size(p)):
            kept[i, 0, place] = state[target + MEAN + i]
            kept[i, 1, place] = _reach(p, state, target, i)
    return left
