"""Sampled channels: from a text table, from an instrument's file through Neo, or from arrays."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.errors import InputError
from stimlab.lazy import Array, np
from stimlab.parsing.input_limits import RECORDING_BYTES, SAMPLES
from stimlab.parsing.nodes import InvalidValueError, did_you_mean, normalise_name, quoted
from stimlab.protocol.settings.waveform_files import CURRENT
from stimlab.recordings import traces
from stimlab.tabular import NOTES, STEP, TIME, Quantity, large_files

VOLTAGE = Quantity(r"x|v|vm|signal|voltage|potential", r"[mµμu]?V")
_TEXT = "", ".csv", ".tsv", ".txt", ".dat", ".atf"
_UNSAFE = ".pkl", ".pickle"  # Opening one can run code.

Segment = tuple[Array | None, list[Array]]
"""A sweep's times, if it has any, and the channels that were asked for."""


class Source(NamedTuple):
    names: list[str]
    """Of its channels, with any unit in brackets."""
    load: Callable[[Sequence[int]], Iterator[Segment]]
    clock: str = ""
    """The name of its column of times, if it has one."""

    def is_simulated(self, current: int) -> bool:
        """Whether the times and this channel are headed as `stimlab trace` heads them."""
        return (self.clock.lower(), self.names[current].lower()) == (traces.CLOCK, traces.CURRENT)

    def find(self, name: str) -> int:
        """By its name, with or without the unit."""
        bare = [re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", each) for each in self.names]
        for spelling in str, normalise_name:
            both = enumerate(zip(self.names, bare))
            found = [k for k, forms in both if spelling(name) in map(spelling, forms)]
            if len(found) == 1:
                return found[0]
        cause = f"{len(found)} channels are" if found else "no channel is"
        raise InvalidValueError(
            f"{cause} called {quoted(name)}. {did_you_mean(name, bare)}It has {self.listed}."
        )

    def only(self, quantity: Quantity, among: Sequence[int]) -> int | None:
        """The one channel whose name or unit says that it holds this, if there is just one."""
        found = [k for k in among if quantity.is_called(self.names[k])]
        found = found or [k for k in among if quantity.is_hinted(self.names[k])]
        return found[0] if len(found) == 1 else None

    @property
    def listed(self) -> str:
        return ", ".join(map(quoted, self.names))


def of_file(path: Path) -> Source:
    if path.is_dir():
        raise InvalidValueError(
            f"{str(path)!r} is a folder. Give a file in it, such as a trace's data.csv."
        )
    if not path.is_file():
        raise InvalidValueError(f"there is no file {str(path)!r}. Check the path.")
    if path.stat().st_size > RECORDING_BYTES:
        raise InvalidValueError(
            f"{path} is larger than the limit of {RECORDING_BYTES >> 30} GiB. Split it up."
        )
    return _of_text(path) if path.suffix.lower() in _TEXT else _of_neo(path)


def _of_text(path: Path) -> Source:
    table = large_files.head(path, [TIME, STEP, CURRENT, VOLTAGE, NOTES])
    columns = [c for c in table.columns if c.is_numeric and not NOTES.is_called(c.name)]
    times = [c for c in columns if TIME.is_called(c.name)]
    times = times or [c for c in columns if STEP.is_called(c.name) and c.rises]
    if not times and len(columns) > 1 and columns[0].is_even:
        times = columns[:1]
    first = times[0].position if times else 0  # An unnamed column before the times is an index.
    channels = [c for c in columns if c not in times and (c.name or c.position >= first)]

    if not channels:
        raise InvalidValueError(
            f"{path.name} has only times. If they are those of events, give it as `events`."
        )

    def load(chosen: Sequence[int]) -> Iterator[Segment]:
        found = large_files.numbers(table, [*(channels[k] for k in chosen), *times[:1]], SAMPLES)
        yield (found.pop() if times else None), found

    names = [c.name or f"column {c.position + 1}" for c in channels]
    return Source(names, load, times[0].name if times else "")


def of_arrays(channels: Mapping[str, Array]) -> Source:
    times = next((name for name in channels if TIME.is_called(name)), "")
    if not times and {traces.CLOCK, traces.CURRENT} <= channels.keys():
        times = traces.CLOCK
    names = [name for name in channels if name != times]
    if len({len(values) for values in channels.values()}) > 1:
        sizes = ", ".join(f"{name} {len(values):,}" for name, values in channels.items())
        raise InvalidValueError(
            f"the channels differ in length ({sizes}). Give each a value for every time."
        )

    def load(chosen: Sequence[int]) -> Iterator[Segment]:
        yield channels[times] if times else None, [channels[names[k]] for k in chosen]

    return Source(names, load, times)


def _of_neo(path: Path) -> Source:
    if path.suffix.lower() in _UNSAFE:
        raise InvalidValueError(f"{path} is a pickle, which could run code. Save it as a CSV file.")
    try:
        import neo
    except ImportError:
        mend = 'In the stimlab folder, run: pip install ".[recordings]"'
        raise InvalidValueError(
            f"{path.name} is read through Neo, in the `recordings` extra. {mend}"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            blocks = neo.io.get_io(str(path)).read()
    except Exception as error:  # Neo's many readers raise whatever they meet.
        mend = "If it is a table of text, name it .csv."
        raise InputError(f"Neo cannot read {path}: {str(error).strip()[:200]}. {mend}") from None
    segments = [list(_traces(segment)) for block in blocks for segment in block.segments]
    if len({tuple(name for name, *_ in found) for found in segments}) != 1 or not segments[0]:
        raise InvalidValueError(
            f"{path} does not have the same sampled channels in every sweep. Export one."
        )

    def load(chosen: Sequence[int]) -> Iterator[Segment]:
        for found in segments:
            times, *others = (found[k][1].times.rescale("s").magnitude for k in chosen)
            values = [found[k][1].magnitude[:, found[k][2]].astype(float) for k in chosen]
            # A channel with a rate of its own is brought to the first one's.
            yield times, [values[0], *(np.interp(times, *pair) for pair in zip(others, values[1:]))]

    return Source([name for name, *_ in segments[0]], load)


def _traces(segment: Any) -> Iterator[tuple[str, Any, int]]:
    """Each channel's name, its signal, and its place in that."""
    for signal in segment.analogsignals:
        width = signal.shape[1]
        usual = [f"{signal.name} {k}" for k in range(width)] if width > 1 else [signal.name]
        for k, name in enumerate(signal.array_annotations.get("channel_names", usual)):
            yield f"{name} ({signal.dimensionality})", signal, k
