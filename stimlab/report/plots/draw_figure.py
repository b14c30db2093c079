"""Draw a grid of panels: as a new figure with a title and legend, or into the user's own axes."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from stimlab.errors import InputError
from stimlab.report.elements import FigureSpec, Panel
from stimlab.report.plots.draw_panel import draw_panel, has_no_values
from stimlab.report.plots.matplotlib_setup import (
    Figure,
    NotebookFigure,
    figure_to_bytes,
    freeze_layout,
    style_context,
)

# Sizes are in inches.
_PANEL_WIDTH = 4.0
_PANEL_HEIGHT = 2.8
_MIN_FIGURE_WIDTH = 1.3 * _PANEL_WIDTH  # Any less leaves too little room for the title.
_LEGEND_HEIGHT = 0.8
_TITLE_LINE_HEIGHT = 0.18
_TITLE_CHARACTERS_PER_INCH = 12.5
_LEGEND_HANDLE_WIDTH = 0.6  # The sample of a line before its label, with the gaps around it.
_LEGEND_CHARACTER_WIDTH = 0.07


class _DrawnPanel(NamedTuple):
    """A panel, and what matplotlib made of it."""

    panel: Panel
    axes: Any
    mappable: Any
    """The artist of its heat map, which a colorbar needs; None if it has no heat map."""


def draw(spec: FigureSpec, name: str, settings: Sequence[str]) -> Figure:
    """Draw a new figure. Its title is `name` over `settings`, which are phrases like "N = 500"."""
    widths = [panel.width for panel in max(spec.rows, key=len)]
    heights = [row[0].height for row in spec.rows]
    width = max(_PANEL_WIDTH * sum(widths), _MIN_FIGURE_WIDTH)
    line_length = int(_TITLE_CHARACTERS_PER_INCH * width)
    title_lines = [name, *_wrap_phrases([*settings, spec.subtitle], line_length)]
    height = _PANEL_HEIGHT * sum(heights) + _LEGEND_HEIGHT + _TITLE_LINE_HEIGHT * len(title_lines)
    with style_context():
        figure = NotebookFigure(figsize=(width, height), layout="constrained")
        gridspec = figure.add_gridspec(
            len(heights), len(widths), width_ratios=widths, height_ratios=heights
        )
        drawn = _draw_panels(figure, gridspec, spec)
        _remove_ticks({item.axes for item in drawn if has_no_values(item.panel)})
        _add_legend(figure, _band_caption(spec.panels))
        figure.suptitle("\n".join(title_lines), parse_math=False)
    return figure


def render(
    spec: FigureSpec, name: str, settings: Sequence[str], file_format: str, dpi: int | None
) -> bytes:
    """Draw a new figure, as `draw` does, and return the content of its file in this format."""
    figure = draw(spec, name, settings)
    if file_format == "png":
        freeze_layout(figure, dpi)
    return figure_to_bytes(figure, file_format, dpi)


def draw_into_axes(spec: FigureSpec, ax: Any) -> Figure:
    """Draw into the user's axes, in the user's style, and return the figure that holds them.

    Several axes get a panel each, in reading order. A single one gets the first panel, overlaid
    with the others that show the same quantities.
    """
    all_axes = list(np.ravel(ax))
    if not all_axes or not all(hasattr(axes, "get_xlim") for axes in all_axes):
        raise InputError("plot(ax=…) takes matplotlib axes, or a list or array of them.")
    panels = [_overlay_on_first(spec.panels)] if len(all_axes) == 1 else spec.panels
    with style_context(use_stimlab_style=False):
        for panel, axes in zip(panels, all_axes):
            mappable = draw_panel(axes, panel)
            _add_colorbar(axes.figure, [_DrawnPanel(panel, axes, mappable)])
        if any(curve.label for curve in panels[0].curves):
            all_axes[0].legend()
    return all_axes[0].figure


def _draw_panels(figure: Figure, gridspec: Any, spec: FigureSpec) -> list[_DrawnPanel]:
    """Draw each panel in its cell of the grid, sharing axes and colorbars where they can."""
    all_drawn = []
    lowest_in_column: dict[int, _DrawnPanel] = {}
    shared_axes_by_ylabel: dict[str, Any] = {}
    for row_index, row in enumerate(spec.rows):
        drawn_in_row = []
        for column_index, panel in enumerate(row):
            above = lowest_in_column.get(column_index)
            sharex = above.axes if above and _can_share_x_axis(above.panel, panel) else None
            sharey = shared_axes_by_ylabel.get(panel.ylabel) if panel.sharey else None
            cell = gridspec[row_index, column_index]
            axes = figure.add_subplot(cell, sharex=sharex, sharey=sharey)
            if sharex:  # Only the lower panel labels the axis.
                sharex.set_xlabel("")
                sharex.tick_params(labelbottom=False)
            if panel.sharey:
                shared_axes_by_ylabel[panel.ylabel] = axes
            drawn = _DrawnPanel(panel, axes, draw_panel(axes, panel))
            drawn_in_row.append(drawn)
            lowest_in_column[column_index] = drawn
        for _, neighbours in groupby(drawn_in_row, key=_colorbar_label):
            _add_colorbar(figure, list(neighbours))
        all_drawn += drawn_in_row
    return all_drawn


def _can_share_x_axis(upper: Panel, lower: Panel) -> bool:
    """Return whether one horizontal axis can serve a panel and the one below it."""
    if upper.heat_map or lower.heat_map or lower.title:
        return False
    return upper.xlabel == lower.xlabel and upper.ylabel != lower.ylabel


def _remove_ticks(empty_axes: set[Any]) -> None:
    """Remove the ticks of empty panels, except on an axis shared with a panel that has values."""
    for axes in empty_axes:
        if empty_axes.issuperset(axes.get_shared_x_axes().get_siblings(axes)):
            axes.set_xticks([])
        if empty_axes.issuperset(axes.get_shared_y_axes().get_siblings(axes)):
            axes.set_yticks([])


def _overlay_on_first(panels: list[Panel]) -> Panel:
    """Return the first panel with the curves of all that have its axis labels, a shade for each."""
    first = panels[0]
    matching = [
        panel for panel in panels if panel.xlabel == first.xlabel and panel.ylabel == first.ylabel
    ]
    if first.heat_map or len(matching) == 1:
        return first
    curves = []
    for k, panel in enumerate(matching):
        for curve in panel.curves:
            label = curve.label
            if label and label != panel.title:
                label = f"{label}, {panel.title}"
            curves.append(replace(curve, label=label, darkness=k / (len(matching) - 1)))
    return replace(first, title="", curves=curves)


def _wrap_phrases(phrases: Sequence[str], line_length: int) -> list[str]:
    """Join phrases with commas into lines, breaking a phrase only if it is longer than a line."""
    lines: list[str] = []
    for phrase in filter(None, phrases):
        if lines and len(f"{lines[-1]}, {phrase}") <= line_length:
            lines[-1] += f", {phrase}"
        else:
            lines += textwrap.wrap(phrase, line_length)
    return lines


def _band_caption(panels: list[Panel]) -> str:
    """Return the caption that says what the bands and error bars are; "" if none is visible."""

    def has_visible_band(panel: Panel) -> bool:
        bands = (curve.band for curve in panel.curves if curve.band)
        return any((upper > lower).any() for lower, upper in bands)

    meanings = dict.fromkeys(
        panel.band_meaning for panel in panels if panel.band_meaning and has_visible_band(panel)
    )
    return "Bands and bars: " + ";\n".join(meanings) if meanings else ""


def _colorbar_label(drawn: _DrawnPanel) -> str | None:
    return drawn.panel.heat_map.label if drawn.panel.heat_map else None


def _add_colorbar(figure: Any, neighbours: list[_DrawnPanel]) -> None:
    """Add one colorbar for neighbouring heat maps of one quantity. Other panels get none."""
    heat_maps = [drawn.panel.heat_map for drawn in neighbours if drawn.panel.heat_map]
    if not heat_maps:
        return
    first = heat_maps[0]
    is_clipped = first.scale == "signed" and any(
        (np.abs(heat_map.z) > first.limits[1]).any() for heat_map in heat_maps
    )
    colorbar = figure.colorbar(
        neighbours[0].mappable,
        ax=[drawn.axes for drawn in neighbours],
        label=first.label,
        extend="both" if is_clipped else "neither",
        pad=0.02,
    )
    if first.categories:
        colorbar.set_ticks(range(len(first.categories)), labels=first.categories)


def _add_legend(figure: Figure, caption: str) -> None:
    """Add one legend under the figure, with each label once, in as few rows as will fit."""
    handle_by_label: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        handle_by_label |= dict(zip(labels, handles))
    if not handle_by_label:
        return
    entry_width = _LEGEND_HANDLE_WIDTH + _LEGEND_CHARACTER_WIDTH * max(map(len, handle_by_label))
    max_columns = max(int(figure.get_figwidth() / entry_width), 1)
    row_count = math.ceil(len(handle_by_label) / max_columns)
    legend = figure.legend(
        handle_by_label.values(),
        handle_by_label.keys(),
        loc="outside lower center",
        ncols=math.ceil(len(handle_by_label) / row_count),
        title=caption or None,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # A result's name may hold a dollar sign.
