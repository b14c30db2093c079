"""Find protocols by name, path or mapping, expand batteries and folders, and resolve them all."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.errors import InputError
from stimlab.parsing.input_limits import MAX_BATTERY_ENTRIES, MAX_NESTING_DEPTH
from stimlab.parsing.nodes import (
    ErrorCollector,
    MappingEntries,
    Node,
    SourceLocation,
    TooManyErrors,
    did_you_mean,
    from_python,
    match_name,
    nodes_by_key,
    quoted,
)
from stimlab.parsing.numerals import read_number
from stimlab.protocol import find_files
from stimlab.protocol.resolve.resolver import resolve_protocol
from stimlab.protocol.resolve.settings_layers import (
    SettingsLayer,
    check_format,
    read_layer,
    report_unknown_key,
)
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol
from stimlab.protocol.settings.protocol_keys import SETTINGS

ProtocolSource = str | os.PathLike[str] | Mapping[str, Any]
"""A protocol or battery as a user gives it: a name, a path, a pattern of paths, or a mapping."""

_BATTERY_KEYS = "name", "defaults", "protocols", "format"

_NO_LOCATION = SourceLocation("")
"""The location of a name that no file contains. Errors about it get no prefix."""


class ResolvedRequest(NamedTuple):
    """All the protocols that one command or call asks for, resolved and checked."""

    protocols: list[Protocol]
    battery_name: str | None
    """The name of the battery, or None if a single protocol was asked for."""


class _UnresolvedProtocol(NamedTuple):
    """A protocol that has been read, but not yet merged with the flags and the defaults."""

    file_stem: str | None
    """The name of its file without the suffix, if it has a file of its own."""
    layers: list[SettingsLayer]
    """The defaults of the batteries that contain it, outermost first, and then its own settings."""


def resolve_request(
    sources: Sequence[ProtocolSource],
    overrides: Node,
    experiments: Mapping[str, ExperimentSchema],
    command: str | None = None,
) -> ResolvedRequest:
    """Resolve every protocol in `sources`, or raise one InputError that lists all mistakes.

    `overrides` holds the flags or keyword arguments, which beat the settings of every protocol.
    `command` is the experiment that the user named, as in `stimlab prc FILE`. With it, a protocol
    for another experiment is an error, and so is a battery.
    """
    errors = ErrorCollector()
    reader = _ProtocolReader(experiments, command, errors)
    sources = _expand_patterns(sources)
    for source in sources:
        reader.read_source(source)

    override_layer = read_layer(overrides, experiments, errors)
    battery_name = "battery" if len(sources) > 1 else reader.battery_name
    if battery_name is not None:
        override_layer.is_shared = True
        if "name" in override_layer.settings:  # It names the battery, not each of its protocols.
            battery_name = override_layer.settings.pop("name").value

    protocols: list[Protocol] = []
    layers_in_use: list[tuple[ExperimentSchema, list[SettingsLayer]]] = []
    for file_stem, file_layers in reader.protocols:
        location = file_layers[-1].location
        layers = [*file_layers, override_layer]
        experiment = _choose_experiment(layers, experiments, command, location, errors)
        if experiment is None:
            continue
        layers_in_use.append((experiment, layers))
        # Only a computed default can raise here, by falling outside the range of its setting.
        with errors.catching(location, "a default computed from the neuron's scales"):
            protocol = resolve_protocol(
                experiment, experiments, layers, file_stem, location, errors
            )
            if protocol:
                protocols.append(protocol)

    _check_shared_keys_are_used(layers_in_use, errors)
    if not protocols and not errors:
        message = "this folder holds neuron files, but no protocol. Name a protocol to run."
        errors.add(SourceLocation(str(sources[0])), "", message)
    errors.raise_if_any()
    return ResolvedRequest(protocols, battery_name)


def _expand_patterns(sources: Sequence[ProtocolSource]) -> list[ProtocolSource]:
    """Replace each pattern, such as `*.yaml`, by the files that it matches."""
    expanded: list[ProtocolSource] = []
    for source in sources:
        if isinstance(source, str):
            expanded.extend(find_files.expand_wildcards(source))
        else:
            expanded.append(source)
    return expanded


def _choose_experiment(
    layers: Sequence[SettingsLayer],
    experiments: Mapping[str, ExperimentSchema],
    command: str | None,
    protocol_location: SourceLocation,
    errors: ErrorCollector,
) -> ExperimentSchema | None:
    """Return the experiment that the strongest layer names, or else that of the command.

    Return None, with an error reported, if there is no experiment or the two disagree.
    """
    choices = [layer.settings["experiment"] for layer in layers if "experiment" in layer.settings]
    if not choices:
        if command:
            return experiments[command]
        message = f"this key is missing. Add `experiment:` with one of {', '.join(experiments)}."
        errors.add(protocol_location, "experiment", message)
        return None
    name, location = choices[-1]
    if not name:  # It could not be read, which has been reported.
        return None
    if command not in (None, name):
        path = re.sub(r"^(.* .*)$", r'"\1"', location.source)  # A shell needs quotes for a space.
        message = (
            f"this protocol is for {name}, not {command}. "
            f"Use `stimlab {name} {path}` or `stimlab run {path}`."
        )
        errors.add(location, "experiment", message)
        return None
    return experiments[name]


def _check_shared_keys_are_used(
    layers_in_use: Sequence[tuple[ExperimentSchema, list[SettingsLayer]]], errors: ErrorCollector
) -> None:
    """Report each key of a shared layer that none of the protocols sharing it can use.

    `layers_in_use` holds the experiment and the layers of each protocol. Any one protocol may
    skip a shared key, but a key that all of them skip is a mistake.
    """
    shared_layers: dict[int, SettingsLayer] = {}
    users: dict[int, list[ExperimentSchema]] = {}
    for experiment, layers in layers_in_use:
        for layer in layers:
            if layer.is_shared:
                shared_layers[id(layer)] = layer
                users.setdefault(id(layer), []).append(experiment)
    for layer_id, layer in shared_layers.items():
        for key, location in layer.key_locations().items():
            if all(key in experiment.unused_keys for experiment in users[layer_id]):
                errors.add(location, key, "none of the protocols uses this key. Remove it.")
        for key, refusal in layer.refusals.items():
            if key not in layer.accepted_keys:
                errors.add(refusal.location, key, refusal.message)


def _find_protocol_path(name: str, path: Path) -> Path | None:
    """Return the file, the folder of protocols, or the shipped protocol that a name stands for.

    `path` is the name read as a path. A folder counts only if it holds protocol files and is not
    a result, so that results or notes named after a shipped protocol do not hide it.
    """
    if file := find_files.find_yaml_file(path):
        return file
    if name and find_files.protocol_files_in(path) and not (path / "result.json").exists():
        return path
    return find_files.find_shipped(name)


def _not_found_message(name: str, path: Path) -> str:
    """Return the error for a name that is no protocol, with a guess at what was meant."""
    neighbours = [file.name for file in find_files.protocol_files_in(path.parent)]
    hint = did_you_mean(Path(name).name, [*find_files.shipped_protocols(), *neighbours])
    if "=" in name or read_number(name) is not None:
        hint = "To give a setting, write --J 0.05, or --J 0.05,0.06 for several values. "
    return (
        f"there is no file or shipped protocol {name!r}. {hint}"
        "`stimlab protocols` lists the shipped ones."
    )


class _ProtocolReader:
    """Collects the protocols of files, folders and batteries, which may contain one another.

    In each method, `inherited` holds the `defaults` of the batteries around what is being read.
    """

    def __init__(
        self, experiment_names: Collection[str], command: str | None, errors: ErrorCollector
    ) -> None:
        self.protocols: list[_UnresolvedProtocol] = []
        self.battery_name: str | None = None  # The first battery or folder gives it.
        self._experiment_names = experiment_names
        self._command = command
        self._errors = errors
        self._open_paths: list[Path] = []  # Those being read, outermost first.
        self._path_count = 0

    def read_source(self, source: ProtocolSource) -> None:
        """Collect the protocols of one source that the user gave."""
        if isinstance(source, Mapping):
            self._read_document(from_python(source, SourceLocation("the protocol")), None, [])
        elif isinstance(source, str | os.PathLike):
            self._read_name(os.fspath(source), _NO_LOCATION, [])
        else:
            raise InputError(f"A protocol is a name, a path or a mapping; found {quoted(source)}.")

    def _read_name(
        self, name: str, location: SourceLocation, inherited: list[SettingsLayer]
    ) -> None:
        """Collect what a name stands for: a path, a shipped protocol, or a bare experiment."""
        path = location.resolve_path(name)
        protocol_path = _find_protocol_path(name, path)
        experiment_name = match_name(name, self._experiment_names)
        if experiment_name and not protocol_path:
            node = from_python({"experiment": experiment_name}, SourceLocation(name))
            self._read_document(node, None, inherited)
            return
        with self._errors.catching(location, ""):
            if protocol_path:
                self._read_path(protocol_path, inherited)
            elif name and os.path.exists(path):  # noqa: PTH110 - never raises
                self._read_path(path, inherited)
            else:
                raise InputError(_not_found_message(name, path))

    def _read_path(self, path: Path, inherited: list[SettingsLayer]) -> None:
        """Collect the protocols of a file or folder. Raise InputError if it cannot be read."""
        from stimlab.parsing import yaml_files

        self._path_count += 1
        if self._path_count > MAX_BATTERY_ENTRIES:
            raise TooManyErrors(
                f"{path}: the limit is {MAX_BATTERY_ENTRIES:,} protocols in one run."
            )
        if path.resolve() in self._open_paths or len(self._open_paths) > MAX_NESTING_DEPTH:
            raise InputError(f"{path} includes itself. Remove it from the battery.")
        self._open_paths.append(path.resolve())
        try:
            if path.is_dir():
                self._read_folder(path, inherited)
            else:
                shown_name = path.stem if find_files.SHIPPED_FOLDER in path.parents else str(path)
                self._read_document(yaml_files.read(path, shown_name), path.stem, inherited)
        finally:
            self._open_paths.pop()

    def _read_folder(self, folder: Path, inherited: list[SettingsLayer]) -> None:
        """Collect the protocol files of a folder, as a battery that is named after the folder."""
        if self._command:
            raise InputError(f"{folder} is a folder. Name a file, or use `stimlab run {folder}`.")
        files = find_files.protocol_files_in(folder)
        if not files:
            raise InputError(f"{folder} is a folder with no .yaml files. Name a protocol file.")
        self.battery_name = self.battery_name or folder.resolve().name or "battery"
        for file in files:
            with self._errors.catching(_NO_LOCATION, ""):
                self._read_path(file, inherited)

    def _read_document(
        self, node: Node, file_stem: str | None, inherited: list[SettingsLayer]
    ) -> None:
        """Collect a parsed file or a mapping, which should be a protocol or a battery."""
        if len(self.protocols) >= MAX_BATTERY_ENTRIES:
            raise TooManyErrors(
                f"{node.location}: the limit is {MAX_BATTERY_ENTRIES:,} protocols in one run."
            )
        if not isinstance(node.value, MappingEntries):
            message = (
                f"found {node.describe()} at the top level. A protocol is `key: value` lines, with "
                "a space after each colon; a battery lists its entries under `protocols:`."
            )
            self._errors.add(node.location, "", message)
            return
        keys = [pair.key for pair in node.value]
        is_neuron = "next" in keys
        is_battery = any(match_name(key, ("protocols", "defaults")) for key in keys)
        if is_neuron:
            # In a folder, a neuron file may lie beside the protocols that use it.
            if not self._is_reading_folder():
                message = (
                    "this is a neuron, not a protocol. "
                    f"Give it as --neuron {node.location.source}, or as `neuron:` in a protocol."
                )
                self._errors.add(node.location, "", message)
        elif not is_battery:
            layer = read_layer(node, self._experiment_names, self._errors)
            self.protocols.append(_UnresolvedProtocol(file_stem, [*inherited, layer]))
        elif self._command:
            message = "this is a battery of several protocols. Use `stimlab run` for it."
            self._errors.add(node.location, "", message)
        else:
            self._read_battery(node, file_stem, inherited)

    def _is_reading_folder(self) -> bool:
        """Return whether the current file is being read because its whole folder was named."""
        return len(self._open_paths) > 1 and self._open_paths[-2].is_dir()

    def _read_battery(
        self, node: Node, file_stem: str | None, inherited: list[SettingsLayer]
    ) -> None:
        """Collect the entries of a battery, each with the battery's `defaults` beneath it."""
        name = file_stem
        sections = nodes_by_key(node.value, _BATTERY_KEYS, self._errors)
        for key, item in sections.items():
            if key == "name":
                with self._errors.catching(item.location, key):
                    name = SETTINGS[key].value_type.read(item)
            elif key == "format":
                check_format(item, self._errors)
            elif key == "defaults" and item.value is not None:
                defaults = read_layer(item, self._experiment_names, self._errors)
                defaults.is_shared = True
                inherited = [*inherited, defaults]
            elif key not in _BATTERY_KEYS:
                report_unknown_key(key, item, _BATTERY_KEYS, self._errors)
        self.battery_name = self.battery_name or name or "battery"

        entries = sections.get("protocols", Node(None, node.location))
        if not isinstance(entries.value, list) or not entries.value:
            fix = "list at least one name, path or mapping, each after a dash"
            self._errors.add(entries.location, "protocols", f"found {entries.describe()}; {fix}.")
            return
        for entry in entries.value:
            if isinstance(entry.value, str):
                self._read_name(entry.value, entry.location, inherited)
            else:
                self._read_document(entry, None, inherited)
