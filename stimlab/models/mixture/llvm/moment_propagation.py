"""Write the LLVM function that takes each Gaussian component through the neuron's map.

Let z be the variables and I, with mean m and covariance matrix S. On one smooth branch, the map is

    f(z) = f(m) + J(z − m) + r(z)

with J the Jacobian at m, and r the *residual*. Write z − m = Lξ, with L a Cholesky factor of S and
ξ standard normal. The next moments are then

    mean        f(m) + E[r]
    covariance  J S Jᵀ + J L E[ξrᵀ] + (J L E[ξrᵀ])ᵀ + E[rrᵀ] − E[r] E[r]ᵀ

The linear part is exact. The moments of r come from a cubature rule over only those inputs in which
the map is curved.
"""

from typing import Any, NamedTuple

from llvmlite import ir

from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import write_lane_sum
from stimlab.models.mixture.llvm import cubature
from stimlab.models.mixture.llvm.component_blocks import MEAN, WEIGHT
from stimlab.models.mixture.llvm.equation_writer import ComponentEquationWriter, render_all
from stimlab.models.mixture.llvm.input_moments import INPUT_TERM_TYPES, moments_with_input
from stimlab.models.mixture.llvm.linear_algebra import (
    ValueMatrix,
    ValueOrZero,
    add_up,
    cholesky_columns,
    dot,
)
from stimlab.neurons.definition import Equations

_POINTS_AT_ONCE = 4
"""When components are taken one at a time, the SIMD lanes hold this many cubature points."""
_MAX_UNROLLED_BATCHES = 4
"""A cubature rule with more batches of points than this is written as a loop."""


class _ResidualMoments(NamedTuple):
    """The moments of the residual r, for the variables whose next value is curved."""

    means: dict[int, Value]
    """E[rᵢ], by i."""
    with_axes: dict[int, list[Value]]
    """E[ξrᵢ], by i, with an entry for each axis of the cubature rule."""
    products: dict[tuple[int, int], Value]
    """E[rᵢrⱼ], by i and j ≤ i."""


def write_propagation(equations: Equations, by_block: bool) -> ir.Module:
    """Write the function that replaces each component's moments by those one step later.

    It is `run(components, count, parameters, tolerated, cap, *input_terms)`. If a condition reads
    I, the components already hold its moments. Otherwise `run` computes them from `input_terms`.

    A component's *nonlinearity* is E[r²] for x. `run` returns the weighted sum, over components, of
    the nonlinearity in excess of `tolerated`, with each excess limited to `cap`.
    """
    writer = ComponentEquationWriter(
        equations, by_block, DOUBLE, DOUBLE, *INPUT_TERM_TYPES, lanes=_POINTS_AT_ONCE
    )
    tolerated_argument, cap_argument, *input_terms = writer.extra_arguments
    if not writer.branches.tests_input:
        writer.means, writer.covariance = moments_with_input(writer, input_terms)

    # The linear part: f(m) and J S Jᵀ.
    size = len(equations.next)
    next_trees = writer.branches.equations.next
    slope_trees = writer.branches.slopes[:size]
    all_slope_trees = [slope for row in slope_trees for slope in row]
    render = writer.renderer_at(writer.means, [*next_trees, *all_slope_trees])
    means = render_all(render, next_trees)
    jacobian = [writer.finite_slopes(render, row) for row in slope_trees]
    JS = [[dot(slopes, column) for column in writer.covariance] for slopes in jacobian]
    covariance = {(i, j): dot(JS[i], jacobian[j]) for i in range(size) for j in range(i + 1)}

    nonlinearity = writer.zero
    curved_inputs = writer.branches.nonlinear_inputs(range(size))
    if curved_inputs:
        axes = cholesky_columns(writer.covariance, curved_inputs)
        JL = [[dot(slopes, axis) for axis in axes] for slopes in jacobian]
        residual = _residual_moments(writer, curved_inputs, axes, means, jacobian)
        nonlinearity = residual.products.get((0, 0), writer.zero)
        for i, j in covariance:
            covariance[i, j] = add_up([covariance[i, j], *_residual_terms(residual, JL, i, j)])
        means = [add_up([mean, residual.means.get(i)]) for i, mean in enumerate(means)]

    # Add 0 times the variances to x. If one has overflowed, x is then NaN and is seen to diverge.
    variances = add_up(writer.covariance[i][i] for i in range(size))
    means[0] = add_up([means[0], dot([variances], [writer.zero])])

    for i, mean in enumerate(means):
        writer.write_field(MEAN + i, mean)
    for (i, j), entry in covariance.items():
        writer.write_field(writer.covariance_field(i, j), entry)

    tolerated = writer.splat(tolerated_argument)
    cap = writer.splat(cap_argument)
    excess = nonlinearity - tolerated
    is_excessive = excess.compare(">", 0)
    capped = excess.compare("<", cap).choose(excess, cap)
    return writer.return_sum(is_excessive.choose(capped, 0) * writer.read_field(WEIGHT))


