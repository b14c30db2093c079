"""Batched NumPy: all trials in one array, updated in place, with NumPy's fastest generator."""

import numpy as np
from common import BETA, CASE, EPSILON, NEURON, A, C, D, J, best_of, report, size, starts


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


def _inflow(x, drive, noise):
    """I, in place of the noise."""
    noise += drive
    noise -= CASE.c * x
    return noise


def rulkov(x, y, drive, noise, scratch):
    u = _inflow(x, drive, noise)
    u += y
    y -= 0.001 * (x + 1.25)
    top = np.add(u, 5.6, out=scratch)
    top[x >= top] = -1
    u += 5.6 / (1 - x)
    x[:] = np.where(x <= 0, u, top)


def chialvo(x, y, drive, noise, scratch):
    inflow = _inflow(x, drive + 0.04, noise)
    spike = np.exp(np.subtract(y, x, out=scratch), out=scratch)
    spike *= x
    spike *= x
    y *= 0.89
    y -= 0.6 * x
    y += 0.28
    np.add(spike, inflow, out=x)


def izhikevich(v, u, drive, noise, scratch):
    inflow, reset = _inflow(v, drive + 150, noise), v >= 30
    inflow -= u
    np.multiply(v, 0.04, out=scratch)
    scratch += 6
    scratch *= v
    scratch += inflow
    jumped = u[reset] + 8
    u *= 0.98
    u += 0.004 * v
    np.minimum(scratch, 30, out=v)
    v[reset], u[reset] = -65, jumped


STEPS = {"courbage-nekorkin": step, "rulkov": rulkov, "chialvo": chialvo, "izhikevich": izhikevich}


def simulate(N, trials, steps):
    rng = np.random.Generator(np.random.SFC64(1))
    order = "C" if trials < N else "F"  # The longer axis is the contiguous one.
    x, y, noise, scratch = (np.zeros((trials, N), order=order) for _ in range(4))
    X, trace = starts(trials), np.empty((steps, trials))
    x[:], y[:] = X[:, None], CASE.y
    for row in trace:
        rng.standard_normal(out=noise)
        noise *= CASE.sigma
        STEPS[NEURON](x, y, CASE.c * X[:, None], noise, scratch)
        X = np.divide(x.sum(axis=1), N, out=row)
    return trace


if __name__ == "__main__":
    running, X = best_of(lambda: simulate(*size()))
    report(np.__version__, X, 0.0, running)
