"""Resolve the populations that a protocol names under `populations`.

A population inherits the settings of the top level, and stores only those in which it differs.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.neurons.definition import DEFAULT_NEURON, Neuron
from stimlab.parsing.input_limits import MAX_POPULATIONS
from stimlab.parsing.nodes import (
    ErrorCollector,
    MappingEntries,
    MappingEntry,
    Node,
    match_name,
    quoted,
)
from stimlab.protocol.build_circuit import keys_under
from stimlab.protocol.resolve import (
    connection_settings,
    neuron_file,
    neuron_parameters,
    population_defaults,
)
from stimlab.protocol.resolve.automatic_defaults import AutomaticDefaults
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.neuron_parameters import ParameterChoice
from stimlab.protocol.resolve.population_defaults import CollectedDefaults
from stimlab.protocol.resolve.settings_layers import (
    DEFAULT_LOCATION,
    LocatedSettings,
    LocatedValue,
    SettingsLayer,
    read_layer,
    read_named_entries,
)
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.settings.circuit_keys import PER_POPULATION_KEYS
from stimlab.protocol.settings.numbers_and_sweeps import Sweep
from stimlab.protocol.settings.protocol_keys import SETTINGS

_POPULATION_NAME = re.compile(r"[\w-]{1,40}")
"""A name becomes part of paths such as `populations.E.N`, so it has no dots or spaces."""

_KEYS_WITH_NEURON_DEFAULTS = "N", "sigma", "c", "theta", "rearm", "prominence", "limit"
"""The keys for which a population takes its own neuron's default, unless the user gives them."""


class ResolvedTopLevel(NamedTuple):
    """The settings outside `populations`, with their defaults. Every population starts from it."""

    file: NeuronFile
    neuron: Neuron
    parameters: ParameterChoice
    given: LocatedSettings
    """The settings that the user gave."""
    settings: Mapping[str, Any]
    """The value of every setting but the neuron's parameters, the nested keys and the stimuli."""
    defaults: CollectedDefaults
    automatic: AutomaticDefaults


class ResolvedPopulation(NamedTuple):
    """One named population, with its defaults filled in."""

    neuron: Neuron
    """The very same object as the top level's neuron, unless the population has another."""
    fields: LocatedSettings
    """The settings that it does not inherit, by their keys within the population."""
    defaults: CollectedDefaults
    """The defaults for its neuron and regime."""
    automatic: AutomaticDefaults


def layers_by_population(
    layers: Sequence[SettingsLayer], experiment_names: Collection[str], errors: ErrorCollector
) -> dict[str, list[SettingsLayer]]:
    """Return the layers of each named population, by its name and weakest first.

    In a protocol's layer, `populations` replaces all earlier populations, `populations.E` replaces
    or adds one, and `populations.E.N` changes a single key.
    """

    def read(name: str, node: Node) -> SettingsLayer:
        return _read_population_layer(name, node, experiment_names, errors)

    populations: dict[str, list[SettingsLayer]] = {}
    for layer in layers:
        section = layer.nested_nodes.get("populations")
        if section:
            entries = read_named_entries(section, "populations", errors)
            populations = {name: [read(name, node)] for name, node in entries.items()}
            if len(populations) > MAX_POPULATIONS:
                message = f"the limit is {MAX_POPULATIONS} populations. Use fewer."
                errors.add(section.location, "populations", message)

        changes: dict[str, list[MappingEntry]] = {}
        for path, node in keys_under(layer.nested_nodes, "populations").items():
            name, _, key = path.partition(".")
            if key:
                changes.setdefault(name, []).append(MappingEntry(key, node))
            else:
                populations[name] = [read(name, node)]
        for name, pairs in changes.items():
            location = pairs[0].node.location
            connection_settings.check_population_name(
                LocatedValue(name, location), "populations", list(populations), errors
            )
            changed_keys = read(name, Node(MappingEntries(pairs), location))
            if name in populations:
                populations[name].append(changed_keys)
    return populations


def neuron_node(layers: Sequence[SettingsLayer]) -> Node | None:
    """Return the unread value of `neuron` in the strongest layer that has one, if any does."""
    nodes = [layer.settings["neuron"].value for layer in layers if "neuron" in layer.settings]
    return nodes[-1] if nodes else None


def resolve_populations(
    experiment: ExperimentSchema,
    experiment_names: Collection[str],
    population_layers: Mapping[str, Sequence[SettingsLayer]],
    top: ResolvedTopLevel,
    errors: ErrorCollector,
) -> dict[str, ResolvedPopulation]:
    """Resolve each named population from its layers. One whose neuron has mistakes is left out."""
    populations = {}
    for name, layers in population_layers.items():
        given = population_defaults.merge_layers(experiment, layers, errors)
        node = neuron_node(layers)
        file = neuron_file.read_neuron(node, experiment_names, errors) if node else top.file
        if file is None:
            continue
        if file.mapping == top.file.mapping:  # Naming the same neuron again changes nothing.
            file = top.file
        populations[name] = _resolve_population(experiment, file, layers, given, top, errors)
    return populations


def stop_inheriting_levels(settings: dict[str, Any], names: Collection[str]) -> None:
    """Move `theta` or `rearm` from the top level into the populations, if one must go without.

    A population that takes its spikes from a reset has None for them in the flat `settings`, and
    would otherwise inherit the levels of another neuron.
    """
    for key in "theta", "rearm":
        paths = [f"populations.{name}.{key}" for name in names]
        if any(path in settings and settings[path] is None for path in paths):
            for path in paths:
                settings.setdefault(path, settings[key])
            settings[key] = None


