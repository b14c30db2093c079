"""What is shown of `excitability`: peak and spike count by initial state, and example responses."""

from typing import Any

from stimlab.report.elements import Curve, Panel, PanelGrid, ReportContent
from stimlab.report.text import text_tables
from stimlab.report.views import phase_plane, sweep_panels
from stimlab.report.views.labels import TIME_LABEL, VariableLabels, variable_labels
from stimlab.results.result_record import ResultRecord
from stimlab.results.stored_protocol import stored_point
from stimlab.table import Table

_INITIAL_STATE = "x0", "y0"
_SPIKES_LABEL = "number of spikes"
_REMARK = "The threshold is the smallest x0 that gives a spike, with all other variables at rest."


def report_content(record: ResultRecord) -> ReportContent:
    """Return the table and figures of an `excitability` result."""
    data = record.data
    labels = variable_labels(record)
    state_columns = _INITIAL_STATE if labels.y else ("x0",)
    swept = sweep_panels.varying_columns(data, state_columns, prefer="x0")
    other_swept = [column for column in record.swept if column not in _INITIAL_STATE]
    figures = []
    for index, (point, rows) in enumerate(sweep_panels.figure_slices(data, other_swept)):
        if sweep_panels.needs_heat_map(rows, swept):
            grid = _heat_map_grid(record, point, rows, labels)
        else:
            peak = sweep_panels.curves_panel(rows, swept, "peak", f"peak {labels.x}")
            spikes = sweep_panels.curves_panel(rows, swept, "spikes", _SPIKES_LABEL)
            grid = [[peak, spikes]]
        figures.append(sweep_panels.numbered_figure(index, grid, point=point))
        examples = _example_panels(record.extras["examples"].where(**point), labels.x_axis)
        figures.append(sweep_panels.numbered_figure(index, [examples], "responses", point))
    if data.size > text_tables.MAX_TABLE_ROWS * len(record.protocol["models"]):
        tables = text_tables.overview_tables(record, ["peak", "spikes"])
    else:
        headings = {"peak": "peak", "spikes": "spikes"}
        tables = [text_tables.side_by_side_table("Responses", record, headings)]
    return ReportContent(
        tables=tables, charts=[figures[0].panels[0]], figures=figures, remarks=[_REMARK]
    )


def _heat_map_grid(
    record: ResultRecord, point: dict[str, Any], rows: Table, labels: VariableLabels
) -> PanelGrid:
    """Return each model's map of the peak, with the nullclines, over its map of the spike count."""
    peaks = sweep_panels.heat_map_panels(rows, _INITIAL_STATE, "peak", f"peak {labels.x}")
    spikes = sweep_panels.heat_map_panels(rows, _INITIAL_STATE, "spikes", _SPIKES_LABEL)
    for panel in peaks + spikes:
        panel.xlabel = f"initial {labels.x}"
        panel.ylabel = f"initial {labels.y}"
    settings = stored_point(record.protocol, point)
    nullclines = phase_plane.nullcline_curves(settings, rows["x0"], rows["y0"])
    for panel in peaks:
        assert panel.heat_map
        panel.curves = nullclines
        panel.heat_map.contour = settings["theta"], "peak = onset level (theta)"
    return [peaks, spikes]


def _example_panels(examples: Table, ylabel: str) -> list[Panel]:
    """Return a panel of the models' responses for each example of an initial x.

    Each model's initial x is chosen relative to its own threshold. The titles give the first's.
    """
    panels: list[Panel] = []
    for group, model_rows in examples.groups(["model"]):
        model = group["model"]
        for k, (start, rows) in enumerate(model_rows.groups(["x0"])):
            if k == len(panels):
                title = f"from rest, with x₀ = {start['x0']:.4g}"
                panels.append(Panel(TIME_LABEL, ylabel, title=title, width=0.8))
            response = Curve(rows["step"], rows["x"], model=model, label=model, style="trace")
            panels[k].curves.append(response)
    return panels
