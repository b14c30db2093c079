"""Where each number lies in a network's state, and the circuit as arrays that a kernel can read.

The state of one member (one trial, say) is a flat array of doubles, so copying that array copies
the whole simulation. It has three parts, each padded to a multiple of eight numbers:

1. The head: X (the mean of x) for each population; the number of steps taken; and a 0 that turns
   to NaN once a population other than the observed one has diverged.
2. Each population's *rows*. A row holds eight neurons, which the CPU steps at once, one in each
   SIMD lane (see `stimlab.codegen.simd`). It has all their x, then all their y, and so on:

       x0 x1 … x7  y0 y1 … y7 | x8 x9 … x15  y8 y9 … y15 | …

   In NumPy's terms the shape is [row, variable, lane], and neuron i is at `[i // 8, :, i % 8]`.
   A parameter that differs between neurons is stored as a further variable that never changes.
   Unused lanes of the last row are stepped too, but are left out of every mean.
3. Each connection's *history* of the signals that its sources sent. It is a ring buffer with one
   *slot* for each of the last `delay` + 1 steps.

Small homogeneous populations have a layout of their own: see `small_populations`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.codegen.gaussian_noise import NORMALS_PER_DRAW
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import CHEMICAL, ELECTRICAL, Circuit
from stimlab.models.network import graphs, step_codegen
from stimlab.models.network.graphs import PackedGraph, pad_to_rows

POPULATION_RECORD = np.dtype(
    [
        ("step_address", np.int64),  # of the compiled function that steps its rows
        ("step_with_inputs_address", np.int64),  # of the one with per-neuron inputs; 0 if unused
        ("first_parameter", np.int64),  # where its parameters begin in `NetworkPlan.parameters`
        ("first_row", np.int64),  # where its rows begin in the state
        ("first_normal", np.int64),  # where its part of a step's normals begins
        ("n", np.int64),  # the number of neurons that are simulated
        ("variable_count", np.int64),  # including the heterogeneous parameters
        ("has_y", np.int64),  # whether the neuron has a second state variable
        ("inverse_n", np.float64),  # 1/n
        ("sigma", np.float64),
        ("c", np.float64),
        ("limit", np.float64),  # the size of X beyond which it has diverged
    ]
)
"""What a kernel knows about one population."""

LINK_RECORD = np.dtype(
    [
        ("source", np.int64),  # the index of the sending population
        ("target", np.int64),  # the index of the receiving population
        ("history", np.int64),  # where its history begins in the state
        ("slots", np.int64),  # the length of that history, in steps: delay + 1
        ("width", np.int64),  # the numbers in a slot: 1, or with a graph one for each source neuron
        # Where its part of the arrays of `Connectivity.graph` begins:
        ("first_target", np.int64),
        ("first_source", np.int64),
        ("first_weight", np.int64),  # −1 if all its weights are 1
        ("first_prefetch", np.int64),
        ("prefetches_per_eight", np.int64),  # its entries in `prefetches` for each eight sources
        ("chemical", np.int64),  # whether the signal is H(x − level), rather than x
        ("level", np.float64),
        # With s the mean signal of its sources, a target's I gains s·(gain − shunt·x) − leak·x.
        ("gain", np.float64),
        ("shunt", np.float64),
        ("leak", np.float64),
        ("has_uniform_leak", np.int64),  # whether x has the same factor in every target's I
    ]
)
"""What a kernel knows about one connection. Such a record is called a *link*."""


class NetworkPlan(NamedTuple):
    """A circuit's populations, in a form that a kernel can read."""

    populations: Array
    """A `POPULATION_RECORD` for each."""
    parameters: Array
    """The parameters that a population's neurons share, for one population after another."""
    observed: int
    """The index of the population that is measured."""
    normals_per_step: int
    """How many normals one step draws, for all populations together."""


class Connectivity(NamedTuple):
    """A circuit's connections and stimulus targets, in a form that a kernel can read."""

    links: Array
    """A `LINK_RECORD` for each connection."""
    graph: PackedGraph
    """The graphs of all connections, with their arrays concatenated."""
    stimulated_counts: Array
    """[channel, population]: how many neurons, from the first on, that stimulus reaches."""


class NetworkLayout(NamedTuple):
    """All that is needed to step a circuit, apart from its state."""

    plan: NetworkPlan
    connectivity: Connectivity | None
    """None for one homogeneous population, for which numba then compiles a simpler kernel."""
    state_size: int
    """The number of doubles in one member's state."""


