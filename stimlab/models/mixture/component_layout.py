"""Describe a circuit to the kernels, and say where each number lies in a member's state.

A member's state is one array of doubles, which holds in this order:

    the header                from `CLOCK` on, ending with each population's X
    for each population       its scales: four rows, each with an entry for every variable
      and each subpopulation  its count of components, `NORMAL_BATCH` normal numbers as float32,
                              and memory for its components (see `llvm.component_blocks`)
    for each connection       its history of signals
    the normal buffer         as float32, and only in a mixture (see `normal_buffer`)

A name that ends in `_at` is a position in an array, which is the state unless it says otherwise.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.codegen.jit import inlined
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import Circuit, Population, StimulusTarget
from stimlab.models.mixture.component_counts import DEFAULT_COMPONENTS
from stimlab.models.mixture.llvm import component_blocks
from stimlab.models.mixture.llvm.condition_planes import write_condition_planes
from stimlab.models.mixture.llvm.input_moments import write_input_moments, write_mean_noise
from stimlab.models.mixture.llvm.moment_propagation import write_propagation
from stimlab.models.mixture.llvm.splitting import write_split
from stimlab.models.network.state_layout import link_records
from stimlab.neurons import branches

# The header of a member's state.
CLOCK = 0
"""The number of steps so far."""
MERGE_ERROR = 1
"""The variance that the components have failed to resolve so far, in squared spike heights."""
DIVERGENCE = 2
"""0, or NaN once a population other than the observed one has diverged. It is added to the X that
is recorded."""
BUFFER_REFILLS = 3
"""The number of times that the normal buffer has been filled."""
BUFFER_UNUSED = 4
"""The number of normals that are left in the normal buffer."""
MEANS = 5
"""The X of the first population. Those of the others follow."""

# The rows of a population's scales, which `resolution` keeps up to date.
RECENT_MEAN = 0
"""A variable's recent mean. For a parameter, it is the mean that the parameter started with."""
RECENT_VARIANCE = 1
"""A variable's variance over neurons and recent time. For a parameter, it is that of the spread."""
SQUARED_SCALE = 2
"""The square of the length in which distances along a variable are measured."""
INVERSE_ALLOWED_VARIANCE = 3
"""One over the variance that a component may have in a variable before it is split."""
_SCALE_ROWS = 4

# A population's LLVM functions, in the order of `MixtureLayout.functions`.
SPLIT = 0
MEAN_NOISE = 1
INPUT_MOMENTS = 2
PROPAGATE = 3
CONDITION_PLANES = 4
"""The function for the first condition. Those for the other conditions follow."""

NORMAL_BATCH = 64
"""The number of steps for which a subpopulation's noise is drawn at a time: a power of 2."""
NORMALS_OFFSET = 1
"""How far those normal numbers lie after the subpopulation's count of components."""

_MAX_PARTS = 64
"""The most parts into which the conditions divide a lone component in one step."""
_MAX_CAPACITY = 4096
"""The most components that `ward_merging` can number, with the 12 bits that it has for that."""
_RANGE_MEMORY = 4
"""The number of periods over which a variable's recent range is taken."""
_SHORTEST_PERIOD = 10
"""A neuron's period counts as at least this many steps in that memory."""
_BUFFERED_STEPS = 4
"""The normal buffer holds several steps' worth, because a refill throws away what is left."""

CompileFlag = bool | None
"""True or None. numba gives None a type of its own, so it compiles each case separately, and leaves
out the code that a test `is None` or `is not None` rules out."""


