"""Linearise a noise-free network: treat the whole circuit as one map, with a dense Jacobian.

The state of that map is a vector with, in order: the observed population's mean x and mean y; the
variables of each simulated neuron; and each delayed connection's past signals, latest first.

The *features* are that state followed by a *gate* H(x − level) for each source neuron of each
chemical connection. Every signal that a connection carries is linear in the features, so all
connections together come to a few matrices. A gate's derivative is taken to be 0.
"""

from typing import NamedTuple

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import call_address
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import CHEMICAL, ELECTRICAL, MAX_JACOBIAN_SIZE, Circuit, Connection
from stimlab.models.ensemble import InitialStates, Linearisation, OrbitSegment
from stimlab.models.network import graphs, single_neuron, step_codegen

_MEAN_COUNT = 2  # The state begins with mean x and mean y.


class _CircuitMap(NamedTuple):
    """A noise-free circuit as arrays. Neurons are numbered through all populations in turn.

    The input of neuron i is I = drive[i]·features − (leak[i] + shunt[i]·features)·x.
    """

    step_addresses: Array
    """[neuron]: the address of the function that `step_codegen.write_orbit` wrote for it."""
    parameters: Array
    """[neuron, parameter]."""
    offsets: Array
    """[neuron + 1]: where each neuron's variables begin in the state, and then the past signals."""
    gate_sources: Array
    """[gate]: where the x that opens it lies in the state."""
    gate_levels: Array
    """[gate]: the level of x at which it opens."""
    drive: Array
    """[neuron, feature]."""
    shunt: Array
    """[neuron, feature]."""
    leak: Array
    """[neuron]."""
    is_stimulated: Array
    """[neuron, channel]: 1 if that stimulus reaches the neuron, and otherwise 0."""
    next_past: Array
    """[past signal, feature]: the matrix that gives the past signals after a step."""
    means: Array
    """[2, state variable]: the matrix that gives mean x and mean y."""


def _averaging_matrices(circuit: Circuit, connection: Connection) -> tuple[Array, Array]:
    """Return the matrices with which a connection averages over each target's sources.

    The first, [signal, source], makes the signals that are sent and delayed. The second, [target,
    signal], makes each target's mean from them. An all-to-all connection has one signal, and a
    connection with a graph has one for each source.
    """
    source_count = int(circuit.simulated_counts[connection.source])
    target_count = int(circuit.simulated_counts[connection.target])
    if not connection.graph:
        return np.full((1, source_count), 1 / source_count), np.ones((target_count, 1))
    edges = graphs.edges_of(circuit, connection)
    weights = np.zeros((target_count, source_count))
    weights[edges.targets, edges.sources] = edges.weights
    weight_sums = weights.sum(axis=1, keepdims=True).clip(1e-300)  # Not 0, even with no source.
    return np.eye(source_count), weights / weight_sums


