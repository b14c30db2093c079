"""A pool of workers that runs tasks on a Dask cluster, with the same numbers as local threads."""

import asyncio
import logging
import threading
from collections.abc import Coroutine, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from stimlab.errors import InputError
from stimlab.execution import size_estimates
from stimlab.execution.dask.task_bundles import MAX_BUNDLE_SIZE, Bundler, PendingTask
from stimlab.execution.dask.worker_side import BundleResult, TaskBundle
from stimlab.execution.machine_info import Arithmetic
from stimlab.execution.worker_pools import WorkCallback
from stimlab.jobs import Task, TaskResult
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.version import code_version

T = TypeVar("T")

# How long to wait for the connection to close. A frozen scheduler must not keep us from exiting.
_CLOSE_SECONDS = 3


class DaskPool:
    """A `WorkerPool` whose tasks run on a Dask cluster.

    All communication with Dask happens on an event loop in a background thread, so that a cluster
    that stops answering never blocks the run.
    """

    name = "a Dask cluster"

    def __init__(self, address: str, protocols: Sequence[Protocol] = ()) -> None:
        """Connect to a scheduler, and check that its present workers can run these protocols."""
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise InputError(
                "--scheduler needs Dask, which comes with the `cluster` extra. "
                'In the stimlab folder, run: pip install ".[cluster]"'
            ) from None
        from stimlab.execution.dask.dispatcher import Dispatcher

        self._dispatcher = Dispatcher(address)
        self._arithmetic: Arithmetic | None = None
        self._task_bytes = 0.0
        # The versions and machine of each worker that has run a task, by its address.
        self._workers_used: dict[str, dict[str, Any]] = {}
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run_loop, name="stimlab-dask", daemon=True)
        self._thread.start()
        try:
            self._run_on_loop(self._dispatcher.connect())
            self._bundler = Bundler(self._dispatcher.workers, self._run_bundle)
            self._check_worker_memory(protocols)
        except BaseException:
            self.close()
            raise

    def arithmetic(self) -> Arithmetic:
        """Return how compiled code rounds in every task, waiting for a worker to decide."""
        if self._arithmetic is None:
            self._arithmetic = self._run_on_loop(self._dispatcher.arithmetic())
        return self._arithmetic

    def begin(self, protocol: Protocol, size: size_estimates.SizeEstimate) -> None:
        """Check that some worker has the memory for this protocol, and skip those that have not."""
        self.arithmetic()  # Waits for a first worker, whose memory can then be checked.
        self._check_worker_memory([protocol])
        self._task_bytes = size.task_bytes
        self._workers_used = {}
        self._run_on_loop(self._dispatcher.require_memory(size.task_bytes))

    def slots(self) -> int:
        """Return how many tasks to keep submitted: enough to fill every bundle in flight."""
        return MAX_BUNDLE_SIZE * self._bundler.max_in_flight()

    def submit(self, task: Task, report: WorkCallback) -> Future[TaskResult]:
        """Queue a task for the cluster. `report` is told of its work once, when it has finished."""
        self.arithmetic()  # It must be chosen before any task is sent.
        future = Future[TaskResult]()
        future.add_done_callback(self._forward_cancellation)
        self._loop.call_soon_threadsafe(self._bundler.add, PendingTask(task, report, future))
        return future

    def is_waiting_for_workers(self) -> bool:
        """Return whether the cluster has no worker that is usable or still being examined."""
        workers = self._dispatcher.workers
        return not (workers.usable or workers.unexamined)

    def describe_workers(self) -> list[dict[str, Any]]:
        """Return the count, versions and machine of each kind of worker used since `begin`."""
        descriptions = list(self._workers_used.values())
        distinct = []
        for description in descriptions:
            if description not in distinct:
                distinct.append(description)
        return [{"count": descriptions.count(kind), **kind} for kind in distinct]

    def close(self) -> None:
        """Disconnect from the cluster, which then cancels our remaining tasks."""
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(timeout=_CLOSE_SECONDS)

    def _forward_cancellation(self, future: Future[TaskResult]) -> None:
        """If a task's future was cancelled, have the event loop stop its bundle."""
        if future.cancelled() and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._bundler.stop_cancelled_bundles)

    async def _run_bundle(self, tasks: list[Task]) -> BundleResult:
        """Run tasks on one worker, and note that worker for the provenance."""
        assert self._arithmetic is not None
        bundle = TaskBundle(
            tasks=tasks,
            code_version=code_version(),
            arithmetic=self._arithmetic,
            task_bytes=self._task_bytes,
        )
        result = await self._dispatcher.run_bundle(bundle.to_payload())
        self._workers_used[result.worker_address] = result.worker_description
        return result

    def _check_worker_memory(self, protocols: Sequence[Protocol]) -> None:
        """Raise InputError if there are workers, and a trial would not fit in the largest."""
        memory = self._run_on_loop(self._dispatcher.largest_worker_memory())
        if not memory:
            return
        errors = [size_estimates.worker_memory_problem(protocol, memory) for protocol in protocols]
        if any(errors):
            raise InputError(*filter(None, errors))

    def _run_on_loop(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on the background event loop, and wait for its result."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def _run_loop(self) -> None:
        """Run the event loop until `close` is called. This is the body of the background thread.

        Dask's log records from this thread are dropped. They are tracebacks about a scheduler that
        has died, and our own error says the same plainly.
        """

        def is_from_another_thread(record: logging.LogRecord) -> bool:
            return record.thread != self._thread.ident

        handlers = list(logging.getLogger("distributed").handlers)
        for handler in handlers:
            handler.addFilter(is_from_another_thread)
        try:
            # On leaving, the runner cancels whatever is still under way.
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._closing.wait())
                runner.run(self._dispatcher.close())
        finally:
            for handler in handlers:
                handler.removeFilter(is_from_another_thread)
