"""A resolved protocol, the points of its sweep, and what an experiment asks of a protocol."""

from __future__ import annotations

import copy
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from stimlab.analysis import Criteria
from stimlab.models import Population
from stimlab.neurons.definition import Neuron
from stimlab.protocol.declaring.settings import FORMAT, SETTINGS
from stimlab.protocol.reading.numbers import Sweep, plain
from stimlab.stimuli import Stimulus


@dataclass(frozen=True, kw_only=True)
class Design:
    """The part of an experiment that decides what its protocols may say."""

    name: str
    defaults: Mapping[str, Any]
    """Written as in a protocol, or as functions of the `Hints` on the neuron. They replace the
    settings' own defaults, and a neuron's replace them."""
    regime: str | None = None
    """The one to take, from a neuron that has it."""
    insists: tuple[str, ...] = ()
    """Keys whose defaults a neuron replaces only under this experiment's name."""
    unused: tuple[str, ...]
    """The settings that mean nothing here. `stimulus` may be among them."""
    data: Mapping[str, str]
    """Its own columns in order, each with what it means. New ones go last, as scripts cut CSV
    by position. A stored result may lack those after `status`, which the first release did."""
    summary: Mapping[str, str]
    trials: Mapping[str, str]
    """The columns that `keep_trials` gives."""
    stimulus: Mapping[str, Any] | None = None
    """The default stimulus."""
    periodic: bool = False
    """Whether the first stimulus always repeats, whatever its shape."""
    steps: Callable[[Sequence[Stimulus], int], int] | None = None
    """The default number of steps, where that follows the stimulus and the neuron's `stretch`."""
    stimulus_clock: bool = True
    """Whether stimulus times count on the same clock as `steps`."""
    objection: Callable[[Protocol], tuple[str, str] | None] = field(default=lambda protocol: None)
    """A check of its own: the key at fault and what is wrong with it."""

    @property
    def keys(self) -> list[str]:
        return [key for key in (*SETTINGS, "stimulus") if key not in self.unused]


class Axis(NamedTuple):
    """A swept setting."""

    key: str
    stimulus: int | None
    """Which stimulus it belongs to, if any."""
    column: str
    sweep: Sweep


@dataclass(frozen=True)
class Point:
    """One point of a sweep: a single value for every setting."""

    settings: Mapping[str, Any]
    stimuli: tuple[Stimulus, ...]
    swept: Mapping[str, Any]
    """Its place in the sweep, by column."""
    neuron: Neuron

    def __getitem__(self, key: str) -> Any:
        return self.settings[key]

    @cached_property
    def population(self) -> Population:
        values = tuple(float(self[self.neuron.key(name)]) for name in self.neuron.parameters)
        return Population(self.neuron, values, self["sigma"], float(self["N"]), self["c"])

    @property
    def swing(self) -> float:
        """About the height of a spike."""
        return self.neuron.scales.swing

    @cached_property
    def longest_pause(self) -> int:
        """Steps of silence that could still be a wait for the next event."""
        scales = self.neuron.scales
        pause = self.population.evaluate(scales.pause)[0] if scales.pause else math.nan
        return round(pause) if 1 <= pause <= 1e9 else 400 * scales.stretch

    def towards(self, *regimes: str) -> str:
        """For advice: flags for those of these regimes that the neuron has, and is not in."""
        others = (
            r for r in regimes if r in self.neuron.regimes and r != self.settings.get("regime")
        )
        return " or ".join(f"--regime {regime}" for regime in others) or "other values of --param"

    @property
    def criteria(self) -> Criteria:
        return Criteria(*(self[key] for key in Criteria._fields))


@dataclass(frozen=True)
class Protocol:
    """Validated settings with every default filled in. A swept one holds a `Sweep`."""

    design: Design
    settings: Mapping[str, Any]
    stimuli: tuple[Mapping[str, Any], ...]
    neuron: Neuron
    neuron_plain: Mapping[str, Any] | None
    """The neuron's file, unless it is the paper's."""
    tacit: frozenset[str]
    """The keys that are left unsaid, being at their defaults."""
    remarks: tuple[str, ...]
    """What was chosen on the user's behalf."""

    @property
    def name(self) -> str:
        return self.settings["name"]

    @cached_property
    def axes(self) -> list[Axis]:
        taken = {*self.design.data, *self.design.summary}
        axes = [
            Axis(key, None, "preset" if key == "regime" and key in taken else key, value)
            for key, value in self.settings.items()
            if isinstance(value, Sweep)
        ]
        for index, stimulus in enumerate(self.stimuli):
            for key, value in stimulus.items():
                if isinstance(value, Sweep):
                    first = f"stimulus_{key}" if key in taken else key
                    column = f"stimulus.{index}.{key}" if index else first
                    axes.append(Axis(key, index, column, value))
        return axes

    @property
    def swept(self) -> list[str]:
        """The columns of the swept settings."""
        return [axis.column for axis in self.axes]

    @property
    def leading(self) -> str | None:
        return leading(self.neuron, self.swept)

    @property
    def size(self) -> int:
        return math.prod(axis.sweep.count for axis in self.axes)

    def point(self, choices: Sequence[tuple[Axis, Any]]) -> Point:
        """The point with this value on each axis."""
        settings, fields = dict(self.settings), [dict(stimulus) for stimulus in self.stimuli]
        for axis, value in choices:
            (settings if axis.stimulus is None else fields[axis.stimulus])[axis.key] = value
        if "regime" in settings:
            settings = {**self.neuron.regimes[settings["regime"]], **settings}
        stimuli = tuple(Stimulus(**stimulus) for stimulus in fields)
        if self.design.steps and "steps" not in settings:
            settings["steps"] = self.design.steps(stimuli, self.neuron.scales.stretch)
        return Point(
            settings, stimuli, {axis.column: value for axis, value in choices}, self.neuron
        )

    def groups(self, together: Callable[[Axis], bool]) -> Iterator[list[Point]]:
        """All points, in lists that differ only on the axes for which `together` holds."""
        outer, inner = (
            [[(axis, v) for v in axis.sweep.values] for axis in self.axes if together(axis) == side]
            for side in (False, True)
        )
        for fixed in product(*outer):
            yield [self.point(fixed + varied) for varied in product(*inner)]

    def plain(self) -> dict[str, Any]:
        """As plain data that resolves to this protocol again."""
        mapping: dict[str, Any] = {"format": FORMAT, "experiment": self.design.name}
        for key, value in self.settings.items():
            if key.startswith("parameters."):
                mapping.setdefault("parameters", {})[key.partition(".")[2]] = plain(value)
            elif key not in self.tacit:
                mapping[key] = plain(value)
        stimuli = [{key: plain(value) for key, value in s.items()} for s in self.stimuli]
        if stimuli:
            mapping["stimulus"] = stimuli[0] if len(stimuli) == 1 else stimuli
        return mapping | ({"neuron": copy.deepcopy(self.neuron_plain)} if self.neuron_plain else {})

    @cached_property
    def digest(self) -> str:
        return digest_of(self.plain())


def leading(neuron: Neuron, swept: Iterable[str]) -> str | None:
    """The swept key along which a summary looks for a change: J, or else the first parameter."""
    if neuron.is_papers:
        return "J" if "J" in swept else None
    return next((column for column in swept if column.startswith("parameters.")), None)


def digest_of(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()
