"""Gaussian noise: xoshiro128++ in eight lanes, and a branch-free float32 Box–Muller transform.

The generator is Blackman and Vigna's (ACM TOMS 47, 2021). A *stream* is 32 words: word w of
lane k is at 8w + k. A draw gives 16 normals, two from each lane. The radius comes from 31 bits,
so the tails reach √(62 ln 2) = 6.56σ.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stimlab.codegen.cpu_target import has_wide_registers
from stimlab.codegen.jit import inlined, subroutine
from stimlab.codegen.pointers import Pointer, load, pointer, singles_on_stack, store
from stimlab.codegen.simd import (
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
from stimlab.lazy import Array

WORDS = 4 * WIDTH
DRAW = 2 * WIDTH
_TILE = 1024  # Normals made at a time, so that all passes over them stay in the first-level cache.
_tile_on_stack = singles_on_stack(_TILE)
_IS_WIDE = has_wide_registers()
State = tuple[Vector, Vector, Vector, Vector]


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


@inlined
def _next(state: State) -> tuple[Vector, State]:
    """One step of xoshiro128++: the output, and the new state."""
    s0, s1, s2, s3 = state
    both = s0 + s3
    output = ((both << 7) | (both >> 25)) + s0
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    return output, (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 9), (s3 << 11) | (s3 >> 21))


@inlined
def _draw(state: State) -> tuple[Vector, Vector, State]:
    """The bits for a radius, those for an angle, and the new state."""
    radial, state = _next(state)
    angular, state = _next(state)
    return radial, angular, state


@inlined
def _horner(coefficients: tuple, x: Vector) -> Vector:
    value = fma(x, coefficients[0], coefficients[1])
    for k in range(2, len(coefficients)):
        value = fma(value, x, coefficients[k])
    return value


@inlined
def reduced(bits: Vector) -> tuple[Vector, Vector, Vector]:
    """With u in (0, 1] from the upper 31 bits, write u = (1 + f)/2ⁿ with 1 + f in [√½, √2), where
    the logarithm is nearly linear. Gives f, 2n ln 2, and the last bit as the sign of a zero."""
    whole = as_bits(signed_to_float((bits >> 1) | 1))
    halvings = (_BELOW_TOP - whole) & _EXPONENT  # n, in the place of an exponent
    f = fma(as_float(whole + halvings), 2.0**-31, -1.0)
    return f, signed_to_float(halvings) * (2 * math.log(2) / 2**23), as_float(bits << 31)


@inlined
def squared_radius(f: Vector, halved: Vector) -> Vector:
    """−2 ln u, from what `reduced` gives."""
    return fma(f, _horner(_LOG, f), halved)


@inlined
def _turned(squared: Vector, sign: Vector, bits: Vector) -> tuple[Vector, Vector]:
    """Two normals. The angle πt/2 covers half a turn; the radius's sign gives the other half."""
    radius, t = as_float(as_bits(sqrt(squared)) ^ as_bits(sign)), signed_to_float(bits) * 2.0**-31
    return radius * _horner(_COS, t * t), radius * t * _horner(_SIN, t * t)


@inlined
def _state(stream: Pointer) -> State:
    return load(stream, 0), load(stream, WIDTH), load(stream, 2 * WIDTH), load(stream, 3 * WIDTH)


@inlined
def _keep(stream: Pointer, state: State) -> None:
    for k, word in enumerate(state):
        store(stream, k * WIDTH, word)


@subroutine
def in_passes(stream: Pointer, out: Pointer, count: int) -> None:
    """Up to a tile. A CPU with few registers overlaps short chains better than one long one."""
    spare, state = _tile_on_stack(), _state(stream)
    for at in range(0, count, DRAW):
        radial, angular, state = _draw(state)
        f, halved, sign = reduced(radial)
        store(out, at, f)
        store(out, at + WIDTH, as_float(angular))
        store(spare, at, halved)
        store(spare, at + WIDTH, sign)
    _keep(stream, state)
    for at in range(0, count, DRAW):
        store(out, at, squared_radius(load(out, at), load(spare, at)))
    for at in range(0, count, DRAW):
        angular = as_bits(load(out, at + WIDTH))
        cosines, sines = _turned(load(out, at), load(spare, at + WIDTH), angular)
        store(out, at, cosines)
        store(out, at + WIDTH, sines)


@inlined
def _pair(state: State) -> tuple[Vector, Vector, Vector, State]:
    """The arguments of `_turned` for two draws side by side, and the new state."""
    radial, angular, state = _draw(state)
    next_radial, next_angular, state = _draw(state)
    f, halved, sign = reduced(join(radial, next_radial))
    return squared_radius(f, halved), sign, join(angular, next_angular), state


@subroutine
def in_pairs(stream: Pointer, out: Pointer, count: int) -> None:
    """The same numbers for an even number of draws, as two of them fill a wide register. Each pair
    is begun a round early, which gives the CPU two short chains in place of a long one."""
    state = _state(stream)
    squared, sign, angular, later = _pair(state)
    for at in range(0, count, 2 * DRAW):
        state, both = later, _turned(squared, sign, angular)
        squared, sign, angular, later = _pair(state)
        cosines, sines = split(both[0]), split(both[1])
        store(out, at, cosines[0])
        store(out, at + WIDTH, sines[0])
        store(out, at + DRAW, cosines[1])
        store(out, at + DRAW + WIDTH, sines[1])
    _keep(stream, state)


@inlined
def fill(stream: Array, out: Array, count: int) -> None:
    """Write `count` standard normals, a multiple of DRAW, and move the stream on."""
    paired = count - count % (2 * DRAW) if _IS_WIDE else 0
    if paired:
        in_pairs(pointer(stream, 0), pointer(out, 0), paired)
    for first in range(paired, count, _TILE):
        in_passes(pointer(stream, 0), pointer(out, first), min(_TILE, count - first))
