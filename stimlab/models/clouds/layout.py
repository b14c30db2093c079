"""A circuit as Gaussian groups, and where each of their numbers lies in a member's state.

Neurons of one population that the same stimuli reach are a *class*, with groups of its own. A state
is a head, then each population's scales, each class, and each connection's history. The head has
the fields below, and then every population's X. A class is its count of groups, the price of a
group, some normals drawn ahead, and room for its groups as `kernels.moments` lays them out.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stimlab.kernels import native
from stimlab.kernels.jit import helper
from stimlab.lazy import Array
from stimlab.models import spreads
from stimlab.models.circuit import GROUPS, Circuit, Population, Reach
from stimlab.models.individuals.layout import link_records
from stimlab.neurons import branches

BATCH = 64
"""Normals that are drawn at a time."""
CLOCK, STRAINED, BROKEN, ROLLED, ROLLS = range(5)
"""Steps so far; the strain on its groups; NaN once any population has diverged; and how many
of the further normals have been used, with the latest batch of them."""
MEANS = ROLLS + BATCH
COUNT, PRICE, NORMALS = range(3)
"""The start of a class."""
CENTRE, ROAMING, SQUARED_SCALE = range(3)
"""A population's scales have these for each variable: its recent mean and variance, which for a
parameter are those of its spread; and the square of the scale on which it is measured."""
_MOST_PARTS = 64  # Into which a lone group is cut in a step.
_MEMORY = 4  # Periods over which a variable's range is taken.


class Kind(NamedTuple):
    """A population."""

    move: int
    move_several: int
    examine: int
    """The addresses of `kernels.moments`' functions."""
    values: int
    """Where its parameters begin in `Plan.values`."""
    variables: int
    size: int
    """Those and the unlike parameters."""
    conditions: int
    first_with_input: int
    fields: int
    """In a group's row."""
    room: int
    """Rows in a class."""
    scales: int
    first_class: int
    last_class: int
    """One past it."""
    sigma: float
    noise: float
    c: float
    scale: float
    """Of x: a spike's height, or less where there are groups enough to resolve more."""
    limit: float
    forgetting: float
    shape: tuple | None
    """A tuple's length is both `variables` and `size`. It is part of the type, so the functions of
    those names give constants, and loops over them unroll."""


POPULATION = np.dtype([field for field in Kind.__annotations__.items() if field[0] != "shape"])
CLASS = np.dtype(
    [
        ("at", np.int64),  # where it begins in the state
        ("rows", np.int64),
        ("counted", np.int64),  # whether its weights are whole neurons, and not shares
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
    observed: int
    groups: int
    """The most in a class that outlive a step."""
    is_mixture: bool
    """Whether wide groups are halved, and a finite N has its noise."""
    size: int


@helper
def kind(p: Any, shape: tuple | None) -> Kind:
    """A record of `POPULATION` as values, which stay in registers."""
    code = p.move, p.move_several, p.examine, p.values, p.variables, p.size, p.conditions
    places = p.first_with_input, p.fields, p.room, p.scales, p.first_class, p.last_class
    numbers = p.sigma, p.noise, p.c, p.scale, p.limit, p.forgetting
    return Kind(*(code + places + numbers + (shape,)))


@helper
def size(p: Kind) -> int:
    return _known(p.shape, p.size)


@helper
def variables(p: Kind) -> int:
    return _known(p.shape, p.variables)


@helper
def _known(shape: tuple | None, count: int) -> int:
    return count if shape is None else len(shape)


def shape(plan: Plan) -> tuple | None:
    """For `kind`. Only the commonest shape is worth a compilation of its own."""
    common = (plan.populations["variables"] == 2) & (plan.populations["size"] == 2)
    return (0, 0) if plan.is_mixture and common.all() else None


@lru_cache(maxsize=16)
def of(circuit: Circuit, is_mixture: bool) -> Plan:
    populations = np.zeros(len(circuit.populations), POPULATION)
    groups, length = circuit.groups if is_mixture else 1, MEANS + len(populations)
    values = list[float]()
    classes = list[tuple]()
    reached = list[list[bool]]()
    for index, (p, record) in enumerate(zip(circuit.populations, populations)):
        _describe(p, record, groups, is_mixture)
        record["values"], record["scales"] = len(values), length
        record["first_class"] = len(classes)
        values, length = [*values, *spreads.varying(p)[1]], length + 3 * record["size"]
        counted = is_mixture and math.inf > p.N
        ends = [_reached(circuit, index, reach, counted) for reach in circuit.reaches]
        whole = p.N if counted else 1
        for low, high in pairwise(sorted({0, *ends, whole})):
            root = 1 / math.sqrt(high - low) if counted else 0
            classes.append((length, length + NORMALS + BATCH, counted, high - low, 1 / whole, root))
            reached.append([high <= end for end in ends])
            length += NORMALS + BATCH + record["room"] * record["fields"]
        record["last_class"] = len(classes)
    links = link_records(circuit)
    for link in links:
        link["history"], length = length, length + link["slots"]
    arrays = np.array(classes, CLASS), np.array(reached, float), links, np.array([*values, 0.0])
    return Plan(populations, *arrays, circuit.observed, groups, is_mixture, int(length))


def _describe(p: Population, record: Any, groups: int, is_mixture: bool) -> None:
    """Fill in all of its record that is not a place."""
    (equations, _), scales = spreads.varying(p), p.neuron.scales
    own, n = branches.of(equations), len(equations.variables) + 1
    record["move"] = native.address(equations, "move")
    record["move_several"] = native.address(equations, "move_several") if is_mixture else 0
    record["examine"] = native.address(equations, "examine") if own.conditions else 0
    record["variables"], record["size"] = len(p.neuron.start), n - 1
    record["conditions"], record["first_with_input"] = len(own.conditions), own.first_with_input
    record["fields"] = 1 + n + n * (n + 1) // 2 + len(own.conditions)
    parts = min(2 ** len(own.conditions), _MOST_PARTS)
    record["room"] = 2 * max(groups * min(parts, 3), parts) if is_mixture else parts
    record["sigma"], record["noise"], record["c"], record["limit"] = p.sigma, p.noise, p.c, p.limit
    record["scale"] = scales.swing * min(math.sqrt(GROUPS / groups), 1)
    record["forgetting"] = 1 / (_MEMORY * max(scales.period, 10))


def _reached(circuit: Circuit, index: int, reach: Reach, counted: bool) -> float:
    if counted:
        return circuit.reached(reach, index)
    return reach.fraction if reach.target in (None, index) else 0
