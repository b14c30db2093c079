"""Talk to a Dask scheduler, and get each bundle of tasks done whatever becomes of the workers.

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
from stimlab.execution.dask.worker_registry import MAX_SILENT_SECONDS, WorkerRegistry
from stimlab.execution.dask.worker_side import BundleResult
from stimlab.execution.machine_info import Arithmetic

# Short, so that a wrong address is reported promptly.
_CONNECT_SECONDS = 4
# Once this many workers have died while they held one bundle, the bundle is the likely cause.
_MAX_WORKER_DEATHS = 12
_POLL_SECONDS = 0.05
_THEN_RERUN = "then run the same command again: saved work is kept."
_CONNECTION_CLOSED = "the connection was closed"


class _Attempt(NamedTuple):
    """One submission of a bundle to Dask."""

    fetch: asyncio.Task[BundleResult]
    """Waits for its result. Cancelling this makes the dispatcher submit the bundle again."""
    allowed_workers: list[str] | None
    """The addresses of the workers that may run it. None allows any, even one yet to join."""


class Dispatcher:
    """A connection to a Dask scheduler, which submits bundles of tasks and monitors the workers.

    All methods must run on one event loop, and `connect` must be called first.
    """

    workers: WorkerRegistry
    """Which of the cluster's workers can be used. It exists once `connect` has succeeded."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None
        # These three are keyed by the Dask key of an attempt.
        self._attempts: dict[str, _Attempt] = {}
        self._finished_futures: dict[str, Any] = {}  # Their results are still on the workers.
        self._gathered_results: dict[str, BundleResult] = {}
        # One attempt at a time downloads results, on behalf of all that have finished.
        self._gather_lock = asyncio.Lock()
        self._gathering_key = ""

    async def connect(self) -> None:
        """Join the cluster, and examine the workers that are already there.

        Raises:
            InputError: No scheduler answers, or a worker cannot run this version of stimlab.
        """
        try:
            self._client = Client(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False, asynchronous=True
            )
            await _await_reply(self._client)
            self.workers = WorkerRegistry(self._client)
            await self._poll_workers()
        except Exception as error:  # Dask has no single exception for a bad address.
            raise InputError(
                f"No Dask scheduler answers at {self._address} ({_describe_error(error)}). Start "
                "one with `dask scheduler`, and give the address that it prints, as "
                "tcp://HOST:PORT, not the address of its dashboard."
            ) from None
        self._monitor = asyncio.create_task(self._monitor_cluster())
        initial_workers = set(self.workers.unexamined)
        await self._wait_until(lambda: initial_workers.isdisjoint(self.workers.unexamined))
        errors = self.workers.installation_errors()
        if errors:
            raise InputError(*errors)
        self.workers.warn_when_skipping = True
        self.workers.classify()

    async def arithmetic(self) -> Arithmetic:
        """Return how compiled code will round in all tasks.

        The first usable workers decide, so this waits until there is one.
        """
        if self.workers.arithmetic:
            return self.workers.arithmetic
        if not self.workers.usable:
            logging.getLogger("stimlab").warning(
                "Waiting for a worker: start one with `dask worker`."
            )
            # An adaptive cluster starts workers only when it has a task.
            dummy_task = self._client.submit(int, pure=False)
            await self._wait_for_usable_worker()
            dummy_task.release()
        return self.workers.choose_arithmetic()

    async def largest_worker_memory(self) -> float | None:
        """Return the bytes of the largest worker that suits the run, or None if there is none."""
        return self.workers.largest_memory()

    async def require_memory(self, task_bytes: float) -> None:
        """From now on, skip the workers that cannot hold a task of this many bytes."""
        self.workers.task_bytes = task_bytes
        self.workers.classify()

    async def run_bundle(self, payload: bytes) -> BundleResult:
        """Run a bundle, given as `TaskBundle.to_payload()`, trying again if its worker is lost.

        Cancelling this stops the bundle on its worker.

        Raises:
            StimlabError: The scheduler is lost, a task fails, or too many workers die.
        """
        deaths = 0
        examined_workers_only = False
        while deaths < _MAX_WORKER_DEATHS:
            allowed_workers = None
            if examined_workers_only or self.workers.skipped:
                await self._wait_for_usable_worker()
                allowed_workers = list(self.workers.usable)
            try:
                result = await self._attempt(payload, allowed_workers)
                if result:
                    return result
            except KilledWorker as killed:
                deaths += killed.allowed_failures + 1
            except Exception as error:
                self._check_scheduler()
                if allowed_workers is None:  # A new worker may be to blame, rather than the task.
                    examined_workers_only = True
                elif isinstance(error, StimlabError):
                    raise
                else:
                    raise StimlabError(
                        f"The Dask cluster could not finish a task ({type(error).__name__}: "
                        f"{error}). Check the scheduler and workers, {_THEN_RERUN}"
                    ) from None
        raise StimlabError(
            f"{deaths} Dask workers died while they held the same task. Look in their logs for a "
            f"limit on memory or time, raise it, {_THEN_RERUN}"
        )

    async def close(self) -> None:
        """Disconnect. The scheduler then cancels whatever we had submitted."""
        if self._client is not None:
            with suppress(Exception):  # The scheduler may be frozen or gone.
                await self._client.close(timeout=1)

    async def _attempt(
        self, payload: bytes, allowed_workers: list[str] | None
    ) -> BundleResult | None:
        """Submit a bundle once. Return None if it was withdrawn, or the scheduler was lost."""
        self._check_scheduler()
        key = f"stimlab-{uuid.uuid4().hex}"
        future = self._client.submit(pickle.loads, payload, key=key, workers=allowed_workers)
        fetch = asyncio.create_task(self._fetch(future))
        self._attempts[key] = _Attempt(fetch, allowed_workers)
        try:
            await asyncio.wait([fetch, self._monitor], return_when=asyncio.FIRST_COMPLETED)
            if fetch.done() and not fetch.cancelled():
                return fetch.result()
            return None
        finally:
            del self._attempts[key]
            self._finished_futures.pop(key, None)
            self._gathered_results.pop(key, None)
            fetch.cancel()
            future.release()

    async def _fetch(self, future: Any) -> BundleResult:
        """Wait for a Dask future, and return its result or raise its error.

        Whichever call holds the lock downloads all the finished results, in one round trip. The
        lock is needed because Dask merges gathers that overlap, and then none of them can be
        cancelled on its own.
        """
        await future.exception()  # Only waits for it to finish.
        self._finished_futures[future.key] = future
        async with self._gather_lock:
            if future.key in self._finished_futures:
                self._gathering_key = future.key
                results = await self._client.gather(dict(self._finished_futures), errors="skip")
                for key, result in results.items():
                    is_still_wanted = self._finished_futures.pop(key, None) is not None
                    if is_still_wanted:
                        self._gathered_results[key] = result
            result = self._gathered_results.get(future.key)
            if result is None:  # A gather gives None for a task that failed.
                return await future  # Raises the task's error.
            return result

    async def _monitor_cluster(self) -> str:
        """Poll the workers every second while the scheduler answers; then return what failed."""
        try:
            while True:
                await asyncio.sleep(1)
                await self._poll_workers()
                await self._withdraw_stranded_bundles()
        except Exception as error:
            return _describe_error(error)

    async def _poll_workers(self) -> None:
        """Ask the scheduler for its workers, and bring the registry up to date."""
        if self._client.status != "running":
            raise ConnectionError(_CONNECTION_CLOSED)
        identity = await _await_reply(self._client.scheduler.identity())
        self.workers.update(identity["workers"])

    async def _withdraw_stranded_bundles(self) -> None:
        """Cancel the attempts that are on a skipped worker, or whose allowed workers have gone."""
        if not self.workers.usable:  # With nowhere better to go, they may as well wait.
            return
        stranded_keys = await self._keys_on_skipped_workers()
        if stranded_keys & self._finished_futures.keys():
            stranded_keys.add(self._gathering_key)  # Its gather would wait for those for ever.
        for key, attempt in self._attempts.items():
            allowed = attempt.allowed_workers
            has_no_worker_left = allowed and self.workers.usable.keys().isdisjoint(allowed)
            if key in stranded_keys or has_no_worker_left:
                attempt.fetch.cancel()

    async def _keys_on_skipped_workers(self) -> set[str]:
        """Return the Dask keys of the tasks that skipped workers are running or hold results of."""
        keys: set[str] = set()
        if self.workers.skipped:
            for query in self._client.processing, self._client.has_what:
                keys_by_worker = await _await_reply(query())
                for address in self.workers.skipped:
                    keys.update(keys_by_worker.get(address, ()))
        return keys

    async def _wait_for_usable_worker(self) -> None:
        await self._wait_until(lambda: bool(self.workers.usable))

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        """Wait until a condition holds. Raise StimlabError if the scheduler is lost meanwhile."""
        while not condition():
            self._check_scheduler()
            await asyncio.sleep(_POLL_SECONDS)

    def _check_scheduler(self) -> None:
        """Raise StimlabError if the scheduler has stopped answering."""
        if self._monitor.done():
            reason = self._monitor.result()
        elif self._client.status != "running":
            reason = _CONNECTION_CLOSED
        else:
            return
        raise StimlabError(
            f"The Dask scheduler at {self._address} has stopped answering ({reason}). Check or "
            f"restart it, {_THEN_RERUN}"
        )


async def _await_reply(request: Awaitable[Any]) -> Any:
    """Return the scheduler's reply to a request, or raise TimeoutError if it stays silent.

    This waits a second at a time, so that any time for which our own process was suspended counts
    as one second.
    """
    reply = asyncio.ensure_future(request)
    try:
        for _ in range(MAX_SILENT_SECONDS):
            await asyncio.wait([reply], timeout=1)
            if reply.done():
                return reply.result()
        raise TimeoutError(f"no reply in {MAX_SILENT_SECONDS} s")
    finally:
        reply.cancel()


def _describe_error(error: Exception) -> str:
    """Return an exception's message, or the name of its class if it has none."""
    return str(error) or type(error).__name__
