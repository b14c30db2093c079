"""Eight doubles as one value: two registers, whose instructions hide each other's latency."""

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import loader, store
from stimlab.codegen.simd import WIDTH, Vector, join, splat
from stimlab.lazy import Array

HALF = WIDTH // 2
eight = loader(WIDTH)


@inlined
def eight_of(value: float) -> Vector:
    return join(splat(value), splat(value))


@inlined
def copy_lanes(target: Array, at: int, count: int, source: Array, start: int) -> None:
    """`target[at : at + count] = source[start : start + count]`."""
    whole = count - count % WIDTH
    for lane in range(0, whole, WIDTH):
        store(target, at + lane, eight(source, start + lane))
    for lane in range(whole, count):
        target[at + lane] = source[start + lane]
