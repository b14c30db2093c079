"""The least amplitude that evokes an onset: the median of the trials' own thresholds."""

import math
from typing import Any

from stimlab import stimuli
from stimlab.analysis import cycle_statistics
from stimlab.analysis.medians import median
from stimlab.analysis.model_difference import Gaps
from stimlab.checks import rhythm_checks
from stimlab.dimension import Column, Dimension
from stimlab.experiments.threshold import amplitude_search
from stimlab.jobs import (
    STATUS,
    TRIAL,
    TRIALS,
    Experiment,
    Job,
    JobResult,
    JobSize,
    Note,
    Output,
    ResultTables,
    Task,
    joined,
    row,
)
from stimlab.lazy import np
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials, task_sizes
from stimlab.table import Table, first_matching_label
from stimlab.verdicts import judging

_FREEDOM = "_freedom"


def _error(seen: Output) -> float:
    found = median(seen["size"])
    return found.sem if 0 < found.value < math.inf and not seen["diverged"].any() else 0.0


def _measure(model: str, points: list[Point]) -> Job:
    (point,) = points
    if note := rhythm_checks.no_rest(model, point):
        return JobResult([row(model, point, note.kind) | {"trials": 0}], notes=[note])
    pilots = [
        Task(amplitude_search.pilot, (model, point, k)) for k in rhythm_checks.pilots(model, point)
    ]
    outputs = yield pilots + rhythm_checks.rest_checks(model, point)
    checks = joined(outputs[: len(pilots)]) | joined(outputs[len(pilots) :])
    finely = bool(checks["misleads"].any())
    steps = (amplitude_search.SCAN_PROBES if finely else amplitude_search.PROBES) * point["steps"]

    def tasks(trials: range) -> list[Task]:
        return task_sizes.trial_tasks(
            amplitude_search.search, model, point, steps, finely, copies=2, trials=trials
        )

    seen = yield from adaptive_trials.until_precise(point, tasks, _error)
    sizes, sign = seen["size"], math.copysign(1, point.stimuli[0].amplitude)
    findings, failure = JobResult(), _failure(model, point, seen, checks)
    findings.notes += rhythm_checks.unsettled(model, point, checks, point.swept)
    findings.notes += cycle_statistics.approximations(model, point, seen, point.swept)
    causes = {
        "diverged": seen["diverged"] > 0,
        "spontaneous": sizes == 0,
        "no-response": sizes == np.inf,
    }
    usual = "cut-short" if failure and failure.kind == "cut-short" else "ok"
    status = first_matching_label(causes, usual)
    kept = np.where(status == "ok", sign * sizes, np.nan)
    findings.keep(point, row(model, point, status), threshold=kept)
    if failure:
        findings.data.append(row(model, point, failure.kind) | {"trials": len(sizes)})
        findings.notes.append(failure)
        return findings

    found, stops = median(sizes), median(checks["stops"]).value
    low, high = (found.low, found.high) if sign > 0 else (found.high, found.low)
    signed = {
        "threshold": found.value,
        "threshold_low": low,
        "threshold_high": high,
        "firing_stops": stops,
    }
    data = {name: sign * size if size < math.inf else None for name, size in signed.items()}
    data["threshold_sem"] = found.sem if found.sem < math.inf else None
    findings.data.append(row(model, point) | data | {"trials": len(sizes), _FREEDOM: found.freedom})
    findings.notes += adaptive_trials.shortfall(model, point, [found.sem])
    if stops < math.inf:
        text = (
            f"fires from amplitude {sign * found.value:.4g} but stops firing again at "
            f"{sign * stops:.3g} (scanned in steps of {amplitude_search.RESOLUTION:.1%})"
        )
        advice = "A stronger stimulus is not sure to fire: sweep `pulse --amplitude` to see where."
        findings.notes.append(Note(model, "stops", text, point.swept, advice))
    if unprompted := int((sizes == 0).sum()):
        text = f"fired unprompted in {unprompted} of {len(sizes)} trials, which lowers the median"
        advice = "Use less noise, or fewer --steps after the stimulus."
        findings.notes.append(Note(model, "unprompted", text, point.swept, advice))
    return findings


def _failure(model: str, point: Point, seen: Output, checks: Output) -> Note | None:
    """Why there is no threshold, if there is none. The note's kind is the status."""
    half, test = median(seen["size"]).value, point.stimuli[0]
    if step := cycle_statistics.first_divergence(seen["diverged"]):
        return cycle_statistics.diverged(model, point, f"diverged at step {step} before it fired")
    if half == 0 or checks["restless"].all():
        advice = f"Try {point.suggest_regime('excitable')}, less noise, or a later start."
        return Note(model, "spontaneous", "fires unprompted", point.swept, advice)
    if point["steps"] < test.end < math.inf or checks["late"].mean() > 0.5:
        text = f"has no threshold, as the run of {point['steps']:,} steps cuts its response short"
        return Note(model, "cut-short", text, point.swept, "Raise --steps.")
    if half == math.inf:
        text = f"did not fire for any current up to {point.max_search_current:g} in size"
        advice = "Try a wider stimulus, or a lower --theta."
        if (point.population.rest_state() or point.neuron.initial_state)[0] >= point["theta"]:
            advice = (
                f"It rests above theta: raise --theta, or try {point.suggest_regime('excitable')}."
            )
        return Note(model, "no-response", text, point.swept, advice)
    return None


