"""What is shown of `rates`: the rate, period and amplitude of the rhythm over the sweep."""

from stimlab.analysis.regimes import ASYNCHRONOUS, REGIME_LABELS
from stimlab.lazy import np
from stimlab.report.elements import Panel, PanelGrid, ReportContent, ReportTable
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.report.views.labels import column_label
from stimlab.results.result_record import ResultRecord
from stimlab.results.stored_protocol import resolve_stored
from stimlab.status import Status
from stimlab.table import Table

_COLUMN_NAMES = {
    "rate": "onset rate R",
    "peak_to_peak": "peak-to-peak amplitude A",
    "period": "period T",
    "spikes_per_cycle": "spikes per cycle",
    "synchrony": "synchrony",
    "neuron_rate": "onset rate of a neuron",
}
_AXIS_LABELS = {
    column: column_label("rates", column, name) for column, name in _COLUMN_NAMES.items()
}
_RHYTHM_COLUMNS = "rate", "peak_to_peak", "period"
_NEURON_COLUMNS = "synchrony", "neuron_rate"  # They describe the neurons, and not their mean X.
_TABLE_COLUMNS = "rate", "rate_sem", "period", "cv", "peak_to_peak", "spikes_per_cycle", "regime"
_MAX_FULL_TABLE_ROWS = 12  # With more rows, the models go side by side, with fewer columns.
_LOG_PERIOD_RANGE = 10  # Periods that span more than this factor get a logarithmic axis.
_AGREEING_SHARE = 0.05  # Without a sweep, models within this share of each other are drawn level.


def report_content(record: ResultRecord) -> ReportContent:
    """Return the tables and figures of a `rates` result."""
    data = record.data
    protocol = resolve_stored(record.protocol)
    swept = sweep_panels.varying_columns(data, record.swept, protocol.control_parameter or "")
    neuron_columns = [
        name for name in _NEURON_COLUMNS if not np.isnan(data.get(name, np.nan)).all()
    ]
    # Otherwise the neurons fire together, and their mean says all that there is to say.
    neurons_matter = (
        "neuron_rate" in neuron_columns or ASYNCHRONOUS in data["regime"] or protocol.is_circuit
    )

    main_figures = []
    extra_figures = []
    for index, (point, rows) in enumerate(sweep_panels.figure_slices(data, swept[2:])):
        if sweep_panels.needs_heat_map(rows, swept):
            grid, differences = _heat_map_grids(rows, swept)
            if differences:
                extra_figures.append(
                    sweep_panels.numbered_figure(index, differences, "errors", point)
                )
        else:
            grid = _curves_grid(rows, swept)
        main_figures.append(sweep_panels.numbered_figure(index, grid, point=point))
        if neuron_columns:
            panels = _neuron_panels(rows, swept, neuron_columns)
            neuron_figure = sweep_panels.numbered_figure(index, [panels], "neurons", point)
            neuron_figure.saved = neurons_matter
            extra_figures.append(neuron_figure)

    charts = [main_figures[0].panels[0]]
    if neurons_matter:
        charts += [figure.panels[0] for figure in extra_figures if figure.name == "neurons"]
    return ReportContent(
        tables=_tables(record, neuron_columns if neurons_matter else []),
        charts=charts,
        figures=main_figures + extra_figures,
        remarks=[
            f"The {_AXIS_LABELS['rate']} and the {_AXIS_LABELS['period']} are those of the "
            "population mean."
        ],
    )


def _heat_map_grids(rows: Table, swept: list[str]) -> tuple[PanelGrid, PanelGrid]:
    """Return the heat maps of the main figure, and any that need a second figure.

    With two models, their difference stands beside them. With more, the differences from the
    network go in the second figure.
    """
    grid = [
        sweep_panels.heat_map_panels(rows, swept, column, _AXIS_LABELS[column])
        for column in _RHYTHM_COLUMNS
    ]
    regime = sweep_panels.heat_map_panels(rows, swept, "regime", "regime", categories=REGIME_LABELS)
    rate, amplitude, period = grid
    if len(rate) == 1:  # There is only one model.
        return [rate + amplitude, period + regime], []
    differences = [sweep_panels.difference_panels(panels) for panels in grid]
    if len(differences[0]) > 1:
        return [*grid, regime], differences
    with_differences = [panels + difference for panels, difference in zip(grid, differences)]
    return [*with_differences, regime], []


def _curves_grid(rows: Table, swept: list[str]) -> PanelGrid:
    """Return two rows of two panels: rate and period, then amplitude and spikes per cycle."""
    panels = {}
    for column in (*_RHYTHM_COLUMNS, "spikes_per_cycle"):
        band = sweep_panels.standard_error_band(column) if column == "rate" else None
        panels[column] = sweep_panels.curves_panel(rows, swept, column, _AXIS_LABELS[column], band)
    shortest_period = np.nanmin(rows["period"], initial=np.inf)
    panels["period"].ylog = bool((rows["period"] > _LOG_PERIOD_RANGE * shortest_period).any())
    if not swept:  # Without this, models that agree would lie at the two ends of an axis.
        for column in _RHYTHM_COLUMNS:
            panels[column].flat_tolerance = _AGREEING_SHARE * np.nanmax(rows[column], initial=0)
    return [
        [panels["rate"], panels["period"]],
        [panels["peak_to_peak"], panels["spikes_per_cycle"]],
    ]


def _neuron_panels(rows: Table, swept: list[str], columns: list[str]) -> list[Panel]:
    """Return a row of panels for the columns that describe the individual neurons."""
    panels = []
    for column in columns:
        if sweep_panels.needs_heat_map(rows, swept):
            panels += sweep_panels.heat_map_panels(rows, swept, column, _AXIS_LABELS[column])
        else:
            panel = sweep_panels.curves_panel(rows, swept, column, _AXIS_LABELS[column])
            panel.zero_line = True
            panels.append(panel)
    return panels


def _tables(record: ResultRecord, neuron_columns: list[str]) -> list[ReportTable]:
    """Return the table of rates, in less detail the longer the sweep is."""
    data = record.data
    model_count = len(record.protocol["models"])
    if data.size > text_tables.MAX_TABLE_ROWS * model_count:
        columns = [*_RHYTHM_COLUMNS, "cv", "spikes_per_cycle", *neuron_columns]
        return text_tables.overview_tables(record, columns, "regime")
    if data.size > _MAX_FULL_TABLE_ROWS and model_count > 1:
        headings = {"rate": "R", "period": "T", "regime": "regime"}
        return [text_tables.side_by_side_table("Rates", record, headings)]
    columns = list(_TABLE_COLUMNS)
    if Status.NO_REARM in data["status"]:  # No onset is counted there, but spikes are.
        columns.append("spike_rate")
    if neuron_columns:
        columns += [*neuron_columns, "neuron_spikes_per_cycle"]
    component_counts = {row.get("groups_used") for row in data.rows()} - {None}
    if len(component_counts) > 1 and "groups" not in record.swept:
        columns.append("groups_used")
    return [text_tables.data_table("Rates", data, ["model", *record.swept], columns)]
