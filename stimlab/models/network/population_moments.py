"""Statistics over the neurons of one population, for kernels.

In each function, `population` is a `POPULATION_RECORD` and `state` is one member's state, as
`state_layout` describes them. Whole rows are summed in SIMD lanes, and the remaining neurons one
by one.
"""

from typing import Any

from stimlab.codegen.jit import inlined
from stimlab.codegen.simd import WIDTH, choose, fma, join, sum_lanes
from stimlab.codegen.simd_eights import load_eight, splat_eight
from stimlab.lazy import Array


@inlined
def index_of_x(population: Any, neuron: int) -> int:
    """Return where a neuron's x lies in the state. Its y is eight places further on."""
    row_offset = neuron // WIDTH * WIDTH * population.variable_count
    return population.first_row + row_offset + neuron % WIDTH


@inlined
def variance_of_x(population: Any, state: Array, X: float) -> float:
    """Return the variance of x across the neurons, given its mean X. The divisor is n."""
    row_size = WIDTH * population.variable_count
    row_pairs = population.n // (2 * WIDTH)  # Two rows at once keep the CPU busier than one.
    squares = join(splat_eight(0.0), splat_eight(0.0))
    for pair in range(row_pairs):
        at = population.first_row + 2 * pair * row_size
        deviations = join(load_eight(state, at), load_eight(state, at + row_size)) - X
        squares = fma(deviations, deviations, squares)
    sum_of_squares = sum_lanes(squares)
    for neuron in range(2 * WIDTH * row_pairs, population.n):
        sum_of_squares += (state[index_of_x(population, neuron)] - X) ** 2
    return sum_of_squares * population.inverse_n


@inlined
def capped_moments(population: Any, state: Array, ceiling: float) -> tuple[float, float]:
    """Return the mean and variance of x across the neurons, with each x cut off at `ceiling`."""
    total = 0.0
    squares = 0.0
    for neuron in range(population.n):
        x = state[index_of_x(population, neuron)]
        depth = 0.0 if x > ceiling else ceiling - x
        total += depth
        squares += depth * depth
    mean_depth = total * population.inverse_n
    return ceiling - mean_depth, max(squares * population.inverse_n - mean_depth**2, 0.0)


@inlined
def mean_of_y(population: Any, state: Array) -> float:
    """Return the mean of the neurons' second variable."""
    whole_rows = population.n // WIDTH
    lane_sums = splat_eight(0.0)
    for row in range(whole_rows):
        y = load_eight(state, population.first_row + WIDTH * (row * population.variable_count + 1))
        lane_sums = lane_sums + y
    sum_of_y = sum_lanes(lane_sums)
    for neuron in range(WIDTH * whole_rows, population.n):
        sum_of_y += state[index_of_x(population, neuron) + WIDTH]
    return sum_of_y / population.n


@inlined
def fraction_above(population: Any, state: Array, level: float) -> float:
    """Return the fraction of the neurons whose x is at or above `level`."""
    whole_rows = population.n // WIDTH
    lane_counts = splat_eight(0.0)
    for row in range(whole_rows):
        x = load_eight(state, population.first_row + WIDTH * row * population.variable_count)
        lane_counts = lane_counts + choose(x >= level, splat_eight(1.0), 0.0)
    count = sum_lanes(lane_counts)
    for neuron in range(WIDTH * whole_rows, population.n):
        count += 1.0 if state[index_of_x(population, neuron)] >= level else 0.0
    return count * population.inverse_n
