"""BrainPy: a jitted `for_loop` over a system that holds all trials, with 64-bit state.

The noise is drawn in float32, as stimlab's is, which is faster in JAX than float64.
"""

import brainpy as bp
import brainpy.math as bm
import numpy as np
from common import BETA, CASE, EPSILON, NEURON, A, D, J, best_of, report, size, starts, timed

bm.set_platform("cpu")
bm.enable_x64()
bm.random.seed(3)
N, trials, steps = size()
# The longer axis is the contiguous one.
shape, axis = ((trials, N), 1) if trials < N else ((N, trials), 0)


def papers(x, y, inflow):
    return x + x * (x - A) * (1 - x) - BETA * (x >= D) - y + inflow, y + EPSILON * (x - J)


def rulkov(x, y, inflow):
    u = y + inflow
    top = bm.where(x < 5.6 + u, 5.6 + u, -1)
    return bm.where(x <= 0, 5.6 / (1 - x) + u, top), y - 0.001 * (x + 1.25)


def chialvo(x, y, inflow):
    return x * x * bm.exp(y - x) + 0.04 + inflow, 0.89 * y - 0.6 * x + 0.28


def izhikevich(v, u, inflow):
    rising = bm.minimum((0.04 * v + 6) * v + 150 - u + inflow, 30)
    return bm.where(v < 30, rising, -65), bm.where(v < 30, u + 0.02 * (0.2 * v - u), u + 8)


STEPS = {
    "courbage-nekorkin": papers,
    "rulkov": rulkov,
    "chialvo": chialvo,
    "izhikevich": izhikevich,
}


class Network(bp.DynamicalSystem):
    def __init__(self):
        super().__init__()
        self.x, self.y = bm.Variable(bm.zeros(shape)), bm.Variable(bm.zeros(shape))
        self.X = bm.Variable(bm.zeros(trials))

    def start(self, X):
        self.X.value = X
        self.x.value = bm.broadcast_to(bm.expand_dims(X, axis), shape)
        self.y.value = bm.zeros(shape) + CASE.y

    def update(self, _):
        x, y, X = self.x.value, self.y.value, bm.expand_dims(self.X.value, axis)
        noise = CASE.sigma * bm.random.standard_normal(shape, dtype=np.float32)
        self.x.value, self.y.value = STEPS[NEURON](x, y, CASE.c * (X - x) + noise)
        self.X.value = self.x.value.mean(axis)
        return self.X.value


network = Network()


@bm.jit
def run(X):
    network.start(X)
    return bm.for_loop(network.update, bm.arange(steps))


def simulate():
    return np.asarray(run(starts(trials)))  # The conversion waits for JAX to finish.


first = timed(simulate)[0]
running, X = best_of(simulate)
assert X.dtype == network.x.dtype == network.y.dtype == np.float64
report(bp.__version__, X, first - running, running)
