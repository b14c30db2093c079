"""Check one step of a Gaussian component against dense quadrature over the noise.

Splitting makes a component narrow in its variables, but never in the input I, whose noise is new in
every step. So no number of components helps if the equations curve sharply within that noise.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stimlab.models.circuit import Circuit, Population
from stimlab.models.ensemble import Engine, Ensemble
from stimlab.neurons import branches
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.tree import INPUT

_NOISE_GRID = np.linspace(-6, 6, 6001)
"""The quadrature's nodes, in standard deviations of the noise."""
_TOLERANCE = 0.05
"""The error allowed, as a share of the standard deviation that one step's noise gives x."""
_ROUNDING = 1e-9
"""The further error allowed, in spike heights, for when the noise hardly moves x."""


@lru_cache(maxsize=64)
def misjudges_noise(engine: Engine, population: Population) -> bool:
    """Return whether one step of `engine` gets the mean or the standard deviation of x wrong.

    The step is that of uncoupled, homogeneous neurons from the neuron's initial state.
    """
    if not population.sigma:
        return False
    if not branches.smooth_branches(population.neuron.equations).is_nonlinear_in_input:
        return False
    exact_mean, exact_deviation = _step_by_quadrature(population)
    mean, deviation = _step_by_engine(engine, population)
    error = max(abs(mean - exact_mean), abs(deviation - exact_deviation))
    allowed = _TOLERANCE * exact_deviation + _ROUNDING * population.neuron.scales.spike_height
    return bool(error > allowed)


def _step_by_quadrature(population: Population) -> tuple[float, float]:
    """Return the exact mean and standard deviation of x, one noisy step from the initial state."""
    equations = population.neuron.equations
    start = np.array(population.neuron.initial_state)
    with_input = replace(equations, variables=(*equations.variables, INPUT))
    states = np.tile(start[:, None], len(_NOISE_GRID))
    points = np.vstack([states, population.sigma * _NOISE_GRID])
    (x,) = evaluate(with_input, population.parameter_values, equations.next[:1], points)
    weights = np.exp(-(_NOISE_GRID**2) / 2)
    variance = np.cov(x, aweights=weights, bias=True)
    return float(np.average(x, weights=weights)), float(variance**0.5)


def _step_by_engine(engine: Engine, population: Population) -> tuple[float, float]:
    """Return the engine's mean and standard deviation of x, one step from the initial state."""
    start = np.array(population.neuron.initial_state)
    uncoupled = Circuit((population._replace(c=0.0, spread=()),))
    unused_streams = np.zeros((1, 32))  # One Gaussian draws no random numbers.
    ensemble = Ensemble(engine, uncoupled, [start[None, :, None]], unused_streams)
    members = np.zeros(1, np.int64)
    no_current = np.zeros((1, 1))
    mean, variance = ensemble.advance(members, no_current, moments=2).ravel()
    return mean, variance**0.5
