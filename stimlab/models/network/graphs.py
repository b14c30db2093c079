"""Build a connection's graph, from an edge list or with NetworkX, and pack it for the kernel."""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit, Connection, Graph

# Targets are reordered only within runs of this many, so that neighbours stay close in memory.
_SORT_WINDOW = 2048
# The signals of this many neurons stay in the CPU's cache, and so need no prefetching.
_CACHED_NEURONS = 1 << 18
# Adding this many eights of sources takes about as long as one fetch from main memory.
_PREFETCH_LEAD = 64
_BUILD_LOCK = threading.Lock()


class EdgeArrays(NamedTuple):
    """A graph's one-way edges, sorted by target and then by source. Each array has one per edge."""

    sources: Array
    """The index of the sending neuron, within its population."""
    targets: Array
    """The index of the receiving neuron, within its population."""
    weights: Array


class PackedGraph(NamedTuple):
    """A graph arranged so that a kernel can sum the inputs of eight targets at once.

    The format is known as sliced ELLPACK. Targets are sorted by their number of sources, and cut
    into *slices* of eight. A slice lists the first source of each of its eight targets, then the
    second of each, and so on. Where a target has no more, it lists a dummy source whose signal is
    always 0.
    """

    targets: Array
    """The target neurons in sorted order, padded to whole slices."""
    scales: Array
    """For each of `targets`, one over the sum of its weights, or 0 if it has no source."""
    has_source: Array
    """For each target neuron in its original order, 1 if it has a source and 0 if not."""
    slice_ends: Array
    """Where each slice ends in `sources`."""
    sources: Array
    """The source neurons of all slices, one slice after another."""
    weights: Array
    """The weight of each of `sources`. Empty if they are all 1."""
    prefetches: Array
    """The sources to fetch from memory in advance: see `prefetch_schedule`."""


class _GraphRecipe(NamedTuple):
    """All that decides a graph's edges."""

    graph: Graph
    source_count: int
    target_count: int
    is_recurrent: bool
    """Whether the sources and the targets are the same population."""
    seed: int


