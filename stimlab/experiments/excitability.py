"""Where in the (x, y) plane a population must start in order to fire."""

import math

from stimlab.analysis.medians import median
from stimlab.lazy import Array, np
from stimlab.methods import precision, premises, runs, verdicts
from stimlab.methods.base import (
    SAMPLES,
    STATUS,
    TRIAL,
    Experiment,
    Findings,
    Job,
    Note,
    Output,
    Samples,
    Size,
    Steps,
    Task,
    joined,
    row,
)
from stimlab.protocol.spec import Point
from stimlab.table import Block

_PLANE = "x0", "y0"
_SECTIONS, _ROUNDS = 32, 4  # The search narrows the threshold to 32⁻⁴ = 1e-6 of its range.
_SCAN, _JUST_BELOW = 128, 0.995
_EXAMPLE_STEPS = 200


def release(model: str, point: Point, x: Array, y: Array, trials: Array, extra: int = 0) -> Output:
    """`later` counts the spikes in `extra` steps after the run."""
    run = runs.Run(model, point, (x, y), runs.seeds(point, list(trials)), wary=True)
    run.advance(point["steps"])
    seen = run.tallies()
    run.advance(extra)
    return seen | {"later": run.records["spikes"] - seen["records"]["spikes"]}


def find_threshold(model: str, point: Point, trials: range) -> Output:
    """Each trial's least x0 that gives a spike at resting y: inf if none, −inf if rest fires.

    `late` tells whether a start below that would have spiked in a longer run, where rest does not.
    """
    rest = point.population.rest()[0]
    top, found, late = max(1.0, rest + 0.5), [], []
    for trial in trials:
        least = _narrow(model, point, trial, rest, top)
        if least > -np.inf:  # The first round may have stepped over a window that fires.
            below = np.linspace(rest, min(least, top), _SCAN, endpoint=False)
            if (fires := _spikes(model, point, below, trial)).any():
                least = _narrow(model, point, trial, rest, below[fires.argmax()])
        starts = np.array([rest, rest + _JUST_BELOW * (min(least, top) - rest)])
        fires = _spikes(model, point, starts.clip(rest), trial, 5 * point.longest_pause)
        found.append(least)
        late.append(fires[1] and not fires[0])
    return {"threshold": np.array(found), "late": np.array(late)}


def _narrow(model: str, point: Point, trial: int, low: float, high: float) -> float:
    for _ in range(_ROUNDS):
        x = np.linspace(low, high, _SECTIONS + 1)
        fires = _spikes(model, point, x, trial)
        if fires[0] or not fires.any():
            return -np.inf if fires[0] else np.inf
        low, high = x[fires.argmax() - 1], x[fires.argmax()]
    return high


def _spikes(model: str, point: Point, x: Array, trial: int, extra: int = 0) -> Array:
    """Whether each of these starts, at resting y, gives a spike."""
    y, trials = np.full(len(x), point.population.rest()[1]), np.full(len(x), trial)
    parts = runs.batches(model, point, range(len(x)), point["steps"])
    seen = joined([release(model, point, x[p], y[p], trials[p], extra) for p in parts])
    return (seen["records"]["spikes"] + seen["later"] > 0) & (seen["records"]["diverged"] == 0)


def example(model: str, point: Point, x0: float) -> Output:
    start = np.array([x0]), np.array([point.population.rest()[1]])
    run = runs.Run(model, point, start, runs.seeds(point, [0]))
    x = np.concatenate(
        [[x0], *(out[0, 0] for out in run.play(min(point["steps"], _EXAMPLE_STEPS)))]
    )
    x[int(run.records["diverged"][0]) or len(x) :] = np.nan
    return {"x": x}


