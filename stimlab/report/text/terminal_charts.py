"""Draw a panel as lines of text: curves in braille dots and letters, heat maps in shades."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import plotille
from rich.text import Text

from stimlab.models import REFERENCE
from stimlab.report.elements import Curve, HeatMap, Panel, is_flat, limits_around_flat, model_style
from stimlab.report.text.console import STANDARD_WIDTH
from stimlab.report.text.text_tables import format_cell

_CHART_LINES = 9
_MAX_HEAT_MAP_LINES = 12
_MIN_COLUMNS = 16  # A narrower plot would show nothing useful.
_LABEL_WIDTH = 9  # For the numbers on the y axis.
_MARGIN = _LABEL_WIDTH + 2  # A space and the axis follow the label.

# A braille character is a grid of 2 × 4 dots. Its code is that of the blank plus one bit a dot.
_DOTS_PER_COLUMN = 2
_DOTS_PER_LINE = 4
_BLANK_BRAILLE = "\u2800"
_FULL_BRAILLE = "\u28ff"
_UPPER_DOTS = 0b00011011
_LOWER_DOTS = 0b11100100

_MAX_POINTS_PER_COLUMN = 8  # A denser curve is reduced to its envelope.
_DRAWN_STYLES = "points", "trace", "dots", "marks", "raster"  # Guides and bands would be clutter.
_FAMILY_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
_SHADES = " .:-=+*#%@"  # From low to high.
_SIGNED_SHADES = "#=-. .+*@"  # From negative to positive, with a blank for 0.
_CATEGORY_SHADES = "#o+x*=%@&~^"


class _PlotArea(NamedTuple):
    """What is drawn inside the axes, with the values at their ends and the legend."""

    lines: list[Text]
    x_limits: list[float]
    y_limits: list[float]
    legend: Text


class _ScaledCurve(NamedTuple):
    """A curve with its coordinates along the axes, which are logarithms on a log axis."""

    curve: Curve
    x: np.ndarray
    y: np.ndarray


def draw_chart(panel: Panel, width: int, use_braille: bool) -> list[Text]:
    """Return the lines of a chart, with its title, axes and legend, for a terminal this wide.

    The list is empty if the panel has nothing to show, or the terminal is too narrow.
    """
    columns = min(width, STANDARD_WIDTH) - _MARGIN - 1
    if columns < _MIN_COLUMNS:
        return []
    if panel.heat_map:
        area = _draw_heat_map(panel.heat_map, columns)
    else:
        area = _draw_curves(panel, columns, use_braille)
    if area is None:
        return []
    return [
        Text(_title(panel), "bold"),
        *_with_y_axis(panel, area),
        *_x_axis(panel, area, columns),
        *(Text(" " * _MARGIN) + line for line in area.legend.split()),
    ]


def _title(panel: Panel) -> str:
    title = f"{panel.ylabel} against {panel.xlabel}"
    if panel.title:
        title += f", {panel.title}"
    if panel.xlog and panel.ylog:
        title += " (log axes)"
    return title


def _with_y_axis(panel: Panel, area: _PlotArea) -> list[Text]:
    """Return the lines of the plot with the y axis on their left, and a rule along y = 0."""
    tick_labels = panel.yticks or [format_cell(limit, 3) for limit in area.y_limits]
    can_mark_zero = not (panel.heat_map or panel.ylog or panel.extent)
    zero_line = _line_of_zero(*area.y_limits) if can_mark_zero else None
    labels = {zero_line: "0", 0: tick_labels[-1], len(area.lines) - 1: tick_labels[0]}
    lines = []
    for index, line in enumerate(area.lines):
        label = labels.get(index, "").rjust(_LABEL_WIDTH)
        if index == zero_line:
            lines.append(Text(f"{label} ┼") + _with_rule(line))
        else:
            lines.append(Text(f"{label} │") + line)
    return lines


def _x_axis(panel: Panel, area: _PlotArea, columns: int) -> list[Text]:
    """Return the x axis, and a line with the value at each of its ends."""
    tick_labels = panel.xticks or [format_cell(limit) for limit in area.x_limits]
    left = tick_labels[0]
    right = tick_labels[-1].rjust(columns - len(left) - 1)
    return [
        Text(f"{' ' * _LABEL_WIDTH} └{'─' * columns}"),
        Text(f"{' ' * _MARGIN}{left} {right}"),
    ]


def _line_of_zero(low: float, high: float) -> int | None:
    """Return the line on which y = 0 lies, counted from the top, or None if it is out of range."""
    if not low <= 0 <= high:
        return None
    dots = _DOTS_PER_LINE * _CHART_LINES
    dots_from_bottom = round(-low / (high - low) * (dots - 1))
    return _CHART_LINES - 1 - dots_from_bottom // _DOTS_PER_LINE


def _with_rule(line: Text) -> Text:
    """Return a line of the plot with a horizontal rule in the gaps between its marks."""
    ruled = line.copy()
    ruled.plain = line.plain.replace(" ", "─")
    return ruled


def _draw_curves(panel: Panel, columns: int, use_braille: bool) -> _PlotArea | None:
    """Draw a panel's curves, or return None if they have too few points to make a chart."""
    curves = _scaled_curves(panel)
    min_points = 1 if panel.extent else 2  # Without a given extent, one point spans no range.
    if all(len(scaled.x) < min_points for scaled in curves):
        return None
    x_limits, y_limits = _axis_limits(panel, curves)
    tints = sorted(
        {curve.colormap_position for curve, _, _ in curves if curve.colormap_position is not None}
    )

    canvas = plotille.Canvas(columns, _CHART_LINES, mode="rgb")
    legend: dict[str, Text] = {}
    for curve, x, y in curves:
        colour, letter = _colour_and_letter(curve, tints)
        on_canvas = _ScaledCurve(
            curve,
            _to_unit_range(x, x_limits, _DOTS_PER_COLUMN * columns),
            _to_unit_range(y, y_limits, _DOTS_PER_LINE * _CHART_LINES),
        )
        _plot_curve(canvas, on_canvas, colour, letter, columns)
        sample = letter or ("⠒⠒" if use_braille else "..")
        is_named_by_model = curve.colormap_position is None and not panel.extent
        name = str(curve.model) if is_named_by_model else curve.label
        legend[name] = Text.assemble((sample, colour), f" {name}")

    picture = canvas.plot("\n").replace(_BLANK_BRAILLE, " ")
    if not use_braille:
        picture = "".join(map(_braille_to_ascii, picture))
    return _PlotArea(
        lines=[Text.from_ansi(line) for line in picture.split("\n")],
        x_limits=np.exp(x_limits).tolist() if panel.xlog else x_limits,
        y_limits=np.exp(y_limits).tolist() if panel.ylog else y_limits,
        legend=Text("\n" if tints else "   ").join(legend.values()),
    )


