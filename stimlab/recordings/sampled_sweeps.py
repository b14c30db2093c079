"""Turn a sweep's sampled channels into the events and stimulus that the methods work on.

A sweep of a file gives several parts if it has gaps, or pulses on several holding levels. From here
on, each part is a sweep of its own.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.parsing.nodes import InvalidValueError, quoted
from stimlab.recordings import (
    consistency_checks,
    current_outliers,
    dropouts,
    holding_levels,
    sample_times,
    signal_processing,
    simulated_traces,
)
from stimlab.recordings.channel_sources import ChannelSource, Samples, StoredSweep
from stimlab.recordings.recorded_sweeps import (
    CONSTANT_STIMULUS,
    MIN_EVENTS,
    NO_STIMULUS,
    Pulses,
    RecordedSweep,
    SampledCurrent,
    Sine,
)

# Holding currents are the same if they differ by less than this share of the tallest pulse.
_SAME_HOLDING_SHARE = 0.02

_NO_PULSES = "has no pulses."
_NO_SHARED_TIME = (
    "has no time at which both its signal and its current were sampled. "
    "Check that they belong together."
)


class LoadedSweep(NamedTuple):
    """The channels of one sweep that are used, each as its continuous parts."""

    name: str
    """What messages call it."""
    start: float
    """When it began on an instrument's clock; 0 for a table or arrays."""
    span: tuple[float, float] = 0, 0
    """The times of the first and last samples of its signal, or else of its current."""
    signal: Sequence[Samples] = ()
    """Empty if the events are listed."""
    current: Sequence[Samples] = ()
    """Empty if the stimulus is given in another way."""
    problem: str = ""
    """Why it has no samples to use, worded to follow its name; empty if it has some."""
    note: str = ""
    """On the dropouts that were removed from its signal, worded likewise."""
    warning: str = ""
    """On what may be dropouts in its signal, worded likewise."""


def load_sweep(
    source: ChannelSource,
    sweep: StoredSweep,
    name: str,
    channel_indices: tuple[int | None, int | None],
    dt: float | None,
) -> LoadedSweep:
    """Load a sweep's signal and current, and split each at its gaps.

    `channel_indices` says where those two are in `source.names`, with None for one that is unused.
    """
    positions = {}
    for index in channel_indices:
        if index is None:
            continue
        position = source.position_in(sweep, index)
        if position is None:
            problem = f"has no channel {quoted(source.names[index])}. Pick others with `sweeps`."
            return LoadedSweep(name, sweep.start, problem=problem)
        positions[index] = position

    channels = [
        sample_times.with_times(raw, dt, source.stores_interval)
        for raw in sweep.load(list(positions.values()))
    ]
    signal_index, current_index = channel_indices
    note = warning = ""
    if signal_index is not None:
        channels[0], note, warning = dropouts.remove_dropouts(channels[0])
    parts: dict[int | None, list[Samples]] = {None: []}
    for index, channel in zip(positions, channels):
        parts[index] = sample_times.split_at_gaps(channel)
        if not parts[index]:
            problem = (
                f"has no two successive samples in {quoted(source.names[index])} that are numbers. "
                "Check the channel."
            )
            return LoadedSweep(name, sweep.start, problem=problem)
    span = np.nanmin(channels[0].times), np.nanmax(channels[0].times)
    signal, current = parts[signal_index], parts[current_index]
    return LoadedSweep(name, sweep.start, span, signal, current, note=note, warning=warning)


class _Part(NamedTuple):
    """A stretch of a sweep that every channel in use covers without a gap."""

    start: float
    end: float
    events: Array
    signal: Samples | None
    current: Samples | None
    stimulus: Pulses | Sine | SampledCurrent | None = None
    problem: str = ""
    """Why it has no stimulus, worded to follow its name."""


