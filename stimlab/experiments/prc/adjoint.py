"""The adjoint method: the linear phase response, from the Jacobians along the unstimulated cycle.

An onset's time depends on the two values of X on either side of it. Carrying that dependence
backwards through the Jacobians gives its derivative with respect to the current at every earlier
step. That is done for the next two onsets, along the same trials as the direct method uses.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.experiments.prc import direct
from stimlab.experiments.prc.probes import (
    MAX_PERIODS_TO_WAIT,
    PhaseResponse,
    ProbeOutcomes,
    Probes,
    resample_cycle,
)
from stimlab.jobs import SubJob, Task, TaskResult, run_and_concatenate, run_task
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import orbits, task_sizes
from stimlab.simulation.orbits import Orbit
from stimlab.status import Status

_CHAOTIC_EXPONENT = 0.002  # Per step, at a time factor of 1. A cycle above this is chaotic.
_LYAPUNOV_STEPS = 10_000  # On a regular cycle, the estimate from so many is within 5e-4 of 0.
_LINEAR_TOLERANCE = 0.1  # The share of the direct curve's peak by which the linear one may be off.
_CHECKED_TRIALS = 8  # The trials that are also simulated directly, to check that.
_JACOBIAN_COST = 30  # A step with its Jacobian costs about this many plain steps.

NO_JACOBIAN = Message(
    "has no adjoint: {reason}", "Use --method direct, or {alternative}.", Status.NOT_APPLICABLE
)
HAS_RESET = Message(
    "has a reset, so its phase response is not smooth and no adjoint applies",
    "Use --method direct.",
    Status.NOT_APPLICABLE,
)
CHAOTIC = Message(
    "has a chaotic cycle (Lyapunov exponent {exponent:.2g}), where no adjoint applies",
    "Use --method direct.",
    Status.CHAOTIC,
)
_WEAKER = "Use --method direct, or a smaller amplitude."
NONLINEAR = Message(
    "gets a stimulus too strong for the adjoint, whose curve is off by {error:.0%} of its peak",
    _WEAKER,
)
NOT_LINEAR_AT_ALL = Message(
    "gets a stimulus too strong for the adjoint, whose curve is wholly wrong", _WEAKER
)


@dataclass(frozen=True)
class CycleSmoothness(TaskResult):
    """Whether the adjoint applies to a cycle. Each array holds a single value."""

    lyapunov_exponent: Array
    has_reset: Array


class _LinearisedCycles(NamedTuple):
    """A stretch of orbit that holds three onsets, with its derivatives."""

    x: Array
    """X at the start, and after each step."""
    jacobians: Array
    """As [step, number, number]."""
    input_derivatives: Array
    """The derivative of each step's new state by its current, as [step, number, channel]."""
    onsets: Array
    """The three times, as fractional indices into `x`; NaN for one that never came."""


def check_has_jacobian(subject: Subject, model: Model, point: Point) -> Diagnostic | None:
    """Return why the model cannot be linearised at this point, or None if it can."""
    reason = orbits.why_no_jacobian(model, point)
    if reason is None:
        return None
    alternative = orbits.how_to_get_jacobian(model, point)
    return subject.report(NO_JACOBIAN, reason=reason, alternative=alternative)


def check_cycle_is_smooth(
    subject: Subject, model: Model, point: Point
) -> SubJob[Diagnostic | None]:
    """Return why the free cycle has no adjoint (a reset, or chaos), or None if it has one."""
    smoothness = yield from run_task(_measure_smoothness, model, point)
    if smoothness.has_reset[0]:
        return subject.report(HAS_RESET)
    exponent = smoothness.lyapunov_exponent[0]
    if exponent > _CHAOTIC_EXPONENT / point.neuron.scales.time_factor:
        return subject.report(CHAOTIC, exponent=exponent)
    return None


def _measure_smoothness(model: Model, point: Point) -> CycleSmoothness:
    steps = _LYAPUNOV_STEPS * point.neuron.scales.time_factor
    estimate = Orbit(model, point).estimate_lyapunov(point.transient, steps)
    return CycleSmoothness(np.array([estimate.exponent]), np.array([estimate.has_reset]))


def make_tasks(
    model: Model, point: Point, trials: range, period: float, probes: Probes
) -> list[Task[PhaseResponse]]:
    """Return the tasks that predict the response of these trials to every probe."""
    steps = _JACOBIAN_COST * (point.transient + 3 * period)
    return task_sizes.trial_tasks(
        predict_response, model, point, period, probes, steps=steps, trials=trials
    )


