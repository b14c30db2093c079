"""The threshold over the sweep: a strength-duration curve, or a refractory curve."""

from stimlab.experiments.threshold import amplitude_search
from stimlab.lazy import np
from stimlab.report.elements import Curve, View
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.results.result_record import Record

_BAND = sweep_panels.Band("the 95% interval", lambda t: (t["threshold_low"], t["threshold_high"]))
_SCAN = f"Sizes below each threshold were scanned in steps of {amplitude_search.RESOLUTION:.1%}."


def view(record: Record) -> View:
    data, pages, label = record.data, [], "threshold amplitude"
    axes = sweep_panels.ranked(data, record.swept, "width")
    for number, (key, rows) in enumerate(sweep_panels.facets(data, axes[2:])):
        if sweep_panels.is_map(rows, axes):
            panels = sweep_panels.maps(rows, axes, "threshold", label)
            panels += sweep_panels.differences(panels)
        else:
            panels = [sweep_panels.curves(rows, axes, "threshold", label, _BAND)]
            panels[0].width = panels[0].height = 1.3
            panels[0].ylog = panels[0].xlog and not (rows["threshold"] <= 0).any()
            if axes == ["width"]:
                panels[0].curves += _landmarks(record)
        pages.append(sweep_panels.page(number, key, [panels]))
    columns = {"threshold": "threshold"}
    if not np.isnan(data["threshold_low"]).all():
        columns |= {"threshold_low": "95% from", "threshold_high": "95% to"}
    tables = [text_tables.side_by_side("Thresholds", record, columns)]
    return View(tables, pages[0].rows[0][:1], pages, [_SCAN] if "firing_stops" in data else [])


def _landmarks(record: Record) -> list[Curve]:
    first, widths = next(record.summary.rows()), record.data["width"]
    if first["chronaxie"] is None:
        return []
    rheobase, chronaxie, left = first["rheobase"], first["chronaxie"], widths.min()
    corner = np.array([left, chronaxie, chronaxie]), rheobase * np.array([2, 2, 1])
    return [
        Curve(np.array([left, widths.max()]), np.full(2, rheobase), None, "rheobase", "guide"),
        Curve(*corner, None, "chronaxie", "dotted"),
    ]
