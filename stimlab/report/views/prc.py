"""Phase response curves over the cycle's waveform, and the phase transition curves."""

import math
from collections.abc import Sequence
from typing import Any

from stimlab.lazy import np
from stimlab.models import REFERENCE
from stimlab.report import listings, sweeps
from stimlab.report.layout import Curve, Listing, Page, Panel, View
from stimlab.results.record import Record
from stimlab.table import Table

_SHIFT = "Δφ (cycles)"
_ACROSS = 3
_SIGN = (
    "Δφ = (T_twin − T₁)/T₀: positive is an advance, negative a delay. "
    "Phase 0 is an onset; periods are in steps."
)


def view(record: Record) -> View:
    data, cycles = record.data, record.extras.get("cycle", Table({}))
    axes = sweeps.ranked(data, record.swept, "amplitude")
    pages: list[Page] = []
    if axes and len(sweeps.distinct(data, axes[0])) > sweeps.FAMILY:
        for number, (key, rows) in enumerate(sweeps.facets(data, axes[1:])):
            shifts = sweeps.maps(rows, ["phase", axes[0]], "shift", _SHIFT)
            pages.append(sweeps.page(number, key, [shifts + sweeps.differences(shifts)]))
        return View(
            listings.digest(record, ["shift", "shift2"]), pages[0].rows[0][:1], pages, [_SIGN]
        )

    slices = list(data.groups(axes))
    for number, first in enumerate(range(0, len(slices), _ACROSS)[: sweeps.MOST_PAGES]):
        some = slices[first : first + _ACROSS]
        shifts = [_curve(key, rows, "shift", _SHIFT) for key, rows in some]
        pages.append(sweeps.page(number, {}, [shifts, [_cycle(cycles, key) for key, _ in some]]))
        more = [[_transition(*part) for part in some]]
        for column, label in (
            ("shift2", "Δφ of the next cycle"),
            ("spikes_change", "change in spikes"),
        ):
            if not np.isnan(data[column]).all():
                more.append([_curve({}, rows, column, label) for _, rows in some])
        pages.append(sweeps.page(number, {}, more, "transition"))
    tables = [_table(record, slices)] if len(slices) <= 4 else listings.digest(record, ["shift"])
    return View(tables, pages[0].rows[0][:2], pages, [_SIGN])


def _curve(key: dict[str, Any], rows: Table, column: str, label: str) -> Panel:
    panel = sweeps.curves(rows, ["phase"], column, label, sweeps.sem_band(column))
    panel.title, panel.zero_line = sweeps.greek(key), True
    return panel


def _transition(key: dict[str, Any], rows: Table) -> Panel:
    panel = sweeps.curves(rows, ["phase"], "new_phase", "new phase (cycles)")
    for curve in panel.curves:  # Lift the pen where the phase wraps round.
        wraps = np.flatnonzero(np.abs(np.diff(curve.y)) > 0.5) + 1
        curve.x, curve.y = (np.insert(values, wraps, np.nan) for values in (curve.x, curve.y))
    panel.curves.insert(0, Curve(np.arange(2), np.arange(2), label="no shift", style="dotted"))
    panel.title = sweeps.greek(key)
    return panel


def _cycle(cycles: Table, key: dict[str, Any]) -> Panel:
    panel = Panel(sweeps.axis_name("phase"), "X, one cycle", height=0.45)
    mine = cycles.where(**{name: value for name, value in key.items() if name in cycles})
    for named, rows in mine.groups(["model"]) if mine.size else ():
        panel.curves.append(Curve(rows["phase"], rows["x"], named["model"], style="trace"))
    return panel


def _table(record: Record, slices: Sequence[tuple[dict[str, Any], Table]]) -> Listing:
    largest = np.nanmax(np.abs(record.data["shift"]), initial=0)
    power = min(3 * math.floor(math.log10(largest * 4) / 3), 0) if largest else 0
    unit = 10.0**power
    decimals = 2 if largest > 4 * unit else 3 if power else 4
    phases = slices[0][1].where(model=record.protocol["models"][0])["phase"]
    places = 2 if np.allclose(phases, phases.round(2), rtol=0) else 4
    columns = [("φ_p", [f"{phase:.{places}f}" for phase in phases])]

    def text(value: float, error: float = math.nan) -> str:
        spread = "" if math.isnan(error) else f"±{error / unit:.{decimals}f}"
        return listings.NULL if math.isnan(value) else f"{value / unit:+.{decimals}f}{spread}"

    for key, rows in slices:
        heading = "\n".join(_heading(name, value) for name, value in key.items())
        models = {named["model"]: mine for named, mine in rows.groups(["model"])}
        for model, mine in models.items():
            columns.append(
                (f"{heading}\n{model}", list(map(text, mine["shift"], mine["shift_sem"])))
            )
        for model in models if REFERENCE in models else ():
            if model != REFERENCE:
                gaps = models[model]["shift"] - models[REFERENCE]["shift"]
                name = "diff" if len(models) == 2 else f"{model}\ndiff"
                columns.append((name, [text(gap) for gap in gaps]))
    scale = f", in units of 1e{power} cycles" if power else ""
    note = f"; diff is from {REFERENCE}" if any("diff" in name for name, _ in columns) else ""
    title = f"Δφ ± standard error{scale}{note}"
    cells = [list(row) for row in zip(*(column for _, column in columns))]
    return listings.thinned(Listing(title, [name.strip() for name, _ in columns], cells), 100)


def _heading(name: str, value: Any) -> str:
    return f"amp {value:+g}" if name == "amplitude" else f"{name} {listings.cell(value)}"
