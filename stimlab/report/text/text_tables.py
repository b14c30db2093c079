"""Format numbers, settings and result tables as text, for the terminal and the HTML page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from stimlab.dimension import Column
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import Array, np
from stimlab.protocol.build_circuit import keys_under
from stimlab.report.elements import ReportTable
from stimlab.results.result_record import ResultRecord, flat_settings
from stimlab.status import Status
from stimlab.table import Table

MAX_TABLE_ROWS = 64
"""A data table with more rows than this shows only some of them."""
FEW_COMPARISONS = 4
"""The verdict describes this many comparisons. If there are more, the summary table lists all."""
EMPTY_CELL = "–"
"""Stands in a cell that has no value."""
CIRCUIT_PREFIXES = "populations.", "connections."
"""How the flattened keys of a circuit's populations and connections start."""

_MAX_SUMMARY_ROWS = 2000
_MAX_LISTED_VALUES = 7  # A longer sweep shows only its ends.
_MAX_ONE_LINE_HEADER = 7  # A longer column name is broken at its underscores.
_MEASUREMENT_DIGITS = 4
_SWEPT_VALUE_DIGITS = 7  # Enough to tell apart the values of a fine sweep.
_SETTING_DIGITS = 10


def format_cell(value: Any, digits: int = _MEASUREMENT_DIGITS) -> str:
    """Format one value for a table, with a float to this many significant digits.

    None and NaN become a dash. A large float is written out in full, up to 1e9.
    """
    is_nan = value != value
    if value is None or is_nan:
        return EMPTY_CELL
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def format_percent(share: float) -> str:
    """Format a share as a percentage: whole from 10% up, and below that to two digits or 0.01%."""
    rounds_to_ten_or_more = share >= 0.0995
    return f"{100 * share:,.0f}%" if rounds_to_ten_or_more else f"{round(100 * share, 2):.2g}%"


def format_setting(value: Any) -> str:
    """Format the value of a setting in full, but show only the ends of a long sweep."""
    if isinstance(value, Mapping):
        return " ".join(f"{key} {format_setting(item)}" for key, item in value.items())
    if not isinstance(value, list):
        return format_cell(value, _SETTING_DIGITS)
    if len(value) > _MAX_LISTED_VALUES:
        return f"{format_setting(value[0])} … {format_setting(value[-1])} ({len(value):,} values)"
    return ", ".join(map(format_setting, value))


def format_point(values: Mapping[str, Any]) -> str:
    """Format a point of a sweep, as in "J = 0.06, beta = 0.1"."""
    return ", ".join(f"{key} = {format_cell(value, 6)}" for key, value in values.items())


