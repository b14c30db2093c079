"""Classify a measured phase response. docs/experiments.md states the rules."""

from stimlab.analysis.model_difference import UNDETERMINED
from stimlab.lazy import Array, np

_ERRORS = 3  # A verdict must stand with every point moved by this many standard errors.
_WIDEST_GAP = 1 / 8 + 1e-9  # Of a cycle, between neighbouring phases.
_MINOR_LOBE = 0.175


def covers_cycle(phases: Array) -> bool:
    """Whether these sorted phases go all the way round, closely enough to classify a curve."""
    return np.diff(phases, append=phases[0] + 1).max() <= _WIDEST_GAP


def _usable(values: Array, sem: Array) -> bool:
    return not np.isnan(values + sem).any()


def resetting_type(new_phase: Array, sem: Array) -> str:
    """How often the new phase winds round as the old one does: "1" is weak, "0" strong."""
    if not _usable(new_phase, sem):
        return UNDETERMINED
    turns = (np.roll(new_phase, -1) - new_phase + 0.5) % 1 - 0.5
    # A jump that may be half a cycle could have gone round either way.
    doubtful = np.abs(turns) + _ERRORS * np.hypot(sem, np.roll(sem, -1)) >= 0.5
    winding = round(turns.sum())
    return str(winding) if winding in (0, 1) and not doubtful.any() else UNDETERMINED


def curve_type(shift: Array, sem: Array) -> str:
    """ "II" if the curve both advances and delays; "I" if one lobe is slight or absent."""
    if not _usable(shift, sem):
        return UNDETERMINED
    least, most = (
        sorted(max((sign * shift + side * _ERRORS * sem).max(), 0) for sign in (1, -1))
        for side in (-1, 1)
    )
    if least[0] > _MINOR_LOBE * most[1]:
        return "II"
    return "I" if most[0] < _MINOR_LOBE * least[1] else UNDETERMINED
