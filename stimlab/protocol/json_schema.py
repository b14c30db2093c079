"""A JSON Schema for protocols and batteries, built from the same declarations as the validation.

It describes the proper spellings. stimlab itself accepts more, such as `Beta` and `σ`.
"""

from collections.abc import Mapping
from typing import Any

from stimlab.neurons import shipped
from stimlab.neurons.definition import DEFAULT_NEURON, SCALE_KEYS
from stimlab.protocol.resolve.neuron_equations import MAX_VARIABLES
from stimlab.protocol.resolve.neuron_file import read_shipped_neuron
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.settings.circuit_keys import (
    CONNECTION_SETTINGS,
    GRAPH_SETTINGS,
    PER_POPULATION_KEYS,
    SPREAD_VALUE,
)
from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.protocol_keys import (
    PARAMETER_VALUE,
    PROTOCOL_FORMAT,
    SETTINGS,
    STIMULUS_SETTINGS,
    Setting,
)
from stimlab.protocol.settings.recording_keys import (
    RECORDING_ENTRY_SETTINGS,
    SINE_SETTINGS,
    SWEEP_NUMBERS,
)
from stimlab.protocol.settings.value_types import (
    Choice,
    Phases,
    PopulationName,
    Switch,
    WaveformValues,
)

JsonSchema = dict[str, Any]
_Properties = dict[str, JsonSchema]
"""The schema of each key of a mapping."""

# A number written as text, which is how YAML 1.1 readers hand over 1e-3.
_NUMBER_PATTERN = r"[-+]?([0-9_]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"

_TEXT: JsonSchema = {"type": "string"}
_NUMBER_OR_TEXT: JsonSchema = {"type": ["number", "string"]}


def build_schema(experiments: Mapping[str, ExperimentSchema]) -> JsonSchema:
    """Return the JSON Schema (draft 7) of a file that holds one protocol or a battery."""
    properties = _protocol_properties(experiments)
    rules = [_forbid_unused_keys(name, experiment) for name, experiment in experiments.items()]
    rules.append(_restrict_default_neurons_regimes(experiments))
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "stimlab protocol or battery",
        "if": {"required": ["protocols"]},
        "then": _object_with_only(_battery_properties(properties)),
        "else": _object_with_only(properties) | {"allOf": rules},
        "definitions": {"stimulus": _object_with_only(_properties_of(STIMULUS_SETTINGS))},
    }


def _protocol_properties(experiments: Mapping[str, ExperimentSchema]) -> _Properties:
    """Return the schema of every key that a protocol can have at its top level."""
    stimulus = {"$ref": "#/definitions/stimulus"}
    properties: _Properties = {
        "format": {"const": PROTOCOL_FORMAT, "description": "Version of the protocol format"},
        "experiment": {"enum": list(experiments), "description": "What to measure"},
        **_properties_of(SETTINGS),
        **_neuron_properties(),
        "stimulus": {
            "description": "One stimulus, or a list of them that are summed",
            "anyOf": [stimulus, _list_of(stimulus)],
        },
        **_properties_of(STIMULUS_SETTINGS),
    }
    return properties | _circuit_properties(properties) | _recording_properties()


def _battery_properties(protocol_properties: _Properties) -> _Properties:
    """Return the schema of every key that a battery can have."""
    defaults = _object_with_only(protocol_properties)
    return {
        "format": protocol_properties["format"],
        "name": protocol_properties["name"],
        "defaults": defaults | {"description": "Fills the keys that an entry leaves out"},
        "protocols": {
            "description": "Shipped names, paths relative to this file, or protocols in full",
            **_list_of({"anyOf": [_TEXT, {"$ref": "#"}]}, minItems=1),
        },
    }


def _forbid_unused_keys(name: str, experiment: ExperimentSchema) -> JsonSchema:
    """Return the rule that a protocol of this experiment has none of the keys that it ignores."""
    return {
        "if": {"properties": {"experiment": {"const": name}}, "required": ["experiment"]},
        "then": {"properties": dict.fromkeys(experiment.unused_keys, False)},
    }


def _restrict_default_neurons_regimes(experiments: Mapping[str, ExperimentSchema]) -> JsonSchema:
    """Return the rule that, unless another neuron is named, `regime` is one of the default's."""
    regime = {"enum": list(read_shipped_neuron(DEFAULT_NEURON, tuple(experiments)).regimes)}
    return {
        "if": {"properties": {"neuron": {"const": DEFAULT_NEURON}}, "required": ["experiment"]},
        "then": {"properties": {"regime": {"anyOf": [regime, _list_of(regime)]}}},
    }


def _neuron_properties() -> _Properties:
    """Return the schemas of `neuron`, `regime` and `parameters`."""
    expressions = _mapping_of(_NUMBER_OR_TEXT)
    neuron_file = _object_with_only(
        {
            **dict.fromkeys(["name", "about"], _TEXT),
            **dict.fromkeys(["parameters", "let", "next", "rest", "labels"], expressions),
            "state": expressions | {"minProperties": 1, "maxProperties": MAX_VARIABLES},
            "scales": _object_with_only(dict.fromkeys(SCALE_KEYS, _NUMBER_OR_TEXT)),
            "defaults": {
                "type": "object",
                "description": "Defaults of protocol keys, for all experiments or under one's name",
            },
            "regimes": _mapping_of({"type": "object"}),
        }
    )
    neuron_file["required"] = ["state", "next"]
    forms: _Properties = {
        "neuron": {"anyOf": [{"enum": shipped.names()}, _TEXT, neuron_file]},
        "regime": {"anyOf": [_TEXT, _list_of(_TEXT, minItems=1)]},
        "parameters": _mapping_of({"anyOf": _number_forms(PARAMETER_VALUE)}),
    }
    return _with_descriptions(forms, SETTINGS)


