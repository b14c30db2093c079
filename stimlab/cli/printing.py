"""Print a result, a battery or a comparison in each format. On a screen, the verdict comes last."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stimlab.api import Battery, Comparison, Result
from stimlab.api.battery import entries_of
from stimlab.cli import tell, warn
from stimlab.lazy import np
from stimlab.results import joined_results, json_and_csv, result_record

if TYPE_CHECKING:
    from stimlab.report.text.console import Screen


def _warn(warnings: Sequence[str]) -> None:
    sys.stdout.flush()
    warn("\n".join(warnings))


def _saved(folder: Path | None) -> list[str]:
    return ["", f"Saved in {folder}"] if folder else []


def _end(screen: Screen, warnings: list[str], saved: list[str], verdict: Sequence) -> None:
    """What follows the tables: lines of warnings, where it was saved, and the verdict."""
    sys.stdout.flush()
    tell("", "\n".join(warnings), "")
    for line in saved:
        print(line, flush=True)
    if verdict:
        for line in ["", *verdict]:
            screen.say(line)


def result(shown: Result, folder: Path | None, form: str, kind: str | None) -> None:
    if form == "json":
        sys.stdout.writelines(json_and_csv.json_pieces(shown))
    elif form == "csv":
        json_and_csv.write_table(sys.stdout, shown.data)
    if form in ("json", "csv"):
        _warn(shown.warnings)
        return
    from stimlab.report.text import full_screen, summary_screen
    from stimlab.report.text.console import Screen

    screen, saved = Screen(), _saved(folder)
    if form == "summary":
        warnings = summary_screen.warning_lines(screen, shown.warnings)
        room = summary_screen.LINES - len(warnings) - summary_screen.height(saved) - 1
        verdict = summary_screen.answer(screen, shown, room)
        summary_screen.print_result(screen, shown, room - len(verdict))
        _end(screen, warnings, saved, verdict)
        return
    full_screen.print_result(screen, shown)
    _warn(shown.warnings)
    files = folder.glob(f"{shown.experiment}*.{kind}") if folder else ()
    if figures := sorted(files, key=lambda path: path.stem):
        names = f"Figures: {', '.join(path.name for path in figures)}"
        saved[1:1] = [line.plain for line in full_screen.wrapped(screen, names)]
    _end(screen, [], saved, full_screen.verdict_lines(screen, shown))


def battery(shown: Battery, folder: Path | None, form: str) -> None:
    if form == "json":
        _battery_json(shown)
    elif form == "csv":
        _battery_csv(shown)
    entries = entries_of(shown)
    warned = (name for name, entry in entries.items() if entry.warnings and not entry.error)
    warnings = [f"{name}: {text}" for name in warned for text in shown[name].warnings]
    if form in ("json", "csv"):
        _warn(warnings)
        return
    from stimlab.report import html_page
    from stimlab.report.text import full_screen, summary_screen, verdict_wording
    from stimlab.report.text.console import Screen

    screen = Screen()
    saved = _saved(folder)
    table = html_page.overview(entries.values())
    words = [entry.agreement for entry in entries.values()]
    last = []
    if any(words):
        last = full_screen.wrapped(screen, f"Verdict: {verdict_wording.tally(words)}", "bold")
    if form == "summary":
        lines = summary_screen.warning_lines(screen, warnings)
        room = summary_screen.LINES - len(lines) - summary_screen.height(saved) - len(last) - 1
        room -= min(3 * len(shown.failures), 6)
        summary_screen.print_table(
            screen, shown.name, summary_screen.worst_first(table), room, spaced=False
        )
        _end(screen, lines, saved, last)
        return
    screen.say(shown.name, "bold")
    full_screen.print_listing(screen, table, words=True)
    _warn(warnings)
    _end(screen, [], saved, last)


def _battery_json(shown: Battery) -> None:
    print(f'{{"format": {result_record.FORMAT}, "name": {json.dumps(shown.name)}, "results": [')
    for k, one in enumerate(shown.values()):
        sys.stdout.writelines(["," if k else "", *json_and_csv.json_pieces(one)])
    failures = [{"name": name, "error": why} for name, why in shown.failures.items()]
    print(f'], "failures": {json.dumps(failures)}}}')


def _battery_csv(shown: Battery) -> None:
    """The first release's columns of every entry come before any later one."""
    headers = [list(one.data) for one in shown.values()]
    first = [name for header in headers for name in result_record.first_released(header)]
    columns = dict.fromkeys(["name", *first, *(name for header in headers for name in header)])
    tables = (r.data.replacing(name=np.full(r.data.size, n, object)) for n, r in shown.items())
    json_and_csv.write_csv(sys.stdout, list(columns), tables)


def comparison(shown: Comparison, folder: Path | None, form: str) -> None:
    if form == "json":
        sys.stdout.writelines(joined_results.json_pieces(shown))
        return
    if form == "csv":
        json_and_csv.write_table(sys.stdout, shown.data)
        return
    from stimlab.report.text import full_screen, summary_screen
    from stimlab.report.text.console import Screen
    from stimlab.report.views import compare as view

    screen = Screen()
    saved = _saved(folder)
    title, _ = view.title(shown)
    *tables, summary = view.tables(shown)
    if form == "summary":
        title += f", which differ in {', '.join(shown.settings) or 'no setting'}"
        summary_screen.print_table(
            screen, title, summary, summary_screen.LINES - summary_screen.height(saved)
        )
    else:
        screen.say(title, "bold")
        for table in tables:
            full_screen.print_listing(screen, table)
        full_screen.print_charts(screen, view.page(shown).rows[0][:2])
        full_screen.print_listing(screen, summary)
    _end(screen, [], saved, [])
