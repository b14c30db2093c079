"""The least amplitude that evokes an onset.

A trial's noise is fixed, so each trial has a sharp threshold of its own, found by bracketing
and bisection. Their median is the amplitude that fires half of the trials, and their order
statistics give its confidence interval without assuming a shape for the response curve.
"""

import math
from dataclasses import replace
from typing import Any

from stimlab import stimuli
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
    Task,
    joined,
    row,
)
from stimlab.protocol.numbers import each
from stimlab.protocol.spec import Point, Protocol
from stimlab.table import Table

TOLERANCE = 1e-4
_SMALLEST, _LARGEST = 2.0**-10, 1.0  # The bracket doubles the peak current between these.
_PROBES = 24  # About how many runs one search takes.
_CONTROL_STEPS, _CONTROL_NUDGE, _CONTROL_TRIALS = 2000, 1e-3, 3


def search(model: str, point: Point, trials: range) -> Output:
    """Each trial's threshold as a size: 0 if it fires unprompted, inf if it never does."""
    test, others = point.stimuli[0], point.stimuli[1:]
    unit = replace(test, amplitude=math.copysign(1, test.amplitude))
    scale = 1 / (max(map(abs, test.values), default=1) or 1)
    run = runs.Run.evoked(model, point, trials, copies=2)
    run.advance(test.start, lambda first, n: stimuli.current(others, first, n)[None])
    run.detector.forget()

    low, high = np.zeros(len(trials)), np.full(len(trials), np.inf)
    size, broke = np.zeros(len(trials)), np.zeros(len(trials))
    searching = np.ones(len(trials), bool)
    while searching.any():
        probes = run.originals[searching] + 1

        def current(first: int, n: int, sizes: Array = size[searching, None]) -> Array:
            return stimuli.current(others, first, n) + sizes * stimuli.current([unit], first, n)

        run.copy(probes - 1, probes)
        run.advance(point["steps"] - test.start, current, probes, test.start)
        # Divergence closes the bracket too: there may be a threshold below it.
        outcome = run.records[run.originals + 1]
        over = searching & ((outcome["onsets"] > 0) | (outcome["diverged"] > 0))
        high, broke = np.where(over, size, high), np.where(over, outcome["diverged"], broke)
        low = np.where(searching & ~over, size, low)
        bracketed = high < np.inf
        size = np.where(bracketed, (low + high) / 2, np.maximum(2 * low, _SMALLEST * scale))
        loose = (high - low > TOLERANCE / 2 * low) & (high > 1e-12)
        searching = np.where(bracketed, loose, low < _LARGEST * scale)
    return {"size": np.where(high > 1e-12, high, 0), "diverged": broke}


def control(model: str, point: Point, trial: int) -> Output:
    """Left alone just off rest, does it fire? An unstable rest state can outlast a search."""
    x, y = point.population.rest()
    start = np.array([x + _CONTROL_NUDGE]), np.array([y])
    run = runs.Run(model, point, start, runs.seeds(point, [trial]))
    run.advance(_CONTROL_STEPS)
    return run.tallies()


def _interval(sizes: Array) -> tuple[float, float]:
    """The order statistics that enclose the median with a probability of at least 95%."""
    n, rank, tail = len(sizes), 0, 0.0
    while True:
        ways = math.lgamma(n + 1) - math.lgamma(rank + 1) - math.lgamma(n - rank + 1)
        tail += math.exp(ways - n * math.log(2))
        if tail > 0.025:
            return (sizes[rank - 1], sizes[n - rank]) if rank else (math.nan, math.nan)
        rank += 1


def _measure(model: str, points: list[Point]) -> Job:
    (point,) = points
    controls = [Task(control, (model, point, trial)) for trial in range(_CONTROL_TRIALS)]
    searches = runs.trial_tasks(search, model, point, _PROBES * point["steps"], copies=2)
    outputs = yield controls + searches
    alone, seen = joined(outputs[: len(controls)]), joined(outputs[len(controls) :])
    sizes = np.sort(seen["size"])
    half = sizes[(len(sizes) - 1) // 2]

    def without(note: Note) -> Findings:
        return Findings([row(model, point, note.kind)], notes=[note])

    if step := runs.first_divergence(seen["diverged"]):
        return without(runs.diverged(model, point, f"diverged at step {step} before it fired"))
    if half == 0 or (alone["records"]["onsets"] > 1).all():
        advice = "Try --regime excitable, less noise, or a later start."
        return without(Note(model, "spontaneous", "fires unprompted", point.swept, advice))
    if half == math.inf:
        text = f"did not fire for any current up to {_LARGEST:g} in size"
        return without(Note(model, "no-response", text, point.swept, "Try a wider stimulus."))
    sign = math.copysign(1, point.stimuli[0].amplitude)
    ends = _interval(sizes) if sizes[0] < sizes[-1] else (math.nan, math.nan)
    low, high = (sign * end if end < math.inf else None for end in ends[:: int(sign)])
    found = {"threshold": sign * half, "threshold_low": low, "threshold_high": high}
    findings = Findings([row(model, point) | found])
    if unprompted := int((sizes == 0).sum()):
        text = f"fired unprompted in {unprompted} of {len(sizes)} trials"
        findings.notes.append(Note(model, "unprompted", text, point.swept))
    return findings


def _strength_duration(rows: Table) -> dict[str, Any]:
    """Rheobase is the threshold at the longest width; chronaxie the width that needs twice it."""
    rows = rows.take(np.argsort(rows["width"])).where(status="ok")
    if rows.size < 2:
        return {}
    widths, sizes = np.log(rows["width"]), np.log(np.abs(rows["threshold"]))
    found = {"rheobase": rows["threshold"][-1], "slope": (np.diff(sizes) / np.diff(widths))[-1]}
    if (above := np.flatnonzero(sizes >= sizes[-1] + math.log(2))).size:
        pair = [above[-1] + 1, above[-1]]
        found["chronaxie"] = math.exp(np.interp(sizes[-1] + math.log(2), sizes[pair], widths[pair]))
    return found


def _conclude(protocol: Protocol, tables: Tables) -> None:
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
    sem = np.nan_to_num(data["threshold_high"] - data["threshold_low"]) / 4
    if protocol.settings["trials"] >= 6:  # Fewer give no interval.
        margin = 0.02 * np.abs(data["threshold"])
        compare.flag_disagreement(tables, "threshold", sem, margin, swept)


def _objection(protocol: Protocol) -> tuple[str, str] | None:
    if 0 in each(protocol.stimuli[0]["amplitude"]):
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
    defaults={"regime": "excitable", "trials": 40},
    unused=("phases", "method", "transient"),
    stimulus=lambda settings: {"amplitude": 1, "start": 100, "width": [1, 2, 5, 10, 20, 50, 100]},
    steps=stimuli.steps_to_see,
    data={
        "threshold": "the amplitude, with its sign, that evokes an onset in half of the trials",
        "threshold_low": "the lower end of its 95% confidence interval, where trials differ",
        "threshold_high": "the upper end",
    },
    summary={
        "rheobase": "the threshold at the longest width, where width is swept",
        "chronaxie": "the width whose threshold is twice the rheobase, interpolated on log axes",
    },
    measure=_measure,
    size=lambda point: Size(point["trials"] * _PROBES * point["steps"], copies=2),
    conclude=_conclude,
    objection=_objection,
)
