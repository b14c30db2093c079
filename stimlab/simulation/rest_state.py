"""Find the state at which a circuit rests when it has no noise and no stimulus."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from stimlab.jobs import report_work
from stimlab.lazy import Array, np
from stimlab.models import heterogeneity
from stimlab.models.circuit import Circuit, Population
from stimlab.models.model import Model
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.fixed_points import find_fixed_point
from stimlab.protocol.sweep_point import Point

if TYPE_CHECKING:
    from stimlab.models.ensemble import InitialStates

_STILL = 1e-12  # In spike heights: the most that a state at rest moves in a window.
_STABILITY_PUSH = 1e-8  # In spike heights: the push that tests whether a fixed point is stable.
_WINDOW_STEPS = 64  # The steps over which movement is measured, at a time factor of 1.
_WINDOWS_TO_HALVE = 100  # A circuit that is coming to rest halves its movement within so many.


class RestState(NamedTuple):
    """Where evoked trials start."""

    states: InitialStates
    """A single member."""
    is_stationary: bool
    """Whether the circuit stays there. If not, `states` has each neuron at its own rest."""


def find_rest(model: Model, point: Point) -> RestState:
    """Return the rest state of a point's circuit, in the form from which this model starts."""
    return _find_rest(model.starting_circuit(point.circuit).without_noise_or_stimuli())


def uncoupled_fixed_points(circuit: Circuit, stable: bool) -> InitialStates:
    """Return one member in which each neuron is at the fixed point that it would have alone.

    With `stable`, only a rest state counts. A neuron that has none takes its initial state.
    """
    states = []
    for index, population in enumerate(circuit.populations):
        typical = population.rest_state() if stable else population.fixed_point()
        typical = typical or population.neuron.initial_state
        states.append(heterogeneity.per_neuron_fixed_points(circuit, index, typical)[None])
    return states


@lru_cache(maxsize=4)
def _find_rest(circuit: Circuit) -> RestState:
    """Find the rest state of a noise-free circuit, by letting it relax from its neurons' own."""
    uncoupled = uncoupled_fixed_points(circuit, stable=True)
    if circuit.is_homogeneous:
        return RestState(uncoupled, _is_true_rest(circuit.population, uncoupled[0][0]))

    relaxed = _relax(circuit, uncoupled)
    if relaxed is None:
        return RestState(uncoupled, is_stationary=False)
    if relaxed is not uncoupled:
        return RestState(relaxed, is_stationary=True)

    # It did not move, but neither would it from an unstable fixed point. Push each neuron a little.
    pushed = []
    for state, population, count in zip(uncoupled, circuit.populations, circuit.simulated_counts):
        each_neuron = state + np.zeros(int(count))
        size = _STABILITY_PUSH * population.neuron.scales.spike_height
        indices = np.arange(count, dtype=np.int64)
        each_neuron[:, 0] += size * np.cos(indices**2)  # Irregular, and repeatable.
        pushed.append(each_neuron)
    return RestState(uncoupled, is_stationary=_relax(circuit, pushed) is not None)


def _is_true_rest(population: Population, state: Array) -> bool:
    """Return False if the `rest` in the neuron's file is no fixed point, even to three digits.

    `state` is that rest, as [variable, neuron]. A rest state that stimlab found always passes.
    """
    neuron, parameters = population.neuron, population.parameter_values
    if neuron.has_closed_form or not neuron.rest:
        return True
    height = neuron.scales.spike_height
    nearest = find_fixed_point(neuron.equations, parameters, tuple(state[:, 0]), height)
    if nearest and np.allclose(nearest.state, state[:, 0], rtol=1e-3, atol=1e-4 * height):
        return True
    following = evaluate(neuron.equations, parameters, neuron.equations.next, state)
    return bool(np.allclose(following, state, rtol=1e-9, atol=0))


def _relax(circuit: Circuit, states: InitialStates) -> InitialStates | None:
    """Run a noise-free circuit until it stops moving, and return where it stops.

    That is `states` itself if it never moved. Return None if its movement does not die away.
    """
    from stimlab.models.ensemble import Ensemble
    from stimlab.models.network.engine import NetworkEngine

    scales = [population.neuron.scales for population in circuit.populations]
    longest_delay = max((connection.delay for connection in circuit.connections), default=0)
    window = _WINDOW_STEPS * max(each.time_factor for each in scales) + longest_delay
    engine = NetworkEngine()
    ensemble = Ensemble(engine, circuit, states, np.zeros((1, 32)))  # No noise, so any seed.

    def advance(before: InitialStates, steps: int) -> tuple[InitialStates, float]:
        """Return the state after so many steps, and the largest change in spike heights."""
        ensemble.advance(np.zeros(1, np.int64), np.zeros((1, steps)))
        report_work.get()(0)  # A chance to stop.
        after = engine.neuron_states(circuit, ensemble.state)
        changes = [
            abs(new - old).max() / scale.spike_height
            for new, old, scale in zip(after, before, scales)
        ]
        return after, np.max(changes)

    current = states
    movements: list[float] = []
    earlier_movement = math.inf
    while True:
        current, over_window = advance(current, window)
        # A cycle may happen to fit the window exactly, but then it does not fit one step too.
        current, over_step = advance(current, 1)
        if over_window <= _STILL and over_step <= _STILL:
            return current if movements else states
        movements.append(over_window + over_step)
        if len(movements) % _WINDOWS_TO_HALVE == 0:
            recent_movement = np.max(movements[-_WINDOWS_TO_HALVE:])
            if not recent_movement < earlier_movement / 2:  # NaN counts as not dying away.
                return None
            earlier_movement = recent_movement
