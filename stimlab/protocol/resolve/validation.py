"""Settings that are each sound, but do not fit together."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from stimlab.models import MODELS, REFERENCE
from stimlab.models.circuit import Edges
from stimlab.neurons import branches
from stimlab.neurons.tree import INPUT
from stimlab.protocol.build_circuit import PopulationSettings, connection_keys, keys_under
from stimlab.protocol.resolve.settings_layers import Fields
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.circuit_keys import ALL_TO_ALL
from stimlab.protocol.settings.numbers_and_sweeps import values_of

Misfits = Iterator[tuple[str, ...]]
"""Each a message, and then the keys that may be at fault."""


def misfits(protocol: Protocol, given: Fields) -> Misfits:
    settings, neuron = protocol.settings, protocol.neuron
    most, first = settings.get("max_trials", math.inf), settings.get("trials", 1)
    if "max_trials" in given and most < first:
        mend = "Raise it, or lower `trials`."
        yield f"{most} is fewer than the first {first} trials. {mend}", "max_trials"
    if settings.get("method") == "fit":
        yield "fit is for recordings, in `stimlab infer`. Use direct or adjoint.", "method"
    if "meanfield" in settings.get("models", ()) and (
        protocol.is_circuit or not neuron.has_closed_form
    ):
        text = "meanfield is the paper's equations, for one plain population of its neuron."
        yield f"{text} Use --models network,gaussian, or mixture.", "models"
    if {*settings.get("models", ())} - {REFERENCE} and (why := beyond_closures(protocol)):
        yield f"{why} Or use --models network.", "models"
    for name, member in protocol.populations.items():
        for message, *keys in _of_a_population(protocol, name, member):
            whose = f"in population {name}, " if name else ""
            yield whose + message, *_paths(name, member, *keys)


def beyond_closures(protocol: Protocol) -> str | None:
    """Why no reduced model can be derived for it, and the mend."""
    for neuron, settings, _ in protocol.populations.values():
        alike = not (protocol.is_circuit or any(values_of(settings.get("sigma"))))
        if not alike and branches.smooth_branches(neuron.equations).tests_equality:
            cause = f"{neuron.name} tests a variable with == or !=, which no reduced model follows."
            return f"{cause} Write it as an inequality, such as r < 0.5 for r == 0."
    return None


def _paths(name: str, member: PopulationSettings, *keys: str) -> list[str]:
    """Where a population has these keys from."""
    return [k if k in member.inherited or not name else f"populations.{name}.{k}" for k in keys]


def _of_a_population(protocol: Protocol, name: str, member: PopulationSettings) -> Misfits:
    neuron, settings, _ = member
    if "theta" in protocol.experiment.keys:
        for regime in values_of(settings.get("regime")):
            levels = {**neuron.regimes.get(regime, {}), **settings}
            theta, rearm = levels.get("theta", math.inf), levels.get("rearm", -math.inf)
            if rearm >= theta:
                yield f"rearm ({rearm:g}) must be below theta ({theta:g}).", "rearm", "theta"
    for model in settings.get("models", ()):
        if MODELS[model].simulates_each_neuron and math.inf in values_of(settings.get("N")):
            mend = "Give a finite N, or leave it out: --models mixture,gaussian."
            yield f"{model} simulates each neuron, so N cannot be inf. {mend}", "N"
    if "y0" in settings and len(neuron.initial_state) == 1:
        yield f"{neuron.name} has no second variable. Leave this out.", "y0"
    targets = [target for s in protocol.stimuli for target in values_of(s.get("target", name))]
    targets += [keys.get("to", "") for keys in connection_keys(protocol.settings)]
    if name in targets and INPUT not in neuron.equations.names_used_by(neuron.equations.next):
        mend = "Add `+ I` to the line of `next` where the current enters."
        yield f"{neuron.name} has no I, so no stimulus or connection can reach it. {mend}", "neuron"


def nobody_reached(protocol: Protocol, stimulus: Mapping[str, Any]) -> str | None:
    if "fraction" not in stimulus:
        return None
    least = {
        name: min(values_of(member.settings["N"])) for name, member in protocol.populations.items()
    }
    targets = values_of(stimulus["target"]) if "target" in stimulus else least
    N = min(least[name] for name in targets)
    fraction = min(values_of(stimulus["fraction"]))
    if fraction * N > 0.5:
        return None
    if math.inf == N:
        return "0 of the neurons is nobody. Give a share above 0."
    return f"{fraction:g} of {N:,} neurons is nobody. Give at least {1 / N:.3g}, or raise N."


def circuit_misfits(protocol: Protocol) -> Misfits:
    """Of the graphs, at the worst point of the sweep."""
    every = protocol.populations
    for name, member in every.items():
        for message, key in _of_a_graph(keys_under(member.settings, "graph"), member, member):
            yield message, *_paths(name, member, f"graph.{key}")
    for k, keys in enumerate(connection_keys(protocol.settings)):
        source, target = (every[keys.get(end, "")] for end in ("from", "to"))
        for message, key in _of_a_graph(keys_under(keys, "graph"), source, target):
            yield message, f"connections.{k}.graph.{key}"


def _of_a_graph(
    graph: Mapping[str, Any], source: PopulationSettings, target: PopulationSettings
) -> Misfits:
    sources, targets = source.settings["N"], target.settings["N"]
    least = min(values_of(sources))
    if "edges" in graph:
        yield from _of_edges(graph["edges"], graph["directed"], least, min(values_of(targets)))
    kinds = set(values_of(graph.get("kind", ALL_TO_ALL))) - {ALL_TO_ALL}
    if kinds and (degree := max(values_of(graph["degree"]))) >= least:
        mend = f"It must be below N, which is {least:,}; or raise N."
        yield f"a neuron cannot have {degree:,} sources. {mend}", "degree"
    for kind in sorted(kinds - {"random"}):
        if odd := [degree for degree in values_of(graph["degree"]) if degree % 2]:
            yield f"a {kind} graph has an even degree. Give {odd[0] + 1}, not {odd[0]}.", "degree"
        if sources != targets:
            mend = "Give them one N, or use kind: random, or a file."
            yield f"a {kind} graph cannot join populations of different sizes. {mend}", "kind"


def _of_edges(edges: Edges, directed: bool, sources: int, targets: int) -> Misfits:
    weights: dict[tuple[float, float], list[float]] = {}
    for a, b, *weight in edges.rows():
        if a >= sources or b >= targets:
            missing, N = (a, sources) if a >= sources else (b, targets)
            mend = f"They count from 0 to {N - 1:,}; mend the edge, or raise N."
            yield f"the edge {a},{b} names neuron {missing}, which is not there. {mend}", "edges"
            return
        mend = "Add `directed: true`, if edges go one way."
        if not directed and (b >= sources or a >= targets):
            yield f"the edge {a},{b} cannot go both ways between these sizes. {mend}", "edges"
            return
        if not directed and weights.setdefault((min(a, b), max(a, b)), weight) != weight:
            yield f"the edges {a},{b} and {b},{a} have different weights. {mend}", "edges"
            return
