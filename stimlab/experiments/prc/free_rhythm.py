"""Measure the unstimulated rhythm, whose period T₀ turns a phase into a time."""

from dataclasses import replace
from functools import partial

from stimlab.checks.refinement import run_with_refinement
from stimlab.diagnostics import Diagnostic
from stimlab.experiments.declaration import shared_swept_values
from stimlab.jobs import SubJob, run_and_concatenate
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.run_statistics import FreeRunStatistics
from stimlab.simulation.runs import Run
from stimlab.simulation.task_sizes import trial_tasks

_MAX_TRIALS = 8
_STREAM_ID = 1  # T₀ has trials of its own, so that each stimulated trial knows it from the start.


def free_trial_count(point: Point) -> int:
    """Return the number of trials from which T₀ is measured."""
    return min(point["trials"], _MAX_TRIALS)


def measure_free_rhythm(
    model: Model, points: list[Point]
) -> SubJob[tuple[list[Point], FreeRunStatistics, list[Diagnostic]]]:
    """Run the free trials that some points share, since they differ only in their stimuli.

    Returns:
        The points, with any finer resolution that the model turned out to need; the statistics of
        the trials; and the diagnostics of the model's check of that resolution.
    """
    shared = replace(points[0], swept=shared_swept_values(points))
    (run,) = yield from run_with_refinement(model, shared, partial(_run_free_trials, model))
    key = model.resolution_key
    if key and key in run.point.settings:
        points = [point.with_setting(key, run.point.settings[key]) for point in points]
    return points, run.statistics, run.diagnostics


def _run_free_trials(model: Model, point: Point) -> SubJob[FreeRunStatistics]:
    steps = 2 * (point.transient + point["steps"])  # Twice, as taking the variance slows a step.
    trials = range(free_trial_count(point))
    return run_and_concatenate(trial_tasks(_run_trials, model, point, steps=steps, trials=trials))


def _run_trials(model: Model, point: Point, trials: range) -> FreeRunStatistics:
    run = Run.after_transient(model, point, trials, _STREAM_ID, robust=True)
    return run.measure_free_run(point["steps"])
