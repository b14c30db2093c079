"""A neuron's nullclines, as curves to draw over the (x, y) plane."""

from stimlab.lazy import Array, np
from stimlab.neurons import nullclines
from stimlab.protocol.sweep_point import Point
from stimlab.report.elements import Curve, is_flat


def nullcline_curves(point: Point, x: Array, y: Array) -> list[Curve]:
    """Return the two nullclines of the point's neuron, within the box that holds the states (x, y).

    Return none unless the neuron has exactly two variables and that box has an area.
    """
    equations = point.neuron.equations
    if len(equations.variables) != 2 or np.isnan(x + y).all():
        return []
    left, right = np.nanmin(x), np.nanmax(x)
    bottom, top = np.nanmin(y), np.nanmax(y)
    if is_flat(left, right) or is_flat(bottom, top):
        return []
    margin = (top - bottom) / 10
    x_line, y_line = nullclines.nullclines(
        equations, point.population.parameter_values, (left, right), (bottom - margin, top + margin)
    )
    x_name, y_name = equations.variables
    return [
        Curve(x_line[:, 0], x_line[:, 1], label=f"{x_name} nullcline", style="dashed"),
        Curve(y_line[:, 0], y_line[:, 1], label=f"{y_name} nullcline", style="dotted"),
    ]
