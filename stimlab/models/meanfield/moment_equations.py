"""One Gaussian cloud in place of the population: the means m, m_y, variances S, S_y, covariance U.

With G₁ = G′(m), h = 1 + a − 3m, L = 1 − c + G₁ − 3S and V = L²S + 2h²S² + 6S³, and with P the
share of the cloud above d and g its density there,

    m'   = m − m_y + G(m) + hS − βP + I
    m_y' = m_y + ε(m − J)
    S_y' = S_y + ε²S + 2εU

`meanfield` and `gaussian` differ only in S' and U', which their own modules give.
"""

import math
from typing import Any

from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import store
from stimlab.codegen.simd import WIDTH, Vector, choose, flags, fma, lowest_bit
from stimlab.codegen.simd_eights import copy_lanes, eight, eight_of
from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import Engine, InitialStates, Linearisation, OrbitSegment, StepRequest
from stimlab.models.meanfield.courbage_nekorkin import Numbers, next_x, next_y, numbers

Moments = tuple[Any, Any, Any, Any, Any]
"""(m, m_y, S, S_y, U)"""
_FLOORED = 5  # Where the state counts its floored steps.
_TINY = 1e-40  # The complex step: its square is lost in rounding.


@inlined
def tail(d: float, m: float, S: float) -> tuple[float, float]:
    """P and g under N(m, S). Beyond 9 standard deviations they are 0 or 1 to 18 digits."""
    if (d - m) ** 2 >= 81 * S:
        return (1.0 if m >= d else 0.0), 0.0
    scale = 1 / math.sqrt(2 * S)
    z = (d - m) * scale
    return math.erfc(z) / 2, math.exp(-z * z) * scale / math.sqrt(math.pi)


@inlined
def step(p: Numbers, complete: bool, now: Moments, drive: Any, P: Any, g: Any) -> Moments:
    """One step under drive = cX + I, before the noise adds to S and before any floor."""
    m, my, S, Sy, U = now
    h = 1 + p.a - 3 * m
    slope = 1 - p.c - p.a + m * (1 + p.a + h)
    L = slope - 3 * S
    V = S * (L * L + S * (2 * h * h + 6 * S))
    gap, jump = p.d - m, p.beta * g
    if complete:
        K = L - jump
        cut = 2 * jump * S * (slope + (h - gap) * gap - 2 * S) - p.beta * p.beta * P * (1 - P)
        S_next = V + Sy - 2 * K * U - cut
        U_next = K * (U + p.epsilon * S) - Sy - p.epsilon * U
    else:
        S_next = V + Sy - 2 * (L + p.a) * U - 2 * jump * S * (slope + h * gap)
        U_next = L * (U + p.epsilon * S) - Sy - p.epsilon * (U + jump * S)
    m_next = next_x(p, m, fma(h, S, drive - p.beta * P - my))
    return m_next, next_y(p, m, my), S_next, Sy + p.epsilon * (p.epsilon * S + 2 * U), U_next


@inlined
def _line(lanes: Array, k: int) -> Vector:
    return eight(lanes, k * WIDTH)


@inlined
def _tails(d: Vector, m: Vector, S: Vector, used: int, lanes: Array) -> tuple[Vector, Vector]:
    """As `tail`, which only the clouds near d need. `lanes` is working space."""
    near = flags((d - m) * (d - m) < 81 * S) & used
    P, g = choose(m >= d, eight_of(1.0), 0.0), eight_of(0.0)
    if not near:
        return P, g
    for k, values in enumerate((P, g, d, m, S)):
        store(lanes, k * WIDTH, values)
    while near:
        own = lanes[lowest_bit(near) :]
        near &= near - 1
        own[0], own[WIDTH] = tail(own[2 * WIDTH], own[3 * WIDTH], own[4 * WIDTH])
    return _line(lanes, 0), _line(lanes, 1)


