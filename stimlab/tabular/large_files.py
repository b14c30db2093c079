"""Read a table that is too long to hold as strings, such as a recording of millions of samples.

`read_head` works out the table's layout from its first lines. `read_whole_columns` then reads the
columns that are wanted, a block at a time, with a compiled reader.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path

from stimlab.errors import InputError
from stimlab.lazy import Array, np
from stimlab.parsing import text_files
from stimlab.tabular.cells import NumberedLine, split_line
from stimlab.tabular.column_names import Quantity
from stimlab.tabular.columns import TextColumn, TextTable
from stimlab.tabular.table_reader import is_blank, parse_table

# 64 KiB: enough for any header and many rows, and quick to parse cell by cell.
_HEAD_BYTES = 1 << 16
# 4 MiB: the text that is held in memory at once.
_BLOCK_BYTES = 1 << 22
# This many runs of labels are enough to tell what a column holds.
_MAX_LABEL_RUNS = 1000


def read_head(path: Path, expected: Sequence[Quantity]) -> TextTable:
    """Return the table in a file's first lines. The `expected` quantities help find its header."""
    lines = text_files.read_head(path, _HEAD_BYTES)
    return parse_table(path, lines, expected, is_edge_list=False)


def read_whole_columns(
    head: TextTable, columns: Sequence[TextColumn], max_rows: int
) -> list[Array]:
    """Return an array for each of these columns of `head`, read to the end of the file.

    Raise InputError for a cell that is not a number, or for more than `max_rows` rows.
    """
    path = columns[0].path
    line_number = columns[0].line_numbers[0]
    blocks: list[list[Array]] = []
    row_count = 0
    with text_files.open_text(path) as file:
        for _ in range(line_number - 1):
            file.readline()
        # `readline` completes the block's last line.
        while text := file.read(_BLOCK_BYTES) + file.readline():
            block = _read_block_quickly(text, head.delimiter, columns)
            if not all(np.isfinite(values).all() for values in block):
                block = _read_block_by_cell(text, line_number, head.delimiter, columns)
            blocks.append(block)
            line_number += text.count("\n")
            row_count += len(block[0])
            if row_count > max_rows:
                raise InputError(
                    f"{path} has more than the limit of {max_rows:,} rows. "
                    "Split it into several files."
                )
    # Join one column at a time, so that its blocks are freed before the next is joined.
    return [np.concatenate([block.pop(0) for block in blocks]) for _ in columns]


def read_label_runs(head: TextTable, column: TextColumn) -> TextColumn:
    """Return a column of labels from the whole file, with only two rows of each run of a label."""

    def label_in(line: NumberedLine) -> str:
        # `split_line` is slow, and a line without quotes does not need it.
        is_plain = head.delimiter != " " and '"' not in line.text
        row = line.text.split(head.delimiter) if is_plain else split_line(line.text, head.delimiter)
        return row[column.position].strip() if column.position < len(row) else ""

    with text_files.open_text(column.path) as file:
        numbered = islice(enumerate(file, 1), column.line_numbers[0] - 1, None)
        lines = (NumberedLine(number, text.strip(" \r\n")) for number, text in numbered)
        data_lines = (line for line in lines if not line.text.startswith("#"))
        runs = islice(groupby(data_lines, label_in), _MAX_LABEL_RUNS)
        rows = [(label, line.number) for label, run in runs for line in islice(run, 2)]
    cells = [label for label, _ in rows]
    return replace(column, cells=cells, line_numbers=[number for _, number in rows])


def _read_block_quickly(text: str, delimiter: str, columns: Sequence[TextColumn]) -> list[Array]:
    """Read these columns with the compiled reader, giving NaN for any cell that it cannot read."""
    from stimlab.tabular import fast_decimals

    head_cells = (cell for column in columns for cell in column.cells)
    has_decimal_commas = delimiter != "," and any("," in cell for cell in head_cells)
    decimal_mark = "," if has_decimal_commas else "."
    encoded = np.frombuffer(f"{text}\n".encode(), np.uint8)
    numbers = np.full((len(columns), text.count("\n") + 1), np.nan)
    positions = np.array([column.position for column in columns])
    row_count = fast_decimals.read_columns(
        encoded, ord(delimiter), ord(decimal_mark), positions, numbers
    )
    return [values[:row_count].copy() for values in numbers]


def _read_block_by_cell(
    text: str, first_line_number: int, delimiter: str, columns: Sequence[TextColumn]
) -> list[Array]:
    """Read these columns by the rules for small tables.

    That is slow, but it accepts more forms of number, and names the line of a mistake.
    """
    lines = [
        NumberedLine(number, "".join(text_files.split_clean_lines(raw_line)).strip(" "))
        for number, raw_line in enumerate(text.split("\n"), first_line_number)
    ]
    data_lines = [line for line in lines if not (is_blank(line) or line.text.startswith("#"))]
    rows = [split_line(line.text, delimiter) for line in data_lines]
    line_numbers = [line.number for line in data_lines]
    arrays = []
    for column in columns:
        cells = [row[column.position] if column.position < len(row) else "" for row in rows]
        column_in_block = replace(column, cells=cells, line_numbers=line_numbers)
        arrays.append(np.array(column_in_block.numbers()))
    return arrays
