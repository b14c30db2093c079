"""The models. This module names them; their code loads only when one is run."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from stimlab.neurons.definition import Neuron
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.rest import FixedPoint, fixed_point
from stimlab.neurons.tree import Expr

if TYPE_CHECKING:
    from stimlab.models.ensemble import Model


class Population(NamedTuple):
    """What every model is given."""

    neuron: Neuron
    values: tuple[float, ...]
    """Of the neuron's parameters, in its order."""
    sigma: float
    N: float
    """It may be infinite."""
    c: float

    def fixed_point(self) -> tuple[float, ...] | None:
        """The noise-free neuron's, stable if it has a stable one."""
        if self.neuron.rest:
            return tuple(self.evaluate(*self.neuron.rest))
        found = self._search()
        return found and found.state

    def rest(self) -> tuple[float, ...] | None:
        """The state that the neuron's file gives as rest, or else a stable fixed point."""
        found = None if self.neuron.rest else self._search()
        return None if found and found.radius >= 1 else self.fixed_point()

    def _search(self) -> FixedPoint | None:
        neuron = self.neuron
        return fixed_point(neuron.equations, self.values, neuron.start, neuron.scales.swing)

    def evaluate(self, *trees: Expr) -> list[float]:
        """Expressions in the parameters."""
        return evaluate(self.neuron.equations, self.values, trees).tolist()


class Listing(NamedTuple):
    """What is known of a model without loading it."""

    about: str
    step_cost: float
    """Rough nanoseconds a step, to size tasks and progress. If `per_neuron`, it is a factor on the
    cost of the neurons' own equations."""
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


def stepper(name: str, population: Population) -> Model:
    """What advances this model. Without noise every model is the single neuron; stepping that one
    for them all keeps them the same to the last bit, even on a chaotic orbit."""
    return load(name if population.sigma > 0 else REFERENCE)


def load(name: str) -> Model:
    """The `MODEL` of the module with this name."""
    return import_module(f"stimlab.models.{name}").MODEL
