"""Join populations, spreads, graphs and connections into the flat settings of a protocol.

Once they are joined, some settings turn out to have no effect: every population may override one,
or none of the chosen models may use it. This module also finds those, and tells the user.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from stimlab.models import MODELS
from stimlab.neurons.definition import Neuron
from stimlab.parsing.nodes import ErrorCollector
from stimlab.protocol.build_circuit import (
    PopulationSettings,
    keys_under,
    regime_parameters,
    settings_by_connection,
    settings_by_population,
    with_prefix,
)
from stimlab.protocol.resolve import connection_settings
from stimlab.protocol.resolve.named_populations import ResolvedPopulation, ResolvedTopLevel
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.settings_layers import (
    DEFAULT_LOCATION,
    LocatedSettings,
    LocatedValue,
    SettingsLayer,
)
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol
from stimlab.protocol.settings.circuit_keys import ALL_TO_ALL, PER_POPULATION_KEYS
from stimlab.protocol.settings.numbers_and_sweeps import Sweep, values_of


def read_top_level(
    file: NeuronFile,
    layers: Sequence[SettingsLayer],
    population_names: Sequence[str],
    errors: ErrorCollector,
) -> LocatedSettings:
    """Return the top level's spreads, graph and connections as flat settings.

    A spread of 0 and an all-to-all graph change nothing, and are left out.
    """
    spreads = connection_settings.read_spread(file, layers, errors)
    fields = {key: spread for key, spread in spreads.items() if spread.value}
    graph = connection_settings.read_population_graph(layers, errors)
    is_all_to_all = "graph.kind" in graph and graph["graph.kind"].value == ALL_TO_ALL
    if not is_all_to_all:
        fields |= graph
    return fields | connection_settings.read_connections(layers, population_names, errors)


def population_fields(populations: Mapping[str, ResolvedPopulation]) -> LocatedSettings:
    """Return the populations' own settings under their full paths, such as `populations.E.N`."""
    fields: LocatedSettings = {}
    for name, population in populations.items():
        fields |= with_prefix(f"populations.{name}", population.fields)
    return fields


def default_synapse_levels(
    experiment: ExperimentSchema,
    circuit_fields: LocatedSettings,
    top: ResolvedTopLevel,
    populations: Mapping[str, ResolvedPopulation],
) -> LocatedSettings:
    """Return a `level` for each chemical connection that would otherwise have none.

    A connection's level defaults to the `theta` of its source. An experiment that detects no
    onsets has no `theta` among its settings, so there the level has to be written out.
    """
    if "theta" in experiment.keys:
        return {}
    levels = {}
    for index, connection in enumerate(settings_by_connection(circuit_fields)):
        is_chemical = "reversal" in connection
        if is_chemical and "level" not in connection:
            source = populations[connection["from"].value] if "from" in connection else top
            theta = source.automatic.theta()
            if theta is not None:  # Otherwise the level is the threshold of the source's reset.
                levels[f"connections.{index}.level"] = LocatedValue(theta, DEFAULT_LOCATION)
    return levels


def omit_overridden_settings(
    protocol: Protocol, given: LocatedSettings, errors: ErrorCollector
) -> Protocol:
    """Return a protocol that omits the top-level settings which all named populations override.

    If the user gave such a setting, a note says so. If the user swept it, that is an error, since
    all points of the sweep would be the same.
    """
    settings = _without_unwanted_default_sweeps(protocol, given)
    overridden_keys = _keys_no_population_inherits(settings, protocol.neurons)
    for key in overridden_keys:
        if not isinstance(settings[key], Sweep):
            continue
        if key in given:
            example = f"populations.{next(iter(protocol.populations))}.{key}"
            message = (
                "every population has its own value, so this sweep would change nothing. "
                f"Sweep a population's value instead, such as {example}."
            )
            errors.add(given[key].location, key, message)
        settings[key] = settings[key].values[0]

    # An inherited regime is omitted if some of its parameters are overridden, but it still acts.
    regime_is_inherited = any(
        "regime" in population.inherited for population in protocol.populations.values()
    )
    ignored_keys = [key for key in overridden_keys if key in given]
    if regime_is_inherited and "regime" in ignored_keys:
        ignored_keys.remove("regime")
    notes = protocol.notes
    if ignored_keys:
        notes += (
            f"Every population has its own {', '.join(ignored_keys)}, "
            "so what is given outside `populations` is unused.",
        )
    omitted_keys = protocol.omitted_keys | set(overridden_keys)
    return replace(protocol, settings=settings, omitted_keys=omitted_keys, notes=notes)


