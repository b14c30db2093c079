"""Peak and spike count over the plane of starting states, and example responses."""

from typing import Any

from stimlab.report import listings, plane, sweeps
from stimlab.report.layout import Curve, Panel, View
from stimlab.results.record import Record
from stimlab.results.resolved import point_at
from stimlab.table import Table

_PLANE = "x0", "y0"


def view(record: Record) -> View:
    others, pages = [column for column in record.swept if column not in _PLANE], []
    names = plane.names(record)
    axes = sweeps.ranked(record.data, _PLANE if names.y else _PLANE[:1], "x0")
    for number, (key, rows) in enumerate(sweeps.facets(record.data, others)):
        if sweeps.is_map(rows, axes):
            peaks = sweeps.maps(rows, _PLANE, "peak", f"peak {names.x}")
            grid = [peaks, sweeps.maps(rows, _PLANE, "spikes", "spikes")]
            point = point_at(record.protocol, key)
            lines = plane.nullclines(point, rows["x0"], rows["y0"])
            for panel in (panel for row in grid for panel in row):
                panel.xlabel, panel.ylabel = f"{names.x} at step 0", f"{names.y} at step 0"
            for panel in peaks:
                assert panel.heat
                panel.curves, panel.heat.contour = lines, (point["theta"], "peak = θ")
        else:
            labels = {"peak": f"peak {names.x}", "spikes": "spikes"}
            grid = [[sweeps.curves(rows, axes, *pair) for pair in labels.items()]]
        pages.append(sweeps.page(number, key, grid))
        examples = _examples(record.extras["examples"], key, names.x)
        pages.append(sweeps.page(number, key, [examples], "responses"))
    if record.data.size > listings.MOST_ROWS * len(record.protocol["models"]):
        tables = listings.digest(record, ["peak", "spikes"])
    else:
        tables = [listings.side_by_side("Responses", record, {"peak": "peak", "spikes": "spikes"})]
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
