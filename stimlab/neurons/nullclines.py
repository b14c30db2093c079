"""Where a step leaves one variable of a two-variable neuron as it is."""

from collections.abc import Sequence
from typing import Any

from stimlab.lazy import Array, np
from stimlab.neurons.definition import Equations
from stimlab.neurons.evaluation import evaluate

_GRID = 160


def nullclines(
    equations: Equations, values: Sequence[float], xs: tuple[float, float], ys: tuple[float, float]
) -> list[Array]:
    """For each variable, the [point, (x, y)] of its nullcline in this box, with NaN at breaks."""
    from contourpy import contour_generator

    def changes(states: Array) -> Array:
        return evaluate(equations, values, equations.next, states) - states

    grid = np.array(np.meshgrid(np.linspace(*xs, _GRID), np.linspace(*ys, _GRID)))
    found = []
    for k, change in enumerate(changes(grid)):
        pieces: Any = contour_generator(grid[0], grid[1], np.ma.masked_invalid(change)).lines(0)
        points = np.vstack([np.empty((0, 2)), *(np.vstack([p, [np.nan] * 2]) for p in pieces)])
        # A jump changes the sign too, but does not pass through 0.
        steps = [np.nanmedian(np.abs(np.diff(change, axis=axis))) for axis in (0, 1)]
        points[~(np.abs(changes(points.T)[k]) <= sum(steps) / 2)] = np.nan
        found.append(points)
    return found
