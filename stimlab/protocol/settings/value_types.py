"""The types of value that a setting can have, other than numbers.

Every value type has `allowed`, a phrase that completes "it must be ...", and `read(node)`, which
returns the value or raises InvalidValueError.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from stimlab.parsing.nodes import InvalidValueError, Node, did_you_mean, match_name
from stimlab.parsing.numerals import read_number
from stimlab.protocol.settings import waveform_files
from stimlab.protocol.settings.numbers_and_sweeps import (
    Number,
    Sweep,
    unexpected_value,
    values_of,
)

_MAX_NAME_LENGTH = 200
_MAX_LISTED_PHASES = 10_000


class ReadLater(NamedTuple):
    """The value type of a setting that is checked later, such as once the neuron is known."""

    allowed: str

    def read(self, node: Node) -> Node:
        """Return the node unread."""
        return node


@dataclass(frozen=True)
class Choice:
    """The value type of a setting that is one of a few words."""

    choices: Collection[str]
    sweepable: bool = False
    """Whether a list of words may be given, to sweep it."""
    multiple: bool = False
    """Whether the value is itself a tuple of one or more of the words, as `models` is."""

    @property
    def allowed(self) -> str:
        """The allowed values in words, such as "one of png, svg, pdf"."""
        return ("any of " if self.multiple else "one of ") + ", ".join(self.choices)

    def read(self, node: Node) -> Any:
        """Return the chosen word in its proper spelling; or a `Sweep` or tuple of such words."""
        items = node.value
        if isinstance(items, str) and ("," in items or self.multiple):
            items = _split_words(node)
        takes_list = self.sweepable or self.multiple
        if not (takes_list and isinstance(items, list)):
            return self._read_word(node)
        words = Sweep.from_values([self._read_word(item) for item in items])
        return words.values if self.multiple else words

    def _read_word(self, node: Node) -> str:
        """Return the one choice that a node spells."""
        word = node.value if isinstance(node.value, str) else ""
        choice = match_name(word, self.choices)
        if choice:
            return choice
        hint = did_you_mean(word, self.choices)
        raise InvalidValueError(f"found {node.describe()}. {hint}It must be {self.allowed}.")


@dataclass(frozen=True)
class PopulationName:
    """The value type of a setting that names a population. Whether it exists is checked later."""

    sweepable: bool = False
    """Whether a list of names may be given, to sweep it."""
    allowed = "the name of a population"

    def read(self, node: Node) -> Any:
        """Return the name, or a `Sweep` of names."""
        value = node.value
        if isinstance(value, str) and "," in value:
            value = _split_words(node)
        if isinstance(value, list) and self.sweepable:
            return Sweep.from_values([PopulationName().read(item) for item in value])
        if type(value) not in (str, int):
            raise unexpected_value(node, self.allowed)
        return str(value).strip()


class Name:
    """The value type of the name of a result or a neuron."""

    allowed = f"one line of text, up to {_MAX_NAME_LENGTH} characters"

    def read(self, node: Node) -> str:
        """Return the name as text, even if it was given as a number."""
        text = str(node.value) if type(node.value) in (int, float) else node.value
        is_one_line = isinstance(text, str) and text.strip() and text.isprintable()
        if is_one_line and len(text) <= _MAX_NAME_LENGTH:
            return text
        raise unexpected_value(node, f"{self.allowed} (quote any brackets)")


class Switch:
    """The value type of a setting that is on or off."""

    allowed = "true or false"

    def read(self, node: Node) -> bool:
        """Return True for true, yes or on, and False for false, no or off."""
        word = str(node.value) if isinstance(node.value, str | bool) else ""
        if match_name(word, ("true", "yes", "on")):
            return True
        if match_name(word, ("false", "no", "off")):
            return False
        raise unexpected_value(node, self.allowed)


class Phases:
    """The value type of `phases`: a count of evenly spaced phases, or the phases themselves."""

    COUNT = Number(1, 1e5, whole=True)
    PHASE = Number(0, 1, sweepable=True)
    allowed = f"{COUNT.allowed}, or a list or range of phases from 0 to 1"

    def read(self, node: Node) -> int | tuple[float, ...]:
        """Return the count, or the sorted phases. A lone number between 0 and 1 is one phase."""
        number = read_number(node.value) if isinstance(node.value, str) else node.value
        is_count = isinstance(number, int | float) and not 0 < number < 1
        if is_count:
            try:
                return int(self.COUNT.read_single(node))
            except InvalidValueError:
                raise unexpected_value(node, self.allowed) from None
        phases = values_of(self.PHASE.read(node))
        if len(phases) > _MAX_LISTED_PHASES:
            raise InvalidValueError(
                f"the limit is {_MAX_LISTED_PHASES:,} listed phases. Use fewer."
            )
        return tuple(sorted(phases))


class WaveformValues:
    """The value type of a waveform whose values are listed in the protocol."""

    allowed = "a list of numbers, one a step"

    def read(self, node: Node) -> tuple[float, ...]:
        """Return the waveform's values. Outside a file, they may be text with commas."""
        items = node.value
        is_from_file = bool(node.location.line)
        if isinstance(items, str) and not is_from_file:
            items = [node._replace(value=part) for part in items.strip("[] ").split(",")]
        if not isinstance(items, list) or not items:
            raise unexpected_value(node, f"{self.allowed}, such as [0.1, 0.2]")
        sample = Number(-waveform_files.MAX_CURRENT, waveform_files.MAX_CURRENT)
        return tuple(map(sample.read_single, items))


class WaveformFile:
    """The value type of a waveform whose values are in a file."""

    allowed = "the path of a CSV file"

    def read(self, node: Node) -> tuple[float, ...]:
        """Read the file that a node names, and return the waveform's values."""
        if not isinstance(node.value, str):
            raise unexpected_value(node, self.allowed)
        return waveform_files.read_waveform(node.location.resolve_path(node.value))


def _split_words(node: Node) -> list[Node]:
    """Split text such as "a,b" or "[a, b]" into a node for each word."""
    return [node._replace(value=word) for word in node.value.strip("[] ,").split(",")]
