"""Read a population's rows. A row holds eight neurons: all their x, then all their y, and so on."""

from typing import Any

from stimlab.codegen.jit import inlined
from stimlab.codegen.simd import WIDTH, choose, fma, join, total
from stimlab.codegen.simd_eights import eight, eight_of
from stimlab.lazy import Array


@inlined
def place(p: Any, neuron: int) -> int:
    """Of its x in the state. `p` is a record of `layout.POPULATION`."""
    return p.rows + neuron // WIDTH * WIDTH * p.variables + neuron % WIDTH


@inlined
def variance(p: Any, state: Array, X: float) -> float:
    stride, pairs = WIDTH * p.variables, p.n // (2 * WIDTH)
    squares = join(eight_of(0.0), eight_of(0.0))
    for pair in range(pairs):
        at = p.rows + 2 * pair * stride
        gaps = join(eight(state, at), eight(state, at + stride)) - X
        squares = fma(gaps, gaps, squares)
    found = total(squares)
    for neuron in range(2 * WIDTH * pairs, p.n):
        found += (state[place(p, neuron)] - X) ** 2
    return found * p.share


@inlined
def mean_y(p: Any, state: Array) -> float:
    sums, whole = eight_of(0.0), p.n // WIDTH
    for row in range(whole):
        sums = sums + eight(state, p.rows + WIDTH * (row * p.variables + 1))
    found = total(sums)
    for neuron in range(WIDTH * whole, p.n):
        found += state[place(p, neuron) + WIDTH]
    return found / p.n


@inlined
def share_above(p: Any, state: Array, level: float) -> float:
    counts, whole = eight_of(0.0), p.n // WIDTH
    for row in range(whole):
        x = eight(state, p.rows + WIDTH * row * p.variables)
        counts = counts + choose(x >= level, eight_of(1.0), 0.0)
    found = total(counts)
    for neuron in range(WIDTH * whole, p.n):
        found += state[place(p, neuron)] >= level
    return found * p.share
