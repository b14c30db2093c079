"""Read the `events` and the `pulses` of a sweep, each listed in a text table or in an array."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

from stimlab.lazy import Array, np
from stimlab.parsing.input_limits import MAX_LIST_FILE_BYTES
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings.recorded_sweeps import Pulses
from stimlab.tabular import CURRENT, NOTES, STEP, TIME, Quantity, TextColumn, read_table
from stimlab.tabular.column_names import unit_of

_LISTED_TIME = Quantity(
    rf"{TIME.name_pattern}|(spike|event|pulse|onset|start|stim)s?(times?|onsets?)?",
    TIME.unit_pattern,
)
_AMPLITUDE = Quantity(r"i|(pulse)?(ampl?(itude)?|current|height|value)s?", CURRENT.unit_pattern)
_WIDTH = Quantity(r"(pulse)?(width|duration|dur|length)s?")

# The seconds in a unit of time, by how the unit starts. "min" and "mic" must come before "m".
_SECONDS_BY_PREFIX = {"min": 60, "mic": 1e-6, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
# A pulse overlaps the next only if it is this many times the gap, which allows for rounding.
_OVERLAP_RATIO = 1.001

_RefuseRow = Callable[[int, str], NoReturn]
"""A function that takes a row's index and a message, and raises an error that locates the row."""


class _PulseList(NamedTuple):
    """Pulses as they were listed, before any check."""

    refuse_row: _RefuseRow
    times: Array
    amplitudes: Array | None
    widths: Array | None
    """In the unit of the times."""
    current_unit: str = ""


def read_events(source: Path | Array) -> Array:
    """Return the event times in a file or an array, after checking that they rise."""
    if not isinstance(source, Path):
        if source.ndim != 1:
            raise InvalidValueError(
                f"found an array of shape {source.shape}. Give one time for each event."
            )
        _check_rising(source, _refuse_array_row)
        return source
    columns = _read_numeric_columns(source, [_LISTED_TIME])
    time_column = _choose_time_column(columns)
    if len(columns) > 1 and not _LISTED_TIME.is_named_by(time_column.name):
        time_column.refuse_row(
            0, "the table has several columns. Keep only the times, or name their column `time`."
        )
    times = np.array(time_column.numbers())
    _check_rising(times, time_column.refuse_row)
    return times


def read_pulses(source: Path | Array) -> Pulses:
    """Return the pulses in a file or an array, after checking them.

    An array holds the times alone, or rows of time, amplitude and optionally width. Without
    amplitudes, each is 1. Without widths, each pulse is an impulse whose charge is its amplitude.
    """
    listed = _pulses_in_file(source) if isinstance(source, Path) else _pulses_in_array(source)
    times = listed.times
    _check_rising(times, listed.refuse_row)
    if listed.amplitudes is not None and _look_like_end_times(listed.amplitudes, times):
        listed.refuse_row(
            0, "the second column looks like the pulses' ends. Give time, amplitude and width."
        )
    amplitudes = np.ones(len(times)) if listed.amplitudes is None else listed.amplitudes
    if listed.widths is None:
        widths = np.zeros(len(times))
        charges = amplitudes
    else:
        widths = listed.widths
        _check_widths(widths, times, listed.refuse_row)
        charges = amplitudes * widths
    return Pulses(
        times=times,
        charges=charges,
        widths=widths,
        has_amplitudes=listed.amplitudes is not None,
        unit=listed.current_unit,
    )


def _pulses_in_array(array: Array) -> _PulseList:
    """Split an array of times, or of rows of time, amplitude and width, into its columns."""
    is_table = array.ndim == 2 and array.shape[1] <= 3
    if array.ndim != 1 and not is_table:
        raise InvalidValueError(
            f"found an array of shape {array.shape}. Give rows of time, amplitude and width."
        )
    columns = array.reshape(len(array), -1).T
    return _PulseList(
        refuse_row=_refuse_array_row,
        times=columns[0],
        amplitudes=columns[1] if len(columns) > 1 else None,
        widths=columns[2] if len(columns) > 2 else None,
    )


def _pulses_in_file(path: Path) -> _PulseList:
    """Read a table of pulses. If times and widths both have units, convert widths to the times'."""
    columns = _read_numeric_columns(path, [_LISTED_TIME, _AMPLITUDE, _WIDTH])
    time_column, amplitude_column, width_column = _choose_pulse_columns(columns)
    times = np.array(time_column.numbers())
    amplitudes = np.array(amplitude_column.numbers()) if amplitude_column else None
    widths = None
    if width_column:
        widths = np.array(width_column.numbers())
        time_unit = unit_of(time_column.name)
        width_unit = unit_of(width_column.name)
        if time_unit and width_unit:
            widths = widths * _seconds_in(width_unit) / _seconds_in(time_unit)
    return _PulseList(
        refuse_row=time_column.refuse_row,
        times=times,
        amplitudes=amplitudes,
        widths=widths,
        current_unit=unit_of(amplitude_column.name) if amplitude_column else "",
    )


