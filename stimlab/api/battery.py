"""A battery's results, and the index of its folder."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.api.result import Result
from stimlab.errors import InputError, StimlabError
from stimlab.results import folder as folders
from stimlab.results.record import FORMAT, read_json


class Entry(NamedTuple):
    name: str
    folder: str
    experiment: str
    outcome: str
    """`ran`, `kept` (found in its folder), or `failed`."""
    seconds: float = 0
    warnings: int = 0
    error: str | None = None


def folder_names(names: Iterable[str]) -> list[str]:
    """A folder for each entry. Names that would collide, on any file system, get a number."""
    taken, chosen = {folders.BATTERY, folders.PAGE, folders.RESULT}, []
    for name in names:
        base = folder = folders.slug(name)
        number = 1
        while folder.casefold() in taken:
            number += 1
            folder = f"{base}-{number}"
        taken.add(folder.casefold())
        chosen.append(folder)
    return chosen


class Battery(Mapping[str, Result]):
    """Maps each finished entry's name to its `Result`; `failures` maps the others to a reason.

    Entries that share a name go by their folder's instead: `x`, `x-2`, and so on. The results of
    a saved battery are read from its folder as they are asked for.
    """

    def __init__(
        self, name: str, entries: list[Entry], folder: Path | None, held: Mapping[str, Result]
    ) -> None:
        self.name = name
        self._folder, self._held = folder, held
        self._entries: dict[str, Entry] = {}
        for entry in entries:
            self._entries[entry.folder if entry.name in self._entries else entry.name] = entry

    @property
    def failures(self) -> dict[str, str]:
        return {key: entry.error for key, entry in self._entries.items() if entry.error}

    def __getitem__(self, name: str) -> Result:
        entry = self._entries[name]
        if entry.error:
            raise KeyError(f"{name} failed: {entry.error}")
        if self._folder is None:
            return self._held[entry.folder]
        return Result._read(self._folder / entry.folder / folders.RESULT)

    def __iter__(self) -> Iterator[str]:
        return (key for key, entry in self._entries.items() if not entry.error)

    def __len__(self) -> int:
        return len(self._entries) - len(self.failures)

    def __repr__(self) -> str:
        return f"<Battery {self.name!r}: {len(self)} results, {len(self.failures)} failures>"

    def _index(self) -> list[dict[str, Any]]:
        return [entry._asdict() for entry in self._entries.values()]

    @classmethod
    def _read(cls, path: Path) -> Battery:
        document = read_json(path)
        try:
            entries = [Entry(**entry) for entry in document["entries"]]
            safe = [entry._replace(folder=folders.slug(entry.folder)) for entry in entries]
            return cls(document["name"], safe, path.parent, {})
        except (KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error!r}). Run the battery again.") from None

    def _write_index(self, folder: Path, kind: str | None) -> None:
        from stimlab.report.page import battery_page

        index = self._index()
        document = {"format": FORMAT, "name": self.name, "entries": index}
        folders.write_text(
            folder / folders.BATTERY, lambda file: json.dump(document, file, indent=1)
        )
        page = battery_page(self.name, index, map(self.get, self._entries), folder, kind)
        folders.write_text(folder / folders.PAGE, lambda file: file.writelines(page))

    def _raise_failures(self) -> None:
        if self.failures:
            lines = (
                f"{name} failed: {' '.join(why.splitlines())}"
                for name, why in self.failures.items()
            )
            raise StimlabError("\n".join(lines))
