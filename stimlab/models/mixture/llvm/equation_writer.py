"""A writer of LLVM functions that evaluate a neuron's equations on Gaussian components."""

import math
from collections.abc import Sequence
from typing import Any

from stimlab.codegen.llvm_values import Value
from stimlab.models.mixture.llvm.component_blocks import DOUBLE_POINTER, ComponentWriter
from stimlab.models.mixture.llvm.linear_algebra import ValueOrZero
from stimlab.neurons import branches
from stimlab.neurons.definition import Equations
from stimlab.neurons.tree import Expr, Renderer, number


class ComponentEquationWriter(ComponentWriter):
    """Writes `run(components, count, parameters, ...)`, which can evaluate the neuron's equations.

    Each component is evaluated on the smooth branch that its flags select, wherever the point of
    evaluation lies.

    Attributes:
        extra_arguments: The function's arguments after `parameters`.
        branches: The equations as smooth branches, with their conditions and derivatives.
        means: The current components' means, with that of I last.
        covariance: Their covariance matrix, with the row and column of I last.
    """

    def __init__(
        self, equations: Equations, by_block: bool, *extra_types: Any, lanes: int = 1
    ) -> None:
        super().__init__(equations, by_block, DOUBLE_POINTER, *extra_types, lanes=lanes)
        parameters, *self.extra_arguments = self.extra_arguments
        self.branches = branches.smooth_branches(equations)
        self._is_finite_everywhere = equations.is_finite_everywhere
        self.means, self.covariance = self.read_moments(self.dimension + 1)
        flags = {
            branches.flag_name(k): self.read_field(self.flag_field(k))
            for k in range(len(self.branches.conditions))
        }
        self._flags_and_parameters = flags | self.load_parameters(equations, parameters)

    def renderer_at(self, point: Sequence[Value], trees: Sequence[Expr]) -> Renderer:
        """Return a function that evaluates any of `trees` at `point`: the variables, and then I.

        Only the named terms that these trees use are computed.
        """
        equations = self.branches.equations
        needed = equations.names_used_by(trees)
        render = self.hoist_constants(self._flags_and_parameters, (), ())
        render = render.with_names(dict(zip(self.branches.inputs, point)))
        return render.define([(name, tree) for name, tree in equations.terms if name in needed])

    def finite_or(self, value: Value, fallback: Value | float) -> Value:
        """Return `value` where it is finite, and `fallback` elsewhere."""
        if self._is_finite_everywhere:  # The test would lengthen every step by a tenth.
            return value
        return abs(value).compare("<", math.inf).choose(value, fallback)

    def finite_slopes(self, render: Renderer, trees: Sequence[Expr]) -> list[ValueOrZero]:
        """Evaluate derivatives, with 0 for an infinite one, such as a square root's at 0."""
        slopes = render_all(render, trees)
        return [None if slope is None else self.finite_or(slope, 0) for slope in slopes]


def render_all(render: Renderer, trees: Sequence[Expr]) -> list[ValueOrZero]:
    """Evaluate each tree, with None for one that is the constant 0."""
    return [None if tree == number(0) else render(tree).unfused() for tree in trees]
