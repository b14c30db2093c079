"""Resolve the protocol of `stimlab infer`: read its recordings, and fill in its defaults.

All files are read here, before anything runs, so that a mistake in one is reported like any other
mistake in a protocol, and `--dry-run` can list what they hold.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from stimlab.models.recorded_cell import RECORDED_CELL
from stimlab.parsing.nodes import (
    ErrorCollector,
    InvalidValueError,
    MappingEntries,
    Node,
    SourceLocation,
    nodes_by_key,
)
from stimlab.protocol.resolve import population_defaults
from stimlab.protocol.resolve.settings_layers import (
    LocatedSettings,
    LocatedValue,
    SettingsLayer,
    report_unknown_key,
)
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol
from stimlab.protocol.settings.protocol_keys import SETTINGS
from stimlab.protocol.settings.recording_keys import RECORDING_ENTRY_SETTINGS
from stimlab.recordings.consistency_checks import check_same_units
from stimlab.recordings.entry_reader import EntryReader
from stimlab.recordings.recorded_sweeps import Pulses, RecordedSweep

RECORDED_SWEEPS_KEY = "recorded_sweeps"
"""The hidden setting that holds the recorded sweeps. If it is empty, the worked example is run."""

# The number of phase bins for each method. The direct method needs several pulses in each bin.
_DEFAULT_BINS = {"direct": 20, "fit": 50}
# The keys of an entry that give data. The others only say how to read the data.
_DATA_KEYS = {"events", "pulses", "sine", "recording", "signal", "current"}


@dataclass
class _ReadEntries:
    """What was read from all entries of `recordings`."""

    sweeps: list[RecordedSweep] = field(default_factory=list)
    resolved: list[dict[str, Any]] = field(default_factory=list)
    """Each entry as plain data, for the saved protocol."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def resolve_infer_protocol(
    experiment: ExperimentSchema,
    layers: Sequence[SettingsLayer],
    name: str | None,
    location: SourceLocation,
    errors: ErrorCollector,
) -> Protocol | None:
    """Return the protocol that these layers of settings give, with its recordings read.

    `name` is used if the settings give none. Mistakes are added to `errors`, at `location` if they
    belong to no single key, and then None is returned.
    """
    given = population_defaults.merge_layers(experiment, layers, errors)
    if errors:
        return None
    entries = _read_entries(given, location, errors)
    if errors:
        return None
    with errors.catching(location, "recordings"):
        check_same_units(entries.sweeps)

    values = {key: setting.value for key, setting in given.items() if setting.value is not None}
    # A sweep that is left out, as a silent one is, has no say in the method.
    usable = [sweep for sweep in entries.sweeps if not sweep.why_unusable]
    stimuli = [sweep.stimulus for sweep in usable or entries.sweeps if sweep.stimulus is not None]
    has_only_pulses = bool(stimuli) and all(isinstance(stimulus, Pulses) for stimulus in stimuli)
    method = values.get("method", "direct" if has_only_pulses else "fit")
    # If no sweep has a stimulus, the run says so, which helps more than to refuse the method.
    lacks_stimulus = bool(entries.sweeps) and not stimuli
    for key, message in _invalid_settings(values, method, has_only_pulses or lacks_stimulus):
        errors.add(given[key].location, key, message)
    if errors:
        return None

    if not name or not name.isprintable():
        name = "infer" if entries.sweeps else "infer-example"
    settings = {
        "name": values.get("name", name),
        "recordings": entries.resolved or None,
        "method": method,
        "harmonics": values.get("harmonics"),
        "phases": values.get("phases", _DEFAULT_BINS[method]),
        "seed": values.get("seed", SETTINGS["seed"].default),
    }
    saved_settings = {key: value for key, value in settings.items() if value is not None}
    hidden_settings = {
        "models": (RECORDED_CELL.name,),
        "keep_trials": False,
        RECORDED_SWEEPS_KEY: tuple(entries.sweeps),
    }
    return Protocol(
        experiment=experiment,
        settings=saved_settings | hidden_settings,
        stimuli=(),
        neurons={},
        neuron_mapping=None,
        omitted_keys=frozenset(hidden_settings),
        notes=tuple(dict.fromkeys(entries.notes)),  # Without repeats.
        is_circuit=False,
        warnings=tuple(dict.fromkeys(entries.warnings)),
    )


