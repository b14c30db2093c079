"""A JSON Schema for protocols and batteries, made from the same declarations as the checks.

It describes the proper spellings. stimlab itself accepts more, such as `Beta` and `σ`.
"""

from collections.abc import Mapping
from typing import Any

from stimlab.neurons import shipped
from stimlab.neurons.definition import DEFAULT_NEURON, SCALE_KEYS
from stimlab.protocol.resolve.neuron_equations import MOST_VARIABLES
from stimlab.protocol.resolve.neuron_file import read_shipped
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.settings.circuit_keys import CONNECTION, GRAPH, OF_A_POPULATION, SPREAD
from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.protocol_keys import FORMAT, PARAMETER, SETTINGS, STIMULUS, Setting
from stimlab.protocol.settings.recording_keys import ENTRY, SINE
from stimlab.protocol.settings.value_types import Choice, Phases, Switch, Values, Word

Schema = dict[str, Any]

# YAML 1.1 readers hand over 1e-3 as text.
_DIGITS = r"[-+]?([0-9_]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"


def schema(designs: Mapping[str, ExperimentSchema]) -> Schema:
    stimulus = {key: _describe(setting) for key, setting in STIMULUS.items()}
    one_stimulus = {"$ref": "#/definitions/stimulus"}
    keys = {
        "format": {"const": FORMAT, "description": "Version of the protocol format"},
        "experiment": {"enum": list(designs), "description": "What to measure"},
        **{key: _describe(setting) for key, setting in SETTINGS.items()},
        **_neuron_keys(),
        "stimulus": {
            "description": "One stimulus, or a list of them that are summed",
            "anyOf": [one_stimulus, {"type": "array", "items": one_stimulus}],
        },
        **stimulus,
    }
    keys |= _circuit_keys(keys) | _recording_keys()
    unused = [
        {
            "if": {"properties": {"experiment": {"const": name}}, "required": ["experiment"]},
            "then": {"properties": dict.fromkeys(design.unused_keys, False)},
        }
        for name, design in designs.items()
    ]
    regime = {"enum": list(read_shipped(DEFAULT_NEURON, tuple(designs)).regimes)}
    papers = {
        "if": {"properties": {"neuron": {"const": DEFAULT_NEURON}}, "required": ["experiment"]},
        "then": {"properties": {"regime": {"anyOf": [regime, {"type": "array", "items": regime}]}}},
    }
    battery = {
        "format": keys["format"],
        "name": keys["name"],
        "defaults": _closed(keys) | {"description": "Fills the keys that an entry leaves out"},
        "protocols": {
            "description": "Shipped names, paths relative to this file, or protocols in full",
            "type": "array",
            "minItems": 1,
            "items": {"anyOf": [{"type": "string"}, {"$ref": "#"}]},
        },
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "stimlab protocol or battery",
        "if": {"required": ["protocols"]},
        "then": _closed(battery),
        "else": _closed(keys) | {"allOf": [*unused, papers]},
        "definitions": {"stimulus": _closed(stimulus)},
    }


def _neuron_keys() -> Schema:
    def each(value: Schema, **more: Any) -> Schema:
        return {"type": "object", "additionalProperties": value, **more}

    def described(key: str, **forms: Any) -> Schema:
        return {"description": f"{SETTINGS[key].help}: {SETTINGS[key].value_type.allowed}", **forms}

    word, scalar = {"type": "string"}, {"type": ["number", "string"]}
    file = _closed(
        {
            **dict.fromkeys(["name", "about"], word),
            **dict.fromkeys(["parameters", "let", "next", "rest", "labels"], each(scalar)),
            "state": each(scalar, minProperties=1, maxProperties=MOST_VARIABLES),
            "scales": _closed(dict.fromkeys(SCALE_KEYS, scalar)),
            "defaults": {"type": "object", "description": "Protocol keys, also by experiment"},
            "regimes": each({"type": "object"}),
        }
    )
    return {
        "neuron": described(
            "neuron",
            anyOf=[{"enum": shipped.names()}, word, file | {"required": ["state", "next"]}],
        ),
        "regime": described(
            "regime", anyOf=[word, {"type": "array", "items": word, "minItems": 1}]
        ),
        "parameters": described("parameters", **each({"anyOf": _number_forms(PARAMETER)})),
    }


