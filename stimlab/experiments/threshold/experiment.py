"""The `threshold` experiment: the least amplitude that makes a resting population fire.

Each trial has a threshold of its own, and a row gives their median.
"""

import math
from typing import Any

from stimlab.analysis.cycle_statistics import first_divergence
from stimlab.analysis.medians import median
from stimlab.analysis.model_difference import Gaps
from stimlab.checks import rest_checks, run_checks
from stimlab.checks.rest_checks import RestTest
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.dimension import Column, Dimension
from stimlab.experiments.declaration import (
    STATUS_COLUMN,
    TRIAL_COUNT_COLUMN,
    TRIAL_NUMBER_COLUMN,
    Experiment,
    JobSize,
    row_labels,
)
from stimlab.experiments.threshold import amplitude_search
from stimlab.experiments.threshold.amplitude_search import PilotScan, Thresholds
from stimlab.jobs import Job, JobResult, ResultTables, SubJob, Task, concatenate
from stimlab.lazy import np
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials, task_sizes
from stimlab.status import Status
from stimlab.stimuli import steps_for_response
from stimlab.table import Table, first_matching_label
from stimlab.verdicts import judging

_DEGREES_OF_FREEDOM = "_degrees_of_freedom"  # A hidden column: those of `threshold_sem`.
_STILL_FALLING_SLOPE = -0.5  # On log axes: halfway from constant charge (−1) to the rheobase (0).

DIVERGED_BEFORE_FIRING = Message(
    "diverged at {step:instant}, before it fired", status=Status.DIVERGED
)
SPONTANEOUS = Message(
    "fires without a stimulus",
    "Try {excitable}, less noise, or a later start.",
    Status.SPONTANEOUS,
)
RESPONSE_CUT_SHORT = Message(
    "has no threshold, as the run of {steps:time} cuts its response short",
    "Raise --steps.",
    Status.CUT_SHORT,
)
NO_RESPONSE = Message(
    "did not fire for any current up to {largest:g} in size",
    "Try a wider stimulus, or a lower {flag.theta}.",
    Status.NO_RESPONSE,
)
FIRING_STOPS = Message(
    "fires from amplitude {threshold:.4g} but stops firing again at {stops:.3g} "
    "(scanned in steps of {resolution:.1%})",
    "A stronger stimulus is not sure to fire: sweep `pulse --amplitude` to see where it does.",
)
SOME_TRIALS_SPONTANEOUS = Message(
    "fired without a stimulus in {count} of {total} trials, which lowers the median",
    "Use less noise, or fewer --steps after the stimulus.",
)
STILL_FALLING = Message(
    "has a threshold that is still falling at the longest width",
    "The true rheobase is smaller in size; add longer widths.",
)


def _measure(model: Model, points: list[Point]) -> Job:
    """Find one model's threshold at a single point."""
    (point,) = points
    subject = Subject(model.name, point.swept)
    if failure := rest_checks.check_has_rest(subject, point):
        row = row_labels(model, point, failure.status) | {"trials": 0}
        return JobResult(data=[row], diagnostics=[failure])

    pilot, rest_test = yield from _run_pilots(model, point)
    thresholds = yield from _search(model, point, bool(pilot.misleads_doubling.any()))
    failure = _explain_no_threshold(subject, point, thresholds, pilot, rest_test)

    result = JobResult()
    result.diagnostics += rest_checks.check_rest_is_stationary(subject, point, rest_test)
    result.diagnostics += run_checks.check_approximations(
        subject, model, point, thresholds.at_threshold
    )
    if point["keep_trials"]:
        is_cut_short = failure is not None and failure.status is Status.CUT_SHORT
        _add_trial_rows(result, model, point, thresholds, is_cut_short)
    trials = {"trials": len(thresholds.size)}
    if failure:
        result.data.append(row_labels(model, point, failure.status) | trials)
        result.diagnostics.append(failure)
        return result

    columns = _threshold_columns(point, thresholds, pilot)
    result.data.append(row_labels(model, point) | columns | trials)
    sem = median(thresholds.size).sem
    result.diagnostics += adaptive_trials.check_precision(subject, point, [sem])
    result.diagnostics += subject.report_if(
        columns["firing_stops"] is not None,
        FIRING_STOPS,
        threshold=columns["threshold"],
        stops=columns["firing_stops"],
        resolution=amplitude_search.RESOLUTION,
    )
    spontaneous_count = int((thresholds.size == 0).sum())
    result.diagnostics += subject.report_if(
        spontaneous_count > 0,
        SOME_TRIALS_SPONTANEOUS,
        count=spontaneous_count,
        total=len(thresholds.size),
    )
    return result


