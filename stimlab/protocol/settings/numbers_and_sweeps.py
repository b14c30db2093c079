"""Settings that are numbers, and their lists and ranges."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from stimlab.parsing.input_limits import POINTS
from stimlab.parsing.nodes import (
    InvalidValueError,
    Node,
    Pairs,
    did_you_mean,
    normalise_name,
    quoted,
)
from stimlab.parsing.numerals import read_number

_COMMA_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_COMMA_DECIMAL = re.compile(r"[-+−]?\d+,\d+([eE][-+−]?\d+)?")
_LONGEST_LISTED = 1000
_RANGE_KEYS = "from", "to", "count", "step", "scale"


class Sweep:
    """The values of a swept setting. They are made on first use, once the size is checked."""

    def __init__(self, count: int, make: Callable[[], Iterable[Any]], written: Any = None) -> None:
        if count > POINTS:
            size = f"{count:,}" if count < 1e15 else f"about 1e{len(str(count)) - 1}"
            raise InvalidValueError(
                f"this sweep has {size} points; the limit is {POINTS:,}. Use fewer."
            )
        self.count, self._make, self._written = count, make, written

    @classmethod
    def of(cls, values: list[Any]) -> Sweep:
        if not values:
            raise InvalidValueError("the list is empty. Give at least one value.")
        seen = set()
        for value in values:
            if value in seen:
                raise InvalidValueError(f"{quoted(value)} is in the list twice. Keep one.")
            seen.add(value)
        return cls(len(values), lambda: values)

    @cached_property
    def values(self) -> tuple[Any, ...]:
        return tuple(self._make())

    @property
    def written(self) -> Any:
        """As briefly as it was given: a range, or else a list."""
        return self._written or self.plain()

    def plain(self) -> Any:
        """As plain data: a list, unless it is a range too long to be worth listing."""
        if self._written and self.count > _LONGEST_LISTED:
            return self._written
        return [to_plain_value(value) for value in self.values]


def to_plain_value(value: Any) -> Any:
    """A setting's value in types that JSON and YAML share. Neither has a portable infinity."""
    if isinstance(value, Sweep):
        return value.plain()
    return list(value) if isinstance(value, tuple) else "inf" if value == math.inf else value


def values_of(value: Any) -> tuple[Any, ...]:
    """Every value that a setting takes, swept or not."""
    return value.values if isinstance(value, Sweep) else (value,)


