"""A battery's results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

from stimlab.api.result import Result
from stimlab.execution.run_options import Options
from stimlab.results.battery_index import RESULT, Entry, Index
from stimlab.results.result_folder import Folder
from stimlab.results.result_record import read_record


class Battery(Mapping[str, Result]):
    """Maps each finished entry's name to its `Result`; `failures` maps the others to a reason.

    Entries that share a name go by their folder's instead: `x`, `x-2`, and so on. The results of
    a saved battery are read from its folder as they are asked for.
    """

    def __init__(self, index: Index, folder: Path | None, held: Mapping[str, Result]) -> None:
        self.name = index.name
        self._folder, self._held = folder, held
        self._entries: dict[str, Entry] = {}
        for entry in index.entries:
            key = entry.folder if entry.name in self._entries else entry.name
            while key in self._entries:
                key += "-2"
            self._entries[key] = entry

    @property
    def failures(self) -> dict[str, str]:
        return {key: entry.error for key, entry in self._entries.items() if entry.error}

    def __getitem__(self, name: str) -> Result:
        entry = self._entries[name]
        if entry.error:
            raise KeyError(f"{name} failed: {entry.error}")
        if self._folder is None:
            return self._held[entry.folder]
        return read_record(self._folder / entry.folder / RESULT, Result)

    def __iter__(self) -> Iterator[str]:
        return (key for key, entry in self._entries.items() if not entry.error)

    def __len__(self) -> int:
        return len(self._entries) - len(self.failures)

    def __repr__(self) -> str:
        return f"<Battery {self.name!r}: {len(self)} results, {len(self.failures)} failures>"


def entries_of(battery: Battery) -> dict[str, Entry]:
    """Failed ones too."""
    return battery._entries


def save_index(folder: Folder, battery: Battery, options: Options) -> None:
    """With its page, which shows the figures that the entries' folders hold."""
    from stimlab.report.html_page import battery_page

    entries = entries_of(battery)
    index = Index(battery.name, list(entries.values()))
    page = battery_page(index, map(battery.get, entries), folder.path, options.plot_format)
    folder.store_index(index, page)
