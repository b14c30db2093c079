"""The code that runs on a Dask worker, and the messages that it exchanges with the client."""

import asyncio
import math
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from stimlab.errors import StimlabError
from stimlab.execution import machine_info, resource_limits, size_estimates
from stimlab.execution.machine_info import Arithmetic
from stimlab.execution.worker_pools import execute_task
from stimlab.jobs import Task, TaskResult
from stimlab.version import code_version

# After this long, a worker returns the rest of a bundle undone, for whichever worker is free.
_BUNDLE_SECONDS = 1
_POLL_SECONDS = 0.05

# The bytes set aside by each bundle that is running in this process.
_memory_reservations: list[float] = []
_reservations_lock = threading.Lock()


class WorkerCapabilities(NamedTuple):
    """What decides whether a worker can take a task."""

    arithmetic: Arithmetic
    """How its compiled code rounds."""
    memory: float
    """The bytes that it may use."""


class BundleResult(NamedTuple):
    """What a worker sends back for a bundle of tasks."""

    outputs: list[tuple[TaskResult, float]]
    """The output and the reported work of each task that was run, in order. The last tasks of the
    bundle may be missing."""
    worker_address: str
    worker_description: dict[str, Any]
    """The worker's versions and machine, for provenance."""


class TaskBundle(NamedTuple):
    """Tasks for one worker to run in turn, with what they require of that worker."""

    tasks: list[Task]
    code_version: str
    """The version of stimlab's code that the worker must have."""
    arithmetic: Arithmetic
    """How the worker's compiled code must round."""
    task_bytes: float
    """The memory that one of the tasks needs."""

    def to_payload(self) -> bytes:
        """Return bytes on which `pickle.loads` runs the tasks, and returns a `BundleResult`.

        Dask unpickles a task as it arrives, and a worker that cannot, because it has another
        stimlab or none, drops its connection. Wrapped in bytes, the task merely fails there.
        """
        return pickle.dumps(_CallWhenUnpickled(_run_bundle, self))


class _CallWhenUnpickled:
    """An object whose unpickling calls a function, and gives that function's result."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


async def report_capabilities(dask_worker: Any) -> WorkerCapabilities:
    """Return this worker's capabilities. Dask supplies the argument that is named `dask_worker`."""
    # In a thread, so that the worker's heartbeats go on while numba loads.
    return await asyncio.to_thread(_capabilities, dask_worker)


@cache
def _capabilities(worker: Any) -> WorkerCapabilities:
    """Return a worker's arithmetic, and the lesser of the process's and Dask's memory limits."""
    memory = min(resource_limits.memory(), worker.memory_manager.memory_limit or math.inf)
    return WorkerCapabilities(machine_info.arithmetic(), memory)


@cache
def _describe_machine() -> dict[str, Any]:
    return machine_info.hardware() | machine_info.processor()


def _run_bundle(bundle: TaskBundle) -> BundleResult:
    """Run a bundle's tasks on this worker, until they are done or the bundle's time is up."""
    from distributed import get_worker

    worker = get_worker()
    capabilities = _capabilities(worker)
    usable_bytes = size_estimates.usable_bytes(capabilities.memory)
    # A worker that has just joined can be given tasks before the client has examined it.
    is_suitable = (
        bundle.code_version == code_version()
        and bundle.arithmetic == capabilities.arithmetic
        and bundle.task_bytes <= usable_bytes
    )
    if not is_suitable:
        raise RuntimeError(f"worker {worker.address} does not suit this run")
    dask_task = worker.state.tasks[worker.get_current_task()]
    work = 0.0

    def stop_if_cancelled() -> None:
        # Dask cannot stop a thread. It only marks a task that no client wants any more.
        if dask_task.state == "cancelled":
            raise StimlabError("The task was cancelled.")

    def add_work(cost: float) -> None:
        nonlocal work
        work += cost
        stop_if_cancelled()

    outputs = []
    with _reserve_memory(bundle.task_bytes, usable_bytes, while_waiting=stop_if_cancelled):
        deadline = time.monotonic() + _BUNDLE_SECONDS
        for task in bundle.tasks:
            work = 0.0
            output = execute_task(task, add_work)
            outputs.append((output, work))
            if time.monotonic() > deadline:
                break
    description = {"versions": machine_info.software_versions(), "machine": _describe_machine()}
    return BundleResult(outputs, worker.address, description)


@contextmanager
def _reserve_memory(
    needed_bytes: float, total_bytes: float, while_waiting: Callable[[], None]
) -> Iterator[None]:
    """Reserve memory for the block, first waiting until it fits beside other threads' reservations.

    `while_waiting` is called repeatedly during the wait, and may raise to abandon it.
    """
    while True:
        with _reservations_lock:
            if sum(_memory_reservations) + needed_bytes <= total_bytes:
                _memory_reservations.append(needed_bytes)
                break
        while_waiting()
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with _reservations_lock:
            _memory_reservations.remove(needed_bytes)
