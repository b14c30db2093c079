"""Load, fill and copy vectors of eight doubles, the size of a row in the kernels' arrays.

`simd` and `pointers` default to 256 bits, which is four doubles. Eight take one register with
AVX-512. Otherwise they take two, and the CPU works on one while it waits for the other.
"""

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import make_loader, store
from stimlab.codegen.simd import WIDTH, Vector, join, splat
from stimlab.lazy import Array

HALF = WIDTH // 2
"""The number of doubles in a 256-bit vector."""

load_eight = make_loader(WIDTH)
"""Called with `(array, at)` in compiled code, return `array[at : at + 8]` as a vector."""


@inlined
def splat_eight(value: float) -> Vector:
    """Return a vector with `value` in each of eight lanes."""
    return join(splat(value), splat(value))


@inlined
def copy_lanes(target: Array, at: int, count: int, source: Array, start: int) -> None:
    """Set `target[at : at + count] = source[start : start + count]`, eight numbers at a time."""
    in_whole_vectors = count - count % WIDTH
    for lane in range(0, in_whole_vectors, WIDTH):
        store(target, at + lane, load_eight(source, start + lane))
    for lane in range(in_whole_vectors, count):
        target[at + lane] = source[start + lane]
