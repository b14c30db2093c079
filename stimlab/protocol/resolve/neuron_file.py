"""A neuron's file, or the same mapping within a protocol: its equations, presets and defaults."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from stimlab.errors import InputError
from stimlab.neurons import shipped
from stimlab.neurons.definition import DEFAULT_NEURON, SCALE_KEYS, Equations
from stimlab.neurons.tree import INPUT, Expr
from stimlab.parsing import yaml_files
from stimlab.parsing.nodes import (
    ErrorCollector,
    InvalidValueError,
    Node,
    Pairs,
    did_you_mean,
    match_name,
    read_keys,
)
from stimlab.protocol.find_files import file_near
from stimlab.protocol.resolve import neuron_equations
from stimlab.protocol.resolve.settings_layers import Layer, read_layer, unknown
from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.protocol_keys import PARAMETER
from stimlab.protocol.settings.value_types import Name

_NAMED = "parameters", "state", "let", "next", "rest", "labels", "scales", "regimes"
KEYS = "name", "about", *_NAMED[:-1], "defaults", "regimes"
_POSITIVE = Number(1e-100, 1e100)


@dataclass
class Defaults:
    """Protocol keys for all experiments, under "", and for each by its name."""

    layers: dict[str, Layer] = field(default_factory=dict)

    def of(self, experiment: str) -> list[Layer]:
        return [self.layers[key] for key in ("", experiment) if key in self.layers]


@dataclass
class NeuronFile:
    name: str
    equations: Equations
    parameters: dict[str, float]
    start: tuple[float, ...]
    rest: tuple[Expr, ...] | None
    labels: dict[str, str]
    scales: dict[str, Any]
    """Those that it gives."""
    defaults: Defaults
    regimes: dict[str, dict[str, float]]
    regime_defaults: dict[str, Defaults]
    plain: dict[str, Any]
    """The whole of it as plain data, which reads as the same neuron."""
    is_default: bool = False
    """Whether it is the shipped file of the default neuron, which a protocol need not name."""

    @property
    def has_top_level_keys(self) -> bool:
        """Whether its parameters are protocol keys of their own, as in `J: 0.06`."""
        return self.is_default


def read(node: Node, experiments: Collection[str], problems: ErrorCollector) -> NeuronFile | None:
    """From a shipped name, a path or a mapping. None if it has mistakes."""
    own, found = ErrorCollector(), None
    with own.at(node.location, "neuron"):
        if isinstance(node.value, str):
            path = file_near(node.location.path(node.value))
            if name := None if path else match_name(node.value, shipped.names()):
                return read_shipped(name, tuple(experiments))
            found = _read_file(path or _missing(node.value), None, experiments, own)
        else:
            found = _read(node, "neuron", experiments, own)
    problems.take(own)
    if found and not own and found.name == DEFAULT_NEURON:
        papers = read_shipped(DEFAULT_NEURON, tuple(experiments))
        return papers if found.plain == papers.plain else found
    return None if own else found


def _missing(name: str) -> Path:
    hint = did_you_mean(Path(name).stem, shipped.names())
    raise InvalidValueError(
        f"there is no file or shipped neuron {name!r}. {hint}`stimlab neurons` lists the shipped "
        "ones. Only one can be run at a time; for several, use a battery."
    )


@cache
def read_shipped(name: str, experiments: tuple[str, ...]) -> NeuronFile:
    problems = ErrorCollector()
    found = _read_file(shipped.path(name), name, experiments, problems)
    problems.check()
    assert found
    found.is_default = name == DEFAULT_NEURON
    return found


def _read_file(
    path: Path, shown: str | None, experiments: Collection[str], problems: ErrorCollector
) -> NeuronFile | None:
    try:
        return _read(
            yaml_files.read(path, shown, "A neuron needs `state` and `next`."),
            path.stem,
            experiments,
            problems,
        )
    except InputError as error:
        raise InvalidValueError("\n".join(error.problems)) from None


def _read(
    node: Node, stem: str, experiments: Collection[str], problems: ErrorCollector
) -> NeuronFile | None:
    if not isinstance(node.value, Pairs):
        raise InvalidValueError(
            f"found {node.describe()}; give a name, a path, or a mapping of `state` and `next`."
        )
    keys = read_keys(node.value, KEYS, problems)
    for key in keys.keys() - set(KEYS):
        unknown(key, keys[key], KEYS, problems)
    named = {key: neuron_equations.entries(keys.get(key), key, problems) for key in _NAMED}
    if missing := [key for key in ("state", "next") if not named[key]]:
        mend = "A neuron needs `state`, as in {x: 0}, and `next`, as in {x: 0.9*x + I}."
        problems.add(keys.get(missing[0], node).location, missing[0], f"it is missing. {mend}")
        return None
    parsed = neuron_equations.read(named, problems)
    words = {"name": stem if stem.isprintable() and stem.strip() else "neuron"}
    words |= _each({k: keys[k] for k in ("name", "about") if k in keys}, "", Name().read, problems)
    parameters, start = (
        _each(named[k], k, PARAMETER.one, problems) for k in ("parameters", "state")
    )
    labels = _each(named["labels"], "labels", Name().read, problems)
    _only(named["labels"], "labels", [*parsed.variables, *parsed.parameters, INPUT], problems)
    rest = _fixed(named["rest"], "rest", parsed, problems)
    if named["rest"]:
        neuron_equations.one_for_each(named["rest"], "rest", named["state"], problems)
    _only(named["scales"], "scales", tuple(SCALE_KEYS), problems)
    formulas = {k: v for k, v in named["scales"].items() if k in ("peak", "pause")}
    sizes = {k: v for k, v in named["scales"].items() if k not in formulas}
    scales = _each(sizes, "scales", _POSITIVE.one, problems)

    defaults = _defaults(keys.get("defaults"), experiments, problems)
    regimes, regime_defaults = {}, {}
    for name, item in named["regimes"].items():
        values = neuron_equations.entries(item, f"regimes.{name}", problems)
        nested = values.pop("defaults") if "defaults" in values.keys() - parameters.keys() else None
        _only(values, f"regimes.{name}", parsed.parameters, problems)
        regimes[name] = _each(values, f"regimes.{name}", PARAMETER.one, problems)
        regime_defaults[name] = _defaults(nested, experiments, problems)
    scales_in_full = scales | _fixed(formulas, "scales", parsed, problems)
    if problems:
        return None

    plain = words | {
        key: keys[key].to_plain_data() for key in KEYS if key in keys and key not in words
    }
    plain |= {"state": start} | ({"parameters": parameters} if parameters else {})
    return NeuronFile(
        words["name"],
        parsed,
        parameters,
        tuple(start.values()),
        tuple(rest[name] for name in parsed.variables) if rest else None,
        labels,
        scales_in_full,
        defaults,
        regimes,
        regime_defaults,
        plain,
    )


def _each(
    nodes: Mapping[str, Node], section: str, read: Any, problems: ErrorCollector
) -> dict[str, Any]:
    found = {}
    for name, node in nodes.items():
        with problems.at(node.location, f"{section}.{name[:40]}".lstrip(".")):
            found[name] = read(node)
    return found


def _only(
    nodes: Mapping[str, Node], section: str, known: Collection[str], problems: ErrorCollector
) -> None:
    listed = ", ".join(known) or "none"
    for name in (name for name in nodes if name not in known):
        message = f"unknown name {name[:40]!r}. {did_you_mean(name, known)}It takes {listed}."
        problems.add(nodes[name].location, section, message)


def _fixed(
    nodes: Mapping[str, Node], section: str, parsed: Equations, problems: ErrorCollector
) -> dict[str, Expr]:
    """Expressions in the parameters, and in terms that hold only those."""
    terms = (
        name
        for name, term in parsed.terms
        if not parsed.names_used_by([term]) & {*parsed.variables}
    )
    return neuron_equations.trees(nodes, section, [*parsed.parameters, *terms], problems)


def _defaults(
    node: Node | None, experiments: Collection[str], problems: ErrorCollector
) -> Defaults:
    if node is None or node.value is None:
        return Defaults()
    parts = {"": node}
    if isinstance(node.value, Pairs):
        parts = {key: item for key, item, _ in node.value if key in experiments}
        parts[""] = node._replace(value=Pairs(p for p in node.value if p.key not in experiments))
    layers = {key: read_layer(item, experiments, problems) for key, item in parts.items()}
    for layer in layers.values():
        for key in layer.settings.keys() & {"name", "neuron", "experiment"}:
            problems.add(
                layer.settings[key].location, key, "a neuron has no default for it. Remove it."
            )
        if whole := layer.settings.pop("stimulus", None):
            layer.patches = {k: layer.patches.get(k, {}) | s for k, s in enumerate(whole.value)}
        if set(layer.patches) - {0}:
            problems.add(
                layer.location, "stimulus", "a neuron has defaults for only one. Keep one."
            )
    return Defaults(layers)
