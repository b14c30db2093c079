"""Describe the firing of some free trials: its rate, period and regime, and any doubts.

Records are [point, trial], and what is found of them is a column with a row for each point.
"""

from typing import Any

from stimlab.analysis import cycle_statistics
from stimlab.analysis.regimes import ASYNCHRONOUS, firing_regime
from stimlab.checks import rhythm_checks
from stimlab.jobs import SAMPLES, Note, Output, noted
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import synchrony
from stimlab.table import first_matching_label

ROUNDING = "_rounding"
BLIND = "_blind"  # Whether the run is too short to say anything of the rate.
_COARSE = 0.02  # The share of the rate that counting whole onsets may cost without a warning.

Columns = dict[str, Any]


def _rounding(point: Point, records: Array) -> Array:
    """By how many onsets a trial's count is off, where all trials round the same way.

    Trials start alike, so those of a regular rhythm stay in step, and their scatter hides this.
    """
    counts, period = records["onsets"], cycle_statistics.periods(records)
    least, most = counts.min(axis=1), counts.max(axis=1)
    timed = np.clip(counts.mean(axis=1) - point["steps"] / period, -1, 1)
    untimed = np.where((least > 0) | (point["steps"] < point.longest_wait), 0.5, 0.0)
    scattered = (most - least > 1) | (most == 0)
    return np.select([scattered, (least > 0) & (most > 1)], [0.0, timed], untimed)


def _unrounded(records: Array, steps: int) -> Array:
    """Each trial's rate, for the verdict. Where the rhythm is regular and lasts the run, it comes
    from the intervals, as a count depends on the phase at which the run begins."""
    counted = records["onsets"] / steps
    regular = cycle_statistics.variation(records) < rhythm_checks.REGULAR
    timed = cycle_statistics.cycles(records) / (records["last_onset"] - records["first_onset"])
    return np.where(regular[:, None] & (np.abs(timed - counted) * steps <= 1.5), timed, counted)


def onsets_sem(records: Array) -> Array:
    """The standard error of a trial's count; NaN for a single trial."""
    counts, trials = records["onsets"], records.shape[1]
    squares = ((counts - counts.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    return np.sqrt(squares / (trials * (trials - 1.0)))


def _count(point: Point, records: Array) -> Columns:
    steps, rounding = point["steps"], _rounding(point, records)
    cycling = cycle_statistics.cycles(records).all(axis=1)
    return {
        "rate": records["onsets"].mean(axis=1) / steps,
        "rate_sem": np.maximum(onsets_sem(records), abs(rounding)) / steps,
        SAMPLES: _unrounded(records, steps),
        ROUNDING: rounding / steps,
        BLIND: ~cycling & ((rounding != 0) | (steps < point.longest_wait)),
    }


def _quiet_regime(point: Point, seen: Output) -> Array:
    records = seen["records"]
    rhythmic = synchrony.have_rhythm(point, records)
    below = (records["high"].max(axis=1) < point["theta"]) & (point["steps"] >= point.longest_wait)
    unseen = synchrony.fire_unseen(point, seen) & ~rhythmic
    return first_matching_label(
        {ASYNCHRONOUS: unseen, "subthreshold": below & rhythmic, "excitable": below}
    )


def _shape(point: Point, seen: Output) -> Columns:
    """Of its cycles; or without any, of the whole run."""
    records = seen["records"]
    cycles, cv = cycle_statistics.cycles(records), cycle_statistics.variation(records)
    count = cycles.sum(axis=1)
    whole = (records["high"] - records["low"]).mean(axis=1)
    spikes = (records["spikes_by_last"] - records["spikes_by_first"]).sum(axis=1) / count
    regime = firing_regime(records["bursts"].sum(axis=1) / count, spikes, cv)
    regime[cycles.max(axis=1) < 2] = None
    if not count.all():
        regime = np.where(count > 0, regime, _quiet_regime(point, seen))
    return {
        "period": cycle_statistics.periods(records),
        "cv": np.where(count > 1, cv, np.nan),
        "peak_to_peak": np.where(count > 0, records["peak_to_peak_sum"].sum(axis=1) / count, whole),
        "spikes_per_cycle": spikes,
        "regime": regime,
    }


def _only(among: Any, columns: Columns) -> Columns:
    """Null in the other rows."""
    if among.all():
        return columns
    blanks: Columns = {name: None if c.dtype == object else np.nan for name, c in columns.items()}
    return {name: np.where(among, c.T, blanks[name]).T for name, c in columns.items()}


def _too_few(records: Array, found: Columns) -> Array:
    cycles = cycle_statistics.cycles(records)
    coarse = abs(found[ROUNDING]) > _COARSE * found["rate"]
    return coarse | (cycles.max(axis=1) < 2) | (cycles.sum(axis=1) < rhythm_checks.FEWEST_CYCLES)


def _divergence(model: str, point: Point, steps: Array) -> list[Note]:
    broken = steps.any(axis=1)
    step = cycle_statistics.first_divergence(steps[broken.argmax()])
    return noted(broken, cycle_statistics.divergence(model, point, step))


def describe(model: str, point: Point, seen: Output, notes: list[Note]) -> Columns:
    records, where = seen["records"], point.swept
    sound = ~records["diverged"].any(axis=1)
    stuck = sound & rhythm_checks.never_rearms(point, records)
    found = _only(sound & ~stuck, _count(point, records) | _shape(point, seen))
    swings = records["cycle_high"] - records["cycle_low"]
    found["peak_to_peak"][stuck] = swings[stuck].mean(axis=1)
    silent, firing = found["rate"] == 0, found["rate"] > 0
    causes = {"diverged": ~sound, rhythm_checks.NO_REARM: stuck, rhythm_checks.SILENT: silent}
    found["status"] = first_matching_label(causes, "ok")

    spikes = records["spikes"]
    hidden = sound & cycle_statistics.is_hidden(
        spikes.sum(axis=1), seen["clear_spikes"].sum(axis=1)
    )
    found["regime"][firing & synchrony.are_independent(point, records)] = ASYNCHRONOUS
    found["regime"][hidden & (found["regime"] != ASYNCHRONOUS)] = None
    found["spikes_per_cycle"][hidden] = np.nan
    found |= _only(sound & ~hidden, {"spike_rate": spikes.mean(axis=1) / point["steps"]})
    found |= _only(sound, {"synchrony": synchrony.synchrony(point, records)})
    floored = np.nansum(seen["floored"], axis=1).astype(int)
    found["floored"] = floored if sound.all() else np.where(sound, floored, None)

    notes += _divergence(model, point, records["diverged"])
    notes += rhythm_checks.silence(model, point, seen, where, silent | stuck)
    notes += rhythm_checks.few_cycles(model, records, where, firing & _too_few(records, found))
    notes += rhythm_checks.rhythm(model, point, seen, where, firing)
    notes += rhythm_checks.noisy_spikes(model, point, hidden, where)
    notes += rhythm_checks.cut_stimulus(model, point, sound)
    if "neurons" in seen and sound.all():
        found |= synchrony.watched(model, point, seen, notes)
    notes += cycle_statistics.approximations(model, point, seen, where, sound)
    return found
