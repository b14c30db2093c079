"""The conversation with a Dask scheduler: get each task done, whatever becomes of the workers.

Dask places the tasks, and reruns what a dead worker held. It is slow to notice a frozen worker or
scheduler, and gives up on a task after a few deaths, so those cases are handled here.
"""

import asyncio
import logging
import pickle
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from distributed import Client, KilledWorker

from stimlab.errors import InputError, StimlabError
from stimlab.execution.dask.worker_registry import SILENT_SECONDS, Roster
from stimlab.execution.dask.worker_side import Outcome

_CONNECT_SECONDS = 4
_MOST_DEATHS = 12  # Under one task. By then, the task is the likely cause.
_AGAIN = "then run the same command again: saved work is kept."


class _Attempt(NamedTuple):
    fetching: asyncio.Task[Outcome]
    allowed: list[str] | None
    """The workers that may run it. None is any, even one that has yet to join."""


class Dispatcher:
    """All of it runs on one event loop, which `connect` must be the first to use."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None
        self._attempts: dict[str, _Attempt] = {}
        self._turn, self._gatherer = asyncio.Lock(), ""
        self._ended: dict[str, Any] = {}
        self._gathered: dict[str, Outcome] = {}

    async def connect(self) -> None:
        """Join the cluster, and refuse it if a worker that is already there is badly installed."""
        try:
            self._client = Client(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False, asynchronous=True
            )
            await _answer(self._client)
            self.roster = Roster(self._client)
            await self._roll_call()
        except Exception as error:  # Dask has no one exception for a bad address.
            raise InputError(
                f"No Dask scheduler answers at {self._address} ({_why(error)}). Start one with "
                "`dask scheduler`, and give the address that it prints, as tcp://HOST:PORT, not "
                "its dashboard's."
            ) from None
        self._watching = asyncio.create_task(self._watch())
        first = set(self.roster.unexamined)
        await self._until(lambda: first.isdisjoint(self.roster.unexamined))
        if faults := self.roster.faults():
            raise InputError(*faults)
        self.roster.announcing = True
        self.roster.sort()

    async def arithmetic(self) -> str:
        """The kind that all tasks will have. The first workers decide, so this waits for one."""
        if self.roster.arithmetic:
            return self.roster.arithmetic
        if not self.roster.usable:
            logging.getLogger("stimlab").warning(
                "Waiting for a worker: start one with `dask worker`."
            )
            # An adaptive cluster starts workers only when it has a task.
            lure = self._client.submit(int, pure=False)
            await self._until(lambda: bool(self.roster.usable))
            lure.release()
        return self.roster.choose_arithmetic()

    async def most_memory(self) -> float | None:
        return self.roster.most_memory()

    async def require(self, task_bytes: float) -> None:
        """From now on, pass over the workers that cannot hold this much."""
        self.roster.task_bytes = task_bytes
        self.roster.sort()

    async def perform(self, order: bytes) -> Outcome:
        """Get a sealed order done. Cancelling this stops it on its worker."""
        deaths, known_workers_only = 0, False
        while deaths < _MOST_DEATHS:
            allowed = None
            if known_workers_only or self.roster.passed_over:
                await self._until(lambda: bool(self.roster.usable))
                allowed = list(self.roster.usable)
            try:
                if outcome := await self._attempt(order, allowed):
                    return outcome
            except KilledWorker as killed:
                deaths += killed.allowed_failures + 1
            except Exception as error:
                self._check_scheduler()
                if allowed is None:  # A newcomer may be to blame, rather than the task.
                    known_workers_only = True
                elif isinstance(error, StimlabError):
                    raise
                else:
                    raise StimlabError(
                        f"The Dask cluster could not finish a task ({type(error).__name__}: "
                        f"{error}). Check the scheduler and workers, {_AGAIN}"
                    ) from None
        raise StimlabError(
            f"{deaths} Dask workers died while they held one task. Look in their logs for a limit "
            f"on memory or time, raise it, {_AGAIN}"
        )

    async def close(self) -> None:
        """Leave. The scheduler then cancels whatever we had asked for."""
        if self._client is not None:
            with suppress(Exception):  # It may be frozen or gone.
                await self._client.close(timeout=1)

    async def _attempt(self, order: bytes, allowed: list[str] | None) -> Outcome | None:
        """None if the task was withdrawn from its worker."""
        self._check_scheduler()
        key = f"stimlab-{uuid.uuid4().hex}"
        future = self._client.submit(pickle.loads, order, key=key, workers=allowed)
        fetching = asyncio.create_task(self._fetch(future))
        self._attempts[key] = _Attempt(fetching, allowed)
        try:
            await asyncio.wait([fetching, self._watching], return_when=asyncio.FIRST_COMPLETED)
            if fetching.done() and not fetching.cancelled():
                return fetching.result()
            return None
        finally:
            del self._attempts[key]
            self._ended.pop(key, None)
            self._gathered.pop(key, None)
            fetching.cancel()
            future.release()

    async def _fetch(self, future: Any) -> Outcome:
        """Whichever task has the turn fetches all that have ended, in one round trip."""
        await future.exception()  # Only waits for it to end.
        self._ended[future.key] = future
        # Dask merges the gathers that overlap, and then none can be cancelled on its own.
        async with self._turn:
            if future.key in self._ended:
                self._gatherer, batch = future.key, dict(self._ended)
                for key, outcome in (await self._client.gather(batch, errors="skip")).items():
                    if self._ended.pop(key, None):
                        self._gathered[key] = outcome
            return self._gathered.get(future.key) or await future  # The second raises its error.

    async def _watch(self) -> str:
        """Follow the workers for as long as the scheduler answers, then say what went wrong."""
        try:
            while True:
                await asyncio.sleep(1)
                await self._roll_call()
                await self._withdraw_stranded()
        except Exception as error:
            return _why(error)

    async def _roll_call(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the connection was closed")
        self.roster.roll_call((await _answer(self._client.scheduler.identity()))["workers"])

    async def _withdraw_stranded(self) -> None:
        """Take back the tasks that are with a passed-over worker, or wait for ones that left."""
        if not self.roster.usable:  # With nowhere better to go, they may as well await a thaw.
            return
        held: set[str] = set()
        if self.roster.passed_over:
            for ask in self._client.processing, self._client.has_what:
                keys = await _answer(ask())
                held.update(key for w in self.roster.passed_over for key in keys.get(w, ()))
        if held & self._ended.keys():  # The gather would wait for those for ever.
            held.add(self._gatherer)
        for key, (fetching, allowed) in self._attempts.items():
            if key in held or (allowed and self.roster.usable.keys().isdisjoint(allowed)):
                fetching.cancel()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._check_scheduler()
            await asyncio.sleep(0.05)

    def _check_scheduler(self) -> None:
        if self._watching.done():
            why = self._watching.result()
        elif self._client.status != "running":
            why = "the connection was closed"
        else:
            return
        raise StimlabError(
            f"The Dask scheduler at {self._address} has stopped answering ({why}). Check or "
            f"restart it, {_AGAIN}"
        )


async def _answer(question: Awaitable[Any]) -> Any:
    """Wait a second at a time, so that a spell when we were suspended counts as one."""
    asked = asyncio.ensure_future(question)
    try:
        for _ in range(SILENT_SECONDS):
            await asyncio.wait([asked], timeout=1)
            if asked.done():
                return asked.result()
        raise TimeoutError(f"no reply in {SILENT_SECONDS} s")
    finally:
        asked.cancel()


def _why(error: Exception) -> str:
    return str(error) or type(error).__name__
