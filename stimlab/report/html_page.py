"""A battery's self-contained HTML page, and a result's display in a notebook."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from stimlab.report.elements import Listing
from stimlab.report.plots import result_figures
from stimlab.report.text import text_tables, verdict_wording
from stimlab.report.views import view_or_tables
from stimlab.results.battery_index import Entry, Index
from stimlab.results.result_record import Record
from stimlab.version import __version__

_MEDIA = {"png": "image/png", "svg": "image/svg+xml"}


@cache
def _template(name: str) -> Any:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(name)


def overview(entries: Iterable[Entry]) -> Listing:
    """A battery's summary table."""
    rows = [
        [
            entry.name,
            entry.experiment,
            entry.outcome,
            "" if entry.error else f"{entry.seconds:.1f}",
            str(entry.warnings or ""),
            entry.agreement or text_tables.NULL,
        ]
        for entry in entries
    ]
    headers = ["name", "experiment", "outcome", "seconds", "warnings", "verdict"]
    return Listing("Summary", headers, rows)


def _images(record: Record, folder: Path, kind: str) -> Iterator[str]:
    """A figure that has no file could not be drawn, and has had its warning."""
    for page in result_figures.saved_pages(record):
        saved = folder / f"{result_figures.stem(record, page)}.{kind}"
        if saved.is_file():
            content = (
                saved.read_bytes()
                if kind in _MEDIA
                else result_figures.image_of(record, page, "png")
            )
            media = _MEDIA.get(kind, _MEDIA["png"])
            yield f"data:{media};base64,{base64.b64encode(content or b'').decode()}"


def _section(record: Record, folder: Path, kind: str | None) -> dict[str, Any]:
    shown = view_or_tables(record)
    return {
        "record": record,
        "settings": text_tables.settings(record.protocol),
        "heading": verdict_wording.heading(record),
        "verdicts": verdict_wording.in_words(record),
        "listings": shown.listings,
        "remarks": shown.remarks + [f"Note: {note}" for note in record.notes],
        "images": _images(record, folder, kind) if kind else (),
    }


def battery_page(
    index: Index,
    records: Iterable[Record | None],
    folder: Path,
    kind: str | None,
) -> Iterator[str]:
    """The page in pieces, so that only one entry's figures are in memory at a time."""
    sections = (
        (entry, record and _section(record, folder / entry.folder, kind))
        for entry, record in zip(index.entries, records)
    )
    return _template("battery.html").generate(
        name=index.name, overview=overview(index.entries), sections=sections, version=__version__
    )


def fragment(record: Record) -> str:
    return _template("result.html").render(
        section=_section(record, Path(), None), heading=record.name
    )


def tables(shown: Sequence[Listing]) -> str:
    return _template("result.html").render(section={"record": {}, "listings": shown})