@dataclass(frozen=True)
class Number:
    """A setting that is a number from `low` to `high`."""

    low: float
    high: float
    whole: bool = False
    infinite: bool = False
    sweeps: bool = False

    @property
    def allowed(self) -> str:
        ends = (f"{end:g}".replace("e+0", "e").replace("e+", "e") for end in (self.low, self.high))
        kind = "a whole number" if self.whole else "a number"
        return f"{kind} from {' to '.join(ends)}" + (", or inf" if self.infinite else "")

    def read(self, node: Node) -> Any:
        parts = _items(node)
        ranged = isinstance(node.value, Pairs) or (
            isinstance(node.value, str) and ":" in node.value
        )
        if parts is None and not ranged:
            return self.one(node)
        if not self.sweeps:
            raise InvalidValueError(
                f"found {node.describe()}, but this cannot be swept; give {self.allowed}."
            )
        if parts is None:
            return self._range(node)
        values: list[Any] = []
        for part in parts:
            if isinstance(part.value, list):
                raise InvalidValueError(
                    "found a list inside a list. Write one list, such as [0.1, 0.2]."
                )
            if isinstance(node.value, list) and isinstance(part.value, str) and "," in part.value:
                raise InvalidValueError(
                    f"{part.describe()} in this list is ambiguous. {_MEND_COMMAS}"
                )
            item = self.read(part)
            Sweep(len(values) + getattr(item, "count", 1), list)
            values += values_of(item)
        return Sweep.of(values)

    def one(self, node: Node) -> int | float:
        value = read_number(node.value) if isinstance(node.value, str) else node.value
        if isinstance(value, int | float) and not isinstance(value, bool):
            if value == math.inf and self.infinite:
                return value
            if self.whole and re.fullmatch(r"[1-9]\d{0,2}\.000", str(node.value)):
                short = int(value)
                raise InvalidValueError(
                    f"{node.describe()} is ambiguous. Write {short} or {short * 1000}."
                )
            if self.low <= value <= self.high and not (self.whole and value % 1):
                return int(value) if self.whole else float(value) + 0.0  # −0.0 becomes 0.0
        message = f"found {node.describe()}; it must be {self.allowed}."
        if self.sweeps and re.search(r"\d *(\.\.|[-–]|to) *\d", node.describe()):
            message += f" {_ORDER}"
        raise InvalidValueError(message)

    def _range(self, node: Node) -> Sweep:
        if isinstance(node.value, str):
            fields = [node._replace(value=part) for part in node.value.split(":")]
            if len(fields) != 3:
                raise InvalidValueError(
                    f"found {node.describe()}; write a range as start:stop:step."
                )
            return self._stepped(*fields)
        given = {}
        for key, field, _ in node.value:
            if normalise_name(key) not in _RANGE_KEYS or normalise_name(key) in given:
                hint = (
                    "It is given twice. "
                    if normalise_name(key) in given
                    else did_you_mean(key, _RANGE_KEYS)
                )
                raise InvalidValueError(
                    f"a range cannot have {quoted(key)} here. {hint}{_RANGE_FORMS}"
                )
            given[normalise_name(key)] = field
        if set(given) == {"from", "to", "step"}:
            return self._stepped(given["from"], given["to"], given["step"])
        if set(given) - {"scale"} != {"from", "to", "count"}:
            raise InvalidValueError(f"this range has the wrong keys. {_RANGE_FORMS}")
        scale = given["scale"].value if "scale" in given else "linear"
        if not isinstance(scale, str) or normalise_name(scale) not in ("linear", "log"):
            raise InvalidValueError(
                f"a range's scale is linear or log; found {given['scale'].describe()}."
            )
        count = int(Number(1, 1e18, whole=True).one(given["count"]))
        return self._counted(
            self._end(given["from"]), self._end(given["to"]), count, normalise_name(scale)
        )

    def _end(self, node: Node) -> float:
        return Number(self.low, self.high, self.whole).one(node)

    def _grid(self, first: Fraction, step: Fraction, count: int, written: Any) -> Sweep:
        """Exact arithmetic on the decimals as typed, so that 0:0.3:0.1 ends on 0.3."""
        if count > 1 and self.whole and step.denominator != 1:
            raise InvalidValueError(
                f"this range steps by {float(step):g}; each value must be {self.allowed}."
            )
        scale = first.denominator * step.denominator
        a, b = int(first * scale), int(step * scale)
        sweep = Sweep(
            count,
            lambda: (
                (a + k * b) // scale if self.whole else (a + k * b) / scale for k in range(count)
            ),
            written,
        )
        if count > 1 and abs(step) < 1e-12 * abs(first):
            raise InvalidValueError(
                "the values of this range are too close to tell apart. Widen it."
            )
        return sweep

    def _stepped(self, start: Node, stop: Node, stride: Node) -> Sweep:
        first = self._end(start)
        last = self._end(stop)
        step = Number(-1e18, 1e18).one(stride)
        if step == 0 or (last > first and step < 0) or (last < first and step > 0):
            raise InvalidValueError(
                f"a step of {step:g} never leads from {first:g} to {last:g}. {_ORDER}"
            )
        a, b, h = (Fraction(repr(value)) for value in (first, last, step))
        count = int((b - a) / h + Fraction(1, 10**9)) + 1
        if count == 1 and first != last:
            raise InvalidValueError(f"a step of {step:g} goes straight past {last:g}. {_ORDER}")
        return self._grid(a, h, count, f"{first!r}:{last!r}:{step!r}")

    def _counted(self, first: float, last: float, count: int, scale: str) -> Sweep:
        written = {"from": first, "to": last, "count": count, "scale": scale}
        if (count == 1) != (first == last):
            raise InvalidValueError(
                f"{count} value(s) cannot run from {first:g} to {last:g}. Change one."
            )
        if scale == "linear" or count == 1:
            a, b = Fraction(repr(first)), Fraction(repr(last))
            return self._grid(a, (b - a) / max(count - 1, 1), count, written)
        if first == 0 or last == 0 or (first < 0) != (last < 0):
            raise InvalidValueError(
                "a log range cannot reach or cross 0. Give two ends of the same sign."
            )

        def make() -> Iterable[float]:
            low, high = math.log(abs(first)), math.log(abs(last))
            inner = (math.exp(low + (high - low) * k / (count - 1)) for k in range(1, count - 1))
            tidy = (math.copysign(float(f"{value:.12g}"), first) for value in inner)
            return dict.fromkeys([first, *(map(round, tidy) if self.whole else tidy), last])

        sweep = Sweep(count, make, written)
        sweep.count = len(sweep.values) if self.whole or count < 1e4 else count
        return sweep


_ORDER = "A range is start:stop:step."
_RANGE_FORMS = "Write start:stop:step, or {from: 0.001, to: 0.1, count: 20, scale: log}."
_MEND_COMMAS = "Write decimals with a point, and put a space after each comma between values."


def _items(node: Node) -> list[Node] | None:
    """The items of a list, or of text with commas; None for anything else."""
    if isinstance(node.value, list):
        return node.value
    if not isinstance(node.value, str) or not ("," in node.value or node.value.startswith("[")):
        return None
    text = node.value.strip()
    parts = [part.strip() for part in text.strip("[]").rstrip(", ").split(",")]
    # In a flag, 0,2 is a list. Nobody lists a value with a leading zero, though, as in 0,05.
    doubtful = bool(node.location.line) or any(re.match(r"0\d", part) for part in parts[1:])
    if doubtful and (_COMMA_DECIMAL.fullmatch(text) or _COMMA_THOUSANDS.fullmatch(text)):
        thousands = [text.replace(",", "")] if _COMMA_THOUSANDS.fullmatch(text) else []
        decimal = [repr(read_number(text.replace(",", ".")))] if len(parts) == 2 else []
        one = " or ".join(thousands + decimal)
        several = ", ".join(str(read_number(part)) for part in parts)
        raise InvalidValueError(
            f"{node.describe()} is ambiguous. Write {one} for one number, [{several}] for a list."
        )
    cut = re.search(r"\d,\d", text) and "." not in text and (":" in text or ", " in text)
    if doubtful and (cut or re.search(r",0\d", text)):
        raise InvalidValueError(f"{node.describe()} is ambiguous. {_MEND_COMMAS}")
    return [node._replace(value=part) for part in parts]
