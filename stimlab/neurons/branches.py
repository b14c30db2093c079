"""Equations as smooth branches, with a flag for each condition on the state or the input."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from stimlab.neurons import derivatives
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import COMPARISONS, INPUT, Expr, Terms, apply, name, number

_ALWAYS = number(1)


class Condition(NamedTuple):
    """Its trees may read the flags of earlier conditions."""

    test: Expr
    gap: Expr
    """Positive where the test holds, and negative where it fails."""
    matters: Expr
    """False within a branch that is not taken."""


class Branches(NamedTuple):
    equations: Equations
    """With the flags, and with the terms that the slopes need."""
    conditions: tuple[Condition, ...]
    slopes: list[list[Expr]]
    """Of each `next`, and then of each gap, by each variable and then by I."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return *self.equations.variables, INPUT

    def curved(self, rows: range) -> list[int]:
        """The inputs in which these rows of `slopes` are not constant."""
        read = self.equations.reads([slope for row in rows for slope in self.slopes[row]])
        return [k for k, each in enumerate(self.inputs) if each in read]

    @property
    def first_with_input(self) -> int:
        """The first condition that reads I, or else their number."""
        reading = (INPUT in self.equations.reads([c.test]) for c in self.conditions)
        return next((k for k, reads in enumerate(reading) if reads), len(self.conditions))


def flag(index: int) -> str:
    return f"branch {index}"


@lru_cache(maxsize=64)
def of(equations: Equations) -> Branches:
    found: dict[Expr, Condition] = {}
    moving, terms = {*equations.variables, INPUT}, list[tuple[str, Expr]]()

    def flagged(test: Expr, within: Expr) -> Expr:
        if not moving & replace(equations, terms=tuple(terms)).reads([test]):
            return test
        a, b = test.args[::-1] if test.op in ("<", "<=") else test.args
        gap = number(0) if test.op in ("==", "!=") else apply("-", a, b)
        same = test not in found or found[test].matters == within
        found[test] = Condition(test, gap, within if same else _ALWAYS)
        return name(flag(list(found).index(test)))

    def smooth(tree: Expr, within: Expr) -> Expr:
        if tree.op == "if":
            test = smooth(tree.args[0], within)
            sides = apply("and", within, test), apply("and", within, apply("not", test))
            return apply("if", test, *map(smooth, tree.args[1:], sides))
        args = tuple(smooth(arg, within) for arg in tree.args)
        if tree.op in COMPARISONS:
            return flagged(apply(tree.op, *args), within)
        if tree.op in ("min", "max"):
            return apply(
                "if", flagged(apply("<" if tree.op == "min" else ">", *args), within), *args
            )
        if tree.op in ("H", "abs"):
            above = flagged(apply(">=", args[0], number(0)), within)
            return above if tree.op == "H" else apply("if", above, args[0], apply("neg", args[0]))
        return tree._replace(args=args)

    for term, tree in equations.terms:
        terms.append((term, smooth(tree, _ALWAYS)))
    following = tuple(smooth(tree, _ALWAYS) for tree in equations.next)
    conditions, by = tuple(found.values()), (*equations.variables, INPUT)
    extended: Terms
    extended, slopes = derivatives.jacobian(terms, [*following, *(c.gap for c in conditions)], by)
    rows = [slopes[first : first + len(by)] for first in range(0, len(slopes), len(by))]
    return Branches(replace(equations, terms=tuple(extended), next=following), conditions, rows)
