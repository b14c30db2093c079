"""Find a neuron's fixed points, by Newton's method from many starts at once."""

from functools import lru_cache
from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.neurons.definition import Equations
from stimlab.neurons.evaluation import step_and_jacobian

_ROUNDS = 60
_AT_ONCE = 1 << 14


class FixedPoint(NamedTuple):
    state: tuple[float, ...]
    radius: float
    """The size of its leading eigenvalue: it is stable below 1."""


@lru_cache(maxsize=1024)
def fixed_point(
    equations: Equations, values: tuple[float, ...], start: tuple[float, ...], swing: float
) -> FixedPoint | None:
    """The stable one whose x is nearest the start's; failing that, the least unstable one."""
    with np.errstate(all="ignore"):
        states = _settle(equations, values, _starts(np.array(start), swing))
        following, jacobians = step_and_jacobian(equations, values, states)
        # A second step shows up a point that sits just short of a reset.
        moves = np.abs([following, step_and_jacobian(equations, values, following)[0]] - states)
        fixed = (moves <= 1e-10 * np.abs(states) + 1e-13 * swing).all(axis=(0, 2))
    fixed &= (np.abs(states) < 1e6 * (np.abs(start) + swing)).all(axis=1)  # Not lost in rounding.
    fixed &= np.isfinite(jacobians).all(axis=(1, 2))
    if not fixed.any():
        return None
    states = states[fixed]
    radii = np.abs(np.linalg.eigvals(jacobians[fixed])).max(axis=1)
    best = np.lexsort((np.abs(states[:, 0] - start[0]), radii.clip(1).round(9)))[0]
    return FixedPoint(tuple(states[best].tolist()), float(radii[best]))


def nearby_fixed_points(
    equations: Equations, values: tuple[float, ...], states: Array, size: int
) -> Array:
    """From states as [point, variable] that are close already, and whose variables after the
    first `size` never change. Gives those `size`; where there is no fixed point, as they came."""
    found = states.copy()
    with np.errstate(all="ignore"):
        for part in np.array_split(found, -(-len(found) // _AT_ONCE)):
            for _ in range(_ROUNDS):
                following, jacobians = step_and_jacobian(equations, values, part)
                matrices = np.nan_to_num(np.eye(size) - jacobians[:, :size, :size])
                matrices[np.linalg.det(matrices) == 0] = np.eye(size)
                moves = np.linalg.solve(matrices, (following - part)[:, :size, None])[:, :, 0]
                part[:, :size] += moves
                lost = ~(np.abs(moves) <= 1e-12 * np.abs(part[:, :size]) + 1e-15).all(axis=1)
                if not lost.any():
                    break
            part[lost] = np.nan
    return np.where(np.isnan(found), states, found)[:, :size]


def _starts(start: Array, swing: float) -> Array:
    """A line of x through the given start, a cloud about it, and the origin."""
    line = np.tile(start, (41, 1))
    line[:, 0] += swing * np.sinh(np.linspace(-3, 3, len(line))) / 2
    scatter = np.random.default_rng(0).normal(size=line.shape)
    return np.vstack([line, line + scatter * (np.abs(start) + 0.1 * swing), 0 * start])


def _inverses(matrices: Array) -> Array:
    """Pseudo-inverses, which leave a variable that never changes as it is. Rows and columns are
    first brought to one size, as volts beside amperes would pass for a singular matrix."""
    rows = np.ones((*matrices.shape[:2], 1))
    columns = np.ones((len(matrices), 1, matrices.shape[2]))
    for _ in range(8):
        for scales, axis in (rows, 2), (columns, 1):
            largest = np.abs(rows * matrices * columns).max(axis=axis, keepdims=True)
            scales /= np.sqrt(np.where(largest > 0, largest, 1))
    scaled = np.linalg.pinv(np.nan_to_num(rows * matrices * columns), 1e-14)
    return columns.swapaxes(1, 2) * scaled * rows.swapaxes(1, 2)


def _settle(equations: Equations, values: tuple[float, ...], states: Array) -> Array:
    """Where each start ends up. Those that run away are dropped."""
    for _ in range(_ROUNDS):
        following, jacobians = step_and_jacobian(equations, values, states)
        sound = np.isfinite(following).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
        states, residuals = states[sound], (following - states)[sound]
        inverses = _inverses(np.eye(states.shape[1]) - jacobians[sound])
        moves = (inverses @ residuals[:, :, None])[:, :, 0]
        states = states + moves
        if not (np.abs(moves) > 1e-13 * np.abs(states) + 1e-16).any():
            break
    return states
