"""Find the part of a neuron's equations that has no value at some state, such as 0/0."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from stimlab.lazy import Array
from stimlab.neurons.definition import Equations
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.tree import FUNCTIONS, Expr, nodes

_MAX_QUOTED = 80  # Characters of an expression in a message.


class UndefinedValue(NamedTuple):
    """An operation that is given finite numbers, and has no value for them."""

    line: str
    """Where it is written, such as "let.alpha_m" or "next.v"."""
    expression: str
    cause: str
    """Such as "0/0"."""
    is_removable: bool
    """Whether it is 0/0 with an exponential, which `exprel` can express without dividing."""


def find_undefined_value(
    equations: Equations, parameter_values: Sequence[float], state: Array
) -> UndefinedValue | None:
    """Return the operation that makes the next state undefined, with no input.

    Return None if the next state is finite, or has only grown too large for a float.
    """
    terms = dict(equations.terms)

    def value_of(node: Expr) -> float:
        return float(evaluate(equations, parameter_values, [node], state)[0])

    def search(line: str, node: Expr) -> UndefinedValue | None:
        """Follow a value that is not finite down to the operation where it first arises."""
        if node.op == "name":
            is_term = node.value in terms
            return search(f"let.{node.value}", terms[node.value]) if is_term else None
        operands = node.args
        if node.op == "if":  # The branch that is not taken may be undefined without harm.
            test, if_true, if_false = node.args
            operands = test, (if_true if value_of(test) else if_false)
        values = [value_of(operand) for operand in operands]
        for operand, value in zip(operands, values):
            if not math.isfinite(value):
                return search(line, operand)
        cause = _describe_cause(node.op, values)
        if cause is None:
            return None
        is_removable = cause == "0/0" and _has_exponential(node, terms)
        return UndefinedValue(line, _shorten(_write(node)), cause, is_removable)

    for variable, tree in zip(equations.variables, equations.next):
        if not math.isfinite(value_of(tree)):
            return search(f"next.{variable}", tree)
    return None


def _describe_cause(op: str, operands: list[float]) -> str | None:
    """Name what is undefined about an operation on these numbers; None for a mere overflow."""
    match op, operands:
        case "/", [0, 0]:
            return "0/0"
        case "/", [_, 0]:
            return "a division by 0"
        case "^", [0, _]:
            return "a negative power of 0"
        case "^", [base, exponent] if base < 0 and exponent % 1:
            return "a fractional power of a negative number"
        case "log", _:
            return "the logarithm of a number that is not positive"
        case "sqrt", _:
            return "the root of a negative number"
    return None


def _has_exponential(tree: Expr, terms: dict[str, Expr]) -> bool:
    """Return whether a tree calls exp, by itself or through the terms that it names."""
    for node in nodes(tree):
        is_term = node.op == "name" and node.value in terms
        if node.op == "exp" or (is_term and _has_exponential(terms[node.value], terms)):
            return True
    return False


def _write(node: Expr) -> str:
    """Write a tree as text, with brackets around every operand that is itself an operation."""

    def operand(inner: Expr) -> str:
        is_single = inner.op in ("number", "name", *FUNCTIONS)
        return _write(inner) if is_single else f"({_write(inner)})"

    if node.op == "number":
        return f"{node.value:g}"
    if node.op == "name":
        return node.value
    if node.op in FUNCTIONS:
        return f"{node.op}({', '.join(map(_write, node.args))})"
    if node.op == "if":
        test, if_true, if_false = map(operand, node.args)
        return f"{if_true} if {test} else {if_false}"
    if node.op in ("neg", "not"):
        return ("-" if node.op == "neg" else "not ") + operand(node.args[0])
    separator = node.op if node.op in "*/^" else f" {node.op} "
    return separator.join(map(operand, node.args))


def _shorten(text: str) -> str:
    return text if len(text) <= _MAX_QUOTED else f"{text[:_MAX_QUOTED]}…"
