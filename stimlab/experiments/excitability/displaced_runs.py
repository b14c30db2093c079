"""Start a population away from rest, and find the least x from which it spikes."""

from dataclasses import dataclass

from stimlab.jobs import TaskResult, concatenate
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import initial_states
from stimlab.simulation.rest_state import find_rest
from stimlab.simulation.run_statistics import RunStatistics
from stimlab.simulation.runs import Run, trial_seeds
from stimlab.simulation.task_sizes import split_trials

# The search narrows the threshold to 32⁻⁴, or about a millionth, of its range.
_SECTIONS = 32
_ROUNDS = 4
_SCAN_POINTS = 128  # Below the threshold that it finds, this many starts are tried as well.
_JUST_BELOW = 0.995  # The share of the way to the threshold at which it looks for a late spike.
_EXAMPLE_STEPS = 200  # The length of an example trace, at a time factor of 1.

RUNS_PER_SEARCH = _SECTIONS * _ROUNDS + _SCAN_POINTS
"""About how many runs the search takes for one trial."""


@dataclass(frozen=True)
class DisplacedRuns(TaskResult):
    """What came of starting from some states."""

    statistics: RunStatistics
    later_spikes: Array
    """The spikes that each had in the extra steps after the end of the run."""


@dataclass(frozen=True)
class StateThresholds(TaskResult):
    """The thresholds in x of some trials, with y at rest."""

    x0: Array
    """The least x0 that gives a spike: inf if none does, and −inf if the rest state itself does."""
    responds_late: Array
    """Whether a start just below that would spike in a longer run, although rest would not."""


@dataclass(frozen=True)
class ExampleTrace(TaskResult):
    """X at each step of one run; NaN once it has diverged."""

    x: Array


def run_from_states(
    model: Model, point: Point, states: Array, trials: Array, extra_steps: int = 0
) -> DisplacedRuns:
    """Run once from each of the `states`, as [run, variable], with the noise of its trial."""
    starts = initial_states.for_evoked_run(model, point, len(states), states)
    run = Run(model, point, starts, trial_seeds(point, list(trials)), robust=True)
    run.advance(point["steps"])
    statistics = run.statistics()
    run.advance(extra_steps)
    return DisplacedRuns(statistics, run.events["spikes"] - statistics.events["spikes"])


def find_thresholds(model: Model, point: Point, trials: range) -> StateThresholds:
    """Find each trial's least starting x that spikes, between rest and the peak of a spike."""
    rest_x = find_rest(model, point).states[point.circuit.observed][0, 0].mean()
    peak = point.neuron.scales.peak
    top = point.population.evaluate(peak)[0] if peak else rest_x + point.spike_height
    if not peak and point.spike and (reset := point.observed.reset_levels()):
        top = max(top, reset.firing_start + point.spike_height / 10)

    thresholds = []
    responds_late = []
    for trial in trials:
        threshold = _narrow_down(model, point, trial, rest_x, top)
        if threshold > -np.inf:  # The first round may have stepped over a narrow range that fires.
            below = np.linspace(rest_x, min(threshold, top), _SCAN_POINTS, endpoint=False)
            spikes = _spikes_from(model, point, below, trial)
            if spikes.any():
                threshold = _narrow_down(model, point, trial, rest_x, below[spikes.argmax()])
        thresholds.append(threshold)

        just_below = rest_x + _JUST_BELOW * (min(threshold, top) - rest_x)
        starts = np.array([rest_x, just_below]).clip(rest_x)
        from_rest, from_below = _spikes_from(model, point, starts, trial, 5 * point.longest_wait)
        responds_late.append(from_below and not from_rest)
    return StateThresholds(np.array(thresholds), np.array(responds_late))


def record_example(model: Model, point: Point, x0: float) -> ExampleTrace:
    """Record the beginning of trial 0 from this x, with y at rest."""
    starts = initial_states.for_evoked_run(model, point, 1, np.array([[x0]]))
    run = Run(model, point, starts, trial_seeds(point, [0]))
    x = run.record_mean(min(point["steps"], _EXAMPLE_STEPS * point.neuron.scales.time_factor))
    if diverged_step := int(run.events["diverged"][0]):
        x[diverged_step:] = np.nan
    return ExampleTrace(x)


def _narrow_down(model: Model, point: Point, trial: int, low: float, high: float) -> float:
    """Return the least x from `low` to `high` that spikes: −inf if `low` does, inf if none does."""
    for _ in range(_ROUNDS):
        x = np.linspace(low, high, _SECTIONS + 1)
        spikes = _spikes_from(model, point, x, trial)
        if spikes[0]:
            return -np.inf
        if not spikes.any():
            return np.inf
        first = spikes.argmax()
        low, high = x[first - 1], x[first]
    return high


def _spikes_from(model: Model, point: Point, x: Array, trial: int, extra_steps: int = 0) -> Array:
    """Return whether a trial spikes, without diverging, from each of these values of x."""
    states = x[:, None]
    trials = np.full(len(x), trial)
    shares = split_trials(model, point, range(len(x)), point["steps"])  # To bound the memory.
    runs = concatenate(
        [run_from_states(model, point, states[each], trials[each], extra_steps) for each in shares]
    )
    events = runs.statistics.events
    return (events["spikes"] + runs.later_spikes > 0) & (events["diverged"] == 0)
