"""The `infer` experiment: the phase response of a real cell, estimated from its recording."""

from __future__ import annotations

from collections.abc import Sequence

from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.dimension import Column
from stimlab.errors import InputError
from stimlab.experiments.declaration import STATUS_COLUMN, Experiment, JobSize
from stimlab.experiments.infer import worked_example
from stimlab.jobs import Job, JobResult
from stimlab.lazy import np
from stimlab.models.model import Model
from stimlab.protocol.settings.protocol_keys import RECORDING_SETTINGS, SETTINGS
from stimlab.protocol.sweep_point import Point
from stimlab.recordings import direct_method, infer_protocol
from stimlab.recordings.infer_protocol import RECORDED_SWEEPS_KEY
from stimlab.recordings.prc_estimate import PrcEstimate, bin_centres
from stimlab.recordings.recorded_sweeps import Intervals, RecordedSweep
from stimlab.status import Status
from stimlab.verdicts.judging import SUMMARY_VERDICT_COLUMNS

_KEYS = "name", *RECORDING_SETTINGS, "theta", "rearm", "method", "phases", "seed"

_FEWEST_INTERVALS = 10  # Fewer are refused.
_FEW_INTERVALS = 100  # Fewer get a warning.
_MOST_FIT_INTERVALS = 200_000  # More would take the fit too much memory.
_IRREGULAR_CV = 0.4  # Above this coefficient of variation, time since an event is a poor phase.
_DRIFT_TOLERANCE = 0.1  # The share by which the period may change within a sweep.
_STRONG_SHIFT = 0.25  # In cycles. A stimulus that moves events further is not weak.
_EXAMPLE_EVENTS = 700  # About how many the worked example has.

WORKED_EXAMPLE = Message("is a worked example: a simulated spiking population under coloured noise")
SWEEPS_LEFT_OUT = Message("has {count} of its {total} sweeps left out", "{first_reason}")
DOUBTFUL_PULSES = Message("{doubt}", "List their times as `pulses`.")
FEW_INTERVALS = Message(
    "has only {count} intervals, so the curve and its errors are rough", "Add sweeps."
)
UNUSUAL_INTERVALS = Message(
    "has pauses or doublets ({count:,}), which are left out, as a missed or a false event may have "
    "made them",
    "Check that each event is found, and only once.",
)
IRREGULAR = Message(
    "fires too irregularly (CV {cv:.2f}) to have a clear phase",
    "Use a steadier rhythm, or a weaker stimulus.",
)
DRIFTS = Message(
    "drifts, as its period changes by {drift:.0%} within a sweep", "Split it into shorter sweeps."
)
STRONG_STIMULUS = Message(
    "has a stimulus that moves events by {shift:.0%} of a cycle, so the curve may not hold for a "
    "weak one",
    "Check with a weaker stimulus.",
)
PREDICTS_NOTHING = Message(
    "gives a curve that predicts its intervals no better than a flat curve of 0 does",
    "Record more, or with a stronger stimulus; the cell may also not respond to it.",
)


def _measure(model: Model, points: list[Point]) -> Job:
    """Estimate the curve of the recording in a point's settings, or of the worked example."""
    (point,) = points
    subject = Subject(model.name, {})
    result = JobResult()
    sweeps = point[RECORDED_SWEEPS_KEY]
    if not sweeps:
        sweeps = [(yield from worked_example.simulate_sweep(point["seed"]))]
        result.diagnostics.append(subject.report(WORKED_EXAMPLE))
    result.diagnostics += _check_sweeps(subject, sweeps)
    usable = [sweep for sweep in sweeps if not sweep.why_unusable]
    intervals = Intervals.from_sweeps(usable)
    estimate = _estimate_curve(point, usable, intervals)
    result.diagnostics += _check_estimate(subject, intervals, estimate)

    prediction = estimate.prediction
    is_determined = prediction.is_better_than_none and not estimate.is_undetermined
    labels = {"model": model.name, "status": Status.OK if is_determined else Status.UNDETERMINED}
    status = np.where(np.isnan(estimate.columns["z"]), Status.NO_PULSES, labels["status"])
    curve = {"phase": bin_centres(point["phases"]), **estimate.columns, "status": status}
    result.data.append(labels | curve)
    summary = {
        "method": point["method"],
        "period": estimate.period,
        "cv": intervals.cv,
        "intervals": len(intervals.length),
        "harmonics": estimate.harmonics,
        "explained": prediction.explained,
    }
    result.summary.append(labels | summary)
    raw_phase, raw_z = estimate.points
    result.extras = {
        "points": [labels | {"phase": raw_phase, "z": raw_z}],
        "intervals": [
            labels | {"measured": prediction.measured, "predicted": prediction.predicted}
        ],
        "events": [
            labels | {"sweep": index, "time": sweep.events} for index, sweep in enumerate(sweeps)
        ],
    }
    return result


