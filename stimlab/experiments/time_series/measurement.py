"""Tabulate and summarise a time series: what `pulse` and `trace` share."""

from functools import reduce
from typing import Any

from stimlab import stimuli
from stimlab.analysis import cycle_statistics
from stimlab.checks import rhythm_checks
from stimlab.dimension import Column, Dimension
from stimlab.experiments.time_series.recorded_runs import edges_of, record
from stimlab.jobs import (
    STATUS,
    TRIAL,
    Job,
    JobResult,
    JobSize,
    Note,
    Output,
    ResultTables,
    joined,
    mean_and_sem,
    row,
)
from stimlab.lazy import Array, np
from stimlab.models import MODELS
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import spike_monitor, task_sizes
from stimlab.verdicts import judging, rms_error

DATA = {
    "step": Column("n, from 0 to `steps`"),
    "stimulus": Column("I(n), which first shows in state n + 1"),
    "x": Column("the mean of x over the population, in the first trial"),
    "y": Column("the mean of y, likewise"),
    "var_x": Column("the variance of x over the population, likewise"),
    "x_mean": Column("the mean of `x` over all trials"),
    "x_sd": Column("its standard deviation between trials"),
    **STATUS,
}
SUMMARY = {
    "peak": Column("the largest x, averaged over trials"),
    "trough": Column("the smallest x, likewise"),
    "latency": Column(
        "steps from the stimulus's start to the next onset, over trials that have one",
        Dimension.TIME,
    ),
    "spikes": Column("spikes in a trial, on average"),
    "response_probability": Column("the share of trials with an onset after the stimulus's start"),
    "rms_error": Column("of `x`, against the network"),
    "diverged_step": Column("the first step at which a trial diverged"),
    "floored": Column("steps, over all trials, on which a negative variance was set to 0"),
    **STATUS,
    **judging.SUMMARY,
    "spontaneous_probability": Column(
        "`response_probability` of unstimulated twins on the same noise"
    ),
    "evoked_spikes": Column("`spikes`, less those of the twins"),
}
TRIALS = {
    **TRIAL,
    "peak": Column("the largest x"),
    "trough": Column("the smallest x"),
    "latency": Column("steps from the stimulus's start to the next onset", Dimension.TIME),
    "spikes": Column("the number of spikes"),
    "evoked_spikes": Column("that, less the number in its unstimulated twin"),
}


def _pool(a: tuple[int, Array, Array], b: tuple[int, Array, Array]) -> tuple[int, Array, Array]:
    """Combine two samples, each given by its size, mean and squares about that mean."""
    n, gap = a[0] + b[0], b[1] - a[1]
    return n, a[1] + gap * b[0] / n, a[2] + b[2] + gap**2 * a[0] * b[0] / n


def _each_trial(point: Point, seen: Output) -> dict[str, Array]:
    stretches = seen["stretches"]
    found = {
        "peak": stretches["high"].max(axis=1),
        "trough": stretches["low"].min(axis=1),
        "spikes": stretches["spikes"].sum(axis=1),
    }
    if point.stimuli:
        found["latency"] = np.fmin.reduce(_onsets(point, stretches), axis=1) - edges_of(point)[1]
        found["evoked_spikes"] = found["spikes"] - seen["twins"]["spikes"].sum(axis=1)
    return found


def _onsets(point: Point, stretches: Array) -> Array:
    """[trial, pulse]: the time of the first onset before the next pulse, or NaN."""
    pulses = stretches[:, 1:]
    times = pulses["first_onset"] - point.settings.get("transient", 0)
    return np.where(pulses["onsets"] > 0, times, np.nan)


def _summarise(point: Point, seen: Output, trials: dict[str, Array]) -> dict[str, Any]:
    found: dict[str, Any] = {name: mean_and_sem(values)[0] for name, values in trials.items()}
    if point.stimuli:
        found["response_probability"] = np.mean(~np.isnan(trials["latency"]))
        found["spontaneous_probability"] = np.mean(seen["twins"]["onsets"][:, 1] > 0)
    return found | {"floored": int(seen["floored"].sum())}


def _each_pulse(point: Point, stretches: Array) -> dict[str, Array]:
    starts = np.array(edges_of(point)[1:-1])
    latencies = _onsets(point, stretches) - starts
    return {
        "pulse": np.arange(len(starts)),
        "time": starts,
        "response_probability": np.mean(~np.isnan(latencies), axis=0),
        "latency": mean_and_sem(latencies)[0],
        "peak": stretches["high"][:, 1:].mean(axis=0),
    }


