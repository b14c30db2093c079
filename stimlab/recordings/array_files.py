"""Open arrays as a recording of one sweep: from Python, or from a NumPy or a MATLAB file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from stimlab.lazy import Array, np
from stimlab.parsing.input_limits import MAX_RECORDING_SAMPLES
from stimlab.parsing.nodes import InvalidValueError, quoted
from stimlab.recordings import neo_files, simulated_traces, stored_clocks
from stimlab.recordings.channel_sources import (
    ChannelSource,
    Samples,
    StoredSweep,
    explaining_failure,
)
from stimlab.recordings.sample_times import convert_times
from stimlab.tabular import TIME
from stimlab.tabular.column_names import unit_of

# A matrix that is longer than this both ways is an image or the like, and not a set of channels.
_MAX_CHANNELS_IN_MATRIX = 1000
# Two rising numbers are no evidence that an array holds times.
_MIN_TIMES = 3
# How a file in NumPy's formats begins: an array, or a ZIP archive of arrays.
_NUMPY_SIGNATURES = b"\x93NUMPY", b"PK"
# The major version that SciPy reports for MATLAB's format 7.3, which it cannot read.
_MATLAB_HDF5_VERSION = 2


def from_arrays(
    arrays: Mapping[str, Array],
    time_names: Sequence[str] = (),
    scalars: Mapping[str, float] | None = None,
) -> ChannelSource:
    """Return a source with one sweep, made of named vectors, some of which may hold times.

    Those are known by their names, or are listed in `time_names`. A channel without any may get
    its times from the file's `scalars`, such as `dt`.
    """
    scalars = scalars or {}
    clocks = [*time_names, *(name for name in arrays if _holds_times(name, arrays))]
    clocks.sort(key=lambda name: not TIME.is_named_by(name))
    names = [name for name in arrays if name not in clocks]
    time_name = clocks[0] if clocks else ""
    intervals = _find_stored_intervals(names, clocks, arrays, scalars)
    time_unit = unit_of(time_name) or next((found.unit for found in intervals.values()), "")

    def find_times(name: str) -> Array:
        if name not in intervals:
            clock = _choose_clock(name, clocks, arrays)
            times = np.asarray(arrays[clock] if clock else [], float)
            return convert_times(times, unit_of(clock), time_unit)
        interval = intervals[name]
        if interval.conflict:
            raise InvalidValueError(interval.conflict)
        times = stored_clocks.find_start(name, scalars) + np.arange(len(arrays[name])) * interval.dt
        return convert_times(times, interval.unit, time_unit)

    def load(chosen: Sequence[int]) -> list[Samples]:
        wanted = [names[k] for k in chosen]
        channels = [Samples(np.asarray(arrays[name], float), find_times(name)) for name in wanted]
        if all(len(channel.times) for channel in channels):
            return channels
        if len({stored_clocks.find_start(name, scalars) for name in wanted}) > 1:
            raise InvalidValueError(
                "the channels start at different times. Give the structure of each a field "
                "`interval`, the time between its samples."
            )
        lengths = {name: len(arrays[name]) for name in [*clocks, *wanted]}
        if len(set(lengths.values())) > 1:
            listing = ", ".join(f"{name} {length:,}" for name, length in lengths.items())
            raise InvalidValueError(
                f"the channels differ in length ({listing}). Give each a value for every time, "
                "or its own times, named as in time_v for the channel v."
            )
        return channels

    notes = []
    for name, interval in intervals.items():
        notes.append(
            f"Took the time between samples, {interval.dt:g}, from {quoted(interval.name)}."
        )
        if start := stored_clocks.find_start(name, scalars):
            notes.append(f"Started {quoted(name)} at time {start:g}, as its structure says.")
    sweeps = [StoredSweep(0, names, load)]
    return ChannelSource(sweeps, time_name, time_unit, notes=notes, stores_interval=bool(intervals))


def _find_stored_intervals(
    names: Sequence[str],
    clocks: Sequence[str],
    arrays: Mapping[str, Array],
    scalars: Mapping[str, float],
) -> dict[str, stored_clocks.StoredInterval]:
    """Return the interval of each channel that takes its times from one of the file's `scalars`.

    An array of times comes first, unless it lies outside a structure that has its own interval.
    """

    def structure_of(name: str) -> str:
        return name.rpartition(".")[0]

    # A structure that holds channels keeps its numbers to itself, but one of settings does not.
    holders = {structure_of(name) for name in [*names, *clocks]} - {""}
    intervals = {}
    for name in names:
        in_reach = {
            key: value
            for key, value in scalars.items()
            if structure_of(key) not in holders or name.startswith(f"{structure_of(key)}.")
        }
        interval = stored_clocks.find_interval(name, in_reach)
        if interval is None:
            continue
        fitting = [clock for clock in clocks if len(arrays[clock]) == len(arrays[name])]
        if structure_of(name) and structure_of(interval.name) == structure_of(name):
            fitting = [clock for clock in fitting if structure_of(clock) == structure_of(name)]
        if not fitting:
            intervals[name] = interval
    return intervals


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.lower()))


def _holds_times(name: str, arrays: Mapping[str, Array]) -> bool:
    """Return whether an array holds sample times, as `time`, `t_v` or a trace's `step` does."""
    if TIME.is_named_by(name):
        return True
    if name == simulated_traces.TIME_COLUMN:
        return simulated_traces.CURRENT_COLUMN in arrays
    values = arrays[name]
    has_word_for_time = any(map(TIME.is_named_by, _words(name)))
    if not has_word_for_time or len(values) < _MIN_TIMES:
        return False
    return bool(values[0] < values[-1] and (values[:-1] <= values[1:]).all())


