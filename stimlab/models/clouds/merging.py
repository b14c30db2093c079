"""Merge a mixture's groups down to the number that it may keep, cheapest pairs first."""

import math
from typing import Any, NamedTuple

import numpy as np

from stimlab.kernels.jit import helper
from stimlab.kernels.lanes import WIDTH, as_bits, fma, least, lesser
from stimlab.kernels.memory import Pointer, load, pointer
from stimlab.lazy import Array
from stimlab.models.clouds import groups
from stimlab.models.clouds.groups import MEAN
from stimlab.models.clouds.layout import CENTRE, Kind, Plan
from stimlab.models.clouds.resolution import squared_scale

_NEVER, _PARTNER = 0xFFFF_FFFF, 0xFFF
_COST = 0x7FFF_FFFF - _PARTNER


class Table(NamedTuple):
    """Working space, with a column for each group."""

    width: int
    numbers: Array
    """Lines of float32: one over its share, and then its scaled means."""
    ids: Array
    """Its own number, or `_NEVER` once it is gone."""
    nearest: Array
    asked: Array
    merged: Array
    """The count of merges when its nearest was found, and when it last changed."""
    units: Array


def new_table(plan: Plan) -> Table:
    size = plan.populations["size"].max()
    width = int(plan.populations["room"].max()) + WIDTH
    numbers = np.zeros((1 + size) * width, np.float32)
    ids, nearest, asked, merged = np.zeros((4, width), np.uint32)
    return Table(width, numbers, ids, nearest, asked, merged, np.zeros(size))


@helper
def _place(p: Kind, state: Pointer, row: int, k: int, whole: float, table: Table) -> None:
    table.numbers[k] = min(whole / state[row], 1e30)  # At infinite N, a share can be any size.
    for i in range(p.size):
        scaled = (state[row + MEAN + i] - state[p.scales + 3 * i + CENTRE]) * table.units[i]
        table.numbers[(1 + i) * table.width + k] = scaled


@helper
def _nearest(p: Kind, k: int, count: int, table: Table) -> int:
    """Ward's cost of its cheapest merge, w₁w₂/(w₁ + w₂) times the squared distance, as the bits of
    a float32 whose last few are replaced by the partner. Such bits sort as their costs do."""
    numbers, ids = pointer(table.numbers, 0), pointer(table.ids, 0)
    ids[k], best = _NEVER, load(ids, 0) | _NEVER
    for at in range(0, count, WIDTH):
        weights = load(numbers, at) + numbers[k]
        squares = load(numbers, at) * 0.0
        for i in range(p.size):
            line = (1 + i) * table.width
            apart = load(numbers, line + at) - numbers[line + k]
            squares = fma(apart, apart, squares)
        best = lesser(best, (as_bits(squares / weights) & _COST) | load(ids, at))
    ids[k] = k
    return least(best)


@helper
def _cheapest(count: int, table: Table) -> int:
    best = load(table.ids, 0) | _NEVER
    for at in range(0, count, WIDTH):
        best = lesser(best, (load(table.nearest, at) & _COST) | load(table.ids, at))
    return least(best) & _PARTNER


@helper
def merge_down(
    p: Kind, own: Any, state: Pointer, count: int, most: int, table: Table
) -> tuple[float, float]:
    """Merge the cheapest pairs until `most` are left. Gives the sum of the costs, and the last.

    A merge only raises the costs of others, so those are looked up again only at the front.
    """
    for i in range(p.size):
        table.units[i] = 1 / math.sqrt(squared_scale(p, state, i))
    for k in range(count):
        _place(p, state, own.rows + k * p.fields, k, own.weight, table)
        table.ids[k], table.merged[k] = k, 0
    for k in range(count, count + WIDTH):
        table.ids[k] = _NEVER
    for k in range(count):
        table.nearest[k], table.asked[k] = _nearest(p, k, count, table), 0
    total, cost, merges = 0.0, 0.0, 0
    while merges < count - most:
        a = _cheapest(count, table)
        b = table.nearest[a] & _PARTNER
        if max(table.merged[a], table.merged[b]) > table.asked[a]:
            table.nearest[a], table.asked[a] = _nearest(p, a, count, table), merges
            continue
        cost = float(np.uint32(table.nearest[a]).view(np.float32))
        total, merges = total + cost, merges + 1
        a, b = min(a, b), max(a, b)
        groups.merge(p, state, own.rows + a * p.fields, own.rows + b * p.fields)
        _place(p, state, own.rows + a * p.fields, a, own.weight, table)
        table.ids[b], table.merged[a], table.merged[b] = _NEVER, merges, merges
    for k in range(most):  # The last ones fill the gaps.
        if table.ids[k] == _NEVER:
            count -= 1
            while table.ids[count] == _NEVER:
                count -= 1
            groups.copy(p, state, own.rows + k * p.fields, own.rows + count * p.fields)
    return total, cost
