"""Write the LLVM functions that find where a condition divides each Gaussian component.

A condition's *gap* is positive where it holds and negative where it fails: for `x > d` it is x − d.
Taken as linear about a component's mean, the gap is a normal variable, and is 0 on a *plane*. The
functions here describe that plane, and `truncation` then divides the component along it.

A truncated component is taken as Gaussian again, so it reaches back over the plane, where none of
its neurons is. A later condition with a parallel plane therefore goes by the original Gaussian,
between the bounds that the earlier truncations set. That is why it does not matter how, or how
often, the equations write one threshold.
"""

import math
from typing import NamedTuple

from llvmlite import ir

from stimlab.codegen.llvm_math import whole_power
from stimlab.codegen.llvm_values import DOUBLE, Value
from stimlab.models.mixture.llvm.component_blocks import DOUBLE_POINTER, FIELDS_PER_CONDITION
from stimlab.models.mixture.llvm.equation_writer import ComponentEquationWriter
from stimlab.models.mixture.llvm.linear_algebra import ValueOrZero, add_up, cholesky_columns, dot
from stimlab.neurons.definition import Equations

# The fields of a plane. Planes lie in blocks, just as their components do.
CROSSING = 0
"""The share of the component that the condition's curvature puts on the wrong side of the plane,
plus 1 if the component is to be truncated."""
GAP_MEAN = 1
GAP_VARIANCE = 2
LOWER_BOUND = 3
"""The least gap that earlier, parallel truncations have left, or −∞."""
UPPER_BOUND = 4
"""The greatest gap that earlier, parallel truncations have left, or +∞."""
ORIGINAL_MEAN = 5
"""The gap's mean before any parallel truncation."""
ORIGINAL_VARIANCE = 6
"""The gap's variance before any parallel truncation."""
GAP_COVARIANCES = 7
"""The first of the gap's covariances with each variable, and then with I."""

_PROBE_DISTANCE = 2.0
"""The standard deviations from the mean at which a curved condition is evaluated."""
_MIN_MISASSIGNED_SHARE = 1e-6
"""A smaller share on the wrong branch is reported as 0."""
_MAX_EARLIER_CONDITIONS = 16
"""The most earlier conditions that are tested for being parallel. Each lengthens the code."""
_BOUND_TOLERANCE = 1e-6
"""A bound lies on the plane if it is within this share of the gap's root mean square."""
_PARALLEL_TOLERANCE = 1e-12
"""Two planes are parallel if the squared sine of their angle is below this."""


class _LinearCondition(NamedTuple):
    """A condition, linearised about a component's mean."""

    holds: Value
    """1 if it holds at the mean, and else 0."""
    gap: Value
    """The gap at the mean."""
    matters: Value
    """0 if it lies within a branch that the component does not take, and else 1."""
    slopes: list[ValueOrZero]
    """The gap's derivative by each variable, and by I once that has its moments."""


class _GapBounds(NamedTuple):
    """What earlier, parallel truncations say of a gap, in the order of a plane's fields."""

    lower: Value
    upper: Value
    original_mean: Value
    original_variance: Value


def write_condition_planes(equations: Equations, by_block: bool, k: int) -> ir.Module:
    """Write `run(components, count, parameters, reach, planes)`, which locates condition k.

    For each component, `run` sets the branch flag to the side that the mean is on, and writes the
    plane into `planes`. A component is to be truncated if the plane is within `reach` standard
    deviations of its mean. `run` returns the sum of the `CROSSING` fields, so 0 means that nothing
    is left to do for this condition.
    """
    writer = ComponentEquationWriter(equations, by_block, DOUBLE, DOUBLE_POINTER)
    reach_argument, planes = writer.extra_arguments
    condition = _linearise_condition(writer, k)
    reach = writer.splat(reach_argument)
    gap = condition.gap
    gap_covariances = [dot(row, condition.slopes) for row in writer.covariance]
    variance = dot(gap_covariances, condition.slopes) or writer.zero
    holds = condition.holds
    is_crossed = (gap * gap).compare("<", reach * reach * variance) & condition.matters

    bounds = _GapBounds(
        lower=writer.zero.as_lanes(-math.inf),
        upper=writer.zero.as_lanes(math.inf),
        original_mean=gap,
        original_variance=variance,
    )
    maybe_parallel = writer.branches.earlier_with_same_inputs(k)[-_MAX_EARLIER_CONDITIONS:]
    if maybe_parallel:
        for earlier in maybe_parallel:
            bounds = _tighten_bounds(writer, condition, earlier, bounds)
        # If the bounds leave the whole component on one side, that side is its branch.
        slack = (gap * gap + variance).intrinsic("sqrt") * _BOUND_TOLERANCE
        is_all_above = bounds.lower.compare(">", -slack)
        is_all_below = bounds.upper.compare("<", slack)
        is_decided = (is_all_above | is_all_below) & slack.compare(">", 0)
        holds = is_decided.choose(is_all_above, holds)
        is_crossed = is_decided.choose(0, is_crossed)

    misassigned = _misassigned_share(writer, k, condition, variance)
    crossing = add_up([is_crossed, misassigned]) or writer.zero
    plane = writer.base_of(planes, writer.index)
    for field, value in enumerate([crossing, gap, variance, *bounds, *gap_covariances]):
        writer.write_field(field, value, plane)
    remembered = holds, bounds.original_mean, bounds.original_variance
    for field, value in zip(_condition_fields(writer, k), remembered):
        writer.write_field(field, value)
    return writer.return_sum(crossing)


