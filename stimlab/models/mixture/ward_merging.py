"""Merge a mixture's components down to a given number, cheapest pairs first.

Ward's cost of merging two components is w₁w₂/(w₁ + w₂) times the squared distance between their
means. Here the weights are shares of the subpopulation, and each variable is on its own scale.

The merging goes in rounds. In each round:

1. every component but the first names its *candidate*: its cheapest merge with an earlier one;
2. the candidates are sorted by cost;
3. the cheapest are chosen, as long as no component is in two of them;
4. the chosen pairs are merged, and the last components move into the gaps.

A round's merges share no component, so none has to wait for another's result. The code avoids
branches that the CPU could not predict, and packs two things into one 32-bit word:

    a *key*     a cost as the bits of a float32, with the last 12 replaced by a component's number.
                Keys sort as their costs do.
    a *pair*    the later component's number in the upper 16 bits, and the earlier one's below.
"""

import math
from typing import NamedTuple

import numpy as np

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer, make_loader, pointer, store
from stimlab.codegen.simd import (
    WIDTH,
    Vector,
    as_bits,
    choose,
    fma,
    lowest_bit,
    to_float32,
    unsigned_minimum,
)
from stimlab.codegen.simd_eights import load_eight
from stimlab.lazy import Array
from stimlab.models.ensemble import aligned_array
from stimlab.models.mixture.component_layout import (
    RECENT_MEAN,
    SQUARED_SCALE,
    MixtureLayout,
    MixturePopulation,
    SubpopulationRecord,
    component_base,
    scale_at,
)
from stimlab.models.mixture.component_moments import copy_component, mean_offset, merge_components

_LANES = 2 * WIDTH
"""The number of components that are worked on at once. Their numbers here are half as wide."""
_load_lanes = make_loader(_LANES)

_WORST_KEY = 0x7FFF_FFFF
"""A key that no cost exceeds."""
_SIGN_BIT = 0x8000_0000
"""Set in a key, it makes that key lose even to `_WORST_KEY`, as keys are compared without sign."""
_NUMBER_BITS = 0xFFF
"""The bits of a key, or of a pair's lower half, that hold a component's number."""
_COST_BITS = _WORST_KEY - _NUMBER_BITS
"""The bits of a key that hold the cost."""
_LATER_SHIFT = 16
"""How far the later component's number is shifted in a pair."""
_CANDIDATES_PER_MASK = 63
"""The number of candidates that one bit mask records, which is a signed 64-bit integer."""
_MAX_INVERSE_SHARE = 1e30
"""At infinite N a share can be arbitrarily small, but its inverse has to fit a float32."""


class WardWorkspace(NamedTuple):
    """Working memory for merging. The arrays from `numbers` on have a uint32 for each component."""

    row_length: int
    """The number of components that each array or row has room for."""
    coordinates: Array
    """Rows of float32, end to end: one over each component's share, and then its scaled means."""
    inverse_scales: Array
    """One over each variable's scale."""
    numbers: Array
    """Each component's own number: 0, 1, 2 and so on."""
    keys: Array
    """The cost of its candidate, with its own number, so that no two keys are equal."""
    pairs: Array
    """Its candidate, as a pair."""
    ranks: Array
    """The number of candidates that are cheaper than its own."""
    sorted_pairs: Array
    """The candidates, cheapest first."""
    is_taken: Array
    """1 if it is part of a merge in this round, and else 0."""
    is_absorbed: Array
    """1 if it has been merged into an earlier component in this round, and else 0."""


def allocate_ward_workspace(layout: MixtureLayout) -> WardWorkspace:
    """Return working memory that is large enough for any subpopulation of the layout."""
    dimension = layout.populations["dimension"].max()
    row_length = math.ceil(layout.populations["capacity"].max() / _LANES) * _LANES
    words = aligned_array(7, row_length, dtype=np.uint32)
    numbers, keys, pairs, ranks, sorted_pairs, is_taken, is_absorbed = words
    numbers[:] = np.arange(row_length)
    return WardWorkspace(
        row_length=row_length,
        coordinates=aligned_array((1 + dimension) * row_length, dtype=np.float32),
        inverse_scales=np.zeros(dimension),
        numbers=numbers,
        keys=keys,
        pairs=pairs,
        ranks=ranks,
        sorted_pairs=sorted_pairs,
        is_taken=is_taken,
        is_absorbed=is_absorbed,
    )


