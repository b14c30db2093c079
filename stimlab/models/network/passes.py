"""Work out a neuron's exponentials for a tile of rows, ahead of its step and in loops of their own.

A CPU overlaps short chains of instructions better than one long one, and the numbers are the same.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from stimlab.codegen.llvm_function import Writer
from stimlab.codegen.llvm_math import EXPONENTIALS
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import WIDTH
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import Expr, Renderer, name

_TILE = 32  # Rows.
_MOST = 32  # Further ones stay in the step, so that little of the stack is needed.


class Passes:
    def __init__(self, out: Writer, equations: Equations) -> None:
        self._out, self._calls = out, dict[Expr, str]()
        terms = list[tuple[str, Expr]]()
        fixed = {*equations.parameters, *(term for term, _ in equations.terms)}

        def separated(tree: Expr) -> Expr:
            if (args := tuple(map(separated, tree.args))) != tree.args:
                tree = tree._replace(args=args)  # Others stay the trees that were hoisted.
            if tree.op not in EXPONENTIALS or len(self._calls) == _MOST:
                return tree
            if replace(equations, terms=tuple(terms)).names_used_by([tree]) <= fixed:
                return tree
            return name(self._calls.setdefault(tree, f"exponential {len(self._calls)}"))

        for term, tree in equations.terms:
            terms.append((term, separated(tree)))
        following = tuple(map(separated, equations.next))
        self.equations = replace(equations, terms=tuple(terms), next=following)
        """What is left of them, which reads the names that `results` gives."""
        lines = len(self._calls) + 2 if self._calls else 0
        self._room = out.builder.alloca(DOUBLE, _TILE * WIDTH * lines)
        self._room.align = 64

    def in_tiles(self, rows: Any, sums: list[Value], body: Callable[..., Any]) -> list[Value]:
        """`sums = body(first, count, sums)` for each tile of so many rows."""
        builder = self._out.builder
        if not self._calls:
            return body(WORD(0), rows, sums)

        def tile(k: Any, *sums: Value) -> list[Value]:
            first = builder.mul(k, WORD(_TILE))
            left = builder.sub(rows, first)
            is_short = builder.icmp_signed("<", left, WORD(_TILE))
            return body(first, builder.select(is_short, left, WORD(_TILE)), sums)

        tiles = builder.udiv(builder.add(rows, WORD(_TILE - 1)), WORD(_TILE))
        return self._out.loop(tiles, sums, tile)

    def _line(self, index: int, row: Any) -> Any:
        """The first two lines hand a reduced argument on, and each call has one of the rest."""
        return self._out.at(self._out.at(self._room, index * _TILE * WIDTH), row, WIDTH)

    def results(self, row: Any) -> dict[str, Value]:
        """For a row of the tile."""
        names = enumerate(self._calls.values(), 2)
        return {called: self._out.load(self._line(index, row), 0) for index, called in names}

    def run(self, rows: Any, renderer: Callable[[Any], Renderer]) -> None:
        """`renderer(row)` knows a row's state and input."""
        for index, call in enumerate(self._calls, 2):
            self._out.loop(rows, [], partial(self._reduce, call, index, renderer))
            self._out.loop(rows, [], partial(self._finish, call, index))

    def _reduce(self, call: Expr, index: int, renderer: Callable, row: Any) -> list[Value]:
        needed = self.equations.names_used_by([call])
        terms = [term for term in self.equations.terms if term[0] in needed]
        x = renderer(row).within(self.results(row)).define(terms)(call.args[0])
        for line, value in zip((0, 1, index), (*EXPONENTIALS[call.op].reduced(x), x)):
            self._out.store(self._line(line, row), 0, value)
        return []

    def _finish(self, call: Expr, index: int, row: Any) -> list[Value]:
        half, r, x = (self._out.load(self._line(line, row), 0) for line in (0, 1, index))
        self._out.store(self._line(index, row), 0, EXPONENTIALS[call.op].finish(x, half, r))
        return []
