"""A bifurcation diagram, over the spectral radius and the Lyapunov exponent."""

from typing import Any

from stimlab.lazy import np
from stimlab.report.elements import Curve, Panel, View
from stimlab.report.text import text_tables
from stimlab.report.views import phase_plane, sweep_panels
from stimlab.results.result_record import Record
from stimlab.results.stored_protocol import resolved
from stimlab.status import Status
from stimlab.table import Table

_COLUMNS = "x", "y", "stable", "spectral_radius", "eigenvalue_re", "eigenvalue_im", "lyapunov"


def view(record: Record) -> View:
    data = record.data.take(record.data["status"] != Status.NOT_APPLICABLE)
    along = resolved(record.protocol).control_parameter or ""
    axes, pages = sweep_panels.ranked(data, record.swept, along), []
    for number, (key, rows) in enumerate(sweep_panels.facets(data, axes[1:])):
        radius = sweep_panels.curves(rows, axes[:1], "spectral_radius", "spectral radius")
        exponent = sweep_panels.curves(rows, axes[:1], "lyapunov", "Lyapunov exponent (a step)")
        exponent.zero_line = True
        ends = radius.curves[0].x[[0, -1]]
        radius.curves.append(Curve(ends, np.ones(2), style="dotted"))
        diagram = _diagram(record, rows, axes[0] if axes else "model", key)
        grid = [[diagram, _spectrum(record.extras["eigenvalues"], key)], [exponent, radius]]
        pages.append(sweep_panels.page(number, key, grid))
    charts = [pages[0].rows[0][0]]
    others = [axis for axis in axes if axis != along]
    if along in axes and 1 <= len(others) <= 2:
        column = "bifurcation_J" if along == "J" else "bifurcation_at"
        label = f"{sweep_panels.symbol(along)} at the bifurcation"
        moving = sweep_panels.curves(record.summary, others, column, label)
        pages.append(sweep_panels.page(0, {}, [[moving]], "bifurcation"))
        charts.append(moving)
    title = "Fixed point and leading eigenvalue; Lyapunov exponent of a free run"
    keys = ["model"] * (len(record.protocol["models"]) > 1 or not record.swept) + record.swept
    return View([text_tables.plain(title, data, keys, _COLUMNS)], charts, pages)


def _diagram(record: Record, rows: Table, axis: str, key: dict[str, Any]) -> Panel:
    scale = sweep_panels.Scale(rows, axis)
    panel = Panel(
        sweep_panels.axis_name(axis),
        f"turning points of {phase_plane.names(record).x}",
        xlog=scale.log,
        xticks=scale.ticks,
    )
    extrema = record.extras["extrema"]
    if extrema.size:
        for named, mine in extrema.where(**key).groups(["model"]):
            panel.curves.append(
                Curve(scale.places[scale.index(mine)], mine["x"], named["model"], "", "dots")
            )
    mine = rows.where(model=rows["model"][0])
    mine = mine.take(np.argsort(scale.index(mine)))
    unstable = np.where(mine["stable"] == 0, mine["x"], np.nan)
    places = scale.places[scale.index(mine)]
    panel.curves.append(Curve(places, unstable, None, "unstable fixed point", "guide"))
    return panel


def _spectrum(eigenvalues: Table, key: dict[str, Any]) -> Panel:
    """The eigenvalues near 1, where stability is decided."""
    panel, top = Panel("Re λ", "Im λ"), 0.1
    if eigenvalues.size:
        for named, mine in eigenvalues.where(**key).groups(["model"]):
            near = mine.take(np.hypot(mine["re"], mine["im"]) > 0.5)
            panel.curves.append(Curve(near["re"], near["im"], named["model"], style="marks"))
            top = max(top, np.abs(np.arctan2(near["im"], near["re"])).max(initial=0))
    angle = np.linspace(-1.2 * top, 1.2 * top, 200)
    panel.curves.append(Curve(np.cos(angle), np.sin(angle), None, "|λ| = 1", "dotted"))
    return panel
