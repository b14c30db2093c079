"""Cut and merge Gaussian groups. Each is given by its row in the state."""

import math

from stimlab.kernels.blocks import MEAN
from stimlab.kernels.jit import helper
from stimlab.kernels.lanes import WIDTH, fma
from stimlab.kernels.memory import Pointer, pointer
from stimlab.kernels.moments import COVARIANCES, GAP, VARIANCE
from stimlab.lazy import Array
from stimlab.models.clouds.layout import Kind, row_of

LOW, HIGH, BOTH = range(3)


@helper
def mean_at(i: int) -> int:
    """How far a mean lies from the row. That of I comes after the variables'."""
    return WIDTH * (MEAN + i)


@helper
def entry(p: Kind, i: int, j: int) -> int:
    """Likewise for a covariance, with j ≤ i. The flags follow as a further line."""
    return mean_at(p.size + 1) + WIDTH * ((i * (i + 1) >> 1) + j)


@helper
def share_above(gap: float, variance: float) -> float:
    """Of a normal quantity with this mean, above 0. Past 9 deviations it is 0 or 1."""
    if gap * gap >= 81 * variance:
        return 1.0 if gap >= 0 else 0.0
    return math.erfc(-gap / math.sqrt(2 * variance)) / 2


@helper
def binomial(n: float, p: float, z: float) -> float:
    """The quantile of Binomial(n, p) that matches the standard normal z, at bounded cost."""
    rare, z = (p, z) if p <= 0.5 else (1 - p, -z)
    mean = n * rare
    if mean > 16:  # Cornish and Fisher's expansion, with the skew.
        skew = (1 - 2 * rare) * (z * z - 1) / 6
        k = math.floor(mean + z * math.sqrt(mean * (1 - rare)) + skew + 0.5)
        count = min(max(float(k), 0.0), n)
    else:
        left, count = math.erfc(-z / math.sqrt(2)) / 2, 0.0
        mass, odds = math.exp(n * math.log1p(-rare)), rare / (1 - rare)
        while left > mass > 0 and count < n:
            left -= mass
            mass *= odds * (n - count) / (count + 1)
            count += 1
    return count if p <= 0.5 else n - count


@helper
def cut(
    p: Kind, state: Pointer, low: int, high: int, plane: Pointer, counted: bool, z: float
) -> int:
    """Move the part of `low` with a positive gap into the empty row `high`; or, if all of it lies
    on one side, say which. `plane` is as `kernels.moments.examine` writes it.

    The parts get the moments of the truncated Gaussian. If neurons are `counted`, the normal z
    draws their number. Weight and means are always kept, and the covariance on average.
    """
    scale, whole = 1 / math.sqrt(plane[WIDTH * VARIANCE]), state[low]
    a = plane[WIDTH * GAP] * scale
    if counted and a * a - max(z if a < 0 else -z, 0.0) ** 2 > 2 * math.log(whole):
        return HIGH if a > 0 else LOW  # The tail past z is over n times that past a: none crosses.
    tail = math.erfc(abs(a) / math.sqrt(2)) / 2
    density = math.exp(-a * a / 2) / math.sqrt(2 * math.pi)
    above, below = (1 - tail, tail) if a > 0 else (tail, 1 - tail)
    upper, lower = whole * above, whole * below
    if counted:
        # The group's mean has had its noise already, and that explains density² of the variance
        # of each neuron's side. A plain binomial would count that part twice.
        upper = binomial(whole, above, z * math.sqrt(1 - density * density / (above * below)))
        lower = whole - upper
    if not (upper > 0 and lower > 0):
        return HIGH if upper > 0 else LOW
    up, down = density / above, -density / below
    drift = (upper * up + lower * down) / whole
    state[high], state[low] = upper, lower
    keeps_high, keeps_low = not (counted and upper == 1), not (counted and lower == 1)
    at = entry(p, 0, 0)
    for i in range(p.size + 1):
        along, mean = plane[WIDTH * (COVARIANCES + i)] * scale, state[low + mean_at(i)]
        state[high + mean_at(i)] = mean + along * (up - drift)
        state[low + mean_at(i)] = mean + along * (down - drift)
        for j in range(i + 1):
            old, product = state[low + at], along * plane[WIDTH * (COVARIANCES + j)] * scale
            state[high + at] = old - product * up * (up + a) if keeps_high else 0.0
            state[low + at] = old - product * down * (down + a) if keeps_low else 0.0
            at += WIDTH
    for flag in range(at, WIDTH * p.fields, WIDTH):
        state[high + flag] = state[low + flag]
    return BOTH


@helper
def merge(p: Kind, state: Pointer, kept: int, other: int) -> None:
    """Add `other` to `kept`, keeping their total weight, means and covariance, but not I's."""
    ours, theirs = pointer(state, kept), pointer(state, other)
    weight = ours[0] + theirs[0]
    share, at = theirs[0] / weight, entry(p, 0, 0)
    for i in range(p.size):
        apart = (1 - share) * (theirs[mean_at(i)] - ours[mean_at(i)])
        for j in range(i + 1):
            change = fma(apart, theirs[mean_at(j)] - ours[mean_at(j)], theirs[at] - ours[at])
            ours[at] = fma(share, change, ours[at])
            at += WIDTH
    for i in range(p.size):
        ours[mean_at(i)] = fma(share, theirs[mean_at(i)] - ours[mean_at(i)], ours[mean_at(i)])
    ours[0] = weight


@helper
def copy(p: Kind, state: Pointer, target: int, source: int) -> None:
    """A group, without I and the flags."""
    for field in range(MEAN + p.size):
        state[target + WIDTH * field] = state[source + WIDTH * field]
    for at in range(entry(p, 0, 0), entry(p, p.size, 0), WIDTH):
        state[target + at] = state[source + at]


@helper
def mean(p: Kind, classes: Array, state: Pointer, i: int) -> float:
    """Of variable i, over a whole population."""
    first = classes[p.first_class]
    found = origin = state[first.rows + mean_at(i)]
    for k in range(p.first_class, p.last_class):
        own = classes[k]
        for group in range(k == p.first_class, int(state[own.at])):
            row = row_of(p, own, group)
            found += state[row] * own.unit * (state[row + mean_at(i)] - origin)
    return found


@helper
def covariance(p: Kind, classes: Array, state: Pointer, i: int, j: int) -> float:
    """Likewise, of variables i and j ≤ i."""
    found = 0.0
    first = mean(p, classes, state, i)
    second = mean(p, classes, state, j)
    for k in range(p.first_class, p.last_class):
        own = classes[k]
        for group in range(int(state[own.at])):
            row = row_of(p, own, group)
            between = (state[row + mean_at(i)] - first) * (state[row + mean_at(j)] - second)
            found += state[row] * own.unit * (between + state[row + entry(p, i, j)])
    return found