def _choose_clock(channel: str, clocks: Sequence[str], arrays: Mapping[str, Array]) -> str:
    """Return the name of the array that holds a channel's times, or "" if none has its length.

    Among several, that is the one whose name shares the most words with the channel's, and then
    the one that is called simply `time`. Raise InvalidValueError if that leaves a choice.
    """
    fitting = [clock for clock in clocks if len(arrays[clock]) == len(arrays[channel])]
    if not fitting:
        return ""

    def closeness(clock: str) -> tuple[int, bool]:
        return len(_words(clock) & _words(channel)), TIME.is_named_by(clock)

    best = max(fitting, key=closeness)
    for rival in fitting:
        is_as_close = rival != best and closeness(rival) == closeness(best)
        if is_as_close and not np.array_equal(arrays[rival], arrays[best]):
            raise InvalidValueError(
                f"both {quoted(best)} and {quoted(rival)} could be the times of {quoted(channel)}. "
                f"Name its own times time_{channel}."
            )
    return best


def open_numpy_file(path: Path) -> ChannelSource:
    """Open a .npy or .npz file. Arrays of Python objects are refused, as they could run code."""
    with explaining_failure(path, "a NumPy file"), path.open("rb") as file:
        if not file.read(8).startswith(_NUMPY_SIGNATURES):
            raise ValueError("it has no NumPy header")
        file.seek(0)
        try:
            contents = np.load(file, allow_pickle=False)
            variables = {"": contents} if isinstance(contents, np.ndarray) else dict(contents)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InvalidValueError(
                f"{path} holds Python objects, such as a dictionary, and loading those could run "
                'code. Save only arrays of numbers, as in np.savez("cell.npz", t=t, v=v, i=i).'
            ) from None
        return _from_variables(path, variables)


def open_matlab_file(path: Path) -> ChannelSource:
    """Open a MATLAB file of vectors, matrices or structures of them, or one that Neo wrote."""
    from scipy.io import matlab

    with explaining_failure(path, "a MATLAB file"):
        if matlab.matfile_version(str(path))[0] == _MATLAB_HDF5_VERSION:
            raise InvalidValueError(
                f"{path} is in MATLAB's format 7.3, which stimlab cannot read. "
                "In MATLAB, save it again with the option -v7."
            )
        variables = matlab.loadmat(str(path), simplify_cells=True)
    block = variables.get("block")
    if isinstance(block, dict) and "segments" in block:
        return neo_files.open_with_neo(path)
    return _from_variables(path, variables)


