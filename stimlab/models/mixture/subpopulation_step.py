"""One step of a subpopulation: split, feed in the input, truncate, propagate and reduce.

`engine` has the outline. `workspace` is None for the `gaussian` model, and the mixture's code is
then never compiled. numba sees that only where `workspace is not None` stands in the `if` itself.
"""

from typing import NamedTuple

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer, call_address, float32_pointer, pointer
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models.ensemble import aligned_array
from stimlab.models.mixture.component_layout import (
    CLOCK,
    CONDITION_PLANES,
    INPUT_MOMENTS,
    INVERSE_ALLOWED_VARIANCE,
    MEAN_NOISE,
    NORMAL_BATCH,
    NORMALS_OFFSET,
    PROPAGATE,
    SPLIT,
    MixtureLayout,
    MixturePopulation,
    SubpopulationRecord,
    component_base,
    component_memory,
    lanes_of_blocks,
    scale_at,
)
from stimlab.models.mixture.component_moments import flag_offset, merge_components, share_above_zero
from stimlab.models.mixture.llvm.component_blocks import MIN_WEIGHT
from stimlab.models.mixture.llvm.condition_planes import CROSSING, GAP_MEAN, GAP_VARIANCE
from stimlab.models.mixture.normal_buffer import (
    NormalBuffer,
    allocate_normal_buffer,
    consume_normals,
    peek_normals,
)
from stimlab.models.mixture.reduction import reduce_components
from stimlab.models.mixture.split_merge_criteria import (
    MAX_WIDTH,
    are_all_narrow,
    tracks_each_neuron,
)
from stimlab.models.mixture.truncation import ALL_ABOVE, DIVIDED, truncate
from stimlab.models.mixture.ward_merging import WardWorkspace, allocate_ward_workspace

_MIXTURE_REACH = 4.5
"""A mixture's component is not truncated at a plane more standard deviations away than this.
Only 3 neurons in 10⁶ lie beyond it."""
_GAUSSIAN_REACH = 8.0
"""The reach of the `gaussian` model, whose step must stay smooth to the last digits."""
_MIN_COUNT_FOR_BLOCKS = 3
"""The fewest components that are quicker to take by the block than one at a time."""
_ROUNDING_WIDTH = 1e-20
"""A variance below this share of the allowed one is only rounding."""
_MAX_BRANCH_ERROR = 0.25
"""The variance, in squared spike heights, of two halves that are a spike's height apart. It is the
error charged for a neuron on the wrong branch, and the most charged for nonlinearity, even at a
pole."""

InputTerms = tuple[float, float, float, float, float]
"""The drive, leak, noise variance and two flags that `llvm.input_moments` describes."""


class MixtureWorkspace(NamedTuple):
    """The working memory that only the mixture needs."""

    normals: NormalBuffer
    ward: WardWorkspace


class SubpopulationContext(NamedTuple):
    """The subpopulation that is being stepped, and the memory that its step uses."""

    population: MixturePopulation
    subpopulation: SubpopulationRecord
    state: Pointer
    """The member's whole state."""
    parameters: Pointer
    """The population's part of `MixtureLayout.parameters`."""
    functions: Pointer
    """The population's part of `MixtureLayout.functions`."""
    planes: Pointer
    """Working memory for the planes along which components are truncated."""


def allocate_workspace(layout: MixtureLayout) -> MixtureWorkspace:
    """Return a mixture's working memory, for one thread."""
    return MixtureWorkspace(allocate_normal_buffer(layout), allocate_ward_workspace(layout))


def allocate_planes(layout: MixtureLayout) -> Array:
    """Return memory for a plane for each component of any one subpopulation.

    Planes are laid out as the components are. A plane never has more fields than a component with
    a condition.
    """
    return aligned_array(max(component_memory(record) for record in layout.populations))


