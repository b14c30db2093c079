"""Load matplotlib and write figures, without pyplot, and leaving its settings as they were."""

import io
import os
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

# Importing matplotlib fails on a backend that is not installed, such as the one that a notebook
# exports to its shell. stimlab uses no backend, so that must not stop it.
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

DPI = 150
_LOOK: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
_NEEDED = {"text.usetex": False}  # Labels hold Greek letters as they are.
_FILES = {"agg.path.chunksize": 10000, "pdf.fonttype": 42, "svg.fonttype": "none"}
_TURN = threading.RLock()  # The settings are global, so threads change them one at a time.


@contextmanager
def styled(more: Mapping[str, Any] = {}, own_look: bool = True) -> Iterator[None]:
    """stimlab's look, in whatever the user's own style leaves at matplotlib's default."""
    with _TURN:
        unset = [key for key in _LOOK if mpl.rcParams[key] == mpl.rcParamsDefault[key]]
        settings: Any = {key: _LOOK[key] for key in unset if own_look} | _NEEDED | dict(more)
        with mpl.rc_context(settings), warnings.catch_warnings():
            # Glyphs that the font lacks, and empty log axes, leave their mark in the figure.
            warnings.simplefilter("ignore", UserWarning)
            yield


def freeze_layout(figure: Figure, dpi: int | None) -> None:
    """Lay it out for pixels, once and for all. Saving would otherwise draw it twice."""
    figure.set_dpi(dpi or DPI)
    with styled({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)


def render(figure: Figure, kind: str, dpi: int | None = None) -> bytes:
    buffer = io.BytesIO()
    # Packing it harder would save a seventh of its size, and take nearly twice as long.
    packing: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    with styled(_FILES):
        figure.savefig(buffer, format=kind, dpi=dpi or DPI, **packing)
    return buffer.getvalue()


class NotebookFigure(Figure):
    """Shows itself in a notebook, as a figure from pyplot would."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)
