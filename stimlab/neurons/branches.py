"""Rewrite piecewise equations as smooth branches, chosen by a flag for each condition.

Comparisons, H, abs, min and max make a map jump or kink. A Gaussian component can only be carried
through a smooth map. So each such condition on the state or the input is replaced by a flag, a name
that stands for 1 or 0. Once the flags are fixed, the equations are smooth.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from stimlab.neurons import derivatives
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import COMPARISONS, INPUT, Expr, Terms, apply, name, number

_ALWAYS = number(1)


class Condition(NamedTuple):
    """A comparison that chooses a branch. Its trees may use the flags of earlier conditions."""

    test: Expr
    """The comparison itself."""
    gap: Expr
    """The difference of its two sides, signed to be positive where the test holds and negative
    where it fails. It is the constant 0 for == and !=."""
    is_reached: Expr
    """Whether the test is reached: false if it lies inside a branch that is not taken."""


class SmoothBranches(NamedTuple):
    """A neuron's equations in smooth form, with their conditions and derivatives."""

    equations: Equations
    """The equations with flags in place of conditions, and with the terms that `slopes` use."""
    conditions: tuple[Condition, ...]
    """The condition that each flag stands for."""
    slopes: list[list[Expr]]
    """The derivatives, as [row][input]. There is a row for each expression in `equations.next`,
    and then one for the difference of the two sides of each condition."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names that a step depends on: the variables, and then I."""
        return (*self.equations.variables, INPUT)

    def nonlinear_inputs(self, rows: range) -> list[int]:
        """Return the indices of the inputs in which these rows of `slopes` are not constant."""
        slopes = [slope for row in rows for slope in self.slopes[row]]
        used = self.equations.names_used_by(slopes)
        return [index for index, input_name in enumerate(self.inputs) if input_name in used]

    def earlier_with_same_inputs(self, index: int) -> list[int]:
        """Return the indices of the conditions before this one that use exactly the same inputs."""
        inputs_used = [
            self.equations.names_used_by([condition.gap]) & set(self.inputs)
            for condition in self.conditions[: index + 1]
        ]
        return [earlier for earlier in range(index) if inputs_used[earlier] == inputs_used[index]]

    @property
    def tests_equality(self) -> bool:
        """Whether any condition is == or !=.

        Gaussian components cannot follow such a test, since merging them blurs exact values.
        """
        return any(condition.test.op in ("==", "!=") for condition in self.conditions)

    @property
    def is_nonlinear_in_input(self) -> bool:
        """Whether any derivative depends on I, so that a step is nonlinear in I."""
        index_of_input = len(self.inputs) - 1
        every_row = range(len(self.slopes))
        return index_of_input in self.nonlinear_inputs(every_row)

    @property
    def tests_input(self) -> bool:
        """Whether any condition depends on I."""
        return self.first_condition_on_input < len(self.conditions)

    @property
    def first_condition_on_input(self) -> int:
        """The index of the first condition that depends on I, or the count if none does."""
        for index, condition in enumerate(self.conditions):
            if INPUT in self.equations.names_used_by([condition.test]):
                return index
        return len(self.conditions)


def flag_name(index: int) -> str:
    """Return the name of a condition's flag. It has a space, so no user's name can equal it."""
    return f"branch {index}"


@lru_cache(maxsize=64)
def smooth_branches(equations: Equations) -> SmoothBranches:
    """Replace each condition on the state or input by a flag, and differentiate the result."""
    rewriter = _FlagRewriter(equations)
    for term_name, definition in equations.terms:
        rewriter.terms.append((term_name, rewriter.smooth(definition, _ALWAYS)))
    smooth_next = tuple(rewriter.smooth(tree, _ALWAYS) for tree in equations.next)
    conditions = tuple(rewriter.conditions.values())

    outputs = [*smooth_next, *(condition.gap for condition in conditions)]
    terms, entries = derivatives.jacobian(rewriter.terms, outputs, rewriter.inputs)
    row_length = len(rewriter.inputs)
    rows = [entries[first : first + row_length] for first in range(0, len(entries), row_length)]
    return SmoothBranches(
        equations=replace(equations, terms=tuple(terms), next=smooth_next),
        conditions=conditions,
        slopes=rows,
    )


