"""Panels for a quantity over a sweep: curves, a family of curves, or heat maps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from stimlab.lazy import Array, np
from stimlab.models import MODELS, REFERENCE
from stimlab.protocol.settings.protocol_keys import STIMULUS
from stimlab.report.elements import Curve, Heat, Page, Panel, is_flat, widened
from stimlab.report.text.text_tables import cell, where
from stimlab.table import Table

FAMILY = 6
"""The most values that are drawn as a family of curves; a longer axis makes a heat map."""
MOST_PAGES = 12
_NAMES = {
    "beta": "β",
    "sigma": "σ",
    "epsilon": "ε",
    "phase": "φ_p (cycles)",
    "x0": "x₀",
    "y0": "y₀",
}
_TIMES = "width", "period", "start", "gap", "delay"


class Band(NamedTuple):
    about: str
    ends: Callable[[Table], tuple[Array, Array]]


def axis_name(column: str) -> str:
    timed = column.endswith(_TIMES) and not column.startswith("parameters.")
    return f"{symbol(column)} (steps)" if timed else symbol(column)


def symbol(key: str) -> str:
    """A parameter goes by its bare name, unless a setting has that too."""
    head, _, rest = key.partition(".")
    if head == "populations":
        name, _, own = rest.partition(".")
        return f"{symbol(own)} of {name}"
    if head == "spread":
        return f"spread of {_NAMES.get(rest, rest)}"
    bare = key.removeprefix("parameters.")
    if bare != key:
        return f"neuron's {bare}" if bare in ("sigma", "c", "N", "theta", *STIMULUS) else bare
    return _NAMES.get(key, key.replace("stimulus_", "stimulus "))


def distinct(table: Table, column: str) -> list[Any]:
    _, values = table.codes(column)
    return values if isinstance(values[0], str) else sorted(values)


def ranked(table: Table, columns: Sequence[str], first: str = "") -> list[str]:
    """The columns that vary, longest first; but `first` leads if it is long enough to."""
    sizes = {column: len(distinct(table, column)) for column in columns}
    order = sorted((c for c in columns if sizes[c] > 1), key=lambda column: -sizes[column])
    leads = first in order and sizes[first] >= min(sizes[order[0]], FAMILY + 1)
    return [first, *(column for column in order if column != first)] if leads else order


def facets(table: Table, columns: Sequence[str]) -> Iterator[tuple[dict[str, Any], Table]]:
    """The slices that get a figure each."""
    return islice(table.groups(columns), MOST_PAGES)


def page(number: int, key: dict[str, Any], rows: list[list[Panel]], kind: str = "") -> Page:
    name = "-".join(filter(None, [kind, str(number + 1) if number else ""]))
    return Page(name, rows, greek(key))


def greek(key: dict[str, Any]) -> str:
    return where({symbol(name): value for name, value in key.items()})


class Scale:
    """Where a swept setting's values go along an axis."""

    def __init__(self, table: Table, column: str) -> None:
        self.column, self.values = column, distinct(table, column)
        named = isinstance(self.values[0], str) or self.values[-1] == np.inf
        self.ticks = [cell(value) for value in self.values] if named else []
        self.places = np.arange(len(self.values)) if named else np.array(self.values, float)
        gaps = np.diff(self.places)
        wide = len(gaps) > 1 and 0 < 10 * self.places[0] < self.places[-1]
        self.log = bool(wide and gaps.max() > 3 * gaps.min())

    def index(self, table: Table) -> Array:
        if not isinstance(self.values[0], str):
            return np.searchsorted(self.values, table[self.column])
        rank = {value: k for k, value in enumerate(self.values)}
        codes, values = table.codes(self.column)
        return np.array([rank[value] for value in values], int)[codes]


def sem_band(column: str) -> Band:
    def ends(rows: Table) -> tuple[Array, Array]:
        return rows[column] - 2 * rows[f"{column}_sem"], rows[column] + 2 * rows[f"{column}_sem"]

    return Band("two standard errors either side of the mean", ends)


