"""Describe the firing of some free trials: its rate, period and regime, and any doubts."""

from typing import Any

from stimlab.analysis.regimes import ASYNCHRONOUS, firing_regime
from stimlab.lazy import Array, np
from stimlab.methods import neurons, premises, tallies
from stimlab.methods.base import SAMPLES, Note, Output, Samples, mean_and_sem
from stimlab.protocol.point import Point

ROUNDING = "_rounding"
BLIND = "_blind"  # Whether the run is too short to say anything of the rate.
_COARSE = 0.02  # The share of the rate that counting whole onsets may cost without a warning.


def _rounding(point: Point, records: Array) -> float:
    """By how many onsets a trial's count is off, where all trials round the same way.

    Trials start alike, so those of a regular rhythm stay in step, and their scatter hides this.
    """
    counts, period = records["onsets"], tallies.mean_period(records)
    if np.ptp(counts) > 1 or not counts.any():
        return 0.0
    if period and counts.min():
        return float(np.clip(counts.mean() - point["steps"] / period, -1, 1))
    return 0.5 if counts.min() or point["steps"] < point.longest_pause else 0.0


def _unrounded(records: Array, steps: int) -> Array:
    """Each trial's rate, for the verdict. Where the rhythm is regular and lasts the run, it comes
    from the intervals, as a count depends on the phase at which the run begins."""
    counted, period = records["onsets"] / steps, tallies.mean_period(records)
    if not period or tallies.variation(records, period) >= premises.REGULAR:
        return counted
    timed = tallies.cycles(records) / (records["last"] - records["first"])
    return np.where(np.abs(timed - counted) * steps <= 1.5, timed, counted)


def _count(point: Point, records: Array) -> dict[str, Any]:
    steps, rounding = point["steps"], _rounding(point, records)
    rate, sem = mean_and_sem(records["onsets"])
    cycles = tallies.cycles(records)
    return {
        "rate": rate / steps,
        "rate_sem": np.maximum(sem, abs(rounding)) / steps,
        SAMPLES: Samples(_unrounded(records, steps)),
        ROUNDING: rounding / steps,
        BLIND: not cycles.all() and (bool(rounding) or steps < point.longest_pause),
    }


def _without_cycles(point: Point, seen: Output) -> dict[str, Any]:
    records, steps, regime = seen["records"], point["steps"], None
    swing = (records["high"] - records["low"]).mean()
    rhythmic = neurons.have_rhythm(point, records)
    if neurons.fire_unseen(point, seen) and not rhythmic:
        regime = ASYNCHRONOUS
    elif records["high"].max() < point["theta"] and steps >= point.longest_pause:
        regime = "subthreshold" if rhythmic else "excitable"
    return {"peak_to_peak": swing, "regime": regime}


def _with_cycles(records: Array, period: float) -> dict[str, Any]:
    cycles, cv = tallies.cycles(records), tallies.variation(records, period)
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


def describe(model: str, point: Point, seen: Output, notes: list[Note]) -> dict[str, Any]:
    records, where = seen["records"], point.swept
    found: dict[str, Any] = {"spike_rate": records["spikes"].mean() / point["steps"]}
    if premises.never_rearms(point, records):
        notes.append(premises.no_rearm(model, records, where))
        swing = (records["cycle_high"] - records["cycle_low"]).mean()
        found |= {"status": premises.NO_REARM, "peak_to_peak": swing}
    else:
        period = tallies.mean_period(records)
        found |= _count(point, records)
        found |= _with_cycles(records, period) if period else _without_cycles(point, seen)
        if not found["rate"]:
            found["status"] = premises.SILENT
            notes.append(premises.silence(model, point, seen, where))
        elif _too_few(records, found):
            notes.append(premises.few_cycles(model, records, where))
        if found["rate"]:
            notes += premises.rhythm(model, point, seen, where)
        if found["rate"] and neurons.are_independent(point, records):
            found["regime"] = ASYNCHRONOUS
    spikes = records["spikes"].sum(), seen["clear_spikes"].sum()
    if hidden := premises.noisy_spikes(model, point, *spikes, where):
        found |= dict.fromkeys(["spike_rate", "spikes_per_cycle"])
        found["regime"] = ASYNCHRONOUS if found.get("regime") == ASYNCHRONOUS else None
    notes += hidden + premises.cut_stimulus(model, point)
    return found | neurons.describe(model, point, seen, notes)


def _too_few(records: Array, found: dict[str, Any]) -> bool:
    cycles = tallies.cycles(records)
    coarse = abs(found[ROUNDING]) > _COARSE * found["rate"]
    return coarse or cycles.max() < 2 or cycles.sum() < premises.FEWEST_CYCLES
