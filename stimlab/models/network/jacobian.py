"""A circuit without noise as one map of all its numbers, with that map's dense Jacobian.

The numbers are the observed X and Y, each simulated neuron's variables, and each connection's
past signals, latest first. For the *features*, which are those numbers and then H(x − level) for
the sources of each chemical connection, every other quantity is linear.
"""

from typing import NamedTuple

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import call
from stimlab.lazy import Array
from stimlab.models import heterogeneity
from stimlab.models.circuit import CHEMICAL, ELECTRICAL, MAX_JACOBIAN_SIZE, Circuit, Connection
from stimlab.models.ensemble import InitialStates, Linearisation, OrbitSegment
from stimlab.models.network import graphs, single_neuron, step_codegen

_MEANS = 2


class _Map(NamedTuple):
    steps: Array
    """For each neuron, the address of its equations' `orbit`."""
    values: Array
    places: Array
    """Where each neuron's variables begin, and where the last one's end."""
    gated: Array
    """For each further feature, the place of its x."""
    levels: Array
    drive: Array
    """[neuron, feature]. I = drive·features − (leak + shunt·features)·x."""
    shunt: Array
    leak: Array
    reached: Array
    """[neuron, channel]: 1 or 0."""
    past: Array
    """[past signal, feature]: its next value."""
    means: Array
    """[X or Y, number]."""


def _averages(circuit: Circuit, c: Connection) -> tuple[Array, Array]:
    """[signal, source] and [target, signal], whose product takes the mean over the sources."""
    sources, targets = (int(circuit.simulated_counts[end]) for end in (c.source, c.target))
    if not c.graph:
        return np.full((1, sources), 1 / sources), np.ones((targets, 1))
    edges, weights = graphs.wiring(circuit, c), np.zeros((targets, sources))
    weights[edges.targets, edges.sources] = edges.weights
    return np.eye(sources), weights / weights.sum(axis=1, keepdims=True).clip(1e-300)


def _map(circuit: Circuit) -> _Map:
    counts, size = np.array(circuit.simulated_counts, int), int(circuit.network_state_size)
    of = np.repeat(np.arange(len(counts)), counts)  # Each neuron's population.
    lengths = np.array([len(p.neuron.initial_state) for p in circuit.populations])[of]
    places = _MEANS + np.append(0, np.cumsum(lengths))
    xs = [places[:-1][of == index] for index in range(len(counts))]
    own = [Connection(k, k, ELECTRICAL, p.c) for k, p in enumerate(circuit.populations)]
    chemical = [c for c in circuit.connections if c.kind == CHEMICAL]
    gated = np.array([x for c in chemical for x in xs[c.source]], np.int64)
    levels = np.array([c.level for c in chemical for _ in xs[c.source]], float)

    unit, gate, past = np.eye(size + len(gated)), size, list[Array]()
    drive = np.zeros((len(of), len(unit)))
    shunt = np.zeros((len(of), len(unit)))
    leak = 0.0 * of
    for c in *own, *circuit.connections:
        send, receive = _averages(circuit, c)
        sources = xs[c.source]
        targets = of == c.target
        if c.kind == CHEMICAL:
            sources, gate = gate + np.arange(len(sources)), gate + len(sources)
        signals = send @ unit[sources]
        for _ in range(c.delay):
            first = places[-1] + len(past)
            past.extend(signals)
            signals = unit[first : first + len(signals)]
        felt = c.strength * receive @ signals
        drive[targets] += felt * (c.reversal if c.kind == CHEMICAL else 1)
        shunt[targets] += felt if c.kind == CHEMICAL else 0
        leak[targets] += c.strength * receive.any(axis=1) if c.kind == ELECTRICAL else 0

    means, observed = np.zeros((_MEANS, size)), xs[circuit.observed]
    for variable in range(min(_MEANS, len(circuit.population.neuron.initial_state))):
        means[variable, observed + variable] = 1 / len(observed)
    ranks = np.concatenate([np.arange(count) for count in counts])
    reached = [
        [rank < circuit.stimulated_count(r, k) for r in circuit.stimulus_targets]
        for rank, k in zip(ranks, of.tolist())
    ]
    steps = np.array(
        [llvm_compiler.address(step_codegen.orbit, p.neuron.equations) for p in circuit.populations]
    )
    linear = drive, shunt, leak, np.array(reached, float), np.reshape(past, (-1, len(unit)))
    return _Map(steps[of], _values(circuit), places, gated, levels, *linear, means)


