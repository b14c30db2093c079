"""Standard normal random numbers for kernels, sixteen at a time.

Every noisy neuron needs a normal at every step, and drawing it can cost more than the step itself.
So kernels have a generator of their own, which works on eight lanes at once (see `simd`):

1. Each lane runs a separate xoshiro128++ (Blackman and Vigna, ACM TOMS 47, 2021), whose state is
   four 32-bit words. The states of all eight make up a *stream*: 32 uint32, which would reshape
   to [word, lane]. A stream is the counterpart of a NumPy `Generator`, and a copy of it gives the
   same numbers again.
2. The Box–Muller transform turns two outputs of a lane, a uniform u and an angle θ, into the two
   normals √(−2 ln u)·cos θ and √(−2 ln u)·sin θ. It works in float32, with polynomials for ln,
   cos and sin. It never rejects a sample, so all lanes keep in step and no branch is needed.

One *draw* gives 16 normals: the eight lanes' cosine terms, and then their sine terms. u has 31
bits, so the tails reach √(62 ln 2) = 6.56 standard deviations.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stimlab.codegen.cpu_target import has_wide_registers
from stimlab.codegen.jit import inlined, subroutine
from stimlab.codegen.pointers import Pointer, load, make_stack_allocator, pointer, store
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

STREAM_WORDS = 4 * WIDTH
"""The number of uint32 in a stream."""
NORMALS_PER_DRAW = 2 * WIDTH

GeneratorState = tuple[Vector, Vector, Vector, Vector]
"""A stream while it is in use: the four words of xoshiro128++, each with eight lanes."""

_TILE = 1024  # Normals made at a time, so that all passes over them stay in the first-level cache.
_allocate_tile = make_stack_allocator(_TILE)
_HAS_WIDE_REGISTERS = has_wide_registers()


@lru_cache(maxsize=4096)
def seed_words(seed: int, stream_id: int, trial: int) -> Array:
    """Return 33 uint32: a trial's stream, and then a word for choosing where the trial starts.

    `stream_id` keeps apart the random numbers that one trial uses for different things. The array
    is cached, so copy it before drawing from it.
    """
    return np.random.SeedSequence(seed, spawn_key=(stream_id, trial)).generate_state(
        STREAM_WORDS + 1
    )


def _fit_polynomial(f: Callable[[Array], Array], low: float, high: float, terms: int) -> tuple:
    """Return the float32 coefficients, highest power first, of a polynomial that is close to f.

    It interpolates f at the Chebyshev nodes between `low` and `high`.
    """
    nodes = (low + high + (high - low) * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2
    return tuple(np.linalg.solve(np.vander(nodes), f(nodes)).astype(np.float32))


# Each is good to about the rounding of a float32. _SIN and _COS take s = t², for the angle πt/2.
_LOG = _fit_polynomial(lambda f: -2 * np.log1p(f) / f, math.sqrt(0.5) - 1, math.sqrt(2) - 1, 8)
_SIN = _fit_polynomial(lambda s: np.sin(np.pi / 2 * np.sqrt(s)) / np.sqrt(s), 0, 1, 5)
_COS = _fit_polynomial(lambda s: np.cos(np.pi / 2 * np.sqrt(s)), 0, 1, 5)

# The bits of the last float32 below √2·2³¹, which is the top of the range that u·2³¹ is scaled to.
_TOP_OF_RANGE_BITS = int(np.float32(math.sqrt(2) * 2**31).view(np.uint32)) - 1
_EXPONENT_MASK = 0xFF << 23  # The bits of a float32 that hold its power of two.


@inlined
def _xoshiro_step(state: GeneratorState) -> tuple[Vector, GeneratorState]:
    """Step xoshiro128++ once. Return 32 random bits for each lane, and the new state."""
    s0, s1, s2, s3 = state
    outer_sum = s0 + s3
    output = ((outer_sum << 7) | (outer_sum >> 25)) + s0
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    return output, (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 9), (s3 << 11) | (s3 >> 21))


@inlined
def _draw_bits(state: GeneratorState) -> tuple[Vector, Vector, GeneratorState]:
    """Return the random bits for each lane's radius, those for its angle, and the new state."""
    radius_bits, state = _xoshiro_step(state)
    angle_bits, state = _xoshiro_step(state)
    return radius_bits, angle_bits, state


@inlined
def _horner(coefficients: tuple, x: Vector) -> Vector:
    """Return a polynomial's value at x. Its coefficients come highest power first."""
    value = fma(x, coefficients[0], coefficients[1])
    for k in range(2, len(coefficients)):
        value = fma(value, x, coefficients[k])
    return value


@inlined
def decompose_uniform(bits: Vector) -> tuple[Vector, Vector, Vector]:
    """Turn 32 random bits into a uniform u, in a form whose logarithm is cheap, and a sign.

    The upper 31 bits give u in (0, 1]. It is written as u = (1 + f)/2ⁿ with 1 + f in [√½, √2),
    where the logarithm is nearly linear. Returns f, 2n ln 2, and the last bit as +0.0 or −0.0.
    """
    scaled_u_bits = as_bits(signed_to_float((bits >> 1) | 1))  # The float32 u·2³¹.
    doublings = (_TOP_OF_RANGE_BITS - scaled_u_bits) & _EXPONENT_MASK  # n·2²³
    f = fma(as_float(scaled_u_bits + doublings), 2.0**-31, -1.0)
    exponent_term = signed_to_float(doublings) * (2 * math.log(2) / 2**23)
    sign = as_float(bits << 31)
    return f, exponent_term, sign


