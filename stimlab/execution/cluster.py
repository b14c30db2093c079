"""The same tasks on a Dask cluster. Dask itself reruns what a lost worker held."""

import logging
import time
from typing import Any

from stimlab.errors import InputError, StimlabError
from stimlab.execution.pools import Report, perform
from stimlab.methods.base import Output, Task
from stimlab.version import engine

_CONNECT_SECONDS = 4
_SAME_EVERYWHERE = "Install the same stimlab on the scheduler and on every worker."


def perform_remotely(task: Task, expected: str) -> tuple[Output, float]:
    """Gives the output and its cost. Every task checks, since workers may join at any time."""
    if engine() != expected:
        raise InputError(_mismatch("a worker", engine(), expected))
    work: list[float] = []
    return perform(task, work.append), sum(work)


def _mismatch(worker: str, theirs: str, ours: str) -> str:
    return f"{worker} has stimlab version {theirs}, and this is {ours}. {_SAME_EVERYWHERE}"


class Cluster:
    local = False

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask, which comes with the `cluster` extra. "
                'In the stimlab folder, run: pip install ".[cluster]"'
            ) from None
        self.name = "a Dask cluster"
        self._reports: dict[str, Report] = {}
        self._threads, self._counted = 0, -1e9
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # Dask has no one exception for a bad address.
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints, as tcp://HOST:PORT."
            ) from None
        try:
            self._check_workers()
        except InputError:
            self.close()
            raise

    def _check_workers(self) -> None:
        try:
            engines = self._client.run(engine)
        except Exception as error:
            raise InputError(
                f"A worker cannot load stimlab ({error}). {_SAME_EVERYWHERE}"
            ) from None
        if wrong := [
            _mismatch(f"worker {w}", e, engine()) for w, e in engines.items() if e != engine()
        ]:
            raise InputError(*wrong)
        if not engines:
            logging.getLogger("stimlab").info("Waiting for a worker: start one with `dask worker`.")

    def slots(self) -> int:
        if time.monotonic() > self._counted + 2 and self._client.status == "running":
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return max(16, 4 * self._threads)

    def submit(self, task: Task, report: Report) -> Any:
        try:
            future = self._client.submit(perform_remotely, task, engine(), pure=False)
        except Exception as error:
            raise _lost(error) from None
        self._reports[future.key] = report
        return future

    def result(self, future: Any) -> Output:
        try:
            output, work = future.result()
        except StimlabError:
            raise
        except Exception as error:
            raise _lost(error) from None
        self._reports.pop(future.key)(work)
        return output

    def close(self) -> None:
        self._client.close(timeout=1)


def _lost(error: Exception) -> StimlabError:
    return StimlabError(
        f"The Dask cluster could not finish a task ({type(error).__name__}: {error}). Check the "
        "scheduler and workers, then run the same command again: saved work is kept."
    )