def _run_pilots(model: Model, point: Point) -> SubJob[tuple[PilotScan, RestTest]]:
    """Scan a few trials finely, and test the rest state, side by side."""
    scans = [
        Task(amplitude_search.scan_pilot, (model, point, trial))
        for trial in rest_checks.pilot_trials(model, point)
    ]
    results = yield [*scans, *rest_checks.rest_test_tasks(model, point)]
    return concatenate(results[: len(scans)]), concatenate(results[len(scans) :])


def _search(model: Model, point: Point, scan_finely: bool) -> SubJob[Thresholds]:
    """Find the thresholds of as many trials as the point asks for, or as its precision needs."""
    runs = amplitude_search.RUNS_PER_SCAN if scan_finely else amplitude_search.RUNS_PER_SEARCH

    def make_tasks(trials: range) -> list[Task[Thresholds]]:
        return task_sizes.trial_tasks(
            amplitude_search.find_thresholds,
            model,
            point,
            scan_finely,
            steps=runs * point["steps"],
            copies=2,
            trials=trials,
        )

    def standard_error(so_far: Thresholds) -> float:
        estimate = median(so_far.size)
        diverged = so_far.at_threshold.events["diverged"].any()
        return estimate.sem if 0 < estimate.value < math.inf and not diverged else 0.0

    return adaptive_trials.run_until_precise(point, make_tasks, standard_error)


def _explain_no_threshold(
    subject: Subject, point: Point, thresholds: Thresholds, pilot: PilotScan, rest_test: RestTest
) -> Diagnostic | None:
    """Return why the point has no threshold, or None if it has one."""
    if step := first_divergence(thresholds.at_threshold.events["diverged"]):
        message = DIVERGED_BEFORE_FIRING.with_hint(run_checks.divergence_hint(point))
        return subject.report(message, step=step)

    size = median(thresholds.size).value
    excitable = point.suggest_regime("excitable")
    if size == 0 or rest_test.fires_repeatedly.all():
        return subject.report(SPONTANEOUS, excitable=excitable)

    stimulus_outlasts_run = point["steps"] < point.stimuli[0].end < math.inf
    if stimulus_outlasts_run or pilot.responds_late.mean() > 0.5:
        return subject.report(RESPONSE_CUT_SHORT, steps=point["steps"])

    if size < math.inf:
        return None
    diagnostic = subject.report(NO_RESPONSE, largest=point.max_search_current)
    resting_x = (point.population.rest_state() or point.neuron.initial_state)[0]
    if resting_x >= point["theta"]:
        hint = "It rests above theta: raise {flag.theta}, or try {excitable}."
        return diagnostic.with_hint(hint, excitable=excitable)
    return diagnostic


def _threshold_columns(point: Point, thresholds: Thresholds, pilot: PilotScan) -> dict[str, Any]:
    """Return the measured columns of a row, with the sign of the stimulus put back."""
    sign = math.copysign(1, point.stimuli[0].amplitude)

    def amplitude(size: float) -> float | None:
        return sign * size if size < math.inf else None

    estimate = median(thresholds.size)
    low, high = (estimate.low, estimate.high) if sign > 0 else (estimate.high, estimate.low)
    return {
        "threshold": amplitude(estimate.value),
        "threshold_low": amplitude(low),
        "threshold_high": amplitude(high),
        "firing_stops": amplitude(median(pilot.firing_stops).value),
        "threshold_sem": estimate.sem if estimate.sem < math.inf else None,
        _DEGREES_OF_FREEDOM: estimate.degrees_of_freedom,
    }


def _add_trial_rows(
    result: JobResult, model: Model, point: Point, thresholds: Thresholds, is_cut_short: bool
) -> None:
    failures = {
        Status.DIVERGED: thresholds.at_threshold.events["diverged"] > 0,
        Status.SPONTANEOUS: thresholds.size == 0,
        Status.NO_RESPONSE: thresholds.size == np.inf,
    }
    status = first_matching_label(failures, Status.CUT_SHORT if is_cut_short else Status.OK)
    sign = math.copysign(1, point.stimuli[0].amplitude)
    amplitudes = np.where(status == Status.OK, sign * thresholds.size, np.nan)
    result.add_trials(row_labels(model, point, status), threshold=amplitudes)


def _summarise(protocol: Protocol, tables: ResultTables) -> None:
    """Make the summary, with a row for each strength-duration curve."""
    other_columns = [column for column in protocol.swept if column != "width"]
    summary = []
    for labels, rows in tables.data.groups(["model", *other_columns]):
        columns: dict[str, Any] = {}
        if "width" in protocol.swept:
            columns, is_still_falling = _strength_duration(rows)
            subject = Subject(labels["model"], {name: labels[name] for name in other_columns})
            tables.diagnostics += subject.report_if(is_still_falling, STILL_FALLING)
        statuses = [each for each in rows["status"] if each != Status.DIVERGED] or [Status.DIVERGED]
        status = Status.OK if Status.OK in statuses else statuses[0]
        summary.append(labels | {"status": status} | columns)
    tables.summary = Table.stack(summary, words=["status"])
    judging.add_verdicts(protocol, tables, _judge)


