"""Divide a Gaussian component in two along a plane that `llvm.condition_planes` has written.

The *gap* is the normal variable that is 0 on the plane. Each part gets the exact moments of the
truncated Gaussian along the gap, and the other variables follow by regression on the gap.
"""

import math
from typing import NamedTuple

from stimlab.codegen.jit import inlined, subroutine
from stimlab.codegen.pointers import Pointer, pointer
from stimlab.codegen.simd import WIDTH
from stimlab.models.mixture.component_layout import MixturePopulation
from stimlab.models.mixture.component_moments import covariance_offset, mean_offset
from stimlab.models.mixture.llvm.condition_planes import (
    GAP_COVARIANCES,
    GAP_MEAN,
    GAP_VARIANCE,
    LOWER_BOUND,
    ORIGINAL_MEAN,
    ORIGINAL_VARIANCE,
    UPPER_BOUND,
)

# The outcomes of `truncate`.
ALL_BELOW = 0
ALL_ABOVE = 1
DIVIDED = 2

_INFINITELY_FAR = 30.0
"""The standard deviations that stand for an infinite bound."""
_MAX_EXACT_BINOMIAL_MEAN = 16
"""A binomial quantile is summed term by term up to this mean, and approximated beyond."""
_ROUNDING_SHARE = 1e-10
"""A smaller share of a variance that is left in a Cholesky factorisation is only rounding."""


class _GapSides(NamedTuple):
    """The two sides of a gap, in units in which the whole gap has a variance of 1."""

    upper_share: float
    lower_share: float
    separation: float
    """The distance between the means of the two sides."""
    upper_variance: float
    lower_variance: float


@inlined
def truncate(
    population: MixturePopulation,
    lower: Pointer,
    upper: Pointer,
    plane: Pointer,
    normals: Pointer | None,
) -> int:
    """Move the part of the component `lower` with a positive gap into the unused component `upper`.

    Return `DIVIDED`. If the whole component lies on one side, change nothing, and return
    `ALL_ABOVE` or `ALL_BELOW`.

    Counted neurons come with `normals`, and shares with None. The first normal draws the number of
    neurons above the plane, and one more for each variable and for I scatters the parts' means. The
    total weight, the means and the gap's variance are always kept. The other covariances are kept
    exactly for shares, and on average for counted neurons.
    """
    inverse_deviation = 1 / math.sqrt(plane[WIDTH * GAP_VARIANCE])
    weight = lower[0]
    a = plane[WIDTH * GAP_MEAN] * inverse_deviation  # The mean gap, in standard deviations.
    side_of_mean = ALL_ABOVE if a > 0 else ALL_BELOW

    # Find the two sides of the gap.
    is_bounded = plane[WIDTH * UPPER_BOUND] < math.inf or plane[WIDTH * LOWER_BOUND] > -math.inf
    if is_bounded:
        sides = _sides_of_bounded_normal(plane)
    elif normals is not None and _no_neuron_crosses(a, normals[0], weight):
        return side_of_mean
    else:
        sides = _sides_of_normal(a)
    upper_share, lower_share, separation, upper_variance, lower_variance = sides
    has_two_sides = upper_share > 0 and lower_share > 0 and separation > 0
    if not has_two_sides:
        return side_of_mean

    # Divide the weight.
    upper_weight = weight * upper_share
    lower_weight = weight * lower_share
    if normals is not None:
        # The component's mean has had its noise already, and that explains a part of the variance
        # of each neuron's side. A plain binomial would count that part twice.
        unexplained = max(1 - upper_share * lower_share * separation**2, 0.0)
        upper_weight = binomial_quantile(weight, upper_share, normals[0] * math.sqrt(unexplained))
        lower_weight = weight - upper_weight
    if not (upper_weight > 0 and lower_weight > 0):
        return ALL_ABOVE if upper_weight > 0 else ALL_BELOW

    # Each part keeps all of the covariance within the plane, unless it is a finite sample. Then
    # some of that covariance goes into a random scatter of the parts' means.
    upper_in_plane = 1.0
    lower_in_plane = 1.0
    scatter_scale = 0.0
    if normals is not None:
        _draw_point_in_plane(
            population, lower, upper, plane, inverse_deviation, pointer(normals, 1)
        )
        scatter_scale = weight / math.sqrt((weight - 1) * upper_weight * lower_weight)
        # On average, a sample of n has 1 − 1/n of its source's variance.
        upper_sample_share = 1 - 1 / upper_weight
        lower_sample_share = 1 - 1 / lower_weight
        upper_in_plane = upper_sample_share * weight / (weight - 1)
        lower_in_plane = lower_sample_share * weight / (weight - 1)
        # Rescale along the gap, so that its variance is kept whatever numbers were drawn.
        within = (upper_weight - 1) * upper_variance + (lower_weight - 1) * lower_variance
        between = upper_weight * lower_weight / weight * separation * separation
        correction = weight / (within + between)
        upper_variance = upper_variance * upper_sample_share * correction
        lower_variance = lower_variance * lower_sample_share * correction
        separation *= math.sqrt(correction)

    # Write both parts, with I as the last variable.
    upper[0] = upper_weight
    lower[0] = lower_weight
    at = covariance_offset(population, 0, 0)
    for i in range(population.dimension + 1):
        slope = _regression_slope(plane, i, inverse_deviation)
        scatter = scatter_scale * upper[mean_offset(i)] if scatter_scale else 0.0
        difference = slope * separation + scatter
        upper[mean_offset(i)] = lower[mean_offset(i)] + difference * (lower_weight / weight)
        lower[mean_offset(i)] -= difference * (upper_weight / weight)
        for j in range(i + 1):
            along_gap = slope * _regression_slope(plane, j, inverse_deviation)
            in_plane = lower[at] - along_gap
            upper[at] = in_plane * upper_in_plane + along_gap * upper_variance
            lower[at] = in_plane * lower_in_plane + along_gap * lower_variance
            at += WIDTH
    # The remaining fields record the branches so far, which both parts share.
    for offset in range(at, WIDTH * population.field_count, WIDTH):
        upper[offset] = lower[offset]
    return DIVIDED


