"""A circuit as Gaussian groups, and where each of their numbers lies in a member's state.

Neurons of one population that the same stimuli reach are a *class*, with groups of its own. A state
is a head, then each population's scales, each class, and each connection's history. The head has
the fields below, and then every population's X. A class is its count of groups, some normals
drawn ahead, and room for its groups as `kernels.blocks` lays them out. A mixture ends with its
further normals.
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
from stimlab.models.mixture.llvm import (
    component_blocks,
    condition_planes,
    input_moments,
    moment_propagation,
    splitting,
)
from stimlab.models.network.state_layout import link_records
from stimlab.neurons import branches

BATCH = 64
"""Normals that are drawn at a time."""
CLOCK, STRAINED, BROKEN, BATCHES, UNUSED, MEANS = range(6)
"""Steps so far; the strain on its groups; NaN once any population has diverged; and how many
batches of the further normals have been drawn, with what is left of the last."""
NORMALS = 1
"""Where they begin in a class, as float32."""
CENTRE, ROAMING, SQUARED_SCALE, STRICTNESS = _SCALES = range(4)
"""A population's scales are a line of each, by variable: its recent mean and variance, which for a
parameter are those of its spread; the square of the scale on which it is measured; and one over the
variance that a group may have in it."""
HALVE, JOSTLE, FEED, MOVE, EXAMINE = range(5)
"""A population's functions in `kernels`. It has one to examine each condition."""
_MOST_PARTS = 64  # Into which a lone group is cut in a step.
_MOST_ROOM = 4096  # As many as `merging` can number.
_MEMORY = 4  # Periods over which a variable's range is taken.

Flag = bool | None
"""True or None. As None has a type of its own, each is compiled apart."""


class Kind(NamedTuple):
    """A population."""

    variables: int
    size: int
    """Those and the unlike parameters."""
    first_class: int
    last_class: int
    """One past it."""
    conditions: int
    first_with_input: int
    fields: int
    """Of a group."""
    room: int
    """For groups, in a class."""
    scales: int
    values: int
    code: int
    """Where its parts of the plan's arrays of those names begin."""
    sigma: float
    noise: float
    c: float
    scale: float
    """Of x: the swing, or less where there are groups enough to resolve more. They have to cover a
    cloud that is drawn out along a curve, or with unlike neurons, over a sheet."""
    swing: float
    """A spike's height."""
    limit: float
    forgetting: float


POPULATION = np.dtype(list(Kind.__annotations__.items()))
CLASS = np.dtype(
    [
        ("at", np.int64),  # where it begins in the state
        ("rows", np.int64),
        ("counted", np.int64),  # whether its weights are whole neurons, and not shares
        ("is_few", np.int64),  # whether they are so few that each can have a group
        ("weight", np.float64),
        ("unit", np.float64),  # the share of its population that a weight of 1 is
        ("root", np.float64),  # 1/√weight if it is counted, and else 0
    ]
)


class Plan(NamedTuple):
    populations: Array
    classes: Array
    reached: Array
    """[class, channel]: 1 or 0."""
    links: Array
    values: Array
    code: Array
    """The address of each function: for one group at a time, and for several."""
    observed: int
    groups: int
    """The most in a class that outlive a step."""
    is_mixture: bool
    """Whether wide groups are halved, and a finite N has its noise."""
    rolls: int
    """Where the further normals begin, as float32. They reach to the end."""
    size: int


@inlined
def kind(p: Any, common: Flag) -> Kind:
    """A record of `POPULATION` as values, which stay in registers. The `common` case, a plain
    population with two variables, has its sizes as constants, and so no loops over them."""
    shape = (p.variables, p.size, p.first_class, p.last_class) if common is None else (2, 2, 0, 1)
    places = p.conditions, p.first_with_input, p.fields, p.room, p.scales, p.values, p.code
    numbers = p.sigma, p.noise, p.c, p.scale, p.swing, p.limit, p.forgetting
    return Kind(*(shape + places + numbers))


@inlined
def scale_at(p: Kind, line: int, i: int) -> int:
    return p.scales + line * p.size + i


@inlined
def row_of(p: Kind, own: Any, group: int) -> int:
    lane = group & (WIDTH - 1)
    return own.rows + (group - lane) * p.fields + lane


