"""Write a result as JSON, and its tables as CSV, a column at a time."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

from stimlab.results.result_record import FORMAT, Record, is_size
from stimlab.table import Table

_ROWS = 1 << 14  # At a time.
_encode = json.JSONEncoder(allow_nan=False).encode


def _texts(table: Table, spell: Callable[[str, Any], str]) -> Iterator[Iterator[tuple[str, ...]]]:
    """Rows of cells, some at a time. Each distinct value of a column is spelt once."""
    for first in range(0, table.size, _ROWS):
        part, columns = table.take(slice(first, first + _ROWS)), []
        for name in part:
            codes, values = part.codes(name)
            plain = (type(value) is float and math.isfinite(value) for value in values)
            texts = [repr(v) if is_plain else spell(name, v) for v, is_plain in zip(values, plain)]
            columns.append(map(texts.__getitem__, codes.tolist()))
        yield zip(*columns)


def _json_cell(name: str, value: Any) -> str:
    if value != value:
        return "null"
    return '"inf"' if value == math.inf and is_size(name) else _encode(value)


def json_rows(table: Table) -> Iterator[str]:
    """Each on a line of its own."""
    fields = (f"{_encode(name).replace('%', '%%')}: %s" for name in table)
    line = f"\n  {{{', '.join(fields)}}}"
    yield "["
    for k, rows in enumerate(_texts(table, _json_cell)):
        yield ("," if k else "") + ",".join(map(line.__mod__, rows))
    yield "]"


def json_pieces(record: Record) -> Iterator[str]:
    """The JSON document in pieces."""
    yield f'{{"format": {FORMAT}'
    for key in "experiment", "protocol", "provenance", "swept", "warnings", "notes":
        yield f',\n "{key}": {_encode(getattr(record, key))}'
    for key in "summary", "data", "trials":
        if (table := getattr(record, key)) is not None:
            yield f',\n "{key}": '
            yield from json_rows(table)
    yield ',\n "extras": {'
    for k, (name, table) in enumerate(record.extras.items()):
        yield f"{', ' if k else ''}{_encode(name)}: "
        yield from json_rows(table)
    yield "}}\n"


def _csv_cell(name: str, value: Any) -> str:
    if value is None or value != value:
        return ""
    if not isinstance(value, str):
        return str(value).lower()
    if value.lstrip().startswith(("=", "+", "-", "@")):
        value = f"'{value}"  # So that a spreadsheet shows it, and does not run it.
    return _quoted(value)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text


def write_table(file: TextIO, table: Table) -> None:
    write_csv(file, list(table), [table])


def write_csv(file: TextIO, columns: list[str], tables: Iterable[Table]) -> None:
    """One below the other. A table is empty in the columns that it lacks."""
    file.write(",".join(map(_quoted, columns)) + "\n")
    for table in tables:
        for rows in _texts(table.keeping(columns), _csv_cell):
            file.write("\n".join(map(",".join, rows)) + "\n")
