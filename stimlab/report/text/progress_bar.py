"""A progress bar with the time left, on standard error, for work that turns out to be long."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from stimlab.execution.size_estimates import in_time

_PATIENCE = 0.7
_LOG_SECONDS = 10
_WAITING = "Waiting for a worker"
_ADDING = "adding trials or groups where needed"
_CLOSED = OSError, ValueError  # What writing raises on a broken pipe, and on a closed file.


class Progress:
    """A bar where one can be drawn. Elsewhere, as in a log file, a line now and then."""

    def __init__(self, shown: bool = True, waiting: Callable[[], bool] = lambda: False) -> None:
        """`waiting` tells whether the work is held up for want of a worker."""
        self._shown = shown and sys.stderr is not None
        self._waiting, self._was_waiting = waiting, waiting()
        self._updated = time.monotonic()
        self._due = self._updated + _PATIENCE
        self._spent = 0.0  # Leaves out the time spent waiting.
        self._bar: Any = None
        self._lines = 0
        self._share = 0.0

    def update(self, label: str, share: float) -> None:
        now, waiting = time.monotonic(), self._waiting()
        if not self._was_waiting:
            self._spent += now - self._updated
        if waiting and not self._was_waiting:
            self._due = now
        self._updated, self._was_waiting = now, waiting
        if self._shown and now >= self._due:
            try:
                self._show(label, share, waiting)
            except _CLOSED:  # Nobody is reading, which is no reason to stop the work.
                self._shown = False

    def close(self) -> None:
        if self._bar:
            with suppress(*_CLOSED):
                self._bar.stop()

    def _show(self, label: str, share: float, waiting: bool) -> None:
        self._due = self._updated + 0.1
        if not self._bar and not self._lines:
            self._open()
        adding = math.isnan(share)
        share = self._share = self._share if adding else share
        left = self._left(share)
        if self._bar:
            outlook = _WAITING if waiting else _ADDING if adding else f"{left or '?'} left"
            label = self._bar.console.spell(label)
            self._bar.update(0, description=label, completed=share, outlook=outlook, refresh=True)
        elif waiting:
            self._line(f"{label}: {share:.0%} done. {_WAITING}: start one with `dask worker`.")
        elif self._spent >= 3 and adding:
            self._line(f"{label}: {_ADDING}")
        elif self._spent >= 3 and left:
            self._line(f"{label}: {share:.0%} done, about {left} left")

    def _left(self, share: float) -> str | None:
        # The first moments go on loading and compiling, and would give a wild estimate.
        if share > 0.05 or (share and self._spent > 9):
            return in_time(self._spent * (1 - share) / share)
        return None

    def _line(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)
        self._due = self._updated + _LOG_SECONDS * self._lines
        self._lines += 1

    def _open(self) -> None:
        if not _can_draw():
            self._lines = 1
            return
        from rich import progress

        from stimlab.report.text.console import Screen

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(None),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[outlook]}"),
            console=Screen(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._bar.add_task("", total=1, outlook="")
        self._bar.start()


def _can_draw() -> bool:
    if "ipykernel" in sys.modules:
        from rich.console import Console

        if Console().is_jupyter:  # There, rich draws its bar in a widget or not at all.
            return find_spec("ipywidgets") is not None
    return sys.stderr.isatty()
