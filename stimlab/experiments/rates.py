"""Rate, period and regime of the free-running population."""

import math
from typing import Any

from stimlab.analysis.agreement import gaps_of_means
from stimlab.analysis.regimes import ASYNCHRONOUS, firing_regime, silent_regime
from stimlab.lazy import Array, np
from stimlab.methods import compare, precision, premises, runs, verdicts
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

_STATUSES = "ok", premises.NO_REARM, premises.SILENT, "diverged"
_ROUNDING = "_rounding"
_COARSE = 0.02  # The share of the rate that counting whole onsets may cost without a warning.


def observe(model: str, point: Point, trials: range) -> Output:
    run = runs.Run.free(model, point, trials, wary=True)
    return run.observe(point["steps"], runs.stimulus_of(point) if point.stimuli else None)


def _rounding(point: Point, records: Array) -> float:
    """By how many onsets a trial's count is off, where all trials round the same way.

    Trials start alike, so those of a regular rhythm stay in step, and their scatter hides this.
    """
    counts, period = records["onsets"], runs.mean_period(records)
    if np.ptp(counts) > 1 or not counts.any():
        return 0.0
    if period and counts.min():
        return float(np.clip(counts.mean() - point["steps"] / period, -1, 1))
    return 0.5 if counts.min() or point["steps"] < point.longest_pause else 0.0


def _count(point: Point, records: Array) -> dict[str, Any]:
    steps, rounding = point["steps"], _rounding(point, records)
    rate, sem = mean_and_sem(records["onsets"])
    return {
        "rate": rate / steps,
        "rate_sem": np.maximum(sem, abs(rounding)) / steps,
        SAMPLES: Samples(records["onsets"] / steps),
        _ROUNDING: rounding / steps,
    }


def _without_cycles(point: Point, seen: Output) -> dict[str, Any]:
    records, steps, regime = seen["records"], point["steps"], None
    swing = (records["high"] - records["low"]).mean()
    variance = (records["squares"] / steps - (records["sum"] / steps) ** 2).mean()
    if premises.out_of_step(point, seen):
        regime = ASYNCHRONOUS
    elif records["high"].max() < point["theta"] and steps >= point.longest_pause:
        regime = silent_regime(swing, math.sqrt(max(variance, 0)))
    return {"peak_to_peak": swing, "regime": regime}


def _with_cycles(records: Array, period: float) -> dict[str, Any]:
    cycles, cv = runs.cycles(records), runs.variation(records, period)
    count = cycles.sum()
    spikes = (records["spikes_by_last"] - records["spikes_by_first"]).sum() / count
    regime = firing_regime(records["bursts"].sum() / count, spikes, cv)
    return {
        "period": period,
        "cv": cv if count > 1 else None,
        "peak_to_peak": records["swings"].sum() / count,
        "spikes_per_cycle": spikes,
        "regime": regime if cycles.max() > 1 else None,
    }


def _describe(model: str, point: Point, seen: Output, notes: list[Note]) -> dict[str, Any]:
    records, where = seen["records"], point.swept
    found: dict[str, Any] = {"spike_rate": records["spikes"].mean() / point["steps"]}
    if premises.never_rearms(point, records):
        notes.append(premises.no_rearm(model, records, where))
        swing = (records["cycle_high"] - records["cycle_low"]).mean()
        found |= {"status": premises.NO_REARM, "peak_to_peak": swing}
    else:
        period = runs.mean_period(records)
        found |= _count(point, records)
        found |= _with_cycles(records, period) if period else _without_cycles(point, seen)
        if not found["rate"]:
            found["status"] = premises.SILENT
            notes.append(premises.silence(model, point, seen, where))
        elif _too_few(records, found):
            notes.append(premises.few_cycles(model, records, where))
        notes += premises.rhythm(model, point, seen, where)
    spikes = records["spikes"].sum(), seen["clear_spikes"].sum()
    if hidden := premises.noisy_spikes(model, point, *spikes, where):
        found |= dict.fromkeys(["spike_rate", "spikes_per_cycle", "regime"])
    notes += hidden + premises.cut_stimulus(model, point)
    return found


def _too_few(records: Array, found: dict[str, Any]) -> bool:
    cycles = runs.cycles(records)
    coarse = abs(found[_ROUNDING]) > _COARSE * found["rate"]
    return coarse or cycles.max() < 2 or cycles.sum() < premises.FEWEST_CYCLES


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
    found = _describe(model, point, seen, findings.notes)
    findings.data.append(head | found | {"floored": int(seen["floored"].sum())})
    findings.notes += runs.flooring(model, seen, point.swept)
    if "precision" in point.settings:
        findings.notes += precision.shortfall(model, point, [error(seen)])
        if abs(found.get(_ROUNDING, 0)) > point["precision"]:
            text = "cannot reach the precision by more trials, as each counts whole onsets"
            findings.notes.append(Note(model, "rounding", text, point.swept, "Raise --steps."))
    return findings


def _keep(model: str, point: Point, records: Array, findings: Findings) -> None:
    if not point["keep_trials"]:
        return
    broke, cycles = records["diverged"] > 0, runs.cycles(records)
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
    if _ROUNDING in pair.model:
        mine_off, theirs_off = pair.model[_ROUNDING], pair.network[_ROUNDING]
        gaps = gaps._replace(error=np.fmax(gaps.error, np.abs(mine_off - theirs_off)))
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
        status = next(s for s in _STATUSES if s in rows["status"])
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
        "rate_sem": "its standard error over trials, or from counting whole onsets if larger",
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
