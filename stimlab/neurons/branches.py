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
        read = self.equations.names_used_by([slope for row in rows for slope in self.slopes[row]])
        return [k for k, each in enumerate(self.inputs) if each in read]

    def alike(self, k: int) -> list[int]:
        """The earlier conditions that read just the inputs that this one does."""
        reads = [
            self.equations.names_used_by([c.gap]) & {*self.inputs} for c in self.conditions[: k + 1]
        ]
        return [j for j in range(k) if reads[j] == reads[k]]

    @property
    def tests_equality(self) -> bool:
        """No Gaussian group can follow that: merging blurs the exact values."""
        return any(condition.test.op in ("==", "!=") for condition in self.conditions)

    @property
    def is_curved_in_input(self) -> bool:
        return len(self.inputs) - 1 in self.curved(range(len(self.slopes)))

    @property
    def tests_input(self) -> bool:
        return self.first_with_input < len(self.conditions)

    @property
    def first_with_input(self) -> int:
        """The first condition that reads I, or else their number."""
        reading = (INPUT in self.equations.names_used_by([c.test]) for c in self.conditions)
        return next((k for k, reads in enumerate(reading) if reads), len(self.conditions))


def flag(index: int) -> str:
    return f"branch {index}"


def _from_zero_up(op: str, args: tuple[Expr, ...]) -> Expr:
    """A root, taken at 0 where it is undefined: a Gaussian reaches below 0 where no neuron does."""
    base, *power = args
    if power and power[0].op == "number" and power[0].value.is_integer():
        return apply(op, *args)
    plain = apply(op, *args)
    return apply(op, apply("if", apply("==", plain, plain), base, number(0)), *power)


@lru_cache(maxsize=64)
def smooth_branches(equations: Equations) -> Branches:
    found: dict[Expr, Condition] = {}
    by, terms = (*equations.variables, INPUT), list[tuple[str, Expr]]()
    moving = set(by)

    def moves(*trees: Expr, own: Terms = terms) -> bool:
        return bool(moving & replace(equations, terms=tuple(own)).names_used_by(trees))

    def is_curved(tree: Expr) -> bool:
        extended, slopes = derivatives.jacobian(terms, [tree], by)
        return moves(*slopes, own=extended)

    def flagged(test: Expr, within: Expr) -> Expr:
        if not moves(test):
            return test
        a, b = test.args[::-1] if test.op in ("<", "<=") else test.args
        gap = number(0) if test.op in ("==", "!=") else apply("-", a, b)
        same = test not in found or found[test].matters == within
        found[test] = Condition(test, gap, within if same else _ALWAYS)
        return name(flag(list(found).index(test)))

    def smooth(tree: Expr, within: Expr) -> Expr:
        if tree.op == "if":
            test = smooth(tree.args[0], within)
            cases = apply("and", within, test), apply("and", within, apply("not", test))
            return apply("if", test, *map(smooth, tree.args[1:], cases))
        args = tuple(smooth(arg, within) for arg in tree.args)
        if tree.op in COMPARISONS:
            return flagged(apply(tree.op, *args), within)
        if tree.op in ("min", "max"):
            first = flagged(apply("<" if tree.op == "min" else ">", *args), within)
            # A curved side stays clipped: the tails of a Gaussian could take it anywhere.
            sides = (apply(tree.op, *args) if is_curved(arg) else arg for arg in args)
            return apply("if", first, *sides)
        if tree.op in ("sqrt", "^") and moves(args[0]):
            return _from_zero_up(tree.op, args)
        if tree.op in ("H", "abs"):
            above = flagged(apply(">=", args[0], number(0)), within)
            return above if tree.op == "H" else apply("if", above, args[0], apply("neg", args[0]))
        return tree._replace(args=args)

    for term, tree in equations.terms:
        terms.append((term, smooth(tree, _ALWAYS)))
    following = tuple(smooth(tree, _ALWAYS) for tree in equations.next)
    conditions = tuple(found.values())
    extended: Terms
    extended, slopes = derivatives.jacobian(terms, [*following, *(c.gap for c in conditions)], by)
    rows = [slopes[first : first + len(by)] for first in range(0, len(slopes), len(by))]
    return Branches(replace(equations, terms=tuple(extended), next=following), conditions, rows)
