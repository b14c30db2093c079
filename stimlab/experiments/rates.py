"""Rate, period and regime of the free-running population."""

import math
from typing import Any

from stimlab.analysis.agreement import gaps_of_means
from stimlab.analysis.regimes import SHORTEST_WINDOW, firing_regime, silent_regime
from stimlab.lazy import Array, np
from stimlab.methods import compare, precision, runs, verdicts
from stimlab.methods.base import (
    SAMPLES,
    STATUS,
    TRIAL,
    TRIALS,
    Experiment,
    Findings,
    Job,
    Note,
    Output,
    Samples,
    Size,
    Tables,
    Task,
    mean_and_sem,
    row,
)
from stimlab.models import MODELS
from stimlab.protocol.spec import Point, Protocol
from stimlab.table import Table


def observe(model: str, point: Point, trials: range) -> Output:
    run = runs.Run.free(model, point, trials)
    run.advance(point["steps"], runs.stimulus_of(point) if point.stimuli else None)
    return run.tallies()


def _describe(point: Point, records: Array) -> dict[str, Any]:
    steps = point["steps"]
    rate, sem = mean_and_sem(records["onsets"])
    found = {
        "rate": rate / steps,
        "rate_sem": sem / steps,
        "spike_rate": records["spikes"].mean() / steps,
    }
    period = runs.mean_period(records)
    if period is None:
        swing = (records["high"] - records["low"]).mean()
        variance = (records["squares"] / steps - (records["sum"] / steps) ** 2).mean()
        quiet = records["high"].max() < point["theta"] and steps >= SHORTEST_WINDOW
        regime = silent_regime(swing, math.sqrt(max(variance, 0))) if quiet else None
        return found | {"peak_to_peak": swing, "regime": regime}
    cycles = np.maximum(records["onsets"] - 1, 0).sum()
    cv = math.sqrt(max(records["interval_squares"].sum() / cycles / period**2 - 1, 0))
    spikes = (records["spikes_by_last"] - records["spikes_by_first"]).sum() / cycles
    return found | {
        "period": period,
        "cv": cv if cycles > 1 else None,
        "peak_to_peak": records["swings"].sum() / cycles,
        "spikes_per_cycle": spikes,
        "regime": firing_regime(records["bursts"].sum() / cycles, spikes, cv),
    }


def _measure(model: str, points: list[Point]) -> Job:
    (point,) = points
    steps = point["steps"]

    def tasks(trials: range) -> list[Task]:
        return runs.trial_tasks(observe, model, point, point["transient"] + steps, trials=trials)

    def error(seen: Output) -> float:
        records = seen["records"]
        return 0.0 if records["diverged"].any() else mean_and_sem(records["onsets"])[1] / steps

    seen = yield from precision.until_precise(point, tasks, error)
    records, findings = seen["records"], Findings()
    _keep(model, point, records, findings)
    head = row(model, point) | {"trials": len(records)}
    if step := runs.first_divergence(records["diverged"]):
        findings.data.append(head | {"status": "diverged"})
        findings.notes.append(runs.divergence(model, point, step))
        return findings
    found = _describe(point, records) | {"floored": int(seen["floored"].sum())}
    findings.notes += runs.flooring(model, seen, point.swept)
    if "precision" in point.settings:
        findings.notes += precision.shortfall(model, point, [error(seen)])
    if not found["rate"]:
        head["status"] = "no-oscillation"
        advice = "The run may be too short: raise --steps." if steps < SHORTEST_WINDOW else ""
        findings.notes.append(Note(model, "silent", "did not oscillate", point.swept, advice))
    findings.data.append(head | found | {SAMPLES: Samples(records["onsets"] / steps)})
    return findings


