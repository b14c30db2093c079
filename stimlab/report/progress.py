"""A progress bar with the time left, on standard error, for work that turns out to be long."""

import sys
import time
from typing import Any

from stimlab.execution.sizing import in_time

_PATIENCE = 0.7
_LOG_SECONDS = 10


class Progress:
    """In a terminal or notebook, a bar. In a log file, a line now and then."""

    def __init__(self, shown: bool = True) -> None:
        self._began = time.monotonic()
        self._due = self._began + (_PATIENCE if shown else float("inf"))
        self._bar: Any = None
        self._lines = 0

    def update(self, label: str, share: float) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + 0.1
        if not self._bar and not self._lines:
            self._open()
        spent = now - self._began
        # The first moments go on loading and compiling, and would give a wild estimate.
        left = (
            in_time(spent * (1 - share) / share) if share > 0.05 or (share and spent > 9) else "?"
        )
        if self._bar:
            label = self._bar.console.spell(label)
            self._bar.update(0, description=label, completed=share, left=left, refresh=True)
        elif spent >= 3 and left != "?":
            print(f"{label}: {share:.0%} done, about {left} left", file=sys.stderr, flush=True)
            self._due, self._lines = now + _LOG_SECONDS * self._lines, self._lines + 1

    def _open(self) -> None:
        if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
            self._lines = 1
            return
        from rich import progress

        from stimlab.report.screen import Screen

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(None),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[left]} left"),
            console=Screen(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._bar.add_task("", total=1, left="?")
        self._bar.start()

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
