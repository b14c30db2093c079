"""Find dropouts: stretches where a signal was lost, and one constant was stored in its place.

A simulated or coarsely digitised signal can be constant too, as it rests, is reset or is clipped.
But it does so in most cycles, or it comes to that value or leaves it gradually.
"""

from __future__ import annotations

from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.recordings.channel_sources import Samples

# Fewer equal samples than this may follow one another by chance.
_MIN_FLAT_SAMPLES = 5
# A step between samples is a jump if it exceeds this share of the signal's range.
_JUMP_SHARE = 0.1
# A signal that settles takes steps below this share of its range before it becomes constant.
_SETTLED_SHARE = 1e-4
# A constant within the signal's range, other than 0, must last this many cycles, since a briefer
# one may blank an artefact.
_LONG_CYCLES = 0.5


class CheckedSignal(NamedTuple):
    """A signal with NaN in place of its dropouts, and what the user should know of them."""

    samples: Samples
    note: str = ""
    """On the dropouts that were removed, worded to follow the sweep's name; or empty."""
    warning: str = ""
    """On stretches that may be dropouts but were kept, worded likewise; or empty."""


def remove_dropouts(signal: Samples) -> CheckedSignal:
    """Return a signal without the stretches that are surely dropouts, and report doubtful ones."""
    is_present = np.isfinite(signal.values)
    values = signal.values if is_present.all() else signal.values[is_present]
    stretches = _find_flat_stretches(values)
    if not len(stretches):
        return CheckedSignal(signal)
    is_dropout, is_doubtful = _classify(values, stretches)
    rows = np.flatnonzero(is_present)

    def describe(chosen: Array) -> str:
        first = rows[chosen[0, 0]]
        others = f", and is constant in {len(chosen) - 1:,} more places" if len(chosen) > 1 else ""
        return (
            f"has a signal that stays at exactly {signal.values[first]:g} from time "
            f"{signal.times[first]:g} to {signal.times[rows[chosen[0, 1] - 1]]:g}{others}."
        )

    checked = CheckedSignal(signal)
    if is_dropout.any():
        cleaned = signal.values.copy()
        cleaned[rows[_mask_of(stretches[is_dropout], len(values))]] = np.nan
        note = f"{describe(stretches[is_dropout])} Took each such dropout for a gap."
        checked = CheckedSignal(Samples(cleaned, signal.times), note)
    if is_doubtful.any():
        advice = "If samples were lost there, replace them with NaN."
        checked = checked._replace(warning=f"{describe(stretches[is_doubtful])} {advice}")
    return checked


def _find_flat_stretches(values: Array) -> Array:
    """Return a row for each stretch of equal values: its first sample, and the one after it."""
    repeats = values[1:] == values[:-1]
    stretches = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
    stretches[:, 1] += 1
    return stretches[stretches[:, 1] - stretches[:, 0] >= _MIN_FLAT_SAMPLES]


def _mask_of(stretches: Array, sample_count: int) -> Array:
    """Return a mask of the samples that lie in these stretches."""
    edges = np.zeros(sample_count + 1, np.int8)
    edges[stretches[:, 0]] += 1
    edges[stretches[:, 1]] -= 1
    return np.cumsum(edges[:-1], dtype=np.int8) > 0


def _classify(values: Array, stretches: Array) -> tuple[Array, Array]:
    """Return two masks of the flat stretches: those that are dropouts, and those that may be."""
    varying = values[~_mask_of(stretches, len(values))]
    cycle_count = _count_cycles(varying)
    if not cycle_count:
        return np.zeros(len(stretches), bool), np.zeros(len(stretches), bool)
    signal_range = np.ptp(varying)
    firsts, stops = stretches.T
    levels = values[firsts]
    _, group, counts = np.unique(levels, return_inverse=True, return_counts=True)
    is_rare = counts[group] < cycle_count / 2
    is_long = stops - firsts > _LONG_CYCLES * len(values) / cycle_count

    step_in = np.abs(levels - values[(firsts - 1).clip(0)])
    step_out = np.abs(levels - values[stops.clip(max=len(values) - 1)])
    jump = _JUMP_SHARE * signal_range
    # At either end of the signal only one jump shows, so there the value must look like a filler.
    is_filler = (levels == 0) | (levels < varying.min() - jump) | (levels > varying.max() + jump)
    jumps_in = (step_in > jump) | (is_filler & (firsts == 0))
    jumps_out = (step_out > jump) | (is_filler & (stops == len(values)))
    # A dropout may begin just as the signal passes its value, so judge all at one value together.
    mostly_jumps = (np.bincount(group, jumps_in & jumps_out) > counts / 2)[group]
    is_dropout = is_rare & mostly_jumps & (is_long | is_filler)

    steps_before = np.abs(np.diff(values[(firsts[:, None] + np.arange(-3, 1)).clip(0)]))
    stops_dead = np.median(steps_before, axis=1) > _SETTLED_SHARE * signal_range
    interrupts = (stops_dead | (step_in > jump)) & (stops < len(values))
    return is_dropout, is_rare & is_long & interrupts & ~is_dropout


def _count_cycles(values: Array) -> int:
    """Return how often a signal rises from the lower half of its range to the top quarter."""
    if not len(values):
        return 0
    span = np.ptp(values)
    is_high = values > values.min() + 0.75 * span
    is_low = values < values.min() + 0.5 * span
    states = is_high[is_high | is_low]
    return int(np.count_nonzero(states[1:] & ~states[:-1]))
