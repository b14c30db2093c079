"""The kinds of value that a setting can have, beside numbers. Each reads a node."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from stimlab.parsing.nodes import InvalidValueError, Node, did_you_mean, match_name
from stimlab.parsing.numerals import read_number
from stimlab.protocol.settings import waveform_files
from stimlab.protocol.settings.numbers_and_sweeps import Number, Sweep, values_of


class ReadLater(NamedTuple):
    """A setting that can be read only once the neuron is known, and stays a node until then."""

    allowed: str

    def read(self, node: Node) -> Node:
        return node


@dataclass(frozen=True)
class Choice:
    """One of a few words. A list of them is a sweep if it `sweeps`, or a tuple if `several`."""

    choices: Collection[str]
    sweeps: bool = False
    several: bool = False

    @property
    def allowed(self) -> str:
        return ("any of " if self.several else "one of ") + ", ".join(self.choices)

    def read(self, node: Node) -> Any:
        items = node.value
        if isinstance(items, str) and ("," in items or self.several):
            items = [node._replace(value=w) for w in items.strip("[] ,").split(",")]
        if not (isinstance(items, list) and (self.sweeps or self.several)):
            return self._one(node)
        words = Sweep.of([self._one(item) for item in items])
        return words.values if self.several else words

    def _one(self, node: Node) -> str:
        word = node.value if isinstance(node.value, str) else ""
        if choice := match_name(word, self.choices):
            return choice
        hint = did_you_mean(word, self.choices)
        raise InvalidValueError(f"found {node.describe()}. {hint}It must be {self.allowed}.")


@dataclass(frozen=True)
class Word:
    """A population's name, which is checked once they are known. A list sweeps if it `sweeps`."""

    sweeps: bool = False
    allowed = "the name of a population"

    def read(self, node: Node) -> Any:
        items = node.value
        if isinstance(items, str) and "," in items:
            items = [node._replace(value=word) for word in items.strip("[] ,").split(",")]
        if isinstance(items, list) and self.sweeps:
            return Sweep.of([Word().read(item) for item in items])
        if type(items) not in (str, int):
            raise InvalidValueError(f"found {node.describe()}; it must be {self.allowed}.")
        return str(items).strip()


class Name:
    allowed = "one line of text, up to 200 characters"

    def read(self, node: Node) -> str:
        text = str(node.value) if type(node.value) in (int, float) else node.value
        if isinstance(text, str) and text.strip() and text.isprintable() and len(text) <= 200:
            return text
        raise InvalidValueError(
            f"found {node.describe()}; it must be {self.allowed} (quote any brackets)."
        )


class Switch:
    allowed = "true or false"

    def read(self, node: Node) -> bool:
        word = str(node.value) if isinstance(node.value, str | bool) else ""
        if match_name(word, ("true", "yes", "on")):
            return True
        if match_name(word, ("false", "no", "off")):
            return False
        raise InvalidValueError(f"found {node.describe()}; it must be {self.allowed}.")


class Phases:
    """A count of evenly spaced phases, or the phases themselves as a sorted tuple."""

    count = Number(1, 1e5, whole=True)
    listed = Number(0, 1, sweeps=True)
    most_listed = 10_000
    allowed = f"{count.allowed}, or a list or range of phases from 0 to 1"

    def read(self, node: Node) -> int | tuple[float, ...]:
        number = read_number(node.value) if isinstance(node.value, str) else node.value
        if isinstance(number, int | float) and not 0 < number < 1:
            try:
                return int(self.count.one(node))
            except InvalidValueError:
                raise InvalidValueError(
                    f"found {node.describe()}; it must be {self.allowed}."
                ) from None
        phases = values_of(self.listed.read(node))
        if len(phases) > self.most_listed:
            raise InvalidValueError(f"the limit is {self.most_listed:,} listed phases. Use fewer.")
        return tuple(sorted(phases))


class Values:
    allowed = "a list of numbers, one a step"

    def read(self, node: Node) -> tuple[float, ...]:
        items = node.value
        if isinstance(items, str) and not node.location.line:
            items = [node._replace(value=part) for part in items.strip("[] ").split(",")]
        if not isinstance(items, list) or not items:
            raise InvalidValueError(
                f"found {node.describe()}; it must be {self.allowed}, such as [0.1, 0.2]."
            )
        return tuple(map(Number(-waveform_files.LARGEST, waveform_files.LARGEST).one, items))


class WaveformFile:
    allowed = "the path of a CSV file"

    def read(self, node: Node) -> tuple[float, ...]:
        if not isinstance(node.value, str):
            raise InvalidValueError(f"found {node.describe()}; it must be {self.allowed}.")
        return waveform_files.read(node.location.path(node.value))
