"""Split the lines of a text table into cells, and read the numbers in the cells."""

import csv
import math
import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, NoReturn

from stimlab.errors import InputError
from stimlab.parsing.numerals import read_number

DELIMITERS = ";\t|,"
"""The characters that may separate cells, besides spaces.

A tie goes to the earlier one. The comma is last, because it may be a decimal mark instead.
"""

# A number, valid or mistyped, or a marker for a missing one. The unit nA is not R's NA.
_VALUE_LIKE = re.compile(
    r"[-+−–]?[.,]?\d\S*|[-+]?(nan|inf|infinity)|#?n/a|(?-i:NA|na)|null|none|#\S+[!?]", re.I
)
# The common case, which `float` reads quickly. A cell of under 100 such characters cannot overflow.
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
# This many lines are enough to compare delimiters, however long the table is.
_SAMPLE_LINES = 1000


class NumberedLine(NamedTuple):
    """One line of a file, with its line number for messages."""

    number: int
    """Counted from 1."""
    text: str


def refuse_line(path: Path, line_number: int, message: str) -> NoReturn:
    """Raise an InputError that names the file and the line."""
    raise InputError(f"{path}, line {line_number}: {message}")


def to_number(cell: str) -> float | None:
    """Return the finite number in a cell, or None. A comma is read as a decimal mark."""
    if len(cell) < 100 and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    number = read_number(cell.lstrip("'").replace(",", "."))
    return None if number is None or number == math.inf else float(number)


def is_value_like(cell: str) -> bool:
    """Return whether a cell is meant as a number, even if it is unreadable, like `0.o1` or `NA`."""
    words = cell.strip("'").split()
    if words and all(_VALUE_LIKE.fullmatch(word) for word in words):
        return True
    return to_number(cell) is not None


def split_line(text: str, delimiter: str) -> list[str]:
    """Split a line into stripped cells, keeping quoted text together.

    The delimiter " " stands for any run of white space.
    """
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def split_at_any_delimiter(text: str) -> list[str]:
    """Split a line at whichever delimiter gives the most cells, or at spaces if it has none.

    This is for use before the table's own delimiter is known.
    """
    splits = [split_line(text, delimiter) for delimiter in DELIMITERS if delimiter in text]
    return max(splits or [split_line(text, " ")], key=len)


def find_delimiter(lines: list[NumberedLine]) -> str:
    """Return the delimiter of these rows of data, or " " for white space.

    It is the one that leaves the most digits in readable numbers, so that punctuation in a column
    of notes does not count.
    """
    text = "\n".join(line.text for line in lines)
    candidates = [delimiter for delimiter in DELIMITERS if delimiter in text]
    digit_counts = {
        delimiter: _count_digits_in_numbers(lines[:_SAMPLE_LINES], delimiter)
        for delimiter in [*candidates, " "]
    }
    best = max(candidates, key=lambda delimiter: digit_counts[delimiter], default=" ")
    if digit_counts[best] == 0 and digit_counts[" "] > 0:
        return " "
    return best


def _count_digits_in_numbers(lines: list[NumberedLine], delimiter: str) -> int:
    """Count the digits in the cells that are numbers, if the lines are split at this delimiter."""
    cells = (cell for line in lines for cell in split_line(line.text, delimiter))
    return sum(len(re.findall(r"\d", cell)) for cell in cells if to_number(cell) is not None)


def are_row_numbers(numbers: list[int] | list[float]) -> bool:
    """Return whether the numbers go up by one, starting from 0 or 1."""
    return numbers[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(numbers))