def _residual_terms(
    residual: _ResidualMoments, JL: list[list[ValueOrZero]], i: int, j: int
) -> list[ValueOrZero]:
    """Return the terms that the residual adds to the next covariance of variables i and j ≤ i."""
    between_residuals = None
    if (i, j) in residual.products:
        between_residuals = residual.products[i, j] - residual.means[i] * residual.means[j]
    with_linear_part = [
        dot(JL[linear], residual.with_axes[curved])
        for linear, curved in [(i, j), (j, i)]
        if curved in residual.with_axes
    ]
    return [*with_linear_part, between_residuals]


def _residual_moments(
    writer: ComponentEquationWriter,
    curved_inputs: list[int],
    axes: ValueMatrix,
    at_mean: list[ValueOrZero],
    jacobian: list[list[ValueOrZero]],
) -> _ResidualMoments:
    """Integrate the residual r over the current components by cubature.

    `axes` are the columns of L, one for each of `curved_inputs`, and `at_mean` is f(m).
    """
    curved_outputs = [
        i for i in range(len(at_mean)) if writer.branches.nonlinear_inputs(range(i, i + 1))
    ]
    pairs = [(i, j) for i in curved_outputs for j in curved_outputs if j <= i]
    trees = [writer.branches.equations.next[i] for i in curved_outputs]
    batch_size = 1 if writer.by_block else _POINTS_AT_ONCE
    load = writer.load_broadcast if writer.by_block else writer.load
    table, batch_count = _store_rule(writer, cubature.normal_rule(len(axes)), batch_size)

    def residuals_at(xi: list[Value]) -> dict[int, Value]:
        """Return r at the point m + Lξ, for each curved output."""
        # The other inputs stay at their means, as they add nothing to r.
        offsets = [dot(row, xi) if k in curved_inputs else None for k, row in enumerate(zip(*axes))]
        point = [
            mean if offset is None else (mean + offset).unfused()
            for mean, offset in zip(writer.means, offsets)
        ]
        render = writer.renderer_at(point, trees)
        residuals = {}
        for i, tree in zip(curved_outputs, trees):
            # A point may lie where the branch is undefined. The value at the mean then stands in.
            exact = writer.finite_or(render(tree).unfused(), at_mean[i] or 0)
            linear = add_up([at_mean[i], dot(jacobian[i], offsets)])
            residuals[i] = (exact - (linear or 0)).unfused()
        return residuals

    def add_batch(batch: Any, *sums: Value) -> list[Value]:
        """Return the running sums of r, ξr and rr, with one more batch of points added."""
        start = writer.at(table, batch, batch_size * (1 + len(axes)))
        weight, *xi = (load(start, batch_size * k) for k in range(1 + len(axes)))
        residuals = residuals_at(xi)
        weighted = {i: (weight * residual).unfused() for i, residual in residuals.items()}
        terms = list(weighted.values())
        terms += [weighted[i] * coordinate for i in curved_outputs for coordinate in xi]
        terms += [weighted[i] * residuals[j] for i, j in pairs]
        return [total + term for total, term in zip(sums, terms)] if sums else terms

    if batch_count > _MAX_UNROLLED_BATCHES:
        sum_count = len(curved_outputs) * (1 + len(axes)) + len(pairs)
        sums = writer.loop(WORD(batch_count), [writer.zero] * sum_count, add_batch)
    else:
        sums = add_batch(0)
        for batch in range(1, batch_count):
            sums = add_batch(batch, *sums)
    if not writer.by_block:  # The lanes hold different points of one component.
        sums = [writer.splat(write_lane_sum(writer.builder, total.raw)) for total in sums]

    in_order = iter(sums)
    return _ResidualMoments(
        means={i: next(in_order) for i in curved_outputs},
        with_axes={i: [next(in_order) for _ in axes] for i in curved_outputs},
        products={pair: next(in_order) for pair in pairs},
    )


def _store_rule(
    writer: ComponentEquationWriter, rule: cubature.CubatureRule, batch_size: int
) -> tuple[Any, int]:
    """Store a cubature rule as constants, and return a pointer to it and its number of batches.

    A batch holds the weights of `batch_size` points, and then their coordinates along each axis.
    The last is padded with points of no weight.
    """
    rows = [(weight, *point) for weight, point in rule]
    padding = (0.0,) * len(rows[0])
    rows += [padding] * (-len(rows) % batch_size)
    batches = [rows[first : first + batch_size] for first in range(0, len(rows), batch_size)]
    numbers = [value for batch in batches for lanes in zip(*batch) for value in lanes]
    return writer.constant_array(DOUBLE, numbers, "rule"), len(batches)
