"""The engine of the `network` model, which simulates every neuron that can differ from the others.

A step costs O(N + edges). A homogeneous population of up to 32 neurons is stepped by
`small_populations`, and every other circuit by `step_kernel`.
"""

import numpy as np

from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import Engine, InitialStates, Linearisation, StepRequest
from stimlab.models.network import connection_inputs, jacobian, small_populations, step_kernel
from stimlab.models.network.graphs import pad_to_rows
from stimlab.models.network.state_layout import layout_of


def _population_view(circuit: Circuit, state: Array, index: int) -> Array:
    """Return a view of one population in the members' states, as [member, variable, row, lane]."""
    record = layout_of(circuit).plan.populations[index]
    begin = record["first_row"]
    end = begin + record["variable_count"] * pad_to_rows(record["n"])
    rows = state[:, begin:end].reshape(len(state), -1, record["variable_count"], WIDTH)
    return rows.swapaxes(1, 2)


def _fill_rows(rows: Array, values: Array) -> None:
    """Copy `values` [..., variable, neuron] into the view `rows` [member, variable, row, lane].

    All further lanes repeat the last neuron. So a single value starts every neuron, and the padding
    of the last row computes on ordinary numbers.
    """
    whole_rows, left_over = divmod(values.shape[-1], WIDTH)
    in_whole_rows = values[..., : whole_rows * WIDTH]
    rows[:, :, whole_rows:] = values[..., -1:, None]
    rows[:, :, :whole_rows] = in_whole_rows.reshape(*values.shape[:-1], whole_rows, WIDTH)
    if left_over:
        rows[:, :, whole_rows, :left_over] = values[..., whole_rows * WIDTH :]


class NetworkEngine(Engine):
    """Steps a circuit neuron by neuron. `state_layout` describes its state."""

    def state_size(self, circuit: Circuit) -> int:
        """Return the number of doubles in one member's state."""
        if small_populations.can_step(circuit):
            return small_populations.state_size(circuit)
        return layout_of(circuit).state_size

    def initialise(self, circuit: Circuit, state: Array, starts: InitialStates) -> None:
        """Put the starting values into the zeroed `state`, and fill the delay histories."""
        if small_populations.can_step(circuit):
            small_populations.initialise(circuit, state, starts[0][:, :, 0])
            return
        for index, start in enumerate(starts):
            rows = _population_view(circuit, state, index)
            variable_count = start.shape[1]
            _fill_rows(rows[:, :variable_count], start)
            per_neuron_parameters = heterogeneity.per_neuron_parameters(circuit, index)
            _fill_rows(rows[:, variable_count:], per_neuron_parameters)
            state[:, index] = start[:, 0].mean(axis=1)
        layout = layout_of(circuit)
        if layout.connectivity is not None:
            for member_state in state:
                connection_inputs.initialise_histories(
                    layout.plan, layout.connectivity, member_state
                )

    def neuron_states(self, circuit: Circuit, state: Array) -> InitialStates:
        """Return a copy of the neurons' variables: [member, variable, neuron] for each population.

        This is the reverse of `initialise`. The circuit must not be one homogeneous population,
        since that may have another layout.
        """
        states = []
        for index, population in enumerate(circuit.populations):
            variable_count = len(population.neuron.initial_state)
            rows = np.array(_population_view(circuit, state, index)[:, :variable_count])
            with_padding = rows.reshape(len(state), variable_count, -1)
            states.append(with_padding[:, :, : int(circuit.simulated_counts[index])])
        return states

    def advance(self, circuit: Circuit, request: StepRequest) -> None:
        """Step the listed members through the request's current, and fill its outputs."""
        if small_populations.can_step(circuit):
            small_populations.advance(circuit, request)
        else:
            step_kernel.advance(layout_of(circuit), request)

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        """Return the linearisation of a noise-free circuit, or the reason why there is none."""
        if circuit.is_noisy:
            return "with noise it has no fixed point and no Jacobian (it has both at sigma 0)"
        return jacobian.linearise_circuit(circuit)


MODEL = NetworkEngine()