def predict_response(
    model: Model, point: Point, trials: range, period: float, probes: Probes
) -> PhaseResponse:
    """Predict each probe's shifts to first order. Changes in spikes and amplitude are left NaN."""
    shape = len(trials), len(probes.phase)
    shift = np.full(shape, np.nan)
    shift2 = np.full(shape, np.nan)
    early = np.zeros(shape, bool)
    cycles = []
    waits = probes.steps_to_own_cycle(trials, period).tolist()
    for row, (trial, wait) in enumerate(zip(trials, waits)):
        orbit = _follow_two_cycles(model, point, trial, wait, period)
        cycles.append(resample_cycle(orbit.x, orbit.onsets))
        if np.isnan(orbit.onsets).any():
            continue
        first_delay = _onset_delay(orbit, orbit.onsets[1], point["theta"])
        second_delay = _onset_delay(orbit, orbit.onsets[2], point["theta"])
        currents = [point.current(stimuli, 0, len(first_delay)) for stimuli in probes.stimuli]
        start_steps = probes.start_steps(orbit.onsets[:1], period)[0]
        early[row] = probes.come_too_late(orbit.onsets[None], period)[0]
        for shifts, lengthening in (shift, first_delay), (shift2, second_delay - first_delay):
            for probe, (index, start) in enumerate(zip(probes.stimulus_index, start_steps)):
                from_start = lengthening[start:]
                steps_gained = (currents[index][: len(from_start)] * from_start).sum()
                shifts[row, probe] = 0 - steps_gained / period  # Unlike −x, this never gives −0.0.

    outcomes = ProbeOutcomes(
        shift=shift,
        shift2=shift2,
        spikes_change=np.full(shape, np.nan),
        amplitude_change=np.full(shape, np.nan),
        diverged_step=np.zeros(shape),
        early=early,
    )
    return PhaseResponse(outcomes, np.full(len(trials), np.nan), cycles[0][None])


def check_linearity(
    model: Model, points: list[Point], period: float, probes: Probes, predicted: ProbeOutcomes
) -> SubJob[list[Diagnostic]]:
    """Simulate a few trials directly, and warn of each point whose stimulus is not weak enough."""
    trials = range(min(points[0]["trials"], _CHECKED_TRIALS))
    tasks = direct.make_tasks(model, points[0], trials, period, probes)
    simulated = (yield from run_and_concatenate(tasks)).outcomes
    diagnostics = []
    for index, point in enumerate(points):
        columns = probes.stimulus_index == index
        true_curve = simulated.shift[: len(trials), columns].mean(axis=0)
        linear_curve = predicted.shift[: len(trials), columns].mean(axis=0)
        error = np.abs(linear_curve - true_curve).max()
        peak = np.abs(true_curve).max()
        if not error <= _LINEAR_TOLERANCE * peak + 1e-12:  # NaN, from a missed onset, fails too.
            message = NONLINEAR if np.isfinite(error / peak) else NOT_LINEAR_AT_ALL
            diagnostics.append(Subject(model.name, point.swept).report(message, error=error / peak))
    return diagnostics


def _follow_two_cycles(
    model: Model, point: Point, trial: int, wait: int, period: float
) -> _LinearisedCycles:
    """Skip a trial's transient and `wait` more steps, and then follow it to its third onset."""
    from stimlab.analysis.event_detector import EventDetector

    orbit = Orbit(model, point, trial)
    detector = EventDetector(point.event_criteria, orbit.state[:1], 3)
    only_trace = np.zeros(1, np.int64)
    skipped_steps = point.transient + wait
    for segment in orbit.advance(skipped_steps):
        detector.feed(only_trace, segment.x[None])
    detector.reset_statistics()

    first_x = orbit.state[:1].copy()
    segments = []
    for _ in range(2 * MAX_PERIODS_TO_WAIT):
        for segment in orbit.advance(math.ceil(period)):
            detector.feed(only_trace, segment.x[None])
            segments.append(segment)
        if detector.records["onsets"][0] >= 3:
            break

    nothing = [np.empty(0)]  # An orbit that has diverged has no segments.
    return _LinearisedCycles(
        x=np.concatenate([first_x, *(segment.x for segment in segments)]),
        jacobians=np.concatenate([segment.jacobians for segment in segments] or nothing),
        input_derivatives=np.concatenate(
            [segment.input_jacobians for segment in segments] or nothing
        ),
        onsets=detector.onset_log["time"][0] - skipped_steps,
    )


def _onset_delay(orbit: _LinearisedCycles, time: float, theta: float) -> Array:
    """Return the derivative of the onset at `time` by the current I(n), as [n, channel]."""
    from stimlab.analysis.tangent_dynamics import solve_adjoint

    # The onset is interpolated between steps n and n + 1: t = n + (θ − xₙ)/(xₙ₊₁ − xₙ).
    x = orbit.x
    n = math.ceil(time) - 1
    by_x = np.zeros(len(x))
    by_x[n : n + 2] = np.array([theta - x[n + 1], x[n] - theta]) / (x[n + 1] - x[n]) ** 2

    by_state = np.zeros((len(x), orbit.jacobians.shape[1]))
    solve_adjoint(orbit.jacobians, by_x, by_state)
    return (by_state[1:, :, None] * orbit.input_derivatives).sum(axis=1)
