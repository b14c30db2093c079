"""Rate, period and regime of the free-running population."""

import math
from typing import Any

from stimlab.analysis.regimes import SHORTEST_WINDOW, firing_regime, silent_regime
from stimlab.lazy import Array, np
from stimlab.methods import compare, runs
from stimlab.methods.base import (
    Experiment,
    Findings,
    Job,
    Note,
    Output,
    Size,
    Tables,
    joined,
    mean_and_sem,
    row,
)
from stimlab.protocol.spec import Point, Protocol
from stimlab.table import Table


def observe(model: str, point: Point, trials: range) -> Output:
    run = runs.Run.free(model, point, trials)
    run.advance(point["steps"], runs.stimulus_of(point) if point.stimuli else None)
    return run.tallies()


def _describe(point: Point, records: Array) -> dict[str, Any]:
    steps = point["steps"]
    rate, sem = mean_and_sem(records["onsets"])
    found = {"rate": rate / steps, "rate_sem": sem / steps}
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
    seen = joined(
        (yield runs.trial_tasks(observe, model, point, point["transient"] + point["steps"]))
    )
    if step := runs.first_divergence(seen["records"]["diverged"]):
        return Findings(
            [row(model, point, "diverged")], notes=[runs.divergence(model, point, step)]
        )
    found = _describe(point, seen["records"]) | {"floored": int(seen["floored"].sum())}
    notes = runs.flooring(model, seen["floored"], dict(point.swept))
    if not found["rate"]:
        advice = "The run may be too short: raise --steps." * (point["steps"] < SHORTEST_WINDOW)
        notes.append(Note(model, "silent", "did not oscillate", point.swept, advice))
    status = "ok" if found["rate"] else "no-oscillation"
    return Findings([row(model, point, status) | found], notes=notes)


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
    # Counts are whole, so two models can differ by an onset however well they agree.
    margin = 0.02 * data["rate"] + 1 / protocol.settings["steps"]
    compare.flag_disagreement(tables, "rate", data["rate_sem"], margin, swept)


EXPERIMENT = Experiment(
    name="rates",
    about="Firing rate, period and regime of the free-running population, over any sweep.",
    examples=(
        "stimlab rates --beta 0,0.2,0.4",
        "stimlab rates --regime bursting --sigma 0.02 --models network,meanfield,mixture",
        "stimlab rates --J 0.04:0.08:0.002 --beta 0:0.4:0.02 --trials 4",
    ),
    defaults={"J": "0.04:0.08:0.002", "beta": 0.2, "N": 100, "trials": 20, "steps": 20000},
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
    },
    summary={
        "onset_J": "the least swept J that fires, where a smaller one is silent",
        "rms_error": "of `rate`, against the network",
    },
    words=("regime",),
    measure=_measure,
    size=lambda point: Size(point["trials"] * (point["transient"] + point["steps"])),
    conclude=_conclude,
)
