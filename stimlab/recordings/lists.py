"""Event times and pulses, from a table or from arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from stimlab.lazy import Array, np
from stimlab.protocol.reading import tables
from stimlab.protocol.reading.limits import LIST_FILE_BYTES
from stimlab.protocol.reading.nodes import Unfit
from stimlab.protocol.reading.tables import NOTES, STEP, TIME, Column, Quantity
from stimlab.protocol.reading.waveform import CURRENT
from stimlab.recordings.sweeps import Pulses, Sampled, Sweep

_WHEN = Quantity(
    rf"{TIME.words}|(spike|event|pulse|onset|start|stim)s?(times?|onsets?)?", TIME.units
)
_WIDTH = Quantity(r"(pulse)?(width|duration|dur|length)s?")
_AMPLITUDE = Quantity(r"i|(pulse)?(ampl?(itude)?|current|height|value)s?", CURRENT.units)


def _numeric(path: Path, roles: Sequence[Quantity]) -> list[Column]:
    """Without notes, and without a first column that only counts the rows."""
    table = tables.read(path, [*roles, STEP, NOTES], most_bytes=LIST_FILE_BYTES)
    columns = [c for c in table.columns if c.is_numeric and not NOTES.is_called(c.name)]
    counting = len(columns) > 1 and columns[0].counts and not TIME.is_called(columns[0].name)
    return columns[1:] if counting else columns


def _times(columns: list[Column]) -> Column:
    for quantity in TIME, _WHEN:
        if len(named := [c for c in columns if quantity.is_called(c.name)]) == 1:
            return named[0]
    return columns[0]


def _in_order(times: Array, refuse: Callable[[int, str], NoReturn]) -> Array:
    if (wrong := np.flatnonzero(np.diff(times) <= 0)).size:
        k = int(wrong[0]) + 1
        mend = "Sort them, drop any repeats, and give each sweep its own entry under `recordings`."
        refuse(k, f"the times are out of order: {times[k]:g} follows {times[k - 1]:g}. {mend}")
    return times


def _refuse_item(row: int, message: str) -> NoReturn:
    raise Unfit(f"at index {row}, {message}")


def events(source: Path | Array) -> Array:
    if not isinstance(source, Path):
        if source.ndim != 1:
            raise Unfit(f"found an array of shape {source.shape}. Give one time for each event.")
        return _in_order(source, _refuse_item)
    columns = _numeric(source, [_WHEN])
    times = _times(columns)
    if len(columns) > 1 and not _WHEN.is_called(times.name):
        times.refuse(0, "it has several columns. Keep only the times, or head theirs `time`.")
    return _in_order(np.array(times.numbers()), times.refuse)


def pulses(source: Path | Array) -> Pulses:
    """An array has the times, or rows of time, amplitude and perhaps width."""
    refuse: Callable[[int, str], NoReturn] = _refuse_item
    if isinstance(source, Path):
        columns = _by_role(_numeric(source, [_WHEN, _AMPLITUDE, _WIDTH]))
        given = [np.array(c.numbers()) if c else None for c in columns]
        refuse = next(filter(None, columns)).refuse
    elif source.ndim == 1 or (source.ndim == 2 and source.shape[1] <= 3):
        given = [*source.reshape(len(source), -1).T, None, None][:3]
    else:
        raise Unfit(f"found an array of shape {source.shape}. Give rows of time, amplitude, width.")
    times, amplitudes, widths = given
    assert times is not None
    if widths is not None and (widths <= 0).any():
        refuse(int(np.argmax(widths <= 0)), "a pulse's width must be above 0. Mend or remove it.")
    charges = np.ones(len(times)) * (1 if amplitudes is None else amplitudes)
    if widths is None:
        return Pulses(_in_order(times, refuse), charges, np.zeros(len(times)))
    return Pulses(_in_order(times, refuse), charges * widths, widths)


def _by_role(columns: list[Column]) -> list[Column | None]:
    """Time, amplitude and width: by name, or without a header in that order."""
    if not any(column.name for column in columns) and len(columns) <= 3:
        return [*columns, None, None][:3]
    times = _times([c for c in columns if not _WIDTH.is_called(c.name)] or columns)
    others = [c for c in columns if c is not times]
    found = [
        next((c for c in others if role.is_called(c.name)), None) for role in (_AMPLITUDE, _WIDTH)
    ]
    for column in (c for c in others if c not in found):
        column.refuse(0, f"it is not clear what {column} is. Head them time, amplitude and width.")
    return [times, *found]


def check_clocks(sweep: Sweep, listed_pulses: bool) -> None:
    """That the events and the stimulus, of which one came from a list, are on one clock."""
    stimulus, events = sweep.stimulus, sweep.events
    if len(events) < 3 or not isinstance(stimulus, Pulses | Sampled):
        return
    (first, last), (low, high) = events[[0, -1]], stimulus.times[[0, -1]]
    margin = 2 * np.median(np.diff(events))
    rest = f"The stimulus runs from {low:g} to {high:g}, and the events from {first:g} to {last:g}."
    rest += " They may be in different units: give both in one, on one clock."
    if isinstance(stimulus, Sampled):
        if first < low - margin or last > high + margin:
            raise Unfit(f"the events reach beyond the current. {rest}")
        if last - first < (high - low) / 100:
            raise Unfit(f"all of the events lie in a sliver of the recording. {rest}")
        return
    outside = np.mean((stimulus.times < first - margin) | (stimulus.times > last + margin))
    if outside > 0.5:
        raise Unfit(f"{outside:.0%} of the pulses lie outside the recording. {rest}")
    if listed_pulses and len(stimulus.times) > 5 and high - low < (last - first) / 100:
        raise Unfit(f"all of the pulses lie in a sliver of the recording. {rest}")
