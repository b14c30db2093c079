"""Rewrite the polynomials in x in a neuron's equations by Horner's rule, to save instructions.

The input is I = drive − c·x + (the neuron's individual input), so its coupling term can join the
polynomial too. That changes the rounding. So a single neuron, whose coupling must cancel exactly,
is stepped with its equations as they were written.
"""

from collections.abc import Collection, Iterator
from functools import reduce
from itertools import zip_longest

from stimlab.neurons.tree import INPUT, Expr, apply, name, names, number

# The names of the parts of I. Each has a space, so that no name in a neuron file can equal it.
DRIVE = "the drive"
"""The part of I that all neurons share."""
COUPLING = "the coupling"
"""The coupling strength c, which all neurons share."""
INDIVIDUAL_INPUT = "its own input"
"""The part of I that differs between neurons, such as the noise."""

_MAX_DEGREE = 3  # Products and powers of a higher degree are left as they were written.

Polynomial = list[Expr | None]
"""The coefficients of a polynomial in x, from the constant term up, with None for 0. They depend
on neither the state nor the individual input."""


def horner_form(tree: Expr, x: str, parameters: Collection[str]) -> Expr:
    """Return a tree in which each sum that is quadratic or cubic in x is in Horner form.

    `x` is the name of the first variable, and `parameters` are the names that coefficients may
    use. Where I is a term of such a sum, it is replaced by its three parts.
    """
    if tree.op not in ("+", "-"):
        return _with_operands_rewritten(tree, x, parameters)

    polynomial: Polynomial = []
    input_signs = []
    other_terms = []
    for sign, term in _signed_terms("+", tree):
        if term == name(INPUT):
            input_signs.append(sign)
            continue
        coefficients = _as_polynomial(term, x, parameters)
        if coefficients is None:
            other_terms.append((sign, horner_form(term, x, parameters)))
        else:
            polynomial = _add_polynomials(sign, polynomial, coefficients)
    degree = len(polynomial) - 1
    if degree < 2:  # There is nothing to gain.
        return _with_operands_rewritten(tree, x, parameters)

    for sign in input_signs:
        shared_input: Polynomial = [name(DRIVE), apply("neg", name(COUPLING))]
        polynomial = _add_polynomials(sign, polynomial, shared_input)
        other_terms.append((sign, name(INDIVIDUAL_INPUT)))
    constant = _add_to_constant(polynomial[0], other_terms, parameters)
    return _horner_tree([constant, *polynomial[1:]], x)


def _with_operands_rewritten(tree: Expr, x: str, parameters: Collection[str]) -> Expr:
    """Return the same operation, with each of its operands in Horner form."""
    return tree._replace(args=tuple(horner_form(arg, x, parameters) for arg in tree.args))


def _add_to_constant(
    constant: Expr | None, terms: list[tuple[str, Expr]], parameters: Collection[str]
) -> Expr | None:
    """Return the constant term of a polynomial plus these (sign, term) pairs. None stands for 0."""
    if constant and terms:
        sign, first_term = terms[0]
        if _is_jump(first_term, parameters):
            # Choosing between two constants saves an addition for each neuron.
            height, heaviside = first_term.args
            constant = apply("if", heaviside, apply(sign, constant, height), constant)
            terms = terms[1:]
    for sign, term in terms:
        constant = _add(sign, constant, term)
    return constant


def _horner_tree(coefficients: list[Expr | None], x: str) -> Expr:
    """Return the tree c₀ + (c₁ + (c₂ + …)·x)·x for the coefficients c₀, c₁, …, with None for 0."""
    total = coefficients[-1] or number(0)
    for coefficient in reversed(coefficients[:-1]):
        if total == number(-1):
            total = _add("-", coefficient, name(x)) or number(0)
        else:
            total = _add("+", coefficient, _times(total, name(x))) or number(0)
    return total


def _is_jump(term: Expr, parameters: Collection[str]) -> bool:
    """Return whether a term is a constant times H(…)."""
    is_multiple_of_heaviside = term.op == "*" and term.args[1].op == "H"
    return is_multiple_of_heaviside and _is_constant(term.args[0], parameters)


def _is_constant(tree: Expr, parameters: Collection[str]) -> bool:
    """Return whether a tree uses only numbers and parameters."""
    return all(used in parameters for used in names(tree))


def _times(a: Expr, b: Expr) -> Expr:
    """Return a × b, simplified if either is 1."""
    if a == number(1):
        return b
    if b == number(1):
        return a
    return apply("*", a, b)


def _add(sign: str, a: Expr | None, b: Expr | None) -> Expr | None:
    """Return a + b or a − b, as `sign` says. None stands for 0."""
    if b is None:
        return a
    if a is not None:
        return apply(sign, a, b)
    if sign == "+":
        return b
    return number(-b.value) if b.op == "number" else apply("neg", b)


def _signed_terms(sign: str, tree: Expr) -> Iterator[tuple[str, Expr]]:
    """Flatten nested sums and differences into (sign, term) pairs. `sign` applies to the whole."""
    if tree.op in ("+", "-"):
        left, right = tree.args
        yield from _signed_terms(sign, left)
        yield from _signed_terms("+" if sign == tree.op else "-", right)
    else:
        yield sign, tree


def _add_polynomials(sign: str, a: Polynomial, b: Polynomial) -> Polynomial:
    """Return a + b or a − b, as `sign` says."""
    return [_add(sign, from_a, from_b) for from_a, from_b in zip_longest(a, b)]


def _multiply_polynomials(a: Polynomial, b: Polynomial) -> Polynomial:
    product: Polynomial = []
    for power, from_a in enumerate(a):
        shifted: Polynomial = [None] * power
        shifted += [_times(from_a, from_b) if from_a and from_b else None for from_b in b]
        product = _add_polynomials("+", product, shifted)
    return product


def _as_polynomial(tree: Expr, x: str, parameters: Collection[str]) -> Polynomial | None:
    """Return a tree's coefficients in x, or None if it is no polynomial up to `_MAX_DEGREE`."""
    if _is_constant(tree, parameters):
        return [tree]
    if tree == name(x):
        return [None, number(1)]
    if tree.op not in ("+", "-", "*", "^"):
        return None
    left, right = (_as_polynomial(arg, x, parameters) for arg in tree.args)
    if left is None or right is None:
        return None
    if tree.op in ("+", "-"):
        return _add_polynomials(tree.op, left, right)
    if tree.op == "*":
        factors = [left, right]
    elif tree.args[1] in (number(2), number(3)):
        factors = [left] * int(tree.args[1].value)
    else:
        return None
    product = reduce(_multiply_polynomials, factors)
    degree = len(product) - 1
    return product if degree <= _MAX_DEGREE else None
