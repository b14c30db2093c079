"""What runs on a Dask worker."""

import asyncio
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from stimlab.errors import StimlabError
from stimlab.execution import machine_info, resource_limits, size_estimates
from stimlab.execution.worker_pools import perform
from stimlab.jobs import Output, Task
from stimlab.version import code_version

_BUNDLE_SECONDS = 1  # After which the rest of an order is left for whichever worker is free.


class Profile(NamedTuple):
    """What decides whether a worker can take a task."""

    arithmetic: str
    memory: float


class Outcome(NamedTuple):
    outputs: list[tuple[Output, float]]
    """Of the first of its tasks, each with the work that it reported."""
    worker: str
    description: dict[str, Any]
    """The worker's versions and machine."""


class Order(NamedTuple):
    """Tasks to do in turn, with what they ask of their worker."""

    tasks: list[Task]
    engine: str
    arithmetic: str
    memory: float

    def sealed(self) -> bytes:
        """Bytes on which `pickle.loads` performs them, and returns the `Outcome`.

        Dask unpickles a task as it arrives, and a worker that cannot, having another stimlab or
        none, drops its connection. Sealed, the task merely fails there.
        """
        return pickle.dumps(_Call(_fulfil, self))


class _Call:
    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


async def profile(dask_worker: Any) -> Profile:
    # In a thread, so that the worker's heartbeats go on while numba loads.
    return await asyncio.to_thread(_profile, dask_worker)


@cache
def _profile(worker: Any) -> Profile:
    memory = min(resource_limits.memory(), worker.memory_manager.memory_limit or float("inf"))
    return Profile(_machine()["arithmetic"], memory)


@cache
def _machine() -> dict[str, Any]:
    return machine_info.hardware() | machine_info.processor()


def _fulfil(order: Order) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    ours = _profile(worker)
    room = size_estimates.usable(ours.memory)
    # A worker that has just joined can be given tasks before the client has looked at it.
    if (order.engine, order.arithmetic) != (code_version(), ours.arithmetic) or order.memory > room:
        raise RuntimeError(f"worker {worker.address} does not suit this run")
    dask_task = worker.state.tasks[worker.get_current_task()]
    work = 0.0

    def report(cost: float) -> None:
        nonlocal work
        work += cost
        # Dask cannot stop a thread. It only marks a task that no client wants any more.
        if dask_task.state == "cancelled":
            raise StimlabError("The task was cancelled.")

    with _reserved(order.memory, room, lambda: report(0)):
        outputs, deadline = [], time.monotonic() + _BUNDLE_SECONDS
        for task in order.tasks:
            work = 0.0
            output = perform(task, report)
            outputs.append((output, work))
            if time.monotonic() > deadline:
                break
    description = {"versions": machine_info.versions(), "machine": _machine()}
    return Outcome(outputs, worker.address, description)


_reservations: list[float] = []
_reserving = threading.Lock()


@contextmanager
def _reserved(memory: float, room: float, meanwhile: Callable[[], None]) -> Iterator[None]:
    """Wait until this task fits in memory beside those of the worker's other threads."""
    while True:
        with _reserving:
            if sum(_reservations) + memory <= room:
                _reservations.append(memory)
                break
        meanwhile()
        time.sleep(0.05)
    try:
        yield
    finally:
        with _reserving:
            _reservations.remove(memory)