@lru_cache(maxsize=16)
def of(circuit: Circuit, is_mixture: bool) -> Plan:
    populations = np.zeros(len(circuit.populations), POPULATION)
    groups, length = circuit.max_components if is_mixture else 1, MEANS + len(populations)
    values, code = list[float](), list[int]()
    classes = list[tuple]()
    reached = list[list[bool]]()
    for index, (p, record) in enumerate(zip(circuit.populations, populations)):
        _describe(p, record, groups, is_mixture)
        record["values"], record["scales"] = len(values), length
        record["first_class"], record["code"] = len(classes), len(code)
        code += _code(p, is_mixture).ravel().tolist()
        values, length = (
            [*values, *heterogeneity.per_neuron_equations(p)[1]],
            length + len(_SCALES) * record["size"],
        )
        counted = is_mixture and math.inf > p.N
        ends = [_reached(circuit, index, reach, counted) for reach in circuit.stimulus_targets]
        whole = p.N if counted else 1
        for low, high in pairwise(sorted({0, *ends, whole})):
            weight, rows = high - low, _in_blocks(length + NORMALS + BATCH // 2)
            root, is_few = (1 / math.sqrt(weight), weight <= groups) if counted else (0, False)
            classes.append((length, rows, counted, is_few, weight, 1 / whole, root))
            reached.append([high <= end for end in ends])
            length = rows + span(record) * record["fields"]
        record["last_class"] = len(classes)
    links = link_records(circuit)
    for link in links:
        link["history"], length = length, length + link["slots"]
    arrays = np.array(classes, CLASS), np.array(reached, float), links, np.array([*values, 0.0])
    places = int(length), int(length + (_rolls(populations, groups) // 2 if is_mixture else 0))
    return Plan(populations, *arrays, np.array(code), circuit.observed, groups, is_mixture, *places)


def _rolls(populations: Array, groups: int) -> int:
    """How many further normals are drawn at a time: several steps' worth, as the last are lost."""
    halving = (1 + populations["size"].max()) * _in_blocks(groups)
    return BATCH * math.ceil(4 * max(halving, populations["room"].max() + WIDTH) / BATCH)


def span(p: Any) -> int:
    """The groups that a class has memory for: its room, and a block for halving to write on."""
    return _in_blocks(p["room"]) + WIDTH


def _in_blocks(count: int) -> int:
    return math.ceil(count / WIDTH) * WIDTH


def _code(p: Population, is_mixture: bool) -> Array:
    """With 0 for those that are never called."""
    equations = heterogeneity.per_neuron_equations(p)[0]
    own = branches.smooth_branches(equations)
    shared = {
        splitting.halve: is_mixture,
        input_moments.jostle: is_mixture,
        input_moments.feed: own.tests_input,
        moment_propagation.move: True,
    }
    found = np.zeros((EXAMINE + len(own.conditions), 2), np.int64)
    for several in range(1 + is_mixture):
        for place, (write, is_needed) in enumerate(shared.items()):
            found[place, several] = (
                llvm_compiler.address(write, equations, several) if is_needed else 0
            )
        for k in range(len(own.conditions)):
            found[EXAMINE + k, several] = llvm_compiler.address(
                condition_planes.examine, equations, several, k
            )
    return found


def _describe(p: Population, record: Any, groups: int, is_mixture: bool) -> None:
    """Fill in all of its record that is not a place."""
    (equations, _), scales = heterogeneity.per_neuron_equations(p), p.neuron.scales
    own = branches.smooth_branches(equations)
    record["variables"], record["size"] = len(p.neuron.initial_state), len(equations.variables)
    record["conditions"], record["first_with_input"] = len(own.conditions), own.first_with_input
    record["fields"] = component_blocks.fields(equations)
    parts = min(2 ** len(own.conditions), _MOST_PARTS)
    usual = 2 * max(groups * min(parts, 1 + len(own.conditions)), parts)
    record["room"] = min(usual, _MOST_ROOM) if is_mixture else parts
    record["sigma"], record["noise"], record["c"], record["limit"] = (
        p.sigma,
        p.noise_on_x,
        p.c,
        p.limit,
    )
    record["swing"] = scales.spike_height
    record["scale"] = scales.spike_height * min(DEFAULT_COMPONENTS / groups, 1) ** (
        0.5 if p.heterogeneous_parameters else 1
    )
    record["forgetting"] = 1 / (_MEMORY * max(scales.period, 10))


def _reached(circuit: Circuit, index: int, reach: StimulusTarget, counted: bool) -> float:
    if counted:
        return circuit.stimulated_count(reach, index)
    return reach.fraction if reach.population in (None, index) else 0
