"""Warnings and notes about a measurement, held as values until a result is put together.

Each check declares a `Message`, which is its wording, and reports a `Diagnostic`, which holds that
message with its values. A sweep may report the same thing at thousands of points. `to_sentences`
merges those, and only then writes any English.

A message is a format string. Beside its own values it can use:

    {steps:time}      a length of time, with its unit: "2,000 steps"
    {step:instant}    a moment in a run: "step 350"
    {flag.sigma}      how the user changes a setting of the observed population: "--sigma", or
                      "populations.E.sigma" where the flag would not reach that population
"""

from __future__ import annotations

import string
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from stimlab.dimension import Dimension
from stimlab.lazy import np
from stimlab.status import Status


@dataclass(frozen=True)
class Message:
    """The wording of one kind of diagnostic."""

    text: str
    """What happened. It follows the model's name, and has no full stop."""
    hint: str = ""
    """What to do about it. With a hint the message is a warning, and without one a note."""
    status: Status = Status.OK
    """The status of the rows concerned, if this is the reason why they have no value."""
    separate_by: tuple[str, ...] = ()
    """Numbers that must be equal for two diagnostics to merge. Others are taken from the first."""

    def with_hint(self, hint: str) -> Message:
        """Return the same message with another hint. An empty one makes it a note."""
        return replace(self, hint=hint)


@dataclass(frozen=True)
class Diagnostic:
    """One finding about one model, at one point of a sweep or at several."""

    message: Message
    model: str
    where: Mapping[str, Any]
    """The swept settings, by column, at the first point where it holds."""
    values: Mapping[str, Any] = field(default_factory=dict)
    """The values for the message's fields, at that point."""
    point_count: int = 1
    """The number of points at which it holds."""

    @property
    def status(self) -> Status:
        """The status of the rows that this diagnostic explains."""
        return self.message.status

    def with_hint(self, hint: str, **values: Any) -> Diagnostic:
        """Return the same diagnostic with another hint, and any further values that it needs."""
        return replace(self, message=self.message.with_hint(hint), values={**self.values, **values})


class Share(NamedTuple):
    """A value that is a part of a whole. When diagnostics merge, both are added up."""

    part: float
    whole: float

    def __str__(self) -> str:
        percent = 100 * self.part / self.whole
        return f"{np.format_float_positional(percent, 2, fractional=False, trim='-')}%"


class Subject(NamedTuple):
    """The model and the position in the sweep that some diagnostics are about."""

    model: str
    where: Mapping[str, Any]
    """The swept settings by column. For a batch of points, those that vary are arrays."""

    def report(self, message: Message, **values: Any) -> Diagnostic:
        """Return a diagnostic about a single point."""
        return Diagnostic(message, self.model, self.where, values)

    def report_if(self, holds: Any, message: Message, **values: Any) -> list[Diagnostic]:
        """Return a list of one diagnostic if `holds` is true anywhere, and else an empty list.

        For a batch, `holds` and any value may be an array with an entry for each point. The
        diagnostic counts the points where it holds, and keeps the values of the first.
        """
        if not np.any(holds):
            return []
        first = np.argmax(holds)

        def at_first_point(by_name: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: value[first].item() if isinstance(value, np.ndarray) and value.ndim else value
                for name, value in by_name.items()
            }

        shape = np.broadcast_shapes(np.shape(holds), *map(np.shape, self.where.values()))
        point_count = int(np.broadcast_to(holds, shape).sum())
        where = at_first_point(self.where)
        return [Diagnostic(message, self.model, where, at_first_point(values), point_count)]


class Flags:
    """Spells settings as a hint should name them: `Flags().sigma` is "--sigma"."""

    def __init__(self, population: str = "", own_keys: Collection[str] = ()) -> None:
        """`own_keys` are the settings that must be changed within the named population."""
        self._population = population
        self._own_keys = own_keys

    def __getattr__(self, key: str) -> str:
        if key in self._own_keys:
            return f"populations.{self._population}.{key}"
        return f"--{key}"


class Sentences(NamedTuple):
    """Diagnostics in words."""

    warnings: list[str]
    """Each ends with something that the user can do."""
    notes: list[str]
    """Routine findings, which call for nothing."""


def to_sentences(
    diagnostics: Iterable[Diagnostic],
    flags_at: Callable[[Mapping[str, Any]], Flags] = lambda where: Flags(),
) -> Sentences:
    """Merge the diagnostics that say the same thing about one model, and word each result.

    `flags_at` takes a position in the sweep, and gives the spelling of flags there.
    """
    merged: dict[tuple, list[Diagnostic]] = {}
    for diagnostic in diagnostics:
        merged.setdefault(_merge_key(diagnostic), []).append(diagnostic)
    sentences = Sentences([], [])
    for similar in merged.values():
        sentence = _word(similar, flags_at(similar[0].where))
        if similar[0].message.hint:
            sentences.warnings.append(sentence)
        else:
            sentences.notes.append(sentence)
    return sentences


def _merge_key(diagnostic: Diagnostic) -> tuple:
    """Return what must be equal for two diagnostics to share a sentence."""
    message, values = diagnostic.message, diagnostic.values
    # A status is one finding however it is worded: a divergence early or late, for example.
    kind = message.text if message.status is Status.OK else message.status
    words = [value for value in values.values() if isinstance(value, str)]
    numbers = [values[name] for name in message.separate_by]
    population = diagnostic.where.get("observe") if "{flag." in message.hint else None
    return diagnostic.model, kind, message.hint, population, *words, *numbers


def _word(similar: list[Diagnostic], flags: Flags) -> str:
    """Return one sentence, and its hint, for diagnostics that have the same `_merge_key`."""
    first = similar[0]
    values = {**first.values, "flag": flags}
    for name, value in first.values.items():
        if isinstance(value, Share):
            parts, wholes = zip(*(diagnostic.values[name] for diagnostic in similar))
            values[name] = Share(sum(parts), sum(wholes))
    text = _FORMATTER.vformat(first.message.text, (), values)
    hint = _FORMATTER.vformat(first.message.hint, (), values)
    position = _describe_position(first.where, sum(each.point_count for each in similar) - 1)
    return f"{first.model} {text}{position}. {hint}".rstrip()


def _describe_position(where: Mapping[str, Any], more_points: int) -> str:
    """Return text such as " (at J = 0.05, and at 3 more points)"; empty without a sweep."""
    settings = (
        f"{column} = {value:g}" if isinstance(value, float) else f"{column} = {value}"
        for column, value in where.items()
    )
    parts = [f"at {', '.join(settings)}"] if where else []
    if more_points:
        parts.append(f"and at {more_points:,} more {'point' if more_points == 1 else 'points'}")
    return f" ({', '.join(parts)})" if parts else ""


class _Formatter(string.Formatter):
    """Python's own formatting, with the formats `time` and `instant` added."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "time":
            return f"{value:,.0f} {Dimension.TIME.unit}"
        if format_spec == "instant":
            return f"step {value:,.0f}"
        return format(value, format_spec)


_FORMATTER = _Formatter()
