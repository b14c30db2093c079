"""Read one entry of a protocol's `recordings` into sweeps.

An entry gives the events, as a list (`events`) or as a `signal` to detect them in. It also gives
one stimulus: `pulses`, a `sine` or a sampled `current`. The signal and the current are channels of
a `recording`, or arrays from Python.
"""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

from stimlab.lazy import Array, np
from stimlab.parsing.nodes import (
    ErrorCollector,
    InvalidValueError,
    MappingEntries,
    Node,
    nodes_by_key,
    quoted,
)
from stimlab.protocol.resolve.settings_layers import LocatedSettings
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.settings.recording_keys import SINE_SETTINGS, SWEEP_NUMBERS
from stimlab.recordings import (
    array_files,
    file_formats,
    sampled_sweeps,
    signal_processing,
    simulated_traces,
)
from stimlab.recordings.channel_sources import VOLTAGE, ChannelSource, StoredSweep
from stimlab.recordings.consistency_checks import check_pulses_meet_events
from stimlab.recordings.event_and_pulse_lists import (
    TimeList,
    put_on_one_clock,
    read_events,
    read_pulses,
)
from stimlab.recordings.listed_times import ListTiming, choose_timing
from stimlab.recordings.recorded_sweeps import NO_STIMULUS, Pulses, RecordedSweep, Sine
from stimlab.recordings.sampled_sweeps import LoadedSweep, SweepExtractor
from stimlab.tabular import CURRENT
from stimlab.tabular.column_names import unit_of

# What a saved protocol holds in place of sampled arrays, which are too large to keep.
_ARRAYS_PLACEHOLDER = "(arrays from Python)"