def _from_variables(path: Path, variables: Mapping[str, Any]) -> ChannelSource:
    """Return a source whose channels are the vectors in a file's variables.

    A channel can also be chosen by its position among them, counted from 0.
    """
    fields = dict(_fields_in("", dict(variables)))
    vectors = dict(item for name, value in fields.items() for item in _vectors_in(name, value))
    scalars = {
        name: float(np.asarray(value).item())
        for name, value in fields.items()
        if _is_numeric(value) and np.size(value) == 1
    }
    unread = [text for name, value in fields.items() if (text := _describe_unread(name, value))]
    if any(len(values) > MAX_RECORDING_SAMPLES for values in vectors.values()):
        raise InvalidValueError(
            f"{path} has more than the limit of {MAX_RECORDING_SAMPLES:,} samples in a channel. "
            "Split it into several files."
        )
    # As in a table without a header, a matrix may begin with its times.
    time_names = [
        name
        for name, values in vectors.items()
        if name.endswith("column 1") and _is_evenly_spaced(values)
    ]
    aliases = {str(position): name for position, name in enumerate(vectors)}
    notes = [f"Took {quoted(name)} for the times, as it rises evenly." for name in time_names]
    source = from_arrays(vectors, time_names, scalars)
    if unread and not source.names:
        raise InvalidValueError(
            f"{path} holds {unread[0]}, which stimlab cannot read as channels. Save each sweep in "
            "a file of its own, with a vector for each channel, and list the files under "
            "`recordings`."
        )
    notes += [f"Did not read {text}." for text in unread]
    return replace(source, aliases=aliases, notes=[*notes, *source.notes])


def _fields_in(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield a variable with its name or, if it is a structure, its fields, such as `cell.v`."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for field, item in value.items():
            yield from _fields_in(f"{name}.{field}" if name else field, item)
    else:
        yield name, value


def _is_numeric(value: Any) -> bool:
    """Return whether a value is a real number, or an array of them."""
    is_number_or_array = isinstance(value, int | float | np.number | np.ndarray)
    return is_number_or_array and np.asarray(value).dtype.kind in "biuf"


def _describe_unread(name: str, value: Any) -> str:
    """Return a phrase for a variable that may hold samples but gives no vectors, or else ""."""
    called = f" {quoted(name)}" if name else ""
    if _is_numeric(value):
        is_unread = np.size(value) > 1 and not any(_vectors_in(name, value))
        return f"an array{called} of shape {value.shape}" if is_unread else ""
    is_cell_array = isinstance(value, np.ndarray) and value.dtype.kind == "O" and value.ndim > 0
    is_collection = is_cell_array or isinstance(value, list)
    if is_collection and not all(isinstance(item, str) for item in value):
        return f"an array{called} of {len(value):,} structures or cells"
    return ""


def _vectors_in(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Yield each vector of real numbers in a variable, with a name for it.

    A matrix gives `column 1`, `column 2` and so on, with time along its longer side.
    """
    if not _is_numeric(value) or np.size(value) < 2:
        return
    array = value.squeeze()
    if array.ndim == 1:
        yield name or "column 1", array
    elif array.ndim == 2 and min(array.shape) <= _MAX_CHANNELS_IN_MATRIX:
        rows = array.T if array.shape[0] >= array.shape[1] else array
        for number, row in enumerate(rows, 1):
            yield f"{name} column {number}".lstrip(), row


def _is_evenly_spaced(values: Array) -> bool:
    """Return whether values rise throughout, and nearly always by about the same step."""
    steps = np.diff(values[np.isfinite(values)].astype(float))
    if len(steps) < _MIN_TIMES or steps.min() <= 0:
        return False
    low, high = np.percentile(steps, [5, 95])
    return bool(high < 1.5 * low)
