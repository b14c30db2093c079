"""Open a text table as a recording. It is one sweep, unless it is an Axon Text File of several."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

from stimlab.lazy import Array, np
from stimlab.parsing import text_files
from stimlab.parsing.input_limits import MAX_RECORDING_SAMPLES
from stimlab.parsing.nodes import InvalidValueError, quoted
from stimlab.recordings.channel_sources import (
    VOLTAGE,
    ChannelSource,
    Samples,
    StoredSweep,
    without_unit,
)
from stimlab.recordings.sample_times import convert_times
from stimlab.tabular import (
    CURRENT,
    NOTES,
    STEP,
    TIME,
    Quantity,
    TextColumn,
    TextTable,
    label_columns,
    large_files,
)
from stimlab.tabular.cells import split_line
from stimlab.tabular.column_names import unit_of

_MISSING_SAMPLE = re.compile(r"|[-+]?nan|#?n/a|na", re.I)
# In an Axon Text File, the heading of a column of sweep n, and the line that names each's signal.
_AXON_TRACE = re.compile(r"Trace #(\d+)")
_AXON_SIGNALS = re.compile(r'"?Signals="?\s*[\t,]')
# 64 KiB: enough for the header of any Axon Text File.
_AXON_HEADER_BYTES = 1 << 16
# A column that changes in more than this share of its rows holds samples, and not labels.
_MAX_LABEL_CHANGES = 0.02
# Beside samples, such a column marks events. It does not say which cell a row is from.
_MARKER = Quantity(r"(marker)?codes?")


class _SampledColumn(TextColumn):
    """A column of a recording, in which a sample may be missing."""

    def numbers(self) -> list[float]:
        """Return the number in each row, or NaN for a cell that is empty, `NaN` or `NA`."""
        is_missing = [bool(_MISSING_SAMPLE.fullmatch(cell)) for cell in self.cells]
        filled_cells = ["0" if missing else cell for cell, missing in zip(self.cells, is_missing)]
        numbers = TextColumn.numbers(replace(self, cells=filled_cells))
        return [math.nan if missing else number for number, missing in zip(numbers, is_missing)]


def open_table(path: Path, chosen_names: Sequence[str]) -> ChannelSource:
    """Open a text table. Only its first lines are read until its channels are loaded.

    If `chosen_names` holds the heading of a column, such as `Trace #2 (mV)`, the columns of an Axon
    Text File are not grouped into sweeps.
    """
    head = large_files.read_head(path, [TIME, STEP, CURRENT, VOLTAGE, NOTES])
    numeric: list[TextColumn] = [
        _SampledColumn(**{field.name: getattr(column, field.name) for field in fields(column)})
        for column in head.columns
        if not NOTES.is_named_by(column.name) and (column.is_numeric or _is_channel(column))
    ]
    time_columns = _find_time_columns(numeric)
    clocks = _assign_clocks(numeric, time_columns)
    channels = list(clocks)
    if not channels:
        raise InvalidValueError(
            f"{path.name} has only times. If they are the times of events, give it as `events`."
        )
    time_name = time_columns[0].name if time_columns else ""

    def load(chosen: Sequence[int]) -> list[Samples]:
        wanted = [channels[k] for k in chosen]
        used_clocks = [clock for column in wanted if (clock := clocks[column])]
        columns = list(dict.fromkeys(wanted + used_clocks))
        _refuse_mixed_series(head, columns, used_clocks)
        whole_columns = large_files.read_whole_columns(head, columns, MAX_RECORDING_SAMPLES)
        arrays: dict[TextColumn | None, Array] = dict(zip(columns, whole_columns))
        for clock in set(used_clocks):
            arrays[clock] = convert_times(arrays[clock], unit_of(clock.name), unit_of(time_name))
        arrays[None] = np.empty(0)
        return [Samples(arrays[column], arrays[clocks[column]]) for column in wanted]

    names = [column.name or f"column {column.position + 1}" for column in channels]
    notes = [
        f"Took the column {clock} for the times of {quoted(name)}."
        for name, clock in zip(names, clocks.values())
        if clock and clock is not time_columns[0]
    ]
    source = ChannelSource(
        [StoredSweep(0, names, load)], time_name, unit_of(time_name), notes=notes
    )
    if not any(column.name for column in head.columns):
        aliases = {str(column.position): name for column, name in zip(channels, names)}
        return replace(source, aliases=aliases)
    if any(map(source.channels_called, chosen_names)):
        return source
    return _group_axon_traces(source, _axon_signal_names(path, channels))


def _refuse_mixed_series(head: TextTable, used: list[TextColumn], clocks: list[TextColumn]) -> None:
    """Raise InputError if an unused column shows that the rows are not all from one cell.

    Cells may follow one another, so the whole of such a column is read. If the times repeat, cells
    or sweeps may instead take turns from row to row.
    """
    used_positions = {column.position for column in used}
    times_repeat = any(a == b for clock in clocks for a, b in pairwise(clock.cells))
    for column in head.columns:
        is_other = CURRENT.is_named_by(column.name) or _MARKER.is_named_by(column.name)
        if column.position in used_positions or is_other:
            continue
        change_count = sum(a != b for a, b in pairwise(column.cells))
        is_steady = change_count <= _MAX_LABEL_CHANGES * len(column.cells)
        if is_steady and label_columns.may_name_cells(column):
            label_columns.refuse_mixed_series([large_files.read_label_runs(head, column)])
        elif (times_repeat or not clocks) and label_columns.groups_rows(column):
            label_columns.refuse_mixed_series([column])


def _is_channel(column: TextColumn) -> bool:
    """Return whether a column is a voltage or a current whose first samples are all missing."""
    is_named = VOLTAGE.is_named_by(column.name) or CURRENT.is_named_by(column.name)
    return is_named and not any(column.cells)


def _find_time_columns(columns: list[TextColumn]) -> list[TextColumn]:
    """Return the columns named as times, or else as steps, or else an evenly spaced first one."""
    times = [column for column in columns if TIME.is_named_by(column.name)]
    if times:
        return times
    steps = [column for column in columns if STEP.is_named_by(column.name) and column.rises]
    if steps:
        return steps
    if len(columns) > 1 and columns[0].is_evenly_spaced:
        return columns[:1]
    return []


def _assign_clocks(
    columns: list[TextColumn], time_columns: list[TextColumn]
) -> dict[TextColumn, TextColumn | None]:
    """Return the columns that are channels, each with the column of its times if there is one.

    That is the table's first column of times, unless the table starts afresh with another before
    the channel, as `t, v, t_i, i` does.
    """
    clock = time_columns[0] if time_columns else None
    first_time_position = clock.position if clock else 0
    clocks: dict[TextColumn, TextColumn | None] = {}
    follows_channel = False
    for column in columns:
        may_start_afresh = clock and follows_channel and column.position > first_time_position
        is_row_index = not column.name and column.position < first_time_position
        if may_start_afresh and TIME.is_suggested_by(column.name) and column.rises:
            clock = column
            follows_channel = False
        elif column not in time_columns and not is_row_index:
            clocks[column] = clock
            follows_channel = True
    return clocks


def _axon_signal_names(path: Path, channels: list[TextColumn]) -> list[str]:
    """Return the signal that each column of an Axon Text File holds, or [] for any other table.

    The names come from the `Signals=` line. Without one, the columns of each trace are numbered.
    """
    for line in text_files.read_head(path, _AXON_HEADER_BYTES):
        if _AXON_SIGNALS.match(line):
            cells = split_line(line, "\t" if "\t" in line else ",")
            if all(0 < column.position < len(cells) for column in channels):
                return [cells[column.position] for column in channels]
    columns_so_far: Counter[str] = Counter()
    names = []
    for column in channels:
        trace = _AXON_TRACE.match(column.name)
        if not trace:
            return []
        names.append(f"channel {columns_so_far[trace[1]]}")
        columns_so_far[trace[1]] += 1
    return names


def _group_axon_traces(table: ChannelSource, signal_names: list[str]) -> ChannelSource:
    """Regroup the columns of an Axon Text File, so that a signal's nth column is in sweep n."""
    (all_columns,) = table.sweeps
    if len(set(signal_names)) == len(signal_names):  # There is only one sweep.
        return replace(table, aliases=dict(zip(signal_names, all_columns.names)))

    @cache
    def read_all_columns() -> list[Samples]:
        """Read the file only once, however many sweeps it has."""
        return all_columns.load(range(len(signal_names)))

    def load_column(index: int) -> Samples:
        return read_all_columns()[index]

    channels_by_sweep: dict[int, list] = {}
    for index, (signal, heading) in enumerate(zip(signal_names, all_columns.names)):
        number = signal_names[:index].count(signal)
        name = signal + heading.removeprefix(without_unit(heading))
        channels_by_sweep.setdefault(number, []).append((name, partial(load_column, index)))
    sweeps = [StoredSweep.from_loaders(*item) for item in channels_by_sweep.items()]
    return replace(table, sweeps=sweeps)
