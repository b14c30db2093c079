"""Raw input as a tree of `Node`s, whether it came from a file, a flag or Python.

Each node remembers where it was given, so that an error can name the file and line. This module
also collects those errors, and matches the names that a user typed to the known ones.
"""

from __future__ import annotations

import difflib
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.errors import InputError
from stimlab.parsing.input_limits import MAX_NESTING_DEPTH, MAX_SWEEP_POINTS

_GREEK_TO_WORDS = str.maketrans(
    {"β": "beta", "ß": "beta", "σ": "sigma", "ε": "epsilon", "θ": "theta", "φ": "phi"}
)
# A number as JSON writes it, with few enough digits that it cannot overflow a float.
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,15})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
_MAX_ERRORS = 100  # Nobody reads more at once, so the search for errors stops here.
_MAX_QUOTED_LENGTH = 60  # Characters of a user's value that a message repeats.
_MIN_SIMILARITY = 0.6  # How close a name must be, on difflib's scale of 0 to 1, to be suggested.
# The keys of recorded data. Their arrays may be very long, so they are not turned into lists.
_RECORDED_DATA_KEYS = "events", "pulses", "recording", "signal", "current"


class SourceLocation(NamedTuple):
    """Where a value was given: a file and line, a flag, or a Python argument."""

    source: str
    """The file's name, the flag or the argument, as messages show it."""
    line: int = 0
    """The line in the file, counted from 1; 0 if the source has no lines."""
    folder: Path = Path()
    """The folder that a path given here is relative to."""

    def resolve_path(self, typed: str) -> Path:
        """Resolve a path that was given here. It may start with `~`, or have backslashes."""
        path = self.folder / os.path.expanduser(typed.replace("\0", ""))  # noqa: PTH111
        if os.path.exists(path):  # noqa: PTH110
            return path
        return Path(str(path).replace("\\", "/"))

    def __str__(self) -> str:
        return f"{self.source}, line {self.line}" if self.line else self.source


class MappingEntry(NamedTuple):
    """One key of a mapping, with its value."""

    key: str
    """The key as it was typed."""
    node: Node
    merged: bool = False
    """Whether it came in through YAML's `<<:`, so that the mapping's own key may replace it."""


class MappingEntries(tuple[MappingEntry, ...]):
    """A mapping as it was written: in order, and with any repeated key still there."""


def merged_last(pairs: MappingEntries) -> list[MappingEntry]:
    """Return a mapping's entries in order of precedence: its own, then those from `<<:`."""
    return sorted(pairs, key=lambda pair: pair.merged)


class Node(NamedTuple):
    """One value of the input, with where it was given."""

    value: Any
    """Text, a number, None, a list of nodes, or `MappingEntries`. A file's numbers are still
    text."""
    location: SourceLocation

    def describe(self) -> str:
        """Return a phrase for the value, to follow "found" in a message: "a list", or "'abc'"."""
        if isinstance(self.value, list | MappingEntries):
            kind = "list" if isinstance(self.value, list) else "mapping"
            return f"a {kind}" if self.value else f"an empty {kind}"
        return "nothing" if self.value is None else quoted(self.value)

    def to_plain_data(self) -> Any:
        """Return the value as dictionaries, lists and scalars that JSON can hold.

        Text that spells an ordinary number becomes that number, and infinity becomes "inf".
        """
        if isinstance(self.value, MappingEntries):
            mapping: dict[str, Any] = {}
            for pair in merged_last(self.value):
                mapping.setdefault(pair.key, pair.node.to_plain_data())
            return mapping
        if isinstance(self.value, list):
            return [node.to_plain_data() for node in self.value]
        if isinstance(self.value, str) and _JSON_NUMBER.fullmatch(self.value):
            return json.loads(self.value)
        return "inf" if self.value == float("inf") else self.value


class InvalidValueError(Exception):
    """A value cannot be used. The message says why; the catcher adds the location and the key."""


class TooManyErrors(InputError):
    """So many errors have been found in the input that the search for more has stopped."""


class ErrorCollector:
    """Collects the errors in the input, so that all of them are reported at once."""

    def __init__(self) -> None:
        self._location_by_message: dict[str, SourceLocation] = {}

    def __len__(self) -> int:
        return len(self._location_by_message)

    def add(self, location: SourceLocation, key: str, message: str) -> None:
        """Record an error as "location: key: message". Raise `TooManyErrors` at the limit."""
        location_is_the_flag = str(location) == f"--{key.replace('_', '-')}"
        key_prefix = f"{key}: " if key and not location_is_the_flag else ""
        self._location_by_message[f"{location}: {key_prefix}{message}"] = location
        if len(self) >= _MAX_ERRORS:
            raise TooManyErrors(*self._sorted_messages(), "There may be more; fix these first.")

    @contextmanager
    def catching(self, location: SourceLocation, key: str) -> Iterator[None]:
        """Record any input error that the `with` block raises, and carry on after the block."""
        try:
            yield
        except InvalidValueError as error:
            self.add(location, key, str(error))
        except TooManyErrors:
            raise
        except InputError as error:
            for message in error.problems:
                if location.source:
                    self.add(location, key, message)
                else:
                    self._location_by_message[message] = location

    def extend(self, other: ErrorCollector) -> None:
        """Add all the errors that another collector holds."""
        self._location_by_message |= other._location_by_message

    def raise_if_any(self) -> None:
        """Raise one `InputError` with all the recorded errors, if there are any."""
        if self._location_by_message:
            raise InputError(*self._sorted_messages())

    def _sorted_messages(self) -> list[str]:
        """Return the messages in order of their source, and then of their line."""

        def source_and_line(message: str) -> tuple[str, int]:
            location = self._location_by_message[message]
            return location.source, location.line

        return sorted(self._location_by_message, key=source_and_line)


