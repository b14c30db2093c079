"""The list of a battery's entries, as `battery.json` holds it."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from stimlab.errors import InputError
from stimlab.results.result_record import read_json
from stimlab.results.safe_files import slug

RESULT, BATTERY, PAGE = "result.json", "battery.json", "index.html"


class Entry(NamedTuple):
    name: str
    folder: str
    experiment: str
    outcome: str
    """`ran`, `kept` (found in its folder), or `failed`."""
    seconds: float = 0
    warnings: int = 0
    error: str | None = None
    agreement: str | None = None
    """The worst of its verdicts."""


class Index(NamedTuple):
    name: str
    entries: list[Entry]


def folder_names(names: Iterable[str]) -> list[str]:
    """A folder for each entry. Names that would collide, on any file system, get a number."""
    taken, chosen = {BATTERY, PAGE, RESULT}, []
    for name in names:
        base = folder = slug(name)
        number = 1
        while folder.casefold() in taken:
            number += 1
            folder = f"{base}-{number}"
        taken.add(folder.casefold())
        chosen.append(folder)
    return chosen


def read_index(path: Path) -> Index:
    """Each stored folder is used as it stands, provided that it lies inside the battery's."""
    document = read_json(path)
    try:
        fields = ({k: v for k, v in e.items() if k in Entry._fields} for e in document["entries"])
        index = Index(document["name"], [Entry(**entry) for entry in fields])
        for entry in index.entries:
            if not entry.folder.strip(". ") or set(entry.folder) & set("/\\:\0"):
                raise ValueError(f"{entry.folder!r} is not the name of a folder beside it")
        if len({entry.folder for entry in index.entries}) < len(index.entries):
            raise ValueError("two entries have the same folder")
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Run the battery again.") from None
    return index