def _read_numeric_columns(path: Path, expected: Sequence[Quantity]) -> list[TextColumn]:
    """Return a table's columns of numbers, without notes or a first column of row numbers."""
    table = read_table(path, [*expected, STEP, NOTES], max_bytes=MAX_LIST_FILE_BYTES)
    for column in table.columns:
        if not column.is_numeric and any(
            quantity.is_named_by(column.name) for quantity in expected
        ):
            column.numbers()  # This raises an error that names the first bad cell.
    columns = [
        column
        for column in table.columns
        if column.is_numeric and not NOTES.is_named_by(column.name)
    ]
    if len(columns) > 1 and columns[0].counts_rows:
        first, second = columns[:2]
        # Times may be 1, 2, 3 too: by their name, or if unnamed, when the next cannot be times.
        holds_times = _LISTED_TIME.is_named_by(first.name) if first.name else not second.rises
        if not holds_times:
            return columns[1:]
    return columns


def _choose_time_column(columns: list[TextColumn]) -> TextColumn:
    """Return the one column that is named as times, or else the first column."""
    for quantity in TIME, _LISTED_TIME:
        named = [column for column in columns if quantity.is_named_by(column.name)]
        if len(named) == 1:
            return named[0]
    return columns[0]


def _choose_pulse_columns(
    columns: list[TextColumn],
) -> tuple[TextColumn, TextColumn | None, TextColumn | None]:
    """Return the columns of time, amplitude and width, with None for one that is absent.

    They are found by name or, if there is no header, in that order.
    """
    has_header = any(column.name for column in columns)
    if not has_header and len(columns) <= 3:
        amplitudes = columns[1] if len(columns) > 1 else None
        widths = columns[2] if len(columns) > 2 else None
        return columns[0], amplitudes, widths
    not_widths = [column for column in columns if not _WIDTH.is_named_by(column.name)]
    times = _choose_time_column(not_widths or columns)
    others = [column for column in columns if column is not times]
    amplitudes = next((column for column in others if _AMPLITUDE.is_named_by(column.name)), None)
    widths = next((column for column in others if _WIDTH.is_named_by(column.name)), None)
    for column in others:
        if column not in (amplitudes, widths):
            column.refuse_row(
                0,
                f"it is not clear what {column} holds. Name the columns time, amplitude and width.",
            )
    return times, amplitudes, widths


def _seconds_in(unit: str) -> float:
    """Return the number of seconds in a unit of time, such as `ms` or `minutes`."""
    for prefix, seconds in _SECONDS_BY_PREFIX.items():
        if unit.lower().startswith(prefix):
            return seconds
    return 1


def _refuse_array_row(row: int, message: str) -> NoReturn:
    """Raise InvalidValueError for a row of an array, which has an index in place of a line."""
    raise InvalidValueError(f"at index {row}, {message}")


def _check_rising(times: Array, refuse_row: _RefuseRow) -> None:
    """Refuse the first time that is not later than the one before it."""
    bad_gaps = np.flatnonzero(np.diff(times) <= 0)
    if bad_gaps.size:
        row = int(bad_gaps[0]) + 1
        refuse_row(
            row,
            f"the times are out of order: {times[row]:g} follows {times[row - 1]:g}. "
            "Sort them, drop any repeats, and give each sweep its own entry under `recordings`.",
        )


def _check_widths(widths: Array, times: Array, refuse_row: _RefuseRow) -> None:
    """Refuse a width of 0 or less, and widths so long that most pulses overlap the next."""
    if (widths <= 0).any():
        row = int(np.argmax(widths <= 0))
        refuse_row(row, "a pulse's width must be above 0. Correct it, or remove the pulse.")
    gaps = np.diff(times)
    overlap_count = np.count_nonzero(widths[:-1] > _OVERLAP_RATIO * gaps)
    if overlap_count > len(gaps) / 2:
        refuse_row(
            0, "most pulses last beyond the next one. Give their widths in the unit of the times."
        )


def _look_like_end_times(values: Array, start_times: Array) -> bool:
    """Return whether each value lies between its pulse's start and the next pulse's.

    With three pulses or fewer, amplitudes could do so by chance, and the answer is False.
    """
    if len(start_times) <= 3:
        return False
    return bool((values > start_times).all() and (values[:-1] <= start_times[1:]).all())
