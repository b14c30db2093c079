"""What a model takes in time and memory, and how to share its trials out among tasks."""

import math
from collections.abc import Callable
from typing import Any

from stimlab import models
from stimlab.jobs import Output, Task
from stimlab.models.mixture.component_counts import DEFAULT_COMPONENTS
from stimlab.neurons import branches
from stimlab.protocol.sweep_point import Point

TASK_BYTES = 16e6
"""What one task's states may take, unless a single trial needs more."""
_TASK_COST = 8e7  # Nanoseconds: long beside a task's overhead, short enough to share out evenly.
_SHARING, _PLENTY, _PATCH_TRIALS = 16, 64, 50_000  # Points; tasks; and trials held at once.
_EDGE_COST, _PART_COST = 0.4, 15  # The second is for each population and connection of a circuit.
_EDGE_BYTES = 350  # While NetworkX holds the graph.


def _for_groups(point: Point) -> float:
    """What more than the usual multiply a mixture's cost by. Merging weighs them pair by pair."""
    return (
        max(
            min(point.circuit.max_components, point.circuit.largest_simulated_count)
            / DEFAULT_COMPONENTS,
            1,
        )
        ** 1.5
    )


def step_cost(model: str, point: Point) -> float:
    """Rough nanoseconds."""
    listing, circuit = models.MODELS[model], point.circuit
    if not listing.simulates_each_neuron:
        cost = listing.step_cost * (_for_groups(point) if listing.has_groups else 1)
        if circuit.has_closed_form or circuit.has_identical_trajectories:
            return 2 + cost
        return cost * sum(5 * p.neuron.equations.cost for p in circuit.populations)
    each = zip(circuit.populations, circuit.simulated_counts)
    cost = 2 + listing.step_cost * sum(p.neuron.equations.cost * n for p, n in each)
    parts = 0 if circuit.is_homogeneous else len(circuit.populations) + len(circuit.connections)
    return cost + _EDGE_COST * circuit.edge_count + _PART_COST * parts


def state_bytes(model: str, point: Point) -> float:
    circuit, listing = point.circuit, models.MODELS[model]
    if listing.simulates_each_neuron:
        unlike = sum(
            len(p.heterogeneous_parameters) * n
            for p, n in zip(circuit.populations, circuit.simulated_counts)
        )
        return 1000 + 8 * (
            circuit.network_state_size
            + unlike
            + sum(map(circuit.signal_count, circuit.connections))
        )
    if circuit.has_closed_form and not listing.depends_on_N:
        return 1000
    flags = max(
        len(branches.smooth_branches(p.neuron.equations).conditions) for p in circuit.populations
    )
    rows = 2 * max(1 + flags, 3) * circuit.max_components if listing.has_groups else 16
    past = history_bytes(model, point)
    return 2000 + past + 16 * rows * (circuit.gaussian_state_size + 2 * flags - past / 8)


def history_bytes(model: str, point: Point) -> float:
    """The part of `state_bytes` that delays take."""
    circuit = (
        point.circuit
        if models.MODELS[model].simulates_each_neuron
        else point.circuit.without_graphs()
    )
    return 8 * sum(c.delay * circuit.signal_count(c) for c in circuit.connections)


def graph_bytes(model: str, point: Point) -> float:
    return (
        _EDGE_BYTES * point.circuit.edge_count if models.MODELS[model].simulates_each_neuron else 0
    )


def shared_bytes(model: str, point: Point) -> float:
    """Beside the states: graphs, and each neuron's own rest and start."""
    circuit = point.circuit
    if circuit.is_homogeneous or not models.MODELS[model].simulates_each_neuron:
        return 0
    each = zip(circuit.populations, circuit.simulated_counts)
    own = sum(n * (4 * len(p.neuron.initial_state) + 3 * len(p.spread) + 3) for p, n in each)
    return graph_bytes(model, point) + 8 * own


def shares(items: range, most: float) -> list[range]:
    """As even as can be."""
    size = math.ceil(len(items) / math.ceil(len(items) / int(max(most, 1))))
    return [items[first : first + size] for first in range(0, len(items), size)]


def patch_size(model: str, point: Point, points: int) -> float:
    """How many points of a sweep of so many go in a patch.

    A trial of the patch should be worth a task. Beyond that, its points gain by sharing their
    draws of noise, as long as that leaves tasks enough for many workers.
    """
    worthwhile = _TASK_COST / ((point["transient"] + point["steps"]) * step_cost(model, point))
    sharing = min(_SHARING, points * point["trials"] / _PLENTY)
    room = min(TASK_BYTES / state_bytes(model, point), _PATCH_TRIALS / point["trials"])
    return min(max(worthwhile, sharing), room)


def batches(model: str, point: Point, trials: range, steps: float, copies: int = 1) -> list[range]:
    """Split trials of about `steps` each into even batches, whatever the workers."""
    size = _TASK_COST / (point.point_count * steps * step_cost(model, point))
    if step_cost(model, point) < 40:
        size = max(size, 8 / point.point_count)  # Small models advance eight for the price of one.
    return shares(
        trials, min(size, TASK_BYTES / (point.point_count * copies * state_bytes(model, point)))
    )


def trial_tasks(
    function: Callable[..., Output],
    model: str,
    point: Point,
    steps: float,
    *more: Any,
    copies: int = 1,
    trials: range | None = None,
) -> list[Task]:
    """Tasks that call `function(model, point, trials, *more)`; by default, for all trials."""
    parts = batches(model, point, trials or range(point["trials"]), steps, copies)
    return [Task(function, (model, point, part, *more)) for part in parts]
