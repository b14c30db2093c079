"""Panels that show a column over a sweep: as curves, a family of curves, or heat maps.

Throughout, `swept` lists the columns of the swept settings in the order of `varying_columns`. The
first goes along the horizontal axis, the second makes a family of curves or the vertical axis of
a heat map, and each combination of any others is a slice with a figure of its own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from stimlab.lazy import Array, np
from stimlab.models import MODELS, REFERENCE
from stimlab.report.elements import (
    ColourScale,
    Curve,
    FigureSpec,
    HeatMap,
    Panel,
    PanelGrid,
    is_flat,
    limits_around_flat,
)
from stimlab.report.text.text_tables import format_cell
from stimlab.report.views.labels import axis_label, describe_values
from stimlab.table import Table

MAX_FAMILY_SIZE = 6
"""The most values that are drawn as a family of curves. A longer sweep makes a heat map."""
MAX_FIGURES = 12
"""The most figures of one kind for a result. The later slices of a sweep are not drawn."""

# An axis is logarithmic if its values span more than this factor...
_LOG_AXIS_RANGE = 10
# ...and the widest gap between them is more than this many times the narrowest.
_LOG_AXIS_GAP_RATIO = 3
_LOG_COLOUR_RANGE = 30  # Periods that span more than this factor get a logarithmic colour scale.
# The colour scale of differences ends at this percentile of their sizes. A few points at the onset
# of firing would otherwise wash out all others.
_DIFFERENCE_PERCENTILE = 98
_ROUNDING_ERROR = 1e-9  # A difference under this share of the values counts as none.

Slice = tuple[dict[str, Any], Table]
"""The values of some swept settings, and the rows of a table that have those values."""

_Item = TypeVar("_Item")


class ErrorBand(NamedTuple):
    """How to get the band around a curve from the curve's rows."""

    meaning: str
    """What the band is, in words for the legend."""
    limits: Callable[[Table], tuple[Array, Array]]
    """Returns its lower and upper ends."""


def standard_error_band(column: str) -> ErrorBand:
    """Return the band of two standard errors either side of a column that has a `_sem` column."""

    def limits(rows: Table) -> tuple[Array, Array]:
        half_width = 2 * rows[f"{column}_sem"]
        return rows[column] - half_width, rows[column] + half_width

    return ErrorBand("two standard errors either side of the mean", limits)


def distinct_values(table: Table, column: str) -> list[Any]:
    """Return a column's distinct values: numbers in rising order, and words as they first occur."""
    _, values = table.codes(column)
    return values if isinstance(values[0], str) else sorted(values)


def varying_columns(table: Table, columns: Sequence[str], prefer: str = "") -> list[str]:
    """Return those of `columns` that have several values, starting with the one that has most.

    The column `prefer` comes first if none has more values, or if it has too many for a family.
    """
    counts = {column: len(distinct_values(table, column)) for column in columns}
    varying = [column for column in columns if counts[column] > 1]
    varying.sort(key=lambda column: -counts[column])
    if prefer in varying:
        is_longest = counts[prefer] == counts[varying[0]]
        if is_longest or counts[prefer] > MAX_FAMILY_SIZE:
            varying.remove(prefer)
            varying.insert(0, prefer)
    return varying


def needs_heat_map(table: Table, swept: Sequence[str]) -> bool:
    """Return whether the second swept setting has too many values for a family of curves."""
    return len(swept) > 1 and len(distinct_values(table, swept[1])) > MAX_FAMILY_SIZE


def figure_slices(table: Table, columns: Sequence[str]) -> Iterator[Slice]:
    """Split a table by its values in `columns`, into at most `MAX_FIGURES` slices to draw."""
    return islice(table.groups(columns), MAX_FIGURES)


def chunks(items: Sequence[_Item], size: int) -> list[list[_Item]]:
    """Split `items` into lists of this size, of which the last may be shorter."""
    return [list(items[first : first + size]) for first in range(0, len(items), size)]


def numbered_figure(
    index: int, rows: PanelGrid, kind: str = "", point: dict[str, Any] | None = None
) -> FigureSpec:
    """Return the figure with this index, from 0, among those of one kind.

    Main figures are named "", "2", "3"…, and the others as in "transition", "transition-2"….
    `point` holds the swept values that the whole figure is for, which go in its title.
    """
    number = str(index + 1) if index else ""
    name = "-".join(filter(None, [kind, number]))
    return FigureSpec(name, rows, subtitle=describe_values(point or {}))


def is_independent_of(model: str, column: str) -> bool:
    """Return whether a model is the same at every value of a setting, and so is drawn only once."""
    return column == "N" and not MODELS[model].depends_on_N


class AxisLayout:
    """Where the values of one column of a table go along an axis of a panel."""

    def __init__(self, table: Table, column: str) -> None:
        self.column = column
        self.label = axis_label(column)
        self.values = distinct_values(table, column)
        is_categorical = isinstance(self.values[0], str) or self.values[-1] == np.inf
        self.tick_labels = [format_cell(value) for value in self.values] if is_categorical else []
        """The values as text, if they are words or include infinity; otherwise empty."""
        self.positions = (
            np.arange(len(self.values)) if is_categorical else np.array(self.values, float)
        )
        """The coordinate of each of `values` along the axis."""
        self.is_log = _suits_log_axis(self.positions)

    def indices_of(self, rows: Table) -> Array:
        """Return, for each row, the index of its value in `values`."""
        if not isinstance(self.values[0], str):
            return np.searchsorted(self.values, rows[self.column])
        index_by_value = {value: k for k, value in enumerate(self.values)}
        codes, values = rows.codes(self.column)
        return np.array([index_by_value[value] for value in values], int)[codes]

    def positions_of(self, rows: Table) -> Array:
        """Return each row's coordinate along the axis."""
        return self.positions[self.indices_of(rows)]

    def sort_rows(self, rows: Table) -> Table:
        """Return the rows in their order along the axis."""
        indices = self.indices_of(rows)
        is_out_of_order = (np.diff(indices) < 0).any()
        return rows.take(np.argsort(indices)) if is_out_of_order else rows

    def empty_panel(self, ylabel: str, title: str = "") -> Panel:
        """Return a panel without curves that has this as its horizontal axis."""
        return Panel(self.label, ylabel, title, xlog=self.is_log, xticks=self.tick_labels)


