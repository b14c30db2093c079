"""One neuron without noise, under a constant current, with its exact derivatives."""

import ctypes

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.lazy import Array
from stimlab.models.network import step_codegen
from stimlab.neurons.definition import Equations

_POINTER = ctypes.c_void_p
_ORBIT = ctypes.CFUNCTYPE(
    ctypes.c_double, _POINTER, _POINTER, ctypes.c_int64, _POINTER, _POINTER, ctypes.c_double
)


def follow(
    equations: Equations, values: tuple[float, ...], start: Array, steps: int, current: float = 0
) -> tuple[Array, Array]:
    """The state after each step, and [step, variable, by], by each variable and then by I."""
    size = len(equations.variables)
    start, parameters = np.array(start, float), np.array([*values, 0.0])
    states, slopes = np.empty((steps, size)), np.empty((steps, size, size + 1))
    run = _ORBIT(llvm_compiler.address(step_codegen.orbit, equations))
    run(
        start.ctypes.data,
        parameters.ctypes.data,
        steps,
        states.ctypes.data,
        slopes.ctypes.data,
        current,
    )
    return states, slopes
