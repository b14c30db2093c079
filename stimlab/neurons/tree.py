"""An expression as a tree of a few operations, and the one walk that every renderer uses."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

INPUT = "I"
"""All that reaches a neuron: stimulus, coupling and noise."""

FUNCTIONS = ("exp", "log", "sqrt", "tanh", "sin", "cos", "abs", "min", "max", "H", "exprel")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Expr(NamedTuple):
    """`op` is "number" or "name", with that as `value`; or an operation on `args`.

    The operations are the functions, the comparisons, + - * / ^, "neg", "and", "or", "not" and
    "if" (test, yes, no). A truth is the number 1 or 0, and any number but 0 is true.
    """

    op: str
    args: tuple[Expr, ...] = ()
    value: Any = None


Terms = Sequence[tuple[str, Expr]]
"""Named expressions. Each may use those before it."""


def number(value: float) -> Expr:
    return Expr("number", value=float(value))


def name(text: str) -> Expr:
    return Expr("name", value=text)


def apply(op: str, *args: Expr) -> Expr:
    return Expr(op, args)


def nodes(tree: Expr) -> Iterator[Expr]:
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(node.args)


def names(tree: Expr) -> list[str]:
    """In order of appearance."""
    return list(dict.fromkeys(node.value for node in nodes(tree) if node.op == "name"))


class Renderer:
    """Turns trees into values of some kind, by `operate(node, *the values of its arguments)`.

    A subtree that several trees share is rendered once.
    """

    def __init__(self, operate: Callable[..., Any], known: Mapping[str, Any]) -> None:
        self._operate, self.known = operate, dict(known)
        self._done: dict[int, tuple[Expr, Any]] = {}

    def __call__(self, tree: Expr) -> Any:
        if tree.op == "name":
            return self.known[tree.value]
        if id(tree) not in self._done:
            self._done[id(tree)] = tree, self._operate(tree, *map(self, tree.args))
        return self._done[id(tree)][1]

    def define(self, terms: Terms) -> Renderer:
        for term, tree in terms:
            self.known[term] = self(tree)
        return self

    def within(self, known: Mapping[str, Any]) -> Renderer:
        """One that knows more names, and starts from all that this one has rendered."""
        inner = Renderer(self._operate, self.known | dict(known))
        inner._done = dict(self._done)
        return inner
