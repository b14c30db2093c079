"""Print a result: its settings, tables, a chart and the summary."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from stimlab.report.elements import Listing, Panel
from stimlab.report.text import text_tables, verdict_wording
from stimlab.report.text.console import Screen
from stimlab.report.text.terminal_charts import chart
from stimlab.report.views import view_or_tables
from stimlab.results.result_record import Record

_GAP = 2
_COLOURS = {"agree": "bold green", "differ": "bold red", "undetermined": "bold yellow"}
_RULED = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")
_DASHED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def print_result(screen: Screen, record: Record) -> None:
    shown = view_or_tables(record)
    screen.say(f"{record.name} ({record.experiment})", "bold")
    _print_settings(screen, record.protocol)
    summaries = [listing for listing in shown.listings if listing.title.startswith("Summary")]
    for listing in shown.listings[: len(shown.listings) - len(summaries)]:
        print_listing(screen, listing)
    print_charts(screen, shown.charts)
    for listing in summaries:
        print_listing(screen, listing)
    if remarks := shown.remarks + [f"Note: {note}" for note in record.notes]:
        screen.say()
        for remark in remarks:
            screen.say(remark, "dim")


def print_charts(screen: Screen, panels: Sequence[Panel]) -> None:
    for panel in panels:
        lines = chart(panel, screen.width, screen.unicode)
        if lines:
            for line in [Text(), *lines]:
                screen.say(line)


def verdict_lines(
    screen: Screen, record: Record, most: int = text_tables.FEW_VERDICTS
) -> list[Text]:
    """Wrapped to the screen; none if there is no verdict."""
    if not (heading := verdict_wording.heading(record)):
        return []
    lines, told = wrapped(screen, heading, "bold"), verdict_wording.in_words(record, most)
    for word, headline, detail in told:
        for line in wrapped(screen, headline):
            line.highlight_regex(rf"(?<=: ){word}", _COLOURS[word])
            lines.append(line)
        lines += wrapped(screen, detail, indent="  ")
    if (others := len(verdict_wording.rows_of(record)) - len(told)) > 0:
        lines += wrapped(screen, f"The other {others:,} are no worse; the summary has them all.")
    return lines


def wrapped(screen: Screen, text: str, style: str = "", indent: str = "") -> list[Text]:
    lines = textwrap.wrap(
        screen.spell(text),
        max(min(screen.width, 80), 10),
        initial_indent=indent,
        subsequent_indent="  ",
        break_on_hyphens=False,
    )
    return [Text(line, style) for line in lines]


def _print_settings(screen: Screen, protocol: Mapping[str, Any]) -> None:
    """As many to a line as fit, and none split unless it is longer than a line."""
    line = Text()
    for key, value in text_tables.settings(protocol):
        item = Text.assemble((f"{key} ", "dim"), screen.spell(value))
        if line and len(line) + len(item) + 3 > min(screen.width, 100):
            screen.say(line)
            line = Text()
        line += (Text("   ") if line else Text()) + item
    screen.say(line)


def _split(
    screen: Screen, listing: Listing, width: float
) -> tuple[list[list[str]], list[int], list[list[int]]]:
    """Its text, the widths of its columns, and the columns of each part that fits this width."""
    rows = [[screen.spell(text) for text in row] for row in [listing.headers, *listing.rows]]
    widths = [
        _GAP + max(cell_len(line) for text in column for line in text.split("\n"))
        for column in zip(*rows)
    ]
    keys = list(range(listing.keys))
    parts = [keys.copy()]
    for column in range(listing.keys, len(widths)):
        full = sum(widths[k] for k in [*parts[-1], column]) - _GAP > width
        if full and parts[-1] != keys:
            parts.append(keys.copy())
        parts[-1].append(column)
    return rows, widths, parts


def cropped(screen: Screen, listing: Listing, height: int, spaced: bool) -> Listing | None:
    """The first columns, and as many rows as `print_listing` can show in so many lines."""
    width = min(screen.width, 80)
    _, widths, (columns, *_) = _split(screen, listing, width)
    headers = [listing.headers[k] for k in columns]
    room = height - 3 - max(header.count("\n") + 1 for header in headers)
    if room < min(len(listing.rows), 4) or sum(widths[k] for k in columns) - _GAP > width:
        return None
    stride = math.ceil(len(listing.rows) / room) if spaced else 1
    rows = [[row[k] for k in columns] for row in listing.rows[::stride][:room]]
    title = re.split(r" \(|;", listing.title)[0]
    title += " (some rows)" if len(rows) < len(listing.rows) or "rows;" in listing.title else ""
    return Listing(title, headers, rows, listing.keys)


def print_listing(screen: Screen, listing: Listing, words: bool = False) -> None:
    """A table too wide for the terminal is split by columns; no cell is ever cut.

    With `words`, it is instead a table of prose, which may wrap.
    """
    rows, widths, parts = _split(screen, listing, math.inf if words else screen.width)
    screen.say()
    screen.say(listing.title, "bold")
    if not listing.rows:
        return
    for part in parts:
        table = Table(
            box=_RULED if screen.unicode else _DASHED,
            show_edge=False,
            padding=(0, 0, 0, 1),
            pad_edge=False,
        )
        for k in part:
            left = words or rows[0][k] in ("model", "result", "name", "")
            table.add_column(Text(rows[0][k]), justify="left" if left else "right", overflow="fold")
        # Rows may differ only in another part, as `entrain`'s ranges share their verdict.
        for cells, _ in groupby([row[k] for k in part] for row in rows[1:]):
            table.add_row(*map(Text, cells))
        # Where even one column does not fit beside the keys, the terminal wraps whole lines.
        needed = 0 if words else sum(widths[k] for k in part) - _GAP
        table.width = needed if needed > screen.width else None
        screen.print(table, crop=False)
        if part is not parts[-1]:
            screen.say()
