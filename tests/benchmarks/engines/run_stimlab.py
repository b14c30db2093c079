"""stimlab's network kernel. The driver gives it an empty NUMBA_CACHE_DIR."""

import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
from common import CASE, NEURON, best_of, report, size, small_world, starts, timed

sys.path.append(str(Path(__file__).parents[2]))
from support import members_of, point_of

from stimlab.simulation.runs import trial_seeds

N, trials, steps = size()
settings = dict(neuron=NEURON, N=N, sigma=CASE.sigma, c=CASE.c, y0=CASE.y)
if (edges := small_world()) is not None:
    settings["graph"] = {"edges": edges.T, "directed": True}
point = point_of("trace", **settings)
words = trial_seeds(point, range(trials))  # The peers, too, have seeded their generators by then.


def simulate(steps=steps):
    members = members_of(point, range(trials), starts(trials), words=words)
    return members.advance(np.arange(trials), np.zeros((1, steps)))[0].T


compiling, _ = timed(lambda: simulate(2))
running, X = best_of(simulate)
report(version("stimlab"), X, compiling, running)
