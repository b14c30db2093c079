"""Phase response curves over the cycle's waveform, and the phase transition curves."""

import math
from collections.abc import Sequence
from typing import Any

from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.report.elements import Curve, Listing, Page, Panel, View
from stimlab.report.text import text_tables, verdict_advice
from stimlab.report.views import phase_plane, sweep_panels
from stimlab.results.result_record import Record
from stimlab.table import Table

_SHIFT = "Δφ (cycles)"
_ACROSS, _DOWN = 3, 6
_MOST_TRIALS = 500  # That are drawn at one phase.
_SIGN = (
    "Δφ = (T_twin − T₁)/T₀: positive is an advance, negative a delay. "
    "Phase 0 is an onset; periods are in steps."
)

Slice = tuple[dict[str, Any], Table]


def view(record: Record) -> View:
    data = record.data
    axes = sweep_panels.ranked(data, record.swept, "amplitude")
    if axes and len(sweep_panels.distinct(data, axes[0])) > sweep_panels.FAMILY:
        pages = []
        for number, (key, rows) in enumerate(sweep_panels.facets(data, axes[1:])):
            shifts = sweep_panels.maps(rows, ["phase", axes[0]], "shift", _SHIFT)
            pages.append(
                sweep_panels.page(number, key, [shifts + sweep_panels.differences(shifts)])
            )
        digest = text_tables.digest(record, ["shift", "shift2"])
        return View(digest, pages[0].rows[0][:1], pages, [_SIGN])

    slices = list(data.groups(axes))
    family = next((axis for axis in axes if axis != "amplitude"), None)
    family = family or ("amplitude" if len(slices) > _ACROSS else None)
    pages = _side_by_side(record, slices, "slice" if family else "")
    charts = pages[0].rows[0][:2]
    if family:
        for page in pages:
            page.saved = record.trials is not None and "transition" not in page.name
        pages = _overlaid(record, family, [axis for axis in axes if axis != family]) + pages
    tables = [_table(record, slices)] if len(slices) <= 4 else text_tables.digest(record, ["shift"])
    return View(tables, charts, pages, [_SIGN])


def _further(record: Record) -> dict[str, str]:
    labels = {"shift2": "Δφ of the next cycle", "spikes_change": "change in spikes"}
    labels["amplitude_change"] = "change in peak to peak (share)"
    known = (name for name in labels if not np.isnan(record.data.get(name, np.nan)).all())
    return {name: labels[name] for name in known}


def _side_by_side(record: Record, slices: Sequence[Slice], kind: str) -> list[Page]:
    """A column for each point of the sweep."""
    pages, cycles = [], record.extras.get("cycle", Table({}))
    for number, first in enumerate(range(0, len(slices), _ACROSS)[: sweep_panels.MOST_PAGES]):
        some = slices[first : first + _ACROSS]
        shifts = [_curve(key, rows, "shift", _SHIFT) for key, rows in some]
        if record.trials:
            for panel, (key, rows) in zip(shifts, some):
                panel.curves += _trials(record.trials, key, rows)
        below = [
            _cycle(cycles, key, rows["phase"], phase_plane.names(record).x) for key, rows in some
        ]
        pages.append(sweep_panels.page(number, {}, [shifts, below], kind))
        more = [[_transition(key, rows) for key, rows in some]]
        for column, label in _further(record).items():
            more.append([_curve({}, rows, column, label) for _, rows in some])
        pages.append(sweep_panels.page(number, {}, more, f"{kind}-transition".lstrip("-")))
    return pages


