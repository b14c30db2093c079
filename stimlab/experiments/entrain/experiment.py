"""The `entrain` experiment: locking to a periodic stimulus, beside what the PRC predicts."""

import math
from collections import Counter
from dataclasses import replace
from itertools import groupby
from typing import Any

from stimlab.analysis.cycle_statistics import first_divergence, mean_and_sem, period_or_none
from stimlab.analysis.model_difference import (
    DIFFER,
    UNDETERMINED,
    UNKNOWN_DIFFERENCE,
    gaps_of_means,
)
from stimlab.checks import rhythm_checks, run_checks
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
from stimlab.experiments.entrain.driven_runs import DrivenTrials, drive_trials, record_free_onsets
from stimlab.experiments.entrain.locking import FreeRhythm, sustainable_shifts
from stimlab.experiments.prc import direct
from stimlab.experiments.prc.free_rhythm import measure_free_rhythm
from stimlab.experiments.prc.probes import Probes, changes_only_the_current
from stimlab.jobs import (
    Job,
    JobResult,
    ResultTables,
    SubJob,
    concatenate,
    run_and_concatenate,
    run_task,
    run_tasks,
)
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.adaptive_trials import PRECISION_KEYS
from stimlab.simulation.synchrony import neurons_are_independent
from stimlab.simulation.task_sizes import trial_tasks
from stimlab.status import Status
from stimlab.stimuli import Stimulus
from stimlab.table import first_matching_label
from stimlab.verdicts import judging

_PRC_TRIALS = 20  # For the phase response from which the locking range is predicted.
_RATIO_TOLERANCE = 0.02  # The share by which two models' ratios may differ in a row that agrees.
_FEWEST_TRIALS = judging.FewestTrials(to_differ=3, to_agree=3)  # Each is itself a long average.
_IS_CERTAIN = "_is_certain"  # A hidden column: whether the row's lock is more than chance.

_KEEP_STIMULUS_ON = "Leave out the stimulus's `count`, so that it goes on, and start it early."
NOT_STIMULATED_THROUGHOUT = Message(
    "was not stimulated throughout a window of {steps:time}", _KEEP_STIMULUS_ON, Status.CUT_SHORT
)
STOPPED_OSCILLATING = Message("did not keep oscillating", status=Status.NO_OSCILLATION)
KEEPS_TIME_ANYWAY = Message(
    "keeps time with this period even without the stimulus, so locking cannot be detected"
)
UNDECIDED = Message("neither locked nor slipped a cycle", "Try more --steps.")

Row = dict[str, Any]


def _measure(model: Model, points: list[Point]) -> Job:
    """Test one model for locking at points that differ only in their stimuli."""
    points, unstimulated, diagnostics = yield from measure_free_rhythm(model, points)
    free_events = unstimulated.events
    free_period = None if free_events["diverged"].any() else period_or_none(free_events)
    predictions = yield from _predict_locking_ranges(model, points, free_period, free_events)

    free_onsets = yield from run_task(record_free_onsets, model, points[0])
    free = FreeRhythm.from_onsets(free_onsets.times)
    driven_by_point = yield from _drive(model, points, free)

    result = JobResult(diagnostics=diagnostics)
    rows_by_line: dict[tuple, list[tuple[Point, Row]]] = {}
    for point, driven in zip(points, driven_by_point):
        subject = Subject(model.name, point.swept)
        row, diagnostics = _describe_locking(subject, model, point, driven, free, free_events)
        result.data.append(row | {"trials": point["trials"]})
        result.diagnostics += diagnostics
        result.diagnostics += run_checks.check_approximations(
            subject, model, point, driven.last_window
        )
        if point["keep_trials"]:
            _add_trial_rows(result, model, point, driven)
        # A line of the sweep is the points that differ only in the stimulus's period.
        line = tuple(value for column, value in point.swept.items() if column != "period")
        rows_by_line.setdefault(line, []).append((point, row))

    for rows in rows_by_line.values():
        point = rows[0][0]
        all_diverged = all(row["status"] is Status.DIVERGED for _, row in rows)
        status = Status.DIVERGED if all_diverged else Status.OK
        labels = row_labels(model, point, status, without=["period"])
        labels |= {"free_period": free_period} | predictions.get(_single_occurrence(point), {})
        result.summary += [labels | ends for ends in _locked_ranges(rows)] or [labels]
    return result


