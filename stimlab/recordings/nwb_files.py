"""Open a Neurodata Without Borders (NWB) file through pynwb, an optional dependency.

Each current-clamp response is a sweep, together with its stimulus. A file without any is one sweep,
with a channel for each time series. Values are in the unit that the file states, which for patch
clamp is volts and amperes, and times are in seconds.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.lazy import np
from stimlab.parsing.input_limits import MAX_RECORDING_SAMPLES
from stimlab.parsing.nodes import InvalidValueError, quoted
from stimlab.recordings import neo_files
from stimlab.recordings.channel_sources import (
    ChannelSource,
    Samples,
    StoredSweep,
    explaining_failure,
)

_UNIT_SYMBOLS = {"volt": "V", "ampere": "A", "amp": "A"}
_PREFIX_SYMBOLS = {"": "", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_SPELLED_UNIT = re.compile(f"({'|'.join(_PREFIX_SYMBOLS)})({'|'.join(_UNIT_SYMBOLS)})s?", re.I)
# Neo keeps each series' segment in its comments, which begin like this.
_NEO_COMMENTS = '{"block": '


class _Excerpt(NamedTuple):
    """A range of the samples of a `pynwb.TimeSeries`."""

    series: Any
    first: int
    stop: int

    @classmethod
    def whole(cls, series: Any) -> _Excerpt:
        return cls(series, 0, len(series.data))

    def time_at(self, index: int) -> float:
        """Return the time of one sample of the series, in seconds."""
        if self.series.timestamps is not None:
            return float(self.series.timestamps[index])
        return float(self.series.starting_time) + index / float(self.series.rate)

    @property
    def start(self) -> float:
        return self.time_at(self.first)

    @property
    def end(self) -> float:
        return self.time_at(self.stop - 1)


class _Pair(NamedTuple):
    """An electrode's response in one sweep, and the stimulus that it gave, if that is known."""

    response: _Excerpt
    stimulus: _Excerpt | None


def open_nwb_file(path: Path) -> ChannelSource:
    """Open an NWB file. Its samples are read only when their channels are loaded."""
    with explaining_failure(path, "an NWB file"):
        import pynwb

        with pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True) as io:
            file = io.read()
            acquired = list(_sampled_series(file.acquisition))
            stimuli = list(_sampled_series(file.stimulus))
            pairs = _pair_responses(file, acquired, stimuli)
            if pairs:
                return _from_pairs(path, pairs)
            if any(isinstance(series, pynwb.icephys.VoltageClampSeries) for series in acquired):
                raise InvalidValueError(
                    f"{path} has only voltage-clamp sweeps. Give a recording in current clamp."
                )
            if not any(series.comments.startswith(_NEO_COMMENTS) for series in acquired):
                return _from_plain_series(path, acquired + stimuli)
    return neo_files.open_with_neo(path)


def _sampled_series(group: Any) -> Iterator[Any]:
    """Yield the time series in a group of the file that hold numbers, in one or more channels."""
    import pynwb

    for container in group.values():
        for series in container.all_children():
            if not isinstance(series, pynwb.TimeSeries) or series.data is None:
                continue
            if series.data.dtype.kind in "biuf" and series.data.ndim <= 2 and series.data.size:
                yield series


def _pair_responses(file: Any, acquired: list[Any], stimuli: list[Any]) -> list[_Pair]:
    """Return each current-clamp response with its stimulus, in the order of the file's sweeps.

    The file's table of intracellular recordings decides, for the responses that it lists.
    """
    from pynwb.icephys import CurrentClampSeries, VoltageClampStimulusSeries

    pairs = list(_tabled_pairs(file.intracellular_recordings))
    tabled_ids = {pair.response.series.object_id for pair in pairs}
    currents = [
        _Excerpt.whole(series)
        for series in stimuli
        if not isinstance(series, VoltageClampStimulusSeries)
    ]
    for series in acquired:
        if isinstance(series, CurrentClampSeries) and series.object_id not in tabled_ids:
            response = _Excerpt.whole(series)
            pairs.append(_Pair(response, _find_stimulus(response, currents)))

    def order(pair: _Pair) -> tuple[int, float, list[int]]:
        series = pair.response.series
        return _sweep_number(series) or 0, pair.response.start, _numbers_in_name(series)

    in_current_clamp = [p for p in pairs if isinstance(p.response.series, CurrentClampSeries)]
    return sorted(in_current_clamp, key=order)


def _tabled_pairs(table: Any) -> Iterator[_Pair]:
    """Yield the rows that have a response, of a table of intracellular recordings or of None."""

    def to_excerpt(reference: Any) -> _Excerpt | None:
        if reference.timeseries is None or reference.idx_start < 0 or reference.count <= 0:
            return None  # That is how the table marks a missing series.
        first = int(reference.idx_start)
        return _Excerpt(reference.timeseries, first, first + int(reference.count))

    for row in range(0 if table is None else len(table)):
        response = to_excerpt(table.category_tables["responses"]["response"][row])
        if response:
            yield _Pair(response, to_excerpt(table.category_tables["stimuli"]["stimulus"][row]))


