"""Rate, period and amplitude over the sweep."""

from stimlab.analysis.regimes import ASYNCHRONOUS, LABELS
from stimlab.lazy import np
from stimlab.report import listings, sweeps
from stimlab.report.layout import Panel, View
from stimlab.results.record import Record
from stimlab.results.resolved import resolved
from stimlab.table import Table

_LABELS = {"rate": "R (onsets a step)", "peak_to_peak": "A (peak to peak)", "period": "T (steps)"}
_ALL = "rate", "rate_sem", "period", "cv", "peak_to_peak", "spikes_per_cycle", "regime"
_INSIDE = {"synchrony": "synchrony", "neuron_rate": "a neuron's onsets a step"}


def view(record: Record) -> View:
    axes, pages = (
        sweeps.ranked(record.data, record.swept, resolved(record.protocol).leading or ""),
        [],
    )
    further = []
    inside = [name for name in _INSIDE if not np.isnan(record.data.get(name, np.nan)).all()]
    is_wanted = "neuron_rate" in inside or ASYNCHRONOUS in record.data["regime"]
    is_wanted |= resolved(record.protocol).is_circuit
    more = [*inside, "neuron_spikes_per_cycle"] if is_wanted else []
    for number, (key, rows) in enumerate(sweeps.facets(record.data, axes[2:])):
        if sweeps.is_map(rows, axes):
            grid = [sweeps.maps(rows, axes, *pair) for pair in _LABELS.items()]
            gaps = [sweeps.differences(panels) for panels in grid]
            if len(gaps[0]) > 1:  # Too many to stand beside the maps.
                further.append(sweeps.page(number, key, gaps, "errors"))
            else:
                grid = [panels + gap for panels, gap in zip(grid, gaps)]
            grid.append(sweeps.maps(rows, axes, "regime", "regime", LABELS))
            if len(grid[0]) == 1:
                grid = [grid[0] + grid[1], grid[2] + grid[3]]
        else:
            rate = sweeps.curves(rows, axes, "rate", _LABELS["rate"], sweeps.sem_band("rate"))
            swing, period = (sweeps.curves(rows, axes, c, _LABELS[c]) for c in list(_LABELS)[1:])
            period.ylog = bool(
                (rows["period"] > 10 * np.nanmin(rows["period"], initial=np.inf)).any()
            )
            spikes = sweeps.curves(rows, axes, "spikes_per_cycle", "spikes a cycle")
            grid = [[rate, period], [swing, spikes]]
        pages.append(sweeps.page(number, key, grid))
        if inside:
            further.append(sweeps.page(number, key, [_inside(rows, axes, inside)], "neurons"))
            further[-1].saved = is_wanted
    if record.data.size > listings.MOST_ROWS * len(record.protocol["models"]):
        tables = listings.digest(record, [*_LABELS, "cv", "spikes_per_cycle", *more[:-1]], "regime")
    elif record.data.size <= 12 or len(record.protocol["models"]) == 1:
        shown = [*_ALL, "spike_rate"] if "no-rearm" in record.data["status"] else _ALL
        tables = [listings.plain("Rates", record.data, ["model", *record.swept], [*shown, *more])]
    else:
        columns = {"rate": "R", "period": "T", "regime": "regime"}
        tables = [listings.side_by_side("Rates", record, columns)]
    remark = "R is in onsets a step, and T in steps."
    charts = pages[0].rows[0][:1]
    charts += next(
        (page.rows[0][:1] for page in further if page.name == "neurons" and page.saved), []
    )
    return View(tables, charts, pages + further, [remark])


def _inside(rows: Table, axes: list[str], columns: list[str]) -> list[Panel]:
    if sweeps.is_map(rows, axes):
        return [panel for name in columns for panel in sweeps.maps(rows, axes, name, _INSIDE[name])]
    panels = [sweeps.curves(rows, axes, name, _INSIDE[name]) for name in columns]
    for panel in panels:
        panel.zero_line = True
    return panels
