"""The map neuron's update, shared by all models.

    x' = x + G(x) − βH(x − d) − y + c(X − x) + σξ + I,    G(x) = x(x − a)(1 − x)
    y' = y + ε(x − J)

With the same operations in the same order, the models agree to the last bit at σ = 0, even on
a chaotic orbit. The arguments may be floats, complex numbers or lanes.
"""

from typing import Any

from stimlab.kernels.jit import helper
from stimlab.kernels.lanes import fma
from stimlab.models import Population


@helper
def next_x(p: Population, x: Any, inflow: Any) -> Any:
    """x + G(x) − cx + inflow, where the inflow is (cX + I − βH) − y plus any noise."""
    return fma(x, fma(x, (1 + p.a) - x, 1 - p.a - p.c), inflow)


@helper
def next_y(p: Population, x: Any, y: Any) -> Any:
    return fma(p.epsilon, x - p.J, y)
