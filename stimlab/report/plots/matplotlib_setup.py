"""Import matplotlib, apply stimlab's style, and render figures to bytes.

Nothing here uses pyplot or needs a display, and the user's rcParams are left as they were.
"""

import io
import os
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

# Importing matplotlib fails on a backend that is not installed, such as the one that a notebook
# exports to its shell. stimlab uses no backend, so MPLBACKEND is hidden during the import.
_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib as mpl
    from matplotlib.figure import Figure
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with suppress(ValueError):
        mpl.rcParams["backend"] = _backend

DEFAULT_DPI = 150
_NOTEBOOK_DPI = 100
# Compressing harder would save a seventh of a PNG's size, and take nearly twice as long.
_PNG_COMPRESSION = 3

# stimlab's style. Each entry applies only where the user has left matplotlib's default.
_STYLE_RC: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
_REQUIRED_RC = {"text.usetex": False}  # Labels hold Greek letters, which TeX would reject.
_SAVING_RC = {
    "agg.path.chunksize": 10000,  # Agg fails on a very long line unless it is drawn in chunks.
    "pdf.fonttype": 42,  # TrueType, so that text stays text.
    "svg.fonttype": "none",  # Text, and not outlines of its letters.
}
_RC_LOCK = threading.RLock()  # rcParams are global, so threads change them one at a time.


@contextmanager
def style_context(
    overrides: Mapping[str, Any] = {}, use_stimlab_style: bool = True
) -> Iterator[None]:
    """Set the rcParams for drawing within a `with` block, and restore them afterwards.

    stimlab's style fills in only what the user's own style leaves at matplotlib's default.
    `overrides` are further rcParams, which always apply.
    """
    with _RC_LOCK:
        params: Any = {}
        if use_stimlab_style:
            for key, value in _STYLE_RC.items():
                if mpl.rcParams[key] == mpl.rcParamsDefault[key]:
                    params[key] = value
        params |= _REQUIRED_RC | dict(overrides)
        with mpl.rc_context(params), warnings.catch_warnings():
            # matplotlib warns of missing glyphs and empty log axes, which the figure itself shows.
            warnings.simplefilter("ignore", UserWarning)
            yield


def freeze_layout(figure: Figure, dpi: int | None) -> None:
    """Lay a figure out at this resolution and fix the layout, so that saving draws it only once."""
    figure.set_dpi(dpi or DEFAULT_DPI)
    with style_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        if layout_engine := figure.get_layout_engine():
            layout_engine.execute(figure)
        figure.set_layout_engine(None)


def figure_to_bytes(figure: Figure, file_format: str, dpi: int | None = None) -> bytes:
    """Return the content of the figure's file in this format: "png", "svg" or "pdf"."""
    options: dict[str, Any] = {}
    if file_format == "png":
        options["pil_kwargs"] = {"compress_level": _PNG_COMPRESSION}
    buffer = io.BytesIO()
    with style_context(_SAVING_RC):
        figure.savefig(buffer, format=file_format, dpi=dpi or DEFAULT_DPI, **options)
    return buffer.getvalue()


class NotebookFigure(Figure):
    """A figure that displays itself in a notebook, as one made by pyplot would."""

    def _repr_png_(self) -> bytes:
        return figure_to_bytes(self, "png", dpi=_NOTEBOOK_DPI)
