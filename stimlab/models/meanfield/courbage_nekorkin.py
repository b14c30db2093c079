"""The paper's neuron in closed form, for `meanfield` and its own `gaussian`.

x' = x + G(x) − βH(x − d) − y + c(X − x) + σξ + I,    G(x) = x(x − a)(1 − x)
y' = y + ε(x − J)
"""

from typing import Any, NamedTuple

from stimlab.codegen.jit import inlined
from stimlab.codegen.simd import fma
from stimlab.models.circuit import Circuit


class Numbers(NamedTuple):
    """As in `Population.numbers`. In a kernel, each may be lanes."""

    J: Any
    beta: Any
    a: Any
    d: Any
    epsilon: Any
    sigma: Any
    c: Any


def numbers(circuit: Circuit) -> Numbers:
    assert circuit.is_homogeneous
    p = circuit.population
    named = dict(zip(p.neuron.equations.parameters, p.parameter_values))
    return Numbers(**named, sigma=p.sigma, c=p.c)


@inlined
def next_x(p: Numbers, x: Any, inflow: Any) -> Any:
    """x + G(x) − cx + inflow, where the inflow is (cX + I − βH) − y. x may be complex."""
    return fma(x, fma(x, (1 + p.a) - x, 1 - p.a - p.c), inflow)


@inlined
def next_y(p: Numbers, x: Any, y: Any) -> Any:
    return fma(p.epsilon, x - p.J, y)