@inlined
def merge_cheapest_pairs(
    population: MixturePopulation,
    subpopulation: SubpopulationRecord,
    state: Pointer,
    count: int,
    max_components: int,
    workspace: WardWorkspace,
) -> float:
    """Merge `count` components down to `max_components`, and return the sum of the Ward costs."""
    for i in range(population.dimension):
        workspace.inverse_scales[i] = 1 / math.sqrt(state[scale_at(population, SQUARED_SCALE, i)])
    total_cost = 0.0
    while count > max_components:
        _load_coordinates(population, subpopulation, state, count, workspace)
        _find_candidates(population, count, workspace)
        _sort_candidates(count, workspace)
        surplus = count - max_components
        # Consider half as many candidates again as are needed, since about a third of them clash.
        considered = min(surplus + surplus // 2, count - 1)
        merge_count = _choose_disjoint_pairs(considered, surplus, workspace)
        total_cost += _merge_chosen_pairs(population, subpopulation, state, merge_count, workspace)
        _fill_gaps(population, subpopulation, state, count, merge_count, workspace)
        count -= merge_count
    return total_cost


@inlined
def _load_coordinates(
    population: MixturePopulation,
    subpopulation: SubpopulationRecord,
    state: Pointer,
    count: int,
    workspace: WardWorkspace,
) -> None:
    """Fill `workspace.coordinates` from the weights and means of `count` components."""
    for first in range(0, count, WIDTH):
        block = component_base(population, subpopulation, first)
        inverse_shares = subpopulation.weight / load_eight(state, block)
        capped = choose(inverse_shares < _MAX_INVERSE_SHARE, inverse_shares, _MAX_INVERSE_SHARE)
        store(workspace.coordinates, first, to_float32(capped))
        for i in range(population.dimension):
            means = load_eight(state, block + mean_offset(i))
            centred = means - state[scale_at(population, RECENT_MEAN, i)]
            scaled = to_float32(centred * workspace.inverse_scales[i])
            store(workspace.coordinates, (1 + i) * workspace.row_length + first, scaled)


@inlined
def _merge_keys(
    population: MixturePopulation, first: int, partner: int, workspace: WardWorkspace
) -> Vector:
    """Return the keys of merging `partner` with each of the `_LANES` components from `first` on.

    Each key carries the partner's number.
    """
    coordinates = pointer(workspace.coordinates, 0)
    x_row = workspace.row_length
    distances = _load_lanes(coordinates, x_row + first) - coordinates[x_row + partner]
    squares = distances * distances
    for i in range(1, population.dimension):
        row = (1 + i) * workspace.row_length
        distances = _load_lanes(coordinates, row + first) - coordinates[row + partner]
        squares = fma(distances, distances, squares)
    # w₁w₂/(w₁ + w₂) is 1/(1/w₁ + 1/w₂).
    costs = as_bits(squares / (_load_lanes(coordinates, first) + coordinates[partner]))
    return (costs & _COST_BITS) | pointer(workspace.numbers, 0)[partner]


@inlined
def _find_candidates(population: MixturePopulation, count: int, workspace: WardWorkspace) -> None:
    """Store each component's candidate in `pairs` and `keys`, and clear its two flags."""
    for first in range(0, count, _LANES):
        numbers = _load_lanes(workspace.numbers, first)
        best = numbers | _WORST_KEY
        for partner in range(first):
            best = unsigned_minimum(best, _merge_keys(population, first, partner, workspace))
        # A partner among these same lanes is earlier only than some of them. In the others,
        # `between` is negative, and its sign bit rules the partner out.
        between = numbers - first
        for partner in range(first, min(first + _LANES, count) - 1):
            between = between - 1
            keys = _merge_keys(population, first, partner, workspace)
            best = unsigned_minimum(best, keys | (between & _SIGN_BIT))
        store(workspace.pairs, first, (numbers << _LATER_SHIFT) | (best & _NUMBER_BITS))
        store(workspace.keys, first, (best & _COST_BITS) | numbers)
        zeros = numbers & 0
        store(workspace.is_taken, first, zeros)
        store(workspace.is_absorbed, first, zeros)


@inlined
def _sort_candidates(count: int, workspace: WardWorkspace) -> None:
    """Put the candidates into `sorted_pairs`, cheapest first. Component 0 has no candidate.

    Each is ranked by counting the keys below its own, which takes no branches.
    """
    keys = pointer(workspace.keys, 0)
    ranks = pointer(workspace.ranks, 0)
    sorted_pairs = pointer(workspace.sorted_pairs, 0)
    for first in range(0, count, _LANES):
        lane_keys = _load_lanes(keys, first)
        cheaper_count = lane_keys & 0
        for other in range(1, count):
            is_cheaper = (keys[other] - lane_keys) >> 31  # The sign bit of the difference.
            cheaper_count = cheaper_count + is_cheaper
        store(ranks, first, cheaper_count)
    for component in range(1, count):
        sorted_pairs[ranks[component]] = workspace.pairs[component]


@inlined
def _choose_disjoint_pairs(considered: int, wanted: int, workspace: WardWorkspace) -> int:
    """Choose up to `wanted` of the `considered` cheapest candidates, and return how many.

    A candidate is chosen if neither of its components is in a cheaper one that was chosen. The
    chosen pairs move to the front of `sorted_pairs`.
    """
    sorted_pairs = pointer(workspace.sorted_pairs, 0)
    is_taken = pointer(workspace.is_taken, 0)
    chosen = 0
    for first in range(0, considered, _CANDIDATES_PER_MASK):
        free_ranks = 0  # A bit mask, since branches here could not be predicted.
        pair = sorted_pairs[first]
        for rank in range(min(considered - first, _CANDIDATES_PER_MASK)):
            later = pair >> _LATER_SHIFT
            earlier = pair & _NUMBER_BITS
            # Load the next pair now. After the stores below, it would have to wait for them.
            pair = sorted_pairs[first + rank + 1]
            is_later_taken = is_taken[later]
            is_earlier_taken = is_taken[earlier]
            is_free = (is_later_taken | is_earlier_taken) ^ 1
            is_taken[later] = is_later_taken | is_free
            is_taken[earlier] = is_earlier_taken | is_free
            free_ranks |= is_free << rank
        while free_ranks and chosen < wanted:
            sorted_pairs[chosen] = sorted_pairs[first + lowest_bit(free_ranks)]
            chosen += 1
            free_ranks &= free_ranks - 1  # Clear the lowest bit.
    return chosen


@inlined
def _merge_chosen_pairs(
    population: MixturePopulation,
    subpopulation: SubpopulationRecord,
    state: Pointer,
    merge_count: int,
    workspace: WardWorkspace,
) -> float:
    """Merge the later component of each chosen pair into the earlier, and return the total cost."""
    sorted_pairs = pointer(workspace.sorted_pairs, 0)
    is_absorbed = pointer(workspace.is_absorbed, 0)
    keys = pointer(workspace.keys, 0)
    total_cost = 0.0
    next_pair = sorted_pairs[0]
    for k in range(merge_count):
        pair = next_pair
        next_pair = sorted_pairs[k + 1]  # Loaded early, so that it need not wait for the stores.
        later = pair >> _LATER_SHIFT
        earlier = pair & _NUMBER_BITS
        total_cost += float(np.uint32(keys[later] & _COST_BITS).view(np.float32))
        earlier_base = component_base(population, subpopulation, earlier)
        later_base = component_base(population, subpopulation, later)
        merge_components(population, state, earlier_base, later_base)
        is_absorbed[later] = 1
    return total_cost


@inlined
def _fill_gaps(
    population: MixturePopulation,
    subpopulation: SubpopulationRecord,
    state: Pointer,
    count: int,
    merge_count: int,
    workspace: WardWorkspace,
) -> None:
    """Move the surviving components from the end into the places of the absorbed ones.

    The gaps and the survivors are listed first, without branches: each entry is written in any
    case, and is kept only if its list's length then grows.
    """
    sorted_pairs = pointer(workspace.sorted_pairs, 0)
    is_absorbed = pointer(workspace.is_absorbed, 0)
    # This round has finished with `pairs` and `ranks`, so the two lists reuse them.
    gaps = pointer(workspace.pairs, 0)
    survivors = pointer(workspace.ranks, 0)
    new_count = count - merge_count
    gap_count = 0
    survivor_count = 0
    for k in range(merge_count):
        gap = sorted_pairs[k] >> _LATER_SHIFT
        survives = is_absorbed[new_count + k] ^ 1
        gaps[gap_count] = gap
        survivors[survivor_count] = new_count + k
        gap_count += int(gap < new_count)
        survivor_count += survives
    for k in range(survivor_count):
        gap_base = component_base(population, subpopulation, gaps[k])
        survivor_base = component_base(population, subpopulation, survivors[k])
        copy_component(population, state, gap_base, survivor_base)
