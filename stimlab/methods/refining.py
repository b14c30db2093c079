"""Run a mixture again with more groups, at the points where its usual ones were too few.

Not if `groups` is given; and not where their strain shows them to be far too few, since the remedy
then takes so many that the network is the quicker. Such points keep their warning.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from stimlab.lazy import np
from stimlab.methods import branching, depth
from stimlab.methods.base import Note, Output, Steps, noted, shared_sweep
from stimlab.protocol.point import Point


class Settled(NamedTuple):
    """A point or a part of a patch, with the groups that it came to."""

    point: Point
    seen: Output
    notes: list[Note]


def settle(
    model: str, point: Point, observe: Callable[[Point], Steps], stimulated: bool = False
) -> Steps:
    """Gives the `Settled` parts. For a patch, `observe` gives its tallies as [point, trial]."""
    usual, may_grow = point.circuit.groups, "groups" not in point.settings
    waiting, settled = [point], []
    while waiting:
        point = waiting.pop()
        seen = yield from observe(point)
        doubts = yield from depth.check(model, point, seen, stimulated)
        wanted = np.full(point.count, point.circuit.groups)
        for doubt in doubts if may_grow else ():
            wanted = np.maximum(wanted, doubt.holds * doubt.groups).astype(int)
        stays = wanted == point.circuit.groups
        waiting += [
            point.part(wanted == n).with_groups(n) for n in sorted({*wanted[~stays].tolist()})
        ]
        if stays.any():
            part = point.part(stays)
            notes = _growth(model, part, usual)
            for kind, holds, _, text, advice in doubts:
                notes += noted(holds[stays], Note(model, kind, text, part.swept, advice))
            seen = seen if stays.all() else {name: found[stays] for name, found in seen.items()}
            settled.append(Settled(part, seen, notes))
    return settled


def _growth(model: str, point: Point, usual: int) -> list[Note]:
    groups = point.circuit.groups
    text = f"found its usual {usual} groups too few, and took {groups}"
    text += " (as many as neurons)" if groups == point.population.N else ""
    return noted(groups > usual, Note(model, text, text, point.swept))


def free_run(model: str, points: list[Point]) -> Steps:
    """As `branching.free_run`, for points that share it. Gives them with the groups that it came
    to, its tallies, and notes."""
    shared = replace(points[0], swept=shared_sweep(points))
    ((point, free, notes),) = yield from settle(model, shared, partial(branching.free_run, model))
    return [each.with_groups(point.circuit.groups) for each in points], free, notes
