"""Descriptions of curves, panels, figures and tables that do not depend on how they are drawn.

The terminal, the figures and the HTML page are all drawn from these records. They hold only plain
data, so they can be built without matplotlib and sent to the plotting process.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from stimlab.lazy import Array
from stimlab.models import MODELS


class ModelStyle(NamedTuple):
    """The colour and markers by which a model is recognised in every figure and chart."""

    colour: str
    """As "#RRGGBB"."""
    marker: str
    """The matplotlib marker. If it is empty, the model is drawn as a line."""
    letter: str
    """The character that marks a point in the terminal. If it is empty, a line is drawn."""


# In the order of `MODELS`. The colours are Okabe and Ito's, which colour-blind readers can tell
# apart.
_MODEL_STYLES = [
    ModelStyle(colour="#0072B2", marker="", letter=""),
    ModelStyle(colour="#D55E00", marker="o", letter="o"),
    ModelStyle(colour="#009E73", marker="^", letter="^"),
    ModelStyle(colour="#CC79A7", marker="s", letter="x"),
    ModelStyle(colour="#E69F00", marker="D", letter="+"),
    ModelStyle(colour="#56B4E9", marker="v", letter="v"),
]
_GREY_LINE = ModelStyle(colour="#555555", marker="", letter="")


def model_style(model: str | None) -> ModelStyle:
    """Return the style of a model's curves, or a grey line for a curve that has no model.

    A name that is no model's, as for a recording, gets the style of the network.
    """
    if not model:
        return _GREY_LINE
    index = list(MODELS).index(model) if model in MODELS else 0
    return _MODEL_STYLES[index % len(_MODEL_STYLES)]


_RELATIVE_ROUNDING = 1e-6  # A range under this share of the values is taken for rounding error.
_ABSOLUTE_ROUNDING = 1e-13  # So is a range under this, which matters for values near 0.


def is_flat(low: float, high: float, tolerance: float = 0) -> bool:
    """Return whether the range from `low` to `high` is within rounding error, or `tolerance`."""
    size = max(abs(low), abs(high))
    return high - low <= max(_RELATIVE_ROUNDING * size, tolerance, _ABSOLUTE_ROUNDING)


def limits_around_flat(low: float, high: float) -> tuple[float, float]:
    """Return axis limits around a flat range, wide enough that its rounding error does not show."""
    is_near_zero = abs(high) <= 1e-6
    margin = 0.01 if is_near_zero else abs(high) / 2
    return low - margin, high + margin


CurveStyle = Literal[
    "points",  # Measured values: the model's markers, or a line if it has none.
    "trace",  # A time series: a thin line, with the model's marker at intervals.
    "dots",  # Many small dots, as in a phase plane or a bifurcation diagram.
    "marks",  # Small hollow markers that are never joined.
    "trials",  # Faint dots, one for each trial.
    "errorbars",  # Joined markers, with the band drawn as error bars.
    "raster",  # A vertical tick for each event.
    "dashed",  # A dashed reference line.
    "dotted",  # A dotted reference line.
    "faint",  # A thin, pale reference line behind the data.
    "filled_steps",  # A staircase filled down to 0, as for a stimulus.
    "boundary",  # A line with ticks in the colour of the text, for the limits of a range.
]


@dataclass
class Curve:
    """One series of points in a panel. A NaN leaves a gap."""

    x: Array
    y: Array
    model: str | None = None
    """The model that it belongs to, which sets its colour and marker. None is drawn grey."""
    label: str = ""
    """Its entry in the legend, if it has one."""
    style: CurveStyle = "points"
    band: tuple[Array, Array] | None = None
    """The lower and upper ends, at each x, of a shaded band or of error bars."""
    darkness: float | None = None
    """In a family of curves, which shade of the model's colour it has: 0 (light) to 1 (dark)."""
    colormap_position: float | None = None
    """In a family of curves, its position along a colormap, from 0 to 1. If this is set, only
    the marker tells the model."""


ColourScale = Literal["linear", "log", "signed"]
"""How values map to colours. "signed" is a diverging colormap, for limits symmetric about 0."""


@dataclass
class HeatMap:
    """A heat map: one value in each cell of a grid. A NaN is drawn grey."""

    x: Array
    """The centres of the columns."""
    y: Array
    """The centres of the rows."""
    z: Array
    """The values, with shape (len(y), len(x))."""
    label: str
    """The label of the colorbar."""
    limits: tuple[float, float]
    """The values at the two ends of the colorbar."""
    scale: ColourScale = "linear"
    categories: Sequence[str] = ()
    """If given, `z` holds indices into these names, and each name has a colour of its own."""
    contour: tuple[float, str] | None = None
    """A value of `z` at which to draw a contour line, and that line's entry in the legend."""


@dataclass
class Panel:
    """One set of axes, with its curves and perhaps a heat map under them."""

    xlabel: str
    ylabel: str
    title: str = ""
    curves: list[Curve] = field(default_factory=list)
    heat_map: HeatMap | None = None
    xlog: bool = False
    ylog: bool = False
    xticks: Sequence[str] = ()
    """Tick labels for the positions 0, 1, 2, …, if the horizontal axis is not numeric."""
    yticks: Sequence[str] = ()
    """Tick labels for the positions 0, 1, 2, …, if the vertical axis is not numeric."""
    zero_line: bool = False
    """Whether to draw a horizontal line at y = 0."""
    width: float = 1
    """Relative to the width of a standard panel."""
    height: float = 1
    """Relative to the height of a standard panel."""
    band_meaning: str = ""
    """What the bands and error bars of its curves are, for the legend."""
    sharey: bool = False
    """Whether it shares its vertical axis with the other such panels that have its `ylabel`."""
    flat_tolerance: float = 0
    """Values that span less than this are drawn as flat, and not stretched to fill the axis."""
    extent: tuple[tuple[float, float], tuple[float, float]] | None = None
    """The ranges of x and y to show, even if the curves do not fill them."""


PanelGrid = list[list[Panel]]
"""Rows of panels, from the top. A row may be shorter than the others."""


@dataclass
class FigureSpec:
    """The description of one figure: a grid of panels."""

    name: str
    """What follows the experiment's name in its file name; empty for the main figure."""
    rows: PanelGrid
    subtitle: str = ""
    """Added to the title, to say which part of a sweep the figure shows."""
    saved: bool = True
    """Whether it is saved with the result. If not, it is drawn only when `plot` asks for it."""

    @property
    def panels(self) -> list[Panel]:
        """All the panels, in reading order."""
        return [panel for row in self.rows for panel in row]


class ReportTable(NamedTuple):
    """A table whose cells are already formatted as text."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    key_column_count: int = 1
    """How many columns, from the left, identify a row. They repeat if the table is split."""


@dataclass
class ReportContent:
    """Everything that is shown of one result."""

    tables: list[ReportTable]
    """The tables, in the order in which they are printed."""
    charts: list[Panel]
    """The few panels that are worth drawing in a terminal."""
    figures: list[FigureSpec]
    """The figures, with the main one first. `Result.plot` numbers them in this order."""
    remarks: list[str] = field(default_factory=list)
    """Sentences that explain how to read the tables and figures."""
