"""A circuit as compiled code takes it, and where each of its numbers lies in a member's state.

A state is a head, then each population's rows, then each connection's history. The head has every
population's X, the count of steps, and a 0 that turns to NaN once any population has diverged.
A history has a slot for each of the last `delay` + 1 steps, which are reused in turn.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.codegen.gaussian_noise import DRAW
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import CHEMICAL, ELECTRICAL, Circuit
from stimlab.models.network import graphs, step_codegen
from stimlab.models.network.graphs import Slices, padded

POPULATION = np.dtype(
    [
        ("step", np.int64),  # the address of the function that steps its rows
        ("step_with_inputs", np.int64),  # and of the one that adds an input for each neuron
        ("values", np.int64),  # where its parameters begin in `Plan.values`
        ("rows", np.int64),  # where its rows begin in the state
        ("noise", np.int64),  # where its share of a step's noise begins
        ("n", np.int64),
        ("variables", np.int64),  # with the unlike parameters
        ("has_y", np.int64),
        ("share", np.float64),  # 1/n
        ("sigma", np.float64),
        ("c", np.float64),
        ("limit", np.float64),
    ]
)
LINK = np.dtype(
    [
        ("source", np.int64),
        ("target", np.int64),
        ("history", np.int64),  # where it begins in the state
        ("slots", np.int64),
        ("width", np.int64),  # of a slot: 1, unless it has a graph
        ("first_target", np.int64),  # where its part of each array of `Plan.graph` begins
        ("first_source", np.int64),
        ("first_weight", np.int64),  # −1 if it has none
        ("first_coming", np.int64),
        ("coming", np.int64),  # how many of those it has for each eight sources
        ("chemical", np.int64),
        ("level", np.float64),
        # With s the mean signal, I gains s·(gain − shunt·x) − leak·x.
        ("gain", np.float64),
        ("shunt", np.float64),
        ("leak", np.float64),
        ("same_leak", np.int64),  # whether x has the same factor in every target's I
    ]
)
_SLICE_TYPES = np.uint32, float, float, np.int64, np.uint32, float, np.uint32


class Plan(NamedTuple):
    populations: Array
    values: Array
    observed: int
    draws: int
    """Normals in a step."""


class Wires(NamedTuple):
    """What sets a circuit apart from one plain population."""

    links: Array
    graph: Slices
    """All connections' slices, one after the other."""
    reached: Array
    """[channel, population]: how many neurons."""


class Layout(NamedTuple):
    plan: Plan
    wires: Wires | None
    size: int


@lru_cache(maxsize=4)
def of(circuit: Circuit) -> Layout:
    populations = np.zeros(len(circuit.populations), POPULATION)
    values = list[float]()
    size, draws, reached = padded(len(populations) + 2), 0, _reached(circuit)
    for index, (p, record) in enumerate(zip(circuit.populations, populations)):
        (equations, shared), n = (
            heterogeneity.per_neuron_equations(p),
            int(circuit.simulated_counts[index]),
        )
        wired = any(c.graph and c.target == index for c in circuit.connections)
        record["step"] = llvm_compiler.address(step_codegen.across_neurons, equations)
        if wired or (reached[:, index] % n).any():
            record["step_with_inputs"] = llvm_compiler.address(
                step_codegen.across_neurons_with_inputs, equations
            )
        record["values"], record["rows"] = len(values), size
        record["n"], record["share"] = n, 1 / n
        record["variables"], record["has_y"] = (
            len(equations.variables),
            len(p.neuron.initial_state) > 1,
        )
        record["sigma"], record["c"], record["limit"] = p.sigma, p.c, p.limit
        if p.sigma > 0:
            record["noise"], draws = draws, draws + -(-n // DRAW) * DRAW
        values += shared
        size += len(equations.variables) * padded(n)
    plan = Plan(populations, np.array([*values, 0.0]), circuit.observed, draws)
    if circuit.is_homogeneous:
        return Layout(plan, None, size)
    links, graph, size = _links(circuit, size)
    return Layout(plan, Wires(links, graph, reached), size)


def _reached(circuit: Circuit) -> Array:
    counts = [
        [
            min(circuit.stimulated_count(reach, index), n)
            for index, n in enumerate(circuit.simulated_counts)
        ]
        for reach in circuit.stimulus_targets
    ]
    return np.array(counts, np.int64)


def link_records(circuit: Circuit) -> Array:
    """As if none had a graph, and with no place yet for their histories."""
    links = np.zeros(len(circuit.connections), LINK)
    for c, link in zip(circuit.connections, links):
        link["source"], link["target"] = c.source, c.target
        link["slots"], link["width"] = c.delay + 1, 1
        link["gain"], link["leak"] = c.strength, c.strength if c.kind == ELECTRICAL else 0
        if c.kind == CHEMICAL:
            link["chemical"], link["level"] = True, c.level
            link["gain"], link["shunt"] = c.strength * c.reversal, c.strength
    return links


def _links(circuit: Circuit, size: int) -> tuple[Array, Slices, int]:
    """Their histories are put after the first `size` numbers; the new size comes last."""
    links = link_records(circuit)
    parts = [Slices(*(np.empty(0, kind) for kind in _SLICE_TYPES))]
    for c, link in zip(circuit.connections, links):
        link["history"] = size
        if c.graph:
            own = graphs.slices(circuit, c)
            link["width"] = padded(circuit.signal_count(c)) + WIDTH  # With the spare place.
            link["first_target"] = sum(len(part.targets) for part in parts)
            link["first_source"] = sum(len(part.sources) for part in parts)
            link["first_weight"] = sum(len(p.weights) for p in parts) if own.weights.size else -1
            link["first_coming"] = sum(len(part.coming) for part in parts)
            link["coming"] = WIDTH * len(own.coming) // max(len(own.sources), 1)
            everyone = own.connected.sum() == circuit.simulated_counts[c.target]
            link["same_leak"] = not link["shunt"] and (everyone or not link["leak"])
            parts.append(own)
        size += padded(link["slots"] * link["width"])
    return links, Slices(*map(np.concatenate, zip(*parts))), size
