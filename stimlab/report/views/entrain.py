"""Arnold tongues, with the 1:1 range that the phase response predicts."""

from fractions import Fraction

from stimlab.lazy import np
from stimlab.report.elements import Curve, View
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.results.result_record import Record
from stimlab.table import Table

_PREDICTED = "1:1 range from the PRC"


def view(record: Record) -> View:
    data, pages = record.data, []
    axes = sweep_panels.ranked(data, record.swept, "period")
    locks = sorted({*data["locking"], "1:1"} - {None}, key=lambda s: Fraction(s.replace(":", "/")))
    for number, (key, rows) in enumerate(sweep_panels.facets(data, axes[2:])):
        summary = record.summary.where(**{k: v for k, v in key.items() if k != "period"})
        if len(axes) > 1 and len(sweep_panels.distinct(rows, axes[1])) > 2:
            grid = [
                sweep_panels.maps(rows, axes, "locking", "stimuli : onsets (grey: no lock)", locks)
            ]
            if axes[0] == "period" and not grid[0][0].yticks:
                for panel in grid[0]:
                    panel.curves = _edges(summary.where(model=panel.title), axes[1])
            grid.append(sweep_panels.maps(rows, axes, "vector_strength", "vector strength"))
        else:
            labels = {"ratio": "stimuli for each onset", "vector_strength": "vector strength"}
            grid = [[sweep_panels.curves(rows, axes, *pair) for pair in labels.items()]]
            if axes == ["period"]:
                for row in summary.rows():
                    x = np.array([row["predicted_min"], row["predicted_max"]], float)
                    if not np.isnan(x).all():
                        grid[0][0].curves.append(Curve(x, np.ones(2), None, _PREDICTED, "edge"))
        pages.append(sweep_panels.page(number, key, grid))
    if data.size > text_tables.MOST_ROWS * len(record.protocol["models"]):
        tables = text_tables.digest(record, ["ratio", "vector_strength"], "locking")
    else:
        columns = {"ratio": "ratio", "locking": "lock", "vector_strength": "strength"}
        tables = [text_tables.side_by_side("Locking", record, columns)]
    remark = "Locks are stimuli:onsets. The predicted range, for 1:1, comes from the measured PRC."
    return View(tables, pages[0].rows[0][:1], pages, [remark])


def _edges(summary: Table, axis: str) -> list[Curve]:
    rows = summary.take(np.argsort(summary[axis]))
    edges = rows["predicted_min"], rows["predicted_max"]
    return [Curve(x, rows[axis], None, _PREDICTED, "edge") for x in edges if not np.isnan(x).all()]
