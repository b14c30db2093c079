"""What is shown of `prc`: phase response curves, the cycle under them, and transition curves."""

import math
from collections.abc import Sequence
from typing import Any

from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.report.elements import Curve, FigureSpec, Panel, ReportContent, ReportTable
from stimlab.report.text import text_tables, verdict_advice
from stimlab.report.views import sweep_panels
from stimlab.report.views.labels import axis_label, describe_values, variable_labels
from stimlab.report.views.sweep_panels import Slice
from stimlab.results.result_record import ResultRecord
from stimlab.table import Table

_SHIFT_LABEL = "phase shift Δφ (cycles)"
# The other effects of a stimulus, which are drawn with the phase transition curve.
_SECONDARY_LABELS = {
    "shift2": "Δφ of the next cycle (cycles)",
    "spikes_change": "change in number of spikes",
    "amplitude_change": "relative change in peak to peak",
}
_REMARK = (
    "Δφ is how much the stimulus shortens the cycle, as a share of the mean period: positive is "
    "an advance, negative a delay. φ_p is the phase of the stimulus, and phase 0 is an onset. "
    "Periods are in steps."
)

_MAX_COLUMNS = 3  # Points of the sweep side by side in one figure.
_MAX_ROWS = 6  # Overlaid panels one below the other in one figure.
_MAX_CHARTS = 2  # Curves that the terminal draws.
_MAX_TRIALS_DRAWN = 500  # At each phase.
_MAX_TABLE_POINTS = 4  # A sweep with more points gets a digest in place of the table.
_MAX_TABLE_ROWS = 100
_CYCLE_MARGIN = 0.03  # How far, in cycles, the waveform is drawn beyond the stimulated phases.


def report_content(record: ResultRecord) -> ReportContent:
    """Return the table and figures of a `prc` result.

    A few amplitudes stand side by side. More amplitudes, or a few values of another setting, are
    overlaid. A long sweep makes heat maps.
    """
    data = record.data
    swept = sweep_panels.varying_columns(data, record.swept, prefer="amplitude")
    if sweep_panels.needs_heat_map(data, ["phase", *swept]):
        figures = _heat_map_figures(data, swept)
        return ReportContent(
            tables=text_tables.overview_tables(record, ["shift", "shift2"]),
            charts=[figures[0].panels[0]],
            figures=figures,
            remarks=[_REMARK],
        )

    slices = list(data.groups(swept))
    family = _overlaid_setting(swept, len(slices))
    figures = _side_by_side_figures(record, slices, kind="slice" if family else "")
    charts = figures[0].rows[0][:_MAX_CHARTS]
    if family:
        # The overlaid figures show all of this but the single trials.
        for figure in figures:
            figure.saved = record.trials is not None and "transition" not in figure.name
        other_swept = [column for column in swept if column != family]
        figures = _overlaid_figures(record, family, other_swept) + figures
    if len(slices) <= _MAX_TABLE_POINTS:
        tables = [_shift_table(record, slices)]
    else:
        tables = text_tables.overview_tables(record, ["shift"])
    return ReportContent(tables=tables, charts=charts, figures=figures, remarks=[_REMARK])


def _overlaid_setting(swept: list[str], point_count: int) -> str | None:
    """Return the swept setting whose values share a panel; None if all points fit side by side."""
    for column in swept:
        if column != "amplitude":
            return column
    return "amplitude" if point_count > _MAX_COLUMNS else None


def _heat_map_figures(data: Table, swept: list[str]) -> list[FigureSpec]:
    """Return figures of the shift over the phase and the first swept setting."""
    figures = []
    for index, (point, rows) in enumerate(sweep_panels.figure_slices(data, swept[1:])):
        panels = sweep_panels.heat_map_panels(rows, ["phase", swept[0]], "shift", _SHIFT_LABEL)
        panels += sweep_panels.difference_panels(panels)
        figures.append(sweep_panels.numbered_figure(index, [panels], point=point))
    return figures


def _secondary_labels(data: Table) -> dict[str, str]:
    """Return the axis labels of those other effects of the stimulus that were measured."""
    return {
        column: label
        for column, label in _SECONDARY_LABELS.items()
        if not np.isnan(data.get(column, np.nan)).all()
    }


