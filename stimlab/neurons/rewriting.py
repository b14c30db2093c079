"""Gather the powers of x in each sum by Horner's rule, which takes the fewest instructions.

The coupling in I = drive − cx + own joins them. That changes the rounding, so a lone neuron,
whose coupling must be exactly 0, is stepped as written.
"""

from collections.abc import Collection, Iterator
from functools import reduce
from itertools import zip_longest

from stimlab.neurons.tree import INPUT, Expr, apply, name, names, number

DRIVE, COUPLING, OWN = "the drive", "the coupling", "its own input"
"""Names that no neuron can have. The first two are the same for all neurons."""
_HIGHEST = 3

Polynomial = list[Expr | None]
"""Coefficients that hold only parameters, from the constant up; None for 0."""


def gathered(tree: Expr, x: str, parameters: Collection[str]) -> Expr:
    if tree.op not in ("+", "-"):
        return tree._replace(args=tuple(gathered(arg, x, parameters) for arg in tree.args))
    total: Polynomial = []
    inputs, others = [], []
    for sign, term in _terms("+", tree):
        if term == name(INPUT):
            inputs.append(sign)
        elif (found := _polynomial(term, x, parameters)) is not None:
            total = _sum(sign, total, found)
        else:
            others.append((sign, gathered(term, x, parameters)))
    if len(total) < 3:  # Nothing to gain.
        return tree._replace(args=tuple(gathered(arg, x, parameters) for arg in tree.args))
    for sign in inputs:
        total = _sum(sign, total, [name(DRIVE), apply("neg", name(COUPLING))])
        others.append((sign, name(OWN)))
    constant, *higher = total
    if constant and others and _is_jump(others[0][1], parameters):
        sign, jump = others.pop(0)  # Choosing between two constants saves an addition.
        constant = apply("if", jump.args[1], apply(sign, constant, jump.args[0]), constant)
    for sign, term in others:
        (constant,) = _sum(sign, [constant], [term])
    found_so_far = higher.pop() or number(0)
    for coefficient in *reversed(higher), constant:
        if found_so_far == number(-1):
            sign, product = "-", name(x)
        else:
            sign, product = "+", _times(found_so_far, name(x))
        found_so_far = _sum(sign, [coefficient], [product])[0] or number(0)
    return found_so_far


def _is_jump(term: Expr, parameters: Collection[str]) -> bool:
    """Whether it is a constant times H(…)."""
    is_product = term.op == "*" and term.args[1].op == "H"
    return is_product and all(used in parameters for used in names(term.args[0]))


def _times(a: Expr, b: Expr) -> Expr:
    return b if a == number(1) else a if b == number(1) else apply("*", a, b)


def _negated(a: Expr) -> Expr:
    return number(-a.value) if a.op == "number" else apply("neg", a)


def _terms(sign: str, tree: Expr) -> Iterator[tuple[str, Expr]]:
    if tree.op in ("+", "-"):
        yield from _terms(sign, tree.args[0])
        yield from _terms("+" if sign == tree.op else "-", tree.args[1])
    else:
        yield sign, tree


def _sum(sign: str, a: Polynomial, b: Polynomial) -> Polynomial:
    def join(u: Expr | None, v: Expr | None) -> Expr | None:
        if u and v:
            return apply(sign, u, v)
        return _negated(v) if v and sign == "-" else u or v

    return [join(u, v) for u, v in zip_longest(a, b)]


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    total: Polynomial = []
    for power, u in enumerate(a):
        row = [_times(u, v) if u and v else None for v in b]
        total = _sum("+", total, [*[None] * power, *row])
    return total


def _polynomial(tree: Expr, x: str, parameters: Collection[str]) -> Polynomial | None:
    if all(used in parameters for used in names(tree)):
        return [tree]
    if tree == name(x):
        return [None, number(1)]
    if tree.op not in ("+", "-", "*", "^"):
        return None
    a, b = (_polynomial(arg, x, parameters) for arg in tree.args)
    if a is None or b is None:
        return None
    if tree.op in ("+", "-"):
        return _sum(tree.op, a, b)
    if tree.op == "^" and tree.args[1] not in (number(2), number(3)):
        return None
    found = reduce(_product, [a] * int(tree.args[1].value) if tree.op == "^" else [a, b])
    return found if len(found) <= _HIGHEST + 1 else None
