"""The models. This module names them; their code loads only when one is run."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from stimlab.models.circuit import Circuit

if TYPE_CHECKING:
    from stimlab.models.ensemble import Model


class Listing(NamedTuple):
    """What is known of a model without loading it."""

    about: str
    step_cost: float
    """Rough nanoseconds a step, to size tasks and progress. If `per_neuron`, it is a factor on the
    cost of the neurons' own equations."""
    per_neuron: bool = False
    finite_size: bool = False
    """Whether it depends on N, and so has noise on its mean."""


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


def stepper(name: str, circuit: Circuit) -> Model:
    """What advances this model. Without noise every model is the single neuron; stepping that one
    for them all keeps them the same to the last bit, even on a chaotic orbit."""
    return load(name if circuit.is_noisy else REFERENCE)


def load(name: str) -> Model:
    """The `MODEL` of the module with this name."""
    return import_module(f"stimlab.models.{name}").MODEL