def _side_by_side_figures(
    record: ResultRecord, slices: Sequence[Slice], kind: str
) -> list[FigureSpec]:
    """Return figures with a column for each point of the sweep, and names that start with `kind`.

    They alternate: the shifts over the cycle's waveform, and then the transition curves over the
    other effects of the stimulus.
    """
    cycles = record.extras.get("cycle", Table({}))
    x_label = variable_labels(record).x
    transition_kind = f"{kind}-transition" if kind else "transition"
    chunks = sweep_panels.chunks(slices, _MAX_COLUMNS)[: sweep_panels.MAX_FIGURES]
    figures = []
    for index, chunk in enumerate(chunks):
        shifts = []
        waveforms = []
        for point, rows in chunk:
            panel = _response_panel(rows, "shift", _SHIFT_LABEL, title=describe_values(point))
            if record.trials:
                panel.curves += _trial_curves(record.trials.where(**point), rows)
            shifts.append(panel)
            waveforms.append(_waveform_panel(cycles, point, rows["phase"], x_label))
        figures.append(sweep_panels.numbered_figure(index, [shifts, waveforms], kind))

        grid = [[_transition_panel(rows, title=describe_values(point)) for point, rows in chunk]]
        for column, label in _secondary_labels(record.data).items():
            grid.append([_response_panel(rows, column, label) for _, rows in chunk])
        figures.append(sweep_panels.numbered_figure(index, grid, transition_kind))
    return figures


