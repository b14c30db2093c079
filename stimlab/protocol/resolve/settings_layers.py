"""Read one layer of settings: a protocol's file, a battery's defaults, or the flags.

Each value is checked by itself here. Values that can be understood only once the neuron or the
populations are known are kept as unread nodes.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stimlab.parsing.input_limits import MAX_STIMULI
from stimlab.parsing.nodes import (
    ErrorCollector,
    MappingEntries,
    MappingEntry,
    Node,
    SourceLocation,
    did_you_mean,
    match_name,
    nodes_by_key,
    quoted,
)
from stimlab.parsing.numerals import read_number
from stimlab.protocol.settings.protocol_keys import (
    NESTED_KEYS,
    PROTOCOL_FORMAT,
    SETTINGS,
    STIMULUS_SETTINGS,
    Setting,
)
from stimlab.protocol.settings.value_types import Choice

DEFAULT_LOCATION = SourceLocation("the defaults")
"""The location of a value that stimlab filled in, and that no error should be blamed on."""

_MAX_NAMED_ENTRIES = 200
"""The most names in one section, such as `parameters`. It is well above real use."""

_STIMULUS_PATH = re.compile(r"stimulus\.(?:(?P<index>[0-9]{1,3})\.)?(?P<key>[^.]+)", re.I)
"""Matches `stimulus.width` and `stimulus.1.width`."""

_NULLABLE_KEYS = {"x0", "y0", "count", "precision"}
"""The keys that may be set to null, which means "none". For any other key, null is a mistake."""

_WRONG_PLURALS = {"stimuli": "stimulus", "model": "models"}
"""Keys that are easily written in the wrong number, each with the right spelling."""


class LocatedValue(NamedTuple):
    """A setting's value, and where it was given."""

    value: Any
    """None if it was null or could not be read."""
    location: SourceLocation


LocatedSettings = dict[str, LocatedValue]
"""Settings by key, each with its value and where it was given."""


class Refusal(NamedTuple):
    """The reason why a neuron cannot take a key, and where that key was given."""

    message: str
    location: SourceLocation


@dataclass
class SettingsLayer:
    """The settings from one source, such as a file or the flags."""

    location: SourceLocation
    """Where the source starts."""
    settings: LocatedSettings = field(default_factory=dict)
    """The top-level settings, including `experiment`. The value of `stimulus` is a list that holds
    the settings of each stimulus, and replaces all stimuli of weaker layers."""
    stimulus_changes: dict[int, LocatedSettings] = field(default_factory=dict)
    """Changes to single keys of a stimulus, such as `--width 5`, by the index of the stimulus."""
    parameter_nodes: dict[str, Node] = field(default_factory=dict)
    """The entries of `parameters` by name, unread until the neuron is known."""
    nested_nodes: dict[str, Node] = field(default_factory=dict)
    """The nested keys (`graph`) and the paths into them (`graph.degree`), also unread."""
    is_shared: bool = False
    """Whether the layer serves several protocols. Each may then skip a key that it cannot use."""
    accepted_keys: set[str] = field(default_factory=set)
    """The parameters and spreads that the neuron of at least one protocol has taken."""
    refusals: dict[str, Refusal] = field(default_factory=dict)
    """In a shared layer, the first refusal of each parameter or spread that a neuron lacked."""

    def accept(self, key: str) -> None:
        """Record that a neuron has taken this parameter or spread."""
        self.accepted_keys.add(key)

    def refuse(
        self, key: str, location: SourceLocation, message: str, errors: ErrorCollector
    ) -> None:
        """Report that a neuron cannot take this parameter or spread.

        In a shared layer the error is held back, since another protocol's neuron may take the key.
        """
        if self.is_shared:
            self.refusals.setdefault(key, Refusal(message, location))
        else:
            errors.add(location, key, message)

    def key_locations(self) -> dict[str, SourceLocation]:
        """Return each top-level key that the layer sets, in whole or in part, with its location."""
        locations = {key: given.location for key, given in self.settings.items()}
        changes = [given for fields in self.stimulus_changes.values() for given in fields.values()]
        if changes:
            locations["stimulus"] = changes[0].location
        for path, node in self.nested_nodes.items():
            locations[path.split(".")[0]] = node.location
        if self.parameter_nodes:
            locations["parameters"] = next(iter(self.parameter_nodes.values())).location
        return locations


