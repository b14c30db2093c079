"""All that makes a protocol more than one plain population, as flat settings."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from stimlab.neurons.definition import Neuron
from stimlab.protocol import members
from stimlab.protocol.declaring.circuits import ALL_TO_ALL, OF_A_POPULATION
from stimlab.protocol.reading.nodes import Problems
from stimlab.protocol.reading.numbers import Sweep, each
from stimlab.protocol.resolving import populations, wiring
from stimlab.protocol.resolving.hints import DEFAULT, Hints
from stimlab.protocol.resolving.layers import Fields, Given, Layer
from stimlab.protocol.resolving.neuron_file import NeuronFile
from stimlab.protocol.resolving.populations import Top
from stimlab.protocol.spec import Design


class Named(NamedTuple):
    fields: Fields
    neurons: dict[str, Neuron]
    remarks: list[str]


def top_level(
    file: NeuronFile, layers: Sequence[Layer], names: Sequence[str], problems: Problems
) -> Fields:
    """Its spread, graph and connections, without what changes nothing."""
    spread = {key: g for key, g in wiring.spread(file, layers, problems).items() if g.value}
    graph = wiring.own_graph(layers, problems)
    graph = {} if "graph.kind" in graph and graph["graph.kind"].value == ALL_TO_ALL else graph
    return spread | graph | wiring.connections(layers, names, problems)


def named(
    design: Design,
    experiments: Collection[str],
    layers: Mapping[str, Sequence[Layer]],
    top: Top,
    wired: Fields,
    problems: Problems,
) -> Named:
    """The populations' own settings, with those that `wired` and the top level still lack."""
    found, hints = Named({}, {"": top.neuron}, []), dict[str, Hints]()
    for name, own_layers in layers.items():
        if own := populations.resolve(design, experiments, own_layers, top, problems):
            found.fields.update(members.within(f"populations.{name}", own.fields))
            found.neurons[name], hints[name] = own.neuron, own.hints
    for k, keys in enumerate(members.connections(wired) if not problems else ()):
        if "reversal" in keys and "level" not in keys and "theta" not in design.keys:
            source = hints[keys["from"].value] if "from" in keys else top.hints
            found.fields[f"connections.{k}.level"] = Given(source.theta(), DEFAULT)
    found.remarks.extend(text for own in hints.values() for text in own.remarks())
    return found


def unused(settings: Mapping[str, Any], neurons: Mapping[str, Neuron]) -> list[str]:
    """The keys of the top level that no population takes from it."""
    every, top = members.members(settings, neurons).values(), neurons[""]
    taken = {key for member in every for key in member.inherited}
    found = [key for key in settings if key.split(".")[0] in OF_A_POPULATION and key not in taken]
    if "regime" in settings and "regime" not in found:
        own = members.parameters_of(top, each(settings["regime"])[0])
        filled = members.members({**own, **settings}, neurons).values()
        reaching = [any(key in member.inherited for member in filled) for key in own]
        is_used = any(reaching) if isinstance(settings["regime"], Sweep) else all(reaching)
        found += [] if is_used else ["regime"]
    return found
