"""The mixture's step against release 1.0.0's, against the network's, and at any N.

python tests/benchmarks/closures.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from peers import on_one_core, table
from release import unpack
from scaling import best

sys.path.append(str(Path(__file__).parents[1]))
from support import members_of, point_of

PAPERS = {
    "bursting": dict(J=0.06, beta=0.1, sigma=0.001),
    "spiking": dict(J=0.055, beta=0, sigma=0.001),
    "at β = 0.4 and σ = 0.02": dict(J=0.06, beta=0.4, sigma=0.02),
}
# The first release's own loop, as its modules have other names.
RELEASED = """
import timeit, numpy as np
from stimlab import models
from stimlab.models.ensemble import Ensemble
from stimlab.models.noise import seed_words
p = models.Population({J}, float({beta}), {sigma}, 100.0, 0.1, 0.45, 0.01, 1.0)
start = np.full(1, 0.3), np.zeros(1), seed_words(0, 0, 0)[None]
members = Ensemble(models.load("mixture"), p, *start)
step = lambda: members.advance(np.arange(1), np.zeros((1, 10**5)))
print(min(timeit.repeat(step, number=1, repeat=30)))
"""


def stepper(model, steps, **settings):
    """Past its transient."""
    members = members_of(point_of("trace", **settings), [0], model=model)
    members.advance(np.arange(1), np.zeros((1, 5000)))
    return lambda: members.advance(np.arange(1), np.zeros((1, steps)))


def against_release():
    with tempfile.TemporaryDirectory() as old:
        unpack(old)
        for name, settings in PAPERS.items():
            script = RELEASED.format(**settings)
            before = float(on_one_core(sys.executable, "-P", "-c", script, PYTHONPATH=old))
            (now,) = best(stepper("mixture", 10**5, N=100, **settings), repeats=30)
            yield f"its time against 1.0.0's, {name}", now / before


def against_network():
    for neuron in "courbage-nekorkin", "chialvo", "izhikevich", "rulkov", "rulkov-chaotic":
        network, mixture = best(
            stepper("network", 1000, neuron=neuron, N=10**5),
            stepper("mixture", 20_000, neuron=neuron, N=10**5),
        )
        yield f"the network's time against its own at N = 1e5, `{neuron}`", 20 * network / mixture


def sizes():
    few, many = best(*(stepper("mixture", 200_000, N=N) for N in (100, 10**9)))
    yield "its time at N = 1e9, against N = 100", many / few


if __name__ == "__main__":
    found = [*against_release(), *against_network(), *sizes()]
    table("The mixture", ["measure", "value"], [[label, f"{value:.2f}"] for label, value in found])
