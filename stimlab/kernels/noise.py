"""Gaussian noise: xoshiro128++ in eight lanes, and a branch-free float32 Box–Muller transform.

The generator is Blackman and Vigna's (ACM TOMS 47, 2021). A *stream* is 32 words: word w of
lane k is at 8w + k. A draw gives 16 normals, two from each lane. The radius comes from 31 bits,
so the tails reach √(62 ln 2) = 6.56σ.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stimlab.kernels.jit import helper, routine
from stimlab.kernels.lanes import WIDTH, Vector, as_bits, as_float, fma, signed_to_float, sqrt
from stimlab.kernels.memory import Pointer, load, pointer, singles_on_stack, store
from stimlab.lazy import Array

WORDS = 4 * WIDTH
DRAW = 2 * WIDTH
_TILE = 1024  # Normals made at a time, so that all passes over them stay in the first-level cache.
_tile_on_stack = singles_on_stack(_TILE)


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
_BELOW_TOP = int(np.float32(math.sqrt(2) * 2**31).view(np.uint32)) - 1
_EXPONENT = 0xFF << 23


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
def reduced(bits: Vector) -> tuple[Vector, Vector, Vector]:
    """With u in (0, 1] from the upper 31 bits, write u = (1 + f)/2ⁿ with 1 + f in [√½, √2), where
    the logarithm is nearly linear. Gives f, 2n ln 2, and the last bit as the sign of a zero."""
    whole = as_bits(signed_to_float((bits >> 1) | 1))
    halvings = (_BELOW_TOP - whole) & _EXPONENT  # n, in the place of an exponent
    f = fma(as_float(whole + halvings), 2.0**-31, -1.0)
    return f, signed_to_float(halvings) * (2 * math.log(2) / 2**23), as_float(bits << 31)


@helper
def squared_radius(f: Vector, halved: Vector) -> Vector:
    """−2 ln u, from what `reduced` gives."""
    return fma(f, _horner(_LOG, f), halved)


@routine
def _fill_tile(stream: Pointer, out: Pointer, count: int) -> None:
    """In three passes, as a CPU overlaps short chains of instructions better than one long one.

    Copied into a caller's loop, all the passes' constants would compete for the registers.
    """
    spare = _tile_on_stack()
    s0, s1 = load(stream, 0), load(stream, WIDTH)
    s2, s3 = load(stream, 2 * WIDTH), load(stream, 3 * WIDTH)
    for at in range(0, count, DRAW):
        bits, s0, s1, s2, s3 = _next(s0, s1, s2, s3)
        f, halved, sign = reduced(bits)
        store(out, at, f)
        store(spare, at, halved)
        store(spare, at + WIDTH, sign)
        bits, s0, s1, s2, s3 = _next(s0, s1, s2, s3)
        store(out, at + WIDTH, signed_to_float(bits) * 2.0**-31)
    for k, word in enumerate((s0, s1, s2, s3)):
        store(stream, k * WIDTH, word)
    for at in range(0, count, DRAW):
        store(out, at, squared_radius(load(out, at), load(spare, at)))
    for at in range(0, count, DRAW):
        # The angle πt/2 covers half a turn; the radius's sign gives the other half.
        radius = as_float(as_bits(sqrt(load(out, at))) ^ as_bits(load(spare, at + WIDTH)))
        t = load(out, at + WIDTH)
        store(out, at, radius * _horner(_COS, t * t))
        store(out, at + WIDTH, radius * t * _horner(_SIN, t * t))


@helper
def fill(stream: Array, out: Array, count: int) -> None:
    """Write `count` standard normals, a multiple of DRAW, and move the stream on."""
    for first in range(0, count, _TILE):
        _fill_tile(pointer(stream, 0), pointer(out, first), min(_TILE, count - first))
