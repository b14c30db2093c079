"""What to show, apart from how: the terminal, the figures and the page all draw from this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from stimlab.lazy import Array
from stimlab.models import MODELS


class Look(NamedTuple):
    colour: str
    marker: str
    """For matplotlib; a model without one is drawn as a line."""
    letter: str
    """For the terminal, likewise."""


# Okabe and Ito's palette, which colour-blind readers can tell apart.
_LOOKS = [
    Look("#0072B2", "", ""),
    Look("#D55E00", "o", "o"),
    Look("#009E73", "^", "^"),
    Look("#CC79A7", "s", "x"),
    Look("#E69F00", "D", "+"),
    Look("#56B4E9", "v", "v"),
]


def look(model: str | None) -> Look:
    """A model's colour and marker, the same everywhere. Anything else is grey."""
    place = list(MODELS).index(model) if model in MODELS else 0  # A recording is as the network.
    return _LOOKS[place % len(_LOOKS)] if model else Look("#555555", "", "")


Style = Literal[
    "points",
    "trace",
    "dots",
    "marks",
    "guide",
    "dotted",
    "level",
    "fill",
    "edge",
    "trials",
    "errors",
    "raster",
]


def is_flat(low: float, high: float, least: float = 0) -> bool:
    """Whether values in this range differ by no more than rounding could make them."""
    return high - low <= max(1e-6 * max(abs(low), abs(high)), least, 1e-13)


def widened(low: float, high: float) -> tuple[float, float]:
    """Limits in which a flat curve looks flat."""
    room = abs(high) / 2 if abs(high) > 1e-6 else 0.01
    return low - room, high + room


@dataclass
class Curve:
    x: Array
    y: Array
    model: str | None = None
    label: str = ""
    style: Style = "points"
    band: tuple[Array, Array] | None = None
    shade: float | None = None
    """Its place in a family, from 0 (light) to 1 (dark)."""
    tint: float | None = None
    """The same, where the value sets the colour and only the marker tells the model."""


@dataclass
class Heat:
    x: Array
    y: Array
    z: Array
    """[y, x]"""
    label: str
    limits: tuple[float, float]
    scale: Literal["linear", "log", "signed"] = "linear"
    categories: Sequence[str] = ()
    """If given, z holds indices into these."""
    contour: tuple[float, str] | None = None
    """A level to outline, and its name."""


@dataclass
class Panel:
    xlabel: str
    ylabel: str
    title: str = ""
    curves: list[Curve] = field(default_factory=list)
    heat: Heat | None = None
    xlog: bool = False
    ylog: bool = False
    xticks: Sequence[str] = ()
    """Names for the positions 0, 1, 2, …, where the axis is not numeric."""
    yticks: Sequence[str] = ()
    zero_line: bool = False
    width: float = 1
    height: float = 1
    bands: str = ""
    """What its bands and bars are."""
    shared: bool = False
    """Whether it has one vertical scale with the other shared panels of the same quantity."""
    least: float = 0
    """The least range that is more than rounding, where that is more than usual."""
    extent: tuple[tuple[float, float], tuple[float, float]] | None = None
    """The ranges of x and y to show, whatever the curves hold."""


@dataclass
class Page:
    """One figure."""

    name: str
    """What follows the experiment's name in its file name; empty for the main figure."""
    rows: list[list[Panel]]
    subtitle: str = ""
    saved: bool = True
    """Otherwise it is drawn only on request."""


class Listing(NamedTuple):
    """A table of text. Its first `keys` columns are repeated if it has to be split."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    keys: int = 1


@dataclass
class View:
    listings: list[Listing]
    charts: list[Panel]
    """The panels that are worth drawing in a terminal."""
    pages: list[Page]
    remarks: list[str] = field(default_factory=list)
