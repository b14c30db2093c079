"""A protocol with every default filled in, and the rules that an experiment sets for protocols."""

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
from stimlab.models import MODELS
from stimlab.models.circuit import Edges
from stimlab.models.model import Model
from stimlab.models.recorded_cell import RECORDED_CELL
from stimlab.neurons.definition import Neuron
from stimlab.protocol.build_circuit import PopulationSettings, settings_by_population
from stimlab.protocol.settings.numbers_and_sweeps import Sweep, to_plain_value
from stimlab.protocol.settings.protocol_keys import PROTOCOL_FORMAT, RECORDING_SETTINGS, SETTINGS
from stimlab.protocol.sweep_point import Point
from stimlab.stimuli import Stimulus

_CONTROL_PARAMETER_PATTERNS = (
    r"J",
    r"parameters\..*|populations\.[^.]+\.(J|parameters\..*)",
    r"(populations\.[^.]+\.)?spread\..*|connections\.\d+\.(strength|level|reversal)",
)
"""The swept keys that can be the control parameter, in order of preference."""


@dataclass(frozen=True, kw_only=True)
class ExperimentSchema:
    """The part of an experiment that says what its protocols and its tables hold."""

    name: str
    defaults: Mapping[str, Any]
    """Values as a protocol would write them, or functions of the `AutomaticDefaults`. They replace
    the settings' own defaults, and are replaced in turn by those in a neuron's file."""
    default_regime: str | None = None
    """The regime to use if the protocol names none, provided that the neuron has it."""
    protected_defaults: tuple[str, ...] = ()
    """Keys whose default a neuron's file replaces only where it names this experiment."""
    unused_keys: tuple[str, ...]
    """The settings that mean nothing to this experiment. `stimulus` may be among them."""
    data_columns: Mapping[str, Column]
    """The columns of `data`, in order. New ones go last, because scripts cut CSV by position. A
    result that was stored by release 1.0.0 lacks those after `status`."""
    summary_columns: Mapping[str, Column]
    trial_columns: Mapping[str, Column]
    """The columns of the table that `keep_trials` adds."""
    default_stimulus: Mapping[str, Any] | None = None
    stimulus_repeats: bool = False
    """Whether the first stimulus always repeats, whatever its shape."""
    default_steps: Callable[[Sequence[Stimulus], int], int] | None = None
    """Gives the length of a run from the stimuli and the neuron's time factor, if it does."""
    stimulus_clock: bool = True
    """Whether a stimulus's times count from the start of the run, rather than from a phase."""
    validate: Callable[[Protocol], tuple[str, str] | None] = field(default=lambda protocol: None)
    """A further check of a protocol. It returns the key at fault and a message, or None."""
    starts_at_rest: bool = False
    """Whether trials start at the rest state. If not, they run freely through a transient."""
    needs_jacobian: bool = False
    """Whether it linearises the models, whatever its settings."""
    resolve_recordings: Callable[..., Protocol | None] | None = None
    """Builds the protocol of an experiment that reads recordings and simulates no neuron."""

    def __post_init__(self) -> None:
        """Add the keys of recordings to the `unused_keys`, unless the experiment reads them."""
        if not self.reads_recordings:
            object.__setattr__(self, "unused_keys", (*self.unused_keys, *RECORDING_SETTINGS))

    @property
    def reads_recordings(self) -> bool:
        """Whether it analyses recordings, and so has no neuron, models or sweeps."""
        return self.resolve_recordings is not None

    @property
    def keys(self) -> list[str]:
        """The protocol keys that this experiment takes."""
        return [key for key in (*SETTINGS, "stimulus") if key not in self.unused_keys]


class SweepAxis(NamedTuple):
    """One swept setting."""

    key: str
    stimulus: int | None
    """The index of the stimulus that the key belongs to, or None for any other setting."""
    column: str
    """The name of its column in results. It differs from the key where that name is taken."""
    sweep: Sweep