@inlined
def _no_neuron_crosses(a: float, z: float, n: float) -> bool:
    """Return whether the normal `z` is sure to put all n neurons on the side of their mean.

    `a` is the mean gap in standard deviations. None crosses if the normal tail beyond z is more
    than n times that beyond a. This test is much cheaper than the binomial quantile.
    """
    towards_plane = max(z if a < 0 else -z, 0.0)
    return a * a - towards_plane**2 > 2 * math.log(n)


@inlined
def _regression_slope(plane: Pointer, i: int, inverse_deviation: float) -> float:
    """Return how far variable i moves with one standard deviation of the gap."""
    return plane[WIDTH * (GAP_COVARIANCES + i)] * inverse_deviation


@inlined
def _draw_point_in_plane(
    population: MixturePopulation,
    component: Pointer,
    out: Pointer,
    plane: Pointer,
    inverse_deviation: float,
    normals: Pointer,
) -> None:
    """Draw a random offset, parallel to the plane, from a component's covariance at a fixed gap.

    The offset goes into the means of the unused component `out`, whose covariances serve as working
    memory for the Cholesky factor.
    """
    for i in range(population.dimension + 1):
        coordinate = 0.0
        for j in range(i + 1):
            slope_i = _regression_slope(plane, i, inverse_deviation)
            slope_j = _regression_slope(plane, j, inverse_deviation)
            remainder = component[covariance_offset(population, i, j)] - slope_i * slope_j
            for k in range(j):
                factor_ik = out[covariance_offset(population, i, k)]
                factor_jk = out[covariance_offset(population, j, k)]
                remainder -= factor_ik * factor_jk
            if j < i:
                pivot = out[covariance_offset(population, j, j)]
                factor_ij = remainder / pivot if pivot else 0.0
            else:
                rounding = _ROUNDING_SHARE * abs(component[covariance_offset(population, i, i)])
                factor_ij = math.sqrt(remainder) if remainder > rounding else 0.0
            out[covariance_offset(population, i, j)] = factor_ij
            coordinate += factor_ij * normals[j]
        out[mean_offset(i)] = coordinate


