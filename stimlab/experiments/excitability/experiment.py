"""Where in the (x, y) plane a population must start in order to fire."""

import math

from stimlab.analysis import cycle_statistics
from stimlab.analysis.medians import median
from stimlab.checks import rhythm_checks
from stimlab.dimension import Column
from stimlab.experiments.excitability import displaced_runs
from stimlab.jobs import (
    SAMPLES,
    STATUS,
    TRIAL,
    Experiment,
    Job,
    JobResult,
    JobSize,
    Note,
    SubJob,
    Task,
    joined,
    row,
)
from stimlab.lazy import np
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials, task_sizes
from stimlab.simulation.initial_states import PLANE
from stimlab.table import RowBlock
from stimlab.verdicts import judging


def _measure(model: str, points: list[Point]) -> Job:
    point, trials = points[0], points[0]["trials"]
    plane = {key: np.array([p[key] for p in points]) for key in PLANE if key in point.settings}
    states = np.repeat(np.column_stack([*plane.values()]), trials, axis=0)
    starts = states, np.tile(np.arange(trials), len(points))
    parts = task_sizes.batches(model, point, range(len(points) * trials), point["steps"])
    seen = joined(
        (
            yield [
                Task(displaced_runs.release, (model, point, *(s[p] for s in starts))) for p in parts
            ]
        )
    )
    records = seen["records"].reshape(len(points), trials)
    broke = records["diverged"].any(axis=1)
    head = row(model, point, "diverged" if broke.all() else "ok", without=PLANE)
    where = {column: value for column, value in point.swept.items() if column not in PLANE}
    spikes = records["spikes"].sum(), seen["clear_spikes"].sum()
    hidden = rhythm_checks.noisy_spikes(model, point, cycle_statistics.is_hidden(*spikes), where)
    if hidden:
        records["spikes"] = np.nan
    data = row(model, point, np.where(broke, "diverged", "ok")) | {
        **plane,
        "peak": np.where(broke, np.nan, records["high"].mean(axis=1)),
        "spikes": np.where(broke, np.nan, records["spikes"].mean(axis=1)),
        SAMPLES: records["high"].copy(),
    }
    findings = JobResult(
        [data], notes=hidden + cycle_statistics.approximations(model, point, seen, where)
    )
    for k in np.flatnonzero(broke):
        step = cycle_statistics.first_divergence(records["diverged"][k])
        findings.notes.append(cycle_statistics.divergence(model, points[k], step))
    if point["keep_trials"]:
        for start, mine in zip(points, records):
            ended = mine["diverged"] > 0
            place = row(model, start, np.where(ended, "diverged", "ok"))
            place |= {key: start[key] for key in plane}
            peak, count = (np.where(ended, np.nan, mine[name]) for name in ("high", "spikes"))
            findings.keep(point, place, peak=peak, spikes=count)

    threshold = yield from _threshold(model, point, starts, where, findings.notes)
    findings.summary.append(head | {"threshold": threshold})
    kicks = [point.neuron.initial_state[0]]
    if threshold is not None:
        kicks = [threshold + share * point.spike_height for share in (-0.01, 0.01, 0.15)]
    traces = yield [Task(displaced_runs.example, (model, point, kick)) for kick in kicks]
    findings.extras["examples"] = [
        head | {"x0": kick, "step": np.arange(len(trace["x"])), "x": trace["x"]}
        for kick, trace in zip(kicks, traces)
    ]
    return findings


def _threshold(
    model: str, point: Point, starts: tuple, where: RowBlock, notes: list[Note]
) -> SubJob:
    """Gives the threshold, or None; and checks on some of the `starts` that responses had ended."""
    if not (point.population.rest_state() or point.circuit.connections):
        text = "has no stable rest state, so it has no threshold"
        notes.append(
            Note(
                model,
                rhythm_checks.NO_REST,
                text,
                where,
                f"Try {point.suggest_regime('excitable')}.",
            )
        )
        return None
    checks = joined((yield rhythm_checks.rest_checks(model, point)))
    notes += rhythm_checks.unsettled(model, point, checks, where)
    steps = displaced_runs.PROBES * point["steps"]
    seen = joined(
        (yield task_sizes.trial_tasks(displaced_runs.find_threshold, model, point, steps))
    )
    half, late = median(seen["threshold"]).value, seen["late"].mean() > 0.5
    if checks["restless"].all() or half == -np.inf:
        text = "fires unprompted, so it has no threshold, and its spikes are not all responses"
        advice = f"Try {point.suggest_regime('excitable')}, or less noise."
        notes.append(Note(model, "spontaneous", text, where, advice))
        return None
    sample = [some[:: math.ceil(len(some) / displaced_runs.SECTIONS)] for some in starts]
    parts = task_sizes.batches(model, point, range(len(sample[0])), point["steps"])
    extra = point.longest_wait
    longer = yield [
        Task(displaced_runs.release, (model, point, *(s[p] for s in sample), extra)) for p in parts
    ]
    if late or joined(longer)["later"].any():
        text = f"is still responding when the run ends, at step {point['steps']:,}"
        notes.append(Note(model, "unfinished", text, where, "Raise --steps."))
    return half if half < np.inf and not late else None


def _objection(protocol: Protocol) -> tuple[str, str] | None:
    for name in values_of(protocol.settings.get("observe", "")):
        neuron, _, inherited = protocol.populations[name]
        for key in (key for key in PLANE[: len(neuron.initial_state)] if key not in inherited):
            if name:
                mend = f"Give {name} the top level's neuron, and no {key} of its own."
                return key, f"the observed population must take it from the top level. {mend}"
            return key, "it needs a value here."
    return None


EXPERIMENT = Experiment(
    name="excitability",
    about="Peak and spike count for every starting state (x0, y0), with the threshold.",
    examples=(
        "stimlab excitability --beta 0.25",
        "stimlab excitability --x0 0.1:0.2:0.01 --y0 0 --sigma 0.02 --trials 20",
    ),
    starts_at_rest=True,
    default_regime="excitable",
    protected_defaults=("sigma", "trials", "x0", "y0"),
    defaults={
        "sigma": 0,
        "x0": lambda hints: hints.grid(0),
        "y0": lambda hints: hints.grid(1) if hints.variables > 1 else None,
        "trials": 1,
        "steps": lambda hints: hints.scaled_time(500),
        "tolerance": 0.1,
    },
    unused_keys=("phases", "method", "transient", "stimulus", *adaptive_trials.KEYS),
    data_columns={
        "x0": Column("every neuron's x at step 0"),
        "y0": Column("every neuron's y at step 0"),
        "peak": Column("the largest X, step 0 included, averaged over trials"),
        "spikes": Column("the number of spikes, likewise"),
        **STATUS,
    },
    summary_columns={
        "threshold": Column("the least x0 that gives a spike at resting y, in half of the trials"),
        **STATUS,
        **judging.SUMMARY,
    },
    trial_columns={
        "x0": Column("every neuron's x at step 0"),
        "y0": Column("every neuron's y at step 0"),
        **TRIAL,
        "peak": Column("the largest X"),
        "spikes": Column("the number of spikes"),
    },
    compared_column="peak",
    summarise=lambda protocol, tables: judging.add(protocol, tables, judging.curve),
    index_columns=PLANE,
    measured_together=lambda protocol, axis: axis.key in PLANE,
    measure=_measure,
    estimate_size=lambda point: JobSize(point["trials"] * point["steps"]),
    validate=_objection,
)
