"""Measurements on the population mean X, made by the same code for every model."""

from typing import NamedTuple


class Criteria(NamedTuple):
    """What counts as an onset and as a spike."""

    theta: float
    rearm: float
    prominence: float


DIVERGENCE = 100.0
"""A run has diverged once |X| passes this. From there the cubic only runs away."""
