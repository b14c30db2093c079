"""Find a deterministic model's fixed point and eigenvalues, and where it loses stability."""

from dataclasses import dataclass

from stimlab.jobs import TaskResult
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.orbits import Orbit
from stimlab.simulation.rest_state import uncoupled_fixed_points

_NEWTON_ITERATIONS = 50
_BISECTIONS = 45  # They narrow a bifurcation to 3e-14 of the gap between two swept values.
_KEPT_EXTREMA = 120  # Turning points of X, for the bifurcation diagram.


@dataclass(frozen=True)
class LinearisedFixedPoint(TaskResult):
    """A fixed point with its eigenvalues."""

    moments: Array
    """Mean x, mean y, their variances and their covariance; NaN for any that the model lacks."""
    eigenvalues: Array
    """Complex, in falling order of size."""


@dataclass(frozen=True)
class StabilityAnalysis(TaskResult):
    """The fixed point of one model at one point, and how its free orbits behave."""

    fixed_point: LinearisedFixedPoint | None
    lyapunov_exponents: Array
    """For each trial, per step."""
    has_reset: Array
    """For each trial, whether some step set x to a constant."""
    diverged_steps: Array
    """For each trial, the step at which it diverged, or 0."""
    extrema: Array
    """The distinct values of X at the first trial's latest turning points."""


@dataclass(frozen=True)
class Bifurcation(TaskResult):
    """Where a fixed point stops being stable, or stops existing. Each array holds one value."""

    parameter: Array
    leading_eigenvalue: Array
    """Just on the stable side."""


def analyse_stability(model: Model, point: Point) -> StabilityAnalysis:
    """Find the fixed point, and estimate the largest Lyapunov exponent of each free trial."""
    orbits = [Orbit(model, point, trial) for trial in range(point["trials"])]
    estimates = [orbit.estimate_lyapunov(point.transient, point["steps"]) for orbit in orbits]
    height = point.spike_height
    return StabilityAnalysis(
        fixed_point=find_fixed_point(model, point),
        lyapunov_exponents=np.array([estimate.exponent for estimate in estimates]),
        has_reset=np.array([estimate.has_reset for estimate in estimates]),
        diverged_steps=np.array([orbit.diverged_step for orbit in orbits]),
        extrema=height * _distinct_extrema(estimates[0].final_x / height),
    )


def find_fixed_point(model: Model, point: Point) -> LinearisedFixedPoint | None:
    """Find the model's fixed point near that of the noise-free neuron; None if there is none.

    This uses Newton's method, because that does not depend on the scales of the variables. Among
    the moments of a Gaussian, those differ by eight orders of magnitude.
    """
    circuit = point.circuit
    if circuit.is_homogeneous and not point.population.fixed_point():
        return None
    orbit = Orbit(model, point)
    linearisation = orbit.linearisation
    has_variances = linearisation.moment_count > 2
    derived = linearisation.derived_count

    guess = uncoupled_fixed_points(model.starting_circuit(circuit), stable=False)
    state = linearisation.initial_state(guess)
    if has_variances:
        state[2] += point["sigma"] ** 2
    if derived and circuit.is_noisy:
        # One step gives each Gaussian a width. Without one, it has no Jacobian at a kink.
        linearisation.orbit(state, 1)

    rounding = 1e-13 * point.spike_height if derived else 1e-15
    variance_rounding = min(1e-15, 1e-3 * point.population.noise_on_x**2) or 1e-15
    for _ in range(_NEWTON_ITERATIONS):
        orbit.state = state.copy()
        segment = next(orbit.advance(1), None)
        if segment is None:  # It diverged.
            return None
        jacobian = segment.jacobians[0]
        correction = residual = orbit.state - state
        try:
            if residual.any():
                correction = np.linalg.solve(np.eye(len(state)) - jacobian, residual)
            eigenvalues = np.linalg.eigvals(jacobian[derived:, derived:]).astype(complex)
        except np.linalg.LinAlgError:
            return None
        state += correction

        if np.all(np.abs(correction) <= 1e-12 * np.abs(state) + rounding):
            if has_variances and np.any(state[2:4] < -variance_rounding):
                return None  # It solves the equations, but no distribution has these moments.
            # Of a complex pair, the one with a positive imaginary part comes first.
            order = np.lexsort((-eigenvalues.imag, -abs(eigenvalues)))
            moments = _five_moments(point, state[: linearisation.moment_count])
            return LinearisedFixedPoint(moments, eigenvalues[order])
    return None


def locate_bifurcation(
    model: Model, point: Point, key: str, stable_value: float, unstable_value: float
) -> Bifurcation:
    """Bisect between a value of `key` that has a stable fixed point and one that has none."""

    def leading_eigenvalue(value: float) -> complex:
        fixed_point = find_fixed_point(model, point.with_setting(key, value))
        return fixed_point.eigenvalues[0] if fixed_point else np.nan

    for _ in range(_BISECTIONS):
        middle = (stable_value + unstable_value) / 2
        if abs(leading_eigenvalue(middle)) < 1:
            stable_value = middle
        else:
            unstable_value = middle
    return Bifurcation(np.array([stable_value]), np.array([leading_eigenvalue(stable_value)]))


def _five_moments(point: Point, known: Array) -> Array:
    """Pad the leading moments of a state to all five, with NaN for those that do not exist."""
    moments = np.append(known, np.full(5 - len(known), np.nan))
    if len(point.neuron.initial_state) == 1:
        moments[[1, 3, 4]] = np.nan  # The three that involve y.
    return moments


def _distinct_extrema(x: Array) -> Array:
    """Return the distinct values, to 4 decimals, at a trace's latest turning points.

    A trace that has come to rest has none, and gives its last value.
    """
    turning_points = x[1:-1][np.diff(np.sign(np.diff(x))) != 0]
    values = turning_points[-_KEPT_EXTREMA:] if turning_points.size else x[-1:]
    return np.unique(np.round(values, 4))
