"""Moment equations for a homogeneous population of Courbage–Nekorkin maps, in closed form.

Each neuron follows the map below, in which H is the unit step, ξ is standard normal noise, X is
the population mean of x, and I is the stimulus:

    x' = x + G(x) − βH(x − d) − y + c(X − x) + σξ + I,    G(x) = x(x − a)(1 − x)
    y' = y + ε(x − J)

The population is replaced by one Gaussian distribution of (x, y), with the means m and m_y, the
variances S and S_y, and the covariance U. None of them depends on N. Let P be the Gaussian's share
above x = d, let g be its density at d, and write

    G₁ = G′(m)    h = 1 + a − 3m    L = 1 − c + G₁ − 3S    V = L²S + 2h²S² + 6S³

There are two variants, and both have

    m'   = m − m_y + G(m) + hS − βP + I
    m_y' = m_y + ε(m − J)
    S_y' = S_y + ε²S + 2εU

The model `meanfield` is the system as published by Franović, Maslennikov, Bačić and Nekorkin
(arXiv:1703.01964):

    S' = V + S_y + σ² − 2(L + a)U − 2βgS(1 − c + G₁ + h(d − m))
    U' = L(U + εS) − S_y − εU − βεgS

The model `gaussian` is the *complete* closure, which keeps every term. With K = L − βg,

    S' = V + S_y + σ² − 2KU − 2βgS(1 − c + G₁ + h(d − m) − (d − m)² − 2S) + β²P(1 − P)
    U' = K(U + εS) − S_y − εU

The published S' can be negative. In either variant a negative S' is set to 0 (*floored*), and the
steps on which that happens are counted.

A member's state is (m, m_y, S, S_y, U), followed by that count. Eight members are stepped at once,
one in each SIMD lane (see `stimlab.codegen.simd`).
"""

import math
from typing import Any, NamedTuple

from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import store
from stimlab.codegen.simd import WIDTH, Vector, choose, fma, lowest_bit, mask_to_bits
from stimlab.codegen.simd_eights import copy_lanes, load_eight, splat_eight
from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import Engine, InitialStates, Linearisation, OrbitSegment, StepRequest

Moments = tuple[Any, Any, Any, Any, Any]
"""(m, m_y, S, S_y, U). They may be real numbers, complex numbers or vectors of lanes."""

_MOMENT_COUNT = 5
_FLOORED_STEPS = _MOMENT_COUNT  # Where the state counts the steps on which S was floored.
_STATE_SIZE = _MOMENT_COUNT + 1
_FAR_VARIANCES = 81  # Beyond 9 standard deviations, P is 0 or 1 and g is 0, to 18 digits.
_COMPLEX_STEP = 1e-40  # So small that its square is lost in rounding.


class MapParameters(NamedTuple):
    """The parameters of the Courbage–Nekorkin map, in the order of `Population.kernel_values`.

    In a kernel, each may be a vector with one lane for each member.
    """

    J: Any
    """The x at which y stands still. It sets how excitable the neuron is."""
    beta: Any
    """The size of the jump in the map at x = d."""
    a: Any
    """The middle root of the cubic G."""
    d: Any
    """The x at which the map jumps."""
    epsilon: Any
    """The rate of the slow variable y."""
    sigma: Any
    """The standard deviation of the noise that each step adds to x."""
    c: Any
    """The strength of the coupling to the population mean."""


def map_parameters(circuit: Circuit) -> MapParameters:
    """Return the parameters of a circuit that is one homogeneous Courbage–Nekorkin population."""
    assert circuit.is_homogeneous
    population = circuit.population
    by_name = dict(zip(population.neuron.equations.parameters, population.parameter_values))
    return MapParameters(**by_name, sigma=population.sigma, c=population.c)


@inlined
def gaussian_tail(d: float, m: float, S: float) -> tuple[float, float]:
    """Return P and g: the share above d, and the density at d, of the Gaussian N(m, S)."""
    if (d - m) ** 2 >= _FAR_VARIANCES * S:
        return (1.0 if m >= d else 0.0), 0.0
    scale = 1 / math.sqrt(2 * S)
    z = (d - m) * scale
    return math.erfc(z) / 2, math.exp(-z * z) * scale / math.sqrt(math.pi)