@inlined
def step_subpopulation(
    context: SubpopulationContext,
    drive: float,
    leak: float,
    max_components: int,
    stream: Array,
    workspace: MixtureWorkspace | None,
) -> float:
    """Take a subpopulation's components through one step, with I = drive − leak·x + noise.

    Return the variance that a mixture has failed to resolve in this step, for each neuron of the
    population and in squared spike heights. It comes from forced merges, misassigned weight and
    nonlinearity. For the `gaussian` model it is 0.
    """
    population = context.population
    subpopulation = context.subpopulation
    state = context.state
    count = int(state[subpopulation.count_at])
    branch_error = 0.0

    # 1. Split.
    if workspace is not None:
        count = _split_wide_components(context, count, stream, workspace)

    # 2 and 3. Feed in the input, and truncate at each condition. The input comes as late as it
    # can: before the first condition that reads it, or else after them all.
    input_terms = (0.0, 0.0, 0.0, 0.0, 0.0)
    for k in range(population.condition_count + 1):
        is_condition = k < population.condition_count
        if k == population.first_input_condition:
            input_terms = _draw_input(context, count, drive, leak, stream, workspace)
            if is_condition:  # Otherwise the propagation computes the moments of I for itself.
                _call_llvm(context, INPUT_MOMENTS, count, input_terms, workspace)
        if is_condition:
            count, misassigned = _truncate_at_condition(context, count, k, stream, workspace)
            branch_error += misassigned * _MAX_BRANCH_ERROR * population.spike_height**2

    # 4. Propagate.
    tolerated_nonlinearity = (MAX_WIDTH * population.x_scale) ** 2
    nonlinearity_cap = _MAX_BRANCH_ERROR * population.spike_height**2
    arguments = context.parameters, tolerated_nonlinearity, nonlinearity_cap
    branch_error += _call_llvm(context, PROPAGATE, count, arguments + input_terms, workspace)

    # 5. Reduce.
    if workspace is None:
        for component in range(1, count):
            base = component_base(population, subpopulation, component)
            merge_components(population, state, subpopulation.components_at, base)
        return 0.0
    merge_cost = 0.0
    if count > 1:
        count, merge_cost = reduce_components(
            population, subpopulation, state, count, max_components, workspace.ward
        )
    state[subpopulation.count_at] = count

    unresolved = merge_cost * population.x_scale**2 * subpopulation.weight + branch_error
    if not unresolved:
        return 0.0
    return unresolved * subpopulation.share_per_weight / population.spike_height**2


@inlined
def _split_wide_components(
    context: SubpopulationContext, count: int, stream: Array, workspace: MixtureWorkspace
) -> int:
    """Split each component that is too wide in two, and return the new count of components."""
    population = context.population
    subpopulation = context.subpopulation
    state = context.state
    if tracks_each_neuron(population, subpopulation):
        # Any width is too wide, even that of fresh noise, until each neuron has a component.
        limit = _ROUNDING_WIDTH
        noise_variance = 0.0
    else:
        limit = 1.0
        noise_variance = population.noise_on_x**2
    is_quick_to_check = count < _MIN_COUNT_FOR_BLOCKS
    if is_quick_to_check and are_all_narrow(population, subpopulation, state, count, limit):
        return count
    inverse_allowed = pointer(state, scale_at(population, INVERSE_ALLOWED_VARIANCE, 0))
    normal_count = _lanes_used(count) * (1 + population.dimension)
    normals = peek_normals(workspace.normals, stream, state, normal_count)
    is_counted = float(subpopulation.is_counted)
    arguments = inverse_allowed, limit, noise_variance, subpopulation.weight, is_counted, normals
    new_count = int(_call_llvm(context, SPLIT, count, arguments, workspace))
    if subpopulation.is_counted and new_count > count:
        consume_normals(state, normal_count)
    return new_count


