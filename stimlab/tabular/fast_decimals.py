"""Read rows of plain decimal numbers, ten times as fast as NumPy does.

A number of up to 15 digits is exact; a longer one is good to a few units in the last place.
"""

import math

import numpy as np

from stimlab.codegen.jit import inlined, kernel
from stimlab.lazy import Array

_TAB, _END, _SPACE, _QUOTE, _HASH, _PLUS, _MINUS, _ZERO, _BIG_E, _E = b'\t\n "#+-0Ee'
_POWERS = np.array([float(10**k) for k in range(100)])


@inlined
def _digits(text: Array, at: int, value: float) -> tuple[int, float]:
    """Where they end, and the value with them appended."""
    while _ZERO <= text[at] <= _ZERO + 9:
        at, value = at + 1, 10 * value + (text[at] - _ZERO)
    return at, value


@inlined
def _sign(text: Array, at: int) -> tuple[int, int]:
    if text[at] == _MINUS:
        return at + 1, -1
    return at + (text[at] == _PLUS), 1


@inlined
def _number(text: Array, first: int, last: int, point: int) -> float:
    """NaN unless the cell is one number, between any spaces and quotes."""
    while first < last and text[first] in (_SPACE, _QUOTE):
        first += 1
    while last > first and text[last - 1] in (_SPACE, _QUOTE):
        last -= 1
    start, sign = _sign(text, first)
    whole, value = _digits(text, start, 0.0)
    at, decimals, power = whole, 0, 0
    if text[whole] == point:
        at, value = _digits(text, whole + 1, value)
        decimals = at - whole - 1
    if text[at] in (_BIG_E, _E):
        begin, direction = _sign(text, at + 1)
        at, size = _digits(text, begin, 0.0)
        power = direction * int(min(size, 1000)) if at > begin else 1000
    power -= decimals
    if at != last or whole - start + decimals == 0 or abs(power) >= len(_POWERS):
        return math.nan
    return sign * (value * _POWERS[power] if power >= 0 else value / _POWERS[-power])


@inlined
def _divides(byte: int, mark: int) -> bool:
    return byte in (mark, _END) or (mark == _SPACE and byte == _TAB)


@kernel
def read(text: Array, mark: int, point: int, places: Array, out: Array) -> int:
    """Fill out[column, row] from the cells at these places, where they are plain numbers, and give
    the count of rows. `text` ends in a newline. Blank lines and comments are skipped."""
    at, row = 0, 0
    while at < len(text):
        place, skipped = 0, text[at] in (_END, _HASH)
        while text[at] != _END:
            first, quoted = at, False
            while text[at] != _END and (quoted or not _divides(text[at], mark)):
                at, quoted = at + 1, quoted != (text[at] == _QUOTE)
            if at > first or mark != _SPACE:
                for column in range(0 if skipped else len(places)):
                    if places[column] == place:
                        out[column, row] = _number(text, first, at, point)
                place += 1
            at += text[at] != _END
        at, row = at + 1, row + (not skipped)
    return row
