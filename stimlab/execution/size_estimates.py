"""Estimate the time and memory that a protocol needs, before anything is allocated."""

import random
from typing import NamedTuple

from stimlab.execution import resource_limits, sweep_batches
from stimlab.execution.job_plan import is_copied
from stimlab.experiments import EXPERIMENTS
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point

_SAMPLED_POINTS = 64  # A larger sweep is estimated from this many of its points.
_USABLE_SHARE = 0.8  # Of a memory limit. The rest is for Python, the libraries and the compiler.

# Memory for the results, while they are gathered, tabulated and written.
_SINGLE_ROW_BYTES = 2400  # A row that is built on its own, as a dictionary.
_ARRAY_ROW_BYTES = 400  # A row that is built with many others, as arrays.
_SAMPLE_BYTES = 24  # One trial's measurement in one row, which is held for the verdict.
_TRIAL_BYTES = 400  # One trial's statistics.


class SizeEstimate(NamedTuple):
    """Roughly what a whole protocol takes."""

    points: int
    rows: float
    seconds: float
    """On one core."""
    task_bytes: float
    """The most memory that one running task holds."""
    result_bytes: float
    task_memory_hint: str
    """How the user can make a running task smaller."""


def estimate_cost(protocol: Protocol, model: Model, point: Point) -> float:
    """Estimate the nanoseconds that one model takes at one point."""
    if is_copied(protocol, model, point):
        return 0
    steps = EXPERIMENTS[protocol.experiment.name].estimate_size(point).steps
    return steps if protocol.experiment.reads_recordings else steps * model.step_cost(point.circuit)


def estimate_protocol(protocol: Protocol) -> SizeEstimate:
    """Estimate a protocol's size, from all points of a small sweep or a sample of a large one."""
    experiment = EXPERIMENTS[protocol.experiment.name]
    if experiment.reads_recordings:  # It has one point and no states.
        size = experiment.estimate_size(protocol.point([]))
        return SizeEstimate(
            1, size.rows, size.steps / 1e9, size.scratch_bytes, 0, "Use fewer sweeps."
        )

    points = _sample_points(protocol)
    models = protocol.models
    sizes = [experiment.estimate_size(point) for point in points]
    points_per_sample = protocol.point_count / len(points)
    rows = points_per_sample * len(models) * sum(size.rows for size in sizes)
    sampled_cost = sum(
        estimate_cost(protocol, model, point) for point in points for model in models
    )
    task_bytes = max(
        (size.copies + 0.25) * model.state_bytes(point.circuit)  # A quarter more, for buffers.
        + size.scratch_bytes
        + model.shared_bytes(point.circuit)
        for point, size in zip(points, sizes)
        for model in models
    )
    return SizeEstimate(
        points=protocol.point_count,
        rows=rows,
        seconds=points_per_sample * sampled_cost / 1e9,
        task_bytes=task_bytes,
        result_bytes=_result_bytes(protocol, rows),
        task_memory_hint=_task_memory_hint(models, points, task_bytes),
    )


def _sample_points(protocol: Protocol) -> list[Point]:
    """Return all points of a small sweep; or a random sample of a large one, and its far corner."""
    if protocol.point_count <= _SAMPLED_POINTS:
        return next(protocol.grouped_points(lambda axis: True))
    choose = random.Random(0).choice
    points = [
        protocol.point([(axis, choose(axis.sweep.values)) for axis in protocol.axes])
        for _ in range(_SAMPLED_POINTS)
    ]
    _, far_corner = protocol.corner_points({})
    return [*points, far_corner]


def _result_bytes(protocol: Protocol, rows: float) -> float:
    """Estimate the memory that so many rows of data take, with the trials behind them."""
    experiment = EXPERIMENTS[protocol.experiment.name]
    row_bytes = _ARRAY_ROW_BYTES if experiment.index_columns else _SINGLE_ROW_BYTES
    if experiment.takes_batches:
        overhead = 2 * _SINGLE_ROW_BYTES // sweep_batches.largest_possible_batch(protocol)
        row_bytes = _ARRAY_ROW_BYTES + overhead

    trials = protocol.settings["trials"]
    trials_bytes = float(_TRIAL_BYTES * trials)
    is_time_series = experiment.index_columns == ("step",)  # That keeps no samples of its trials.
    if not is_time_series:
        sample_bytes = _ARRAY_ROW_BYTES if protocol.settings["keep_trials"] else _SAMPLE_BYTES
        trials_bytes += rows * trials * sample_bytes
    return rows * row_bytes + trials_bytes


def _task_memory_hint(models: list[Model], points: list[Point], task_bytes: float) -> str:
    """Return how to make a task smaller, going by what takes most of its memory."""
    circuits = [point.circuit for point in points]
    if max(model.history_bytes(each) for model in models for each in circuits) > task_bytes / 5:
        longest = max(connection.delay for each in circuits for connection in each.connections)
        return f"A delay of {longest:,} steps is too long to hold. Shorten it."
    if max(model.graph_bytes(each) for model in models for each in circuits) > task_bytes / 2:
        return "Most of that is the graph: lower N, or its degree."
    return "Lower N, steps or trials; or leave out network, whose memory alone grows with N."


def usable_bytes(limit: float) -> float:
    """Return the bytes, out of a memory limit, that are left for states and rows."""
    return _USABLE_SHARE * limit


def tasks_that_fit(size: SizeEstimate) -> int:
    """Return how many tasks can run at once in this process, beside the results."""
    return int((usable_bytes(resource_limits.memory()) - size.result_bytes) // size.task_bytes)


def memory_problem(protocol: Protocol, remote: bool = False) -> str | None:
    """Return an error message if the protocol does not fit in this process's memory, or None.

    If its tasks are `remote`, only the results have to fit.
    """
    size = estimate_protocol(protocol)
    limit = resource_limits.memory()
    task_bytes = 0 if remote else size.task_bytes
    needed = task_bytes + size.result_bytes
    if needed <= usable_bytes(limit):
        return None
    parts = f"{size.rows:,.0f} rows"
    if not remote:
        parts += f", and {format_bytes(task_bytes)} for one running trial"
    task_is_the_cause = task_bytes > 2 * size.result_bytes and size.rows < 1e7
    hint = size.task_memory_hint if task_is_the_cause else "Use fewer steps, points or trials."
    return (
        f"{protocol.name}: this job needs about {format_bytes(needed)} of memory ({parts}); "
        f"this machine allows {format_bytes(limit)}. {hint}"
    )


def worker_memory_problem(protocol: Protocol, largest: float) -> str | None:
    """Return an error message if a task does not fit in a cluster's `largest` worker, or None."""
    size = estimate_protocol(protocol)
    if size.task_bytes <= usable_bytes(largest):
        return None
    return (
        f"{protocol.name}: one running trial needs about {format_bytes(size.task_bytes)} of "
        f"memory; the largest worker has {format_bytes(largest)}. "
        f"Give the workers more (--memory-limit). {size.task_memory_hint}"
    )


def format_bytes(count: float) -> str:
    """Write a number of bytes for a message, as in "1.5 GB"."""
    unit, scale = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6)
    return f"{max(count / scale, 0.1):,.1f} {unit}"


def format_duration(seconds: float) -> str:
    """Write a rough duration for a message, as in "40 s", "12 min" or "2.5 h"."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
