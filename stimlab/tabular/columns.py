"""A table's columns, and the numbers in them."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, NoReturn

from stimlab.parsing.nodes import quoted
from stimlab.tabular import cells, even_spacing

_THOUSANDS = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(eq=False)
class Column:
    path: Path
    position: int
    """Counted from 0."""
    name: str
    """Empty if the header gives none. A row of units adds its unit, in brackets."""
    cells: list[str]
    lines: list[int]

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.position + 1}"

    def refuse(self, row: int, message: str) -> NoReturn:
        cells.refuse(self.path, self.lines[row], message)

    @cached_property
    def _read(self) -> list[float]:
        """The numbers in those cells that hold one."""
        return [number for number in map(cells.to_number, self.cells) if number is not None]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether anything in it stands for a number, unlike a column of notes."""
        return any(map(cells.is_value_like, self.cells))

    @property
    def counts(self) -> bool:
        """Whether it goes up by one, from 0 or 1."""
        return len(self._read) == len(self.cells) and cells.counts(self._read)

    @property
    def rises(self) -> bool:
        """Whether its numbers never fall, and end above their start."""
        numbers = self._read
        return len(set(numbers)) > 1 and all(a <= b for a, b in pairwise(numbers))

    @property
    def is_even(self) -> bool:
        """Whether it rises in equal steps."""
        if len(self._read) < len(self.cells) or not self.rises:
            return False
        return even_spacing.first_uneven(self._read, self.cells) is None

    def numbers(self) -> list[float]:
        """A number for each row. Any other cell is refused."""
        if len(self._read) < len(self.cells):
            row = next(k for k, cell in enumerate(self.cells) if cells.to_number(cell) is None)
            if not self.cells[row]:
                self.refuse(row, f"a value is missing in {self}. Fill the gap with a number.")
            self.refuse(row, f"found {quoted(self.cells[row])} in {self}. Write a number.")
        return self._read

    def spacing(self) -> float:
        """The interval between two or more times. Uneven ones are refused."""
        times = self.numbers()
        row = even_spacing.first_uneven(times, self.cells)
        if row is not None:
            found = f"{quoted(self.cells[row])} follows {quoted(self.cells[row - 1])}"
            mend = "Give rising times at one interval, with digits enough to show it."
            self.refuse(row, f"the times in {self} are not evenly spaced: {found}. {mend}")
        return (times[-1] - times[0]) / (len(times) - 1)


class Table(NamedTuple):
    columns: list[Column]
    """With empty ones, and with a cell for each row."""
    gaps: list[int]
    """The lines of blank rows among the data, which the columns leave out."""
    mark: str
    """What divides its cells."""


def refuse_grouped_digits(columns: list[Column], commas_are_decimal: bool) -> None:
    """Refuse `1,500` unless the table shows that its commas are decimal marks, and `1.500` in a
    table that does."""
    doubtful: dict[str, tuple[Column, int]] = {}
    decimal = {","} if commas_are_decimal else set()
    for column in columns:
        for row, cell in enumerate(column.cells):
            mark = "," if "," in cell else "."
            if _THOUSANDS.fullmatch(cell):
                doubtful.setdefault(mark, (column, row))
            elif mark not in decimal and mark in cell and cells.to_number(cell) is not None:
                decimal.add(mark)
    trusted = decimal or {"."}
    for mark, (column, row) in doubtful.items():
        if mark not in trusted:
            cell = column.cells[row]
            readings = (
                f"{cell.replace(mark, '')} or {cell.replace(mark, '.').rstrip('0').rstrip('.')}"
            )
            column.refuse(row, f"{quoted(cell)} may mean {readings}. Write the one that you mean.")
