"""A mixture's normals, which are drawn ahead into its state.

Twins must keep the same noise on X however their groups come to differ. So the member's own stream
gives each class just one normal a step, which moves its mean as a whole. The others, whose number
varies, come in batches from a second stream that is seeded from the first.
"""

from typing import NamedTuple

import numpy as np

from stimlab.kernels.jit import helper, routine
from stimlab.kernels.memory import Pointer
from stimlab.kernels.noise import WORDS, fill
from stimlab.lazy import Array
from stimlab.models.clouds.layout import BATCH, ROLLED, ROLLS
from stimlab.models.ensemble import aligned

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Dice(NamedTuple):
    """Working space."""

    stream: Array
    normals: Array


def new() -> Dice:
    return Dice(aligned(WORDS, dtype=np.uint32), aligned(BATCH, dtype=np.float32))


@routine
def draw_ahead(stream: Array, normals: Array, state: Pointer, at: int) -> None:
    fill(stream, normals, BATCH)
    for k in range(BATCH):
        state[at + k] = normals[k]


@routine
def _reseed(second: Array, stream: Array, count: int) -> None:
    """By splitmix64."""
    key = (np.int64(stream[0]) << 32 | stream[1]) ^ count
    for k in range(WORDS // 2):
        z = np.uint64(key ^ k) * _GOLDEN
        z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        z ^= z >> np.uint64(31)
        second[2 * k], second[2 * k + 1] = z, z >> np.uint64(32)


@helper
def roll(dice: Dice, stream: Array, state: Pointer) -> float:
    count = int(state[ROLLED])
    if count & (BATCH - 1) == 0:
        _reseed(dice.stream, stream, count)
        draw_ahead(dice.stream, dice.normals, state, ROLLS)
    state[ROLLED] += 1
    return state[ROLLS + (count & (BATCH - 1))]
