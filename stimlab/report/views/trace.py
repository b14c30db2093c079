"""What is shown of `trace`: each model's time series and spread, beside its phase plane."""

from typing import Any

from stimlab.lazy import np
from stimlab.models import REFERENCE
from stimlab.protocol.settings.protocol_keys import STIMULUS_SETTINGS
from stimlab.protocol.sweep_point import Point
from stimlab.report.elements import Curve, Panel, PanelGrid, ReportContent, ReportTable
from stimlab.report.text.text_tables import format_range
from stimlab.report.views import phase_plane, sweep_panels, time_series_panels
from stimlab.report.views.labels import TIME_LABEL, describe_values, variable_labels
from stimlab.results.result_record import ResultRecord
from stimlab.results.stored_protocol import stored_point
from stimlab.table import Table

_SERIES_PER_FIGURE = 6
_MAX_CHART_SERIES = 2  # Series that the terminal draws.
_TABLE_INTERVALS = 10  # Few enough rows for the summary screen.
_REMARK = (
    "Curves show the population mean. In the figure, bands show two standard deviations across "
    "neurons on either side of it."
)


def report_content(record: ResultRecord) -> ReportContent:
    """Return the tables and figures of a `trace` result, with a row for each point and model."""
    grids: list[PanelGrid] = []  # The panels of each series.
    for point, rows in record.data.groups([*record.swept, "model"]):
        if len(grids) == _SERIES_PER_FIGURE * sweep_panels.MAX_FIGURES:
            break
        model = point.pop("model")
        if "N" in point and sweep_panels.is_independent_of(model, "N"):
            neuron_count = point.pop("N")
            if neuron_count != record.data["N"][0]:
                continue
        grids.append(_series_panels(record, model, point, rows))

    figures = [
        sweep_panels.numbered_figure(index, [row for grid in chunk for row in grid])
        for index, chunk in enumerate(sweep_panels.chunks(grids, _SERIES_PER_FIGURE))
    ]
    stimulus_is_swept = any(
        "stimulus" in name or name in STIMULUS_SETTINGS for name in record.swept
    )
    if "stimulus" in record.protocol and not stimulus_is_swept:
        # Every series has the same stimulus, so that of the last one serves.
        figures[0].rows.append([time_series_panels.stimulus_panel(record, rows)])
    tables = [] if record.swept else [_ranges_table(record)]
    return ReportContent(
        tables=tables + time_series_panels.pulse_response_tables(record),
        charts=[row[0] for grid in grids[:_MAX_CHART_SERIES] for row in grid],
        figures=figures,
        remarks=[_REMARK],
    )


def _ranges_table(record: ResultRecord) -> ReportTable:
    """Return a table of the range of each model's X, and of any stimulus, in equal intervals.

    Samples at even steps would mislead: if their spacing is near the period, they miss every spike.
    """
    series = [rows for _, rows in record.data.groups(["model"])]
    columns = {model: rows["x"] for model, rows in zip(record.protocol["models"], series)}
    stimulus = series[0]["stimulus"]
    if stimulus.any():
        columns = {"stimulus": stimulus} | columns
    steps = np.arange(len(stimulus))
    cells = [
        [format_range(values[interval]) for values in (steps, *columns.values())]
        for interval in np.array_split(steps, min(_TABLE_INTERVALS, len(steps)))
    ]
    title = f"Range of the population mean {variable_labels(record).x} in the first trial"
    return ReportTable(title, ["steps", *columns], cells)


def _series_panels(
    record: ResultRecord, model: str, point: dict[str, Any], rows: Table
) -> PanelGrid:
    """Return a row with one time series and its phase plane, and another with any raster."""
    labels = variable_labels(record, point)
    settings = stored_point(record.protocol, point)
    x, y, variance = time_series_panels.mask_divergence(record, rows, "x", "y", "var_x")
    half_width = 2 * np.sqrt(variance.clip(0))
    band = x - half_width, x + half_width
    series = Curve(rows["step"], x, model=model, label=model, style="trace", band=band)
    title = ", ".join(
        filter(None, [time_series_panels.model_label(model, rows), describe_values(point)])
    )
    top_row = [
        Panel(
            TIME_LABEL,
            labels.x_axis,
            title=title,
            curves=[series, *_onset_levels(settings, series)],
            width=1.7,
            height=0.6,
            band_meaning="two standard deviations across neurons, either side of their mean",
        )
    ]
    if labels.y:
        orbit = Curve(x, y, model=model, style="dots")
        nullclines = phase_plane.nullcline_curves(settings, x, y)
        top_row.append(Panel(labels.x, labels.y, curves=[orbit, *nullclines], width=0.7))
    if model != REFERENCE:
        return [top_row]
    raster = time_series_panels.raster_panels(record, point, rows["step"])
    return [top_row, raster] if raster else [top_row]


def _onset_levels(settings: Point, series: Curve) -> list[Curve]:
    """Return lines at the two levels that define an onset, unless the series never has one."""
    if not (series.y > settings["theta"]).any():
        return []
    ends = series.x[[0, -1]]
    label = "onset levels (theta, rearm)"
    return [
        Curve(ends, np.full(2, settings[level]), label=label, style="faint")
        for level in ("theta", "rearm")
    ]
