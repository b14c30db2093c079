"""Open the sampled channels of a recording: a text table, an instrument's file, or arrays.

Each becomes a `ChannelSource`, which lists its channels and loads those that are chosen.
Instruments' files are read through Neo, an optional dependency.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.errors import InputError
from stimlab.lazy import Array, np
from stimlab.parsing.input_limits import MAX_RECORDING_BYTES, MAX_RECORDING_SAMPLES
from stimlab.parsing.nodes import InvalidValueError, did_you_mean, normalise_name, quoted
from stimlab.recordings import simulated_traces
from stimlab.tabular import CURRENT, NOTES, STEP, TIME, Quantity, TextColumn, large_files

VOLTAGE = Quantity(r"x|v|vm|signal|voltage|potential", r"[mµμu]?V")
"""The names and units of a channel in which events can be detected."""

_TEXT_SUFFIXES = ("", ".csv", ".tsv", ".txt", ".dat", ".atf")
# Neo would open these, but to open a pickle can run any code.
_PICKLE_SUFFIXES = (".pkl", ".pickle")
_FINAL_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


class SweepSamples(NamedTuple):
    """The samples of one sweep, as they were loaded."""

    times: Array | None
    """The time of each sample; None if the recording has no times."""
    channels: list[Array]
    """The values of each channel that was asked for, in the order asked."""


class ChannelSource(NamedTuple):
    """A recording whose channels can be looked up by name, and then loaded."""

    names: list[str]
    """The names of its channels, each with any unit in brackets."""
    load: Callable[[Sequence[int]], Iterator[SweepSamples]]
    """A function that takes indices into `names`, and yields those channels for each sweep."""
    time_column: str = ""
    """The name of its column of times, if it has one."""

    def is_simulated_trace(self, current_index: int) -> bool:
        """Return whether the times and this current have the names that `stimlab trace` gives."""
        has_trace_times = self.time_column.lower() == simulated_traces.TIME_COLUMN
        return (
            has_trace_times and self.names[current_index].lower() == simulated_traces.CURRENT_COLUMN
        )

    def find_by_name(self, name: str) -> int:
        """Return the index of the channel with this name, given with or without its unit.

        An exact match is tried before a loose one. Raise InvalidValueError unless just one matches.
        """
        bare_names = [_FINAL_UNIT.sub("", full_name) for full_name in self.names]
        for normalise in str, normalise_name:
            matches = [
                index
                for index, spellings in enumerate(zip(self.names, bare_names))
                if normalise(name) in map(normalise, spellings)
            ]
            if len(matches) == 1:
                return matches[0]
        subject = f"{len(matches)} channels are" if matches else "no channel is"
        raise InvalidValueError(
            f"{subject} called {quoted(name)}. {did_you_mean(name, bare_names)}"
            f"The recording has {self.quoted_names}."
        )

    def find_by_quantity(self, quantity: Quantity, candidates: Sequence[int]) -> int | None:
        """Return the index of the one candidate whose name or unit says that it holds `quantity`.

        Return None if no channel does, or if several do.
        """
        matches = [k for k in candidates if quantity.is_named_by(self.names[k])]
        if not matches:
            matches = [k for k in candidates if quantity.is_suggested_by(self.names[k])]
        return matches[0] if len(matches) == 1 else None

    @property
    def quoted_names(self) -> str:
        """Return the names of all channels, as a list for a message."""
        return ", ".join(map(quoted, self.names))


def open_file(path: Path) -> ChannelSource:
    """Open a recording's file: as a text table if its suffix says so, and otherwise through Neo."""
    if path.is_dir():
        raise InvalidValueError(
            f"{str(path)!r} is a folder. Give a file in it, such as a trace's data.csv."
        )
    if not path.is_file():
        raise InvalidValueError(f"there is no file {str(path)!r}. Check the path.")
    if path.stat().st_size > MAX_RECORDING_BYTES:
        raise InvalidValueError(
            f"{path} is larger than the limit of {MAX_RECORDING_BYTES >> 30} GiB. "
            "Split it into several files."
        )
    if path.suffix.lower() in _TEXT_SUFFIXES:
        return _open_text_table(path)
    return _open_with_neo(path)


def from_arrays(arrays: Mapping[str, Array]) -> ChannelSource:
    """Return a source with one sweep, made of named arrays. One of them may hold the times."""
    time_name = next((name for name in arrays if TIME.is_named_by(name)), "")
    if (
        not time_name
        and simulated_traces.TIME_COLUMN in arrays
        and simulated_traces.CURRENT_COLUMN in arrays
    ):
        time_name = simulated_traces.TIME_COLUMN
    names = [name for name in arrays if name != time_name]
    if len({len(values) for values in arrays.values()}) > 1:
        lengths = ", ".join(f"{name} {len(values):,}" for name, values in arrays.items())
        raise InvalidValueError(
            f"the channels differ in length ({lengths}). Give each a value for every time."
        )

    def load(chosen: Sequence[int]) -> Iterator[SweepSamples]:
        times = arrays[time_name] if time_name else None
        yield SweepSamples(times, [arrays[names[k]] for k in chosen])

    return ChannelSource(names, load, time_name)


