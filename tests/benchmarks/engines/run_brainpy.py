"""BrainPy: a jitted `for_loop` over a system that holds all trials, with 64-bit state.

The noise is drawn in float32, as stimlab's is, which is faster in JAX than float64.
"""

import brainpy as bp
import brainpy.math as bm
import numpy as np
from common import BETA, EPSILON, SIGMA, A, C, D, J, best_of, report, size, starts, timed

bm.set_platform("cpu")
bm.enable_x64()
bm.random.seed(3)
N, trials, steps = size()
# The longer axis is the contiguous one.
shape, axis = ((trials, N), 1) if trials < N else ((N, trials), 0)


class Network(bp.DynamicalSystem):
    def __init__(self):
        super().__init__()
        self.x, self.y = bm.Variable(bm.zeros(shape)), bm.Variable(bm.zeros(shape))
        self.X = bm.Variable(bm.zeros(trials))

    def start(self, X):
        self.X.value = X
        self.x.value = bm.broadcast_to(bm.expand_dims(X, axis), shape)
        self.y.value = bm.zeros(shape)

    def update(self, _):
        x, y, X = self.x.value, self.y.value, bm.expand_dims(self.X.value, axis)
        noise = SIGMA * bm.random.standard_normal(shape, dtype=np.float32)
        self.x.value = x + x * (x - A) * (1 - x) - BETA * (x >= D) - y + C * (X - x) + noise
        self.y.value = y + EPSILON * (x - J)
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
