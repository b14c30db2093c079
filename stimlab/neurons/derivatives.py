"""Differentiate expression trees symbolically.

A piecewise expression is differentiated branch by branch, so a jump or a test has derivative 0.
"""

from collections import defaultdict
from collections.abc import Sequence

from stimlab.neurons.tree import Expr, Renderer, Terms, apply, name, number

# These two are recognised by identity, so a 0 or 1 that a user wrote is never simplified away.
_ZERO = number(0)
_ONE = number(1)

# The Taylor coefficients of the derivative of exprel(u) about 0, highest power first.
_EXPREL_SERIES = (1 / 840, 1 / 144, 1 / 30, 1 / 8, 1 / 3, 1 / 2)
# Below this |u| the series is used, since the closed form loses digits by cancellation.
_EXPREL_SERIES_LIMIT = 0.02


def jacobian(
    terms: Terms, outputs: Sequence[Expr], variables: Sequence[str]
) -> tuple[Terms, list[Expr]]:
    """Differentiate each output with respect to each variable.

    Args:
        terms: The named terms that the outputs use.
        outputs: The expressions to differentiate.
        variables: The names to differentiate by.

    Returns:
        The terms, followed by new terms for their nonzero derivatives; and the entries
        d outputs[i] / d variables[j], listed row after row, which may use any of those terms.
    """
    all_terms = list(terms)
    columns = []
    for variable in variables:
        differentiate = Renderer(_differentiate_node, {})
        differentiate.known = defaultdict(lambda: _ZERO, {variable: _ONE})
        for term_name, definition in terms:
            derivative = differentiate(definition)
            if derivative is not _ZERO:
                derivative_name = f"d{term_name}/d{variable}"
                all_terms.append((derivative_name, derivative))
                differentiate.known[term_name] = name(derivative_name)
        columns.append([differentiate(output) for output in outputs])
    return all_terms, [entry for row in zip(*columns) for entry in row]


def _plus(a: Expr, b: Expr) -> Expr:
    """Return a + b, simplified if either is 0."""
    if a is _ZERO:
        return b
    if b is _ZERO:
        return a
    return apply("+", a, b)


def _minus(a: Expr, b: Expr) -> Expr:
    """Return a − b, simplified if either is 0."""
    if b is _ZERO:
        return a
    if a is _ZERO:
        return apply("neg", b)
    return apply("-", a, b)


def _times(a: Expr, b: Expr) -> Expr:
    """Return a × b, simplified if either is 0 or 1."""
    if a is _ZERO or b is _ZERO:
        return _ZERO
    if a is _ONE:
        return b
    if b is _ONE:
        return a
    return apply("*", a, b)


def _guarded_product(outer: Expr, inner: Expr) -> Expr:
    """Return outer × inner, as a tree that gives 0 where `inner` is 0 even if `outer` is infinite.

    The chain rule needs this for the likes of sqrt(max(x, 0)) at x < 0.
    """
    if inner is _ZERO or inner is _ONE:
        return _times(outer, inner)
    return apply("if", inner, apply("*", outer, inner), _ZERO)


def _differentiate_node(tree: Expr, *operand_derivatives: Expr) -> Expr:
    """Return the derivative of a node, given the derivatives of its operands.

    Here u and v are its first and last operands, and du and dv are their derivatives.
    """
    if all(derivative is _ZERO for derivative in operand_derivatives):
        return _ZERO
    u, du = tree.args[0], operand_derivatives[0]
    v, dv = tree.args[-1], operand_derivatives[-1]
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
            v_minus_one = number(v.value - 1) if v.op == "number" else apply("-", v, _ONE)
            by_base = _guarded_product(apply("^", u, v_minus_one), v)
            by_exponent = _guarded_product(apply("log", u), tree)
            return _plus(_guarded_product(by_base, du), _guarded_product(by_exponent, dv))
        case "exp":
            return _times(tree, du)
        case "log":
            return apply("/", du, u)
        case "sqrt":
            return _guarded_product(apply("/", number(0.5), tree), du)
        case "tanh":
            return _times(apply("-", _ONE, apply("*", tree, tree)), du)
        case "sin":
            return _times(apply("cos", u), du)
        case "cos":
            return _minus(_ZERO, _times(apply("sin", u), du))
        case "exprel":
            return _times(_exprel_derivative(tree, u), du)
        case "abs":
            return apply("if", apply("<", u, _ZERO), _minus(_ZERO, du), du)
        case "min":
            return apply("if", apply("<", u, v), du, dv)
        case "max":
            return apply("if", apply(">", u, v), du, dv)
        case "if":
            _, if_true, if_false = operand_derivatives
            return apply("if", u, if_true, if_false)
    return _ZERO  # H, comparisons and logical operations are piecewise constant.


def _exprel_derivative(exprel: Expr, u: Expr) -> Expr:
    """Return the derivative of the node exprel(u) by u: (eᵘ − exprel u)/u, or a series near 0."""
    series = number(_EXPREL_SERIES[0])
    for coefficient in _EXPREL_SERIES[1:]:
        series = apply("+", apply("*", series, u), number(coefficient))
    closed_form = apply("/", apply("-", apply("exp", u), exprel), u)
    is_near_zero = apply("<", apply("abs", u), number(_EXPREL_SERIES_LIMIT))
    return apply("if", is_near_zero, series, closed_form)
