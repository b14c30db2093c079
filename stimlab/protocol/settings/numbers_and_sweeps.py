"""Read settings that are numbers, and the lists and ranges that sweep them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from stimlab.parsing.input_limits import MAX_SWEEP_POINTS
from stimlab.parsing.nodes import (
    InvalidValueError,
    MappingEntries,
    Node,
    did_you_mean,
    normalise_name,
    quoted,
)
from stimlab.parsing.numerals import read_number

# One number with commas between its thousands, as in 10,000.
_COMMA_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
# One number with a decimal comma, as in 0,25.
_COMMA_DECIMAL = re.compile(r"[-+−]?\d+,\d+([eE][-+−]?\d+)?")
# A whole number such as 2.000, which means two thousand in much of Europe.
_POINT_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")
# An attempt at a range in a form that is not ours, such as 1..5, 1-5 or 1 to 5.
_FOREIGN_RANGE = re.compile(r"\d *(\.\.|[-–]|to) *\d")

_RANGE_KEYS = "from", "to", "count", "step", "scale"
# A resolved protocol lists the values of a range up to this length, and keeps a longer one a range.
_MAX_LISTED_VALUES = 1000
# A range reaches its stop if it falls short by less than this fraction of a step.
_STOP_TOLERANCE = Fraction(1, 10**9)
# Below this step, relative to the first value, the values of a range could round to the same float.
_MIN_RELATIVE_STEP = 1e-12
# A log range shorter than this is generated at once, to count its distinct values.
_MAX_EAGER_LOG_VALUES = 10_000

_STEPPED_RANGE_HINT = "A range is start:stop:step."
_RANGE_FORMS_HINT = "Write start:stop:step, or {from: 0.001, to: 0.1, count: 20, scale: log}."
_COMMA_HINT = "Write decimals with a point, and put a space after each comma between values."


class Sweep:
    """The values of a swept setting.

    They are generated on first use, so that a sweep that is too large is refused before it takes
    any memory.
    """

    def __init__(
        self, count: int, generate: Callable[[], Iterable[Any]], range_spec: Any = None
    ) -> None:
        """Describe a sweep without generating it. Raise InvalidValueError if it is too large.

        Args:
            count: The number of values.
            generate: Returns the values.
            range_spec: The range that gives them, as a protocol would write it, if there is one.
        """
        _check_sweep_size(count)
        self.count = count
        self._generate = generate
        self._range_spec = range_spec

    @classmethod
    def from_values(cls, values: list[Any]) -> Sweep:
        """Return the sweep over a list. Raise InvalidValueError if it is empty or has a repeat."""
        if not values:
            raise InvalidValueError("the list is empty. Give at least one value.")
        earlier_values = set()
        for value in values:
            if value in earlier_values:
                raise InvalidValueError(f"{quoted(value)} is in the list twice. Keep one.")
            earlier_values.add(value)
        return cls(len(values), lambda: values)

    @cached_property
    def values(self) -> tuple[Any, ...]:
        """All the values, in order."""
        return tuple(self._generate())

    @property
    def as_written(self) -> Any:
        """The sweep in the form in which it was given: a range, or else a list."""
        return self._range_spec or self.to_plain_data()

    def to_plain_data(self) -> Any:
        """Return the sweep for JSON or YAML: as a list, unless it is a range too long to list."""
        if self._range_spec and self.count > _MAX_LISTED_VALUES:
            return self._range_spec
        return [to_plain_value(value) for value in self.values]


def to_plain_value(value: Any) -> Any:
    """Return a setting's value in types that JSON and YAML share.

    Infinity becomes the text "inf", since neither format has a portable one.
    """
    if isinstance(value, Sweep):
        return value.to_plain_data()
    if isinstance(value, tuple):
        return list(value)
    return "inf" if value == math.inf else value


def values_of(value: Any) -> tuple[Any, ...]:
    """Return every value that a setting takes, whether or not it is swept."""
    return value.values if isinstance(value, Sweep) else (value,)


def unexpected_value(node: Node, allowed: str, hint: str = "") -> InvalidValueError:
    """Return the error for a value of the wrong kind. `allowed` completes "it must be ..."."""
    message = f"found {node.describe()}; it must be {allowed}."
    return InvalidValueError(f"{message} {hint}" if hint else message)


@dataclass(frozen=True)
class Number:
    """The value type of a setting that is a number from `low` to `high`, inclusive."""

    low: float
    high: float
    whole: bool = False
    """Whether it must be a whole number. If so, it is read as an int."""
    allows_inf: bool = False
    """Whether it may also be infinite."""
    sweepable: bool = False
    """Whether a list or a range may be given, to sweep it."""

    @property
    def allowed(self) -> str:
        """The allowed values in words, such as "a number from 0 to 1e6"."""
        kind = "a whole number" if self.whole else "a number"
        or_inf = ", or inf" if self.allows_inf else ""
        return f"{kind} from {_format_bound(self.low)} to {_format_bound(self.high)}{or_inf}"

    def read(self, node: Node) -> Any:
        """Return the number that a node holds, or a `Sweep` if it holds a list or a range."""
        items = _list_items(node)
        is_range_text = isinstance(node.value, str) and ":" in node.value
        is_range_mapping = isinstance(node.value, MappingEntries)
        if items is None and not (is_range_text or is_range_mapping):
            return self.read_single(node)
        if not self.sweepable:
            raise InvalidValueError(
                f"found {node.describe()}, but this cannot be swept; give {self.allowed}."
            )
        if items is not None:
            return self._read_list(node, items)
        return self._read_range_text(node) if is_range_text else self._read_range_mapping(node)

    def read_single(self, node: Node) -> int | float:
        """Return the single number that a node holds. A list or a range is refused."""
        value = read_number(node.value) if isinstance(node.value, str) else node.value
        if isinstance(value, int | float) and not isinstance(value, bool):
            if value == math.inf and self.allows_inf:
                return value
            if self.whole and _POINT_THOUSANDS.fullmatch(str(node.value)):
                raise InvalidValueError(
                    f"{node.describe()} is ambiguous. Write {int(value)} or {int(value) * 1000}."
                )
            if self.low <= value <= self.high:
                if not self.whole:
                    return float(value) + 0.0  # The sum turns −0.0 into 0.0.
                if value % 1 == 0:
                    return int(value)
        is_meant_as_range = self.sweepable and _FOREIGN_RANGE.search(node.describe())
        raise unexpected_value(node, self.allowed, _STEPPED_RANGE_HINT if is_meant_as_range else "")

    def _read_list(self, node: Node, items: list[Node]) -> Sweep:
        """Return the sweep over a list's items, each of which is a number or a range."""
        values: list[Any] = []
        for item in items:
            if isinstance(item.value, list):
                raise InvalidValueError(
                    "found a list inside a list. Write one list, such as [0.1, 0.2]."
                )
            has_comma = isinstance(item.value, str) and "," in item.value
            if has_comma and isinstance(node.value, list):
                raise InvalidValueError(
                    f"{item.describe()} in this list is ambiguous. {_COMMA_HINT}"
                )
            value = self.read(item)
            count = value.count if isinstance(value, Sweep) else 1
            _check_sweep_size(len(values) + count)
            values += values_of(value)
        return Sweep.from_values(values)

    def _read_range_text(self, node: Node) -> Sweep:
        """Return the sweep over a range that is written start:stop:step."""
        fields = [node._replace(value=part) for part in node.value.split(":")]
        if len(fields) != 3:
            raise InvalidValueError(f"found {node.describe()}; write a range as start:stop:step.")
        return self._range_by_step(*fields)

    def _read_range_mapping(self, node: Node) -> Sweep:
        """Return the sweep over a range written {from, to, step} or {from, to, count, scale}."""
        fields = _range_fields(node.value)
        if set(fields) == {"from", "to", "step"}:
            return self._range_by_step(fields["from"], fields["to"], fields["step"])
        if set(fields) - {"scale"} != {"from", "to", "count"}:
            raise InvalidValueError(f"this range has the wrong keys. {_RANGE_FORMS_HINT}")
        scale = _read_scale(fields["scale"]) if "scale" in fields else "linear"
        count = int(_RANGE_COUNT.read_single(fields["count"]))
        first = self._read_range_end(fields["from"])
        last = self._read_range_end(fields["to"])
        return self._range_by_count(first, last, count, scale)

    def _read_range_end(self, node: Node) -> float:
        """Return the number at one end of a range, which must be finite."""
        return Number(self.low, self.high, self.whole).read_single(node)

    def _range_by_step(self, start_node: Node, stop_node: Node, step_node: Node) -> Sweep:
        """Return the sweep from a start in equal steps, up to and including the stop."""
        start = self._read_range_end(start_node)
        stop = self._read_range_end(stop_node)
        step = _RANGE_STEP.read_single(step_node)
        goes_the_wrong_way = (stop > start and step < 0) or (stop < start and step > 0)
        if step == 0 or goes_the_wrong_way:
            raise InvalidValueError(
                f"a step of {step:g} never leads from {start:g} to {stop:g}. {_STEPPED_RANGE_HINT}"
            )
        steps_to_stop = (_as_typed(stop) - _as_typed(start)) / _as_typed(step)
        count = int(steps_to_stop + _STOP_TOLERANCE) + 1
        if count == 1 and start != stop:
            raise InvalidValueError(
                f"a step of {step:g} goes straight past {stop:g}. {_STEPPED_RANGE_HINT}"
            )
        range_spec = f"{start!r}:{stop!r}:{step!r}"
        return self._linear_sweep(_as_typed(start), _as_typed(step), count, range_spec)

    def _range_by_count(self, first: float, last: float, count: int, scale: str) -> Sweep:
        """Return the sweep of `count` values from `first` to `last`, on a linear or log scale."""
        if (count == 1) != (first == last):
            raise InvalidValueError(
                f"{count} value(s) cannot run from {first:g} to {last:g}. "
                "Change the count or one of the ends."
            )
        range_spec = {"from": first, "to": last, "count": count, "scale": scale}
        if scale == "log" and count > 1:
            return self._log_sweep(first, last, count, range_spec)
        step = (_as_typed(last) - _as_typed(first)) / max(count - 1, 1)
        return self._linear_sweep(_as_typed(first), step, count, range_spec)

    def _linear_sweep(self, first: Fraction, step: Fraction, count: int, range_spec: Any) -> Sweep:
        """Return the sweep over first + k × step, for k from 0 to count − 1.

        The arithmetic is exact until each value is rounded once, so that 0:0.3:0.1 ends on 0.3.
        """
        if count > 1 and self.whole and step.denominator != 1:
            raise InvalidValueError(
                f"this range steps by {float(step):g}; each value must be {self.allowed}."
            )
        # Integers over a common denominator are as exact as fractions, and much faster.
        denominator = first.denominator * step.denominator
        first_numerator = int(first * denominator)
        step_numerator = int(step * denominator)

        def generate() -> Iterable[float]:
            for k in range(count):
                numerator = first_numerator + k * step_numerator
                yield numerator // denominator if self.whole else numerator / denominator

        sweep = Sweep(count, generate, range_spec)
        if count > 1 and abs(step) < _MIN_RELATIVE_STEP * abs(first):
            raise InvalidValueError(
                "the values of this range are too close to tell apart. Widen it."
            )
        return sweep

    def _log_sweep(self, first: float, last: float, count: int, range_spec: Any) -> Sweep:
        """Return the sweep of `count` values in constant ratio, from `first` to `last`.

        Values that round to the same number are kept once, so the sweep may have fewer.
        """
        if first == 0 or last == 0 or (first < 0) != (last < 0):
            raise InvalidValueError(
                "a log range cannot reach or cross 0. Give two ends of the same sign."
            )

        def generate() -> Iterable[float]:
            log_first = math.log(abs(first))
            log_last = math.log(abs(last))
            values = [first]
            for k in range(1, count - 1):
                size = math.exp(log_first + (log_last - log_first) * k / (count - 1))
                # At 12 digits, 0.010000000000000004 is 0.01.
                value = math.copysign(float(f"{size:.12g}"), first)
                values.append(round(value) if self.whole else value)
            return dict.fromkeys([*values, last])

        sweep = Sweep(count, generate, range_spec)
        if self.whole or count < _MAX_EAGER_LOG_VALUES:
            sweep.count = len(sweep.values)
        return sweep


