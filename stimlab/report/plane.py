"""The single neuron's nullclines, for drawing over the (x, y) plane."""

from collections.abc import Mapping
from typing import Any

from stimlab.lazy import Array, np
from stimlab.models import Population
from stimlab.protocol.declaring.settings import REGIMES
from stimlab.report.layout import Curve


def population(protocol: Mapping[str, Any], swept: Mapping[str, Any]) -> Population:
    """The parameters at one place in a sweep."""
    values = {**protocol, **swept}
    values = dict(zip(("J", "beta"), REGIMES.get(str(values.get("regime")), ()))) | values
    return Population(*(float(values[key]) for key in Population._fields))


def nullclines(p: Population, x: Array, y: Array) -> list[Curve]:
    """Within the box that holds these points."""
    if np.isnan(x).all():
        return []
    grid, low, high = np.linspace(np.nanmin(x), np.nanmax(x), 400), np.nanmin(y), np.nanmax(y)
    cubic = np.array([p._replace(J=value).rest()[1] for value in grid])
    margin = 0.1 * (high - low)
    cubic[(cubic < low - margin) | (cubic > high + margin)] = np.nan
    cubic[np.flatnonzero(np.diff(grid >= p.d))] = np.nan
    upright = Curve(np.full(2, p.J), np.array([low, high]), label="y nullcline", style="dotted")
    return [Curve(grid, cubic, label="x nullcline", style="guide"), upright]
