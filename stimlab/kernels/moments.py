"""Write what a neuron's equations do to a Gaussian group, as LLVM functions.

A group is a row: its weight; the means of the variables and of I; the lower triangle of their
covariance matrix, row by row; and a flag for each condition, which says the branch that it is on.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir

from stimlab.kernels import cubature
from stimlab.kernels.lanes import lane_sum
from stimlab.kernels.values import DOUBLE, WORD, Value
from stimlab.kernels.writer import Writer
from stimlab.neurons import branches
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import Expr, Renderer, number

MATTERS, HOLDS, GAP, VARIANCE, COVARIANCES = range(5)
"""What `examine` writes."""
LANES = 4
_JITTER = 1e-5  # Of a variance: it keeps a flat cloud's points a smooth function of its moments.

Entry = Value | None
"""None is a 0 that costs no instructions."""


def _dot(a: Iterable[Entry], b: Iterable[Entry]) -> Entry:
    return _sum(u * v for u, v in zip(a, b) if u and v)


def _sum(terms: Iterable[Entry]) -> Entry:
    found = None
    for term in filter(None, terms):
        found = found + term if found else term
    return found


class _Group(Writer):
    """Its arguments start with a row and the parameters. Every lane holds that group; or, `across`
    groups, each holds the next row's."""

    def __init__(self, equations: Equations, width: int, *more: Any, across: bool = False) -> None:
        super().__init__(width, DOUBLE.as_pointer(), DOUBLE.as_pointer(), *more)
        self.row, values, *self.more = self.args
        self.branches, self._is_finite = branches.of(equations), equations.is_finite_everywhere
        n, flags = len(self.branches.inputs), range(len(self.branches.conditions))
        self.across, fields = across, self.place(n, len(flags))
        self._rows = range(0, fields * (width if across else 1), fields)
        self.means = [self.read(1 + i) for i in range(n)]
        lower = [[self.read(self.place(i, j)) for j in range(i + 1)] for i in range(n)]
        self.matrix = [[lower[max(i, j)][min(i, j)] for j in range(n)] for i in range(n)]
        known = {branches.flag(k): self.read(self.place(n, k)) for k in flags}
        self._known = known | self.parameters(equations, values)

    def place(self, i: int, j: int) -> int:
        return 1 + len(self.branches.inputs) + i * (i + 1) // 2 + j

    def alike(self, pointer: Any, index: int) -> Value:
        return self.splat(self.builder.load(self.at(pointer, index)))

    def read(self, field: int) -> Value:
        lanes = self.alike(self.row, field).raw
        for lane, row in enumerate(self._rows[1:], 1):
            own = self.builder.load(self.at(self.row, row + field))
            lanes = self.builder.insert_element(lanes, own, WORD(lane))
        return Value(self.builder, lanes)

    def write(self, pointer: Any, field: int, value: Entry) -> None:
        for lane, row in enumerate(self._rows):
            own = self.builder.extract_element((value or self.zero).raw, WORD(lane))
            self.builder.store(own, self.at(pointer, row + field))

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
        needed = equations.reads(trees)
        render = self.constants(self._known, (), ()).within(dict(zip(self.branches.inputs, inputs)))
        return render.define([term for term in equations.terms if term[0] in needed])


def _entries(render: Renderer, trees: Sequence[Expr]) -> list[Entry]:
    return [None if tree == number(0) else render(tree).rounded() for tree in trees]


def examine(equations: Equations) -> ir.Module:
    """run(row, parameters, k, out) takes condition k as linear about the group's mean. It writes
    whether it matters and holds there, its gap with that gap's variance, and the gap's covariance
    with each variable and I."""
    out = _Group(equations, 1, WORD, DOUBLE.as_pointer())
    builder = out.builder
    which, found = out.more
    done = out.builder.append_basic_block()
    cases = builder.switch(which, done)
    for k, condition in enumerate(out.branches.conditions):
        cases.add_case(WORD(k), block := builder.append_basic_block())
        builder.position_at_end(block)
        trees = out.branches.slopes[len(equations.next) + k]
        render = out.renderer(out.means, [*condition, *trees])
        slopes = out.slopes(render, trees)
        covariances = [_dot(row, slopes) for row in out.matrix]
        own = map(render, (condition.matters, condition.test, condition.gap))
        for index, value in enumerate([*own, _dot(covariances, slopes), *covariances]):
            out.write(found, index, value)
        builder.branch(done)
    builder.position_at_end(done)
    builder.ret(DOUBLE(0))
    return out.module


