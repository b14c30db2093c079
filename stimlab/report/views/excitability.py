"""Peak and spike count over the plane of starting states, and example responses."""

from typing import Any

from stimlab.report.elements import Curve, Panel, View
from stimlab.report.text import text_tables
from stimlab.report.views import phase_plane, sweep_panels
from stimlab.results.result_record import Record
from stimlab.results.stored_protocol import point_at
from stimlab.table import Table

_PLANE = "x0", "y0"


def view(record: Record) -> View:
    others, pages = [column for column in record.swept if column not in _PLANE], []
    names = phase_plane.names(record)
    axes = sweep_panels.ranked(record.data, _PLANE if names.y else _PLANE[:1], "x0")
    for number, (key, rows) in enumerate(sweep_panels.facets(record.data, others)):
        if sweep_panels.is_map(rows, axes):
            peaks = sweep_panels.maps(rows, _PLANE, "peak", f"peak {names.x}")
            grid = [peaks, sweep_panels.maps(rows, _PLANE, "spikes", "spikes")]
            point = point_at(record.protocol, key)
            lines = phase_plane.nullclines(point, rows["x0"], rows["y0"])
            for panel in (panel for row in grid for panel in row):
                panel.xlabel, panel.ylabel = f"{names.x} at step 0", f"{names.y} at step 0"
            for panel in peaks:
                assert panel.heat
                panel.curves, panel.heat.contour = lines, (point["theta"], "peak = θ")
        else:
            labels = {"peak": f"peak {names.x}", "spikes": "spikes"}
            grid = [[sweep_panels.curves(rows, axes, *pair) for pair in labels.items()]]
        pages.append(sweep_panels.page(number, key, grid))
        examples = _examples(record.extras["examples"], key, names.x)
        pages.append(sweep_panels.page(number, key, [examples], "responses"))
    if record.data.size > text_tables.MOST_ROWS * len(record.protocol["models"]):
        tables = text_tables.digest(record, ["peak", "spikes"])
    else:
        tables = [
            text_tables.side_by_side("Responses", record, {"peak": "peak", "spikes": "spikes"})
        ]
    remark = "The threshold is the least x0 that gives a spike, with all else at rest."
    return View(tables, pages[0].rows[0][:1], pages, [remark])


def _examples(examples: Table, key: dict[str, Any], label: str) -> list[Panel]:
    """A panel for each kick. Each model is kicked relative to its own threshold."""
    panels: list[Panel] = []
    for named, mine in examples.where(**key).groups(["model"]):
        for k, (start, rows) in enumerate(mine.groups(["x0"])):
            if k == len(panels):
                panels.append(Panel("step", label, f"x₀ = {start['x0']:.4g}, from rest", width=0.8))
            model = named["model"]
            panels[k].curves.append(Curve(rows["step"], rows["x"], model, model, "trace"))
    return panels
