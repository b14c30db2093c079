"""A progress bar with the time left, on standard error, for work that turns out to be long."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from stimlab.execution.size_estimates import format_duration

_QUIET_SECONDS = 0.7  # Work that ends sooner shows no progress at all.
_REFRESH_SECONDS = 0.1
_FIRST_LINE_SECONDS = 3  # Where no bar can be drawn, the first line comes after this much work.
_LINE_GAP_SECONDS = 10  # Each gap between lines is this much longer than the last.
# The first moments go on loading and compiling, and would give a wild estimate of the time left.
# So there is none until this share of the work is done, or this much time is spent.
_ESTIMATE_AFTER_SHARE = 0.05
_ESTIMATE_AFTER_SECONDS = 9

_WAITING = "Waiting for a worker"
_REFINING = "refining the result"
_WRITE_ERRORS = OSError, ValueError  # What writing raises on a broken pipe, and on a closed file.


class ProgressReporter:
    """Shows how far the work has come: as a bar or, as in a log file, as a line now and then."""

    def __init__(self, shown: bool = True, waiting: Callable[[], bool] = lambda: False) -> None:
        """Start the clock. `waiting` returns whether the work is held up for want of a worker."""
        self._is_shown = shown and sys.stderr is not None
        self._is_waiting = waiting
        self._was_waiting = waiting()
        self._last_update = time.monotonic()
        self._next_display = self._last_update + _QUIET_SECONDS
        self._seconds_worked = 0.0  # Leaves out the time spent waiting.
        self._share_done = 0.0
        self._has_started = False
        self._bar: Any = None
        self._lines_printed = 0

    def update(self, label: str, share_done: float) -> None:
        """Record the share of the work that is done, from 0 to 1, and show it if that is due.

        NaN means that the planned work is done, and that trials or components are being added.
        """
        now = time.monotonic()
        is_waiting = self._is_waiting()
        if not self._was_waiting:
            self._seconds_worked += now - self._last_update
        if is_waiting and not self._was_waiting:
            self._next_display = now
        self._last_update = now
        self._was_waiting = is_waiting
        if self._is_shown and now >= self._next_display:
            try:
                self._display(label, share_done, is_waiting)
            except _WRITE_ERRORS:  # Nobody is reading, which is no reason to stop the work.
                self._is_shown = False

    def close(self) -> None:
        """Remove the bar from the terminal."""
        if self._bar:
            with suppress(*_WRITE_ERRORS):
                self._bar.stop()

    def _display(self, label: str, share_done: float, is_waiting: bool) -> None:
        """Redraw the bar or, if there can be none, print a line."""
        self._next_display = self._last_update + _REFRESH_SECONDS
        if not self._has_started:
            self._has_started = True
            if _can_draw_bar():
                self._start_bar()
        is_refining = math.isnan(share_done)
        if not is_refining:
            self._share_done = share_done
        if self._bar:
            self._redraw_bar(label, is_waiting, is_refining)
        else:
            self._report_in_a_line(label, is_waiting, is_refining)

    def _redraw_bar(self, label: str, is_waiting: bool, is_refining: bool) -> None:
        if is_waiting:
            outlook = _WAITING
        elif is_refining:
            outlook = _REFINING
        else:
            outlook = f"{self._time_left() or '?'} left"
        self._bar.update(
            0,
            description=self._bar.console.make_encodable(label),
            completed=self._share_done,
            outlook=outlook,
            refresh=True,
        )

    def _report_in_a_line(self, label: str, is_waiting: bool, is_refining: bool) -> None:
        """Print a line, if there is anything to say yet, and put off the next one."""
        done = f"{self._share_done:.0%} done"
        time_left = self._time_left()
        is_long_job = self._seconds_worked >= _FIRST_LINE_SECONDS
        if is_waiting:
            text = f"{done}. {_WAITING}: start one with `dask worker`."
        elif is_long_job and is_refining:
            text = _REFINING
        elif is_long_job and time_left:
            text = f"{done}, about {time_left} left"
        else:
            return
        print(f"{label}: {text}", file=sys.stderr, flush=True)
        self._lines_printed += 1
        self._next_display = self._last_update + _LINE_GAP_SECONDS * self._lines_printed

    def _time_left(self) -> str | None:
        """Return the time left, such as "7 s", or None if it is too early to estimate."""
        share = self._share_done
        has_worked_long = share > 0 and self._seconds_worked > _ESTIMATE_AFTER_SECONDS
        if share > _ESTIMATE_AFTER_SHARE or has_worked_long:
            return format_duration(self._seconds_worked * (1 - share) / share)
        return None

    def _start_bar(self) -> None:
        from rich import progress

        from stimlab.report.text.console import TerminalConsole

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(None),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[outlook]}"),
            console=TerminalConsole(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._bar.add_task("", total=1, outlook="")
        self._bar.start()


def _can_draw_bar() -> bool:
    """Return whether standard error is a terminal, or a notebook that can show widgets."""
    if "ipykernel" in sys.modules:
        from rich.console import Console

        if Console().is_jupyter:  # There, rich draws its bar in a widget or not at all.
            return find_spec("ipywidgets") is not None
    return sys.stderr.isatty()
