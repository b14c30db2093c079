"""The list of a battery's entries, as `battery.json` stores it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.errors import InputError
from stimlab.results.result_record import RESULT_FILE, read_document
from stimlab.results.safe_files import safe_name

BATTERY_FILE = "battery.json"
BATTERY_PAGE = "index.html"

# Separators of paths and drives on any system, and the character that ends a C string.
_PATH_CHARACTERS = set("/\\:\0")


class BatteryEntry(NamedTuple):
    """What became of one protocol of a battery. The field names are the keys in `battery.json`."""

    name: str
    """The protocol's name, which other entries may share."""
    folder: str
    """The name of its result folder, inside the battery's."""
    experiment: str
    """The name of its experiment, such as `prc`."""
    outcome: str
    """`ran`, `kept` (its result was already in its folder), or `failed`."""
    seconds: float = 0
    """How long it took to compute."""
    warnings: int = 0
    """The number of warnings in its result."""
    error: str | None = None
    """Why it failed, if it did."""
    agreement: str | None = None
    """The worst of its verdicts, if it has any."""


class BatteryIndex(NamedTuple):
    """A battery's name, and its entries in the order in which they ran."""

    name: str
    entries: list[BatteryEntry]


def entry_folder_names(names: Iterable[str]) -> list[str]:
    """Return a distinct folder name for each of a battery's protocol names.

    Names that would collide on any file system, even one that ignores case, get a number.
    """
    taken = {BATTERY_FILE, BATTERY_PAGE, RESULT_FILE}
    folders = []
    for name in names:
        base = safe_name(name)
        folder = base
        number = 1
        while folder.casefold() in taken:
            number += 1
            folder = f"{base}-{number}"
        taken.add(folder.casefold())
        folders.append(folder)
    return folders


def read_index(path: Path) -> BatteryIndex:
    """Read a `battery.json` file.

    Folder names are used as they were stored, provided that they lie inside the battery's folder.

    Raises:
        InputError: The file is unreadable or damaged.
    """
    document = read_document(path)
    try:
        index = BatteryIndex(
            document["name"], [_parse_entry(stored) for stored in document["entries"]]
        )
        _check_folder_names([entry.folder for entry in index.entries])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Run the battery again.") from None
    return index


def _parse_entry(stored: dict[str, Any]) -> BatteryEntry:
    """Build an entry from its JSON form, ignoring keys that this version does not know."""
    return BatteryEntry(
        **{key: value for key, value in stored.items() if key in BatteryEntry._fields}
    )


def _check_folder_names(folders: list[str]) -> None:
    """Raise ValueError if a folder name is repeated, or could lead out of the battery's folder."""
    for folder in folders:
        is_only_dots = not folder.strip(". ")
        if is_only_dots or set(folder) & _PATH_CHARACTERS:
            raise ValueError(f"{folder!r} is not the name of a folder beside it")
    if len(set(folders)) < len(folders):
        raise ValueError("two entries have the same folder")
