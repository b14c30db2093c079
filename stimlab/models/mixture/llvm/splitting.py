"""Write the LLVM function that halves a mixture's wide groups, laid out as in `blocks`."""

import math
from functools import reduce
from typing import Any

from llvmlite import ir

from stimlab.codegen.llvm_math import nearest
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import WIDTH
from stimlab.models.mixture.llvm.component_blocks import (
    MEAN,
    NORMALS,
    NUMBERS,
    RAREST,
    WEIGHT,
    Groups,
    dot,
    factor,
)
from stimlab.neurons.definition import Equations

_GAUSSIAN, _SLAB = 2 / math.pi, 3 / 4
"""The share of each one's variance that lies between its halves."""
_BYTES = ir.VectorType(ir.IntType(8), WIDTH)
_PACKINGS = [sorted(range(WIDTH), key=lambda k: ~bits >> k & 1) for bits in range(2**WIDTH)]
"""For each choice of lanes as bits, those lanes and then the others."""


def halve(equations: Equations, several: bool) -> ir.Module:
    """run(rows, count, strictness, limit, noise, whole, counted, normals) halves each group in
    which some variance times its `strictness` is above the limit, through its mean. The upper
    halves become new groups, and the new count is given. There must be room for a block more.

    A group with the `whole` weight is halved as a Gaussian. The lighter it is, the more it is a
    slice of a larger cloud, and so an even slab. The variance of the last step's `noise` in x stays
    within the halves, which keeps its tails. `counted` is 1 or 0. Each group takes a normal, and
    one for each variable.
    """
    out = Groups(equations, several, NUMBERS, *[DOUBLE] * 4, NORMALS)
    builder, (strictness, limit, noise, whole, counted, normals) = out.builder, out.more
    n, count = out.read(WEIGHT), out.carried(out.count)
    ratios = [out.read(out.place(i, i)) * out.alike(strictness, i) for i in range(out.size)]
    ratio = reduce(lambda a, b: b.compare(">", a).choose(b, a), ratios)
    is_divisible = n.compare(">", out.splat(counted) + RAREST) & out.live()
    is_wide = ratio.compare(">", out.splat(limit)) & is_divisible
    which = builder.zext(builder.bitcast(is_wide.mask(), ir.IntType(out.stride)), WORD)
    with builder.if_then(builder.icmp_signed("!=", which, WORD(0))):
        means, matrix = out.moments(out.size)
        between = n * (n.lift(_GAUSSIAN - _SLAB) / out.splat(whole)) + _SLAB
        is_widest = [each.compare("==", ratio) for each in ratios]
        fresh = out.splat(noise) * (n - out.splat(counted)) / (n * matrix[0][0])
        older = fresh.compare("<", 1).choose(n.lift(1) - fresh, 0)
        along = _direction(matrix, is_widest, between * is_widest[0].choose(older, 1))
        is_counted, draws = out.splat(counted).compare(">", 0), out.normals(normals, 1 + out.size)
        lower, upper = _halves(n, means, matrix, along, is_counted, draws)
        pairs = ((i, j) for i in range(out.size) for j in range(i + 1))
        fields = [WEIGHT, *range(MEAN, MEAN + out.size), *(out.place(*pair) for pair in pairs)]
        for field, value in zip(fields, lower):
            out.write(field, is_wide.choose(value, out.read(field)))
        _append(out, dict(zip(fields, upper)), which, count)
    grown = builder.add(count, builder.ctpop(which))
    out.next_round((count, grown))
    builder.ret(builder.sitofp(grown, DOUBLE))
    return out.module


def _append(out: Groups, values: dict[int, Value], which: Any, count: Any) -> None:
    """After `count` groups, those lanes whose bits are set in `which`."""
    builder = out.builder
    if not out.several:
        for field, value in values.items():
            out.write(field, value, out.row_of(out.rows, count))
        return
    lane = builder.and_(count, WORD(WIDTH - 1))
    first = builder.sub(count, lane)
    last, beyond = (out.row_of(out.rows, builder.add(first, WORD(k))) for k in (0, WIDTH))
    # Each lane takes the next that is set, from the first free lane on and round to the start.
    table = out.table(ir.IntType(8), [each for row in _PACKINGS for each in row * 2], "packings")
    start = out.at(out.at(table, which, 2 * WIDTH), builder.sub(WORD(WIDTH), lane))
    sources = builder.load(builder.bitcast(start, _BYTES.as_pointer()), align=1)
    sources, is_used = builder.zext(sources, ir.VectorType(WORD, WIDTH)), out.lanes_below(lane)
    for field, value in values.items():
        packed = value.shuffled(sources)
        out.write(field, is_used.choose(out.read(field, last), packed), last)
        out.write(field, packed, beyond)


def _direction(matrix: list[list[Value]], is_widest: list[Value], between: Value) -> list[Value]:
    """How far each variable's mean lies from those of the halves, along the widest."""
    line, variance = matrix[0], matrix[0][0]
    for i, chosen in enumerate(is_widest[1:], 1):
        line = [chosen.choose(new, old) for new, old in zip(matrix[i], line)]
        variance = chosen.choose(matrix[i][i], variance)
    scale = (between / variance).intrinsic("sqrt")
    return [(entry * scale).rounded() for entry in line]


def _halves(
    n: Value,
    means: list[Value],
    matrix: list[list[Value]],
    along: list[Value],
    is_counted: Value,
    draws: list[Value],
) -> list[list[Value]]:
    """The lower and the upper one's fields. Together they have the group's weight and means; and
    its covariance, which for counted neurons holds on average.

    Those are a sample, so chance decides their number on each side, and scatters each side's mean.
    The number has a third of a binomial's variance, as the cut goes through the sample's own mean.
    """
    drawn = nearest(n * 0.5 + draws[0] * (n * (1 / 12)).intrinsic("sqrt"))
    drawn = drawn.compare("<", 1).choose(1, drawn.compare("<", n).choose(drawn, n - 1))
    above = is_counted.choose(drawn, n * 0.5)
    below = n - above
    chance = is_counted.choose((n.lift(1) / (n - 1)).intrinsic("sqrt"), 0)
    within = [[entry - a * b for entry, b in zip(line, along)] for line, a in zip(matrix, along)]
    scattered = [(draw * chance).rounded() for draw in draws[1:]]
    columns = factor(within, range(len(means)))
    apart = [a + (dot(line, scattered) or 0) for a, line in zip(along, zip(*columns))]
    odds = (above / below).intrinsic("sqrt")
    inverse = odds.lift(1) / odds
    found = []
    for weight, shift in (below, -odds), (above, inverse):
        # n(weight − 1)/((n − 1) weight), as n/weight is 1 + shift².
        kept = is_counted.choose(chance * chance * (weight - 1) * (shift * shift + 1), 1)
        moved = [mean + each * shift for mean, each in zip(means, apart)]
        lower = [entry * kept for i, line in enumerate(within) for entry in line[: i + 1]]
        found.append([weight, *moved, *lower])
    return found
