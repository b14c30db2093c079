"""Decide which columns of a table hold the times of events, or the times and sizes of pulses.

Any other column is refused if it shows that the rows are not one series, and reported otherwise.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from stimlab.parsing.input_limits import MAX_LIST_FILE_BYTES
from stimlab.parsing.nodes import quoted
from stimlab.tabular import CURRENT, NOTES, STEP, TIME, Quantity, TextColumn, TextTable, read_table
from stimlab.tabular.cells import refuse_line
from stimlab.tabular.column_names import (
    is_placeholder_name,
    is_unit,
    quantities_mentioned,
    stated_unit,
)
from stimlab.tabular.label_columns import (
    CELL,
    SWEEP,
    describe_labels,
    distinct_labels,
    groups_rows,
    refuse_mixed_series,
)
from stimlab.tabular.reading_notes import describe_unused
from stimlab.tabular.time_units import seconds_in

_WHEN = r"s?(start|onset)?(times?|timestamps?|onsets?)?"
_SPIKE_TIME = Quantity(f"spike{_WHEN}")
_PULSE_TIME = Quantity(f"(pulse|stim(ulus)?){_WHEN}")
_LISTED_TIME = Quantity(
    f"{TIME.name_pattern}|(spike|event|pulse|onset|start|stim(ulus)?){_WHEN}", TIME.unit_pattern
)
_AMPLITUDE = Quantity(r"i|(pulse)?(ampl?(itude)?|current|height|value)s?", CURRENT.unit_pattern)
_WIDTH = Quantity(r"(pulse)?(width|duration|dur|length)s?")
_PULSE_QUANTITIES = (_LISTED_TIME, _AMPLITUDE, _WIDTH)
# Programs give this name to a single column, whatever it holds.
_VALUE = Quantity(r"values?")
# Unlike other notes, a label may say which cell a row belongs to.
_LABEL = Quantity(r"labels?")

# With fewer rows than this, events may be evenly spaced by chance.
_MIN_SAMPLED_ROWS = 10


class ListColumns(NamedTuple):
    """The columns of a list of events or pulses, and what the user should know of the choice."""

    times: TextColumn
    amplitudes: TextColumn | None
    widths: TextColumn | None
    notes: list[str]
    warnings: list[str]


def read_event_columns(path: Path) -> ListColumns:
    """Read a table of events, and find its times. Raise InputError if they are unclear."""
    table, numeric = _read_numeric_columns(path, [_LISTED_TIME])
    times = _choose_time_column(numeric, other_list=_PULSE_TIME)
    unused = [column for column in table.columns if column is not times]
    refuse_mixed_series(unused)
    if len(numeric) > 1 and not _LISTED_TIME.is_named_by(times.name):
        times.refuse_row(
            0, "the table has several columns. Keep only the times, or name their column `time`."
        )
    warnings = _check_not_sampled(times, [column for column in numeric if column is not times])
    for column in unused:
        if SWEEP.is_named_by(column.name) and groups_rows(column):
            warnings.append(
                f"{describe_labels(column)}, but the events are read as one sweep. If the "
                "recording paused between them, give each its own entry under `recordings`."
            )
    warnings += _warn_of_groups(unused)
    return ListColumns(times, None, None, _describe_choice(times, unused), warnings)


def read_pulse_columns(path: Path) -> ListColumns:
    """Read a table of pulses, and find its times and any amplitudes and widths.

    They are found by name or, if there is no header, in that order. Raise InputError if a column
    of numbers has no clear meaning.
    """
    table, numeric = _read_numeric_columns(path, _PULSE_QUANTITIES)
    if not any(column.name for column in numeric) and len(numeric) <= 3:
        times = numeric[0]
        amplitudes = numeric[1] if len(numeric) > 1 else None
        widths = numeric[2] if len(numeric) > 2 else None
    else:
        not_widths = [column for column in numeric if not _WIDTH.is_named_by(column.name)]
        times = _choose_time_column(not_widths or numeric, other_list=_SPIKE_TIME)
        others = [column for column in numeric if column is not times]
        amplitudes = _first_named_as(_AMPLITUDE, others)
        widths = _first_named_as(_WIDTH, others)

    unused = [column for column in table.columns if column not in (times, amplitudes, widths)]
    refuse_mixed_series(unused)
    for column in unused:
        if column in numeric and not _only_labels_rows(column):
            column.refuse_row(
                0,
                f"it is not clear what {column} holds. Name the columns time, amplitude and width.",
            )
    notes = _describe_choice(times, unused)
    warnings = _warn_of_groups(unused)
    if amplitudes:
        heading_notes, heading_warnings = _check_unread_heading(table, has_widths=bool(widths))
        notes += heading_notes
        warnings += heading_warnings
    return ListColumns(times, amplitudes, widths, notes, warnings)


def _read_numeric_columns(
    path: Path, expected: Sequence[Quantity]
) -> tuple[TextTable, list[TextColumn]]:
    """Return a table, and its columns of numbers without notes or a first column of row numbers."""
    table = read_table(path, [*expected, STEP, NOTES], max_bytes=MAX_LIST_FILE_BYTES)
    _refuse_column_of_units(table.columns)
    has_times = any(column.is_numeric and TIME.is_named_by(column.name) for column in table.columns)
    for column in table.columns:
        # Beside the times, a column such as `event` may say in words what happened.
        is_description = has_times and _LISTED_TIME.is_named_by(column.name)
        is_expected = any(quantity.is_named_by(column.name) for quantity in expected)
        if is_expected and not column.is_numeric and not is_description:
            column.numbers()  # This raises an error that names the first bad cell.
    columns = [
        column
        for column in table.columns
        if column.is_numeric and not NOTES.is_named_by(column.name)
    ]
    if not columns:
        table.columns[0].refuse_row(
            0, "no column holds times; notes are not read. Name the column of times `time`."
        )
    if len(columns) > 1 and columns[0].counts_rows:
        first, second = columns[:2]
        # Times or amplitudes may be 1, 2, 3 too: by name, or when the next column cannot be times.
        is_named = any(quantity.is_named_by(first.name) for quantity in expected)
        holds_data = (is_named and first.name != "i") if first.name else not second.rises
        if not holds_data:
            return table, columns[1:]
    return table, columns


def _first_named_as(quantity: Quantity, columns: list[TextColumn]) -> TextColumn | None:
    return next((column for column in columns if quantity.is_named_by(column.name)), None)


def _choose_time_column(columns: list[TextColumn], other_list: Quantity) -> TextColumn:
    """Return the column that is named as times, or else the first column.

    Names of the `other_list`, such as `stim_time` where events are wanted, are the last choice.
    Raise InputError if two columns could be meant, or if the first is named as something else.
    """
    listed = [column for column in columns if _LISTED_TIME.is_named_by(column.name)]
    plain = [column for column in listed if TIME.is_named_by(column.name)]
    fitting = [column for column in listed if not other_list.is_named_by(column.name)]
    named = plain or fitting or listed
    if not named:
        first = columns[0]
        is_size = _AMPLITUDE.is_named_by(first.name) or _WIDTH.is_named_by(first.name)
        if is_size and not _VALUE.is_named_by(first.name):
            first.refuse_row(0, f"{first} does not hold times. Add a column named `time`.")
        return first
    chosen, *rivals = named
    for rival in rivals:
        # The same times may be given twice, perhaps in two units.
        if rival.cells != chosen.cells and stated_unit(rival.name) == stated_unit(chosen.name):
            message = f"{chosen} and {rival} could each hold the times. Keep only one."
            chosen.refuse_row(0, message)
    return chosen


def _only_labels_rows(column: TextColumn) -> bool:
    """Return whether a column of numbers is an index, or says which sweep or cell a row is from."""
    is_index = column.position == 0 and not column.name and all(map(str.isdigit, column.cells))
    is_label = SWEEP.is_named_by(column.name) or CELL.is_named_by(column.name)
    return is_label or (is_index and column.rises) or (column.position == 0 and column.counts_rows)


def _refuse_column_of_units(columns: list[TextColumn]) -> None:
    """Raise InputError if a column gives the rows' units, and the numbers depend on them."""
    has_widths = any(_WIDTH.is_named_by(column.name) for column in columns)
    for column in columns:
        units = distinct_labels(column)
        if not units or NOTES.is_named_by(column.name) or not all(map(is_unit, units)):
            continue
        if len(units) > 1 or (has_widths and seconds_in(units[0])):
            column.refuse_row(
                0,
                f"{column} holds units, which are read only from the header. Give each column one "
                f"unit, after its name in brackets, such as ({units[0]}), and remove {column}.",
            )


