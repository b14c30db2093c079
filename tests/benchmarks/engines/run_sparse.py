"""A population on a graph, with scipy.sparse. All trials share one product."""

import numpy as np
from common import SIGMA, C, best_of, report, size, small_world, starts
from run_numpy import step
from scipy import sparse

N, trials, steps = size()
sources, targets = small_world()
means = sparse.csr_array((C / np.bincount(targets)[targets], (targets, sources)), (N, N))


def simulate():
    rng = np.random.Generator(np.random.SFC64(1))
    x, y, noise, scratch = (np.zeros((N, trials)) for _ in range(4))
    x[:], trace, ones = starts(trials), np.empty((steps, trials)), np.full(N, 1 / N)
    for row in trace:
        rng.standard_normal(out=noise)
        noise *= SIGMA
        step(x, y, means @ x, noise, scratch)
        np.matmul(ones, x, out=row)
    return trace


running, X = best_of(simulate)
report(np.__version__, X, 0.0, running)
