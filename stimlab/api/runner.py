"""Run checked protocols and save their results, reusing finished work and resuming stopped work."""

from __future__ import annotations

import hashlib
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from stimlab.api import saving
from stimlab.api.battery import Battery, save_battery_index
from stimlab.api.result import Result
from stimlab.errors import InputError, StimlabError
from stimlab.execution import resource_limits, size_estimates
from stimlab.execution.collect_results import collect_results
from stimlab.execution.resume_journal import Journal
from stimlab.execution.run_options import RunOptions
from stimlab.execution.scheduler import Scheduler
from stimlab.execution.worker_pools import LocalThreadPool, WorkerPool
from stimlab.protocol.resolve.load_protocols import ResolvedRequest
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.report.plots.plotting_process import FigureRenderer
from stimlab.report.text import verdict_wording
from stimlab.report.text.progress_bar import ProgressReporter
from stimlab.results.battery_index import BatteryEntry, BatteryIndex, entry_folder_names
from stimlab.results.provenance import build_provenance
from stimlab.results.result_folder import ResultFolder
from stimlab.results.safe_files import default_folder

_log = logging.getLogger("stimlab")

# A battery stops computing while more entries than this wait to be saved: each keeps a file open.
_MAX_UNSAVED_ENTRIES = 30
# It also stops while more rows than this wait to be saved, which bounds its memory.
_MAX_UNSAVED_ROWS = 200_000
# For the progress bar: saving and drawing an entry take a moment, however small it is.
_SAVING_SECONDS = 0.5
# For the progress bar: a reused entry took no work. Not 0, since the total is a divisor.
_REUSED_ENTRY_WEIGHT = 1e-9

_ProgressCallback = Callable[[float], None]
"""Is told which fraction of a protocol's work is done."""


class _RunContext(NamedTuple):
    """What all the protocols of one request share."""

    pool: WorkerPool
    """Runs their tasks."""
    plotter: FigureRenderer
    """Draws their figures."""
    options: RunOptions


class _UnsavedResult(NamedTuple):
    """A result whose files have yet to be written."""

    result: Result
    reused: bool
    """Whether it was found in the folder, so that nothing was computed."""
    folder: ResultFolder | None
    """Where to save it; None if it is not to be saved."""
    resources: ExitStack
    """The folder's lock and the journal, which stay open until it is saved."""

    def save(self, context: _RunContext) -> None:
        """Write the result's files, if it has a folder, and release the folder."""
        with self.resources:
            if self.folder:
                write = saving.add_missing_files if self.reused else saving.save_result
                write(self.folder, self.result, context.options, context.plotter)


def run_request(
    request: ResolvedRequest, options: RunOptions
) -> tuple[Result | Battery, Path | None]:
    """Run a protocol or a battery. Return the outcome, and its folder if it was saved."""
    path = _output_path(request, options)
    folder = ResultFolder(path, options.force) if path else None
    if request.battery_name and folder:
        _check_battery_folders(folder, request.battery_name, request.protocols)
    saves_figures = bool(folder and options.plot_format)
    has_spare_core = (options.workers or resource_limits.cores()) > 1
    plot_in_subprocess = saves_figures and options.may_plot_in_subprocess and has_spare_core
    with (
        closing(FigureRenderer(plot_in_subprocess)) as plotter,
        closing(_open_pool(options, request.protocols)) as pool,
        closing(ProgressReporter(options.progress, pool.is_waiting_for_workers)) as bar,
    ):
        context = _RunContext(pool, plotter, options)
        if request.battery_name:
            return _run_battery(request.battery_name, request.protocols, context, folder, bar), path
        protocol = request.protocols[0]
        unsaved = _reuse_or_compute(protocol, pool, folder, partial(bar.update, protocol.name))
        unsaved.save(context)
        if unsaved.reused:
            _log.info("This result was already in its folder, so nothing was simulated.")
        return unsaved.result, path


def _output_path(request: ResolvedRequest, options: RunOptions) -> Path | None:
    """Return the folder to save in: the given one, or else the default. None if not saving."""
    if not options.save:
        return None
    if options.out:
        return options.out
    if request.battery_name:
        digests = "".join(protocol.digest for protocol in request.protocols)
        return default_folder(request.battery_name, hashlib.sha256(digests.encode()).hexdigest())
    protocol = request.protocols[0]
    return default_folder(protocol.name, protocol.digest)


def _open_pool(options: RunOptions, protocols: Sequence[Protocol]) -> WorkerPool:
    """Start local threads, or connect to the Dask scheduler if the options name one."""
    if options.scheduler is None:
        return LocalThreadPool(options.workers)
    from stimlab.execution.dask.cluster_pool import DaskPool

    return DaskPool(options.scheduler, protocols)


def _check_battery_folders(folder: ResultFolder, name: str, protocols: Sequence[Protocol]) -> None:
    """Raise one InputError that names every folder in which a battery would replace other work."""
    folder.check_can_store_battery(name)
    errors: list[str] = []
    folder_names = entry_folder_names(protocol.name for protocol in protocols)
    for protocol, folder_name in zip(protocols, folder_names):
        try:
            folder.subfolder(folder_name).check_can_store_result(protocol.to_mapping())
        except InputError as error:
            errors += error.problems
    if errors:
        raise InputError(*errors)


