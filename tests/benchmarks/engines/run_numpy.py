"""Time NumPy, with all trials in one array, updated in place, and its fastest generator.

Each neuron has a function that advances x and y by one step, in place. Its `drive` is cX plus any
stimulus, and its `noise` is already scaled by σ. It may overwrite `noise` and `scratch`.
"""

import numpy as np
from common import (
    BETA,
    CASE,
    EPSILON,
    NEURON,
    A,
    C,
    D,
    J,
    best_of,
    initial_x,
    read_size,
    save_report,
)


def courbage_nekorkin(x, y, drive, noise, scratch):
    np.subtract(1 + A, x, out=scratch)  # x + G(x) − cx, by Horner's rule
    scratch *= x
    scratch += 1 - A - C
    scratch *= x
    scratch -= y
    scratch += noise
    above = x >= D
    if above.any():
        np.subtract(scratch, BETA, out=scratch, where=above)
    x -= J
    x *= EPSILON
    y += x
    np.add(scratch, drive, out=x)


def total_input(x, drive, noise):
    """Return the neuron's whole input I, which is written over `noise`."""
    noise += drive
    noise -= CASE.c * x
    return noise


def rulkov(x, y, drive, noise, scratch):
    u = total_input(x, drive, noise)
    u += y
    y -= 0.001 * (x + 1.25)
    top = np.add(u, 5.6, out=scratch)
    top[x >= top] = -1
    u += 5.6 / (1 - x)
    x[:] = np.where(x <= 0, u, top)


def chialvo(x, y, drive, noise, scratch):
    current = total_input(x, drive + 0.04, noise)
    spike = np.exp(np.subtract(y, x, out=scratch), out=scratch)
    spike *= x
    spike *= x
    y *= 0.89
    y -= 0.6 * x
    y += 0.28
    np.add(spike, current, out=x)


def izhikevich(v, u, drive, noise, scratch):
    current = total_input(v, drive + 150, noise)
    reset = v >= 30
    current -= u
    np.multiply(v, 0.04, out=scratch)
    scratch += 6
    scratch *= v
    scratch += current
    jumped = u[reset] + 8
    u *= 0.98
    u += 0.004 * v
    np.minimum(scratch, 30, out=v)
    v[reset] = -65
    u[reset] = jumped


STEPS = {
    "courbage-nekorkin": courbage_nekorkin,
    "rulkov": rulkov,
    "chialvo": chialvo,
    "izhikevich": izhikevich,
}


def simulate(N, trials, steps):
    """Run all the trials from their start, and return X as [step, trial]."""
    rng = np.random.Generator(np.random.SFC64(1))
    order = "C" if trials < N else "F"  # The longer axis is the contiguous one.
    x, y, noise, scratch = (np.zeros((trials, N), order=order) for _ in range(4))
    X = initial_x(trials)
    trace = np.empty((steps, trials))
    x[:] = X[:, None]
    y[:] = CASE.y
    for row in trace:
        rng.standard_normal(out=noise)
        noise *= CASE.sigma
        STEPS[NEURON](x, y, CASE.c * X[:, None], noise, scratch)
        X = np.divide(x.sum(axis=1), N, out=row)
    return trace


if __name__ == "__main__":
    running, X = best_of(lambda: simulate(*read_size()))
    save_report(np.__version__, X, 0.0, running)
