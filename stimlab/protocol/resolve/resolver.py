"""Resolve one protocol: merge its layers of settings, fill in the defaults, and validate it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.neurons.definition import DEFAULT_NEURON
from stimlab.parsing.nodes import ErrorCollector, SourceLocation
from stimlab.protocol.resolve import (
    circuit_settings,
    connection_settings,
    named_populations,
    neuron_file,
    neuron_parameters,
    population_defaults,
    reset_checks,
    stimulus_settings,
    validation,
)
from stimlab.protocol.resolve.automatic_defaults import AutomaticDefaults
from stimlab.protocol.resolve.named_populations import ResolvedPopulation, ResolvedTopLevel
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.settings_layers import LocatedSettings, SettingsLayer
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol
from stimlab.protocol.settings.numbers_and_sweeps import Sweep, values_of
from stimlab.protocol.settings.protocol_keys import SETTINGS
from stimlab.stimuli import TARGET_KEYS

_MAX_NAME_LENGTH = 200
"""The limit of the setting `name`. A generated name must keep to it, to be read back."""

_GUESSED_LEVELS_WARNING = (
    "This neuron did not spike in a test run, so its onset levels are a guess. "
    "Give them with --theta and --rearm."
)


def resolve_protocol(
    experiment: ExperimentSchema,
    experiment_names: Collection[str],
    layers: Sequence[SettingsLayer],
    file_stem: str | None,
    protocol_location: SourceLocation,
    errors: ErrorCollector,
) -> Protocol | None:
    """Return the protocol that the layers describe, or None if `errors` holds any mistake.

    Later layers beat earlier ones. `file_stem` is the name of the protocol's file, which names
    the result by default. An error about a key that was not given points to `protocol_location`.
    """
    if experiment.resolve_recordings:
        return experiment.resolve_recordings(
            experiment, layers, file_stem, protocol_location, errors
        )

    # Read what the layers give.
    given = population_defaults.merge_layers(experiment, layers, errors)
    population_layers = named_populations.layers_by_population(layers, experiment_names, errors)
    names = list(population_layers)
    observed = _first_value(given, "observe") or next(iter(names), None)
    file = _read_top_level_neuron(layers, population_layers, observed, experiment_names, errors)
    if file is None:
        return None
    circuit_fields = circuit_settings.read_top_level(file, layers, names, errors)
    given_stimuli = stimulus_settings.merge_stimuli(experiment, layers, errors)
    for fields in [given, *given_stimuli]:
        for key in fields.keys() & {"observe", "target"}:
            connection_settings.check_population_name(fields[key], key, names, errors)
    is_circuit = _is_circuit(names, circuit_fields, given, given_stimuli)

    # Fill in the defaults.
    top = _resolve_top_level(experiment, file, layers, given, is_circuit, errors)
    populations = named_populations.resolve_populations(
        experiment, experiment_names, population_layers, top, errors
    )
    circuit_fields |= circuit_settings.population_fields(populations)
    if not errors:
        circuit_fields |= circuit_settings.default_synapse_levels(
            experiment, circuit_fields, top, populations
        )
    stimuli = []
    for index, fields in enumerate(given_stimuli):
        target = _source_of_stimulus_defaults(fields, observed, top, populations)
        stimuli.append(
            stimulus_settings.fill_in_defaults(
                experiment,
                index,
                fields,
                target.defaults.stimulus,
                target.automatic,
                protocol_location,
                errors,
            )
        )

    settings = _flat_settings(experiment, top, circuit_fields, file_stem, names, observed)
    neurons = {name: population.neuron for name, population in populations.items()}
    neuron_mapping = None if file.is_default else file.mapping_with_scales(top.neuron.scales)
    protocol = Protocol(
        experiment=experiment,
        settings=_in_declared_order(settings),
        stimuli=tuple(_values_only(fields) for fields in stimuli),
        neurons={"": top.neuron} | neurons,
        neuron_mapping=neuron_mapping,
        omitted_keys=_keys_omitted_at_default(settings, top.defaults.settings),
        notes=_automatic_default_notes(top, populations),
        is_circuit=is_circuit,
        warnings=_default_warnings(experiment, top, populations, given_stimuli),
    )

    # Adjust and check the whole.
    given = given | circuit_fields
    if names and not errors:
        given = neuron_parameters.given_parameter_nodes(top.neuron, layers) | given
        protocol = circuit_settings.omit_overridden_settings(protocol, given, errors)
    if "models" not in given and not errors:
        protocol = validation.drop_unusable_default_models(protocol)
    validation.validate_protocol(protocol, given, stimuli, protocol_location, errors)
    if not errors:
        for key, message in reset_checks.synapses_without_level(protocol):
            errors.add(given[key].location if key in given else protocol_location, key, message)
    if errors:
        return None
    notes = [
        *protocol.notes,
        *reset_checks.population_notes(protocol),
        *circuit_settings.ineffective_setting_notes(protocol),
    ]
    warnings = (*protocol.warnings, *reset_checks.population_warnings(protocol))
    protocol = replace(protocol, notes=tuple(dict.fromkeys(notes)), warnings=warnings)
    return _with_default_steps(protocol)


def _first_value(fields: LocatedSettings, key: str) -> str | None:
    """Return the value of a key, or the first value of its sweep, or None if it is not given."""
    return values_of(fields[key].value)[0] if key in fields else None


def _values_only(fields: LocatedSettings) -> dict[str, Any]:
    """Return the values of settings without their locations, leaving out those that are None."""
    return {key: given.value for key, given in fields.items() if given.value is not None}


def _read_top_level_neuron(
    layers: Sequence[SettingsLayer],
    population_layers: Mapping[str, Sequence[SettingsLayer]],
    observed: str | None,
    experiment_names: Collection[str],
    errors: ErrorCollector,
) -> NeuronFile | None:
    """Read the neuron of the top level. Return None if its file has mistakes.

    If the top level names no neuron but every population does, the observed population's neuron
    is taken, so that the defaults suit a neuron that is in use.
    """
    node = named_populations.neuron_node(layers)
    population_nodes = {
        name: named_populations.neuron_node(own_layers)
        for name, own_layers in population_layers.items()
    }
    if node is None and all(population_nodes.values()):
        node = population_nodes.get(observed or "")
    if node is None:
        return neuron_file.read_shipped_neuron(DEFAULT_NEURON, tuple(experiment_names))
    return neuron_file.read_neuron(node, experiment_names, errors)


def _is_circuit(
    population_names: Sequence[str],
    circuit_fields: LocatedSettings,
    given: LocatedSettings,
    stimuli: Sequence[LocatedSettings],
) -> bool:
    """Return whether a protocol is anything more than one homogeneous population.

    It is if it has named populations, a spread, a graph, a connection, a delay, or a stimulus that
    reaches only some of the neurons.
    """
    has_delay = "delay" in given and given["delay"].value
    has_partial_stimulus = any(
        fields["fraction"].value != 1 for fields in stimuli if "fraction" in fields
    )
    return bool(population_names or circuit_fields or has_delay or has_partial_stimulus)


def _resolve_top_level(
    experiment: ExperimentSchema,
    file: NeuronFile,
    layers: Sequence[SettingsLayer],
    given: LocatedSettings,
    is_circuit: bool,
    errors: ErrorCollector,
) -> ResolvedTopLevel:
    """Choose the parameters of the top level's neuron, and fill in its other settings."""
    has_default_regime = experiment.default_regime in file.regimes
    parameters = neuron_parameters.choose_parameters(
        file,
        default_layers=file.defaults.layers_for(experiment.name),
        user_layers=layers,
        default_regime=experiment.default_regime if has_default_regime else None,
        errors=errors,
    )
    given_values = population_defaults.simple_values(given)
    regime = parameters.regime_for_defaults
    defaults = population_defaults.collect_defaults(experiment, file, regime)
    with_theta = population_defaults.collect_defaults(experiment, file, regime, with_theta=True)
    automatic = AutomaticDefaults(
        file, parameters, with_theta.settings | given_values, is_circuit=is_circuit
    )
    settings = {}
    for key, default in defaults.settings.items():
        if key in given_values:
            settings[key] = given_values[key]
        else:
            settings[key] = automatic.evaluate(SETTINGS[key], default)
    neuron = population_defaults.build_neuron(experiment, file, automatic)

    # In a sweep over regimes, a level on which they differ is left unset, so that each point
    # takes the level of its regime.
    if isinstance(parameters.regime, Sweep):
        for key in set(EVENT_LEVELS) - given_values.keys():
            levels = {neuron.regimes[name].get(key) for name in parameters.regime.values}
            if None not in levels:
                settings[key] = levels.pop() if len(levels) == 1 else None
    return ResolvedTopLevel(
        file=file,
        neuron=neuron,
        parameters=parameters,
        given=given,
        settings=settings,
        defaults=defaults,
        automatic=automatic,
    )


