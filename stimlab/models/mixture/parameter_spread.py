"""Keep a parameter's spread normal.

The neurons' parameters never change, but the groups' picture of them does: a merge keeps only two
moments, and a cut of whole neurons keeps even those only on average. The equations correct such
errors in a variable. Nothing does in a parameter, whose spread would lose its tails and grow
lopsided over a long run.
"""

import math
from typing import Any

from stimlab.codegen.jit import inlined, subroutine
from stimlab.codegen.pointers import Pointer
from stimlab.codegen.simd import WIDTH, Vector, choose, fma, magnitude, total
from stimlab.codegen.simd_eights import eight, eight_of
from stimlab.models.mixture.component_layout import CENTRE, ROAMING, Kind, row_of, scale_at
from stimlab.models.mixture.component_moments import entry, mean_at, share_above
from stimlab.models.mixture.llvm.component_blocks import RAREST

EVERY = 64
"""Steps between restorations."""
_SERIES = 5.383e-6, 4.88906e-5, 3.80036e-5, 3.2776263e-3, 2.11410061e-2, 4.9867347e-2, 1.0


@inlined
def _rough_quantile(share: float) -> float:
    """Of the standard normal, by inverting Pólya's approximation."""
    both = max(4 * share * (1 - share), RAREST)
    return math.copysign(math.sqrt(math.pi / 2 * abs(math.log(both))), share - 0.5)


@inlined
def _shares_above(z: Vector) -> Vector:
    """As `share_above` at a variance of 1, to 1.5e-7: Abramowitz and Stegun's formula 26.2.19."""
    far, base = magnitude(z), eight_of(0.0)
    for coefficient in _SERIES:
        base = fma(base, far, coefficient)
    for _ in range(4):
        base = base * base
    tail = 0.5 / base
    return choose(z < 0.0, tail, 1.0 - tail)


@inlined
def _sharpness(p: Kind) -> int:
    """Where a group keeps one over its deviation. I's fields are free between steps."""
    return entry(p, p.size, p.size)


@inlined
def _prepare(p: Kind, own: Any, state: Pointer, i: int) -> None:
    """For `_ranked`, which goes through whole blocks."""
    count = int(state[own.at])
    for group in range((count + WIDTH - 1) & -WIDTH):
        row = row_of(p, own, group)
        if group >= count:
            state[row] = state[row + mean_at(i)] = state[row + entry(p, i, i)] = 0.0
        state[row + _sharpness(p)] = 1 / math.sqrt(max(state[row + entry(p, i, i)], 1e-200))


@subroutine
def _ranked(p: Kind, own: Any, state: Pointer, i: int, value: float) -> float:
    """The normal quantile of this value's rank among the groups. The quantile's roughness cancels
    as the two distributions come to agree."""
    below = eight_of(0.0)
    for first in range(0, int(state[own.at]), WIDTH):
        block = row_of(p, own, first)
        z = (value - eight(state, block + mean_at(i))) * eight(state, block + _sharpness(p))
        below = fma(eight(state, block), _shares_above(z), below)
    centre, variance = state[scale_at(p, CENTRE, i)], state[scale_at(p, ROAMING, i)]
    normal = share_above(value - centre, variance)
    error = _rough_quantile(total(below) / own.weight) - _rough_quantile(normal)
    return value - centre + math.sqrt(variance) * error


@subroutine
def restore(p: Kind, own: Any, state: Pointer, i: int) -> None:
    """Shift and stretch each of a class's groups along parameter i, so that its points a deviation
    to either side go to their normal quantiles; and then all, to the spread's mean and variance."""
    count = int(state[own.at])
    offsets, stretches = mean_at(p.size), entry(p, p.size, 0)  # I's, as in `_sharpness`.
    summed, squares = 0.0, 0.0
    _prepare(p, own, state, i)
    for group in range(count):
        row = row_of(p, own, group)
        mean, deviation = state[row + mean_at(i)], math.sqrt(max(state[row + entry(p, i, i)], 0.0))
        low = _ranked(p, own, state, i, mean - deviation)
        high = _ranked(p, own, state, i, mean + deviation)
        state[row + offsets] = (low + high) / 2
        state[row + stretches] = (high - low) / (2 * deviation) if deviation else 1.0
        summed += state[row] * (low + high) / 2
        squares += state[row] * (low * low + high * high) / 2
    drift = summed / own.weight
    variance = squares / own.weight - drift * drift
    wanted = state[scale_at(p, ROAMING, i)]
    if not variance > RAREST * wanted:  # A lone neuron has none to restore.
        return
    widening = math.sqrt(wanted / variance)
    for group in range(count):
        row = row_of(p, own, group)
        stretch = widening * state[row + stretches]
        offset = widening * (state[row + offsets] - drift)
        state[row + mean_at(i)] = state[scale_at(p, CENTRE, i)] + offset
        for j in range(p.size):
            state[row + entry(p, max(i, j), min(i, j))] *= stretch * stretch if j == i else stretch