def _strength_duration(rows: Table) -> tuple[dict[str, Any], bool]:
    """Return a curve's rheobase and chronaxie, and whether it is still falling at its end.

    The rheobase is the threshold at the longest width, and the chronaxie is the width whose
    threshold is twice that. Either is left out where the rows do not give it.
    """
    rows = rows.take(np.argsort(rows["width"]))
    longest_is_cut_short = rows["status"][-1] == Status.CUT_SHORT
    rows = rows.where(status=Status.OK)
    if rows.size < 2 or longest_is_cut_short:
        return {}, False

    log_widths = np.log(rows["width"])
    log_sizes = np.log(np.abs(rows["threshold"]))
    columns = {"rheobase": rows["threshold"][-1]}
    log_twice_rheobase = log_sizes[-1] + math.log(2)
    above = np.flatnonzero(log_sizes >= log_twice_rheobase)
    if above.size:
        around = [above[-1] + 1, above[-1]]  # In rising order of size, as np.interp needs.
        log_chronaxie = np.interp(log_twice_rheobase, log_sizes[around], log_widths[around])
        columns["chronaxie"] = math.exp(log_chronaxie)
    final_slope = (np.diff(log_sizes) / np.diff(log_widths))[-1]
    return columns, final_slope < _STILL_FALLING_SLOPE


def _judge(pair: judging.RowPair) -> judging.Judgement:
    """Compare the median thresholds, row by row."""
    reduced, network = pair.reduced, pair.network

    def standard_errors(rows: Table) -> Any:
        if pair.is_deterministic:
            return np.zeros(rows.size)
        return np.nan_to_num(rows["threshold_sem"], nan=np.inf)  # Unknown is as good as infinite.

    gap = reduced["threshold"] - network["threshold"]
    error = np.hypot(standard_errors(reduced), standard_errors(network))
    freedom = np.fmin(
        reduced.get(_DEGREES_OF_FREEDOM, np.nan), network.get(_DEGREES_OF_FREEDOM, np.nan)
    )
    gaps = Gaps(gap, error, network["threshold"], standard_errors(network), freedom)
    return judging.judge_worst_row(pair, gaps, judging.classify_rows(pair, ~np.isnan(gap)))


def _estimate_size(point: Point) -> JobSize:
    # The pilots' scans count once, since the runs of a scan share their noise.
    runs = point["trials"] * amplitude_search.RUNS_PER_SEARCH + amplitude_search.RUNS_PER_SCAN
    return JobSize(runs * point["steps"], copies=2)


def _validate(protocol: Protocol) -> tuple[str, str] | None:
    """Return a key and an error if the amplitude gives the search no direction."""
    if 0 in values_of(protocol.stimuli[0]["amplitude"]):
        return "amplitude", "its sign sets the direction of the search. Give 1 or -1, not 0."
    return None


EXPERIMENT = Experiment(
    name="threshold",
    about="The least amplitude that makes a resting population fire, against the pulse's width.",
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
        "start": lambda automatic: automatic.scaled_time(100),
        "width": lambda automatic: [
            automatic.scaled_time(steps) for steps in (1, 2, 5, 10, 20, 50, 100)
        ],
    },
    default_steps=steps_for_response,
    data_columns={
        "threshold": Column(
            "the amplitude, with its sign, that evokes an onset in half the trials"
        ),
        "threshold_low": Column("the lower end of its 95% confidence interval, if trials differ"),
        "threshold_high": Column("the upper end of that interval"),
        **STATUS_COLUMN,
        **TRIAL_COUNT_COLUMN,
        "threshold_sem": Column("the standard error of `threshold`, from that interval's width"),
        "firing_stops": Column("the least amplitude past the threshold that fails to fire, if any"),
        **judging.ROW_VERDICT_COLUMN,
    },
    summary_columns={
        "rheobase": Column("the threshold at the longest width, if the width is swept"),
        "chronaxie": Column(
            "the width whose threshold is twice the rheobase, interpolated on log axes",
            Dimension.TIME,
        ),
        **STATUS_COLUMN,
        **judging.SUMMARY_VERDICT_COLUMNS,
    },
    trial_columns={
        **TRIAL_NUMBER_COLUMN,
        "threshold": Column("the least amplitude that evokes an onset in this trial"),
    },
    compared_column="threshold",
    fewest_trials=6,  # Fewer give a median no confidence interval.
    measure=_measure,
    estimate_size=_estimate_size,
    summarise=_summarise,
    validate=_validate,
)
