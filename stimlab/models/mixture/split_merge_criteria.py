"""How finely a mixture resolves its neurons: the variables' scales and the allowed widths.

Every variable is measured on its own scale. That of x is given, and that of any other stands to it
as their recent ranges do, so no choice of units matters. docs/methods/mixture.md has the reasons.
"""

import math

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer
from stimlab.lazy import Array
from stimlab.models.mixture.component_counts import STRONG_CONTRACTION
from stimlab.models.mixture.component_layout import (
    INVERSE_ALLOWED_VARIANCE,
    RECENT_MEAN,
    RECENT_VARIANCE,
    SQUARED_SCALE,
    MixturePopulation,
    SubpopulationRecord,
    component_base,
    scale_at,
)
from stimlab.models.mixture.component_moments import (
    covariance_offset,
    mean_offset,
    population_covariance,
    population_mean,
)

MAX_WIDTH = 0.03
"""The standard deviation, on a variable's scale, beyond which a component is split."""
MERGE_DISTANCE = MAX_WIDTH / 3
"""The distance, on each variable's scale, within which even narrow components are merged."""
RESCALE_INTERVAL = 16
"""The number of steps between updates of the scales: a power of 2."""
_PARAMETER_STRICTNESS = 1e-6
"""The variance of a parameter's spread over that which a component may have in it. It is so small
that a component is split along a parameter only where each neuron is to get its own."""


@inlined
def update_scales(
    population: MixturePopulation, subpopulations: Array, state: Pointer, leak: float
) -> None:
    """Update each variable's recent mean and variance, and from them its scale and allowed width.

    `leak` is the coefficient of −x in the input. A heterogeneous parameter keeps the mean and
    variance that it started with.
    """
    rate = min(RESCALE_INTERVAL * population.forgetting_rate, 1.0)
    for i in range(population.dimension):
        mean_at = scale_at(population, RECENT_MEAN, i)
        variance_at = scale_at(population, RECENT_VARIANCE, i)
        is_parameter = i >= population.variable_count
        if not is_parameter:
            away = population_mean(population, subpopulations, state, i) - state[mean_at]
            variance = population_covariance(population, subpopulations, state, i, i)
            state[mean_at] += rate * away
            state[variance_at] += rate * (away * away + variance - state[variance_at])
        squared_scale = _squared_scale(population, state, i)
        state[scale_at(population, SQUARED_SCALE, i)] = squared_scale
        if is_parameter:
            inverse_allowed = _PARAMETER_STRICTNESS / state[variance_at]
        else:
            allowance = _noise_allowance(population, leak) if i == 0 else 0.0
            inverse_allowed = 1 / (MAX_WIDTH**2 * squared_scale + allowance)
        state[scale_at(population, INVERSE_ALLOWED_VARIANCE, i)] = inverse_allowed


@inlined
def start_missing_scales(
    population: MixturePopulation, subpopulation: SubpopulationRecord, state: Pointer, count: int
) -> None:
    """Give a scale at once to each variable that has just changed for the first time.

    Until the next `update_scales`, components that differ only in such a variable would otherwise
    be merged as if they were the same.
    """
    for i in range(population.variable_count):
        variance_at = scale_at(population, RECENT_VARIANCE, i)
        if state[variance_at]:
            continue
        for component in range(count):
            base = component_base(population, subpopulation, component)
            away = state[base + mean_offset(i)] - state[scale_at(population, RECENT_MEAN, i)]
            within = state[base + covariance_offset(population, i, i)]
            share = state[base] * subpopulation.share_per_weight
            state[variance_at] += share * (away * away + within)
        for j in range(population.dimension):
            state[scale_at(population, SQUARED_SCALE, j)] = _squared_scale(population, state, j)


@inlined
def _squared_scale(population: MixturePopulation, state: Pointer, i: int) -> float:
    """Return the square of variable i's scale, which is infinite if it has never changed."""
    ratio = 1.0
    if i > 0:
        variance_of_x = state[scale_at(population, RECENT_VARIANCE, 0)]
        ratio = state[scale_at(population, RECENT_VARIANCE, i)] / variance_of_x
    return population.x_scale**2 * ratio if ratio > 0 else math.inf


@inlined
def _noise_allowance(population: MixturePopulation, leak: float) -> float:
    """Return the variance that a component may have in x over and above `MAX_WIDTH`.

    Where coupling wipes out the neurons' differences, a component's width is the last steps' noise,
    which is Gaussian and needs no splitting. Where it does not, the width has built up, and has a
    shape. So the allowance grows with the share of a difference that one step wipes out, up to
    twice the noise's variance.
    """
    contraction = 0.0
    if population.sigma:
        contraction = min(max(leak * population.noise_on_x / population.sigma, 0.0), 1.0)
    scaled_noise = population.noise_on_x * population.x_scale / population.spike_height
    return 2 * contraction * scaled_noise**2


@inlined
def tracks_each_neuron(population: MixturePopulation, subpopulation: SubpopulationRecord) -> bool:
    """Return whether each of a subpopulation's neurons gets a component of its own.

    That needs no more neurons than components. Homogeneous, noisy neurons that strong coupling
    holds together gain nothing by it.
    """
    if not subpopulation.is_small:
        return False
    is_heterogeneous = population.dimension > population.variable_count
    # One step closes c·noise_on_x/sigma of a neuron's distance from the mean.
    threshold = STRONG_CONTRACTION * population.sigma
    is_strongly_coupled = threshold > 0 and population.c * population.noise_on_x >= threshold
    return is_heterogeneous or not is_strongly_coupled


@inlined
def are_all_narrow(
    population: MixturePopulation,
    subpopulation: SubpopulationRecord,
    state: Pointer,
    count: int,
    limit: float,
) -> bool:
    """Return whether every variance of every component is within `limit` times the allowed one."""
    all_narrow = True
    for component in range(count):
        base = component_base(population, subpopulation, component)
        for i in range(population.dimension):
            variance = state[base + covariance_offset(population, i, i)]
            inverse_allowed = state[scale_at(population, INVERSE_ALLOWED_VARIANCE, i)]
            all_narrow &= variance * inverse_allowed <= limit
    return all_narrow