def read_layer(
    node: Node, experiment_names: Collection[str], errors: ErrorCollector
) -> SettingsLayer:
    """Read a mapping of protocol keys as a layer, and add any mistakes to `errors`."""
    layer = SettingsLayer(node.location)
    if not isinstance(node.value, MappingEntries):
        errors.add(node.location, "", f"found {node.describe()}; write `key: value` lines here.")
        return layer
    declared = {"experiment": Setting(Choice(experiment_names), ""), **SETTINGS}
    valid_keys = [*declared, *STIMULUS_SETTINGS, "stimulus", "format"]
    for key, item in nodes_by_key(node.value, valid_keys, errors).items():
        first_part, *other_parts = key.split(".")
        nested_key = match_name(first_part, NESTED_KEYS)
        if key == "parameters" or key.lower().startswith("parameters."):
            _add_parameters(layer, key, item, errors)
        elif nested_key:
            layer.nested_nodes[".".join([nested_key, *other_parts])] = item
        elif key in declared:
            layer.settings[key] = _read_value(key, declared[key], item, errors)
        elif key == "format":
            check_format(item, errors)
        elif key == "stimulus":
            layer.settings[key] = LocatedValue(_read_stimuli(item, errors), item.location)
        elif key in STIMULUS_SETTINGS or _STIMULUS_PATH.fullmatch(key):
            _add_stimulus_change(layer, key, item, errors)
        else:
            report_unknown_key(key, item, valid_keys, errors)
    _check_stimulus_clashes(layer, errors)
    return layer


def read_named_entries(node: Node | None, section: str, errors: ErrorCollector) -> dict[str, Node]:
    """Return the entries of a mapping whose keys are the user's own names, such as `state`.

    Unlike protocol keys, these names are taken exactly as they are typed. A missing or null
    section has no entries. `section` names the mapping in error messages.
    """
    if node is None or node.value is None:
        return {}
    if not isinstance(node.value, MappingEntries):
        errors.add(node.location, section, f"found {node.describe()}; write `name: value` lines.")
        return {}
    entries: dict[str, Node] = {}
    # A mapping's own entries come first, as they replace those merged into it with YAML's `<<:`.
    for name, item, is_merged in sorted(node.value, key=lambda pair: pair.merged):
        if name not in entries:
            entries[name] = item
        elif not is_merged:
            errors.add(item.location, section, f"{quoted(name)} is given twice. Keep one.")
    if len(entries) > _MAX_NAMED_ENTRIES:
        message = f"there are {len(entries):,} entries; the limit is {_MAX_NAMED_ENTRIES}."
        errors.add(node.location, section, f"{message} Use fewer.")
        return {}
    return entries


def check_format(node: Node, errors: ErrorCollector) -> None:
    """Report an error unless the value of `format` is the version that this stimlab reads."""
    is_scalar = isinstance(node.value, str | int | float)
    if not is_scalar or read_number(str(node.value)) != PROTOCOL_FORMAT:
        message = (
            f"found {node.describe()}, but this version of stimlab reads only "
            f"format {PROTOCOL_FORMAT}. "
            "Upgrade stimlab if the file is newer."
        )
        errors.add(node.location, "format", message)


def report_unknown_key(
    key: str, node: Node, valid_keys: Collection[str], errors: ErrorCollector
) -> None:
    """Report a key that is not among `valid_keys`, with a guess at what was meant."""
    if node.value is None and ":" in key:  # YAML reads {N:5} as the key "N:5".
        hint = "Put a space after the colon. "
    elif node.value is None and read_number(key) is not None:  # It reads {N: 5, 6} as two keys.
        hint = "Put a list in square brackets. "
    else:
        hint = did_you_mean(_WRONG_PLURALS.get(key.lower(), key), valid_keys)
    message = f"unknown key {quoted(key)}. {hint}The keys are {', '.join(valid_keys)}."
    errors.add(node.location, "", message)


