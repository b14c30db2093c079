"""Run a model again at a finer resolution, at the points where its own check asks for that.

A point is run again only once, and not at all if the protocol gives the resolution. Where a
second refinement would be needed, the network is the quicker remedy, so the point keeps a warning.
"""

from collections.abc import Callable
from typing import NamedTuple

from stimlab.diagnostics import Diagnostic, Subject
from stimlab.jobs import SubJob, run_task
from stimlab.lazy import np
from stimlab.models.model import ConvergenceCheck, FreeRunFacts, Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.run_statistics import FreeRunStatistics
from stimlab.simulation.runs import Run


class RefinedRun(NamedTuple):
    """The final free run of a point, or of those points of a batch that share a resolution."""

    point: Point
    """With the resolution that was used among its settings, if that is not the default."""
    statistics: FreeRunStatistics
    diagnostics: list[Diagnostic]


def run_with_refinement(
    model: Model,
    point: Point,
    run_trials: Callable[[Point], SubJob[FreeRunStatistics]],
    stimulated: bool = False,
) -> SubJob[list[RefinedRun]]:
    """Make a free run, let the model check it, and repeat it more finely where needed.

    Args:
        run_trials: Runs the trials of a point. For a batch, its statistics are [point, trial].
        stimulated: Whether those trials get the point's stimuli.

    Returns:
        One entry for each resolution that was used. A single point always gives one.
    """
    statistics = yield from run_trials(point)
    key = model.resolution_key
    check = (yield from _check_convergence(model, point, statistics, stimulated)) if key else None
    if key is None or check is None:
        return [RefinedRun(point, statistics, [])]

    wanted = check.wanted_resolution()
    is_final = (wanted == model.resolution(point.circuit)) | (key in point.settings)
    runs = []
    if is_final.any():
        final = point.select(is_final)
        if not is_final.all():
            statistics = statistics.map_arrays(lambda values: values[is_final])
        warnings = check.warnings(Subject(model.name, final.swept), is_final)
        runs.append(RefinedRun(final, statistics, warnings))
    for resolution in np.unique(wanted[~is_final]).tolist():
        finer = point.select(wanted == resolution).with_setting(key, resolution)
        (run,) = yield from run_with_refinement(model, finer, run_trials, stimulated)
        notes = check.describe_refinement(Subject(model.name, finer.swept), resolution)
        runs.append(RefinedRun(finer, run.statistics, notes + run.diagnostics))
    return runs


def _check_convergence(
    model: Model, point: Point, statistics: FreeRunStatistics, stimulated: bool
) -> SubJob[ConvergenceCheck | None]:
    """Return the model's check of a free run, after running any test trial that it asks for."""
    facts = FreeRunFacts(
        circuit=point.circuit,
        events=statistics.events.reshape(point.point_count, -1),
        merge_error=statistics.merge_error.reshape(point.point_count, -1),
        theta=point["theta"],
        rearm=point["rearm"],
        longest_wait=point.longest_wait,
        couplings=point.couplings,
        sigmas=point.sigmas,
        noises_on_x=point.noises_on_x,
    )
    check = model.check_convergence(facts)
    if check and model.resolution_key and check.points_to_test.any():
        tested = point.select(check.points_to_test)
        tested = tested.with_setting(model.resolution_key, check.trial_resolution)
        trial = yield from run_task(_run_first_trial, model, tested, stimulated)
        check.compare(trial.events)
    return check


def _run_first_trial(model: Model, point: Point, stimulated: bool) -> FreeRunStatistics:
    return Run.after_transient(model, point, [0]).measure_free_run(point["steps"], stimulated)
