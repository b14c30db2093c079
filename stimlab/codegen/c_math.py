"""Tell apart C libraries whose maths functions round differently.

The kernels of the reduced models call the C library for `erfc`, `exp`, `log` and `log1p`. No
standard fixes the last bit of those: `erfc`, for one, differs between x86 and ARM.
"""

import hashlib
import math

import numpy as np

from stimlab.codegen.jit import kernel
from stimlab.lazy import Array

# Good libraries disagree on few arguments, so many are tried. As this is a prime, its fractions
# use every bit of a double.
_ARGUMENT_COUNT = 16_381
_FUNCTION_COUNT = 4
_FINGERPRINT_DIGITS = 16


@kernel
def _tabulate_functions(values: Array) -> None:
    """Fill `values`, as [argument, function], over the ranges in which the models use them."""
    for i in range(len(values)):
        fraction = (i + 0.5) / len(values)
        values[i, 0] = math.erfc(16 * fraction - 6)
        values[i, 1] = math.exp(-40 * fraction)
        values[i, 2] = math.log(4 * fraction)
        values[i, 3] = math.log1p(-fraction)


def c_math_fingerprint() -> str:
    """Return a hash of what the C library's maths functions give to kernels on this machine.

    Machines with different fingerprints can give different numbers. It is taken from a sample of
    arguments, so libraries that disagree only very rarely may share one.
    """
    values = np.empty((_ARGUMENT_COUNT, _FUNCTION_COUNT))
    _tabulate_functions(values)
    return hashlib.sha256(values.tobytes()).hexdigest()[:_FINGERPRINT_DIGITS]
