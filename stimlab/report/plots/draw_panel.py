"""Draw one panel into matplotlib axes."""

from typing import Any

import numpy as np

from stimlab.report.plots.matplotlib_setup import mpl

# isort: split
from matplotlib import colors, patheffects, ticker

from stimlab.report.elements import Curve, Heat, Panel, is_flat, look, widened

_CATEGORIES = ["#88CCEE", "#332288", "#117733", "#DDCC77", "#CC6677", "#882255"]
_CATEGORIES += ["#44AA99", "#999933", "#AA4499", "#661100", "#6699CC"]
_HALO = [patheffects.withStroke(linewidth=2.6, foreground="white")]
_LARGE = 5000  # Points beyond which a shape is stored as an image.


def is_empty(panel: Panel) -> bool:
    has_values = panel.heat or any(np.isfinite(curve.y).any() for curve in panel.curves)
    return bool(panel.curves) and not has_values


def draw(axes: Any, panel: Panel) -> Any:
    """Returns the heat map's mesh, if there is one."""
    mesh = _heat(axes, panel.heat, panel) if panel.heat else None
    if panel.zero_line:
        axes.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    for curve in panel.curves:
        _curve(axes, curve, over_heat=bool(mesh))
    xlabel, ylabel, title = (
        t.replace("$", r"\$") for t in (panel.xlabel, panel.ylabel, panel.title)
    )
    axes.set(xlabel=xlabel.replace("φ_p", r"$\mathrm{φ}_p$"), ylabel=ylabel, title=title)
    if panel.extent:
        axes.update_datalim(np.transpose(panel.extent))
    if not mesh:
        (left, bottom), (right, top) = axes.dataLim.get_points()
        if left <= right and is_flat(left, right):
            axes.update_datalim([(x, 0) for x in widened(left, right)], updatey=False)
        if bottom <= top and is_flat(bottom, top, panel.least):
            axes.update_datalim([(0, y) for y in widened(bottom, top)], updatex=False)
        axes.autoscale_view()
    positive = bool(mesh) or any((curve.y > 0).any() for curve in panel.curves)
    if panel.xlog and positive:
        axes.set_xscale("log")
    if panel.ylog and positive:
        axes.set_yscale("log")
    _ticks(axes.xaxis, panel.xticks, panel.width)
    _ticks(axes.yaxis, panel.yticks, panel.height + 0.1)
    if is_empty(panel):
        axes.text(0.5, 0.5, "no values", color="0.4", ha="center", transform=axes.transAxes)
    return mesh


def _ticks(axis: Any, names: Any, length: float) -> None:
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif names:
        rotation = 25 if len(names) > 3 else 0
        axis.set_ticks(range(len(names)), names, rotation=rotation, parse_math=False)
    else:
        axis.set_major_locator(ticker.MaxNLocator(min(7, round(7 * length)), steps=[1, 2, 5, 10]))


def _colour(curve: Curve) -> Any:
    if curve.tint is not None:
        return mpl.colormaps["viridis"](0.85 * curve.tint)
    colour = np.array(colors.to_rgb(look(curve.model).colour))
    if curve.shade is None:
        return colour
    lighter = 0.55 - 1.1 * curve.shade
    return colour + lighter * (1 - colour) if lighter > 0 else colour * (1 + lighter)


def _style(curve: Curve) -> dict[str, Any]:
    """Widths and sizes are in proportion to those of the user's style."""
    marker = look(curve.model).marker
    line, dot = mpl.rcParams["lines.linewidth"] / 1.5, mpl.rcParams["lines.markersize"] / 6
    hollow = {"marker": marker or "o", "markerfacecolor": "none", "markeredgewidth": 0.9 * line}
    speck = {"linestyle": "", "marker": ".", "markeredgewidth": 0}
    faint = {"alpha": 0.3, "rasterized": True, "zorder": 1}
    if curve.style == "points" and (marker or np.isfinite(curve.y).sum() == 1):
        return {"linestyle": "", "markersize": 4 * dot} | hollow
    if curve.style == "trace" and marker:
        every = max(1, len(curve.x) // 30)
        return {"linewidth": 0.8 * line, "markersize": 3 * dot, "markevery": every} | hollow
    styles: dict[str, dict[str, Any]] = {
        "points": {"linewidth": 1.5 * line},
        "trace": {"linewidth": 1.1 * line},
        "dots": speck | {"markersize": 2 * dot},
        "trials": speck | faint | {"markersize": (3 if len(curve.x) > 1000 else 6) * dot},
        "errors": {"linewidth": 0.9 * line, "markersize": 5 * dot} | hollow,
        "marks": {"linestyle": "", "markersize": 3 * dot} | hollow,
        "raster": {"linestyle": "", "marker": "|", "markersize": 3 * dot, "markeredgewidth": line},
        "guide": {"linestyle": "--", "linewidth": line},
        "dotted": {"linestyle": ":", "linewidth": line},
        "level": {"linewidth": 0.6 * line, "alpha": 0.6, "zorder": 1},
        "edge": {"linewidth": 1.4 * line, "marker": "|", "color": mpl.rcParams["text.color"]},
        "fill": {"linewidth": 0.9 * line, "drawstyle": "steps-post"},
    }
    return styles[curve.style]


def _curve(axes: Any, curve: Curve, over_heat: bool) -> None:
    colour, large = _colour(curve), len(curve.x) > _LARGE
    style = {"color": colour, "label": curve.label or None} | _style(curve)
    if curve.style == "points" and "marker" not in style:  # A line would not show a lone value.
        known = np.pad(np.isfinite(curve.y), 1)
        if (lone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
            style |= {"marker": ".", "markevery": lone}
    if over_heat:
        style |= {"path_effects": _HALO, "color": "black"}
    axes.plot(curve.x, curve.y, scalex=not over_heat, scaley=not over_heat, **style)
    area = {"color": colour, "alpha": 0.22, "linewidth": 0, "rasterized": large}
    if curve.style == "fill":
        axes.fill_between(curve.x, curve.y, step="post", **area)
    if curve.band and curve.style == "errors":
        axes.vlines(curve.x, *curve.band, color=colour, linewidth=1.2)
    elif curve.band and curve.style == "points" and style.get("linestyle") == "":
        axes.vlines(curve.x, *curve.band, color=colour, linewidth=0.6, alpha=0.6)
    elif curve.band:
        axes.fill_between(curve.x, *curve.band, **area)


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
    as_image = heat.z.size > _LARGE and not (panel.xlog or panel.ylog)  # Faster than cell by cell.
    paint = axes.pcolorfast if as_image else axes.pcolormesh
    mesh = paint(x, y, heat.z, cmap=cmap.with_extremes(bad="0.88"), norm=norm, rasterized=True)
    if heat.contour and heat.limits[0] < heat.contour[0] < heat.limits[1]:
        axes.contour(
            heat.x,
            heat.y,
            heat.z,
            [heat.contour[0]],
            colors="#E69F00",
            linewidths=1.4,
            linestyles="solid",
        )
        axes.plot([], [], color="#E69F00", label=heat.contour[1])
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    return mesh