@inlined
def step_moments(
    parameters: MapParameters, complete: bool, moments: Moments, drive: Any, P: Any, g: Any
) -> Moments:
    """Return the moments after one step, before σ² is added to S and before S is floored.

    `complete` chooses the complete closure over the published one. `drive` is cm + I. P and g are
    the Gaussian's share above d and its density there.
    """
    J, beta, a, d, epsilon, _, c = parameters
    m, my, S, Sy, U = moments
    h = 1 + a - 3 * m
    slope = 1 - c - a + m * (1 + a + h)  # 1 − c + G₁
    L = slope - 3 * S
    V = S * (L * L + S * (2 * h * h + 6 * S))
    gap = d - m
    beta_g = beta * g
    if complete:
        K = L - beta_g
        jump_terms = 2 * beta_g * S * (slope + (h - gap) * gap - 2 * S) - beta * beta * P * (1 - P)
        S_next = V + Sy - 2 * K * U - jump_terms
        U_next = K * (U + epsilon * S) - Sy - epsilon * U
    else:
        S_next = V + Sy - 2 * (L + a) * U - 2 * beta_g * S * (slope + h * gap)
        U_next = L * (U + epsilon * S) - Sy - epsilon * (U + beta_g * S)
    other_terms = fma(h, S, drive - beta * P - my)
    m_next = fma(m, fma(m, (1 + a) - m, 1 - a - c), other_terms)  # m + G(m) − cm, by Horner's rule
    my_next = fma(epsilon, m - J, my)
    Sy_next = Sy + epsilon * (epsilon * S + 2 * U)
    return m_next, my_next, S_next, Sy_next, U_next


@inlined
def _load_line(lines: Array, k: int) -> Vector:
    """Return the k-th group of eight numbers in a flat array."""
    return load_eight(lines, k * WIDTH)


@inlined
def _tails_of_lanes(
    d: Vector, m: Vector, S: Vector, used_lanes: int, scratch: Array
) -> tuple[Vector, Vector]:
    """Return P and g for eight Gaussians: each one's share above d, and its density there.

    Only those near d need the error function, and they are taken one at a time. Bit k of
    `used_lanes` says whether lane k holds a member. `scratch` has room for five vectors.
    """
    near_lanes = mask_to_bits((d - m) * (d - m) < _FAR_VARIANCES * S) & used_lanes
    P = choose(m >= d, splat_eight(1.0), 0.0)
    g = splat_eight(0.0)
    if not near_lanes:
        return P, g
    for k, vector in enumerate((P, g, d, m, S)):
        store(scratch, k * WIDTH, vector)
    while near_lanes:
        lane = scratch[lowest_bit(near_lanes) :]  # Its P, g, d, m and S are eight places apart.
        near_lanes &= near_lanes - 1  # This clears the lowest bit.
        lane[0], lane[WIDTH] = gaussian_tail(lane[2 * WIDTH], lane[3 * WIDTH], lane[4 * WIDTH])
    return _load_line(scratch, 0), _load_line(scratch, 1)


@inlined
def _advance_lanes(
    complete: bool, request: StepRequest, first_listed: int, count: int, workspace: Array
) -> None:
    """Take `count` members, from `request.members[first_listed]` on, through all steps.

    `workspace[0]` holds their states and `workspace[1]` their parameters, each as [number, lane]
    flattened. `workspace[2]` is scratch.
    """
    state = workspace[0]
    parameter_lines = workspace[1]
    scratch = workspace[2]
    out = request.out
    m = _load_line(state, 0)
    my = _load_line(state, 1)
    S = _load_line(state, 2)
    Sy = _load_line(state, 3)
    U = _load_line(state, 4)
    floored_steps = _load_line(state, _FLOORED_STEPS)
    parameters = MapParameters(
        J=_load_line(parameter_lines, 0),
        beta=_load_line(parameter_lines, 1),
        a=_load_line(parameter_lines, 2),
        d=_load_line(parameter_lines, 3),
        epsilon=_load_line(parameter_lines, 4),
        sigma=_load_line(parameter_lines, 5),
        c=_load_line(parameter_lines, 6),
    )
    used_lanes = (1 << count) - 1
    for k in range(request.current.shape[1]):
        current = splat_eight(request.current[0, k, 0])
        if len(request.current) > 1:  # Each member has a stimulus of its own.
            for lane in range(count):
                scratch[lane] = request.current[first_listed + lane, k, 0]
            current = _load_line(scratch, 0)
        P, g = _tails_of_lanes(parameters.d, m, S, used_lanes, scratch)
        drive = fma(parameters.c, m, current)
        m, my, S, Sy, U = step_moments(parameters, complete, (m, my, S, Sy, U), drive, P, g)
        S = S + parameters.sigma * parameters.sigma
        is_negative = S < 0
        S = choose(is_negative, 0.0, S)
        floored_steps = floored_steps + choose(is_negative, splat_eight(1.0), 0.0)
        for moment in range(len(out)):
            if moment == 0:
                recorded = m
            elif moment == len(out) - 1:
                recorded = S
            else:
                recorded = my
            store(scratch, 0, recorded)
            copy_lanes(out[moment, k], first_listed, count, scratch, 0)
    for k, vector in enumerate((m, my, S, Sy, U, floored_steps)):
        store(state, k * WIDTH, vector)


