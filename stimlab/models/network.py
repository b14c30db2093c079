"""The population itself: N noisy neurons coupled through their mean X, at O(N) a step.

A large population fills the SIMD lanes with its neurons; a small one fills them with eight
trials. Without noise, neurons that start together stay together, so one stands for all.

A member's state is X, padded to a cache line, and then rows of eight x and eight y (large), or
an x and a y for each neuron (small).
"""

import numpy as np

from stimlab.kernels.jit import helper, kernel
from stimlab.kernels.lanes import (
    HALF,
    WIDTH,
    Vector,
    fma,
    load,
    load_widened,
    splat,
    store,
    total,
    where,
)
from stimlab.kernels.noise import DRAW, WORDS, fill
from stimlab.lazy import Array
from stimlab.models import Population
from stimlab.models.ensemble import Model, Tangent, Work, aligned
from stimlab.models.neuron import next_x, next_y

SMALL = 32
"""The largest N that is vectorised across trials."""
HUGE = 1 << 18
"""From this N on, a step's noise is too large to be worth keeping for twins."""
_ROW = 2 * WIDTH
_NOISE_BLOCK = 4096  # Normals drawn at a time: with the state, they fit the first-level cache.
_LANE = np.arange(float(WIDTH))


@helper
def _step(p: Population, rows: Array, at: int, drive: Vector, noise: Array, k: int) -> Vector:
    """Advance half a row under drive = cX + I, with the noise from `k` on; return the new x."""
    x, y = load(rows, at), load(rows, at + WIDTH)
    inflow = where(x >= p.d, drive - p.beta, drive) - y
    new = next_x(p, x, fma(p.sigma, load_widened(noise, k), inflow))
    store(rows, at, new)
    store(rows, at + WIDTH, next_y(p, x, y))
    return new


@helper
def _moments(rows: Array, first: int, stride: int, n: int, X: float) -> tuple:
    """Mean y and the variance of x. Each row holds `stride` of the neurons, from `first` on."""
    y = squares = 0.0
    for i in range(n):
        at = first + i // stride * _ROW + i % stride
        y += rows[at + WIDTH]
        squares += (rows[at] - X) ** 2
    return y / n, squares / n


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
def _step_rows(p: Population, rows: Array, n: int, drive: Vector, noise: Array, k: int) -> float:
    """Advance the first n neurons, with the noise from `k` on, and return the sum of their x."""
    last, final = (n - 1) // WIDTH, (n - 1) % WIDTH  # Later lanes of the last row are padding.
    left = _step(p, rows, last * _ROW, drive, noise, k + last * WIDTH)
    right = _step(p, rows, last * _ROW + HALF, drive, noise, k + last * WIDTH + HALF)
    left = where(final >= load(_LANE, 0), left, 0.0)
    right = where(final >= load(_LANE, HALF), right, 0.0)
    for row in range(last):
        left = left + _step(p, rows, row * _ROW, drive, noise, k + row * WIDTH)
        right = right + _step(p, rows, row * _ROW + HALF, drive, noise, k + row * WIDTH + HALF)
    return total(left + right)


@helper
def _record(p: Population, state: Array, out: Array, j: int, k: int) -> None:
    out[0, j, k] = state[0]
    if len(out) > 1:
        out[1, j, k], out[2, j, k] = _moments(state, WIDTH, WIDTH, int(p.N), state[0])


