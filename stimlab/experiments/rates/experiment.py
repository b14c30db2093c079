"""Rate, period and regime of the free-running population."""

from functools import partial

from stimlab.analysis import cycle_statistics
from stimlab.analysis.model_difference import gaps_of_means
from stimlab.checks import refinement, rhythm_checks
from stimlab.dimension import Column, Dimension
from stimlab.experiments.rates import firing_statistics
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
    SubJob,
    Task,
    row,
)
from stimlab.lazy import Array, np
from stimlab.models import MODELS
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials, runs, synchrony, task_sizes
from stimlab.table import RowBlock, Table, first_matching_label
from stimlab.verdicts import judging, rms_error

_STATUSES = "ok", rhythm_checks.NO_REARM, rhythm_checks.SILENT, "diverged"


def observe(model: str, point: Point, trials: range) -> Output:
    """As [trial, point of the patch]."""
    run = runs.Run.free(model, point, trials, wary=True, watch="tallies")
    seen = run.observe(point["steps"], stimulated=bool(point.stimuli))
    return {
        name: a.reshape(len(trials), point.point_count, *a.shape[1:]) for name, a in seen.items()
    }


def _by_point(seen: Output) -> Output:
    """With each point's trials side by side, so that no sum depends on the rest of the patch."""
    return {name: np.ascontiguousarray(values.swapaxes(0, 1)) for name, values in seen.items()}


def _error(point: Point, records: Array) -> float:
    """For a precision, with which a patch has one point."""
    return (
        0.0
        if records["diverged"].any()
        else firing_statistics.onsets_sem(records)[0] / point["steps"]
    )


def _run_trials(model: str, point: Point) -> SubJob:
    def tasks(trials: range) -> list[Task]:
        steps = point["transient"] + point["steps"]
        return task_sizes.trial_tasks(observe, model, point, steps, trials=trials)

    def error(seen: Output) -> float:
        return _error(point, seen["records"].T)

    return _by_point((yield from adaptive_trials.until_precise(point, tasks, error)))


def _measure(model: str, points: list[Point]) -> Job:
    (whole,), findings = points, JobResult()
    parts = refinement.settle(model, whole, partial(_run_trials, model), bool(whole.stimuli))
    for point, seen, notes in (yield from parts):
        found = firing_statistics.describe(model, point, seen, findings.notes)
        findings.notes += notes
        if MODELS[model].has_groups and not point.circuit.has_identical_trajectories:
            found["groups_used"] = point.circuit.max_components
        findings.data.append(row(model, point) | {"trials": seen["records"].shape[1]} | found)
        if point["keep_trials"]:
            findings.trials.append(_each_trial(model, point, seen["records"]))
        if "precision" in point.settings:
            findings.notes += _imprecision(
                model, point, seen["records"], found[firing_statistics.ROUNDING][0]
            )
    return findings


def _imprecision(model: str, point: Point, records: Array, rounding: float) -> list[Note]:
    notes = adaptive_trials.shortfall(model, point, [_error(point, records)])
    if abs(rounding) > point["precision"]:
        text = "cannot reach the precision by more trials, as each counts whole onsets"
        notes.append(Note(model, "rounding", text, point.swept, "Raise --steps."))
    return notes


def _each_trial(model: str, point: Point, records: Array) -> RowBlock:
    trials, records = records.shape[1], records.ravel()
    broke, cycles = records["diverged"] > 0, cycle_statistics.cycles(records)
    status = first_matching_label(
        {"diverged": broke, rhythm_checks.SILENT: records["onsets"] == 0}, "ok"
    )
    columns = {
        "rate": records["onsets"] / point["steps"],
        "period": (records["last_onset"] - records["first_onset"]) / cycles,
        "spike_rate": records["spikes"] / point["steps"],
    }
    places = {key: np.repeat(values, trials) for key, values in point.varied.items()}
    measured = {name: np.where(broke, np.nan, values) for name, values in columns.items()}
    places["trial"] = np.arange(len(records)) % trials
    return row(model, point, status) | places | measured


