"""A pool that runs the same tasks on a Dask cluster."""

import asyncio
import logging
import threading
from collections.abc import Coroutine, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from stimlab.errors import InputError
from stimlab.execution import size_estimates
from stimlab.execution.dask import task_bundles
from stimlab.execution.dask.worker_side import Order, Outcome
from stimlab.execution.worker_pools import Report
from stimlab.jobs import Output, Task
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.version import code_version

T = TypeVar("T")


class Cluster:
    """Dask is spoken to from a thread of our own, so that its silence never blocks the run."""

    name = "a Dask cluster"

    def __init__(self, address: str, protocols: Sequence[Protocol] = ()) -> None:
        """Connect, and check that the workers which are there can run these protocols."""
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise InputError(
                "--scheduler needs Dask, which comes with the `cluster` extra. "
                'In the stimlab folder, run: pip install ".[cluster]"'
            ) from None
        from stimlab.execution.dask.dispatcher import Dispatcher

        self._dispatcher = Dispatcher(address)
        self._arithmetic: str | None = None
        self._task_bytes = 0.0
        self._used: dict[str, dict[str, Any]] = {}
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="stimlab-dask", daemon=True)
        self._thread.start()
        try:
            self._start(self._dispatcher.connect()).result()
            self._bundler = task_bundles.Bundler(self._dispatcher.roster, self._perform)
            self._check_memory(protocols)
        except BaseException:
            self.close()
            raise

    def arithmetic(self) -> str:
        if self._arithmetic is None:
            self._arithmetic = self._start(self._dispatcher.arithmetic()).result()
        return self._arithmetic

    def begin(self, protocol: Protocol, size: size_estimates.Estimate) -> None:
        self.arithmetic()  # Waits for a first worker, whose memory can then be checked.
        self._check_memory([protocol])
        self._task_bytes, self._used = size.task_bytes, {}
        self._start(self._dispatcher.require(size.task_bytes)).result()

    def slots(self) -> int:
        return task_bundles.LARGEST * self._bundler.room()

    def submit(self, task: Task, report: Report) -> Future[Output]:
        self.arithmetic()
        future = Future[Output]()
        future.add_done_callback(self._note_cancelling)
        self._loop.call_soon_threadsafe(
            self._bundler.add, task_bundles.Request(task, report, future)
        )
        return future

    def waiting(self) -> bool:
        roster = self._dispatcher.roster
        return not (roster.usable or roster.unexamined)

    def workers(self) -> list[dict[str, Any]]:
        used = list(self._used.values())
        kinds = [kind for k, kind in enumerate(used) if kind not in used[:k]]
        return [{"count": used.count(kind), **kind} for kind in kinds]

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(timeout=3)

    def _note_cancelling(self, future: Future[Output]) -> None:
        if future.cancelled() and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._bundler.withdraw)

    async def _perform(self, tasks: list[Task]) -> Outcome:
        order = Order(tasks, code_version(), str(self._arithmetic), self._task_bytes)
        outcome = await self._dispatcher.perform(order.sealed())
        self._used[outcome.worker] = outcome.description
        return outcome

    def _check_memory(self, protocols: Sequence[Protocol]) -> None:
        if largest := self._start(self._dispatcher.most_memory()).result():
            problems = [
                size_estimates.worker_memory_problem(protocol, largest) for protocol in protocols
            ]
            if any(problems):
                raise InputError(*filter(None, problems))

    def _start(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _serve(self) -> None:
        # Dask logs tracebacks when its scheduler dies. Our error says the same, plainly.
        def from_elsewhere(record: logging.LogRecord) -> bool:
            return record.thread != self._thread.ident

        handlers = list(logging.getLogger("distributed").handlers)
        for handler in handlers:
            handler.addFilter(from_elsewhere)
        try:
            # On leaving, the runner cancels whatever is still under way.
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._closing.wait())
                runner.run(self._dispatcher.close())
        finally:
            for handler in handlers:
                handler.removeFilter(from_elsewhere)
