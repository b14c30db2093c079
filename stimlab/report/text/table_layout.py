"""Fit a table of text to the terminal: split it by columns, or crop it to a few lines."""

import math
import re
from itertools import groupby

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from stimlab.report.elements import ReportTable
from stimlab.report.text.console import STANDARD_WIDTH, TerminalConsole

_COLUMN_GAP = 2
_FRAME_LINES = 3  # The blank line, the title, and the rule under the headers.
_MIN_CROPPED_ROWS = 4  # Fewer rows of a long table would say nothing.
_LEFT_ALIGNED_HEADERS = "model", "result", "name", "outcome", "verdict", ""

# Tables have no border but a rule under the headers.
_UNICODE_RULE = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")
_ASCII_RULE = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class _MeasuredTable:
    """A table's text as the terminal will show it, with the width of each column."""

    def __init__(self, screen: TerminalConsole, listing: ReportTable) -> None:
        self.headers = [screen.make_encodable(header) for header in listing.headers]
        self.rows = [[screen.make_encodable(text) for text in row] for row in listing.rows]
        self._key_count = listing.key_column_count
        self._widths = [
            max(cell_len(line) for text in column for line in text.split("\n"))
            for column in zip(self.headers, *self.rows)
        ]

    def width_of(self, columns: list[int]) -> int:
        """Return the width that these columns take side by side."""
        return sum(self._widths[column] + _COLUMN_GAP for column in columns) - _COLUMN_GAP

    def split_columns(self, max_width: float) -> list[list[int]]:
        """Divide the columns into parts that fit the width, each starting with the key columns.

        A part holds at least one further column, even if that makes it too wide.
        """
        key_columns = list(range(self._key_count))
        parts = [key_columns.copy()]
        for column in range(self._key_count, len(self._widths)):
            would_overflow = self.width_of([*parts[-1], column]) > max_width
            if would_overflow and parts[-1] != key_columns:
                parts.append(key_columns.copy())
            parts[-1].append(column)
        return parts


def print_text_table(screen: TerminalConsole, listing: ReportTable, is_prose: bool = False) -> None:
    """Print a table under its title, after a blank line. No cell is ever cut short.

    A table that is too wide is split by columns into several. If it `is_prose`, it stays in one
    piece and the text wraps inside its cells.
    """
    measured = _MeasuredTable(screen, listing)
    screen.print_line()
    screen.print_line(listing.title, "bold")
    if not listing.rows:
        return
    parts = measured.split_columns(math.inf if is_prose else screen.width)
    for index, columns in enumerate(parts):
        if index > 0:
            screen.print_line()
        _print_columns(screen, measured, columns, is_prose)


def _print_columns(
    screen: TerminalConsole, measured: _MeasuredTable, columns: list[int], is_prose: bool
) -> None:
    """Print some of a table's columns as a table of their own, without repeating a row."""
    table = Table(
        box=_UNICODE_RULE if screen.has_unicode else _ASCII_RULE,
        show_edge=False,
        padding=(0, 0, 0, 1),
        pad_edge=False,
    )
    for column in columns:
        header = measured.headers[column]
        holds_words = is_prose or header in _LEFT_ALIGNED_HEADERS
        table.add_column(Text(header), justify="left" if holds_words else "right", overflow="fold")
    # Rows that differ only in other columns are printed once. In `entrain`, for example, the rows
    # of several locking ranges share one verdict.
    for cells, _ in groupby([row[column] for column in columns] for row in measured.rows):
        table.add_row(*map(Text, cells))
    # If not even one column fits beside the keys, let the terminal wrap whole lines.
    if not is_prose and measured.width_of(columns) > screen.width:
        table.width = measured.width_of(columns)
    screen.print(table, crop=False)


def crop_to_fit(
    screen: TerminalConsole, listing: ReportTable, max_lines: int, sample_evenly: bool
) -> ReportTable | None:
    """Return the part of a table that prints within `max_lines`, or None if too little would.

    It keeps the first columns. The rows are evenly spaced if `sample_evenly`, or else the first.
    """
    max_width = min(screen.width, STANDARD_WIDTH)
    measured = _MeasuredTable(screen, listing)
    columns = measured.split_columns(max_width)[0]
    headers = [listing.headers[column] for column in columns]
    header_lines = max(header.count("\n") + 1 for header in headers)
    max_rows = max_lines - _FRAME_LINES - header_lines
    has_room_for_rows = max_rows >= min(len(listing.rows), _MIN_CROPPED_ROWS)
    if not has_room_for_rows or measured.width_of(columns) > max_width:
        return None

    stride = math.ceil(len(listing.rows) / max_rows) if sample_evenly else 1
    rows = [[row[column] for column in columns] for row in listing.rows[::stride][:max_rows]]
    title = re.split(r" \(|;", listing.title)[0]  # Without remarks, so that it takes one line.
    was_thinned = "rows;" in listing.title  # As in "Summary (22 of 162 rows; ...)".
    if was_thinned or len(rows) < len(listing.rows):
        title += " (some rows)"
    return ReportTable(title, headers, rows, listing.key_column_count)
