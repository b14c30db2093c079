"""Cut a sweep into patches, whose points are stepped side by side and tabulated as columns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from stimlab.jobs import Note, ResultTables
from stimlab.lazy import Array, np
from stimlab.models.mixture.component_counts import WEAK_COUPLING
from stimlab.protocol.resolved_protocol import Protocol, SweepAxis
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import task_sizes
from stimlab.simulation.initial_states import PLANE
from stimlab.stimuli import TARGET_KEYS
from stimlab.table import Table


def _inner_axes(protocol: Protocol) -> list[SweepAxis]:
    """Those that change nothing but a plain population's numbers, its start or its current."""
    settings, neuron = protocol.settings, protocol.neuron
    if protocol.is_circuit or "precision" in settings or any(values_of(settings["watch"])):
        return []
    keys = "sigma", "c", *PLANE, *map(neuron.parameter_key, neuron.parameters)
    return [
        axis
        for axis in protocol.axes
        if (axis.key in keys if axis.stimulus is None else axis.key not in TARGET_KEYS)
    ]


def largest(protocol: Protocol) -> int:
    """The most points that could be in one."""
    return math.prod(axis.sweep.count for axis in _inner_axes(protocol))


def _kinds(axis: SweepAxis, model: str) -> list[Array]:
    """Its values in parts that can share a kernel: without noise, one neuron stands for all, and
    the mixture has more groups where coupling is loose."""
    values = np.array(axis.sweep.values)
    parts = [values]
    if axis.key == "sigma":
        parts = [values[values == 0], values[values > 0]]
    if axis.key == "c" and model == "mixture":
        parts = [values[values < WEAK_COUPLING], values[values >= WEAK_COUPLING]]
    return [part for part in parts if part.size]


def of(protocol: Protocol, model: str) -> Iterator[Point]:
    inner = _inner_axes(protocol)
    outer = [[(a, value) for value in a.sweep.values] for a in protocol.axes if a not in inner]
    for fixed, parts in product(product(*outer), product(*(_kinds(a, model) for a in inner))):
        shape = [len(part) for part in parts]
        usual = protocol.point([*fixed, *((a, part[0].item()) for a, part in zip(inner, parts))])
        if not inner:
            yield usual
            continue
        most = task_sizes.patch_size(model, usual, protocol.point_count)
        for places in task_sizes.shares(range(math.prod(shape)), most):
            indices = np.unravel_index(np.arange(places.start, places.stop), shape)
            yield _patch(protocol, fixed, inner, [p[own] for p, own in zip(parts, indices)])


def _patch(
    protocol: Protocol, fixed: Sequence, inner: list[SweepAxis], values: list[Array]
) -> Point:
    first = protocol.point([*fixed, *((a, own[0].item()) for a, own in zip(inner, values))])
    varied = {axis.column: own for axis, own in zip(inner, values)}
    swept = {column: varied.get(column, first.swept[column]) for column in protocol.swept}
    if all(axis.stimulus is None for axis in inner):
        return replace(first, swept=swept, varied=varied)
    stimuli = [list(first.stimuli) for _ in values[0]]
    for axis, own in zip(inner, values):
        if axis.stimulus is not None:
            for some, value in zip(stimuli, own.tolist()):
                some[axis.stimulus] = replace(some[axis.stimulus], **{axis.key: value})
    return replace(first, swept=swept, varied=varied, own_stimuli=tuple(map(tuple, stimuli)))


def sort(protocol: Protocol, tables: ResultTables) -> None:
    """Put rows and notes as the points come in the sweep, and then by model."""
    orders = {axis.column: axis.sweep.values for axis in protocol.axes}
    orders["model"] = protocol.settings["models"]
    ranks = {column: {v: k for k, v in enumerate(values)} for column, values in orders.items()}

    def place(note: Note) -> list[int]:
        where = {**note.where, "model": note.model}
        return [own[where[column]] if column in where else 0 for column, own in ranks.items()]

    tables.notes.sort(key=place)
    for table in filter(None, (tables.data, tables.trials)):
        _sort(table, ranks)


def _sort(table: Table, ranks: dict[str, dict]) -> None:
    places = np.zeros(table.size, np.int64)
    for column, own in ranks.items():
        codes, found = table.codes(column)
        places = places * len(own) + np.array([own[value] for value in found])[codes]
    table.reorder(np.argsort(places, kind="stable"))
