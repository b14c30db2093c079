"""Run a mixture once more, with more groups, at the points where its usual ones were too few.

Not if `groups` is given. Nor where their strain shows them to be far too few, nor a second time,
since the remedy then takes so many that the network is the quicker. Such points keep a warning.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from stimlab.experiments.prc import direct
from stimlab.jobs import Note, Output, SubJob, noted, shared_sweep
from stimlab.lazy import np
from stimlab.models.mixture import convergence
from stimlab.protocol.sweep_point import Point


class Settled(NamedTuple):
    """A point or a part of a patch, with the groups that it came to."""

    point: Point
    seen: Output
    notes: list[Note]


def settle(
    model: str, point: Point, observe: Callable[[Point], SubJob], stimulated: bool = False
) -> SubJob:
    """Gives the `Settled` parts. For a patch, `observe` gives its tallies as [point, trial]."""
    usual = point.circuit.max_components
    seen = yield from observe(point)
    wanted, doubts = yield from convergence.check(model, point, seen, stimulated)
    if "groups" in point.settings:
        wanted[:] = usual
    settled = []
    if (stays := wanted == usual).any():
        part = point.part(stays)
        seen = seen if stays.all() else {name: found[stays] for name, found in seen.items()}
        notes = []
        for holds, note in doubts:
            notes += noted(holds[stays], note._replace(where=part.swept))
        settled.append(Settled(part, seen, notes))
    for groups in np.unique(wanted[~stays]).tolist():
        finer = point.part(wanted == groups).with_groups(groups)
        ((_, seen, notes),) = yield from settle(model, finer, observe, stimulated)
        settled.append(Settled(finer, seen, _growth(model, finer, usual) + notes))
    return settled


def _growth(model: str, point: Point, usual: int) -> list[Note]:
    groups = point.circuit.max_components
    text = f"took {groups} groups in place of its usual {usual}"
    text += " (one for each neuron)" if groups == point.circuit.largest_simulated_count else ""
    return noted(True, Note(model, text, text, point.swept))


def free_run(model: str, points: list[Point]) -> SubJob:
    """As `branching.free_run`, for points that share it. Gives them with the groups that it came
    to, its tallies, and notes."""
    shared = replace(points[0], swept=shared_sweep(points))
    ((point, free, notes),) = yield from settle(model, shared, partial(direct.free_run, model))
    return [each.with_groups(point.circuit.max_components) for each in points], free, notes