def _build_circuit_map(circuit: Circuit) -> _CircuitMap:
    """Return the arrays that describe a noise-free circuit as one map."""
    state_size = int(circuit.network_state_size)
    counts = np.array(circuit.simulated_counts, int)
    population_of = np.repeat(np.arange(len(counts)), counts)  # For each neuron.
    variable_counts = np.array(
        [len(population.neuron.initial_state) for population in circuit.populations]
    )
    offsets = _MEAN_COUNT + np.append(0, np.cumsum(variable_counts[population_of]))
    # For each population, where its neurons' x lie in the state.
    x_indices = [offsets[:-1][population_of == index] for index in range(len(counts))]

    gate_sources: list[int] = []
    gate_levels: list[float] = []
    for connection in circuit.connections:
        if connection.kind == CHEMICAL:
            gate_sources.extend(x_indices[connection.source])
            gate_levels.extend([connection.level] * counts[connection.source])

    # A population's coupling to its own mean is an electrical connection to itself.
    self_couplings = [
        Connection(index, index, ELECTRICAL, population.c)
        for index, population in enumerate(circuit.populations)
    ]
    feature_count = state_size + len(gate_sources)
    identity = np.eye(feature_count)  # Row j picks out feature j.
    drive = np.zeros((len(population_of), feature_count))
    shunt = np.zeros((len(population_of), feature_count))
    leak = np.zeros(len(population_of))
    next_past: list[Array] = []
    first_gate = state_size
    for connection in *self_couplings, *circuit.connections:
        send, receive = _averaging_matrices(circuit, connection)
        source_features = x_indices[connection.source]
        if connection.kind == CHEMICAL:
            source_features = first_gate + np.arange(len(source_features))
            first_gate += len(source_features)
        signals = send @ identity[source_features]
        for _ in range(connection.delay):  # Each step of delay passes them on through the state.
            first_signal = offsets[-1] + len(next_past)
            next_past.extend(signals)
            signals = identity[first_signal : first_signal + len(signals)]
        received = connection.strength * receive @ signals
        is_target = population_of == connection.target
        if connection.kind == CHEMICAL:
            drive[is_target] += received * connection.reversal
            shunt[is_target] += received
        else:
            drive[is_target] += received
        if connection.kind == ELECTRICAL:
            leak[is_target] += np.where(receive.any(axis=1), connection.strength, 0.0)

    means = np.zeros((_MEAN_COUNT, state_size))
    observed_x = x_indices[circuit.observed]
    for variable in range(min(_MEAN_COUNT, variable_counts[circuit.observed])):
        means[variable, observed_x + variable] = 1 / len(observed_x)

    is_stimulated = [
        [neuron < circuit.stimulated_count(target, index) for target in circuit.stimulus_targets]
        for index, count in enumerate(counts)
        for neuron in range(count)
    ]
    step_addresses = [
        llvm_compiler.function_address(step_codegen.write_orbit, population.neuron.equations)
        for population in circuit.populations
    ]
    return _CircuitMap(
        step_addresses=np.array(step_addresses)[population_of],
        parameters=_neuron_parameters(circuit),
        offsets=offsets,
        gate_sources=np.array(gate_sources, np.int64),
        gate_levels=np.array(gate_levels, float),
        drive=drive,
        shunt=shunt,
        leak=leak,
        is_stimulated=np.array(is_stimulated, float),
        next_past=np.reshape(next_past, (-1, feature_count)),
        means=means,
    )


def _neuron_parameters(circuit: Circuit) -> Array:
    """Return every simulated neuron's parameters as [neuron, parameter], padded with zeros."""
    width = 1 + max(len(population.parameter_values) for population in circuit.populations)
    blocks = []
    for index, population in enumerate(circuit.populations):
        block = np.zeros((int(circuit.simulated_counts[index]), width))
        block[:, : len(population.parameter_values)] = population.parameter_values
        names = population.neuron.equations.parameters
        columns = [names.index(name) for name in population.heterogeneous_parameters]
        block[:, columns] = heterogeneity.per_neuron_parameters(circuit, index).T
        blocks.append(block)
    return np.vstack(blocks)


@inlined
def _dot(a: Array, b: Array) -> float:
    """Return the dot product of `a` with the first `len(a)` numbers of `b`."""
    product = 0.0
    for k in range(len(a)):
        product += a[k] * b[k]
    return product