_RANGE_COUNT = Number(1, 1e18, whole=True)
_RANGE_STEP = Number(-1e18, 1e18)


def _check_sweep_size(count: int) -> None:
    """Raise InvalidValueError if a sweep of this many values is over the limit."""
    if count > MAX_SWEEP_POINTS:
        size = f"{count:,}" if count < 1e15 else f"about 1e{len(str(count)) - 1}"
        raise InvalidValueError(
            f"this sweep has {size} points; the limit is {MAX_SWEEP_POINTS:,}. Use fewer."
        )


def _as_typed(number: float) -> Fraction:
    """Return a float as the exact decimal that the user typed: 1/10 for 0.1."""
    return Fraction(repr(number))


def _format_bound(bound: float) -> str:
    """Format a limit briefly, as 1e6 in place of 1e+06."""
    return f"{bound:g}".replace("e+0", "e").replace("e+", "e")


def _range_fields(pairs: MappingEntries) -> dict[str, Node]:
    """Return the fields of a range's mapping by their proper keys, refusing unknown or repeats."""
    fields = {}
    for pair in pairs:
        key = normalise_name(pair.key)
        if key in fields or key not in _RANGE_KEYS:
            hint = "It is given twice. " if key in fields else did_you_mean(pair.key, _RANGE_KEYS)
            raise InvalidValueError(
                f"a range cannot have {quoted(pair.key)} here. {hint}{_RANGE_FORMS_HINT}"
            )
        fields[key] = pair.node
    return fields