class EntryReader:
    """Reads one entry of `recordings`, and keeps a record of what it read and what it chose.

    Call `read_sweeps` once. The attributes are complete after that.

    Attributes:
        resolved: The entry as plain data for the saved protocol, with absolute paths, the values
            that were chosen automatically, and the files' digests.
        notes: What was chosen on the user's behalf.
        warnings: What may make the result misleading.
        key_being_read: The key at which a mistake is reported, if reading raises
            InvalidValueError.
    """

    def __init__(self, fields: LocatedSettings, errors: ErrorCollector) -> None:
        self._fields = fields
        self._errors = errors
        self._digests: dict[str, str] = {}
        self.resolved: dict[str, Any] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.key_being_read = next(iter(fields))

    def read_sweeps(self) -> list[RecordedSweep]:
        """Read and check the entry's files and arrays, and return the sweeps in them."""
        event_source = self._read_path_or_array("events")
        event_list = None if event_source is None else read_events(event_source)
        given_stimulus = self._read_pulses_or_sine()
        if self._keys_given("recording", "signal", "current"):
            sweeps = self._read_sampled_sweeps(event_list, given_stimulus)
        elif event_list is None:
            raise InvalidValueError(
                "there are no events to go with this stimulus. Give `events`, or a `recording`."
            )
        else:
            events, stimulus = self._convert_lists(event_list, given_stimulus, recording_unit="")
            assert events is not None
            name = event_source.name if isinstance(event_source, Path) else "the list"
            problem = NO_STIMULUS if stimulus is None else ""
            sweeps = [RecordedSweep(name, events, stimulus, reading_problem=problem)]
            if isinstance(stimulus, Pulses):
                self.key_being_read = "pulses"
                check_pulses_meet_events(stimulus.times, events, pulses_are_listed=True)

        for key in self._keys_given("dt", "rearm", "theta", "sweeps"):
            if key not in self.resolved:
                self.notes.append(f"Nothing is sampled or detected, so {key} is unused.")

        self._check_digests()
        return sweeps

    # Single keys

    def _keys_given(self, *keys: str) -> list[str]:
        """Return those of these keys that the entry has, in the same order."""
        return [key for key in keys if key in self._fields]

    def _read_key(self, key: str) -> Any:
        """Return a key's value and note that it is being read, or return None if it is absent.

        A number goes straight into `resolved`. Any other value is a Node, which the caller reads.
        """
        if key not in self._fields:
            return None
        self.key_being_read = key
        value = self._fields[key].value
        if not isinstance(value, Node):
            self.resolved[key] = value
        return value

    def _read_path(self, key: str, node: Node) -> Path:
        """Return the path that a key gives, and record it with the SHA-256 digest of its file."""
        if node.value == _ARRAYS_PLACEHOLDER:
            raise InvalidValueError(
                "this protocol was made from arrays in Python, which were not saved with it. "
                "Give the arrays again."
            )
        path = node.location.resolve_path(node.value)
        if path.is_file():
            with path.open("rb") as file:
                self._digests[key] = hashlib.file_digest(file, "sha256").hexdigest()
        self.resolved[key] = str(path.resolve())
        return path

    def _read_path_or_array(self, key: str) -> Path | Array | None:
        """Return the file or the numbers that `events` or `pulses` gives; None if it is absent."""
        node = self._read_key(key)
        if node is None:
            return None
        if isinstance(node.value, str):
            return self._read_path(key, node)
        array = _to_array(node)
        self.resolved[key] = array.tolist()
        return array

    def _read_pulses_or_sine(self) -> TimeList | Sine | None:
        """Return the stimulus that `pulses` or `sine` gives, or None if the entry has neither."""
        stimulus_keys = self._keys_given("pulses", "sine", "current")
        if len(stimulus_keys) > 1:
            self.key_being_read = stimulus_keys[1]
            raise InvalidValueError(
                f"`{stimulus_keys[0]}` is given too, but a sweep has only one stimulus. Keep one."
            )
        pulse_source = self._read_path_or_array("pulses")
        if pulse_source is not None:
            return read_pulses(pulse_source)
        node = self._read_key("sine")
        if node is None:
            return None
        given = (
            nodes_by_key(node.value, SINE_SETTINGS, self._errors)
            if isinstance(node.value, MappingEntries)
            else {}
        )
        if given.keys() - {"phase"} != {"amplitude", "frequency"}:
            raise InvalidValueError(
                "write it as {amplitude: 20, frequency: 12}. It may also have a `phase`."
            )
        sine = {
            key: SINE_SETTINGS[key].value_type.read(given[key])
            for key in SINE_SETTINGS
            if key in given
        }
        self.resolved["sine"] = sine
        return Sine(**sine)

    def _convert_lists(
        self, events: TimeList | None, stimulus: TimeList | Sine | None, recording_unit: str
    ) -> tuple[Array | None, Pulses | Sine | None]:
        """Return the listed events and the given stimulus, with all their times in one unit."""
        previous_key = self.key_being_read
        pulses = None
        if isinstance(stimulus, TimeList):
            pulses = stimulus
            self.key_being_read = "pulses"
        lists = put_on_one_clock(events, pulses, recording_unit)
        self.key_being_read = previous_key
        self.notes += lists.notes
        self.warnings += lists.warnings
        return lists.events, stimulus if isinstance(stimulus, Sine) else lists.pulses

    def _check_digests(self) -> None:
        """Refuse a file that has changed since the protocol was saved, and record all digests."""
        saved = self._read_key("digests")
        if saved and isinstance(saved.value, MappingEntries):
            for key, saved_digest, _ in saved.value:
                if key in self._digests and self._digests[key] != saved_digest.value:
                    raise InvalidValueError(
                        f"{self.resolved[key]} has changed since this protocol was saved. "
                        "Restore it, or remove `digests` to use it as it is now."
                    )
        if self._digests:
            self.resolved["digests"] = self._digests

    # Sampled channels

    def _read_sampled_sweeps(
        self, event_list: TimeList | None, pulses_or_sine: TimeList | Sine | None
    ) -> list[RecordedSweep]:
        """Return the sweeps in the entry's sampled channels.

        Events are detected in the signal unless `event_list` has them, and the stimulus comes
        from the current unless `pulses_or_sine` has it.
        """
        source, source_name = self._open_channels()
        listed_events, given_stimulus = self._convert_lists(
            event_list, pulses_or_sine, recording_unit=source.time_unit
        )
        # Mistakes in the samples are reported at this key.
        source_key = "recording" if "recording" in self._fields else self.key_being_read
        has_one_sweep = len(source.sweeps) == 1
        source = self._pick_sweeps(source)
        self.key_being_read = source_key
        self.notes += source.notes
        signal_index, current_index = self._choose_channels(
            source, needs_signal=listed_events is None, needs_current=given_stimulus is None
        )
        own_sweeps = self._leave_out_other_electrodes(source, signal_index, current_index)
        dt = self._read_key("dt")
        self.key_being_read = source_key
        loaded = [
            sampled_sweeps.load_sweep(
                source,
                sweep,
                name=source_name if has_one_sweep else f"{source_name}, {sweep.title}",
                channel_indices=(signal_index, current_index),
                dt=dt,
            )
            for sweep in own_sweeps
        ]
        with_samples = [sweep for sweep in loaded if not sweep.problem]
        if not with_samples:
            raise InvalidValueError(f"{loaded[0].name} {loaded[0].problem}")

        is_simulated = current_index is not None and source.is_simulated_trace(current_index)
        if is_simulated:
            self.notes.append(
                "Took the recording for a simulated trace, and timed its stimulus as `prc` does."
            )
        if isinstance(given_stimulus, Sine) and any(sweep.start for sweep in loaded):
            self.notes.append("Counted the sine's time t from the start of each sweep.")
        event_levels = None
        if listed_events is None:
            event_levels = self._choose_event_levels(with_samples, is_simulated)
        self.key_being_read = source_key
        timing = self._choose_timing(listed_events, given_stimulus, with_samples, has_one_sweep)

        extractor = SweepExtractor(
            channel_names=source.quoted_names,
            current_unit="" if current_index is None else unit_of(source.names[current_index]),
            is_simulated=is_simulated,
            event_levels=event_levels,
            listed_events=listed_events,
            given_stimulus=given_stimulus,
            lists_count_from_start=timing.counts_from_sweep_start,
            lists_may_span_sweeps=not has_one_sweep,
        )
        sweeps = extractor.extract_all(loaded)
        self.notes += extractor.notes
        self.warnings += extractor.warnings
        return sweeps

    def _pick_sweeps(self, source: ChannelSource) -> ChannelSource:
        """Return the source with only the sweeps that `sweeps` picks, if the entry has that key."""
        node = self._read_key("sweeps")
        if node is None:
            return source
        numbers = sorted(values_of(SWEEP_NUMBERS.read(node)))
        self.resolved["sweeps"] = numbers
        return source.with_only_sweeps(numbers)

    def _leave_out_other_electrodes(
        self, source: ChannelSource, signal_index: int | None, current_index: int | None
    ) -> list[StoredSweep]:
        """Return the sweeps of the electrode that has the chosen channels, and note any others."""
        index = current_index if signal_index is None else signal_index
        assert index is not None
        sweeps = source.sweeps_beside(index)
        if len(sweeps) < len(source.sweeps):
            self.notes.append(
                f"Used {len(sweeps)} of the {len(source.sweeps)} sweeps. The rest do not have the "
                f"channel {quoted(source.names[index])}, or any that was recorded with it."
            )
        return sweeps

    def _choose_timing(
        self,
        listed_events: Array | None,
        given_stimulus: Pulses | Sine | None,
        sweeps: list[LoadedSweep],
        file_has_one_sweep: bool,
    ) -> ListTiming:
        """Return how to read the listed events or pulses that go with these sweeps, and note it."""
        if listed_events is not None:
            self.key_being_read = "events"
            times = listed_events
        elif isinstance(given_stimulus, Pulses):
            self.key_being_read = "pulses"
            times = given_stimulus.times
        else:
            return ListTiming(counts_from_sweep_start=False)
        timing = choose_timing(self.key_being_read, times, sweeps, file_has_one_sweep)
        if timing.note:
            (self.warnings if timing.is_doubtful else self.notes).append(timing.note)
        return timing

    def _open_channels(self) -> tuple[ChannelSource, str]:
        """Return the source of the entry's sampled channels, and a name for it in messages.

        The source is a `recording` that is a path or a mapping of arrays. Without a `recording`,
        `signal` and `current` are themselves the arrays.
        """
        recording = self._read_key("recording")
        if recording is None:
            nodes = {key: self._fields[key].value for key in self._keys_given("signal", "current")}
        elif isinstance(recording.value, str):
            path = self._read_path("recording", recording)
            given = [self._fields[key].value for key in self._keys_given("signal", "current")]
            return file_formats.open_file(path, [str(node.value) for node in given]), path.name
        elif isinstance(recording.value, MappingEntries):
            nodes = {name: node for name, node, _ in recording.value}
        else:
            raise InvalidValueError(
                f"found {recording.describe()}. Give a path, or a mapping from names to arrays."
            )
        if any(isinstance(node.value, str) for node in nodes.values()):
            if recording is None:
                self.key_being_read = next(iter(nodes))
            raise InvalidValueError(
                "a channel is named, but there is no file to find it in. "
                "Give the file as `recording`."
            )

        arrays = {name: _to_channel(name, node) for name, node in nodes.items()}
        digest = hashlib.sha256()
        for name, values in arrays.items():
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(values).data)
        self.resolved["recording"] = _ARRAYS_PLACEHOLDER
        self._digests["recording"] = digest.hexdigest()
        return array_files.from_arrays(arrays), "the arrays"

    def _choose_channels(
        self, source: ChannelSource, needs_signal: bool, needs_current: bool
    ) -> tuple[int | None, int | None]:
        """Return the indices of the signal's channel and the current's; None for one not used."""
        all_channels = list(range(len(source.names)))
        signal = None
        current = None
        # A current that the entry names comes first, so that it is not guessed to be the signal.
        if "current" in self._fields:
            current = self._choose_channel("current", source, all_channels)
        if needs_signal:
            not_currents = [
                k for k in all_channels if k != current and not CURRENT.is_named_by(source.names[k])
            ]
            signal = self._choose_channel("signal", source, not_currents)
            if signal is None:
                raise InvalidValueError(
                    "it is not clear which channel holds the events. "
                    f"Choose the `signal` from {source.quoted_names}."
                )
        if needs_current and current is None:
            recorded_with_signal = all_channels if signal is None else source.recorded_with(signal)
            not_signal = [k for k in recorded_with_signal if k != signal]
            current = self._choose_channel("current", source, not_signal)

        if signal is None and current is None:
            raise InvalidValueError(
                "none of the recording's channels is used. "
                f"Choose its `current` from {source.quoted_names}."
            )
        if signal == current:
            raise InvalidValueError(
                f"the signal cannot be the current too. The recording has {source.quoted_names}."
            )
        return signal, current

    def _choose_channel(self, key: str, source: ChannelSource, candidates: list[int]) -> int | None:
        """Return the index of the channel for `key`, which is "signal" or "current".

        That is the channel that the entry names, or else the only one of `candidates` that could be
        meant. Return None if there is no such channel.
        """
        node = self._read_key(key)
        index: int | None
        if node is not None:
            # Without a `recording`, the key holds an array, and that channel is named after it.
            name = str(node.value) if "recording" in self._fields else key
            index = source.find_by_name(name)
            if name.isdigit() and source.aliases.get(name) == source.names[index]:
                self.notes.append(
                    f"Took {quoted(source.names[index])} as the {key}, as numbers count from 0."
                )
        else:
            index = source.find_by_quantity(VOLTAGE if key == "signal" else CURRENT, candidates)
            if index is None and key == "signal" and len(candidates) == 1:
                index = candidates[0]
            if index is None:
                return None
            self.notes.append(f"Took the channel {quoted(source.names[index])} as the {key}.")
        self.resolved[key] = source.names[index]
        return index

    def _choose_event_levels(
        self, sweeps: list[LoadedSweep], is_simulated: bool
    ) -> tuple[float, float | None]:
        """Return `theta` and `rearm` for detecting events in the signals of these sweeps.

        If `theta` is not given, a simulated trace takes both from the run that made it. Otherwise
        `theta` comes from the signals' range, and `rearm` may be None, for its default.
        """
        theta = self._read_key("theta")
        rearm = self._read_key("rearm")
        is_simulated_x = (
            is_simulated and self.resolved["signal"].lower() == simulated_traces.SIGNAL_COLUMN
        )
        saved_levels = {}
        if theta is None and is_simulated_x:
            saved_levels = simulated_traces.read_saved_event_levels(
                Path(self.resolved["recording"])
            )
        if saved_levels:
            self.resolved = saved_levels | self.resolved  # A `rearm` that was given wins.
            theta = self.resolved["theta"]
            rearm = self.resolved["rearm"]
            self.notes.append(f"Took theta {theta:g} from the run's protocol.yaml.")
        elif theta is None:
            theta = max(signal_processing.default_theta(sweep.signal) for sweep in sweeps)
            self.resolved["theta"] = theta
            self.notes.append(f"Chose theta {theta:g}, halfway up the signal; --theta sets it.")
            if is_simulated:
                self.warnings.append(
                    "No protocol.yaml beside the trace gives its theta and rearm, so phase 0 "
                    "differs from that of `prc`. Give the run's --theta and --rearm."
                )
        if rearm is not None and rearm >= theta:
            raise InvalidValueError(f"rearm ({rearm:g}) must be below theta ({theta:g}).")
        return theta, rearm


