"""The declaration of the `network` model, which simulates every neuron."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from stimlab.models.circuit import Circuit
from stimlab.models.model import Model

if TYPE_CHECKING:
    from stimlab.models.ensemble import Engine

_EDGE_COST = 0.4  # Nanoseconds a step, for each edge of a graph.
_PART_COST = 15  # Nanoseconds a step, for each population and each connection of a circuit.
_EDGE_BYTES = 350  # For each edge, while NetworkX holds the graph.


class NetworkModel(Model):
    """The circuit itself, which is the truth that the reduced models are judged against."""

    name = "network"
    about = "N coupled noisy neurons, each one simulated"
    simulates_each_neuron = True
    depends_on_N = True
    is_exact_for_identical_neurons = True

    def prepare(self, circuit: Circuit) -> tuple[Engine, Circuit]:
        from stimlab.models.network.engine import NetworkEngine

        return NetworkEngine(), circuit

    def is_random(self, circuit: Circuit) -> bool:
        return circuit.is_noisy and any(math.inf > each.N for each in circuit.populations)

    def step_cost(self, circuit: Circuit) -> float:
        neurons_cost = sum(
            population.neuron.equations.nanoseconds_per_step * count
            for population, count in zip(circuit.populations, circuit.simulated_counts)
        )
        parts = 0 if circuit.is_homogeneous else len(circuit.populations) + len(circuit.connections)
        return 2 + neurons_cost + _EDGE_COST * circuit.edge_count + _PART_COST * parts

    def state_bytes(self, circuit: Circuit) -> float:
        parameters = sum(
            len(population.heterogeneous_parameters) * count
            for population, count in zip(circuit.populations, circuit.simulated_counts)
        )
        current_signals = sum(map(circuit.signal_count, circuit.connections))
        return 1000 + 8 * (circuit.network_state_size + parameters + current_signals)

    def history_bytes(self, circuit: Circuit) -> float:
        return 8 * sum(each.delay * circuit.signal_count(each) for each in circuit.connections)

    def graph_bytes(self, circuit: Circuit) -> float:
        return _EDGE_BYTES * circuit.edge_count

    def shared_bytes(self, circuit: Circuit) -> float:
        """Estimate the memory for the graphs, and for each neuron's own rest and initial state."""
        if circuit.is_homogeneous:
            return 0
        numbers = sum(
            count * (4 * len(population.neuron.initial_state) + 3 * len(population.spread) + 3)
            for population, count in zip(circuit.populations, circuit.simulated_counts)
        )
        return self.graph_bytes(circuit) + 8 * numbers