def _source_of_stimulus_defaults(
    stimulus: LocatedSettings,
    observed: str | None,
    top: ResolvedTopLevel,
    populations: Mapping[str, ResolvedPopulation],
) -> ResolvedPopulation | ResolvedTopLevel:
    """Return the population, or the top level, whose neuron gives a stimulus its defaults.

    That is the stimulus's target, or else the observed population, if it has a neuron of its own.
    """
    target = populations.get(_first_value(stimulus, "target") or observed or "")
    if target and target.neuron is not top.neuron:
        return target
    return top


def _flat_settings(
    experiment: ExperimentSchema,
    top: ResolvedTopLevel,
    circuit_fields: LocatedSettings,
    file_stem: str | None,
    population_names: Sequence[str],
    observed: str | None,
) -> dict[str, Any]:
    """Return all settings but the stimuli in one flat mapping, where None means "not set"."""
    settings = {**top.settings, "regime": top.parameters.regime}
    if not settings["name"]:
        settings["name"] = _default_name(experiment, top, file_stem, population_names)
    if not settings["observe"]:
        settings["observe"] = observed
    for name, value in top.parameters.values.items():
        settings[top.neuron.parameter_key(name)] = value
    for key, given in circuit_fields.items():
        settings[key] = given.value
    named_populations.stop_inheriting_levels(settings, population_names)
    return settings


