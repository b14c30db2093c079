"""The models. This module names them; their code loads only when one is run."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from stimlab.models.circuit import Circuit

if TYPE_CHECKING:
    from stimlab.models.ensemble import Engine, Linearisation


class Listing(NamedTuple):
    """What is known of a model without loading it."""

    about: str
    step_cost: float
    """Rough nanoseconds a step, to size tasks and progress. If `simulates_each_neuron`, it is a factor on the
    cost of the neurons' own equations."""
    simulates_each_neuron: bool = False
    depends_on_N: bool = False
    """Whether it depends on N, and so has noise on its mean."""

    @property
    def has_groups(self) -> bool:
        return self.depends_on_N and not self.simulates_each_neuron


REFERENCE = "network"
"""The model that the others are compared with."""

MODELS = {
    "network": Listing(
        "N coupled noisy neurons, each one simulated",
        1,
        simulates_each_neuron=True,
        depends_on_N=True,
    ),
    "meanfield": Listing("the paper's five moment equations", 10),
    "gaussian": Listing("one Gaussian cloud for each population: the complete closure", 10),
    "mixture": Listing("a few Gaussian groups, with finite-size noise", 100, depends_on_N=True),
}


def stepper(name: str, circuit: Circuit) -> tuple[Engine, Circuit]:
    """What advances this model, and the circuit as it takes it.

    Where nothing sets neurons apart, every model is the single neuron; stepping that one for them
    all keeps them the same to the last bit, even on a chaotic orbit.
    """
    if name == REFERENCE:
        return load(name, circuit), circuit
    return load(
        REFERENCE if circuit.has_identical_trajectories else name, circuit
    ), circuit.without_graphs()


def linearised(name: str, circuit: Circuit) -> Linearisation | str:
    """Its derivative, or why it has none. A closed form keeps its variances even without noise."""
    if circuit.has_closed_form or name == "mixture":
        return load(name, circuit).linearise(circuit)
    model, taken = stepper(name, circuit)
    return model.linearise(taken)


def starter(name: str, circuit: Circuit) -> Circuit:
    """The circuit whose neurons' states start this model."""
    return (
        circuit
        if name == REFERENCE or circuit.is_homogeneous
        else circuit.with_representative_neurons()
    )


def load(name: str, circuit: Circuit) -> Engine:
    """Its module's `MODEL`, or for the paper's system any `CLOSED_FORM`."""
    place = {"network": "network.engine", "gaussian": "gaussian"}.get(name, f"{name}.model")
    module = import_module(f"stimlab.models.{place}")
    closed = getattr(module, "CLOSED_FORM", None) if circuit.has_closed_form else None
    return closed or module.MODEL
