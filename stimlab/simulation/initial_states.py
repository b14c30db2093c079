"""Where the neurons of a run begin: near their file's state, or at the circuit's rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from stimlab.jobs import report_work
from stimlab.lazy import Array, np
from stimlab.models import heterogeneity, starter
from stimlab.models.circuit import Circuit, Population
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.rest import fixed_point
from stimlab.protocol.sweep_point import Point

if TYPE_CHECKING:
    from stimlab.models.ensemble import InitialStates

PLANE = "x0", "y0"
_FREE_SPREAD = 0.02  # Of a spike's height.
_STILL = 1e-12  # Likewise: the most that a state at rest moves in a window.
_PUSH = 1e-8
_WINDOW, _WINDOWS = 64, 100  # Over so many windows, a state that is settling halves its moves.


def free(model: str, point: Point, trials: Sequence[int], words: Array) -> InitialStates:
    """Each trial a little off the neuron's own start, unless `x0` is given.

    The first starts right on it, except for the paper's neuron, whose released trials stay.
    """
    found = []
    for neuron, _, _ in point.populations.values():
        starts = np.tile(neuron.initial_state, (len(words), 1))
        moved = neuron.keeps_released_starts | (np.array(trials) > 0)
        offsets = _FREE_SPREAD * neuron.scales.spike_height * (words[:, -1] / 2**31 - 1)
        starts[moved, 0] += offsets[moved]
        found.append(starts[:, :, None])
    return _as_given(model, point, found)


def evoked(model: str, point: Point, count: int, kicks: Array | None = None) -> InitialStates:
    """At rest, unless `x0` is given. `kicks` is [member, variable], and stands in for the top
    level's `x0` and `y0`; a variable that it lacks stays at rest."""
    rests = at_rest(model, point).states
    return _as_given(
        model, point, [np.broadcast_to(r, (count, *r.shape[1:])) for r in rests], kicks
    )


def nudged(model: str, point: Point, share: float) -> InitialStates:
    """One member, with every x this share of a spike's height above rest."""
    found = [rest.copy() for rest in at_rest(model, point).states]
    for state, p in zip(found, point.circuit.populations):
        state[:, 0] += share * p.neuron.scales.spike_height
    return found


def at_each_point(patch: Point, starts: InitialStates) -> InitialStates:
    """Each member again for every point of a patch, with that point's own `x0` and `y0`."""
    (first,) = starts
    repeated = np.repeat(first, patch.point_count, axis=0)
    for variable, key in enumerate(PLANE):
        if key in patch.varied:
            repeated[:, variable] = np.tile(patch.varied[key], len(first))[:, None]
    return [repeated]


def _as_given(
    model: str, point: Point, starts: list[Array], kicks: Array | None = None
) -> InitialStates:
    for index, (_, settings, inherited) in enumerate(point.populations.values()):
        for variable, key in enumerate(PLANE):
            value = settings.get(key)
            if kicks is not None and key in inherited:
                value = kicks[:, variable, None] if variable < kicks.shape[1] else None
            if value is not None:
                starts[index] = starts[index].copy()
                starts[index][:, variable] = value
    circuit = starter(model, point.circuit)
    return [heterogeneity.add_initial_spread(circuit, *each) for each in enumerate(starts)]


def own_fixed_points(circuit: Circuit, stable: bool) -> InitialStates:
    """One member, with each neuron as if it were alone. One that has none takes its own start."""
    found = []
    for index, p in enumerate(circuit.populations):
        usual = (p.rest_state() if stable else p.fixed_point()) or p.neuron.initial_state
        found.append(heterogeneity.per_neuron_fixed_points(circuit, index, usual)[None])
    return found


class Rest(NamedTuple):
    states: InitialStates
    settled: bool
    """If not, the states are the neurons' own rests."""


def _stays(p: Population, state: Array) -> bool:
    """False if its file gives a `rest` that is no fixed point, even to three digits."""
    if p.neuron.has_closed_form or not p.neuron.rest:
        return True
    found = fixed_point(
        p.neuron.equations, p.parameter_values, tuple(state[:, 0]), p.neuron.scales.spike_height
    )
    following = evaluate(p.neuron.equations, p.parameter_values, p.neuron.equations.next, state)
    near = found and np.allclose(
        found.state, state[:, 0], 1e-3, 1e-4 * p.neuron.scales.spike_height
    )
    return bool(near or np.allclose(following, state, 1e-9, 0))


def at_rest(model: str, point: Point) -> Rest:
    return _at_rest(starter(model, point.circuit).without_noise_or_stimuli())


@lru_cache(maxsize=4)
def _at_rest(circuit: Circuit) -> Rest:
    """Of a `quiet` circuit, which is left to settle if it moves from its neurons' own rests."""
    own = own_fixed_points(circuit, stable=True)
    if circuit.is_homogeneous:
        return Rest(own, _stays(circuit.population, own[0][0]))
    found = _settled(circuit, own)
    if found is not own:
        return Rest(found or own, found is not None)
    pushed = []  # Right on an unstable rest, it would never move.
    for state, p, n in zip(own, circuit.populations, circuit.simulated_counts):
        pushed.append(state + np.zeros(int(n)))
        pushed[-1][:, 0] += _PUSH * p.neuron.scales.spike_height * np.cos(np.arange(n) ** 2)
    return Rest(own, _settled(circuit, pushed) is not None)


def _settled(circuit: Circuit, begin: InitialStates) -> InitialStates | None:
    """Where it comes to rest, which is `begin` itself if it does not move."""
    from stimlab.models.ensemble import Ensemble
    from stimlab.models.network.engine import MODEL

    scales = [p.neuron.scales for p in circuit.populations]
    longest_delay = max((c.delay for c in circuit.connections), default=0)
    window = _WINDOW * max(s.time_factor for s in scales) + longest_delay
    member = Ensemble(MODEL, circuit, begin, np.zeros((1, 32)))
    only = np.zeros(1, np.int64)

    def moved(before: InitialStates, steps: int) -> tuple[InitialStates, float]:
        member.advance(only, np.zeros((1, steps)))
        report_work.get()(0)
        after = MODEL.neuron_states(circuit, member.state)
        return after, np.max(
            [abs(a - b).max() / s.spike_height for a, b, s in zip(after, before, scales)]
        )

    now, earlier, moves = begin, math.inf, list[float]()
    while True:
        then, far = moved(now, window)
        now, near = moved(then, 1)  # A cycle may fit the window, but not this step too.
        if far <= _STILL and near <= _STILL:
            return now if moves else begin
        moves.append(far + near)
        if len(moves) % _WINDOWS == 0:
            if not (lately := np.max(moves[-_WINDOWS:])) < earlier / 2:
                return None
            earlier = lately
