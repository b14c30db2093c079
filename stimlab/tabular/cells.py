"""Lines into cells, and cells into numbers."""

import csv
import math
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, NoReturn

from stimlab.errors import InputError
from stimlab.parsing.numerals import read_number

MARKS = ";\t|,"
"""What may divide cells, besides spaces. The comma is last, since it may be a decimal mark."""

# A number, sound or broken, or a mark for a missing one. The unit nA is not R's NA.
_VALUE_LIKE = re.compile(
    r"[-+−–]?[.,]?\d\S*|[-+]?(nan|inf|infinity)|#?n/a|(?-i:NA|na)|null|none|#\S+[!?]", re.I
)
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_DECIMAL_COMMA = re.compile(r"([-+−–]?\d{1,30})(?:,(\d{1,30}))?([eE][-+]?\d+)?")
_TWO_WHOLE_NUMBERS = re.compile(r"[-+−–]?\d+,( +|[-+−–])\d+")


class Line(NamedTuple):
    number: int
    text: str


def refuse(path: Path, line: int, message: str) -> NoReturn:
    raise InputError(f"{path}, line {line}: {message}")


def to_number(cell: str) -> float | None:
    """The finite number in a cell, in which a comma can only be a decimal mark."""
    if len(cell) < 100 and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    number = read_number(cell.lstrip("'").replace(",", "."))
    return None if number is None or number == math.inf else float(number)


def is_value_like(cell: str) -> bool:
    """Whether the cell stands for a number, even if it cannot be read as one."""
    words = cell.strip("'").split()
    if words and all(_VALUE_LIKE.fullmatch(word) for word in words):
        return True
    return to_number(cell) is not None


def split(text: str, mark: str) -> list[str]:
    if '"' in text:
        cells = next(csv.reader([text], delimiter=mark, skipinitialspace=True))
    else:
        cells = text.split(None if mark == " " else mark)
    return [cell.strip() for cell in cells]


def split_alone(text: str) -> list[str]:
    """The cells of a line whose table is not known yet."""
    ways = [split(text, mark) for mark in MARKS if mark in text] or [split(text, " ")]
    return max(ways, key=len)


def find_mark(lines: list[Line]) -> str:
    """The mark that leaves most digits in numbers, so that punctuation in notes does not count."""
    body = "\n".join(line.text for line in lines)
    marks = [mark for mark in MARKS if mark in body]
    digits = {mark: _digits_in_numbers(lines[:1000], mark) for mark in [*marks, " "]}
    best = max(marks, key=lambda mark: digits[mark], default=" ")
    if digits[best] == 0 and digits[" "] > 0:
        return " "
    return best


def _digits_in_numbers(lines: list[Line], mark: str) -> int:
    cells = (cell for line in lines for cell in split(line.text, mark))
    return sum(len(re.findall(r"\d", cell)) for cell in cells if to_number(cell) is not None)


def has_decimal_commas(path: Path, lines: list[Line], header: list[str], named: bool) -> bool:
    """Whether rows such as `10,1` hold one number each. Refuses them if they may hold two.

    `header` holds the cells of the line above, and `named` says that all are names that we know.
    """
    if named and len(header) > 1:
        return False
    if any("." in line.text or _TWO_WHOLE_NUMBERS.fullmatch(line.text) for line in lines):
        return False
    matches = [match for line in lines if (match := _DECIMAL_COMMA.fullmatch(line.text))]
    if len(matches) <= len(lines) / 2 or not any(match[2] for match in matches):
        return False
    left = [int(to_number(match[1]) or 0) for match in matches]
    right = [int(match[2]) for match in matches if match[2]]
    complete = len(matches) == len(lines)
    rising = complete and all(a < b for a, b in pairwise(left))
    counted = len(set(left)) > 1 and len(right) == len(lines) and counts(right)
    if len(header) > 1:
        if rising or counted:
            return False
    elif not rising:
        paired = (counted and len(lines) > 2) or (len(right) == len(lines) and _are_corners(left))
        padded = any(re.match(r"0\d", match[2] or "") for match in matches)
        if named or padded or not paired:
            return True
    mend = "Add a header such as step,value, or write decimals with a point."
    refuse(path, lines[0].number, f"the comma may be a decimal mark or a divider. {mend}")


def _are_corners(times: list[int]) -> bool:
    """Whether these may be the times of a shape's corners, where a jump repeats its time."""
    gaps = [b - a for a, b in pairwise(times)]
    if min(gaps, default=-1) < 0:
        return False
    repeats = Counter(times)
    at_most_twice = max(repeats.values()) <= 2
    if max(gaps) > 1:
        return at_most_twice or len(repeats) > 2
    return at_most_twice and gaps[0] > 0


def counts(numbers: list[int] | list[float]) -> bool:
    """Whether they go up by one, from 0 or 1."""
    return numbers[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(numbers))