def _drive(
    model: Model, points: list[Point], free: FreeRhythm | None
) -> SubJob[list[DrivenTrials]]:
    """Drive the trials of all points side by side, and return those of each point."""
    tasks_by_point = [
        trial_tasks(drive_trials, model, point, free, steps=2 * point["steps"]) for point in points
    ]
    results = iter((yield from run_tasks([task for tasks in tasks_by_point for task in tasks])))
    return [concatenate([next(results) for _ in tasks]) for tasks in tasks_by_point]


def _single_occurrence(point: Point) -> Stimulus | None:
    """Return one pulse of the point's train, or None if no phase response predicts its locking."""
    stimulus = point.stimuli[0]
    if len(point.stimuli) > 1 or not stimulus.repeats:
        return None
    return replace(stimulus, start=0, period=None, count=None)


def _predict_locking_ranges(
    model: Model, points: list[Point], period: float | None, free_events: Array
) -> SubJob[dict[Stimulus | None, Row]]:
    """Predict, for each `_single_occurrence`, the range of periods that should lock 1:1.

    A train holds the rhythm at the period T₀(1 − shift − shift2), for any sustainable shift.
    """
    pulses = [pulse for pulse in dict.fromkeys(map(_single_occurrence, points)) if pulse]
    if period is None or not pulses:
        return {}
    probes = Probes.at_every_phase([(pulse,) for pulse in pulses], points[0], free_events)
    tasks = direct.make_tasks(model, points[0], range(_PRC_TRIALS), period, probes)
    outcomes = (yield from run_and_concatenate(tasks)).outcomes
    lasting_shift, _ = mean_and_sem(outcomes.shift + outcomes.shift2)

    predictions: dict[Stimulus | None, Row] = {}
    for pulse, curve in zip(pulses, lasting_shift.reshape(-1, len(pulses)).T):
        longest, shortest = period * (1 - np.array(sustainable_shifts(curve)))
        predictions[pulse] = {"predicted_min": shortest, "predicted_max": longest}
    return predictions


def _describe_locking(
    subject: Subject,
    model: Model,
    point: Point,
    driven: DrivenTrials,
    free: FreeRhythm | None,
    free_events: Array,
) -> tuple[Row, list[Diagnostic]]:
    """Return a point's row of data, with the lock that most trials have, and its diagnostics."""
    if step := first_divergence(driven.last_window.events["diverged"]):
        diagnostics = run_checks.report_divergence(subject, point, step)
        return row_labels(model, point, Status.DIVERGED), diagnostics
    if np.isnan(driven.ratio).all():
        failure = _explain_no_ratio(subject, model, point, driven, free_events)
        return row_labels(model, point, failure.status), [failure]

    diagnostics = run_checks.check_onsets_against_noise(subject, driven.last_window)
    diagnostics += run_checks.check_onsets_against_resets(subject, driven.last_window)
    (stimuli, onsets), votes = Counter(zip(driven.stimuli, driven.onsets)).most_common(1)[0]
    is_locked = stimuli > 0 and votes > len(driven.ratio) / 2
    is_decided = is_locked or driven.is_decided.mean() >= 0.5
    if not is_decided:
        diagnostics.append(_explain_undecided(subject, point, free))
    row = row_labels(model, point, Status.OK if is_decided else Status.UNDETERMINED) | {
        "ratio": mean_and_sem(driven.ratio)[0],
        "locking": _name_lock(stimuli, onsets) if is_locked else None,
        "vector_strength": mean_and_sem(driven.vector_strength)[0],
        judging.SAMPLES: driven.ratio[None],
        _IS_CERTAIN: bool(is_decided) and _is_clear_majority(model, point, votes),
    }
    return row, diagnostics


