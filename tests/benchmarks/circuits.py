"""Circuits against the plain population, and a graph against scipy.sparse and Brian2.

python tests/benchmarks/circuits.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from neurons import in_turns
from peers import HERE, interpreter, measure, table
from release import unpack
from scaling import best

sys.path.append(str(Path(__file__).parents[1]))
from support import members_of, point_of

from stimlab.models.network import graphs

BEFORE = "Move the network into a package of its own"
"""The subject of the last commit without circuits."""
SMALL_WORLD = {"kind": "small-world", "degree": 10, "rewire": 0.1}


def stepper(steps, trials=1, **settings):
    members = members_of(point_of("trace", **settings), range(trials))
    return lambda: members.advance(np.arange(trials), np.zeros((1, steps)))


def plain():
    with tempfile.TemporaryDirectory() as old:
        unpack(old, f":/^{BEFORE}")
        there = dict(scripts=Path(old, "tests", "benchmarks"), PYTHONPATH=old)
        for N in 500, 100:
            now, before = in_turns(
                lambda N=N: measure("stimlab", sys.executable, N),
                lambda N=N: measure("stimlab", sys.executable, N, **there),
            )
            yield (
                f"the plain population at N = {N}, against its kernel before circuits",
                now / before,
            )


def features():
    synapse = {"kind": "chemical", "strength": 0.01, "reversal": 0.6, "delay": 2}
    rich = dict(spread={"J": 0.002}, delay=3, c=0.2, connections=[synapse])
    alone, together = best(stepper(1500, 16), stepper(1500, 16, **rich), repeats=30)
    yield "spread, delay and a chemical synapse, against the plain one at N = 500", together / alone


def peers():
    N = 10**4
    circuit = point_of("trace", N=N, graph=SMALL_WORLD).circuit
    with tempfile.TemporaryDirectory() as folder:
        edges = Path(folder, "edges.npy")
        np.save(edges, graphs.edges_of(circuit, circuit.connections[0])[:2])
        engines = {
            e: interpreter(e, HERE.parents[1] / ".peers") for e in ("stimlab", "sparse", "brian2")
        }
        ours, *others = in_turns(
            *(lambda e=e: measure(*e, N, EDGES=str(edges)) for e in engines.items())
        )
    yield "nanoseconds for a neuron-step on a small world of degree 10, at N = 1e4", ours
    for name, theirs in zip(("NumPy with scipy.sparse", "Brian2"), others):
        yield f"{name}, against that", theirs / ours


def edges():
    sizes = [(10**k, 10) for k in range(3, 7)] + [(10**4, 100), (10**4, 1000)]
    calls = (
        stepper(4 * 10**8 // (N * degree), N=N, graph=SMALL_WORLD | {"degree": degree})
        for N, degree in sizes
    )
    least, *times = best(*calls)
    for (N, degree), seconds in zip(sizes[1:], times):
        yield (
            f"time an edge at N = {N:.0e} and degree {degree}, against 1e3 and 10",
            seconds / least,
        )


if __name__ == "__main__":
    parts = [part for part in (plain, features, peers, edges) if part.__name__ in sys.argv[1:]]
    found = (pair for part in parts or (plain, features, peers, edges) for pair in part())
    table("Circuits", ["measure", "value"], [[label, f"{value:.2f}"] for label, value in found])