@kernel
def _advance_members(complete: bool, request: StepRequest, workspace: Array) -> None:
    """Take the listed members through all steps, eight at a time, side by side in `workspace`."""
    for first_listed in range(0, len(request.members), WIDTH):
        members = request.members[first_listed : first_listed + WIDTH]
        for lane in range(WIDTH):
            # Unused lanes repeat the last member, so that they compute on ordinary numbers.
            member = members[min(lane, len(members) - 1)]
            for k in range(_STATE_SIZE):
                workspace[0, k * WIDTH + lane] = request.state[member, k]
            values_row = min(member, len(request.kernel_values) - 1)
            for k in range(request.kernel_values.shape[1]):
                workspace[1, k * WIDTH + lane] = request.kernel_values[values_row, k]
        _advance_lanes(complete, request, first_listed, len(members), workspace)
        for lane, member in enumerate(members):
            for k in range(_STATE_SIZE):
                request.state[member, k] = workspace[0, k * WIDTH + lane]


@inlined
def _perturbation(variable: int, column: int) -> complex:
    """Return the imaginary step for one variable, which is 0 unless it is the Jacobian's column."""
    return 1j * _COMPLEX_STEP if variable == column else 0j


@kernel
def _follow_orbit(
    parameters: MapParameters, complete: bool, state: Array, means: Array, jacobians: Array
) -> None:
    """Advance five moments in place without a stimulus, and record each step's m and Jacobian.

    The derivatives are exact, by the complex-step method: each variable in turn gets a tiny
    imaginary part, and the imaginary part of the result is then proportional to the derivative.
    """
    for k in range(len(means)):
        m = state[0]
        S = state[2]
        P, g = gaussian_tail(parameters.d, m, S)
        # P and g are not computed for complex numbers, so their derivatives are put in by hand.
        log_g_by_m = (parameters.d - m) / S if g > 0 else 0.0
        log_g_by_S = (log_g_by_m * log_g_by_m - 1 / S) / 2 if g > 0 else 0.0
        for column in range(_MOMENT_COUNT):
            dm = _perturbation(0, column)
            dS = _perturbation(2, column)
            perturbed = (
                m + dm,
                state[1] + _perturbation(1, column),
                S + dS,
                state[3] + _perturbation(3, column),
                state[4] + _perturbation(4, column),
            )
            dP = g * (dm + log_g_by_m / 2 * dS)
            dg = g * (log_g_by_m * dm + log_g_by_S * dS)
            drive = parameters.c * perturbed[0]
            stepped = step_moments(parameters, complete, perturbed, drive, P + dP, g + dg)
            for row in range(_MOMENT_COUNT):
                jacobians[k, row, column] = stepped[row].imag / _COMPLEX_STEP
        for row in range(_MOMENT_COUNT):
            state[row] = stepped[row].real
        state[2] += parameters.sigma * parameters.sigma
        if state[2] < 0:  # A floored S depends on nothing.
            state[2] = 0.0
            for column in range(_MOMENT_COUNT):
                jacobians[k, 2, column] = 0.0
        means[k] = state[0]


class MomentEquationsEngine(Engine):
    """Steps the five moment equations: the `complete` closure, or else the published one."""

    def __init__(self, complete: bool) -> None:
        self.complete = complete

    def state_size(self, circuit: Circuit) -> int:
        """Return the number of doubles in a member's state: five moments and the floored steps."""
        return _STATE_SIZE

    def initialise(self, circuit: Circuit, state: Array, starts: InitialStates) -> None:
        """Start each member's means at its starting x and y. Its variances stay 0."""
        state[:, :2] = starts[0][:, :, 0]

    def advance(self, circuit: Circuit, request: StepRequest) -> None:
        """Step the listed members through the request's current, and fill its outputs."""
        workspace = np.zeros((3, WIDTH * request.kernel_values.shape[1]))
        _advance_members(self.complete, request, workspace)

    def floored_steps(self, state: Array) -> Array:
        """Return, for each member, on how many steps so far a negative S was set to 0."""
        return state[:, _FLOORED_STEPS]

    def linearise(self, circuit: Circuit) -> Linearisation:
        """Return the linearisation of the five equations, which are deterministic at any σ."""

        def initial_state(starts: InitialStates) -> Array:
            return np.append(starts[0][0], np.zeros(3))

        def orbit(state: Array, steps: int) -> OrbitSegment:
            segment = OrbitSegment.zeros(steps, _MOMENT_COUNT, 1)
            _follow_orbit(
                map_parameters(circuit), self.complete, state, segment.x, segment.jacobians
            )
            segment.input_jacobians[:, 0] = 1  # The stimulus adds to m, and to nothing else.
            return segment

        return Linearisation(initial_state, orbit, moment_count=_MOMENT_COUNT)
