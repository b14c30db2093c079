"""A resolved protocol, the points of its sweep, and what an experiment asks of a protocol."""

from __future__ import annotations

import copy
import hashlib
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from stimlab.dimension import Column
from stimlab.models.circuit import Edges
from stimlab.neurons.definition import Neuron
from stimlab.protocol.build_circuit import PopulationSettings, settings_by_population
from stimlab.protocol.settings.numbers_and_sweeps import Sweep, to_plain_value
from stimlab.protocol.settings.protocol_keys import FORMAT, RECORDING, SETTINGS
from stimlab.protocol.sweep_point import Point
from stimlab.stimuli import Stimulus

_LEADING = (
    r"parameters\..*|populations\.[^.]+\.(J|parameters\..*)",
    r"(populations\.[^.]+\.)?spread\..*|connections\.\d+\.(strength|level|reversal)",
)


@dataclass(frozen=True, kw_only=True)
class ExperimentSchema:
    """The part of an experiment that decides what its protocols may say."""

    name: str
    defaults: Mapping[str, Any]
    """Written as in a protocol, or as functions of the `Hints` on the neuron. They replace the
    settings' own defaults, and a neuron's replace them."""
    default_regime: str | None = None
    """The one to take, from a neuron that has it."""
    protected_defaults: tuple[str, ...] = ()
    """Keys whose defaults a neuron replaces only under this experiment's name."""
    unused_keys: tuple[str, ...]
    """The settings that mean nothing here. `stimulus` may be among them."""
    data_columns: Mapping[str, Column]
    """Its own columns in order, each with what it means. New ones go last, as scripts cut CSV
    by position. A stored result may lack those after `status`, which the first release did."""
    summary_columns: Mapping[str, Column]
    trial_columns: Mapping[str, Column]
    """The columns that `keep_trials` gives."""
    default_stimulus: Mapping[str, Any] | None = None
    """The default stimulus."""
    stimulus_repeats: bool = False
    """Whether the first stimulus always repeats, whatever its shape."""
    default_steps: Callable[[Sequence[Stimulus], int], int] | None = None
    """The default number of steps, where that follows the stimulus and the neuron's `stretch`."""
    stimulus_clock: bool = True
    """Whether stimulus times count on the same clock as `steps`."""
    validate: Callable[[Protocol], tuple[str, str] | None] = field(default=lambda protocol: None)
    """A check of its own: the key at fault and what is wrong with it."""
    starts_at_rest: bool = False
    """Whether trials start at the rest state. If not, they run freely through a transient."""
    resolve_recordings: Callable[..., Protocol | None] | None = None
    """Builds the protocol of an experiment that reads recordings and simulates no neuron."""

    @property
    def reads_recordings(self) -> bool:
        """Whether it analyses recordings, and so has no neuron, models or sweeps."""
        return self.resolve_recordings is not None

    def __post_init__(self) -> None:
        if not self.reads_recordings:
            object.__setattr__(self, "unused_keys", (*self.unused_keys, *RECORDING))

    @property
    def keys(self) -> list[str]:
        return [key for key in (*SETTINGS, "stimulus") if key not in self.unused_keys]


class SweepAxis(NamedTuple):
    """A swept setting."""

    key: str
    stimulus: int | None
    """Which stimulus it belongs to, if any."""
    column: str
    sweep: Sweep


