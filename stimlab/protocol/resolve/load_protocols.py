"""Find protocols by name, path or mapping, and unfold batteries and folders into a list of them."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stimlab.errors import InputError
from stimlab.parsing.input_limits import DEPTH, ENTRIES
from stimlab.parsing.nodes import (
    ErrorCollector,
    Node,
    Pairs,
    SourceLocation,
    TooManyErrors,
    did_you_mean,
    from_python,
    match_name,
    quoted,
    read_keys,
)
from stimlab.parsing.numerals import read_number
from stimlab.protocol.find_files import SHIPPED, file_near, find_shipped, matching, members, shipped
from stimlab.protocol.resolve.resolver import resolve
from stimlab.protocol.resolve.settings_layers import Layer, check_format, read_layer, unknown
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol
from stimlab.protocol.settings.protocol_keys import SETTINGS

Source = str | os.PathLike[str] | Mapping[str, Any]

_BATTERY_KEYS = "name", "defaults", "protocols", "format"
_NOWHERE = SourceLocation("")


class Request(NamedTuple):
    """Everything that was asked for, checked."""

    protocols: list[Protocol]
    battery: str | None
    """The battery's name, unless it is one plain protocol."""


def resolve_request(
    sources: Sequence[Source],
    overrides: Node,
    designs: Mapping[str, ExperimentSchema],
    command: str | None = None,
) -> Request:
    """Resolve every protocol, or raise one InputError with all that is wrong with them.

    `command` is the experiment that was asked for by name. It allows no other, and no battery.
    """
    reader = _Reader(designs, command)
    sources = [one for s in sources for one in (matching(s) if isinstance(s, str) else [s])]
    for source in sources:
        if isinstance(source, Mapping):
            reader.document(from_python(source, SourceLocation("the protocol")), None, [])
        elif isinstance(source, str | os.PathLike):
            reader.named(os.fspath(source), _NOWHERE, [])
        else:
            raise InputError(f"A protocol is a name, a path or a mapping; found {quoted(source)}.")
    problems = reader.problems
    top = read_layer(overrides, designs, problems)
    battery = "battery" if len(sources) > 1 else reader.battery
    if battery is not None:
        top.shared = True
        battery = top.settings.pop("name").value if "name" in top.settings else battery
    protocols, used = [], list[tuple[ExperimentSchema, list[Layer]]]()
    for name, layers in reader.entries:
        home, layers = layers[-1].location, [*layers, top]
        if design := reader.design(layers, home):
            used.append((design, layers))
            with problems.at(home, "a default that follows from the neuron's scales"):
                protocols.append(resolve(design, designs, layers, name, home, problems))
    _refuse_unused(used, problems)
    if not protocols and not problems:
        problems.add(
            SourceLocation(str(sources[0])), "", "it holds neurons, but no protocol. Name one."
        )
    problems.check()
    return Request([protocol for protocol in protocols if protocol], battery)


def _refuse_unused(
    used: list[tuple[ExperimentSchema, list[Layer]]], problems: ErrorCollector
) -> None:
    """A shared key that no protocol can use is a mistake, though any one may skip it."""
    shared = {id(layer): layer for _, layers in used for layer in layers if layer.shared}
    for layer in shared.values():
        designs = [design for design, layers in used if any(layer is other for other in layers)]
        for key, place in layer.keys().items():
            if all(key in design.unused_keys for design in designs):
                problems.add(place, key, "none of the protocols uses this key. Remove it.")
        for key, refusal in layer.offered.items():
            if refusal:
                problems.add(refusal.location, key, refusal.value)


