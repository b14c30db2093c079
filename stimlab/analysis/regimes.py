"""Name what a population is doing. docs/experiments.md states the rule."""

from stimlab.lazy import Array
from stimlab.table import first_matching_label

ASYNCHRONOUS = "asynchronous"
"""The neurons fire, but out of step, so that X has no rhythm."""
LABELS = (
    "excitable",
    "subthreshold",
    "spiking",
    "bursting",
    "chaotic-spiking",
    "mixed",
    ASYNCHRONOUS,
)
REST_SWING = 0.01
"""X that ranges less than this share of a spike's height is at rest."""
CYCLE_CREST = 4.5
"""Range over standard deviation: 2.8 for a sine wave; 5 and more for noise, or a dying swing."""
IRREGULAR = 0.02
"""The coefficient of variation above which spiking is called chaotic."""
STRAY = 0.1
"""The share of cycles that may be of the other kind before the regime is called mixed."""
LONG_BURST = 3
"""Cycles with this many spikes on average are bursts, even if some are too shallow to count."""


def is_rhythm(swing: Array, deviation: Array) -> Array:
    """For traces without onsets, from their range and deviation in spike heights."""
    return (swing >= REST_SWING) & (swing < CYCLE_CREST * deviation)


def firing_regime(burst_share: Array, spikes: Array, cv: Array) -> Array:
    """For traces with cycles, from the share that hold two spikes or more, and the mean."""
    bursts = burst_share > STRAY
    always = (burst_share >= 1 - STRAY) | (spikes >= LONG_BURST)
    kinds = {"bursting": bursts & always, "mixed": bursts, "chaotic-spiking": cv > IRREGULAR}
    return first_matching_label(kinds, "spiking")
