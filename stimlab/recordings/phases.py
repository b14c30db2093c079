"""Follow dφ/dt = ω + Z(φ) I(t) through recorded intervals.

Z comes as a table over one cycle, and the current as [interval, step], the charge in each step.
"""

import math

from stimlab.codegen.jit import inlined, kernel
from stimlab.lazy import Array

GRID = 4096
"""The length of a table."""
_LEAST_END = 0.2  # A phase that ends below this is not stretched any further.


@inlined
def _place(phase: float) -> int:
    return math.floor(phase * GRID + 0.5) & (GRID - 1)


@inlined
def _step(z: Array, phase: float, rise: float, charge: float) -> float:
    """By the midpoint rule."""
    halfway = phase + rise / 2
    return phase + rise + z[_place(halfway + z[_place(halfway)] * charge / 2)] * charge


@kernel
def follow(z: Array, rises: Array, charges: Array, phases: Array) -> None:
    """Fill in φ at the middle of each step, rescaled so that each interval ends at 1."""
    for k in range(len(charges)):
        phase = 0.0
        for step in range(charges.shape[1]):
            before, phase = phase, _step(z, phase, rises[k], charges[k, step])
            phases[k, step] = (before + phase) / 2
        scale = 1 / max(phase, _LEAST_END)
        for step in range(charges.shape[1]):
            phases[k, step] *= scale


@kernel
def integrate(functions: Array, phases: Array, charges: Array, totals: Array) -> None:
    """Add to `totals` each interval's ∫ f(φ) I dt, for each column f of a table."""
    for k in range(len(charges)):
        for step in range(charges.shape[1]):
            row, charge = _place(phases[k, step]), charges[k, step]
            for column in range(functions.shape[1]):
                totals[k, column] += functions[row, column] * charge


@kernel
def arrive(tables: Array, which: Array, rises: Array, charges: Array, steps: Array) -> None:
    """Fill in the steps that φ takes to reach 1, each interval under its own one of the tables."""
    for k in range(len(charges)):
        phase, z, steps[k] = 0.0, tables[which[k]], charges.shape[1]
        for step in range(charges.shape[1]):
            before, phase = phase, _step(z, phase, rises[k], charges[k, step])
            if phase >= 1:
                steps[k] = step + (1 - before) / (phase - before)
                break