@dataclass(frozen=True)
class Protocol:
    """Validated settings with every default filled in. A swept one holds a `Sweep`."""

    experiment: ExperimentSchema
    settings: Mapping[str, Any]
    stimuli: tuple[Mapping[str, Any], ...]
    neurons: Mapping[str, Neuron]
    """As in a `Point`."""
    neuron_mapping: Mapping[str, Any] | None
    """The neuron's file, unless it is the paper's."""
    omitted_keys: frozenset[str]
    """The keys that are left unsaid, being at their defaults."""
    notes: tuple[str, ...]
    """What was chosen on the user's behalf."""
    is_circuit: bool
    """Whether at any point it is more than one population of neurons that are all alike."""
    warnings: tuple[str, ...] = ()

    @property
    def neuron(self) -> Neuron:
        """The top level's."""
        return self.neurons[""]

    @cached_property
    def populations(self) -> dict[str, PopulationSettings]:
        return settings_by_population(self.settings, self.neurons)

    @property
    def name(self) -> str:
        return self.settings["name"]

    @cached_property
    def axes(self) -> list[SweepAxis]:
        taken = {*self.experiment.data_columns, *self.experiment.summary_columns}
        axes = [
            SweepAxis(key, None, "preset" if key == "regime" and key in taken else key, value)
            for key, value in self.settings.items()
            if isinstance(value, Sweep)
        ]
        for index, stimulus in enumerate(self.stimuli):
            for key, value in stimulus.items():
                if isinstance(value, Sweep):
                    first = f"stimulus_{key}" if key in taken else key
                    column = f"stimulus.{index}.{key}" if index else first
                    axes.append(SweepAxis(key, index, column, value))
        return axes

    @property
    def swept(self) -> list[str]:
        """The columns of the swept settings."""
        return [axis.column for axis in self.axes]

    @cached_property
    def control_parameter(self) -> str | None:
        """The swept key along which a summary looks for a change: J, or else the first parameter,
        or else the first spread or strength."""
        if "J" in self.swept:
            return "J"
        found = (key for pattern in _LEADING for key in self.swept if re.fullmatch(pattern, key))
        return next(found, None)

    @property
    def has_graph(self) -> bool:
        return any("graph" in key.split(".")[:-1] for key in self.settings)

    def corner_points(self, where: Mapping[str, Any]) -> list[Point]:
        """With these values of some columns: the least of each other one, and the greatest."""
        points = []
        for end in min, max:
            ends = {
                axis.column: end(axis.sweep.values)
                for axis in self.axes
                if axis.column not in where
            }
            values = {**ends, **where}
            points.append(self.point([(axis, values[axis.column]) for axis in self.axes]))
        return points

    def has_identical_trajectories(self, where: Mapping[str, Any]) -> bool:
        """Whether, with these values, every model is the same few neurons."""
        return all(point.circuit.has_identical_trajectories for point in self.corner_points(where))

    @property
    def point_count(self) -> int:
        return math.prod(axis.sweep.count for axis in self.axes)

    def point(self, choices: Sequence[tuple[SweepAxis, Any]]) -> Point:
        """The point with this value on each axis."""
        settings = dict(self.settings)
        fields = [dict(stimulus) for stimulus in self.stimuli]
        for axis, value in choices:
            (settings if axis.stimulus is None else fields[axis.stimulus])[axis.key] = value
        if "regime" in settings:
            settings = {**self.neuron.regimes[settings["regime"]], **settings}
        stimuli = tuple(Stimulus(**f, seed=(settings["seed"], k)) for k, f in enumerate(fields))
        if self.experiment.default_steps and "steps" not in settings:
            settings["steps"] = self.experiment.default_steps(
                stimuli, self.neuron.scales.time_factor
            )
        swept = {axis.column: value for axis, value in choices}
        return Point(settings, stimuli, swept, self.neurons, self.control_parameter)

    def grouped_points(self, together: Callable[[SweepAxis], bool]) -> Iterator[list[Point]]:
        """All points, in lists that differ only on the axes for which `together` holds."""
        outer, inner = (
            [[(axis, v) for v in axis.sweep.values] for axis in self.axes if together(axis) == side]
            for side in (False, True)
        )
        for fixed in product(*outer):
            yield [self.point(fixed + varied) for varied in product(*inner)]

    def to_mapping(self) -> dict[str, Any]:
        """As plain data that resolves to this protocol again."""
        mapping: dict[str, Any] = {"format": FORMAT, "experiment": self.experiment.name}
        for key, value in self.settings.items():
            if key not in self.omitted_keys:
                _put(mapping, key.split("."), value)
        if names := list(self.neurons)[1:]:
            mapping["populations"] = {n: mapping.get("populations", {}).get(n, {}) for n in names}
        if "connections" in mapping:
            mapping["connections"] = list(mapping["connections"].values())
        stimuli = [{key: to_plain_value(value) for key, value in s.items()} for s in self.stimuli]
        if stimuli:
            mapping["stimulus"] = stimuli[0] if len(stimuli) == 1 else stimuli
        return mapping | (
            {"neuron": copy.deepcopy(self.neuron_mapping)} if self.neuron_mapping else {}
        )

    @cached_property
    def digest(self) -> str:
        return digest_of(self.to_mapping())


def _put(mapping: dict[str, Any], path: Sequence[str], value: Any) -> None:
    for part in path[:-1]:
        mapping = mapping.setdefault(part, {})
    mapping[path[-1]] = (
        value.rows() if isinstance(value, Edges) else copy.deepcopy(to_plain_value(value))
    )


def digest_of(plain: Any) -> str:
    """The order of keys counts only where it has a meaning."""
    order = [list(mapping) for mapping in _ordered(plain)]
    text = json.dumps(plain, sort_keys=True) + (json.dumps(order) if order else "")
    return hashlib.sha256(text.encode()).hexdigest()


def _ordered(plain: Any) -> Iterator[Mapping]:
    if isinstance(plain, Mapping):
        for key, value in plain.items():
            if key in ("state", "populations") and isinstance(value, Mapping):
                yield value
            yield from _ordered(value)
