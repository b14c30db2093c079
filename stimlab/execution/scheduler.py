"""Drive a protocol's jobs, keeping a pool busy with their tasks."""

import math
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

from stimlab.execution import job_plan, size_estimates
from stimlab.execution.resume_journal import Journal
from stimlab.execution.worker_pools import Pool
from stimlab.experiments import EXPERIMENTS
from stimlab.jobs import Job, JobResult, Task
from stimlab.lazy import np
from stimlab.protocol.resolved_protocol import Protocol

_SECONDS_BETWEEN_REPORTS = 0.05
_LEEWAY = 2  # Times the estimate: what a job may take without having added groups.


@dataclass(eq=False)
class _Running:
    number: int
    job: Job
    cost: float
    bound: float
    """The work beyond which it must be adding trials or groups."""
    stage: int = 0
    outputs: list[Any] = field(default_factory=list)
    missing: int = 0
    worked: float = 0
    stopped: bool = False

    def report(self, cost: float) -> None:
        if self.stopped:
            raise CancelledError
        self.worked += cost

    def key(self, position: int) -> str:
        return f"{self.number}.{self.stage}.{position}"


class Scheduler:
    """Jobs start only as the pool needs tasks, so memory grows with the rows and nothing else."""

    def __init__(self, protocol: Protocol, pool: Pool, journal: Journal | None) -> None:
        self._protocol, self._pool, self._journal = protocol, pool, journal
        self._size = size_estimates.estimate(protocol)
        self._ready: deque[tuple[_Running, int, Task]] = deque()
        self._running: set[_Running] = set()
        self._findings: dict[int, JobResult] = {}
        self._finished_cost = 0.0

    def run(self, progress: Callable[[float], None]) -> list[JobResult]:
        """Each job's findings, in order. `progress` hears what share of the work is done."""
        jobs, done = self._jobs(), queue.SimpleQueue[Any]()
        flying: dict[Any, tuple[_Running, int]] = {}
        told = 0.0
        self._pool.begin(self._protocol, self._size)
        try:
            while True:
                while len(flying) < self._pool.slots():
                    if self._ready:
                        running, position, task = self._ready.popleft()
                        future = self._pool.submit(task, running.report)
                        flying[future] = running, position
                        future.add_done_callback(done.put)
                    elif fresh := next(jobs, None):
                        self._running.add(fresh)
                        self._resume(fresh, None)
                    else:
                        break
                if not flying:
                    computed = [self._findings.pop(number) for number in sorted(self._findings)]
                    return job_plan.with_repeats(self._protocol, computed)
                try:
                    future = done.get(timeout=0.1)
                except queue.Empty:
                    pass
                else:
                    self._accept(*flying.pop(future), future.result())
                if self._journal:
                    self._journal.tick()
                if time.monotonic() > told + _SECONDS_BETWEEN_REPORTS:
                    progress(self._share_done())
                    told = time.monotonic()
        finally:
            for running in self._running:
                running.stopped = True
            for future in flying:
                future.cancel()

    def _share_done(self) -> float:
        """NaN while trials or groups are being added, as nobody knows how many it takes."""
        if any(r.worked > r.bound for r in self._running):
            return math.nan
        partial = sum(min(r.worked, 0.98 * r.cost) for r in self._running)
        return min((self._finished_cost + partial) / max(1e9 * self._size.seconds, 1), 1)

    def _jobs(self) -> Iterator[_Running]:
        protocol = self._protocol
        experiment = EXPERIMENTS[protocol.experiment.name]
        for number, (model, points) in enumerate(job_plan.to_run(protocol)):
            count = sum(point.point_count for point in points)
            cost = count * size_estimates.cost(protocol, model, points[len(points) // 2])
            leeway = _LEEWAY if model == "mixture" else math.inf
            bound = cost if "precision" in protocol.settings else leeway * cost
            yield _Running(number, experiment.measure(model, points), cost, bound)

    def _accept(self, running: _Running, position: int, output: Any) -> None:
        if self._journal:
            self._journal.put(running.key(position), output)
        running.outputs[position] = output
        running.missing -= 1
        if not running.missing:
            self._resume(running, running.outputs)

    def _resume(self, running: _Running, outputs: Any) -> None:
        """Run a job until it needs a task that the journal does not have."""
        while not running.missing:
            try:
                with np.errstate(all="ignore"):
                    tasks = running.job.send(outputs)
            except StopIteration as stop:
                self._findings[running.number] = stop.value
                self._running.remove(running)
                self._finished_cost += running.cost
                return
            running.stage += 1
            keys = map(running.key, range(len(tasks)))
            outputs = running.outputs = [self._journal and self._journal.get(key) for key in keys]
            wanted = [(running, k, task) for k, task in enumerate(tasks) if outputs[k] is None]
            running.missing = len(wanted)
            self._ready += wanted
