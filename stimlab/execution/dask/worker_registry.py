"""Keep track of a Dask cluster's workers: which of them can take our tasks, and which to skip."""

import asyncio
import logging
from collections import Counter
from dataclasses import dataclass
from typing import Any

from stimlab.errors import StimlabError
from stimlab.execution import size_estimates
from stimlab.execution.dask import worker_side
from stimlab.execution.machine_info import Arithmetic
from stimlab.version import code_version

MAX_SILENT_SECONDS = 8
"""How long a scheduler or worker may say nothing before it is taken to be frozen."""

# Dask asks for fewer heartbeats as a cluster grows, so a longer silence is allowed.
_WORKERS_PER_EXTRA_SECOND = 100
# Long enough for a worker that has died to leave the scheduler's list.
_RETRY_SECONDS = 2
_INSTALL_HINT = "Install the same stimlab on every worker."

_log = logging.getLogger("stimlab")


@dataclass
class _WorkerState:
    """What is known about one worker."""

    threads: int
    last_heartbeat: float
    """When the scheduler last heard from it, by the scheduler's clock."""
    examination: asyncio.Task[None]
    """The background check that fills in `capabilities` or `installation_error`."""
    silent_polls: int = 0
    """Polls since its last heartbeat. Unlike a clock, they stop while our process is suspended."""
    reachable: bool = True
    """False once the scheduler has failed to pass it a call."""
    capabilities: worker_side.WorkerCapabilities | None = None
    installation_error: str | None = None
    """Why it cannot run this stimlab, worded to follow "worker ADDRESS"."""


