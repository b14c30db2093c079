"""A result's figures by name, and as files. matplotlib loads only when one is drawn."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

from stimlab.errors import InputError
from stimlab.report.elements import Page
from stimlab.report.text import settings_line
from stimlab.report.views import view
from stimlab.results.result_record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def stem(record: Record, page: Page) -> str:
    """Its file's name, less the suffix."""
    return f"{record.experiment}-{page.name}" if page.name else record.experiment


def find(record: Record, which: int | str) -> Page:
    pages = view(record).pages
    for number, page in enumerate(pages):
        if which in (number, page.name or "main", stem(record, page)):
            return page
    names = ", ".join(repr(page.name or "main") for page in pages)
    raise InputError(f"plot({which!r}): this result has figures 0 to {len(pages) - 1}: {names}.")


def draw(page: Page, name: str, facts: list[str], ax: Any = None) -> Figure:
    from stimlab.report.plots import draw_figure

    return draw_figure.draw(page, name, facts) if ax is None else draw_figure.draw_into(page, ax)


def saved_pages(record: Record) -> list[Page]:
    """None, and a warning, if they cannot be laid out."""
    try:
        return [page for page in view(record).pages if page.saved]
    except Exception as error:
        _failed(record.name, error)
        return []


def image(page: Page, name: str, facts: list[str], kind: str, dpi: int | None) -> bytes | None:
    """None, and a warning, if drawing fails: that must not cost the result."""
    try:
        from stimlab.report.plots import draw_figure

        return draw_figure.image(page, name, facts, kind, dpi)
    except Exception as error:
        _failed(name, error)
        return None


def image_of(record: Record, page: Page, kind: str, dpi: int | None = None) -> bytes | None:
    return image(page, record.name, settings_line.facts(record), kind, dpi)


def _failed(name: str, error: Exception) -> None:
    logging.getLogger("stimlab").warning(
        f"A figure of {name} could not be drawn ({type(error).__name__}: {error}). The result is "
        "kept: `stimlab show` on its folder tries again, and --no-plot leaves figures out."
    )
