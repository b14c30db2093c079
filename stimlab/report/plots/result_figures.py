"""Find a result's figures, name their files, and draw them.

This is how the rest of stimlab reaches the figures. matplotlib is imported only when one is drawn.
"""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

from stimlab.errors import InputError
from stimlab.report.elements import FigureSpec
from stimlab.report.text import settings_line
from stimlab.report.views import report_content
from stimlab.results.result_record import ResultRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def file_stem(record: ResultRecord, spec: FigureSpec) -> str:
    """Return the name of a figure's file without the suffix, such as "prc-transition"."""
    return f"{record.experiment}-{spec.name}" if spec.name else record.experiment


def find_figure(record: ResultRecord, which: int | str) -> FigureSpec:
    """Return the figure with this number, name or file stem. The first is also called "main"."""
    specs = report_content(record).figures
    names = [spec.name or "main" for spec in specs]
    for number, spec in enumerate(specs):
        if which in (number, names[number], file_stem(record, spec)):
            return spec
    raise InputError(
        f"plot({which!r}): this result has no such figure. Give a number from 0 to "
        f"{len(specs) - 1}, or one of these names: {', '.join(map(repr, names))}."
    )


def figures_to_save(record: ResultRecord) -> list[FigureSpec]:
    """Return the figures to save with a result. If building them fails, warn and return none."""
    try:
        return [spec for spec in report_content(record).figures if spec.saved]
    except Exception as error:
        _warn_not_drawn(record.name, error)
        return []


def draw(spec: FigureSpec, name: str, settings: list[str], ax: Any = None) -> Figure:
    """Draw a figure and return it: a new one, or else the one that holds the axes `ax`.

    A new figure's title is `name` over `settings`, which are phrases such as "N = 500".
    """
    from stimlab.report.plots import draw_figure

    if ax is None:
        return draw_figure.draw(spec, name, settings)
    return draw_figure.draw_into_axes(spec, ax)


def render_figure(
    spec: FigureSpec, name: str, settings: list[str], file_format: str, dpi: int | None
) -> bytes | None:
    """Draw a figure, titled with `name` and `settings`, and return the content of its file.

    If drawing fails, warn and return None: a figure must never cost the user the result.
    """
    try:
        from stimlab.report.plots import draw_figure

        return draw_figure.render(spec, name, settings, file_format, dpi)
    except Exception as error:
        _warn_not_drawn(name, error)
        return None


def render_png(record: ResultRecord, spec: FigureSpec) -> bytes | None:
    """Return one of a result's figures as a PNG. If drawing fails, warn and return None."""
    return render_figure(
        spec, record.name, settings_line.identifying_settings(record), "png", dpi=None
    )


def _warn_not_drawn(name: str, error: Exception) -> None:
    logging.getLogger("stimlab").warning(
        f"A figure of {name} could not be drawn ({type(error).__name__}: {error}). The result is "
        "kept. Run `stimlab show` on its folder to try again, or add --no-plot to skip figures."
    )
