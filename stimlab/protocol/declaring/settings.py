"""Every setting, declared once. Flags, help, validation, schema and reference follow from this."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from stimlab.models import MODELS
from stimlab.protocol.reading import waveform
from stimlab.protocol.reading.nodes import Node, Unfit, match, nearest
from stimlab.protocol.reading.numbers import Number, Sweep, each, read_number
from stimlab.stimuli import SHAPES

FORMAT = 1

REGIMES = {
    "excitable": (0.02, 0.4),
    "subthreshold": (0.048, 0.4),
    "spiking": (0.055, 0.0),
    "bursting": (0.06, 0.1),
    "chaotic-spiking": (0.06, 0.4),
    "mixed": (0.06, 0.3),
}
"""(J, β) for each named regime."""


def regime_of(J: Any, beta: Any) -> str | None:
    """The preset with exactly these values."""
    return next((name for name, values in REGIMES.items() if values == (J, beta)), None)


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
        if choice := match(word, self.choices):
            return choice
        hint = nearest(word, self.choices)
        raise Unfit(f"found {node.shown()}. {hint}It must be {self.allowed}.")


class Name:
    allowed = "one line of text, up to 200 characters"

    def read(self, node: Node) -> str:
        text = str(node.value) if type(node.value) in (int, float) else node.value
        if isinstance(text, str) and text.strip() and text.isprintable() and len(text) <= 200:
            return text
        raise Unfit(f"found {node.shown()}; it must be {self.allowed} (quote any brackets).")


class Switch:
    allowed = "true or false"

    def read(self, node: Node) -> bool:
        word = str(node.value) if isinstance(node.value, str | bool) else ""
        if match(word, ("true", "yes", "on")):
            return True
        if match(word, ("false", "no", "off")):
            return False
        raise Unfit(f"found {node.shown()}; it must be {self.allowed}.")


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
            except Unfit:
                raise Unfit(f"found {node.shown()}; it must be {self.allowed}.") from None
        phases = each(self.listed.read(node))
        if len(phases) > self.most_listed:
            raise Unfit(f"the limit is {self.most_listed:,} listed phases. Use fewer.")
        return tuple(sorted(phases))


class Values:
    allowed = "a list of numbers, one a step"

    def read(self, node: Node) -> tuple[float, ...]:
        items = node.value
        if isinstance(items, str) and not node.place.line:
            items = [node._replace(value=part) for part in items.strip("[] ").split(",")]
        if not isinstance(items, list) or not items:
            raise Unfit(f"found {node.shown()}; it must be {self.allowed}, such as [0.1, 0.2].")
        return tuple(map(Number(-waveform.LARGEST, waveform.LARGEST).one, items))


class WaveformFile:
    allowed = "the path of a CSV file"

    def read(self, node: Node) -> tuple[float, ...]:
        if not isinstance(node.value, str):
            raise Unfit(f"found {node.shown()}; it must be {self.allowed}.")
        return waveform.read(node.place.path(node.value))


class Setting(NamedTuple):
    kind: Any
    """Has `allowed`, a phrase, and `read(node)`, which gives the value or raises Unfit."""
    help: str
    default: Any = None
    """Where the experiment has no default of its own. None leaves the key out."""
    tacit: bool = False
    """Left out of the resolved protocol while it has its default. Every key added after the
    first release is, so that protocols that do not use it keep their hash and their folder."""


def _swept(low: float, high: float) -> Number:
    return Number(low, high, sweeps=True)


def _time(low: int) -> Number:
    return Number(low, 1e12, whole=True, sweeps=True)


POPULATION = {
    "regime": Setting(Choice(REGIMES, sweeps=True), "A preset for J and beta"),
    "J": Setting(_swept(-10, 10), "Excitability: the x at which a neuron rests"),
    "beta": Setting(_swept(-10, 10), "Size of the drop in x at the discontinuity"),
    "N": Setting(Number(1, 1e15, whole=True, infinite=True, sweeps=True), "Number of neurons", 500),
    "sigma": Setting(_swept(0, 10), "Standard deviation of each neuron's noise", 0.001),
    "a": Setting(_swept(-10, 10), "Middle root of the cubic", 0.1),
    "d": Setting(_swept(-10, 10), "Position of the discontinuity", 0.45),
    "epsilon": Setting(_swept(0, 1), "Rate of the recovery variable y", 0.01),
    "c": Setting(_swept(-10, 10), "Strength of the coupling to the mean", 1.0),
    "x0": Setting(_swept(-10, 10), "Starting x, in place of the experiment's own"),
    "y0": Setting(_swept(-10, 10), "Starting y, in place of the experiment's own"),
}

MEASUREMENT = {
    "models": Setting(Choice(MODELS, several=True), "Models to compare", ("network", "meanfield")),
    "method": Setting(
        Choice(("direct", "adjoint")), "Simulate each stimulus, or linearise", "direct"
    ),
    "phases": Setting(Phases(), "Number of evenly spaced phases, or a list or range of them", 50),
    "trials": Setting(Number(1, 1e7, whole=True), "Independent repeats of each point"),
    "steps": Setting(Number(1, 1e12, whole=True), "Steps measured, after any transient"),
    "transient": Setting(Number(0, 1e12, whole=True), "Steps discarded before measuring", 2000),
    "theta": Setting(Number(-10, 10), "Level whose upward crossing is an onset", 0.2),
    "rearm": Setting(Number(-10, 10), "Level that X must fall below between onsets", 0.05),
    "prominence": Setting(Number(1e-9, 10), "Least height of a spike over its dips", 0.03),
    "seed": Setting(Number(0, 2**64 - 1, whole=True), "Seed of all random numbers", 0),
    "tolerance": Setting(
        Number(1e-9, 10), "Largest difference, as a share, at which models agree", tacit=True
    ),
    "precision": Setting(
        Number(1e-12, 1000), "Add trials to each row until its standard error is this", tacit=True
    ),
    "max_trials": Setting(
        Number(1, 1e7, whole=True), "Most trials that precision may give a row", 10_000, tacit=True
    ),
    "keep_trials": Setting(Switch(), "Keep each trial's own measurements", False, tacit=True),
}

STIMULUS = {
    "shape": Setting(Choice(SHAPES), "Shape of the stimulus"),
    "amplitude": Setting(_swept(-waveform.LARGEST, waveform.LARGEST), "Current added to x a step"),
    "start": Setting(_time(0), "First step of the stimulus"),
    "width": Setting(_time(1), "Steps for which it is on"),
    "gap": Setting(_time(0), "Steps between the halves of a biphasic pulse"),
    "period": Setting(_time(1), "Steps from one repeat to the next"),
    "count": Setting(_time(1), "Number of repeats; without it, to the end"),
    "values": Setting(Values(), "A waveform's values"),
    "file": Setting(WaveformFile(), "A waveform's values, from a file"),
}

SETTINGS = {"name": Setting(Name(), "Name of the result"), **POPULATION, **MEASUREMENT}
