"""Add the missing files of a saved result, or copy it to another folder, without simulating."""

import logging
from pathlib import Path

from stimlab.api import saving
from stimlab.api.battery import Battery, battery_entries, save_battery_index
from stimlab.api.result import Result
from stimlab.errors import StimlabError
from stimlab.execution.run_options import RunOptions
from stimlab.results.result_folder import ResultFolder


def complete_or_copy(saved: Result | Battery, source: Path, options: RunOptions) -> Path | None:
    """Write the figures and tables that a saved result lacks, or copy it all to `options.out`.

    Args:
        saved: The result or battery, as loaded.
        source: The folder or JSON file that it was loaded from.
        options: Whether and where to save, and in which format to draw.

    Returns:
        The folder that was written in, or None if nothing was written.
    """
    source = saving.folder_of(source)
    if not options.save:
        return None
    if not options.out and not source.is_dir():  # A lone JSON file has no folder to complete.
        return None
    target = options.out or source
    is_copy = target.resolve() != source.resolve()
    try:
        _write_files(saved, ResultFolder(target, options.force and is_copy), options, is_copy)
    except StimlabError as error:
        if options.out:
            raise
        # A result in a read-only folder can still be shown.
        logging.getLogger("stimlab").info(f"No figure was drawn. {error}")
        return None
    return target


def _write_files(
    saved: Result | Battery, folder: ResultFolder, options: RunOptions, is_copy: bool
) -> None:
    """Write all the files of a result or battery if this is a copy, or else the missing ones."""
    with folder.locked():
        if isinstance(saved, Battery):
            folder.check_can_store_battery(saved.name)
            entries = battery_entries(saved)
            for name, result in saved.items():
                _write_files(result, folder.subfolder(entries[name].folder), options, is_copy)
            save_battery_index(folder, saved, options)
        elif is_copy:
            saving.save_result(folder, saved, options)
        else:
            saving.add_missing_files(folder, saved, options)
