"""Time BrainPy: a jitted `for_loop` over a system that holds all trials, with 64-bit state.

The noise is drawn in float32, as stimlab's is, which is faster in JAX than float64.
"""

import brainpy as bp
import brainpy.math as bm
import numpy as np
from common import (
    BETA,
    CASE,
    EPSILON,
    NEURON,
    A,
    D,
    J,
    best_of,
    initial_x,
    read_size,
    save_report,
    timed,
)

bm.set_platform("cpu")
bm.enable_x64()
bm.random.seed(3)
N, trials, steps = read_size()
# The longer axis is the contiguous one.
shape, neuron_axis = ((trials, N), 1) if trials < N else ((N, trials), 0)


# Each neuron's function returns its next state, under the whole input `current`.


def courbage_nekorkin(x, y, current):
    return x + x * (x - A) * (1 - x) - BETA * (x >= D) - y + current, y + EPSILON * (x - J)


def rulkov(x, y, current):
    u = y + current
    top = bm.where(x < 5.6 + u, 5.6 + u, -1)
    return bm.where(x <= 0, 5.6 / (1 - x) + u, top), y - 0.001 * (x + 1.25)


def chialvo(x, y, current):
    return x * x * bm.exp(y - x) + 0.04 + current, 0.89 * y - 0.6 * x + 0.28


def izhikevich(v, u, current):
    rising = bm.minimum((0.04 * v + 6) * v + 150 - u + current, 30)
    return bm.where(v < 30, rising, -65), bm.where(v < 30, u + 0.02 * (0.2 * v - u), u + 8)


STEPS = {
    "courbage-nekorkin": courbage_nekorkin,
    "rulkov": rulkov,
    "chialvo": chialvo,
    "izhikevich": izhikevich,
}


class Network(bp.DynamicalSystem):
    """All trials of the population. Each update takes one step, and returns the trials' X."""

    def __init__(self):
        super().__init__()
        self.x = bm.Variable(bm.zeros(shape))
        self.y = bm.Variable(bm.zeros(shape))
        self.X = bm.Variable(bm.zeros(trials))

    def start(self, X):
        self.X.value = X
        self.x.value = bm.broadcast_to(bm.expand_dims(X, neuron_axis), shape)
        self.y.value = bm.zeros(shape) + CASE.y

    def update(self, _):
        x = self.x.value
        y = self.y.value
        X = bm.expand_dims(self.X.value, neuron_axis)
        noise = CASE.sigma * bm.random.standard_normal(shape, dtype=np.float32)
        self.x.value, self.y.value = STEPS[NEURON](x, y, CASE.c * (X - x) + noise)
        self.X.value = self.x.value.mean(neuron_axis)
        return self.X.value


network = Network()


@bm.jit
def run(X):
    network.start(X)
    return bm.for_loop(network.update, bm.arange(steps))


def simulate():
    """Run all the trials from their start, and return X as [step, trial]."""
    return np.asarray(run(initial_x(trials)))  # The conversion waits for JAX to finish.


first, _ = timed(simulate)  # This call compiles.
running, X = best_of(simulate)
assert X.dtype == network.x.dtype == network.y.dtype == np.float64
save_report(bp.__version__, X, first - running, running)
