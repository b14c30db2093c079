"""Where in the (x, y) plane a population must start in order to fire."""

from stimlab.lazy import Array, np
from stimlab.methods import precision, runs, verdicts
from stimlab.methods.base import (
    SAMPLES,
    STATUS,
    TRIAL,
    Experiment,
    Findings,
    Job,
    Output,
    Samples,
    Size,
    Task,
    joined,
    row,
)
from stimlab.protocol.spec import Point

_PLANE = "x0", "y0"
_SECTIONS, _ROUNDS = 32, 4  # The search narrows the threshold to 32⁻⁴ = 1e-6 of its range.
_EXAMPLE_STEPS = 200


def release(model: str, point: Point, x: Array, y: Array, trials: Array) -> Output:
    run = runs.Run(model, point, (x, y), runs.seeds(point, list(trials)))
    run.advance(point["steps"])
    return run.tallies()


def find_threshold(model: str, point: Point, trials: range) -> Output:
    """Each trial's least x0 that gives a spike at resting y: inf if none, −inf if rest fires."""
    rest, y = point.population.rest()
    found = np.empty(len(trials))
    for k, trial in enumerate(trials):
        low, high = rest, max(1.0, rest + 0.5)
        for _ in range(_ROUNDS):
            x = np.linspace(low, high, _SECTIONS + 1)
            spiking = (_spikes(model, point, start, y, trial) for start in _pieces(model, point, x))
            fires = np.concatenate(list(spiking))
            if fires[0] or not fires.any():
                high = -np.inf if fires[0] else np.inf
                break
            low, high = x[fires.argmax() - 1], x[fires.argmax()]
        found[k] = high
    return {"threshold": found}


def _pieces(model: str, point: Point, x: Array) -> list[Array]:
    return [x[part] for part in runs.batches(model, point, range(len(x)), point["steps"])]


def _spikes(model: str, point: Point, x: Array, y: float, trial: int) -> Array:
    records = release(model, point, x, np.full(len(x), y), np.full(len(x), trial))["records"]
    return (records["spikes"] > 0) & (records["diverged"] == 0)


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
    data = row(model, point, np.where(broke, "diverged", "ok")) | {
        "x0": x0,
        "y0": y0,
        "peak": np.where(broke, np.nan, records["high"].mean(axis=1)),
        "spikes": np.where(broke, np.nan, records["spikes"].mean(axis=1)),
        SAMPLES: np.array([Samples(peaks) for peaks in records["high"]]),
    }
    head = row(model, point, "diverged" if broke.all() else "ok", without=_PLANE)
    notes = [
        runs.divergence(model, points[k], runs.first_divergence(records["diverged"][k]))
        for k in np.flatnonzero(broke)
    ] + runs.flooring(model, seen, {k: v for k, v in head.items() if k in point.swept})

    search_steps = _SECTIONS * _ROUNDS * point["steps"]
    each = joined((yield runs.trial_tasks(find_threshold, model, point, search_steps)))["threshold"]
    half = np.sort(each)[(trials - 1) // 2]
    threshold = half if np.isfinite(half) else None
    kicks = [0.3] if threshold is None else [threshold - 0.01, threshold + 0.01, threshold + 0.15]
    traces = yield [Task(example, (model, point, kick)) for kick in kicks]
    examples = [
        head | {"x0": kick, "step": np.arange(len(trace["x"])), "x": trace["x"]}
        for kick, trace in zip(kicks, traces)
    ]
    findings = Findings([data], [head | {"threshold": threshold}], {"examples": [*examples]}, notes)
    for start, mine in zip(points, records) if point["keep_trials"] else ():
        ended = mine["diverged"] > 0
        place = row(model, start, np.where(ended, "diverged", "ok")) | {k: start[k] for k in _PLANE}
        peak, spikes = (np.where(ended, np.nan, mine[name]) for name in ("high", "spikes"))
        findings.keep(point, place, peak=peak, spikes=spikes)
    return findings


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