@dataclass(frozen=True)
class Protocol:
    """Validated settings with every default filled in. A swept setting holds a `Sweep`."""

    experiment: ExperimentSchema
    settings: Mapping[str, Any]
    """With nested keys as paths, such as `populations.E.sigma`."""
    stimuli: tuple[Mapping[str, Any], ...]
    neurons: Mapping[str, Neuron]
    """The top level's neuron under "", and then each named population's. Empty for a recording."""
    neuron_mapping: Mapping[str, Any] | None
    """The top level's neuron file as plain data, or None for the default neuron."""
    omitted_keys: frozenset[str]
    """The keys that `to_mapping` leaves out, because they have their default values."""
    notes: tuple[str, ...]
    """Sentences on what was chosen for the user."""
    is_circuit: bool
    """Whether any point is more than one homogeneous population."""
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.settings["name"]

    @property
    def neuron(self) -> Neuron:
        """The neuron of the top level, which populations have unless they name their own."""
        return self.neurons[""]

    @property
    def models(self) -> list[Model]:
        """The models to run, in the order given."""
        if self.experiment.reads_recordings:
            return [RECORDED_CELL]
        return [MODELS[name] for name in self.settings["models"]]

    def model_named(self, name: str) -> Model:
        """Return the one of `models` that has this name."""
        return next(model for model in self.models if model.name == name)

    @cached_property
    def populations(self) -> dict[str, PopulationSettings]:
        """Each population's neuron and settings, by name. A lone population is named ""."""
        return settings_by_population(self.settings, self.neurons)

    @property
    def has_graph(self) -> bool:
        """Whether any coupling or connection has a graph."""
        return any("graph" in key.split(".")[:-1] for key in self.settings)

    @property
    def needs_jacobian(self) -> bool:
        """Whether the measurement linearises the models."""
        return self.experiment.needs_jacobian or self.settings.get("method") == "adjoint"

    @property
    def has_closed_form(self) -> bool:
        """Whether it is one homogeneous population of the Courbage–Nekorkin map throughout."""
        return self.neuron.has_closed_form and not self.is_circuit

    @cached_property
    def axes(self) -> list[SweepAxis]:
        """The swept settings, followed by the swept keys of each stimulus."""
        taken = {*self.experiment.data_columns, *self.experiment.summary_columns}
        axes = []
        for key, value in self.settings.items():
            if isinstance(value, Sweep):
                column = "preset" if key == "regime" and key in taken else key
                axes.append(SweepAxis(key, None, column, value))
        for index, stimulus in enumerate(self.stimuli):
            for key, value in stimulus.items():
                if not isinstance(value, Sweep):
                    continue
                if index > 0:
                    column = f"stimulus.{index}.{key}"
                else:
                    column = f"stimulus_{key}" if key in taken else key
                axes.append(SweepAxis(key, index, column, value))
        return axes

    @property
    def swept(self) -> list[str]:
        """The columns of the swept settings."""
        return [axis.column for axis in self.axes]

    @property
    def point_count(self) -> int:
        """The number of points in the sweep."""
        return math.prod(axis.sweep.count for axis in self.axes)

    @cached_property
    def control_parameter(self) -> str | None:
        """The swept key along which a summary looks for the onset of firing, or a bifurcation.

        It is J; or else the first swept parameter of a neuron; or else the first swept spread or
        property of a connection.
        """
        for pattern in _CONTROL_PARAMETER_PATTERNS:
            for column in self.swept:
                if re.fullmatch(pattern, column):
                    return column
        return None

    def point(self, choices: Sequence[tuple[SweepAxis, Any]]) -> Point:
        """Return the point that has the chosen value on each axis."""
        settings = dict(self.settings)
        stimulus_keys = [dict(stimulus) for stimulus in self.stimuli]
        for axis, value in choices:
            if axis.stimulus is None:
                settings[axis.key] = value
            else:
                stimulus_keys[axis.stimulus][axis.key] = value
        if "regime" in settings:
            settings = {**self.neuron.regimes[settings["regime"]], **settings}
        stimuli = tuple(
            Stimulus(**keys, seed=(settings["seed"], index))
            for index, keys in enumerate(stimulus_keys)
        )
        default_steps = self.experiment.default_steps
        if default_steps and "steps" not in settings:
            settings["steps"] = default_steps(stimuli, self.neuron.scales.time_factor)
        return Point(
            settings=settings,
            stimuli=stimuli,
            swept={axis.column: value for axis, value in choices},
            neurons=self.neurons,
            control_parameter=self.control_parameter,
            starts_at_rest=self.experiment.starts_at_rest,
        )

    def grouped_points(self, together: Callable[[SweepAxis], bool]) -> Iterator[list[Point]]:
        """Yield all points, in lists that vary only along the axes that belong `together`."""

        def choices(axis: SweepAxis) -> list[tuple[SweepAxis, Any]]:
            return [(axis, value) for value in axis.sweep.values]

        outer = [choices(axis) for axis in self.axes if not together(axis)]
        inner = [choices(axis) for axis in self.axes if together(axis)]
        for shared in product(*outer):
            yield [self.point(shared + varied) for varied in product(*inner)]

    def corner_points(self, where: Mapping[str, Any]) -> list[Point]:
        """Return two points that have the values `where`, by column.

        Every other swept setting is at its least in the first, and at its greatest in the second.
        """

        def corner(pick: Callable[[Any], Any]) -> Point:
            choices = [
                (axis, where[axis.column] if axis.column in where else pick(axis.sweep.values))
                for axis in self.axes
            ]
            return self.point(choices)

        return [corner(min), corner(max)]

    def has_identical_trajectories(self, where: Mapping[str, Any]) -> bool:
        """Return whether nothing sets a population's neurons apart, at the swept values `where`.

        It is enough to test the two `corner_points` of the other swept settings.
        """
        return all(point.circuit.has_identical_trajectories for point in self.corner_points(where))

    def to_mapping(self) -> dict[str, Any]:
        """Return the protocol as plain data, which resolves to the same protocol again."""
        mapping: dict[str, Any] = {"format": PROTOCOL_FORMAT, "experiment": self.experiment.name}
        for key, value in self.settings.items():
            if key not in self.omitted_keys:
                _set_nested(mapping, key.split("."), value)
        population_names = [name for name in self.neurons if name]
        if population_names:
            given = mapping.get("populations", {})
            mapping["populations"] = {name: given.get(name, {}) for name in population_names}
        if "connections" in mapping:
            mapping["connections"] = list(mapping["connections"].values())
        stimuli = [
            {key: to_plain_value(value) for key, value in stimulus.items()}
            for stimulus in self.stimuli
        ]
        if stimuli:
            mapping["stimulus"] = stimuli[0] if len(stimuli) == 1 else stimuli
        if self.neuron_mapping:
            mapping["neuron"] = copy.deepcopy(self.neuron_mapping)
        return mapping

    @cached_property
    def digest(self) -> str:
        """The hash that identifies this protocol. It names the default result folder."""
        return digest_of(self.to_mapping())


def _set_nested(mapping: dict[str, Any], path: Sequence[str], value: Any) -> None:
    """Store a setting's value, as plain data, at a path of keys within nested mappings."""
    for key in path[:-1]:
        mapping = mapping.setdefault(key, {})
    if isinstance(value, Edges):
        mapping[path[-1]] = value.rows()
    else:
        mapping[path[-1]] = copy.deepcopy(to_plain_value(value))


def digest_of(data: Any) -> str:
    """Return the SHA-256 of plain data, such as a protocol, as hexadecimal text.

    The order of keys is ignored, except in the mappings where it has a meaning.
    """
    orders = [list(mapping) for mapping in _ordered_mappings(data)]
    text = json.dumps(data, sort_keys=True)
    if orders:
        text += json.dumps(orders)
    return hashlib.sha256(text.encode()).hexdigest()


def _ordered_mappings(data: Any) -> Iterator[Mapping]:
    """Yield each `state` and `populations`, at any depth. Their first entries are special."""
    if isinstance(data, Mapping):
        for key, value in data.items():
            if key in ("state", "populations") and isinstance(value, Mapping):
                yield value
            yield from _ordered_mappings(value)
