"""Print a result in full, as `--format table` does: its settings, tables, charts and notes."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.text import Text

from stimlab.report.elements import Panel
from stimlab.report.text import text_tables
from stimlab.report.text.console import TerminalConsole
from stimlab.report.text.table_layout import print_text_table
from stimlab.report.text.terminal_charts import draw_chart
from stimlab.report.views import report_content_or_tables
from stimlab.results.result_record import ResultRecord

_MAX_SETTINGS_WIDTH = 100  # Longer lines are hard to read, however wide the terminal.
_SETTINGS_GAP = "   "


def print_result(screen: TerminalConsole, record: ResultRecord) -> None:
    """Print all of a result but its warnings and verdict, with the summary table last."""
    view = report_content_or_tables(record)
    screen.print_line(f"{record.name} ({record.experiment})", "bold")
    _print_settings(screen, record.protocol)

    summaries = [listing for listing in view.tables if listing.title.startswith("Summary")]
    data_tables = [listing for listing in view.tables if listing not in summaries]
    for listing in data_tables:
        print_text_table(screen, listing)
    print_charts(screen, view.charts)
    for listing in summaries:
        print_text_table(screen, listing)

    footnotes = view.remarks + [f"note: {note}" for note in record.notes]
    if footnotes:
        screen.print_line()
    for footnote in footnotes:
        screen.print_line(footnote, "dim")


def print_charts(screen: TerminalConsole, panels: Sequence[Panel]) -> None:
    """Draw each panel that has something to show, after a blank line."""
    for panel in panels:
        lines = draw_chart(panel, screen.width, use_braille=screen.has_unicode)
        if lines:
            screen.print_line()
        for line in lines:
            screen.print_line(line)


def _print_settings(screen: TerminalConsole, protocol: Mapping[str, Any]) -> None:
    """Print the settings, as many to a line as fit. None is split unless it exceeds a line."""
    max_width = min(screen.width, _MAX_SETTINGS_WIDTH)
    line = Text()
    for key, value in text_tables.format_settings(protocol):
        item = Text.assemble((f"{key} ", "dim"), screen.make_encodable(value))
        if not line:
            line = item
        elif len(line) + len(_SETTINGS_GAP) + len(item) <= max_width:
            line = Text.assemble(line, _SETTINGS_GAP, item)
        else:
            screen.print_line(line)
            line = item
    screen.print_line(line)
