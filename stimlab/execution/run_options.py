"""How to run and save, checked as a protocol's own settings are."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stimlab.errors import InputError
from stimlab.parsing.nodes import InvalidValueError, Node, SourceLocation
from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.value_types import Choice

PLOT_FORMATS = Choice(("png", "svg", "pdf"))


def option(name: str, kind: Any, value: Any) -> Any:
    try:
        return None if value is None else kind.read(Node(value, SourceLocation(name)))
    except InvalidValueError as unfit:
        raise InputError(f"{name}: {unfit}") from None


@dataclass(frozen=True)
class Options:
    """How to run, as opposed to what. None of these changes a number."""

    out: Path | None = None
    save: bool = False
    force: bool = False
    plot_format: str | None = "png"
    dpi: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: bool = True
    may_draw_apart: bool = False
    """In another process, which would not know of a style that was set in this one."""

    @classmethod
    def checked(
        cls, out: Any, workers: Any = None, plot_format: Any = "png", dpi: Any = None, **others: Any
    ) -> Options:
        if workers is not None and others.get("scheduler"):
            raise InputError(
                "workers sets local threads, which a scheduler does not use. Give one."
            )
        return cls(
            out=None if out is None else Path(out).expanduser(),
            workers=option("workers", Number(1, 4096, whole=True), workers),
            plot_format=option("plot format", PLOT_FORMATS, plot_format),
            dpi=option("dpi", Number(10, 1200, whole=True), dpi),
            **others,
        )
