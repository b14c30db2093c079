"""Print a result, a battery or a comparison in each output format.

With JSON and CSV, standard output holds the data and nothing else. The table and summary formats
end on the warnings, the folder and then the verdict. They import rich only when they are used.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stimlab.api import Battery, Comparison, Result
from stimlab.api.battery import battery_entries
from stimlab.cli.encoding import switch_stdout_to_utf8
from stimlab.cli.flags import MACHINE_FORMATS
from stimlab.cli.messages import print_to_stderr, print_warning
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import np
from stimlab.results import joined_results, json_and_csv, result_record

if TYPE_CHECKING:
    from rich.text import Text

    from stimlab.report.text.console import TerminalConsole

# A battery's errors follow its summary screen, which leaves this much room for them.
_LINES_PER_FAILURE = 3
_MAX_FAILURE_LINES = 6


def print_result(
    result: Result, folder: Path | None, output_format: str, plot_format: str | None
) -> None:
    """Print one result. `folder` is where it was saved, with its figures in `plot_format`."""
    if output_format in MACHINE_FORMATS:
        switch_stdout_to_utf8()
    if output_format == "json":
        sys.stdout.writelines(json_and_csv.result_json_chunks(result))
    elif output_format == "csv":
        json_and_csv.write_table_csv(sys.stdout, result.data)
    elif output_format == "summary":
        _print_result_summary(result, folder)
    else:
        _print_result_in_full(result, folder, plot_format)
    if output_format in MACHINE_FORMATS:
        _print_warnings(result.warnings)


def _print_result_summary(result: Result, folder: Path | None) -> None:
    from stimlab.report.text import summary_screen
    from stimlab.report.text.console import TerminalConsole

    screen = TerminalConsole()
    warnings = summary_screen.warning_lines(screen, result.warnings)
    saved = _saved_lines(folder)
    free_lines = summary_screen.SCREEN_LINES - summary_screen.count_lines([*warnings, *saved, ""])
    verdict = summary_screen.verdict_lines(screen, result, free_lines)
    summary_screen.print_result(screen, result, free_lines - len(verdict))
    _print_wrapped_warnings(warnings)
    _print_ending(screen, saved, verdict)


def _print_result_in_full(result: Result, folder: Path | None, plot_format: str | None) -> None:
    from stimlab.report.text import full_screen, verdict_screen
    from stimlab.report.text.console import TerminalConsole

    screen = TerminalConsole()
    full_screen.print_result(screen, result)
    _print_warnings(result.warnings)

    figure_lines = []
    files = folder.glob(f"{result.experiment}*.{plot_format}") if folder else ()
    names = [path.name for path in sorted(files, key=lambda path: path.stem)]
    if names:
        figure_lines = [line.plain for line in screen.wrap(f"Figures: {', '.join(names)}")]
    gives_verdicts = EXPERIMENTS[result.experiment].compared_column is not None
    verdict = verdict_screen.result_lines(screen, result) if gives_verdicts else []
    _print_ending(screen, _saved_lines(folder, figure_lines), verdict)


def print_battery(battery: Battery, folder: Path | None, output_format: str) -> None:
    """Print a battery: all its data as JSON or CSV, or else a table of its entries."""
    if output_format in MACHINE_FORMATS:
        switch_stdout_to_utf8()
    if output_format == "json":
        _print_battery_json(battery)
    elif output_format == "csv":
        _print_battery_csv(battery)
    else:
        _print_battery_screen(battery, folder, is_summary=output_format == "summary")
    if output_format in MACHINE_FORMATS:
        _print_warnings(_battery_warnings(battery))


def _battery_warnings(battery: Battery) -> list[str]:
    """Return each entry's warnings under its name. Only entries that have some are loaded."""
    return [
        f"{name}: {warning}"
        for name, entry in battery_entries(battery).items()
        if entry.warnings and not entry.error
        for warning in battery[name].warnings
    ]


def _print_battery_screen(battery: Battery, folder: Path | None, is_summary: bool) -> None:
    from stimlab.report import html_page
    from stimlab.report.text import summary_screen, table_layout, verdict_screen
    from stimlab.report.text.console import TerminalConsole

    screen = TerminalConsole()
    entries = list(battery_entries(battery).values())
    warnings = _battery_warnings(battery)
    saved = _saved_lines(folder)
    verdict = verdict_screen.battery_lines(screen, entries, folder)
    if is_summary:
        warning_lines = summary_screen.warning_lines(screen, warnings)
        ending_lines = summary_screen.count_lines([*warning_lines, *saved, "", *verdict])
        failure_lines = min(_LINES_PER_FAILURE * len(battery.failures), _MAX_FAILURE_LINES)
        summary_screen.print_heading_and_table(
            screen,
            heading=summary_screen.heading_lines(screen, battery.name),
            table=summary_screen.battery_table(entries),
            max_lines=summary_screen.SCREEN_LINES - ending_lines - failure_lines,
            sample_evenly=False,
        )
        _print_wrapped_warnings(warning_lines)
    else:
        screen.print_line(battery.name, "bold")
        table_layout.print_text_table(
            screen, html_page.battery_summary_table(entries), is_prose=True
        )
        _print_warnings(warnings)
    _print_ending(screen, saved, verdict)


