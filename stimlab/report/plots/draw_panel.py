"""Draw one panel, with its curves and any heat map, into matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stimlab.lazy import Array

# This must be the first import of matplotlib: see the note on backends there.
from stimlab.report.plots.matplotlib_setup import mpl

# isort: split
from matplotlib import colors, patheffects, ticker

from stimlab.report.elements import Curve, HeatMap, Panel, is_flat, limits_around_flat, model_style

# For heat maps of categories. They are Paul Tol's, which colour-blind readers can tell apart.
_CATEGORY_COLOURS = [
    "#88CCEE",
    "#332288",
    "#117733",
    "#DDCC77",
    "#CC6677",
    "#882255",
    "#44AA99",
    "#999933",
    "#AA4499",
    "#661100",
    "#6699CC",
]
_CONTOUR_COLOUR = "#E69F00"
_NO_VALUE_COLOUR = "0.88"  # Light grey.
_VIRIDIS_END = 0.85  # Beyond this the colormap is a yellow too pale for a line.
_WHITE_OUTLINE = [patheffects.withStroke(linewidth=2.6, foreground="white")]
_RASTERIZE_ABOVE = 5000  # A band or heat map with more points than this is stored as an image.
_MARKERS_PER_TRACE = 30
_MANY_TRIALS = 1000  # More dots than this are drawn smaller.
_MAX_TICKS = 7  # Along a panel of standard size.
_WIDE_LOG_RANGE = 500  # A log axis that spans this factor has ticks only at powers of ten.
_MAX_UPRIGHT_TICK_LABELS = 3  # More names than this along an axis are slanted.


def has_no_values(panel: Panel) -> bool:
    """Return whether a panel has curves, but not a single finite value to draw."""
    has_values = panel.heat_map or any(np.isfinite(curve.y).any() for curve in panel.curves)
    return bool(panel.curves) and not has_values


def draw_panel(axes: Any, panel: Panel) -> Any:
    """Draw a panel into `axes`. Return its heat map's artist, for a colorbar, or else None."""
    mappable = (
        _draw_heat_map(axes, panel.heat_map, panel.xlog, panel.ylog) if panel.heat_map else None
    )
    if panel.zero_line:
        axes.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    for curve in panel.curves:
        _draw_curve(axes, curve, over_heat_map=bool(panel.heat_map))
    axes.set(
        xlabel=_escape_dollars(panel.xlabel).replace("φ_p", r"$\mathrm{φ}_p$"),
        ylabel=_escape_dollars(panel.ylabel),
        title=_escape_dollars(panel.title),
    )
    if panel.extent:
        axes.update_datalim(np.transpose(panel.extent))
    if not panel.heat_map:
        _autoscale(axes, panel.flat_tolerance)
    can_be_log = bool(panel.heat_map) or any((curve.y > 0).any() for curve in panel.curves)
    if panel.xlog and can_be_log:
        axes.set_xscale("log")
    if panel.ylog and can_be_log:
        axes.set_yscale("log")
    _set_ticks(axes.xaxis, panel.xticks, panel.width)
    _set_ticks(axes.yaxis, panel.yticks, panel.height + 0.1)  # Labels pack closer vertically.
    if has_no_values(panel):
        axes.text(0.5, 0.5, "no values", color="0.4", ha="center", transform=axes.transAxes)
    return mappable


def _escape_dollars(text: str) -> str:
    """Return `text` so that matplotlib does not read any part of it as mathtext."""
    return text.replace("$", r"\$")


def _autoscale(axes: Any, y_tolerance: float) -> None:
    """Fit the limits to the data, but widen them where that would magnify rounding error."""
    (left, bottom), (right, top) = axes.dataLim.get_points()
    # Without data, the limits are infinite and the wrong way round.
    if left <= right and is_flat(left, right):
        axes.update_datalim([(x, 0) for x in limits_around_flat(left, right)], updatey=False)
    if bottom <= top and is_flat(bottom, top, y_tolerance):
        axes.update_datalim([(0, y) for y in limits_around_flat(bottom, top)], updatex=False)
    axes.autoscale_view()