class MixturePopulation(NamedTuple):
    """The sizes, positions and constants of one population, as the kernels read them."""

    variable_count: int
    """The number of the neuron's own variables."""
    dimension: int
    """The number of variables and heterogeneous parameters. It is also the index of I."""
    first_subpopulation: int
    """The index of its first record in `MixtureLayout.subpopulations`."""
    end_subpopulation: int
    """One past the index of its last record there."""
    condition_count: int
    first_input_condition: int
    """The first condition that reads I, or `condition_count` if none does."""
    field_count: int
    """The number of fields in a component."""
    capacity: int
    """The most components that a subpopulation may have in the middle of a step."""
    scales_at: int
    parameters_at: int
    """Where its part of `MixtureLayout.parameters` begins."""
    functions_at: int
    """Where its part of `MixtureLayout.functions` begins."""
    sigma: float
    """The standard deviation of the noise in I."""
    noise_on_x: float
    """The standard deviation that one step's noise adds to x."""
    c: float
    """The strength of its instantaneous coupling to its own mean."""
    x_scale: float
    """The length in which x is measured: the spike height, or less if there are many components."""
    spike_height: float
    divergence_limit: float
    """The size of X beyond which it has diverged."""
    forgetting_rate: float
    """The share of the recent means and variances that one step replaces."""


_POPULATION_RECORD = np.dtype(list(MixturePopulation.__annotations__.items()))
_SUBPOPULATION_RECORD = np.dtype(
    [
        ("count_at", np.int64),  # where its count of components is
        ("components_at", np.int64),  # where its first block of components begins
        ("is_counted", np.int64),  # whether its weights are whole neurons, and not shares
        ("is_small", np.int64),  # whether it could have a component for each neuron
        ("weight", np.float64),  # the total of its components' weights
        ("share_per_weight", np.float64),  # the share of its population that a weight of 1 is
        ("noise_factor", np.float64),  # 1/√weight if it is counted, and else 0
    ]
)

SubpopulationRecord = Any
"""An element of `MixtureLayout.subpopulations`. Compiled code reads its fields as attributes."""


class MixtureLayout(NamedTuple):
    """All that the kernels need to know of a circuit."""

    populations: Array
    """A record for each population, with the fields of `MixturePopulation`."""
    subpopulations: Array
    """A `_SUBPOPULATION_RECORD` for each subpopulation, population by population."""
    is_stimulated: Array
    """[subpopulation, channel]: 1 if that channel's current reaches it, and else 0."""
    links: Array
    """A record for each connection, as the network has them."""
    parameters: Array
    """The values of the parameters that a population's neurons share, population by population."""
    functions: Array
    """The addresses of the LLVM functions, population by population. Each function has two: its
    version for one component at a time, and then its version for a block at a time."""
    observed: int
    """The index of the population whose moments are recorded."""
    max_components: int
    """The most components that a subpopulation keeps from one step to the next."""
    is_mixture: bool
    """Whether wide components are split, and a finite N has its noise."""
    normal_buffer_at: int
    """Where the normal buffer begins. It reaches to the end of the state."""
    state_size: int


@inlined
def load_population(record: Any, two_variables: CompileFlag) -> MixturePopulation:
    """Copy a record of `MixtureLayout.populations` into values that can stay in registers.

    Pass `two_variables` as True only for a homogeneous circuit whose neuron has two variables. Its
    sizes are then constants, and the loops over them are compiled away.
    """
    if two_variables is None:
        sizes = (
            record.variable_count,
            record.dimension,
            record.first_subpopulation,
            record.end_subpopulation,
        )
    else:
        sizes = (2, 2, 0, 1)
    variable_count, dimension, first_subpopulation, end_subpopulation = sizes
    return MixturePopulation(
        variable_count=variable_count,
        dimension=dimension,
        first_subpopulation=first_subpopulation,
        end_subpopulation=end_subpopulation,
        condition_count=record.condition_count,
        first_input_condition=record.first_input_condition,
        field_count=record.field_count,
        capacity=record.capacity,
        scales_at=record.scales_at,
        parameters_at=record.parameters_at,
        functions_at=record.functions_at,
        sigma=record.sigma,
        noise_on_x=record.noise_on_x,
        c=record.c,
        x_scale=record.x_scale,
        spike_height=record.spike_height,
        divergence_limit=record.divergence_limit,
        forgetting_rate=record.forgetting_rate,
    )


