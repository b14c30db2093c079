"""Send tasks to a cluster in bundles, since each Dask task costs the scheduler a few milliseconds.

Tasks are bundled only while there are more than the cluster can take. The bundles shrink as the
tasks run out, so that the workers finish together. All of this runs on the client's event loop.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import suppress
from typing import NamedTuple

from stimlab.execution.dask.worker_registry import WorkerRegistry
from stimlab.execution.dask.worker_side import BundleResult
from stimlab.execution.worker_pools import WorkCallback
from stimlab.jobs import Task, TaskResult

MAX_BUNDLE_SIZE = 12
"""The most tasks that travel as one Dask task."""

# Bundles are queued ahead, so that no thread of the cluster waits for the network.
_BUNDLES_PER_THREAD = 3
# Keeps work on offer in a small cluster, for workers that join it.
_MIN_BUNDLES_IN_FLIGHT = 16
# While a worker is skipped, bundles are tied to named workers. Sending fewer leaves some for
# workers that join later.
_TIED_BUNDLES_PER_THREAD = 2


class PendingTask(NamedTuple):
    """A task that has been submitted to the pool, and has no output yet."""

    task: Task
    report: WorkCallback
    """To be told of the task's work when it has finished."""
    future: Future[TaskResult]
    """To be given the task's output or error."""


class Bundler:
    """A queue of tasks that sends them off in bundles, and hands each output to its own future."""

    def __init__(
        self, workers: WorkerRegistry, run_bundle: Callable[[list[Task]], Awaitable[BundleResult]]
    ) -> None:
        self._workers = workers
        self._run_bundle = run_bundle
        self._queue: deque[PendingTask] = deque()
        self._in_flight: dict[asyncio.Task, list[PendingTask]] = {}

    def max_in_flight(self) -> int:
        """Return how many bundles to keep with the Dask scheduler at a time."""
        threads = self._workers.usable_threads
        if self._workers.skipped:
            return max(1, _TIED_BUNDLES_PER_THREAD * threads)
        return max(_MIN_BUNDLES_IN_FLIGHT, _BUNDLES_PER_THREAD * threads)

    def add(self, pending: PendingTask) -> None:
        """Queue a task, and send it at once if the cluster has room."""
        self._queue.append(pending)
        self._send_bundles()

    def stop_cancelled_bundles(self) -> None:
        """Stop the bundles in flight whose tasks have all been cancelled."""
        for delivery, bundle in self._in_flight.items():
            if all(pending.future.cancelled() for pending in bundle):
                delivery.cancel()

    def _send_bundles(self) -> None:
        """Send bundles from the queue until it is empty or the cluster has enough."""
        while self._queue and len(self._in_flight) < self.max_in_flight():
            taken = [self._queue.popleft() for _ in range(self._next_bundle_size())]
            bundle = [pending for pending in taken if not pending.future.cancelled()]
            if bundle:
                delivery = asyncio.create_task(self._deliver(bundle))
                self._in_flight[delivery] = bundle
                delivery.add_done_callback(self._on_bundle_done)

    def _next_bundle_size(self) -> int:
        """Return one thread's share of the queue, but at most half of it, and at least one task."""
        share = len(self._queue) // max(self._workers.usable_threads, 2)
        return min(max(share, 1), MAX_BUNDLE_SIZE)

    def _on_bundle_done(self, delivery: asyncio.Task) -> None:
        """Give the place of a finished bundle to the next one, unless the run is being stopped."""
        del self._in_flight[delivery]
        if not delivery.cancelled():
            self._send_bundles()

    async def _deliver(self, bundle: list[PendingTask]) -> None:
        """Run a bundle on the cluster, and pass its outputs or its error to the tasks' futures.

        A worker that finds the tasks slow leaves the later ones undone. Those go back to the front
        of the queue.
        """
        try:
            result = await self._run_bundle([pending.task for pending in bundle])
        except Exception as error:
            for pending in bundle:
                with suppress(InvalidStateError):  # It has been cancelled.
                    pending.future.set_exception(error)
            return
        undone = bundle[len(result.outputs) :]
        self._queue.extendleft(reversed(undone))
        for pending, (output, work) in zip(bundle, result.outputs):
            with suppress(InvalidStateError, CancelledError):  # The run has been stopped.
                pending.report(work)
                pending.future.set_result(output)
