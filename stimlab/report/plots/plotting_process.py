"""Draw figures in a second process, while the main one computes and writes its results.

Loading matplotlib and drawing take about as long as a short run does, and hold the GIL throughout,
so a thread would not help. The second process is this module, run as a script.
"""

from __future__ import annotations

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stimlab.report.elements import FigureSpec

# Drawing makes many objects and little garbage, so the plotting process collects it rarely.
_GC_THRESHOLD = 200_000


class FigureRenderer:
    """Renders figures to bytes, in a second process if `use_subprocess` is set.

    Without that process, or if it fails, each figure is drawn in this one when it is fetched.
    """

    def __init__(self, use_subprocess: bool = False) -> None:
        self._process: Any = None
        if use_subprocess:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    start_new_session=True,  # Ctrl-C is for the main process to handle.
                )
        # One thread talks to the process, so that requests and replies keep their order.
        self._pipe_thread = ThreadPoolExecutor(1, "stimlab-plotting")

    def submit(
        self,
        spec: FigureSpec,
        name: str,
        settings: list[str],
        file_format: str,
        dpi: int | None,
    ) -> Callable[[], bytes | None]:
        """Start rendering a figure, and return a function that waits for its bytes.

        The arguments, and the result of that function, are those of `result_figures.render_figure`.
        """
        # This import loads all the experiments, which the plotting process does not need.
        from stimlab.report.plots import result_figures

        request = spec, name, settings, file_format, dpi
        if not self._process:
            return partial(result_figures.render_figure, *request)
        future = self._pipe_thread.submit(self._render_in_subprocess, request)
        return lambda: future.result() or result_figures.render_figure(*request)

    def _render_in_subprocess(self, request: tuple) -> bytes | None:
        """Send one request and return the reply. On failure, end the process and return None."""
        with suppress(OSError, EOFError, ValueError, pickle.PickleError):
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        self._process.kill()
        return None

    def close(self) -> None:
        """Drop the figures that are still waiting, and end the second process."""
        self._pipe_thread.shutdown(wait=False, cancel_futures=True)
        if self._process:
            self._process.kill()
            self._process.wait()


def _serve_requests() -> None:
    """Render each request from stdin to stdout, until the main process closes the pipe or dies."""
    requests = sys.stdin.buffer
    replies = sys.stdout.buffer
    sys.stdout = sys.stderr  # Whatever a library prints must not get among the replies.
    from stimlab.report.plots import draw_figure

    while True:
        request = pickle.load(requests)
        pickle.dump(draw_figure.render(*request), replies)
        replies.flush()


if __name__ == "__main__":
    gc.set_threshold(_GC_THRESHOLD)
    _serve_requests()
