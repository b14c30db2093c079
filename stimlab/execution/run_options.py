"""The options that say how to run and save, checked in the same way as a protocol's settings."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stimlab.errors import InputError
from stimlab.parsing.nodes import InvalidValueError, Node, SourceLocation
from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.value_types import Choice

_PLOT_FORMAT = Choice(("png", "svg", "pdf"))
_WORKERS = Number(1, 4096, whole=True)
_DPI = Number(10, 1200, whole=True)


def read_option(name: str, value_type: Choice | Number, value: Any) -> Any:
    """Return the checked value of an option, or None if it was not given.

    Raises:
        InputError: The value does not suit `value_type`. The message starts with `name`.
    """
    if value is None:
        return None
    try:
        return value_type.read(Node(value, SourceLocation(name)))
    except InvalidValueError as error:
        raise InputError(f"{name}: {error}") from None


@dataclass(frozen=True)
class RunOptions:
    """How to run and save, as opposed to what to compute. None of these changes a number."""

    out: Path | None = None
    """The folder to save in. None stands for the default folder."""
    save: bool = False
    """Whether to write any files."""
    force: bool = False
    """Whether other work in the folder may be replaced."""
    plot_format: str | None = "png"
    """The file format of figures, or None for no figures."""
    dpi: int | None = None
    """The resolution of figures. If it is given, existing figures are drawn again."""
    workers: int | None = None
    """The number of local threads; by default, one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler, to use in place of local threads."""
    progress: bool = True
    """Whether to show a progress bar."""
    may_plot_in_subprocess: bool = False
    """Whether figures may be drawn in a second process, which would not know of a matplotlib style
    that was set in this one."""

    @classmethod
    def checked(
        cls, out: Any, workers: Any = None, plot_format: Any = "png", dpi: Any = None, **others: Any
    ) -> RunOptions:
        """Build options from a user's values, which may be text. Raise InputError for a bad one."""
        if workers is not None and others.get("scheduler"):
            raise InputError(
                "workers sets the number of local threads, which are not used with a scheduler. "
                "Give only one of the two."
            )
        return cls(
            out=None if out is None else Path(out).expanduser(),
            workers=read_option("workers", _WORKERS, workers),
            plot_format=read_option("plot format", _PLOT_FORMAT, plot_format),
            dpi=read_option("dpi", _DPI, dpi),
            **others,
        )
