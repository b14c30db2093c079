"""Share trials out among tasks, so that each task has a sensible cost in time and memory.

The shares depend only on the protocol, and never on the number of workers. That keeps every sum
in the same order, and lets a stopped run find its finished tasks again.
"""

import math
from collections.abc import Callable
from typing import Any

from stimlab.jobs import ResultT, Task
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point

_TASK_BYTES = 16e6  # What one task's states may take, unless a single trial needs more.
_TASK_COST = 8e7  # Nanoseconds: long beside a task's overhead, yet short enough to share evenly.
_CHEAP_STEP_COST = 40  # Nanoseconds. Below this, a kernel steps several trials at once.
_TRIALS_AT_ONCE = 8  # It does so for this many, at the cost of one.

_POINTS_SHARING_NOISE = 16  # The points of a batch share their noise. More than this gain little.
_PLENTY_OF_TASKS = 64  # Enough to keep many workers busy.
_MAX_BATCH_TRIALS = 50_000  # The trials whose statistics a batch may hold at once.


def split_evenly(items: range, most: float) -> list[range]:
    """Split a range into as few parts as hold at most `most` items each, as evenly as can be."""
    part_count = math.ceil(len(items) / int(max(most, 1)))
    size = math.ceil(len(items) / part_count)
    return [items[first : first + size] for first in range(0, len(items), size)]


def split_trials(
    model: Model, point: Point, trials: range, steps: float, copies: int = 1
) -> list[range]:
    """Split trials into the shares of separate tasks.

    Each trial is expected to take about `steps` steps in all, and to hold `copies` states.
    """
    step_cost = model.step_cost(point.circuit)
    by_time = _TASK_COST / (point.point_count * steps * step_cost)
    if step_cost < _CHEAP_STEP_COST:
        by_time = max(by_time, _TRIALS_AT_ONCE / point.point_count)
    by_memory = _TASK_BYTES / (point.point_count * copies * model.state_bytes(point.circuit))
    return split_evenly(trials, min(by_time, by_memory))


def trial_tasks(
    function: Callable[..., ResultT],
    model: Model,
    point: Point,
    *arguments: Any,
    steps: float,
    copies: int = 1,
    trials: range | None = None,
) -> list[Task[ResultT]]:
    """Return tasks that call `function(model, point, some_trials, *arguments)`.

    Together they cover `trials`, or by default all of the point's. `steps` and `copies` are as in
    `split_trials`.
    """
    shares = split_trials(model, point, trials or range(point["trials"]), steps, copies)
    return [Task(function, (model, point, share, *arguments)) for share in shares]


def spares_that_fit(model: Model, point: Point, trial_count: int, wanted: int) -> int:
    """Return how many of the `wanted` spare copies each trial has room for; at least 1."""
    room = _TASK_BYTES / (trial_count * model.state_bytes(point.circuit)) - 1
    return int(min(wanted, max(room, 1)))


def batch_size(model: Model, point: Point, sweep_size: int) -> float:
    """Return how many points like this one should go in a batch, from a sweep of `sweep_size`.

    One trial of the batch should be worth a task. Beyond that, its points gain by sharing their
    draws of noise, as long as that leaves enough tasks for many workers.
    """
    trial_cost = (point.transient + point["steps"]) * model.step_cost(point.circuit)
    worth_a_task = _TASK_COST / trial_cost
    worth_sharing = min(_POINTS_SHARING_NOISE, sweep_size * point["trials"] / _PLENTY_OF_TASKS)
    by_memory = min(
        _TASK_BYTES / model.state_bytes(point.circuit), _MAX_BATCH_TRIALS / point["trials"]
    )
    return min(max(worth_a_task, worth_sharing), by_memory)
