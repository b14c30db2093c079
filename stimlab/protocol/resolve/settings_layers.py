"""One source of settings (a file, a battery's defaults, the flags), read and checked on its own."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stimlab.parsing.input_limits import STIMULI
from stimlab.parsing.nodes import (
    ErrorCollector,
    Node,
    Pair,
    Pairs,
    SourceLocation,
    did_you_mean,
    match_name,
    read_keys,
)
from stimlab.parsing.numerals import read_number
from stimlab.protocol.settings.protocol_keys import FORMAT, NESTED, SETTINGS, STIMULUS, Setting
from stimlab.protocol.settings.value_types import Choice

_PATH = re.compile(r"stimulus\.(?:([0-9]{1,3})\.)?([^.]+)", re.I)
_OPTIONAL = {"x0", "y0", "count", "precision"}  # Keys for which null is a value: "none".
_PLURALS = {"stimuli": "stimulus", "model": "models"}


class Given(NamedTuple):
    value: Any
    """None if it was null or could not be read."""
    location: SourceLocation


Fields = dict[str, Given]


@dataclass
class Layer:
    location: SourceLocation
    settings: Fields = field(default_factory=dict)
    """With `experiment` and `stimulus`, whose value is a list of Fields."""
    patches: dict[int, Fields] = field(default_factory=dict)
    """Changes to single keys of a stimulus, by its index."""
    shared: bool = False
    """Whether it serves several protocols, which may each skip a key that is no use to them."""
    parameters: dict[str, Node] = field(default_factory=dict)
    """Not yet read, as that takes the neuron."""
    paths: dict[str, Node] = field(default_factory=dict)
    """The nested keys and the paths into them, likewise."""
    offered: dict[str, Given | None] = field(default_factory=dict)
    """In a shared layer: for each parameter, why it was refused; None once any protocol took it."""

    def offer(
        self, key: str, place: SourceLocation, refusal: str | None, problems: ErrorCollector
    ) -> bool:
        """Note whether a neuron takes this key, and return that."""
        if not refusal:
            self.offered[key] = None
        elif self.shared:
            self.offered.setdefault(key, Given(refusal, place))
        else:
            problems.add(place, key, refusal)
        return not refusal

    def keys(self) -> dict[str, SourceLocation]:
        """Each top-level key that it touches."""
        places = [given.location for fields in self.patches.values() for given in fields.values()]
        patched = {"stimulus": places[0]} if places else {}
        nested = {path.split(".")[0]: node.location for path, node in self.paths.items()}
        if self.parameters:
            nested["parameters"] = next(iter(self.parameters.values())).location
        return {key: given.location for key, given in self.settings.items()} | patched | nested


def read_layer(node: Node, experiments: Collection[str], problems: ErrorCollector) -> Layer:
    layer = Layer(node.location)
    known = {"experiment": Setting(Choice(experiments), ""), **SETTINGS}
    if not isinstance(node.value, Pairs):
        problems.add(node.location, "", f"found {node.describe()} in place of `key: value` lines.")
        return layer
    words = [*known, *STIMULUS, "stimulus", "format"]
    for key, item in read_keys(node.value, words, problems).items():
        path = _PATH.fullmatch(key)
        if key == "parameters" or key.lower().startswith("parameters."):
            _read_parameters(key, item, layer, problems)
        elif head := match_name(key.split(".")[0], NESTED):
            layer.paths[".".join([head, *key.split(".")[1:]])] = item
        elif key in known:
            layer.settings[key] = _read(key, known[key], item, problems)
        elif key == "format":
            check_format(item, problems)
        elif key == "stimulus":
            layer.settings[key] = Given(_read_stimuli(item, problems), item.location)
        elif path or key in STIMULUS:
            index, name = (int(path[1] or 0), path[2]) if path else (0, key)
            fields = layer.patches.setdefault(index, {})
            name = match_name(name, STIMULUS) or name
            if name in fields:
                problems.add(item.location, key, f"given twice, also at {fields[name].location}.")
            fields |= _read_fields({name: item}, problems)
        else:
            unknown(key, item, words, problems)
    _refuse_clashes(layer, problems)
    return layer


def _read_parameters(key: str, node: Node, layer: Layer, problems: ErrorCollector) -> None:
    pairs = node.value if key == "parameters" else Pairs([Pair(key.partition(".")[2], node)])
    if not isinstance(pairs, Pairs):
        if pairs is not None:
            problems.add(
                node.location, key, f"found {node.describe()}; write a mapping, as in {{k: 0.04}}."
            )
        return
    for name, item, merged in sorted(pairs, key=lambda pair: pair.merged):
        if name not in layer.parameters:
            layer.parameters[name] = item
        elif not merged:
            problems.add(
                item.location, f"parameters.{name}", "given twice. Keep one, or give a list."
            )


def check_format(node: Node, problems: ErrorCollector) -> None:
    if not isinstance(node.value, str | int | float) or read_number(str(node.value)) != FORMAT:
        mend = "Upgrade stimlab if the file is newer."
        problems.add(
            node.location, "format", f"found {node.describe()}; this stimlab reads {FORMAT}. {mend}"
        )


def unknown(key: str, node: Node, known: Collection[str], problems: ErrorCollector) -> None:
    hint = did_you_mean(_PLURALS.get(key.lower(), key), known)
    if node.value is None and ":" in key:
        hint = "Put a space after the colon. "
    elif node.value is None and read_number(key) is not None:
        hint = "Put a list in square brackets. "
    shown = Node(key, node.location).describe()
    problems.add(node.location, "", f"unknown key {shown}. {hint}The keys are {', '.join(known)}.")


def _read(key: str, setting: Setting, node: Node, problems: ErrorCollector) -> Given:
    if node.value is not None or key not in _OPTIONAL:
        with problems.at(node.location, key):
            return Given(setting.value_type.read(node), node.location)
    return Given(None, node.location)


def _read_fields(nodes: dict[str, Node], problems: ErrorCollector) -> Fields:
    fields = {}
    for key, node in nodes.items():
        if key in STIMULUS:
            fields[key] = _read(key, STIMULUS[key], node, problems)
        else:
            unknown(key, node, STIMULUS, problems)
    return fields


def _read_stimuli(node: Node, problems: ErrorCollector) -> list[Fields]:
    items = node.value if isinstance(node.value, list) else [] if node.value is None else [node]
    if len(items) > STIMULI:
        problems.add(node.location, "stimulus", f"the limit is {STIMULI} stimuli. Use a waveform.")
        return []
    stimuli = []
    for item in items:
        if isinstance(item.value, Pairs):
            stimuli.append(_read_fields(read_keys(item.value, STIMULUS, problems), problems))
        else:
            mend = "write a mapping such as {amplitude: 0.1, width: 5}, or a list of them"
            problems.add(item.location, "stimulus", f"found {item.describe()}; {mend}.")
    return stimuli


def _refuse_clashes(layer: Layer, problems: ErrorCollector) -> None:
    stimuli = layer.settings["stimulus"].value if "stimulus" in layer.settings else []
    for index, fields in enumerate(stimuli):
        for key in fields.keys() & layer.patches.get(index, {}).keys():
            place = layer.patches[index][key].location
            problems.add(place, key, f"given twice, also at {fields[key].location}. Keep one.")
    for fields in *stimuli, *layer.patches.values():
        if "file" in fields and "values" in fields:
            problems.add(fields["file"].location, "file", "give `values` or `file`, not both.")
