"""Find out whether kernels on this machine compute a·b + c with one rounding or with two.

A *fused* multiply-add rounds once. Besides this, only the C library's maths functions, which
`c_math` examines, make a kernel's numbers depend on the machine.
"""

from stimlab.codegen.jit import kernel
from stimlab.codegen.simd import fma


@kernel
def _multiply_add(a: float, b: float, c: float) -> float:
    return fma(a, b, c)


def multiply_add_mode() -> str:
    """Return "fused" if kernels compute a·b + c with a single rounding, and otherwise "unfused".

    The answer comes from a trial, since the CPU, LLVM and numba's settings all affect it.
    """
    # (1 + h)(1 − h) − 1 is −h², but it comes out as 0 if the product is first rounded to 1.
    h = 2.0**-30
    return "fused" if _multiply_add(1 + h, 1 - h, -1.0) != 0 else "unfused"