def _scaled_curves(panel: Panel) -> list[_ScaledCurve]:
    """Return the panel's curves that hold data, with x set to NaN wherever y is not finite."""
    curves = []
    for curve in panel.curves:
        x = np.log(curve.x) if panel.xlog else curve.x
        y = np.log(curve.y) if panel.ylog else curve.y
        if curve.style in _DRAWN_STYLES and np.isfinite(x + y).any():
            curves.append(_ScaledCurve(curve, np.where(np.isfinite(y), x, np.nan), y))
    return curves


def _axis_limits(panel: Panel, curves: list[_ScaledCurve]) -> tuple[list[float], list[float]]:
    """Return the low and high ends of the x axis, and those of the y axis."""
    if panel.extent:
        x_limits = [float(limit) for limit in panel.extent[0]]
        y_limits = [float(limit) for limit in panel.extent[1]]
    else:
        x_limits = _value_range([scaled.x for scaled in curves])
        y_limits = _value_range([scaled.y for scaled in curves])
    if panel.zero_line:
        y_limits = [min(y_limits[0], 0.0), max(y_limits[1], 0.0)]

    def widen_if_flat(low: float, high: float) -> list[float]:
        return (
            list(limits_around_flat(low, high))
            if is_flat(low, high, panel.flat_tolerance)
            else [low, high]
        )

    return widen_if_flat(*x_limits), widen_if_flat(*y_limits)


def _value_range(arrays: list[np.ndarray]) -> list[float]:
    values = np.concatenate(arrays)
    return [float(np.nanmin(values)), float(np.nanmax(values))]


def _to_unit_range(values: np.ndarray, limits: list[float], dots: int) -> np.ndarray:
    """Scale values to the canvas, which runs from 0 to 1. The high limit falls on its last dot."""
    low, high = limits
    return (values - low) / (high - low) * (1 - 1 / dots)


