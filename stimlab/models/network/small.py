"""Step a small plain population, with eight of its trials in the SIMD lanes.

A member's state is X, padded to a row, and then each neuron's variables in turn.
"""

from typing import NamedTuple

import numpy as np

from stimlab.kernels import native
from stimlab.kernels.jit import helper, kernel
from stimlab.kernels.lanes import WIDTH
from stimlab.kernels.memory import call
from stimlab.kernels.noise import DRAW, WORDS, fill
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import Work, aligned
from stimlab.models.network.rows import eight, store_eight, zeros

LARGEST = 32
_BLOCK = 1024  # Normals drawn at a time.


class Neurons(NamedTuple):
    """A population, as compiled code takes it."""

    step: int
    """The address of the function that steps its rows."""
    values: Array
    variables: int
    n: int
    sigma: float
    c: float


def suits(circuit: Circuit) -> bool:
    return circuit.is_plain and circuit.simulated[0] <= LARGEST


@helper
def _measure(p: Neurons, rows: Array, X: Array, ys: Array, variances: Array) -> None:
    """Each lane's mean y and variance of x."""
    means, sums, squares = eight(X, 0), zeros(), zeros()
    for at in range(0, p.n * p.variables * WIDTH, p.variables * WIDTH):
        gaps = eight(rows, at) - means
        squares = squares + gaps * gaps
        sums = sums + (eight(rows, at + WIDTH) if p.variables > 1 else gaps * np.nan)
    store_eight(ys, 0, sums * (1 / p.n))
    store_eight(variances, 0, squares * (1 / p.n))


@kernel
def _advance(p: Neurons, work: Work, noise: Array, stream: Array, pack: Array) -> None:
    """Each member uses the first lane of its own stream."""
    numbers, steps, out = p.n * p.variables, work.current.shape[1], work.out
    per_step = -(-p.n * WIDTH // DRAW) * DRAW
    block = len(noise) // per_step
    rows, means, currents, ys, variances = pack[0], pack[1], pack[2], pack[3], pack[4]
    for first in range(0, len(work.members), WIDTH):
        lanes = min(WIDTH, len(work.members) - first)
        for lane in range(WIDTH):  # Spare lanes repeat the last member, which keeps them tame.
            member = work.members[first + min(lane, lanes - 1)]
            means[lane] = work.state[member, 0]
            for i in range(numbers):
                rows[i * WIDTH + lane] = work.state[member, WIDTH + i]
            for w in range(0, WORDS, WIDTH):
                stream[w + lane] = work.streams[member, w]
        for begin in range(0, steps, block):
            count = min(block, steps - begin)
            if p.sigma > 0:
                fill(stream, noise, count * per_step)
            for lane in range(lanes):
                current = work.current[min(first + lane, len(work.current) - 1)]
                for k in range(count):
                    currents[k * WIDTH + lane] = current[begin + k, 0]
            for k in range(count):  # `means` holds X before the block, and after each step.
                X, stimulus, xi = means[k * WIDTH :], currents[k * WIDTH :], noise[k * per_step :]
                call(p.step, (rows, p.n, p.values, xi, p.sigma, p.c, X, stimulus, X[WIDTH:]))
                if len(out) > 1:
                    _measure(p, rows, X[WIDTH:], ys[k * WIDTH :], variances[k * WIDTH :])
                for lane in range(min(lanes, len(work.cells) - first)):
                    for cell, neuron in enumerate(work.watched):
                        x = rows[min(neuron, p.n - 1) * p.variables * WIDTH + lane]
                        work.cells[first + lane, cell, begin + k] = x
            for moment in range(len(out)):
                last = moment == len(out) - 1
                found = means[WIDTH:] if moment == 0 else variances if last else ys
                for lane in range(lanes):
                    for k in range(count):
                        out[moment, first + lane, begin + k] = found[k * WIDTH + lane]
            for lane in range(WIDTH):
                means[lane] = means[count * WIDTH + lane]
        for lane in range(lanes):
            member = work.members[first + lane]
            work.state[member, 0] = means[lane]
            for i in range(numbers):
                work.state[member, WIDTH + i] = rows[i * WIDTH + lane]
            for w in range(0, WORDS, WIDTH):
                work.streams[member, w] = stream[w + lane]


def size(circuit: Circuit) -> int:
    return WIDTH + int(circuit.simulated[0]) * len(circuit.population.neuron.equations.variables)


def start(circuit: Circuit, state: Array, starts: Array) -> None:
    """From [member, variable]."""
    state[:, 0] = starts[:, 0]
    state[:, WIDTH : size(circuit)] = np.tile(starts, int(circuit.simulated[0]))


def advance(circuit: Circuit, work: Work) -> None:
    p, n = circuit.population, int(circuit.simulated[0])
    step = native.address(p.neuron.equations, "across_trials")
    values = np.array([*p.values, 0.0])  # Never empty, so that it has an address.
    neurons = Neurons(step, values, len(p.neuron.equations.variables), n, p.sigma, p.c)
    noise, stream = aligned(_BLOCK, dtype=np.float32), aligned(WORDS, dtype=np.uint32)
    _advance(neurons, work, noise, stream, aligned(5, max(_BLOCK, WIDTH * size(circuit))))
