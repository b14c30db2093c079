"""A recorded cell's curve over its raw points, beside how well that predicts the intervals."""

from dataclasses import replace

from stimlab.lazy import np
from stimlab.report.elements import Curve, Panel, View
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.results.result_record import Record

LABEL = "z (cycles for a unit of charge)"
_MOST_POINTS = 3000


def view(record: Record) -> View:
    data, points, intervals = record.data, record.extras["points"], record.extras["intervals"]
    model, band = data["model"][0], sweep_panels.sem_band("z")
    curve = Panel(
        sweep_panels.axis_name("phase"), LABEL, zero_line=True, bands=band.about, width=1.4
    )
    curve.curves.append(Curve(data["phase"], data["z"], model, "z", "points", band.ends(data)))
    if not np.isnan(data["z2"]).all():
        curve.curves.append(Curve(data["phase"], data["z2"], None, "z of the next cycle", "guide"))
    direct = record.summary["method"][0] == "direct"
    label, style = ("each pulse", "trials") if direct else ("raw value in each bin", "marks")
    some = slice(None, None, points.size // _MOST_POINTS + 1)
    raw = Curve(points["phase"][some], points["z"][some], None, label, style)  # type: ignore[arg-type]

    some = slice(None, None, intervals.size // _MOST_POINTS + 1)
    measured, predicted = intervals["measured"][some], intervals["predicted"][some]
    explained = f"explained: {record.summary['explained'][0]:z.0%}"
    check = Panel("measured interval", "predicted interval", explained)
    ends = np.array([measured.min(), measured.max()])
    check.curves.append(
        Curve(measured, predicted, model, "an interval left out of the fit", "trials")
    )
    check.curves.append(Curve(ends, ends, None, "predicted = measured", "dotted"))
    full = replace(curve, curves=[*curve.curves, raw])
    table = text_tables.plain("Phase response", data, ["phase"], ["z", "z_sem", "z2", "z2_sem"])
    remark = "Positive z is an advance. Phase 0 is an event; times are in the recording's own unit."
    return View([table], [curve], [sweep_panels.page(0, {}, [[full, check]])], [remark])
