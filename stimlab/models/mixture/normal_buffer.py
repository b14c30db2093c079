"""A buffer of standard normal numbers, which a mixture draws ahead into its state.

A control run and a perturbed run must keep the same noise on X, however their components come to
differ. So the member's own random stream gives each subpopulation just one normal a step, which
moves its mean as a whole. The other normals, whose number varies, come from this buffer. It is
filled from a second stream, which is seeded from the first without advancing it.
"""

from typing import NamedTuple

import numpy as np

from stimlab.codegen.gaussian_noise import STREAM_WORDS, fill_normals
from stimlab.codegen.jit import inlined, subroutine
from stimlab.codegen.pointers import Pointer, float32_pointer, pointer
from stimlab.lazy import Array
from stimlab.models.ensemble import aligned_array
from stimlab.models.mixture.component_layout import BUFFER_REFILLS, BUFFER_UNUSED, MixtureLayout


class NormalBuffer(NamedTuple):
    """Where a member's state holds the buffer, and the working memory for refilling it."""

    second_stream: Array
    """The words of the stream that fills the buffer. It is seeded anew for each refill."""
    normals_at: int
    """The position in the state of the first normal. The normals are float32."""
    length: int
    """The number of normals in a full buffer."""


def allocate_normal_buffer(layout: MixtureLayout) -> NormalBuffer:
    """Return the description of a layout's normal buffer, with working memory for one thread."""
    return NormalBuffer(
        second_stream=aligned_array(STREAM_WORDS, dtype=np.uint32),
        normals_at=layout.normal_buffer_at,
        length=2 * (layout.state_size - layout.normal_buffer_at),
    )


@inlined
def peek_normals(buffer: NormalBuffer, stream: Array, state: Pointer, count: int) -> Pointer:
    """Return a pointer to at least `count` unused normals, refilling the buffer if it has fewer.

    Call `consume_normals` for those that are then used, or the next call returns them again.
    """
    if state[BUFFER_UNUSED] < count:
        _refill(buffer, stream, state)
    first_unused = buffer.length - int(state[BUFFER_UNUSED])
    return pointer(float32_pointer(state, buffer.normals_at), first_unused)


@inlined
def consume_normals(state: Pointer, count: int) -> None:
    """Mark the next `count` normals of the buffer as used."""
    state[BUFFER_UNUSED] -= count


@subroutine
def _refill(buffer: NormalBuffer, stream: Array, state: Pointer) -> None:
    """Replace the whole buffer by new normals.

    The seed mixes the member's `stream` with the number of refills, so the normals are new even if
    that stream has not moved since the last one.
    """
    second_stream = buffer.second_stream
    stream_bits = np.int64(stream[0]) << 32 | stream[1]
    seed = stream_bits ^ (STREAM_WORDS * int(state[BUFFER_REFILLS]))
    for k in range(STREAM_WORDS // 2):
        bits = _splitmix64(seed ^ k)
        second_stream[2 * k] = bits  # The lower 32 of them.
        second_stream[2 * k + 1] = bits >> np.uint64(32)
    fill_normals(second_stream, float32_pointer(state, buffer.normals_at), buffer.length)
    state[BUFFER_REFILLS] += 1
    state[BUFFER_UNUSED] = buffer.length


@inlined
def _splitmix64(counter: int) -> np.uint64:
    """Return 64 well-mixed bits for a counter, by the SplitMix64 generator."""
    z = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)
