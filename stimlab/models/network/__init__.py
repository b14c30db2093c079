"""The population itself: N noisy neurons coupled through their mean X, at O(N) a step.

A large population fills the SIMD lanes with its neurons; a small one fills them with eight
trials. Without noise, neurons that start together stay together, so one stands for all.

The neuron's own equations are a compiled function, which these kernels call once a step. A
member's state is X, padded to a cache line, and then rows of eight neurons (large), or each
neuron's variables in turn (small).
"""

from typing import NamedTuple

import numpy as np

from stimlab.kernels import native
from stimlab.kernels.jit import helper, kernel
from stimlab.kernels.lanes import WIDTH, call, load, store
from stimlab.kernels.noise import DRAW, WORDS, fill
from stimlab.lazy import Array
from stimlab.models import Population
from stimlab.models.ensemble import Model, Stretch, Tangent, Work, aligned
from stimlab.models.network import single

SMALL = 32
"""The largest N that is vectorised across trials."""
HUGE = 1 << 18
"""From this N on, a step's noise is too large to be worth keeping for twins."""
_NOISE_BLOCK = 4096  # Normals drawn at a time: with the state, they fit the first-level cache.


class Neurons(NamedTuple):
    """A population, as compiled code takes it."""

    step: int
    """The address of the function that steps its rows."""
    values: Array
    variables: int
    n: int
    sigma: float
    c: float


@helper
def _moments(p: Neurons, rows: Array, first: int, stride: int, X: float) -> tuple:
    """Mean y and the variance of x. Each row holds `stride` of the neurons, from `first` on."""
    y = squares = 0.0
    for i in range(p.n):
        at = first + i // stride * p.variables * WIDTH + i % stride
        y += rows[at + WIDTH] if p.variables > 1 else np.nan
        squares += (rows[at] - X) ** 2
    return y / p.n, squares / p.n


@helper
def _same(a: Array, b: Array) -> bool:
    difference = 0
    for w in range(WORDS):
        difference |= a[w] ^ b[w]
    return difference == 0


@helper
def _assign(target: Array, source: Array) -> None:
    for w in range(0, WORDS, WIDTH):
        store(target, w, load(source, w))


@helper
def _record(p: Neurons, state: Array, out: Array, j: int, k: int) -> None:
    out[0, j, k] = state[0]
    if len(out) > 1:
        out[1, j, k], out[2, j, k] = _moments(p, state, WIDTH, WIDTH, state[0])


