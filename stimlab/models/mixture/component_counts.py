"""How many Gaussian components the mixture keeps, and the levels that decide this.

Protocols are checked with these values, so this module loads no compiled code.
"""

DEFAULT_COMPONENTS = 24
"""The components that it keeps for strongly coupled, identical neurons."""

MAX_COMPONENTS = 512
"""The most that the key `groups` may ask for."""

WEAK_COUPLING = 0.05
"""The c below which neurons keep their differences for so long that they need more components."""

STRONG_CONTRACTION = 0.5
"""Coupling is strong if it closes this share of a neuron's distance from the mean in one step."""

MERGE_TOLERANCE = 0.015
"""How far merging components may displace the neurons in one step, in spike heights."""


def default_component_count(is_heterogeneous: bool, weakest_coupling: float) -> int:
    """Return the number of components for a protocol that does not give `groups`.

    Args:
        is_heterogeneous: Whether a parameter differs between neurons. That gives the components
            one more dimension to fill.
        weakest_coupling: The least c among the populations.
    """
    count = DEFAULT_COMPONENTS
    if is_heterogeneous:
        count *= 4
    if weakest_coupling < WEAK_COUPLING:
        count *= 2
    return count
