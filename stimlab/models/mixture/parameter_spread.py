"""Keep a heterogeneous parameter normally distributed over a mixture's components.

The neurons' parameters never change, but the components' picture of them does. A merge keeps only
two moments, and a truncation of counted neurons keeps even those only on average. The equations
correct such errors in a variable. Nothing does in a parameter, whose distribution would lose its
tails and grow lopsided over a long run.
"""

import math

from stimlab.codegen.jit import inlined, subroutine
from stimlab.codegen.pointers import Pointer
from stimlab.codegen.simd import WIDTH, Vector, absolute, choose, fma, sum_lanes
from stimlab.codegen.simd_eights import load_eight, splat_eight
from stimlab.models.mixture.component_layout import (
    RECENT_MEAN,
    RECENT_VARIANCE,
    MixturePopulation,
    SubpopulationRecord,
    component_base,
    lanes_of_blocks,
    scale_at,
)
from stimlab.models.mixture.component_moments import (
    covariance_offset,
    mean_offset,
    share_above_zero,
)
from stimlab.models.mixture.llvm.component_blocks import MIN_WEIGHT

RESTORE_INTERVAL = 64
"""The number of steps between restorations: a power of 2."""
_CDF_COEFFICIENTS = 5.383e-6, 4.88906e-5, 3.80036e-5, 3.2776263e-3, 2.11410061e-2, 4.9867347e-2, 1.0
"""The polynomial of Abramowitz and Stegun's formula 26.2.19, with the highest power first."""
_MIN_VARIANCE = 1e-200
"""It stands for a variance of 0, so that one over the standard deviation is finite."""


@subroutine
def restore_spread(
    population: MixturePopulation, subpopulation: SubpopulationRecord, state: Pointer, i: int
) -> None:
    """Shift and stretch a subpopulation's components so that parameter i is normal again.

    First each component is moved so that its two points one standard deviation from its mean go to
    the normal quantiles of their ranks. Then all are moved together, to the mean and variance that
    the parameter started with.
    """
    count = int(state[subpopulation.count_at])
    # The fields of I are free between steps, and serve as working memory.
    shift_offset = mean_offset(population.dimension)
    stretch_offset = covariance_offset(population, population.dimension, 0)
    _prepare_ranking(population, subpopulation, state, i)

    weighted_sum = 0.0
    weighted_squares = 0.0
    for component in range(count):
        base = component_base(population, subpopulation, component)
        mean = state[base + mean_offset(i)]
        deviation = math.sqrt(max(state[base + covariance_offset(population, i, i)], 0.0))
        low = _matching_quantile(population, subpopulation, state, i, mean - deviation)
        high = _matching_quantile(population, subpopulation, state, i, mean + deviation)
        state[base + shift_offset] = (low + high) / 2
        state[base + stretch_offset] = (high - low) / (2 * deviation) if deviation else 1.0
        weighted_sum += state[base] * (low + high) / 2
        weighted_squares += state[base] * (low * low + high * high) / 2

    drift = weighted_sum / subpopulation.weight
    variance = weighted_squares / subpopulation.weight - drift * drift
    target_variance = state[scale_at(population, RECENT_VARIANCE, i)]
    has_spread = variance > MIN_WEIGHT * target_variance
    if not has_spread:  # A lone neuron has none to restore.
        return

    widening = math.sqrt(target_variance / variance)
    for component in range(count):
        base = component_base(population, subpopulation, component)
        stretch = widening * state[base + stretch_offset]
        shift = widening * (state[base + shift_offset] - drift)
        state[base + mean_offset(i)] = state[scale_at(population, RECENT_MEAN, i)] + shift
        for j in range(population.dimension):
            at = base + covariance_offset(population, max(i, j), min(i, j))
            state[at] *= stretch * stretch if j == i else stretch


@inlined
def _inverse_deviation_offset(population: MixturePopulation) -> int:
    """Return where a component keeps one over its standard deviation while it is being ranked.

    That is the field of the variance of I, which is free between steps.
    """
    return covariance_offset(population, population.dimension, population.dimension)


@inlined
def _prepare_ranking(
    population: MixturePopulation, subpopulation: SubpopulationRecord, state: Pointer, i: int
) -> None:
    """Store each component's inverse standard deviation in parameter i, for `_matching_quantile`.

    That function reads whole blocks, so the unused lanes of the last one are cleared.
    """
    count = int(state[subpopulation.count_at])
    for component in range(lanes_of_blocks(count)):
        base = component_base(population, subpopulation, component)
        variance_at = base + covariance_offset(population, i, i)
        if component >= count:
            state[base] = 0.0
            state[base + mean_offset(i)] = 0.0
            state[variance_at] = 0.0
        deviation = math.sqrt(max(state[variance_at], _MIN_VARIANCE))
        state[base + _inverse_deviation_offset(population)] = 1 / deviation


@subroutine
def _matching_quantile(
    population: MixturePopulation,
    subpopulation: SubpopulationRecord,
    state: Pointer,
    i: int,
    value: float,
) -> float:
    """Return the point of parameter i's normal distribution that has the same rank as `value`.

    The rank of `value` is the share of the components' weight below it, and the result is measured
    from the parameter's mean. It is computed as a correction to `value`, so the error of the rough
    quantile cancels as the two distributions come to agree.
    """
    weight_below = splat_eight(0.0)
    for first in range(0, int(state[subpopulation.count_at]), WIDTH):
        block = component_base(population, subpopulation, first)
        distances = value - load_eight(state, block + mean_offset(i))
        z = distances * load_eight(state, block + _inverse_deviation_offset(population))
        weight_below = fma(load_eight(state, block), _rough_normal_cdf(z), weight_below)
    mean = state[scale_at(population, RECENT_MEAN, i)]
    variance = state[scale_at(population, RECENT_VARIANCE, i)]
    normal_rank = share_above_zero(value - mean, variance)
    actual_rank = sum_lanes(weight_below) / subpopulation.weight
    correction = _rough_normal_quantile(actual_rank) - _rough_normal_quantile(normal_rank)
    return value - mean + math.sqrt(variance) * correction


@inlined
def _rough_normal_quantile(share: float) -> float:
    """Return a quantile of the standard normal, by inverting Pólya's approximation."""
    both_tails = max(4 * share * (1 - share), MIN_WEIGHT)
    return math.copysign(math.sqrt(math.pi / 2 * abs(math.log(both_tails))), share - 0.5)


@inlined
def _rough_normal_cdf(z: Vector) -> Vector:
    """Return the standard normal distribution function in each lane, to within 1.5e-7."""
    distance = absolute(z)
    polynomial = splat_eight(0.0)
    for coefficient in _CDF_COEFFICIENTS:
        polynomial = fma(polynomial, distance, coefficient)
    for _ in range(4):  # Raise it to the 16th power.
        polynomial = polynomial * polynomial
    tail = 0.5 / polynomial
    return choose(z < 0.0, tail, 1.0 - tail)
