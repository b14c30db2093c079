"""Stack layers of settings on the defaults, and check that they fit together."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.models import REFERENCE
from stimlab.neurons.definition import DEFAULT_NEURON
from stimlab.parsing.input_limits import POINTS
from stimlab.parsing.nodes import ErrorCollector, SourceLocation
from stimlab.protocol.resolve import (
    circuit_settings,
    connection_settings,
    named_populations,
    neuron_file,
    neuron_parameters,
    population_defaults,
    stimulus_settings,
)
from stimlab.protocol.resolve.automatic_defaults import DEFAULT, AutomaticDefaults, default
from stimlab.protocol.resolve.named_populations import Top
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.settings_layers import Fields, Layer
from stimlab.protocol.resolve.validation import (
    beyond_closures,
    circuit_misfits,
    misfits,
    nobody_reached,
)
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol
from stimlab.protocol.settings.numbers_and_sweeps import Sweep, values_of
from stimlab.protocol.settings.protocol_keys import SETTINGS, STIMULUS
from stimlab.stimuli import TARGET_KEYS

_GUESSED = "No spike of this neuron was found, so its levels are a guess. Give --theta and --rearm."


def resolve(
    design: ExperimentSchema,
    experiments: Collection[str],
    layers: Sequence[Layer],
    name: str | None,
    home: SourceLocation,
    problems: ErrorCollector,
) -> Protocol | None:
    """Later layers win. Gives None once there are problems; `home` is blamed for missing keys."""
    if design.resolve_recordings:
        return design.resolve_recordings(design, layers, name, home, problems)
    given = population_defaults.stack(design, layers, problems)
    named = named_populations.layers_of(layers, experiments, problems)
    observed = _first(given, "observe") or next(iter(named), None)
    if not (file := _file(layers, named, observed, experiments, problems)):
        return None
    wired = circuit_settings.top_level(file, layers, list(named), problems)
    stacked = stimulus_settings.stack(design, layers, problems)
    for fields in given, *stacked:
        for key in fields.keys() & {"observe", "target"}:
            connection_settings.check_population(fields[key], key, list(named), problems)
    partial = any(fields["fraction"].value != 1 for fields in stacked if "fraction" in fields)
    is_circuit = bool(named or wired or partial or population_defaults.typed(given).get("delay"))
    top = _top(design, file, layers, given, is_circuit, problems)
    own = circuit_settings.named(design, experiments, named, top, wired, problems)

    defaults, usual_stimulus = population_defaults.defaults(design, file, top.chosen.preset)
    stimuli = []
    for index, fields in enumerate(stacked):
        # Each takes the defaults of the neuron that it is for.
        aimed = own.populations.get(_first(fields, "target") or observed or "")
        other = aimed if aimed and aimed.neuron is not top.neuron else None
        own_default, hints = (other.stimulus, other.hints) if other else (usual_stimulus, top.hints)
        stimuli.append(
            stimulus_settings.complete(design, own_default, hints, index, fields, home, problems)
        )
    settings = {**top.settings, "regime": top.chosen.regime}
    settings["name"] = settings["name"] or _name(design, top, name, named)
    settings["observe"] = settings["observe"] or observed
    settings |= {top.neuron.parameter_key(name): value for name, value in top.chosen.values.items()}
    settings |= {key: g.value for key, g in (wired | own.fields).items()}
    protocol = Protocol(
        design,
        _ordered(settings),
        tuple({k: g.value for k, g in s.items() if g.value is not None} for s in stimuli),
        own.neurons,
        None if file.is_default else population_defaults.with_scales(file, top.neuron),
        frozenset(
            k for k in defaults if SETTINGS[k].omitted_at_default and settings[k] == defaults[k]
        ),
        (*top.hints.remarks(), *(t for p in own.populations.values() for t in p.hints.remarks())),
        is_circuit,
        _warnings(design, top, stacked),
    )
    given |= wired | own.fields
    if named and not problems:
        given = neuron_parameters.places(top.neuron, layers) | given
        protocol = circuit_settings.without_unused(protocol, given, problems)
    if "models" not in given and not problems and (why := beyond_closures(protocol)):
        alone = {**protocol.settings, "models": (REFERENCE,)}
        protocol = replace(protocol, settings=alone, warnings=(*protocol.warnings, why))
    _check(protocol, given, stimuli, home, problems)
    if problems:
        return None
    remarks = dict.fromkeys([*protocol.notes, *circuit_settings.idle(protocol)])
    return _with_steps(replace(protocol, notes=tuple(remarks)))


def _warnings(design: ExperimentSchema, top: Top, stimuli: Sequence[Fields]) -> tuple[str, ...]:
    found = [_GUESSED] if top.hints.is_guessing and design.default_regime else []
    if isinstance(top.chosen.regime, Sweep):
        typed = [*top.given, *(stimuli[0] if stimuli else ())]
        found += population_defaults.passed_over(design, top.file, top.chosen.regime, typed)
    return tuple(found)


def _first(fields: Fields, key: str) -> str | None:
    return values_of(fields[key].value)[0] if key in fields else None


def _file(
    layers: Sequence[Layer],
    named: Mapping[str, Sequence[Layer]],
    observed: str | None,
    experiments: Collection[str],
    problems: ErrorCollector,
) -> NeuronFile | None:
    """The top level's neuron. Where only the populations name theirs, it is the observed one's."""
    own = {name: named_populations.named_neuron(mine) for name, mine in named.items()}
    stand_in = own.get(observed or "") if all(own.values()) else None
    if node := named_populations.named_neuron(layers) or stand_in:
        return neuron_file.read(node, experiments, problems)
    return neuron_file.read_shipped(DEFAULT_NEURON, tuple(experiments))


def _top(
    design: ExperimentSchema,
    file: NeuronFile,
    layers: Sequence[Layer],
    given: Fields,
    is_circuit: bool,
    problems: ErrorCollector,
) -> Top:
    preferred = design.default_regime if design.default_regime in file.regimes else None
    chosen = neuron_parameters.choose(
        file, file.defaults.of(design.name), layers, preferred, problems
    )
    typed = population_defaults.typed(given)
    defaults, _ = population_defaults.defaults(design, file, chosen.preset)
    everything, _ = population_defaults.defaults(design, file, chosen.preset, also=["theta"])
    hints = AutomaticDefaults(
        file, chosen, population_defaults.known(everything | typed), is_circuit
    )
    settings = {
        key: typed[key] if key in typed else default(SETTINGS[key], value, hints)
        for key, value in defaults.items()
    }
    neuron = population_defaults.neuron(file, hints, design)
    # Where swept regimes differ in their levels, each brings its own.
    if isinstance(chosen.regime, Sweep):
        for key in set(EVENT_LEVELS) - typed.keys():
            levels = {neuron.regimes[regime].get(key) for regime in values_of(chosen.regime)}
            if None not in levels:
                settings[key] = levels.pop() if len(levels) == 1 else None
    return Top(file, neuron, chosen, given, settings, hints)


def _name(design: ExperimentSchema, top: Top, stem: str | None, named: Collection[str]) -> str:
    if stem and stem.isprintable():
        return stem
    kinds: Collection[Any] = named or [top.chosen.regime]
    words = [design.name, *([] if top.file.is_default else [top.file.name]), *kinds]
    return "-".join(word for word in words if isinstance(word, str))[:200]


def _check(
    protocol: Protocol,
    given: Fields,
    stimuli: list[Fields],
    home: SourceLocation,
    problems: ErrorCollector,
) -> None:
    def blame(keys: Sequence[str], fields: Fields = given) -> tuple[SourceLocation, str]:
        """The first of these keys that the user gave, and where."""
        found = (k for k in keys if k in fields and fields[k].location is not DEFAULT)
        return (fields[key].location, key) if (key := next(found, "")) else (home, keys[0])

    if protocol.point_count > POINTS:
        shape = " × ".join(f"{axis.sweep.count:,} {axis.column}" for axis in protocol.axes)
        size = f"{protocol.point_count:,}" if protocol.point_count < 1e30 else "over 1e30"
        message = f"the sweep has {size} points ({shape}); the limit is {POINTS:,}. Use fewer."
        problems.add(*blame([axis.key for axis in protocol.axes]), message)
        return
    for message, *keys in misfits(protocol, given):
        problems.add(*blame(keys), message)
    if not problems:
        for message, *keys in circuit_misfits(protocol):
            problems.add(*blame(keys), message)
    for fields, values in zip(stimuli, protocol.stimuli):
        if not problems and (nobody := nobody_reached(protocol, values)):
            problems.add(fields["fraction"].location, "fraction", nobody)
        if trouble := stimulus_settings.timing(protocol.experiment, protocol.settings, values):
            problems.add(*blame(trouble[1:], given | fields), trouble[0])
    if not problems and (objection := protocol.experiment.validate(protocol)):
        key, message = objection
        problems.add(*blame([key], stimuli[0] if key in STIMULUS else given), message)


def _ordered(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As the settings are declared, which is also the order of a sweep's columns."""
    ranks = {key: rank for rank, key in enumerate(SETTINGS)}
    keys = sorted(settings, key=lambda key: ranks[key.split(".")[0]])
    return {key: settings[key] for key in keys if settings[key] is not None}


def _with_steps(protocol: Protocol) -> Protocol:
    """State the default `steps`, unless it follows a swept time and so differs between points."""
    timeless = "amplitude", *TARGET_KEYS
    timed = any(axis.stimulus is not None and axis.key not in timeless for axis in protocol.axes)
    if "steps" in protocol.settings or timed:
        return protocol
    point = protocol.point([(axis, axis.sweep.values[0]) for axis in protocol.axes])
    before = list(protocol.settings.items())
    at = list(protocol.settings).index("trials") + 1
    return replace(protocol, settings=dict([*before[:at], ("steps", point["steps"]), *before[at:]]))
