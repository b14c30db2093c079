"""What to show of several results: their settings and summaries, and their curves overlaid."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import np
from stimlab.report.elements import Curve, Listing, Page, Panel
from stimlab.report.text import settings_line, text_tables
from stimlab.report.views import phase_plane, sweep_panels
from stimlab.results.joined_results import Joined
from stimlab.table import Table

_MAIN = {
    "prc": ("shift", "Δφ (cycles)"),
    "pulse": ("x_mean", "{x}, mean of trials"),
    "trace": ("x", "{x}"),
    "excitability": ("peak", "peak {x}"),
    "rates": ("rate", "R (onsets a step)"),
    "threshold": ("threshold", "threshold amplitude"),
    "entrain": ("ratio", "stimuli for each onset"),
    "infer": ("z", "z (cycles for a unit of charge)"),
    "stability": ("lyapunov", "Lyapunov exponent (a step)"),
}
_MOST_PANELS, _ACROSS = 9, 3


def tables(joined: Joined) -> list[Listing]:
    rows = [
        [key, *(text_tables.setting(value) for value in values.values())]
        for key, values in joined.settings.items()
    ]
    heading = "Settings that differ" if rows else "Settings that differ: none"
    keys = ["result", "model", *(name for name in joined.swept if name in joined.summary)]
    shown = [Listing(heading, ["", *joined.results], rows)]
    if joined.data.size <= 16:  # The summary of a single point says little.
        columns = [c for c in EXPERIMENTS[joined.experiment].data_columns if c in joined.data][:4]
        shown.append(
            text_tables.plain("Data", joined.data, ["result", "model", *joined.swept], columns)
        )
    return [*shown, text_tables.summary_of(joined.summary, keys, verdicts=True)]


def title(joined: Joined) -> tuple[str, list[str]]:
    """Its name, and the facts that the results share."""
    first, *others = (settings_line.facts(result) for result in joined.results.values())
    shared = [fact for fact in first if all(fact in facts for facts in others)]
    return f"{joined.experiment}: {len(joined.results)} results compared", shared


def page(joined: Joined) -> Page:
    """A panel for each slice of the sweep, or for some evenly spaced ones; a colour a result."""
    data, index = joined.data, EXPERIMENTS[joined.experiment].index_columns
    known = [c for c in joined.swept if all(v == v and v is not None for v in data[c].tolist())]
    axes = list(dict.fromkeys([*index, *sweep_panels.ranked(data, known)])) or ["result"]
    slices = list(data.groups(axes[1:]))
    picks = np.linspace(0, len(slices) - 1, min(len(slices), _MOST_PANELS)).round().astype(int)
    panels = [
        _panel(joined, slices[k][1], axes[0], sweep_panels.greek(slices[k][0])) for k in picks
    ]
    for panel in panels:
        panel.width = 1.7 if len(panels) == 1 else 1.1
    rows = [panels[first : first + _ACROSS] for first in range(0, len(panels), _ACROSS)]
    some = f"{len(picks)} of {len(slices):,} slices" if len(picks) < len(slices) else ""
    return Page("", rows, some)


def _label(joined: Joined, result: str) -> str:
    """With the first few settings that set it apart."""
    values = {key: by_label[result] for key, by_label in joined.settings.items()}
    values = {
        k: v for k, v in values.items() if isinstance(v, int | float) and k not in joined.swept
    }
    if neurons := joined.settings.get("neuron"):  # Their parameters are not to be compared.
        values = {"neuron": neurons[result]}
    facts = sweep_panels.greek(dict(list(values.items())[:3]))
    return f"{result} ({facts})" if facts else result


def _curves(joined: Joined, table: Table, axis: str) -> Iterator[tuple[dict[str, Any], Table]]:
    """A sweep that only some results have gives each of them a curve for each value."""
    for key, rows in table.groups(["result", "model"]):
        swept = joined.results[key["result"]].swept
        own = [name for name in swept if name != axis and len(set(rows[name].tolist())) > 1]
        for more, some in islice(rows.groups(own), sweep_panels.FAMILY):
            yield key | more, some


def _panel(joined: Joined, table: Table, axis: str, heading: str) -> Panel:
    (column, label), scale = _MAIN[joined.experiment], sweep_panels.Scale(table, axis)
    if "{x}" in label:
        names = dict.fromkeys(phase_plane.names(result).x for result in joined.results.values())
        label = label.format(x=" or ".join(names))
    panel = Panel(sweep_panels.axis_name(axis), label, heading, xlog=scale.log, xticks=scale.ticks)
    panel.zero_line, panel.shared = column in ("shift", "lyapunov", "z"), True
    band = sweep_panels.sem_band(column) if f"{column}_sem" in table else None
    panel.bands, order = band.about if band else "", list(joined.results)
    for key, rows in _curves(joined, table, axis):
        rows = rows.take(np.argsort(scale.index(rows)))
        own = sweep_panels.greek(
            {name: key[name] for name in key if name not in ("result", "model")}
        )
        name = ", ".join(filter(None, [f"{_label(joined, key['result'])}: {key['model']}", own]))
        curve = Curve(scale.places[scale.index(rows)], rows[column], key["model"], name)
        curve.style = "trace" if axis == "step" else "points"
        curve.band = band.ends(rows) if band else None
        curve.tint = order.index(key["result"]) / (len(order) - 1)
        panel.curves.append(curve)
    return panel
