"""Points and weights that stand for a standard normal cloud in a few dimensions."""

import math
from itertools import combinations, product

Rule = list[tuple[float, tuple[float, ...]]]

_NEAR, _FAR = math.sqrt(3 - math.sqrt(6)), math.sqrt(3 + math.sqrt(6))
_HERMITE = [(1 / (4 * x * x), sign * x) for x in (_NEAR, _FAR) for sign in (1, -1)]


def rule(size: int) -> Rule:
    """Up to two dimensions, four Gauss–Hermite points in each, exact to degree 7. Beyond, McNamee
    and Stenger's 2n² + 1 points, exact to degree 5. The centre is left out: it is only ever
    applied to functions that are 0 there."""
    if size <= 2:
        picks = product(_HERMITE, repeat=size)
        return [(math.prod(w for w, _ in pick), tuple(x for _, x in pick)) for pick in picks]
    found = []
    for count, weight in (1, (4 - size) / 18), (2, 1 / 36):
        for axes, signs in product(
            combinations(range(size), count), product((1, -1), repeat=count)
        ):
            place = dict(zip(axes, signs))
            found.append((weight, tuple(math.sqrt(3) * place.get(k, 0) for k in range(size))))
    return [point for point in found if point[0]]
