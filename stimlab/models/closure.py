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

from stimlab.kernels.jit import helper, kernel
from stimlab.kernels.lanes import fma
from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import Model, Starts, Stretch, Tangent, Work
from stimlab.models.paper import Numbers, next_x, next_y, numbers

Moments = tuple[Any, Any, Any, Any, Any]
"""(m, m_y, S, S_y, U)"""
_FLOORED = 5  # Where the state counts its floored steps.
_INTERLEAVE = 4  # Members stepped in turn, so that the CPU overlaps their arithmetic.
_TINY = 1e-40  # The complex step: its square is lost in rounding.


@helper
def tail(d: float, m: float, S: float) -> tuple[float, float]:
    """P and g under N(m, S). Beyond 9 standard deviations they are 0 or 1 to 18 digits."""
    if (d - m) ** 2 >= 81 * S:
        return (1.0 if m >= d else 0.0), 0.0
    scale = 1 / math.sqrt(2 * S)
    z = (d - m) * scale
    return math.erfc(z) / 2, math.exp(-z * z) * scale / math.sqrt(math.pi)


@helper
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
        cut = 2 * jump * S * (slope + (h - gap) * gap - 2 * S) - p.beta**2 * P * (1 - P)
        S_next = V + Sy - 2 * K * U - cut
        U_next = K * (U + p.epsilon * S) - Sy - p.epsilon * U
    else:
        S_next = V + Sy - 2 * (L + p.a) * U - 2 * jump * S * (slope + h * gap)
        U_next = L * (U + p.epsilon * S) - Sy - p.epsilon * (U + jump * S)
    m_next = next_x(p, m, fma(h, S, drive - p.beta * P - my))
    return m_next, next_y(p, m, my), S_next, Sy + p.epsilon * (p.epsilon * S + 2 * U), U_next


@kernel
def _advance(p: Numbers, complete: bool, work: Work) -> None:
    out = work.out
    for first in range(0, len(work.members), _INTERLEAVE):
        for k in range(work.current.shape[1]):
            for j in range(first, min(first + _INTERLEAVE, len(work.members))):
                s = work.state[work.members[j]]
                drive = fma(p.c, s[0], work.current[min(j, len(work.current) - 1), k, 0])
                P, g = tail(p.d, s[0], s[2])
                m, my, S, Sy, U = step(p, complete, (s[0], s[1], s[2], s[3], s[4]), drive, P, g)
                S += p.sigma * p.sigma
                if S < 0:
                    S = 0.0
                    s[_FLOORED] += 1
                s[0], s[1], s[2], s[3], s[4] = m, my, S, Sy, U
                out[0, j, k] = m
                if len(out) > 1:
                    out[1, j, k] = my
                    out[len(out) - 1, j, k] = S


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


class Closure(Model):
    def __init__(self, complete: bool) -> None:
        self.complete = complete

    def size(self, circuit: Circuit) -> int:
        return _FLOORED + 1

    def start(self, circuit: Circuit, state: Array, starts: Starts) -> None:
        state[:, :2] = starts[0][:, :, 0]

    def advance(self, circuit: Circuit, work: Work) -> None:
        _advance(numbers(circuit), self.complete, work)

    def floored(self, state: Array) -> Array:
        return state[:, _FLOORED]

    def tangent(self, circuit: Circuit) -> Tangent:
        def orbit(state: Array, steps: int) -> Stretch:
            found = Stretch.zeros(steps, 5, 1)
            _orbit(numbers(circuit), self.complete, state, found.x, found.jacobians)
            found.inputs[:, 0] = 1
            return found

        return Tangent(lambda starts: np.append(starts[0][0], np.zeros(3)), orbit, moments=5)
