"""Check that the parts of a recording belong together.

A sweep's events and its stimulus must be on one clock, and all sweeps must be in the same units.
"""

from collections.abc import Sequence

from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError
from stimlab.recordings.recorded_sweeps import (
    MIN_EVENTS,
    Pulses,
    RecordedSweep,
    Sine,
)

# No cell's period changes by this factor between sweeps, so their units of time must differ.
_MAX_PERIOD_RATIO = 20
# If one series of times spans less than a hundredth of the other, their units probably differ.
_MAX_SPAN_RATIO = 100
# Up to this many pulses may be close together by design.
_FEW_PULSES = 5


def check_pulses_meet_events(pulse_times: Array, events: Array, pulses_are_listed: bool) -> None:
    """Raise InvalidValueError if a sweep's pulses and its events do not cover the same times.

    This can happen when either was given as a list of times, and so was not sampled together with
    the other. `pulses_are_listed` says that the pulses were.
    """
    if len(events) < MIN_EVENTS:
        return
    margin = _two_periods(events)
    advice = _advise_on_clocks(pulse_times, events)
    is_outside = (pulse_times < events[0] - margin) | (pulse_times > events[-1] + margin)
    outside_share = np.mean(is_outside)
    if outside_share > 0.5:
        raise InvalidValueError(
            f"{outside_share:.0%} of the pulses lie outside the recording. {advice}"
        )
    has_many_pulses = len(pulse_times) > _FEW_PULSES
    if pulses_are_listed and has_many_pulses and _spans_far_less(pulse_times, events):
        raise InvalidValueError(f"all of the pulses lie in under 1% of the recording. {advice}")


def check_current_covers_events(span: Array, events: Array) -> None:
    """Raise InvalidValueError unless listed events lie within a sampled current, or nearly so.

    `span` holds the times of the current's first and last samples.
    """
    if len(events) < MIN_EVENTS:
        return
    margin = _two_periods(events)
    advice = _advise_on_clocks(span, events)
    if events[0] < span[0] - margin or events[-1] > span[-1] + margin:
        raise InvalidValueError(f"the events reach beyond the recorded current. {advice}")
    if _spans_far_less(events, span):
        raise InvalidValueError(f"all of the events lie in under 1% of the recording. {advice}")


def _two_periods(events: Array) -> float:
    return 2 * np.median(np.diff(events))


def _advise_on_clocks(stimulus_times: Array, events: Array) -> str:
    """Return the end of a message about a stimulus and events that do not belong together."""
    return (
        f"The stimulus runs from {stimulus_times[0]:g} to {stimulus_times[-1]:g}, and the events "
        f"from {events[0]:g} to {events[-1]:g}. "
        "They may be in different units: give both in the same unit, from the same time 0."
    )


def _spans_far_less(times: Array, other_times: Array) -> bool:
    """Return whether the sorted `times` span under a hundredth of what `other_times` span."""
    return times[-1] - times[0] < (other_times[-1] - other_times[0]) / _MAX_SPAN_RATIO


def check_same_units(sweeps: Sequence[RecordedSweep]) -> None:
    """Raise InvalidValueError if usable sweeps differ in their unit of time, current or charge."""
    usable = [sweep for sweep in sweeps if not sweep.why_unusable]
    periods = sorted((np.median(np.diff(sweep.events)), sweep.name) for sweep in usable)
    if periods:
        shortest, fastest_sweep = periods[0]
        longest, slowest_sweep = periods[-1]
        if longest > _MAX_PERIOD_RATIO * shortest:
            raise InvalidValueError(
                f"the period is {shortest:.3g} in {fastest_sweep} and {longest:.3g} in "
                f"{slowest_sweep}. Give the times of all sweeps in one unit."
            )

    stimuli = [sweep.stimulus for sweep in usable if sweep.stimulus is not None]
    units = {stimulus.unit for stimulus in stimuli if not isinstance(stimulus, Sine)} - {""}
    if len(units) > 1:
        raise InvalidValueError(
            f"the currents are in {' and '.join(sorted(units))}. Give them all in one unit."
        )

    # A missing amplitude or width counts as 1, which changes the unit of charge.
    pulse_forms = {
        (stimulus.has_amplitudes, bool(stimulus.widths.any()))
        for stimulus in stimuli
        if isinstance(stimulus, Pulses)
    }
    if len(pulse_forms) > 1:
        raise InvalidValueError(
            "only some sweeps' pulses have an amplitude or a width. Give them for all sweeps."
        )