def _read_scale(node: Node) -> str:
    """Return the scale of a range: "linear" or "log"."""
    scale = normalise_name(node.value) if isinstance(node.value, str) else ""
    if scale not in ("linear", "log"):
        raise InvalidValueError(f"a range's scale is linear or log; found {node.describe()}.")
    return scale


def _list_items(node: Node) -> list[Node] | None:
    """Return the items of a list, or of text with commas or brackets; None for anything else."""
    if isinstance(node.value, list):
        return node.value
    if not isinstance(node.value, str):
        return None
    if "," not in node.value and not node.value.startswith("["):
        return None
    text = node.value.strip()
    parts = [part.strip() for part in text.strip("[]").rstrip(", ").split(",")]
    # In a flag, 0,2 is a list. Nobody lists a value with a leading zero, though, as in 0,05.
    is_from_file = bool(node.location.line)
    has_leading_zero = any(re.match(r"0\d", part) for part in parts[1:])
    if is_from_file or has_leading_zero:
        _refuse_ambiguous_commas(node, text, parts)
    return [node._replace(value=part) for part in parts]


def _refuse_ambiguous_commas(node: Node, text: str, parts: list[str]) -> None:
    """Raise InvalidValueError if a comma in `text` might belong to a number, as in 0,2 or 1,000.

    `parts` is the text split at its commas, which is what it means as a list.
    """
    has_thousands = _COMMA_THOUSANDS.fullmatch(text)
    if has_thousands or _COMMA_DECIMAL.fullmatch(text):
        as_one_number = []
        if has_thousands:
            as_one_number.append(text.replace(",", ""))
        if len(parts) == 2:
            as_one_number.append(repr(read_number(text.replace(",", "."))))
        as_list = ", ".join(str(read_number(part)) for part in parts)
        raise InvalidValueError(
            f"{node.describe()} is ambiguous. "
            f"Write {' or '.join(as_one_number)} for one number, [{as_list}] for a list."
        )
    # Such as "0,1:0,5:0,1" or "0,1, 0,2", where something else already separates the values.
    has_other_separator = ":" in text or ", " in text
    has_decimal_commas = has_other_separator and "." not in text and re.search(r"\d,\d", text)
    if has_decimal_commas or re.search(r",0\d", text):
        raise InvalidValueError(f"{node.describe()} is ambiguous. {_COMMA_HINT}")
