"""The models' responses, over the stimulus that they share."""

from typing import Any

from stimlab.lazy import np
from stimlab.report.elements import Curve, Panel, View
from stimlab.report.views import phase_plane, sweep_panels
from stimlab.report.views.time_series_panels import (
    each_pulse,
    labelled,
    raster,
    samples,
    stimulus,
    tamed,
)
from stimlab.results.result_record import Record
from stimlab.table import Table

_ACROSS = 3


def view(record: Record) -> View:
    slices = list(record.data.groups(record.swept))
    pages = []
    for number, first in enumerate(range(0, len(slices), _ACROSS)[: sweep_panels.MOST_PAGES - 1]):
        columns = [_column(record, *part) for part in slices[first : first + _ACROSS]]
        if len(slices) == 1:
            for panel in columns[0]:
                panel.width = 1.8
        pages.append(sweep_panels.page(number, {}, [list(row) for row in zip(*columns)]))
    charts = [panel for column in list(zip(*pages[0].rows))[:2] for panel in column[:-2]]
    axes = sweep_panels.ranked(record.summary, record.swept)
    if len(slices) > _ACROSS and len(axes) <= 2:
        labels = {
            "peak": f"peak {phase_plane.names(record).x}",
            "latency": "latency (steps)",
            "spikes": "spikes",
        }
        labels["response_probability"] = "response probability"
        if sweep_panels.is_map(record.summary, axes):
            rows = [sweep_panels.maps(record.summary, axes, *pair) for pair in labels.items()]
        else:
            panels = [sweep_panels.curves(record.summary, axes, *pair) for pair in labels.items()]
            rows = [panels[:2], panels[2:]]
        pages.append(sweep_panels.page(0, {}, rows, "summary"))
    remark = "Curves show the first trial; bands, one standard deviation about the mean of all."
    tables = [samples(record)] if len(slices) == 1 else []
    return View(tables + each_pulse(record), charts, pages, [remark])


def _column(record: Record, key: dict[str, Any], rows: Table) -> list[Panel]:
    names = phase_plane.names(record, key)
    response = Panel("step", names.x, sweep_panels.greek(key), shared="observe" not in key)
    response.bands = "one standard deviation about the mean of all trials; curves: the first trial"
    spread = Panel("step", "spread (s.d.)", height=0.45, least=1e-7)
    for named, mine in rows.groups(["model"]):
        model, step = named["model"], mine["step"]
        x, variance, mean, sd = tamed(record, mine, "x", "var_x", "x_mean", "x_sd")
        band = mean - sd, mean + sd
        response.curves.append(Curve(step, x, model, labelled(model, mine), "trace", band))
        spread.curves.append(Curve(step, np.sqrt(variance.clip(0)), model, style="trace"))
    return [response, *raster(record, key, mine["step"]), spread, stimulus(record, mine)]
