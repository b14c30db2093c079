"""Gaussian noise: xoshiro128++ in eight lanes, and a branch-free float32 Box–Muller transform.

The generator is Blackman and Vigna's (ACM TOMS 47, 2021). A *stream* is 32 words: word w of
lane k is at 8w + k. A draw gives 16 normals, two from each lane. The radius comes from 31 bits,
so the tails reach √(62 ln 2) = 6.56σ.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stimlab.kernels.jit import helper
from stimlab.kernels.lanes import (
    WIDTH,
    Vector,
    as_bits,
    as_float,
    fma,
    join,
    signed_to_float,
    split,
    sqrt,
)
from stimlab.kernels.memory import load, store
from stimlab.lazy import Array

WORDS = 4 * WIDTH
DRAW = 2 * WIDTH
_TILE = 4096  # Normals made at a time, so that both passes over them stay in the first-level cache.


@lru_cache(maxsize=4096)
def seed_words(seed: int, purpose: int, trial: int) -> Array:
    """One trial's stream, followed by a word for choosing where the trial starts."""
    return np.random.SeedSequence(seed, spawn_key=(purpose, trial)).generate_state(WORDS + 1)


def _polynomial(f: Callable[[Array], Array], low: float, high: float, terms: int) -> tuple:
    """Interpolate f at Chebyshev nodes; the coefficients come highest power first."""
    nodes = (low + high + (high - low) * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2
    return tuple(np.linalg.solve(np.vander(nodes), f(nodes)).astype(np.float32))


# Each is good to about the rounding of a float32. _SIN and _COS take t², for the angle πt/2.
_LOG = _polynomial(lambda f: -2 * np.log1p(f) / f, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 8)
_SIN = _polynomial(lambda s: np.sin(np.pi / 2 * np.sqrt(s)) / np.sqrt(s), 0, 1, 5)
_COS = _polynomial(lambda s: np.cos(np.pi / 2 * np.sqrt(s)), 0, 1, 5)
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.uint32))
_MANTISSA = (1 << 23) - 1


@helper
def _next(s0: Vector, s1: Vector, s2: Vector, s3: Vector) -> tuple[Vector, ...]:
    """One step of xoshiro128++: the output, then the new state."""
    both = s0 + s3
    output = ((both << 7) | (both >> 25)) + s0
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    return output, s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 9), (s3 << 11) | (s3 >> 21)


@helper
def _horner(coefficients: tuple, x: Vector) -> Vector:
    value = fma(x, coefficients[0], coefficients[1])
    for k in range(2, len(coefficients)):
        value = fma(value, x, coefficients[k])
    return value


@helper
def radius(bits: Vector) -> Vector:
    """±√(−2 ln u), with u in (0, 1] from the upper 31 bits and the sign from the last."""
    # Write 2³¹u as 2^e (1 + f) with 1 + f in [√½, √2), where the logarithm is nearly linear.
    shifted = as_bits(signed_to_float((bits >> 1) | 1)) - _SQRT_HALF_BITS
    f = as_float((shifted & _MANTISSA) + _SQRT_HALF_BITS) - 1.0
    halvings = signed_to_float(31 - (shifted >> 23))
    square = fma(f, _horner(_LOG, f), halvings * (2 * math.log(2)))
    return as_float(as_bits(sqrt(square)) ^ (bits << 31))


@helper
def _box_muller(bits: Vector, t: Vector) -> tuple[Vector, Vector]:
    """The angle πt/2 covers half a turn; the radius's sign gives the other half."""
    r = radius(as_bits(bits))
    return r * _horner(_COS, t * t), r * t * _horner(_SIN, t * t)


@helper
def _load_four(out: Array, at: int) -> Vector:
    """The same half of four draws. Worked on together, they hide the polynomials' latency."""
    low = join(load(out, at), load(out, at + DRAW))
    return join(low, join(load(out, at + 2 * DRAW), load(out, at + 3 * DRAW)))


@helper
def _store_four(out: Array, at: int, values: Vector) -> None:
    low, high = split(values)
    for k, part in enumerate(split(low) + split(high)):
        store(out, at + k * DRAW, part)


@helper
def fill(stream: Array, out: Array, count: int) -> None:
    """Write `count` standard normals, a multiple of DRAW, and move the stream on."""
    for first in range(0, count, _TILE):
        end = min(first + _TILE, count)
        s0, s1 = load(stream, 0), load(stream, WIDTH)
        s2, s3 = load(stream, 2 * WIDTH), load(stream, 3 * WIDTH)
        for at in range(first, end, DRAW):
            bits, s0, s1, s2, s3 = _next(s0, s1, s2, s3)
            store(out, at, as_float(bits))
            bits, s0, s1, s2, s3 = _next(s0, s1, s2, s3)
            store(out, at + WIDTH, signed_to_float(bits) * 2.0**-31)
        for k, word in enumerate((s0, s1, s2, s3)):
            store(stream, k * WIDTH, word)
        rest = end - (end - first) % (4 * DRAW)
        for at in range(first, rest, 4 * DRAW):
            cosines, sines = _box_muller(_load_four(out, at), _load_four(out, at + WIDTH))
            _store_four(out, at, cosines)
            _store_four(out, at + WIDTH, sines)
        for at in range(rest, end, DRAW):
            cosine, sine = _box_muller(load(out, at), load(out, at + WIDTH))
            store(out, at, cosine)
            store(out, at + WIDTH, sine)
