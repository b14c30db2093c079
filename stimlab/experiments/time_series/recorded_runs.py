"""Run trials while recording every step, beside unstimulated controls on the same noise."""

import math
from dataclasses import dataclass
from itertools import pairwise

from stimlab.jobs import TaskResult
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.run_statistics import RunStatistics
from stimlab.simulation.runs import Moments, Run, Watch, stimulus_current
from stimlab.stimuli import start_steps


@dataclass(frozen=True)
class ControlRuns(TaskResult):
    """What the unstimulated controls of some trials did, on the same noise as those trials."""

    events: Array
    """Their event records as [trial, window]: before the first stimulus, and from then on."""
    response_continues: Array
    """For each task, whether its first trial had spikes still to come that its control had not."""


@dataclass(frozen=True)
class RecordedTrials(TaskResult):
    """The time series and the events of some trials."""

    final: RunStatistics
    """Each trial's statistics at the end. Its counts of events cover only the last window."""
    events_by_window: Array
    """The event records as [trial, window], for the windows between `window_edges`."""
    robust_spikes: Array
    """Each trial's spikes over the whole run, under noise-robust criteria."""
    first_trial_moments: Array
    """For each task, its first trial's mean x, mean y and variance of x, as [moment, step]."""
    mean: Array
    """For each task, X at each step, averaged over its trials."""
    squares: Array
    """For each task, the sum over its trials of the squared deviations from `mean`."""
    raster: Array
    """A row of (neuron, time) for each onset of a watched neuron in trial 0."""
    controls: ControlRuns | None
    """None if there is no stimulus."""


def window_edges(point: Point) -> list[int]:
    """Return the steps that divide a run: its start, the start of each pulse, and its end.

    Window 0 is the time before the first pulse. Without a stimulus, it is empty.
    """
    pulse_starts = start_steps(point.stimuli, point["steps"]) or [0]
    return [0, *pulse_starts, point["steps"]]


def record_trials(model: Model, point: Point, trials: range) -> RecordedTrials:
    """Run some trials under the point's stimuli, and record their moments at every step."""
    run = _start_run(model, point, trials, Watch.RASTER if trials[0] == 0 else None)
    sample_count = point["steps"] + 1
    moments = np.zeros((Moments.ALL, sample_count))
    mean = np.zeros(sample_count)
    squares = np.zeros(sample_count)
    moments[:, 0] = run.latest_moments
    mean[0] = run.events["x"].mean()
    squares[0] = run.events["x"].var() * len(trials)

    current = stimulus_current(point)
    by_window = []
    filled = 1
    for first, last in pairwise(window_edges(point)):
        run.reset_statistics()
        for chunk in run.advance_in_chunks(last - first, current, first=first, moments=Moments.ALL):
            x = chunk[0]
            steps = slice(filled, filled + x.shape[1])
            moments[:, steps] = chunk[:, 0]
            # Averaging the differences from the first trial leaves equal trials no scatter at all.
            mean[steps] = x[0] + (x - x[0]).mean(axis=0)
            squares[steps] = ((x - mean[steps]) ** 2).sum(axis=0)
            filled = steps.stop
        by_window.append(run.statistics())

    raster = run.monitor.raster() if run.monitor else np.empty((0, 2))
    run.monitor = None
    return RecordedTrials(
        final=by_window[-1],
        events_by_window=np.stack([window.events for window in by_window], axis=1),
        robust_spikes=np.sum([window.robust_spikes for window in by_window], axis=0),
        first_trial_moments=moments[None],
        mean=mean[None],
        squares=squares[None],
        raster=raster,
        controls=_run_controls(model, point, trials, run) if point.stimuli else None,
    )


def _start_run(model: Model, point: Point, trials: range, watch: Watch | None = None) -> Run:
    start = Run.from_rest if point.starts_at_rest else Run.after_transient
    return start(model, point, trials, robust=True, watch=watch)


def _run_controls(model: Model, point: Point, trials: range, stimulated: Run) -> ControlRuns:
    """Run the same trials without a stimulus. `stimulated` must have reached its end."""
    controls = _start_run(model, point, trials)
    first_pulse = window_edges(point)[1]
    by_window = []
    for steps in first_pulse, point["steps"] - first_pulse:
        controls.reset_statistics()
        controls.advance(steps)
        by_window.append(controls.statistics().events)
    response_continues = _response_continues(point, stimulated, controls)
    return ControlRuns(np.stack(by_window, axis=1), np.array([response_continues]))


def _response_continues(point: Point, stimulated: Run, controls: Run) -> bool:
    """Run the first trial on, and return whether it spikes again although its control never has.

    That shows a response which the run cut short. It applies only to trials that start at rest,
    under stimuli that end.
    """
    if not point.starts_at_rest or any(stimulus.end == math.inf for stimulus in point.stimuli):
        return False
    first_trial = stimulated.trial_members[:1]
    stimulated.reset_statistics()
    stimulated.advance(point.longest_wait, stimulus_current(point), first_trial, point["steps"])
    controls.advance(point.longest_wait, members=first_trial)
    return stimulated.events["spikes"][0] > 0 and controls.events["spikes"][0] == 0
