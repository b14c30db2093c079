"""Find the names and the units of a table's columns among the lines above its data.

Those lines may also be titles, an instrument's settings, or a first row of data with a mistake in
it. Such a row is refused, because skipping it as a title would shift every later value.

Throughout, `data` holds the cells of the table's body, as a list for each column.
"""

import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple, NoReturn

from stimlab.parsing.nodes import quoted
from stimlab.tabular.cells import (
    DELIMITERS,
    NumberedLine,
    is_value_like,
    refuse_line,
    split_at_any_delimiter,
    split_line,
    to_number,
)
from stimlab.tabular.column_names import is_unit

NameTest = Callable[[str], bool]
"""A function that says whether a column's name is one that the caller expects."""

# What is never the name of a single column: a mistyped number, or a word in place of a number.
_BROKEN_VALUE = re.compile(
    r"\D*\d*[.,]\d+|[\W\d]*\d[\W\d]*|[-–—?.]{1,2}|missing|err(or)?|true|false|zero|o", re.I
)
# A word, together with any bracketed unit after it, such as `Time (ms)`.
_WORD_WITH_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")


class _HeadingRow(NamedTuple):
    """A line above the data."""

    line: NumberedLine
    cells: list[str]
    """Empty if the line cannot be split to match the columns of the data."""


def is_comment(line: NumberedLine) -> bool:
    """Return whether a line is a comment. The space tells it from a spreadsheet's `#N/A`."""
    return line.text.startswith("# ")


def is_pandas_header(lines: list[NumberedLine]) -> bool:
    """Return whether the first of two lines is what pandas writes above unnamed columns.

    That header reads `,0` or `,0,1`, and the line below it starts with an index.
    """
    if len(lines) < 2 or lines[0].text[0] not in DELIMITERS + '"':
        return False
    index_name, *names = split_at_any_delimiter(lines[0].text)
    if index_name or not _are_column_numbers(names):
        return False
    return is_value_like(split_at_any_delimiter(lines[1].text)[0])


def is_header(row: list[str], is_expected: NameTest) -> bool:
    """Return whether a row has at least one expected name, and no cell that looks like data."""
    return any(map(is_expected, row)) and _could_be_names(row)


def _are_column_numbers(names: list[str]) -> bool:
    """Return whether the names are "0", "1", "2" and so on. An empty list passes."""
    return names == [str(k) for k in range(len(names))]


def _could_be_names(row: list[str]) -> bool:
    """Return whether a row holds no numbers, other than the 0, 1, 2 of unnamed columns."""
    return _are_column_numbers([cell for cell in row if is_value_like(cell)])


def find_column_names(
    path: Path,
    lines_above: list[NumberedLine],
    delimiter: str,
    data: list[list[str]],
    is_expected: NameTest,
) -> list[str]:
    """Return the columns' names, each with any unit in brackets, or [] if there is no header.

    The header is the last row that has an expected name. Failing that, it is the row just above
    the data. Raise InputError if a line above the data looks like a broken row of it.
    """
    rows = _heading_rows(lines_above, delimiter, len(data), is_expected)
    if not rows:
        return []
    headers = [k for k, row in enumerate(rows) if is_header(row.cells, is_expected)]
    uncommented_headers = [k for k in headers if not is_comment(rows[k].line)]
    header_index = max(uncommented_headers or headers, default=None)

    units: list[str] = []
    last_is_header = header_index == len(rows) - 1
    last_is_below_header = header_index == len(rows) - 2
    if not last_is_header and _is_row_of_units(rows[-1].cells, last_is_below_header):
        units = rows.pop().cells

    names: list[str] = []
    if header_index is not None and _header_names_the_data(path, rows[header_index:], data):
        names = rows[header_index].cells
    elif rows:
        last = rows[-1]
        if not units:
            _refuse_broken_first_row(path, last, data)
        is_wider_than_data = any(last.cells[len(data) :])
        if _could_be_names(last.cells) and not is_wider_than_data:
            names = last.cells
    return [
        f"{name} ({unit.strip('()[]')})".strip() if unit else name
        for name, unit in zip_longest(names, units, fillvalue="")
    ]


def _heading_rows(
    lines_above: list[NumberedLine], delimiter: str, column_count: int, is_expected: NameTest
) -> list[_HeadingRow]:
    """Split the lines above the data into cells. Drop comments that hold no names or units."""
    rows = []
    for line in lines_above:
        cells = _split_heading(line, delimiter, column_count, is_expected)
        if (
            not is_comment(line)
            or is_header(cells, is_expected)
            or _is_row_of_units(cells, is_below_header=False)
        ):
            rows.append(_HeadingRow(line, cells))
    return rows


