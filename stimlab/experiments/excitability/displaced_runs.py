"""Release a population from a given state, and find the least x from which it spikes."""

from stimlab.jobs import Output, joined
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import initial_states, runs, task_sizes

SECTIONS, _ROUNDS = 32, 4  # The search narrows the threshold to 32⁻⁴ = 1e-6 of its range.
_SCAN, _JUST_BELOW = 128, 0.995
PROBES = SECTIONS * _ROUNDS + _SCAN
_EXAMPLE_STEPS = 200


def release(model: str, point: Point, kicks: Array, trials: Array, extra: int = 0) -> Output:
    """From `kicks` as [start, variable]. `later` counts the spikes in `extra` more steps."""
    begin = initial_states.evoked(model, point, len(kicks), kicks)
    run = runs.Run(model, point, begin, runs.seeds(point, list(trials)), wary=True)
    run.advance(point["steps"])
    seen = run.tallies()
    run.advance(extra)
    return seen | {"later": run.records["spikes"] - seen["records"]["spikes"]}


def find_threshold(model: str, point: Point, trials: range) -> Output:
    """Each trial's least x0 that gives a spike at resting y: inf if none, −inf if rest fires.

    `late` tells whether a start below that would have spiked in a longer run, where rest does not.
    """
    rests = initial_states.at_rest(model, point).states
    rest, peak = rests[point.circuit.observed][0, 0].mean(), point.neuron.scales.peak
    top = point.population.evaluate(peak)[0] if peak else rest + point.spike_height
    found = []
    late = []
    for trial in trials:
        least = _narrow(model, point, trial, rest, top)
        if least > -np.inf:  # The first round may have stepped over a window that fires.
            below = np.linspace(rest, min(least, top), _SCAN, endpoint=False)
            if (fires := _spikes(model, point, below, trial)).any():
                least = _narrow(model, point, trial, rest, below[fires.argmax()])
        ends = np.array([rest, rest + _JUST_BELOW * (min(least, top) - rest)])
        fires = _spikes(model, point, ends.clip(rest), trial, 5 * point.longest_wait)
        found.append(least)
        late.append(fires[1] and not fires[0])
    return {"threshold": np.array(found), "late": np.array(late)}


def _narrow(model: str, point: Point, trial: int, low: float, high: float) -> float:
    for _ in range(_ROUNDS):
        x = np.linspace(low, high, SECTIONS + 1)
        fires = _spikes(model, point, x, trial)
        if fires[0] or not fires.any():
            return -np.inf if fires[0] else np.inf
        low, high = x[fires.argmax() - 1], x[fires.argmax()]
    return high


def _spikes(model: str, point: Point, x: Array, trial: int, extra: int = 0) -> Array:
    """Whether each of these starts, at resting y, gives a spike."""
    kicks, trials = x[:, None], np.full(len(x), trial)
    parts = task_sizes.batches(model, point, range(len(x)), point["steps"])
    seen = joined([release(model, point, kicks[p], trials[p], extra) for p in parts])
    return (seen["records"]["spikes"] + seen["later"] > 0) & (seen["records"]["diverged"] == 0)


def example(model: str, point: Point, x0: float) -> Output:
    begin = initial_states.evoked(model, point, 1, np.array([[x0]]))
    run = runs.Run(model, point, begin, runs.seeds(point, [0]))
    steps = min(point["steps"], _EXAMPLE_STEPS * point.neuron.scales.time_factor)
    x = run.trace(steps)
    x[int(run.records["diverged"][0]) or len(x) :] = np.nan
    return {"x": x}
