"""Locking to a periodic stimulus, beside the range that the phase response predicts."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

from stimlab.analysis import cycle_statistics
from stimlab.analysis.model_difference import DIFFER, UNDETERMINED, UNKNOWN, gaps_of_means
from stimlab.checks import refinement, rhythm_checks
from stimlab.dimension import Column, Dimension
from stimlab.experiments.entrain import driven_runs
from stimlab.experiments.entrain.locking import FreeRhythm, holding_range
from stimlab.experiments.prc import direct
from stimlab.jobs import (
    SAMPLES,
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
    SubJob,
    Task,
    joined,
    mean_and_sem,
    row,
)
from stimlab.lazy import Array, np
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials, runs, task_sizes
from stimlab.stimuli import Stimulus
from stimlab.table import first_matching_label
from stimlab.verdicts import judging

_PRC_TRIALS = 20
_RATIO_TOLERANCE = 0.02
_FEWEST = judging.Fewest(3, 3)  # A trial is itself a long average.
_SURE = "_sure"
_KEEP_ON = "Leave out the stimulus's `count`, so that it goes on, and start it early."


def _describe(
    model: str, point: Point, seen: Output, free: FreeRhythm | None, notes: list[Note]
) -> dict[str, Any]:
    if step := cycle_statistics.first_divergence(seen["records"]["diverged"]):
        notes.append(cycle_statistics.divergence(model, point, step))
        return row(model, point, "diverged")
    decided, stimuli, onsets, ratio, strength = seen["verdicts"].T
    if np.isnan(ratio).all():
        notes.append(note := _unmeasured(model, point, seen))
        return row(model, point, note.kind)
    notes += rhythm_checks.noisy_onsets(model, point, seen, point.swept)
    (p, q), votes = Counter(zip(stimuli, onsets)).most_common(1)[0]
    locked = p > 0 and votes > len(ratio) / 2
    undecided = not locked and decided.mean() < 0.5
    if undecided:
        notes.append(_undecided(model, point, free))
    return row(model, point, "undetermined" if undecided else "ok") | {
        "ratio": mean_and_sem(ratio)[0],
        "locking": f"{p:.0f}:{q:.0f}" if locked else None,
        "vector_strength": mean_and_sem(strength)[0],
        SAMPLES: ratio[None],
        _SURE: not undecided and _is_sure(model, point, votes),
    }


def _undecided(model: str, point: Point, free: FreeRhythm | None) -> Note:
    stimulus = point.stimuli[0]
    if free and free.wander < 1e-6 and free.is_in_time(stimulus.period or 1):
        text = "keeps time with this period even unstimulated, so a lock cannot be told"
        return Note(model, "in-time", text, point.swept)
    advice = "Try more --steps." if stimulus.end == math.inf else _KEEP_ON
    return Note(model, "undetermined", "neither locked nor slipped a cycle", point.swept, advice)


def _unmeasured(model: str, point: Point, seen: Output) -> Note:
    """Why no trial has a ratio. The note's kind is the status."""
    stimulus, records = point.stimuli[0], seen["records"]
    if not seen["verdicts"][:, 0].any():
        text = f"was not stimulated throughout a window of {point['steps']:,} steps"
        return Note(model, "cut-short", text, point.swept, _KEEP_ON)
    if rhythm_checks.never_rearms(point, records):
        return rhythm_checks.no_rearm(model, records, point.swept)[0]
    short = point["steps"] < max(point.longest_wait, 4 * (stimulus.period or 0))
    advice = "The window may be too short to show it: raise --steps." if short else ""
    return Note(model, rhythm_checks.SILENT, "did not keep oscillating", point.swept, advice)


def _is_sure(model: str, point: Point, votes: int) -> bool:
    """Whether so many trials with the same lock, or with none, are a majority beyond chance."""
    trials = point["trials"]
    if not runs.is_random(model, point):
        return votes == trials
    return votes - 0.5 >= trials / 2 + 1.645 * math.sqrt(trials) / 2  # A sign test at 5%.


def _keep(model: str, point: Point, seen: Output, findings: JobResult) -> None:
    decided, stimuli, onsets, ratio, strength = seen["verdicts"].T
    broke = seen["records"]["diverged"] > 0
    causes = {
        "diverged": broke,
        "undetermined": decided == 0,
        rhythm_checks.SILENT: np.isnan(ratio),
    }
    locks = np.array([f"{p:.0f}:{q:.0f}" if p else None for p, q in zip(stimuli, onsets)], object)
    head = row(model, point, first_matching_label(causes, "ok"))
    findings.keep(point, head, ratio=ratio, locking=locks, vector_strength=strength)


def _judge(pair: judging.Pair) -> judging.Judgement:
    """A row agrees if its ratio does, and it has the same lock."""
    mine, theirs = pair.model, pair.network
    kinds = judging.outcomes(pair, ~np.isnan(mine["ratio"] + theirs["ratio"]))
    gaps = gaps_of_means(*pair.samples())
    strict = pair._replace(tolerance=_RATIO_TOLERANCE)
    labels = judging.worst_row(strict, gaps, kinds, _FEWEST).rows
    assert labels is not None
    parted = kinds.measured & (mine["locking"] != theirs["locking"]) & (labels != DIFFER)
    if parted.any():
        labels[parted] = np.where(mine[_SURE] + theirs[_SURE] == 2, DIFFER, UNDETERMINED)[parted]
    locked = mine["locking"].astype(bool) | theirs["locking"].astype(bool)
    share = judging.share_of_rows(labels, locked) if kinds.measured.any() else UNKNOWN
    return judging.Judgement(share, labels, kinds.unlike.any())


def _conclude(protocol: Protocol, tables: ResultTables) -> None:
    judging.add(protocol, tables, _judge)