def _condition_fields(writer: ComponentEquationWriter, k: int) -> list[int]:
    """Return a component's fields for condition k: the flag, the original mean and variance."""
    condition_count = len(writer.branches.conditions)
    return [writer.flag_field(k) + row * condition_count for row in range(FIELDS_PER_CONDITION)]


def _linearise_condition(writer: ComponentEquationWriter, k: int) -> _LinearCondition:
    """Evaluate condition k, and the slopes of its gap, at the current components' means."""
    condition = writer.branches.conditions[k]
    slope_trees = writer.branches.slopes[writer.dimension + k]
    render = writer.renderer_at(writer.means, [*condition, *slope_trees])
    if k < writer.branches.first_condition_on_input:
        slope_trees = slope_trees[:-1]  # I gets its moments only when a condition first reads it.
    slopes = writer.finite_slopes(render, slope_trees)
    return _LinearCondition(
        holds=render(condition.test),
        gap=render(condition.gap),
        matters=render(condition.is_reached),
        slopes=slopes,
    )


def _tighten_bounds(
    writer: ComponentEquationWriter, condition: _LinearCondition, k: int, bounds: _GapBounds
) -> _GapBounds:
    """Return the bounds on a condition's gap, updated where the earlier condition k is parallel.

    Parallel gaps obey gap = bound + ratio·(earlier gap), so the side of the earlier plane that a
    component is on says whether its gap lies above or below `bound`.
    """
    earlier = _linearise_condition(writer, k)
    flag, earlier_mean, earlier_variance = map(writer.read_field, _condition_fields(writer, k))
    overlap = dot(condition.slopes, earlier.slopes) or writer.zero
    squared_norm = dot(condition.slopes, condition.slopes) or writer.zero
    earlier_squared_norm = dot(earlier.slopes, earlier.slopes) or writer.zero
    is_aligned = (overlap * overlap).compare(
        ">", squared_norm * earlier_squared_norm * (1 - _PARALLEL_TOLERANCE)
    )
    is_parallel = is_aligned & earlier.matters
    ratio = overlap / earlier_squared_norm
    bound = condition.gap - earlier.gap * ratio
    side = flag.choose(ratio, -ratio)
    raises_lower = is_parallel & side.compare(">", 0) & bound.compare(">", bounds.lower)
    lowers_upper = is_parallel & side.compare("<", 0) & bound.compare("<", bounds.upper)
    return _GapBounds(
        lower=raises_lower.choose(bound, bounds.lower),
        upper=lowers_upper.choose(bound, bounds.upper),
        original_mean=is_parallel.choose(bound + earlier_mean * ratio, bounds.original_mean),
        original_variance=is_parallel.choose(
            earlier_variance * ratio * ratio, bounds.original_variance
        ),
    )


def _misassigned_share(
    writer: ComponentEquationWriter, k: int, condition: _LinearCondition, variance: Value
) -> ValueOrZero:
    """Estimate the share of a component that linearising condition k sends to the wrong branch.

    It is the change in the share with a positive gap when the gap is taken as a parabola along each
    axis in which it is curved. `variance` is that of the linearised gap.
    """
    gap_row = writer.dimension + k
    curved_inputs = writer.branches.nonlinear_inputs(range(gap_row, gap_row + 1))
    if not curved_inputs:
        return None
    gap_tree = writer.branches.conditions[k].gap

    def gap_along(axis: list[Value], distance: float) -> Value:
        point = [mean + step * distance for mean, step in zip(writer.means, axis)]
        return writer.finite_or(writer.renderer_at(point, [gap_tree])(gap_tree), condition.gap)

    curved_mean = condition.gap
    curved_variance = variance
    for axis in cholesky_columns(writer.covariance, curved_inputs):
        ahead = gap_along(axis, _PROBE_DISTANCE)
        behind = gap_along(axis, -_PROBE_DISTANCE)
        secant = (ahead - behind) / (2 * _PROBE_DISTANCE)
        tangent = dot(axis, condition.slopes) or writer.zero
        quadratic = (ahead + behind - condition.gap * 2) / (2 * _PROBE_DISTANCE**2)
        curved_mean = curved_mean + quadratic
        curved_variance = (
            curved_variance + quadratic * quadratic * 2 + secant * secant - tangent * tangent
        )
    curved_share = _rough_share_above(curved_mean, curved_variance)
    linear_share = _rough_share_above(condition.gap, variance)
    misassigned = abs(curved_share - linear_share)
    is_reported = misassigned.compare(">", _MIN_MISASSIGNED_SHARE) & condition.matters
    return is_reported.choose(misassigned, 0)


def _rough_share_above(mean: Value, variance: Value) -> Value:
    """Return the share of a normal variable that is above 0, to within 0.0003.

    This is Abramowitz and Stegun's formula 26.2.18, with the distance capped at 9 deviations.
    """
    z = abs(mean) / (abs(variance) + 1e-300).intrinsic("sqrt")  # Never divide by 0.
    z = z.compare("<", 9).choose(z, 9)
    polynomial = (((z * 0.019527 + 0.000344) * z + 0.115194) * z + 0.196854) * z + 1
    tail = polynomial.as_lanes(0.5) / whole_power(polynomial, 4)
    return mean.compare(">", 0).choose(tail.as_lanes(1) - tail, tail)