def _measure(model: str, points: list[Point]) -> Job:
    point, trials = points[0], points[0]["trials"]
    x0, y0 = (np.array([p[key] for p in points]) for key in _PLANE)
    starts = np.repeat(x0, trials), np.repeat(y0, trials), np.tile(np.arange(trials), len(points))
    parts = runs.batches(model, point, range(len(points) * trials), point["steps"])
    seen = joined((yield [Task(release, (model, point, *(s[p] for s in starts))) for p in parts]))
    records = seen["records"].reshape(len(points), trials)
    broke = records["diverged"].any(axis=1)
    head = row(model, point, "diverged" if broke.all() else "ok", without=_PLANE)
    where = {column: value for column, value in point.swept.items() if column not in _PLANE}
    spikes = records["spikes"].sum(), seen["clear_spikes"].sum()
    hidden = premises.noisy_spikes(model, point, *spikes, where)
    if hidden:
        records["spikes"] = np.nan
    data = row(model, point, np.where(broke, "diverged", "ok")) | {
        "x0": x0,
        "y0": y0,
        "peak": np.where(broke, np.nan, records["high"].mean(axis=1)),
        "spikes": np.where(broke, np.nan, records["spikes"].mean(axis=1)),
        SAMPLES: np.array([Samples(peaks) for peaks in records["high"]]),
    }
    findings = Findings([data], notes=hidden + runs.flooring(model, seen, where))
    for k in np.flatnonzero(broke):
        step = runs.first_divergence(records["diverged"][k])
        findings.notes.append(runs.divergence(model, points[k], step))
    for start, mine in zip(points, records) if point["keep_trials"] else ():
        ended = mine["diverged"] > 0
        place = row(model, start, np.where(ended, "diverged", "ok")) | {k: start[k] for k in _PLANE}
        peak, count = (np.where(ended, np.nan, mine[name]) for name in ("high", "spikes"))
        findings.keep(point, place, peak=peak, spikes=count)

    threshold = yield from _threshold(model, point, starts, where, findings.notes)
    findings.summary.append(head | {"threshold": threshold})
    kicks = [0.3] if threshold is None else [threshold - 0.01, threshold + 0.01, threshold + 0.15]
    traces = yield [Task(example, (model, point, kick)) for kick in kicks]
    findings.extras["examples"] = [
        head | {"x0": kick, "step": np.arange(len(trace["x"])), "x": trace["x"]}
        for kick, trace in zip(kicks, traces)
    ]
    return findings


def _threshold(model: str, point: Point, starts: tuple, where: Block, notes: list[Note]) -> Steps:
    """Gives the threshold, or None; and checks on some of the `starts` that responses had ended."""
    restless = joined((yield premises.rest_checks(model, point)))["restless"].all()
    steps = (_SECTIONS * _ROUNDS + _SCAN) * point["steps"]
    seen = joined((yield runs.trial_tasks(find_threshold, model, point, steps)))
    half, late = median(seen["threshold"]).value, seen["late"].mean() > 0.5
    if restless or half == -np.inf:
        text = "fires unprompted, so it has no threshold, and its spikes are not all responses"
        notes.append(
            Note(model, "spontaneous", text, where, "Try --regime excitable, or less noise.")
        )
        return None
    sample = [some[:: math.ceil(len(some) / _SECTIONS)] for some in starts]
    parts = runs.batches(model, point, range(len(sample[0])), point["steps"])
    extra = point.longest_pause
    longer = yield [Task(release, (model, point, *(s[p] for s in sample), extra)) for p in parts]
    if late or joined(longer)["later"].any():
        text = f"is still responding when the run ends, at step {point['steps']:,}"
        notes.append(Note(model, "unfinished", text, where, "Raise --steps."))
    return half if half < np.inf and not late else None


EXPERIMENT = Experiment(
    name="excitability",
    about="Peak and spike count for every starting state (x0, y0), with the threshold.",
    examples=(
        "stimlab excitability --beta 0.25",
        "stimlab excitability --x0 0.1:0.2:0.01 --y0 0 --sigma 0.02 --trials 20",
    ),
    defaults={
        "regime": "excitable",
        "sigma": 0,
        "x0": "-0.1:0.4:0.01",
        "y0": "-0.02:0.03:0.001",
        "trials": 1,
        "steps": 500,
        "tolerance": 0.1,
    },
    unused=("phases", "method", "transient", "stimulus", *precision.KEYS),
    data={
        "x0": "every neuron's x at step 0",
        "y0": "every neuron's y at step 0",
        "peak": "the largest X, step 0 included, averaged over trials",
        "spikes": "the number of spikes, likewise",
        **STATUS,
    },
    summary={
        "threshold": "the least x0 that gives a spike at resting y, in half of the trials",
        **STATUS,
        **verdicts.SUMMARY,
    },
    trials={
        "x0": "every neuron's x at step 0",
        "y0": "every neuron's y at step 0",
        **TRIAL,
        "peak": "the largest X",
        "spikes": "the number of spikes",
    },
    compared="peak",
    conclude=lambda protocol, tables: verdicts.add(protocol, tables, verdicts.curve),
    index=_PLANE,
    together=lambda axis: axis.key in _PLANE,
    measure=_measure,
    size=lambda point: Size(point["trials"] * point["steps"]),
    objection=lambda protocol: next(
        ((key, "it needs a value here.") for key in _PLANE if key not in protocol.settings), None
    ),
)
