"""That what was read belongs together: one clock within a sweep, and one unit across sweeps."""

from collections.abc import Sequence

from stimlab.lazy import np
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings.sweeps import Pulses, Sampled, Sweep

_OTHER_UNIT = 20  # The ratio of two periods that no one cell has.


def one_clock(sweep: Sweep, listed_pulses: bool) -> None:
    """That the events and the stimulus, of which one came from a list, are on one clock."""
    stimulus, events = sweep.stimulus, sweep.events
    if len(events) < 3 or not isinstance(stimulus, Pulses | Sampled):
        return
    (first, last), (low, high) = events[[0, -1]], stimulus.times[[0, -1]]
    margin = 2 * np.median(np.diff(events))
    rest = f"The stimulus runs from {low:g} to {high:g}, and the events from {first:g} to {last:g}."
    rest += " They may be in different units: give both in one, on one clock."
    if isinstance(stimulus, Sampled):
        if first < low - margin or last > high + margin:
            raise InvalidValueError(f"the events reach beyond the current. {rest}")
        if last - first < (high - low) / 100:
            raise InvalidValueError(f"all of the events lie in a sliver of the recording. {rest}")
        gaps = np.diff(stimulus.times)
        if (gap := gaps.max()) > max(margin / 8, 5 * gaps.mean()):
            raise InvalidValueError(
                f"the current has a gap of {gap:g}. Give each part its own entry."
            )
        return
    outside = np.mean((stimulus.times < first - margin) | (stimulus.times > last + margin))
    if outside > 0.5:
        raise InvalidValueError(f"{outside:.0%} of the pulses lie outside the recording. {rest}")
    if listed_pulses and len(stimulus.times) > 5 and high - low < (last - first) / 100:
        raise InvalidValueError(f"all of the pulses lie in a sliver of the recording. {rest}")


def one_unit(sweeps: Sequence[Sweep]) -> None:
    usable = [sweep for sweep in sweeps if not sweep.flaw]
    periods = sorted((np.median(np.diff(sweep.events)), sweep.name) for sweep in usable)
    if periods and periods[-1][0] > _OTHER_UNIT * periods[0][0]:
        found = " and ".join(
            f"{period:.3g} in {name}" for period, name in (periods[0], periods[-1])
        )
        raise InvalidValueError(f"the period is {found}. Give the times of all sweeps in one unit.")
    stimuli = [sweep.stimulus for sweep in usable]
    if len(units := {getattr(stimulus, "unit", "") for stimulus in stimuli} - {""}) > 1:
        raise InvalidValueError(
            f"the currents are in {' and '.join(sorted(units))}. Give all in one unit."
        )
    pulses = [stimulus for stimulus in stimuli if isinstance(stimulus, Pulses)]
    if len({(each.sized, bool(each.widths.any())) for each in pulses}) > 1:
        raise InvalidValueError(
            "only some sweeps' pulses have an amplitude or a width. Give them for all."
        )
