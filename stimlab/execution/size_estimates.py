"""How large a protocol's job is, estimated before anything is allocated."""

import random
from itertools import product, starmap
from typing import NamedTuple

from stimlab.execution import sweep_batches
from stimlab.execution.job_plan import is_repeat
from stimlab.execution.resource_limits import memory
from stimlab.experiments import EXPERIMENTS
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.task_sizes import (
    graph_bytes,
    history_bytes,
    shared_bytes,
    state_bytes,
    step_cost,
)

_SAMPLE = 64
_ROW_BYTES = 2400  # While it is gathered, tabulated and written.
_SERIES_ROW_BYTES = 400  # The same for rows that come as arrays.


class Estimate(NamedTuple):
    points: int
    rows: float
    seconds: float
    """On one core, roughly."""
    task_bytes: float
    """The most that one running task holds."""
    result_bytes: float
    mend: str
    """How to make a running trial smaller."""


def cost(protocol: Protocol, model: str, point: Point) -> float:
    """Rough nanoseconds for one model at one point."""
    if is_repeat(protocol, model, point):
        return 0
    steps = EXPERIMENTS[protocol.experiment.name].estimate_size(point).steps
    return steps if protocol.experiment.reads_recordings else steps * step_cost(model, point)


def estimate(protocol: Protocol) -> Estimate:
    """From every point of a small sweep, or a sample of a large one with its far corner."""
    experiment, models = EXPERIMENTS[protocol.experiment.name], protocol.settings["models"]
    if experiment.reads_recordings:  # It has no states, and its `steps` are nanoseconds.
        own = experiment.estimate_size(protocol.point([]))
        return Estimate(1, own.rows, own.steps / 1e9, own.scratch, 0, "Use fewer sweeps.")
    if protocol.point_count <= _SAMPLE:
        points = next(protocol.grouped_points(lambda axis: True))
    else:
        pick = random.Random(0).choice
        choosers = [pick] * _SAMPLE + [max]
        points = [protocol.point([(a, f(a.sweep.values)) for a in protocol.axes]) for f in choosers]
    sizes = [experiment.estimate_size(point) for point in points]
    scale = protocol.point_count / len(points)
    rows = scale * len(models) * sum(size.rows for size in sizes)
    # A quarter of a state again allows for the buffers.
    held = max(
        (size.copies + 0.25) * state_bytes(model, point) + size.scratch + shared_bytes(model, point)
        for point, size in zip(points, sizes)
        for model in models
    )
    seconds = scale * sum(cost(protocol, m, point) for point in points for m in models) / 1e9
    trials = protocol.settings["trials"]
    per_trial = 400.0 * trials
    if experiment.index_columns != ("step",):  # Every trial of every row is held for the verdict.
        per_trial += rows * trials * (_SERIES_ROW_BYTES if protocol.settings["keep_trials"] else 24)
    per_row = _SERIES_ROW_BYTES if experiment.index_columns else _ROW_BYTES
    if experiment.takes_batches:
        per_row = _SERIES_ROW_BYTES + 2 * _ROW_BYTES // sweep_batches.largest(protocol)
    return Estimate(
        protocol.point_count,
        rows,
        seconds,
        held,
        rows * per_row + per_trial,
        _mend(protocol, points, held),
    )


def _mend(protocol: Protocol, points: list[Point], held: float) -> str:
    pairs = list(product(protocol.settings["models"], points))
    if max(starmap(history_bytes, pairs)) > held / 5:
        longest = max(c.delay for point in points for c in point.circuit.connections)
        return f"A delay of {longest:,} steps is too long to hold. Shorten it."
    if max(starmap(graph_bytes, pairs)) > held / 2:
        return "Most of that is the graph: lower N, or its degree."
    return "Lower N, steps or trials; --models mixture needs no more memory at any N."


def usable(limit: float) -> float:
    """The part of a memory limit that is left for states and rows."""
    return 0.8 * limit


def tasks_that_fit(size: Estimate) -> int:
    return int((usable(memory()) - size.result_bytes) // size.task_bytes)


def memory_problem(protocol: Protocol, remote: bool = False) -> str | None:
    """Why the job does not fit in this process. With `remote` tasks, only its rows must."""
    size = estimate(protocol)
    trial = 0 if remote else size.task_bytes
    if trial + size.result_bytes <= usable(memory()):
        return None
    parts = f"{size.rows:,.0f} rows"
    if not remote:
        parts += f", and {in_bytes(trial)} for one running trial"
    mend = "Use fewer steps, points or trials."
    if trial > 2 * size.result_bytes and size.rows < 1e7:
        mend = size.mend
    return (
        f"{protocol.name}: this job needs about {in_bytes(trial + size.result_bytes)} of memory "
        f"({parts}); this machine allows {in_bytes(memory())}. {mend}"
    )


def worker_memory_problem(protocol: Protocol, largest: float) -> str | None:
    """Why a running trial does not fit in the largest of a cluster's workers."""
    size = estimate(protocol)
    if (trial := size.task_bytes) <= usable(largest):
        return None
    return (
        f"{protocol.name}: one running trial needs about {in_bytes(trial)} of memory; the largest "
        f"worker has {in_bytes(largest)}. Give the workers more (--memory-limit). {size.mend}"
    )


def in_bytes(count: float) -> str:
    unit, scale = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6)
    return f"{max(count / scale, 0.1):,.1f} {unit}"


def in_time(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
