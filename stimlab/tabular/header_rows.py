"""Which of the lines above a table's data name its columns, and which give their units."""

import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import NoReturn

from stimlab.parsing.nodes import quoted
from stimlab.tabular import cells
from stimlab.tabular.cells import MARKS, Line, is_value_like, refuse, to_number
from stimlab.tabular.column_names import is_unit

Known = Callable[[str], bool]
"""Whether a name is one that the caller expects."""

# What a lone column is never called: a broken number, or a word in place of one.
_NO_NAME = re.compile(
    r"\D*\d*[.,]\d+|[\W\d]*\d[\W\d]*|[-–—?.]{1,2}|missing|err(or)?|true|false|zero|o", re.I
)


def is_comment(line: Line) -> bool:
    return line.text.startswith("# ")


def is_pandas_header(lines: list[Line]) -> bool:
    """Whether the first line reads `,0` or `,0,1`, over a row that has an index."""
    if len(lines) < 2 or lines[0].text[0] not in MARKS + '"':
        return False
    index, *names = cells.split_alone(lines[0].text)
    return (
        not index and _are_positions(names) and is_value_like(cells.split_alone(lines[1].text)[0])
    )


def _are_positions(names: list[str]) -> bool:
    return names == [str(k) for k in range(len(names))]


def _could_be_names(row: list[str]) -> bool:
    return _are_positions([cell for cell in row if is_value_like(cell)])


def is_header(row: list[str], known: Known) -> bool:
    return any(map(known, row)) and _could_be_names(row)


def find_names(
    path: Path, above: list[Line], mark: str, data: list[list[str]], known: Known
) -> list[str]:
    """The columns' names with their units, or none if there is no header."""
    rows = [(line, _headings(line, mark, len(data), known)) for line in above]
    rows = [(line, row) for line, row in rows if not is_comment(line) or _is_names(row, known)]
    if not rows:
        return []
    headers = [k for k, (_, row) in enumerate(rows) if is_header(row, known)]
    plain = [k for k in headers if not is_comment(rows[k][0])]
    header = max(plain or headers, default=None)
    line, last = rows[-1]
    units: list[str] = []
    if _is_units(last, beneath_header=header == len(rows) - 2) and header != len(rows) - 1:
        units = last
        rows.pop()
    names: list[str] = []
    if header is not None and _heads_the_data(path, rows[header:], data):
        names = rows[header][1]
    elif rows:
        line, last = rows[-1]
        if not units:
            _check_last_heading(path, line, last, data)
        if _could_be_names(last) and not any(last[len(data) :]):
            names = last
    return [
        f"{name} ({unit.strip('()[]')})".strip() if unit else name
        for name, unit in zip_longest(names, units, fillvalue="")
    ]


def _is_names(row: list[str], known: Known) -> bool:
    return is_header(row, known) or _is_units(row, beneath_header=False)


def _is_units(row: list[str], beneath_header: bool) -> bool:
    if not any(map(is_unit, row)) or any(map(is_value_like, row)):
        return False
    return beneath_header or all(is_unit(cell) for cell in row if cell)


def _headings(line: Line, mark: str, width: int, known: Known) -> list[str]:
    """A line's cells if it can stand over `width` columns, and otherwise none."""
    heading = line.text.lstrip("#% ") if re.match(r"[#%] *\w", line.text) else line.text
    heading = heading.removeprefix("# ")
    if mark != " ":
        row = cells.split(heading, mark)
        if len(row) > 1 or width == 1:
            return row
    elif width == 1:
        row = cells.split_alone(heading)
        return row if len(row) > 1 and all(map(known, row)) else [heading.strip('"')]
    # NumPy's savetxt writes a header as it was given, whatever divides the numbers.
    ways = [cells.split(heading, other) for other in MARKS if other in heading]
    if '" "' in heading:
        ways = [cells.split(heading, " ")]
    elif not ways:
        words = re.findall(r"\S+(?: [(\[][^()\[\]]*[)\]])?", heading)
        ways = [[word.strip('"') for word in way] for way in (re.split(" {2,}", heading), words)]
    for row in ways:
        fits = len(row) == width or (len(row) == width - 1 and heading.startswith('"'))
        if fits and (mark == " " or all(map(known, row))):
            return row
    return []


def _heads_the_data(path: Path, rows: list[tuple[Line, list[str]]], data: list[list[str]]) -> bool:
    """Whether the first row names the data. A first value that is a word is refused."""
    (header, names), *others = rows
    for line, row in others:
        if is_comment(line) or not row or _starts_at_zero(data):
            continue
        if is_comment(header) or (len(names) == 1 and line.number > header.number + 1):
            return False
        _refuse_heading(path, line)
    return True


def _check_last_heading(path: Path, line: Line, row: list[str], data: list[list[str]]) -> None:
    """Skipping a broken first row, as if it were a heading, would move all the rest."""
    if _starts_at_zero(data):
        return
    if sum(map(any, data)) > 1:
        numbers = [cell for cell in row if is_value_like(cell)]
        if to_number(data[0][0]) == 1:
            numbers = [cell for cell in numbers if not cell.isdigit() or int(cell[:9]) < 1000]
        broken = len(row) == len(data) and bool(numbers) and (bool(row[0]) or numbers != ["0"])
    else:
        cell = line.text.strip(MARKS + '" ')
        number, _, unit = cell.partition(" ")
        broken = bool(_NO_NAME.fullmatch(cell)) or (is_value_like(number) and is_unit(unit))
    if broken:
        _refuse_heading(path, line)


def _starts_at_zero(data: list[list[str]]) -> bool:
    """Whether the first of several columns of numbers starts at 0, so that no row can be lost."""
    numbers = [number for column in data if (number := to_number(column[0])) is not None]
    return len(numbers) > 1 and numbers[0] == 0


def _refuse_heading(path: Path, line: Line) -> NoReturn:
    mend = "Write a number, delete the line, or put a header below it."
    refuse(path, line.number, f"found {quoted(line.text)} where the values begin. {mend}")
