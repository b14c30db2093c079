"""Write what a step does to Gaussian groups, laid out as in `blocks`, as LLVM functions."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import lane_sum
from stimlab.models.mixture.llvm import cubature, input_moments
from stimlab.models.mixture.llvm.component_blocks import (
    MEAN,
    NUMBERS,
    WEIGHT,
    Entry,
    Groups,
    added,
    dot,
    factor,
)
from stimlab.neurons import branches
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import Expr, Renderer, number

_UNROLLED = 4  # Batches of points that need no loop.
_POINTS = 4  # Of a cubature rule, that a lone group takes at once.


class Neurons(Groups):
    """Groups with their equations. The next argument is the parameters."""

    def __init__(self, equations: Equations, several: bool, *more: Any, lanes: int = 1) -> None:
        super().__init__(equations, several, NUMBERS, *more, lanes=lanes)
        values, *self.more = self.more
        self.branches, self._is_finite = (
            branches.smooth_branches(equations),
            equations.is_finite_everywhere,
        )
        self.means, self.matrix = self.moments(self.size + 1)
        flags = range(len(self.branches.conditions))
        known = {branches.flag(k): self.read(self.place(self.size + 1, k)) for k in flags}
        self._known = known | self.parameters(equations, values)

    def finite(self, value: Value, otherwise: Value | float) -> Value:
        if self._is_finite:  # The test would lengthen every step by a tenth.
            return value
        return abs(value).compare("<", math.inf).choose(value, otherwise)

    def slopes(self, render: Renderer, trees: Sequence[Expr]) -> list[Entry]:
        """With 0 for an infinite one, as of a root at 0."""
        return [slope and self.finite(slope, 0) for slope in _entries(render, trees)]

    def renderer(self, inputs: Sequence[Value], trees: Sequence[Expr]) -> Renderer:
        """One that knows the terms that these trees need."""
        equations = self.branches.equations
        needed = equations.names_used_by(trees)
        render = self.constants(self._known, (), ()).within(dict(zip(self.branches.inputs, inputs)))
        return render.define([term for term in equations.terms if term[0] in needed])


def _entries(render: Renderer, trees: Sequence[Expr]) -> list[Entry]:
    return [None if tree == number(0) else render(tree).rounded() for tree in trees]


def move(equations: Equations, several: bool) -> ir.Module:
    """run(rows, count, parameters, held, most, *inflow) takes each group one step along its branch.
    Unless a condition reads I, it has not been fed before.

    The step is f(m) + J(z − m) + r(z). The linear part is exact, and the moments of the rest, r,
    come from a cubature rule over just those inputs in which the step is curved. The mean square
    of x's r is how far the step has bent a group. Gives the weighted sum of what that has above
    `held`, up to `most`.
    """
    out = Neurons(equations, several, DOUBLE, DOUBLE, *input_moments.INFLOW, lanes=_POINTS)
    if not out.branches.tests_input:
        out.means, out.matrix = input_moments.fed(out, out.more[2:])
    size, trees = len(equations.next), out.branches.equations.next
    rows = out.branches.slopes[:size]
    render = out.renderer(out.means, [*trees, *(slope for row in rows for slope in row)])
    centre = _entries(render, trees)
    jacobian = [out.slopes(render, row) for row in rows]
    spread = [[dot(slopes, column) for column in out.matrix] for slopes in jacobian]
    matrix = {(i, j): dot(spread[i], jacobian[j]) for i in range(size) for j in range(i + 1)}
    bend = out.zero
    if curved := out.branches.curved(range(size)):
        columns = factor(out.matrix, curved)
        pushed = [[dot(slopes, column) for column in columns] for slopes in jacobian]
        means, crossed, products = _residuals(out, curved, columns, centre, jacobian)
        bend = products.get((0, 0), bend)
        for i, j in matrix:
            both = (dot(pushed[a], crossed[b]) for a, b in ((i, j), (j, i)) if b in crossed)
            own = products[i, j] - means[i] * means[j] if (i, j) in products else None
            matrix[i, j] = added([matrix[i, j], *both, own])
        centre = [added([value, means.get(i)]) for i, value in enumerate(centre)]
    # A variance that has overflowed makes the next x NaN, so that it is seen to have diverged.
    variances = added(out.matrix[i][i] for i in range(size))
    centre[0] = added([centre[0], dot([variances], [out.zero])])
    for i, value in enumerate(centre):
        out.write(MEAN + i, value)
    for (i, j), value in matrix.items():
        out.write(out.place(i, j), value)
    held, most = map(out.splat, out.more[:2])
    torn = bend - held
    torn = torn.compare(">", 0).choose(torn.compare("<", most).choose(torn, most), 0)
    return out.finish(torn * out.read(WEIGHT))


def _residuals(
    out: Neurons,
    curved: list[int],
    columns: list[list[Value]],
    centre: list[Entry],
    jacobian: list[list[Entry]],
) -> tuple[dict, dict, dict]:
    """For the variables whose step is curved: E r, E ξr for each axis ξ of the rule, and E rr."""
    bent = [i for i in range(len(centre)) if out.branches.curved(range(i, i + 1))]
    pairs = [(i, j) for i in bent for j in bent if j <= i]
    points, fetch = (1, out.alike) if out.several else (_POINTS, out.load)
    table, batches = _table(out, cubature.rule(len(curved)), points)
    trees = [out.branches.equations.next[i] for i in bent]

    def add(batch: Any, *sums: Value) -> list[Value]:
        at = out.at(table, batch, points * (1 + len(curved)))
        weight, *axes = (fetch(at, points * k) for k in range(1 + len(curved)))
        # The other inputs stay at their means, as they add nothing to r.
        moves = [dot(row, axes) if k in curved else None for k, row in enumerate(zip(*columns))]
        inputs = [(m + move).rounded() if move else m for m, move in zip(out.means, moves)]
        render, rests = out.renderer(inputs, trees), {}
        for i, tree in zip(bent, trees):
            # A point may lie where the branch is undefined; the centre then stands for it.
            value = out.finite(render(tree).rounded(), centre[i] or 0)
            rests[i] = (value - (added([centre[i], dot(jacobian[i], moves)]) or 0)).rounded()
        weighted = {i: (weight * rest).rounded() for i, rest in rests.items()}
        terms = [*weighted.values(), *(weighted[i] * axis for i in bent for axis in axes)]
        terms += [weighted[i] * rests[j] for i, j in pairs]
        return [total + term for total, term in zip(sums, terms)] if sums else terms

    count = len(bent) * (1 + len(curved)) + len(pairs)
    if batches > _UNROLLED:
        sums = out.loop(WORD(batches), [out.zero] * count, add)
    else:
        sums = add(0)
        for batch in range(1, batches):
            sums = add(batch, *sums)
    totals = (each if out.several else out.splat(lane_sum(out.builder, each.raw)) for each in sums)
    means = {i: next(totals) for i in bent}
    crossed = {i: [next(totals) for _ in curved] for i in bent}
    return means, crossed, {pair: next(totals) for pair in pairs}


def _table(out: Neurons, rule: cubature.Rule, points: int) -> tuple[Any, int]:
    """A pointer to the rule in batches of `points`: their weights, and then each axis."""
    rows = [(weight, *point) for weight, point in rule]
    rows += [(0.0,) * len(rows[0])] * (-len(rows) % points)
    batches = [rows[first : first + points] for first in range(0, len(rows), points)]
    numbers = [value for batch in batches for lanes in zip(*batch) for value in lanes]
    return out.table(DOUBLE, numbers, "rule"), len(batches)
