"""Run the network with one more variable in each observed neuron, which tells when it spikes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from stimlab.lazy import Array, np
from stimlab.models import heterogeneity
from stimlab.models.circuit import Circuit
from stimlab.neurons.definition import Neuron, SpikeCondition
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.spike_signal import spike_signal, with_spike_signal
from stimlab.protocol.sweep_point import Point

if TYPE_CHECKING:
    from stimlab.analysis.reset_detector import ResetDetector
    from stimlab.models.ensemble import InitialStates


def add_signal(
    circuit: Circuit, states: InitialStates, spike: SpikeCondition
) -> tuple[Circuit, InitialStates]:
    """Return the circuit and its initial states, with the signal as the last observed variable."""
    observed = circuit.observed
    populations = list(circuit.populations)
    neuron = _neuron_with_signal(circuit.population.neuron, spike)
    populations[observed] = circuit.population._replace(neuron=neuron)

    signals = _initial_signals(circuit, states[observed], spike)
    variables = np.broadcast_to(states[observed], (*states[observed].shape[:2], signals.shape[1]))
    states = list(states)
    states[observed] = np.concatenate([variables, signals[:, None]], axis=1)
    return replace(circuit, populations=tuple(populations)), states


def make_detector(point: Point, x0: Array, signals: Array, logged_onsets: int) -> ResetDetector:
    """Return a detector for a point that has a `spike`. `signals` is [trace, neuron]."""
    from stimlab.analysis.reset_detector import ResetDetector

    assert point.spike
    criteria = point.event_criteria._replace(rearm=point.observed.settings.get("rearm", math.inf))
    return ResetDetector(criteria, x0, signals, not point.spike.reset_delay, logged_onsets)


@lru_cache(maxsize=16)
def _neuron_with_signal(neuron: Neuron, spike: SpikeCondition) -> Neuron:
    """Return the neuron with its signal. The cache lets runs share one layout of their circuit."""
    equations = with_spike_signal(neuron.equations, spike)
    return replace(neuron, equations=equations, initial_state=(*neuron.initial_state, 0.0))


def _initial_signals(circuit: Circuit, states: Array, spike: SpikeCondition) -> Array:
    """Return the signals of the observed neurons, as [member, neuron], from their initial states.

    `states` is [member, variable, neuron]. If all neurons are alike, there is only one column.
    """
    equations, values = heterogeneity.per_neuron_equations(circuit.population)
    rows = list(states.swapaxes(0, 1))
    if circuit.population.heterogeneous_parameters:
        rows += list(heterogeneity.per_neuron_parameters(circuit, circuit.observed))
    terms = (*equations.terms, *spike.terms)
    state = np.array(np.broadcast_arrays(*rows))
    (signals,) = evaluate(equations, values, [spike_signal(spike)], state, terms)
    if spike.is_within_step:  # No step has been taken yet, so none has spiked.
        return np.where(signals < 0, signals, -np.inf)
    return signals