@inlined
def _draw_input(
    context: SubpopulationContext,
    count: int,
    drive: float,
    leak: float,
    stream: Array,
    workspace: MixtureWorkspace | None,
) -> InputTerms:
    """Draw this step's noise on the mean input of counted neurons, and return the input terms.

    One normal number moves the subpopulation as a whole. The components' separate normals move them
    only against each other, because their mean is taken off the drive. So a control run and a
    perturbed run share the noise on X, however their components differ.
    """
    population = context.population
    subpopulation = context.subpopulation
    state = context.state
    shared_normals = float32_pointer(state, subpopulation.count_at + NORMALS_OFFSET)
    z = shared_normals[int(state[CLOCK]) & (NORMAL_BATCH - 1)]
    drive += population.sigma * subpopulation.noise_factor * z
    has_mean_noise = count > 1 and subpopulation.is_counted != 0 and population.sigma > 0
    if workspace is not None and has_mean_noise:
        normals = peek_normals(workspace.normals, stream, state, _lanes_used(count))
        consume_normals(state, count)
        noise_sum = _call_llvm(context, MEAN_NOISE, count, (population.sigma, normals), workspace)
        drive -= noise_sum * subpopulation.noise_factor**2
    is_counted = float(subpopulation.is_counted)
    return drive, leak, population.sigma**2, is_counted, 1.0 if has_mean_noise else 0.0


@inlined
def _truncate_at_condition(
    context: SubpopulationContext,
    count: int,
    k: int,
    stream: Array,
    workspace: MixtureWorkspace | None,
) -> tuple[int, float]:
    """Divide each component that straddles condition k, and flag every component's branch.

    Return the new count of components, and the misassigned weight: that which takes the wrong
    branch, because the condition is curved or there is no room for another component.
    """
    population = context.population
    subpopulation = context.subpopulation
    state = context.state
    reach = _GAUSSIAN_REACH if workspace is None else _MIXTURE_REACH
    flag = flag_offset(population, k)
    arguments = context.parameters, reach, context.planes
    total_crossing = _call_llvm(context, CONDITION_PLANES + k, count, arguments, workspace)
    if not total_crossing:
        return count, 0.0

    misassigned = 0.0
    for component in range(count):  # The parts that are appended meanwhile are not visited.
        base = component_base(population, subpopulation, component)
        lower = pointer(state, base)
        plane = pointer(context.planes, base - subpopulation.components_at)
        crossing = plane[WIDTH * CROSSING]
        if not crossing:
            continue
        weight = lower[0]
        if workspace is not None and weight < MIN_WEIGHT:
            continue
        is_crossed = crossing >= 1
        misassigned += weight * (crossing - (1.0 if is_crossed else 0.0))
        if not is_crossed:
            continue
        if count == population.capacity:  # The whole component follows its mean.
            far_side = share_above_zero(-abs(plane[WIDTH * GAP_MEAN]), plane[WIDTH * GAP_VARIANCE])
            misassigned += weight * far_side
            continue
        upper = pointer(state, component_base(population, subpopulation, count))
        if workspace is not None and subpopulation.is_counted:
            normal_count = population.dimension + 2
            normals = peek_normals(workspace.normals, stream, state, normal_count)
            outcome = truncate(population, lower, upper, plane, normals)
            consume_normals(state, normal_count if outcome == DIVIDED else 1)
        else:
            outcome = truncate(population, lower, upper, plane, None)
        lower[flag] = 1.0 if outcome == ALL_ABOVE else 0.0
        upper[flag] = 1.0
        if outcome == DIVIDED:
            count += 1
    return count, misassigned


@inlined
def _call_llvm(
    context: SubpopulationContext,
    function: int,
    count: int,
    arguments: tuple,
    workspace: MixtureWorkspace | None,
) -> float:
    """Call one of the population's LLVM functions, such as `SPLIT`, on `count` components.

    `arguments` are those after the components and their count. Only a mixture has the versions that
    take a block at a time.
    """
    by_block = workspace is not None and count >= _MIN_COUNT_FOR_BLOCKS
    address = context.functions[2 * function + int(by_block)]
    components = pointer(context.state, context.subpopulation.components_at)
    return call_address(address, (components, count, *arguments))


@inlined
def _lanes_used(count: int) -> int:
    """Return how many lanes a mixture's LLVM function goes through for `count` components."""
    return count if count < _MIN_COUNT_FOR_BLOCKS else lanes_of_blocks(count)
