"""`Battery`, the public class that holds the results of several protocols that ran together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

from stimlab.api.result import Result
from stimlab.execution.run_options import RunOptions
from stimlab.results.battery_index import BatteryEntry, BatteryIndex
from stimlab.results.result_folder import ResultFolder
from stimlab.results.result_record import RESULT_FILE, read_record


class Battery(Mapping[str, Result]):
    """Maps each finished entry's name to its `Result`; `failures` maps the others to a reason.

    Where entries share a name, the later ones go by their folder's name: `x`, `x-2`, and so on.
    The results of a saved battery are read from its folder as they are asked for.
    """

    def __init__(
        self, index: BatteryIndex, folder: Path | None, held: Mapping[str, Result]
    ) -> None:
        """Wrap a battery's index. `stimlab.run` and `stimlab.load` do this for you.

        Args:
            index: The battery's name and entries.
            folder: Where the battery is saved, or None if it is not.
            held: The results of a battery that is not saved, by their entries' folder names.
        """
        self.name = index.name
        self._folder = folder
        self._results_in_memory = held
        self._entries: dict[str, BatteryEntry] = {}
        for entry in index.entries:
            key = entry.folder if entry.name in self._entries else entry.name
            while key in self._entries:
                key += "-2"
            self._entries[key] = entry

    @property
    def failures(self) -> dict[str, str]:
        """The error message of each entry that failed, by the entry's name."""
        return {key: entry.error for key, entry in self._entries.items() if entry.error}

    def __getitem__(self, name: str) -> Result:
        entry = self._entries[name]
        if entry.error:
            raise KeyError(f"{name} failed: {entry.error}")
        if self._folder is None:
            return self._results_in_memory[entry.folder]
        return read_record(self._folder / entry.folder / RESULT_FILE, Result)

    def __iter__(self) -> Iterator[str]:
        return (key for key, entry in self._entries.items() if not entry.error)

    def __len__(self) -> int:
        return len(self._entries) - len(self.failures)

    def __repr__(self) -> str:
        return f"<Battery {self.name!r}: {len(self)} results, {len(self.failures)} failures>"


def battery_entries(battery: Battery) -> dict[str, BatteryEntry]:
    """Return all of a battery's entries by name, including those that failed."""
    return battery._entries


def save_battery_index(folder: ResultFolder, battery: Battery, options: RunOptions) -> None:
    """Write a battery's index and HTML page in its folder, which must be locked.

    The page shows the figures that the entries' folders hold, so save the entries first.
    """
    from stimlab.report.html_page import battery_page

    entries = battery_entries(battery)
    index = BatteryIndex(battery.name, list(entries.values()))
    page = battery_page(index, map(battery.get, entries), folder.path, options.plot_format)
    folder.store_battery_index(index, page)
