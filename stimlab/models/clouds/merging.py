"""Merge a mixture's groups down to the number that it may keep, cheapest pairs first.

Ward's cost of a merge is w₁w₂/(w₁ + w₂) times the squared distance. A *key* is such a cost as the
bits of a float32, whose last few are replaced by a group's number. Keys sort as their costs do.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stimlab.kernels.jit import helper
from stimlab.kernels.lanes import WIDTH, as_bits, fma, lesser
from stimlab.kernels.memory import Pointer, loader, pointer, store
from stimlab.lazy import Array
from stimlab.models.clouds import groups
from stimlab.models.clouds.groups import MEAN
from stimlab.models.clouds.layout import CENTRE, Kind, Plan, size
from stimlab.models.clouds.resolution import squared_scale

_BLOCK = 2 * WIDTH  # Groups that are worked on at once.
_load = loader(_BLOCK)
_NEVER, _NUMBER = 0x7FFF_FFFF, 0xFFF
_COST = _NEVER - _NUMBER
_UNTOUCHED, _GROWN, _GONE = range(3)


class Table(NamedTuple):
    """Working space, with a column for each group."""

    width: int
    numbers: Array
    """Lines of float32: one over its share, and then its scaled means."""
    offers: Array
    """The key of its cheapest merge with an earlier group, with that one's number."""
    keys: Array
    """The same with its own number, so that no two are equal."""
    ranks: Array
    order: Array
    """The groups, by the rank of their keys."""
    fates: Array
    units: Array
    ids: Array
    """Its own number."""


def new_table(plan: Plan) -> Table:
    longest = plan.populations["size"].max()
    width = int(plan.populations["room"].max()) + _BLOCK
    numbers = np.zeros((1 + longest) * width, np.float32)
    offers, keys, ranks, order, fates = np.zeros((5, width), np.uint32)
    ids = np.arange(width, dtype=np.uint32)
    return Table(width, numbers, offers, keys, ranks, order, fates, np.zeros(longest), ids)


@helper
def _place(p: Kind, own: Any, state: Pointer, group: int, table: Table) -> None:
    numbers, row = pointer(table.numbers, group), own.rows + group * p.fields
    numbers[0] = min(own.weight / state[row], 1e30)  # At infinite N, a share can be any size.
    for i in range(size(p)):
        away = state[row + MEAN + i] - state[p.scales + 3 * i + CENTRE]
        numbers[(1 + i) * table.width] = away * table.units[i]
    table.fates[group] = _UNTOUCHED


@helper
def _make_offers(p: Kind, count: int, table: Table) -> None:
    numbers = pointer(table.numbers, 0)
    for at in range(0, count, _BLOCK):
        ids = _load(table.ids, at)
        best = ids | _NEVER
        for other in range(min(at + _BLOCK, count) - 1):
            apart = _load(numbers, table.width + at) - numbers[table.width + other]
            squares = apart * apart
            for i in range(1, size(p)):
                line = (1 + i) * table.width
                apart = _load(numbers, line + at) - numbers[line + other]
                squares = fma(apart, apart, squares)
            costs = as_bits(squares / (_load(numbers, at) + numbers[other]))
            not_earlier = (ids - (other + 1)) & (_NEVER + 1)  # The sign bit puts these last.
            best = lesser(best, (costs & _COST) | other | not_earlier)
        store(table.offers, at, best)
        store(table.keys, at, (best & _COST) | ids)


@helper
def _sort_offers(count: int, table: Table) -> None:
    """By counting the keys below each, which takes no branches. The first group makes no offer."""
    keys, ranks, order = pointer(table.keys, 0), pointer(table.ranks, 0), pointer(table.order, 0)
    for at in range(0, count, _BLOCK):
        mine = _load(keys, at)
        below = mine & 0
        for other in range(1, count):
            below = below + ((keys[other] - mine) >> 31)
        store(ranks, at, below)
    for group in range(1, count):
        order[ranks[group]] = group


@helper
def _accept(offers: int, table: Table) -> int:
    """Of so many of the cheapest, those whose groups are in no cheaper one. They move to the front
    of the order, and their number is given."""
    order, fates, accepted = pointer(table.order, 0), pointer(table.fates, 0), 0
    for rank in range(offers):
        later = order[rank]
        earlier = table.offers[later] & _NUMBER
        is_free = (fates[later] | fates[earlier]) == _UNTOUCHED
        fates[later] |= is_free * _GONE  # Branches here could not be foreseen.
        fates[earlier] |= is_free * _GROWN
        order[accepted] = later
        accepted += is_free
    return accepted


@helper
def _fill_gaps(p: Kind, own: Any, state: Pointer, count: int, merges: int, table: Table) -> None:
    """With the last groups."""
    numbers, last = pointer(table.numbers, 0), count
    for k in range(merges):
        gap = table.order[k]
        if gap < count - merges:
            last -= 1
            while table.fates[last] == _GONE:
                last -= 1
            groups.copy(p, state, own.rows + gap * p.fields, own.rows + last * p.fields)
            for line in range(1 + size(p)):
                numbers[line * table.width + gap] = numbers[line * table.width + last]
            table.fates[gap] = _UNTOUCHED


@helper
def merge_down(
    p: Kind, own: Any, state: Pointer, count: int, most: int, table: Table
) -> tuple[float, float]:
    """Merge the cheapest pairs until `most` are left. Gives the sum of the costs, and the highest.

    A round weighs as many offers as there are groups too many. Its merges share no group, so none
    has to wait for another's result.
    """
    for i in range(size(p)):
        table.units[i] = 1 / math.sqrt(squared_scale(p, state, i))
    for group in range(count):
        _place(p, own, state, group, table)
    total, highest = 0.0, 0.0
    while count > most:
        _make_offers(p, count, table)
        _sort_offers(count, table)
        merges = _accept(count - most, table)
        for k in range(merges):
            later = table.order[k]
            earlier = table.offers[later] & _NUMBER
            cost = float(np.uint32(table.offers[later] & _COST).view(np.float32))
            total, highest = total + cost, max(highest, cost)
            groups.merge(p, state, own.rows + earlier * p.fields, own.rows + later * p.fields)
            _place(p, own, state, earlier, table)
        _fill_gaps(p, own, state, count, merges, table)
        count -= merges
    return total, highest
