"""Write the LLVM function that splits a mixture's wide components in two.

A Gaussian has unbounded tails. If it is wide, it feeds its own variance through the curved parts of
the map and runs away, where real neurons would not. So it is split through its mean, across the
variable in which it is widest.
"""

import math
from typing import Any

from llvmlite import ir

from stimlab.codegen.llvm_math import round_to_whole
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import WIDTH
from stimlab.models.mixture.llvm.component_blocks import (
    DOUBLE_POINTER,
    FLOAT32_POINTER,
    MEAN,
    MIN_WEIGHT,
    WEIGHT,
    ComponentWriter,
)
from stimlab.models.mixture.llvm.linear_algebra import ValueMatrix, cholesky_columns, dot
from stimlab.neurons.definition import Equations

_BETWEEN_GAUSSIAN_HALVES = 2 / math.pi
"""The share of a Gaussian's variance that lies between the means of its two halves."""
_BETWEEN_UNIFORM_HALVES = 3 / 4
"""The share of a uniform distribution's variance that lies between the means of its two halves."""
_BYTE = ir.IntType(8)


def write_split(equations: Equations, by_block: bool) -> ir.Module:
    """Write the function that splits each wide component, and returns the new count as a double.

    The lower half takes the component's place, and the upper half is appended. There must be
    memory for one block more than the result needs. The arguments are `components`, `count`, and:

        inverse_allowed    for each variable, one over the variance that a component may have
        limit              a component is wide if a variance over the allowed one exceeds this
        noise_variance     the variance that the last step's noise added to x
        total_weight       the weight of the whole subpopulation
        is_counted         1 if the weights are whole numbers of neurons, and else 0
        normals            for each component, one normal number and one more for each variable

    A component with the total weight is split as a Gaussian. The lighter it is, the more it is a
    slice of a larger distribution, and is split as a uniform one. The last step's noise stays
    within the halves, which keeps their tails.
    """
    writer = ComponentWriter(equations, by_block, DOUBLE_POINTER, *[DOUBLE] * 4, FLOAT32_POINTER)
    inverse_allowed, limit, noise_variance, total_weight, counted, normals = writer.extra_arguments
    builder = writer.builder
    dimension = writer.dimension
    n = writer.read_field(WEIGHT)
    count = writer.loop_variable(writer.count)

    widths = [
        writer.read_field(writer.covariance_field(i, i)) * writer.load_broadcast(inverse_allowed, i)
        for i in range(dimension)
    ]
    widest = widths[0]
    for width in widths[1:]:
        widest = width.compare(">", widest).choose(width, widest)
    # Neither a single counted neuron nor a vanishing share can be split.
    is_divisible = n.compare(">", writer.splat(counted) + MIN_WEIGHT) & writer.lanes_in_use()
    is_wide = widest.compare(">", writer.splat(limit)) & is_divisible
    wide_lanes = builder.zext(builder.bitcast(is_wide.mask(), ir.IntType(writer.stride)), WORD)

    with builder.if_then(builder.icmp_signed("!=", wide_lanes, WORD(0))):
        means, covariance = writer.read_moments(dimension)
        difference = n.as_lanes(_BETWEEN_GAUSSIAN_HALVES - _BETWEEN_UNIFORM_HALVES)
        share_between = n * (difference / writer.splat(total_weight)) + _BETWEEN_UNIFORM_HALVES
        is_widest = [width.compare("==", widest) for width in widths]
        # Along x, only the variance that is older than the last step's noise is divided.
        fresh_share = (
            writer.splat(noise_variance) * (n - writer.splat(counted)) / (n * covariance[0][0])
        )
        older_share = fresh_share.compare("<", 1).choose(n.as_lanes(1) - fresh_share, 0)
        share_between = share_between * is_widest[0].choose(older_share, 1)
        displacement = _half_displacement(covariance, is_widest, share_between)

        is_counted = writer.splat(counted).compare(">", 0)
        draws = writer.read_normals(normals, 1 + dimension)
        lower, upper = _fields_of_halves(n, means, covariance, displacement, is_counted, draws)
        fields = [WEIGHT, *range(MEAN, MEAN + dimension)]
        fields += [writer.covariance_field(i, j) for i in range(dimension) for j in range(i + 1)]
        for field, value in zip(fields, lower):
            writer.write_field(field, is_wide.choose(value, writer.read_field(field)))
        _append_components(writer, dict(zip(fields, upper)), wide_lanes, count)

    new_count = builder.add(count, builder.ctpop(wide_lanes))
    writer.end_loop((count, new_count))
    builder.ret(builder.sitofp(new_count, DOUBLE))
    return writer.module


