"""The measurement that `pulse` and `trace` share: a time series, and a summary of its response."""

from typing import Any

from stimlab.analysis.cycle_statistics import first_divergence, is_hidden_by_noise, mean_and_sem
from stimlab.checks import rest_checks, rhythm_checks, run_checks
from stimlab.checks.rest_checks import RestTest
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.dimension import Column, Dimension
from stimlab.experiments.declaration import STATUS_COLUMN, TRIAL_NUMBER_COLUMN, JobSize, row_labels
from stimlab.experiments.time_series.recorded_runs import (
    ControlRuns,
    RecordedTrials,
    record_trials,
    window_edges,
)
from stimlab.jobs import Job, JobResult, ResultTables, concatenate, run_and_concatenate, run_tasks
from stimlab.lazy import Array, np
from stimlab.models import NETWORK
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import spike_monitor, task_sizes
from stimlab.simulation.synchrony import neurons_are_independent
from stimlab.status import Status
from stimlab.stimuli import total_current
from stimlab.verdicts import judging
from stimlab.verdicts.rms_error import add_rms_error

DATA_COLUMNS = {
    "step": Column("the number n of the step, from 0 to `steps`"),
    "stimulus": Column("the current I(n), whose effect first shows at step n + 1"),
    "x": Column("X, the mean of x over the population, in the first trial"),
    "y": Column("the mean of y over the population, in the first trial"),
    "var_x": Column("the variance of x over the population, in the first trial"),
    "x_mean": Column("X, averaged over all trials"),
    "x_sd": Column("the standard deviation of X between trials"),
    **STATUS_COLUMN,
}
SUMMARY_COLUMNS = {
    "peak": Column("the largest X, averaged over trials"),
    "trough": Column("the smallest X, averaged over trials"),
    "latency": Column(
        "the time from the start of the stimulus to the next onset, in the trials that have one",
        Dimension.TIME,
    ),
    "spikes": Column("the mean number of spikes in a trial"),
    "response_probability": Column("the share of trials with an onset after the stimulus starts"),
    "rms_error": Column("the root mean square of the difference in `x` from the network"),
    "diverged_step": Column("the first step at which a trial diverged"),
    "floored": Column("the steps, over all trials, on which a negative variance was set to 0"),
    **STATUS_COLUMN,
    **judging.SUMMARY_VERDICT_COLUMNS,
    "spontaneous_probability": Column(
        "the `response_probability` of unstimulated control runs with the same noise"
    ),
    "evoked_spikes": Column("`spikes`, less the spikes of those control runs"),
}
TRIAL_COLUMNS = {
    **TRIAL_NUMBER_COLUMN,
    "peak": Column("the largest X"),
    "trough": Column("the smallest X"),
    "latency": Column("the time from the start of the stimulus to the next onset", Dimension.TIME),
    "spikes": Column("the number of spikes"),
    "evoked_spikes": Column("`spikes`, less the spikes of the trial's unstimulated control run"),
}

FIRES_UNPROMPTED = Message(
    "fires without a stimulus in {share:.0%} of trials, so not every onset is a response",
    "Go by evoked_spikes, or try {excitable}; for a rhythm, use `prc`.",
)
REST_IS_UNSTABLE = Message(
    "has no stable rest: after the least nudge it fires again and again, without a stimulus",
    "Try {excitable}.",
)


