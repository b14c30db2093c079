"""The sampled channels of a recording, whatever their source: how they are named and loaded.

Each channel keeps its own sample times and its own unit. Nothing is ever resampled.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from warnings import catch_warnings

from stimlab.errors import InputError
from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError, did_you_mean, normalise_name, quoted
from stimlab.recordings import simulated_traces
from stimlab.tabular import Quantity

VOLTAGE = Quantity(r"x|v|vm|signal|voltage|potential", r"[mµμu]?V")
"""The names and units of a channel in which events can be detected."""

_FINAL_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
# A library's own account of a failure is cut to this many characters.
_MAX_REASON_LENGTH = 200
_PACKAGES_IN_EXTRA = "neo", "quantities", "pynwb", "hdmf", "h5py"


class Samples(NamedTuple):
    """The samples of one channel in one sweep, or in a part of one."""

    values: Array
    """NaN where a sample is missing."""
    times: Array
    """The time of each sample. Empty if the recording has no times for this channel."""

    def between(self, start: float, end: float) -> Samples:
        """Return the fewest successive samples that cover the times from `start` to `end`."""
        first = max(int(np.searchsorted(self.times, start, "right")) - 1, 0)
        stop = int(np.searchsorted(self.times, end, "left")) + 1
        return Samples(self.values[first:stop], self.times[first:stop])


class StoredSweep(NamedTuple):
    """One sweep as its file holds it, before any samples are loaded."""

    number: int
    """Its position among the file's sweeps, counted from 0."""
    names: list[str]
    """The names of its channels, each with any unit in brackets."""
    load: Callable[[Sequence[int]], list[Samples]]
    """A function that takes indices into `names`, and returns those channels."""
    start: float = 0
    """When it began on an instrument's clock. It is 0 for tables and arrays, whatever their first
    time is, since their author chose where time 0 lies."""
    label: str = ""
    """What the file itself calls it, if anything."""

    @property
    def title(self) -> str:
        """Return what a message calls it among its file's sweeps."""
        return f"sweep {self.number} ({self.label})" if self.label else f"sweep {self.number}"

    @classmethod
    def from_loaders(
        cls, number: int, channels: Sequence[tuple[str, Callable[[], Samples]]], start: float = 0
    ) -> StoredSweep:
        """Return a sweep of channels that are each a name and a function that loads it."""

        def load(chosen: Sequence[int]) -> list[Samples]:
            return [channels[k][1]() for k in chosen]

        return cls(number, [name for name, _ in channels], load, start)


