"""stimlab's network kernel. The driver gives it an empty NUMBA_CACHE_DIR."""

from importlib.metadata import version

import numpy as np
from common import BETA, EPSILON, SIGMA, A, C, D, J, best_of, report, size, starts, timed

from stimlab.kernels.noise import seed_words
from stimlab.models import Population, load
from stimlab.models.ensemble import Ensemble

N, trials, steps = size()
model, population = load("network"), Population(J, BETA, SIGMA, float(N), A, D, EPSILON, C)
streams = np.array([seed_words(0, 0, trial) for trial in range(trials)])


def simulate(steps=steps):
    ensemble = Ensemble(model, population, starts(trials), np.zeros(trials), streams)
    return ensemble.advance(np.arange(trials), np.zeros((1, steps)))[0].T


compiling, _ = timed(lambda: simulate(2))
running, X = best_of(simulate)
report(version("stimlab"), X, compiling, running)