@kernel
def _follow_orbit(
    circuit: _CircuitMap,
    state: Array,
    segment: OrbitSegment,
    features: Array,
    neuron_jacobian: Array,
) -> bool:
    """Advance `state` in place, and fill the arrays of `segment`, which must arrive zeroed.

    Returns whether some step reset a neuron: set its x to a constant, whatever its state and input.
    `features` and `neuron_jacobian` are working space.
    """
    size = len(state)
    first_past = circuit.offsets[-1]
    resets = False
    for step in range(len(segment.x)):
        jacobian = segment.jacobians[step]
        by_current = segment.input_jacobians[step]
        channel_count = by_current.shape[1]
        for j in range(size):
            features[j] = state[j]
        for gate in range(len(circuit.gate_sources)):
            is_open = state[circuit.gate_sources[gate]] >= circuit.gate_levels[gate]
            features[size + gate] = 1.0 if is_open else 0.0

        # Step each neuron, and chain its own derivatives with those of its input.
        for i in range(len(circuit.step_addresses)):
            at = circuit.offsets[i]
            variable_count = circuit.offsets[i + 1] - at
            leak = circuit.leak[i] + _dot(circuit.shunt[i], features)
            current = _dot(circuit.drive[i], features) - leak * features[at]
            call_address(
                circuit.step_addresses[i],
                (features[at:], circuit.parameters[i], 1, state[at:], neuron_jacobian, current),
            )
            derivatives_of_x = neuron_jacobian[: variable_count + 1]
            resets |= _dot(derivatives_of_x, derivatives_of_x) == 0
            for row in range(variable_count):
                derivatives = neuron_jacobian[row * (variable_count + 1) :]
                by_input = derivatives[variable_count]
                for j in range(size):
                    input_by_state = circuit.drive[i, j] - circuit.shunt[i, j] * features[at]
                    jacobian[at + row, j] = by_input * input_by_state
                jacobian[at + row, at] -= by_input * leak
                for j in range(variable_count):
                    jacobian[at + row, at + j] += derivatives[j]
                for channel in range(channel_count):
                    by_current[at + row, channel] = by_input * circuit.is_stimulated[i, channel]

        for i in range(len(circuit.next_past)):
            state[first_past + i] = _dot(circuit.next_past[i], features)
            for j in range(size):
                jacobian[first_past + i, j] = circuit.next_past[i, j]

        # The means are those of the new state, so their derivatives are means of the rows above.
        for mean in range(_MEAN_COUNT):
            state[mean] = _dot(circuit.means[mean], state)
            for i in range(size):
                weight = circuit.means[mean, i]
                if weight:
                    for j in range(size):
                        jacobian[mean, j] += weight * jacobian[i, j]
                for channel in range(channel_count):
                    by_current[mean, channel] += weight * by_current[i, channel]
        segment.x[step] = state[0]
    return resets


def _linearise_one_neuron(circuit: Circuit) -> Linearisation:
    """Linearise a noise-free homogeneous population, whose neurons all move as one."""
    population = circuit.population

    def initial_state(starts: InitialStates) -> Array:
        return starts[0][0, :, 0].copy()

    def orbit(state: Array, steps: int) -> OrbitSegment:
        states, derivatives = single_neuron.follow_orbit(
            population.neuron.equations, population.parameter_values, state, steps
        )
        state[:] = states[-1]
        x_depends_on_something = derivatives[:, 0].any(axis=1)  # For each step.
        return OrbitSegment(
            x=states[:, 0].copy(),
            jacobians=derivatives[:, :, :-1].copy(),
            input_jacobians=derivatives[:, :, -1:],
            resets=not x_depends_on_something.all(),
        )

    return Linearisation(initial_state, orbit)


def linearise_circuit(circuit: Circuit) -> Linearisation | str:
    """Return a noise-free circuit's linearisation or, if it is too large for one, the reason."""
    if circuit.is_homogeneous:
        return _linearise_one_neuron(circuit)
    if circuit.network_state_size > MAX_JACOBIAN_SIZE:
        return (
            f"its neurons and delays make {circuit.network_state_size:,.0f} variables, and stimlab "
            f"computes a Jacobian for at most {MAX_JACOBIAN_SIZE}"
        )
    circuit_map = _build_circuit_map(circuit)
    size = int(circuit.network_state_size)

    def initial_state(starts: InitialStates) -> Array:
        """Return the first member's state, with past signals as if it had always been there."""
        neurons = [
            np.broadcast_to(start[0].T, (int(n), start.shape[1])).ravel()
            for start, n in zip(starts, circuit.simulated_counts)
        ]
        past_signals = np.zeros(len(circuit_map.next_past))
        state = np.concatenate([np.zeros(_MEAN_COUNT), *neurons, past_signals])
        features = np.append(state, state[circuit_map.gate_sources] >= circuit_map.gate_levels)
        for i, row in enumerate(circuit_map.next_past):  # Each copies one that is already set.
            features[circuit_map.offsets[-1] + i] = row @ features
        features[:_MEAN_COUNT] = circuit_map.means @ state
        return features[:size]

    def orbit(state: Array, steps: int) -> OrbitSegment:
        segment = OrbitSegment.zeros(steps, size, len(circuit.stimulus_targets))
        features = np.empty(circuit_map.drive.shape[1])
        neuron_jacobian = np.empty(size * (size + 1))
        resets = _follow_orbit(circuit_map, state, segment, features, neuron_jacobian)
        return segment._replace(resets=resets)

    return Linearisation(initial_state, orbit, derived_count=_MEAN_COUNT)
