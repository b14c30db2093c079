"""Find the fixed points of a neuron without noise or input, by Newton's method."""

import math
from functools import lru_cache
from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.neurons.definition import Equations
from stimlab.neurons.evaluation import step_and_jacobian

_MAX_ITERATIONS = 60  # Of Newton's method. A start that needs more is taken to have failed.
_CHUNK_POINTS = 1 << 14  # The most points refined together, which bounds the memory used.
_GUESSES_ALONG_X = 41  # An odd number, so that the neuron's initial state is one of them.
_BALANCING_ROUNDS = 8  # Each halves the imbalance of a matrix, in orders of magnitude.


class FixedPoint(NamedTuple):
    """A state that a step leaves unchanged."""

    state: tuple[float, ...]
    """The value of each variable."""
    spectral_radius: float
    """The largest modulus among the Jacobian's eigenvalues. Below 1, the point is stable."""


@lru_cache(maxsize=1024)
def find_fixed_point(
    equations: Equations,
    parameter_values: tuple[float, ...],
    initial_state: tuple[float, ...],
    spike_height: float,
) -> FixedPoint | None:
    """Return the stable fixed point whose x is nearest to that of `initial_state`.

    If none is stable, return the least unstable one, and if none is found, None. The search starts
    from many guesses at once, whose spread is set by `spike_height`.
    """
    with np.errstate(all="ignore"):
        guesses = _initial_guesses(np.array(initial_state), spike_height)
        states = _run_newton(equations, parameter_values, guesses)
        after_one_step, jacobians = step_and_jacobian(equations, parameter_values, states)
        # A second step exposes a point that sits just short of a reset.
        after_two_steps, _ = step_and_jacobian(equations, parameter_values, after_one_step)
        drift = np.abs(np.array([after_one_step, after_two_steps]) - states)
        tolerance = 1e-10 * np.abs(states) + 1e-13 * spike_height
        stays_put = (drift <= tolerance).all(axis=(0, 2))
    # A huge state can seem fixed only because its change is lost in rounding.
    is_moderate = (np.abs(states) < 1e6 * (np.abs(initial_state) + spike_height)).all(axis=1)
    has_jacobian = np.isfinite(jacobians).all(axis=(1, 2))
    is_fixed = stays_put & is_moderate & has_jacobian
    if not is_fixed.any():
        return None

    states = states[is_fixed]
    radii = np.abs(np.linalg.eigvals(jacobians[is_fixed])).max(axis=1)
    instability = radii.clip(min=1).round(9)  # All stable points tie, so that distance decides.
    distance = np.abs(states[:, 0] - initial_state[0])
    best = np.lexsort((distance, instability))[0]
    return FixedPoint(state=tuple(states[best].tolist()), spectral_radius=float(radii[best]))


def nearby_fixed_points(
    equations: Equations, parameter_values: tuple[float, ...], guesses: Array, variable_count: int
) -> Array:
    """Refine guesses that are already close to fixed points, each one separately.

    `guesses` is [point, variable]. Only the first `variable_count` variables are solved for; any
    others must never change, as with parameters that differ between neurons. The result is
    [point, variable_count]. A guess that does not converge is returned as it came.
    """
    states = guesses.copy()
    chunk_count = math.ceil(len(states) / _CHUNK_POINTS)
    with np.errstate(all="ignore"):
        for chunk in np.array_split(states, chunk_count):
            _refine_in_place(equations, parameter_values, chunk, variable_count)
    return np.where(np.isnan(states), guesses, states)[:, :variable_count]


def _refine_in_place(
    equations: Equations, parameter_values: tuple[float, ...], states: Array, size: int
) -> None:
    """Apply Newton's method to the first `size` variables of `states`, [point, variable].

    Points that do not converge are set to NaN.
    """
    for _ in range(_MAX_ITERATIONS):
        next_states, jacobians = step_and_jacobian(equations, parameter_values, states)
        matrices = np.nan_to_num(np.eye(size) - jacobians[:, :size, :size])
        is_singular = np.linalg.det(matrices) == 0
        matrices[is_singular] = np.eye(size)  # Otherwise `solve` would fail for every point.
        residuals = (next_states - states)[:, :size, None]
        corrections = np.linalg.solve(matrices, residuals)[:, :, 0]
        states[:, :size] += corrections
        tolerance = 1e-12 * np.abs(states[:, :size]) + 1e-15
        converged = (np.abs(corrections) <= tolerance).all(axis=1)
        if converged.all():
            break
    states[~converged] = np.nan


def _initial_guesses(initial_state: Array, spike_height: float) -> Array:
    """Return the starts for Newton's method, as [guess, variable].

    They are a line along x through the initial state, densest near it; a random scatter about that
    line, which is the same in every call; and the origin.
    """
    line = np.tile(initial_state, (_GUESSES_ALONG_X, 1))
    line[:, 0] += spike_height * np.sinh(np.linspace(-3, 3, len(line))) / 2
    normals = np.random.default_rng(0).normal(size=line.shape)
    scattered = line + normals * (np.abs(initial_state) + 0.1 * spike_height)
    origin = 0 * initial_state
    return np.vstack([line, scattered, origin])


def _balanced_pseudoinverses(matrices: Array) -> Array:
    """Return the pseudo-inverse of each matrix in [matrix, row, column].

    With a pseudo-inverse, Newton's method leaves alone a variable that never changes. Rows and
    columns are first scaled to a common size, since a matrix that mixes volts with amperes would
    otherwise pass for singular.
    """
    count, rows, columns = matrices.shape
    row_scales = np.ones((count, rows, 1))
    column_scales = np.ones((count, 1, columns))
    for _ in range(_BALANCING_ROUNDS):
        for scales, axis in ((row_scales, 2), (column_scales, 1)):
            largest = np.abs(row_scales * matrices * column_scales).max(axis=axis, keepdims=True)
            scales /= np.sqrt(np.where(largest > 0, largest, 1))
    balanced = np.nan_to_num(row_scales * matrices * column_scales)
    inverses = np.linalg.pinv(balanced, rcond=1e-14)
    return column_scales.swapaxes(1, 2) * inverses * row_scales.swapaxes(1, 2)


def _run_newton(equations: Equations, parameter_values: tuple[float, ...], states: Array) -> Array:
    """Apply Newton's method to each start in [start, variable], and return where they end up.

    Starts that become infinite or undefined are dropped. The rest may not all have converged.
    """
    for _ in range(_MAX_ITERATIONS):
        next_states, jacobians = step_and_jacobian(equations, parameter_values, states)
        is_finite = np.isfinite(next_states).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
        residuals = (next_states - states)[is_finite]
        states = states[is_finite]
        inverses = _balanced_pseudoinverses(np.eye(states.shape[1]) - jacobians[is_finite])
        corrections = (inverses @ residuals[:, :, None])[:, :, 0]
        states = states + corrections
        is_moving = np.abs(corrections) > 1e-13 * np.abs(states) + 1e-16
        if not is_moving.any():
            break
    return states
