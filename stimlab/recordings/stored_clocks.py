"""Find a channel's sample times from single numbers in its file, such as `dt`, `fs` or `start`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stimlab.parsing.nodes import quoted
from stimlab.tabular.time_units import seconds_in

_SAMPLING = r"sampl(e|ing)_?"
# Such a name may have a channel's name before or after it, and then a unit, as `dt_v_ms` has.
_INTERVAL_OR_RATE = re.compile(
    rf"((?P<before>\w+?)_)??"
    rf"(dt|time_?step|{_SAMPLING}(interval|period)"
    rf"|(?P<rate>fs|sr|srate|sfreq|{_SAMPLING}(rate|freq(uency)?)))"
    r"(_(?P<after>\w+?))??(_?(?P<unit>[mu]?s|sec|k?hz))?",
    re.I,
)
# A structure with such a field is one channel, as Spike2 exports it. Only there do `interval`,
# `rate` and `start` surely describe the sampling, and not the stimulus or the firing.
_SAMPLE_FIELDS = "values", "data", "samples"
_START = re.compile(r"(t_?)?start|t_?0|start(ing)?_?time", re.I)
_TIME_UNIT_OF_RATE = {"hz": "s", "khz": "ms"}


class StoredInterval(NamedTuple):
    """The time between a channel's samples, as a number in its file gives it."""

    name: str
    """The name of that number."""
    dt: float
    unit: str
    """The unit of `dt`; empty if the name states none."""
    closeness: int
    """Higher for a number that is more surely this channel's, and 0 for one of the whole file."""
    conflict: str = ""
    """A message for an error, if another number that is as close contradicts it."""


def find_interval(channel: str, scalars: Mapping[str, float]) -> StoredInterval | None:
    """Return the interval that one of a file's `scalars` gives a channel, or None if none does."""
    candidates = list(_intervals_for(channel, scalars))
    if not candidates:
        return None
    chosen = max(candidates, key=lambda found: found.closeness)
    for rival in candidates:
        dts = [found.dt * (seconds_in(found.unit) or 1) for found in (chosen, rival)]
        if rival.closeness == chosen.closeness and not math.isclose(*dts, rel_tol=0.01):
            return chosen._replace(
                conflict=f"{quoted(chosen.name)} puts {chosen.dt:g} between samples, but "
                f"{quoted(rival.name)} puts {rival.dt:g}. Save the file with only one of them."
            )
    return chosen


def find_start(channel: str, scalars: Mapping[str, float]) -> float:
    """Return the time of a channel's first sample, which is 0 unless its structure gives it."""
    for name, value in scalars.items():
        if _START.fullmatch(name.rpartition(".")[2]) and _describes_only(name, channel):
            return value
    return 0


def _describes_only(name: str, channel: str) -> bool:
    """Return whether a number is a field of a structure that holds this one channel."""
    structure, _, field = channel.rpartition(".")
    is_one_channel = bool(structure) and field.lower() in _SAMPLE_FIELDS
    return is_one_channel and name.rpartition(".")[0] == structure


def _intervals_for(channel: str, scalars: Mapping[str, float]) -> Iterator[StoredInterval]:
    """Yield each interval that may be this channel's."""
    channel_words = re.findall(r"[^\W_]+", channel.lower())
    for name, value in scalars.items():
        structure, _, field = name.rpartition(".")
        if field.lower() in ("interval", "rate") and _describes_only(name, channel):
            field = f"sample_{field}"
        match = _INTERVAL_OR_RATE.fullmatch(field)
        if not match or not 0 < value < math.inf:
            continue
        owner = re.findall(r"[^\W_]+", f"{match['before'] or ''} {match['after'] or ''}".lower())
        if not set(owner) <= set(channel_words):
            continue
        is_in_structure = bool(structure) and channel.startswith(f"{structure}.")
        closeness = len(owner) + (name.count(".") if is_in_structure else 0)
        unit = (match["unit"] or "").lower()
        if match["rate"]:
            yield StoredInterval(name, 1 / value, _TIME_UNIT_OF_RATE.get(unit, ""), closeness)
        else:
            yield StoredInterval(name, value, unit, closeness)
