"""Decide whether a comma is a delimiter, a decimal mark or a thousands separator.

`10,1` may be two numbers or one, and `1,500` may be 1.5 or 1500. Where the rest of the table does
not settle it, the table is refused.
"""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NoReturn

from stimlab.parsing.nodes import quoted
from stimlab.tabular.cells import NumberedLine, are_row_numbers, refuse_line, to_number
from stimlab.tabular.columns import TextColumn

# Group 1 is the part before the comma, and group 2 the digits after it, if it has a comma.
_DECIMAL_COMMA = re.compile(r"([-+−–]?\d{1,30})(?:,(\d{1,30}))?([eE][-+]?\d+)?")
# A space or a sign after the comma shows that a second number begins there.
_TWO_WHOLE_NUMBERS = re.compile(r"[-+−–]?\d+,( +|[-+−–])\d+")
# A number such as 1,500 or 1.500, whose mark may be a thousands separator.
_MAYBE_THOUSANDS = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


def has_decimal_commas(
    path: Path, lines: list[NumberedLine], header: list[str], header_is_known: bool
) -> bool:
    """Return whether rows such as `10,1` hold one number each, rather than two.

    `header` holds the cells of the header line, split at commas, and `header_is_known` says that
    all of them are expected names or units. Raise InputError if both readings are plausible.
    """
    if header_is_known and len(header) > 1:
        return False
    if any("." in line.text or _TWO_WHOLE_NUMBERS.fullmatch(line.text) for line in lines):
        return False
    matches = [match for line in lines if (match := _DECIMAL_COMMA.fullmatch(line.text))]
    most_lines_match = len(matches) > len(lines) / 2
    if not most_lines_match or not any(match[2] for match in matches):
        return False

    # Read the rows as two columns, and see whether either looks like steps or times.
    left = [int(to_number(match[1]) or 0) for match in matches]
    right = [int(match[2]) for match in matches if match[2]]
    every_line_matches = len(matches) == len(lines)
    every_line_has_comma = len(right) == len(lines)
    left_rises = every_line_matches and all(a < b for a, b in pairwise(left))
    right_counts_rows = len(set(left)) > 1 and every_line_has_comma and are_row_numbers(right)

    if len(header) > 1:
        if not left_rises and not right_counts_rows:
            _refuse_ambiguous_comma(path, lines[0])
        return False
    if left_rises:
        _refuse_ambiguous_comma(path, lines[0])
    may_be_values_and_steps = right_counts_rows and len(lines) > 2
    may_be_corners = every_line_has_comma and _may_be_corner_times(left)
    has_leading_zeros = any(re.match(r"0\d", match[2] or "") for match in matches)
    is_clearly_one_column = header_is_known or has_leading_zeros
    if (may_be_values_and_steps or may_be_corners) and not is_clearly_one_column:
        _refuse_ambiguous_comma(path, lines[0])
    return True


def _refuse_ambiguous_comma(path: Path, line: NumberedLine) -> NoReturn:
    refuse_line(
        path,
        line.number,
        "the comma may be a decimal mark or a separator between two columns. "
        "Add a header such as step,value, or write decimals with a point.",
    )


def _may_be_corner_times(times: list[int]) -> bool:
    """Return whether these may be the times of the corners of a piecewise linear waveform.

    Such times never fall, and a jump in the waveform lists its time twice.
    """
    gaps = [b - a for a, b in pairwise(times)]
    if min(gaps, default=-1) < 0:
        return False
    occurrences = Counter(times)
    each_at_most_twice = max(occurrences.values()) <= 2
    if max(gaps) > 1:
        return each_at_most_twice or len(occurrences) > 2
    return each_at_most_twice and gaps[0] > 0


def refuse_thousands_separators(columns: list[TextColumn], commas_are_decimal: bool) -> None:
    """Raise InputError for a cell such as `1,500` or `1.500` that may mean either 1500 or 1.5.

    Such a cell is accepted if its mark is a decimal mark in this table. Another cell, such as
    `0,25`, can show that, and `commas_are_decimal` states it for the comma. Without any evidence,
    the point is the decimal mark.
    """
    first_ambiguous_cell: dict[str, tuple[TextColumn, int]] = {}
    decimal_marks = {","} if commas_are_decimal else set()
    for column in columns:
        for row, cell in enumerate(column.cells):
            mark = "," if "," in cell else "."
            if _MAYBE_THOUSANDS.fullmatch(cell):
                first_ambiguous_cell.setdefault(mark, (column, row))
            elif mark not in decimal_marks and mark in cell and to_number(cell) is not None:
                decimal_marks.add(mark)
    decimal_marks = decimal_marks or {"."}
    for mark, (column, row) in first_ambiguous_cell.items():
        if mark not in decimal_marks:
            cell = column.cells[row]
            as_thousands = cell.replace(mark, "")
            as_decimal = cell.replace(mark, ".").rstrip("0").rstrip(".")
            column.refuse_row(
                row,
                f"{quoted(cell)} may mean {as_thousands} or {as_decimal}. "
                "Write the one that you mean.",
            )
