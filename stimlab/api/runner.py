"""From checked protocols to saved results: reuse what is finished, and resume what is not."""

from __future__ import annotations

import hashlib
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext, suppress
from pathlib import Path

from stimlab.api.battery import Battery, Entry, folder_names
from stimlab.api.result import Result
from stimlab.errors import InputError, NoResultError, StimlabError
from stimlab.execution import sizing
from stimlab.execution.collate import collate
from stimlab.execution.journal import Journal
from stimlab.execution.options import Options
from stimlab.execution.pools import Pool, Threads
from stimlab.execution.scheduler import Scheduler
from stimlab.protocol.sources import Request
from stimlab.protocol.spec import Protocol
from stimlab.report.progress import Progress
from stimlab.results import folder as folders
from stimlab.results.provenance import made_here, provenance
from stimlab.version import engine

_log = logging.getLogger("stimlab")


def execute(request: Request, options: Options) -> tuple[Result | Battery, Path | None]:
    """Run what was asked for, and say where it was saved, if it was."""
    protocols, battery = request
    digest = protocols[0].digest
    if battery:
        digest = hashlib.sha256("".join(p.digest for p in protocols).encode()).hexdigest()
    name = battery or protocols[0].name
    folder = (options.out or folders.default_folder(name, digest)) if options.save else None
    if battery and folder and not options.force:
        _check_folders(folder, battery, protocols)
    with closing(_pool(options)) as pool, closing(Progress(options.progress)) as bar:
        if battery:
            return _run_battery(request, pool, folder, options, bar), folder
        result, kept = _run(protocols[0], pool, folder, options, lambda s: bar.update(name, s))
        if kept:
            _log.info("This result was already in its folder, so nothing was simulated.")
        return result, folder


def _pool(options: Options) -> Pool:
    if options.scheduler is None:
        return Threads(options.workers)
    from stimlab.execution.cluster import Cluster

    return Cluster(options.scheduler)


def _check_folders(folder: Path, name: str, protocols: Sequence[Protocol]) -> None:
    folders.check_battery(folder, name)
    problems: list[str] = []
    for protocol, place in zip(protocols, folder_names(p.name for p in protocols)):
        try:
            folders.check(folder / place, protocol.plain())
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)


def _run_battery(
    request: Request, pool: Pool, folder: Path | None, options: Options, bar: Progress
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

    with folders.locked(folder) if folder else nullcontext():
        for protocol, place in zip(protocols, places):
            entry = Entry(protocol.name, place, protocol.design.name, "failed")
            try:
                result, kept = _run(protocol, pool, folder and folder / place, options, progress)
            except Exception as error:  # Whatever went wrong, the other entries must still run.
                known = isinstance(error, StimlabError)
                entries.append(entry._replace(error=str(error) if known else repr(error)))
                continue
            entry = entry._replace(outcome="kept" if kept else "ran", warnings=len(result.warnings))
            entries.append(entry._replace(seconds=result.provenance["seconds"]))
            if not folder:
                held[place] = result
        battery = Battery(str(request.battery), entries, folder, held)
        if folder:
            folders.clear(folder)
            battery._write_index(folder, options.plot_format)
    return battery


def _run(
    protocol: Protocol,
    pool: Pool,
    folder: Path | None,
    options: Options,
    progress: Callable[[float], None],
) -> tuple[Result, bool]:
    """The result, and whether it was found in the folder."""
    if folder is None:
        return _compute(protocol, pool, None, progress), False
    with folders.locked(folder):
        if not options.force:
            folders.check(folder, protocol.plain())
        result = kept = _finished(folder, protocol)
        if result is None:
            identity = hashlib.sha256(f"{protocol.digest} {engine()}".encode()).hexdigest()[:16]
            with closing(Journal(folders.journal_path(folder, identity))) as journal:
                try:
                    result = _compute(protocol, pool, journal, progress)
                except NoResultError:
                    journal.discard()
                    raise
                folders.store(folder, result)
                journal.discard()
        result._finish(folder, options.plot_format)
    return result, kept is not None


def _finished(folder: Path, protocol: Protocol) -> Result | None:
    with suppress(InputError):
        saved = Result._read(folder / folders.RESULT)
        if saved.protocol == protocol.plain() and made_here(saved.provenance):
            return saved
    return None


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
        provenance(protocol, pool.name, time.perf_counter() - began, resumed),
        protocol.swept,
        tables.data,
        tables.summary,
        remarks.warnings,
        tables.extras,
        remarks.notes,
        tables.trials,
    )