def _circuit_keys(keys: Schema) -> Schema:
    def of(declared: Mapping[str, Setting]) -> Schema:
        return {key: _describe(setting) for key, setting in declared.items()}

    edges = {"type": "array", "items": {"type": "array", "minItems": 2, "maxItems": 3}}
    graph = {"anyOf": [{"type": "string"}, _closed(of(GRAPH) | {"edges": edges})]}
    connection = _closed(of(CONNECTION) | {"graph": graph}) | {"required": ["kind", "strength"]}
    spread = {"type": "object", "additionalProperties": {"anyOf": _number_forms(SPREAD)}}
    own = {key: keys[key] for key in OF_A_POPULATION} | {"spread": spread, "graph": graph}
    forms: dict[str, Schema] = {
        "spread": spread,
        "graph": graph,
        "populations": {"type": "object", "additionalProperties": _closed(own)},
        "connections": {"type": "array", "items": connection},
    }
    return {key: {"description": keys[key]["description"]} | form for key, form in forms.items()}


def _recording_keys() -> Schema:
    entry = {key: _describe(setting) for key, setting in ENTRY.items()}
    sine = _closed({key: _describe(setting) for key, setting in SINE.items()})
    listed: Schema = {"anyOf": [{"type": "string"}, {"type": "array"}]}
    forms = {"events": listed, "pulses": listed, "sine": sine, "digests": {"type": "object"}}
    entry |= {key: {"description": entry[key]["description"]} | form for key, form in forms.items()}
    every = {"description": SETTINGS["recordings"].help, "type": "array", "items": _closed(entry)}
    return {key: entry[key] for key in ("events", "pulses", "sine")} | {"recordings": every}


def _closed(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _describe(setting: Setting) -> Schema:
    kind = setting.value_type
    forms: list[Schema] = [{"type": "string"}]
    if isinstance(kind, Number):
        forms = _number_forms(kind)
    elif isinstance(kind, Choice):
        forms = [{"enum": list(kind.choices)}]
        if kind.sweeps or kind.several:
            forms.append({"type": "array", "items": forms[0], "minItems": 1, "uniqueItems": True})
    elif isinstance(kind, Phases):
        forms = _number_forms(kind.count) + _number_forms(kind.listed)
    elif isinstance(kind, Word) and kind.sweeps:
        forms.append({"type": "array", "items": forms[0], "minItems": 1})
    elif isinstance(kind, Switch):
        forms = [{"type": "boolean"}]
    elif isinstance(kind, Values):
        forms = [{"type": "array", "items": {"type": ["number", "string"]}, "minItems": 1}]
    return {"description": f"{setting.help}: {kind.allowed}", "anyOf": forms}


def _number_forms(kind: Number) -> list[Schema]:
    single: list[Schema] = [
        {"type": "integer" if kind.whole else "number", "minimum": kind.low, "maximum": kind.high},
        {"type": "string", "pattern": f"^({_DIGITS}{'|inf' if kind.infinite else ''})$"},
    ]
    if not kind.sweeps:
        return single
    stepped = {"type": "string", "pattern": f"^{_DIGITS}:{_DIGITS}:{_DIGITS}$"}
    counted = _closed(
        {
            "from": {"anyOf": single},
            "to": {"anyOf": single},
            "count": {"type": "integer", "minimum": 1},
            "step": {"type": ["number", "string"]},
            "scale": {"enum": ["linear", "log"]},
        }
    ) | {"required": ["from", "to"]}
    forms = [*single, stepped, counted]
    return [*forms, {"type": "array", "items": {"anyOf": forms}, "minItems": 1}]
