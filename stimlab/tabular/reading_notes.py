"""Tell the user what was assumed or left out in reading a table."""

import logging
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from stimlab.tabular.column_names import NOTES, is_placeholder_name
from stimlab.tabular.columns import TextColumn


def describe_unused(columns: Iterable[TextColumn]) -> list[str]:
    """Return a note that names these unused columns, as a list of one or none.

    It leaves out columns that are empty or headed as notes, and unnamed numbers, such as an index.
    """
    names = [
        str(column)
        for column in columns
        if any(column.cells)
        and not (is_placeholder_name(column.name) and column.is_numeric)
        and not NOTES.is_named_by(column.name)
    ]
    if not names:
        return []
    return [f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} not used."]


def log_notes(path: Path, notes: Iterable[str]) -> None:
    """Log notes once for each version of a file, though many entries of a battery may read it."""
    for note in notes:
        _log_once(f"{path}: {note}", path.resolve(), path.stat().st_mtime_ns)


@lru_cache(maxsize=1000)
def _log_once(note: str, path: Path, modified_time: int) -> None:
    """Log a note. `path` and `modified_time` serve only as part of the cache's key."""
    logging.getLogger("stimlab").info(note)