@inlined
def scale_at(population: MixturePopulation, row: int, i: int) -> int:
    """Return the position of variable i in a row of the scales, such as `RECENT_MEAN`."""
    return population.scales_at + row * population.dimension + i


@inlined
def component_base(
    population: MixturePopulation, subpopulation: SubpopulationRecord, component: int
) -> int:
    """Return a component's *base*: the position in the state of its first field, the weight."""
    lane = component & (WIDTH - 1)
    return subpopulation.components_at + (component - lane) * population.field_count + lane


@inlined
def lanes_of_blocks(count: int) -> int:
    """Round a count of components up to whole blocks, in compiled code."""
    return (count + WIDTH - 1) & -WIDTH


@lru_cache(maxsize=16)
def build_layout(circuit: Circuit, is_mixture: bool) -> MixtureLayout:
    """Lay out a circuit for `mixture` or `gaussian`, and compile its neurons' LLVM functions.

    The result is cached and shared, so copy any array of it before writing to it.
    """
    max_components = circuit.max_components if is_mixture else 1
    populations = np.zeros(len(circuit.populations), _POPULATION_RECORD)
    subpopulations: list[tuple] = []
    is_stimulated: list[list[bool]] = []
    parameters: list[float] = []
    functions: list[int] = []
    position = MEANS + len(populations)

    for index, (population, record) in enumerate(zip(circuit.populations, populations)):
        _fill_constants(record, population, max_components, is_mixture)
        record["parameters_at"] = len(parameters)
        _, shared_parameters = heterogeneity.per_neuron_equations(population)
        parameters += shared_parameters
        record["functions_at"] = len(functions)
        functions += _function_addresses(population, is_mixture).ravel().tolist()
        record["scales_at"] = position
        position += _SCALE_ROWS * record["dimension"]

        # Each stimulus reaches the first so many neurons, so its end starts a new subpopulation.
        is_counted = is_mixture and math.inf > population.N
        total_weight = population.N if is_counted else 1
        stimulus_ends = [
            _stimulated_weight(circuit, index, target, is_counted)
            for target in circuit.stimulus_targets
        ]
        record["first_subpopulation"] = len(subpopulations)
        for start, end in pairwise(sorted({0, *stimulus_ends, total_weight})):
            weight = end - start
            components_at = _round_up_to_blocks(position + NORMALS_OFFSET + NORMAL_BATCH // 2)
            is_small = is_counted and weight <= max_components
            share_per_weight = 1 / total_weight
            noise_factor = 1 / math.sqrt(weight) if is_counted else 0
            subpopulations.append(
                (
                    position,
                    components_at,
                    is_counted,
                    is_small,
                    weight,
                    share_per_weight,
                    noise_factor,
                )
            )
            is_stimulated.append([end <= stimulus_end for stimulus_end in stimulus_ends])
            position = components_at + component_memory(record)
        record["end_subpopulation"] = len(subpopulations)

    links = link_records(circuit)
    for link in links:
        link["history"] = position
        position += link["slots"]

    buffered_normals = _normal_buffer_length(populations, max_components) if is_mixture else 0
    return MixtureLayout(
        populations=populations,
        subpopulations=np.array(subpopulations, _SUBPOPULATION_RECORD),
        is_stimulated=np.array(is_stimulated, float),
        links=links,
        parameters=np.array([*parameters, 0.0]),  # Never empty, as the kernels point into it.
        functions=np.array(functions),
        observed=circuit.observed,
        max_components=max_components,
        is_mixture=is_mixture,
        normal_buffer_at=int(position),
        state_size=int(position + buffered_normals // 2),  # Two float32 fit in a double.
    )


def component_memory(record: Any) -> int:
    """Return how many doubles each subpopulation has for components, given its population's record.

    That covers the capacity, and one block more for splitting to write on.
    """
    return (_round_up_to_blocks(record["capacity"]) + WIDTH) * record["field_count"]


def _round_up_to_blocks(count: int) -> int:
    return math.ceil(count / WIDTH) * WIDTH


def _fill_constants(
    record: Any, population: Population, max_components: int, is_mixture: bool
) -> None:
    """Fill in every field of a population's record that is not a position or an index."""
    equations, _ = heterogeneity.per_neuron_equations(population)
    smooth = branches.smooth_branches(equations)
    scales = population.neuron.scales
    record["variable_count"] = len(population.neuron.initial_state)
    record["dimension"] = len(equations.variables)
    record["condition_count"] = len(smooth.conditions)
    record["first_input_condition"] = smooth.first_condition_on_input
    record["field_count"] = component_blocks.field_count(equations)
    record["capacity"] = _capacity(len(smooth.conditions), max_components, is_mixture)
    record["sigma"] = population.sigma
    record["noise_on_x"] = population.noise_on_x
    record["c"] = population.c
    record["spike_height"] = scales.spike_height
    record["divergence_limit"] = population.limit
    record["forgetting_rate"] = 1 / (_RANGE_MEMORY * max(scales.period, _SHORTEST_PERIOD))
    # More components than the default resolve finer detail. They have to cover neurons that are
    # drawn out along a curve or, with a heterogeneous parameter, over a sheet.
    exponent = 0.5 if population.heterogeneous_parameters else 1
    refinement = min(DEFAULT_COMPONENTS / max_components, 1) ** exponent
    record["x_scale"] = scales.spike_height * refinement


def _capacity(condition_count: int, max_components: int, is_mixture: bool) -> int:
    """Return the most components that a subpopulation may have after splitting and truncation.

    Each condition can double the parts of a lone component. A mixture's narrow components are
    allowed one more part for each condition, and splitting can double their number.
    """
    parts_of_one = min(2**condition_count, _MAX_PARTS)
    if not is_mixture:
        return parts_of_one
    parts_of_all = max_components * min(parts_of_one, 1 + condition_count)
    return min(2 * max(parts_of_all, parts_of_one), _MAX_CAPACITY)


def _function_addresses(population: Population, is_mixture: bool) -> Array:
    """Compile a population's LLVM functions, and return their addresses as [function, version].

    Version 0 takes one component at a time, and version 1 a block. A function that is never called
    has the address 0.
    """
    equations, _ = heterogeneity.per_neuron_equations(population)
    smooth = branches.smooth_branches(equations)
    writers = {PROPAGATE: write_propagation}
    if is_mixture:
        writers[SPLIT] = write_split
        writers[MEAN_NOISE] = write_mean_noise
    if smooth.tests_input:
        writers[INPUT_MOMENTS] = write_input_moments
    addresses = np.zeros((CONDITION_PLANES + len(smooth.conditions), 2), np.int64)
    for version in range(2 if is_mixture else 1):
        for function, write in writers.items():
            addresses[function, version] = llvm_compiler.function_address(write, equations, version)
        for k in range(len(smooth.conditions)):
            addresses[CONDITION_PLANES + k, version] = llvm_compiler.function_address(
                write_condition_planes, equations, version, k
            )
    return addresses


def _stimulated_weight(
    circuit: Circuit, index: int, target: StimulusTarget, is_counted: bool
) -> float:
    """Return how much of population `index` a stimulus reaches: a count of neurons, or a share."""
    if is_counted:
        return circuit.stimulated_count(target, index)
    return target.fraction if target.population in (None, index) else 0


def _normal_buffer_length(populations: Array, max_components: int) -> int:
    """Return how many normal numbers the normal buffer holds: a whole number of batches."""
    for_splitting = (1 + populations["dimension"].max()) * _round_up_to_blocks(max_components)
    for_mean_noise = populations["capacity"].max() + WIDTH
    wanted = _BUFFERED_STEPS * max(for_splitting, for_mean_noise)
    return NORMAL_BATCH * math.ceil(wanted / NORMAL_BATCH)
