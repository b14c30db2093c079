"""Check that an experiment which starts from rest has a rest state, and a stable one."""

from dataclasses import dataclass

from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.jobs import Task, TaskResult
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import initial_states
from stimlab.simulation.rest_state import find_rest
from stimlab.simulation.runs import Run, trial_seeds
from stimlab.status import Status

_NUDGE = 1e-3  # In spike heights: how far above rest the test of its stability starts.

NO_REST_STATE = Message(
    "has no stable rest state to start from",
    "Try {excitable}, give {flag.x0}, or add `rest` to the neuron.",
    Status.NO_REST,
)
GIVEN_REST_IS_WRONG = Message(
    "starts from a `rest` that is no fixed point at these parameters",
    "Correct it in the neuron's file, or leave it out, and stimlab will find the rest state.",
)
CIRCUIT_NEVER_RESTS = Message(
    "does not come to rest without noise or stimulus, so each neuron starts from its own rest",
    "Try {excitable}, or weaker {cause}.",
)


@dataclass(frozen=True)
class RestTest(TaskResult):
    """What came of leaving some trials alone, just above their rest state."""

    fires_repeatedly: Array
    """For each trial, whether it fired more than once."""
    is_stationary: Array
    """For each trial, whether the noise-free circuit stays at the state that it started near."""


def check_has_rest(subject: Subject, point: Point) -> Diagnostic | None:
    """Return why an evoked run has nowhere to start, or None if it has a rest state or an `x0`."""
    if point.circuit.connections:  # They may bring neurons to rest that have none by themselves.
        return None
    for given, population in zip(point.populations.values(), point.circuit.populations):
        if "x0" not in given.settings and not population.rest_state():
            return subject.report(NO_REST_STATE, excitable=point.suggest_regime("excitable"))
    return None


def pilot_trials(model: Model, point: Point) -> range:
    """Return the few trials in which an assumption is tested on behalf of all."""
    return range(3 if model.is_random(point.circuit) else 1)


def rest_test_tasks(model: Model, point: Point) -> list[Task[RestTest]]:
    """Return tasks that test whether the population stays quiet when it starts just off rest.

    The experiment's own trials cannot show that: started exactly on an unstable rest state, they
    may stay there for longer than the run.
    """
    return [Task(_test_rest, (model, point, trial)) for trial in pilot_trials(model, point)]


def check_rest_is_stationary(subject: Subject, point: Point, test: RestTest) -> list[Diagnostic]:
    """Warn if the state that trials start from is not one at which the circuit stays."""
    if test.is_stationary.all():
        return []
    if point.circuit.without_noise_or_stimuli().is_homogeneous:
        return [subject.report(GIVEN_REST_IS_WRONG)]
    has_spread = any(each.heterogeneous_parameters for each in point.circuit.populations)
    cause = "spread or coupling" if has_spread else "coupling"
    excitable = point.suggest_regime("excitable")
    return [subject.report(CIRCUIT_NEVER_RESTS, excitable=excitable, cause=cause)]


def _test_rest(model: Model, point: Point, trial: int) -> RestTest:
    """Run one trial from just above rest, without a stimulus, and see whether it keeps firing."""
    states = initial_states.just_above_rest(model, point, _NUDGE)
    run = Run(model, point, states, trial_seeds(point, [trial]))
    run.advance(5 * point.longest_wait)
    onsets, spikes = run.events["onsets"], run.events["spikes"]
    # One burst is one onset. Spikes count only if X never rearms, and so has no onset at all.
    firings = np.where(onsets > 0, onsets, spikes)
    return RestTest(
        fires_repeatedly=firings > 1,
        is_stationary=np.array([find_rest(model, point).is_stationary]),
    )