def measure(model: Model, points: list[Point]) -> Job:
    """Record one model's time series at a single point."""
    (point,) = points
    subject = Subject(model.name, point.swept)
    if point.starts_at_rest and (failure := rest_checks.check_has_rest(subject, point)):
        labels = row_labels(model, point, failure.status)
        steps = {"step": np.arange(point["steps"] + 1)}
        return JobResult(data=[labels | steps], summary=[labels], diagnostics=[failure])

    tasks = task_sizes.trial_tasks(
        record_trials, model, point, steps=point.transient + point["steps"]
    )
    by_task = yield from run_tasks(tasks)
    recorded = concatenate(by_task)
    rest_test = None
    if point.starts_at_rest:
        rest_test = yield from run_and_concatenate(rest_checks.rest_test_tasks(model, point))

    result = JobResult(data=[_data_rows(model, point, recorded, by_task)])
    by_trial = _measure_each_trial(point, recorded)
    spikes_hidden = is_hidden_by_noise(by_trial["spikes"].sum(), recorded.robust_spikes.sum())
    if spikes_hidden:
        by_trial = {name: values for name, values in by_trial.items() if "spikes" not in name}
    diverged_steps = recorded.final.events["diverged"]
    if point["keep_trials"]:
        diverged = diverged_steps > 0
        labels = row_labels(model, point, np.where(diverged, Status.DIVERGED, Status.OK))
        finite = {name: np.where(diverged, np.nan, values) for name, values in by_trial.items()}
        result.add_trials(labels, **finite)
    if point["watch"] and model.simulates_each_neuron:
        result.extras["raster"] = [row_labels(model, point) | _raster_rows(point, recorded)]

    if step := first_divergence(diverged_steps):
        labels = row_labels(model, point, Status.DIVERGED)
        result.summary.append(labels | {"diverged_step": step - point.transient})
        result.diagnostics += run_checks.report_divergence(subject, point, step)
        return result

    result.summary.append(row_labels(model, point) | _summary_columns(recorded, by_trial))
    result.diagnostics += run_checks.report_hidden_spikes(subject, model, point, spikes_hidden)
    result.diagnostics += run_checks.check_onsets_against_resets(subject, recorded.final)
    result.diagnostics += run_checks.check_approximations(subject, model, point, recorded.final)
    if rest_test:
        result.diagnostics += rest_checks.check_rest_is_stationary(subject, point, rest_test)
    if recorded.controls:
        result.diagnostics += _check_response(subject, point, recorded.controls, rest_test)
        result.diagnostics += _check_rearming(subject, model, point, recorded.events_by_window)
    pulse_count = len(window_edges(point)) - 2
    if pulse_count > 1 or any(stimulus.repeats for stimulus in point.stimuli):
        pulses = _pulse_rows(point, recorded.events_by_window)
        result.extras["pulses"] = [row_labels(model, point) | pulses]
    return result


def summarise(protocol: Protocol, tables: ResultTables) -> None:
    """Add each model's RMS difference from the network to the summary."""
    add_rms_error(tables, "x", protocol.swept)


def estimate_size(point: Point) -> JobSize:
    """Estimate the size of a job. Its memory is mostly the series that each task returns."""
    steps = point.transient + point["steps"]
    trials = point["trials"]
    task_count = min(trials, 1 + trials * steps * NETWORK.step_cost(point.circuit) / 4e7)
    pulse_count = sum(
        point["steps"] / stimulus.period if stimulus.repeats and stimulus.period else 1
        for stimulus in point.stimuli
    )
    bytes_per_neuron = 12 * spike_monitor.MAX_CHUNK_STEPS + 200 * steps / point.neuron.scales.period
    scratch_bytes = (
        80 * task_count * point["steps"]
        + 600 * trials * pulse_count
        + min(point["watch"], point["N"]) * bytes_per_neuron
    )
    copies = 2 if point.stimuli else 1  # A stimulated trial has a control run.
    return JobSize(copies * trials * steps, point["steps"] + 1, copies, scratch_bytes)


def _data_rows(
    model: Model, point: Point, recorded: RecordedTrials, by_task: list[RecordedTrials]
) -> dict[str, Any]:
    """Return a row for each step, as columns.

    The first trial is shown up to its own divergence, and the mean up to that of any trial.
    """
    step = np.arange(point["steps"] + 1)

    def is_before(diverged_step: float) -> Array:
        return (step < diverged_step - point.transient) | (diverged_step == 0)

    diverged_steps = recorded.final.events["diverged"]
    first_is_finite = is_before(diverged_steps[0])
    all_are_finite = is_before(first_divergence(diverged_steps))
    moments = recorded.first_trial_moments[0]
    x, y, var_x = np.where(first_is_finite & np.isfinite(moments), moments, np.nan)
    count, mean, squares = _pool_tasks(by_task)
    deviation = np.sqrt(squares / max(count - 1, 1))
    return row_labels(model, point, np.where(first_is_finite, Status.OK, Status.DIVERGED)) | {
        "step": step,
        "stimulus": total_current(point.stimuli, 0, len(step)),
        "x": x,
        "y": y,
        "var_x": var_x,
        "x_mean": np.where(all_are_finite, mean, np.nan),
        "x_sd": np.where(all_are_finite & (count > 1), deviation, np.nan),
        judging.TRIALS_FIRED: int(recorded.events_by_window["onsets"].any(axis=1).sum()),
    }


def _pool_tasks(by_task: list[RecordedTrials]) -> tuple[int, Array, Array]:
    """Return the number of all trials, their mean X at each step, and their squared deviations."""
    first, *others = by_task
    count, mean, squares = len(first.events_by_window), first.mean[0], first.squares[0]
    for task in others:
        added = len(task.events_by_window)
        total = count + added
        gap = task.mean[0] - mean
        mean = mean + gap * added / total
        squares = squares + task.squares[0] + gap**2 * count * added / total
        count = total
    return count, mean, squares