def _strength_duration(rows: Table) -> dict[str, Any]:
    """Rheobase is the threshold at the longest width; chronaxie the width that needs twice it."""
    rows = rows.take(np.argsort(rows["width"]))
    longest, rows = rows["status"][-1], rows.where(status="ok")
    if rows.size < 2 or longest == "cut-short":
        return {}
    widths, sizes = np.log(rows["width"]), np.log(np.abs(rows["threshold"]))
    found = {"rheobase": rows["threshold"][-1], "slope": (np.diff(sizes) / np.diff(widths))[-1]}
    if (above := np.flatnonzero(sizes >= sizes[-1] + math.log(2))).size:
        pair = [above[-1] + 1, above[-1]]
        found["chronaxie"] = math.exp(np.interp(sizes[-1] + math.log(2), sizes[pair], widths[pair]))
    return found


def _conclude(protocol: Protocol, tables: ResultTables) -> None:
    data, swept = tables.data, protocol.swept
    keys = [column for column in swept if column != "width"]
    summary = []
    for key, rows in data.groups(["model", *keys]):
        found = _strength_duration(rows) if "width" in swept else {}
        if found.pop("slope", 0) < -0.5:
            where = {column: key[column] for column in keys}
            text = "has a threshold that is still falling at the longest width"
            advice = "The rheobase is an upper bound in size; add longer widths."
            tables.notes.append(Note(key["model"], "rheobase", text, where, advice))
        statuses = [s for s in rows["status"] if s != "diverged"] or ["diverged"]
        summary.append(key | {"status": "ok" if "ok" in statuses else statuses[0]} | found)
    tables.summary = Table.stack(summary, words=["status"])
    judging.add(protocol, tables, _judge)


def _judge(pair: judging.Pair) -> judging.Judgement:
    mine, theirs = pair.model, pair.network
    errors = mine["threshold_sem"], theirs["threshold_sem"]
    if pair.exact:
        errors = np.zeros(mine.size), np.zeros(mine.size)
    # An error that is not known is as good as infinite.
    errors = np.nan_to_num(errors[0], nan=np.inf), np.nan_to_num(errors[1], nan=np.inf)
    freedom = np.fmin(mine.get(_FREEDOM, np.nan), theirs.get(_FREEDOM, np.nan))
    gap = mine["threshold"] - theirs["threshold"]
    gaps = Gaps(gap, np.hypot(*errors), theirs["threshold"], errors[1], freedom)
    return judging.worst_row(pair, gaps, judging.outcomes(pair, ~np.isnan(gap)))


def _size(point: Point) -> JobSize:
    probes = (
        point["trials"] * amplitude_search.PROBES + amplitude_search.SCAN_PROBES
    )  # Scans share their noise.
    return JobSize(probes * point["steps"], copies=2)


def _objection(protocol: Protocol) -> tuple[str, str] | None:
    if 0 in values_of(protocol.stimuli[0]["amplitude"]):
        return "amplitude", "its sign sets the direction of the search. Give 1 or -1, not 0."
    return None


EXPERIMENT = Experiment(
    name="threshold",
    about="The least amplitude that evokes an onset; by default, against the pulse's width.",
    examples=(
        "stimlab threshold --width 1,2,5,10,50 --sigma 0",
        "stimlab threshold --amplitude -1",
        "stimlab threshold threshold-refractory",
    ),
    starts_at_rest=True,
    default_regime="excitable",
    defaults={"trials": 40, "tolerance": 0.02},
    unused_keys=("phases", "method", "transient"),
    default_stimulus={
        "amplitude": 1,
        "start": lambda hints: hints.scaled_time(100),
        "width": lambda hints: [hints.scaled_time(n) for n in (1, 2, 5, 10, 20, 50, 100)],
    },
    default_steps=stimuli.steps_for_response,
    data_columns={
        "threshold": Column(
            "the amplitude, with its sign, that evokes an onset in half of the trials"
        ),
        "threshold_low": Column(
            "the lower end of its 95% confidence interval, where trials differ"
        ),
        "threshold_high": Column("the upper end"),
        **STATUS,
        **TRIALS,
        "threshold_sem": Column("its standard error, from the width of that interval"),
        "firing_stops": Column(
            "the least amplitude beyond the threshold that fails to fire, if any does"
        ),
        **judging.DATA,
    },
    summary_columns={
        "rheobase": Column("the threshold at the longest width, where width is swept"),
        "chronaxie": Column(
            "the width whose threshold is twice the rheobase, interpolated on log axes",
            Dimension.TIME,
        ),
        **STATUS,
        **judging.SUMMARY,
    },
    trial_columns={
        **TRIAL,
        "threshold": Column("the least amplitude that evokes an onset in this trial"),
    },
    compared_column="threshold",
    fewest_trials=6,
    measure=_measure,
    estimate_size=_size,
    summarise=_conclude,
    validate=_objection,
)
