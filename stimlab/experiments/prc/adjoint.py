"""The infinitesimal phase response, from the Jacobians along the same trials as the direct one.

An onset's time depends on the two samples either side of it. Carrying that dependence back
gives its derivative by the current at every earlier step, for each of the next two onsets.
"""

import math

from stimlab.experiments.prc import direct
from stimlab.experiments.prc.direct import PATIENCE, Probes, one_cycle
from stimlab.jobs import Note, Output, SubJob, Task, joined
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import task_sizes
from stimlab.simulation.orbits import Orbit
from stimlab.table import RowBlock

_CHAOS = 0.002  # The Lyapunov exponent above which a cycle of about 100 steps counts as chaotic.
_LINEAR = 0.1  # The share of the direct curve's peak by which the linear one may be off.
_CHECKED_TRIALS = 8
_CHAOS_STEPS = 10_000  # On a regular cycle, the estimate from this many is within about 5e-4 of 0.


def _examine(model: str, point: Point) -> Output:
    steps = _CHAOS_STEPS * point.neuron.scales.time_factor
    growth = Orbit(model, point).lyapunov(point["transient"], steps)
    return {"exponent": np.array([growth.exponent]), "resets": np.array([growth.resets])}


def objection(model: str, point: Point, where: RowBlock) -> SubJob:
    """Gives a note if the cycle has no adjoint. Its kind is the status."""
    (found,) = yield [Task(_examine, (model, point))]
    if found["resets"][0]:
        text = "has a reset, which moves with the stimulus in whole steps, so no adjoint applies"
        return Note(model, "not-applicable", text, where, "Use --method direct.")
    if (exponent := found["exponent"][0]) > _CHAOS / point.neuron.scales.time_factor:
        text = f"has a chaotic cycle (Lyapunov exponent {exponent:.2g}), where no adjoint applies"
        return Note(model, "chaotic", text, where, "Use --method direct.")
    return None


def tasks(model: str, point: Point, trials: range, period: float, probes: Probes) -> list[Task]:
    parts = task_sizes.batches(model, point, trials, 30 * (point["transient"] + 3 * period))
    return [Task(respond, (model, point, part, period, probes)) for part in parts]


def respond(model: str, point: Point, trials: range, period: float, probes: Probes) -> Output:
    """The same arrays as `direct.respond`."""
    shape = len(trials), len(probes.phase)
    shift = np.full(shape, np.nan)
    shift2 = np.full(shape, np.nan)
    early = np.zeros(shape, bool)
    cycles = []
    for k, (trial, wait) in enumerate(zip(trials, probes.waits(trials, period).tolist())):
        x, jacobians, inputs, onsets = _three_onsets(model, point, trial, wait, period)
        cycles.append(one_cycle(x, onsets))
        if np.isnan(onsets).any():
            continue
        first, second = (
            _sensitivity(x, jacobians, inputs, time, point["theta"]) for time in onsets[1:]
        )
        currents = [point.current(some, 0, len(first)) for some in probes.stimuli]
        early[k] = probes.early(onsets[None], period)[0]
        starts = probes.starts(onsets[:1], period)[0]
        for out, delay in (shift, first), (shift2, second - first):
            for probe, (which, start) in enumerate(zip(probes.which, starts)):
                felt = delay[start:]
                out[k, probe] = 0 - (currents[which][: len(felt)] * felt).sum() / period
    return {
        "shift": shift,
        "shift2": shift2,
        "spikes_change": np.full(shape, np.nan),
        "amplitude_change": np.full(shape, np.nan),
        "diverged": np.zeros(shape),
        "early": early,
        "floored": np.full(len(trials), np.nan),
        "cycle": cycles[0][None],
    }


def check(model: str, points: list[Point], period: float, probes: Probes, seen: Output) -> SubJob:
    """Gives a note for each stimulus whose first few trials, simulated, are not as in `seen`."""
    trials = range(min(points[0]["trials"], _CHECKED_TRIALS))
    simulated = joined((yield direct.tasks(model, points[0], trials, period, probes)))
    notes = []
    for index, point in enumerate(points):
        mine = probes.which == index
        real, linear = (found["shift"][: len(trials), mine].mean(0) for found in (simulated, seen))
        error, peak = np.abs(linear - real).max(), np.abs(real).max()
        if not error <= _LINEAR * peak + 1e-12:
            how = f"{error / peak:.0%} of its peak" if error / peak < np.inf else "all of it"
            text = f"gets a stimulus too strong for the adjoint, whose curve is off by {how}"
            advice = "Use --method direct, or a smaller amplitude."
            notes.append(Note(model, "nonlinear", text, point.swept, advice))
    return notes


def _three_onsets(
    model: str, point: Point, trial: int, wait: int, period: float
) -> tuple[Array, ...]:
    """x and its derivatives from `wait` steps after the transient, and the onsets on that clock."""
    from stimlab.analysis.event_detector import EventDetector

    orbit, only = Orbit(model, point, trial), np.zeros(1, np.int64)
    detector = EventDetector(point.event_criteria, orbit.state[:1], keep=3)
    for part in orbit.play(point["transient"] + wait):
        detector.feed(only, part.x[None])
    detector.reset_statistics()
    xs, jacobians, inputs = [orbit.state[:1].copy()], [], []
    for _ in range(2 * PATIENCE):
        for part in orbit.play(math.ceil(period)):
            detector.feed(only, part.x[None])
            xs.append(part.x)
            jacobians.append(part.jacobians)
            inputs.append(part.inputs)
        if detector.records["onsets"][0] >= 3:
            break
    onsets = detector.onset_log["time"][0] - (point["transient"] + wait)
    return *(np.concatenate(parts or [np.empty(0)]) for parts in (xs, jacobians, inputs)), onsets


def _sensitivity(x: Array, jacobians: Array, inputs: Array, time: float, theta: float) -> Array:
    """The derivative of this onset's time by I(n), as [n, channel]."""
    from stimlab.analysis.tangent_dynamics import pull_back

    n = math.ceil(time) - 1
    forcing, adjoint = np.zeros(len(x)), np.zeros((len(x), jacobians.shape[1]))
    forcing[n : n + 2] = np.array([theta - x[n + 1], x[n] - theta]) / (x[n + 1] - x[n]) ** 2
    pull_back(jacobians, forcing, adjoint)
    return (adjoint[1:, :, None] * inputs).sum(axis=1)
