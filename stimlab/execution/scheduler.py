"""Run a protocol's jobs, and keep a pool of workers busy with their tasks."""

import math
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, field
from typing import NamedTuple

from stimlab.execution import job_plan, size_estimates
from stimlab.execution.resume_journal import Journal
from stimlab.execution.worker_pools import WorkerPool
from stimlab.experiments import EXPERIMENTS
from stimlab.jobs import Job, JobResult, Task, TaskResult
from stimlab.lazy import np
from stimlab.protocol.resolved_protocol import Protocol

_SECONDS_BETWEEN_REPORTS = 0.05
_LONGEST_WAIT_SECONDS = 0.1  # For a task to end, before the journal and the progress get a turn.
_REFINEMENT_MARGIN = 2  # Past this many times its estimate, a job must be refining its model.


@dataclass(eq=False)
class _RunningJob:
    """A job that has begun, with the results of the tasks that it is waiting for."""

    number: int
    job: Job
    estimated_cost: float
    """In nanoseconds, as are the other costs."""
    predictable_cost: float
    """Work beyond this means that it is adding trials or refining, with no end in sight."""
    done_cost: float = 0
    stage: int = 0
    """The number of lists of tasks that it has yielded."""
    results: list[TaskResult | None] = field(default_factory=list)
    """For each task of the latest list; None until that task has ended."""
    missing_count: int = 0
    is_stopped: bool = False

    def report_work(self, cost: float) -> None:
        """Count some work by one of its tasks; or raise, to end that, if the run has stopped."""
        if self.is_stopped:
            raise CancelledError
        self.done_cost += cost

    def journal_key(self, position: int) -> str:
        """Return the key under which the journal keeps a task of the latest list."""
        return f"{self.number}.{self.stage}.{position}"


class _PendingTask(NamedTuple):
    """A task whose result a job is waiting for, at this position in its list."""

    owner: _RunningJob
    position: int
    task: Task


class Scheduler:
    """Runs one protocol. A job begins only when the pool needs tasks, to keep memory small."""

    def __init__(self, protocol: Protocol, pool: WorkerPool, journal: Journal | None) -> None:
        """With a `journal`, finished tasks are saved in it, and those already there are skipped."""
        self._protocol = protocol
        self._pool = pool
        self._journal = journal
        self._size = size_estimates.estimate_protocol(protocol)
        self._unstarted = self._make_jobs()
        self._running: set[_RunningJob] = set()
        self._unsubmitted: deque[_PendingTask] = deque()
        self._submitted: dict[Future, _PendingTask] = {}
        self._ended = queue.SimpleQueue[Future]()
        self._results: dict[int, JobResult] = {}
        self._finished_cost = 0.0

    def run(self, progress: Callable[[float], None]) -> list[JobResult]:
        """Run every job, and return their results in order.

        `progress` is called now and then with the share of the work that is done, or with NaN
        while that cannot be known.
        """
        self._pool.begin(self._protocol, self._size)
        last_report = 0.0
        try:
            self._fill_pool()
            while self._submitted:
                self._wait_for_a_task()
                if self._journal:
                    self._journal.tick()
                if time.monotonic() > last_report + _SECONDS_BETWEEN_REPORTS:
                    progress(self._share_done())
                    last_report = time.monotonic()
                self._fill_pool()
        finally:
            for running in self._running:
                running.is_stopped = True
            for future in self._submitted:
                future.cancel()
        computed = [self._results.pop(number) for number in sorted(self._results)]
        return job_plan.add_copied_results(self._protocol, computed)

    def _make_jobs(self) -> Iterator[_RunningJob]:
        """Yield each job, not yet begun, with its estimated cost."""
        protocol = self._protocol
        experiment = EXPERIMENTS[protocol.experiment.name]
        for number, (model, points) in enumerate(job_plan.jobs_to_run(protocol)):
            point_count = sum(point.point_count for point in points)
            middle = points[len(points) // 2]
            cost = point_count * size_estimates.estimate_cost(protocol, model, middle)
            if "precision" in protocol.settings:
                predictable_cost = cost
            elif model.resolution_key:
                predictable_cost = _REFINEMENT_MARGIN * cost
            else:
                predictable_cost = math.inf
            yield _RunningJob(number, experiment.measure(model, points), cost, predictable_cost)

    def _fill_pool(self) -> None:
        """Submit tasks until the pool is full or none remain, beginning new jobs as needed."""
        while len(self._submitted) < self._pool.slots():
            if self._unsubmitted:
                pending = self._unsubmitted.popleft()
                future = self._pool.submit(pending.task, pending.owner.report_work)
                self._submitted[future] = pending
                future.add_done_callback(self._ended.put)
            elif running := next(self._unstarted, None):
                self._running.add(running)
                self._continue_job(running)
            else:
                return

    def _wait_for_a_task(self) -> None:
        """Wait briefly for a task to end, and hand its result to its job."""
        try:
            future = self._ended.get(timeout=_LONGEST_WAIT_SECONDS)
        except queue.Empty:
            return
        owner, position, _ = self._submitted.pop(future)
        result = future.result()
        if self._journal:
            self._journal.put(owner.journal_key(position), result)
        owner.results[position] = result
        owner.missing_count -= 1
        self._continue_job(owner)

    def _continue_job(self, running: _RunningJob) -> None:
        """Let a job that has all its results go on, until it ends or needs a task to be run."""
        while not running.missing_count:
            try:
                with np.errstate(
                    all="ignore"
                ):  # Statistics of no cycle are NaN, as they should be.
                    is_new = running.stage == 0
                    tasks = next(running.job) if is_new else running.job.send(running.results)
            except StopIteration as stop:
                self._results[running.number] = stop.value
                self._running.remove(running)
                self._finished_cost += running.estimated_cost
                return
            running.stage += 1
            running.results = []
            for position, task in enumerate(tasks):
                saved = self._journal.get(running.journal_key(position)) if self._journal else None
                running.results.append(saved)
                if saved is None:
                    running.missing_count += 1
                    self._unsubmitted.append(_PendingTask(running, position, task))

    def _share_done(self) -> float:
        """Return the share of the estimated work that is done; NaN if a job has outrun its own."""
        if any(running.done_cost > running.predictable_cost for running in self._running):
            return math.nan
        # A job is never counted as quite done until it has ended.
        in_progress = sum(
            min(running.done_cost, 0.98 * running.estimated_cost) for running in self._running
        )
        total_cost = max(1e9 * self._size.seconds, 1)
        return min((self._finished_cost + in_progress) / total_cost, 1)
