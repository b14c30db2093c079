"""A deterministic model's fixed point and eigenvalues, and where along a key they change."""

from dataclasses import replace

from stimlab.jobs import Output
from stimlab.lazy import Array, np
from stimlab.models import starter
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import initial_states, orbits

_EXTREMA = 120
_HALVINGS = 45


def linearise(model: str, point: Point) -> Output:
    """The fixed point's moments and its eigenvalues, largest first; both empty if there is none.

    Newton's method from the noise-free neuron's. It is blind to the scales of the variables,
    which in a closure differ by eight orders of magnitude.
    """
    orbit, circuit = orbits.Orbit(model, point), point.circuit
    tangent, is_cloud = orbit.tangent, orbit.tangent.moment_count > 2
    state = tangent.initial_state(
        initial_states.own_fixed_points(starter(model, circuit), stable=False)
    )
    state[2:3] += point["sigma"] ** 2 if is_cloud else 0
    if (
        tangent.derived_count and circuit.is_noisy
    ):  # At a kink, a cloud of no width has no Jacobian.
        tangent.orbit(state, 1)
    least_variance = -min(1e-15, 1e-3 * point.population.noise_on_x**2) or -1e-15
    rounding = 1e-15 if not tangent.derived_count else 1e-13 * point.spike_height
    for _ in range(0 if circuit.is_homogeneous and not point.population.fixed_point() else 50):
        orbit.state = state.copy()
        if not (stretches := list(orbit.play(1))):
            break
        jacobian, residual = stretches[0].jacobians[0], orbit.state - state
        try:
            move = residual
            if residual.any():
                move = np.linalg.solve(np.eye(len(state)) - jacobian, residual)
            own = jacobian[tangent.derived_count :, tangent.derived_count :]
            values = np.linalg.eigvals(own).astype(complex)
        except np.linalg.LinAlgError:
            break
        state += move
        if np.all(np.abs(move) <= 1e-12 * np.abs(state) + rounding):
            if is_cloud and np.any(state[2:4] < least_variance):
                break
            order = np.lexsort((-values.imag, -abs(values)))
            return {
                "state": _moments(point, state[: tangent.moment_count]),
                "eigenvalues": values[order],
            }
    return {"state": np.empty(0), "eigenvalues": np.empty(0)}


def _moments(point: Point, known: Array) -> Array:
    """Mean x and y, their variances and covariance; NaN for those that there are not."""
    found = np.append(known, np.full(5 - len(known), np.nan))
    if len(point.neuron.initial_state) == 1:
        found[[1, 3, 4]] = np.nan
    return found


def analyse(model: str, point: Point) -> Output:
    trials = [orbits.Orbit(model, point, trial) for trial in range(point["trials"])]
    growths = [orbit.lyapunov(point["transient"], point["steps"]) for orbit in trials]
    return linearise(model, point) | {
        "lyapunov": np.array([growth.exponent for growth in growths]),
        "resets": np.array([growth.resets for growth in growths]),
        "diverged": np.array([orbit.diverged for orbit in trials]),
        "extrema": point.spike_height * _extrema(growths[0].tail / point.spike_height),
    }


def _extrema(x: Array) -> Array:
    """The latest turning points of a trace, and its last value if it has settled."""
    turning = x[1:-1][np.diff(np.sign(np.diff(x))) != 0]
    return np.unique(np.round(turning[-_EXTREMA:] if turning.size else x[-1:], 4))


def refine(model: str, point: Point, key: str, stable: float, other: float) -> Output:
    """Where between these values the fixed point stops being stable, or stops existing, and its
    leading eigenvalue just before."""

    def leading(value: float) -> complex:
        moved = replace(point, settings={**point.settings, key: value})
        return next(iter(linearise(model, moved)["eigenvalues"]), np.nan)

    for _ in range(_HALVINGS):
        middle = (stable + other) / 2
        if abs(leading(middle)) < 1:
            stable = middle
        else:
            other = middle
    return {"at": np.array([stable]), "eigenvalue": np.array([leading(stable)])}
