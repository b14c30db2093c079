"""Write unrolled sums, dot products and Cholesky factors as LLVM instructions."""

from collections.abc import Iterable

from stimlab.codegen.llvm_values import Value

_JITTER = 1e-5
"""The share of its own variance that is added to each pivot after the first. It keeps the Cholesky
factor of a nearly singular covariance matrix a smooth function of that matrix."""

ValueOrZero = Value | None
"""A value, or None for one that is known to be 0 and so costs no instructions."""
ValueMatrix = list[list[Value]]


def add_up(terms: Iterable[ValueOrZero]) -> ValueOrZero:
    """Return the sum of the terms, added from left to right, or None if all are None."""
    total = None
    for term in terms:
        if term is not None:
            total = term if total is None else total + term
    return total


def dot(left: Iterable[ValueOrZero], right: Iterable[ValueOrZero]) -> ValueOrZero:
    """Return the dot product over the shorter vector's length, or None if every term is 0."""
    return add_up(a * b for a, b in zip(left, right) if a is not None and b is not None)


def cholesky_columns(covariance: ValueMatrix, pivots: Iterable[int]) -> ValueMatrix:
    """Return one column of a Cholesky factor of `covariance` for each pivot variable.

    Together the columns account for all the variance of the pivots, and for the part of the other
    variables that correlates with them. A pivot with no variance left gets a column of zeros.
    """
    columns: ValueMatrix = []
    for pivot in pivots:
        remainder = list(covariance[pivot])
        for column in columns:
            remainder = [entry - part * column[pivot] for entry, part in zip(remainder, column)]
        if columns:
            remainder[pivot] = remainder[pivot] + covariance[pivot][pivot] * _JITTER
        has_variance = remainder[pivot].compare(">", 0)
        deviation = has_variance.choose(remainder[pivot].intrinsic("sqrt"), 0)
        inverse = has_variance.choose(deviation.as_lanes(1) / deviation, 0)
        columns.append(
            [
                deviation if i == pivot else (entry * inverse).unfused()
                for i, entry in enumerate(remainder)
            ]
        )
    return columns