def _without_unwanted_default_sweeps(protocol: Protocol, given: LocatedSettings) -> dict[str, Any]:
    """Return the settings, with the neuron's plain value in place of an unwanted default sweep.

    A neuron's default sweep is for users who have not said where to look. It is unwanted if a
    setting of a population or connection is swept, or if the observed population would not show it.
    """
    settings = dict(protocol.settings)
    observed = protocol.populations[values_of(settings["observe"])[0]]
    sweeps_circuit = any(key.startswith(("populations.", "connections.")) for key in protocol.swept)
    for name, file_value in protocol.neuron.parameters.items():
        key = protocol.neuron.parameter_key(name)
        is_default_sweep = key in protocol.swept and key not in given
        if is_default_sweep and (sweeps_circuit or key not in observed.inherited):
            settings[key] = file_value
    return settings


def _keys_no_population_inherits(
    settings: Mapping[str, Any], neurons: Mapping[str, Neuron]
) -> list[str]:
    """Return the top-level keys that a population could inherit, but that none does."""
    inherited_keys = _inherited_keys(settings, neurons)
    keys = [
        key
        for key in settings
        if key.split(".")[0] in PER_POPULATION_KEYS and key not in inherited_keys
    ]
    if "regime" in settings and "regime" not in keys and not _regime_is_needed(settings, neurons):
        keys.append("regime")
    return keys


def _inherited_keys(settings: Mapping[str, Any], neurons: Mapping[str, Neuron]) -> set[str]:
    """Return the top-level keys that at least one population inherits."""
    populations = settings_by_population(settings, neurons).values()
    return {key for population in populations for key in population.inherited}


def _regime_is_needed(settings: Mapping[str, Any], neurons: Mapping[str, Neuron]) -> bool:
    """Return whether the top level's `regime` belongs in the stored protocol.

    A sweep over regimes does if any parameter that it sets reaches a population. A single regime
    is only a name for its parameters, and is kept if all of them reach one.
    """
    parameters = regime_parameters(neurons[""], values_of(settings["regime"])[0])
    inherited_keys = _inherited_keys({**parameters, **settings}, neurons)
    is_inherited = [key in inherited_keys for key in parameters]
    return any(is_inherited) if isinstance(settings["regime"], Sweep) else all(is_inherited)


def ineffective_setting_notes(protocol: Protocol) -> Iterator[str]:
    """Yield a note for each setting that does less than the user may expect."""
    yield from _unreported_watch_notes(protocol)
    yield from _ignored_graph_notes(protocol)
    yield from _unused_resolution_notes(protocol)
    populations = protocol.populations
    for population in populations.values():
        settings = population.settings
        if not settings["c"] and (settings["delay"] or keys_under(settings, "graph")):
            yield "`delay` and `graph` have no effect where the coupling c is 0."
    for population in populations.values():
        yield from _isolated_neuron_notes(population.settings, population)
    for connection in settings_by_connection(protocol.settings):
        yield from _isolated_neuron_notes(connection, populations[connection.get("to", "")])


def _unreported_watch_notes(protocol: Protocol) -> Iterator[str]:
    """Yield a note if `watch` is set, but the experiment or the models report no single neurons."""
    has_single_neurons = any(model.simulates_each_neuron for model in protocol.models)
    is_reported = "watch" in protocol.experiment.defaults and has_single_neurons
    is_set = "watch" not in protocol.omitted_keys
    if is_set and not is_reported:
        yield (
            "`watch` has no effect here. Single neurons are reported only for the network model, "
            "by rates, trace and pulse."
        )


def _ignored_graph_notes(protocol: Protocol) -> Iterator[str]:
    """Yield a note if there is a graph, and a reduced model that cannot represent it."""
    reduced_models = [model.name for model in protocol.models if not model.simulates_each_neuron]
    if protocol.has_graph and reduced_models:
        yield (
            f"In {' and '.join(reduced_models)}, a graph is treated as all-to-all. "
            "Only the network model follows its edges."
        )


def _unused_resolution_notes(protocol: Protocol) -> Iterator[str]:
    """Yield a note if a model's own key is set, but that model is not among those to run."""
    for name, model in MODELS.items():
        key = model.resolution_key
        if key in protocol.settings and name not in protocol.settings["models"]:
            yield f"`{key}` has no effect, as only {name} uses it. Add {name} to --models."


def _isolated_neuron_notes(
    settings: Mapping[str, Any], target: PopulationSettings
) -> Iterator[str]:
    """Yield a note if a list of edges leaves some neurons of `target` without any source.

    `settings` are those of a population or of a connection, and may hold no such list.
    """
    edges = settings.get("graph.edges")
    if not edges:
        return
    is_within_population = settings.get("from") == settings.get("to")
    neurons_with_source = set()
    for source_neuron, target_neuron, *weight in edges.rows():
        is_self_loop = is_within_population and source_neuron == target_neuron
        if weight == [0] or is_self_loop:
            continue
        neurons_with_source.add(target_neuron)
        if not settings["graph.directed"]:
            neurons_with_source.add(source_neuron)
    N = max(values_of(target.settings["N"]))
    isolated_count = N - len(neurons_with_source)
    if isolated_count > 0:
        yield (
            f"The listed edges give {isolated_count:,} of {N:,} neurons no source, "
            "so those receive no input through this graph."
        )
