"""Read a stimulus waveform from a text table.

The table has one column of values, and may have columns of steps or times, here called axes. Each
row is played as one step, so an axis is only checked: it must show that no row is missing.
"""

import re
from pathlib import Path

from stimlab.tabular import CURRENT, NOTES, STEP, TIME, Quantity, TextColumn, TextTable, read_table
from stimlab.tabular.cells import refuse_line
from stimlab.tabular.column_names import is_placeholder_name, stated_unit
from stimlab.tabular.label_columns import refuse_mixed_series
from stimlab.tabular.reading_notes import describe_unused, log_notes

MAX_CURRENT = 1e6
"""The largest absolute value that a stimulus current may have."""

# A column such as `stim_onset` mentions the stimulus, but does not hold its values.
_STIMULUS_PROPERTY = re.compile(
    r"onset|offset|start|stop|dur|width|delay|interval|count|rate|freq", re.I
)
# A column such as `Time course` or `I vs time` mentions time, but holds values.
_VALUES_OVER_TIME = re.compile(r"course|series|\b(vs|over)\b", re.I)
_VOLTAGE_NAME = re.compile(r"volt|\b(m?v|vm)\b", re.I)
_DURATION = Quantity(r"(pulse|step|stim)?(width|duration|dur|length|hold|repeat)s?")
_WHOLE_NUMBER = re.compile(r"\d+([.,]0*)?")


def read_waveform(path: Path) -> tuple[float, ...]:
    """Return the waveform in a file, as one value for each step.

    Raise InputError if a value is missing or out of range, or if it is unclear which column holds
    the values. Log a note for any time, unit, column or heading that is not used or not understood.
    """
    table = read_table(path, [CURRENT, TIME, STEP, NOTES])
    candidates = [
        column
        for column in table.columns
        if not NOTES.is_named_by(column.name)
        and (column.is_numeric or CURRENT.is_suggested_by(column.name))
    ]
    values, axes = _choose_values_and_axes(candidates or table.columns)
    if not axes:
        _refuse_axis_without_values(values, table.columns)
        if table.blank_line_numbers:
            message = "a value is missing. Write 0, or delete the empty row."
            refuse_line(path, table.blank_line_numbers[0], message)

    numbers = values.numbers()
    for row, number in enumerate(numbers):
        if abs(number) > MAX_CURRENT:
            values.refuse_row(
                row,
                f"{number:g} is out of range. "
                f"Give values from {-MAX_CURRENT:g} to {MAX_CURRENT:g}.",
            )

    unused = [column for column in table.columns if column is not values and column not in axes]
    refuse_mixed_series(unused)
    _refuse_durations(unused)
    log_notes(path, _describe_reading(table, values, axes) + describe_unused(unused))
    return tuple(numbers)


def _describe_reading(table: TextTable, values: TextColumn, axes: list[TextColumn]) -> list[str]:
    """Check the axes, and return notes on what was assumed about them and about the values."""
    axis_notes = [_check_axis(axis, values) for axis in axes]
    notes = [note for note in axis_notes if note][:1]
    if table.unread_heading and axes:
        line_number = table.unread_heading.number
        notes.append(f"line {line_number} is not taken as a header; the values are in {values}.")
    if notes or is_placeholder_name(values.name):
        return notes
    if not CURRENT.is_suggested_by(values.name):
        first_line = values.line_numbers[0]
        return [f"{values} is taken as a heading; the values begin on line {first_line}."]
    if stated_unit(values.name):
        return [f"the values in {values} are used as they are, whatever their unit."]
    return []


def _refuse_durations(unused: list[TextColumn]) -> None:
    """Raise InputError if a column says that a row lasts for something other than one step."""
    for column in unused:
        if _DURATION.is_named_by(column.name) and column.is_numeric and set(column.cells) != {"1"}:
            column.refuse_row(
                0,
                f"{column} cannot be used, because each row is played as one step. "
                "Repeat each value for as many steps as it lasts, and remove that column.",
            )


def _choose_values_and_axes(columns: list[TextColumn]) -> tuple[TextColumn, list[TextColumn]]:
    """Return the column that holds the values, and any columns that hold steps or times.

    Names decide where they can, and the numbers otherwise. Raise InputError unless exactly one
    column is left for the values.
    """
    axes = [column for column in columns if _is_named_axis(column)]
    candidates = [column for column in columns if column not in axes]
    if not candidates:
        message = f"a value is missing: {axes[0]} holds steps or times. Add a column of values."
        axes[0].refuse_row(0, message)

    currents = _columns_named_as_current(candidates)
    candidates = [column for column in candidates if column.is_numeric or column in currents]
    if not candidates:
        columns[0].refuse_row(0, "no column holds numbers. Write one value on each line.")
    if not axes:
        currents = _distrust_first_column(currents, candidates)

    if len(currents) == 1:
        others = [column for column in candidates if column not in currents]
        return currents[0], axes or _find_axis_beside_values(others, currents[0])
    if currents:
        candidates = currents
    elif not axes:
        axes = _guess_axes(candidates)
        candidates = [column for column in candidates if column not in axes]
    elif len(candidates) > 1 and candidates[0] is columns[0] and _is_row_index(candidates[0]):
        candidates = candidates[1:]
    if len(candidates) > 1:
        names = " and ".join(map(str, candidates[:4]))
        candidates[0].refuse_row(
            0,
            f"{names} could each hold the values. "
            "Keep only one, or name the columns, as in time,current.",
        )
    return candidates[0], axes