def _name_lock(stimuli: float, onsets: float) -> str | None:
    return f"{stimuli:.0f}:{onsets:.0f}" if stimuli else None


def _explain_no_ratio(
    subject: Subject, model: Model, point: Point, driven: DrivenTrials, free_events: Array
) -> Diagnostic:
    """Return why no trial has a ratio. `free_events` are those of the unstimulated trials."""
    events = driven.last_window.events
    if not driven.is_decided.any():
        return subject.report(NOT_STIMULATED_THROUGHOUT, steps=point["steps"])
    if rhythm_checks.stays_above_rearm(point, events):
        if model.depends_on_N and neurons_are_independent(point, free_events):
            return rhythm_checks.report_asynchrony(subject, point)
        return rhythm_checks.report_never_rearms(subject, events)[0]
    diagnostic = subject.report(STOPPED_OSCILLATING)
    if point["steps"] < max(point.longest_wait, 4 * (point.stimuli[0].period or 0)):
        return diagnostic.with_hint("The window may be too short to show it: raise --steps.")
    return diagnostic


def _explain_undecided(subject: Subject, point: Point, free: FreeRhythm | None) -> Diagnostic:
    """Return why most trials neither locked nor slipped."""
    stimulus = point.stimuli[0]
    if free and free.diffusion < 1e-6 and free.keeps_time_with(stimulus.period or 1):
        return subject.report(KEEPS_TIME_ANYWAY)
    if stimulus.end < math.inf:
        return subject.report(UNDECIDED.with_hint(_KEEP_STIMULUS_ON))
    return subject.report(UNDECIDED)


def _is_clear_majority(model: Model, point: Point, votes: int) -> bool:
    """Return whether so many trials with the same lock, or with none, are more than chance."""
    trials = point["trials"]
    if not model.is_random(point.circuit):
        return votes == trials
    return votes - 0.5 >= trials / 2 + 1.645 * math.sqrt(trials) / 2  # A sign test at 5%.


def _add_trial_rows(result: JobResult, model: Model, point: Point, driven: DrivenTrials) -> None:
    failures = {
        Status.DIVERGED: driven.last_window.events["diverged"] > 0,
        Status.UNDETERMINED: ~driven.is_decided,
        Status.NO_OSCILLATION: np.isnan(driven.ratio),
    }
    labels = row_labels(model, point, first_matching_label(failures, Status.OK))
    locks = np.array(list(map(_name_lock, driven.stimuli, driven.onsets)), object)
    result.add_trials(
        labels, ratio=driven.ratio, locking=locks, vector_strength=driven.vector_strength
    )


def _locked_ranges(rows: list[tuple[Point, Row]]) -> list[Row]:
    """Return the lock and the two ends of each run of neighbouring periods that share a lock."""
    by_period = sorted((point.stimuli[0].period, row.get("locking")) for point, row in rows)
    ranges = []
    for lock, neighbours in groupby(by_period, key=lambda period_and_lock: period_and_lock[1]):
        periods = [period for period, _ in neighbours]
        if lock:
            ranges.append({"locking": lock, "period_min": periods[0], "period_max": periods[-1]})
    return ranges


def _summarise(protocol: Protocol, tables: ResultTables) -> None:
    judging.add_verdicts(protocol, tables, _judge)