def _print_battery_json(battery: Battery) -> None:
    """Print one JSON document piece by piece, so that only one result is in memory at a time."""
    print(
        f'{{"format": {result_record.RESULT_FORMAT}, '
        f'"name": {json.dumps(battery.name)}, "results": ['
    )
    for index, result in enumerate(battery.values()):
        if index > 0:
            sys.stdout.write(",")
        sys.stdout.writelines(json_and_csv.result_json_chunks(result))
    failures = [{"name": name, "error": error} for name, error in battery.failures.items()]
    print(f'], "failures": {json.dumps(failures)}}}')


def _print_battery_csv(battery: Battery) -> None:
    """Print the data of all entries as one CSV table, with each entry's name in the first column.

    Scripts cut CSV by position, so the columns that every entry had in release 1.0 come first.
    """
    headers = [list(result.data) for result in battery.values()]
    oldest_columns = [
        name for header in headers for name in result_record.first_release_columns(header)
    ]
    all_columns = [name for header in headers for name in header]
    columns = list(dict.fromkeys(["name", *oldest_columns, *all_columns]))
    tables = (
        result.data.replacing(name=np.full(result.data.size, name, object))
        for name, result in battery.items()
    )
    json_and_csv.write_csv(sys.stdout, columns, tables)


def print_comparison(comparison: Comparison, folder: Path | None, output_format: str) -> None:
    """Print several results side by side."""
    if output_format in MACHINE_FORMATS:
        switch_stdout_to_utf8()
    if output_format == "json":
        sys.stdout.writelines(joined_results.comparison_json_chunks(comparison))
    elif output_format == "csv":
        json_and_csv.write_table_csv(sys.stdout, comparison.data)
    else:
        _print_comparison_screen(comparison, folder, is_summary=output_format == "summary")


def _print_comparison_screen(comparison: Comparison, folder: Path | None, is_summary: bool) -> None:
    from stimlab.report.text import full_screen, summary_screen, table_layout
    from stimlab.report.text.console import TerminalConsole
    from stimlab.report.views import compare as compare_view

    screen = TerminalConsole()
    saved = _saved_lines(folder)
    title, _ = compare_view.comparison_title(comparison)
    *tables, summary = compare_view.comparison_tables(comparison)
    if is_summary:
        differing = list(comparison.settings) or ["no setting"]
        heading = summary_screen.heading_lines(screen, f"{title}, which differ in", differing)
        free_lines = summary_screen.SCREEN_LINES - summary_screen.count_lines(saved)
        summary_screen.print_heading_and_table(screen, heading, summary, free_lines)
    else:
        screen.print_line(title, "bold")
        for table in tables:
            table_layout.print_text_table(screen, table)
        first_row_of_panels = compare_view.comparison_figure(comparison).rows[0]
        full_screen.print_charts(screen, first_row_of_panels[:2])
        table_layout.print_text_table(screen, summary)
    _print_ending(screen, saved, verdict=[])


def _print_warnings(warnings: Sequence[str]) -> None:
    """Print warnings to standard error, after all that standard output has been given so far."""
    sys.stdout.flush()
    print_warning("\n".join(warnings))


def _print_wrapped_warnings(lines: Sequence[str]) -> None:
    """Print lines of warnings that are already wrapped and prefixed, to standard error."""
    sys.stdout.flush()
    print_to_stderr("\n".join(lines))


def _saved_lines(folder: Path | None, figure_lines: Sequence[str] = ()) -> list[str]:
    """Return the lines that say where a result was saved, or none if it was not."""
    return ["", *figure_lines, f"Saved in {folder}"] if folder else []


def _print_ending(screen: TerminalConsole, saved: Sequence[str], verdict: Sequence[Text]) -> None:
    """Print where the result was saved, unwrapped so that it can be copied, and the verdict."""
    for line in saved:
        print(line, flush=True)
    if verdict:
        screen.print_line()
        screen.print_lines(verdict)
