"""Raw input as one kind of tree, whether it came from a file, a flag or Python."""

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
from stimlab.parsing.input_limits import DEPTH, POINTS

_GREEK = str.maketrans(
    {"β": "beta", "ß": "beta", "σ": "sigma", "ε": "epsilon", "θ": "theta", "φ": "phi"}
)
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,15})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
_MOST_PROBLEMS = 100
_SAMPLED = "events", "pulses", "recording", "signal", "current"  # Their arrays stay arrays.


class SourceLocation(NamedTuple):
    """Where a value was given: a file and line, a flag, or a Python argument."""

    source: str
    line: int = 0
    folder: Path = Path()
    """What a path given here is relative to."""

    def path(self, typed: str) -> Path:
        """A path given here, which may be from the home folder or written the Windows way."""
        path = self.folder / os.path.expanduser(typed.replace("\0", ""))  # noqa: PTH111
        return path if os.path.exists(path) else Path(str(path).replace("\\", "/"))  # noqa: PTH110

    def __str__(self) -> str:
        return f"{self.source}, line {self.line}" if self.line else self.source


class Pair(NamedTuple):
    key: str
    node: Node
    merged: bool = False
    """Whether it came in through `<<:`, so that the mapping's own key may replace it."""


class Pairs(tuple[Pair, ...]):
    """A mapping as it was written: in order, and with any repeated key still there."""


class Node(NamedTuple):
    value: Any
    """Text, a number, None, a list of nodes, or `Pairs`. A file's numbers are still text."""
    location: SourceLocation

    def describe(self) -> str:
        if isinstance(self.value, list | Pairs):
            kind = "list" if isinstance(self.value, list) else "mapping"
            return f"a {kind}" if self.value else f"an empty {kind}"
        return "nothing" if self.value is None else quoted(self.value)

    def to_plain_data(self) -> Any:
        """As plain data. Text that spells an ordinary number becomes that number."""
        if isinstance(self.value, Pairs):
            found: dict[str, Any] = {}
            for key, node, _ in sorted(self.value, key=lambda pair: pair.merged):
                found.setdefault(key, node.to_plain_data())
            return found
        if isinstance(self.value, list):
            return [node.to_plain_data() for node in self.value]
        if isinstance(self.value, str) and _JSON_NUMBER.fullmatch(self.value):
            return json.loads(self.value)
        return "inf" if self.value == float("inf") else self.value


class InvalidValueError(Exception):
    """A value that cannot be used. Whoever catches it knows the place and the key."""


class ErrorCollector:
    """Collects mistakes, so that all of them are reported at once."""

    def __init__(self) -> None:
        self._found: dict[str, SourceLocation] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: SourceLocation, key: str, message: str) -> None:
        where = str(place)
        about = f"{key}: " if key and where != f"--{key.replace('_', '-')}" else ""
        self._found[f"{where}: {about}{message}"] = place
        if len(self._found) >= _MOST_PROBLEMS:
            raise TooManyErrors(*self._sorted(), "There may be more; mend these first.")

    @contextmanager
    def at(self, place: SourceLocation, key: str) -> Iterator[None]:
        """Note any mistake that the block raises, and carry on after it."""
        try:
            yield
        except InvalidValueError as unfit:
            self.add(place, key, str(unfit))
        except TooManyErrors:
            raise
        except InputError as error:
            for problem in error.problems:
                if place.source:
                    self.add(place, key, problem)
                else:
                    self._found[problem] = place

    def take(self, other: ErrorCollector) -> None:
        self._found |= other._found

    def check(self) -> None:
        if self._found:
            raise InputError(*self._sorted())

    def _sorted(self) -> list[str]:
        return sorted(self._found, key=lambda problem: self._found[problem][:2])


class TooManyErrors(InputError):
    """Ends the search for mistakes."""


def quoted(value: object) -> str:
    """A value as it may safely stand in a message."""
    text = "a huge number" if isinstance(value, int) and abs(value) > 1e99 else str(value)
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:61])
    return f"'{text[:60]}…'" if len(text) > 60 else f"'{text}'"


def normalise_name(word: str) -> str:
    """A word without what does not change its meaning: case, dashes, ligatures, Greek."""
    plain = unicodedata.normalize("NFKC", word).lower().translate(_GREEK)
    return re.sub(r"[\s_\-\u2010-\u2015\u2212]", "", plain)


def match_name(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is a spelling of."""
    folded = normalise_name(word)
    return next((choice for choice in choices if normalise_name(choice) == folded), None)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """ "Did you mean …? " for the closest choice, or nothing if none is close."""
    by_fold, folded = (
        {normalise_name(choice): choice for choice in choices},
        normalise_name(word[:60]),
    )
    close = difflib.get_close_matches(folded, by_fold, 1, 0.6)
    close = close or [choice for choice in by_fold if len(folded) > 2 and folded in choice]
    return f"Did you mean '{by_fold[close[0]]}'? " if close else ""


def read_keys(pairs: Pairs, known: Iterable[str], problems: ErrorCollector) -> dict[str, Node]:
    """A mapping's nodes by their proper keys. Unknown keys stay as typed, for the caller."""
    by_fold = {normalise_name(key): key for key in known}
    found: dict[str, Node] = {}
    for typed, node, merged in sorted(pairs, key=lambda pair: pair.merged):
        key = by_fold.get(normalise_name(typed), typed)
        if key not in found:
            found[key] = node
        elif not merged:
            first = found[key].location
            lines = f", on line {first.line} and line {node.location.line}" if first.line else ""
            problems.add(node.location, key, f"given twice{lines}. Keep one, or give a list.")
    return found


def from_python(value: Any, place: SourceLocation) -> Node:
    """Wrap mappings, sequences, arrays, paths and scalars."""
    budget = [2 * POINTS]

    def wrap(value: Any, depth: int, sampled: bool = False) -> Node:
        is_array = getattr(value, "ndim", 0) > 0 and not hasattr(value, "columns")
        if sampled and is_array:
            return Node(value, place)
        budget[0] -= 1
        if depth > DEPTH:
            raise InputError(f"{place}: it is nested more than {DEPTH} deep, or contains itself.")
        size = getattr(value, "size", 0) if hasattr(value, "tolist") else 0
        if isinstance(value, list | tuple | range):
            size = len(value[: POINTS + 1])
        if size > POINTS or budget[0] < 0:
            raise InputError(f"{place}: it holds more values than the limit of {POINTS:,}.")
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            items = ((str(k), v) for k, v in value.items())
            pairs = (Pair(k, wrap(v, depth + 1, sampled or k in _SAMPLED)) for k, v in items)
            return Node(Pairs(pairs), place)
        if isinstance(value, list | tuple | range):
            return Node([wrap(item, depth + 1) for item in value], place)
        return Node(os.fspath(value) if isinstance(value, os.PathLike) else value, place)

    return wrap(value, 0)
