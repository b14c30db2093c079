"""Classify a population's activity as spiking, bursting and so on.

docs/methods/measurements.md states the rules.
"""

from stimlab.lazy import Array
from stimlab.table import first_matching_label

ASYNCHRONOUS = "asynchronous"
"""The regime in which the neurons fire, but not together, so that X has no rhythm."""
REGIME_LABELS = (
    "excitable",
    "subthreshold",
    "spiking",
    "bursting",
    "chaotic-spiking",
    "mixed",
    ASYNCHRONOUS,
)
"""Every label that a measured regime can have."""

_MIN_OSCILLATION_RANGE = 0.01
"""X is at rest if its range is less than this fraction of a spike's height."""
_MAX_RANGE_OVER_DEVIATION = 4.5
"""The range of a steady oscillation is less than this many standard deviations. A sine wave gives
2.8, whereas noise or a decaying oscillation gives 5 or more."""
_MAX_REGULAR_CV = 0.02
"""Spiking is called chaotic if the coefficient of variation of its period is above this."""
_MAX_MINORITY_SHARE = 0.1
"""The share of cycles that may be bursts among single spikes, or single spikes among bursts, before
the regime is called mixed."""
_LONG_BURST_SPIKES = 3
"""Cycles with this many spikes on average are bursts, even if some are too shallow to count."""


def is_subthreshold_oscillation(x_range: Array, x_deviation: Array) -> Array:
    """Return whether each trace without onsets oscillates steadily, unlike rest or mere noise.

    The arguments are max X − min X and the standard deviation of X, both in spike heights.
    """
    is_moving = x_range >= _MIN_OSCILLATION_RANGE
    is_steady = x_range < _MAX_RANGE_OVER_DEVIATION * x_deviation
    return is_moving & is_steady


def firing_regime(burst_share: Array, spikes_per_cycle: Array, period_cv: Array) -> Array:
    """Label each trace that has cycles as bursting, mixed, chaotic-spiking or spiking.

    Args:
        burst_share: The fraction of its cycles that have two spikes or more.
        spikes_per_cycle: The mean number of spikes in a cycle.
        period_cv: The coefficient of variation of its period.
    """
    has_bursts = burst_share > _MAX_MINORITY_SHARE
    nearly_always_bursts = burst_share >= 1 - _MAX_MINORITY_SHARE
    has_long_bursts = spikes_per_cycle >= _LONG_BURST_SPIKES
    cases = {
        "bursting": has_bursts & (nearly_always_bursts | has_long_bursts),
        "mixed": has_bursts,
        "chaotic-spiking": period_cv > _MAX_REGULAR_CV,
    }
    return first_matching_label(cases, "spiking")
