"""Give each neuron of a heterogeneous population its own parameters, fixed point and start.

Throughout, `index` is the position of the population in `Circuit.populations`.
"""

import zlib
from functools import lru_cache

from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit, Population
from stimlab.neurons.definition import Equations
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.fixed_points import nearby_fixed_points

_RANDOM_STREAM_ID = 3  # Keeps these random numbers independent of those of the trials.


@lru_cache(maxsize=8)
def _shuffled_normal_quantiles(N: int, seed: int, index: int, name: str) -> Array:
    """Return N evenly spaced quantiles of the standard normal distribution, in a random order.

    The order is decided by the seed, the population's index and the name of the spread quantity.
    """
    from scipy.special import ndtri

    spawn_key = (_RANDOM_STREAM_ID, index, zlib.crc32(name.encode()))
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))
    return generator.permutation(ndtri((np.arange(N) + 0.5) / N))


def per_neuron_offsets(circuit: Circuit, index: int, name: str) -> Array:
    """Return each neuron's offset from the mean in the spread parameter or variable `name`.

    The offsets are normal quantiles times the standard deviation, not random draws: the seed and
    the name decide only which neuron gets which.
    """
    population = circuit.populations[index]
    deviation = dict(population.spread)[name]
    axes = population.representative_axes
    if axes:
        # Of 2k representative neurons, two lie on this axis, at ±√k standard deviations. The rest
        # lie at 0, which gives the right variance.
        on_this_axis = np.where(np.array(axes) == name, 1.0, 0.0)
        return deviation * np.sqrt(len(axes)) * np.append(on_this_axis, -on_this_axis)
    return deviation * _shuffled_normal_quantiles(int(population.N), circuit.seed, index, name)


def per_neuron_equations(population: Population) -> tuple[Equations, tuple[float, ...]]:
    """Return a population's equations with its heterogeneous parameters as extra variables.

    The values of the remaining parameters, which all its neurons share, are returned too.
    """
    equations = population.neuron.equations
    heterogeneous = tuple(population.heterogeneous_parameters)
    shared_values = tuple(
        value
        for name, value in zip(equations.parameters, population.parameter_values)
        if name not in heterogeneous
    )
    return _with_parameters_as_variables(equations, heterogeneous), shared_values


@lru_cache(maxsize=64)
def _with_parameters_as_variables(equations: Equations, names: tuple[str, ...]) -> Equations:
    """Turn parameters into variables, with a cache, so that the result is hashed only once."""
    return equations.with_parameters_as_variables(names) if names else equations


def per_neuron_parameters(circuit: Circuit, index: int) -> Array:
    """Return each neuron's values of a population's heterogeneous parameters.

    The shape is [heterogeneous parameter, neuron], or (0, 1) if there are none.
    """
    population = circuit.populations[index]
    means = dict(zip(population.neuron.equations.parameters, population.parameter_values))
    rows = [
        means[name] + per_neuron_offsets(circuit, index, name)
        for name in population.heterogeneous_parameters
    ]
    return np.array(rows) if rows else np.empty((0, 1))


def per_neuron_fixed_points(
    circuit: Circuit, index: int, mean_fixed_point: tuple[float, ...]
) -> Array:
    """Return the fixed point that each neuron of a population would have without any input.

    `mean_fixed_point` is that of a neuron with the mean parameters, from which the search starts.
    The shape is [variable, neuron], with only one neuron if all have the same parameters.
    """
    population = circuit.populations[index]
    mean_state = np.array(mean_fixed_point, float)[:, None]
    if not population.heterogeneous_parameters:
        return mean_state
    parameters = per_neuron_parameters(circuit, index)
    neuron_count = parameters.shape[1]
    states = np.vstack([np.repeat(mean_state, neuron_count, axis=1), parameters])
    equations, shared_values = per_neuron_equations(population)
    if population.neuron.rest:
        return evaluate(equations, shared_values, population.neuron.rest, states)
    return nearby_fixed_points(equations, shared_values, states.T, len(mean_fixed_point)).T


def add_initial_spread(circuit: Circuit, index: int, starts: Array) -> Array:
    """Return a population's initial states with each neuron's offset added to any spread variable.

    `starts` is [member, variable, neuron], and is not modified. If it has only one neuron and some
    variable is spread, it is widened to all N.
    """
    population = circuit.populations[index]
    variables = population.neuron.equations.variables
    spread_variables = [name for name, _ in population.spread if name in variables]
    if not spread_variables:
        return starts
    full_shape = (*starts.shape[:2], int(population.N))
    spread_starts = np.array(np.broadcast_to(starts, full_shape))
    for name in spread_variables:
        spread_starts[:, variables.index(name)] += per_neuron_offsets(circuit, index, name)
    return spread_starts
