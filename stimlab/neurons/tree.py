"""Expression trees, and the traversal that turns them into numbers, code or other trees."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

INPUT = "I"
"""The name, in a neuron's equations, of its total input: stimulus, coupling and noise."""

FUNCTIONS = ("exp", "log", "sqrt", "tanh", "sin", "cos", "abs", "min", "max", "H", "exprel")
"""The functions that an expression may call. H is the Heaviside step, with H(0) = 1, and
exprel(u) is (eᵘ − 1)/u, with exprel(0) = 1."""

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Expr(NamedTuple):
    """A node of an expression tree: a number, a name, or an operation on other nodes.

    A comparison or logical operation gives 1 for true and 0 for false. As a test, any number but
    0 counts as true.
    """

    op: str
    """The kind of node: "number", "name", one of `FUNCTIONS` or `COMPARISONS`, one of + - * / ^,
    "neg", "and", "or", "not", or "if"."""
    args: tuple[Expr, ...] = ()
    """The operands. For "if" they are the test, the value if true and the value if false."""
    value: Any = None
    """The float of a "number" node, or the text of a "name" node."""


Terms = Sequence[tuple[str, Expr]]
"""Named subexpressions, as (name, tree). Each may use the names of those before it."""


def number(value: float) -> Expr:
    """Return the node for a constant."""
    return Expr("number", value=float(value))


def name(text: str) -> Expr:
    """Return the node that refers to a variable, parameter or term by its name."""
    return Expr("name", value=text)


def apply(op: str, *args: Expr) -> Expr:
    """Return the node that applies an operation to these operands."""
    return Expr(op, args)


def nodes(tree: Expr) -> Iterator[Expr]:
    """Yield every node of a tree, each before its operands, from left to right."""
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        stack += reversed(node.args)


def names(tree: Expr) -> list[str]:
    """Return the distinct names that a tree refers to, in order of first appearance."""
    return list(dict.fromkeys(node.value for node in nodes(tree) if node.op == "name"))


class Renderer:
    """Converts trees, from the leaves up, into values such as arrays, LLVM values or other trees.

    Call it with a tree to get that tree's value. A subtree that several trees share (as the same
    object) is converted only once.

    Args:
        operate: Called as `operate(node, *values of its operands)` to get the value of any node
            that is not a name.
        known: The value of each name.
    """

    def __init__(self, operate: Callable[..., Any], known: Mapping[str, Any]) -> None:
        self._operate = operate
        self.known = dict(known)
        # By the id of a node. The node is stored too, so that Python cannot reuse its id.
        self._rendered: dict[int, tuple[Expr, Any]] = {}

    def __call__(self, tree: Expr) -> Any:
        if tree.op == "name":
            return self.known[tree.value]
        if id(tree) not in self._rendered:
            value = self._operate(tree, *map(self, tree.args))
            self._rendered[id(tree)] = (tree, value)
        return self._rendered[id(tree)][1]

    def define(self, terms: Terms) -> Renderer:
        """Render each term in turn, bind its name to the value, and return this renderer."""
        for term_name, tree in terms:
            self.known[term_name] = self(tree)
        return self

    def with_names(self, known: Mapping[str, Any]) -> Renderer:
        """Return a copy of this renderer that also has values for these names.

        The copy reuses every subtree that has been rendered so far.
        """
        extended = Renderer(self._operate, self.known | dict(known))
        extended._rendered = dict(self._rendered)
        return extended
