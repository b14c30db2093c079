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
    """The stable one with the least x; failing that, the unstable one with the least."""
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
    states, radii = states[fixed], np.abs(np.linalg.eigvals(jacobians[fixed])).max(axis=1)
    best = np.lexsort((states[:, 0], radii >= 1))[0]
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
    """A line of x through the given start, and a cloud about it."""
    line = np.tile(start, (41, 1))
    line[:, 0] += swing * np.sinh(np.linspace(-3, 3, len(line))) / 2
    scatter = np.random.default_rng(0).normal(size=line.shape)
    return np.vstack([line, line + scatter * (np.abs(start) + 0.1 * swing)])


def _settle(equations: Equations, values: tuple[float, ...], states: Array) -> Array:
    """Where each start ends up. Those that run away are dropped."""
    for _ in range(_ROUNDS):
        following, jacobians = step_and_jacobian(equations, values, states)
        sound = np.isfinite(following).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
        states, residuals = states[sound], (following - states)[sound]
        # The pseudo-inverse leaves a variable that never changes as it is.
        inverses = np.linalg.pinv(np.eye(states.shape[1]) - jacobians[sound], 1e-14)
        moves = (inverses @ residuals[:, :, None])[:, :, 0]
        states = states + moves
        if not (np.abs(moves) > 1e-13 * np.abs(states) + 1e-16).any():
            break
    return states