def _values(circuit: Circuit) -> Array:
    """[neuron, parameter]."""
    width, parts = 1 + max(len(p.parameter_values) for p in circuit.populations), []
    for index, (p, n) in enumerate(zip(circuit.populations, circuit.simulated_counts)):
        parts.append(
            np.tile(np.pad(p.parameter_values, (0, width - len(p.parameter_values))), (int(n), 1))
        )
        columns = [p.neuron.equations.parameters.index(name) for name in p.heterogeneous_parameters]
        parts[-1][:, columns] = heterogeneity.per_neuron_parameters(circuit, index).T
    return np.vstack(parts)


@inlined
def _dot(a: Array, b: Array) -> float:
    found = 0.0
    for k in range(len(a)):
        found += a[k] * b[k]
    return found


@kernel
def _follow(m: _Map, state: Array, found: OrbitSegment, features: Array, slopes: Array) -> bool:
    """Fill the arrays of `found`, which arrive zeroed, and return its `resets`."""
    size, resets = len(state), False
    for k in range(len(found.x)):
        jacobian, inputs = found.jacobians[k], found.inputs[k]
        for j in range(len(features)):
            features[j] = state[j] if j < size else state[m.gated[j - size]] >= m.levels[j - size]
        for i in range(len(m.steps)):
            at, length = m.places[i], m.places[i + 1] - m.places[i]
            leak = m.leak[i] + _dot(m.shunt[i], features)
            inflow = _dot(m.drive[i], features) - leak * features[at]
            call(m.steps[i], (features[at:], m.values[i], 1, state[at:], slopes, inflow))
            resets |= _dot(slopes[: length + 1], slopes) == 0
            for row in range(length):
                own = slopes[row * (length + 1) :]
                for j in range(size):
                    by_input = m.drive[i, j] - m.shunt[i, j] * features[at]
                    jacobian[at + row, j] = own[length] * by_input
                jacobian[at + row, at] -= own[length] * leak
                for j in range(length):
                    jacobian[at + row, at + j] += own[j]
                for channel in range(inputs.shape[1]):
                    inputs[at + row, channel] = own[length] * m.reached[i, channel]
        for i in range(len(m.past)):
            state[m.places[-1] + i] = _dot(m.past[i], features)
            for j in range(size):
                jacobian[m.places[-1] + i, j] = m.past[i, j]
        for mean in range(_MEANS):
            state[mean] = _dot(m.means[mean], state)
            for i in range(size):
                for j in range(size if m.means[mean, i] else 0):
                    jacobian[mean, j] += m.means[mean, i] * jacobian[i, j]
                for channel in range(inputs.shape[1]):
                    inputs[mean, channel] += m.means[mean, i] * inputs[i, channel]
        found.x[k] = state[0]
    return resets


def _of_one_neuron(circuit: Circuit) -> Linearisation:
    p = circuit.population

    def orbit(state: Array, steps: int) -> OrbitSegment:
        states, slopes = single_neuron.follow(p.neuron.equations, p.parameter_values, state, steps)
        state[:], resets = states[-1], not slopes[:, 0].any(axis=1).all()
        return OrbitSegment(
            states[:, 0].copy(), slopes[:, :, :-1].copy(), slopes[:, :, -1:], resets
        )

    return Linearisation(lambda starts: starts[0][0, :, 0].copy(), orbit)


def tangent(circuit: Circuit) -> Linearisation | str:
    if circuit.is_homogeneous:
        return _of_one_neuron(circuit)
    if circuit.network_state_size > MAX_JACOBIAN_SIZE:
        return (
            f"its neurons and delays make {circuit.network_state_size:,.0f} variables, and a Jacobian is "
            f"taken of at most {MAX_JACOBIAN_SIZE}"
        )
    m, size = _map(circuit), int(circuit.network_state_size)

    def state_of(starts: InitialStates) -> Array:
        each = zip(starts, circuit.simulated_counts)
        neurons = [np.broadcast_to(own[0].T, (int(n), own.shape[1])).ravel() for own, n in each]
        state = np.concatenate([np.zeros(_MEANS), *neurons, np.zeros(len(m.past))])
        features = np.append(state, state[m.gated] >= m.levels)
        for i, row in enumerate(m.past):  # The past is the starting state.
            features[m.places[-1] + i] = row @ features
        features[:_MEANS] = m.means @ state
        return features[:size]

    def orbit(state: Array, steps: int) -> OrbitSegment:
        found = OrbitSegment.zeros(steps, size, len(circuit.stimulus_targets))
        features, slopes = np.empty(m.drive.shape[1]), np.empty(size * (size + 1))
        return found._replace(resets=_follow(m, state, found, features, slopes))

    return Linearisation(state_of, orbit, derived_count=_MEANS)
