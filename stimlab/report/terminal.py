"""Print a result: its settings, tables, a chart and the summary."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from stimlab.report import listings
from stimlab.report.charts import chart
from stimlab.report.layout import Listing
from stimlab.report.screen import Screen
from stimlab.report.views import view
from stimlab.results.record import Record

_GAP = 2
_RULED = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")
_DASHED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def print_result(screen: Screen, record: Record) -> None:
    shown = view(record)
    screen.say(f"{record.name} ({record.experiment})", "bold")
    _print_settings(screen, record.protocol)
    summaries = [listing for listing in shown.listings if listing.title.startswith("Summary")]
    for listing in shown.listings[: len(shown.listings) - len(summaries)]:
        print_listing(screen, listing)
    for panel in shown.charts:
        lines = chart(panel, screen.width, screen.unicode)
        for line in [Text(), *lines] if lines else ():
            screen.say(line)
    for listing in summaries:
        print_listing(screen, listing)
    for remark in ["", *shown.remarks] if shown.remarks else ():
        screen.say(remark, "dim")


def _print_settings(screen: Screen, protocol: Mapping[str, Any]) -> None:
    """As many to a line as fit, and none split unless it is longer than a line."""
    line = Text()
    for key, value in listings.settings(protocol):
        item = Text.assemble((f"{key} ", "dim"), screen.spell(value))
        if line and len(line) + len(item) + 3 > min(screen.width, 100):
            screen.say(line)
            line = Text()
        line += (Text("   ") if line else Text()) + item
    screen.say(line)


def print_listing(screen: Screen, listing: Listing, words: bool = False) -> None:
    """A table too wide for the terminal is split by columns; no cell is ever cut.

    With `words`, it is instead a table of prose, which may wrap.
    """
    rows = [[screen.spell(text) for text in row] for row in [listing.headers, *listing.rows]]
    widths = [
        _GAP + max(cell_len(line) for text in column for line in text.split("\n"))
        for column in zip(*rows)
    ]
    keys = list(range(listing.keys))
    parts = [keys.copy()]
    for column in range(listing.keys, len(widths)):
        full = sum(widths[k] for k in [*parts[-1], column]) - _GAP > screen.width
        if full and parts[-1] != keys and not words:
            parts.append(keys.copy())
        parts[-1].append(column)
    screen.say()
    screen.say(listing.title, "bold")
    for part in parts:
        table = Table(
            box=_RULED if screen.unicode else _DASHED,
            show_edge=False,
            padding=(0, 0, 0, 1),
            pad_edge=False,
        )
        for k in part:
            left = words or rows[0][k] in ("model", "")
            table.add_column(Text(rows[0][k]), justify="left" if left else "right", overflow="fold")
        for row in rows[1:]:
            table.add_row(*(Text(row[k]) for k in part))
        # Where even one column does not fit beside the keys, the terminal wraps whole lines.
        needed = 0 if words else sum(widths[k] for k in part) - _GAP
        table.width = needed if needed > screen.width else None
        screen.print(table, crop=False)
        if part is not parts[-1]:
            screen.say()