def _overlaid(record: Record, family: str, others: list[str]) -> list[Page]:
    """One colour for each value of `family`, and beside them the difference against it."""
    pages, slices = [], list(record.data.groups(others))
    for number, first in enumerate(range(0, len(slices), _DOWN)[: sweep_panels.MOST_PAGES // 2]):
        main, more = [], []
        for key, rows in slices[first : first + _DOWN]:
            shifts = _curve(key, rows, "shift", _SHIFT, family)
            shifts.width = 1.5
            main.append([shifts, *_differences(record, key, family)])
            further = (_curve(key, rows, *pair, family) for pair in _further(record).items())
            more.append([_transition(key, rows, family), *further])
        pages += [
            sweep_panels.page(number, {}, main),
            sweep_panels.page(number, {}, more, "transition"),
        ]
    return pages


def _differences(record: Record, key: dict[str, Any], family: str) -> list[Panel]:
    """One panel, or none without a verdict."""
    if "agreement" not in record.summary or not any(record.summary["agreement"]):
        return []
    rows = record.summary.where(**key)
    rows = rows.take(rows["model"] != REFERENCE)
    panel = Panel(sweep_panels.axis_name(family), "difference from the network (%)", zero_line=True)
    scale = sweep_panels.Scale(rows, family)
    for named, mine in rows.groups(["model"]):
        mine = mine.take(np.argsort(scale.index(mine)))
        size, low, high = (100 * mine[f"difference{end}"] for end in ("", "_low", "_high"))
        band = low, np.where(np.isnan(high), np.fmax(2 * size, 100), high)  # No bound.
        places, model = scale.places[scale.index(mine)], named["model"]
        panel.curves.append(Curve(places, size, model, f"{model} − {REFERENCE}", "errors", band))
    allowed = np.full(2, 100 * verdict_advice.tolerance(record))
    panel.curves.append(Curve(scale.places[[0, -1]], allowed, None, "tolerance", "guide"))
    panel.xlog, panel.xticks, panel.width, panel.shared = scale.log, scale.ticks, 0.75, True
    panel.title = sweep_panels.greek(key)
    panel.bands = "for the difference, its 95% interval"
    return [panel]


def _curve(key: dict[str, Any], rows: Table, column: str, label: str, *family: str) -> Panel:
    band = sweep_panels.sem_band(column)
    panel = sweep_panels.curves(rows, ["phase", *family], column, label, band, by_value=True)
    panel.title, panel.zero_line, panel.shared = sweep_panels.greek(key), True, True
    return panel


def _trials(trials: Any, key: dict[str, Any], rows: Table) -> list[Curve]:
    """Each model's trials, set a little apart from the others', and its median."""
    curves = []
    phases = np.unique(rows["phase"])
    apart = np.diff(phases).min() / 4 if len(phases) > 1 else 0.002
    for k, (named, mine) in enumerate(rows.groups(["model"])):
        model, kept = named["model"], trials.where(**key)
        kept = kept.take((kept["model"] == model) & (kept["trial"] < _MOST_TRIALS))
        x = kept["phase"] + k * apart
        curves.append(Curve(x, kept["shift"], model, f"{model}, trials", "trials"))
        curves.append(
            Curve(mine["phase"], mine["shift_median"], model, f"{model}, median", "guide")
        )
    return curves


def _transition(key: dict[str, Any], rows: Table, *family: str) -> Panel:
    label = "new phase (cycles)"
    panel = sweep_panels.curves(rows, ["phase", *family], "new_phase", label, by_value=True)
    for curve in panel.curves:  # Lift the pen where the phase wraps round.
        wraps = np.flatnonzero(np.abs(np.diff(curve.y)) > 0.5) + 1
        curve.x, curve.y = (np.insert(values, wraps, np.nan) for values in (curve.x, curve.y))
    ends = np.array([rows["phase"].min(), rows["phase"].max()])
    panel.curves.insert(0, Curve(ends, ends, label="no shift", style="dotted"))
    panel.title = sweep_panels.greek(key)
    return panel


def _cycle(cycles: Table, key: dict[str, Any], phases: Array, label: str) -> Panel:
    """The part of the cycle that was probed."""
    panel = Panel(sweep_panels.axis_name("phase"), f"{label}, one cycle", height=0.45)
    mine = cycles.where(**{name: value for name, value in key.items() if name in cycles})
    if mine.size:
        mine = mine.take(
            np.abs(mine["phase"] - mine["phase"].clip(phases.min(), phases.max())) < 0.03
        )
    for named, rows in mine.groups(["model"]):
        panel.curves.append(Curve(rows["phase"], rows["x"], named["model"], style="trace"))
    return panel


def _table(record: Record, slices: Sequence[Slice]) -> Listing:
    largest = np.nanmax(np.abs(record.data["shift"]), initial=0)
    power = min(3 * math.floor(math.log10(largest * 4) / 3), 0) if largest else 0
    unit = 10.0**power
    decimals = 2 if largest > 4 * unit else 3 if power else 4
    phases = slices[0][1].where(model=record.protocol["models"][0])["phase"]
    places = 2 if np.allclose(phases, phases.round(2), rtol=0) else 4
    columns = [("φ_p", [f"{phase:.{places}f}" for phase in phases])]

    def text(value: float, error: float = math.nan) -> str:
        spread = "" if math.isnan(error) else f"±{error / unit:.{decimals}f}"
        return text_tables.NULL if math.isnan(value) else f"{value / unit:+.{decimals}f}{spread}"

    for key, rows in slices:
        heading = "\n".join(_heading(name, value) for name, value in key.items())
        models = {named["model"]: mine for named, mine in rows.groups(["model"])}
        for model, mine in models.items():
            columns.append(
                (f"{heading}\n{model}", list(map(text, mine["shift"], mine["shift_sem"])))
            )
        if REFERENCE in models:
            for model in models:
                if model != REFERENCE:
                    gaps = models[model]["shift"] - models[REFERENCE]["shift"]
                    name = "diff" if len(models) == 2 else f"{model}\ndiff"
                    columns.append((name, [text(gap) for gap in gaps]))
    scale = f", in units of 1e{power} cycles" if power else ""
    note = f"; diff is from {REFERENCE}" if any("diff" in name for name, _ in columns) else ""
    title = f"Δφ ± standard error{scale}{note}"
    cells = [list(row) for row in zip(*(column for _, column in columns))]
    return text_tables.thinned(Listing(title, [name.strip() for name, _ in columns], cells), 100)


def _heading(name: str, value: Any) -> str:
    return f"amp {value:+g}" if name == "amplitude" else f"{name} {text_tables.cell(value)}"