@inlined
def _run_lanes(complete: bool, work: StepRequest, first: int, count: int, space: Array) -> None:
    """`space` has the members' state and values, a line of lanes for each number, and a spare."""
    state, own, spare, out = space[0], space[1], space[2], work.out
    m, my = _line(state, 0), _line(state, 1)
    S, Sy, U = _line(state, 2), _line(state, 3), _line(state, 4)
    parameters = _line(own, 0), _line(own, 1), _line(own, 2), _line(own, 3), _line(own, 4)
    p = Numbers(*parameters, _line(own, 5), _line(own, 6))
    floored = _line(state, _FLOORED)
    for k in range(work.current.shape[1]):
        current = eight_of(work.current[0, k, 0])
        if len(work.current) > 1:
            for lane in range(count):
                spare[lane] = work.current[first + lane, k, 0]
            current = _line(spare, 0)
        P, g = _tails(p.d, m, S, (1 << count) - 1, spare)
        m, my, S, Sy, U = step(p, complete, (m, my, S, Sy, U), fma(p.c, m, current), P, g)
        S = S + p.sigma * p.sigma
        S, floored = choose(S < 0, 0.0, S), floored + choose(S < 0, eight_of(1.0), 0.0)
        for moment in range(len(out)):
            store(spare, 0, m if moment == 0 else S if moment == len(out) - 1 else my)
            copy_lanes(out[moment, k], first, count, spare, 0)
    for k, values in enumerate((m, my, S, Sy, U, floored)):
        store(state, k * WIDTH, values)


@kernel
def _advance(complete: bool, work: StepRequest, space: Array) -> None:
    for first in range(0, len(work.members), WIDTH):
        members = work.members[first : first + WIDTH]
        for lane in range(WIDTH):  # Spare lanes repeat the last member, which keeps them tame.
            member = members[min(lane, len(members) - 1)]
            for k in range(_FLOORED + 1):
                space[0, k * WIDTH + lane] = work.state[member, k]
            for k in range(work.kernel_values.shape[1]):
                space[1, k * WIDTH + lane] = work.kernel_values[
                    min(member, len(work.kernel_values) - 1), k
                ]
        _run_lanes(complete, work, first, len(members), space)
        for lane, member in enumerate(members):
            for k in range(_FLOORED + 1):
                work.state[member, k] = space[0, k * WIDTH + lane]


@kernel
def _orbit(p: Numbers, complete: bool, s: Array, xs: Array, jacobians: Array) -> None:
    """Differentiate `step` exactly, by giving each variable in turn a tiny imaginary part."""
    for k in range(len(xs)):
        P, g = tail(p.d, s[0], s[2])
        z = (p.d - s[0]) / s[2] if g > 0 else 0.0
        curvature = (z * z - 1 / s[2]) / 2 if g > 0 else 0.0
        for column in range(5):
            dm, dS = 1j * _TINY * (column == 0), 1j * _TINY * (column == 2)
            now = (
                s[0] + dm,
                s[1] + 1j * _TINY * (column == 1),
                s[2] + dS,
                s[3] + 1j * _TINY * (column == 3),
                s[4] + 1j * _TINY * (column == 4),
            )
            dP, dg = g * (dm + z / 2 * dS), g * (z * dm + curvature * dS)
            after = step(p, complete, now, p.c * now[0], P + dP, g + dg)
            for row in range(5):
                jacobians[k, row, column] = after[row].imag / _TINY
        for row in range(5):
            s[row] = after[row].real
        s[2] += p.sigma * p.sigma
        if s[2] < 0:
            s[2] = 0.0
            for column in range(5):
                jacobians[k, 2, column] = 0.0
        xs[k] = s[0]


class MomentEquationsEngine(Engine):
    def __init__(self, complete: bool) -> None:
        self.complete = complete

    def state_size(self, circuit: Circuit) -> int:
        return _FLOORED + 1

    def initialise(self, circuit: Circuit, state: Array, starts: InitialStates) -> None:
        state[:, :2] = starts[0][:, :, 0]

    def advance(self, circuit: Circuit, work: StepRequest) -> None:
        _advance(self.complete, work, np.zeros((3, WIDTH * work.kernel_values.shape[1])))

    def floored_steps(self, state: Array) -> Array:
        return state[:, _FLOORED]

    def linearise(self, circuit: Circuit) -> Linearisation:
        def orbit(state: Array, steps: int) -> OrbitSegment:
            found = OrbitSegment.zeros(steps, 5, 1)
            _orbit(numbers(circuit), self.complete, state, found.x, found.jacobians)
            found.inputs[:, 0] = 1
            return found

        return Linearisation(
            lambda starts: np.append(starts[0][0], np.zeros(3)), orbit, moment_count=5
        )
