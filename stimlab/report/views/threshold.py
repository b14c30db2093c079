"""What is shown of `threshold`: its curve over the sweep, such as a strength-duration curve."""

from stimlab.experiments.threshold import amplitude_search
from stimlab.lazy import np
from stimlab.report.elements import Curve, Panel, ReportContent
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.report.views.labels import column_label
from stimlab.results.result_record import ResultRecord
from stimlab.table import Table

_THRESHOLD_LABEL = column_label("threshold", "threshold", "threshold amplitude")
_CONFIDENCE_BAND = sweep_panels.ErrorBand(
    "the 95% confidence interval", lambda rows: (rows["threshold_low"], rows["threshold_high"])
)
_SCAN_REMARK = (
    "To check that no weaker stimulus fires, the amplitudes below each threshold were tried "
    f"{amplitude_search.RESOLUTION:.1%} apart."
)


def report_content(record: ResultRecord) -> ReportContent:
    """Return the table and figures of a `threshold` result."""
    data = record.data
    swept = sweep_panels.varying_columns(data, record.swept, prefer="width")
    figures = []
    for index, (point, rows) in enumerate(sweep_panels.figure_slices(data, swept[2:])):
        if sweep_panels.needs_heat_map(rows, swept):
            panels = sweep_panels.heat_map_panels(rows, swept, "threshold", _THRESHOLD_LABEL)
            panels += sweep_panels.difference_panels(panels)
        else:
            panels = [_threshold_panel(record, rows, swept)]
        figures.append(sweep_panels.numbered_figure(index, [panels], point=point))
    headings = {"threshold": "threshold"}
    if not np.isnan(data["threshold_low"]).all():
        headings |= {"threshold_low": "95% from", "threshold_high": "95% to"}
    return ReportContent(
        tables=[text_tables.side_by_side_table("Thresholds", record, headings)],
        charts=[figures[0].panels[0]],
        figures=figures,
        # The first release made no such scan, and its results lack this column.
        remarks=[_SCAN_REMARK] if "firing_stops" in data else [],
    )


def _threshold_panel(record: ResultRecord, rows: Table, swept: list[str]) -> Panel:
    """Return the panel of thresholds, on log-log axes if the sweep and their signs allow."""
    panel = sweep_panels.curves_panel(rows, swept, "threshold", _THRESHOLD_LABEL, _CONFIDENCE_BAND)
    panel.width = 1.3
    panel.height = 1.3
    panel.ylog = panel.xlog and not (rows["threshold"] <= 0).any()
    if swept == ["width"]:
        panel.curves += _rheobase_and_chronaxie(record)
    return panel


def _rheobase_and_chronaxie(record: ResultRecord) -> list[Curve]:
    """Return the lines that mark the first model's rheobase and chronaxie, if it has both."""
    summary = next(record.summary.rows())
    rheobase = summary["rheobase"]
    chronaxie = summary["chronaxie"]
    if chronaxie is None:
        return []
    shortest = record.data["width"].min()
    longest = record.data["width"].max()
    rheobase_line = Curve(
        np.array([shortest, longest]), np.full(2, rheobase), label="rheobase", style="dashed"
    )
    # Across at twice the rheobase to where that meets the curve, and then down.
    chronaxie_line = Curve(
        np.array([shortest, chronaxie, chronaxie]),
        rheobase * np.array([2, 2, 1]),
        label="chronaxie",
        style="dotted",
    )
    return [rheobase_line, chronaxie_line]
