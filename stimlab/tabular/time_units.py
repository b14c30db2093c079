"""The sizes of the units of time that a column's name may state."""

import re

_SECOND = r"(s|secs?|seconds?)"
# The Greek letter mu and the micro sign are different characters.
_SECONDS_BY_PATTERN = {
    _SECOND: 1.0,
    f"(m|milli){_SECOND}": 1e-3,
    f"(u|µ|μ|micro){_SECOND}": 1e-6,
    f"(n|nano){_SECOND}": 1e-9,
    "min(ute)?s?": 60.0,
    "h|hrs?|hours?": 3600.0,
}


def seconds_in(unit: str) -> float | None:
    """Return the number of seconds in a unit such as `ms`, or None if it is no unit of time."""
    for pattern, seconds in _SECONDS_BY_PATTERN.items():
        if re.fullmatch(pattern, unit, re.I):
            return seconds
    return None
