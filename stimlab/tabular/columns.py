"""A text table that has been split into columns, and the numbers in those columns."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, NoReturn

from stimlab.parsing.nodes import quoted
from stimlab.tabular.cells import (
    NumberedLine,
    are_row_numbers,
    is_value_like,
    refuse_line,
    to_number,
)
from stimlab.tabular.even_spacing import first_uneven_row


@dataclass(eq=False)
class TextColumn:
    """One column of a text table: its cells as they were written, and where they are in the file.

    Columns compare by identity, so two with the same contents are still different columns.
    """

    path: Path
    """The file that holds it."""
    position: int
    """Its index among the table's columns, from 0."""
    name: str
    """Its heading, or "" if it has none. A unit from a row of units is added in brackets."""
    cells: list[str]
    """The text in each row of data."""
    line_numbers: list[int]
    """The line of the file that each row is on."""

    def __str__(self) -> str:
        """Return what a message calls this column: its quoted name, or else its number."""
        return quoted(self.name) if self.name else f"column {self.position + 1}"

    def refuse_row(self, row: int, message: str) -> NoReturn:
        """Raise an InputError that names the file and the line of this row (counted from 0)."""
        refuse_line(self.path, self.line_numbers[row], message)

    @cached_property
    def _readable_numbers(self) -> list[float]:
        """Return the numbers in the column, skipping any cell that is not one."""
        return [number for number in map(to_number, self.cells) if number is not None]

    @property
    def _has_only_numbers(self) -> bool:
        return len(self._readable_numbers) == len(self.cells)

    @cached_property
    def is_numeric(self) -> bool:
        """Return whether any cell is meant as a number, which is not so in a column of notes."""
        return any(map(is_value_like, self.cells))

    @property
    def counts_rows(self) -> bool:
        """Return whether the column goes up by one in every row, starting from 0 or 1."""
        return self._has_only_numbers and are_row_numbers(self._readable_numbers)

    @property
    def rises(self) -> bool:
        """Return whether the column's numbers never fall, and end above where they start."""
        numbers = self._readable_numbers
        return len(set(numbers)) > 1 and all(a <= b for a, b in pairwise(numbers))

    @property
    def is_evenly_spaced(self) -> bool:
        """Return whether the column holds only numbers, which rise in equal steps."""
        if not self._has_only_numbers or not self.rises:
            return False
        return first_uneven_row(self._readable_numbers, self.cells) is None

    def numbers(self) -> list[float]:
        """Return the number in each row. Raise InputError for the first cell that is not one."""
        if not self._has_only_numbers:
            row = next(k for k, cell in enumerate(self.cells) if to_number(cell) is None)
            if not self.cells[row]:
                self.refuse_row(row, f"a value is missing in {self}. Fill the gap with a number.")
            self.refuse_row(row, f"found {quoted(self.cells[row])} in {self}. Write a number.")
        return self._readable_numbers

    def spacing(self) -> float:
        """Return the interval between the times in this column, which needs at least two rows.

        Raise InputError if the times are not evenly spaced.
        """
        times = self.numbers()
        row = first_uneven_row(times, self.cells)
        if row is not None:
            self.refuse_row(
                row,
                f"the times in {self} are not evenly spaced: "
                f"{quoted(self.cells[row])} follows {quoted(self.cells[row - 1])}. "
                "Give times that rise by a fixed interval, with enough digits to show it.",
            )
        return (times[-1] - times[0]) / (len(times) - 1)


class TextTable(NamedTuple):
    """The table that was found in a text file."""

    columns: list[TextColumn]
    """All of its columns, including empty ones. Short rows are padded with empty cells."""
    blank_line_numbers: list[int]
    """The lines of any blank rows among the data. The columns leave those rows out."""
    delimiter: str
    """The character that separates its cells; " " stands for any white space."""
    unread_heading: NumberedLine | None
    """The last line above the data, if no column has a name.

    It may be a title, or a header that does not fit. A reader that goes by position must say so.
    """