@kernel
def across_neurons(p: Neurons, work: Work, noise: Array, drawn: Array) -> None:
    """Advance large populations. Twins listed next to each other share one draw of noise."""
    steps, share = work.current.shape[1], 1 / p.n
    per_step = -(-p.n // DRAW) * DRAW
    block = len(noise) // per_step
    before, after = drawn[0], drawn[1]
    for begin in range(0, steps, block):
        count = min(block, steps - begin)
        for j in range(len(work.members)):
            state, stream = work.state[work.members[j]], work.streams[work.members[j]]
            current = work.current[min(j, len(work.current) - 1)]
            if j > 0 and _same(stream, before):
                _assign(stream, after)
            else:
                _assign(before, stream)
                fill(stream, noise, count * per_step)
                _assign(after, stream)
            rows, X = state[WIDTH:], state[0]
            for k in range(count):
                xi, stimulus = noise[k * per_step :], current[begin + k]
                X = call(p.step, (rows, p.n, p.values, xi, p.sigma, p.c, X, stimulus)) * share
                state[0] = X
                _record(p, state, work.out, j, begin + k)


@kernel
def in_tiles(p: Neurons, work: Work, noise: Array) -> None:
    """Advance huge populations a tile at a time, so that the noise never leaves the cache."""
    for j in range(len(work.members)):
        state, stream = work.state[work.members[j]], work.streams[work.members[j]]
        current = work.current[min(j, len(work.current) - 1)]
        for k in range(len(current)):
            X, sums = state[0], 0.0
            for first in range(0, p.n, len(noise)):
                size, rows = min(len(noise), p.n - first), state[WIDTH + p.variables * first :]
                fill(stream, noise, -(-size // DRAW) * DRAW)
                sums += call(p.step, (rows, size, p.values, noise, p.sigma, p.c, X, current[k]))
            state[0] = sums * (1 / p.n)
            _record(p, state, work.out, j, k)


@kernel
def across_trials(p: Neurons, work: Work, noise: Array, stream: Array, pack: Array) -> None:
    """Advance small populations eight at a time. Each uses the first lane of its own stream."""
    numbers, steps, out = p.n * p.variables, work.current.shape[1], work.out
    per_step = -(-p.n * WIDTH // DRAW) * DRAW
    block = len(noise) // per_step
    rows, means, currents = pack[0], pack[1], pack[2]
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
                    currents[k * WIDTH + lane] = current[begin + k]
            for k in range(count):  # `means` holds X before the block, and after each step.
                X, stimulus, xi = means[k * WIDTH :], currents[k * WIDTH :], noise[k * per_step :]
                call(p.step, (rows, p.n, p.values, xi, p.sigma, p.c, X, stimulus, X[WIDTH:]))
                for lane in range(lanes if len(out) > 1 else 0):
                    moments = _moments(p, rows, lane, 1, X[WIDTH + lane])
                    out[1, first + lane, begin + k], out[2, first + lane, begin + k] = moments
            for lane in range(lanes):
                for k in range(count):
                    out[0, first + lane, begin + k] = means[(k + 1) * WIDTH + lane]
            for lane in range(WIDTH):
                means[lane] = means[count * WIDTH + lane]
        for lane in range(lanes):
            member = work.members[first + lane]
            work.state[member, 0] = means[lane]
            for i in range(numbers):
                work.state[member, WIDTH + i] = rows[i * WIDTH + lane]
            for w in range(0, WORDS, WIDTH):
                work.streams[member, w] = stream[w + lane]


def _simulated(p: Population) -> int:
    return int(p.N) if p.sigma > 0 else 1


class Network(Model):
    def size(self, p: Population) -> int:
        n, variables = _simulated(p), len(p.neuron.equations.variables)
        return WIDTH + variables * (n if n <= SMALL else -(-n // WIDTH) * WIDTH)

    def start(self, p: Population, state: Array, starts: Array) -> None:
        lanes = 1 if _simulated(p) <= SMALL else WIDTH
        rows = state[:, WIDTH : self.size(p)].reshape(len(starts), -1, starts.shape[1], lanes)
        state[:, 0], rows[:] = starts[:, 0], starts[:, None, :, None]

    def advance(self, p: Population, work: Work) -> None:
        n, equations = _simulated(p), p.neuron.equations
        step = native.address(equations, "across_trials" if n <= SMALL else "across_neurons")
        values = np.array([*p.values, 0.0])  # Never empty, so that it has an address.
        neurons = Neurons(step, values, len(equations.variables), n, p.sigma, p.c)
        drawn = aligned(2, WORDS, dtype=np.uint32)
        if n <= SMALL:
            noise = aligned(_NOISE_BLOCK // 4, dtype=np.float32)
            pack = aligned(3, max(len(noise), n * neurons.variables * WIDTH))
            across_trials(neurons, work, noise, drawn[0], pack)
        elif n >= HUGE:
            in_tiles(neurons, work, aligned(_NOISE_BLOCK // 4, dtype=np.float32))
        else:
            noise = aligned(max(_NOISE_BLOCK, n + DRAW), dtype=np.float32)
            across_neurons(neurons, work, noise, drawn)

    def tangent(self, p: Population) -> Tangent | str:
        if p.sigma > 0:
            return "with noise it has no fixed point and no Jacobian (it has both at sigma 0)"

        def orbit(state: Array, steps: int) -> Stretch:
            states, slopes = single.follow(p.neuron.equations, p.values, state, steps)
            state[:] = states[-1]
            return Stretch(states[:, 0].copy(), slopes[:, :, :-1].copy(), slopes[:, :, -1])

        return Tangent(len(p.neuron.equations.variables), orbit)


MODEL = Network()