@kernel
def across_neurons(p: Population, work: Work, noise: Array, drawn: Array) -> None:
    """Advance large populations. Twins listed next to each other share one draw of noise."""
    n, steps = int(p.N), work.current.shape[1]
    per_step = -(-n // DRAW) * DRAW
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
            rows = state[WIDTH:]
            for k in range(count):
                drive = splat(fma(p.c, state[0], current[begin + k]))
                state[0] = _step_rows(p, rows, n, drive, noise, k * per_step) * (1 / p.N)
                _record(p, state, work.out, j, begin + k)


@kernel
def in_tiles(p: Population, work: Work, noise: Array) -> None:
    """Advance huge populations a tile at a time, so that the noise never leaves the cache."""
    n = int(p.N)
    for j in range(len(work.members)):
        state, stream = work.state[work.members[j]], work.streams[work.members[j]]
        current = work.current[min(j, len(work.current) - 1)]
        for k in range(len(current)):
            drive, sums = splat(fma(p.c, state[0], current[k])), 0.0
            for first in range(0, n, len(noise)):
                size = min(len(noise), n - first)
                fill(stream, noise, -(-size // DRAW) * DRAW)
                sums += _step_rows(p, state[WIDTH + 2 * first :], size, drive, noise, 0)
            state[0] = sums * (1 / p.N)
            _record(p, state, work.out, j, k)


@kernel
def across_trials(p: Population, work: Work, noise: Array, stream: Array, pack: Array) -> None:
    """Advance small populations eight at a time. Each uses the first lane of its own stream."""
    n, steps, out = int(p.N), work.current.shape[1], work.out
    per_step = -(-n * WIDTH // DRAW) * DRAW
    block = len(noise) // per_step
    rows, means, currents, latest = pack[0], pack[1], pack[2], pack[3]
    for first in range(0, len(work.members), WIDTH):
        lanes = min(WIDTH, len(work.members) - first)
        for lane in range(lanes):
            member = work.members[first + lane]
            latest[lane] = work.state[member, 0]
            for i in range(2 * n):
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
            for k in range(count):
                for half in range(0, lanes, HALF):
                    drive = fma(p.c, load(latest, half), load(currents, k * WIDTH + half))
                    sums, xi = splat(0.0), k * per_step + half
                    for i in range(n):
                        sums = sums + _step(p, rows, i * _ROW + half, drive, noise, xi + i * WIDTH)
                    store(latest, half, sums * (1 / p.N))
                    store(means, k * WIDTH + half, sums * (1 / p.N))
                for lane in range(lanes if len(out) > 1 else 0):
                    moments = _moments(rows, lane, 1, n, means[k * WIDTH + lane])
                    out[1, first + lane, begin + k], out[2, first + lane, begin + k] = moments
            for lane in range(lanes):
                for k in range(count):
                    out[0, first + lane, begin + k] = means[k * WIDTH + lane]
        for lane in range(lanes):
            member = work.members[first + lane]
            work.state[member, 0] = latest[lane]
            for i in range(2 * n):
                work.state[member, WIDTH + i] = rows[i * WIDTH + lane]
            for w in range(0, WORDS, WIDTH):
                work.streams[member, w] = stream[w + lane]


@kernel
def _single_orbit(p: Population, state: Array, xs: Array, jacobians: Array) -> None:
    x, y = state[0], state[1]
    for k in range(len(xs)):
        jacobians[k, 0, 0], jacobians[k, 0, 1] = 1 - p.a + x * (2 * (1 + p.a) - 3 * x), -1.0
        jacobians[k, 1, 0], jacobians[k, 1, 1] = p.epsilon, 1.0
        x, y = next_x(p, x, p.c * x - p.beta * (x >= p.d) - y), next_y(p, x, y)
        xs[k] = x
    state[0], state[1] = x, y


def _simulated(p: Population) -> int:
    return int(p.N) if p.sigma > 0 else 1


class Network(Model):
    def size(self, p: Population) -> int:
        n = _simulated(p)
        return WIDTH + (2 * n if n <= SMALL else -(-n // WIDTH) * _ROW)

    def start(self, p: Population, state: Array, x: Array, y: Array) -> None:
        pairs = state[:, WIDTH:].reshape(len(x), -1, 2, 1 if _simulated(p) <= SMALL else WIDTH)
        state[:, 0] = x
        pairs[:, :, 0], pairs[:, :, 1] = x[:, None, None], y[:, None, None]

    def advance(self, p: Population, work: Work) -> None:
        n = _simulated(p)
        drawn = aligned(2, WORDS, dtype=np.uint32)
        if n <= SMALL:
            noise = aligned(_NOISE_BLOCK // 4, dtype=np.float32)
            across_trials(p._replace(N=float(n)), work, noise, drawn[0], aligned(4, len(noise)))
        elif n >= HUGE:
            in_tiles(p, work, aligned(_NOISE_BLOCK // 4, dtype=np.float32))
        else:
            across_neurons(p, work, aligned(max(_NOISE_BLOCK, n + DRAW), dtype=np.float32), drawn)

    def tangent(self, p: Population) -> Tangent | str:
        if p.sigma > 0:
            return "with noise it has no fixed point and no Jacobian (it has both at sigma 0)"
        return Tangent(2, _single_orbit)


MODEL = Network()
