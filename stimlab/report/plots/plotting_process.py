"""Draw figures in a second process, while this one computes and writes.

Loading matplotlib and drawing take about as long as a short run does, and hold the GIL throughout.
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
from typing import Any


class Easel:
    """Unless it is `apart`, or where that process fails, figures are drawn here when fetched."""

    def __init__(self, apart: bool = False) -> None:
        self._process: Any = None
        if apart:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    start_new_session=True,  # Ctrl-C is ours to handle.
                )
        self._courier = ThreadPoolExecutor(1, "stimlab-easel")

    def order(self, *drawing: Any) -> Callable[[], bytes | None]:
        """Takes the arguments of `pictures.image`, and gives a call that fetches it."""
        from stimlab.report.plots import (
            result_figures,  # It loads all experiments, which `_serve` can spare.
        )

        if not self._process:
            return partial(result_figures.image, *drawing)
        coming = self._courier.submit(self._exchange, drawing)
        return lambda: coming.result() or result_figures.image(*drawing)

    def _exchange(self, drawing: tuple) -> bytes | None:
        with suppress(OSError, EOFError, ValueError, pickle.PickleError):
            pickle.dump(drawing, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        self._process.kill()
        return None

    def close(self) -> None:
        self._courier.shutdown(wait=False, cancel_futures=True)
        if self._process:
            self._process.kill()
            self._process.wait()


def _serve() -> None:
    """Until the other process closes its end, or dies."""
    orders, images, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    from stimlab.report.plots import draw_figure

    while True:
        pickle.dump(draw_figure.image(*pickle.load(orders)), images)
        images.flush()


if __name__ == "__main__":
    gc.set_threshold(200_000)
    _serve()