def _to_array(node: Node) -> Array:
    """Return a node's numbers as an array. Raise InvalidValueError unless all are finite."""
    array = _to_numbers(node)
    if not np.isfinite(array).all():
        raise InvalidValueError(
            "this must be an array of finite numbers. Remove any NaN or infinity."
        )
    return array


def _to_channel(name: str, node: Node) -> Array:
    """Return the samples that a node holds for the channel `name`. They may include NaN."""
    array = _to_numbers(node)
    if array.size != max(array.shape):
        raise InvalidValueError(
            f"{quoted(name)} has the shape {array.shape}, but a channel is one row of samples. "
            "Give each sweep its own entry under `recordings`."
        )
    return array.ravel()


def _to_numbers(node: Node) -> Array:
    """Return a node's value as an array of at least one number, or raise InvalidValueError."""
    try:
        array = np.asarray(_to_nested_lists(node), float)
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"found {node.describe()}. Give a path, or an array of numbers."
        ) from None
    if array.size == 0 or array.ndim == 0:
        raise InvalidValueError("this must be an array of numbers, and not empty.")
    return array


def _to_nested_lists(node: Node) -> Any:
    """Return a node's value in a form that NumPy can convert. A mapping gives rows of pulses."""
    if isinstance(node.value, MappingEntries):
        return _pulse_rows({key: column for key, column, _ in node.value})
    if isinstance(node.value, list):
        return [_to_nested_lists(item) for item in node.value]
    return node.value


def _pulse_rows(columns: dict[str, Node]) -> Array:
    """Turn a mapping of `time`, and optionally `amplitude` and `width`, into a row for each pulse.

    A single number stands for every pulse. If there is a width but no amplitude, that is 1.
    """
    if "time" not in columns or not columns.keys() <= {"time", "amplitude", "width"}:
        raise InvalidValueError(
            "a mapping here must have `time`, and may also have `amplitude` and `width`."
        )
    names = ["time", "amplitude", "width"]
    if "width" not in columns:
        names = names[: len(columns)]
    arrays = [
        np.asarray(_to_nested_lists(columns[name]), float) if name in columns else 1.0
        for name in names
    ]
    return np.column_stack(np.broadcast_arrays(*arrays))