def _suits_log_axis(positions: Array) -> bool:
    """Return whether these rising values are positive, far apart and unevenly spaced."""
    if len(positions) < 3:
        return False
    gaps = np.diff(positions)
    is_wide = 0 < _LOG_AXIS_RANGE * positions[0] < positions[-1]
    return bool(is_wide and gaps.max() > _LOG_AXIS_GAP_RATIO * gaps.min())


def curves_panel(
    table: Table,
    swept: Sequence[str],
    column: str,
    ylabel: str,
    band: ErrorBand | None = None,
    colour_by_value: bool = False,
) -> Panel:
    """Return a panel of `column` against the first swept setting, with a curve for each model.

    If nothing is swept, the models go along the horizontal axis. A second swept setting gives each
    model a family of curves: in shades of the model's colour or, with `colour_by_value`, in one
    colour for each value.
    """
    x_axis = AxisLayout(table, swept[0] if swept else "model")
    panel = x_axis.empty_panel(ylabel)
    panel.band_meaning = band.meaning if band else ""
    family = swept[1] if len(swept) > 1 else None
    family_values = distinct_values(table, family) if family else []
    for point, rows in table.groups(["model", family] if family else ["model"]):
        model = point.pop("model")
        rows = x_axis.sort_rows(rows)
        curve = Curve(x_axis.positions_of(rows), rows[column], model=model, label=model)
        curve.band = band.limits(rows) if band else None
        if family and is_independent_of(model, family):
            if point[family] != family_values[0]:
                continue
            curve.label = f"{model}, any {family}"
        elif family:
            curve.label = f"{model}, {describe_values(point)}"
            fraction = family_values.index(point[family]) / max(len(family_values) - 1, 1)
            if colour_by_value:
                curve.colormap_position = fraction
            else:
                curve.darkness = fraction
        panel.curves.append(curve)
    return panel


def heat_map_panels(
    table: Table, swept: Sequence[str], column: str, label: str, categories: Sequence[str] = ()
) -> list[Panel]:
    """Return a heat map of `column` over the first two swept settings for each model.

    All have one colour scale, and each has its model's name as its title. For a column of words,
    `categories` lists those that get a colour.
    """
    x_axis = AxisLayout(table, swept[0])
    y_axis = AxisLayout(table, swept[1])
    if categories:
        codes, words = table.codes(column)
        indices = [categories.index(word) if word in categories else np.nan for word in words]
        values = np.array(indices)[codes]
    else:
        values = table[column]
    scale, limits = _colour_scale(column, values)
    cells = table.keeping(["model", *swept[:2]]).replacing(z=values)
    panels = []
    for group, rows in cells.groups(["model"]):
        z = np.full((len(y_axis.values), len(x_axis.values)), np.nan)
        z[y_axis.indices_of(rows), x_axis.indices_of(rows)] = rows["z"]
        panel = x_axis.empty_panel(y_axis.label, title=group["model"])
        panel.ylog = y_axis.is_log
        panel.yticks = y_axis.tick_labels
        panel.heat_map = HeatMap(
            x_axis.positions, y_axis.positions, z, label, limits, scale=scale, categories=categories
        )
        panels.append(panel)
    return panels


def _colour_scale(column: str, values: Array) -> tuple[ColourScale, tuple[float, float]]:
    """Return the kind of colour scale that suits these values of a column, and its limits."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if is_flat(low, high):
        low, high = limits_around_flat(low, high)
    if column == "shift":
        largest = max(-low, high)
        return "signed", (-largest, largest)
    if column == "period" and 0 < _LOG_COLOUR_RANGE * low < high:
        return "log", (low, high)
    return "linear", (low, high)


def difference_panels(panels: list[Panel]) -> list[Panel]:
    """Return heat maps of each model minus the network, given those from `heat_map_panels`.

    All have one colour scale. Without the network, there are none.
    """
    heat_maps = {panel.title: panel.heat_map for panel in panels if panel.heat_map}
    if REFERENCE not in heat_maps:
        return []
    reference = heat_maps.pop(REFERENCE)
    differences = {model: heat_map.z - reference.z for model, heat_map in heat_maps.items()}
    largest_value = max(map(abs, reference.limits))
    sizes = np.abs(np.array(list(differences.values())))
    sizes = sizes[sizes > _ROUNDING_ERROR * largest_value]
    limit = float(np.percentile(sizes, _DIFFERENCE_PERCENTILE)) if sizes.size else largest_value
    label = f"difference in {reference.label}"
    return [
        replace(
            panels[0],
            title=f"{model} − {REFERENCE}",
            heat_map=HeatMap(
                reference.x, reference.y, z, label, limits=(-limit, limit), scale="signed"
            ),
            curves=[],
        )
        for model, z in differences.items()
    ]