@inlined
def squared_radius(f: Vector, exponent_term: Vector) -> Vector:
    """Return −2 ln u, given f and 2n ln 2 for u = (1 + f)/2ⁿ."""
    return fma(f, _horner(_LOG, f), exponent_term)


@inlined
def _to_normals(radius_squared: Vector, sign: Vector, angle_bits: Vector) -> tuple[Vector, Vector]:
    """Return two normals for each lane: r·cos θ and r·sin θ.

    The bits give t in [−1, 1], and θ = πt/2 covers half a turn. Giving r a random sign covers the
    other half.
    """
    radius = as_float(as_bits(sqrt(radius_squared)) ^ as_bits(sign))
    t = signed_to_float(angle_bits) * 2.0**-31
    return radius * _horner(_COS, t * t), radius * t * _horner(_SIN, t * t)


@inlined
def _load_state(stream: Pointer) -> GeneratorState:
    return load(stream, 0), load(stream, WIDTH), load(stream, 2 * WIDTH), load(stream, 3 * WIDTH)


@inlined
def _store_state(stream: Pointer, state: GeneratorState) -> None:
    for k, word in enumerate(state):
        store(stream, k * WIDTH, word)


@subroutine
def fill_in_passes(stream: Pointer, out: Pointer, count: int) -> None:
    """Write `count` normals, a whole number of draws and at most 1024, and advance the stream.

    The work is split into three loops, since a CPU with few registers overlaps short chains of
    instructions better than one long chain. Between the loops, `out` holds intermediate results.
    """
    scratch = _allocate_tile()
    state = _load_state(stream)
    for at in range(0, count, NORMALS_PER_DRAW):
        radius_bits, angle_bits, state = _draw_bits(state)
        f, exponent_term, sign = decompose_uniform(radius_bits)
        store(out, at, f)
        store(out, at + WIDTH, as_float(angle_bits))
        store(scratch, at, exponent_term)
        store(scratch, at + WIDTH, sign)
    _store_state(stream, state)
    for at in range(0, count, NORMALS_PER_DRAW):
        store(out, at, squared_radius(load(out, at), load(scratch, at)))
    for at in range(0, count, NORMALS_PER_DRAW):
        angle_bits = as_bits(load(out, at + WIDTH))
        cosines, sines = _to_normals(load(out, at), load(scratch, at + WIDTH), angle_bits)
        store(out, at, cosines)
        store(out, at + WIDTH, sines)


@inlined
def _begin_two_draws(state: GeneratorState) -> tuple[Vector, Vector, Vector, GeneratorState]:
    """Return squared radii, signs and angle bits for two draws (16 lanes), and the new state."""
    radius_bits, angle_bits, state = _draw_bits(state)
    next_radius_bits, next_angle_bits, state = _draw_bits(state)
    f, exponent_term, sign = decompose_uniform(join(radius_bits, next_radius_bits))
    return squared_radius(f, exponent_term), sign, join(angle_bits, next_angle_bits), state


@subroutine
def fill_in_pairs(stream: Pointer, out: Pointer, count: int) -> None:
    """Write `count` normals, an even number of draws, and advance the stream.

    The numbers are those of `fill_in_passes`, but two draws are made at once, which fills a wide
    register. Each pair is begun one round early, which gives the CPU two short chains of
    instructions in place of a long one. The last pair to be begun is discarded.
    """
    state = _load_state(stream)
    radius_squared, sign, angle_bits, state_after_pair = _begin_two_draws(state)
    for at in range(0, count, 2 * NORMALS_PER_DRAW):
        state = state_after_pair
        cosines, sines = _to_normals(radius_squared, sign, angle_bits)
        radius_squared, sign, angle_bits, state_after_pair = _begin_two_draws(state)
        first_cosines, second_cosines = split(cosines)
        first_sines, second_sines = split(sines)
        store(out, at, first_cosines)
        store(out, at + WIDTH, first_sines)
        store(out, at + NORMALS_PER_DRAW, second_cosines)
        store(out, at + NORMALS_PER_DRAW + WIDTH, second_sines)
    _store_state(stream, state)


@inlined
def fill_normals(stream: Array, out: Array, count: int) -> None:
    """Write `count` standard normals into the float32 array `out`, and advance the stream.

    `count` must be a multiple of `NORMALS_PER_DRAW`. The sequence does not depend on how it is
    divided between calls.
    """
    paired_count = count - count % (2 * NORMALS_PER_DRAW) if _HAS_WIDE_REGISTERS else 0
    if paired_count:
        fill_in_pairs(pointer(stream, 0), pointer(out, 0), paired_count)
    for first in range(paired_count, count, _TILE):
        fill_in_passes(pointer(stream, 0), pointer(out, first), min(_TILE, count - first))