def _keep(model: str, point: Point, records: Array, findings: Findings) -> None:
    if not point["keep_trials"]:
        return
    broke, cycles = records["diverged"] > 0, np.maximum(records["onsets"] - 1, 0)
    status = np.select([broke, records["onsets"] == 0], ["diverged", "no-oscillation"], "ok")
    columns = {
        "rate": records["onsets"] / point["steps"],
        "period": (records["last"] - records["first"]) / cycles,
        "spike_rate": records["spikes"] / point["steps"],
    }
    measured = {name: np.where(broke, np.nan, values) for name, values in columns.items()}
    findings.keep(point, row(model, point, status), **measured)


def _judge(pair: verdicts.Pair) -> verdicts.Judgement:
    """Silence is a rate of 0. In a model without noise it is certain, however rare the onsets."""
    mine, theirs = pair.model["rate"], pair.network["rate"]
    kinds = verdicts.outcomes(pair, ~np.isnan(mine + theirs))
    gaps = gaps_of_means(*pair.samples())
    if not MODELS[pair.model["model"][0]].finite_size:
        silent = (mine == 0) & (theirs > 0)
        kinds = kinds._replace(unlike=kinds.unlike | silent)
        gaps = gaps._replace(
            error=np.where(silent, 0, gaps.error),
            network_error=np.where(silent, 0, gaps.network_error),
        )
    return verdicts.worst_row(pair, gaps, kinds)


def _onset(rows: Table) -> float | None:
    """The least J that fires, provided that a smaller one is silent."""
    firing, silent = rows["J"][rows["rate"] > 0], rows["J"][rows["rate"] == 0]
    return firing.min() if firing.size and silent.size and silent.min() < firing.min() else None


def _conclude(protocol: Protocol, tables: Tables) -> None:
    data, swept = tables.data, protocol.swept
    keys = [column for column in swept if column != "J"]
    summary = []
    for key, rows in data.groups(["model", *keys]):
        status = next(s for s in ("ok", "no-oscillation", "diverged") if s in rows["status"])
        summary.append(key | {"status": status, "onset_J": _onset(rows) if "J" in swept else None})
    tables.summary = Table.stack(summary, words=["status"])
    compare.add_rms_error(tables, "rate", keys)
    verdicts.add(protocol, tables, _judge)


EXPERIMENT = Experiment(
    name="rates",
    about="Firing rate, period and regime of the free-running population, over any sweep.",
    examples=(
        "stimlab rates --beta 0,0.2,0.4",
        "stimlab rates --regime bursting --sigma 0.02 --models network,meanfield,mixture",
        "stimlab rates --J 0.04:0.08:0.002 --beta 0:0.4:0.02 --trials 4",
    ),
    defaults={
        "J": "0.04:0.08:0.002",
        "beta": 0.2,
        "N": 100,
        "trials": 20,
        "steps": 20000,
        "tolerance": 0.02,
    },
    unused=("phases", "method"),
    data={
        "rate": "R, onsets a step",
        "rate_sem": "its standard error over trials",
        "period": "T, the mean number of steps between onsets",
        "cv": "the standard deviation of those intervals, over T",
        "peak_to_peak": "A, the mean over cycles of max − min; over the window if there is none",
        "spikes_per_cycle": "the mean number of spikes between onsets",
        "regime": "the name of the behaviour",
        "floored": "steps, over all trials, on which a negative variance was set to 0",
        **STATUS,
        **TRIALS,
        "spike_rate": "spikes a step",
        **verdicts.DATA,
    },
    summary={
        "onset_J": "the least swept J that fires, where a smaller one is silent",
        "rms_error": "of `rate`, against the network",
        **STATUS,
        **verdicts.SUMMARY,
    },
    trials={
        **TRIAL,
        "rate": "onsets a step",
        "period": "the mean number of steps between them",
        "spike_rate": "spikes a step",
    },
    compared="rate",
    words=("regime",),
    measure=_measure,
    size=lambda point: Size(point["trials"] * (point["transient"] + point["steps"])),
    conclude=_conclude,
)
