"""Draw a page of panels with matplotlib, without pyplot and so without a display."""

import io
import warnings
from itertools import groupby
from typing import Any, BinaryIO

import matplotlib as mpl
import numpy as np
from matplotlib import colors, patheffects, ticker
from matplotlib.figure import Figure

from stimlab.report.layout import Curve, Heat, Page, Panel, look
from stimlab.report.listings import setting
from stimlab.results.record import Record

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.usetex": False,
    "agg.path.chunksize": 10000,
    "pdf.fonttype": 42,
}
_PANEL_INCHES = 4.0, 2.8
_CATEGORIES = ["#88CCEE", "#332288", "#117733", "#DDCC77", "#CC6677", "#882255"]
_CATEGORIES += ["#44AA99", "#999933", "#AA4499", "#661100", "#6699CC"]
_HALO = [patheffects.withStroke(linewidth=2.6, foreground="white")]


class NotebookFigure(Figure):
    """Shows itself in a notebook, as a figure from pyplot would."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        write(self, buffer, "png", dpi=100)
        return buffer.getvalue()


def write(figure: Figure, file: BinaryIO, kind: str, dpi: int = 150) -> None:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # Glyphs that the font lacks, and empty log axes, leave their mark in the figure itself.
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(file, format=kind, dpi=dpi)


def draw(record: Record, page: Page) -> Figure:
    widths = [panel.width for panel in max(page.rows, key=len)]
    heights = [row[0].height for row in page.rows]
    size = _PANEL_INCHES[0] * max(sum(widths), 1.3), _PANEL_INCHES[1] * sum(heights) + 1
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        figure = NotebookFigure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(
            len(heights), len(widths), width_ratios=widths, height_ratios=heights
        )
        above: dict[int, tuple[Panel, Any]] = {}
        for r, row in enumerate(page.rows):
            drawn = []
            for c, panel in enumerate(row):
                upper, shared = above.get(c, (None, None))
                stacked = upper and not (upper.heat or panel.heat) and upper.xlabel == panel.xlabel
                aligned = stacked and not panel.title and panel.xlabel != "X"
                axes = figure.add_subplot(grid[r, c], sharex=shared if aligned else None)
                if aligned and shared:
                    shared.set_xlabel("")
                    shared.tick_params(labelbottom=False)
                drawn.append((panel, axes, _panel(axes, panel)))
                above[c] = panel, axes
            for _, alike in groupby(drawn, key=lambda d: d[0].heat and d[0].heat.label):
                _colour_bar(figure, list(alike))
        _legend(figure)
        figure.suptitle(_title(record, page), parse_math=False, fontsize=10)
    return figure


def _title(record: Record, page: Page) -> str:
    names = {"J": "J", "beta": "β", "sigma": "σ", "N": "N"}
    fixed = {key: record.protocol.get(key) for key in names if key not in record.swept}
    facts = [
        f"{names[key]} = {setting(value)}" for key, value in fixed.items() if value is not None
    ]
    return f"{record.name}\n{', '.join(facts + [page.subtitle] * bool(page.subtitle))}".strip()


def _panel(axes: Any, panel: Panel) -> Any:
    mesh = _heat(axes, panel.heat, panel) if panel.heat else None
    if panel.zero_line:
        axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    for curve in panel.curves:
        _curve(axes, curve, over_heat=bool(mesh))
    axes.set(
        xlabel=panel.xlabel.replace("φ_p", r"$\mathrm{φ}_p$"),
        ylabel=panel.ylabel,
        title=panel.title,
    )
    for get, put in (axes.get_xlim, axes.set_xlim), (axes.get_ylim, axes.set_ylim):
        low, high = get()
        if high - low < 1e-9 * abs(high):  # Constant but for rounding, as a state of rest is.
            put(low - abs(low) / 2, high + abs(high) / 2)
    drawable = mesh or any((curve.y > 0).any() for curve in panel.curves)
    sides = (axes.xaxis, axes.set_xscale, panel.xlog, panel.xticks)
    for axis, set_scale, log, ticks in (
        sides,
        (axes.yaxis, axes.set_yscale, panel.ylog, panel.yticks),
    ):
        if log and drawable:
            set_scale("log")
            low, high = axis.get_view_interval()
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(ticker.NullFormatter())
        elif ticks:
            axis.set_ticks(range(len(ticks)), ticks, rotation=25 if len(ticks) > 3 else 0)
        else:
            axis.set_major_locator(
                ticker.MaxNLocator(
                    min(7, round(7 * (panel.height + 0.1 if axis is axes.yaxis else panel.width))),
                    steps=[1, 2, 5, 10],
                )
            )
    return mesh


def _curve(axes: Any, curve: Curve, over_heat: bool) -> None:
    base, marker, _ = look(curve.model)
    colour = np.array(colors.to_rgb(base))
    if curve.shade is not None:
        lighter = 0.55 - 1.1 * curve.shade
        colour = colour + lighter * (1 - colour) if lighter > 0 else colour * (1 + lighter)
    hollow = {"marker": marker or "o", "markerfacecolor": "none", "markeredgewidth": 0.9}
    styles: dict[str, dict[str, Any]] = {
        "points": {"linewidth": 1.4},
        "trace": {"linewidth": 0.8 if marker else 1.1},
        "dots": {"linestyle": "", "marker": ".", "markersize": 2, "markeredgewidth": 0},
        "marks": {"linestyle": "", "markersize": 3} | hollow,
        "guide": {"linestyle": "--", "linewidth": 1},
        "dotted": {"linestyle": ":", "linewidth": 1},
        "edge": {"linewidth": 1.4, "marker": "|", "color": "black"},
        "fill": {"linewidth": 0.9, "drawstyle": "steps-post"},
    }
    style = {"color": colour, "label": curve.label or None} | styles[curve.style]
    if curve.style == "points" and (marker or len(curve.x) == 1):
        style |= {"linestyle": "", "markersize": 4} | hollow
    elif curve.style == "trace" and marker:
        style |= {"markersize": 3, "markevery": max(1, len(curve.x) // 30)} | hollow
    if over_heat:
        style |= {"path_effects": _HALO, "color": "black"}
    axes.plot(curve.x, curve.y, scalex=not over_heat, scaley=not over_heat, **style)
    large = len(curve.x) > 5000
    if curve.style == "fill":
        axes.fill_between(
            curve.x, curve.y, step="post", color="0.85", linewidth=0, rasterized=large
        )
    if curve.band and curve.style == "points" and (marker or len(curve.x) == 1):
        axes.vlines(curve.x, *curve.band, color=colour, linewidth=0.6, alpha=0.6)
    elif curve.band:
        axes.fill_between(
            curve.x, *curve.band, color=colour, alpha=0.22, linewidth=0, rasterized=large
        )


def _edges(centres: Any, log: bool) -> Any:
    values = np.log(centres) if log else centres
    gaps = np.diff(values) if len(values) > 1 else np.ones(1)
    edges = np.append(
        values[0] - gaps[0] / 2, values + np.append(gaps, gaps[-1])[: len(values)] / 2
    )
    return np.exp(edges) if log else edges


def _heat(axes: Any, heat: Heat, panel: Panel) -> Any:
    norm = (colors.LogNorm if heat.scale == "log" else colors.Normalize)(*heat.limits)
    cmap = mpl.colormaps["RdBu_r" if heat.scale == "signed" else "viridis"]
    if heat.categories:
        cmap = colors.ListedColormap(_CATEGORIES[: len(heat.categories)])
        norm = colors.Normalize(-0.5, len(heat.categories) - 0.5)
    x, y = _edges(heat.x, panel.xlog), _edges(heat.y, panel.ylog)
    mesh = axes.pcolormesh(
        x, y, heat.z, cmap=cmap.with_extremes(bad="0.88"), norm=norm, rasterized=True
    )
    if heat.contour and heat.limits[0] < heat.contour[0] < heat.limits[1]:
        axes.contour(heat.x, heat.y, heat.z, [heat.contour[0]], colors="#E69F00", linewidths=1.4)
        axes.plot([], [], color="#E69F00", label=heat.contour[1])
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    return mesh


def _colour_bar(figure: Figure, drawn: list[tuple[Panel, Any, Any]]) -> None:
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


def _legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    if entries:
        fit = int(figure.get_figwidth() / (0.6 + 0.07 * max(map(len, entries))))
        columns = max(1, min(len(entries), fit))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
