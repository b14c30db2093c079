"""The models. This module names them; their code loads only when one is run."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from stimlab.models.ensemble import Model


class Population(NamedTuple):
    """The parameters that every model shares. All are floats, N too, which may be infinite."""

    J: float
    beta: float
    sigma: float
    N: float
    a: float
    d: float
    epsilon: float
    c: float

    def rest(self) -> tuple[float, float]:
        """The noise-free neuron's fixed point (x, y)."""
        x = self.J
        return x, x * (x - self.a) * (1 - x) - self.beta * (x >= self.d)


class Listing(NamedTuple):
    """What is known of a model without loading it."""

    about: str
    step_cost: float
    """Rough nanoseconds a step, to size tasks and progress; per neuron if `per_neuron`."""
    per_neuron: bool = False
    finite_size: bool = False
    """Whether it depends on N, and so has noise on its mean."""

    def units(self, population: Population) -> float:
        """How many things a step moves. Without noise, all neurons move as one."""
        return population.N if self.per_neuron and population.sigma > 0 else 1


REFERENCE = "network"
"""The model that the others are compared with."""

MODELS = {
    "network": Listing(
        "N coupled noisy neurons, each one simulated", 1, per_neuron=True, finite_size=True
    ),
    "meanfield": Listing("the paper's five moment equations", 10),
    "gaussian": Listing("the complete Gaussian closure", 10),
    "mixture": Listing("a few Gaussian groups, with finite-size noise", 100, finite_size=True),
}


def load(name: str) -> Model:
    """The `MODEL` of the module with this name."""
    return import_module(f"stimlab.models.{name}").MODEL
