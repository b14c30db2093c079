"""Bring a saved result's files up to date, or copy it, without simulating."""

import logging
from pathlib import Path

from stimlab.api import saving
from stimlab.api.battery import Battery, entries_of, save_index
from stimlab.api.result import Result
from stimlab.errors import StimlabError
from stimlab.execution.run_options import Options
from stimlab.results.battery_index import BATTERY, RESULT
from stimlab.results.result_folder import Folder


def redraw(saved: Result | Battery, source: Path, options: Options) -> Path | None:
    """Returns the folder that was written in, if any."""
    if source.name in (RESULT, BATTERY):
        source = source.parent
    if not options.save or not (options.out or source.is_dir()):
        return None
    target = options.out or source
    fresh = target.resolve() != source.resolve()
    try:
        _write(saved, Folder(target, options.force and fresh), options, fresh)
    except StimlabError as error:
        if options.out:
            raise
        # A result in a read-only place can still be read.
        logging.getLogger("stimlab").info(f"No figure was drawn. {error}")
        return None
    return target


def _write(saved: Result | Battery, folder: Folder, options: Options, fresh: bool) -> None:
    with folder.held():
        if isinstance(saved, Result):
            (saving.save if fresh else saving.finish)(folder, saved, options)
            return
        folder.check_battery(saved.name)
        for name, result in saved.items():
            _write(result, folder.inside(entries_of(saved)[name].folder), options, fresh)
        save_index(folder, saved, options)
