"""What is shown of `infer`: a recorded cell's PRC, beside how well it predicts the intervals."""

from dataclasses import replace

from stimlab.lazy import np
from stimlab.report.elements import Curve, FigureSpec, Panel, ReportContent
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.report.views.labels import axis_label
from stimlab.results.result_record import ResultRecord
from stimlab.table import Table

_MAX_SCATTER_POINTS = 3000  # More would only make a blot.
_REMARK = (
    "z is the phase shift in cycles per unit of charge (current × time); positive is an advance. "
    "Phase 0 is an event, and times are in the recording's own unit."
)


def report_content(record: ResultRecord) -> ReportContent:
    """Return the table and figure of an `infer` result."""
    response = _response_panel(record.data)
    response_with_points = replace(response, curves=[*response.curves, _raw_points(record)])
    figure = FigureSpec("", [[response_with_points, _prediction_panel(record)]])
    columns = ["z", "z_sem", "z2", "z2_sem"]
    table = text_tables.data_table("Phase response", record.data, ["phase"], columns)
    return ReportContent(tables=[table], charts=[response], figures=[figure], remarks=[_REMARK])


def _response_panel(data: Table) -> Panel:
    """Return the phase response z with its band, and that of the next cycle if it was measured."""
    band = sweep_panels.standard_error_band("z")
    phases = data["phase"]
    curves = [Curve(phases, data["z"], model=data["model"][0], label="z", band=band.limits(data))]
    if not np.isnan(data["z2"]).all():
        curves.append(Curve(phases, data["z2"], label="z of the next cycle", style="dashed"))
    return Panel(
        axis_label("phase"),
        "response z (cycles per unit charge)",
        curves=curves,
        zero_line=True,
        band_meaning=band.meaning,
        width=1.4,
    )


def _raw_points(record: ResultRecord) -> Curve:
    """Return the values behind the curve: one for each pulse, or for each bin of a fit."""
    points = _subsample(record.extras["points"])
    if record.summary["method"][0] == "direct":
        return Curve(points["phase"], points["z"], label="single pulses", style="trials")
    return Curve(points["phase"], points["z"], label="raw value in each bin", style="marks")


def _prediction_panel(record: ResultRecord) -> Panel:
    """Return the intervals between events that the curve predicts, against those measured."""
    intervals = _subsample(record.extras["intervals"])
    measured = intervals["measured"]
    scatter = Curve(
        measured,
        intervals["predicted"],
        model=record.data["model"][0],
        label="intervals left out of the fit",
        style="trials",
    )
    ends = np.array([measured.min(), measured.max()])
    diagonal = Curve(ends, ends, label="predicted = measured", style="dotted")
    return Panel(
        "measured interval (recording's time unit)",
        "predicted interval",
        title=f"variance explained: {record.summary['explained'][0]:z.0%}",
        curves=[scatter, diagonal],
    )


def _subsample(table: Table) -> Table:
    """Return evenly spaced rows of a table, few enough for a scatter plot."""
    stride = table.size // _MAX_SCATTER_POINTS + 1
    return table.take(slice(None, None, stride))
