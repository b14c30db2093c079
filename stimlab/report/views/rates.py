"""Rate, period and amplitude over the sweep."""

from stimlab.analysis.regimes import ASYNCHRONOUS, LABELS
from stimlab.lazy import np
from stimlab.report.elements import Listing, Panel, View
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.results.result_record import Record
from stimlab.results.stored_protocol import resolved
from stimlab.status import Status
from stimlab.table import Table

Grid = list[list[Panel]]

_LABELS = {"rate": "R (onsets a step)", "peak_to_peak": "A (peak to peak)", "period": "T (steps)"}
_ALL = "rate", "rate_sem", "period", "cv", "peak_to_peak", "spikes_per_cycle", "regime"
_INSIDE = {"synchrony": "synchrony", "neuron_rate": "a neuron's onsets a step"}
_ALIKE = 0.05  # The share within which the values at one point are drawn as level.


def view(record: Record) -> View:
    data, protocol = record.data, resolved(record.protocol)
    axes = sweep_panels.ranked(data, record.swept, protocol.control_parameter or "")
    inside = [name for name in _INSIDE if not np.isnan(data.get(name, np.nan)).all()]
    shows_inside = "neuron_rate" in inside or ASYNCHRONOUS in data["regime"] or protocol.is_circuit
    pages, further = [], []
    for number, (key, rows) in enumerate(sweep_panels.facets(data, axes[2:])):
        grid, errors = (
            _maps(rows, axes) if sweep_panels.is_map(rows, axes) else (_curves(rows, axes), [])
        )
        pages.append(sweep_panels.page(number, key, grid))
        if errors:
            further.append(sweep_panels.page(number, key, errors, "errors"))
        if inside:
            further.append(sweep_panels.page(number, key, [_inside(rows, axes, inside)], "neurons"))
            further[-1].saved = shows_inside
    charted = [pages[0], *(page for page in further if page.name == "neurons" and page.saved)]
    return View(
        _tables(record, inside if shows_inside else []),
        [page.rows[0][0] for page in charted],
        pages + further,
        ["R is in onsets a step, and T in steps."],
    )


def _maps(rows: Table, axes: list[str]) -> tuple[Grid, Grid]:
    """The maps, and their differences if those are too many to stand beside them."""
    rate, swing, period = grid = [sweep_panels.maps(rows, axes, *pair) for pair in _LABELS.items()]
    gaps = [sweep_panels.differences(panels) for panels in grid]
    regime = sweep_panels.maps(rows, axes, "regime", "regime", LABELS)
    if len(rate) == 1:
        return [rate + swing, period + regime], []
    if len(gaps[0]) > 1:
        return [*grid, regime], gaps
    return [*(panels + gap for panels, gap in zip(grid, gaps)), regime], []


def _curves(rows: Table, axes: list[str]) -> Grid:
    rate = sweep_panels.curves(rows, axes, "rate", _LABELS["rate"], sweep_panels.sem_band("rate"))
    swing = sweep_panels.curves(rows, axes, "peak_to_peak", _LABELS["peak_to_peak"])
    period = sweep_panels.curves(rows, axes, "period", _LABELS["period"])
    shortest = np.nanmin(rows["period"], initial=np.inf)
    period.ylog = bool((rows["period"] > 10 * shortest).any())
    spikes = sweep_panels.curves(rows, axes, "spikes_per_cycle", "spikes a cycle")
    if not axes:  # Else models that agree would lie at the two ends of an axis.
        for panel, column in zip((rate, swing, period), _LABELS):
            panel.least = _ALIKE * np.nanmax(rows[column], initial=0)
    return [[rate, period], [swing, spikes]]


def _tables(record: Record, inside: list[str]) -> list[Listing]:
    data, models = record.data, len(record.protocol["models"])
    if data.size > text_tables.MOST_ROWS * models:
        return text_tables.digest(record, [*_LABELS, "cv", "spikes_per_cycle", *inside], "regime")
    if data.size > 12 and models > 1:
        columns = {"rate": "R", "period": "T", "regime": "regime"}
        return [text_tables.side_by_side("Rates", record, columns)]
    shown = [*_ALL, "spike_rate"] if Status.NO_REARM in data["status"] else [*_ALL]
    if inside:
        shown += [*inside, "neuron_spikes_per_cycle"]
    groups = {row.get("groups_used") for row in data.rows()} - {None}
    if len(groups) > 1 and "groups" not in record.swept:
        shown.append("groups_used")
    return [text_tables.plain("Rates", data, ["model", *record.swept], shown)]


def _inside(rows: Table, axes: list[str], columns: list[str]) -> list[Panel]:
    if sweep_panels.is_map(rows, axes):
        return [
            panel
            for name in columns
            for panel in sweep_panels.maps(rows, axes, name, _INSIDE[name])
        ]
    panels = [sweep_panels.curves(rows, axes, name, _INSIDE[name]) for name in columns]
    for panel in panels:
        panel.zero_line = True
    return panels
