"""Open a recording's file with the reader that its suffix calls for."""

from collections.abc import Sequence
from pathlib import Path

from stimlab.parsing.input_limits import MAX_RECORDING_BYTES
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings import array_files, neo_files, nwb_files, table_files
from stimlab.recordings.channel_sources import ChannelSource

_TEXT_SUFFIXES = "", ".csv", ".tsv", ".txt", ".dat", ".asc", ".atf"
# Neo would open these, but to open a pickle can run any code.
_PICKLE_SUFFIXES = ".pkl", ".pickle"
_READERS = {
    ".abf": neo_files.open_axon_file,
    ".mat": array_files.open_matlab_file,
    ".npy": array_files.open_numpy_file,
    ".npz": array_files.open_numpy_file,
    ".nwb": nwb_files.open_nwb_file,
}


def open_file(path: Path, chosen_names: Sequence[str]) -> ChannelSource:
    """Open a recording's file. Neo reads any format that has no reader here.

    `chosen_names` holds the channels that the user has named, if any.
    """
    _check_file(path)
    suffix = path.suffix.lower()
    if suffix in _TEXT_SUFFIXES:
        return table_files.open_table(path, chosen_names)
    source = _READERS.get(suffix, neo_files.open_with_neo)(path)
    if not source.names:
        raise InvalidValueError(
            f"{path} holds no sampled channels. Give a file with the cell's voltage or current "
            "or, if you have only the times of its events, list them as `events`."
        )
    return source


def _check_file(path: Path) -> None:
    """Raise InvalidValueError unless a path is a file of a usable size that is safe to open."""
    if path.is_dir():
        raise InvalidValueError(
            f"{str(path)!r} is a folder. Give a file in it, such as a trace's data.csv."
        )
    if not path.is_file():
        raise InvalidValueError(f"there is no file {str(path)!r}. Check the path.")
    size = path.stat().st_size
    if size == 0:
        raise InvalidValueError(f"{path} is empty. Copy or export it again.")
    if size > MAX_RECORDING_BYTES:
        raise InvalidValueError(
            f"{path} is larger than the limit of {MAX_RECORDING_BYTES >> 30} GiB. "
            "Split it into several files."
        )
    if path.suffix.lower() in _PICKLE_SUFFIXES:
        raise InvalidValueError(
            f"{path} is a pickle, and opening one could run code. Save the data as a CSV file."
        )
