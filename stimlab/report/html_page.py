"""Render a battery's self-contained HTML page, and the HTML that a notebook shows for a result."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from stimlab.report.elements import ReportTable
from stimlab.report.plots import result_figures
from stimlab.report.text import text_tables, verdict_wording
from stimlab.report.views import report_content_or_tables
from stimlab.results.battery_index import BatteryEntry, BatteryIndex
from stimlab.results.result_record import ResultRecord
from stimlab.version import __version__

# The formats that an <img> can show. A figure in any other is drawn again as PNG.
_MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml"}


@dataclass
class _ResultSection:
    """What templates/result.html shows of one result."""

    tables: Sequence[ReportTable]
    name: str = ""
    settings: Sequence[tuple[str, str]] = ()
    """Each setting's key, and its value as text."""
    verdict_heading: str | None = None
    verdicts: Sequence[tuple[str, str, str]] = ()
    """Each verdict's word (such as "agree"), headline and detail."""
    warnings: Sequence[str] = ()
    remarks: Sequence[str] = ()
    image_urls: Iterable[str] = ()


def battery_page(
    index: BatteryIndex,
    records: Iterable[ResultRecord | None],
    folder: Path,
    plot_format: str | None,
) -> Iterator[str]:
    """Yield the HTML page of a battery, with the figures saved under `folder` embedded in it.

    `records` has one item for each entry of `index`: its result, or None if it failed. The page
    comes in pieces, so that only one entry's figures are in memory at a time.
    """

    def sections() -> Iterator[tuple[str, str | None, _ResultSection | None]]:
        for entry, record in zip(index.entries, records):
            section = _section(record, folder / entry.folder, plot_format) if record else None
            yield entry.name, entry.error, section

    return _template("battery.html").generate(
        name=index.name,
        overview=battery_summary_table(index.entries),
        sections=sections(),
        version=__version__,
    )


def result_html(record: ResultRecord) -> str:
    """Return the HTML that a notebook shows for a result: everything but the figures."""
    section = _section(record, Path(), plot_format=None)
    return _template("result.html").render(section=section, heading=record.name)


def tables_html(contents: Sequence[ReportTable]) -> str:
    """Return HTML that shows these tables and nothing else."""
    return _template("result.html").render(section=_ResultSection(tables=contents))


def battery_summary_table(entries: Iterable[BatteryEntry]) -> ReportTable:
    """Return a battery's summary table, which has a row for each entry."""
    rows = [
        [
            entry.name,
            entry.experiment,
            entry.outcome,
            "" if entry.error else f"{entry.seconds:.1f}",
            str(entry.warnings or ""),
            entry.agreement or text_tables.EMPTY_CELL,
        ]
        for entry in entries
    ]
    headers = ["name", "experiment", "outcome", "seconds", "warnings", "verdict"]
    return ReportTable("Summary", headers, rows)


@cache
def _template(name: str) -> Any:
    """Load a Jinja template from templates/. Jinja is imported only when one is needed."""
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(name)


def _section(record: ResultRecord, folder: Path, plot_format: str | None) -> _ResultSection:
    """Gather what is shown of a result, with its figures from `folder` if a format is given."""
    content = report_content_or_tables(record)
    return _ResultSection(
        tables=content.tables,
        name=record.name,
        settings=text_tables.format_settings(record.protocol),
        verdict_heading=verdict_wording.verdict_heading(record),
        verdicts=verdict_wording.verdict_paragraphs(record),
        warnings=record.warnings,
        remarks=content.remarks + [f"Note: {note}" for note in record.notes],
        image_urls=_image_urls(record, folder, plot_format) if plot_format else (),
    )


def _image_urls(record: ResultRecord, folder: Path, plot_format: str) -> Iterator[str]:
    """Yield each figure that is saved in `folder` as a `data:` URL, for embedding in a page."""
    for spec in result_figures.figures_to_save(record):
        path = folder / f"{result_figures.file_stem(record, spec)}.{plot_format}"
        if not path.is_file():
            continue  # It could not be drawn, and the user has been warned of that.
        if plot_format in _MEDIA_TYPES:
            media_type = _MEDIA_TYPES[plot_format]
            content = path.read_bytes()
        else:
            media_type = _MEDIA_TYPES["png"]
            content = result_figures.render_png(record, spec) or b""
        yield f"data:{media_type};base64,{base64.b64encode(content).decode()}"
