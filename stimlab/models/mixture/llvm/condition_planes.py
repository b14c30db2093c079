"""Write the LLVM functions that say where a condition cuts Gaussian groups.

A Gaussian reaches back over a plane at which it was cut, where none of its neurons is. So a later
condition with a parallel plane goes by the uncut Gaussian, within the bounds of those cuts.
"""

import math
from typing import NamedTuple

from llvmlite import ir

from stimlab.codegen.llvm_math import whole_power
from stimlab.codegen.llvm_values import DOUBLE, Value
from stimlab.models.mixture.llvm.component_blocks import NUMBERS, Entry, added, dot, factor
from stimlab.models.mixture.llvm.moment_propagation import Neurons
from stimlab.neurons.definition import Equations

NEAR, GAP, VARIANCE, LEAST, MOST, UNCUT, _, COVARIANCES = range(8)
"""The fields of a *plane*: the share that a curved condition sends the other way, plus 1 if the
group is to be cut; the gap's mean, variance and bounds; its mean and variance before any parallel
cut; and its covariance with each variable and I."""
_PROBE = 2.0  # Deviations at which a curved condition is tried.
_LEAST_ASTRAY = 1e-6
_MOST_COMPARED = 16  # Earlier conditions.


class _Plane(NamedTuple):
    """A condition, at a group's mean."""

    holds: Value
    gap: Value
    matters: Value
    slopes: list[Entry]


class _Known(NamedTuple):
    """Of a gap, from the earlier cuts."""

    least: Value
    most: Value
    uncut: Value
    uncut_variance: Value


def examine(equations: Equations, several: bool, k: int) -> ir.Module:
    """run(rows, count, parameters, reach, planes) takes condition k as linear about each group's
    mean, flags the branch there, and writes its plane, laid out as the groups are. It gives 0
    if none is crossed. A plane counts within `reach` deviations."""
    out = Neurons(equations, several, DOUBLE, NUMBERS)
    own, reach = _plane(out, k), out.splat(out.more[0])
    covariances = [dot(row, own.slopes) for row in out.matrix]
    variance, holds = dot(covariances, own.slopes) or out.zero, own.holds
    is_near = (own.gap * own.gap).compare("<", reach * reach * variance) & own.matters
    known = _Known(out.zero.lift(-math.inf), out.zero.lift(math.inf), own.gap, variance)
    if alike := out.branches.alike(k)[-_MOST_COMPARED:]:
        for earlier in alike:
            known = _learnt(out, own, earlier, known)
        slack = (own.gap * own.gap + variance).intrinsic("sqrt") * 1e-6
        is_above, is_below = known.least.compare(">", -slack), known.most.compare("<", slack)
        is_settled = (is_above | is_below) & slack.compare(">", 0)
        holds, is_near = is_settled.choose(is_above, holds), is_settled.choose(0, is_near)
    near = added([is_near, _astray(out, k, own, variance)]) or out.zero
    plane = out.row_of(out.more[1], out.group)
    for field, value in enumerate([near, own.gap, variance, *known, *covariances]):
        out.write(field, value, plane)
    for field, value in zip(_fields(out, k), (holds, known.uncut, known.uncut_variance)):
        out.write(field, value)
    return out.finish(near)


def _astray(out: Neurons, k: int, own: _Plane, variance: Value) -> Entry:
    """How much the share above changes if the gap is taken as a parabola along each curved axis."""
    curved = out.branches.curved(range(out.size + k, out.size + k + 1))
    if not curved:
        return None
    gap, bent_gap, bent_variance = out.branches.conditions[k].gap, own.gap, variance
    for column in factor(out.matrix, curved):
        points = ([m + a * s for m, a in zip(out.means, column)] for s in (_PROBE, -_PROBE))
        high, low = (out.finite(out.renderer(point, [gap])(gap), own.gap) for point in points)
        slope, tangent = (high - low) / (2 * _PROBE), dot(column, own.slopes) or out.zero
        bend = (high + low - own.gap * 2) / (2 * _PROBE**2)
        bent_gap = bent_gap + bend
        bent_variance = bent_variance + bend * bend * 2 + slope * slope - tangent * tangent
    share = abs(_share_above(bent_gap, bent_variance) - _share_above(own.gap, variance))
    return (share.compare(">", _LEAST_ASTRAY) & own.matters).choose(share, 0)


def _share_above(gap: Value, variance: Value) -> Value:
    """To 0.0003: Abramowitz and Stegun's formula 26.2.18."""
    far = abs(gap) / (abs(variance) + 1e-300).intrinsic("sqrt")
    far = far.compare("<", 9).choose(far, 9)
    base = (((far * 0.019527 + 0.000344) * far + 0.115194) * far + 0.196854) * far + 1
    tail = base.lift(0.5) / whole_power(base, 4)
    return gap.compare(">", 0).choose(tail.lift(1) - tail, tail)


def _fields(out: Neurons, k: int) -> range:
    """A group's own, for this condition: its flag, and then its uncut gap's mean and variance."""
    count = len(out.branches.conditions)
    return range(out.place(out.size + 1, k), out.place(out.size + 1, 3 * count), count)


def _plane(out: Neurons, k: int) -> _Plane:
    condition, trees = out.branches.conditions[k], out.branches.slopes[out.size + k]
    render = out.renderer(out.means, [*condition, *trees])
    # Before the first condition that reads it, I has not been fed.
    slopes = out.slopes(render, trees[:-1] if k < out.branches.first_with_input else trees)
    return _Plane(render(condition.test), render(condition.gap), render(condition.matters), slopes)


def _learnt(out: Neurons, own: _Plane, k: int, known: _Known) -> _Known:
    """With what the earlier condition k adds, if its plane is parallel."""
    earlier, (flag, uncut, uncut_variance) = _plane(out, k), map(out.read, _fields(out, k))
    pairs = (own, earlier), (own, own), (earlier, earlier)
    both, ours, theirs = (dot(a.slopes, b.slopes) or out.zero for a, b in pairs)
    is_parallel = (both * both).compare(">", ours * theirs * (1 - 1e-12)) & earlier.matters
    ratio = both / theirs
    bound, side = own.gap - earlier.gap * ratio, flag.choose(ratio, -ratio)
    raises = is_parallel & side.compare(">", 0) & bound.compare(">", known.least)
    lowers = is_parallel & side.compare("<", 0) & bound.compare("<", known.most)
    return _Known(
        raises.choose(bound, known.least),
        lowers.choose(bound, known.most),
        is_parallel.choose(bound + uncut * ratio, known.uncut),
        is_parallel.choose(uncut_variance * ratio * ratio, known.uncut_variance),
    )