def _overlaid_figures(
    record: ResultRecord, family: str, other_swept: list[str]
) -> list[FigureSpec]:
    """Return figures with a colour for each value of `family`, and a row for each other point.

    They alternate: the shifts beside the models' difference, and then the transition curves
    beside the other effects of the stimulus.
    """
    slices = list(record.data.groups(other_swept))
    chunks = sweep_panels.chunks(slices, _MAX_ROWS)[: sweep_panels.MAX_FIGURES // 2]
    figures = []
    for index, chunk in enumerate(chunks):
        shift_grid = []
        transition_grid = []
        for point, rows in chunk:
            title = describe_values(point)
            shifts = _response_panel(rows, "shift", _SHIFT_LABEL, title, family)
            shifts.width = 1.5
            shift_grid.append([shifts, *_difference_panels(record, point, family)])
            secondary = [
                _response_panel(rows, column, label, title, family)
                for column, label in _secondary_labels(record.data).items()
            ]
            transition_grid.append([_transition_panel(rows, title, family), *secondary])
        figures.append(sweep_panels.numbered_figure(index, shift_grid))
        figures.append(sweep_panels.numbered_figure(index, transition_grid, "transition"))
    return figures


def _response_panel(
    rows: Table, column: str, ylabel: str, title: str = "", family: str | None = None
) -> Panel:
    """Return a column and its standard error against phase, with a colour per value of `family`."""
    swept = ["phase", family] if family else ["phase"]
    band = sweep_panels.standard_error_band(column)
    panel = sweep_panels.curves_panel(rows, swept, column, ylabel, band, colour_by_value=True)
    panel.title = title
    panel.zero_line = True
    panel.sharey = True
    return panel


def _transition_panel(rows: Table, title: str, family: str | None = None) -> Panel:
    """Return the phase transition curve: the phase after the stimulus against that before it."""
    swept = ["phase", family] if family else ["phase"]
    panel = sweep_panels.curves_panel(
        rows, swept, "new_phase", "new phase (cycles)", colour_by_value=True
    )
    for curve in panel.curves:  # Break the line where the phase wraps round.
        wraps = np.flatnonzero(np.abs(np.diff(curve.y)) > 0.5) + 1
        curve.x = np.insert(curve.x, wraps, np.nan)
        curve.y = np.insert(curve.y, wraps, np.nan)
    ends = np.array([rows["phase"].min(), rows["phase"].max()])
    panel.curves.insert(0, Curve(ends, ends, label="no shift", style="dotted"))
    panel.title = title
    return panel


def _difference_panels(record: ResultRecord, point: dict[str, Any], family: str) -> list[Panel]:
    """Return a panel of each model's difference from the network against `family`.

    The list is empty if the result has no verdict.
    """
    if "agreement" not in record.summary or not any(record.summary["agreement"]):
        return []
    summary = record.summary.where(**point)
    summary = summary.take(summary["model"] != REFERENCE)
    x_axis = sweep_panels.AxisLayout(summary, family)
    panel = x_axis.empty_panel("difference from the network (%)", title=describe_values(point))
    panel.zero_line = True
    panel.sharey = True
    panel.width = 0.75
    panel.band_meaning = "for the difference, its 95% interval (cut off if it has no upper end)"
    for group, rows in summary.groups(["model"]):
        model = group["model"]
        rows = x_axis.sort_rows(rows)
        percent = 100 * rows["difference"]
        low = 100 * rows["difference_low"]
        high = 100 * rows["difference_high"]
        # An interval without an upper end gets a long bar.
        high = np.where(np.isnan(high), np.fmax(2 * percent, 100), high)
        curve = Curve(
            x_axis.positions_of(rows),
            percent,
            model=model,
            label=f"{model} − {REFERENCE}",
            style="errorbars",
            band=(low, high),
        )
        panel.curves.append(curve)
    ends = x_axis.positions[[0, -1]]
    tolerance = np.full(2, 100 * verdict_advice.tolerance_of(record))
    panel.curves.append(Curve(ends, tolerance, label="tolerance", style="dashed"))
    return [panel]


def _trial_curves(trials: Table, rows: Table) -> list[Curve]:
    """Return each model's single trials and their median, at one point of the sweep.

    Each model's dots are set a little to the right of the last's, so that they do not hide them.
    """
    phases = np.unique(rows["phase"])
    offset = np.diff(phases).min() / 4 if len(phases) > 1 else 0.002
    curves = []
    for k, (group, means) in enumerate(rows.groups(["model"])):
        model = group["model"]
        drawn = trials.take((trials["model"] == model) & (trials["trial"] < _MAX_TRIALS_DRAWN))
        dots = Curve(
            drawn["phase"] + k * offset,
            drawn["shift"],
            model=model,
            label=f"{model}, single trials",
            style="trials",
        )
        median = Curve(
            means["phase"],
            means["shift_median"],
            model=model,
            label=f"{model}, median",
            style="dashed",
        )
        curves += [dots, median]
    return curves


def _waveform_panel(cycles: Table, point: dict[str, Any], phases: Array, x_label: str) -> Panel:
    """Return a low panel of each model's unstimulated cycle, over the range of these phases."""
    panel = Panel(axis_label("phase"), f"unstimulated\n{x_label}", height=0.45)
    # The cycle does not depend on the stimulus, so its table lacks the stimulus's columns.
    cycle = cycles.where(**{name: value for name, value in point.items() if name in cycles})
    if cycle.size:
        distance = np.abs(cycle["phase"] - cycle["phase"].clip(phases.min(), phases.max()))
        cycle = cycle.take(distance < _CYCLE_MARGIN)
    for group, rows in cycle.groups(["model"]):
        panel.curves.append(Curve(rows["phase"], rows["x"], model=group["model"], style="trace"))
    return panel


class _ShiftFormat:
    """Writes shifts with one number of decimals, in a unit that suits the largest of them."""

    def __init__(self, shifts: Array) -> None:
        largest = np.nanmax(np.abs(shifts), initial=0)
        self.exponent = min(3 * math.floor(math.log10(largest * 4) / 3), 0) if largest else 0
        """The unit is 10^exponent cycles: 1, 1e-3, 1e-6…, so that the largest is at least 0.25."""
        self.unit = 10.0**self.exponent
        if largest > 4 * self.unit:
            self.decimals = 2
        else:
            self.decimals = 3 if self.exponent else 4

    def text(self, shift: float, standard_error: float = math.nan) -> str:
        """Return a shift with its sign, and with its standard error if it has one."""
        if math.isnan(shift):
            return text_tables.EMPTY_CELL
        text = f"{shift / self.unit:+.{self.decimals}f}"
        if math.isnan(standard_error):
            return text
        return f"{text}±{standard_error / self.unit:.{self.decimals}f}"


def _shift_table(record: ResultRecord, slices: Sequence[Slice]) -> ReportTable:
    """Return a table with a row for each phase, and a column for each point and model."""
    shift_format = _ShiftFormat(record.data["shift"])
    _, first_rows = slices[0]
    phases = first_rows.where(model=record.protocol["models"][0])["phase"]
    decimals = 2 if np.allclose(phases, phases.round(2), rtol=0) else 4
    headers = ["φ_p"]
    columns = [[f"{phase:.{decimals}f}" for phase in phases]]
    has_differences = False
    for point, rows in slices:
        point_lines = [_point_heading(name, value) for name, value in point.items()]
        rows_by_model = {group["model"]: part for group, part in rows.groups(["model"])}
        for model, part in rows_by_model.items():
            headers.append("\n".join([*point_lines, model]))
            columns.append(list(map(shift_format.text, part["shift"], part["shift_sem"])))
        reference = rows_by_model.pop(REFERENCE, None)
        if reference is None:
            continue
        for model, part in rows_by_model.items():
            has_differences = True
            headers.append("diff" if len(rows_by_model) == 1 else f"{model}\ndiff")
            columns.append(list(map(shift_format.text, part["shift"] - reference["shift"])))

    title = "Phase shift Δφ ± standard error"
    if shift_format.exponent:
        title += f", in units of 1e{shift_format.exponent} cycles"
    if has_differences:
        title += f"; diff = model − {REFERENCE}"
    cells = [list(row) for row in zip(*columns)]
    return text_tables.thin_rows(ReportTable(title, headers, cells), _MAX_TABLE_ROWS)


def _point_heading(name: str, value: Any) -> str:
    """Return one swept value as a line of a column's heading, kept short to save width."""
    return f"amp {value:+g}" if name == "amplitude" else f"{name} {text_tables.format_cell(value)}"