def _sweep_number(series: Any) -> int | None:
    number = getattr(series, "sweep_number", None)
    return None if number is None else int(number)


def _numbers_in_name(series: Any) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", series.name)]


def _find_stimulus(response: _Excerpt, stimuli: list[_Excerpt]) -> _Excerpt | None:
    """Return the one stimulus that belongs to a response, or None if there is none or no telling.

    It comes through the same electrode, and has the same sweep number or, where either has none,
    overlaps it in time. Among several, it is the one with the same numbers in its name.
    """
    electrode = response.series.electrode
    number = _sweep_number(response.series)

    def belongs(stimulus: _Excerpt) -> bool:
        if getattr(stimulus.series, "electrode", electrode).name != electrode.name:
            return False
        stimulus_number = _sweep_number(stimulus.series)
        if number is not None and stimulus_number is not None:
            return stimulus_number == number
        return stimulus.start < response.end and response.start < stimulus.end

    matches = list(filter(belongs, stimuli))
    if len(matches) > 1:
        numbers = _numbers_in_name(response.series)
        matches = [match for match in matches if _numbers_in_name(match.series) == numbers]
    return matches[0] if len(matches) == 1 else None


def _from_pairs(path: Path, pairs: list[_Pair]) -> ChannelSource:
    """Return a source with a sweep for each pair, whose channels are `response` and `stimulus`.

    Several electrodes may be in several cells, so then each has channels of its own.
    """
    has_several_electrodes = len({pair.response.series.electrode.name for pair in pairs}) > 1
    sweeps = []
    aliases = {}
    for number, pair in enumerate(pairs):
        prefix = f"{pair.response.series.electrode.name} " if has_several_electrodes else ""
        excerpts = {role: excerpt for role, excerpt in pair._asdict().items() if excerpt}
        channels = []
        for role, excerpt in excerpts.items():
            name = f"{prefix}{role} ({_unit_symbol(excerpt.series)})"
            channels.append((name, _make_loader(path, excerpt, column=0)))
            if len(pairs) == 1:
                aliases[excerpt.series.name] = name
        start = min(excerpt.start for excerpt in excerpts.values())
        sweep = StoredSweep.from_loaders(number, channels, start)
        sweeps.append(sweep._replace(label=pair.response.series.name))
    return ChannelSource(sweeps, time_unit="s", aliases=aliases)


def _from_plain_series(path: Path, all_series: list[Any]) -> ChannelSource:
    """Return a source with one sweep, which has every channel of these time series."""
    excerpts = list(map(_Excerpt.whole, all_series))
    channels = []
    for excerpt in excerpts:
        series = excerpt.series
        column_count = series.data.shape[1] if series.data.ndim == 2 else 1
        for column in range(column_count):
            name = f"{series.name} {column}" if column_count > 1 else series.name
            loader = _make_loader(path, excerpt, column)
            channels.append((f"{name} ({_unit_symbol(series)})", loader))
    start = min((excerpt.start for excerpt in excerpts), default=0)
    return ChannelSource([StoredSweep.from_loaders(0, channels, start)], time_unit="s")


def _unit_symbol(series: Any) -> str:
    """Return a series' unit as a symbol, such as V for volts; or as it is, if it is unknown."""
    spelled = _SPELLED_UNIT.fullmatch(series.unit)
    if not spelled:
        return series.unit
    return _PREFIX_SYMBOLS[spelled[1].lower()] + _UNIT_SYMBOLS[spelled[2].lower()]


def _make_loader(path: Path, excerpt: _Excerpt, column: int) -> Callable[[], Samples]:
    """Return a function that reads one channel of an excerpt, after pynwb has closed the file.

    Its values are the stored numbers × `conversion` × any `channel_conversion` + `offset`.
    """
    series = excerpt.series
    rows = slice(excerpt.first, excerpt.stop)
    read_data = _make_reader(series.data, (rows, column) if series.data.ndim == 2 else rows)
    read_times = None if series.timestamps is None else _make_reader(series.timestamps, rows)
    scale = float(series.conversion)
    if getattr(series, "channel_conversion", None) is not None:
        scale *= float(series.channel_conversion[column])

    def load() -> Samples:
        if excerpt.stop - excerpt.first > MAX_RECORDING_SAMPLES:
            raise InvalidValueError(
                f"{quoted(series.name)} has more than the limit of {MAX_RECORDING_SAMPLES:,} "
                "samples. Split it into several files."
            )
        with explaining_failure(path, "an NWB file"):
            values = read_data() * scale + float(series.offset)
            if read_times is None:
                times = excerpt.start + np.arange(len(values)) / float(series.rate)
            else:
                times = read_times()
            if len(times) != len(values):
                raise ValueError(f"the data and timestamps of {series.name} differ in length")
        return Samples(values, times)

    return load


def _make_reader(dataset: Any, index: Any) -> Callable[[], Any]:
    """Return a function that opens the file of an HDF5 dataset again, and reads a part of it."""
    return partial(_read_dataset, dataset.file.filename, dataset.name, index)


def _read_dataset(filename: str, name: str, index: Any) -> Any:
    import h5py

    with h5py.File(filename, "r") as file:
        return file[name][index].astype(float)