def _is_row_of_units(row: list[str], is_below_header: bool) -> bool:
    """Return whether a row gives the columns' units.

    Directly below a header, one recognised unit is enough. Elsewhere, each filled cell must be one.
    """
    if not any(map(is_unit, row)) or any(map(is_value_like, row)):
        return False
    return is_below_header or all(is_unit(cell) for cell in row if cell)


def _split_heading(
    line: NumberedLine, delimiter: str, column_count: int, is_expected: NameTest
) -> list[str]:
    """Split a line above the data into headings, or return [] if it cannot head the columns."""
    has_comment_sign = re.match(r"[#%] *\w", line.text)
    text = line.text.lstrip("#% ") if has_comment_sign else line.text
    text = text.removeprefix("# ")
    if delimiter != " ":
        row = split_line(text, delimiter)
        if len(row) > 1 or column_count == 1:
            return row
    elif column_count == 1:
        row = split_at_any_delimiter(text)
        is_several_names = len(row) > 1 and all(map(is_expected, row))
        return row if is_several_names else [text.strip('"')]

    # NumPy's savetxt writes a header as it was given, whatever separates the numbers below it.
    for row in _possible_splits(text):
        # R quotes its headings, and writes none above its row names.
        lacks_index_heading = len(row) == column_count - 1 and text.startswith('"')
        fits_columns = len(row) == column_count or lacks_index_heading
        if fits_columns and (delimiter == " " or all(map(is_expected, row))):
            return row
    return []


def _possible_splits(text: str) -> list[list[str]]:
    """Return the ways to split a header whose delimiter is unknown, in the order to try them."""
    splits = [split_line(text, delimiter) for delimiter in DELIMITERS if delimiter in text]
    if '" "' in text:
        return [split_line(text, " ")]
    if splits:
        return splits
    at_wide_gaps = re.split(" {2,}", text)
    at_each_word = _WORD_WITH_UNIT.findall(text)
    return [[heading.strip('"') for heading in row] for row in (at_wide_gaps, at_each_word)]


def _header_names_the_data(path: Path, rows: list[_HeadingRow], data: list[list[str]]) -> bool:
    """Return whether `rows[0]` is the header of the data, given the rows between it and the data.

    If text comes between them, a comment or a distant single word was only a title. Below any
    other header, that text stands where the first value belongs, and InputError is raised.
    """
    header, *rows_between = rows
    for row in rows_between:
        if is_comment(row.line) or not row.cells or _starts_at_zero(data):
            continue
        is_distant_word = len(header.cells) == 1 and row.line.number > header.line.number + 1
        if is_comment(header.line) or is_distant_word:
            return False
        _refuse_as_first_value(path, row.line)
    return True


def _refuse_broken_first_row(path: Path, row: _HeadingRow, data: list[list[str]]) -> None:
    """Raise InputError if the row just above the data looks like data with a mistake in it.

    To skip it as if it were a heading would shift all the other rows.
    """
    if _starts_at_zero(data):
        return
    filled_columns = [column for column in data if any(column)]
    if len(filled_columns) > 1:
        numbers = [cell for cell in row.cells if is_value_like(cell)]
        if to_number(data[0][0]) == 1:
            # Above data that count from 1, a large whole number is part of a title, like a year.
            numbers = [cell for cell in numbers if not cell.isdigit() or int(cell[:9]) < 1000]
        is_pandas_name = numbers == ["0"] and not row.cells[0]  # The header `,0`.
        is_broken = len(row.cells) == len(data) and bool(numbers) and not is_pandas_name
    else:
        cell = row.line.text.strip(DELIMITERS + '" ')
        number, _, unit = cell.partition(" ")
        is_number_with_unit = is_value_like(number) and is_unit(unit)
        is_broken = bool(_BROKEN_VALUE.fullmatch(cell)) or is_number_with_unit
    if is_broken:
        _refuse_as_first_value(path, row.line)


def _starts_at_zero(data: list[list[str]]) -> bool:
    """Return whether the first row has several numbers, of which the first is 0.

    That is taken as step or time 0, so no row of data can have come before it.
    """
    first_row = [to_number(column[0]) for column in data]
    numbers = [number for number in first_row if number is not None]
    return len(numbers) > 1 and numbers[0] == 0


def _refuse_as_first_value(path: Path, line: NumberedLine) -> NoReturn:
    """Raise InputError for a line of text that stands where the first row of data belongs."""
    refuse_line(
        path,
        line.number,
        f"found {quoted(line.text)} where the values should begin. "
        "Write a number, delete the line, or put a header below it.",
    )
