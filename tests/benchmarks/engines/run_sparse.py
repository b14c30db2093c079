"""Time a population on a graph, with scipy.sparse. All trials share one matrix product."""

import numpy as np
from common import SIGMA, C, best_of, initial_x, load_edges, read_size, save_report
from run_numpy import courbage_nekorkin
from scipy import sparse

N, trials, steps = read_size()
sources, targets = load_edges()
# Its product with x is c times the mean of each neuron's sources.
coupling = sparse.csr_array((C / np.bincount(targets)[targets], (targets, sources)), (N, N))


def simulate():
    """Run all the trials from their start, and return X as [step, trial]."""
    rng = np.random.Generator(np.random.SFC64(1))
    x, y, noise, scratch = (np.zeros((N, trials)) for _ in range(4))
    x[:] = initial_x(trials)
    trace = np.empty((steps, trials))
    mean_weights = np.full(N, 1 / N)
    for row in trace:
        rng.standard_normal(out=noise)
        noise *= SIGMA
        courbage_nekorkin(x, y, coupling @ x, noise, scratch)
        np.matmul(mean_weights, x, out=row)
    return trace


running, X = best_of(simulate)
save_report(np.__version__, X, 0.0, running)