def pad_to_rows(n: float) -> int:
    """Round n up to a multiple of eight, the number of neurons in a row of the state."""
    return -(-int(n) // WIDTH) * WIDTH


def edges_of(circuit: Circuit, connection: Connection) -> EdgeArrays:
    """Return the one-way edges of a connection that has a graph."""
    return _edge_arrays(_recipe(circuit, connection))


def packed_graph(circuit: Circuit, connection: Connection) -> PackedGraph:
    """Return a connection's graph packed for the kernel. The last few are cached."""
    with _BUILD_LOCK:  # Other threads wait for the one that is building it.
        return _pack(_recipe(circuit, connection))


def empty_packed_graph() -> PackedGraph:
    """Return a graph with no neurons, whose arrays have the types that the kernel expects."""
    return PackedGraph(
        targets=np.empty(0, np.uint32),
        scales=np.empty(0),
        has_source=np.empty(0),
        slice_ends=np.empty(0, np.int64),
        sources=np.empty(0, np.uint32),
        weights=np.empty(0),
        prefetches=np.empty(0, np.uint32),
    )


def _recipe(circuit: Circuit, connection: Connection) -> _GraphRecipe:
    """Return the recipe for a connection's graph.

    The seed depends only on the circuit's seed and the two populations. So two connections between
    the same populations get the same graph if they have the same graph settings.
    """
    assert connection.graph is not None
    pair_index = connection.source * len(circuit.populations) + connection.target
    return _GraphRecipe(
        graph=connection.graph,
        source_count=int(circuit.populations[connection.source].N),
        target_count=int(circuit.populations[connection.target].N),
        is_recurrent=connection.source == connection.target,
        seed=circuit.seed + (pair_index << 64),
    )


def _edge_arrays(recipe: _GraphRecipe) -> EdgeArrays:
    """Return a graph's one-way edges, without self-loops and edges of weight 0.

    An undirected edge becomes two. Of an edge that is listed twice, the first is kept.
    """
    if recipe.graph.edges is None:
        pairs, directed = _generate_edges(recipe)
        weights = np.ones(len(pairs))
    else:
        rows = np.frombuffer(recipe.graph.edges.packed, "<f8").reshape(-1, 3)
        pairs = rows[:, :2].astype(np.int64)
        weights = rows[:, 2]
        directed = recipe.graph.directed
    if not directed:
        pairs = np.vstack([pairs, pairs[:, ::-1]])
        weights = np.tile(weights, 2)
    is_self_loop = recipe.is_recurrent & (pairs[:, 0] == pairs[:, 1])
    kept = (weights > 0) & ~is_self_loop
    # With each edge as one integer, `np.unique` both sorts them and drops repeats.
    codes = pairs[kept, 1] * recipe.source_count + pairs[kept, 0]
    codes, first_listings = np.unique(codes, return_index=True)
    return EdgeArrays(
        sources=codes % recipe.source_count,
        targets=codes // recipe.source_count,
        weights=weights[kept][first_listings],
    )


def _generate_edges(recipe: _GraphRecipe) -> tuple[Array, bool]:
    """Generate a graph with NetworkX. Return its (source, target) pairs, and if it is directed."""
    import networkx as nx

    graph = recipe.graph
    n = recipe.target_count
    if graph.kind == "random" and not recipe.is_recurrent:
        probability = graph.degree / recipe.source_count
        generated = nx.bipartite.random_graph(recipe.source_count, n, probability, recipe.seed)
        # NetworkX numbers the targets after the sources.
        return np.sort(_node_pairs(generated), axis=1) - [0, recipe.source_count], True
    if graph.kind == "random":
        generated = nx.gnm_random_graph(n, n * graph.degree // 2, recipe.seed)
    elif graph.kind == "scale-free":
        generated = nx.barabasi_albert_graph(n, graph.degree // 2, recipe.seed)
    else:  # A ring is a small world that is not rewired.
        generated = nx.watts_strogatz_graph(n, graph.degree, graph.rewire, recipe.seed)
    return _node_pairs(generated), False


def _node_pairs(graph: Any) -> Array:
    """Return the edges of a NetworkX graph as an array of shape [edge, 2]."""
    return np.fromiter(graph.edges, np.dtype((np.int64, 2)), graph.number_of_edges())


@lru_cache(maxsize=8)
def _pack(recipe: _GraphRecipe) -> PackedGraph:
    """Build a graph, and arrange it in slices as `PackedGraph` describes."""
    edges = _edge_arrays(recipe)
    n = pad_to_rows(recipe.target_count)
    degrees = np.bincount(edges.targets, minlength=n)
    sorted_targets = np.lexsort((-degrees, np.arange(n) // _SORT_WINDOW))
    slice_lengths = WIDTH * degrees[sorted_targets[::WIDTH]]  # A slice's first target has the most.
    slice_ends = np.cumsum(slice_lengths)
    slice_starts = slice_ends - slice_lengths

    # For each edge: its target's place in the sorted order, which of that target's sources it is,
    # and so its position in the packed arrays.
    target_rank = np.argsort(sorted_targets)[edges.targets]
    first_edges = np.cumsum(degrees) - degrees
    source_rank = np.arange(len(edges.targets)) - first_edges[edges.targets]
    positions = slice_starts[target_rank // WIDTH] + WIDTH * source_rank + target_rank % WIDTH

    dummy_source = pad_to_rows(recipe.source_count)
    sources = np.full(slice_ends[-1], dummy_source, np.uint32)
    sources[positions] = edges.sources
    weights = np.empty(0)
    if (edges.weights != 1).any():
        weights = np.zeros(slice_ends[-1])
        weights[positions] = edges.weights
    weight_sums = np.bincount(edges.targets, edges.weights, n)[sorted_targets]

    # A source that is numbered far from its target is unlikely to be in the cache when it is read.
    size_ratio = recipe.source_count / recipe.target_count
    is_far = np.abs(edges.sources - edges.targets * size_ratio) > _SORT_WINDOW
    exceeds_cache = recipe.source_count > _CACHED_NEURONS
    return PackedGraph(
        targets=sorted_targets.astype(np.uint32),
        scales=np.divide(1, weight_sums, out=np.zeros(n), where=weight_sums > 0),
        has_source=np.sign(degrees, dtype=float),
        slice_ends=slice_ends,
        sources=sources,
        weights=weights,
        prefetches=prefetch_schedule(sources, np.sort(positions[is_far & exceeds_cache])),
    )


def prefetch_schedule(sources: Array, far_positions: Array) -> Array:
    """Return which sources to start fetching from memory as the kernel goes through `sources`.

    The schedule has equally many entries for each eight sources. Each of `sources[far_positions]`
    is put in the latest entry that is free and early enough, and unused entries are 0. The
    positions must be sorted.

    The schedule is empty if no source is far. It is also empty if most are, as the CPU then already
    has as many fetches under way as it can.
    """
    far_count = len(far_positions)
    if not 0 < far_count < len(sources) / 2:
        return np.empty(0, np.uint32)
    entries_per_eight = -(-WIDTH * far_count // len(sources))
    latest_entries = (far_positions // WIDTH - _PREFETCH_LEAD) * entries_per_eight
    # Going backwards, move each fetch earlier as needed, so that it comes before the next one.
    rank = np.arange(far_count)
    entries = np.minimum.accumulate((latest_entries - rank)[::-1])[::-1] + rank
    fits = entries >= 0
    schedule = np.zeros(len(sources) // WIDTH * entries_per_eight, np.uint32)
    schedule[entries[fits]] = sources[far_positions[fits]]
    return schedule
