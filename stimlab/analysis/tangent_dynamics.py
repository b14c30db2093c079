"""Carry a small disturbance along an orbit's Jacobians: forwards, or backwards."""

import math

from stimlab.codegen.jit import kernel
from stimlab.lazy import Array


@kernel
def grow_perturbation(jacobians: Array, vectors: Array) -> float:
    """Push the unit vector `vectors[0]` along, and return the logarithm of its growth.

    `vectors[1]` is working space.
    """
    vector, image, growth = vectors[0], vectors[1], 0.0
    for k in range(len(jacobians)):
        squares = 0.0
        for i in range(len(vector)):
            image[i] = 0.0
            for j in range(len(vector)):
                image[i] += jacobians[k, i, j] * vector[j]
            squares += image[i] ** 2
        growth += math.log(squares) / 2
        for i in range(len(vector)):
            # One that a reset has wiped out starts afresh.
            vector[i] = image[i] / math.sqrt(squares) if squares else 1 / math.sqrt(len(vector))
    return growth


@kernel
def pull_back(jacobians: Array, forcing: Array, adjoint: Array) -> None:
    """Fill `adjoint[n]`, the gradient by state n of Σ forcing[k]·x(k). It arrives zeroed."""
    for n in range(len(jacobians), -1, -1):
        adjoint[n, 0] = forcing[n]
        for i in range(adjoint.shape[1] if n < len(jacobians) else 0):
            for j in range(adjoint.shape[1]):
                adjoint[n, j] += adjoint[n + 1, i] * jacobians[n, i, j]