def _circuit_properties(top_level: _Properties) -> _Properties:
    """Return the schemas of `spread`, `graph`, `populations` and `connections`.

    A population's own keys reuse their schemas from `top_level`.
    """
    edges = _list_of({"type": "array", "minItems": 2, "maxItems": 3})
    graph = {"anyOf": [_TEXT, _object_with_only(_properties_of(GRAPH_SETTINGS) | {"edges": edges})]}
    connection = _object_with_only(_properties_of(CONNECTION_SETTINGS) | {"graph": graph})
    connection["required"] = ["kind", "strength"]
    spread = _mapping_of({"anyOf": _number_forms(SPREAD_VALUE)})
    population = {key: top_level[key] for key in PER_POPULATION_KEYS}
    population |= {"spread": spread, "graph": graph}
    forms: _Properties = {
        "spread": spread,
        "graph": graph,
        "populations": _mapping_of(_object_with_only(population)),
        "connections": _list_of(connection),
    }
    return _with_descriptions(forms, SETTINGS)


def _recording_properties() -> _Properties:
    """Return the schemas of `recordings`, and of those keys of an entry that are not plain."""
    path_or_array: JsonSchema = {"anyOf": [_TEXT, {"type": "array"}]}
    name_or_number: JsonSchema = {"anyOf": [_TEXT, {"type": "integer", "minimum": 0}]}
    forms: _Properties = {
        "events": path_or_array,
        "pulses": path_or_array,
        "sine": _object_with_only(_properties_of(SINE_SETTINGS)),
        "sweeps": {"anyOf": _number_forms(SWEEP_NUMBERS)},
        **dict.fromkeys(["signal", "current"], name_or_number),
        "digests": {"type": "object"},
    }
    entry = _properties_of(RECORDING_ENTRY_SETTINGS) | _with_descriptions(
        forms, RECORDING_ENTRY_SETTINGS
    )
    recordings = {"description": SETTINGS["recordings"].help, **_list_of(_object_with_only(entry))}
    return {key: entry[key] for key in forms if key in SETTINGS} | {"recordings": recordings}


def _properties_of(settings: Mapping[str, Setting]) -> _Properties:
    """Return the schema of each declared setting, as its value type implies it."""
    forms = {key: {"anyOf": _value_forms(setting.value_type)} for key, setting in settings.items()}
    return _with_descriptions(forms, settings)


def _with_descriptions(forms: _Properties, settings: Mapping[str, Setting]) -> _Properties:
    """Add to each key's schema a description: the setting's help, and the values that it allows."""
    return {
        key: {"description": f"{settings[key].help}: {settings[key].value_type.allowed}", **form}
        for key, form in forms.items()
    }


def _value_forms(value_type: Any) -> list[JsonSchema]:
    """Return a schema for each form in which a value of this type may be written."""
    if isinstance(value_type, Number):
        return _number_forms(value_type)
    if isinstance(value_type, Choice):
        choice = {"enum": list(value_type.choices)}
        if value_type.sweepable or value_type.multiple:
            return [choice, _list_of(choice, minItems=1, uniqueItems=True)]
        return [choice]
    if isinstance(value_type, Phases):
        return _number_forms(value_type.COUNT) + _number_forms(value_type.PHASE)
    if isinstance(value_type, PopulationName) and value_type.sweepable:
        return [_TEXT, _list_of(_TEXT, minItems=1)]
    if isinstance(value_type, Switch):
        return [{"type": "boolean"}]
    if isinstance(value_type, WaveformValues):
        return [_list_of(_NUMBER_OR_TEXT, minItems=1)]
    return [_TEXT]


def _number_forms(number: Number) -> list[JsonSchema]:
    """Return a schema for each form of a numeric setting: a number, and any ranges and lists."""
    json_type = "integer" if number.whole else "number"
    or_inf = "|inf" if number.allows_inf else ""
    single: list[JsonSchema] = [
        {"type": json_type, "minimum": number.low, "maximum": number.high},
        {"type": "string", "pattern": f"^({_NUMBER_PATTERN}{or_inf})$"},
    ]
    if not number.sweepable:
        return single
    range_as_text = {
        "type": "string",
        "pattern": f"^{_NUMBER_PATTERN}:{_NUMBER_PATTERN}:{_NUMBER_PATTERN}$",
    }
    range_as_mapping = _object_with_only(
        {
            "from": {"anyOf": single},
            "to": {"anyOf": single},
            "count": {"type": "integer", "minimum": 1},
            "step": _NUMBER_OR_TEXT,
            "scale": {"enum": ["linear", "log"]},
        }
    )
    range_as_mapping["required"] = ["from", "to"]
    forms = [*single, range_as_text, range_as_mapping]
    return [*forms, _list_of({"anyOf": forms}, minItems=1)]


def _object_with_only(properties: _Properties) -> JsonSchema:
    """Return the schema of a mapping that may have these keys and no others."""
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _mapping_of(value: JsonSchema) -> JsonSchema:
    """Return the schema of a mapping from any names to values of one kind."""
    return {"type": "object", "additionalProperties": value}


def _list_of(item: JsonSchema, **constraints: Any) -> JsonSchema:
    """Return the schema of a list of items of one kind, with further keywords such as minItems."""
    return {"type": "array", "items": item, **constraints}
