"""Test whether times are evenly spaced, allowing for how they were rounded when printed."""

import math
from decimal import Decimal, InvalidOperation

# The relative error of times that were held as 32-bit floats before they were printed.
_SINGLE_PRECISION_ERROR = 2e-7
# The most that the widest gap may be of the narrowest. A lost row doubles a gap, and rounding must
# not excuse anything near that.
_MAX_GAP_RATIO = 1.51


def first_uneven_row(times: list[float], cells: list[str]) -> int | None:
    """Return the first row at which the times stop being evenly spaced, or None if they never do.

    `cells` holds the times as they were printed, which shows how much they were rounded. Each row
    narrows the range of intervals that fit all rows so far, and a row is uneven if none is left.
    """
    rounding_errors = _rounding_errors(times, cells)
    rough_interval = abs(times[-1] - times[0]) / len(times)
    float_error = min(_SINGLE_PRECISION_ERROR * max(map(abs, times)), rough_interval / 100)
    min_interval = 0.0
    max_interval = math.inf
    narrowest_gap = math.inf
    widest_gap = 0.0
    for row in range(1, len(times)):
        gap = times[row] - times[row - 1]
        narrowest_gap = min(narrowest_gap, gap)
        widest_gap = max(widest_gap, gap)
        # Comparing with the previous row reveals a jump, and with the first row a slow drift.
        for earlier in row - 1, 0:
            span = times[row] - times[earlier]
            tolerance = rounding_errors[row] + rounding_errors[earlier] + float_error
            min_interval = max(min_interval, (span - tolerance) / (row - earlier))
            max_interval = min(max_interval, (span + tolerance) / (row - earlier))
        no_interval_fits = min_interval > max_interval
        row_may_be_lost = widest_gap > _MAX_GAP_RATIO * narrowest_gap
        if gap <= 0 or no_interval_fits or row_may_be_lost:
            return row
    return None


def _rounding_errors(times: list[float], cells: list[str]) -> list[float]:
    """Return the most that printing may have changed each time: half a unit in its last place.

    Programs print a fixed number of decimals or of significant digits, and many drop final zeros.
    So the longest cells give the precision of all.
    """
    printed = [_as_printed(time, cell) for time, cell in zip(times, cells)]
    finest_exponent = min(int(number.as_tuple().exponent) for number in printed)
    significant_digits = max(len(number.as_tuple().digits) for number in printed)
    errors = []
    for number in printed:
        last_place = finest_exponent
        if number:
            last_place = max(finest_exponent, number.adjusted() + 1 - significant_digits)
        errors.append(float(f"0.5e{last_place}"))
    return errors


def _as_printed(time: float, cell: str) -> Decimal:
    """Return a time with the digits of its cell, or with Python's if the cell is not a decimal."""
    try:
        return Decimal(cell.replace(",", ".").replace("−", "-"))
    except InvalidOperation:
        return Decimal(repr(time))
