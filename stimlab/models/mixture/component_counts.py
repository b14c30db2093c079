"""How finely the mixture groups neurons. Protocols are checked by this, with no kernel loaded."""

DEFAULT_COMPONENTS, MAX_COMPONENTS = 24, 512
"""The mixture's usually, and at most."""
WEAK_COUPLING = 0.05
"""The c below which neurons keep their differences for so long that they need more groups."""
STRONG_CONTRACTION = 0.5
"""Strong coupling closes at least this share of a neuron's distance from the mean in a step."""
MERGE_TOLERANCE = 0.015
"""Of a spike's height: how far the mixture's groups may displace the neurons in a step."""
