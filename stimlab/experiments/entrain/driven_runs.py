"""Drive a free rhythm with a periodic stimulus until it has locked or slipped."""

import math
from dataclasses import dataclass

from stimlab.experiments.entrain.locking import FreeRhythm, LockTest, judge_lock
from stimlab.jobs import TaskResult
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.run_statistics import RunStatistics
from stimlab.simulation.runs import Run, stimulus_current

_MAX_STEPS = (
    1_000_000  # At a time factor of 1. A lag that neither stops nor slips is given up then.
)
_CONTROL_WINDOWS = 10  # The length of the unstimulated run, in windows.
_CONTROL_STREAM_ID = 2  # That run's noise is independent of the trials'.


@dataclass(frozen=True)
class FreeOnsets(TaskResult):
    """The onsets of one long unstimulated run."""

    times: Array


@dataclass(frozen=True)
class DrivenTrials(TaskResult):
    """How some trials responded to the stimulus. Each array is a field of their `LockTest`s."""

    is_decided: Array
    stimuli: Array
    onsets: Array
    ratio: Array
    vector_strength: Array
    last_window: RunStatistics
    """Each trial's statistics over the last window that it ran."""


def record_free_onsets(model: Model, point: Point) -> FreeOnsets:
    """Run one trial for a long time without the stimulus, and return the times of its onsets."""
    window = point["steps"]
    run = Run.after_transient(model, point, [0], _CONTROL_STREAM_ID, logged_onsets=window // 2 + 1)
    total_steps = _CONTROL_WINDOWS * max(window, 25 * point.longest_wait)
    times = []
    for _ in range(math.ceil(total_steps / window)):
        run.reset_statistics()
        run.advance(window)
        times.append(_logged_onsets(run, 0, point))
    return FreeOnsets(np.concatenate(times))


def drive_trials(
    model: Model, point: Point, trials: range, free: FreeRhythm | None
) -> DrivenTrials:
    """Drive each trial, a window of `steps` at a time, until its lock is decided.

    The run also ends when the stimulus does, or after very many steps.
    """
    window = point["steps"]
    stimulus = point.stimuli[0]
    period = stimulus.period or 1
    max_steps = max(_MAX_STEPS * point.neuron.scales.time_factor, window)
    # If the free rhythm keeps time anyway, a lock counts only if the stimulus has moved it.
    must_be_moved = free is not None and free.keeps_time_with(period)

    # An onset takes at least two steps, which bounds their number in a window.
    run = Run.after_transient(model, point, trials, logged_onsets=window // 2 + 1, robust=True)
    last_window = run.statistics()
    times = [np.empty(0)] * len(trials)
    tests = [LockTest(is_decided=False)] * len(trials)
    running = run.trial_members
    now = 0
    while len(running) and now < max_steps and now + window <= stimulus.end + period:
        run.reset_statistics()
        run.advance(window, stimulus_current(point), running, now)
        now += window
        for name, values in run.statistics(running).by_field().items():
            getattr(last_window, name)[running] = values

        unfinished = []
        for member in running.tolist():
            times[member] = np.concatenate([times[member], _logged_onsets(run, member, point)])
            if now - window / 2 >= stimulus.start:
                driven_times = times[member][times[member] >= stimulus.start]
                tests[member] = judge_lock(driven_times, period, window, now, free)
            test = tests[member]
            needs_control = must_be_moved and test.stimuli > 0
            if needs_control and not _was_moved(model, point, trials[member], now, times[member]):
                tests[member] = test._replace(is_decided=False, stimuli=0, onsets=0)
            elif not test.is_decided and not run.events["diverged"][member]:
                unfinished.append(member)
        running = np.array(unfinished, np.int64)

    is_decided, stimuli, onsets, ratio, vector_strength = np.array(tests, float).T
    return DrivenTrials(is_decided > 0, stimuli, onsets, ratio, vector_strength, last_window)


def _logged_onsets(run: Run, member: int, point: Point) -> Array:
    """Return a member's onsets since the last reset, as times after the transient."""
    count = int(run.events["onsets"][member])
    return run.onset_log["time"][member, :count] - point.transient


def _was_moved(model: Model, point: Point, trial: int, now: int, times: Array) -> bool:
    """Return whether the stimulus has moved a trial's latest onset by half a step or more."""
    control = Run.after_transient(model, point, [trial])
    control.advance(now)
    return abs(control.events["last_onset"][0] - point.transient - times[-1]) >= 0.5