def circuit_parts(flat: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Group flattened settings by population and connection, under paths like `populations.E`."""
    paths = (".".join(key.split(".")[:2]) for key in flat if key.startswith(CIRCUIT_PREFIXES))
    return {path: keys_under(flat, path) for path in dict.fromkeys(paths)}


def format_settings(protocol: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a name and its text for each setting, population, connection and stimulus."""

    def format_group(group: Mapping[str, Any]) -> str:
        return "; ".join(f"{key} {format_setting(value)}" for key, value in group.items())

    flat = flat_settings({**protocol, "stimulus": []})
    pairs = [
        (key, format_setting(value))
        for key, value in flat.items()
        if key not in ("format", "experiment", "name") and not key.startswith(CIRCUIT_PREFIXES)
    ]
    for path, part_settings in circuit_parts(flat).items():
        pairs.append((path, format_group(part_settings)))
    stimuli = protocol.get("stimulus", [])
    for stimulus in stimuli if isinstance(stimuli, list) else [stimuli]:
        details = {key: value for key, value in stimulus.items() if key != "shape"}
        pairs.append(("stimulus", f"{stimulus['shape']}: {format_group(details)}"))
    return pairs


def thin_rows(listing: ReportTable, max_rows: int = MAX_TABLE_ROWS) -> ReportTable:
    """Reduce a table of over `max_rows` to about half that many, evenly spaced, and say so."""
    if len(listing.rows) <= max_rows:
        return listing
    stride = math.ceil(len(listing.rows) / (max_rows // 2))
    rows = listing.rows[::stride]
    title = f"{listing.title} ({len(rows)} of {len(listing.rows):,} rows; --format csv has all)"
    return listing._replace(title=title, rows=rows)


def data_table(
    title: str,
    table: Table,
    keys: Sequence[str],
    columns: Sequence[str],
    max_rows: int = MAX_TABLE_ROWS,
    headers: Mapping[str, str] | None = None,
) -> ReportTable:
    """Format a result table row by row: the `keys` that identify a row, then the `columns`.

    Empty columns are left out, and `status` is added unless it is always `ok`. A column is headed
    by its name, unless it has an entry in `headers`.
    """
    rows = list(table.rows())
    filled = [name for name in columns if any(row.get(name) is not None for row in rows)]
    if any(row["status"] != Status.OK for row in rows):
        filled.append("status")
    names = list(dict.fromkeys([*keys, *filled]))

    def digits_of(name: str) -> int:
        holds_swept_value = name in keys or name.endswith(("_J", "_at"))
        return _SWEPT_VALUE_DIGITS if holds_swept_value else _MEASUREMENT_DIGITS

    digits = {name: digits_of(name) for name in names}
    cells = [[format_cell(row[name], digits[name]) for name in names] for row in rows]
    header_row = [(headers or {}).get(name, _header(name)) for name in names]
    return thin_rows(ReportTable(title, header_row, cells, len(keys)), max_rows)


def _header(column: str) -> str:
    """Return a column's name as a header, with a long one broken into lines."""
    return column.replace("_", "\n") if len(column) > _MAX_ONE_LINE_HEADER else column


def _units(columns: Mapping[str, Column]) -> dict[str, str]:
    """Return the unit of each of these columns that is declared to be a time or a rate."""
    return {
        name: column.dimension.unit for name, column in columns.items() if column.dimension.unit
    }


def summary_table(record: ResultRecord) -> ReportTable:
    """Format a result's summary table, with a row for each model and swept value."""
    keys = ["model", *(name for name in record.swept if name in record.summary)]
    units = _units(EXPERIMENTS[record.experiment].summary_columns)
    return summary_rows_table(record.summary, keys, units=units)


def summary_rows_table(
    table: Table,
    keys: Sequence[str],
    always_show_verdicts: bool = False,
    units: Mapping[str, str] | None = None,
) -> ReportTable:
    """Format the rows of a summary table, which are identified by the `keys` columns.

    The difference and the verdict are shown with `always_show_verdicts`, or if there are too many
    comparisons to describe each in words. `units` are added to the headers of their columns.
    """
    rows = list(table.rows())
    comparison_count = len([row for row in rows if row.get("agreement")])
    show_verdicts = always_show_verdicts or comparison_count > FEW_COMPARISONS
    rows = [_summary_row_for_display(row, show_verdicts) for row in rows]

    hidden = [*keys, "status", "difference_low", "difference_high"]
    columns = [name for name in rows[0] if name not in hidden]
    headers = {name: f"{_header(name)}\n({unit})" for name, unit in (units or {}).items()}
    headers["onset_at"] = "firing\nstarts at"
    if any(row.get("difference_low") != row.get("difference_high") for row in rows):
        headers["difference"] = "difference\n(interval)"
    # The phase of an extreme, such as `max_delay_phase`, goes right after that extreme.
    for name in [name for name in columns if name.endswith("_phase")]:
        columns.remove(name)
        columns.insert(columns.index(name.removesuffix("_phase")) + 1, name)
        headers[name] = "at φ"
    return data_table("Summary", Table.stack(rows), keys, columns, _MAX_SUMMARY_ROWS, headers)


def _summary_row_for_display(row: Mapping[str, Any], show_verdict: bool) -> dict[str, Any]:
    """Return a summary row with errors joined to their values, and None in cells to be hidden."""
    shown = dict(row)
    shown.pop("floored", None)  # A note reports it.
    for event in "onset", "bifurcation":
        if row.get(f"{event}_J") is not None:
            shown[f"{event}_at"] = None  # It would repeat the value of J.
    shown["difference"] = _format_difference(row) if show_verdict else None
    shown["agreement"] = row.get("agreement") if show_verdict else None
    for name in "max_advance", "max_delay":
        if name in row:
            shown[name] = _format_with_error(row[name], shown.pop(f"{name}_sem", None))
    return shown


def _format_difference(row: Mapping[str, Any]) -> str | None:
    """Format a summary row's difference from the network with its interval, if it has one."""
    size = row.get("difference")
    low = row.get("difference_low", 0)
    high = row.get("difference_high")
    if size is None:
        return None
    if low == high:
        return format_percent(size)
    if high is not None:
        return f"{format_percent(size)} ({format_percent(low)} to {format_percent(high)})"
    if low == size:
        return f"at least {format_percent(low)}" if low else "unknown"
    bound = f"at least {format_percent(low)}" if low else "no bound"
    return f"{format_percent(size)} ({bound})"


def _format_with_error(value: float | None, standard_error: float | None) -> str | None:
    """Format "value±error" down to the error's first digit, or the value's fourth if sooner."""
    if value is None:
        return None
    if not standard_error:
        return format_cell(value)
    resolution = max(standard_error, value / 1000)
    decimals = max(-math.floor(math.log10(resolution)), 0)
    return f"{value:.{decimals}f}±{standard_error:.{decimals}f}"


def side_by_side_table(title: str, record: ResultRecord, columns: Mapping[str, str]) -> ReportTable:
    """Format a result's data with a row for each sweep point and the models side by side.

    `columns` maps each data column to its header. With only one point or one model there is
    nothing to set side by side, and the table has a row for each row of the data.
    """
    models = record.protocol["models"]
    if not record.swept or len(models) == 1:
        return data_table(title, record.data, record.swept or ["model"], list(columns))
    first_column = next(iter(columns))

    def format_value(row: Mapping[str, Any], column: str) -> str:
        """Format a value. A missing one in the first column gives way to the row's status."""
        has_failed = row[column] is None and row["status"] != Status.OK
        return row["status"] if has_failed and column == first_column else format_cell(row[column])

    headers = [f"{model}\n{header}" for header in columns.values() for model in models]
    rows = []
    for rows_at_point in zip(*(record.data.where(model=model).rows() for model in models)):
        point = [format_cell(rows_at_point[0][key], _SWEPT_VALUE_DIGITS) for key in record.swept]
        values = [format_value(row, column) for column in columns for row in rows_at_point]
        rows.append(point + values)
    return thin_rows(ReportTable(title, [*record.swept, *headers], rows, len(record.swept)))


def overview_tables(
    record: ResultRecord, columns: Sequence[str], category_column: str = "status"
) -> list[ReportTable]:
    """Return one table that gives an overview of a sweep too large to list.

    For each model it has the range of each of the `columns`, and the number of points with each
    value of `category_column` and each status other than `ok`.
    """
    models = record.protocol["models"]
    data = record.data.keeping(["model", "status", category_column, *columns])
    tables = [data.where(model=model) for model in models]
    units = _units(EXPERIMENTS[record.experiment].data_columns)

    rows = []
    for column in columns:
        label = f"{column} ({units[column]})" if column in units else column
        rows.append([label, *(format_range(table[column]) for table in tables)])
    for column in dict.fromkeys([category_column, "status"]):
        for category in dict.fromkeys(data[column]):
            if category not in (None, Status.OK):
                counts = [int((table[column] == category).sum()) for table in tables]
                rows.append([category, *(_format_count(count, "point") for count in counts)])
    title = f"Overview of {tables[0].size:,} points (--format csv has them all)"
    return [ReportTable(title, ["", *models], rows)]


def _format_count(count: int, noun: str) -> str:
    """Format a count with a noun that has a regular plural, as in "1 point" or "2,000 points"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def format_range(values: Array) -> str:
    """Format the least and the greatest of some values, as in "0.1 to 0.4", ignoring any NaN."""
    known = values[~np.isnan(values)]
    return (
        f"{format_cell(float(known.min()))} to {format_cell(float(known.max()))}"
        if known.size
        else EMPTY_CELL
    )