def _default_name(
    experiment: ExperimentSchema,
    top: ResolvedTopLevel,
    file_stem: str | None,
    population_names: Sequence[str],
) -> str:
    """Return the name of the protocol's file, or else a name such as `prc-chialvo-spiking`."""
    if file_stem and file_stem.isprintable():
        return file_stem
    words = [experiment.name]
    if not top.file.is_default:
        words.append(top.file.name)
    if population_names:
        words.extend(population_names)
    elif isinstance(top.parameters.regime, str):
        words.append(top.parameters.regime)
    return "-".join(words)[:_MAX_NAME_LENGTH]


def _in_declared_order(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that are not None, in the order in which `SETTINGS` declares them.

    This is also the order of a sweep's columns. Paths under one key keep their order.
    """
    ranks = {key: rank for rank, key in enumerate(SETTINGS)}
    keys = sorted(settings, key=lambda key: ranks[key.split(".")[0]])
    return {key: settings[key] for key in keys if settings[key] is not None}


def _keys_omitted_at_default(
    settings: Mapping[str, Any], defaults: Mapping[str, Any]
) -> frozenset[str]:
    """Return the keys that a stored protocol leaves out because they have their default value."""
    return frozenset(
        key
        for key, default in defaults.items()
        if SETTINGS[key].omitted_at_default and settings[key] == default
    )


def _automatic_default_notes(
    top: ResolvedTopLevel, populations: Mapping[str, ResolvedPopulation]
) -> tuple[str, ...]:
    """Return notes on the values that were chosen for the top level and for each population."""
    notes = top.automatic.notes()
    for population in populations.values():
        notes += population.automatic.notes()
    return tuple(notes)


def _default_warnings(
    experiment: ExperimentSchema,
    top: ResolvedTopLevel,
    populations: Mapping[str, ResolvedPopulation],
    given_stimuli: Sequence[LocatedSettings],
) -> tuple[str, ...]:
    """Return warnings about defaults that may not suit the neuron or its swept regimes."""
    warnings = []
    if "theta" in experiment.keys:
        if top.automatic.guessed_theta:
            warnings.append(_GUESSED_LEVELS_WARNING)
        sources: list[ResolvedTopLevel | ResolvedPopulation] = [*populations.values()] or [top]
        warnings += dict.fromkeys(
            warning for source in sources for warning in source.automatic.reset_warnings()
        )
    if isinstance(top.parameters.regime, Sweep):
        given_keys = list(top.given)
        if given_stimuli:
            given_keys.extend(given_stimuli[0])
        warnings += population_defaults.ignored_regime_default_warnings(
            experiment, top.file, top.parameters.regime, given_keys
        )
    return tuple(warnings)


def _with_default_steps(protocol: Protocol) -> Protocol:
    """Return the protocol with the default of `steps` written out, where the stimulus sets it.

    It stays unset if a time of the stimulus is swept, since it then differs between points.
    """
    keys_without_time = ("amplitude", *TARGET_KEYS)
    sweeps_stimulus_time = any(
        axis.stimulus is not None and axis.key not in keys_without_time for axis in protocol.axes
    )
    if "steps" in protocol.settings or sweeps_stimulus_time:
        return protocol
    first_point = protocol.point([(axis, axis.sweep.values[0]) for axis in protocol.axes])
    items = list(protocol.settings.items())
    after_trials = list(protocol.settings).index("trials") + 1  # Its place in the declared order.
    items.insert(after_trials, ("steps", first_point["steps"]))
    return replace(protocol, settings=dict(items))