def _read_population_layer(
    name: str, node: Node, experiment_names: Collection[str], errors: ErrorCollector
) -> SettingsLayer:
    """Read the settings of one population as a layer, checking its name and its keys."""
    if not _POPULATION_NAME.fullmatch(name):
        message = (
            f"{quoted(name)} cannot be the name of a population. "
            "Use one word of up to 40 letters, digits, - and _."
        )
        errors.add(node.location, "populations", message)
    if node.value is None:
        return SettingsLayer(node.location)
    if isinstance(node.value, MappingEntries):
        for pair in node.value:
            if not match_name(pair.key.split(".")[0], PER_POPULATION_KEYS):
                message = (
                    f"a population cannot have {quoted(pair.key)}. "
                    f"It takes {', '.join(PER_POPULATION_KEYS)}."
                )
                errors.add(pair.node.location, f"populations.{name}", message)
                return SettingsLayer(node.location)
    return read_layer(node, experiment_names, errors)


def _resolve_population(
    experiment: ExperimentSchema,
    file: NeuronFile,
    layers: Sequence[SettingsLayer],
    given: LocatedSettings,
    top: ResolvedTopLevel,
    errors: ErrorCollector,
) -> ResolvedPopulation:
    """Resolve one population, from its neuron's file, its layers, and their merged settings."""
    # The stored regime and parameters are those that the population does not inherit.
    stored_regime: str | Sweep | None
    has_own_neuron = file is not top.file
    if has_own_neuron:
        parameters = _choose_own_parameters(experiment, file, layers, top, errors)
        stored_parameters = parameters.values
        stored_regime = parameters.regime if isinstance(parameters.regime, Sweep) else None
    else:
        stored_parameters, stored_regime = neuron_parameters.merge_given_parameters(
            file, default_layers=[], user_layers=layers, default_regime=None, errors=errors
        )
        parameters = _override_top_parameters(top, stored_parameters, stored_regime)

    defaults = population_defaults.collect_defaults(
        experiment, file, parameters.regime_for_defaults, with_theta=True
    )
    given_values = population_defaults.simple_values(given)
    all_settings = defaults.settings | population_defaults.simple_values(top.given) | given_values
    automatic = AutomaticDefaults(file, parameters, all_settings, is_circuit=True)

    neuron = top.neuron
    values: dict[str, Any] = {}
    if has_own_neuron:
        neuron = population_defaults.build_neuron(experiment, file, automatic)
        values["neuron"] = (
            DEFAULT_NEURON if file.is_default else file.mapping_with_scales(neuron.scales)
        )
    if stored_regime:
        values["regime"] = stored_regime
    for name, value in stored_parameters.items():
        values[neuron.parameter_key(name)] = value
    given_keys = top.given.keys() | given_values.keys()
    for key in _KEYS_WITH_NEURON_DEFAULTS:
        if key in experiment.keys and key not in given_keys:
            value = automatic.evaluate(SETTINGS[key], defaults.settings[key])
            follows_regime = top.settings[key] is None and not top.automatic.takes_spikes_from_reset
            if not follows_regime and top.settings[key] != value:
                values[key] = value
    if isinstance(stored_regime, Sweep):
        _check_regimes_share_levels(neuron, stored_regime, given, given_keys, errors)

    fields = {key: LocatedValue(value, DEFAULT_LOCATION) for key, value in values.items()}
    fields |= {key: given[key] for key, value in given_values.items() if value is not None}
    fields |= connection_settings.read_spread(file, layers, errors)
    fields |= connection_settings.read_population_graph(layers, errors)
    return ResolvedPopulation(neuron=neuron, fields=fields, defaults=defaults, automatic=automatic)


def _choose_own_parameters(
    experiment: ExperimentSchema,
    file: NeuronFile,
    layers: Sequence[SettingsLayer],
    top: ResolvedTopLevel,
    errors: ErrorCollector,
) -> ParameterChoice:
    """Choose the parameters of a population whose neuron is not the top level's.

    It takes the regime given at the top level, or else the experiment's, if it has a regime of
    that name. Its neuron's defaults for this one experiment, such as a sweep, do not apply.
    """
    if "regime" in top.given:
        regime = top.parameters.regime_for_defaults
    else:
        regime = experiment.default_regime
    return neuron_parameters.choose_parameters(
        file,
        default_layers=file.defaults.layers_for(None),
        user_layers=layers,
        default_regime=regime if regime in file.regimes else None,
        errors=errors,
    )


def _override_top_parameters(
    top: ResolvedTopLevel, given_parameters: dict[str, Any], regime: str | Sweep | None
) -> ParameterChoice:
    """Return the top level's parameters, changed by a population's regime and then its values."""
    values = dict(top.parameters.values)
    regime_for_defaults = top.parameters.regime_for_defaults
    if isinstance(regime, str):
        values |= top.file.regime_values(regime)
        regime_for_defaults = regime
    return ParameterChoice(
        values=values | given_parameters,
        regime=regime or top.parameters.regime,
        regime_for_defaults=regime_for_defaults,
    )


def _check_regimes_share_levels(
    neuron: Neuron,
    regimes: Sweep,
    given: LocatedSettings,
    given_keys: Collection[str],
    errors: ErrorCollector,
) -> None:
    """Report each event level that is not given, and on which a population's swept regimes differ.

    Unlike the top level, a population cannot take its levels from the regime at each point.
    """
    for key in EVENT_LEVELS:
        levels = {neuron.regimes[regime].get(key) for regime in regimes.values}
        if key not in given_keys and len(levels) > 1:
            message = (
                f"these regimes differ in {key}, but a population can have only one. "
                f"Give this population a {key}, or run each regime as a protocol of a battery."
            )
            errors.add(given["regime"].location, "regime", message)
