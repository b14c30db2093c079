"""The circuit itself: every neuron that can differ from the others, at O(N + edges) a step."""

import numpy as np

from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import Engine, InitialStates, Linearisation, StepRequest
from stimlab.models.network import (
    connection_inputs,
    jacobian,
    small_populations,
    state_layout,
    step_kernel,
)
from stimlab.models.network.graphs import padded


def _rows(circuit: Circuit, state: Array, index: int) -> Array:
    """A view of one population, as [member, variable, row, lane]."""
    p = state_layout.of(circuit).plan.populations[index]
    numbers = state[:, p["rows"] : p["rows"] + p["variables"] * padded(p["n"])]
    return numbers.reshape(len(state), -1, p["variables"], WIDTH).swapaxes(1, 2)


def _fill(rows: Array, values: Array) -> None:
    """From [..., variable, neuron]. Spare lanes repeat the last neuron, which keeps them tame."""
    whole = values.shape[-1] // WIDTH
    rows[:, :, whole:] = values[..., -1:, None]
    rows[:, :, :whole] = values[..., : whole * WIDTH].reshape(*values.shape[:-1], whole, WIDTH)
    if rest := values.shape[-1] % WIDTH:
        rows[:, :, whole, :rest] = values[..., whole * WIDTH :]


class NetworkEngine(Engine):
    def state_size(self, circuit: Circuit) -> int:
        return (
            small_populations.size(circuit)
            if small_populations.suits(circuit)
            else state_layout.of(circuit).size
        )

    def initialise(self, circuit: Circuit, state: Array, starts: InitialStates) -> None:
        if small_populations.suits(circuit):
            small_populations.start(circuit, state, starts[0][:, :, 0])
            return
        for index, own in enumerate(starts):
            rows = _rows(circuit, state, index)
            _fill(rows[:, : own.shape[1]], own)
            _fill(rows[:, own.shape[1] :], heterogeneity.per_neuron_parameters(circuit, index))
            state[:, index] = own[:, 0].mean(axis=1)
        plan, wires, _ = state_layout.of(circuit)
        if wires:
            for member in state:
                connection_inputs.remember(plan, wires, member)

    def neuron_states(self, circuit: Circuit, state: Array) -> InitialStates:
        """The reverse of `start`, for a circuit that is not plain."""
        found = []
        for index, (p, n) in enumerate(zip(circuit.populations, circuit.simulated_counts)):
            rows = _rows(circuit, state, index)[:, : len(p.neuron.initial_state)]
            found.append(np.array(rows).reshape(*rows.shape[:2], -1)[:, :, : int(n)])
        return found

    def advance(self, circuit: Circuit, work: StepRequest) -> None:
        if small_populations.suits(circuit):
            small_populations.advance(circuit, work)
        else:
            step_kernel.advance(state_layout.of(circuit), work)

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        if circuit.is_noisy:
            return "with noise it has no fixed point and no Jacobian (it has both at sigma 0)"
        return jacobian.tangent(circuit)


MODEL = NetworkEngine()
