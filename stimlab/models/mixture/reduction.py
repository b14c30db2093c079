"""Merge a mixture's groups down to the number that it may keep, cheapest pairs first.

Ward's cost of a merge is w₁w₂/(w₁ + w₂) times the squared distance. A *key* is such a cost as the
bits of a float32, whose last few are replaced by a group's number. Keys sort as their costs do.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer, loader, pointer, store
from stimlab.codegen.simd import WIDTH, Vector, as_bits, choose, fma, lesser, lowest_bit, to_single
from stimlab.codegen.simd_eights import eight
from stimlab.lazy import Array
from stimlab.models.ensemble import aligned_array
from stimlab.models.mixture import component_moments
from stimlab.models.mixture.component_layout import (
    CENTRE,
    SQUARED_SCALE,
    Kind,
    Plan,
    row_of,
    scale_at,
)
from stimlab.models.mixture.component_moments import mean_at

_BLOCK = 2 * WIDTH  # Groups that are worked on at once.
_load = loader(_BLOCK)
_NEVER, _NUMBER = 0x7FFF_FFFF, 0xFFF
_COST = _NEVER - _NUMBER
_BITS = 63  # Offers whose fates are gathered in one number.


class Table(NamedTuple):
    """Working space, with a column for each group."""

    width: int
    numbers: Array
    """Lines of float32: one over its share, and then its scaled means."""
    units: Array
    ids: Array
    """Its own number."""
    keys: Array
    """That of its cheapest merge with an earlier group. No two are equal."""
    pairs: Array
    """The two groups of that merge, as the halves of a word."""
    ranks: Array
    order: Array
    """The pairs, by the rank of their keys."""
    taken: Array
    """Whether it is part of a merge in this round."""
    gone: Array


def new_table(plan: Plan) -> Table:
    longest = plan.populations["size"].max()
    width = math.ceil(plan.populations["room"].max() / _BLOCK) * _BLOCK
    numbers = aligned_array((1 + longest) * width, dtype=np.float32)
    ids, *others = aligned_array(7, width, dtype=np.uint32)
    ids[:] = np.arange(width)
    return Table(width, numbers, np.zeros(longest), ids, *others)


@inlined
def _place_all(p: Kind, own: Any, state: Pointer, count: int, table: Table) -> None:
    for first in range(0, count, WIDTH):
        block = row_of(p, own, first)
        rarities = own.weight / eight(state, block)  # At infinite N, a share can be any size.
        store(table.numbers, first, to_single(choose(rarities < 1e30, rarities, 1e30)))
        for i in range(p.size):
            away = eight(state, block + mean_at(i)) - state[scale_at(p, CENTRE, i)]
            store(table.numbers, (1 + i) * table.width + first, to_single(away * table.units[i]))


@inlined
def _offers(p: Kind, at: int, other: int, table: Table) -> Vector:
    """The keys of merging each group of a block with this other one."""
    numbers = pointer(table.numbers, 0)
    apart = _load(numbers, table.width + at) - numbers[table.width + other]
    squares = apart * apart
    for i in range(1, p.size):
        line = (1 + i) * table.width
        apart = _load(numbers, line + at) - numbers[line + other]
        squares = fma(apart, apart, squares)
    costs = as_bits(squares / (_load(numbers, at) + numbers[other]))
    return (costs & _COST) | pointer(table.ids, 0)[other]


@inlined
def _make_offers(p: Kind, count: int, table: Table) -> None:
    for at in range(0, count, _BLOCK):
        ids = _load(table.ids, at)
        best = ids | _NEVER
        for other in range(at):
            best = lesser(best, _offers(p, at, other, table))
        later = ids - at
        for other in range(at, min(at + _BLOCK, count) - 1):
            later = later - 1  # Its sign bit puts the others last.
            best = lesser(best, _offers(p, at, other, table) | (later & (_NEVER + 1)))
        store(table.pairs, at, (ids << 16) | (best & _NUMBER))
        store(table.keys, at, (best & _COST) | ids)
        store(table.taken, at, ids & 0)
        store(table.gone, at, ids & 0)


@inlined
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
        order[ranks[group]] = table.pairs[group]


@inlined
def _choose(offers: int, needed: int, table: Table) -> int:
    """Of so many of the cheapest offers, up to the `needed` whose groups are in no cheaper one.
    They move to the front of the order, and their number is given."""
    order, taken, chosen = pointer(table.order, 0), pointer(table.taken, 0), 0
    for first in range(0, offers, _BITS):
        free, pair = 0, order[first]
        for rank in range(min(offers - first, _BITS)):
            later, earlier = pair >> 16, pair & _NUMBER
            pair = order[first + rank + 1]  # After the stores, it would have to wait for them.
            ours, theirs = taken[later], taken[earlier]
            is_free = (ours | theirs) ^ 1  # Branches here could not be foreseen.
            taken[later], taken[earlier] = ours | is_free, theirs | is_free
            free |= is_free << rank
        while free and chosen < needed:
            order[chosen] = order[first + lowest_bit(free)]
            chosen, free = chosen + 1, free & (free - 1)
    return chosen


@inlined
def _merge_chosen(p: Kind, own: Any, state: Pointer, merges: int, table: Table) -> float:
    """Gives the sum of their costs."""
    order, gone, keys = pointer(table.order, 0), pointer(table.gone, 0), pointer(table.keys, 0)
    following, total = order[0], 0.0
    for k in range(merges):
        pair, following = following, order[k + 1]
        total += float(np.uint32(keys[pair >> 16] & _COST).view(np.float32))
        component_moments.merge(
            p, state, row_of(p, own, pair & _NUMBER), row_of(p, own, pair >> 16)
        )
        gone[pair >> 16] = 1
    return total


@inlined
def _fill_gaps(p: Kind, own: Any, state: Pointer, count: int, merges: int, table: Table) -> None:
    """With the last groups. Both are listed first, which takes no branches."""
    order, gone = pointer(table.order, 0), pointer(table.gone, 0)
    gaps, lasts = pointer(table.pairs, 0), pointer(table.ranks, 0)  # Those are done with.
    left, found, moved = count - merges, 0, 0
    for k in range(merges):
        gap, is_left = order[k] >> 16, gone[left + k] ^ 1
        gaps[found], lasts[moved] = gap, left + k
        found, moved = found + (gap < left), moved + is_left
    for k in range(moved):
        component_moments.copy(p, state, row_of(p, own, gaps[k]), row_of(p, own, lasts[k]))


@inlined
def merge_down(p: Kind, own: Any, state: Pointer, count: int, most: int, table: Table) -> float:
    """Merge the cheapest pairs until `most` are left. Gives the sum of the costs.

    A round's merges share no group, so none has to wait for another's result. It weighs half as
    many offers again as there are groups too many, as about a third of them clash.
    """
    for i in range(p.size):
        table.units[i] = 1 / math.sqrt(state[scale_at(p, SQUARED_SCALE, i)])
    total = 0.0
    while count > most:
        _place_all(p, own, state, count, table)
        _make_offers(p, count, table)
        _sort_offers(count, table)
        needed = count - most
        merges = _choose(min(needed + needed // 2, count - 1), needed, table)
        total += _merge_chosen(p, own, state, merges, table)
        _fill_gaps(p, own, state, count, merges, table)
        count -= merges
    return total
