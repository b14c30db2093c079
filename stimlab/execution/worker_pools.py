"""Where tasks run: what any pool must offer, and the local threads."""

import typing
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from stimlab.execution import machine_info, resource_limits, size_estimates
from stimlab.jobs import Output, Task, report_work
from stimlab.lazy import np
from stimlab.protocol.resolved_protocol import Protocol

Report = Callable[[float], None]


class Pool(typing.Protocol):
    name: str

    def arithmetic(self) -> str:
        """Whether multiply-add is "fused" or "unfused" in every task. The numbers differ."""

    def begin(self, protocol: Protocol, size: size_estimates.Estimate) -> None:
        """Get ready for one protocol's tasks."""

    def slots(self) -> int:
        """How many tasks to keep submitted."""

    def submit(self, task: Task, report: Report) -> Future[Output]:
        """Start a task. `report` hears of its work, and may raise to stop it."""

    def waiting(self) -> bool:
        """Whether there is no worker to run tasks."""

    def workers(self) -> list[dict[str, Any]]:
        """For provenance: each kind of process that has run tasks since `begin`."""

    def close(self) -> None: ...


def perform(task: Task, report: Report) -> Output:
    report_work.set(report)
    # A diverged trial overflows on its way to being reported as diverged.
    with np.errstate(all="ignore"):
        return task.function(*task.arguments)


class Threads:
    def __init__(self, workers: int | None) -> None:
        self._workers = workers or resource_limits.cores()
        self._executor = ThreadPoolExecutor(self._workers, "stimlab")
        self._slots = 1
        self.name = f"{self._workers} local threads"

    def arithmetic(self) -> str:
        return self._processor()["arithmetic"]

    def _processor(self) -> dict[str, str]:
        # Not in the main thread, where Ctrl-C could land inside the compiler and be lost.
        return self._executor.submit(machine_info.processor).result()

    def begin(self, protocol: Protocol, size: size_estimates.Estimate) -> None:
        self._processor()  # Loads numba once: threads that did so together could trip each other.
        self._slots = max(1, min(2 * self._workers, size_estimates.tasks_that_fit(size)))

    def slots(self) -> int:
        return self._slots

    def submit(self, task: Task, report: Report) -> Future[Output]:
        return self._executor.submit(perform, task, report)

    def waiting(self) -> bool:
        return False

    def workers(self) -> list[dict[str, Any]]:
        described = machine_info.hardware() | self._processor()
        return [{"count": 1, "versions": machine_info.versions(), "machine": described}]

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