@inlined
def _sides_of_normal(a: float) -> _GapSides:
    """Return the two sides of 0 of a normal gap with mean `a` and variance 1."""
    tail = math.erfc(abs(a) / math.sqrt(2)) / 2
    density = _normal_density(a)
    upper_share = 1 - tail if a > 0 else tail
    lower_share = tail if a > 0 else 1 - tail
    upper_shift = density / upper_share
    lower_shift = -density / lower_share
    return _GapSides(
        upper_share=upper_share,
        lower_share=lower_share,
        separation=upper_shift - lower_shift,
        upper_variance=1 - upper_shift * (upper_shift + a),
        lower_variance=1 - lower_shift * (lower_shift + a),
    )


@subroutine
def _sides_of_bounded_normal(plane: Pointer) -> _GapSides:
    """Return the two sides of 0 of what earlier, parallel truncations have left of a normal gap."""
    mean = plane[WIDTH * ORIGINAL_MEAN]
    deviation = math.sqrt(plane[WIDTH * ORIGINAL_VARIANCE])
    lower_bound = (plane[WIDTH * LOWER_BOUND] - mean) / deviation
    upper_bound = (plane[WIDTH * UPPER_BOUND] - mean) / deviation
    zero = -mean / deviation
    upper_mass, upper_mean, upper_variance = _truncated_normal_moments(zero, upper_bound)
    lower_mass, lower_mean, lower_variance = _truncated_normal_moments(lower_bound, zero)
    upper_share = upper_mass / (upper_mass + lower_mass)
    lower_share = lower_mass / (upper_mass + lower_mass)
    separation = upper_mean - lower_mean
    between = upper_share * lower_share * separation**2
    variance = between + upper_share * upper_variance + lower_share * lower_variance
    return _GapSides(
        upper_share=upper_share,
        lower_share=lower_share,
        separation=separation / math.sqrt(variance),
        upper_variance=upper_variance / variance,
        lower_variance=lower_variance / variance,
    )


@inlined
def _truncated_normal_moments(start: float, end: float) -> tuple[float, float, float]:
    """Return the probability, mean and variance of a standard normal between `start` and `end`.

    Rounding spoils the formulas on a thin slice. So the mean is kept inside the interval, and the
    variance no greater than a uniform distribution's.
    """
    start = max(start, -_INFINITELY_FAR)
    end = min(end, _INFINITELY_FAR)
    # Mirror the interval into the upper tail, where erfc keeps its precision.
    near, far = (start, end) if start + end > 0 else (-end, -start)
    mass = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
    start_density = _normal_density(start)
    end_density = _normal_density(end)
    mean = min(max((start_density - end_density) / mass, start), end)
    variance = 1 + (start * start_density - end * end_density) / mass - mean * mean
    uniform_variance = (end - start) ** 2 / 12
    return mass, mean, min(max(variance, 0.0), uniform_variance)


@inlined
def _normal_density(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@inlined
def binomial_quantile(n: float, p: float, z: float) -> float:
    """Return the quantile of Binomial(n, p) that matches the standard normal z, at bounded cost."""
    # Count the rarer outcome.
    rare_p = p if p <= 0.5 else 1 - p
    rare_z = z if p <= 0.5 else -z
    mean = n * rare_p
    if mean > _MAX_EXACT_BINOMIAL_MEAN:  # Cornish and Fisher's expansion, with the skew.
        skew = (1 - 2 * rare_p) * (rare_z * rare_z - 1) / 6
        nearest = math.floor(mean + rare_z * math.sqrt(mean * (1 - rare_p)) + skew + 0.5)
        count = min(max(float(nearest), 0.0), n)
    else:  # Take the probabilities of 0, 1, 2 and so on off that of z, until it is used up.
        remaining = math.erfc(-rare_z / math.sqrt(2)) / 2
        count = 0.0
        probability = math.exp(n * math.log1p(-rare_p))
        odds = rare_p / (1 - rare_p)
        while remaining > probability > 0 and count < n:
            remaining -= probability
            probability *= odds * (n - count) / (count + 1)
            count += 1
    return count if p <= 0.5 else n - count
