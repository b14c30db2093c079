"""Named populations. Each keeps only the settings in which it departs from the top level."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.neurons.definition import DEFAULT_NEURON, Neuron
from stimlab.parsing.input_limits import POPULATIONS
from stimlab.parsing.nodes import ErrorCollector, Node, Pair, Pairs, match_name, quoted
from stimlab.protocol.build_circuit import keys_under
from stimlab.protocol.resolve import (
    connection_settings,
    neuron_file,
    neuron_parameters,
    population_defaults,
)
from stimlab.protocol.resolve.automatic_defaults import DEFAULT, AutomaticDefaults, default
from stimlab.protocol.resolve.neuron_equations import entries
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.neuron_parameters import Chosen
from stimlab.protocol.resolve.settings_layers import Fields, Given, Layer, read_layer
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.settings.circuit_keys import OF_A_POPULATION
from stimlab.protocol.settings.numbers_and_sweeps import Sweep
from stimlab.protocol.settings.protocol_keys import SETTINGS


class Top(NamedTuple):
    """The top level, resolved."""

    file: NeuronFile
    neuron: Neuron
    chosen: Chosen
    given: Fields
    settings: Mapping[str, Any]
    hints: AutomaticDefaults


class Own(NamedTuple):
    neuron: Neuron
    fields: Fields
    hints: AutomaticDefaults
    stimulus: dict[str, Any]
    """Its neuron's default."""


def layers_of(
    layers: Sequence[Layer], experiments: Collection[str], problems: ErrorCollector
) -> dict[str, list[Layer]]:
    """Each population's own layers, by its name."""
    found: dict[str, list[Layer]] = {}
    for layer in layers:
        if whole := layer.paths.get("populations"):
            named = entries(whole, "populations", problems)
            found = {name: [_layer(name, n, experiments, problems)] for name, n in named.items()}
            if len(found) > POPULATIONS:
                problems.add(
                    whole.location, "populations", f"the limit is {POPULATIONS}. Use fewer."
                )
        patches: dict[str, list[Pair]] = {}
        for path, node in keys_under(layer.paths, "populations").items():
            name, _, key = path.partition(".")
            if key:
                patches.setdefault(name, []).append(Pair(key, node))
            else:
                found[name] = [_layer(name, node, experiments, problems)]
        for name, pairs in patches.items():
            node = Node(Pairs(pairs), pairs[0].node.location)
            connection_settings.check_population(
                Given(name, node.location), "populations", list(found), problems
            )
            found.get(name, []).append(_layer(name, node, experiments, problems))
    return found


def _layer(name: str, node: Node, experiments: Collection[str], problems: ErrorCollector) -> Layer:
    if not re.fullmatch(r"[\w-]{1,40}", name):
        mend = "Use one word of letters, digits, - and _."
        problems.add(node.location, "populations", f"{quoted(name)} cannot be a name. {mend}")
    if node.value is None:
        return Layer(node.location)
    if isinstance(node.value, Pairs):
        for key, item, _ in node.value:
            if not match_name(key.split(".")[0], OF_A_POPULATION):
                message = f"a population cannot have {quoted(key)}. It takes"
                problems.add(
                    item.location, f"populations.{name}", f"{message} {', '.join(OF_A_POPULATION)}."
                )
                return Layer(node.location)
    return read_layer(node, experiments, problems)


def named_neuron(layers: Sequence[Layer]) -> Node | None:
    named = [layer.settings["neuron"].value for layer in layers if "neuron" in layer.settings]
    return named[-1] if named else None


def resolve(
    design: ExperimentSchema,
    experiments: Collection[str],
    layers: Sequence[Layer],
    top: Top,
    problems: ErrorCollector,
) -> Own | None:
    given, node = population_defaults.stack(design, layers, problems), named_neuron(layers)
    file = neuron_file.read(node, experiments, problems) if node else top.file
    if file is None:
        return None
    file = top.file if file.plain == top.file.plain else file
    stated, chosen = _parameters(design, file, layers, top, problems)
    defaults, stimulus = population_defaults.defaults(design, file, chosen.preset, also=["theta"])
    typed = population_defaults.typed(given)
    hints = AutomaticDefaults(
        file,
        chosen,
        population_defaults.known(defaults | population_defaults.typed(top.given) | typed),
    )
    neuron = top.neuron if file is top.file else population_defaults.neuron(file, hints, design)

    values: dict[str, Any] = {}
    if file is not top.file:
        values["neuron"] = (
            DEFAULT_NEURON if file.is_default else population_defaults.with_scales(file, neuron)
        )
    values |= {key if key == "regime" else neuron.parameter_key(key): v for key, v in stated}
    for key in ("N", "sigma", "c", "theta", "rearm", "prominence", "limit"):
        if key in design.keys and key not in top.given and key not in typed:
            value = default(SETTINGS[key], defaults[key], hints)
            values |= {key: value} if top.settings[key] not in (value, None) else {}
    if isinstance(values.get("regime"), Sweep):
        for key in set(EVENT_LEVELS) - top.given.keys() - typed.keys():
            if len({neuron.regimes[regime].get(key) for regime in values["regime"].values}) > 1:
                mend = f"Give this population one {key}, or run them as a battery."
                problems.add(given["regime"].location, "regime", f"these differ in {key}. {mend}")
    fields = {key: Given(value, DEFAULT) for key, value in values.items()}
    fields |= {key: given[key] for key, value in typed.items() if value is not None}
    fields |= connection_settings.spread(file, layers, problems) | connection_settings.own_graph(
        layers, problems
    )
    return Own(neuron, fields, hints, stimulus)


def _parameters(
    design: ExperimentSchema,
    file: NeuronFile,
    layers: Sequence[Layer],
    top: Top,
    problems: ErrorCollector,
) -> tuple[list[tuple[str, Any]], Chosen]:
    """What it must state itself, and all of its values."""
    if file is top.file:
        given, regime = neuron_parameters.stated(file, [], layers, None, problems)
        values = top.chosen.values | given
        if isinstance(regime, str):
            values = top.chosen.values | neuron_parameters.regime_values(file, regime) | given
        preset = regime if isinstance(regime, str) else top.chosen.preset
        chosen = Chosen(values, regime or top.chosen.regime, preset)
    else:
        wanted = top.chosen.preset if "regime" in top.given else design.default_regime
        start = wanted if wanted in file.regimes else None
        chosen = neuron_parameters.choose(file, file.defaults.of(""), layers, start, problems)
        given = chosen.values
        regime = chosen.regime if isinstance(chosen.regime, Sweep) else None
    return [*([("regime", regime)] if regime else []), *given.items()], chosen
