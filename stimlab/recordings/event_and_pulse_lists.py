"""Event times and pulses, from a table or from arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from stimlab import tabular
from stimlab.lazy import Array, np
from stimlab.parsing.input_limits import LIST_FILE_BYTES
from stimlab.parsing.nodes import InvalidValueError
from stimlab.protocol.settings.waveform_files import CURRENT
from stimlab.recordings.sweeps import Pulses
from stimlab.tabular import NOTES, STEP, TIME, Column, Quantity
from stimlab.tabular.column_names import unit_of

_WHEN = Quantity(
    rf"{TIME.words}|(spike|event|pulse|onset|start|stim)s?(times?|onsets?)?", TIME.units
)
_WIDTH = Quantity(r"(pulse)?(width|duration|dur|length)s?")
_AMPLITUDE = Quantity(r"i|(pulse)?(ampl?(itude)?|current|height|value)s?", CURRENT.units)


def _numeric(path: Path, roles: Sequence[Quantity]) -> list[Column]:
    """Without notes, and without a first column that only counts the rows."""
    table = tabular.read(path, [*roles, STEP, NOTES], most_bytes=LIST_FILE_BYTES)
    columns = [c for c in table.columns if c.is_numeric and not NOTES.is_called(c.name)]
    for column in table.columns:
        if not column.is_numeric and any(role.is_called(column.name) for role in roles):
            column.numbers()  # Names the cell that is no number.
    counting = len(columns) > 1 and columns[0].counts and not _WHEN.is_called(columns[0].name)
    return columns[1:] if counting and (columns[0].name or columns[1].rises) else columns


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
    raise InvalidValueError(f"at index {row}, {message}")


def events(source: Path | Array) -> Array:
    if not isinstance(source, Path):
        if source.ndim != 1:
            raise InvalidValueError(
                f"found an array of shape {source.shape}. Give one time for each event."
            )
        return _in_order(source, _refuse_item)
    columns = _numeric(source, [_WHEN])
    times = _times(columns)
    if len(columns) > 1 and not _WHEN.is_called(times.name):
        times.refuse(0, "it has several columns. Keep only the times, or head theirs `time`.")
    return _in_order(np.array(times.numbers()), times.refuse)


def pulses(source: Path | Array) -> Pulses:
    """An array has the times, or rows of time, amplitude and perhaps width."""
    refuse: Callable[[int, str], NoReturn] = _refuse_item
    units = ["", "", ""]
    if isinstance(source, Path):
        columns = _by_role(_numeric(source, [_WHEN, _AMPLITUDE, _WIDTH]))
        given = [np.array(c.numbers()) if c else None for c in columns]
        units = [unit_of(c.name) if c else "" for c in columns]
        refuse = next(filter(None, columns)).refuse
    elif source.ndim == 1 or (source.ndim == 2 and source.shape[1] <= 3):
        given = [*source.reshape(len(source), -1).T, None, None][:3]
    else:
        raise InvalidValueError(
            f"found an array of shape {source.shape}. Give rows of time, amplitude, width."
        )
    times, amplitudes, widths = given
    assert times is not None
    gaps = np.diff(_in_order(times, refuse))
    if amplitudes is not None and _lie_between(amplitudes, times):
        refuse(0, "the second column looks like the pulses' ends. Give time, amplitude and width.")
    charges = np.ones(len(times)) if amplitudes is None else amplitudes
    sized = amplitudes is not None
    if widths is None:
        return Pulses(times, charges, np.zeros(len(times)), sized, units[1])
    if units[0] and units[2]:
        widths = widths * _seconds(units[2]) / _seconds(units[0])
    if (widths <= 0).any():
        refuse(int(np.argmax(widths <= 0)), "a pulse's width must be above 0. Mend or remove it.")
    if np.count_nonzero(widths[:-1] > 1.001 * gaps) > len(gaps) / 2:
        refuse(0, "most pulses last beyond the next. Give their widths in the unit of the times.")
    return Pulses(times, charges * widths, widths, sized, units[1])


def _lie_between(values: Array, times: Array) -> bool:
    return len(times) > 3 and bool((values > times).all() and (values[:-1] <= times[1:]).all())


def _seconds(unit: str) -> float:
    shares = {"min": 60, "mic": 1e-6, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
    return next((share for start, share in shares.items() if unit.lower().startswith(start)), 1)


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