def repeats(model: str, axis: str) -> bool:
    """Whether the model is the same at every value of this setting, and so is drawn once."""
    return axis == "N" and not MODELS[model].depends_on_N


def curves(
    table: Table,
    axes: Sequence[str],
    column: str,
    label: str,
    band: Band | None = None,
    by_value: bool = False,
) -> Panel:
    """Against the first axis (or the model, without one), with a family over any second.

    A family is drawn in shades of each model's colour or, `by_value`, in one colour a value.
    """
    across = Scale(table, axes[0] if axes else "model")
    panel = Panel(axis_name(across.column), label, xlog=across.log, xticks=across.ticks)
    panel.bands = band.about if band else ""
    family = distinct(table, axes[1]) if axes[1:] else []
    for key, rows in table.groups(["model", *axes[1:2]]):
        places = across.index(rows)
        if (np.diff(places) < 0).any():
            rows, places = rows.take(np.argsort(places)), np.sort(places)
        model = key.pop("model")
        curve = Curve(across.places[places], rows[column], model, model)
        curve.band = band.ends(rows) if band else None
        if family and repeats(model, axes[1]):
            if key["N"] != family[0]:
                continue
            curve.label = f"{model}, any N"
        elif family:
            curve.label = f"{model}, {greek(key)}"
            place = family.index(key[axes[1]]) / max(len(family) - 1, 1)
            curve.tint, curve.shade = (place, None) if by_value else (None, place)
        panel.curves.append(curve)
    return panel


def maps(
    table: Table, axes: Sequence[str], column: str, label: str, categories: Sequence[str] = ()
) -> list[Panel]:
    """A heat map for each model, all on one colour scale."""
    across, up = (Scale(table, axis) for axis in axes[:2])
    values = table[column]
    if categories:
        codes, words = table.codes(column)
        places = [categories.index(word) if word in categories else np.nan for word in words]
        values = np.array(places)[codes]
    low, high = _extent(values)
    scale: Any = "log" if 0 < 30 * low < high and column == "period" else "linear"
    if column == "shift":
        scale, high = "signed", max(-low, high)
        low = -high
    panels = []
    for key, rows in table.keeping(["model", *axes[:2]]).replacing(z=values).groups(["model"]):
        z = np.full((len(up.values), len(across.values)), np.nan)
        z[up.index(rows), across.index(rows)] = rows["z"]
        heat = Heat(across.places, up.places, z, label, (low, high), scale, categories)
        names = axis_name(across.column), axis_name(up.column), key["model"]
        panels.append(Panel(*names, [], heat, across.log, up.log, across.ticks, up.ticks))
    return panels


def differences(panels: list[Panel]) -> list[Panel]:
    """For the maps of one quantity: each other model's less the network's, on one scale."""
    heats = {panel.title: panel.heat for panel in panels if panel.heat}
    if REFERENCE not in heats:
        return []
    base, like = heats.pop(REFERENCE), panels[0]
    gaps = {model: heat.z - base.z for model, heat in heats.items()}
    sizes = np.abs(np.array(list(gaps.values())))
    # A few points at the onset of firing would wash out all others; the colour bar shows the cap.
    real = sizes[sizes > 1e-9 * max(map(abs, base.limits))]
    top = float(np.percentile(real, 98)) if real.size else max(map(abs, base.limits))
    label = f"difference in {base.label}"
    maps = []
    for model, gap in gaps.items():
        heat = Heat(base.x, base.y, gap, label, (-top, top), "signed")
        maps.append(replace(like, title=f"{model} − {REFERENCE}", heat=heat, curves=[]))
    return maps


def _extent(values: Array) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
    return widened(low, high) if is_flat(low, high) else (low, high)


def is_map(table: Table, axes: Sequence[str]) -> bool:
    return len(axes) > 1 and len(distinct(table, axes[1])) > FAMILY