def _set_ticks(axis: Any, labels: Sequence[str], length: float) -> None:
    """Put `labels` at 0, 1, 2, …, or else round numbers. `length` is 1 for a standard panel."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        multiples = (1, 2, 5) if high < _WIDE_LOG_RANGE * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=multiples))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif labels:
        rotation = 25 if len(labels) > _MAX_UPRIGHT_TICK_LABELS else 0
        axis.set_ticks(range(len(labels)), labels, rotation=rotation, parse_math=False)
    else:
        bin_count = min(_MAX_TICKS, round(_MAX_TICKS * length))
        axis.set_major_locator(ticker.MaxNLocator(bin_count, steps=[1, 2, 5, 10]))


def _curve_colour(curve: Curve) -> Any:
    """Return a curve's colour: from the colormap, or else its model's, lightened or darkened."""
    if curve.colormap_position is not None:
        return mpl.colormaps["viridis"](_VIRIDIS_END * curve.colormap_position)
    colour = np.array(colors.to_rgb(model_style(curve.model).colour))
    if curve.darkness is None:
        return colour
    # From 55% of the way to white, through the colour itself, to 55% of the way to black.
    towards_white = 0.55 - 1.1 * curve.darkness
    if towards_white > 0:
        return colour + towards_white * (1 - colour)
    return colour * (1 + towards_white)


def _line_properties(curve: Curve) -> dict[str, Any]:
    """Return the arguments of `Axes.plot` for a curve's style.

    Line widths and marker sizes are in proportion to those of the user's rcParams.
    """
    marker = model_style(curve.model).marker
    width = mpl.rcParams["lines.linewidth"] / 1.5  # 1 at matplotlib's default.
    size = mpl.rcParams["lines.markersize"] / 6  # 1 at matplotlib's default.
    hollow = {"marker": marker or "o", "markerfacecolor": "none", "markeredgewidth": 0.9 * width}
    dots = {"linestyle": "", "marker": ".", "markeredgewidth": 0}
    in_background = {"alpha": 0.3, "rasterized": True, "zorder": 1}

    if curve.style == "points" and (marker or np.isfinite(curve.y).sum() == 1):
        return {"linestyle": "", "markersize": 4 * size} | hollow
    if curve.style == "trace" and marker:
        spacing = max(1, len(curve.x) // _MARKERS_PER_TRACE)
        return {"linewidth": 0.8 * width, "markersize": 3 * size, "markevery": spacing} | hollow
    trial_size = 3 if len(curve.x) > _MANY_TRIALS else 6
    properties_by_style: dict[str, dict[str, Any]] = {
        "points": {"linewidth": 1.5 * width},
        "trace": {"linewidth": 1.1 * width},
        "dots": dots | {"markersize": 2 * size},
        "marks": {"linestyle": "", "markersize": 3 * size} | hollow,
        "trials": dots | in_background | {"markersize": trial_size * size},
        "errorbars": {"linewidth": 0.9 * width, "markersize": 5 * size} | hollow,
        "raster": {
            "linestyle": "",
            "marker": "|",
            "markersize": 3 * size,
            "markeredgewidth": width,
        },
        "dashed": {"linestyle": "--", "linewidth": width},
        "dotted": {"linestyle": ":", "linewidth": width},
        "faint": {"linewidth": 0.6 * width, "alpha": 0.6, "zorder": 1},
        "filled_steps": {"linewidth": 0.9 * width, "drawstyle": "steps-post"},
        "boundary": {"linewidth": 1.4 * width, "marker": "|", "color": mpl.rcParams["text.color"]},
    }
    return properties_by_style[curve.style]


def _isolated_values(values: Array) -> Array:
    """Return a mask of the finite values that have no finite neighbour on either side."""
    is_finite = np.pad(np.isfinite(values), 1)
    return is_finite[1:-1] & ~is_finite[:-2] & ~is_finite[2:]


def _draw_curve(axes: Any, curve: Curve, over_heat_map: bool) -> None:
    """Draw a curve with its band. Over a heat map it is black, and leaves the limits alone."""
    colour = _curve_colour(curve)
    properties = {"color": colour, "label": curve.label or None} | _line_properties(curve)
    is_marked = "marker" in properties
    if curve.style == "points" and not is_marked:
        isolated = _isolated_values(curve.y)
        if isolated.any():  # A line alone would not show these.
            properties |= {"marker": ".", "markevery": isolated}
    if over_heat_map:
        properties |= {"path_effects": _WHITE_OUTLINE, "color": "black"}
    axes.plot(curve.x, curve.y, scalex=not over_heat_map, scaley=not over_heat_map, **properties)

    is_long = len(curve.x) > _RASTERIZE_ABOVE
    shading = {"color": colour, "alpha": 0.22, "linewidth": 0, "rasterized": is_long}
    if curve.style == "filled_steps":
        axes.fill_between(curve.x, curve.y, step="post", **shading)
    if not curve.band:
        return
    if curve.style == "errorbars":
        axes.vlines(curve.x, *curve.band, color=colour, linewidth=1.2)
    elif curve.style == "points" and is_marked:
        axes.vlines(curve.x, *curve.band, color=colour, linewidth=0.6, alpha=0.6)
    else:
        axes.fill_between(curve.x, *curve.band, **shading)


def _cell_edges(centres: Array, log: bool) -> Array:
    """Return the n + 1 edges of n cells, halfway between their centres on a linear or log axis."""
    positions = np.log(centres) if log else centres
    gaps = np.diff(positions) if len(positions) > 1 else np.ones(1)
    gap_after_each = np.append(gaps, gaps[-1])[: len(positions)]
    edges = np.append(positions[0] - gaps[0] / 2, positions + gap_after_each / 2)
    return np.exp(edges) if log else edges


def _colormap_and_norm(heat_map: HeatMap) -> tuple[Any, Any]:
    """Return the colormap of a heat map, and the norm that maps its values onto that."""
    if heat_map.categories:
        count = len(heat_map.categories)
        return colors.ListedColormap(_CATEGORY_COLOURS[:count]), colors.Normalize(-0.5, count - 0.5)
    colormap = mpl.colormaps["RdBu_r" if heat_map.scale == "signed" else "viridis"]
    norm_class = colors.LogNorm if heat_map.scale == "log" else colors.Normalize
    return colormap, norm_class(*heat_map.limits)


def _draw_heat_map(axes: Any, heat_map: HeatMap, xlog: bool, ylog: bool) -> Any:
    """Draw a heat map and any contour line on it, and return the heat map's artist."""
    colormap, norm = _colormap_and_norm(heat_map)
    colormap = colormap.with_extremes(bad=_NO_VALUE_COLOUR)
    x_edges = _cell_edges(heat_map.x, xlog)
    y_edges = _cell_edges(heat_map.y, ylog)
    # One image is faster than many cells, but it needs linear axes.
    as_image = heat_map.z.size > _RASTERIZE_ABOVE and not (xlog or ylog)
    pcolor = axes.pcolorfast if as_image else axes.pcolormesh
    mappable = pcolor(x_edges, y_edges, heat_map.z, cmap=colormap, norm=norm, rasterized=True)
    if heat_map.contour:
        level, label = heat_map.contour
        if heat_map.limits[0] < level < heat_map.limits[1]:
            axes.contour(
                heat_map.x,
                heat_map.y,
                heat_map.z,
                [level],
                colors=_CONTOUR_COLOUR,
                linewidths=1.4,
                linestyles="solid",
            )
            axes.plot([], [], color=_CONTOUR_COLOUR, label=label)  # For the legend.
    axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
    return mappable