class _Reader:
    def __init__(self, designs: Mapping[str, ExperimentSchema], command: str | None) -> None:
        self.designs, self.command = designs, command
        self.problems = ErrorCollector()
        self.entries: list[tuple[str | None, list[Layer]]] = []
        self.battery: str | None = None
        self._open: list[Path] = []
        self._files = 0

    @property
    def _in_folder(self) -> bool:
        return len(self._open) > 1 and self._open[-2].is_dir()

    def named(self, name: str, place: SourceLocation, below: list[Layer]) -> None:
        path = place.path(name)
        # A folder of results or notes named after a shipped protocol must not hide it.
        found = file_near(path)
        if not found and name and members(path) and not (path / "result.json").exists():
            found = path
        found = found or find_shipped(name)
        if not found and (experiment := match_name(name, self.designs)):
            self.document(
                from_python({"experiment": experiment}, SourceLocation(name)), None, below
            )
        elif found or (name and os.path.exists(path)):  # noqa: PTH110 - never raises
            with self.problems.at(place, ""):
                self.path(found or path, below)
        else:
            others = [file.name for file in members(path.parent)]
            hint = did_you_mean(Path(name).name, [*shipped(), *others])
            if "=" in name or read_number(name) is not None:
                hint = "A setting is given as --J 0.05, or --J 0.05,0.06 for several. "
            with self.problems.at(place, ""):
                raise InputError(
                    f"there is no file or shipped protocol {name!r}. {hint}"
                    "`stimlab protocols` lists the shipped ones."
                )

    def path(self, path: Path, below: list[Layer]) -> None:
        from stimlab.parsing import yaml_files

        self._files += 1
        if self._files > ENTRIES:
            raise TooManyErrors(f"{path}: the limit is {ENTRIES:,} protocols in one run.")
        if path.resolve() in self._open or len(self._open) > DEPTH:
            raise InputError(f"{path} includes itself. Remove it from the battery.")
        self._open.append(path.resolve())
        try:
            if not path.is_dir():
                shown = path.stem if SHIPPED in path.parents else str(path)
                self.document(yaml_files.read(path, shown), path.stem, below)
            elif self.command:
                raise InputError(f"{path} is a folder. Name a file, or use `stimlab run {path}`.")
            elif not (files := members(path)):
                raise InputError(f"{path} is a folder with no .yaml files. Name a protocol.")
            else:
                self.battery = self.battery or path.resolve().name or "battery"
                for member in files:
                    with self.problems.at(_NOWHERE, ""):
                        self.path(member, below)
        finally:
            self._open.pop()

    def document(self, node: Node, name: str | None, below: list[Layer]) -> None:
        if len(self.entries) >= ENTRIES:
            raise TooManyErrors(f"{node.location}: the limit is {ENTRIES:,} protocols in one run.")
        if not isinstance(node.value, Pairs):
            mend = "A protocol is `key: value` lines, with a space after each colon"
            listed = "; a battery lists its entries under `protocols:`"
            self.problems.add(
                node.location, "", f"found {node.describe()} at the top. {mend}{listed}."
            )
        elif any(pair.key == "next" for pair in node.value):
            if not self._in_folder:  # There, it lies beside the protocols that use it.
                mend = f"Give it as --neuron {node.location.source}, or as `neuron:` in a protocol."
                self.problems.add(node.location, "", f"this is a neuron, not a protocol. {mend}")
        elif not any(match_name(pair.key, ("protocols", "defaults")) for pair in node.value):
            self.entries.append((name, [*below, read_layer(node, self.designs, self.problems)]))
        elif self.command:
            self.problems.add(node.location, "", "this is a battery. Use `stimlab run` for it.")
        else:
            self.unfold(node, name, below)

    def unfold(self, node: Node, name: str | None, below: list[Layer]) -> None:
        keys = read_keys(node.value, _BATTERY_KEYS, self.problems)
        for key, item in keys.items():
            if key == "name":
                with self.problems.at(item.location, key):
                    name = SETTINGS[key].value_type.read(item)
            elif key == "format":
                check_format(item, self.problems)
            elif key == "defaults" and item.value is not None:
                layer = read_layer(item, self.designs, self.problems)
                layer.shared = True
                below = [*below, layer]
            elif key not in _BATTERY_KEYS:
                unknown(key, item, _BATTERY_KEYS, self.problems)
        self.battery = self.battery or name or "battery"
        listed = keys.get("protocols", Node(None, node.location))
        if not isinstance(listed.value, list) or not listed.value:
            mend = "list at least one name, path or mapping, each after a dash"
            self.problems.add(listed.location, "protocols", f"found {listed.describe()}; {mend}.")
            return
        for item in listed.value:
            if isinstance(item.value, str):
                self.named(item.value, item.location, below)
            else:
                self.document(item, None, below)

    def design(self, layers: list[Layer], home: SourceLocation) -> ExperimentSchema | None:
        named = [layer.settings["experiment"] for layer in layers if "experiment" in layer.settings]
        name, place = named[-1] if named else (self.command, home)
        if not named and not name:
            message = f"it is missing. Add `experiment:` with one of {', '.join(self.designs)}."
            self.problems.add(home, "experiment", message)
        elif name and self.command not in (None, name):
            source = re.sub(r"^(.* .*)$", r'"\1"', place.source)
            mend = f"Use `stimlab {name} {source}` or `stimlab run {source}`."
            self.problems.add(place, "experiment", f"this is a {name} protocol. {mend}")
        elif name:
            return self.designs[name]
        return None