def pad_to_draws(count: int) -> int:
    """Round a number of normals up to a whole number of the noise generator's draws."""
    return -(-count // NORMALS_PER_DRAW) * NORMALS_PER_DRAW


@lru_cache(maxsize=4)
def layout_of(circuit: Circuit) -> NetworkLayout:
    """Return a circuit's layout, compiling its neurons' equations and building its graphs.

    The result is cached and shared between threads, so do not change its arrays.
    """
    records = np.zeros(len(circuit.populations), POPULATION_RECORD)
    stimulated_counts = _stimulated_counts(circuit)
    parameters: list[float] = []
    state_size = pad_to_rows(len(records) + 2)  # The head.
    normals_per_step = 0
    for index, (population, record) in enumerate(zip(circuit.populations, records)):
        equations, shared_parameters = heterogeneity.per_neuron_equations(population)
        n = int(circuit.simulated_counts[index])

        record["step_address"] = llvm_compiler.function_address(
            step_codegen.write_population_step, equations
        )
        is_target_of_graph = any(
            connection.graph and connection.target == index for connection in circuit.connections
        )
        is_partly_stimulated = any(0 < count < n for count in stimulated_counts[:, index])
        if is_target_of_graph or is_partly_stimulated:
            record["step_with_inputs_address"] = llvm_compiler.function_address(
                step_codegen.write_population_step_with_inputs, equations
            )

        record["n"] = n
        record["inverse_n"] = 1 / n
        record["variable_count"] = len(equations.variables)
        record["has_y"] = len(population.neuron.initial_state) > 1
        record["sigma"] = population.sigma
        record["c"] = population.c
        record["limit"] = population.limit

        record["first_parameter"] = len(parameters)
        parameters += shared_parameters
        record["first_row"] = state_size
        state_size += len(equations.variables) * pad_to_rows(n)
        if population.sigma > 0:
            record["first_normal"] = normals_per_step
            normals_per_step += pad_to_draws(n)

    plan = NetworkPlan(
        populations=records,
        parameters=np.array([*parameters, 0.0]),  # Never empty, even if no neuron has parameters.
        observed=circuit.observed,
        normals_per_step=normals_per_step,
    )
    if circuit.is_homogeneous:
        return NetworkLayout(plan, None, state_size)
    links, graph, state_size = _lay_out_connections(circuit, state_size)
    return NetworkLayout(plan, Connectivity(links, graph, stimulated_counts), state_size)


def _stimulated_counts(circuit: Circuit) -> Array:
    """Return how many simulated neurons each stimulus reaches, as [channel, population]."""
    counts = [
        [
            min(circuit.stimulated_count(stimulus_target, index), n)
            for index, n in enumerate(circuit.simulated_counts)
        ]
        for stimulus_target in circuit.stimulus_targets
    ]
    return np.array(counts, np.int64)


def link_records(circuit: Circuit) -> Array:
    """Return a `LINK_RECORD` for each connection, as if it were all-to-all.

    The caller must still set `history`, and the fields for any graph.
    """
    links = np.zeros(len(circuit.connections), LINK_RECORD)
    for connection, link in zip(circuit.connections, links):
        link["source"] = connection.source
        link["target"] = connection.target
        link["slots"] = connection.delay + 1
        link["width"] = 1
        if connection.kind == CHEMICAL:
            link["chemical"] = True
            link["level"] = connection.level
            link["gain"] = connection.strength * connection.reversal
            link["shunt"] = connection.strength
        else:
            link["gain"] = connection.strength
        if connection.kind == ELECTRICAL:
            link["leak"] = connection.strength
    return links


def _lay_out_connections(circuit: Circuit, state_size: int) -> tuple[Array, PackedGraph, int]:
    """Place the connections' histories after the first `state_size` numbers of the state.

    Returns the links, their graphs joined into one, and the size of the state with the histories.
    """
    links = link_records(circuit)
    earlier_graphs = [graphs.empty_packed_graph()]
    for connection, link in zip(circuit.connections, links):
        link["history"] = state_size
        if connection.graph:
            graph = graphs.packed_graph(circuit, connection)
            # The extra row holds the dummy source, whose signal stays 0.
            link["width"] = pad_to_rows(circuit.signal_count(connection)) + WIDTH
            link["first_target"] = sum(len(earlier.targets) for earlier in earlier_graphs)
            link["first_source"] = sum(len(earlier.sources) for earlier in earlier_graphs)
            first_weight = sum(len(earlier.weights) for earlier in earlier_graphs)
            link["first_weight"] = first_weight if graph.weights.size else -1
            link["first_prefetch"] = sum(len(earlier.prefetches) for earlier in earlier_graphs)
            source_count = max(len(graph.sources), 1)
            link["prefetches_per_eight"] = WIDTH * len(graph.prefetches) // source_count
            # A shunt differs between targets, and a target with no source has no leak.
            all_have_sources = graph.has_source.sum() == circuit.simulated_counts[connection.target]
            link["has_uniform_leak"] = not link["shunt"] and (all_have_sources or not link["leak"])
            earlier_graphs.append(graph)
        state_size += pad_to_rows(link["slots"] * link["width"])
    joined_graph = PackedGraph(*(np.concatenate(arrays) for arrays in zip(*earlier_graphs)))
    return links, joined_graph, state_size
