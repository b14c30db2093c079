"""List a protocol's jobs, in order.

A model that ignores N is run only for the first N of a sweep, and its rows are copied to the rest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from stimlab.execution.sweep_batches import make_batches
from stimlab.experiments import EXPERIMENTS
from stimlab.jobs import JobResult
from stimlab.lazy import np
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Point
from stimlab.table import RowBlock


class PlannedJob(NamedTuple):
    """One model, at points that are measured together."""

    model: Model
    points: list[Point]


def jobs_to_run(protocol: Protocol) -> Iterator[PlannedJob]:
    """Yield the jobs that have to be computed. Saved progress relies on their order."""
    for job in _all_jobs(protocol):
        if not is_copied(protocol, job.model, job.points[0]):
            yield job


def is_copied(protocol: Protocol, model: Model, point: Point) -> bool:
    """Return whether a model's rows at this point are copied from those at the first N."""
    if model.depends_on_N or "N" not in protocol.settings:
        return False
    return point.settings["N"] != values_of(protocol.settings["N"])[0]


def add_copied_results(protocol: Protocol, computed: Sequence[JobResult]) -> list[JobResult]:
    """Return the results for every model and point, given those of the `jobs_to_run`."""
    if "N" not in protocol.swept:
        return list(computed)
    remaining = iter(computed)
    at_first_n: dict[tuple, JobResult] = {}
    results = []
    for model, (point, *_) in _all_jobs(protocol):
        # A batch is known by the values of its first point.
        key = model.name, *(np.ravel(values)[0] for values in _without_n(point.swept).values())
        if is_copied(protocol, model, point):
            results.append(_copy_to_n(at_first_n[key], point.settings["N"]))
            continue
        result = at_first_n[key] = next(remaining)
        if not model.depends_on_N:  # Its diagnostics hold at every N, so they should name none.
            result.diagnostics = [
                replace(diagnostic, where=_without_n(diagnostic.where))
                for diagnostic in result.diagnostics
            ]
        results.append(result)
    return results


def _all_jobs(protocol: Protocol) -> Iterator[PlannedJob]:
    experiment = EXPERIMENTS[protocol.experiment.name]
    if experiment.takes_batches:
        for model in protocol.models:
            for batch in make_batches(protocol, model):
                yield PlannedJob(model, [batch])
        return
    for points in protocol.grouped_points(
        lambda axis: experiment.measured_together(protocol, axis)
    ):
        for model in protocol.models:
            yield PlannedJob(model, points)


def _without_n(where: RowBlock) -> RowBlock:
    return {column: value for column, value in where.items() if column != "N"}


def _copy_to_n(result: JobResult, N: float) -> JobResult:
    """Return a result's rows, labelled with another N, without its diagnostics."""

    def relabel(blocks: list[RowBlock]) -> list[RowBlock]:
        return [{**block, "N": N} for block in blocks]

    return JobResult(
        data=relabel(result.data),
        summary=relabel(result.summary),
        extras={name: relabel(blocks) for name, blocks in result.extras.items()},
        trials=relabel(result.trials),
    )
