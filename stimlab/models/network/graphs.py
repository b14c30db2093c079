"""A connection's graph: built by NetworkX or listed, and then packed for stepping."""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit, Connection, Graph

_WINDOW = 2048  # Neurons are reordered only within so many, so that neighbours stay near.
_CACHED = 1 << 18  # The signals of so many neurons stay in the cache.
_LEAD = 64  # Eights of sources that take about as long to add as a fetch from memory does.
_TURN = threading.Lock()


class Wiring(NamedTuple):
    """One-way edges, in order of target and then source."""

    sources: Array
    targets: Array
    weights: Array


class Slices(NamedTuple):
    """The targets in slices of eight with about the same number of sources (sliced ELLPACK).

    A slice lists the first source of each of its targets, then the second, and so on. Where a
    target has no more, it lists a spare place whose signal is always 0.
    """

    targets: Array
    scales: Array
    """For each of those, one over the sum of its weights; 0 if it has no source."""
    connected: Array
    """For each neuron in its own order, 1 if it has a source, and else 0."""
    ends: Array
    """Where each slice ends in `sources`."""
    sources: Array
    weights: Array
    """Empty if they are all 1."""
    coming: Array
    """For each eight `sources`, equally many later ones that are unlikely to be in the cache."""


def padded(n: float) -> int:
    """Rounded up to whole rows."""
    return -(-int(n) // WIDTH) * WIDTH


def wiring(circuit: Circuit, connection: Connection) -> Wiring:
    return _wiring(*_identity(circuit, connection))


def slices(circuit: Circuit, connection: Connection) -> Slices:
    with _TURN:  # Threads wait for the one that is building it.
        return _slices(*_identity(circuit, connection))


def _identity(circuit: Circuit, connection: Connection) -> tuple[Any, tuple[int, int], bool, int]:
    """Connections between the same two populations get the same graph from the same keys."""
    source, target = connection.source, connection.target
    sizes = int(circuit.populations[source].N), int(circuit.populations[target].N)
    seed = circuit.seed + ((source * len(circuit.populations) + target) << 64)
    return connection.graph, sizes, source == target, seed


def _wiring(graph: Graph, sizes: tuple[int, int], within: bool, seed: int) -> Wiring:
    if graph.edges is None:
        pairs, directed = _built(graph, sizes, within, seed)
        weights = np.ones(len(pairs))
    else:
        rows = np.frombuffer(graph.edges.packed, "<f8").reshape(-1, 3)
        pairs = rows[:, :2].astype(np.int64)
        weights = rows[:, 2]
        directed = graph.directed
    if not directed:
        pairs, weights = np.vstack([pairs, pairs[:, ::-1]]), np.tile(weights, 2)
    real = (weights > 0) & ~(within & (pairs[:, 0] == pairs[:, 1]))
    codes, firsts = np.unique(pairs[real, 1] * sizes[0] + pairs[real, 0], return_index=True)
    return Wiring(codes % sizes[0], codes // sizes[0], weights[real][firsts])


def _built(graph: Graph, sizes: tuple[int, int], within: bool, seed: int) -> tuple[Array, bool]:
    """[edge, end], and whether the edges go one way."""
    import networkx as nx

    n, degree = sizes[1], graph.degree
    if graph.kind == "random" and not within:
        built = nx.bipartite.random_graph(*sizes, degree / sizes[0], seed)
        return np.sort(_pairs(built), axis=1) - [0, sizes[0]], True
    if graph.kind == "random":
        built = nx.gnm_random_graph(n, n * degree // 2, seed)
    elif graph.kind == "scale-free":
        built = nx.barabasi_albert_graph(n, degree // 2, seed)
    else:
        built = nx.watts_strogatz_graph(n, degree, graph.rewire, seed)
    return _pairs(built), False


def _pairs(built: Any) -> Array:
    return np.fromiter(built.edges, np.dtype((np.int64, 2)), built.number_of_edges())


@lru_cache(maxsize=8)
def _slices(graph: Graph, sizes: tuple[int, int], within: bool, seed: int) -> Slices:
    edges, n = _wiring(graph, sizes, within, seed), padded(sizes[1])
    degrees = np.bincount(edges.targets, minlength=n)
    order = np.lexsort((-degrees, np.arange(n) // _WINDOW))
    lengths = WIDTH * degrees[order[::WIDTH]]
    ends, rank = np.cumsum(lengths), np.argsort(order)[edges.targets]
    nth = np.arange(len(rank)) - (np.cumsum(degrees) - degrees)[edges.targets]
    places = (ends - lengths)[rank // WIDTH] + WIDTH * nth + rank % WIDTH
    sources = np.full(ends[-1], padded(sizes[0]), np.uint32)
    sources[places] = edges.sources
    weights = np.empty(0)
    if (edges.weights != 1).any():
        weights = np.zeros(ends[-1])
        weights[places] = edges.weights
    totals = np.bincount(edges.targets, edges.weights, n)[order]
    scales = np.divide(1, totals, out=np.zeros(n), where=totals > 0)
    far = np.abs(edges.sources - edges.targets * (sizes[0] / sizes[1])) > _WINDOW
    coming = fetched_ahead(sources, np.sort(places[far & (sizes[0] > _CACHED)]))
    connected = np.sign(degrees, dtype=float)
    return Slices(order.astype(np.uint32), scales, connected, ends, sources, weights, coming)


def fetched_ahead(sources: Array, far: Array) -> Array:
    """Those at the places `far`, each in the latest slot that is free and early enough.

    None if most are far, as the CPU then has all the fetches under way that it can.
    """
    if not 0 < len(far) < len(sources) / 2:
        return np.empty(0, np.uint32)
    each = -(-WIDTH * len(far) // len(sources))
    rank = np.arange(len(far))
    latest = (far // WIDTH - _LEAD) * each
    slots = np.minimum.accumulate((latest - rank)[::-1])[::-1] + rank
    coming = np.zeros(len(sources) // WIDTH * each, np.uint32)
    coming[slots[slots >= 0]] = sources[far[slots >= 0]]
    return coming
