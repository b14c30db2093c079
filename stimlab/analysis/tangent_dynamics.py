"""Apply an orbit's Jacobians in turn: forwards for Lyapunov exponents, backwards for adjoints."""

import math

from stimlab.codegen.jit import kernel
from stimlab.lazy import Array


@kernel
def grow_perturbation(jacobians: Array, vectors: Array) -> float:
    """Carry a small perturbation along an orbit, and return the logarithm of its total growth.

    `jacobians` is [step, new variable, old variable], and `vectors` is [2, variable]. `vectors[0]`
    is the perturbation, a unit vector that is updated in place and normalised after each step.
    `vectors[1]` is scratch memory.
    """
    vector = vectors[0]
    image = vectors[1]
    log_growth = 0.0
    for step in range(len(jacobians)):
        squared_length = 0.0
        for i in range(len(vector)):
            image[i] = 0.0
            for j in range(len(vector)):
                image[i] += jacobians[step, i, j] * vector[j]
            squared_length += image[i] ** 2
        log_growth += math.log(squared_length) / 2
        for i in range(len(vector)):
            if squared_length:
                vector[i] = image[i] / math.sqrt(squared_length)
            else:  # A reset has wiped out the perturbation, so start a new one.
                vector[i] = 1 / math.sqrt(len(vector))
    return log_growth


@kernel
def solve_adjoint(jacobians: Array, forcing: Array, adjoint: Array) -> None:
    """Solve the adjoint equation backwards along an orbit, and write the solution into `adjoint`.

    `adjoint[n]` becomes the gradient of Σₖ forcing[k]·x(k) with respect to the state at step n,
    where x is the first variable. `jacobians` is [step, new variable, old variable]. `forcing` is
    [step + 1], and `adjoint` is [step + 1, variable] and must arrive filled with zeros.
    """
    step_count = len(jacobians)
    size = adjoint.shape[1]
    for n in range(step_count, -1, -1):
        adjoint[n, 0] = forcing[n]
        if n < step_count:
            for i in range(size):
                for j in range(size):
                    adjoint[n, j] += adjoint[n + 1, i] * jacobians[n, i, j]
