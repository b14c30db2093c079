"""Whether times are evenly spaced, as far as their printed digits can tell."""

import math
from decimal import Decimal, InvalidOperation

_SINGLE_PRECISION = 2e-7
# A lost row doubles a gap. Rounding is no excuse for anything near that.
_WIDEST_GAP = 1.51


def first_uneven(times: list[float], cells: list[str]) -> int | None:
    """The first row that no one interval can fit, with the rows before it."""
    errors = _rounding(times, cells)
    interval = abs(times[-1] - times[0]) / len(times)
    noise = min(_SINGLE_PRECISION * max(map(abs, times)), interval / 100)
    low, high = 0.0, math.inf
    narrowest, widest = math.inf, 0.0
    for row in range(1, len(times)):
        gap = times[row] - times[row - 1]
        narrowest, widest = min(narrowest, gap), max(widest, gap)
        # The last row shows a jump, and the first a slow drift.
        for earlier in row - 1, 0:
            span = times[row] - times[earlier]
            slack = errors[row] + errors[earlier] + noise
            low = max(low, (span - slack) / (row - earlier))
            high = min(high, (span + slack) / (row - earlier))
        if gap <= 0 or low > high or widest > _WIDEST_GAP * narrowest:
            return row
    return None


def _rounding(times: list[float], cells: list[str]) -> list[float]:
    """Half a unit in each time's last place.

    Writers keep a fixed count of decimals or of significant digits, and many drop final zeros,
    so the longest cells tell the precision of all.
    """
    printed = [_as_printed(time, cell) for time, cell in zip(times, cells)]
    finest = min(int(number.as_tuple().exponent) for number in printed)
    digits = max(len(number.as_tuple().digits) for number in printed)
    places = [max(finest, n.adjusted() + 1 - digits) if n else finest for n in printed]
    return [float(f"0.5e{place}") for place in places]


def _as_printed(time: float, cell: str) -> Decimal:
    try:
        return Decimal(cell.replace(",", ".").replace("−", "-"))
    except InvalidOperation:
        return Decimal(repr(time))
