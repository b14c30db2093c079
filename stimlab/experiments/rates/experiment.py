"""The `rates` experiment: the rate, period and regime of the free-running population."""

from functools import partial

from stimlab.analysis.cycle_statistics import cycle_counts
from stimlab.analysis.model_difference import gaps_of_means
from stimlab.checks.refinement import run_with_refinement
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
from stimlab.experiments.rates.firing_statistics import (
    COUNTING_ERROR,
    HIDES_FIRING,
    IS_TOO_SHORT,
    describe_firing,
    onset_count_sem,
)
from stimlab.jobs import Job, JobResult, ResultTables, SubJob, Task
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials, task_sizes
from stimlab.simulation.run_statistics import FreeRunStatistics
from stimlab.simulation.runs import Run, Watch
from stimlab.status import Status
from stimlab.table import RowBlock, Table, first_matching_label
from stimlab.verdicts import judging
from stimlab.verdicts.rms_error import add_rms_error

_SUMMARY_STATUSES = Status.OK, Status.NO_REARM, Status.NO_OSCILLATION, Status.DIVERGED
"""A row of the summary takes the first of these that any of its rows of data has."""

PRECISION_OUT_OF_REACH = Message(
    "cannot reach the precision with more trials, as each counts only whole onsets",
    "Raise --steps.",
)


def _measure(model: Model, points: list[Point]) -> Job:
    """Measure one model at a single point, or at a batch of points."""
    (batch,) = points
    run_trials = partial(_run_until_precise, model)
    runs = yield from run_with_refinement(model, batch, run_trials, stimulated=bool(batch.stimuli))

    result = JobResult()
    for point, statistics, convergence_diagnostics in runs:
        events = statistics.events
        columns, diagnostics = describe_firing(model, point, statistics)
        resolution = model.resolution(point.circuit)
        if resolution and not point.circuit.has_identical_trajectories:
            columns["groups_used"] = resolution
        result.data.append(row_labels(model, point) | {"trials": events.shape[1]} | columns)
        result.diagnostics += diagnostics + convergence_diagnostics
        if point["keep_trials"]:
            result.trials.append(_trial_rows(model, point, events))
        if "precision" in point.settings:
            result.diagnostics += _check_precision(model, point, events, columns[COUNTING_ERROR][0])
    return result


def _run_until_precise(model: Model, point: Point) -> SubJob[FreeRunStatistics]:
    """Run the trials of a point or a batch, and return their statistics as [point, trial]."""

    def make_tasks(trials: range) -> list[Task[FreeRunStatistics]]:
        steps = point.transient + point["steps"]
        return task_sizes.trial_tasks(run_free_trials, model, point, steps=steps, trials=trials)

    def standard_error(so_far: FreeRunStatistics) -> float:
        return _rate_error(point, so_far.events.T)

    by_trial = yield from adaptive_trials.run_until_precise(point, make_tasks, standard_error)
    # With each point's trials next to each other in memory, no sum depends on the other points.
    return by_trial.map_arrays(lambda values: np.ascontiguousarray(values.swapaxes(0, 1)))


def run_free_trials(model: Model, point: Point, trials: range) -> FreeRunStatistics:
    """Run some trials at every point of a batch, and return their statistics as [trial, point]."""
    run = Run.after_transient(model, point, trials, robust=True, watch=Watch.COUNTS)
    statistics = run.measure_free_run(point["steps"], stimulated=bool(point.stimuli))
    shape = len(trials), point.point_count
    return statistics.map_arrays(lambda values: values.reshape(*shape, *values.shape[1:]))


def _rate_error(point: Point, events: Array) -> float:
    """Return the standard error of the rate, or 0 if more trials cannot help.

    `events` is [point, trial]. A protocol with a `precision` is never batched, so it has one point.
    """
    return 0.0 if events["diverged"].any() else onset_count_sem(events)[0] / point["steps"]


def _check_precision(
    model: Model, point: Point, events: Array, counting_error: float
) -> list[Diagnostic]:
    """Warn if the rate misses the precision, for want of trials or of steps."""
    subject = Subject(model.name, point.swept)
    diagnostics = adaptive_trials.check_precision(subject, point, [_rate_error(point, events)])
    if abs(counting_error) > point["precision"]:
        diagnostics.append(subject.report(PRECISION_OUT_OF_REACH))
    return diagnostics


def _trial_rows(model: Model, point: Point, events: Array) -> RowBlock:
    """Return a row for each trial at each point, from event records as [point, trial]."""
    trial_count = events.shape[1]
    events = events.ravel()
    diverged = events["diverged"] > 0
    failures = {Status.DIVERGED: diverged, Status.NO_OSCILLATION: events["onsets"] == 0}
    labels = row_labels(model, point, first_matching_label(failures, Status.OK))
    for column, values in point.swept.items():
        if np.ndim(values):
            labels[column] = np.repeat(values, trial_count)
    labels["trial"] = np.arange(len(events)) % trial_count

    measured = {
        "rate": events["onsets"] / point["steps"],
        "period": (events["last_onset"] - events["first_onset"]) / cycle_counts(events),
        "spike_rate": events["spikes"] / point["steps"],
    }
    return labels | {name: np.where(diverged, np.nan, values) for name, values in measured.items()}


