"""Classify a measured phase response curve. docs/methods/measurements.md states the rules."""

from stimlab.analysis.model_difference import UNDETERMINED
from stimlab.lazy import Array, np

_STANDARD_ERRORS = 3  # A type must hold with every point moved by this many standard errors.
_WIDEST_GAP = 1 / 8 + 1e-9  # In cycles, between neighbouring phases.
_MINOR_LOBE = 0.175  # A lobe that is less than this share of the other does not count.


def covers_cycle(phases: Array) -> bool:
    """Return whether sorted phases go round the whole cycle, closely enough to classify a curve."""
    return np.diff(phases, append=phases[0] + 1).max() <= _WIDEST_GAP


def resetting_type(new_phase: Array, sem: Array) -> str:
    """Return how often the new phase winds round while the old one does so once.

    That is "1" for weak resetting, "0" for strong resetting, or else "undetermined".
    """
    if np.isnan(new_phase + sem).any():
        return UNDETERMINED
    jumps = (np.roll(new_phase, -1) - new_phase + 0.5) % 1 - 0.5
    jump_errors = np.hypot(sem, np.roll(sem, -1))
    # A jump that may be half a cycle could have gone round either way.
    is_ambiguous = np.abs(jumps) + _STANDARD_ERRORS * jump_errors >= 0.5
    winding = round(jumps.sum())
    return str(winding) if winding in (0, 1) and not is_ambiguous.any() else UNDETERMINED


def curve_type(shift: Array, sem: Array) -> str:
    """Return "II" if the curve both advances and delays, and "I" if it hardly does one of them.

    Return "undetermined" if the standard errors allow either.
    """
    if np.isnan(shift + sem).any():
        return UNDETERMINED

    def lobes(margin: Array) -> list[float]:
        """Return the heights of the smaller and of the larger lobe, with this margin added."""
        advance = max((shift + margin).max(), 0)
        delay = max((-shift + margin).max(), 0)
        return sorted([advance, delay])

    least_minor, least_major = lobes(-_STANDARD_ERRORS * sem)
    most_minor, most_major = lobes(_STANDARD_ERRORS * sem)
    if least_minor > _MINOR_LOBE * most_major:
        return "II"
    return "I" if most_minor < _MINOR_LOBE * least_major else UNDETERMINED
