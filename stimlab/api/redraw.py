"""Bring a saved result's files up to date, or copy it, without simulating."""

import logging
from pathlib import Path

from stimlab.api.battery import Battery
from stimlab.api.result import Result
from stimlab.errors import StimlabError
from stimlab.execution.options import Options
from stimlab.results import folder as folders


def redraw(saved: Result | Battery, source: Path, options: Options) -> Path | None:
    """Returns the folder that was written in, if any."""
    if source.name in (folders.RESULT, folders.BATTERY):
        source = source.parent
    if not options.save or not (options.out or source.is_dir()):
        return None
    target = options.out or source
    try:
        _write(saved, target, options, fresh=target.resolve() != source.resolve())
    except StimlabError as error:
        if options.out:
            raise
        # A result in a read-only place can still be read.
        logging.getLogger("stimlab").info(f"No figure was drawn. {error}")
        return None
    return target


def _write(saved: Result | Battery, folder: Path, options: Options, fresh: bool) -> None:
    if isinstance(saved, Result) and fresh:
        saved.save(folder, force=options.force, plot_format=options.plot_format)
        return
    with folders.locked(folder):
        if isinstance(saved, Result):
            saved._finish(folder, options.plot_format)
            return
        if not options.force:
            folders.check_battery(folder, saved.name)
        for name, result in saved.items():
            _write(result, folder / saved._entries[name].folder, options, fresh)
        saved._write_index(folder, options.plot_format)
