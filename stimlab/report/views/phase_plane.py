"""The neuron's own names for the axes, and its nullclines for drawing over the (x, y) plane."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from stimlab.lazy import Array, np
from stimlab.neurons import nullclines as finding
from stimlab.protocol.sweep_point import Point
from stimlab.report.elements import Curve, is_flat
from stimlab.results.result_record import Record
from stimlab.results.stored_protocol import point_at


class Names(NamedTuple):
    x: str
    y: str | None
    current: str


def names(record: Record, key: Mapping[str, Any] | None = None) -> Names:
    neuron = point_at(record.protocol, key or {}).neuron
    x, y, *_ = [*map(neuron.label, neuron.equations.variables), None]
    return Names(str(x), y, neuron.label("I"))


def nullclines(point: Point, x: Array, y: Array) -> list[Curve]:
    """Within the box that holds these points; none unless the neuron has two variables."""
    equations = point.neuron.equations
    if len(equations.variables) != 2 or np.isnan(x + y).all():
        return []
    (left, right), (bottom, top) = ((np.nanmin(v), np.nanmax(v)) for v in (x, y))
    if is_flat(left, right) or is_flat(bottom, top):
        return []
    box = (left, right), (bottom - (top - bottom) / 10, top + (top - bottom) / 10)
    lines = finding.nullclines(equations, point.population.parameter_values, *box)
    first, second = (f"{name} nullcline" for name in equations.variables)
    return [
        Curve(lines[0][:, 0], lines[0][:, 1], label=first, style="guide"),
        Curve(lines[1][:, 0], lines[1][:, 1], label=second, style="dotted"),
    ]
