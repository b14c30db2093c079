"""What is shown of several results compared: their settings, summaries and overlaid curves."""

from collections.abc import Iterator
from itertools import islice

from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import np
from stimlab.report.elements import Curve, FigureSpec, Panel, ReportTable
from stimlab.report.text import settings_line, text_tables
from stimlab.report.views import sweep_panels
from stimlab.report.views.labels import column_label, describe_values, variable_labels
from stimlab.results.joined_results import JoinedResults
from stimlab.table import Table

# For each experiment, the column that the figure draws, and its name on the vertical axis.
# "{x}" stands for the label of the neuron's first variable.
_MAIN_COLUMNS = {
    "prc": ("shift", "phase shift Δφ (cycles)"),
    "pulse": ("x_mean", "{x}, averaged over trials"),
    "trace": ("x", "population mean {x}"),
    "excitability": ("peak", "peak {x}"),
    "rates": ("rate", "onset rate R"),
    "threshold": ("threshold", "threshold amplitude"),
    "entrain": ("ratio", "stimuli per onset"),
    "infer": ("z", "response z (cycles per unit charge)"),
    "stability": ("lyapunov", "Lyapunov exponent"),
}
_SIGNED_COLUMNS = "shift", "lyapunov", "z"  # Their sign matters, so they get a line at 0.
_MAX_PANELS = 9
_PANELS_PER_ROW = 3
_MAX_LEGEND_SETTINGS = 3  # Settings named after a result in the legend.
# Data with no more rows than this are listed too, as the summary of a single point says little.
_MAX_DATA_ROWS = 16
_MAX_DATA_COLUMNS = 4


def comparison_tables(joined: JoinedResults) -> list[ReportTable]:
    """Return tables of the settings that differ, of the data if it is short, and of the summary."""
    setting_rows = [
        [key, *(text_tables.format_setting(value) for value in value_by_result.values())]
        for key, value_by_result in joined.settings.items()
    ]
    heading = "Settings that differ" if setting_rows else "Settings that differ: none"
    shown = [ReportTable(heading, ["", *joined.results], setting_rows)]
    if joined.data.size <= _MAX_DATA_ROWS:
        declared = EXPERIMENTS[joined.experiment].data_columns
        columns = [name for name in declared if name in joined.data][:_MAX_DATA_COLUMNS]
        data_keys = ["result", "model", *joined.swept]
        shown.append(text_tables.data_table("Data", joined.data, data_keys, columns))
    summary_keys = ["result", "model", *(name for name in joined.swept if name in joined.summary)]
    shown.append(
        text_tables.summary_rows_table(joined.summary, summary_keys, always_show_verdicts=True)
    )
    return shown


def comparison_title(joined: JoinedResults) -> tuple[str, list[str]]:
    """Return the comparison's name, and phrases for the settings that all its results share."""
    first, *others = (
        settings_line.identifying_settings(result) for result in joined.results.values()
    )
    shared = [phrase for phrase in first if all(phrase in phrases for phrases in others)]
    return f"{joined.experiment}: {len(joined.results)} results compared", shared


def comparison_figure(joined: JoinedResults) -> FigureSpec:
    """Return the figure of the comparison, with a colour for each result.

    It has a panel for each slice of the sweep or, if those are many, for some evenly spaced ones.
    """
    data = joined.data
    index_columns = EXPERIMENTS[joined.experiment].index_columns
    in_all_results = [column for column in joined.swept if _has_no_nulls(data, column)]
    swept = sweep_panels.varying_columns(data, in_all_results)
    x_column, *slice_columns = dict.fromkeys([*index_columns, *swept]) or ["result"]
    slices = list(data.groups(slice_columns))
    panel_count = min(len(slices), _MAX_PANELS)
    panels = []
    for k in np.linspace(0, len(slices) - 1, panel_count).round().astype(int):
        point, rows = slices[k]
        panel = _overlay_panel(joined, rows, x_column, describe_values(point))
        panel.width = 1.7 if panel_count == 1 else 1.1
        panels.append(panel)
    subtitle = ""
    if panel_count < len(slices):
        subtitle = f"{panel_count} of the sweep's {len(slices):,} slices"
    return FigureSpec("", sweep_panels.chunks(panels, _PANELS_PER_ROW), subtitle=subtitle)


def _has_no_nulls(table: Table, column: str) -> bool:
    """Return whether a column has neither None nor NaN, the only value unequal to itself."""
    return all(value is not None and value == value for value in table[column].tolist())


def _result_label(joined: JoinedResults, result: str) -> str:
    """Return a result's name for the legend, with the first few settings that set it apart."""
    if neuron_by_result := joined.settings.get("neuron"):
        # The parameters of different neurons cannot be compared.
        values = [("neuron", neuron_by_result[result])]
    else:
        values = [
            (key, value_by_result[result])
            for key, value_by_result in joined.settings.items()
            if isinstance(value_by_result[result], int | float) and key not in joined.swept
        ]
    phrase = describe_values(dict(values[:_MAX_LEGEND_SETTINGS]))
    return f"{result} ({phrase})" if phrase else result


def _split_into_curves(
    joined: JoinedResults, table: Table, x_column: str
) -> Iterator[tuple[str, str, str, Table]]:
    """Yield the result, model, legend label and rows of each curve in a panel.

    A setting that only some results sweep gives each of those a curve for each of its values.
    """
    for group, model_rows in table.groups(["result", "model"]):
        result = group["result"]
        model = group["model"]
        family = [
            column
            for column in joined.results[result].swept
            if column != x_column and len(set(model_rows[column].tolist())) > 1
        ]
        label = f"{_result_label(joined, result)}: {model}"
        for point, rows in islice(model_rows.groups(family), sweep_panels.MAX_FAMILY_SIZE):
            yield result, model, f"{label}, {describe_values(point)}" if point else label, rows


def _overlay_panel(joined: JoinedResults, table: Table, x_column: str, heading: str) -> Panel:
    """Return a panel of the experiment's main column against `x_column`, for all the results."""
    column, name = _MAIN_COLUMNS[joined.experiment]
    if "{x}" in name:
        x_labels = dict.fromkeys(variable_labels(result).x for result in joined.results.values())
        name = name.format(x=" or ".join(x_labels))
    x_axis = sweep_panels.AxisLayout(table, x_column)
    band = sweep_panels.standard_error_band(column) if f"{column}_sem" in table else None
    panel = x_axis.empty_panel(column_label(joined.experiment, column, name), heading)
    panel.zero_line = column in _SIGNED_COLUMNS
    panel.sharey = True
    panel.band_meaning = band.meaning if band else ""
    results = list(joined.results)
    for result, model, label, rows in _split_into_curves(joined, table, x_column):
        rows = x_axis.sort_rows(rows)
        curve = Curve(
            x_axis.positions_of(rows),
            rows[column],
            model=model,
            label=label,
            style="trace" if x_column == "step" else "points",
            band=band.limits(rows) if band else None,
            colormap_position=results.index(result) / (len(results) - 1),
        )
        panel.curves.append(curve)
    return panel
