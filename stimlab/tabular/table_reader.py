"""From a file's lines to columns: where the data begin, and what divides their cells."""

import csv
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from stimlab.errors import InputError
from stimlab.parsing import text_files
from stimlab.parsing.input_limits import FILE_BYTES
from stimlab.parsing.nodes import quoted
from stimlab.tabular import cells
from stimlab.tabular.cells import MARKS, Line, is_value_like, refuse
from stimlab.tabular.column_names import Quantity, is_unit
from stimlab.tabular.columns import Column, Table, refuse_grouped_digits
from stimlab.tabular.header_rows import Known, find_names, is_comment, is_header, is_pandas_header

_MOST_CELLS = 5_000_000
_RULE = re.compile(r"[\s|+:,;]*[-=_]{3}[-=_\s|+:,;]*")
_DATE = re.compile(r"\d+([-/.])\d+\1\d+|\d+:\d\d")
_SUMMARY = re.compile(r"(total|sum|mean|average):?", re.I)


def read(
    path: Path, expected: Sequence[Quantity], several: bool = False, most_bytes: int = FILE_BYTES
) -> Table:
    """The table in a file. The names of the `expected` quantities help to find its header.

    If it must have `several` columns, a row such as `10,1` can only be two numbers.
    """
    return parse(path, text_files.read(path, most_bytes).lines, expected, several)


def parse(path: Path, texts: list[str], expected: Sequence[Quantity], several: bool) -> Table:
    def known(name: str) -> bool:
        return any(quantity.is_called(name) for quantity in expected)

    lines = [Line(n, line.strip(" ")) for n, line in enumerate(texts, 1)]
    if re.match(r'"?ATF\b\W+\d', lines[0].text):
        del lines[:2]  # An Axon Text File opens with its version, and counts of lines and columns.
    lines = [_without_attributes(path, line) for line in lines] if several else lines
    try:
        return _table(path, lines, known, several)
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}. Save it as one.") from None


def _without_attributes(path: Path, line: Line) -> Line:
    """NetworkX ends each edge with a mapping, in which only a weight is a number of the table."""
    if not (found := re.fullmatch(r"(\d+(\W)\d+)\2\{(.*)\}", line.text)):
        return line
    if not (weight := re.fullmatch(r"('weight': (\S+))?", found[3])):
        refuse(path, line.number, f"found {quoted(found[3])}. Give an edge only a weight.")
    return line._replace(text=found[2].join(filter(None, [found[1], weight[2]])))


def _table(path: Path, lines: list[Line], known: Known, several: bool) -> Table:
    filled = [line for line in lines if not is_blank(line)]
    start = _find_data(filled, known)
    if start is None:
        mend = "Give a row of numbers a line, under a header that names the columns."
        raise InputError(f"{path} holds no numbers that form a table. {mend}")
    above = [line for line in filled[:start] if not _RULE.fullmatch(line.text)]
    body = [line for line in filled[start:] if not is_comment(line)]
    mark = cells.find_mark(body) if several else _find_mark(path, above, body, known)
    rows = [cells.split(line.text, mark) for line in body]
    if len(rows) * max(map(len, rows)) > _MOST_CELLS:
        raise InputError(f"{path} has too many columns. Keep only those that are needed.")
    _refuse_summary(path, body[-1], rows[-1])
    data = [list(column) for column in zip_longest(*rows, fillvalue="")]
    names = find_names(path, above, mark, data, known)
    if body[0].text.startswith('"1"') and names and names[0] and len(names) == len(data) - 1:
        names.insert(0, "")  # R's write.table has no heading for its row names.
    numbers = [line.number for line in body]
    data += [[""] * len(body)] * (len(names) - len(data))
    columns = [
        Column(path, k, names[k] if k < len(names) else "", column, numbers)
        for k, column in enumerate(data)
    ]
    for column in columns[len(names) :]:
        if len(names) > 1 and all(map(known, names)) and column.is_numeric:
            row = next(k for k, cell in enumerate(column.cells) if is_value_like(cell))
            mend = "Name every column, and write decimals with a point."
            column.refuse(row, f"there are more numbers than the header has names. {mend}")
    semicolons = mark == ";" and any(";" in line.text for line in body)
    refuse_grouped_digits(columns, commas_are_decimal=semicolons)
    headings = [line.number for line in above if not is_comment(line)]
    return Table(columns, _gaps(lines, max(headings, default=0), numbers), mark)


def is_blank(line: Line) -> bool:
    return not line.text.strip(MARKS + '" ')


def _gaps(lines: list[Line], heading: int, data: list[int]) -> list[int]:
    """Blank rows among the data, and before them any `""`, which is an empty value."""
    blank = [line for line in lines if heading < line.number < data[-1] and is_blank(line)]
    return [line.number for line in blank if line.number > data[0] or line.text == '""']


def _refuse_summary(path: Path, line: Line, row: list[str]) -> None:
    for cell in row:
        if _SUMMARY.fullmatch(cell):
            refuse(path, line.number, f"found {quoted(cell)}, so this row is not data. Delete it.")


def _find_data(lines: list[Line], known: Known) -> int | None:
    """The first line that opens with a value, or has a number under a name that we know."""
    named: list[int] = []
    dated = None
    for k, line in enumerate(lines):
        if is_comment(line) or is_pandas_header(lines[k : k + 2]):
            continue
        row = cells.split_alone(line.text)
        first = re.split(f'[{MARKS}"]', line.text.lstrip(MARKS + ' "'))[0].strip("' ")
        beneath_names = [row[j] for j in named if j < len(row)]
        if _DATE.match(first):
            # A date is a title only if a header follows: spreadsheets turn numbers into dates.
            dated = k if dated is None else dated
        elif is_value_like(first) or any(map(is_value_like, beneath_names)):
            return _first_like(lines, k) if dated is None else dated
        elif is_header(row, known):
            dated = None
            named = [j for j, name in enumerate(row) if known(name)]
            only_names = all(known(cell) or is_unit(cell) for cell in row)
            if not (only_names or any(mark in line.text for mark in MARKS)):
                named = []  # Its spaces may only divide the words of a title.
    return dated


def _first_like(lines: list[Line], start: int) -> int:
    """Go back over rows that have numbers in the same places, but open with a note."""
    mark = cells.find_mark(lines[start : start + 1])
    row = cells.split(lines[start].text, mark)
    places = [k for k, cell in enumerate(row) if is_value_like(cell)]
    while start and places and places[0] > 0:
        row = cells.split(lines[start - 1].text, mark)
        if len(row) <= places[-1] or not all(is_value_like(row[k]) for k in places):
            break
        start -= 1
    return start


def _find_mark(path: Path, above: list[Line], body: list[Line], known: Known) -> str:
    mark = cells.find_mark(body)
    if mark != ",":
        return mark
    header: list[str] = []
    for line in above:
        row = [cell for cell in cells.split(line.text.lstrip("# "), ",") if cell]
        if is_header(row, known) or not is_comment(line):
            header = row
    if above and is_pandas_header([above[-1], body[0]]):
        return mark
    if above and header and cells.split(above[-1].text, ",") == ["", *header]:
        return mark  # The header has a place for an index.
    named = bool(header) and all(known(name) or is_unit(name) for name in header)
    if len(header) > 1 and is_unit(header[-1]) and not is_unit(header[0]):
        named = False  # `Current, nA` may be the name of one column.
    return ";" if cells.has_decimal_commas(path, body, header, named) else mark