def _judge(pair: judging.RowPair) -> judging.Judgement:
    """Judge by the share of locked rows that differ. A row agrees if its ratio and its lock do."""
    reduced, network = pair.reduced, pair.network
    kinds = judging.classify_rows(pair, ~np.isnan(reduced["ratio"] + network["ratio"]))
    gaps = gaps_of_means(*pair.samples())
    by_ratio = pair._replace(tolerance=_RATIO_TOLERANCE)
    verdicts = judging.judge_worst_row(by_ratio, gaps, kinds, _FEWEST_TRIALS).row_verdicts
    assert verdicts is not None

    locks_differ = (
        kinds.measured & (reduced["locking"] != network["locking"]) & (verdicts != DIFFER)
    )
    if locks_differ.any():
        both_certain = (reduced[_IS_CERTAIN] == 1) & (network[_IS_CERTAIN] == 1)
        verdicts[locks_differ] = np.where(both_certain, DIFFER, UNDETERMINED)[locks_differ]

    difference = UNKNOWN_DIFFERENCE
    if kinds.measured.any():
        either_locks = reduced["locking"].astype(bool) | network["locking"].astype(bool)
        difference = judging.share_of_differing_rows(verdicts, either_locks)
    return judging.Judgement(difference, verdicts, kinds.differ_in_kind.any())


def _estimate_size(point: Point) -> JobSize:
    steps = point["trials"] * (point.transient + 2 * point["steps"])  # Most take two windows.
    return JobSize(steps, copies=2, scratch_bytes=120 * point["steps"])


def _validate(protocol: Protocol) -> tuple[str, str] | None:
    """Return a key and an error if the phases are listed, and so may not cover the cycle."""
    if isinstance(protocol.settings["phases"], tuple):
        return "phases", "the prediction needs the whole cycle. Give a count, such as 50."
    return None


_RATIO = Column("the mean number of stimuli for each onset")
_VECTOR_STRENGTH = Column("from 0 to 1, how closely the onsets keep to one phase of the stimulus")

EXPERIMENT = Experiment(
    name="entrain",
    about="Locking to a periodic stimulus, over its period and amplitude: the Arnold tongues.",
    examples=(
        "stimlab entrain --amplitude 0.008 --period 144:157:1 --sigma 0",
        "stimlab entrain --period 40:320:2 --amplitude 0.02:0.2:0.02 --models meanfield",
    ),
    defaults={
        "trials": 3,
        "steps": lambda automatic: automatic.scaled_time(10000),
        "tolerance": 0.1,
    },
    unused_keys=("method", *PRECISION_KEYS),
    default_stimulus={
        "shape": "train",
        "amplitude": lambda automatic: [
            automatic.current(share) for share in (0.002, 0.005, 0.01, 0.02)
        ],
        "width": 1,
        "period": lambda automatic: automatic.stimulus_periods(),
    },
    stimulus_repeats=True,
    data_columns={
        "ratio": _RATIO,
        "locking": Column("the lock in most trials, as stimuli:onsets, such as `1:1` or `2:1`"),
        "vector_strength": _VECTOR_STRENGTH,
        **STATUS_COLUMN,
        **TRIAL_COUNT_COLUMN,
        **judging.ROW_VERDICT_COLUMN,
    },
    summary_columns={
        "locking": Column("the lock over one range of periods; null if none was found"),
        "period_min": Column("the shortest swept period of that range", Dimension.TIME),
        "period_max": Column("the longest swept period of that range", Dimension.TIME),
        "predicted_min": Column(
            "the shortest period that the measured PRC predicts to lock 1:1", Dimension.TIME
        ),
        "predicted_max": Column(
            "the longest period that the measured PRC predicts to lock 1:1", Dimension.TIME
        ),
        "free_period": Column("T₀, the mean period without the stimulus", Dimension.TIME),
        **STATUS_COLUMN,
        **judging.SUMMARY_VERDICT_COLUMNS,
    },
    trial_columns={
        **TRIAL_NUMBER_COLUMN,
        "ratio": _RATIO,
        "locking": Column("the trial's lock, as stimuli:onsets, if it has one"),
        "vector_strength": _VECTOR_STRENGTH,
    },
    compared_column="ratio",
    fewest_trials=_FEWEST_TRIALS.to_agree,
    text_columns=("locking",),
    measured_together=changes_only_the_current,
    measure=_measure,
    estimate_size=_estimate_size,
    summarise=_summarise,
    validate=_validate,
)
