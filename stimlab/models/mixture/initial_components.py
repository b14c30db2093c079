"""Put a circuit's first Gaussian components into its members' states."""

from typing import Any

import numpy as np

from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import InitialStates
from stimlab.models.mixture.circuit_step import fill_history
from stimlab.models.mixture.component_layout import RECENT_MEAN, RECENT_VARIANCE, MixtureLayout
from stimlab.models.mixture.llvm.component_blocks import MEAN, WEIGHT


def initialise_members(
    layout: MixtureLayout, circuit: Circuit, state: Array, starts: InitialStates
) -> None:
    """Write each member's first components, scales and history into `state`, [member, number].

    `starts` holds the states of the circuit's representative neurons, and each subpopulation starts
    as one component with their moments. In a mixture, a population with a spread and no more
    neurons than components starts instead with the network's own neurons, one in each component.
    """
    representatives = circuit.with_representative_neurons()
    for index, (record, variables) in enumerate(zip(layout.populations, starts)):
        population = circuit.populations[index]
        parameters = heterogeneity.per_neuron_parameters(representatives, index)
        means, covariances = _sample_moments(variables, parameters)
        _write_scales(state, record, means, covariances)
        first, end = record["first_subpopulation"], record["end_subpopulation"]
        subpopulations = layout.subpopulations[first:end]
        is_small = layout.is_mixture and layout.max_components >= population.N
        if population.spread and is_small:
            neurons = _network_neurons(circuit, index, variables)
            _write_one_component_per_neuron(state, record, subpopulations, neurons)
        else:
            for subpopulation in subpopulations:
                _write_single_component(state, subpopulation, means, covariances)
    for member_state in state:
        fill_history(layout, member_state)


def _write_scales(state: Array, record: Any, means: Array, covariances: Array) -> None:
    """Start a population's recent means, and store the variance of each heterogeneous parameter."""
    dimension = record["dimension"]
    means_at = record["scales_at"] + RECENT_MEAN * dimension
    variances_at = record["scales_at"] + RECENT_VARIANCE * dimension
    state[:, means_at : means_at + dimension] = means
    for i in range(record["variable_count"], dimension):
        diagonal = i * (i + 1) // 2 + i
        state[:, variances_at + i] = covariances[:, diagonal]


def _write_single_component(
    state: Array, subpopulation: Any, means: Array, covariances: Array
) -> None:
    """Make a whole subpopulation one component, with these moments for each member."""
    dimension = means.shape[1]
    fields = state[:, subpopulation["components_at"] :: WIDTH]
    state[:, subpopulation["count_at"]] = 1
    fields[:, WEIGHT] = subpopulation["weight"]
    fields[:, MEAN : MEAN + dimension] = means
    is_one_neuron = subpopulation["is_counted"] and subpopulation["weight"] == 1
    if not is_one_neuron:
        first_covariance = MEAN + dimension + 1  # After the mean of I.
        fields[:, first_covariance : first_covariance + covariances.shape[1]] = covariances


def _write_one_component_per_neuron(
    state: Array, record: Any, subpopulations: Array, neurons: Array
) -> None:
    """Make each of `neurons`, [member, variable, neuron], a component of weight 1."""
    first_neuron = 0
    for subpopulation in subpopulations:
        count = int(subpopulation["weight"])
        state[:, subpopulation["count_at"]] = count
        for component in range(count):
            block, lane = divmod(component, WIDTH)
            base = subpopulation["components_at"] + block * WIDTH * record["field_count"] + lane
            fields = state[:, base::WIDTH]
            fields[:, WEIGHT] = 1
            fields[:, MEAN : MEAN + record["dimension"]] = neurons[:, :, first_neuron + component]
        first_neuron += count


def _network_neurons(circuit: Circuit, index: int, representative_states: Array) -> Array:
    """Return the network's own neurons of a population, as [member, variable or parameter, neuron].

    Their parameters are exact. Their variables are linear in their offsets within the spread, as
    fitted through `representative_states`, which is [member, variable, representative neuron].
    """
    names = [name for name, _ in circuit.populations[index].spread]

    def offsets_in(source: Circuit) -> Array:
        return np.array([heterogeneity.per_neuron_offsets(source, index, name) for name in names])

    representative_offsets = offsets_in(circuit.with_representative_neurons())
    network_offsets = offsets_in(circuit)
    variables = representative_states
    if representative_states.shape[2] > 1:
        # Measure from the first neuron, so that a variable without spread gets exactly none.
        origin = representative_states[:, :, :1]
        departures = representative_states - origin
        least_squares = representative_offsets.T / (representative_offsets**2).sum(axis=1)
        linear_part = departures @ least_squares @ network_offsets
        variables = origin + departures.mean(axis=2, keepdims=True) + linear_part
    parameters = heterogeneity.per_neuron_parameters(circuit, index)
    return _stack_with_parameters(variables, parameters, network_offsets.shape[1])


def _sample_moments(variables: Array, parameters: Array) -> tuple[Array, Array]:
    """Return each member's means, and the lower triangle of its covariance matrix, row by row.

    `variables` is [member, variable, neuron] and `parameters` is [parameter, neuron].
    """
    neuron_count = max(variables.shape[2], parameters.shape[1])
    neurons = _stack_with_parameters(variables, parameters, neuron_count)
    # Measure from the first neuron, so that a variable without spread gets exactly none.
    departures = neurons - neurons[:, :, :1]
    mean_departures = departures.mean(axis=2)
    departures -= mean_departures[:, :, None]
    i, j = np.tril_indices(neurons.shape[1])
    covariances = (departures[:, i] * departures[:, j]).mean(axis=2)
    return neurons[:, :, 0] + mean_departures, covariances


def _stack_with_parameters(variables: Array, parameters: Array, neuron_count: int) -> Array:
    """Join [member, variable, neuron] and [parameter, neuron] along the axis of the variables.

    Either may have a single neuron, which then stands for all `neuron_count`.
    """
    member_count, variable_count, _ = variables.shape
    variables = np.broadcast_to(variables, (member_count, variable_count, neuron_count))
    parameters = np.broadcast_to(parameters, (member_count, len(parameters), neuron_count))
    return np.concatenate([variables, parameters], axis=1)
