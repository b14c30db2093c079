"""The mixture's step against release 1.0.0's, against the network's, and at any N.

python tests/benchmarks/closures.py
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from peers import table
from release import unpack
from scaling import best

sys.path.append(str(Path(__file__).parents[1]))
from support import members_of, point_of

PAPERS = {
    "bursting": dict(J=0.06, beta=0.1, sigma=0.001),
    "spiking": dict(J=0.055, beta=0, sigma=0.001),
    "at β = 0.4 and σ = 0.02": dict(J=0.06, beta=0.4, sigma=0.02),
    "bursting at c = 0.1 and σ = 0.01": dict(J=0.06, beta=0.1, sigma=0.01, c=0.1),
}
# The first release's own loop, as its modules have other names. It runs when it is asked.
RELEASED = """
import sys, numpy as np
from stimlab import models
from stimlab.models.ensemble import Ensemble
from stimlab.models.noise import seed_words
p = models.Population({J}, float({beta}), {sigma}, 100.0, 0.1, 0.45, 0.01, float({c}))
start = np.full(1, 0.3), np.zeros(1), seed_words(0, 0, 0)[None]
members = Ensemble(models.load("mixture"), p, *start)
for _ in sys.stdin:
    members.advance(np.arange(1), np.zeros((1, 10**5)))
    print(flush=True)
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
            command = sys.executable, "-P", "-c", RELEASED.format(**{"c": 1} | settings)
            pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
            with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": old}, **pipes) as child:
                ours = stepper("mixture", 10**5, N=100, **settings)
                now, before = best(ours, partial(ask, child), repeats=100)
            yield f"its time against 1.0.0's, {name}", now / before


def ask(child):
    child.stdin.write(b"\n")
    if not child.stdout.readline():
        sys.exit("The first release's mixture failed.")


def against_network():
    for neuron in "courbage-nekorkin", "chialvo", "izhikevich", "rulkov", "rulkov-chaotic":
        network, mixture = best(
            stepper("network", 1000, neuron=neuron, N=10**5),
            stepper("mixture", 20_000, neuron=neuron, N=10**5),
            repeats=20,
        )
        yield f"the network's time against its own at N = 1e5, `{neuron}`", 20 * network / mixture


def sizes():
    usual, few, many = best(*(stepper("mixture", 200_000, N=N) for N in (100, 10, 10**9)))
    yield "its time at N = 10, against N = 100", few / usual
    yield "its time at N = 1e9, against N = 100", many / usual
    given = dict(regime="bursting", N=10**5, spread={"J": 0.02})
    network, mixture = best(stepper("network", 1000, **given), stepper("mixture", 5000, **given))
    yield "the network's time against its own at N = 1e5, with a spread of J", 5 * network / mixture


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    found = [*against_release(), *against_network(), *sizes()]
    table("The mixture", ["measure", "value"], [[label, f"{value:.2f}"] for label, value in found])
