"""The states from which trials start: near the neuron's own initial state, or at rest.

Each function returns `InitialStates`: for each population, an array [member, variable, neuron].
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from stimlab.lazy import Array, np
from stimlab.models import heterogeneity
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Batch, Point
from stimlab.simulation.rest_state import find_rest

if TYPE_CHECKING:
    from stimlab.models.ensemble import InitialStates

INITIAL_STATE_KEYS = "x0", "y0"
"""The settings that give the initial values of a neuron's first and second variables."""

_MAX_OFFSET = 0.02  # In spike heights: how far a free trial's x may start from the neuron's own.


def for_free_run(model: Model, point: Point, trials: Sequence[int], seeds: Array) -> InitialStates:
    """Return states near the neuron's own initial state, with another offset of x in each trial.

    Trial 0 has no offset, unless the neuron keeps its released starts. `x0` and `y0` replace these
    values. `seeds` has each trial's random words, of which the last gives its offset.
    """
    states = []
    for population in point.populations.values():
        neuron = population.neuron
        by_trial = np.tile(neuron.initial_state, (len(seeds), 1))
        uniform = seeds[:, -1] / 2**31 - 1  # From a 32-bit word to the range from −1 to 1.
        offsets = _MAX_OFFSET * neuron.scales.spike_height * uniform
        has_offset = neuron.keeps_released_starts | (np.array(trials) > 0)
        by_trial[has_offset, 0] += offsets[has_offset]
        states.append(by_trial[:, :, None])
    return _apply_settings(model, point, states)


def for_evoked_run(
    model: Model, point: Point, count: int, displaced: Array | None = None
) -> InitialStates:
    """Return `count` copies of the rest state, with `x0` and `y0` in place where they are given.

    `displaced`, as [member, variable], gives each member its own values in place of the top
    level's `x0` and `y0`. If it has only a column for x, then y stays at rest.
    """
    rest_states = find_rest(model, point).states
    states = [np.broadcast_to(state, (count, *state.shape[1:])) for state in rest_states]
    return _apply_settings(model, point, states, displaced)


def just_above_rest(model: Model, point: Point, offset: float) -> InitialStates:
    """Return one member whose neurons all have an x that is `offset` spike heights above rest."""
    states = [state.copy() for state in find_rest(model, point).states]
    for state, population in zip(states, point.circuit.populations):
        state[:, 0] += offset * population.neuron.scales.spike_height
    return states


def for_each_point(batch: Batch, states: InitialStates) -> InitialStates:
    """Repeat each member for every point of a batch, and give it that point's `x0` and `y0`."""
    (by_trial,) = states
    repeated = np.repeat(by_trial, batch.point_count, axis=0)
    for variable, key in enumerate(INITIAL_STATE_KEYS):
        if key in batch.varied:
            repeated[:, variable] = np.tile(batch.varied[key], len(by_trial))[:, None]
    return [repeated]


def _apply_settings(
    model: Model, point: Point, states: list[Array], displaced: Array | None = None
) -> InitialStates:
    """Put `x0`, `y0` or `displaced` into the states, and add any spread of the initial values."""
    for index, population in enumerate(point.populations.values()):
        for variable, key in enumerate(INITIAL_STATE_KEYS):
            value = population.settings.get(key)
            if displaced is not None and key in population.inherited:
                value = displaced[:, variable, None] if variable < displaced.shape[1] else None
            if value is not None:
                states[index] = states[index].copy()
                states[index][:, variable] = value
    circuit = model.starting_circuit(point.circuit)
    return [
        heterogeneity.add_initial_spread(circuit, index, state)
        for index, state in enumerate(states)
    ]