class _FlagRewriter:
    """Replaces the conditions in one neuron's trees by flags, and collects those conditions.

    Attributes:
        inputs: The names of the variables, and then I.
        terms: The named terms that have been rewritten so far.
        conditions: The conditions met so far, by their test, in the order of their flags.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self.inputs = (*equations.variables, INPUT)
        self.terms: list[tuple[str, Expr]] = []
        self.conditions: dict[Expr, Condition] = {}

    def smooth(self, tree: Expr, reached: Expr) -> Expr:
        """Return a tree with flags for its conditions. `reached` is true where the tree is used."""
        if tree.op == "if":
            test = self.smooth(tree.args[0], reached)
            if_true = self.smooth(tree.args[1], apply("and", reached, test))
            if_false = self.smooth(tree.args[2], apply("and", reached, apply("not", test)))
            return apply("if", test, if_true, if_false)
        args = tuple(self.smooth(arg, reached) for arg in tree.args)
        if tree.op in COMPARISONS:
            return self._flag_for(apply(tree.op, *args), reached)
        if tree.op in ("min", "max"):
            comparison = "<" if tree.op == "min" else ">"
            takes_first = self._flag_for(apply(comparison, *args), reached)
            # A nonlinear side stays clipped: the tails of a Gaussian could take it anywhere.
            sides = (apply(tree.op, *args) if self._is_nonlinear(arg) else arg for arg in args)
            return apply("if", takes_first, *sides)
        if tree.op in ("sqrt", "^") and self._depends_on_inputs([args[0]], self.terms):
            return _with_undefined_base_at_zero(tree.op, args)
        if tree.op in ("H", "abs"):
            is_nonnegative = self._flag_for(apply(">=", args[0], number(0)), reached)
            if tree.op == "H":
                return is_nonnegative
            return apply("if", is_nonnegative, args[0], apply("neg", args[0]))
        return tree._replace(args=args)

    def _flag_for(self, test: Expr, reached: Expr) -> Expr:
        """Record a comparison as a condition, and return its flag.

        A comparison of parameters alone is the same for every neuron, and is returned unchanged.
        """
        if not self._depends_on_inputs([test], self.terms):
            return test
        left, right = test.args
        if test.op in ("==", "!="):
            gap = number(0)
        elif test.op in ("<", "<="):
            gap = apply("-", right, left)
        else:
            gap = apply("-", left, right)
        is_in_several_branches = (
            test in self.conditions and self.conditions[test].is_reached != reached
        )
        matters = _ALWAYS if is_in_several_branches else reached
        self.conditions[test] = Condition(test=test, gap=gap, is_reached=matters)
        return name(flag_name(list(self.conditions).index(test)))

    def _depends_on_inputs(self, trees: list[Expr], terms: Terms) -> bool:
        """Return whether any of the trees uses a variable or I, directly or through `terms`."""
        used = replace(self._equations, terms=tuple(terms)).names_used_by(trees)
        return not used.isdisjoint(self.inputs)

    def _is_nonlinear(self, tree: Expr) -> bool:
        """Return whether the derivatives of a tree depend on the state or on I."""
        terms, slopes = derivatives.jacobian(self.terms, [tree], self.inputs)
        return self._depends_on_inputs(slopes, terms)


def _with_undefined_base_at_zero(op: str, args: tuple[Expr, ...]) -> Expr:
    """Return a square root or power whose base is replaced by 0 wherever the result would be NaN.

    The tail of a Gaussian reaches below 0 even where no neuron does. A whole-number power is
    defined everywhere, and is returned unchanged.
    """
    base = args[0]
    unguarded = apply(op, *args)
    if op == "^" and args[1].op == "number" and args[1].value.is_integer():
        return unguarded
    is_defined = apply("==", unguarded, unguarded)  # Only NaN differs from itself.
    guarded_base = apply("if", is_defined, base, number(0))
    return apply(op, guarded_base, *args[1:])
