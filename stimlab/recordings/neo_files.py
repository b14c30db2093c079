"""Open an instrument's file through Neo, an optional dependency. Each segment is a sweep."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings import axon_commands
from stimlab.recordings.channel_sources import (
    ChannelSource,
    Samples,
    StoredSweep,
    explaining_failure,
)

# These readers would make up a sampling rate and a layout, or even the data, for any file.
_GUESSING_READERS = "AsciiSignalIO", "RawBinarySignalIO", "ExampleIO"
# Any program may write such a file, so a package that one of Neo's readers lacks is no likely cure.
_HDF5_SUFFIXES = ".h5", ".hdf5", ".hdf", ".he5"

_NamedLoader = tuple[str, Callable[[], Samples]]
"""A channel's name with its unit, and a function that loads it."""


def open_with_neo(path: Path) -> ChannelSource:
    """Open any file that Neo reads, with its times in seconds."""
    with explaining_failure(path, "an instrument's file"):
        return _from_segments(_read_segments(path), lambda number, segment: [])


def open_axon_file(path: Path) -> ChannelSource:
    """Open an Axon Binary File. Besides the measured channels, it has any commanded currents."""
    with explaining_failure(path, "an Axon Binary File"):
        import neo

        segments = neo.io.AxonIO(str(path)).read_block().segments
        commands = axon_commands.read_commands(path)

        def load(command: axon_commands.Command, number: int, segment: Any) -> Samples:
            times = segment.analogsignals[0].times.rescale("s").magnitude
            return Samples(command.waveform(number, len(times)), times)

        def list_commands(number: int, segment: Any) -> list[_NamedLoader]:
            return [(command.name, partial(load, command, number, segment)) for command in commands]

        source = _from_segments(segments, list_commands)
    return replace(source, commands=[command.name for command in commands])


def _read_segments(path: Path) -> list[Any]:
    """Return the `neo.Segment`s in a file, from the first of Neo's readers that can read it.

    If none can, raise the exception of the first that lacks a package, or else of the first.
    Neo's own `get_io` would hide those.
    """
    import neo

    suffix = path.suffix.lower()
    readers = neo.io.io_by_extension.get(suffix[1:], [])
    failures = []
    for reader in dict.fromkeys(readers):
        if reader.__name__ in _GUESSING_READERS:
            continue
        # By default, this reader would open the file for writing.
        options = {"mode": "ro"} if reader is neo.io.NixIO else {}
        try:
            blocks = reader(str(path), **options).read()
        except Exception as error:  # Neo's many readers raise exceptions of every kind.
            failures.append(error)
        else:
            return [segment for block in blocks for segment in block.segments]
    if suffix in _HDF5_SUFFIXES:
        raise InvalidValueError(
            f"{path.name} is not in a layout of HDF5 that stimlab or Neo can read here. Save its "
            'channels as CSV, or as in np.savez("cell.npz", t=t, v=v, i=i). If it is an NWB or '
            "a NIX file, give it the suffix .nwb or .nix."
        )
    if not failures:
        raise InvalidValueError(
            f"neither stimlab nor Neo can tell the layout of a {suffix} file. If {path.name} is a "
            "text table, give it the suffix .csv. Otherwise export it as CSV, NWB or .npz."
        )
    raise next((error for error in failures if isinstance(error, ImportError)), failures[0])


def _from_segments(
    segments: list[Any], list_further_channels: Callable[[int, Any], list[_NamedLoader]]
) -> ChannelSource:
    """Return a source with a sweep for each segment, which starts with its earliest signal.

    `list_further_channels` takes a sweep's number and segment, and gives channels to add to it.
    """
    first_units: dict[str, Any] = {}
    sweeps = []
    for number, segment in enumerate(segments):
        signals = [*segment.analogsignals, *segment.irregularlysampledsignals]
        signals = [signal for signal in signals if len(signal)]
        # In an NWB file that Neo wrote, each signal's name begins with its segment's.
        prefix = f"{segment.name} " if len(segments) > 1 else ""
        channels = [
            channel for signal in signals for channel in _channels_in(signal, prefix, first_units)
        ]
        if channels:
            channels += list_further_channels(number, segment)
        start = min((float(signal.t_start.rescale("s")) for signal in signals), default=0)
        sweeps.append(StoredSweep.from_loaders(number, channels, start))
    return ChannelSource(sweeps, time_unit="s")


def _channels_in(signal: Any, prefix: str, first_units: dict[str, Any]) -> Iterator[_NamedLoader]:
    """Yield each channel of one of Neo's signals, without any `prefix` in its name.

    `first_units` collects the unit in which each named channel first came. If a later sweep has it
    in another, such as nA for pA, it is converted.
    """
    channel_count = signal.shape[1]
    if channel_count > 1:
        default_names = [f"{signal.name} {k}" for k in range(channel_count)]
    else:
        default_names = [signal.name]
    for column, name in enumerate(signal.array_annotations.get("channel_names", default_names)):
        name = str(name).removeprefix(prefix)
        base_units = signal.units.simplified.dimensionality
        unit = first_units.setdefault(f"{name} {base_units}", signal.units)
        yield f"{name} ({unit.dimensionality})", partial(_load_channel, signal, column, unit)


def _load_channel(signal: Any, column: int, unit: Any) -> Samples:
    """Return one column of one of Neo's signals in this unit, with its times in seconds."""
    values = signal.magnitude[:, column].astype(float)
    values *= float(signal.units.rescale(unit))
    return Samples(values, signal.times.rescale("s").magnitude.astype(float, copy=False))
