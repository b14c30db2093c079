"""Measure what circuits and graphs cost.

    python tests/benchmarks/circuits.py [features] [peers] [edges]

`features` compares a population that has a spread, a delay and a synapse with a homogeneous one.
`peers` compares a graph with scipy.sparse and with Brian2, which it installs into .peers/.
`edges` times one edge in graphs of several sizes. With no argument, all three are run.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import least_times, print_measures
from peers import compare_engines

sys.path.append(str(Path(__file__).parents[1]))
from support import members_of, point_of

from stimlab.models.network import graphs

SMALL_WORLD = {"kind": "small-world", "degree": 10, "rewire": 0.1}
GRAPH_SIZES = [(10**3, 10), (10**4, 10), (10**5, 10), (10**6, 10), (10**4, 100), (10**4, 1000)]
"""N and the degree. The others are compared with the first."""
EDGE_STEPS = 4 * 10**8
"""Edges times steps. It is the same for every graph, so that their times can be compared."""


def make_stepper(steps, trials=1, **settings):
    """Return a function that advances some trials of the network by `steps`."""
    ensemble = members_of(point_of("trace", **settings), range(trials))
    return lambda: ensemble.advance(np.arange(trials), np.zeros((1, steps)))


def features():
    """Yield the cost of a spread, a delay and a chemical synapse together."""
    synapse = {"kind": "chemical", "strength": 0.01, "reversal": 0.6, "delay": 2}
    settings = dict(spread={"J": 0.002}, delay=3, c=0.2, connections=[synapse])
    homogeneous, with_features = least_times(
        make_stepper(steps=1500, trials=16),
        make_stepper(steps=1500, trials=16, **settings),
        repeats=30,
    )
    label = "spread, delay and a chemical synapse, against a homogeneous population at N = 500"
    yield label, with_features / homogeneous


def peers():
    """Yield stimlab's time on a small-world graph, and other simulators' times on the same one."""
    N = 10**4
    circuit = point_of("trace", N=N, graph=SMALL_WORLD).circuit
    graph = graphs.edges_of(circuit, circuit.connections[0])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.npy")
        np.save(path, [graph.sources, graph.targets])
        ours, sparse, brian2 = compare_engines(["stimlab", "sparse", "brian2"], N, EDGES=str(path))
    yield "nanoseconds for a neuron-step on a small world of degree 10, at N = 1e4", ours
    yield "NumPy with scipy.sparse, against that", sparse / ours
    yield "Brian2, against that", brian2 / ours


def edges():
    """Yield the time for one edge in each graph, relative to that in the smallest."""
    steppers = [
        make_stepper(EDGE_STEPS // (N * degree), N=N, graph=SMALL_WORLD | {"degree": degree})
        for N, degree in GRAPH_SIZES
    ]
    baseline, *times = least_times(*steppers)
    for (N, degree), seconds in zip(GRAPH_SIZES[1:], times):
        label = f"time for an edge at N = {N:.0e} and degree {degree}, against 1e3 and 10"
        yield label, seconds / baseline


if __name__ == "__main__":
    print_measures("Circuits", [features, peers, edges])
