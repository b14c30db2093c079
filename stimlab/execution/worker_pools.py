"""Where tasks run: the interface of a pool of workers, and the pool of local threads."""

import typing
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from stimlab.execution import machine_info, resource_limits, size_estimates
from stimlab.execution.machine_info import Arithmetic
from stimlab.jobs import Task, TaskResult, report_work
from stimlab.lazy import np
from stimlab.protocol.resolved_protocol import Protocol

WorkCallback = Callable[[float], None]
"""Is told the cost of each piece of work that a task finishes. It may raise to stop the task."""

# With one task running and one queued, a thread never waits for the scheduler.
_SLOTS_PER_THREAD = 2


class WorkerPool(typing.Protocol):
    """What the scheduler needs from whatever runs tasks: local threads, or a Dask cluster."""

    name: str
    """A description for provenance, such as "8 local threads"."""

    def arithmetic(self) -> Arithmetic:
        """Return how compiled code rounds in every task of this pool."""

    def begin(self, protocol: Protocol, size: size_estimates.SizeEstimate) -> None:
        """Get ready for the tasks of one protocol, which has this estimated size."""

    def slots(self) -> int:
        """Return how many tasks to keep submitted at a time."""

    def submit(self, task: Task, report: WorkCallback) -> Future[TaskResult]:
        """Start a task. `report` is told of its work, and may raise to stop it."""

    def is_waiting_for_workers(self) -> bool:
        """Return whether there is at present no worker to run tasks."""

    def describe_workers(self) -> list[dict[str, Any]]:
        """Return the count, versions and machine of each kind of process used since `begin`."""

    def close(self) -> None:
        """Cancel the tasks that have not started, and release the workers."""


def execute_task(task: Task, report: WorkCallback) -> TaskResult:
    """Run a task in this thread and return its output, telling `report` of its work as it goes."""
    report_work.set(report)
    # A diverged trial overflows on its way to being reported as diverged.
    with np.errstate(all="ignore"):
        return task.function(*task.arguments)


class LocalThreadPool:
    """Threads in this process, as a `WorkerPool`. Kernels release the GIL, so run in parallel."""

    def __init__(self, threads: int | None) -> None:
        """Use this many threads; or, given None, one for each core that the process may use."""
        self._threads = threads or resource_limits.cores()
        self._executor = ThreadPoolExecutor(self._threads, "stimlab")
        self._slots = 1
        self.name = f"{self._threads} local threads"

    def arithmetic(self) -> Arithmetic:
        """Return how compiled code rounds on this machine."""
        processor = self._describe_processor()
        return Arithmetic(processor["arithmetic"], processor["c_math"])

    def begin(self, protocol: Protocol, size: size_estimates.SizeEstimate) -> None:
        """Load the compiler, and work out how many of this protocol's tasks fit in memory."""
        # This loads numba once. Threads that loaded it together could trip over each other.
        self._describe_processor()
        slots_for_threads = _SLOTS_PER_THREAD * self._threads
        self._slots = max(1, min(slots_for_threads, size_estimates.tasks_that_fit(size)))

    def slots(self) -> int:
        """Return how many tasks to keep submitted at a time."""
        return self._slots

    def submit(self, task: Task, report: WorkCallback) -> Future[TaskResult]:
        """Queue a task for the next free thread."""
        return self._executor.submit(execute_task, task, report)

    def is_waiting_for_workers(self) -> bool:
        return False

    def describe_workers(self) -> list[dict[str, Any]]:
        """Return the versions and machine of this process, which is the only worker."""
        machine = machine_info.hardware() | self._describe_processor()
        return [{"count": 1, "versions": machine_info.software_versions(), "machine": machine}]

    def close(self) -> None:
        """Cancel the queued tasks, without waiting for those that are running."""
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _describe_processor(self) -> dict[str, str]:
        """Return `machine_info.processor()`, evaluated in one of the pool's threads.

        In the main thread, Ctrl-C could land inside the compiler and be lost.
        """
        return self._executor.submit(machine_info.processor).result()