def _colour_and_letter(curve: Curve, tints: list[float]) -> tuple[str, str]:
    """Return a curve's colour, and the letter that marks its points, or "" for plain dots.

    In a family of curves, each of the `tints` has its own letter, so that they can be told apart
    without colour. The network's letter is a capital.
    """
    if curve.colormap_position is None:
        model_look = model_style(curve.model)
        colour = model_look.colour
        letter = model_look.letter
    else:
        index = tints.index(curve.colormap_position)
        colour = _FAMILY_COLOURS[index % len(_FAMILY_COLOURS)]
        first_letter = "A" if curve.model == REFERENCE else "a"
        letter = chr(ord(first_letter) + index % 26)
    return colour, "" if curve.style == "dots" else letter


def _plot_curve(
    canvas: plotille.Canvas, scaled: _ScaledCurve, colour: str, letter: str, columns: int
) -> None:
    """Draw one curve, whose coordinates run from 0 to 1, as a line, as letters, or as both."""
    curve, x, y = scaled
    rgb = tuple(bytes.fromhex(colour.removeprefix("#")))
    is_trace = curve.style == "trace"
    is_dense = curve.style == "points" and len(x) > _MAX_POINTS_PER_COLUMN * columns
    points = _envelope(x, y, columns) if is_trace or is_dense else list(zip(x, y))

    is_joined = is_trace or (curve.style == "points" and not letter)
    if is_joined:
        for start, end in pairwise(points):
            if np.isfinite([*start, *end]).all():
                canvas.line(*start, *end, color=rgb)
    if letter:  # Letters are spaced out, so that they do not hide the other curves.
        columns_per_letter = 4 if is_joined else 2
        stride = max(1, len(points) // (columns // columns_per_letter))
        points = points[::stride]
    for point in points:
        if np.isfinite(point).all():
            canvas.point(*point, color=rgb, marker=letter or None)


def _envelope(x: np.ndarray, y: np.ndarray, columns: int) -> list[tuple[float, float]]:
    """Reduce a long curve to its lowest and highest point at each dot, so no spike is lost."""
    segments = np.array_split(np.arange(len(x)), min(len(x), _DOTS_PER_COLUMN * columns))
    points = []
    for segment in segments:
        extremes = {segment[np.argmin(y[segment])], segment[np.argmax(y[segment])]}
        points += [(x[k], y[k]) for k in sorted(extremes)]
    return points


def _braille_to_ascii(character: str) -> str:
    """Return the ASCII mark that looks most like a braille character. Others are unchanged."""
    if not _BLANK_BRAILLE < character <= _FULL_BRAILLE:
        return character
    dots = ord(character) - ord(_BLANK_BRAILLE)
    if dots & _UPPER_DOTS and dots & _LOWER_DOTS:
        return ":"
    return "'" if dots & _UPPER_DOTS else "."


def _draw_heat_map(heat: HeatMap, columns: int) -> _PlotArea | None:
    """Draw a heat map with one character for each cell, or return None if it has no values."""
    if np.isnan(heat.z).all():
        return None
    line_count = min(len(heat.y), _MAX_HEAT_MAP_LINES)
    x_indices = np.arange(columns) * len(heat.x) // columns
    y_indices = np.linspace(len(heat.y) - 1, 0, line_count).round().astype(int)
    values = heat.z[np.ix_(y_indices, x_indices)]

    if heat.categories:
        shades = _CATEGORY_SHADES[: len(heat.categories)]
        shade_indices = values
        missing = " "
        legend = "  ".join(f"{shade} {name}" for shade, name in zip(shades, heat.categories))
    else:
        low, high = heat.limits
        shades = _SIGNED_SHADES if heat.scale == "signed" else _SHADES
        shade_indices = (values - low) / (high - low) * (len(shades) - 1)
        missing = "?"  # A blank is one of the shades.
        legend = f"{heat.label}: {format_cell(low, 3)} [{shades}] {format_cell(high, 3)}"

    lines = [
        Text("".join(missing if np.isnan(index) else shades[round(index)] for index in row))
        for row in shade_indices
    ]
    return _PlotArea(
        lines=lines,
        x_limits=heat.x[[0, -1]].tolist(),
        y_limits=heat.y[[0, -1]].tolist(),
        legend=Text(legend),
    )