@dataclass
class SweepExtractor:
    """Finds the events and the stimulus in the sweeps of one recording."""

    channel_names: str
    """All of the recording's channels, as a list for messages."""
    current_unit: str
    is_simulated: bool
    """Whether the recording is the output of `stimlab trace`."""
    event_levels: tuple[float, float | None] | None
    """`theta` and `rearm`, for detecting events in the signal; None if they are listed."""
    listed_events: Array | None
    given_stimulus: Pulses | Sine | None
    """None if the stimulus comes from the current."""
    lists_count_from_start: bool
    """Whether listed times count from each sweep's start, and not by the file's clock."""
    lists_may_span_sweeps: bool
    """Whether the file has several sweeps, so that listed times may belong to another."""
    notes: list[str] = field(default_factory=list)
    """What was done to the sweeps that the user should know of."""
    warnings: list[str] = field(default_factory=list)
    """What in the sweeps may make the result misleading."""

    def extract_all(self, sweeps: Sequence[LoadedSweep]) -> list[RecordedSweep]:
        """Return a recorded sweep for each part of these.

        Raise InvalidValueError if listed times fit none of the sweeps in which the cell fires.
        """
        recorded = []
        clock_errors = []
        pulsed_currents = []
        for sweep in sweeps:
            if sweep.note:
                self.notes.append(f"{sweep.name} {sweep.note}")
            if sweep.warning:
                self.warnings.append(f"{sweep.name} {sweep.warning}")
            parts = [] if sweep.problem else self._split(sweep)
            if not parts:
                problem = sweep.problem or _NO_SHARED_TIME
                recorded.append(RecordedSweep(sweep.name, np.empty(0), None, "", problem))
                continue
            clock_errors += self._check_listed_times(sweep, parts)
            names = [f"{sweep.name}, part {number}" for number in range(len(parts))]
            finished = map(self._finish, parts, names if len(parts) > 1 else [sweep.name])
            recorded += _mark_continuations(finished)
            pulsed_currents += [
                current_outliers.PulsedCurrent(sweep.name, part.current, part.events, part.stimulus)
                for part in parts
                if part.current and isinstance(part.stimulus, Pulses)
            ]
        self.warnings += current_outliers.warn_of_outliers(pulsed_currents)
        if clock_errors and all(clock_errors):
            raise InvalidValueError(clock_errors[0])
        return recorded

    def _split(self, sweep: LoadedSweep) -> list[_Part]:
        """Return the parts of a sweep, each with its events and its stimulus."""
        if self.listed_events is None:
            parts = list(self._parts_with_detected_events(sweep))
        else:
            parts = list(self._parts_with_listed_events(sweep, self.listed_events))
        if len(parts) > 1:
            self.notes.append("The recording has gaps, so a new sweep starts after each of them.")
        if sweep.current:
            return self._with_recorded_stimulus(parts)
        return [self._with_given_stimulus(part, sweep) for part in parts]

    def _on_sweep_clock(self, listed_times: Array, sweep: LoadedSweep) -> Array:
        return listed_times + sweep.start if self.lists_count_from_start else listed_times

    def _takes_whole_lists(self, sweep: LoadedSweep) -> bool:
        """Return whether a sweep is the whole recording, and has neither gaps nor padding."""
        first, *others = sweep.signal or sweep.current
        is_complete = not others and (first.times[0], first.times[-1]) == sweep.span
        return is_complete and not self.lists_may_span_sweeps

    def _parts_with_listed_events(self, sweep: LoadedSweep, listed: Array) -> Iterator[_Part]:
        """Yield each continuous part of the current, with the listed events that lie in it."""
        all_events = self._on_sweep_clock(listed, sweep)
        for current in sweep.current:
            start, end = current.times[[0, -1]]
            is_whole = self._takes_whole_lists(sweep)
            events = all_events if is_whole else _between(all_events, start, end)
            yield _Part(start, end, events, None, current)

    def _parts_with_detected_events(self, sweep: LoadedSweep) -> Iterator[_Part]:
        """Yield the stretches that the signal and any current both cover, with their events."""
        assert self.event_levels is not None
        current_starts = np.array([current.times[0] for current in sweep.current])
        current_ends = np.array([current.times[-1] for current in sweep.current])
        for signal in sweep.signal:
            events = signal_processing.detect_events(
                signal.times, signal.values, *self.event_levels
            )
            start, end = signal.times[[0, -1]]
            if not sweep.current:
                yield _Part(start, end, events, signal, None)
            first = int(np.searchsorted(current_ends, start, "right"))
            stop = int(np.searchsorted(current_starts, end, "left"))
            for current in sweep.current[first:stop]:
                shared = max(start, current.times[0]), min(end, current.times[-1])
                yield _Part(
                    *shared,
                    events=_between(events, *shared),
                    signal=signal.between(*shared),
                    current=current.between(*shared),
                )

    def _with_given_stimulus(self, part: _Part, sweep: LoadedSweep) -> _Part:
        """Give a part the sine, timed from its sweep's start, or the listed pulses within it."""
        stimulus = self.given_stimulus
        if stimulus is None:
            return part._replace(problem=f"{NO_STIMULUS} Its channels are {self.channel_names}.")
        if isinstance(stimulus, Sine):
            return part._replace(stimulus=stimulus._replace(time_origin=sweep.start))
        pulses = stimulus._replace(times=self._on_sweep_clock(stimulus.times, sweep))
        if not self._takes_whole_lists(sweep):
            pulses = pulses.between(part.start, part.end)
        return part._replace(stimulus=pulses if len(pulses.times) else None, problem=_NO_PULSES)

    def _check_listed_times(self, sweep: LoadedSweep, parts: Sequence[_Part]) -> list[str]:
        """Return one message on how the listed times fail to fit a sweep, which is "" if they fit.

        Return none if nothing is listed, or if the sweep has too few events to tell.
        """
        pulses = self.given_stimulus if self.listed_events is None else parts[0].stimulus
        if self.listed_events is not None:
            listed = self._on_sweep_clock(self.listed_events, sweep)
        elif isinstance(pulses, Pulses):
            listed = self._on_sweep_clock(pulses.times, sweep)
        else:
            return []
        if self.lists_may_span_sweeps and not self.lists_count_from_start:
            listed_in_sweep = _between(listed, *sweep.span)
            listed = listed_in_sweep if len(listed_in_sweep) else listed
        try:
            if self.listed_events is None:
                events = np.concatenate([part.events for part in parts])
                if len(events) < MIN_EVENTS:
                    return []
                consistency_checks.check_pulses_meet_events(listed, events, pulses_are_listed=True)
            elif isinstance(pulses, Pulses) and len(parts) == 1:
                consistency_checks.check_pulses_meet_events(
                    pulses.times, listed, pulses_are_listed=False
                )
            else:
                consistency_checks.check_current_covers_events(np.array(sweep.span), listed)
        except InvalidValueError as error:
            return [str(error)]
        return [""]

    def _with_recorded_stimulus(self, parts: Sequence[_Part]) -> list[_Part]:
        """Give each part the stimulus in its current, and split it if that has holding levels."""
        currents = [(part.current, part.events) for part in parts if part.current]
        stimuli = [
            signal_processing.extract_stimulus(current, events, self.current_unit)
            for current, events in currents
        ]
        stretches = []
        if any(isinstance(stimulus, SampledCurrent) for stimulus in stimuli):
            stretches = holding_levels.find_pulses_on_levels(currents, self.current_unit)
        if not stretches:
            problem = f"{CONSTANT_STIMULUS} Choose its `current` from {self.channel_names}."
            return [
                part._replace(stimulus=stimulus, problem=problem)
                for part, stimulus in zip(parts, stimuli)
            ]
        self.notes.append(
            "Measured each pulse's amplitude relative to the holding current around it. Each "
            "stretch with pulses and a steady holding current is a sweep of its own, and the rest "
            "is left out."
        )
        return [
            _Part(current.times[0], current.times[-1], events, None, current, pulses)
            for current, events, pulses in stretches
            if pulses is not None
        ]

    def _finish(self, part: _Part, name: str) -> RecordedSweep:
        """Return a part as a recorded sweep, with what it holds and why it may be unusable."""
        samples = part.signal or part.current
        assert samples is not None
        times = samples.times
        stimulus = part.stimulus
        if self.is_simulated and isinstance(stimulus, Pulses | SampledCurrent):
            stimulus = simulated_traces.shift_to_prc_timing(stimulus, step=times[1] - times[0])
        problem = part.problem if stimulus is None else ""
        if part.signal and self.event_levels and len(part.events) < 2:
            theta, _ = self.event_levels
            values = part.signal.values
            problem = (
                f"has {len(part.events)} events at theta = {theta:g}, where its signal runs "
                f"from {values.min():.4g} to {values.max():.4g}. "
                "If the cell fires, change --theta."
            )
        summary = (
            f"{len(times):,} samples from {times[0]:g} to {times[-1]:g} of {self.channel_names}"
        )
        return RecordedSweep(name, part.events, stimulus, summary, problem)


def _mark_continuations(parts: Iterable[RecordedSweep]) -> Iterator[RecordedSweep]:
    """Yield the parts of one sweep, marking those with the holding current of the one before."""
    previous_holding = None
    for part in parts:
        pulses = part.stimulus
        if part.why_unusable or not isinstance(pulses, Pulses):
            yield part
            continue
        amplitudes = pulses.charges / np.where(pulses.widths > 0, pulses.widths, np.inf)
        tolerance = _SAME_HOLDING_SHARE * np.abs(amplitudes).max()
        is_same = (
            previous_holding is not None and abs(pulses.holding - previous_holding) <= tolerance
        )
        yield part._replace(continues_previous=bool(is_same))
        previous_holding = pulses.holding


def _between(times: Array, start: float, end: float) -> Array:
    """Return those of the rising `times` that lie from `start` to `end`."""
    return times[np.searchsorted(times, start, "left") : np.searchsorted(times, end, "right")]
