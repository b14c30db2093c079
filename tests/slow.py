"""The network and its noise, written to be read. The kernels must match these."""

import numpy as np

from stimlab.kernels import noise
from stimlab.kernels.jit import kernel


def xoshiro(state):
    """xoshiro128++ on Python integers."""
    s, mask = [int(word) for word in state], 2**32 - 1

    def rotate(value, bits):
        return (value << bits | value >> (32 - bits)) & mask

    while True:
        yield (rotate((s[0] + s[3]) & mask, 7) + s[0]) & mask
        t = s[1] << 9 & mask
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 11)


def box_muller(first, second):
    radius = (-1) ** (first & 1) * np.sqrt(-2 * np.log((first >> 1 | 1) / 2**31))
    angle = np.pi * (second - (second >> 31 << 32)) / 2**32
    return radius * np.cos(angle), radius * np.sin(angle)


@kernel
def _fill(stream, out):
    noise.fill(stream, out, len(out))


def normals(count, seed=0, trial=0):
    """What the fast generator gives this trial."""
    out = np.empty(count, np.float32)
    _fill(noise.seed_words(seed, 0, trial)[: noise.WORDS].copy(), out)
    return out.astype(float)


def network(p, x, y, current, xi):
    """Mean x, mean y and the variance of x after each step; xi is [step, neuron]."""
    x, y, out = np.full(int(p.N), x), np.full(int(p.N), y), []
    for stimulus, kicks in zip(current, xi):
        cubic = x * (x - p.a) * (1 - x)
        coupling = p.c * (x.mean() - x)
        x, y = (
            x + cubic - p.beta * (x >= p.d) - y + coupling + p.sigma * kicks + stimulus,
            y + p.epsilon * (x - p.J),
        )
        out.append((x.mean(), y.mean(), x.var()))
    return np.array(out).T
