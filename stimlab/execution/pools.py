"""Where tasks run: what any pool must offer, and the local threads."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from stimlab.lazy import np
from stimlab.methods.base import Output, Task, report_work

Report = Callable[[float], None]


class Pool(Protocol):
    name: str
    local: bool
    """Whether tasks use this machine's memory."""

    def slots(self) -> int:
        """How many tasks to keep submitted."""

    def submit(self, task: Task, report: Report) -> Any:
        """Start a task, and return a future. `report` hears of its work, and may raise."""

    def result(self, future: Any) -> Output: ...

    def close(self) -> None: ...


def perform(task: Task, report: Report) -> Output:
    report_work.set(report)
    # A diverged trial overflows on its way to being reported as diverged.
    with np.errstate(all="ignore"):
        return task.function(*task.arguments)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    local = True

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or cores()
        self._executor = ThreadPoolExecutor(self._workers, "stimlab")
        self.name = f"{self._workers} local threads"

    def slots(self) -> int:
        return 2 * self._workers

    def submit(self, task: Task, report: Report) -> Future[Output]:
        return self._executor.submit(perform, task, report)

    def result(self, future: Future[Output]) -> Output:
        return future.result()

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
