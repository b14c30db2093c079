"""The `excitability` experiment: where in the (x, y) plane a population must start to fire."""

import math
from typing import NamedTuple

from stimlab.analysis.cycle_statistics import first_divergence, is_hidden_by_noise
from stimlab.analysis.medians import median
from stimlab.checks import rest_checks, run_checks
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.dimension import Column
from stimlab.experiments.declaration import (
    STATUS_COLUMN,
    TRIAL_NUMBER_COLUMN,
    Experiment,
    JobSize,
    row_labels,
)
from stimlab.experiments.excitability import displaced_runs
from stimlab.experiments.excitability.displaced_runs import DisplacedRuns
from stimlab.jobs import Job, JobResult, ResultTables, SubJob, Task, run_and_concatenate, run_tasks
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import task_sizes
from stimlab.simulation.adaptive_trials import PRECISION_KEYS
from stimlab.simulation.initial_states import INITIAL_STATE_KEYS
from stimlab.status import Status
from stimlab.table import RowBlock
from stimlab.verdicts import judging

_RUNS_CHECKED_FOR_LATE_SPIKES = 32
_EXAMPLE_OFFSETS = (
    -0.01,
    0.01,
    0.15,
)  # In spike heights: where example traces start, from threshold.

NO_REST_STATE = Message("has no stable rest state, so it has no threshold", "Try {excitable}.")
SPONTANEOUS = Message(
    "fires without being displaced, so it has no threshold, and not every spike is a response",
    "Try {excitable}, or less noise.",
)


class _RunList(NamedTuple):
    """The runs of a job: every trial from every starting state."""

    states: Array
    """As [run, variable]."""
    trials: Array
    """The number of each run's trial."""


def _measure(model: Model, points: list[Point]) -> Job:
    """Measure one model at points that differ only in their starting state."""
    point = points[0]
    trial_count = point["trials"]
    where = {name: value for name, value in point.swept.items() if name not in INITIAL_STATE_KEYS}
    subject = Subject(model.name, where)
    keys = [key for key in INITIAL_STATE_KEYS if key in point.settings]
    state_columns = {key: np.array([each[key] for each in points]) for key in keys}
    run_list = _RunList(
        states=np.repeat(np.column_stack(list(state_columns.values())), trial_count, axis=0),
        trials=np.tile(np.arange(trial_count), len(points)),
    )
    statistics = (yield from _run_all(model, point, run_list)).statistics

    result = JobResult()
    events = statistics.events.reshape(len(points), trial_count)
    if is_hidden_by_noise(events["spikes"].sum(), statistics.robust_spikes.sum()):
        result.diagnostics += run_checks.report_hidden_spikes(subject, model, point, True)
        events["spikes"] = np.nan
    result.diagnostics += run_checks.check_approximations(subject, model, point, statistics)

    diverged = events["diverged"].any(axis=1)
    labels = row_labels(model, point, np.where(diverged, Status.DIVERGED, Status.OK))
    measured = {
        "peak": np.where(diverged, np.nan, events["high"].mean(axis=1)),
        "spikes": np.where(diverged, np.nan, events["spikes"].mean(axis=1)),
        judging.SAMPLES: events["high"].copy(),
    }
    result.data.append(labels | state_columns | measured)
    for index in np.flatnonzero(diverged):
        step = first_divergence(events["diverged"][index])
        at_state = Subject(model.name, points[index].swept)
        result.diagnostics += run_checks.report_divergence(at_state, points[index], step)
    if point["keep_trials"]:
        for each, its_events in zip(points, events):
            _add_trial_rows(result, model, each, keys, its_events)

    threshold, diagnostics = yield from _find_threshold(subject, model, point, run_list)
    result.diagnostics += diagnostics
    status = Status.DIVERGED if diverged.all() else Status.OK
    labels = row_labels(model, point, status, without=INITIAL_STATE_KEYS)
    result.summary.append(labels | {"threshold": threshold})
    result.extras["examples"] = yield from _record_examples(model, point, labels, threshold)
    return result


def _run_all(
    model: Model, point: Point, run_list: _RunList, extra_steps: int = 0
) -> SubJob[DisplacedRuns]:
    states, trials = run_list
    shares = task_sizes.split_trials(model, point, range(len(trials)), point["steps"])
    tasks = [
        Task(
            displaced_runs.run_from_states, (model, point, states[each], trials[each], extra_steps)
        )
        for each in shares
    ]
    return run_and_concatenate(tasks)


def _add_trial_rows(
    result: JobResult, model: Model, point: Point, state_keys: list[str], events: Array
) -> None:
    diverged = events["diverged"] > 0
    labels = row_labels(model, point, np.where(diverged, Status.DIVERGED, Status.OK))
    result.add_trials(
        labels | {key: point[key] for key in state_keys},
        peak=np.where(diverged, np.nan, events["high"]),
        spikes=np.where(diverged, np.nan, events["spikes"]),
    )


