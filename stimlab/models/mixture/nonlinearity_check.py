"""Check one step of the closure against dense quadrature over the noise.

Halving makes a group narrow in its variables, but never in I, whose noise is new in every step.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stimlab.models.circuit import Circuit, Population
from stimlab.models.ensemble import Ensemble
from stimlab.models.mixture.engine import MixtureEngine
from stimlab.neurons import branches
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.tree import INPUT

_NOISE = np.linspace(-6, 6, 6001)
_TOLERANCE = 0.05  # Of the deviation that a step's noise gives x.


@lru_cache(maxsize=64)
def follows_noise(p: Population) -> bool:
    """Whether a group at the neuron's start gets the right mean and deviation of x."""
    equations = p.neuron.equations
    if not (p.sigma and branches.smooth_branches(equations).is_curved_in_input):
        return True
    start = np.array(p.neuron.initial_state)
    driven = replace(equations, variables=(*equations.variables, INPUT))
    cloud = np.vstack([np.tile(start[:, None], len(_NOISE)), p.sigma * _NOISE])
    (x,) = evaluate(driven, p.parameter_values, equations.next[:1], cloud)
    weights = np.exp(-(_NOISE**2) / 2)
    mean = np.average(x, weights=weights)
    deviation = np.cov(x, aweights=weights, bias=True) ** 0.5
    alone = Circuit((p._replace(c=0.0, spread=()),))
    group = Ensemble(
        MixtureEngine(is_mixture=False), alone, [start[None, :, None]], np.zeros((1, 32))
    )
    ours, variance = group.advance(np.zeros(1, np.int64), np.zeros((1, 1)), 2).ravel()
    error = max(abs(ours - mean), abs(variance**0.5 - deviation))
    return not error > _TOLERANCE * deviation + 1e-9 * p.neuron.scales.spike_height
