"""The answer alone, within one screen of 80 × 24 that it shares with its warnings."""

import math
from collections.abc import Sequence

from rich.text import Text

from stimlab.report.elements import Listing
from stimlab.report.text import settings_line, text_tables, verdict_wording
from stimlab.report.text.console import Screen
from stimlab.report.text.full_screen import cropped, print_listing, verdict_lines, wrapped
from stimlab.report.views import view_or_tables
from stimlab.results.result_record import Record

LINES = 23  # The prompt takes the last.
_WARNING_LINES, _TITLE_LINES = 6, 2
_DETAIL = "trough", "rms\nerror"  # Columns that give way to the others.
_FEW_ROWS = 8  # Data this short says more than its summary.


def warning_lines(screen: Screen, warnings: Sequence[str]) -> list[str]:
    """The first few, and a count of the rest."""
    lines: list[str] = []
    for k, warning in enumerate(warnings):
        more = [line.plain for line in wrapped(screen, f"warning: {warning}")]
        if len(lines) + len(more) > _WARNING_LINES - (k < len(warnings) - 1):
            return [*lines, f"warning: {len(warnings) - k} more, which --format table shows."]
        lines += more
    return lines


def height(lines: Sequence[str]) -> int:
    """The lines that they take once a terminal has wrapped them."""
    return sum(max(math.ceil(len(line) / 80), 1) for line in lines)


def worst_first(overview: Listing) -> Listing:
    """A battery's entries by name, outcome and verdict, with those that need a look at the top."""
    order = ["differ", "undetermined", "agree", text_tables.NULL]
    rows = [[name[:50], outcome, word] for name, _, outcome, _, _, word in overview.rows]
    rows.sort(key=lambda row: (row[1] != "failed", order.index(row[2])))
    return Listing(overview.title, ["name", "outcome", "verdict"], rows)


def answer(screen: Screen, record: Record, room: int) -> list[Text]:
    """As many verdicts as fit beside the title."""
    for most in range(text_tables.FEW_VERDICTS + 2, -1, -1):
        lines = verdict_lines(screen, record, most)
        if len(lines) <= room - _TITLE_LINES:
            break
    return lines or wrapped(screen, verdict_wording.why_none(record))


def print_result(screen: Screen, record: Record, room: int) -> None:
    """The title, and the main table as far as there is room."""
    tables = view_or_tables(record).listings or [text_tables.summary(record)]
    main = tables[0] if record.data.size <= _FEW_ROWS else tables[-1]
    kept = [k for k, header in enumerate(main.headers) if header not in _DETAIL]
    main = main._replace(
        headers=[main.headers[k] for k in kept], rows=[[row[k] for k in kept] for row in main.rows]
    )
    print_table(screen, f"{record.name}: {', '.join(settings_line.facts(record))}", main, room)


def print_table(screen: Screen, title: str, table: Listing, room: int, spaced: bool = True) -> None:
    """A table that is too long shows evenly `spaced` rows, or else its first."""
    lines = wrapped(screen, title, "bold")[:_TITLE_LINES]
    for line in lines:
        screen.say(line)
    if shown := cropped(screen, table, room - len(lines), spaced):
        print_listing(screen, shown)
