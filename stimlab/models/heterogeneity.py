"""Unlike neurons: each one's own parameters, fixed point and offset from a common start."""

import zlib
from functools import lru_cache

from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit, Population
from stimlab.neurons.definition import Equations
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.rest import nearby_fixed_points

_PURPOSE = 3  # Apart from the trials' own random numbers.


@lru_cache(maxsize=8)
def _quantiles(N: int, seed: int, index: int, name: str) -> Array:
    from scipy.special import ndtri

    key = _PURPOSE, index, zlib.crc32(name.encode())
    draw = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    return draw.permutation(ndtri((np.arange(N) + 0.5) / N))


def per_neuron_offsets(circuit: Circuit, index: int, name: str) -> Array:
    """The normal quantiles times the spread, in an order that the seed and the name decide."""
    p = circuit.populations[index]
    if p.representative_axes:
        mine = np.array(p.representative_axes) == name
        return (
            dict(p.spread)[name]
            * np.sqrt(len(p.representative_axes))
            * np.append(mine, -1.0 * mine)
        )
    return dict(p.spread)[name] * _quantiles(int(p.N), circuit.seed, index, name)


def per_neuron_equations(p: Population) -> tuple[Equations, tuple[float, ...]]:
    """Its equations with the unlike parameters as further variables, and the others' values."""
    named = zip(p.neuron.equations.parameters, p.parameter_values)
    shared = tuple(value for name, value in named if name not in p.heterogeneous_parameters)
    return _varying(p.neuron.equations, tuple(p.heterogeneous_parameters)), shared


@lru_cache(maxsize=64)
def _varying(equations: Equations, names: tuple[str, ...]) -> Equations:
    return equations.with_parameters_as_variables(names) if names else equations


def per_neuron_parameters(circuit: Circuit, index: int) -> Array:
    """[unlike parameter, neuron]."""
    p = circuit.populations[index]
    usual = dict(zip(p.neuron.equations.parameters, p.parameter_values))
    rows = [
        usual[name] + per_neuron_offsets(circuit, index, name)
        for name in p.heterogeneous_parameters
    ]
    return np.array(rows) if rows else np.empty((0, 1))


def per_neuron_fixed_points(circuit: Circuit, index: int, usual: tuple[float, ...]) -> Array:
    """[variable, neuron]: each one's own, left alone, given that of the usual neuron."""
    p, states = circuit.populations[index], np.array(usual, float)[:, None]
    if not p.heterogeneous_parameters:
        return states
    own = per_neuron_parameters(circuit, index)
    states = np.vstack([np.repeat(states, own.shape[1], axis=1), own])
    if p.neuron.rest:
        equations, values = per_neuron_equations(p)
        return evaluate(equations, values, p.neuron.rest, states)
    return nearby_fixed_points(*per_neuron_equations(p), states.T, len(usual)).T


def add_initial_spread(circuit: Circuit, index: int, starts: Array) -> Array:
    """Starts as [member, variable, neuron], with the spread of any variable added."""
    p = circuit.populations[index]
    variables = p.neuron.equations.variables
    if names := [name for name, _ in p.spread if name in variables]:
        starts = np.array(np.broadcast_to(starts, (*starts.shape[:2], int(p.N))))
        for name in names:
            starts[:, variables.index(name)] += per_neuron_offsets(circuit, index, name)
    return starts
