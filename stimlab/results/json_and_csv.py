"""Write a result as JSON, and its tables as CSV.

Tables can have millions of rows, so they are formatted column by column, in chunks of rows.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from stimlab.results.result_record import RESULT_FORMAT, ResultRecord, is_population_size
from stimlab.table import Table

_CellFormatter = Callable[[str, Any], str]
"""Returns the text of a cell, given its column's name and its value."""

# Bounds the memory that the text of a large table takes.
_ROWS_PER_CHUNK = 16_384
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = "=", "+", "-", "@"

_to_json = json.JSONEncoder(allow_nan=False).encode


def result_json_chunks(record: ResultRecord) -> Iterator[str]:
    """Yield the JSON document of a result, as `result.json` holds it, in chunks."""
    yield f'{{"format": {RESULT_FORMAT}'
    for key in "experiment", "protocol", "provenance", "swept", "warnings", "notes":
        yield f',\n "{key}": {_to_json(getattr(record, key))}'
    for key in "summary", "data", "trials":
        table = getattr(record, key)
        if table is not None:
            yield f',\n "{key}": '
            yield from table_json_chunks(table)
    yield ',\n "extras": {'
    for index, (name, table) in enumerate(record.extras.items()):
        separator = ", " if index else ""
        yield f"{separator}{_to_json(name)}: "
        yield from table_json_chunks(table)
    yield "}}\n"


def table_json_chunks(table: Table) -> Iterator[str]:
    """Yield a table as a JSON list of objects, with each row on a line of its own, in chunks."""
    fields = (f"{_to_json(name).replace('%', '%%')}: %s" for name in table)
    row_template = f"\n  {{{', '.join(fields)}}}"
    yield "["
    for index, rows in enumerate(_formatted_chunks(table, _json_cell)):
        separator = "," if index else ""
        yield separator + ",".join(map(row_template.__mod__, rows))
    yield "]"


def write_table_csv(file: TextIO, table: Table) -> None:
    """Write one table as CSV, with all of its columns."""
    write_csv(file, list(table), [table])


def write_csv(file: TextIO, columns: list[str], tables: Iterable[Table]) -> None:
    """Write tables as CSV, one below the other, under one header of `columns`.

    A table's cells are empty in the columns that it lacks.
    """
    file.write(",".join(map(_csv_quote, columns)) + "\n")
    for table in tables:
        for rows in _formatted_chunks(table.keeping(columns), _csv_cell):
            file.write("\n".join(map(",".join, rows)) + "\n")


def _formatted_chunks(
    table: Table, format_cell: _CellFormatter
) -> Iterator[Iterator[tuple[str, ...]]]:
    """Yield a table in chunks of rows, where each row is a tuple of its cells' texts."""
    for first_row in range(0, table.size, _ROWS_PER_CHUNK):
        chunk = table.take(slice(first_row, first_row + _ROWS_PER_CHUNK))
        yield zip(*[_formatted_column(chunk, name, format_cell) for name in chunk])


def _formatted_column(table: Table, name: str, format_cell: _CellFormatter) -> Iterator[str]:
    """Return the text of each cell in a column, formatting each distinct value only once.

    Finite floats, the commonest cells, look the same in JSON and CSV and skip `format_cell`.
    """
    codes, distinct_values = table.codes(name)
    texts = [
        repr(value) if type(value) is float and math.isfinite(value) else format_cell(name, value)
        for value in distinct_values
    ]
    return map(texts.__getitem__, codes.tolist())


def _json_cell(column: str, value: Any) -> str:
    """Format a value as JSON, with null for NaN and the text "inf" for an infinite population."""
    if value != value:  # Only NaN differs from itself.
        return "null"
    if value == math.inf and is_population_size(column):
        return '"inf"'
    return _to_json(value)


def _csv_cell(column: str, value: Any) -> str:
    """Format a value as a CSV cell, which is empty for None and NaN."""
    if value is None or value != value:
        return ""
    if not isinstance(value, str):
        return str(value).lower()
    if value.lstrip().startswith(_FORMULA_STARTS):
        value = f"'{value}"  # So that a spreadsheet shows it, and does not run it.
    return _csv_quote(value)


def _csv_quote(text: str) -> str:
    """Put text in double quotes if it holds a comma, a quote or a line break."""
    if any(character in text for character in ',"\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
