"""From checked protocols to saved results: reuse what is finished, and resume what is not."""

from __future__ import annotations

import hashlib
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from stimlab.api import saving
from stimlab.api.battery import Battery, save_index
from stimlab.api.result import Result
from stimlab.errors import InputError, StimlabError
from stimlab.execution import resource_limits, size_estimates
from stimlab.execution.collect_results import collate
from stimlab.execution.resume_journal import Journal
from stimlab.execution.run_options import Options
from stimlab.execution.scheduler import Scheduler
from stimlab.execution.worker_pools import Pool, Threads
from stimlab.protocol.resolve.load_protocols import Request
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.report.plots.plotting_process import Easel
from stimlab.report.text import verdict_wording
from stimlab.report.text.progress_bar import Progress
from stimlab.results.battery_index import Entry, Index, folder_names
from stimlab.results.provenance import provenance
from stimlab.results.result_folder import Folder
from stimlab.results.safe_files import default_folder

_log = logging.getLogger("stimlab")
_UNSAVED, _UNSAVED_ROWS = 30, 200_000  # The most entries, and rows, that wait to be saved.


class _Bench(NamedTuple):
    pool: Pool
    easel: Easel
    options: Options


class _Done(NamedTuple):
    """A result that is yet to be saved."""

    result: Result
    kept: bool
    """Whether it was found in the folder."""
    folder: Folder | None
    holds: ExitStack
    """The folder's lock, and the journal."""

    def save(self, bench: _Bench) -> None:
        with self.holds:
            if self.folder:
                write = saving.finish if self.kept else saving.save
                write(self.folder, self.result, bench.options, bench.easel)


def execute(request: Request, options: Options) -> tuple[Result | Battery, Path | None]:
    """Run what was asked for, and say where it was saved, if it was."""
    protocols, battery = request
    digest = protocols[0].digest
    if battery:
        digest = hashlib.sha256("".join(p.digest for p in protocols).encode()).hexdigest()
    name = battery or protocols[0].name
    path = (options.out or default_folder(name, digest)) if options.save else None
    folder = Folder(path, options.force) if path else None
    if battery and folder:
        _check_folders(folder, battery, protocols)
    spare_core = (options.workers or resource_limits.cores()) > 1
    apart = bool(folder and options.plot_format and options.may_draw_apart and spare_core)
    with (
        closing(Easel(apart)) as easel,
        closing(_pool(options, protocols)) as pool,
        closing(Progress(options.progress, pool.waiting)) as bar,
    ):
        bench = _Bench(pool, easel, options)
        if battery:
            return _run_battery(request, bench, folder, bar), path
        done = _run(protocols[0], bench, folder, lambda share: bar.update(name, share))
        done.save(bench)
        if done.kept:
            _log.info("This result was already in its folder, so nothing was simulated.")
        return done.result, path


def _pool(options: Options, protocols: Sequence[Protocol]) -> Pool:
    if options.scheduler is None:
        return Threads(options.workers)
    from stimlab.execution.dask.cluster_pool import Cluster

    return Cluster(options.scheduler, protocols)


def _check_folders(folder: Folder, name: str, protocols: Sequence[Protocol]) -> None:
    folder.check_battery(name)
    problems: list[str] = []
    for protocol, place in zip(protocols, folder_names(p.name for p in protocols)):
        try:
            folder.inside(place).check(protocol.to_mapping())
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)


def _run_battery(request: Request, bench: _Bench, folder: Folder | None, bar: Progress) -> Battery:
    """Each entry is saved and drawn while the next ones are computed."""
    protocols = request.protocols
    places = folder_names(p.name for p in request.protocols)
    overhead = 0.5 if folder else 0  # Saving and drawing take a moment however small the job.
    weights = [size_estimates.estimate(protocol).seconds + overhead for protocol in protocols]
    entries, held = list[Future[Entry]](), dict[str, Result]()
    unsaved: deque[tuple[Future[Entry], int]] = deque()

    def progress(share: float) -> None:
        k = len(entries)
        before, label = sum(weights[:k]), f"{k + 1}/{len(protocols)} {protocols[k].name}"
        bar.update(label, (before + share * weights[k]) / sum(weights))

    with ExitStack() as stack:
        if folder:  # Another run may have had it in the meantime.
            stack.enter_context(folder.held()).check_battery(str(request.battery))
        holds = stack.enter_context(ExitStack())  # Those that an interruption leaves unsaved.
        saver = ThreadPoolExecutor(1, "stimlab-saving")
        stack.callback(saver.shutdown, cancel_futures=True)
        for k, (protocol, place) in enumerate(zip(protocols, places)):
            while len(unsaved) > _UNSAVED or sum(rows for _, rows in unsaved) > _UNSAVED_ROWS:
                unsaved.popleft()[0].result()
            entry = Entry(protocol.name, place, protocol.experiment.name, "failed")
            try:
                done = _run(protocol, bench, folder and folder.inside(place), progress)
            except Exception as error:  # Whatever went wrong, the other entries must still run.
                entries.append(saver.submit(_failed, entry, error))
                continue
            holds.push(done.holds)
            if done.kept:
                weights[k] *= 1e-9
            entries.append(saver.submit(_saved, entry, done, bench))
            unsaved.append((entries[-1], done.result.data.size))
            if not folder:
                held[place] = done.result
        index = Index(str(request.battery), [entry.result() for entry in entries])
        battery = Battery(index, folder.path if folder else None, held)
        if folder:
            save_index(folder, battery, bench.options)
    return battery


def _failed(entry: Entry, error: Exception) -> Entry:
    return entry._replace(error=str(error) if isinstance(error, StimlabError) else repr(error))


def _saved(entry: Entry, done: _Done, bench: _Bench) -> Entry:
    try:
        done.save(bench)
    except Exception as error:
        return _failed(entry, error)
    return entry._replace(
        outcome="kept" if done.kept else "ran",
        seconds=done.result.provenance["seconds"],
        warnings=len(done.result.warnings),
        agreement=verdict_wording.overall(done.result.summary["agreement"]),
    )


def _run(
    protocol: Protocol, bench: _Bench, folder: Folder | None, progress: Callable[[float], None]
) -> _Done:
    if folder is None:
        return _Done(_compute(protocol, bench.pool, None, progress), False, None, ExitStack())
    plain = protocol.to_mapping()
    with ExitStack() as holds:
        holds.enter_context(folder.held()).check(plain)
        if kept := folder.finished(plain, Result):
            return _Done(kept, True, folder, holds.pop_all())
        journal = holds.enter_context(folder.journal(plain, bench.pool.arithmetic()))
        result = _compute(protocol, bench.pool, journal, progress)
        journal.close()  # If saving fails, a rerun has every task.
        return _Done(result, False, folder, holds.pop_all())


def _compute(
    protocol: Protocol, pool: Pool, journal: Journal | None, progress: Callable[[float], None]
) -> Result:
    began, resumed = time.perf_counter(), bool(journal and journal.resumed)
    if resumed:
        _log.info(f"Resuming {protocol.name} from its saved progress.")
    tables, remarks = collate(protocol, Scheduler(protocol, pool, journal).run(progress))
    return Result(
        protocol.experiment.name,
        protocol.to_mapping(),
        provenance(protocol, pool, time.perf_counter() - began, resumed),
        protocol.swept,
        tables.data,
        tables.summary,
        remarks.warnings,
        tables.extras,
        remarks.notes,
        tables.trials,
    )
