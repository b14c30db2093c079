"""Write the LLVM functions that give Gaussian components the moments of their input I.

A neuron's input is I = drive − leak·x + noise. The functions take it as five doubles, the *input
terms*:

    drive, leak       as in that equation
    noise_variance    σ²
    is_counted        1 if the weights are whole numbers of neurons, and else 0
    has_mean_noise    1 if the function of `write_mean_noise` has run in this step, and else 0
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from stimlab.codegen.llvm_values import DOUBLE, Value
from stimlab.models.mixture.llvm.component_blocks import (
    FLOAT32_POINTER,
    MEAN,
    WEIGHT,
    ComponentWriter,
)
from stimlab.models.mixture.llvm.linear_algebra import ValueMatrix
from stimlab.neurons.definition import Equations

INPUT_TERM_TYPES = [DOUBLE] * 5


def write_mean_noise(equations: Equations, by_block: bool) -> ir.Module:
    """Write `run(components, count, sigma, normals)`, which draws the noise on each mean input.

    The noise of n neurons averages to σ/√n times a normal number. `run` leaves that in the field
    of the mean of I, and returns its sum over all the neurons.
    """
    writer = ComponentWriter(equations, by_block, DOUBLE, FLOAT32_POINTER)
    sigma, normals = writer.extra_arguments
    n = writer.read_field(WEIGHT)
    noise = writer.splat(sigma) * writer.read_normals(normals, 1)[0] / n.intrinsic("sqrt")
    writer.write_field(MEAN + writer.dimension, noise)
    return writer.return_sum(n * noise)


def write_input_moments(equations: Equations, by_block: bool) -> ir.Module:
    """Write `run(components, count, *input_terms)`, which stores the mean and covariances of I.

    They need to be in memory only if a condition reads I. `run` returns 0.
    """
    writer = ComponentWriter(equations, by_block, *INPUT_TERM_TYPES)
    means, covariance = moments_with_input(writer, writer.extra_arguments)
    writer.write_field(MEAN + writer.dimension, means[-1])
    for j, entry in enumerate(covariance[-1]):
        writer.write_field(writer.covariance_field(writer.dimension, j), entry)
    return writer.return_sum(writer.zero)


def moments_with_input(
    writer: ComponentWriter, input_terms: Sequence[Any]
) -> tuple[list[Value], ValueMatrix]:
    """Return the current components' means and covariance matrix, with I as the last variable.

    A component of n counted neurons gets σ²(1 − 1/n) in the variance of I, because the rest of the
    noise has gone to its mean.
    """
    drive, leak, noise_variance, is_counted, has_mean_noise = map(writer.splat, input_terms)
    means, covariance = writer.read_moments(writer.dimension)
    mean_noise = has_mean_noise.choose(writer.read_field(MEAN + writer.dimension), 0)
    input_mean = drive + mean_noise - (leak * means[0]).unfused()
    with_input = [(-leak * with_x).unfused() for with_x in covariance[0]]
    noise_within = noise_variance - noise_variance * is_counted / writer.read_field(WEIGHT)
    input_variance = noise_within - leak * with_input[0]
    rows = [[*row, entry] for row, entry in zip(covariance, with_input)]
    return [*means, input_mean], [*rows, [*with_input, input_variance]]
