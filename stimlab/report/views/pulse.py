"""What is shown of `pulse`: the models' responses over time, above the stimulus that they share."""

from typing import Any

from stimlab.lazy import np
from stimlab.report.elements import Curve, FigureSpec, Panel, ReportContent
from stimlab.report.views import sweep_panels, time_series_panels
from stimlab.report.views.labels import TIME_LABEL, column_label, describe_values, variable_labels
from stimlab.results.result_record import ResultRecord
from stimlab.table import Table

_MAX_COLUMNS = 3  # Points of the sweep side by side in one figure.
_SINGLE_COLUMN_WIDTH = 1.8
_MAX_CHART_POINTS = 2  # Points of the sweep that the terminal draws.
# A standard deviation is the square root of a variance, so its rounding error is this large.
_SPREAD_ROUNDING = 1e-7
_REMARK = (
    "Curves show the population mean in the first trial. In the figure, bands show the mean over "
    "all trials ± one standard deviation."
)


def report_content(record: ResultRecord) -> ReportContent:
    """Return the tables and figures of a `pulse` result, with a column of panels for each point."""
    slices = list(record.data.groups(record.swept))
    max_slices = _MAX_COLUMNS * (sweep_panels.MAX_FIGURES - 1)  # One figure is for the summary.
    columns = [_panel_column(record, point, rows) for point, rows in slices[:max_slices]]
    tables = []
    if len(slices) == 1:
        tables.append(time_series_panels.samples_table(record))
        for panel in columns[0]:
            panel.width = _SINGLE_COLUMN_WIDTH

    figures = []
    for index, side_by_side in enumerate(sweep_panels.chunks(columns, _MAX_COLUMNS)):
        grid = [list(row) for row in zip(*side_by_side)]
        figures.append(sweep_panels.numbered_figure(index, grid))
    swept = sweep_panels.varying_columns(record.summary, record.swept)
    if len(slices) > _MAX_COLUMNS and len(swept) <= 2:
        figures.append(_summary_figure(record, swept))

    # The terminal leaves out the last two panels of a column: the spread and the stimulus.
    charts = [panel for column in columns[:_MAX_CHART_POINTS] for panel in column[:-2]]
    return ReportContent(
        tables=tables + time_series_panels.pulse_response_tables(record),
        charts=charts,
        figures=figures,
        remarks=[_REMARK],
    )


def _panel_column(record: ResultRecord, point: dict[str, Any], rows: Table) -> list[Panel]:
    """Return one point's panels, from the top: response, any raster, spread, and stimulus."""
    response = Panel(
        TIME_LABEL,
        variable_labels(record, point).x_axis,
        title=describe_values(point),
        sharey="observe" not in point,  # Different populations may have different ranges.
        band_meaning="mean of all trials ± one standard deviation. Curves: first trial",
    )
    spread = Panel(TIME_LABEL, "s.d. across\nneurons", height=0.45, flat_tolerance=_SPREAD_ROUNDING)
    for group, series in rows.groups(["model"]):
        model = group["model"]
        steps = series["step"]
        x, variance, trial_mean, trial_sd = time_series_panels.mask_divergence(
            record, series, "x", "var_x", "x_mean", "x_sd"
        )
        label = time_series_panels.model_label(model, series)
        band = trial_mean - trial_sd, trial_mean + trial_sd
        response.curves.append(Curve(steps, x, model=model, label=label, style="trace", band=band))
        spread.curves.append(Curve(steps, np.sqrt(variance.clip(0)), model=model, style="trace"))
    # All models have the same steps and stimulus, so those of the last one serve.
    raster = time_series_panels.raster_panels(record, point, steps)
    return [response, *raster, spread, time_series_panels.stimulus_panel(record, series)]


def _summary_figure(record: ResultRecord, swept: list[str]) -> FigureSpec:
    """Return a figure of the peak, latency, spike count and response probability over the sweep."""
    names = {
        "peak": f"peak {variable_labels(record).x}",
        "latency": "latency",
        "spikes": "spikes per trial",
        "response_probability": "response probability",
    }
    labels = {column: column_label("pulse", column, name) for column, name in names.items()}
    if sweep_panels.needs_heat_map(record.summary, swept):
        grid = [
            sweep_panels.heat_map_panels(record.summary, swept, column, label)
            for column, label in labels.items()
        ]
    else:
        panels = [
            sweep_panels.curves_panel(record.summary, swept, column, label)
            for column, label in labels.items()
        ]
        grid = sweep_panels.chunks(panels, 2)
    return FigureSpec("summary", grid)
