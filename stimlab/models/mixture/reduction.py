"""Reduce a mixture's components, at the end of a step, to the number that it may keep.

Components that overlap are merged first, which loses next to nothing. If too many are still left,
`ward_merging` merges the closest pairs, and the cost of those forced merges is the merge error.
"""

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer
from stimlab.codegen.simd import WIDTH, lowest_bit, mask_to_bits
from stimlab.codegen.simd_eights import load_eight
from stimlab.models.mixture.component_layout import (
    CLOCK,
    SQUARED_SCALE,
    MixturePopulation,
    SubpopulationRecord,
    component_base,
    scale_at,
)
from stimlab.models.mixture.component_moments import (
    copy_component,
    covariance_offset,
    mean_offset,
    merge_components,
)
from stimlab.models.mixture.split_merge_criteria import (
    MERGE_DISTANCE,
    start_missing_scales,
    tracks_each_neuron,
)
from stimlab.models.mixture.ward_merging import WardWorkspace, merge_cheapest_pairs

_FEW_COMPONENTS = 8
"""Up to this many components are searched for overlaps in every step."""
_MIN_SEARCH_INTERVAL = 4
"""More components than that are searched at most once in this many steps."""
_FAR_TOO_MANY = 1.5
"""With this many times the components that may be kept, the search is skipped, because merging the
cheapest pairs takes the overlapping ones too."""
_ALL_LANES = 2**WIDTH - 1
"""A bit mask with every lane of a block set."""


@inlined
def reduce_components(
    population: MixturePopulation,
    subpopulation: SubpopulationRecord,
    state: Pointer,
    count: int,
    max_components: int,
    workspace: WardWorkspace,
) -> tuple[int, float]:
    """Merge `count` components until at most `max_components` are left.

    Return the number that are left, and the total Ward cost of the merges that were forced.
    """
    start_missing_scales(population, subpopulation, state, count)
    is_due = _is_overlap_search_due(count, max_components, int(state[CLOCK]))
    if is_due and not tracks_each_neuron(population, subpopulation):
        count = _merge_overlapping(population, subpopulation, state, count)
    if count <= max_components:
        return count, 0.0
    cost = merge_cheapest_pairs(population, subpopulation, state, count, max_components, workspace)
    return max_components, cost


@inlined
def _is_overlap_search_due(count: int, max_components: int, clock: int) -> bool:
    """Return whether to search for overlapping components in this step.

    The search takes time as the square of the count, and only ever loses detail. So the more
    components there are, the rarer it is.
    """
    if count <= _FEW_COMPONENTS:
        return True
    if count >= _FAR_TOO_MANY * max_components:
        return False
    interval = max(count // _FEW_COMPONENTS, _MIN_SEARCH_INTERVAL)
    return clock % interval == 0


@inlined
def _merge_overlapping(
    population: MixturePopulation, subpopulation: SubpopulationRecord, state: Pointer, count: int
) -> int:
    """Merge each component into the first earlier one that it overlaps, and return the new count.

    The last component moves into each gap, so those that are left come first.
    """
    component = 1
    while component < count:
        base = component_base(population, subpopulation, component)
        partner = _first_overlapping(population, subpopulation, state, base, component)
        if partner < component:
            partner_base = component_base(population, subpopulation, partner)
            merge_components(population, state, partner_base, base)
            count -= 1
            last_base = component_base(population, subpopulation, count)
            copy_component(population, state, base, last_base)
        else:
            component += 1
    return count


@inlined
def _first_overlapping(
    population: MixturePopulation,
    subpopulation: SubpopulationRecord,
    state: Pointer,
    base: int,
    count: int,
) -> int:
    """Return the first of `count` components that overlaps the one at `base`, or else `count`.

    Two components overlap if, in every variable, the squared distance between their means is less
    than each one's variance plus the square of `MERGE_DISTANCE`.
    """
    for first in range(0, count, WIDTH):
        block = component_base(population, subpopulation, first)
        separate_lanes = 0
        for i in range(population.dimension):
            distances = load_eight(state, block + mean_offset(i)) - state[base + mean_offset(i)]
            slack = MERGE_DISTANCE**2 * state[scale_at(population, SQUARED_SCALE, i)]
            excess = distances * distances - slack
            block_variances = load_eight(state, block + covariance_offset(population, i, i))
            variance = state[base + covariance_offset(population, i, i)]
            separate_lanes |= mask_to_bits((excess >= block_variances) | (excess >= variance))
        if separate_lanes != _ALL_LANES:
            return min(first + lowest_bit(~separate_lanes), count)
    return count