def _check_not_sampled(times: TextColumn, others: list[TextColumn]) -> list[str]:
    """Return a warning, as a list of one or none, if a table of events seems to hold samples.

    Raise InputError if a column of 0 and 1 shows that only some of the rows are events.
    """
    if not others or len(times.cells) < _MIN_SAMPLED_ROWS or not times.is_evenly_spaced:
        return []
    fix = "List only the times of the events, or give this file as the `recording`."
    for column in others:
        if set(column.cells) in ({"0", "1"}, {"0.0", "1.0"}):
            column.refuse_row(0, f"{column} marks only some of these rows as events. {fix}")
    return [f"the times in {times} are evenly spaced, like those of samples. {fix}"]


def _warn_of_groups(unused: list[TextColumn]) -> list[str]:
    """Return a warning for each unused column of unknown meaning that sorts rows into groups."""
    return [
        f"{describe_labels(column)}, and is not used. If it tells cells or kinds of event apart, "
        "keep only the rows of one."
        for column in unused
        if not SWEEP.is_named_by(column.name)
        and (_LABEL.is_named_by(column.name) or not NOTES.is_named_by(column.name))
        and groups_rows(column)
    ]


def _describe_choice(times: TextColumn, unused: list[TextColumn]) -> list[str]:
    """Return notes on a column that was taken as times without that name, and on unused ones."""
    is_plain = is_placeholder_name(times.name) or _LISTED_TIME.is_named_by(times.name)
    notes = [] if is_plain else [f"took {times} as the times."]
    return notes + describe_unused(unused)


def _check_unread_heading(table: TextTable, has_widths: bool) -> tuple[list[str], list[str]]:
    """Return notes and warnings on a line above the pulses that does not match their columns.

    The line may be only a title. Raise InputError if it names the columns in another order.
    """
    heading = table.unread_heading
    if not heading:
        return [], []
    mentioned = quantities_mentioned(heading.text, _PULSE_QUANTITIES)
    fix = "Name the columns in a header that is delimited as the numbers are."
    names_width_second = mentioned == [_LISTED_TIME, _WIDTH] and not has_widths
    if names_width_second or mentioned != sorted(mentioned, key=_PULSE_QUANTITIES.index):
        message = f"{quoted(heading.text)} looks like a header, but does not fit the columns. {fix}"
        refuse_line(table.columns[0].path, heading.number, message)
    roles = "time, amplitude and width" if has_widths else "time and amplitude"
    note = f"line {heading.number} is not taken as a header, so the columns are read as {roles}."
    if _WIDTH in mentioned:
        return [], [f"{note} Any unit in that line is ignored. {fix}"]
    return [note], []