def _judge(pair: judging.Pair) -> judging.Judgement:
    """Silence is a rate of 0. In a model without noise it is certain, however rare the onsets."""
    mine, theirs = pair.model["rate"], pair.network["rate"]
    kinds = judging.outcomes(pair, ~np.isnan(mine + theirs))
    gaps = gaps_of_means(*pair.samples())
    blind = np.zeros(len(mine), bool)
    if firing_statistics.BLIND in pair.model and not pair.exact:
        blind = (pair.model[firing_statistics.BLIND] == 1) | (
            pair.network[firing_statistics.BLIND] == 1
        )
    if not MODELS[pair.model["model"][0]].depends_on_N:
        silent = (mine == 0) & (theirs > 0) & (pair.model.get(firing_statistics.BLIND, 0) == 0)
        kinds, blind = kinds._replace(unlike=kinds.unlike | silent), blind & ~silent
        gaps = gaps._replace(
            error=np.where(silent, 0, gaps.error),
            network_error=np.where(silent, 0, gaps.network_error),
        )
    gaps = gaps._replace(error=np.where(blind, np.inf, gaps.error))
    return judging.worst_row(pair, gaps, kinds)


def _onset(rows: Table, key: str) -> float | None:
    """The least value that fires, provided that a smaller one is silent."""
    firing, silent = rows[key][rows["rate"] > 0], rows[key][rows["rate"] == 0]
    return firing.min() if firing.size and silent.size and silent.min() < firing.min() else None


def _conclude(protocol: Protocol, tables: ResultTables) -> None:
    data, swept, along = tables.data, protocol.swept, protocol.control_parameter
    keys = [column for column in swept if column != along]
    summary = []
    for key, rows in data.groups(["model", *keys]):
        status = next(s for s in _STATUSES if s in rows["status"])
        onset = _onset(rows, along) if along else None
        summary.append(
            key | {"status": status, "onset_at": onset, "onset_J": onset if along == "J" else None}
        )
    tables.summary = Table.stack(summary, words=["status"])
    rms_error.add_rms_error(tables, "rate", keys)
    judging.add(protocol, tables, _judge)


EXPERIMENT = Experiment(
    name="rates",
    about="Firing rate, period and regime of the free-running population, over any sweep.",
    examples=(
        "stimlab rates --beta 0,0.2,0.4",
        "stimlab rates --regime bursting --sigma 0.02 --models network,meanfield,mixture",
        "stimlab rates --J 0.04:0.08:0.002 --beta 0:0.4:0.02 --trials 4",
    ),
    defaults={
        "N": 100,
        "trials": 20,
        "steps": lambda hints: hints.scaled_time(20000),
        "tolerance": 0.02,
        "watch": 0,
    },
    unused_keys=("phases", "method"),
    data_columns={
        "rate": Column("R, onsets a step", Dimension.RATE),
        "rate_sem": Column(
            "its standard error over trials, or from counting whole onsets if larger",
            Dimension.RATE,
        ),
        "period": Column("T, the mean number of steps between onsets", Dimension.TIME),
        "cv": Column("the standard deviation of those intervals, over T"),
        "peak_to_peak": Column(
            "A, the mean over cycles of max − min; over the window if there is none"
        ),
        "spikes_per_cycle": Column("the mean number of spikes between onsets"),
        "regime": Column("the name of the behaviour"),
        "floored": Column("steps, over all trials, on which a negative variance was set to 0"),
        **STATUS,
        **TRIALS,
        "spike_rate": Column("spikes a step", Dimension.RATE),
        **judging.DATA,
        **synchrony.DATA,
        "groups_used": Column(
            "the mixture's `groups`, given or chosen; null if its neurons are all alike"
        ),
    },
    summary_columns={
        "onset_J": Column("the least swept J that fires, where a smaller one is silent"),
        "rms_error": Column("of `rate`, against the network"),
        **STATUS,
        **judging.SUMMARY,
        "onset_at": Column("as `onset_J`, for the first swept parameter of any neuron"),
    },
    trial_columns={
        **TRIAL,
        "rate": Column("onsets a step", Dimension.RATE),
        "period": Column("the mean number of steps between them", Dimension.TIME),
        "spike_rate": Column("spikes a step", Dimension.RATE),
    },
    compared_column="rate",
    fewest_trials=judging.FOR_ROWS.agree,
    text_columns=("regime",),
    takes_batches=True,
    measure=_measure,
    estimate_size=lambda point: JobSize(
        point["trials"] * (point["transient"] + point["steps"]),
        scratch=500 * point["trials"] * min(point["watch"], point["N"]),
    ),
    summarise=_conclude,
)
