"""A protocol's jobs, in order. A model that ignores N is run for the first swept N alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stimlab.execution import sweep_batches
from stimlab.experiments import EXPERIMENTS
from stimlab.jobs import JobResult
from stimlab.lazy import np
from stimlab.models import MODELS
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Point
from stimlab.table import RowBlock


class Item(NamedTuple):
    """One model, at points that are measured together."""

    model: str
    points: list[Point]


def is_repeat(protocol: Protocol, model: str, point: Point) -> bool:
    """Whether an earlier point of the sweep gives this model's rows here."""
    ignores_n = model in MODELS and not MODELS[model].depends_on_N
    return ignores_n and point.settings["N"] != values_of(protocol.settings["N"])[0]


def _items(protocol: Protocol) -> Iterator[Item]:
    experiment, models = EXPERIMENTS[protocol.experiment.name], protocol.settings["models"]
    if experiment.takes_batches:
        for model in models:
            yield from (Item(model, [patch]) for patch in sweep_batches.of(protocol, model))
        return
    for points in protocol.grouped_points(
        lambda axis: experiment.measured_together(protocol, axis)
    ):
        yield from (Item(model, points) for model in models)


def to_run(protocol: Protocol) -> Iterator[Item]:
    return (
        item for item in _items(protocol) if not is_repeat(protocol, item.model, item.points[0])
    )


def with_repeats(protocol: Protocol, computed: Sequence[JobResult]) -> list[JobResult]:
    """The findings for every model and point, given those for the items of `to_run`."""
    if "N" not in protocol.swept:
        return list(computed)
    fresh, findings = iter(computed), []
    firsts: dict[tuple, JobResult] = {}
    for model, (point, *_) in _items(protocol):
        place = model, *(np.ravel(value)[0] for value in _without_n(point.swept).values())
        if is_repeat(protocol, model, point):
            findings.append(_relabelled(firsts[place], point.settings["N"]))
            continue
        found = firsts[place] = next(fresh)
        if not MODELS[model].depends_on_N:
            found.notes = [note._replace(where=_without_n(note.where)) for note in found.notes]
        findings.append(found)
    return findings


def _without_n(where: RowBlock) -> RowBlock:
    return {column: value for column, value in where.items() if column != "N"}


def _relabelled(found: JobResult, N: float) -> JobResult:
    def moved(blocks: list[RowBlock]) -> list[RowBlock]:
        return [{**block, "N": N} for block in blocks]

    extras = {name: moved(blocks) for name, blocks in found.extras.items()}
    return JobResult(moved(found.data), moved(found.summary), extras, [], moved(found.trials))
