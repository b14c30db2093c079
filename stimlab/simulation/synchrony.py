"""Measure how far the neurons keep in step, and tell a rhythm of X from its noise.

`events` holds the event detector's records of a free run, with trials along the last axis. Each
function returns one value, or one for each point of a batch.
"""

import math
from typing import Any

from stimlab.analysis.regimes import is_subthreshold_oscillation
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.run_statistics import FreeRunStatistics

_ROUNDING = 1e-11  # The share of X² below which a variance is lost in the sums that it comes from.
_CHANCE_SYNCHRONY = 2  # Times 1/√N: the most synchrony that unrelated neurons show.


def synchrony(point: Point, events: Array) -> Any:
    """Return √(Var X / (Var X + mean variance across neurons)), with variances taken over time.

    It is 1 for neurons in step, about 1/√N for unrelated ones, and NaN where nothing varies.
    """
    variance_of_mean = _variance_of_mean(point, events)
    total = variance_of_mean + events["variances"].mean(axis=-1) / point["steps"]
    varies = total > (1e-9 * point.spike_height) ** 2
    return np.where(varies, np.sqrt(variance_of_mean / total), np.nan)


def neurons_are_independent(point: Point, events: Array) -> Any:
    """Return whether X varies no more than the mean of so many unrelated neurons would."""
    measured = synchrony(point, events)
    by_chance = min(_CHANCE_SYNCHRONY / math.sqrt(point["N"]), 0.5)
    return (measured > 0) & (measured < by_chance)


def mean_has_rhythm(point: Point, events: Array) -> Any:
    """Return whether X oscillates, however slightly, beyond what unrelated neurons would cause."""
    peak_to_peak = (events["high"] - events["low"]).mean(axis=-1) / point.spike_height
    deviation = np.sqrt(_variance_of_mean(point, events)) / point.spike_height
    return is_subthreshold_oscillation(peak_to_peak, deviation) & ~neurons_are_independent(
        point, events
    )


def neurons_fire_unseen(point: Point, statistics: FreeRunStatistics) -> Any:
    """Return whether, in most trials, single neurons have onsets although X has none."""
    return trials_with_unseen_firing(point, statistics).mean(axis=-1) > 0.5


def trials_with_unseen_firing(point: Point, statistics: FreeRunStatistics) -> Array:
    """Return, for each trial, whether single neurons have onsets although X has none.

    The neurons must also be spread too widely for those onsets to be one step's noise.
    """
    events, deviation = statistics.events, statistics.final_sd
    fire = statistics.neurons_fire
    if fire is None:  # A reduced model has only the edge of its distribution to go by.
        edge_reaches_theta = events["x"] + 2 * deviation >= point["theta"]
        fire = edge_reaches_theta & (events["high"] < point["theta"])
    is_beyond_noise = deviation > 2 * np.expand_dims(point.noise_on_x, -1)
    return fire & is_beyond_noise


def _variance_of_mean(point: Point, events: Array) -> Any:
    """Return the variance of X over time, averaged over trials; 0 if it is only rounding."""
    time_means = events["sum"] / point["steps"]
    variance = (events["squares"] / point["steps"] - time_means**2).mean(axis=-1)
    return np.where(variance > _ROUNDING * (time_means**2).mean(axis=-1), variance, 0.0)
