"""A battery's self-contained HTML page, and a result's display in a notebook."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from stimlab.report import listings
from stimlab.report.layout import Listing, Page
from stimlab.report.views import view
from stimlab.results.folder import figure_path
from stimlab.results.record import Record
from stimlab.version import __version__

_MEDIA = {"png": "image/png", "svg": "image/svg+xml"}


@cache
def _template(name: str) -> Any:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(name)


def overview(entries: Sequence[Mapping[str, Any]]) -> Listing:
    """A battery's summary table, from the entries of its `battery.json`."""
    rows = [
        [
            entry["name"],
            entry["experiment"],
            entry["outcome"],
            "" if entry["error"] else f"{entry['seconds']:.1f}",
            str(entry["warnings"] or ""),
        ]
        for entry in entries
    ]
    return Listing("Summary", ["name", "experiment", "outcome", "seconds", "warnings"], rows)


def _image(record: Record, page: Page, folder: Path, kind: str) -> str:
    saved = figure_path(folder, record.experiment, page.name, kind)
    if kind in _MEDIA and saved.exists():
        content = saved.read_bytes()
    else:
        from stimlab.report import figures

        buffer, kind = io.BytesIO(), "png"
        figures.write(figures.draw(record, page), buffer, kind)
        content = buffer.getvalue()
    return f"data:{_MEDIA[kind]};base64,{base64.b64encode(content).decode()}"


def _section(record: Record, folder: Path, kind: str | None) -> dict[str, Any]:
    shown = view(record)
    return {
        "record": record,
        "settings": listings.settings(record.protocol),
        "listings": shown.listings,
        "remarks": shown.remarks,
        "images": (_image(record, page, folder, kind) for page in shown.pages if kind),
    }


def battery_page(
    name: str,
    entries: Sequence[Mapping[str, Any]],
    records: Iterable[Record | None],
    folder: Path,
    kind: str | None,
) -> Iterator[str]:
    """The page in pieces, so that only one entry's figures are in memory at a time."""
    sections = (
        (entry, record and _section(record, folder / entry["folder"], kind))
        for entry, record in zip(entries, records)
    )
    return _template("battery.html").generate(
        name=name, overview=overview(entries), sections=sections, version=__version__
    )


def fragment(record: Record) -> str:
    return _template("result.html").render(
        section=_section(record, Path(), None), heading=record.name
    )
