"""A waveform's values from a CSV file, as spreadsheets and people save one."""

import csv
import math
import re
from itertools import pairwise
from pathlib import Path
from typing import NoReturn

from stimlab.errors import InputError
from stimlab.protocol import text
from stimlab.protocol.nodes import quoted
from stimlab.protocol.numbers import read_number

LARGEST = 1000
"""The largest size of a current."""

# What a heading never starts with: a number, sound or broken, or a mark for a missing one.
_VALUE_LIKE = re.compile(r"[-+−–]?[.,]?\d\S*|[-+]?(nan|inf)|#?n/?a|null|none|#\S+[!?]", re.I)
_DECIMAL_COMMA = re.compile(r"([-+−–]?\d+)(,\d+)?([eE][-+]?\d+)?")

_STEPS = re.compile(r"\W*(steps?|time|index|n|t)\b", re.I)
_VALUES = re.compile(r"\W*(values?|amplitude|current|i)\W*", re.I)

Rows = list[tuple[int, list[str]]]


def read(path: Path) -> tuple[float, ...]:
    """One value a row, with or without a column of steps. Headings and empty rows are skipped."""
    lines = [(n, line.strip(" ")) for n, line in enumerate(text.read(path).lines, 1)]
    lines = [(n, line) for n, line in lines if line.strip(",;| \t") and not line.startswith("# ")]
    while lines and lines[-1][1] == '""':
        lines.pop()
    headings = next((k for k, (_, line) in enumerate(lines) if _holds_data(line)), len(lines))
    header = lines[headings - 1][1] if headings else ""
    if headings == len(lines):
        raise InputError(f"{path} holds no numbers. Give one value a row.")
    _check_headings(path, lines[:headings])
    rows = _split(path, lines[headings:], header)
    used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    if len(used) > 2:
        line = next(n for n, cells in rows if any(cells[used[2] :]))
        _refuse(
            path, line, "there are too many columns. Keep the values, and the steps if you like."
        )
    columns = [[_number(path, n, cells, k) for n, cells in rows] for k in used]
    if len(columns) == 2:
        if not _counts(columns[0]) and _counts(columns[1]):
            columns.reverse()
        _check_steps(path, rows, columns[0])
    elif _counts(columns[0]) and len(rows) > 1 and (len(rows[0][1]) > 1 or _STEPS.match(header)):
        _refuse(
            path, rows[0][0], "a value is missing: there are only step numbers. Add the values."
        )
    for (n, _), value in zip(rows, columns[-1]):
        if abs(value) > LARGEST:
            _refuse(path, n, f"{value:g} is out of range. A value is at most {LARGEST} in size.")
    return tuple(columns[-1])


def _refuse(path: Path, line: int, message: str) -> NoReturn:
    raise InputError(f"{path}, line {line}: {message}")


def _holds_data(line: str) -> bool:
    first = re.split(r"[;\t|,]", line.lstrip(",;|\t "))[0].strip("\"' ")
    numeric = all(_VALUE_LIKE.fullmatch(word) for word in first.split())
    return bool(first) and (numeric or read_number(first) is not None)


def _check_headings(path: Path, headings: list[tuple[int, str]]) -> None:
    """Skipping a first value that is a word, as if it were a heading, would move all the rest."""
    if not headings:
        return
    n, last = headings[-1]
    headed = len(headings) > 1 and _VALUES.fullmatch(headings[-2][1])
    if (headed and last[0] not in '(["') or re.fullmatch(r"\D*\d*[.,]\d+", last):
        _refuse(
            path, n, f"found {quoted(last)} where the values begin. Write a number, or delete it."
        )


def _split(path: Path, lines: list[tuple[int, str]], header: str) -> Rows:
    body = "\n".join(line for _, line in lines)
    delimiter = next((mark for mark in ";\t|," if mark in body), " ")
    if delimiter == "," and "," not in header.strip(", "):
        matches = [_DECIMAL_COMMA.fullmatch(line) for _, line in lines]
        wholes = [read_number(match[1]) or 0 for match in matches if match]
        if "." not in body and any(match and match[2] for match in matches):
            if all(a < b for a, b in pairwise(wholes)) and len(wholes) == len(lines):
                mend = "Add a header such as step,value, or write decimals with a point."
                _refuse(path, lines[0][0], f"the comma may be a decimal mark or a divider. {mend}")
            if len(wholes) > len(lines) / 2:
                delimiter = ";"
    try:
        return [
            (
                n,
                [
                    c.strip()
                    for c in next(
                        csv.reader([line], "excel", delimiter=delimiter, skipinitialspace=True)
                    )
                ],
            )
            for n, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}.") from None


def _number(path: Path, line: int, cells: list[str], column: int) -> float:
    cell = cells[column] if column < len(cells) else ""
    if not cell:
        _refuse(path, line, "a value is missing. Fill the gap; write 0 for no current.")
    number = read_number(cell.lstrip("'").replace(",", "."))
    if number is None or number == math.inf:
        _refuse(path, line, f"found {quoted(cell)} among the values. Write a number.")
    return float(number)


def _counts(column: list[float]) -> bool:
    return column[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(column))


def _check_steps(path: Path, rows: Rows, steps: list[float]) -> None:
    first = 1 if steps[0] == 1 else 0
    for k, ((n, _), step) in enumerate(zip(rows, steps), first):
        if step != k:
            _refuse(path, n, f"expected step {k} and found {step:g}. Give every step, in order.")
