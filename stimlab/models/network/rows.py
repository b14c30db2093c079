"""Read a population's rows. A row holds eight neurons: all their x, then all their y, and so on."""

from typing import Any

from stimlab.kernels.jit import helper
from stimlab.kernels.lanes import WIDTH, Vector, at_least, fma, join, splat, split, total
from stimlab.kernels.memory import load, store
from stimlab.lazy import Array

HALF = WIDTH // 2


@helper
def place(p: Any, neuron: int) -> int:
    """Of its x in the state. `p` is a record of `layout.POPULATION`."""
    return p.rows + neuron // WIDTH * WIDTH * p.variables + neuron % WIDTH


@helper
def eight(array: Array, at: int) -> Vector:
    return join(load(array, at), load(array, at + HALF))


@helper
def store_eight(array: Array, at: int, values: Vector) -> None:
    low, high = split(values)
    store(array, at, low)
    store(array, at + HALF, high)


@helper
def zeros() -> Vector:
    return join(splat(0.0), splat(0.0))


@helper
def variance(p: Any, state: Array, X: float) -> float:
    stride, pairs = WIDTH * p.variables, p.n // (2 * WIDTH)
    squares = join(zeros(), zeros())
    for pair in range(pairs):
        at = p.rows + 2 * pair * stride
        gaps = join(eight(state, at), eight(state, at + stride)) - X
        squares = fma(gaps, gaps, squares)
    found = total(squares)
    for neuron in range(2 * WIDTH * pairs, p.n):
        found += (state[place(p, neuron)] - X) ** 2
    return found * p.share


@helper
def mean_y(p: Any, state: Array) -> float:
    sums, whole = zeros(), p.n // WIDTH
    for row in range(whole):
        sums = sums + eight(state, p.rows + WIDTH * (row * p.variables + 1))
    found = total(sums)
    for neuron in range(WIDTH * whole, p.n):
        found += state[place(p, neuron) + WIDTH]
    return found / p.n


@helper
def share_above(p: Any, state: Array, level: float) -> float:
    counts, whole = zeros(), p.n // WIDTH
    for row in range(whole):
        counts = counts + at_least(eight(state, p.rows + WIDTH * row * p.variables), level)
    found = total(counts)
    for neuron in range(WIDTH * whole, p.n):
        found += state[place(p, neuron)] >= level
    return found * p.share