def _run_battery(
    name: str,
    protocols: Sequence[Protocol],
    context: _RunContext,
    folder: ResultFolder | None,
    bar: ProgressReporter,
) -> Battery:
    """Run a battery's protocols in turn, going on past any that fail.

    A second thread saves and draws each entry while the next ones are computed.
    """
    folder_names = entry_folder_names(protocol.name for protocol in protocols)
    saving_seconds = _SAVING_SECONDS if folder else 0
    weights = [
        size_estimates.estimate_protocol(protocol).seconds + saving_seconds
        for protocol in protocols
    ]
    entries: list[Future[BatteryEntry]] = []
    backlog: deque[tuple[Future[BatteryEntry], int]] = deque()
    results_in_memory: dict[str, Result] = {}

    def show_progress(position: int, fraction: float) -> None:
        label = f"{position + 1}/{len(protocols)} {protocols[position].name}"
        weight_done = sum(weights[:position]) + fraction * weights[position]
        bar.update(label, weight_done / sum(weights))

    with ExitStack() as stack:
        if folder:
            stack.enter_context(folder.locked())
            folder.check_can_store_battery(name)  # Another run may have used it while we waited.
        # Releases the entries that an interruption leaves unsaved, once the saver has stopped.
        entry_resources = stack.enter_context(ExitStack())
        saver = ThreadPoolExecutor(1, "stimlab-saving")
        stack.callback(saver.shutdown, cancel_futures=True)
        for position, (protocol, folder_name) in enumerate(zip(protocols, folder_names)):
            _wait_for_backlog(backlog)
            entry = BatteryEntry(
                name=protocol.name,
                folder=folder_name,
                experiment=protocol.experiment.name,
                outcome="failed",  # Until it has been saved.
            )
            entry_folder = folder.subfolder(folder_name) if folder else None
            progress = partial(show_progress, position)
            try:
                unsaved = _reuse_or_compute(protocol, context.pool, entry_folder, progress)
            except Exception as error:  # Whatever went wrong, the other entries must still run.
                entries.append(saver.submit(_with_error, entry, error))
                continue
            entry_resources.push(unsaved.resources)
            if unsaved.reused:
                weights[position] *= _REUSED_ENTRY_WEIGHT
            saved_entry = saver.submit(_save_entry, entry, unsaved, context)
            entries.append(saved_entry)
            backlog.append((saved_entry, unsaved.result.data.size))
            if not folder:
                results_in_memory[folder_name] = unsaved.result
        index = BatteryIndex(name, [entry.result() for entry in entries])
        battery = Battery(index, folder.path if folder else None, results_in_memory)
        if folder:
            save_battery_index(folder, battery, context.options)
    return battery


def _wait_for_backlog(backlog: deque[tuple[Future[BatteryEntry], int]]) -> None:
    """Wait for the oldest saves, each listed with its number of rows, until few enough remain."""
    while (
        len(backlog) > _MAX_UNSAVED_ENTRIES or sum(rows for _, rows in backlog) > _MAX_UNSAVED_ROWS
    ):
        oldest_save, _ = backlog.popleft()
        oldest_save.result()


def _with_error(entry: BatteryEntry, error: Exception) -> BatteryEntry:
    """Return a battery's entry with the message of the error that made it fail."""
    return entry._replace(error=str(error) if isinstance(error, StimlabError) else repr(error))


def _save_entry(entry: BatteryEntry, unsaved: _UnsavedResult, context: _RunContext) -> BatteryEntry:
    """Save one result of a battery, and return its entry with the outcome filled in."""
    try:
        unsaved.save(context)
    except Exception as error:
        return _with_error(entry, error)
    result = unsaved.result
    return entry._replace(
        outcome="kept" if unsaved.reused else "ran",
        seconds=result.provenance["seconds"],
        warnings=len(result.warnings),
        agreement=verdict_wording.worst_verdict(result.summary["agreement"]),
    )


def _reuse_or_compute(
    protocol: Protocol, pool: WorkerPool, folder: ResultFolder | None, progress: _ProgressCallback
) -> _UnsavedResult:
    """Return a protocol's result: the one in its folder if that can be reused, or else a new one.

    The folder stays locked until the returned result is saved.
    """
    if folder is None:
        result = _compute(protocol, pool, None, progress)
        return _UnsavedResult(result, reused=False, folder=None, resources=ExitStack())
    mapping = protocol.to_mapping()
    with ExitStack() as resources:
        resources.enter_context(folder.locked())
        folder.check_can_store_result(mapping)
        stored = folder.reusable_result(mapping, Result)
        if stored:
            return _UnsavedResult(stored, reused=True, folder=folder, resources=resources.pop_all())
        journal = resources.enter_context(folder.open_journal(mapping, pool.arithmetic()))
        result = _compute(protocol, pool, journal, progress)
        journal.close()  # Writes out every task, so that a rerun has them if saving fails.
        return _UnsavedResult(result, reused=False, folder=folder, resources=resources.pop_all())


def _compute(
    protocol: Protocol, pool: WorkerPool, journal: Journal | None, progress: _ProgressCallback
) -> Result:
    """Run a protocol's tasks on the pool, except those in the journal, and build its result."""
    start_time = time.perf_counter()
    resumed = bool(journal and journal.resumed)
    if resumed:
        _log.info(f"Resuming {protocol.name} from its saved progress.")
    tables, messages = collect_results(protocol, Scheduler(protocol, pool, journal).run(progress))
    return Result(
        experiment=protocol.experiment.name,
        protocol=protocol.to_mapping(),
        provenance=build_provenance(protocol, pool, time.perf_counter() - start_time, resumed),
        swept=protocol.swept,
        data=tables.data,
        summary=tables.summary,
        warnings=messages.warnings,
        extras=tables.extras,
        notes=messages.notes,
        trials=tables.trials,
    )
