"""All that makes a protocol more than one plain population, as flat settings."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from stimlab.models import REFERENCE
from stimlab.neurons.definition import Neuron
from stimlab.parsing.nodes import ErrorCollector
from stimlab.protocol import build_circuit
from stimlab.protocol.resolve import connection_settings, named_populations
from stimlab.protocol.resolve.automatic_defaults import DEFAULT
from stimlab.protocol.resolve.named_populations import Top
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.settings_layers import Fields, Given, Layer
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol
from stimlab.protocol.settings.circuit_keys import ALL_TO_ALL, OF_A_POPULATION
from stimlab.protocol.settings.numbers_and_sweeps import Sweep, values_of


class Named(NamedTuple):
    fields: Fields
    neurons: dict[str, Neuron]
    populations: dict[str, named_populations.Own]


def top_level(
    file: NeuronFile, layers: Sequence[Layer], names: Sequence[str], problems: ErrorCollector
) -> Fields:
    """Its spread, graph and connections, without what changes nothing."""
    spread = {
        key: g for key, g in connection_settings.spread(file, layers, problems).items() if g.value
    }
    graph = connection_settings.own_graph(layers, problems)
    graph = {} if "graph.kind" in graph and graph["graph.kind"].value == ALL_TO_ALL else graph
    return spread | graph | connection_settings.connections(layers, names, problems)


def named(
    design: ExperimentSchema,
    experiments: Collection[str],
    layers: Mapping[str, Sequence[Layer]],
    top: Top,
    wired: Fields,
    problems: ErrorCollector,
) -> Named:
    """The populations' own settings, with those that `wired` and the top level still lack."""
    found = Named({}, {"": top.neuron}, {})
    for name, own_layers in layers.items():
        if own := named_populations.resolve(design, experiments, own_layers, top, problems):
            found.fields.update(build_circuit.with_prefix(f"populations.{name}", own.fields))
            found.neurons[name], found.populations[name] = own.neuron, own
    for k, keys in enumerate(build_circuit.connection_keys(wired) if not problems else ()):
        if "reversal" in keys and "level" not in keys and "theta" not in design.keys:
            source = found.populations[keys["from"].value] if "from" in keys else top
            found.fields[f"connections.{k}.level"] = Given(source.hints.theta(), DEFAULT)
    return found


def _unused(settings: Mapping[str, Any], neurons: Mapping[str, Neuron]) -> list[str]:
    """The keys of the top level that no population takes from it."""
    every, top = build_circuit.settings_by_population(settings, neurons).values(), neurons[""]
    taken = {key for member in every for key in member.inherited}
    found = [key for key in settings if key.split(".")[0] in OF_A_POPULATION and key not in taken]
    if "regime" in settings and "regime" not in found:
        own = build_circuit.regime_parameters(top, values_of(settings["regime"])[0])
        filled = build_circuit.settings_by_population({**own, **settings}, neurons).values()
        reaching = [any(key in member.inherited for member in filled) for key in own]
        is_used = any(reaching) if isinstance(settings["regime"], Sweep) else all(reaching)
        found += [] if is_used else ["regime"]
    return found


def without_unused(protocol: Protocol, given: Fields, problems: ErrorCollector) -> Protocol:
    """What the top level says, and every population overrides, is left unsaid. Its neuron's default
    sweep is for those who have not said where to look, and only if they would see it."""
    settings, top = dict(protocol.settings), protocol.neuron
    observed = protocol.populations[values_of(settings["observe"])[0]]
    directed = any(key.startswith(("populations.", "connections.")) for key in protocol.swept)
    for name, value in top.parameters.items():
        is_default = (key := top.parameter_key(name)) in protocol.swept and key not in given
        if is_default and (directed or key not in observed.inherited):
            settings[key] = value
    unused = _unused(settings, protocol.neurons)
    for key in (key for key in unused if isinstance(settings[key], Sweep)):
        if key in given:
            mend = f"Sweep one of theirs, as populations.{list(protocol.neurons)[1]}.{key}."
            problems.add(given[key].location, key, f"every population has its own. {mend}")
        settings[key] = settings[key].values[0]
    regimes = all("regime" not in member.inherited for member in protocol.populations.values())
    remarks = protocol.notes
    if typed := [key for key in unused if key in given and (key != "regime" or regimes)]:
        remarks += (f"Every population has its own {', '.join(typed)}, so the top's is unused.",)
    return replace(
        protocol, settings=settings, omitted_keys=protocol.omitted_keys | {*unused}, notes=remarks
    )


def idle(protocol: Protocol) -> Iterator[str]:
    """Remarks on settings that do less than they may seem to."""
    settings, every = protocol.settings, protocol.populations
    watched = "watch" in protocol.experiment.defaults and REFERENCE in settings["models"]
    if not (watched or "watch" in protocol.omitted_keys):
        yield "Watched neurons are reported only for network, by rates, trace and pulse."
    if protocol.has_graph and (reduced := [m for m in settings["models"] if m != REFERENCE]):
        yield f"In {' and '.join(reduced)}, a graph is treated as all-to-all."
    if "groups" in settings and "mixture" not in settings["models"]:
        yield "Only mixture has groups, and it is not among the models."
    for _, own, _ in every.values():
        if not own["c"] and (own["delay"] or build_circuit.keys_under(own, "graph")):
            yield "A delay or graph acts on the coupling c, which is 0."
    joins = [(keys, every[keys.get("to", "")]) for keys in build_circuit.connection_keys(settings)]
    for keys, target in [(member.settings, member) for member in every.values()] + joins:
        if edges := keys.get("graph.edges"):
            within, N = keys.get("from") == keys.get("to"), max(values_of(target.settings["N"]))
            rows = [r for r in edges.rows() if r[2:] != [0] and not (within and r[0] == r[1])]
            reached = {end for row in rows for end in row[1 if keys["graph.directed"] else 0 : 2]}
            if len(reached) < N:
                yield f"The listed edges give {N - len(reached):,} of {N:,} neurons no source."