def _measure_each_trial(point: Point, recorded: RecordedTrials) -> dict[str, Array]:
    """Return the columns of `TRIAL_COLUMNS` that this point has, with a value for each trial."""
    windows = recorded.events_by_window
    by_trial = {
        "peak": windows["high"].max(axis=1),
        "trough": windows["low"].min(axis=1),
        "spikes": windows["spikes"].sum(axis=1),
    }
    if recorded.controls:
        first_onset = np.fmin.reduce(_first_onsets(point, windows), axis=1)
        by_trial["latency"] = first_onset - window_edges(point)[1]
        control_spikes = recorded.controls.events["spikes"].sum(axis=1)
        by_trial["evoked_spikes"] = by_trial["spikes"] - control_spikes
    return by_trial


def _first_onsets(point: Point, events_by_window: Array) -> Array:
    """Return the time of the first onset from each pulse to the next, as [trial, pulse], or NaN."""
    after_pulses = events_by_window[:, 1:]
    times = after_pulses["first_onset"] - point.transient
    return np.where(after_pulses["onsets"] > 0, times, np.nan)


def _summary_columns(recorded: RecordedTrials, by_trial: dict[str, Array]) -> dict[str, Any]:
    summary: dict[str, Any] = {name: mean_and_sem(values)[0] for name, values in by_trial.items()}
    if recorded.controls:
        summary["response_probability"] = np.mean(~np.isnan(by_trial["latency"]))
        summary["spontaneous_probability"] = _spontaneous_probability(recorded.controls)
    summary["floored"] = int(recorded.final.floored_steps.sum())
    return summary


def _spontaneous_probability(controls: ControlRuns) -> float:
    """Return the share of control runs that have an onset after the stimulus would have started."""
    return float(np.mean(controls.events["onsets"][:, 1] > 0))


def _raster_rows(point: Point, recorded: RecordedTrials) -> dict[str, Array]:
    """Return the neuron and the time of each watched onset after the transient."""
    neurons, times = recorded.raster[recorded.raster[:, 1] > point.transient].T
    return {"neuron": neurons.astype(int), "time": times - point.transient}


def _pulse_rows(point: Point, events_by_window: Array) -> dict[str, Array]:
    """Return a row for each pulse, with the response from its start to that of the next."""
    starts = np.array(window_edges(point)[1:-1])
    latencies = _first_onsets(point, events_by_window) - starts
    return {
        "pulse": np.arange(len(starts)),
        "time": starts,
        "response_probability": np.mean(~np.isnan(latencies), axis=0),
        "latency": mean_and_sem(latencies)[0],
        "peak": events_by_window["high"][:, 1:].mean(axis=0),
    }


def _check_response(
    subject: Subject, point: Point, controls: ControlRuns, rest_test: RestTest | None
) -> list[Diagnostic]:
    """Warn if the run cuts the response short, or if the firing is not all a response."""
    diagnostics = run_checks.check_stimulus_fits(subject, point)
    rest_is_unstable = rest_test is not None and rest_test.fires_repeatedly.all()
    if controls.response_continues.any() and not (diagnostics or rest_is_unstable):
        diagnostics.append(subject.report(run_checks.STILL_RESPONDING, steps=point["steps"]))

    excitable = point.suggest_regime("excitable")
    share = _spontaneous_probability(controls)
    if share and point.starts_at_rest:
        diagnostics.append(subject.report(FIRES_UNPROMPTED, share=share, excitable=excitable))
    elif share:  # A free run is meant to fire, so this is only a note.
        diagnostics.append(subject.report(FIRES_UNPROMPTED.with_hint(""), share=share))
    elif rest_is_unstable:
        diagnostics.append(subject.report(REST_IS_UNSTABLE, excitable=excitable))
    return diagnostics


def _check_rearming(
    subject: Subject, model: Model, point: Point, events_by_window: Array
) -> list[Diagnostic]:
    """Warn if, in most trials, X spikes after the stimulus but stays too high for an onset."""
    after_pulses = events_by_window[:, 1:]
    is_stuck = (
        (after_pulses["spikes"].sum(axis=1) > 0)
        & (after_pulses["onsets"].sum(axis=1) == 0)
        & (after_pulses["low"].min(axis=1) >= point["rearm"])
    )
    if is_stuck.mean() <= 0.5:
        return []
    last_window = after_pulses[:, -1]
    *_, last_pulse, end = window_edges(point)
    over_last_window = point.with_setting("steps", end - last_pulse)
    if model.depends_on_N and neurons_are_independent(over_last_window, last_window):
        return [rhythm_checks.report_asynchrony(subject, point)]
    return rhythm_checks.report_never_rearms(subject, last_window)
