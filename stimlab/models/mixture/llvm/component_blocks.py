"""Gaussian groups in memory, and an LLVM function in the making that goes through them.

A group's *fields* are its weight; the means of the variables and of I; the lower triangle of their
covariance matrix, line by line; a flag for each condition, which says the branch that it is on; and
two more lines that `conditions` keeps. A *block* interleaves eight groups, so that each field fills
the lanes. A group's *row* is the place of its first field.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir

from stimlab.codegen.llvm_function import Writer
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import WIDTH, lane_sum
from stimlab.neurons import branches
from stimlab.neurons.definition import Equations

NUMBERS, NORMALS = DOUBLE.as_pointer(), ir.FloatType().as_pointer()
WEIGHT, MEAN = 0, 1
RAREST = 1e-12
"""A smaller share would be lost in rounding, and divided again and again would end at 0."""
_JITTER = 1e-5  # Of a variance: it keeps a flat cloud's factor a smooth function of its moments.

Entry = Value | None
"""None is a 0 that costs no instructions."""


def dot(a: Iterable[Entry], b: Iterable[Entry]) -> Entry:
    return added(u * v for u, v in zip(a, b) if u and v)


def added(terms: Iterable[Entry]) -> Entry:
    found = None
    for term in filter(None, terms):
        found = found + term if found else term
    return found


def factor(matrix: list[list[Value]], pivots: Iterable[int]) -> list[list[Value]]:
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


def fields(equations: Equations) -> int:
    inputs = len(equations.variables) + 1
    return (
        MEAN
        + inputs
        + inputs * (inputs + 1) // 2
        + 3 * len(branches.smooth_branches(equations).conditions)
    )


class Groups(Writer):
    """Its arguments start with the first row and the count of groups, which is at least 1. What is
    written before `finish` is done for each of them.

    With `several`, the lanes hold a block, in which those past the count hold nothing of use.
    Otherwise each of `lanes` holds the same group.
    """

    def __init__(self, equations: Equations, several: bool, *more: Any, lanes: int = 1) -> None:
        super().__init__(WIDTH if several else lanes, NUMBERS, WORD, *more)
        self.rows, self.count, *self.more = self.args
        self.several, self.size, self._fields = several, len(equations.variables), fields(equations)
        self.stride = WIDTH if several else 1
        self._start, self._loop = self.builder.block, self.builder.append_basic_block()
        self.builder.branch(self._loop)
        self.builder.position_at_end(self._loop)
        self.group = self.carried(WORD(0))
        self.row = self.row_of(self.rows, self.group)

    def carried(self, first: Any) -> Any:
        """A value that passes from each round to the next."""
        builder, block = self.builder, self.builder.block
        builder.position_at_start(self._loop)
        phi = builder.phi(first.type)
        builder.position_at_end(block)
        phi.add_incoming(first, self._start)
        return phi

    def next_round(self, *carried: tuple[Any, Any]) -> None:
        """With the next of each carried value. What is written then is done after the last."""
        builder = self.builder
        following, after = builder.add(self.group, WORD(self.stride)), builder.append_basic_block()
        for phi, value in (self.group, following), *carried:
            phi.add_incoming(value, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, self.count), self._loop, after)
        builder.position_at_end(after)

    def finish(self, value: Value) -> ir.Module:
        """As a function that gives the sum of this value over the groups."""
        builder, before = self.builder, self.carried(self.zero.raw)
        total = builder.fadd(before, self.live().choose(value, 0).raw)
        self.next_round((before, total))
        builder.ret(lane_sum(builder, total) if self.several else self.first(total))
        return self.module

    def live(self) -> Value:
        if not self.several:
            return self.zero.compare("==", 0)
        return self.lanes_below(self.builder.sub(self.count, self.group))

    def lanes_below(self, count: Any) -> Value:
        ids = Value(self.builder, ir.Constant(self.zero.raw.type, [*map(float, range(WIDTH))]))
        return ids.compare("<", self.splat(self.builder.sitofp(count, DOUBLE)))

    def row_of(self, rows: Any, group: Any) -> Any:
        lane = self.builder.and_(group, WORD(WIDTH - 1))
        return self.at(self.at(rows, self.builder.sub(group, lane), self._fields), lane)

    def place(self, i: int, j: int) -> int:
        """The field of a covariance. I is the last variable, and the flags are a further line."""
        return MEAN + self.size + 1 + i * (i + 1) // 2 + j

    def alike(self, pointer: Any, index: int) -> Value:
        return self.splat(self.builder.load(self.at(pointer, index)))

    def read(self, field: int, row: Any = None) -> Value:
        return (self.load if self.several else self.alike)(row or self.row, WIDTH * field)

    def moments(self, count: int) -> tuple[list[Value], list[list[Value]]]:
        """The means and the covariance matrix of the first so many variables."""
        lower = [[self.read(self.place(i, j)) for j in range(i + 1)] for i in range(count)]
        matrix = [[lower[max(i, j)][min(i, j)] for j in range(count)] for i in range(count)]
        return [self.read(MEAN + i) for i in range(count)], matrix

    def normals(self, singles: Any, each: int) -> list[Value]:
        """So many for each group."""
        own = self.at(singles, self.group, each)
        return [self.load(own, self.stride * k, single=True) for k in range(each)]

    def write(self, field: int, value: Entry, row: Any = None) -> None:
        value, row = value or self.zero, row or self.row
        if self.several:
            self.store(row, WIDTH * field, value)
        else:
            self.builder.store(self.first(value.raw), self.at(row, WIDTH * field))

    def first(self, lanes: Any) -> Any:
        return self.builder.extract_element(lanes, WORD(0))