def _objection(protocol: Protocol) -> tuple[str, str] | None:
    if isinstance(protocol.settings["phases"], tuple):
        return "phases", "the prediction needs the whole cycle. Give a count, such as 50."
    return None


def _once(point: Point) -> Stimulus | None:
    """One occurrence of the stimulus, where a phase response to it can predict the locking."""
    stimulus = point.stimuli[0]
    alone = len(point.stimuli) == 1 and stimulus.repeats
    return replace(stimulus, start=0, period=None, count=None) if alone else None


def _predict(model: str, points: list[Point], records: Array) -> SubJob:
    """Gives T₀ and, by stimulus, the periods T₀(1 − shift − shift2) that it can hold 1:1."""
    point = points[0]
    period = None if records["diverged"].any() else cycle_statistics.mean_period(records)
    singles = [single for single in dict.fromkeys(map(_once, points)) if single]
    if period is None or not singles:
        return period, {}
    probes = direct.Probes.grid([(single,) for single in singles], point, records)
    seen = joined((yield direct.tasks(model, point, range(_PRC_TRIALS), period, probes)))
    curves = mean_and_sem(seen["shift"] + seen["shift2"])[0].reshape(-1, len(singles)).T
    edges = (period * (1 - np.array(holding_range(curve))) for curve in curves)
    ranges = ({"predicted_min": high, "predicted_max": low} for low, high in edges)
    return period, dict(zip(singles, ranges))


def _locked_ranges(cells: list[tuple[Point, dict[str, Any]]]) -> Iterator[dict[str, Any]]:
    """The runs of neighbouring periods that share a lock."""
    ordered = sorted((point.stimuli[0].period, found.get("locking")) for point, found in cells)
    for locking, run in groupby(ordered, key=lambda cell: cell[1]):
        periods = [period for period, _ in run]
        if locking:
            yield {"locking": locking, "period_min": periods[0], "period_max": periods[-1]}


def _measure(model: str, points: list[Point]) -> Job:
    points, unstimulated, notes = yield from refinement.free_run(model, points)
    findings, lines = JobResult(notes=notes), dict[tuple, list[tuple[Point, dict[str, Any]]]]()
    free_period, predicted = yield from _predict(model, points, unstimulated["records"])
    (control,) = yield [Task(driven_runs.control, (model, points[0]))]
    free = FreeRhythm.of(control["times"])
    tasks = [
        task_sizes.trial_tasks(driven_runs.drive, model, p, 2 * p["steps"], free) for p in points
    ]
    outputs = iter((yield [task for some in tasks for task in some]))
    for point, some in zip(points, tasks):
        seen = joined([next(outputs) for _ in some])
        found = _describe(model, point, seen, free, findings.notes)
        findings.data.append(found | {"trials": point["trials"]})
        findings.notes += cycle_statistics.approximations(model, point, seen, point.swept)
        _keep(model, point, seen, findings)
        key = tuple(value for column, value in point.swept.items() if column != "period")
        lines.setdefault(key, []).append((point, found))
    for cells in lines.values():
        point = cells[0][0]
        broke = all(found["status"] == "diverged" for _, found in cells)
        head = row(model, point, "diverged" if broke else "ok", without=["period"])
        head |= {"free_period": free_period} | predicted.get(_once(point), {})
        findings.summary += [head | edges for edges in _locked_ranges(cells)] or [head]
    return findings


EXPERIMENT = Experiment(
    name="entrain",
    about="Locking to a periodic stimulus, over its period and amplitude: the Arnold tongues.",
    examples=(
        "stimlab entrain --amplitude 0.008 --period 144:157:1 --sigma 0",
        "stimlab entrain --period 40:320:2 --amplitude 0.02:0.2:0.02 --models meanfield",
    ),
    defaults={"trials": 3, "steps": lambda hints: hints.scaled_time(10000), "tolerance": 0.1},
    unused_keys=("method", *adaptive_trials.KEYS),
    default_stimulus={
        "shape": "train",
        "amplitude": lambda hints: [hints.current(share) for share in (0.002, 0.005, 0.01, 0.02)],
        "width": 1,
        "period": lambda hints: hints.periods(),
    },
    stimulus_repeats=True,
    data_columns={
        "ratio": Column("stimuli for each onset"),
        "locking": Column("the lock in most trials, as stimuli:onsets, such as `1:1` or `2:1`"),
        "vector_strength": Column(
            "from 0 to 1, how closely the onsets keep to one phase of the stimulus"
        ),
        **STATUS,
        **TRIALS,
        **judging.DATA,
    },
    summary_columns={
        "locking": Column("the lock of one range of periods; null if none was found"),
        "period_min": Column("the shortest swept period of that range", Dimension.TIME),
        "period_max": Column("the longest", Dimension.TIME),
        "predicted_min": Column(
            "the shortest period that the measured PRC predicts to lock 1:1", Dimension.TIME
        ),
        "predicted_max": Column("the longest", Dimension.TIME),
        "free_period": Column("T₀, the mean period without the stimulus", Dimension.TIME),
        **STATUS,
        **judging.SUMMARY,
    },
    trial_columns={
        **TRIAL,
        "ratio": Column("stimuli for each onset"),
        "locking": Column("its lock, if any"),
        "vector_strength": Column("how closely its onsets keep to one phase of the stimulus"),
    },
    compared_column="ratio",
    fewest_trials=_FEWEST.agree,
    summarise=_conclude,
    validate=_objection,
    text_columns=("locking",),
    measured_together=direct.shares_trunks,
    measure=_measure,
    estimate_size=lambda point: JobSize(
        point["trials"] * (point["transient"] + 2 * point["steps"]),
        copies=2,
        scratch=120 * point["steps"],
    ),
)
