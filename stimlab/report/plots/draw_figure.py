"""Draw a page of panels: as a figure of its own, or into the user's axes."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from stimlab.errors import InputError
from stimlab.report.elements import Page, Panel
from stimlab.report.plots import draw_panel
from stimlab.report.plots.matplotlib_setup import (
    Figure,
    NotebookFigure,
    freeze_layout,
    render,
    styled,
)

_PANEL_INCHES = 4.0, 2.8
_LETTERS_AN_INCH = 12.5


def draw(page: Page, name: str, facts: Sequence[str]) -> Figure:
    """`name` and `facts` make the title."""
    widths = [panel.width for panel in max(page.rows, key=len)]
    heights = [row[0].height for row in page.rows]
    inches = _PANEL_INCHES[0] * max(sum(widths), 1.3)
    title = [name, *_lines([*facts, page.subtitle], int(_LETTERS_AN_INCH * inches))]
    size = inches, _PANEL_INCHES[1] * sum(heights) + 0.8 + 0.18 * len(title)
    with styled():
        figure = NotebookFigure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(
            len(heights), len(widths), width_ratios=widths, height_ratios=heights
        )
        above: dict[int, tuple[Panel, Any]] = {}
        scales: dict[str, Any] = {}
        empty = set()
        for r, row in enumerate(page.rows):
            drawn = []
            for c, panel in enumerate(row):
                upper = above[c][1] if c in above and _stacks(above[c][0], panel) else None
                like = scales.get(panel.ylabel) if panel.shared else None
                axes = figure.add_subplot(grid[r, c], sharex=upper, sharey=like)
                if upper:
                    upper.set_xlabel("")
                    upper.tick_params(labelbottom=False)
                if panel.shared:
                    scales[panel.ylabel] = axes
                drawn.append((panel, axes, draw_panel.draw(axes, panel)))
                above[c] = panel, axes
            for _, alike in groupby(drawn, key=lambda d: d[0].heat and d[0].heat.label):
                _colour_bar(figure, list(alike))
            empty |= {axes for panel, axes, _ in drawn if draw_panel.is_empty(panel)}
        _clear_ticks(empty)
        _legend(figure, _caption([panel for row in page.rows for panel in row]))
        figure.suptitle("\n".join(title), parse_math=False)
    return figure


def _clear_ticks(empty: set[Any]) -> None:
    """Of panels with no values, but for an axis that they share with one that has some."""
    for axes in empty:
        if empty.issuperset(axes.get_shared_x_axes().get_siblings(axes)):
            axes.set_xticks([])
        if empty.issuperset(axes.get_shared_y_axes().get_siblings(axes)):
            axes.set_yticks([])


def image(page: Page, name: str, facts: Sequence[str], kind: str, dpi: int | None) -> bytes:
    """The content of a file of this kind."""
    figure = draw(page, name, facts)
    if kind == "png":
        freeze_layout(figure, dpi)
    return render(figure, kind, dpi)


def draw_into(page: Page, target: Any) -> Figure:
    """Several axes get a panel each, in reading order. One gets the main curves together."""
    every = [panel for row in page.rows for panel in row]
    axes = list(np.ravel(target))
    if not axes or not all(hasattr(one, "get_xlim") for one in axes):
        raise InputError("plot(ax=…) takes matplotlib axes, or a list or array of them.")
    chosen = [_together(every)] if len(axes) == 1 else every[: len(axes)]
    with styled(own_look=False):
        for panel, one in zip(chosen, axes):
            _colour_bar(one.figure, [(panel, one, draw_panel.draw(one, panel))])
        if any(curve.label for curve in chosen[0].curves):
            axes[0].legend()
    return axes[0].figure


def _together(every: list[Panel]) -> Panel:
    """The first panel, with the curves of all that show the same quantities."""
    first = every[0]
    alike = [p for p in every if (p.xlabel, p.ylabel) == (first.xlabel, first.ylabel)]
    if first.heat or len(alike) == 1:
        return first
    curves = [
        replace(
            curve,
            label=curve.label and ", ".join(dict.fromkeys([curve.label, panel.title])),
            shade=k / (len(alike) - 1),
        )
        for k, panel in enumerate(alike)
        for curve in panel.curves
    ]
    return replace(first, title="", curves=curves)


def _stacks(upper: Panel, lower: Panel) -> bool:
    """Whether one horizontal axis serves both."""
    same = upper.xlabel == lower.xlabel and upper.ylabel != lower.ylabel
    return same and not (upper.heat or lower.heat or lower.title)


def _lines(items: Sequence[str], width: int) -> list[str]:
    """As many items to a line as fit."""
    lines: list[str] = []
    for item in filter(None, items):
        if lines and len(lines[-1]) + len(item) + 2 <= width:
            lines[-1] += f", {item}"
        else:
            lines += textwrap.wrap(item, width)
    return lines


def _caption(every: list[Panel]) -> str:
    def has_band(panel: Panel) -> bool:
        return any(curve.band and (curve.band[1] > curve.band[0]).any() for curve in panel.curves)

    kinds = dict.fromkeys(panel.bands for panel in every if panel.bands and has_band(panel))
    return "Bands and bars: " + ";\n".join(kinds) if kinds else ""


def _colour_bar(figure: Any, drawn: list[tuple[Panel, Any, Any]]) -> None:
    panel, _, mesh = drawn[0]
    if panel.heat:
        top = panel.heat.limits[1]
        capped = any(p.heat and (np.abs(p.heat.z) > top).any() for p, _, _ in drawn)
        ends = "both" if capped and panel.heat.scale == "signed" else "neither"
        bar = figure.colorbar(
            mesh, ax=[axes for _, axes, _ in drawn], label=panel.heat.label, extend=ends, pad=0.02
        )
        if names := panel.heat.categories:
            bar.set_ticks(range(len(names)), labels=names)


def _legend(figure: Figure, caption: str) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    if entries:
        fit = int(figure.get_figwidth() / (0.6 + 0.07 * max(map(len, entries))))
        rows = -(-len(entries) // max(fit, 1))
        legend = figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=-(-len(entries) // rows),
            title=caption or None,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