def _half_displacement(
    covariance: ValueMatrix, is_widest: list[Value], share_between: Value
) -> list[Value]:
    """Return how far the upper half's mean lies from the component's, in each variable.

    The halves get `share_between` of the widest variable's variance between their means. The other
    variables follow by regression on the widest.
    """
    with_widest = covariance[0]
    variance = covariance[0][0]
    for i in range(1, len(is_widest)):
        with_widest = [
            is_widest[i].choose(new, old) for new, old in zip(covariance[i], with_widest)
        ]
        variance = is_widest[i].choose(covariance[i][i], variance)
    scale = (share_between / variance).intrinsic("sqrt")
    return [(entry * scale).unfused() for entry in with_widest]


def _fields_of_halves(
    n: Value,
    means: list[Value],
    covariance: ValueMatrix,
    displacement: list[Value],
    is_counted: Value,
    draws: list[Value],
) -> list[list[Value]]:
    """Return the weight, means and covariances of a component's lower half, and then its upper.

    Together the halves have the component's weight n and its means. They also have its covariance,
    though for counted neurons only on average.

    Counted neurons are a sample, so chance decides their number on each side (`draws[0]`), and
    scatters each side's mean (the other draws). The number has a third of a binomial's variance,
    because the split goes through the sample's own mean.
    """
    drawn = round_to_whole(n * 0.5 + draws[0] * (n * (1 / 12)).intrinsic("sqrt"))
    # Leave at least one neuron on each side.
    drawn = drawn.compare("<", 1).choose(1, drawn.compare("<", n).choose(drawn, n - 1))
    upper_weight = is_counted.choose(drawn, n * 0.5)
    lower_weight = n - upper_weight

    scatter_scale = is_counted.choose((n.as_lanes(1) / (n - 1)).intrinsic("sqrt"), 0)
    within = [
        [entry - along_i * along_j for entry, along_j in zip(row, displacement)]
        for row, along_i in zip(covariance, displacement)
    ]
    scatter = [(draw * scatter_scale).unfused() for draw in draws[1:]]
    factor_rows = zip(*cholesky_columns(within, range(len(means))))
    separation = [along + (dot(row, scatter) or 0) for along, row in zip(displacement, factor_rows)]

    # The lighter half moves further, so that the mean stays where it was.
    lower_distance = (upper_weight / lower_weight).intrinsic("sqrt")
    upper_distance = lower_distance.as_lanes(1) / lower_distance
    halves = []
    for weight, shift in [(lower_weight, -lower_distance), (upper_weight, upper_distance)]:
        # This is n(weight − 1)/((n − 1) weight), as n/weight is 1 + shift².
        sample_share = scatter_scale * scatter_scale * (weight - 1) * (shift * shift + 1)
        share_kept = is_counted.choose(sample_share, 1)
        half_means = [mean + apart * shift for mean, apart in zip(means, separation)]
        triangle = [entry * share_kept for i, row in enumerate(within) for entry in row[: i + 1]]
        halves.append([weight, *half_means, *triangle])
    return halves


def _append_components(
    writer: ComponentWriter, values: dict[int, Value], chosen_lanes: Any, count: Any
) -> None:
    """Append, after `count` components, the lanes of `values` whose bits are set in `chosen_lanes`.

    `values` maps each field to its value. The new components fill the free lanes of the last block
    and spill into the next, which is overwritten in any case.
    """
    builder = writer.builder
    if not writer.by_block:
        for field, value in values.items():
            writer.write_field(field, value, writer.base_of(writer.components, count))
        return
    first_free_lane = builder.and_(count, WORD(WIDTH - 1))
    first_in_block = builder.sub(count, first_free_lane)
    last_block, next_block = (
        writer.base_of(writer.components, builder.add(first_in_block, WORD(offset)))
        for offset in (0, WIDTH)
    )
    # From the first free lane on, and round to the start, each lane takes the next chosen one.
    table = writer.constant_array(_BYTE, _packing_table(), "packings")
    packing = writer.at(table, chosen_lanes, 2 * WIDTH)
    rotated = writer.at(packing, builder.sub(WORD(WIDTH), first_free_lane))
    byte_lanes = ir.VectorType(_BYTE, WIDTH)
    source_bytes = builder.load(builder.bitcast(rotated, byte_lanes.as_pointer()), align=1)
    sources = builder.zext(source_bytes, ir.VectorType(WORD, WIDTH))
    is_occupied = writer.lanes_below(first_free_lane)
    for field, value in values.items():
        packed = value.shuffled(sources)
        filled = is_occupied.choose(writer.read_field(field, last_block), packed)
        writer.write_field(field, filled, last_block)
        writer.write_field(field, packed, next_block)


def _packing_table() -> list[int]:
    """Return, for each set of lanes as a bit mask, those lanes and then the others.

    Each order is listed twice in a row, so that a load from the middle of the two rotates it.
    """
    table = []
    for mask in range(2**WIDTH):
        chosen = [lane for lane in range(WIDTH) if mask & (1 << lane)]
        others = [lane for lane in range(WIDTH) if lane not in chosen]
        table += (chosen + others) * 2
    return table