def _summarise(protocol: Protocol, tables: ResultTables) -> None:
    """Make the summary, with a row for each line of the sweep along the control parameter."""
    control = protocol.control_parameter
    other_columns = [column for column in protocol.swept if column != control]
    summary = []
    for labels, rows in tables.data.groups(["model", *other_columns]):
        status = next(each for each in _SUMMARY_STATUSES if each in rows["status"])
        onset = _onset_of_firing(rows, control) if control else None
        onset_J = onset if control == "J" else None
        summary.append(labels | {"status": status, "onset_at": onset, "onset_J": onset_J})
    tables.summary = Table.stack(summary, words=["status"])
    add_rms_error(tables, "rate", other_columns)
    judging.add_verdicts(protocol, tables, _judge)


def _onset_of_firing(rows: Table, column: str) -> float | None:
    """Return the least value of a column that fires, provided that a smaller one is silent."""
    firing = rows[column][rows["rate"] > 0]
    silent = rows[column][rows["rate"] == 0]
    if firing.size and silent.size and silent.min() < firing.min():
        return firing.min()
    return None


def _judge(pair: judging.RowPair) -> judging.Judgement:
    """Compare the rates. Silence counts as a rate of 0, unless the run is too short to tell."""
    reduced_rate, network_rate = pair.reduced["rate"], pair.network["rate"]
    kinds = judging.classify_rows(pair, ~np.isnan(reduced_rate + network_rate))
    gaps = gaps_of_means(*pair.samples())

    is_too_short = np.zeros(len(reduced_rate), bool)
    if IS_TOO_SHORT in pair.reduced and not pair.is_deterministic:
        is_too_short = (pair.reduced[IS_TOO_SHORT] == 1) | (pair.network[IS_TOO_SHORT] == 1)

    if not pair.model.depends_on_N:
        # Such a model has no noise, so its silence is certain, however rarely the network fires.
        ran_long_enough = pair.reduced.get(IS_TOO_SHORT, 0) == 0
        alone_is_silent = (reduced_rate == 0) & (network_rate > 0) & ran_long_enough
        kinds = kinds._replace(differ_in_kind=kinds.differ_in_kind | alone_is_silent)
        is_too_short &= ~alone_is_silent
        gaps = gaps._replace(
            error=np.where(alone_is_silent, 0, gaps.error),
            network_error=np.where(alone_is_silent, 0, gaps.network_error),
        )

    # Two rates of 0 agree only if nothing fires. Neurons out of step may fire at any two rates.
    hides_firing = (pair.reduced.get(HIDES_FIRING, 0) == 1) | (
        pair.network.get(HIDES_FIRING, 0) == 1
    )
    compares_nothing = hides_firing & (reduced_rate == 0) & (network_rate == 0)

    gaps = gaps._replace(error=np.where(is_too_short | compares_nothing, np.inf, gaps.error))
    return judging.judge_worst_row(pair, gaps, kinds)


def _estimate_size(point: Point) -> JobSize:
    watched_count = point["trials"] * min(point["watch"], point["N"])
    steps = point["trials"] * (point.transient + point["steps"])
    return JobSize(steps, scratch_bytes=500 * watched_count)


_PERIOD = Column("T, the mean time between onsets", Dimension.TIME)
_RATE = Column("R, the rate of the onsets of X", Dimension.RATE)
_SPIKE_RATE = Column("the rate of the spikes of X", Dimension.RATE)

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
        "steps": lambda automatic: automatic.scaled_time(20000),
        "tolerance": 0.02,
        "watch": 0,
    },
    unused_keys=("phases", "method"),
    data_columns={
        "rate": _RATE,
        "rate_sem": Column(
            "the standard error of `rate` over trials, or the error from counting whole onsets if "
            "that is larger",
            Dimension.RATE,
        ),
        "period": _PERIOD,
        "cv": Column("the standard deviation of the times between onsets, over their mean"),
        "peak_to_peak": Column(
            "A, max − min of X, averaged over cycles; over the whole run if there is no cycle"
        ),
        "spikes_per_cycle": Column("the mean number of spikes from one onset to the next"),
        "regime": Column("the kind of behaviour, such as `spiking` or `bursting`"),
        "floored": Column("the steps, over all trials, on which a negative variance was set to 0"),
        **STATUS_COLUMN,
        **TRIAL_COUNT_COLUMN,
        "spike_rate": _SPIKE_RATE,
        **judging.ROW_VERDICT_COLUMN,
        "synchrony": Column(
            "√(Var X/(Var X + mean `var_x`)) over time: 1 for neurons in step, and about 1/√N for "
            "unrelated ones"
        ),
        "neuron_rate": Column("with `watch`, the rate of a single neuron's onsets", Dimension.RATE),
        "neuron_spikes_per_cycle": Column(
            "with `watch`, a single neuron's spikes from one onset to the next"
        ),
        "groups_used": Column(
            "the mixture's `groups`, given or chosen; null if its neurons all move together"
        ),
    },
    summary_columns={
        "onset_J": Column("the least swept J that fires, provided that a smaller one is silent"),
        "rms_error": Column(
            "the root mean square of the difference in `rate` from the network", Dimension.RATE
        ),
        **STATUS_COLUMN,
        **judging.SUMMARY_VERDICT_COLUMNS,
        "onset_at": Column("as `onset_J`, for the first swept parameter of any neuron"),
    },
    trial_columns={
        **TRIAL_NUMBER_COLUMN,
        "rate": _RATE,
        "period": _PERIOD,
        "spike_rate": _SPIKE_RATE,
    },
    compared_column="rate",
    fewest_trials=judging.FEWEST_FOR_ROWS.to_agree,
    text_columns=("regime",),
    takes_batches=True,
    measure=_measure,
    estimate_size=_estimate_size,
    summarise=_summarise,
)
