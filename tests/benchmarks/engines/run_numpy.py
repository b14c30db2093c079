"""Batched NumPy: all trials in one array, updated in place, with NumPy's fastest generator."""

import numpy as np
from common import BETA, EPSILON, SIGMA, A, C, D, J, best_of, report, size, starts


def step(x, y, drive, noise, scratch):
    """Advance x and y in place under drive = cX + I. `noise` is already scaled by σ."""
    np.subtract(1 + A, x, out=scratch)  # x + G(x) − cx, by Horner's rule
    scratch *= x
    scratch += 1 - A - C
    scratch *= x
    scratch -= y
    scratch += noise
    if (above := x >= D).any():
        np.subtract(scratch, BETA, out=scratch, where=above)
    x -= J
    x *= EPSILON
    y += x
    np.add(scratch, drive, out=x)


def simulate(N, trials, steps):
    rng = np.random.Generator(np.random.SFC64(1))
    order = "C" if trials < N else "F"  # The longer axis is the contiguous one.
    x, y, noise, scratch = (np.zeros((trials, N), order=order) for _ in range(4))
    X, trace = starts(trials), np.empty((steps, trials))
    x[:] = X[:, None]
    for row in trace:
        rng.standard_normal(out=noise)
        noise *= SIGMA
        step(x, y, C * X[:, None], noise, scratch)
        X = np.divide(x.sum(axis=1), N, out=row)
    return trace


if __name__ == "__main__":
    running, X = best_of(lambda: simulate(*size()))
    report(np.__version__, X, 0.0, running)
