"""What is shown of `stability`: a bifurcation diagram, eigenvalues and the Lyapunov exponent."""

from typing import Any

from stimlab.lazy import np
from stimlab.report.elements import Curve, FigureSpec, Panel, PanelGrid, ReportContent
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.report.views.labels import column_label, setting_symbol, variable_labels
from stimlab.results.result_record import ResultRecord
from stimlab.results.stored_protocol import resolve_stored
from stimlab.status import Status
from stimlab.table import Table

_TABLE_TITLE = "Fixed point and leading eigenvalue; Lyapunov exponent of a free run"
_TABLE_COLUMNS = (
    "x",
    "y",
    "stable",
    "spectral_radius",
    "eigenvalue_re",
    "eigenvalue_im",
    "lyapunov",
)
_LYAPUNOV_LABEL = column_label("stability", "lyapunov", "Lyapunov exponent")
_RADIUS_LABEL = column_label("stability", "spectral_radius", "spectral radius, max |λ|")
_MIN_EIGENVALUE_SIZE = 0.5  # Smaller eigenvalues are too far inside the unit circle to matter.
_MIN_ARC_ANGLE = 0.1  # The unit circle is drawn at least this many radians either side of 1.


def report_content(record: ResultRecord) -> ReportContent:
    """Return the table and figures of a `stability` result."""
    data = record.data.take(record.data["status"] != Status.NOT_APPLICABLE)
    control = resolve_stored(record.protocol).control_parameter or ""
    swept = sweep_panels.varying_columns(data, record.swept, prefer=control)
    figures = []
    for index, (point, rows) in enumerate(sweep_panels.figure_slices(data, swept[1:])):
        grid = _main_grid(record, point, rows, swept[:1])
        figures.append(sweep_panels.numbered_figure(index, grid, point=point))
    charts = [figures[0].panels[0]]

    other_swept = [column for column in swept if column != control]
    if control in swept and 1 <= len(other_swept) <= 2:
        column = "bifurcation_J" if control == "J" else "bifurcation_at"
        label = f"{setting_symbol(control)} at the bifurcation"
        bifurcation = sweep_panels.curves_panel(record.summary, other_swept, column, label)
        figures.append(FigureSpec("bifurcation", [[bifurcation]]))
        charts.append(bifurcation)

    needs_model_column = len(record.protocol["models"]) > 1 or not record.swept
    keys = ["model", *record.swept] if needs_model_column else record.swept
    table = text_tables.data_table(_TABLE_TITLE, data, keys, _TABLE_COLUMNS)
    return ReportContent(tables=[table], charts=charts, figures=figures)


def _main_grid(
    record: ResultRecord, point: dict[str, Any], rows: Table, swept: list[str]
) -> PanelGrid:
    """Return the four panels for one slice. `swept` has the setting along it, if there is one."""
    diagram = _bifurcation_diagram(record, point, rows, swept[0] if swept else "model")
    eigenvalues = _eigenvalue_panel(record.extras["eigenvalues"], point)
    exponent = sweep_panels.curves_panel(rows, swept, "lyapunov", _LYAPUNOV_LABEL)
    exponent.zero_line = True
    radius = sweep_panels.curves_panel(rows, swept, "spectral_radius", _RADIUS_LABEL)
    ends = radius.curves[0].x[[0, -1]]
    radius.curves.append(Curve(ends, np.ones(2), style="dotted"))  # The limit of stability.
    return [[diagram, eigenvalues], [exponent, radius]]


def _bifurcation_diagram(
    record: ResultRecord, point: dict[str, Any], rows: Table, column: str
) -> Panel:
    """Return the maxima and minima of X against `column`, with any unstable fixed point."""
    x_axis = sweep_panels.AxisLayout(rows, column)
    panel = x_axis.empty_panel(f"maxima and minima of {variable_labels(record).x}")
    extrema = record.extras["extrema"]
    if extrema.size:
        for group, model_rows in extrema.where(**point).groups(["model"]):
            positions = x_axis.positions_of(model_rows)
            dots = Curve(positions, model_rows["x"], model=group["model"], style="dots")
            panel.curves.append(dots)
    first_model = x_axis.sort_rows(rows.where(model=rows["model"][0]))
    unstable_x = np.where(first_model["stable"] == 0, first_model["x"], np.nan)
    positions = x_axis.positions_of(first_model)
    panel.curves.append(Curve(positions, unstable_x, label="unstable fixed point", style="dashed"))
    return panel


def _eigenvalue_panel(eigenvalues: Table, point: dict[str, Any]) -> Panel:
    """Return the fixed point's eigenvalues near the unit circle, where stability is decided."""
    panel = Panel("real part of eigenvalue λ", "imaginary part of λ")
    max_angle = _MIN_ARC_ANGLE
    if eigenvalues.size:
        for group, rows in eigenvalues.where(**point).groups(["model"]):
            near = rows.take(np.hypot(rows["re"], rows["im"]) > _MIN_EIGENVALUE_SIZE)
            panel.curves.append(Curve(near["re"], near["im"], model=group["model"], style="marks"))
            angles = np.abs(np.arctan2(near["im"], near["re"]))
            max_angle = max(max_angle, angles.max(initial=0))
    arc = np.linspace(-1.2 * max_angle, 1.2 * max_angle, 200)  # A little past the last of them.
    panel.curves.append(Curve(np.cos(arc), np.sin(arc), label="|λ| = 1", style="dotted"))
    return panel
