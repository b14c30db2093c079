"""One population's settings: what its layers give, on the defaults of its neuron.

Defaults come from the setting, the experiment, the neuron and its regime, each beating the last.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.neurons.definition import SCALE_KEYS, Neuron
from stimlab.parsing.nodes import ErrorCollector, did_you_mean
from stimlab.protocol.resolve import neuron_parameters
from stimlab.protocol.resolve.automatic_defaults import AutomaticDefaults
from stimlab.protocol.resolve.neuron_file import SCALE_KEYS, NeuronFile
from stimlab.protocol.resolve.settings_layers import Fields, Layer
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.settings.numbers_and_sweeps import Sweep
from stimlab.protocol.settings.protocol_keys import NESTED, SETTINGS, TOP_LEVEL_PARAMETERS

_READ_APART = "neuron", "regime", "parameters", *TOP_LEVEL_PARAMETERS, *NESTED


def stack(design: ExperimentSchema, layers: Sequence[Layer], problems: ErrorCollector) -> Fields:
    """Later layers win."""
    given: Fields = {}
    for layer in layers:
        for key, place in layer.keys().items():
            if key in design.unused_keys and not layer.shared:
                uses = f"{did_you_mean(key, design.keys)}It takes {', '.join(design.keys)}."
                problems.add(place, key, f"{design.name} does not use this key. {uses}")
        given |= {key: g for key, g in layer.settings.items() if key in design.keys}
    given.pop("stimulus", None)
    return given


def typed(given: Fields) -> dict[str, Any]:
    """The values that do not depend on the neuron."""
    return {key: g.value for key, g in given.items() if key not in _READ_APART}


def known(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that need no `Hints`."""
    return {key: v for key, v in settings.items() if v is not None and not callable(v)}


def defaults(
    design: ExperimentSchema, file: NeuronFile, regime: str | None, also: Collection[str] = ()
) -> tuple[dict, dict]:
    """Of every setting that the experiment takes, or that is `also` wanted; and of its stimulus."""
    settings = {key: setting.default for key, setting in SETTINGS.items()} | dict(design.defaults)
    fields = dict(design.default_stimulus or {})
    for own in file.defaults, *([file.regime_defaults[regime]] if regime else []):
        for layer in own.of(design.name):
            skipped = () if layer is own.layers.get(design.name) else design.protected_defaults
            settings |= {k: g.value for k, g in layer.settings.items() if k not in skipped}
            if design.default_stimulus:
                fields |= {key: g.value for key, g in layer.patches.get(0, {}).items()}
    wanted = {*design.keys, *also} - {*_READ_APART}
    return {key: value for key, value in settings.items() if key in wanted}, fields


def passed_over(
    design: ExperimentSchema, file: NeuronFile, swept: Sweep, typed: Collection[str]
) -> list[str]:
    """Warnings for the regimes of a sweep that, run alone, would have defaults of their own."""
    settings, stimulus = defaults(design, file, None)
    found = []
    for regime in swept.values:
        own_settings, own_stimulus = defaults(design, file, regime)
        own, shared = own_settings | own_stimulus, settings | stimulus
        keys = [k for k in own if own[k] != shared.get(k) and k not in (*EVENT_LEVELS, *typed)]
        if keys:
            found.append(
                f"In a sweep over regimes, {regime} runs without its own default "
                f"{' and '.join(keys)}. Give a value for all, or run each regime on its own."
            )
    return found


def neuron(file: NeuronFile, hints: AutomaticDefaults, design: ExperimentSchema) -> Neuron:
    found = Neuron(
        file.name,
        file.equations,
        file.parameters,
        file.start,
        hints.scales,
        file.rest,
        labels=file.labels,
        has_top_level_keys=file.has_top_level_keys,
        has_closed_form=file.is_default,
        keeps_released_starts=file.is_default,
    )
    regimes = {}
    for regime in file.regimes:
        usual, _ = defaults(design, file, regime)
        levels = {key: usual[key] for key in EVENT_LEVELS if isinstance(usual.get(key), float)}
        values = neuron_parameters.regime_values(file, regime)
        regimes[regime] = {
            found.parameter_key(name): value for name, value in values.items()
        } | levels
    return replace(found, regimes=regimes)


def with_scales(file: NeuronFile, neuron: Neuron) -> dict[str, Any]:
    """The file, with the scales that were found for it, so that a replay needs no new look."""
    found = {key: getattr(neuron.scales, SCALE_KEYS[key]) for key in ("swing", "current", "period")}
    return file.plain | {"scales": found | (file.plain.get("scales") or {})}