def _open_text_table(path: Path) -> ChannelSource:
    """Open a table as one sweep. Only its first lines are read until its channels are loaded."""
    head = large_files.read_head(path, [TIME, STEP, CURRENT, VOLTAGE, NOTES])
    numeric = [
        column
        for column in head.columns
        if column.is_numeric and not NOTES.is_named_by(column.name)
    ]
    time_columns = _find_time_columns(numeric)
    time_position = time_columns[0].position if time_columns else 0
    channels = []
    for column in numeric:
        is_row_index = not column.name and column.position < time_position
        if column not in time_columns and not is_row_index:
            channels.append(column)
    if not channels:
        raise InvalidValueError(
            f"{path.name} has only times. If they are the times of events, give it as `events`."
        )

    def load(chosen: Sequence[int]) -> Iterator[SweepSamples]:
        wanted = [channels[k] for k in chosen] + time_columns[:1]
        arrays = large_files.read_whole_columns(head, wanted, MAX_RECORDING_SAMPLES)
        times = arrays.pop() if time_columns else None
        yield SweepSamples(times, arrays)

    names = [column.name or f"column {column.position + 1}" for column in channels]
    return ChannelSource(names, load, time_columns[0].name if time_columns else "")


def _find_time_columns(columns: list[TextColumn]) -> list[TextColumn]:
    """Return the columns named as times, or else as steps, or else an evenly spaced first one."""
    times = [column for column in columns if TIME.is_named_by(column.name)]
    if times:
        return times
    steps = [column for column in columns if STEP.is_named_by(column.name) and column.rises]
    if steps:
        return steps
    if len(columns) > 1 and columns[0].is_evenly_spaced:
        return columns[:1]
    return []


class _NeoChannel(NamedTuple):
    """One channel of one sweep that Neo has read."""

    name: str
    """Its name, with its unit in brackets."""
    signal: Any
    """The `neo.AnalogSignal` that holds it, perhaps among other channels."""
    column: int
    """Its column in that signal."""

    def times_in_seconds(self) -> Array:
        return self.signal.times.rescale("s").magnitude

    def samples(self) -> Array:
        return self.signal.magnitude[:, self.column].astype(float)


def _open_with_neo(path: Path) -> ChannelSource:
    """Open an instrument's file, with a sweep for each of Neo's segments and times in seconds."""
    blocks = _read_neo_blocks(path)
    sweeps = [list(_neo_channels(segment)) for block in blocks for segment in block.segments]
    distinct_name_lists = {tuple(channel.name for channel in sweep) for sweep in sweeps}
    if len(distinct_name_lists) != 1 or not sweeps[0]:
        raise InvalidValueError(
            f"{path} does not have the same sampled channels in every sweep. "
            "Export the sweeps that you need to files of their own."
        )

    def load(chosen: Sequence[int]) -> Iterator[SweepSamples]:
        for sweep in sweeps:
            first, *others = (sweep[k] for k in chosen)
            times = first.times_in_seconds()
            # Channels may have different rates, so resample the others at the first one's times.
            resampled = [
                np.interp(times, channel.times_in_seconds(), channel.samples())
                for channel in others
            ]
            yield SweepSamples(times, [first.samples(), *resampled])

    return ChannelSource([channel.name for channel in sweeps[0]], load)


def _read_neo_blocks(path: Path) -> list[Any]:
    """Return the `neo.Block`s in a file. Refuse a pickle, and explain any failure to read it."""
    if path.suffix.lower() in _PICKLE_SUFFIXES:
        raise InvalidValueError(
            f"{path} is a pickle, and opening one could run code. Save the data as a CSV file."
        )
    try:
        import neo
    except ImportError:
        raise InvalidValueError(
            f"reading {path.name} needs Neo, which is in stimlab's `recordings` extra. "
            'In the stimlab folder, run: pip install ".[recordings]"'
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            return neo.io.get_io(str(path)).read()
    except Exception as error:  # Neo's many readers raise exceptions of every kind.
        reason = str(error).strip()[:200]
        raise InputError(
            f"Neo cannot read {path}: {reason}. If it is a text table, give it the suffix .csv."
        ) from None


def _neo_channels(segment: Any) -> Iterator[_NeoChannel]:
    """Yield every sampled channel of a `neo.Segment`."""
    for signal in segment.analogsignals:
        channel_count = signal.shape[1]
        if channel_count > 1:
            default_names = [f"{signal.name} {k}" for k in range(channel_count)]
        else:
            default_names = [signal.name]
        for column, name in enumerate(signal.array_annotations.get("channel_names", default_names)):
            yield _NeoChannel(f"{name} ({signal.dimensionality})", signal, column)