def _check_response(model: str, point: Point, seen: Output) -> list[Note]:
    notes, pulses = rhythm_checks.cut_stimulus(model, point), seen["stretches"][:, 1:]
    restless = "restless" in seen and seen["restless"].all()
    if seen["unfinished"].any() and not (notes or restless):
        text = f"is still responding when the run ends, at step {point['steps']:,}"
        notes.append(Note(model, "unfinished", text, point.swept, "Raise --steps."))
    if unprompted := np.mean(seen["twins"]["onsets"][:, 1] > 0):
        text = f"fires unprompted in {unprompted:.0%} of trials, so not every onset is a response"
        advice = f"Go by evoked_spikes, or try {point.suggest_regime('excitable')}; for a rhythm, use `prc`."
        free = "transient" in point.settings  # A free run is meant to fire.
        notes.append(Note(model, "unprompted", text, point.swept, "" if free else advice))
    elif restless:
        text = "has no stable rest: after the least nudge it fires unprompted, again and again"
        notes.append(
            Note(model, "restless", text, point.swept, f"Try {point.suggest_regime('excitable')}.")
        )
    uncounted = (pulses["spikes"].sum(axis=1) > 0) & (pulses["onsets"].sum(axis=1) == 0)
    if np.mean(uncounted & (pulses["low"].min(axis=1) >= point["rearm"])) > 0.5:
        notes += rhythm_checks.no_rearm(model, pulses[:, -1], point.swept)
    return notes


def measure(model: str, points: list[Point]) -> Job:
    (point,) = points
    steps, transient = point["steps"], point.settings.get("transient", 0)
    if "transient" not in point.settings and (note := rhythm_checks.no_rest(model, point)):
        head = row(model, point, note.kind)
        return JobResult([head | {"step": np.arange(steps + 1)}], [head], notes=[note])
    outputs = yield task_sizes.trial_tasks(record, model, point, transient + steps)
    seen = joined(outputs)
    if "transient" not in point.settings:
        seen |= joined((yield rhythm_checks.rest_checks(model, point)))
    sizes = (len(output["records"]) for output in outputs)
    n, mean, squares = reduce(_pool, zip(sizes, seen["mean"], seen["squares"]))
    step, ends = np.arange(steps + 1), seen["records"]["diverged"]
    broke = cycle_statistics.first_divergence(ends)
    # The first trial is shown up to its own divergence, the mean up to the earliest.
    shown, pooled = ((step < end - transient) | (end == 0) for end in (ends[0], broke))
    moments = seen["moments"][0]
    series = dict(zip(("x", "y", "var_x"), np.where(shown & np.isfinite(moments), moments, np.nan)))
    data = row(model, point, np.where(shown, "ok", "diverged")) | {
        "step": step,
        "stimulus": stimuli.total_current(point.stimuli, 0, steps + 1),
        **series,
        "x_mean": np.where(pooled, mean, np.nan),
        "x_sd": np.where(pooled & (n > 1), np.sqrt(squares / max(n - 1, 1)), np.nan),
    }
    data[judging.FIRED] = int(seen["stretches"]["onsets"].any(axis=1).sum())
    findings, trials = JobResult([data]), _each_trial(point, seen)
    spikes = trials["spikes"].sum(), seen["clear_spikes"].sum()
    if hidden := rhythm_checks.noisy_spikes(
        model, point, cycle_statistics.is_hidden(*spikes), point.swept
    ):
        trials = {name: values for name, values in trials.items() if "spikes" not in name}
    kept = {name: np.where(ends > 0, np.nan, values) for name, values in trials.items()}
    findings.keep(point, row(model, point, np.where(ends > 0, "diverged", "ok")), **kept)
    if point["watch"] and MODELS[model].simulates_each_neuron:
        neurons, times = seen["raster"][seen["raster"][:, 1] > transient].T
        raster = {"neuron": neurons.astype(int), "time": times - transient}
        findings.extras["raster"] = [row(model, point) | raster]
    if broke:
        findings.summary.append(
            row(model, point, "diverged") | {"diverged_step": broke - transient}
        )
        findings.notes.append(cycle_statistics.divergence(model, point, broke))
        return findings
    findings.summary.append(row(model, point) | _summarise(point, seen, trials))
    findings.notes += hidden + cycle_statistics.approximations(model, point, seen, point.swept)
    if "settled" in seen:
        findings.notes += rhythm_checks.unsettled(model, point, seen, point.swept)
    if point.stimuli:
        findings.notes += _check_response(model, point, seen)
    if len(edges_of(point)) > 3 or any(stimulus.repeats for stimulus in point.stimuli):
        findings.extras["pulses"] = [row(model, point) | _each_pulse(point, seen["stretches"])]
    return findings


def size(point: Point) -> JobSize:
    steps = point.settings.get("transient", 0) + point["steps"]
    held = min(
        point["trials"], 1 + point["trials"] * steps * task_sizes.step_cost("network", point) / 4e7
    )
    pulses = sum(point["steps"] / s.period if s.repeats and s.period else 1 for s in point.stimuli)
    scratch = 80 * held * point["steps"] + 600 * point["trials"] * pulses
    watched = min(point["watch"], point["N"])
    scratch += watched * (12 * spike_monitor.CHUNK + 200 * steps / point.neuron.scales.period)
    twins = 2 if point.stimuli else 1
    return JobSize(twins * point["trials"] * steps, point["steps"] + 1, twins, scratch)


def conclude(protocol: Protocol, tables: ResultTables) -> None:
    rms_error.add_rms_error(tables, "x", protocol.swept)
