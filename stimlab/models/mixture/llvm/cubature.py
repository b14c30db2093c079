"""Cubature rules: weighted points that stand for a standard normal distribution."""

import math
from itertools import combinations, product

CubatureRule = list[tuple[float, tuple[float, ...]]]
"""The weight and the coordinates of each point."""

_HERMITE_NODES = math.sqrt(3 - math.sqrt(6)), math.sqrt(3 + math.sqrt(6))
"""The positive roots of the fourth Hermite polynomial."""
_GAUSS_HERMITE = [(1 / (4 * x * x), sign * x) for x in _HERMITE_NODES for sign in (1, -1)]
"""The weight and the position of each of the four Gauss–Hermite points in one dimension."""


def normal_rule(dimension: int) -> CubatureRule:
    """Return a cubature rule for the standard normal distribution in so many dimensions.

    No point lies at the origin, so the rule holds only for functions that are 0 there.
    """
    if dimension <= 2:
        return _gauss_hermite_product(dimension)
    return _mcnamee_stenger(dimension)


def _gauss_hermite_product(dimension: int) -> CubatureRule:
    """Return the grid of four Gauss–Hermite points along each axis. It is exact to degree 7."""
    rule = []
    for factors in product(_GAUSS_HERMITE, repeat=dimension):
        weight = math.prod(weight for weight, _ in factors)
        rule.append((weight, tuple(x for _, x in factors)))
    return rule


def _mcnamee_stenger(dimension: int) -> CubatureRule:
    """Return McNamee and Stenger's 2n² + 1 points without the origin. They are exact to degree 5.

    Each point is ±√3 along one or two axes, and 0 along the others.
    """
    weight_by_axis_count = {1: (4 - dimension) / 18, 2: 1 / 36}
    rule = []
    for axis_count, weight in weight_by_axis_count.items():
        if weight == 0:
            continue
        for axes in combinations(range(dimension), axis_count):
            for signs in product((1, -1), repeat=axis_count):
                sign_by_axis = dict(zip(axes, signs))
                point = tuple(math.sqrt(3) * sign_by_axis.get(k, 0) for k in range(dimension))
                rule.append((weight, point))
    return rule
