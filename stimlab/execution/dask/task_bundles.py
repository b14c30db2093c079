"""Send a cluster its tasks in bundles, as each of Dask's own costs it a few milliseconds.

All of this runs on the client's event loop. Tasks are bundled only while there are more than the
cluster can take, and ever fewer together as they run out, so that the workers finish together.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import suppress
from typing import NamedTuple

from stimlab.execution.dask.worker_registry import Roster
from stimlab.execution.dask.worker_side import Outcome
from stimlab.execution.worker_pools import Report
from stimlab.jobs import Output, Task

LARGEST = 12


class Request(NamedTuple):
    task: Task
    report: Report
    future: Future[Output]


class Bundler:
    def __init__(self, roster: Roster, perform: Callable[[list[Task]], Awaitable[Outcome]]) -> None:
        self._roster, self._perform = roster, perform
        self._waiting: deque[Request] = deque()
        self._flying: dict[asyncio.Task, list[Request]] = {}

    def room(self) -> int:
        """How many bundles to keep with the scheduler."""
        if self._roster.passed_over:  # They are tied to named workers: leave some for newcomers.
            return max(1, 2 * self._roster.threads)
        return max(16, 3 * self._roster.threads)

    def add(self, request: Request) -> None:
        self._waiting.append(request)
        self._send()

    def withdraw(self) -> None:
        """Stop the bundles whose tasks have all been cancelled."""
        for sending, bundle in self._flying.items():
            if all(request.future.cancelled() for request in bundle):
                sending.cancel()

    def _send(self) -> None:
        while self._waiting and len(self._flying) < self.room():
            size = min(max(len(self._waiting) // max(self._roster.threads, 2), 1), LARGEST)
            taken = (self._waiting.popleft() for _ in range(size))
            if bundle := [request for request in taken if not request.future.cancelled()]:
                sending = asyncio.create_task(self._deliver(bundle))
                self._flying[sending] = bundle
                sending.add_done_callback(self._landed)

    def _landed(self, sending: asyncio.Task) -> None:
        del self._flying[sending]
        if not sending.cancelled():
            self._send()

    async def _deliver(self, bundle: list[Request]) -> None:
        """A worker that finds its tasks long leaves the later ones undone."""
        try:
            outcome = await self._perform([request.task for request in bundle])
        except Exception as error:
            for request in bundle:
                with suppress(InvalidStateError):
                    request.future.set_exception(error)
            return
        self._waiting.extendleft(reversed(bundle[len(outcome.outputs) :]))
        for request, (output, work) in zip(bundle, outcome.outputs):
            with suppress(InvalidStateError, CancelledError):  # The run has been stopped.
                request.report(work)
                request.future.set_result(output)
