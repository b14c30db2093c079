"""A few Gaussian groups in place of the population, at a cost that does not depend on N.

A step cuts the groups that are wide or straddle d, moves each by the smooth closure, merges
those that have come together, and adds the noise. For finite N the weights are whole counts
and each group's mean has its own noise; for infinite N they are shares and nothing is random.
docs/validity.md gives the derivation and the reason for each constant.

A member's state is the number of groups and X, padded to a row, and then a row for each group.
"""

import math

import numpy as np

from stimlab.kernels.jit import helper, kernel
from stimlab.kernels.lanes import fma
from stimlab.kernels.noise import DRAW, fill
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit
from stimlab.models.closure import step, tail
from stimlab.models.ensemble import Model, Starts, Work, aligned
from stimlab.models.groups import ABOVE, FIELDS, MY, SY, M, S, U, W, binomial, cut, merge
from stimlab.models.paper import Numbers, numbers

GROUPS = 8
"""The most groups that outlive a step. Cutting can make four times as many within one."""
WIDE = 0.03
"""The standard deviation, over and above the noise, beyond which a group is halved."""
REACH = 4.5
"""A group further than this many standard deviations from d (3 neurons in 10⁶) is not cut."""

_NORMALS = 2 * DRAW  # A step always draws this many, so that twins stay on the same noise.
_BLOCK = 16
_FIRST_CUT = GROUPS  # Earlier normals move the groups; from here on they decide the cuts.


@helper
def _divide(p: Numbers, low: Array, high: Array, edge: float, z: float) -> bool:
    """Cut `low` at `edge` into itself and `high`, unless every neuron falls on one side."""
    P, g = tail(edge, low[M], low[S])
    counted = math.inf > p.N
    weight = low[W] * P
    if counted and 0 < P < 1:
        # The group's mean has had its noise already, and that explains g²S of the P(1 − P)
        # by which each neuron's side varies. A plain binomial would count that part twice.
        weight = binomial(low[W], P, z * math.sqrt(1 - g * g * low[S] / (P * (1 - P))))
    if not 0 < weight < low[W]:
        low[ABOVE] = weight > 0
        return False
    cut(low, high, edge, P, g, weight)
    low[ABOVE], high[ABOVE] = 0.0, 1.0
    for part in low, high:
        if counted and part[W] == 1:
            part[S] = part[SY] = part[U] = 0.0
    return True


@helper
def _cut_all(p: Numbers, groups: Array, count: int, normals: Array) -> int:
    draw = _FIRST_CUT
    for at_jump in False, True:
        for i in range(count):
            group = groups[i]
            if at_jump:
                group[ABOVE] = group[M] >= p.d
                needed = p.beta != 0 and (p.d - group[M]) ** 2 < REACH**2 * group[S]
            else:
                needed = group[S] > WIDE**2 + 2 * p.sigma**2
            if needed:
                edge = p.d if at_jump else group[M]
                count += _divide(p, group, groups[count], edge, normals[draw])
                draw += 1
    return count


@helper
def _merge_all(p: Numbers, groups: Array, count: int) -> int:
    """Merge neighbours in x while they overlap, or while there are too many groups."""
    for i in range(1, count):
        j = i
        while j > 0 and groups[j, M] < groups[j - 1, M]:
            for field in range(FIELDS):
                groups[j, field], groups[j - 1, field] = groups[j - 1, field], groups[j, field]
            j -= 1
    while count > 1:
        best, least = -1, math.inf
        for i in range(count - 1):
            a, b = groups[i], groups[i + 1]
            apart = (a[M] - b[M]) ** 2
            if apart < least and (count > GROUPS or apart <= min(a[S], b[S]) + p.sigma**2):
                best, least = i, apart
        if best < 0:
            break
        merge(groups[best], groups[best + 1])
        count -= 1
        for i in range(best + 1, count):
            for field in range(FIELDS):
                groups[i, field] = groups[i + 1, field]
    return min(count, GROUPS)  # Only a diverged state, all NaN, can still have too many.


@helper
def _add_noise(p: Numbers, groups: Array, count: int, normals: Array) -> None:
    """Give a group of n the noise σ/√n on its mean, and σ²(1 − 1/n) in its variance.

    The first normal moves X alone and each later one moves a group against those before it
    (a Helmert basis), so twins share the noise on X however they are grouped.
    """
    if math.inf == p.N:
        for i in range(count):
            groups[i, S] += p.sigma**2
        return
    kick, rest = p.sigma * normals[0] / math.sqrt(p.N), p.N
    for i in range(count - 1, -1, -1):
        n = groups[i, W]
        contrast = p.sigma * normals[i] / math.sqrt(n * rest * (rest - n)) if i else 0.0
        rest -= n
        groups[i, M] += kick + contrast * rest
        groups[i, S] += p.sigma**2 * (1 - 1 / n)
        kick -= contrast * n


@kernel
def _advance(p: Numbers, work: Work, groups: Array, noise: Array) -> None:
    steps, out = work.current.shape[1], work.out
    for j in range(len(work.members)):
        state, stream = work.state[work.members[j]], work.streams[work.members[j]]
        current = work.current[min(j, len(work.current) - 1)]
        count, X = int(state[0]), state[1]
        for i in range(count * FIELDS):
            groups[i // FIELDS, i % FIELDS] = state[FIELDS + i]
        for k in range(steps):
            if k % _BLOCK == 0 and math.inf > p.N:
                fill(stream, noise, min(_BLOCK, steps - k) * _NORMALS)
            normals = noise[k % _BLOCK]
            count = _cut_all(p, groups, count, normals)
            drive = fma(p.c, X, current[k, 0])
            for i in range(count):
                g = groups[i]
                moved = step(p, True, (g[M], g[MY], g[S], g[SY], g[U]), drive, g[ABOVE], 0.0)
                g[M], g[MY], g[S], g[SY], g[U] = moved
            count = _merge_all(p, groups, count)
            _add_noise(p, groups, count, normals)
            whole = groups[4 * GROUPS]
            for field in range(FIELDS):
                whole[field] = groups[0, field]
            for i in range(1, count):
                merge(whole, groups[i])
            X = out[0, j, k] = whole[M]
            if len(out) > 1:
                out[1, j, k] = whole[MY]
                out[len(out) - 1, j, k] = whole[S]
        state[0], state[1] = count, X
        for i in range(count * FIELDS):
            state[FIELDS + i] = groups[i // FIELDS, i % FIELDS]


class Mixture(Model):
    def size(self, circuit: Circuit) -> int:
        return FIELDS * (1 + GROUPS)

    def start(self, circuit: Circuit, state: Array, starts: Starts) -> None:
        (x, y), N = starts[0][:, :, 0].T, circuit.population.N
        state[:, 0], state[:, 1] = 1, x
        group = state[:, FIELDS:]
        group[:, W], group[:, M], group[:, MY] = N if math.inf > N else 1, x, y

    def advance(self, circuit: Circuit, work: Work) -> None:
        noise = aligned(_BLOCK, _NORMALS, dtype=np.float32)
        _advance(numbers(circuit), work, aligned(4 * GROUPS + 1, FIELDS), noise)


MODEL = Mixture()
