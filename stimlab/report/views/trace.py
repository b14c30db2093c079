"""Each model's time series, with the spread of the population, beside its phase plane."""

from stimlab.lazy import np
from stimlab.models import REFERENCE
from stimlab.protocol.settings.protocol_keys import STIMULUS
from stimlab.protocol.sweep_point import Point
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
from stimlab.results.stored_protocol import point_at

_ROWS = 6


def view(record: Record) -> View:
    blocks: list[list[list[Panel]]] = []  # A row for each series, with any raster beneath it.
    for key, mine in record.data.groups([*record.swept, "model"]):
        if len(blocks) == _ROWS * sweep_panels.MOST_PAGES:
            break
        model, names = key.pop("model"), phase_plane.names(record, key)
        if "N" in key and sweep_panels.repeats(model, "N") and key.pop("N") != record.data["N"][0]:
            continue
        x, y, variance = tamed(record, mine, "x", "y", "var_x")
        spread = 2 * np.sqrt(variance.clip(0))
        series = Curve(mine["step"], x, model, model, "trace", (x - spread, x + spread))
        title = ", ".join(filter(None, [labelled(model, mine), sweep_panels.greek(key)]))
        orbit = [Curve(x, y, model, style="dots")]
        point = point_at(record.protocol, key)
        orbit += phase_plane.nullclines(point, x, y)
        left = Panel(
            "step", names.x, title, [series, *_levels(point, series)], width=1.7, height=0.6
        )
        left.bands = "two standard deviations of the neurons either side of their mean"
        top = [left, Panel(names.x, names.y, "", orbit, width=0.7)] if names.y else [left]
        below = raster(record, key, mine["step"]) if model == REFERENCE else []
        blocks.append([top, below] if below else [top])
    pages = [
        sweep_panels.page(
            number, {}, [row for block in blocks[first : first + _ROWS] for row in block]
        )
        for number, first in enumerate(range(0, len(blocks), _ROWS))
    ]
    stimulus_is_swept = any("stimulus" in c or c in STIMULUS for c in record.swept)
    if "stimulus" in record.protocol and not stimulus_is_swept:
        pages[0].rows.append([stimulus(record, mine)])
    remark = "In the figure, bands show the population: two standard deviations about its mean."
    tables = [] if record.swept else [samples(record)]
    return View(
        tables + each_pulse(record),
        [row[0] for block in blocks[:2] for row in block],
        pages,
        [remark],
    )


def _levels(point: Point, series: Curve) -> list[Curve]:
    """Those by which onsets are found, unless the trace never reaches them."""
    if not (series.y > point["theta"]).any():
        return []
    ends = series.x[[0, -1]]
    return [
        Curve(ends, np.full(2, point[level]), None, "theta and rearm", "level")
        for level in ("theta", "rearm")
    ]
