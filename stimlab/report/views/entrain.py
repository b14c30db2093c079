"""What is shown of `entrain`: Arnold tongues, with the 1:1 range that the PRC predicts."""

from fractions import Fraction

from stimlab.lazy import np
from stimlab.report.elements import Curve, PanelGrid, ReportContent, ReportTable
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.report.views.labels import column_label
from stimlab.results.result_record import ResultRecord
from stimlab.table import Table

_RATIO_LABEL = column_label("entrain", "ratio", "stimuli per onset")
_STRENGTH_LABEL = column_label("entrain", "vector_strength", "vector strength")
_LOCKING_LABEL = "lock, stimuli:onsets (grey: none)"
_PREDICTED_LABEL = "1:1 range predicted from the PRC"
_MAX_FAMILY_SIZE = 2  # Three values of a second setting already show the shape of a tongue.
_REMARK = (
    "A lock is written as stimuli:onsets, so 2:1 is two stimuli to each onset. The predicted "
    "range of 1:1 locking comes from the measured phase response curve (PRC)."
)


def report_content(record: ResultRecord) -> ReportContent:
    """Return the table and figures of an `entrain` result."""
    data = record.data
    swept = sweep_panels.varying_columns(data, record.swept, prefer="period")
    locks = sorted({*data["locking"], "1:1"} - {None}, key=_lock_ratio)
    figures = []
    for index, (point, rows) in enumerate(sweep_panels.figure_slices(data, swept[2:])):
        # A row of the summary covers all the periods.
        summary = record.summary.where(**{key: point[key] for key in point if key != "period"})
        if len(swept) > 1 and len(sweep_panels.distinct_values(rows, swept[1])) > _MAX_FAMILY_SIZE:
            grid = _heat_map_grid(rows, summary, swept, locks)
        else:
            grid = _curves_grid(rows, summary, swept)
        figures.append(sweep_panels.numbered_figure(index, grid, point=point))
    return ReportContent(
        tables=_tables(record), charts=[figures[0].panels[0]], figures=figures, remarks=[_REMARK]
    )


def _lock_ratio(lock: str) -> Fraction:
    """Return the number of stimuli per onset in a lock such as "3:2"."""
    return Fraction(lock.replace(":", "/"))


def _heat_map_grid(rows: Table, summary: Table, swept: list[str], locks: list[str]) -> PanelGrid:
    """Return each model's map of locks, with its predicted tongue, over that of vector strength."""
    lock_maps = sweep_panels.heat_map_panels(rows, swept, "locking", _LOCKING_LABEL, locks)
    y_is_numeric = not lock_maps[0].yticks
    if swept[0] == "period" and y_is_numeric:
        for panel in lock_maps:
            panel.curves = _predicted_tongue(summary.where(model=panel.title), swept[1])
    strength_maps = sweep_panels.heat_map_panels(rows, swept, "vector_strength", _STRENGTH_LABEL)
    return [lock_maps, strength_maps]


def _predicted_tongue(summary: Table, y_column: str) -> list[Curve]:
    """Return the two edges of one model's predicted 1:1 range, as periods against `y_column`."""
    rows = summary.take(np.argsort(summary[y_column]))
    return [
        Curve(periods, rows[y_column], label=_PREDICTED_LABEL, style="boundary")
        for periods in (rows["predicted_min"], rows["predicted_max"])
        if not np.isnan(periods).all()
    ]


def _curves_grid(rows: Table, summary: Table, swept: list[str]) -> PanelGrid:
    """Return panels of the ratio, with any predicted 1:1 range, and of the vector strength."""
    ratio = sweep_panels.curves_panel(rows, swept, "ratio", _RATIO_LABEL)
    strength = sweep_panels.curves_panel(rows, swept, "vector_strength", _STRENGTH_LABEL)
    if swept == ["period"]:
        for row in summary.rows():
            ends = np.array([row["predicted_min"], row["predicted_max"]], float)
            if not np.isnan(ends).all():
                ratio.curves.append(
                    Curve(ends, np.ones(2), label=_PREDICTED_LABEL, style="boundary")
                )
    return [[ratio, strength]]


def _tables(record: ResultRecord) -> list[ReportTable]:
    """Return the table of locks, or a digest of it if the sweep is too long to list."""
    if record.data.size > text_tables.MAX_TABLE_ROWS * len(record.protocol["models"]):
        return text_tables.overview_tables(record, ["ratio", "vector_strength"], "locking")
    headings = {"ratio": "ratio", "locking": "lock", "vector_strength": "strength"}
    return [text_tables.side_by_side_table("Locking", record, headings)]
