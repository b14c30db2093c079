"""Whether kernels fuse multiply-add here: the one way in which a CPU changes the numbers."""

from stimlab.codegen.jit import kernel
from stimlab.codegen.simd import fma


@kernel
def _multiply_add(a: float, b: float, c: float) -> float:
    return fma(a, b, c)


def arithmetic() -> str:
    """Found by trial, since the CPU, LLVM and numba's settings all have a say."""
    # (1 + h)(1 − h) − 1 is −h², unless the product is first rounded to 1.
    h = 2.0**-30
    return "fused" if _multiply_add(1 + h, 1 - h, -1.0) else "unfused"
