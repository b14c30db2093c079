"""Read the `events` and the `pulses` of a sweep, each listed in a text table or in an array.

Each column keeps the unit that its header states, until `put_on_one_clock` converts them all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings.list_columns import ListColumns, read_event_columns, read_pulse_columns
from stimlab.recordings.recorded_sweeps import Pulses
from stimlab.tabular import TextColumn
from stimlab.tabular.column_names import stated_unit
from stimlab.tabular.time_units import seconds_in

# A pulse overlaps the next only if it is this many times the gap, which allows for rounding.
_OVERLAP_RATIO = 1.001
# If more than this share of the amplitudes are 0, the rows are samples of a current.
_MAX_ZERO_SHARE = 0.9

_RefuseRow = Callable[[int, str], NoReturn]
"""A function that takes a row's index and a message, and raises an error that locates the row."""


class ListedValues(NamedTuple):
    """One column of a list, in the unit in which it was written."""

    values: Array
    unit: str = ""
    """The unit that its header states, known or not; empty if it states none."""
    name: str = ""
    """What messages call it, such as `'width (s)' in pulses.csv`."""


class TimeList(NamedTuple):
    """Events or pulses as they were listed. Events have only times."""

    refuse_row: _RefuseRow
    times: ListedValues
    amplitudes: ListedValues | None = None
    widths: ListedValues | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class ListsOnOneClock(NamedTuple):
    """A sweep's listed events and pulses, with all times and widths in one unit."""

    events: Array | None
    pulses: Pulses | None
    notes: list[str]
    """What was converted, assumed or left out."""
    warnings: list[str]
    """What may make the result misleading."""


def read_events(source: Path | Array) -> TimeList:
    """Return the event times in a file or an array, after checking that they rise."""
    if isinstance(source, Path):
        listed = _from_columns(read_event_columns(source))
    elif source.ndim == 1:
        listed = TimeList(_refuse_array_row, ListedValues(source))
    else:
        raise InvalidValueError(
            f"found an array of shape {source.shape}. Give one time for each event."
        )
    _check_rising(listed.times.values, listed.refuse_row)
    return listed


def read_pulses(source: Path | Array) -> TimeList:
    """Return the pulses in a file or an array, after checking their times and amplitudes.

    An array holds the times alone, or rows of time, amplitude and optionally width.
    """
    if isinstance(source, Path):
        listed = _from_columns(read_pulse_columns(source))
    else:
        listed = _pulses_in_array(source)
    _check_rising(listed.times.values, listed.refuse_row)
    if listed.amplitudes is None:
        return listed
    amplitudes = listed.amplitudes.values
    if _look_like_end_times(amplitudes, listed.times.values):
        listed.refuse_row(
            0, "the second column looks like the pulses' ends. Give time, amplitude and width."
        )
    if listed.widths is None and _MAX_ZERO_SHARE < np.mean(amplitudes == 0) < 1:
        listed.refuse_row(
            0,
            "nearly all amplitudes are 0, so these look like samples of a current. "
            "List each pulse once, or give the samples as the `current` of a `recording`.",
        )
    return listed


def put_on_one_clock(
    events: TimeList | None, pulses: TimeList | None, recording_unit: str
) -> ListsOnOneClock:
    """Convert listed times and widths to the unit of the sweep, and check the widths.

    That is `recording_unit`, the unit of time of any sampled channels. If that is empty, it is
    the unit of the events, or else of the pulses' times. A column with no unit is not converted.
    """
    lists = [listed for listed in (events, pulses) if listed is not None]
    stated_units = [recording_unit, *(listed.times.unit for listed in lists)]
    known_units = [unit for unit in stated_units if seconds_in(unit)]
    clock = _Clock(next(filter(None, known_units + stated_units), ""))
    for listed in lists:
        clock.notes += listed.notes
        clock.warnings += listed.warnings
    return ListsOnOneClock(
        events=None if events is None else clock.convert(events.times),
        pulses=None if pulses is None else _build_pulses(pulses, clock),
        notes=clock.notes,
        warnings=clock.warnings,
    )


class _Clock:
    """Converts columns to a sweep's unit of time, and records what it did or could not do."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def can_convert(self, unit: str) -> bool:
        """Return whether a column's unit is absent, is this clock's, or has a known ratio to it."""
        is_same = unit.lower() in ("", self.unit.lower())
        return is_same or bool(seconds_in(unit) and seconds_in(self.unit))

    def convert(self, column: ListedValues) -> Array:
        """Return a column's values in this clock's unit, or else unchanged, with a warning."""
        if not self.can_convert(column.unit):
            unit = self.unit or "a unit that no header states"
            self.warnings.append(
                f"{column.name} was not converted to the unit of the sweep's times ({unit}), and "
                "was used as it is. If the two units differ, the curve is wrong. State the unit in "
                "the header of every column of times or widths, as in `time (ms)`."
            )
        column_seconds = seconds_in(column.unit)
        clock_seconds = seconds_in(self.unit)
        if not column_seconds or not clock_seconds or column_seconds == clock_seconds:
            return column.values
        self.notes.append(f"Converted {column.name} to {self.unit}.")
        return column.values * column_seconds / clock_seconds


def _build_pulses(listed: TimeList, clock: _Clock) -> Pulses:
    """Return listed pulses on a clock, after checking their widths.

    Without amplitudes, each is 1. Without widths, each is an impulse whose charge is its amplitude.
    """
    times = clock.convert(listed.times)
    amplitudes = listed.amplitudes or ListedValues(np.ones(len(times)))
    if listed.widths is None:
        widths = np.zeros(len(times))
        charges = amplitudes.values
    else:
        if clock.unit and not clock.can_convert(listed.widths.unit):
            listed.refuse_row(
                0,
                f"the widths are in {listed.widths.unit}, which cannot be converted to the times' "
                f"{clock.unit}. Give both in s, ms or µs.",
            )
        widths = clock.convert(listed.widths)
        _check_widths(widths, times, listed.refuse_row)
        charges = amplitudes.values * widths
    return Pulses(
        times=times,
        charges=charges,
        widths=widths,
        has_amplitudes=listed.amplitudes is not None,
        unit=amplitudes.unit,
    )


def _pulses_in_array(array: Array) -> TimeList:
    """Split an array of times, or of rows of time, amplitude and width, into its columns."""
    is_table = array.ndim == 2 and array.shape[1] <= 3
    if array.ndim != 1 and not is_table:
        raise InvalidValueError(
            f"found an array of shape {array.shape}. Give rows of time, amplitude and width."
        )
    columns = [ListedValues(values) for values in array.reshape(len(array), -1).T]
    return TimeList(
        refuse_row=_refuse_array_row,
        times=columns[0],
        amplitudes=columns[1] if len(columns) > 1 else None,
        widths=columns[2] if len(columns) > 2 else None,
    )


def _from_columns(columns: ListColumns) -> TimeList:
    """Read the numbers and the units in the chosen columns of a file."""
    file_name = columns.times.path.name

    def read(column: TextColumn) -> ListedValues:
        values = np.array(column.numbers())
        return ListedValues(values, stated_unit(column.name), f"{column} in {file_name}")

    return TimeList(
        refuse_row=columns.times.refuse_row,
        times=read(columns.times),
        amplitudes=read(columns.amplitudes) if columns.amplitudes else None,
        widths=read(columns.widths) if columns.widths else None,
        notes=[f"In {file_name}, {note}" for note in columns.notes],
        warnings=[f"In {file_name}, {warning}" for warning in columns.warnings],
    )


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
