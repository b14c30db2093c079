"""Write the LLVM functions that give Gaussian groups their input I, laid out as in `blocks`.

An *inflow* is five arguments: I = drive − leak·x; the variance of its noise; whether the groups are
counted neurons; and whether they have been jostled. The last two are 1 or 0.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from stimlab.codegen.llvm_values import DOUBLE, Value
from stimlab.models.mixture.llvm.component_blocks import MEAN, NORMALS, WEIGHT, Groups
from stimlab.neurons.definition import Equations

INFLOW = [DOUBLE] * 5


def jostle(equations: Equations, several: bool) -> ir.Module:
    """run(rows, count, sigma, normals) leaves, as I's mean, each group's noise on it: σ/√n times a
    normal. It gives their sum over the neurons."""
    out = Groups(equations, several, DOUBLE, NORMALS)
    (sigma, normals), n = out.more, out.read(WEIGHT)
    noise = out.splat(sigma) * out.normals(normals, 1)[0] / n.intrinsic("sqrt")
    out.write(MEAN + out.size, noise)
    return out.finish(n * noise)


def fed(out: Groups, inflow: Sequence[Any]) -> tuple[list[Value], list[list[Value]]]:
    """The means and the covariance matrix, with I's. A counted group of n keeps 1 − 1/n of the
    noise in its variance, as the rest has gone to its mean."""
    drive, leak, noise, counted, jostled = map(out.splat, inflow)
    means, matrix = out.moments(out.size)
    mean = drive + jostled.choose(out.read(MEAN + out.size), 0) - (leak * means[0]).rounded()
    line = [(-leak * entry).rounded() for entry in matrix[0]]
    variance = noise - noise * counted / out.read(WEIGHT) - leak * line[0]
    return [*means, mean], [*([*old, new] for old, new in zip(matrix, line)), [*line, variance]]


def feed(equations: Equations, several: bool) -> ir.Module:
    """run(rows, count, *inflow) writes I's moments, for conditions that read it."""
    out = Groups(equations, several, *INFLOW)
    means, matrix = fed(out, out.more)
    out.write(MEAN + out.size, means[-1])
    for j, entry in enumerate(matrix[-1]):
        out.write(out.place(out.size, j), entry)
    return out.finish(out.zero)
