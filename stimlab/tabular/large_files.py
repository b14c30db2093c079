"""A table too long to hold as cells. Its first lines tell its form, and a kernel reads the rest."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from stimlab.errors import InputError
from stimlab.lazy import Array, np
from stimlab.parsing import text_files
from stimlab.tabular import cells, table_reader
from stimlab.tabular.column_names import Quantity
from stimlab.tabular.columns import Column, Table

_HEAD_BYTES, _BLOCK_BYTES = 1 << 16, 1 << 22


def head(path: Path, expected: Sequence[Quantity]) -> Table:
    """As `layout.read`, of its first lines."""
    return table_reader.parse(
        path, text_files.read_head(path, _HEAD_BYTES), expected, several=False
    )


def numbers(table: Table, columns: Sequence[Column], most_rows: int) -> list[Array]:
    """The whole of these columns of a `head`."""
    path = columns[0].path
    line = columns[0].lines[0]
    blocks = list[list[Array]]()
    rows = 0
    with text_files.opened(path) as file:
        for _ in range(line - 1):
            file.readline()
        while part := file.read(_BLOCK_BYTES) + file.readline():
            block = _quickly(part, table.mark, columns)
            if not all(np.isfinite(values).all() for values in block):
                block = _carefully(part.split("\n"), line, table.mark, columns)
            blocks.append(block)
            line, rows = line + part.count("\n"), rows + len(block[0])
            if rows > most_rows:
                raise InputError(f"{path} has over {most_rows:,} rows, the limit. Split it up.")
    # One column at a time, so that the blocks are let go as it is joined.
    return [np.concatenate([block.pop(0) for block in blocks]) for _ in columns]


def _quickly(part: str, mark: str, columns: Sequence[Column]) -> list[Array]:
    """With NaN for any cell that is not plainly a number."""
    from stimlab.tabular import fast_decimals

    commas = mark != "," and any("," in cell for column in columns for cell in column.cells)
    raw = np.frombuffer(f"{part}\n".encode(), np.uint8)
    found = np.full((len(columns), part.count("\n") + 1), np.nan)
    places = np.array([column.position for column in columns])
    rows = fast_decimals.read(raw, ord(mark), ord("," if commas else "."), places, found)
    return [values[:rows].copy() for values in found]


def _carefully(lines: list[str], first: int, mark: str, columns: Sequence[Column]) -> list[Array]:
    """By the rules for any table, which name the line of a mistake."""
    cleaned = [
        cells.Line(n, "".join(text_files.clean(raw)).strip(" "))
        for n, raw in enumerate(lines, first)
    ]
    kept = [
        line for line in cleaned if not (table_reader.is_blank(line) or line.text.startswith("#"))
    ]
    rows = [cells.split(line.text, mark) for line in kept]
    places = [line.number for line in kept]
    found = []
    for c in columns:
        own = [row[c.position] if c.position < len(row) else "" for row in rows]
        found.append(np.array(Column(c.path, c.position, c.name, own, places).numbers()))
    return found
