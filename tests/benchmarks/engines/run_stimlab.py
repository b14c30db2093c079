"""stimlab's network kernel. The driver gives it an empty NUMBA_CACHE_DIR."""

import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
from common import CASE, NEURON, best_of, report, size, starts, timed

sys.path.append(str(Path(__file__).parents[2]))
from support import ensemble

N, trials, steps = size()
start = np.column_stack([starts(trials), np.full(trials, CASE.y)])
settings = dict(neuron=NEURON, N=N, sigma=CASE.sigma, c=CASE.c)


def simulate(steps=steps):
    members = ensemble("network", range(trials), start, **settings)
    return members.advance(np.arange(trials), np.zeros((1, steps)))[0].T


compiling, _ = timed(lambda: simulate(2))
running, X = best_of(simulate)
report(version("stimlab"), X, compiling, running)