@dataclass(frozen=True)
class ChannelSource:
    """A recording whose channels can be looked up by name, and then loaded."""

    sweeps: list[StoredSweep]
    time_column: str = ""
    """The name of its column of times, if it has one."""
    time_unit: str = ""
    """The unit of its times, if it states one."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Further names by which channels can be chosen, each with the channel's own name."""
    commands: Sequence[str] = ()
    """The names of the channels that were not measured, but rebuilt from the file's protocol."""
    notes: Sequence[str] = ()
    """What was chosen on the user's behalf in opening it."""
    stores_interval: bool = False
    """Whether its times come from a sampling interval or rate in its file."""

    @cached_property
    def _channel_keys(self) -> list[tuple[str, int]]:
        """Return every channel of any sweep, as its name and how many before it have that name."""
        keys = (
            (name, sweep.names[:position].count(name))
            for sweep in self.sweeps
            for position, name in enumerate(sweep.names)
        )
        return list(dict.fromkeys(keys))

    @cached_property
    def names(self) -> list[str]:
        """Return the names of the channels that any sweep has, each with any unit in brackets."""
        return [name for name, _ in self._channel_keys]

    @property
    def quoted_names(self) -> str:
        """Return the names of all channels, as a list for a message."""
        return ", ".join(map(quoted, self.names))

    def with_only_sweeps(self, numbers: Sequence[int]) -> ChannelSource:
        """Return this source with only these sweeps. Raise InvalidValueError if one is absent."""
        count = len(self.sweeps)
        if max(numbers) >= count:
            available = "only sweep 0" if count == 1 else f"sweeps 0 to {count - 1}"
            raise InvalidValueError(
                f"there is no sweep {max(numbers)}. Counted from 0, the recording has {available}."
            )
        return replace(self, sweeps=[self.sweeps[number] for number in numbers])

    def position_in(self, sweep: StoredSweep, index: int) -> int | None:
        """Return where a sweep has the channel `names[index]`, or None if it lacks it."""
        name, repeat = self._channel_keys[index]
        positions = [k for k, other in enumerate(sweep.names) if other == name]
        return positions[repeat] if repeat < len(positions) else None

    def recorded_with(self, index: int) -> list[int]:
        """Return the indices of the channels that share a sweep with the channel `names[index]`."""
        sweeps = [sweep for sweep in self.sweeps if self.position_in(sweep, index) is not None]
        shared_names = {name for sweep in sweeps for name in sweep.names}
        return [k for k, name in enumerate(self.names) if name in shared_names]

    def sweeps_beside(self, index: int) -> list[StoredSweep]:
        """Return the sweeps, except those that share no channel with any that has `names[index]`.

        Such sweeps belong to another electrode.
        """
        related = {self.names[k] for k in self.recorded_with(index)}
        return [sweep for sweep in self.sweeps if not sweep.names or related & set(sweep.names)]

    def is_simulated_trace(self, current_index: int) -> bool:
        """Return whether the times and this current have the names that `stimlab trace` gives."""
        has_trace_times = self.time_column.lower() == simulated_traces.TIME_COLUMN
        return (
            has_trace_times and self.names[current_index].lower() == simulated_traces.CURRENT_COLUMN
        )

    def channels_called(self, name: str) -> list[int]:
        """Return the indices of the channels with this name, given with or without its unit.

        An exact match is tried first, then a loose one, and then the aliases.
        """
        matches: list[int] = []
        for normalise in str, normalise_name:
            matches = [
                index
                for index, full_name in enumerate(self.names)
                if normalise(name) in (normalise(full_name), normalise(without_unit(full_name)))
            ]
            if len(matches) == 1:
                break
        return matches or [k for k, own in enumerate(self.names) if own == self.aliases.get(name)]

    def find_by_name(self, name: str) -> int:
        """Return the index of the one channel with this name, or raise InvalidValueError."""
        matches = self.channels_called(name)
        if len(matches) == 1:
            return matches[0]
        subject = f"{len(matches)} channels are" if matches else "no channel is"
        suggestion = did_you_mean(name, list(map(without_unit, self.names)))
        if name.isdigit() and any(map(str.isdigit, self.aliases)):
            suggestion = "A number counts the columns from 0, including any times. "
        raise InvalidValueError(
            f"{subject} called {quoted(name)}. {suggestion}The recording has {self.quoted_names}."
        )

    def find_by_quantity(self, quantity: Quantity, candidates: Sequence[int]) -> int | None:
        """Return the index of the one candidate whose name or unit says that it holds `quantity`.

        A measured channel comes before a command. Return None if no channel fits, or several do.
        """
        measured = [k for k in candidates if self.names[k] not in self.commands]
        for group in measured, candidates:
            for fits in quantity.is_named_by, quantity.is_suggested_by:
                matches = [k for k in group if fits(self.names[k])]
                if matches:
                    return matches[0] if len(matches) == 1 else None
        return None


def without_unit(name: str) -> str:
    """Return a channel's name without the unit in brackets at its end."""
    return _FINAL_UNIT.sub("", name)


@contextmanager
def explaining_failure(path: Path, file_kind: str) -> Iterator[None]:
    """Turn any failure of another library to read a file into an InputError, and mute its warnings.

    `file_kind` completes "cannot be read as ...", as "an NWB file" does.
    """
    try:
        with catch_warnings(action="ignore"):
            yield
    except (InputError, InvalidValueError):
        raise
    except ImportError as error:
        raise InvalidValueError(_describe_missing_package(path, error)) from None
    except Exception as error:  # Given a damaged file, readers raise exceptions of every kind.
        raise InputError(
            f"{path} cannot be read as {file_kind} ({_shorten(error)}). It may be damaged, or in "
            "another format. Export it again or, if it is a text table, give it the suffix .csv."
        ) from None


def _describe_missing_package(path: Path, error: ImportError) -> str:
    """Return a message that names the package which a file's reader lacks, and how to get it."""
    package = (error.name or "").partition(".")[0]
    if package in _PACKAGES_IN_EXTRA:
        return (
            f"reading {path.name} needs the package {package}, which is in stimlab's `recordings` "
            'extra. In the stimlab folder, run: pip install ".[recordings]"'
        )
    if package:
        return f"reading {path.name} needs the package {package}. Run: pip install {package}"
    return f"reading {path.name} needs a package that is not installed. {_shorten(error)}."


def _shorten(error: Exception) -> str:
    """Return the start of an exception's message, on one line and without a final full stop."""
    text = " ".join(str(error).split()) or type(error).__name__
    return text[:_MAX_REASON_LENGTH].rstrip(".")
