"""Simulate one neuron from Python, without noise and with its exact derivatives."""

import ctypes

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.lazy import Array
from stimlab.models.network import step_codegen
from stimlab.neurons.definition import Equations

# The signature of the function that `step_codegen.write_orbit` writes.
_ORBIT_SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_double,  # the result, which is always 0
    ctypes.c_void_p,  # start
    ctypes.c_void_p,  # parameters
    ctypes.c_int64,  # steps
    ctypes.c_void_p,  # states
    ctypes.c_void_p,  # jacobians
    ctypes.c_double,  # I
)


def follow_orbit(
    equations: Equations, values: tuple[float, ...], start: Array, steps: int, current: float = 0
) -> tuple[Array, Array]:
    """Step one noise-free neuron, with these parameter `values`, under a constant current.

    Returns the state after each step, as [step, variable], and each step's Jacobian, as [step,
    variable, variable + 1]. Its last column is the derivative by the input I.
    """
    size = len(equations.variables)
    start = np.array(start, float)
    parameters = np.array([*values, 0.0])  # Never empty, even if the neuron has no parameters.
    states = np.empty((steps, size))
    jacobians = np.empty((steps, size, size + 1))
    run = _ORBIT_SIGNATURE(llvm_compiler.function_address(step_codegen.write_orbit, equations))
    run(
        start.ctypes.data,
        parameters.ctypes.data,
        steps,
        states.ctypes.data,
        jacobians.ctypes.data,
        current,
    )
    return states, jacobians
