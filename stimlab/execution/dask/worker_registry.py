"""A Dask cluster's workers: which of them can take our tasks, and which to pass over."""

import asyncio
import logging
from dataclasses import dataclass
from typing import Any

from stimlab.errors import StimlabError
from stimlab.execution import size_estimates
from stimlab.execution.dask import worker_side
from stimlab.version import code_version

SILENT_SECONDS = 8
"""How long a scheduler or worker may say nothing before it is taken to be frozen."""

_SAME_EVERYWHERE = "Install the same stimlab on every worker."
_log = logging.getLogger("stimlab")


@dataclass
class _Worker:
    threads: int
    last_seen: float
    examination: asyncio.Task[None]
    missed: int = 0
    """Roll calls since its last heartbeat. Unlike a clock, they stop while we are suspended."""
    reachable: bool = True
    profile: worker_side.Profile | None = None
    fault: str | None = None
    """What is wrong with its installation."""


class Roster:
    """Lives on the client's event loop. A worker that is passed over is left running."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._workers: dict[str, _Worker] = {}
        self._noted: set[str] = set()
        self.announcing = False
        """Whether to say so when a worker is passed over."""
        self.arithmetic: str | None = None
        """The kind that every task of the run must have, once it is chosen."""
        self.task_bytes = 0.0
        self.usable: dict[str, int] = {}
        """The threads of each worker that is known to suit, by address."""
        self.passed_over: list[str] = []
        self.unexamined: list[str] = []

    @property
    def threads(self) -> int:
        return sum(self.usable.values())

    def roll_call(self, listed: dict[str, dict[str, Any]]) -> None:
        """Take in the scheduler's list of workers. Call this once a second."""
        for address in self._workers.keys() - listed.keys():
            self._workers.pop(address).examination.cancel()
        for address, entry in listed.items():
            if worker := self._workers.get(address):
                worker.missed = worker.missed + 1 if entry["last_seen"] == worker.last_seen else 0
                worker.last_seen = entry["last_seen"]
            else:
                examination = asyncio.create_task(self._examine(address))
                self._workers[address] = _Worker(entry["nthreads"], entry["last_seen"], examination)
        self.sort()

    def sort(self) -> None:
        usable, passed_over, unexamined = {}, [], []
        for address, worker in self._workers.items():
            if objection := self._objection(worker):
                passed_over.append(address)
                self._note(f"Passing over worker {address}, which {objection}")
            elif worker.profile:
                usable[address] = worker.threads
            else:
                unexamined.append(address)
        self.usable, self.passed_over, self.unexamined = usable, passed_over, unexamined

    def faults(self) -> list[str]:
        return [f"worker {address} {w.fault}" for address, w in self._workers.items() if w.fault]

    def most_memory(self) -> float | None:
        """That of the largest worker with the run's arithmetic, if there is one."""
        profiles = [worker.profile for worker in self._workers.values() if worker.profile]
        suited = [p.memory for p in profiles if self.arithmetic in (None, p.arithmetic)]
        return max(suited, default=None)

    def choose_arithmetic(self) -> str:
        """Settle on the kind that most of the usable threads have."""
        threads = {"fused": 0, "unfused": 0}
        for address, worker in self._workers.items():
            if worker.profile and address in self.usable:
                threads[worker.profile.arithmetic] += worker.threads
        self.arithmetic = max(threads, key=lambda kind: threads[kind])
        self.sort()
        return self.arithmetic

    def _objection(self, worker: _Worker) -> str | None:
        if worker.fault:
            return worker.fault
        # Dask asks for fewer heartbeats as a cluster grows.
        if worker.missed >= SILENT_SECONDS + len(self._workers) // 100:
            return "has stopped answering."
        if worker.profile is None:
            return None if worker.reachable else "the scheduler cannot reach."
        arithmetic, memory = worker.profile
        if self.arithmetic not in (None, arithmetic):
            return f"would give other numbers: its multiply-add is {arithmetic}."
        if size_estimates.usable(memory) < self.task_bytes:
            return f"has too little memory for a trial ({size_estimates.in_bytes(memory)})."
        return None

    def _note(self, text: str) -> None:
        if self.announcing and text not in self._noted:
            self._noted.add(text)
            _log.warning(text)

    async def _examine(self, address: str) -> None:
        worker = self._workers[address]
        while not (worker.profile or worker.fault):
            try:
                if (theirs := await self._run(code_version, address)) == code_version():
                    worker.profile = await self._run(worker_side.profile, address)
                else:
                    worker.fault = f"has stimlab version {theirs}, and this is {code_version()}. {_SAME_EVERYWHERE}"
            except OSError:
                await asyncio.sleep(2)  # Long enough for one that has died to leave the list.
                worker.reachable = False
            except StimlabError as error:
                worker.fault = f"cannot run stimlab: {error}"
            except Exception as error:  # Importing stimlab there can raise anything.
                worker.fault = f"cannot load stimlab ({error}). {_SAME_EVERYWHERE}"
        self.sort()

    async def _run(self, function: Any, address: str) -> Any:
        return (await self._client.run(function, workers=[address]))[address]
