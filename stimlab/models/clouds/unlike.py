"""Keep a parameter's spread normal.

The neurons' parameters never change, but the groups' picture of them does: a merge keeps only two
moments, and a cut of whole neurons keeps even those only on average. The equations correct such
errors in a variable. Nothing does in a parameter, whose spread would lose its tails and grow
lopsided over a long run.
"""

import math
from typing import Any

from stimlab.kernels.blocks import RAREST
from stimlab.kernels.jit import helper, routine
from stimlab.kernels.memory import Pointer
from stimlab.models.clouds.groups import entry, mean_at, share_above
from stimlab.models.clouds.layout import CENTRE, ROAMING, Kind, row_of, scale_at

EVERY = 64
"""Steps between restorations."""


@helper
def _rough_quantile(share: float) -> float:
    """Of the standard normal, by inverting Pólya's approximation."""
    both = max(4 * share * (1 - share), RAREST)
    return math.copysign(math.sqrt(math.pi / 2 * abs(math.log(both))), share - 0.5)


@routine
def _ranked(p: Kind, own: Any, state: Pointer, i: int, value: float) -> float:
    """The normal quantile of this value's rank among the groups. The quantile's roughness cancels
    as the two distributions come to agree."""
    below = 0.0
    for group in range(int(state[own.at])):
        row = row_of(p, own, group)
        gap = value - state[row + mean_at(i)]
        below += state[row] * (share_above(gap, state[row + entry(p, i, i)]) if gap else 0.5)
    centre, variance = state[scale_at(p, CENTRE, i)], state[scale_at(p, ROAMING, i)]
    normal = share_above(value - centre, variance)
    error = _rough_quantile(below / own.weight) - _rough_quantile(normal)
    return value - centre + math.sqrt(variance) * error


@routine
def restore(p: Kind, own: Any, state: Pointer, i: int) -> None:
    """Shift and stretch each of a class's groups along parameter i, so that its points a deviation
    to either side go to their normal quantiles; and then all, to the spread's mean and variance."""
    count = int(state[own.at])
    offsets, stretches = mean_at(p.size), entry(p, p.size, 0)  # I's are free between steps.
    total, squares = 0.0, 0.0
    for group in range(count):
        row = row_of(p, own, group)
        mean, deviation = state[row + mean_at(i)], math.sqrt(max(state[row + entry(p, i, i)], 0.0))
        low = _ranked(p, own, state, i, mean - deviation)
        high = _ranked(p, own, state, i, mean + deviation)
        state[row + offsets] = (low + high) / 2
        state[row + stretches] = (high - low) / (2 * deviation) if deviation else 1.0
        total += state[row] * (low + high) / 2
        squares += state[row] * (low * low + high * high) / 2
    drift = total / own.weight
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
