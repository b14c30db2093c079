"""Record a time series and summarise it: what `pulse` and `trace` share."""

from functools import reduce
from typing import Any

from stimlab import stimuli
from stimlab.lazy import Array, np
from stimlab.methods import compare, runs
from stimlab.methods.base import Findings, Job, Output, Size, Tables, joined, mean_and_sem, row
from stimlab.protocol.spec import Point, Protocol

DATA = {
    "step": "n, from 0 to `steps`",
    "stimulus": "I(n), which first shows in state n + 1",
    "x": "the mean of x over the population, in the first trial",
    "y": "the mean of y, likewise",
    "var_x": "the variance of x over the population, likewise",
    "x_mean": "the mean of `x` over all trials",
    "x_sd": "its standard deviation between trials",
}
SUMMARY = {
    "peak": "the largest x, averaged over trials",
    "trough": "the smallest x, likewise",
    "latency": "steps from the stimulus's start to the next onset, over trials that have one",
    "spikes": "spikes in a trial, on average",
    "response_probability": "the share of trials with an onset after the stimulus's start",
    "rms_error": "of `x`, against the network",
    "diverged_step": "the first step at which a trial diverged",
    "floored": "steps, over all trials, on which a negative variance was set to 0",
}


def _start(point: Point) -> int:
    return min((stimulus.start for stimulus in point.stimuli), default=0)


def record(model: str, point: Point, trials: range) -> Output:
    """Free if the experiment has a transient, else from rest."""
    begin = runs.Run.free if "transient" in point.settings else runs.Run.evoked
    run, steps, start = begin(model, point, trials), point["steps"], _start(point)
    series = np.zeros((5, steps + 1))  # The first trial's moments; mean x; squares about it.
    series[:3, 0], series[3, 0] = run.latest, run.records["x"].mean()
    series[4, 0] = run.records["x"].var() * len(trials)
    halves, at = [], 1
    for first, last in (0, start), (start, steps):
        run.detector.forget()
        for out in run.play(last - first, runs.stimulus_of(point), first=first, moments=True):
            part = series[:, at : at + out.shape[2]]
            part[:3], part[3] = out[:, 0], out[0, 0] + (out[0] - out[0, 0]).mean(axis=0)
            part[4] = ((out[0] - part[3]) ** 2).sum(axis=0)
            at += out.shape[2]
        halves.append(run.tallies())
    return halves[1] | {"before": halves[0]["records"], "series": series[None]}


def _pool(a: tuple[int, Array, Array], b: tuple[int, Array, Array]) -> tuple[int, Array, Array]:
    """Combine two samples, each given by its size, mean and squares about that mean."""
    n, gap = a[0] + b[0], b[1] - a[1]
    return n, a[1] + gap * b[0] / n, a[2] + b[2] + gap**2 * a[0] * b[0] / n


def _summarise(point: Point, before: Array, after: Array) -> dict[str, Any]:
    found = {
        "peak": np.maximum(before["high"], after["high"]).mean(),
        "trough": np.minimum(before["low"], after["low"]).mean(),
        "spikes": (before["spikes"] + after["spikes"]).mean(),
    }
    if not point.stimuli:
        return found
    fired = after["onsets"] > 0
    delays = after["first"][fired] - point.settings.get("transient", 0) - _start(point)
    return found | {"latency": mean_and_sem(delays)[0], "response_probability": fired.mean()}


def measure(model: str, points: list[Point]) -> Job:
    (point,) = points
    steps, transient = point["steps"], point.settings.get("transient", 0)
    outputs = yield runs.trial_tasks(record, model, point, transient + steps)
    seen = joined(outputs)
    n, mean, squares = reduce(_pool, [(len(o["before"]), *o["series"][0, 3:]) for o in outputs])
    step, ends = np.arange(steps + 1), seen["records"]["diverged"]
    broke = runs.first_divergence(ends)
    # The first trial is shown up to its own divergence, the mean up to the earliest.
    shown, pooled = ((step < end - transient) | (end == 0) for end in (ends[0], broke))
    series = dict(zip(("x", "y", "var_x"), np.where(shown, seen["series"][0, :3], np.nan)))
    data = row(model, point, np.where(shown, "ok", "diverged")) | {
        "step": step,
        "stimulus": stimuli.current(point.stimuli, 0, steps + 1),
        **series,
        "x_mean": np.where(pooled, mean, np.nan),
        "x_sd": np.where(pooled & (n > 1), np.sqrt(squares / max(n - 1, 1)), np.nan),
    }
    if broke:
        summary = row(model, point, "diverged") | {"diverged_step": broke - transient}
        return Findings([data], [summary], notes=[runs.divergence(model, point, broke)])
    summary = row(model, point) | _summarise(point, seen["before"], seen["records"])
    summary["floored"] = int(seen["floored"].sum())
    return Findings(
        [data], [summary], notes=runs.flooring(model, seen["floored"], dict(point.swept))
    )


def size(point: Point) -> Size:
    steps = point.settings.get("transient", 0) + point["steps"]
    held = min(
        point["trials"], 1 + point["trials"] * steps * runs.step_cost("network", point) / 4e7
    )
    return Size(
        point["trials"] * steps, rows=point["steps"] + 1, scratch=80 * held * point["steps"]
    )


def conclude(protocol: Protocol, tables: Tables) -> None:
    compare.add_rms_error(tables, "x", protocol.swept)
