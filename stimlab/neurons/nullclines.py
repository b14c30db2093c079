"""Trace the nullclines of a two-variable neuron: where a step leaves one variable unchanged."""

from collections.abc import Sequence
from typing import Any

from stimlab.lazy import Array, np
from stimlab.neurons.definition import Equations
from stimlab.neurons.evaluation import evaluate

_GRID_POINTS = 160  # Along each axis: enough for a curve to look smooth in a figure.


def nullclines(
    equations: Equations,
    parameter_values: Sequence[float],
    x_range: tuple[float, float],
    y_range: tuple[float, float],
) -> list[Array]:
    """Return the nullcline of each variable within a rectangle of the phase plane.

    A nullcline is an array of [point, (x, y)], with a row of NaN wherever the curve breaks.
    """
    from contourpy import contour_generator

    def change_in_one_step(states: Array) -> Array:
        return evaluate(equations, parameter_values, equations.next, states) - states

    xs = np.linspace(*x_range, _GRID_POINTS)
    ys = np.linspace(*y_range, _GRID_POINTS)
    grid = np.array(np.meshgrid(xs, ys))
    curves = []
    for variable, change in enumerate(change_in_one_step(grid)):
        pieces: Any = contour_generator(grid[0], grid[1], np.ma.masked_invalid(change)).lines(0)
        points = _join_with_breaks(pieces)
        # The change also switches sign at a jump in the equations, without passing through 0.
        # So keep only the points where it is small, compared with its variation over a grid cell.
        cell_variation = sum(np.nanmedian(np.abs(np.diff(change, axis=axis))) for axis in (0, 1))
        residual = np.abs(change_in_one_step(points.T)[variable])
        is_zero = residual <= cell_variation / 2
        points[~is_zero] = np.nan
        curves.append(points)
    return curves


def _join_with_breaks(pieces: Sequence[Array]) -> Array:
    """Concatenate arrays of [point, (x, y)], with a row of NaN after each."""
    rows = [np.empty((0, 2))]
    for piece in pieces:
        rows += [piece, np.full((1, 2), np.nan)]
    return np.vstack(rows)
