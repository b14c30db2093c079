"""Differentiate expression trees, branch by branch: a jump or a test has no slope."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

from stimlab.neurons.tree import Expr, Renderer, Terms, apply, name, number

_ZERO, _ONE = number(0), number(1)
_EXPREL_SLOPE = 1 / 840, 1 / 144, 1 / 30, 1 / 8, 1 / 3, 1 / 2  # Its series, highest power first.


def jacobian(terms: Terms, outputs: Sequence[Expr], by: Sequence[str]) -> tuple[Terms, list[Expr]]:
    """The terms with their derivatives added, and d outputs[i] / d by[j], row after row."""
    extended, columns = list(terms), []
    for variable in by:
        slope = Renderer(_slope, {})
        slope.known = defaultdict(lambda: _ZERO, {variable: _ONE})
        for term, tree in terms:
            if (found := slope(tree)) is not _ZERO:
                label = f"d{term}/d{variable}"
                extended.append((label, found))
                slope.known[term] = name(label)
        columns.append([slope(tree) for tree in outputs])
    return extended, [entry for row in zip(*columns) for entry in row]


def _plus(a: Expr, b: Expr) -> Expr:
    return b if a is _ZERO else a if b is _ZERO else apply("+", a, b)


def _minus(a: Expr, b: Expr) -> Expr:
    return a if b is _ZERO else apply("neg", b) if a is _ZERO else apply("-", a, b)


def _times(a: Expr, b: Expr) -> Expr:
    if a is _ZERO or b is _ZERO:
        return _ZERO
    return b if a is _ONE else a if b is _ONE else apply("*", a, b)


def _guarded(outer: Expr, inner: Expr) -> Expr:
    """The chain rule where the outer slope may be infinite, as in sqrt(max(x, 0)) below 0."""
    if inner is _ZERO or inner is _ONE:
        return _times(outer, inner)
    return apply("if", inner, apply("*", outer, inner), _ZERO)


def _slope(tree: Expr, *slopes: Expr) -> Expr:
    """Given those of its arguments."""
    if all(slope is _ZERO for slope in slopes):
        return _ZERO
    u, du, v, dv = tree.args[0], slopes[0], tree.args[-1], slopes[-1]
    match tree.op:
        case "+":
            return _plus(du, dv)
        case "-":
            return _minus(du, dv)
        case "neg":
            return _minus(_ZERO, du)
        case "*":
            return _plus(_times(du, v), _times(u, dv))
        case "/":
            return apply("/", _minus(du, _times(tree, dv)), v)
        case "^":
            lower = number(v.value - 1) if v.op == "number" else apply("-", v, _ONE)
            by_base = _guarded(_guarded(apply("^", u, lower), v), du)
            return _plus(by_base, _guarded(_guarded(apply("log", u), tree), dv))
        case "exp":
            return _times(tree, du)
        case "log":
            return apply("/", du, u)
        case "sqrt":
            return _guarded(apply("/", number(0.5), tree), du)
        case "tanh":
            return _times(apply("-", _ONE, apply("*", tree, tree)), du)
        case "sin":
            return _times(apply("cos", u), du)
        case "cos":
            return _minus(_ZERO, _times(apply("sin", u), du))
        case "exprel":
            return _times(_exprel_slope(tree, u), du)
        case "abs":
            return apply("if", apply("<", u, _ZERO), _minus(_ZERO, du), du)
        case "min":
            return apply("if", apply("<", u, v), du, dv)
        case "max":
            return apply("if", apply(">", u, v), du, dv)
        case "if":
            return apply("if", u, slopes[1], dv)
    return _ZERO


def _exprel_slope(exprel: Expr, u: Expr) -> Expr:
    """(eᵘ − exprel u)/u, which near 0 would lose its digits."""
    terms = map(number, _EXPREL_SLOPE)
    series = reduce(lambda total, term: apply("+", apply("*", total, u), term), terms)
    direct = apply("/", apply("-", apply("exp", u), exprel), u)
    return apply("if", apply("<", apply("abs", u), number(0.02)), series, direct)