def quoted(value: object) -> str:
    """Return a value in quotes for a message: shortened, with control characters escaped."""
    is_huge = isinstance(value, int) and abs(value) > 1e99  # str() refuses very long integers.
    text = "a huge number" if is_huge else str(value)
    text = "".join(
        character if character.isprintable() else ascii(character)[1:-1]
        for character in text[: _MAX_QUOTED_LENGTH + 1]
    )
    if len(text) > _MAX_QUOTED_LENGTH:
        return f"'{text[:_MAX_QUOTED_LENGTH]}…'"
    return f"'{text}'"


def normalise_name(word: str) -> str:
    """Return a form of `word` that all its spellings share.

    It is in lower case, has Greek letters and ligatures written out, and has no spaces, dashes
    or underscores.
    """
    spelt_out = unicodedata.normalize("NFKC", word).lower().translate(_GREEK_TO_WORDS)
    return re.sub(r"[\s_\-\u2010-\u2015\u2212]", "", spelt_out)


def match_name(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `word` is a spelling of, or None if there is none."""
    normalised = normalise_name(word)
    return next((choice for choice in choices if normalise_name(choice) == normalised), None)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return "Did you mean 'x'? " for the choice closest to `word`, or "" if none is close."""
    choice_by_normalised = {normalise_name(choice): choice for choice in choices}
    normalised = normalise_name(word[:_MAX_QUOTED_LENGTH])
    close = difflib.get_close_matches(normalised, choice_by_normalised, 1, _MIN_SIMILARITY)
    if not close and len(normalised) > 2:  # It may be an abbreviation.
        close = [choice for choice in choice_by_normalised if normalised in choice]
    return f"Did you mean '{choice_by_normalised[close[0]]}'? " if close else ""


def nodes_by_key(
    pairs: MappingEntries, known: Iterable[str], errors: ErrorCollector
) -> dict[str, Node]:
    """Return a mapping's nodes by key, with each key spelt as it is in `known`.

    A key that is given twice is recorded in `errors`. Unknown keys stay as they were typed, for
    the caller to deal with.
    """
    key_by_normalised = {normalise_name(key): key for key in known}
    nodes: dict[str, Node] = {}
    for typed, node, merged in merged_last(pairs):
        key = key_by_normalised.get(normalise_name(typed), typed)
        if key not in nodes:
            nodes[key] = node
        elif not merged:
            first = nodes[key].location
            lines = f", on line {first.line} and line {node.location.line}" if first.line else ""
            errors.add(node.location, key, f"given twice{lines}. Keep one, or give a list.")
    return nodes


def from_python(value: Any, location: SourceLocation) -> Node:
    """Convert a Python value to a tree of nodes that all have this location.

    It takes mappings, data frames, sequences, arrays, paths and scalars. Arrays become lists,
    except those of recorded data. Raise `InputError` if the value is too deep or too large.
    """
    nodes_left = 2 * MAX_SWEEP_POINTS

    def convert(value: Any, depth: int, is_recorded_data: bool = False) -> Node:
        nonlocal nodes_left
        is_data_frame = hasattr(value, "columns")
        is_array = getattr(value, "ndim", 0) > 0 and not is_data_frame
        if is_recorded_data and is_array:
            return Node(value, location)
        nodes_left -= 1
        if depth > MAX_NESTING_DEPTH:
            raise InputError(
                f"{location}: it is nested more than {MAX_NESTING_DEPTH} deep, or contains itself."
            )
        if _item_count(value) > MAX_SWEEP_POINTS or nodes_left < 0:
            raise InputError(
                f"{location}: it holds more values than the limit of {MAX_SWEEP_POINTS:,}."
            )
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            pairs = []
            for key, item in value.items():
                item_is_recorded = is_recorded_data or str(key) in _RECORDED_DATA_KEYS
                pairs.append(MappingEntry(str(key), convert(item, depth + 1, item_is_recorded)))
            return Node(MappingEntries(pairs), location)
        if isinstance(value, list | tuple | range):
            return Node([convert(item, depth + 1) for item in value], location)
        return Node(os.fspath(value) if isinstance(value, os.PathLike) else value, location)

    return convert(value, 0)


def _item_count(value: Any) -> int:
    """Return the length of a sequence (up to just over the limit) or an array's size; else 0."""
    if isinstance(value, list | tuple | range):
        return len(value[: MAX_SWEEP_POINTS + 1])  # len() of a whole range can overflow.
    return getattr(value, "size", 0) if hasattr(value, "tolist") else 0
