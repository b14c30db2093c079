"""A waveform's values from a table: one column of them, and perhaps their steps or times."""

import logging
import re
from functools import lru_cache
from pathlib import Path

from stimlab import tabular
from stimlab.tabular import NOTES, STEP, TIME, Column, Quantity
from stimlab.tabular.cells import refuse
from stimlab.tabular.column_names import AMPERES, is_stand_in

LARGEST = 1e6
"""The largest size of a current."""

CURRENT = Quantity(
    r"i|i(m|inj|app|ext|stim|cmd)|(value|current|ampl?(itude)?)s?|stim(ulus)?|input|wert|strom",
    AMPERES,
)
# In `stim_onset`, the stimulus is only what the column is about.
_ABOUT_IT = re.compile(r"onset|offset|start|stop|dur|width|delay|interval|count|rate|freq", re.I)
_NAME_THEM = "Keep one, or name the columns, as in time,current."


def read(path: Path) -> tuple[float, ...]:
    """One value a step."""
    table = tabular.read(path, [CURRENT, TIME, STEP, NOTES])
    columns = [column for column in table.columns if not NOTES.is_called(column.name)]
    columns = [column for column in columns if column.is_numeric or CURRENT.is_hinted(column.name)]
    values, axes = _choose(columns or table.columns)
    if not axes:
        _check_alone(values, table.columns)
        if table.gaps:
            refuse(path, table.gaps[0], "a value is missing. Write 0, or delete the empty row.")
    numbers = values.numbers()
    for row, number in enumerate(numbers):
        if abs(number) > LARGEST:
            values.refuse(
                row, f"{number:g} is out of range. A value is at most {LARGEST:g} in size."
            )
    notes = [note for axis in axes if (note := _check_axis(axis, values))]
    if not axes and not is_stand_in(values.name) and not CURRENT.is_hinted(values.name):
        notes.append(f"{values} is taken as a heading; the values begin on line {values.lines[0]}.")
    if notes:
        _say_once(f"{path}: {notes[0]}", path.resolve(), path.stat().st_mtime_ns)
    return tuple(numbers)


@lru_cache(maxsize=1000)
def _say_once(note: str, path: Path, changed: int) -> None:
    """The cache keeps a battery from repeating the note for each entry that plays the file."""
    logging.getLogger("stimlab").info(note)


def _choose(columns: list[Column]) -> tuple[Column, list[Column]]:
    """The column of values, and those of steps or times."""
    axes = [column for column in columns if _is_named_axis(column)]
    rest = [column for column in columns if column not in axes]
    if not rest:
        axes[0].refuse(0, f"a value is missing: {axes[0]} holds steps or times. Add the values.")
    named = [column for column in rest if CURRENT.is_hinted(column.name)]
    named = [column for column in named if not _ABOUT_IT.search(column.name)]
    named = [column for column in named if column.is_numeric] or named
    rest = [column for column in rest if column.is_numeric or column in named]
    if not rest:
        columns[0].refuse(0, "no column holds numbers. Give a row of them a line.")
    if len(rest) > 1 and rest[0].counts and not axes:
        # The first column is also where an index called `i` or `stimulus id` would stand.
        if rest[0].name == "i" or not CURRENT.is_called(rest[0].name):
            named = [column for column in named if column is not rest[0]]
        elif named == rest[:1]:
            named = rest
    if named == rest[:1] and not axes and rest[0].rises and not CURRENT.is_called(rest[0].name):
        named = rest  # A hint is too little for a column that stands and rises as times do.
    if len(named) == 1:
        others = [column for column in rest if column not in named]
        return named[0], axes or _unnamed_axis(others, named[0])
    if named:
        rest = named
    elif not axes:
        axes = _guess_axes(rest)
        rest = [column for column in rest if column not in axes]
    elif len(rest) > 1 and rest[0] is columns[0] and _is_index(rest[0]):
        rest = rest[1:]
    if len(rest) > 1:
        both = " and ".join(map(str, rest[:4]))
        rest[0].refuse(0, f"{both} could each hold the values. {_NAME_THEM}")
    return rest[0], axes


def _is_named_axis(column: Column) -> bool:
    """By its name, which its numbers must bear out if values could be called so too."""
    name = column.name
    if TIME.is_called(name):
        return True
    if TIME.is_hinted(name) and not re.search(r"course|series|\b(vs|over)\b", name, re.I):
        return column.rises and not CURRENT.is_called(name)
    if STEP.is_called(name):
        whole = all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in column.cells)
        distinct = len(set(column.cells)) == len(column.cells)
        return column.counts or (column.rises and whole and distinct)
    return False


def _is_index(column: Column) -> bool:
    """Whether it is the row labels that pandas and R write first."""
    return is_stand_in(column.name) and all(cell.isdigit() for cell in column.cells)


def _unnamed_axis(others: list[Column], values: Column) -> list[Column]:
    """Beside named values, a column that may place them in time is checked, never ignored."""
    for column in others:
        leads = column.position < values.position and is_stand_in(column.name)
        voltage = re.search(r"volt|\b(m?v|vm)\b", column.name, re.I)
        hinted = STEP.is_called(column.name) or TIME.is_hinted(column.name)
        if leads or hinted or (column.rises and not voltage):
            return [column]
    return []


def _guess_axes(columns: list[Column]) -> list[Column]:
    """The steps or times, where no header tells them from the values."""
    if len(columns) == 3 and columns[0].counts and _may_be_times(columns[1]):
        return columns[:2]
    if len(columns) != 2:
        return []
    first, second = columns
    if first.counts or STEP.is_called(first.name):
        return [first]
    if second.counts:
        # A ramp with its steps looks just like times with the values 0, 1, 2.
        return [] if first.is_even else [second]
    return [first] if _may_be_times(first) or _may_be_steps(first) else []


def _may_be_times(column: Column) -> bool:
    """Any two rows are evenly spaced, so it takes three."""
    return is_stand_in(column.name) and column.rises and len(column.cells) > 2


def _may_be_steps(column: Column) -> bool:
    return is_stand_in(column.name) and column.cells[:2] in (["0", "1"], ["1", "2"])


def _check_alone(values: Column, columns: list[Column]) -> None:
    """Refuse steps or times that are alone because the values beside them are missing."""
    if CURRENT.is_hinted(values.name) or len(values.cells) < 2:
        return
    others = [c for c in columns if c is not values and not NOTES.is_called(c.name)]
    headed = any(column.name or any(column.cells) for column in others)
    if (others and values.counts) or (headed and values.is_even):
        cause = f"a value is missing: {values} looks like steps or times"
        values.refuse(0, f"{cause}. Add the values, or head this column `current`.")


def _check_axis(axis: Column, values: Column) -> str | None:
    """Refuse skipped steps and uneven times. For times, gives a note on how they are played."""
    numbers = axis.numbers()
    if not TIME.is_hinted(axis.name):
        if axis.counts:
            return None
        if STEP.is_called(axis.name) or _may_be_steps(axis):
            first = 1 if numbers[0] == 1 else 0
            for row, step in enumerate(numbers):
                if step != first + row:
                    found = f"expected step {first + row} and found {step:g}"
                    axis.refuse(row, f"{found}. Give every step, in order.")
    if len(numbers) == 1:
        return None
    return (
        f"the times in {axis} are {axis.spacing():.6g} apart. Each row is played as one step, "
        f"and the values in {values} are used as they stand, whatever their unit."
    )