def move(equations: Equations, across: bool = False) -> ir.Module:
    """run(row, parameters) takes the group one step along its branch, in place.

    The step is f(m) + J(z − m) + r(z). The linear part is exact, and the moments of the rest, r,
    come from a cubature rule over just those inputs in which the step is curved. In place of
    I's mean it leaves the mean square of x's r, which is how far the step has bent the group.
    """
    out = _Group(equations, LANES, across=across)
    size, trees = len(equations.next), out.branches.equations.next
    rows = out.branches.slopes[:size]
    render = out.renderer(out.means, [*trees, *(slope for row in rows for slope in row)])
    centre = _entries(render, trees)
    jacobian = [out.slopes(render, row) for row in rows]
    spread = [[_dot(slopes, column) for column in out.matrix] for slopes in jacobian]
    matrix = {(i, j): _dot(spread[i], jacobian[j]) for i in range(size) for j in range(i + 1)}
    bend = out.zero
    if curved := out.branches.curved(range(size)):
        factor = _factor(out.matrix, curved)
        pushed = [[_dot(slopes, column) for column in factor] for slopes in jacobian]
        means, crossed, products = _residuals(out, curved, factor, centre, jacobian)
        bend = products.get((0, 0), bend)
        for i, j in matrix:
            both = (_dot(pushed[a], crossed[b]) for a, b in ((i, j), (j, i)) if b in crossed)
            own = products[i, j] - means[i] * means[j] if (i, j) in products else None
            matrix[i, j] = _sum([matrix[i, j], *both, own])
        centre = [_sum([value, means.get(i)]) for i, value in enumerate(centre)]
    # A variance that has overflowed makes the next x NaN, so that it is seen to have diverged.
    variances = _sum(out.matrix[i][i] for i in range(size))
    centre[0] = _sum([centre[0], _dot([variances], [out.zero])])
    for i, value in enumerate([*centre, bend]):
        out.write(out.row, 1 + i, value)
    for (i, j), value in matrix.items():
        out.write(out.row, out.place(i, j), value)
    out.builder.ret(DOUBLE(0))
    return out.module


def move_several(equations: Equations) -> ir.Module:
    """The same for `LANES` rows at once. The lanes hold groups, and not the rule's points."""
    return move(equations, across=True)


def _factor(matrix: list[list[Value]], pivots: list[int]) -> list[list[Value]]:
    """Columns of a Cholesky factor, which make up all of the variance of the pivots."""
    columns: list[list[Value]] = []
    for pivot in pivots:
        left = list(matrix[pivot])
        for column in columns:
            left = [entry - part * column[pivot] for entry, part in zip(left, column)]
        if columns:
            left[pivot] = left[pivot] + matrix[pivot][pivot] * _JITTER
        alive = left[pivot].compare(">", 0)
        root = alive.choose(left[pivot].intrinsic("sqrt"), 0)
        scale = alive.choose(root.lift(1) / root, 0)
        columns.append([root if k == pivot else (e * scale).rounded() for k, e in enumerate(left)])
    return columns


def _residuals(
    out: _Group,
    curved: list[int],
    factor: list[list[Value]],
    centre: list[Entry],
    jacobian: list[list[Entry]],
) -> tuple[dict, dict, dict]:
    """For the variables whose step is curved: E r, E ξr for each axis ξ of the rule, and E rr."""
    bent = [i for i in range(len(centre)) if out.branches.curved(range(i, i + 1))]
    pairs = [(i, j) for i in bent for j in bent if j <= i]
    points, fetch = (1, out.alike) if out.across else (LANES, out.load)
    table, batches = _table(out, cubature.rule(len(curved)), points)
    trees = [out.branches.equations.next[i] for i in bent]

    def add(batch: Any, *sums: Value) -> list[Value]:
        at = out.at(table, batch, points * (1 + len(curved)))
        weight, *axes = (fetch(at, points * k) for k in range(1 + len(curved)))
        # The other inputs stay at their means, as they add nothing to r.
        moves = [_dot(row, axes) if k in curved else None for k, row in enumerate(zip(*factor))]
        inputs = [(m + move).rounded() if move else m for m, move in zip(out.means, moves)]
        render, rests = out.renderer(inputs, trees), {}
        for i, tree in zip(bent, trees):
            # A point may lie where the branch is undefined; the centre then stands for it.
            value = out.finite(render(tree).rounded(), centre[i] or 0)
            rests[i] = (value - (_sum([centre[i], _dot(jacobian[i], moves)]) or 0)).rounded()
        weighted = {i: (weight * rest).rounded() for i, rest in rests.items()}
        terms = [*weighted.values(), *(weighted[i] * axis for i in bent for axis in axes)]
        terms += [weighted[i] * rests[j] for i, j in pairs]
        return [total + term for total, term in zip(sums, terms)] if sums else terms

    count = len(bent) * (1 + len(curved)) + len(pairs)
    sums = out.loop(WORD(batches), [out.zero] * count, add) if batches > 1 else add(0)
    totals = (each if out.across else out.splat(lane_sum(out.builder, each.raw)) for each in sums)
    means = {i: next(totals) for i in bent}
    crossed = {i: [next(totals) for _ in curved] for i in bent}
    return means, crossed, {pair: next(totals) for pair in pairs}


def _table(out: _Group, rule: cubature.Rule, points: int) -> tuple[Any, int]:
    """A pointer to the rule in batches of `points`: their weights, and then each axis."""
    rows = [(weight, *point) for weight, point in rule]
    rows += [(0.0,) * len(rows[0])] * (-len(rows) % points)
    batches = [rows[first : first + points] for first in range(0, len(rows), points)]
    numbers = [value for batch in batches for lanes in zip(*batch) for value in lanes]
    kind = ir.ArrayType(DOUBLE, len(numbers))
    table = ir.GlobalVariable(out.module, kind, "rule")
    table.initializer, table.global_constant = ir.Constant(kind, numbers), True
    table.linkage = "private"
    return out.builder.bitcast(table, DOUBLE.as_pointer()), len(batches)
