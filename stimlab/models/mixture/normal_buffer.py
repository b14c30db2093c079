"""A mixture's normals, which are drawn ahead into its state.

Twins must keep the same noise on X however their groups come to differ. So the member's own stream
gives each class just one normal a step, which moves its mean as a whole. The others, whose number
varies, come in batches from a second stream that is seeded from the first.
"""

from typing import NamedTuple

import numpy as np

from stimlab.codegen.gaussian_noise import WORDS, fill
from stimlab.codegen.jit import inlined, subroutine
from stimlab.codegen.pointers import Pointer, as_singles, pointer
from stimlab.lazy import Array
from stimlab.models.ensemble import aligned_array
from stimlab.models.mixture.component_layout import BATCHES, UNUSED, Plan

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Dice(NamedTuple):
    """Working space."""

    stream: Array
    at: int
    batch: int
    """The place of its normals in the state, and their number."""


def new(plan: Plan) -> Dice:
    return Dice(aligned_array(WORDS, dtype=np.uint32), plan.rolls, 2 * (plan.size - plan.rolls))


@subroutine
def _refill(dice: Dice, stream: Array, state: Pointer) -> None:
    """After seeding the second stream by splitmix64."""
    second, key = dice.stream, (np.int64(stream[0]) << 32 | stream[1]) ^ WORDS * int(state[BATCHES])
    for k in range(WORDS // 2):
        z = np.uint64(key ^ k) * _GOLDEN
        z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        z ^= z >> np.uint64(31)
        second[2 * k], second[2 * k + 1] = z, z >> np.uint64(32)
    fill(second, as_singles(state, dice.at), dice.batch)
    state[BATCHES] += 1
    state[UNUSED] = dice.batch


@inlined
def ahead(dice: Dice, stream: Array, state: Pointer, count: int) -> Pointer:
    """The next normals: so many at least. Those that are used must then be `spent`."""
    if state[UNUSED] < count:
        _refill(dice, stream, state)
    return pointer(as_singles(state, dice.at), dice.batch - int(state[UNUSED]))


@inlined
def spent(state: Pointer, count: int) -> None:
    state[UNUSED] -= count
