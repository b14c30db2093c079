"""The phase response of a real cell, from its recording."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from stimlab.dimension import Column
from stimlab.errors import InputError
from stimlab.experiments.infer import worked_example
from stimlab.jobs import STATUS, Experiment, Job, JobResult, JobSize, Note, Task
from stimlab.lazy import np
from stimlab.protocol.settings.protocol_keys import RECORDING, SETTINGS
from stimlab.protocol.sweep_point import Point
from stimlab.recordings import direct, resolving
from stimlab.recordings.estimates import Estimate, middles
from stimlab.recordings.resolving import MODEL, SWEEPS
from stimlab.recordings.sweeps import Intervals, Sweep
from stimlab.verdicts import judging

_KEYS = "name", *RECORDING, "theta", "rearm", "method", "phases", "seed"
_FEWEST, _FEW, _MOST = 10, 100, 200_000  # Intervals.
_IRREGULAR, _DRIFT, _STRONG = 0.4, 0.1, 0.25


def _usable(sweeps: Sequence[Sweep], notes: list[Note]) -> list[Sweep]:
    """Raises InputError if there are none."""
    flaws = [f"{sweep.name} {sweep.flaw}" for sweep in sweeps if sweep.flaw]
    if len(flaws) == len(sweeps):
        raise InputError(*flaws[:3])
    if flaws:
        text = f"has {len(flaws)} of its {len(sweeps)} sweeps left out"
        notes.append(Note(MODEL, "left-out", text, {}, flaws[0]))
    for doubt in {getattr(sweep.stimulus, "doubt", "") for sweep in sweeps} - {""}:
        notes.append(Note(MODEL, "noisy", doubt, {}, "List their times as `pulses`."))
    return [sweep for sweep in sweeps if not sweep.flaw]


def _doubts(intervals: Intervals, found: Estimate) -> Iterator[tuple[str, str]]:
    count, prediction = len(intervals.length), found.prediction
    if count < _FEW:
        yield f"has only {count} intervals, so the curve and its errors are rough", "Add sweeps."
    if intervals.unusual:
        text = f"has pauses or doublets ({intervals.unusual:,}), which are left out"
        many = intervals.unusual > count / 100
        yield text, "Check that each event is found, and only once." if many else ""
    if intervals.cv > _IRREGULAR:
        text = f"fires too irregularly (CV {intervals.cv:.2f}) to have a clear phase"
        yield text, "Use a steadier rhythm, or a weaker stimulus."
    if (drift := intervals.drift()) > _DRIFT:
        text = f"drifts, as its period changes by {drift:.0%} within a sweep"
        yield text, "Split it into shorter sweeps."
    moved = np.percentile(np.abs(1 - prediction.predicted / prediction.baseline), 95)
    if prediction.is_better_than_none and moved > _STRONG:
        text = f"has a stimulus that moves events by {moved:.0%} of a cycle"
        yield f"{text}, so the curve may not hold for a weak one", "Check with a weaker stimulus."
    yield from dict.fromkeys(found.doubts)


def _estimate(point: Point, sweeps: list[Sweep], intervals: Intervals) -> Estimate:
    harmonics, count = point.settings.get("harmonics"), len(intervals.length)
    if count < (needed := max(_FEWEST, 3 * len(sweeps), 4 * (harmonics or 0) + 2)):
        raise InputError(f"There are {count} usable intervals; this needs {needed}. Record more.")
    if point["method"] == "fit":
        from stimlab.recordings import fit

        if count > _MOST:
            raise InputError(f"There are {count:,} intervals; fit takes {_MOST:,}. Use fewer.")
        return fit.estimate(sweeps, intervals, point["phases"], harmonics)
    if found := direct.estimate(sweeps, intervals, point["phases"]):
        return found
    raise InputError("No pulse falls in a cycle of the recording. Check that they share its clock.")


def _measure(model: str, points: list[Point]) -> Job:
    (point,), findings = points, JobResult()
    if not (sweeps := point[SWEEPS]):
        from stimlab.experiments import EXPERIMENTS

        (seen,) = yield [
            Task(worked_example.simulate, (worked_example.point_of(point["seed"], EXPERIMENTS),))
        ]
        sweeps = [worked_example.sweep(seen)]
        text = "is a worked example: a simulated spiking population under coloured noise"
        findings.notes.append(Note(MODEL, "example", text, {}))
    usable = _usable(sweeps, findings.notes)
    intervals = Intervals.of(usable)
    found = _estimate(point, usable, intervals)
    findings.notes += [Note(MODEL, text, text, {}, do) for text, do in _doubts(intervals, found)]
    head: dict[str, Any] = {"model": MODEL, "status": "ok"}
    if not (prediction := found.prediction).is_better_than_none and not found.is_open:
        head["status"], text = "undetermined", "gives a curve that predicts no better than none"
        advice = "Record more, or with a stronger stimulus; the cell may also not respond to it."
        findings.notes.append(Note(MODEL, "undetermined", text, {}, advice))
    if found.is_open:
        head["status"] = "undetermined"
    status = np.where(np.isnan(found.columns["z"]), "no-pulses", head["status"])
    curve = {"phase": middles(point["phases"]), **found.columns, "status": status}
    findings.data.append(head | curve)
    summary = {"method": point["method"], "period": found.period, "cv": intervals.cv}
    summary |= {"intervals": len(intervals.length), "harmonics": found.harmonics}
    findings.summary.append(head | summary | {"explained": prediction.explained})
    findings.extras = {
        "points": [head | dict(zip(("phase", "z"), found.points))],
        "intervals": [head | {"measured": prediction.measured, "predicted": prediction.predicted}],
        "events": [head | {"sweep": k, "time": sweep.events} for k, sweep in enumerate(sweeps)],
    }
    return findings


def _size(point: Point) -> JobSize:
    events = sum(len(sweep.events) for sweep in point[SWEEPS]) or 700
    per_event = 12_000 if point["method"] == "fit" else 500
    return JobSize(30 * per_event * events, point["phases"], scratch=per_event * events)


EXPERIMENT = Experiment(
    name="infer",
    about="The phase response of a real cell, from its recording. Without one, a worked example.",
    examples=(
        "stimlab infer",
        "stimlab infer --events spikes.csv --pulses pulses.csv",
        "stimlab infer --recording sweep.csv --signal v --current i --theta -10",
    ),
    resolve_recordings=resolving.resolve,
    defaults={},
    unused_keys=(*(key for key in SETTINGS if key not in _KEYS), "stimulus"),
    data_columns={
        "phase": Column("the middle of a bin, in cycles after an event"),
        "z": Column("the advance in cycles for a unit of charge (current × time)"),
        "z_sem": Column("its standard error"),
        "z2": Column("the same for the following cycle, from `direct`"),
        "z2_sem": Column("its standard error"),
        **STATUS,
    },
    summary_columns={
        "method": Column("`direct` or `fit`"),
        "period": Column("the period without the stimulus, in the recording's unit"),
        "cv": Column("the standard deviation of the intervals, over their sweep's mean"),
        "intervals": Column("how many were used"),
        "harmonics": Column("in the Fourier series of `fit`"),
        "explained": Column(
            "the share of the intervals' variance that it predicts in data left out"
        ),
        **STATUS,
        **judging.SUMMARY,
    },
    trial_columns={},
    index_columns=("phase",),
    text_columns=("method",),
    measure=_measure,
    estimate_size=_size,
)
