"""Time stimlab's network kernel. peers.py runs this with an empty NUMBA_CACHE_DIR."""

import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
from common import CASE, NEURON, best_of, initial_x, load_edges, read_size, save_report, timed

sys.path.append(str(Path(__file__).parents[2]))
from support import members_of, point_of

from stimlab.simulation.runs import trial_seeds

N, trials, steps = read_size()
settings = dict(neuron=NEURON, N=N, sigma=CASE.sigma, c=CASE.c, y0=CASE.y)
edges = load_edges()
if edges is not None:
    settings["graph"] = {"edges": edges.T, "directed": True}
point = point_of("trace", **settings)
seeds = trial_seeds(point, range(trials))  # Seeding is not timed, here or in the peers.


def simulate(steps=steps):
    """Run all the trials from their start, and return X as [step, trial]."""
    ensemble = members_of(point, range(trials), initial_x(trials), words=seeds)
    return ensemble.advance(np.arange(trials), np.zeros((1, steps)))[0].T


compiling, _ = timed(lambda: simulate(2))
running, X = best_of(simulate)
save_report(version("stimlab"), X, compiling, running)