class WorkerRegistry:
    """Sorts a cluster's workers into usable, skipped and not yet examined.

    It lives on the client's event loop. A skipped worker gets no tasks, but is left running.

    Attributes:
        usable: The number of threads of each worker that is known to suit the run, by address.
        skipped: The addresses of the workers that do not suit it, or have stopped answering.
        unexamined: The addresses of the workers that are still being checked.
        arithmetic: How compiled code must round in all tasks, once that is chosen.
        task_bytes: The memory that a worker must have for one task.
        warn_when_skipping: Whether to tell the user why a worker is skipped.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._workers: dict[str, _WorkerState] = {}
        self._warnings_given: set[str] = set()
        self.usable: dict[str, int] = {}
        self.skipped: list[str] = []
        self.unexamined: list[str] = []
        self.arithmetic: Arithmetic | None = None
        self.task_bytes = 0.0
        self.warn_when_skipping = False

    @property
    def usable_threads(self) -> int:
        """The total number of threads of the usable workers."""
        return sum(self.usable.values())

    def update(self, listed_workers: dict[str, dict[str, Any]]) -> None:
        """Take in the scheduler's list of workers, by address, and start to examine the new ones.

        Call this once a second: a worker's silence is measured by counting the calls.
        """
        for address in self._workers.keys() - listed_workers.keys():
            self._workers.pop(address).examination.cancel()
        for address, listed in listed_workers.items():
            worker = self._workers.get(address)
            if worker is None:
                self._workers[address] = _WorkerState(
                    threads=listed["nthreads"],
                    last_heartbeat=listed["last_seen"],
                    examination=asyncio.create_task(self._examine(address)),
                )
            elif listed["last_seen"] == worker.last_heartbeat:
                worker.silent_polls += 1
            else:
                worker.silent_polls = 0
                worker.last_heartbeat = listed["last_seen"]
        self.classify()

    def classify(self) -> None:
        """Rebuild `usable`, `skipped` and `unexamined`, after a worker or a requirement changed."""
        usable = {}
        skipped = []
        unexamined = []
        for address, worker in self._workers.items():
            reason = self._reason_to_skip(worker)
            if reason:
                skipped.append(address)
                self._warn_once(f"Skipping worker {address}, which {reason}")
            elif worker.capabilities:
                usable[address] = worker.threads
            else:
                unexamined.append(address)
        # Replaced and never edited in place, because the main thread reads them.
        self.usable = usable
        self.skipped = skipped
        self.unexamined = unexamined

    def installation_errors(self) -> list[str]:
        """Return a message for each worker that lacks stimlab, or has another version of it."""
        return [
            f"worker {address} {worker.installation_error}"
            for address, worker in self._workers.items()
            if worker.installation_error
        ]

    def largest_memory(self) -> float | None:
        """Return the bytes of the largest worker with the run's arithmetic, if there is one."""
        memories = [
            worker.capabilities.memory
            for worker in self._workers.values()
            if worker.capabilities and self._accepts_arithmetic(worker.capabilities.arithmetic)
        ]
        return max(memories, default=None)

    def choose_arithmetic(self) -> Arithmetic:
        """Fix the run's arithmetic as the kind that most usable threads have, and return it."""
        threads: Counter[Arithmetic] = Counter()
        for address, worker in self._workers.items():
            if worker.capabilities and address in self.usable:
                threads[worker.capabilities.arithmetic] += worker.threads
        # Sorting settles a tie the same way in every run, so that saved progress can be resumed.
        self.arithmetic = max(sorted(threads), key=lambda kind: threads[kind])
        self.classify()
        return self.arithmetic

    def _accepts_arithmetic(self, arithmetic: Arithmetic) -> bool:
        """Return whether the run uses this kind of arithmetic, or has not yet chosen one."""
        return self.arithmetic in (None, arithmetic)

    def _reason_to_skip(self, worker: _WorkerState) -> str | None:
        """Return why a worker must get no tasks, worded to follow "which"; or None if it may."""
        if worker.installation_error:
            return worker.installation_error
        max_silent_polls = MAX_SILENT_SECONDS + len(self._workers) // _WORKERS_PER_EXTRA_SECOND
        if worker.silent_polls >= max_silent_polls:
            return "has stopped answering."
        if worker.capabilities is None:
            return None if worker.reachable else "the scheduler cannot reach."
        arithmetic, memory = worker.capabilities
        if self.arithmetic and arithmetic.multiply_add != self.arithmetic.multiply_add:
            return (
                "would give other numbers: its CPU rounds differently from the others' "
                f"(its multiply-add is {arithmetic.multiply_add})."
            )
        if not self._accepts_arithmetic(arithmetic):
            return (
                "would give other numbers: the maths functions of its C library round differently "
                "from the others'. Use workers with one kind of CPU and operating system."
            )
        if size_estimates.usable_bytes(memory) < self.task_bytes:
            return f"has too little memory for a trial ({size_estimates.format_bytes(memory)})."
        return None

    def _warn_once(self, message: str) -> None:
        if self.warn_when_skipping and message not in self._warnings_given:
            self._warnings_given.add(message)
            _log.warning(message)

    async def _examine(self, address: str) -> None:
        """Ask a worker for its version of stimlab and its capabilities, until it answers."""
        worker = self._workers[address]
        while not (worker.capabilities or worker.installation_error):
            try:
                worker_version = await self._call_on_worker(code_version, address)
                if worker_version == code_version():
                    worker.capabilities = await self._call_on_worker(
                        worker_side.report_capabilities, address
                    )
                else:
                    worker.installation_error = (
                        f"has stimlab version {worker_version}, and this is {code_version()}. "
                        f"{_INSTALL_HINT}"
                    )
            except OSError:
                await asyncio.sleep(_RETRY_SECONDS)
                worker.reachable = False
            except StimlabError as error:
                worker.installation_error = f"cannot run stimlab: {error}"
            except Exception as error:  # Importing stimlab there can raise anything.
                worker.installation_error = f"cannot load stimlab ({error}). {_INSTALL_HINT}"
        self.classify()

    async def _call_on_worker(self, function: Any, address: str) -> Any:
        """Call a function on one worker, outside its queue of tasks, and return the result."""
        results = await self._client.run(function, workers=[address])
        return results[address]