def _columns_named_as_current(columns: list[TextColumn]) -> list[TextColumn]:
    """Return the columns whose names suggest a current; only those with numbers, if any have."""
    currents = [
        column
        for column in columns
        if CURRENT.is_suggested_by(column.name) and not _STIMULUS_PROPERTY.search(column.name)
    ]
    return [column for column in currents if column.is_numeric] or currents


def _distrust_first_column(
    currents: list[TextColumn], candidates: list[TextColumn]
) -> list[TextColumn]:
    """Return the columns that may hold the current, given that the first may be an axis instead.

    `currents` holds those of the `candidates` whose names suggest a current. If the first
    candidate's numbers look like steps or times, its name alone does not make it the current.
    """
    first = candidates[0]
    is_clearly_named = CURRENT.is_named_by(first.name)
    if len(candidates) > 1 and first.counts_rows:
        # The first column is also where an index called `i` or `stimulus id` would stand.
        if first.name == "i" or not is_clearly_named:
            currents = [column for column in currents if column is not first]
        elif currents == [first]:
            currents = candidates
    if currents == [first] and first.rises and not is_clearly_named:
        # A suggestive name is too little for a column that comes first and rises, as times do.
        currents = candidates
    return currents


def _is_named_axis(column: TextColumn) -> bool:
    """Return whether a column's name says that it holds steps or times.

    If values could have that name too, as with `step`, the column's numbers must bear it out.
    """
    name = column.name
    if TIME.is_named_by(name):
        return True
    if TIME.is_suggested_by(name) and not _VALUES_OVER_TIME.search(name):
        return column.rises and not CURRENT.is_named_by(name)
    if STEP.is_named_by(name):
        are_whole = all(_WHOLE_NUMBER.fullmatch(cell) for cell in column.cells)
        are_distinct = len(set(column.cells)) == len(column.cells)
        return column.counts_rows or (column.rises and are_whole and are_distinct)
    return False


def _is_row_index(column: TextColumn) -> bool:
    """Return whether a column looks like the row labels that pandas and R write first."""
    return is_placeholder_name(column.name) and all(cell.isdigit() for cell in column.cells)


def _find_axis_beside_values(others: list[TextColumn], values: TextColumn) -> list[TextColumn]:
    """Return the first of the other columns that may hold steps or times, as a list of one or none.

    Such a column is checked rather than ignored, as it may show that rows are missing.
    """
    for column in others:
        is_unnamed_and_earlier = (
            is_placeholder_name(column.name) and column.position < values.position
        )
        name_suggests_axis = STEP.is_named_by(column.name) or TIME.is_suggested_by(column.name)
        is_voltage = _VOLTAGE_NAME.search(column.name)
        if is_unnamed_and_earlier or name_suggests_axis or (column.rises and not is_voltage):
            return [column]
    return []


def _guess_axes(columns: list[TextColumn]) -> list[TextColumn]:
    """Guess from their numbers which columns hold steps or times, where no header says so."""
    if len(columns) == 3 and columns[0].counts_rows and _may_be_times(columns[1]):
        return columns[:2]
    if len(columns) != 2:
        return []
    first, second = columns
    if first.counts_rows or STEP.is_named_by(first.name):
        return [first]
    if second.counts_rows:
        # A ramp followed by its steps looks just like times followed by the values 0, 1, 2.
        return [] if first.is_evenly_spaced else [second]
    return [first] if _may_be_times(first) or _may_be_steps(first) else []


def _may_be_times(column: TextColumn) -> bool:
    """Return whether an unnamed column rises over three rows or more.

    Two rows prove nothing, as any two numbers are evenly spaced.
    """
    return is_placeholder_name(column.name) and column.rises and len(column.cells) > 2


def _may_be_steps(column: TextColumn) -> bool:
    """Return whether an unnamed column starts with 0, 1 or with 1, 2."""
    return is_placeholder_name(column.name) and column.cells[:2] in (["0", "1"], ["1", "2"])


def _refuse_axis_without_values(values: TextColumn, columns: list[TextColumn]) -> None:
    """Raise InputError if the supposed values are really steps or times.

    That happens when the column beside them, which should hold the values, is empty or holds words.
    """
    if CURRENT.is_suggested_by(values.name) or len(values.cells) < 2:
        return
    others = [
        column for column in columns if column is not values and not NOTES.is_named_by(column.name)
    ]
    others_hold_text = any(column.name or any(column.cells) for column in others)
    looks_like_steps = bool(others) and values.counts_rows
    if looks_like_steps or (others_hold_text and values.is_evenly_spaced):
        values.refuse_row(
            0,
            f"a value is missing: {values} looks like steps or times. "
            "Add the values, or name this column `current`.",
        )


def _check_axis(axis: TextColumn, values: TextColumn) -> str | None:
    """Raise InputError if an axis skips a step, or if its times are unevenly spaced.

    For an axis of times, return a note that says how the rows are played. Otherwise return None.
    """
    numbers = axis.numbers()
    if not TIME.is_suggested_by(axis.name):
        if axis.counts_rows:
            return None
        if STEP.is_named_by(axis.name) or _may_be_steps(axis):
            first_step = 1 if numbers[0] == 1 else 0
            for row, step in enumerate(numbers):
                if step != first_step + row:
                    axis.refuse_row(
                        row,
                        f"expected step {first_step + row} and found {step:g}. "
                        "Give every step, in order.",
                    )
    if len(numbers) == 1:
        return None
    return (
        f"the times in {axis} are {axis.spacing():.6g} apart. Each row is played as one step, "
        f"and the values in {values} are used as they are, whatever their unit."
    )
