"""Divide a sweep into batches of points that are stepped side by side, and restore its order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from stimlab.diagnostics import Diagnostic
from stimlab.jobs import ResultTables
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol, SweepAxis
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Batch, Point
from stimlab.simulation import task_sizes
from stimlab.simulation.initial_states import INITIAL_STATE_KEYS
from stimlab.stimuli import TARGET_KEYS
from stimlab.table import Table

Choices = Sequence[tuple[SweepAxis, Any]]


def make_batches(protocol: Protocol, model: Model) -> Iterator[Point]:
    """Yield batches that cover the sweep; or its single points, if they cannot be batched."""
    batched_axes = _batched_axes(protocol)
    other_axes = [axis for axis in protocol.axes if axis not in batched_axes]
    other_choices = [[(axis, value) for value in axis.sweep.values] for axis in other_axes]
    value_groups = [_compatible_values(axis, model) for axis in batched_axes]

    for shared, grid in product(product(*other_choices), product(*value_groups)):
        first = _first_point(protocol, shared, batched_axes, grid)
        if not batched_axes:
            yield first
            continue
        shape = [len(values) for values in grid]
        size = task_sizes.batch_size(model, first, protocol.point_count)
        for cells in task_sizes.split_evenly(range(math.prod(shape)), size):
            indices = np.unravel_index(np.arange(cells.start, cells.stop), shape)
            by_axis = [values[index] for values, index in zip(grid, indices)]
            yield _make_batch(protocol, shared, batched_axes, by_axis)


def largest_possible_batch(protocol: Protocol) -> int:
    """Return the most points that could share a batch, if time and memory were no object."""
    return math.prod(axis.sweep.count for axis in _batched_axes(protocol))


def _batched_axes(protocol: Protocol) -> list[SweepAxis]:
    """Return the axes along which the points of one batch may differ.

    Those change only the numbers of a homogeneous population, its initial state or its current.
    """
    settings, neuron = protocol.settings, protocol.neuron
    if protocol.is_circuit or "precision" in settings or any(values_of(settings["watch"])):
        return []
    if neuron.spike:  # The levels of a reset follow from the parameters, point by point.
        return []
    keys = "sigma", "c", *INITIAL_STATE_KEYS, *map(neuron.parameter_key, neuron.parameters)

    def can_batch(axis: SweepAxis) -> bool:
        return axis.key in keys if axis.stimulus is None else axis.key not in TARGET_KEYS

    return [axis for axis in protocol.axes if can_batch(axis)]


def _compatible_values(axis: SweepAxis, model: Model) -> list[Array]:
    """Split an axis's values into the groups that can share one kernel."""
    values = np.array(axis.sweep.values)
    if axis.key == "sigma":  # Without noise, a single neuron stands for all.
        in_first_group = values == 0
    elif axis.key in model.batch_boundaries:
        in_first_group = values < model.batch_boundaries[axis.key]
    else:
        return [values]
    return [group for group in (values[in_first_group], values[~in_first_group]) if group.size]


def _first_point(
    protocol: Protocol, shared: Choices, axes: list[SweepAxis], values_by_axis: Sequence[Array]
) -> Point:
    firsts = [(axis, values[0].item()) for axis, values in zip(axes, values_by_axis)]
    return protocol.point([*shared, *firsts])


def _make_batch(
    protocol: Protocol, shared: Choices, axes: list[SweepAxis], values_by_axis: list[Array]
) -> Batch:
    """Return the batch whose k-th point has the k-th value on each of these axes."""
    first = _first_point(protocol, shared, axes, values_by_axis)
    varied = {axis.column: values for axis, values in zip(axes, values_by_axis)}
    swept = {column: varied.get(column, first.swept[column]) for column in protocol.swept}

    stimuli_by_point = []
    if any(axis.stimulus is not None for axis in axes):
        stimuli_by_point = [list(first.stimuli) for _ in values_by_axis[0]]
    for axis, values in zip(axes, values_by_axis):
        if axis.stimulus is not None:
            for stimuli, value in zip(stimuli_by_point, values.tolist()):
                stimuli[axis.stimulus] = replace(stimuli[axis.stimulus], **{axis.key: value})

    return Batch(
        settings=first.settings,
        stimuli=first.stimuli,
        swept=swept,
        neurons=first.neurons,
        control_parameter=first.control_parameter,
        starts_at_rest=first.starts_at_rest,
        varied=varied,
        varied_stimuli=tuple(map(tuple, stimuli_by_point)),
    )


def sort_into_sweep_order(protocol: Protocol, tables: ResultTables) -> None:
    """Sort the rows and diagnostics of batches by their place in the sweep, and then by model."""
    values_by_column = {axis.column: axis.sweep.values for axis in protocol.axes}
    values_by_column["model"] = protocol.settings["models"]
    ranks = {
        column: {value: rank for rank, value in enumerate(values)}
        for column, values in values_by_column.items()
    }

    def position(diagnostic: Diagnostic) -> list[int]:
        where = {**diagnostic.where, "model": diagnostic.model}
        return [ranks[column][where[column]] if column in where else 0 for column in ranks]

    tables.diagnostics.sort(key=position)
    _sort_rows(tables.data, ranks)
    if tables.trials:
        _sort_rows(tables.trials, ranks)


def _sort_rows(table: Table, ranks: dict[str, dict[Any, int]]) -> None:
    """Sort a table in place by the rank of its value in each column, the first column first."""
    positions = np.zeros(table.size, np.int64)
    for column, rank_of in ranks.items():
        codes, distinct = table.codes(column)
        positions = positions * len(rank_of) + np.array([rank_of[each] for each in distinct])[codes]
    table.reorder(np.argsort(positions, kind="stable"))