def _invalid_settings(
    values: dict[str, Any], method: str, allows_direct: bool
) -> Iterator[tuple[str, str]]:
    """Yield the key and a message for each setting that does not suit the recording or method."""
    if method not in _DEFAULT_BINS:
        yield "method", f"{method} cannot be used on a recording. Use direct for pulses, or fit."
    if method == "direct" and not allows_direct:
        message = "direct needs clear, brief pulses. List them as `pulses`, or use --method fit."
        yield "method", message
    if method == "direct" and "harmonics" in values:
        yield "harmonics", "only the fit method has harmonics. Add --method fit, or leave this out."
    if isinstance(values.get("phases"), tuple):
        yield "phases", "for a recording, give the number of phase bins, such as 20."


def _read_entries(
    given: LocatedSettings, location: SourceLocation, errors: ErrorCollector
) -> _ReadEntries:
    """Read every entry of `recordings`. A mistake in one is added to `errors`, and ends only it."""
    entries = _ReadEntries()
    for fields in _fields_of_each_entry(given, errors):
        reader = EntryReader(fields, errors)
        error_count = len(errors)
        with errors.catching(location, ""):  # For a mistake in a file, which names its own line.
            try:
                entries.sweeps += reader.read_sweeps()
            except InvalidValueError as error:
                errors.add(
                    fields[reader.key_being_read].location, reader.key_being_read, str(error)
                )
        if len(errors) == error_count:
            entries.resolved.append(reader.resolved)
            entries.notes += reader.notes
            entries.warnings += reader.warnings
    return entries


def _fields_of_each_entry(given: LocatedSettings, errors: ErrorCollector) -> list[LocatedSettings]:
    """Return the keys of each entry: those at the protocol's top level, overridden by its own.

    Without `recordings`, the top level is the only entry. If that is empty too, there are none.
    """
    top_level = {
        key: given[key]
        for key in RECORDING_ENTRY_SETTINGS
        if key in given and given[key].value is not None
    }
    if "recordings" not in given:
        if not top_level:
            return []
        if not top_level.keys() & _DATA_KEYS:
            key = next(iter(top_level))
            message = "there is no recording for this to apply to. Give a `recording`."
            errors.add(top_level[key].location, key, message)
            return []
        return [top_level]
    node = given["recordings"].value
    if not isinstance(node.value, list) or not node.value:
        message = f"found {node.describe()}. Give a list of at least one mapping."
        errors.add(node.location, "recordings", message)
        return []
    listed = [_read_entry_keys(item, errors) for item in node.value]
    return [top_level | fields for fields in listed if fields]


def _read_entry_keys(node: Node, errors: ErrorCollector) -> LocatedSettings:
    """Return the keys of one item in `recordings`, or {} after adding its mistakes to `errors`."""
    if not isinstance(node.value, MappingEntries) or not node.value:
        example = "{events: spikes.csv, pulses: pulses.csv}"
        message = f"found {node.describe()}. Write a mapping, such as {example}."
        errors.add(node.location, "recordings", message)
        return {}
    fields = {}
    error_count = len(errors)
    for key, item in nodes_by_key(node.value, RECORDING_ENTRY_SETTINGS, errors).items():
        if key not in RECORDING_ENTRY_SETTINGS:
            report_unknown_key(key, item, RECORDING_ENTRY_SETTINGS, errors)
            continue
        with errors.catching(item.location, key):
            fields[key] = LocatedValue(
                RECORDING_ENTRY_SETTINGS[key].value_type.read(item), item.location
            )
    return fields if len(errors) == error_count else {}