def _check_sweeps(subject: Subject, sweeps: Sequence[RecordedSweep]) -> list[Diagnostic]:
    """Report the sweeps that cannot be used, and any doubt about their pulses.

    Raises:
        InputError: No sweep can be used.
    """
    flaws = [f"{sweep.name} {sweep.why_unusable}" for sweep in sweeps if sweep.why_unusable]
    if len(flaws) == len(sweeps):
        raise InputError(*flaws[:3])
    diagnostics = []
    if flaws:
        values = {"count": len(flaws), "total": len(sweeps), "first_reason": flaws[0]}
        diagnostics.append(subject.report(SWEEPS_LEFT_OUT, **values))
    doubts = {getattr(sweep.stimulus, "doubt", "") for sweep in sweeps} - {""}
    return diagnostics + [subject.report(DOUBTFUL_PULSES, doubt=doubt) for doubt in sorted(doubts)]


def _estimate_curve(point: Point, sweeps: list[RecordedSweep], intervals: Intervals) -> PrcEstimate:
    """Apply the point's method, or raise an InputError if the recording does not suit it."""
    harmonics = point.settings.get("harmonics")
    count = len(intervals.length)
    needed = max(_FEWEST_INTERVALS, 3 * len(sweeps), 4 * (harmonics or 0) + 2)
    if count < needed:
        raise InputError(f"There are {count} usable intervals; this needs {needed}. Record more.")
    if point["method"] == "fit":
        from stimlab.recordings import fit_method

        if count > _MOST_FIT_INTERVALS:
            limit = f"fit takes at most {_MOST_FIT_INTERVALS:,}"
            raise InputError(f"There are {count:,} intervals; {limit}. Use fewer.")
        return fit_method.estimate_prc(sweeps, intervals, point["phases"], harmonics)
    estimate = direct_method.estimate_prc(sweeps, intervals, point["phases"])
    if estimate is None:
        raise InputError(
            "No pulse falls in a cycle of the recording. "
            "Check that the pulses and the events are timed by the same clock."
        )
    return estimate


def _check_estimate(
    subject: Subject, intervals: Intervals, estimate: PrcEstimate
) -> list[Diagnostic]:
    """Report whatever makes the recording, or the curve that came of it, less to be trusted."""
    count = len(intervals.length)
    diagnostics = subject.report_if(count < _FEW_INTERVALS, FEW_INTERVALS, count=count)
    if intervals.outlier_count:
        are_many = intervals.outlier_count > count / 100
        message = UNUSUAL_INTERVALS if are_many else UNUSUAL_INTERVALS.with_hint("")
        diagnostics.append(subject.report(message, count=intervals.outlier_count))
    diagnostics += subject.report_if(intervals.cv > _IRREGULAR_CV, IRREGULAR, cv=intervals.cv)
    drift = intervals.drift()
    diagnostics += subject.report_if(drift > _DRIFT_TOLERANCE, DRIFTS, drift=drift)

    prediction = estimate.prediction
    large_shift = np.percentile(np.abs(1 - prediction.predicted / prediction.baseline), 95)
    is_strong = prediction.is_better_than_none and large_shift > _STRONG_SHIFT
    diagnostics += subject.report_if(is_strong, STRONG_STIMULUS, shift=large_shift)
    diagnostics += [subject.report(Message(text, hint)) for text, hint in estimate.warnings]
    # If the stimulus cannot determine the curve, the method's own doubts have said so.
    predicts_nothing = not prediction.is_better_than_none and not estimate.is_undetermined
    return diagnostics + subject.report_if(predicts_nothing, PREDICTS_NOTHING)


def _estimate_size(point: Point) -> JobSize:
    event_count = sum(len(sweep.events) for sweep in point[RECORDED_SWEEPS_KEY]) or _EXAMPLE_EVENTS
    scratch_bytes = event_count * (12_000 if point["method"] == "fit" else 500)
    nanoseconds = 30 * scratch_bytes
    return JobSize(nanoseconds, rows=point["phases"], scratch_bytes=scratch_bytes)


EXPERIMENT = Experiment(
    name="infer",
    about="The phase response of a real cell, from its recording. Without one, a worked example.",
    examples=(
        "stimlab infer",
        "stimlab infer --events spikes.csv --pulses pulses.csv",
        "stimlab infer --recording sweep.csv --signal v --current i --theta -10",
    ),
    resolve_recordings=infer_protocol.resolve_infer_protocol,
    defaults={},
    unused_keys=(*(key for key in SETTINGS if key not in _KEYS), "stimulus"),
    data_columns={
        "phase": Column("the middle of a bin, in cycles after an event"),
        "z": Column("the advance, in cycles, for a unit of charge (current × time)"),
        "z_sem": Column("the standard error of `z`"),
        "z2": Column("the same as `z` for the following cycle; only from the method `direct`"),
        "z2_sem": Column("the standard error of `z2`"),
        **STATUS_COLUMN,
    },
    summary_columns={
        "method": Column("`direct` or `fit`"),
        "period": Column("the period without the stimulus, in the recording's own unit of time"),
        "cv": Column("the standard deviation of the intervals, over their sweep's mean"),
        "intervals": Column("the number of intervals that were used"),
        "harmonics": Column("the number of harmonics in the Fourier series of `fit`"),
        "explained": Column(
            "the share of the intervals' variance that the curve predicts in data left out of it"
        ),
        **STATUS_COLUMN,
        **SUMMARY_VERDICT_COLUMNS,
    },
    trial_columns={},
    index_columns=("phase",),
    text_columns=("method",),
    measure=_measure,
    estimate_size=_estimate_size,
)
