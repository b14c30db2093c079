"""Print a result briefly, as `--format summary` does, to fit a terminal of 80 × 24.

The warnings and the verdict claim their lines first. The table gets what is left.
"""

import math
import textwrap
from collections.abc import Iterable, Sequence

from rich.text import Text

from stimlab.analysis.model_difference import AGREE, DIFFER, UNDETERMINED
from stimlab.report.elements import ReportTable
from stimlab.report.text import settings_line, text_tables, verdict_screen
from stimlab.report.text.console import STANDARD_WIDTH, TerminalConsole
from stimlab.report.text.table_layout import crop_to_fit, print_text_table
from stimlab.report.views import report_content_or_tables
from stimlab.results.battery_index import BatteryEntry
from stimlab.results.result_record import ResultRecord

SCREEN_LINES = 23  # The shell's prompt takes the 24th.
_MAX_WARNING_LINES = 6
_MAX_HEADING_LINES = 2
_MAX_COMPARISONS = 6  # That the verdict describes. The cropped table may not show the others.
_MAX_NAME_LENGTH = 50  # Leaves room for a battery entry's outcome and verdict.
_MINOR_HEADERS = "trough", "rms\nerror"  # These columns are left out, to make room for the others.
_FEW_DATA_ROWS = 8  # A data table this short says more than its summary.
_UNBREAKABLE_SPACE = "\0"  # Stands for a space while lines are wrapped.


def count_lines(lines: Iterable[str | Text]) -> int:
    """Return how many lines these take once a terminal of standard width has wrapped them."""
    return sum(max(math.ceil(len(line) / STANDARD_WIDTH), 1) for line in lines)


def warning_lines(screen: TerminalConsole, warnings: Sequence[str]) -> list[str]:
    """Return the first few warnings as wrapped lines, and a line that counts any others."""
    lines: list[str] = []
    for index, warning in enumerate(warnings):
        wrapped = [line.plain for line in screen.wrap(f"warning: {warning}")]
        remaining = len(warnings) - index
        # Unless this is the last warning, a line must stay free for the count.
        max_lines = _MAX_WARNING_LINES if remaining == 1 else _MAX_WARNING_LINES - 1
        if len(lines) + len(wrapped) > max_lines:
            omitted = "1 warning does" if remaining == 1 else f"{remaining:,} warnings do"
            return [*lines, f"warning: {omitted} not fit here. --format table shows them all."]
        lines += wrapped
    return lines


def verdict_lines(screen: TerminalConsole, record: ResultRecord, max_lines: int) -> list[Text]:
    """Return the verdict, describing as many comparisons as leave room for the heading."""
    for max_comparisons in range(_MAX_COMPARISONS, -1, -1):
        lines = verdict_screen.result_lines(screen, record, max_comparisons)
        if len(lines) <= max_lines - _MAX_HEADING_LINES:
            break
    return lines


def battery_table(entries: Iterable[BatteryEntry]) -> ReportTable:
    """Return a battery's entries with their outcomes and verdicts: failures, then the worst."""
    worst_first = [DIFFER, UNDETERMINED, AGREE, None]

    def rank(entry: BatteryEntry) -> tuple[bool, int]:
        return entry.outcome != "failed", worst_first.index(entry.agreement)

    rows = [
        [entry.name[:_MAX_NAME_LENGTH], entry.outcome, entry.agreement or text_tables.EMPTY_CELL]
        for entry in sorted(entries, key=rank)
    ]
    return ReportTable("Summary", ["name", "outcome", "verdict"], rows)


def print_result(screen: TerminalConsole, record: ResultRecord, max_lines: int) -> None:
    """Print a result's name and main settings, and as much of its main table as fits."""
    tables = report_content_or_tables(record).tables or [text_tables.summary_table(record)]
    table = tables[0] if record.data.size <= _FEW_DATA_ROWS else tables[-1]
    columns = [k for k, header in enumerate(table.headers) if header not in _MINOR_HEADERS]
    table = table._replace(
        headers=[table.headers[k] for k in columns],
        rows=[[row[k] for k in columns] for row in table.rows],
    )
    heading = heading_lines(screen, f"{record.name}:", settings_line.identifying_settings(record))
    print_heading_and_table(screen, heading, table, max_lines)


def print_heading_and_table(
    screen: TerminalConsole,
    heading: list[Text],
    table: ReportTable,
    max_lines: int,
    sample_evenly: bool = True,
) -> None:
    """Print a heading and as much of a table as fits, within `max_lines` in all.

    A table that is too long shows evenly spaced rows if `sample_evenly`, or else its first rows.
    """
    screen.print_lines(heading)
    cropped = crop_to_fit(screen, table, max_lines - len(heading), sample_evenly)
    if cropped:
        print_text_table(screen, cropped)


def heading_lines(screen: TerminalConsole, title: str, settings: Sequence[str] = ()) -> list[Text]:
    """Return a title followed by as many whole settings as fit, and a count of the others.

    Lines break only between settings.
    """
    spelt = [screen.make_encodable(setting) for setting in settings]
    longest = screen.text_width - len("  ,")  # A line may need an indent and a comma too.
    candidates = [setting for setting in spelt if len(setting) <= longest]
    for count in range(len(candidates), -1, -1):
        items = candidates[:count]
        omitted = len(settings) - count
        if omitted:
            noun = "setting" if omitted == 1 else "settings"
            items.append(f"and {omitted} more {noun}" if count else f"{omitted} {noun}, not shown")
        listed = ", ".join(item.replace(" ", _UNBREAKABLE_SPACE) for item in items)
        lines = screen.wrap(f"{title} {listed}")
        if len(lines) <= _MAX_HEADING_LINES:
            return [Text(line.plain.replace(_UNBREAKABLE_SPACE, " "), "bold") for line in lines]
    # The title alone is too long.
    shortened = textwrap.wrap(
        screen.make_encodable(title),
        screen.text_width,
        max_lines=_MAX_HEADING_LINES,
        placeholder=" ...",
    )
    return [Text(line, "bold") for line in shortened]