def _read_value(key: str, setting: Setting, node: Node, errors: ErrorCollector) -> LocatedValue:
    """Read one setting. The value is None after an error, or if a nullable key is null."""
    value = None
    if node.value is not None or key not in _NULLABLE_KEYS:
        with errors.catching(node.location, key):
            value = setting.value_type.read(node)
    return LocatedValue(value, node.location)


def _add_parameters(layer: SettingsLayer, key: str, node: Node, errors: ErrorCollector) -> None:
    """Add to a layer the mapping under `parameters`, or the single value of `parameters.NAME`."""
    if key != "parameters":
        pairs = MappingEntries([MappingEntry(key.partition(".")[2], node)])
    elif isinstance(node.value, MappingEntries):
        pairs = node.value
    else:
        if node.value is not None:
            message = f"found {node.describe()}; write a mapping, as in {{k: 0.04}}."
            errors.add(node.location, key, message)
        return
    for name, item, is_merged in sorted(pairs, key=lambda pair: pair.merged):
        if name not in layer.parameter_nodes:
            layer.parameter_nodes[name] = item
        elif not is_merged:
            message = "given twice. Keep one, or give a list."
            errors.add(item.location, f"parameters.{name}", message)


def _add_stimulus_change(
    layer: SettingsLayer, key: str, node: Node, errors: ErrorCollector
) -> None:
    """Add to a layer a change to one key of a stimulus, written `width` or `stimulus.1.width`."""
    path = _STIMULUS_PATH.fullmatch(key)
    index = int(path["index"] or 0) if path else 0
    spelling = path["key"] if path else key
    stimulus_key = match_name(spelling, STIMULUS_SETTINGS) or spelling
    changes = layer.stimulus_changes.setdefault(index, {})
    if stimulus_key in changes:
        message = f"given twice, also at {changes[stimulus_key].location}. Keep one."
        errors.add(node.location, key, message)
    changes.update(_read_stimulus_keys({stimulus_key: node}, errors))


def _read_stimulus_keys(nodes: dict[str, Node], errors: ErrorCollector) -> LocatedSettings:
    """Read the settings of one stimulus, and report any key that no stimulus has."""
    fields = {}
    for key, node in nodes.items():
        if key in STIMULUS_SETTINGS:
            fields[key] = _read_value(key, STIMULUS_SETTINGS[key], node, errors)
        else:
            report_unknown_key(key, node, STIMULUS_SETTINGS, errors)
    return fields


def _read_stimuli(node: Node, errors: ErrorCollector) -> list[LocatedSettings]:
    """Read the value of `stimulus`, which is one mapping, a list of mappings, or null."""
    if node.value is None:
        return []
    items = node.value if isinstance(node.value, list) else [node]
    if len(items) > MAX_STIMULI:
        message = f"the limit is {MAX_STIMULI} stimuli. Describe them as one waveform instead."
        errors.add(node.location, "stimulus", message)
        return []
    stimuli = []
    for item in items:
        if isinstance(item.value, MappingEntries):
            stimuli.append(
                _read_stimulus_keys(nodes_by_key(item.value, STIMULUS_SETTINGS, errors), errors)
            )
        else:
            fix = "write a mapping such as {amplitude: 0.1, width: 5}, or a list of them"
            errors.add(item.location, "stimulus", f"found {item.describe()}; {fix}.")
    return stimuli


def _check_stimulus_clashes(layer: SettingsLayer, errors: ErrorCollector) -> None:
    """Report a stimulus key that one layer sets in two ways, and `file` beside `values`."""
    stimuli = layer.settings["stimulus"].value if "stimulus" in layer.settings else []
    for index, fields in enumerate(stimuli):
        changes = layer.stimulus_changes.get(index, {})
        for key in fields.keys() & changes.keys():
            message = f"given twice, also at {fields[key].location}. Keep one."
            errors.add(changes[key].location, key, message)
    for fields in [*stimuli, *layer.stimulus_changes.values()]:
        if "file" in fields and "values" in fields:
            errors.add(fields["file"].location, "file", "give `values` or `file`, not both.")