def _find_threshold(
    subject: Subject, model: Model, point: Point, run_list: _RunList
) -> SubJob[tuple[float | None, list[Diagnostic]]]:
    """Return the median threshold in x, or None if there is none, and the diagnostics.

    A sample of the job's runs is also made for longer, to check that their responses had ended.
    """
    excitable = point.suggest_regime("excitable")
    if not (point.population.rest_state() or point.circuit.connections):
        return None, [subject.report(NO_REST_STATE, excitable=excitable)]

    rest_test = yield from run_and_concatenate(rest_checks.rest_test_tasks(model, point))
    diagnostics = rest_checks.check_rest_is_stationary(subject, point, rest_test)
    steps = displaced_runs.RUNS_PER_SEARCH * point["steps"]
    tasks = task_sizes.trial_tasks(displaced_runs.find_thresholds, model, point, steps=steps)
    thresholds = yield from run_and_concatenate(tasks)
    threshold = median(thresholds.x0).value
    if rest_test.fires_repeatedly.all() or threshold == -np.inf:
        return None, [*diagnostics, subject.report(SPONTANEOUS, excitable=excitable)]

    stride = math.ceil(len(run_list.trials) / _RUNS_CHECKED_FOR_LATE_SPIKES)
    sample = _RunList(run_list.states[::stride], run_list.trials[::stride])
    longer_runs = yield from _run_all(model, point, sample, point.longest_wait)
    responds_late = thresholds.responds_late.mean() > 0.5
    if responds_late or longer_runs.later_spikes.any():
        diagnostics.append(subject.report(run_checks.STILL_RESPONDING, steps=point["steps"]))
    return (threshold if threshold < np.inf and not responds_late else None), diagnostics


def _record_examples(
    model: Model, point: Point, labels: dict, threshold: float | None
) -> SubJob[list[RowBlock]]:
    """Return the rows of traces that start just below the threshold, just above, and well above."""
    starts = [point.neuron.initial_state[0]]
    if threshold is not None:
        starts = [threshold + offset * point.spike_height for offset in _EXAMPLE_OFFSETS]
    tasks = [Task(displaced_runs.record_example, (model, point, x0)) for x0 in starts]
    traces = yield from run_tasks(tasks)
    return [
        labels | {"x0": x0, "step": np.arange(len(trace.x)), "x": trace.x}
        for x0, trace in zip(starts, traces)
    ]


def _summarise(protocol: Protocol, tables: ResultTables) -> None:
    judging.add_verdicts(protocol, tables, judging.judge_curve)


def _validate(protocol: Protocol) -> tuple[str, str] | None:
    """Return a key and an error if `x0` or `y0` would not reach the observed population."""
    for name in values_of(protocol.settings.get("observe", "")):
        population = protocol.populations[name]
        for key in INITIAL_STATE_KEYS[: len(population.neuron.initial_state)]:
            if key in population.inherited:
                continue
            if not name:
                return key, "it needs a value here."
            fix = f"Give {name} the top level's neuron, and no {key} of its own."
            return key, f"the observed population must take it from the top level. {fix}"
    return None


_STATE_COLUMNS = {
    "x0": Column("every neuron's x at step 0"),
    "y0": Column("every neuron's y at step 0"),
}

EXPERIMENT = Experiment(
    name="excitability",
    about="The peak and spike count from every starting state (x0, y0), and the threshold.",
    examples=(
        "stimlab excitability --beta 0.25",
        "stimlab excitability --x0 0.1:0.2:0.01 --y0 0 --sigma 0.02 --trials 20",
    ),
    starts_at_rest=True,
    default_regime="excitable",
    protected_defaults=("sigma", "trials", "x0", "y0"),
    defaults={
        "sigma": 0,
        "x0": lambda automatic: automatic.starting_grid(0),
        "y0": lambda automatic: (
            automatic.starting_grid(1) if automatic.variable_count > 1 else None
        ),
        "trials": 1,
        "steps": lambda automatic: automatic.scaled_time(500),
        "tolerance": 0.1,
    },
    unused_keys=("phases", "method", "transient", "stimulus", *PRECISION_KEYS),
    data_columns={
        **_STATE_COLUMNS,
        "peak": Column("the largest X, with step 0 included, averaged over trials"),
        "spikes": Column("the number of spikes, averaged over trials"),
        **STATUS_COLUMN,
    },
    summary_columns={
        "threshold": Column(
            "the least x0 that gives a spike in half of the trials, with y at rest"
        ),
        **STATUS_COLUMN,
        **judging.SUMMARY_VERDICT_COLUMNS,
    },
    trial_columns={
        **_STATE_COLUMNS,
        **TRIAL_NUMBER_COLUMN,
        "peak": Column("the largest X"),
        "spikes": Column("the number of spikes"),
    },
    compared_column="peak",
    index_columns=INITIAL_STATE_KEYS,
    measured_together=lambda protocol, axis: axis.key in INITIAL_STATE_KEYS,
    measure=_measure,
    estimate_size=lambda point: JobSize(point["trials"] * point["steps"]),
    summarise=_summarise,
    validate=_validate,
)
