"""From checked protocols to saved results: reuse what is finished, and resume what is not."""

from __future__ import annotations

import hashlib
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from pathlib import Path

from stimlab.api import saving
from stimlab.api.battery import Battery, save_index
from stimlab.api.result import Result
from stimlab.errors import InputError, StimlabError
from stimlab.execution import sizing
from stimlab.execution.collate import collate
from stimlab.execution.journal import Journal
from stimlab.execution.options import Options
from stimlab.execution.pools import Pool, Threads
from stimlab.execution.scheduler import Scheduler
from stimlab.protocol.resolving.sources import Request
from stimlab.protocol.spec import Protocol
from stimlab.report import verdict
from stimlab.report.progress import Progress
from stimlab.results.files import default_folder
from stimlab.results.folder import Folder
from stimlab.results.index import Entry, Index, folder_names
from stimlab.results.provenance import provenance

_log = logging.getLogger("stimlab")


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
    with (
        closing(_pool(options, protocols)) as pool,
        closing(Progress(options.progress, pool.waiting)) as bar,
    ):
        if battery:
            return _run_battery(request, pool, folder, options, bar), path
        result, kept = _run(protocols[0], pool, folder, options, lambda s: bar.update(name, s))
        if kept:
            _log.info("This result was already in its folder, so nothing was simulated.")
        return result, path


def _pool(options: Options, protocols: Sequence[Protocol]) -> Pool:
    if options.scheduler is None:
        return Threads(options.workers)
    from stimlab.execution.cluster import Cluster

    return Cluster(options.scheduler, protocols)


def _check_folders(folder: Folder, name: str, protocols: Sequence[Protocol]) -> None:
    folder.check_battery(name)
    problems: list[str] = []
    for protocol, place in zip(protocols, folder_names(p.name for p in protocols)):
        try:
            folder.inside(place).check(protocol.plain())
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)


def _run_battery(
    request: Request, pool: Pool, folder: Folder | None, options: Options, bar: Progress
) -> Battery:
    protocols, entries, held = request.protocols, list[Entry](), dict[str, Result]()
    places = folder_names(protocol.name for protocol in protocols)
    # Saving and drawing take a moment however small the job.
    weights = [sizing.estimate(protocol).seconds + 0.5 * bool(folder) for protocol in protocols]

    def progress(share: float) -> None:
        k = len(entries)
        done = sum(w for w, entry in zip(weights, entries) if entry.outcome != "kept")
        label = f"{k + 1}/{len(protocols)} {protocols[k].name}"
        bar.update(label, (done + share * weights[k]) / (done + sum(weights[k:])))

    with folder.held() if folder else nullcontext():
        if folder:  # Another run may have had it in the meantime.
            folder.check_battery(str(request.battery))
        for protocol, place in zip(protocols, places):
            entry = Entry(protocol.name, place, protocol.design.name, "failed")
            own = folder.inside(place) if folder else None
            try:
                result, kept = _run(protocol, pool, own, options, progress)
            except Exception as error:  # Whatever went wrong, the other entries must still run.
                known = isinstance(error, StimlabError)
                entries.append(entry._replace(error=str(error) if known else repr(error)))
                continue
            entry = entry._replace(
                outcome="kept" if kept else "ran",
                seconds=result.provenance["seconds"],
                warnings=len(result.warnings),
                agreement=verdict.overall(result.summary["agreement"]),
            )
            entries.append(entry)
            if not folder:
                held[place] = result
        index = Index(str(request.battery), entries)
        battery = Battery(index, folder.path if folder else None, held)
        if folder:
            save_index(folder, battery, options)
    return battery


def _run(
    protocol: Protocol,
    pool: Pool,
    folder: Folder | None,
    options: Options,
    progress: Callable[[float], None],
) -> tuple[Result, bool]:
    """The result, and whether it was found in the folder."""
    if folder is None:
        return _compute(protocol, pool, None, progress), False
    plain = protocol.plain()
    with folder.held():
        folder.check(plain)
        result = kept = folder.finished(plain, Result)
        if result is None:
            with folder.journal(plain, pool.arithmetic()) as journal:
                result = _compute(protocol, pool, journal, progress)
                journal.close()  # If saving fails, a rerun has every task.
                folder.store(result)
        saving.finish(folder, result, options)
    return result, kept is not None


def _compute(
    protocol: Protocol, pool: Pool, journal: Journal | None, progress: Callable[[float], None]
) -> Result:
    began, resumed = time.perf_counter(), bool(journal and journal.resumed)
    if resumed:
        _log.info(f"Resuming {protocol.name} from its saved progress.")
    tables, remarks = collate(protocol, Scheduler(protocol, pool, journal).run(progress))
    return Result(
        protocol.design.name,
        protocol.plain(),
        provenance(protocol, pool, time.perf_counter() - began, resumed),
        protocol.swept,
        tables.data,
        tables.summary,
        remarks.warnings,
        tables.extras,
        remarks.notes,
        tables.trials,
    )
