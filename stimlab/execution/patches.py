"""Cut a sweep into patches, whose points are stepped side by side and tabulated as columns."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from stimlab.lazy import Array, np
from stimlab.methods import costs
from stimlab.methods.base import Note, Tables
from stimlab.protocol.point import Point
from stimlab.protocol.reading.numbers import each
from stimlab.protocol.spec import Axis, Protocol
from stimlab.table import Table


def _inner_axes(protocol: Protocol) -> list[Axis]:
    """Those that change nothing but a plain population's numbers."""
    settings = protocol.settings
    if protocol.is_circuit or "precision" in settings or any(each(settings["watch"])):
        return []
    neuron, pause = protocol.neuron, protocol.neuron.scales.pause
    timing = neuron.equations.reads([pause]) if pause else ()
    keys = "sigma", "c", *(neuron.key(name) for name in neuron.parameters if name not in timing)
    return [axis for axis in protocol.axes if axis.stimulus is None and axis.key in keys]


def largest(protocol: Protocol) -> int:
    """The most points that could be in one."""
    return math.prod(axis.sweep.count for axis in _inner_axes(protocol))


def _kinds(axis: Axis) -> list[Array]:
    """Its values in parts that can share a kernel: without noise, one neuron stands for all."""
    values = np.array(axis.sweep.values, float)
    parts = [values[values == 0], values[values > 0]] if axis.key == "sigma" else [values]
    return [part for part in parts if part.size]


def of(protocol: Protocol, model: str) -> Iterator[Point]:
    inner = _inner_axes(protocol)
    outer = [[(a, value) for value in a.sweep.values] for a in protocol.axes if a not in inner]
    for fixed, parts in product(product(*outer), product(*map(_kinds, inner))):
        shape = [len(part) for part in parts]
        usual = protocol.point([*fixed, *((a, float(part[0])) for a, part in zip(inner, parts))])
        if not inner:
            yield usual
            continue
        most = costs.patch_size(model, usual, protocol.size)
        for places in costs.shares(range(math.prod(shape)), most):
            indices = np.unravel_index(np.arange(places.start, places.stop), shape)
            varied = {a.key: part[own] for a, part, own in zip(inner, parts, indices)}
            first = {key: float(values[0]) for key, values in varied.items()}
            swept = {column: varied.get(column, usual.swept[column]) for column in protocol.swept}
            yield replace(usual, settings={**usual.settings, **first}, swept=swept, varied=varied)


def sort(protocol: Protocol, tables: Tables) -> None:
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
