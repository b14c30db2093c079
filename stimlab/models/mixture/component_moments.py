"""Read, merge and copy Gaussian components, and sum their moments over a population.

A component is given by its base: `state[base]` is its weight, and its other fields lie at the
offsets that this module computes. `llvm.component_blocks` describes the layout.
"""

import math

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer, pointer
from stimlab.codegen.simd import WIDTH, fma
from stimlab.lazy import Array
from stimlab.models.mixture.component_layout import MixturePopulation, component_base
from stimlab.models.mixture.llvm.component_blocks import MEAN

_NO_TAIL_BEYOND = 9
"""The standard deviations beyond which a normal tail is lost in the rounding of 1."""


@inlined
def mean_offset(i: int) -> int:
    """Return how far the mean of variable i lies from a component's base. I comes last."""
    return WIDTH * (MEAN + i)


@inlined
def covariance_offset(population: MixturePopulation, i: int, j: int) -> int:
    """Return how far the covariance of variables i and j ≤ i lies from a component's base."""
    return mean_offset(population.dimension + 1) + WIDTH * ((i * (i + 1) >> 1) + j)


@inlined
def flag_offset(population: MixturePopulation, condition: int) -> int:
    """Return how far a condition's branch flag lies from a component's base."""
    return covariance_offset(population, population.dimension + 1, condition)


@inlined
def share_above_zero(mean: float, variance: float) -> float:
    """Return the probability that a normal variable is at least 0. The variance may be 0."""
    if mean * mean >= _NO_TAIL_BEYOND * _NO_TAIL_BEYOND * variance:
        return 1.0 if mean >= 0 else 0.0
    return math.erfc(-mean / math.sqrt(2 * variance)) / 2


@inlined
def merge_components(
    population: MixturePopulation, state: Pointer, target_base: int, source_base: int
) -> None:
    """Merge the source component into the target, keeping their total weight, means and covariance.

    The moments of I are not merged, and the source is left as it was.
    """
    target = pointer(state, target_base)
    source = pointer(state, source_base)
    weight = target[0] + source[0]
    share = source[0] / weight
    # With d the difference of the means, S = (1 − share)·S₁ + share·S₂ + share·(1 − share)·d dᵀ.
    at = covariance_offset(population, 0, 0)
    for i in range(population.dimension):
        scaled_d_i = (1 - share) * (source[mean_offset(i)] - target[mean_offset(i)])
        for j in range(i + 1):
            d_j = source[mean_offset(j)] - target[mean_offset(j)]
            change = fma(scaled_d_i, d_j, source[at] - target[at])
            target[at] = fma(share, change, target[at])
            at += WIDTH
    for i in range(population.dimension):
        d_i = source[mean_offset(i)] - target[mean_offset(i)]
        target[mean_offset(i)] = fma(share, d_i, target[mean_offset(i)])
    target[0] = weight


@inlined
def copy_component(
    population: MixturePopulation, state: Pointer, target_base: int, source_base: int
) -> None:
    """Copy a component's weight, means and covariances, without those of I or the branch flags."""
    for field in range(MEAN + population.dimension):
        state[target_base + WIDTH * field] = state[source_base + WIDTH * field]
    first = covariance_offset(population, 0, 0)
    first_of_input = covariance_offset(population, population.dimension, 0)
    for at in range(first, first_of_input, WIDTH):
        state[target_base + at] = state[source_base + at]


@inlined
def population_mean(
    population: MixturePopulation, subpopulations: Array, state: Pointer, i: int
) -> float:
    """Return the mean of variable i over a whole population.

    It sums departures from the first component's mean, so it is exact if all the means are equal.
    """
    origin = state[subpopulations[population.first_subpopulation].components_at + mean_offset(i)]
    mean = origin
    for k in range(population.first_subpopulation, population.end_subpopulation):
        subpopulation = subpopulations[k]
        first_component = 1 if k == population.first_subpopulation else 0
        for component in range(first_component, int(state[subpopulation.count_at])):
            base = component_base(population, subpopulation, component)
            share = state[base] * subpopulation.share_per_weight
            mean += share * (state[base + mean_offset(i)] - origin)
    return mean


@inlined
def population_covariance(
    population: MixturePopulation, subpopulations: Array, state: Pointer, i: int, j: int
) -> float:
    """Return the covariance of variables i and j ≤ i over a whole population."""
    covariance = 0.0
    mean_i = population_mean(population, subpopulations, state, i)
    mean_j = population_mean(population, subpopulations, state, j)
    for k in range(population.first_subpopulation, population.end_subpopulation):
        subpopulation = subpopulations[k]
        for component in range(int(state[subpopulation.count_at])):
            base = component_base(population, subpopulation, component)
            away_i = state[base + mean_offset(i)] - mean_i
            away_j = state[base + mean_offset(j)] - mean_j
            within = state[base + covariance_offset(population, i, j)]
            share = state[base] * subpopulation.share_per_weight
            covariance += share * (away_i * away_j + within)
    return covariance
