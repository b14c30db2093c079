"""Stack layers of settings on the defaults, and check that they fit together.

Defaults come from the setting, the experiment, the neuron and its regime, each beating the last.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from stimlab.analysis import LEVELS
from stimlab.neurons.definition import PAPERS, Neuron
from stimlab.protocol.declaring.settings import PAPERS_KEYS, SETTINGS, STIMULUS
from stimlab.protocol.reading.limits import POINTS
from stimlab.protocol.reading.nodes import Place, Problems, nearest
from stimlab.protocol.reading.numbers import Sweep
from stimlab.protocol.resolving import neuron_file, parameters, stimulus
from stimlab.protocol.resolving.hints import DEFAULT, Hints, default
from stimlab.protocol.resolving.layers import Fields, Layer
from stimlab.protocol.resolving.misfits import misfits
from stimlab.protocol.resolving.neuron_file import NeuronFile
from stimlab.protocol.spec import Design, Protocol

_OF_THE_NEURON = "neuron", "regime", "parameters", *PAPERS_KEYS


def resolve(
    design: Design,
    experiments: Collection[str],
    layers: Sequence[Layer],
    name: str | None,
    home: Place,
    problems: Problems,
) -> Protocol | None:
    """Later layers win. Gives None once there are problems; `home` is blamed for missing keys."""
    given = _stack(design, layers, problems)
    if "neuron" in given:
        file = neuron_file.read(given["neuron"].value, experiments, problems)
    else:
        file = neuron_file.read_shipped(PAPERS, tuple(experiments))
    if file is None:
        return None
    preferred = design.regime if design.regime in file.regimes else None
    chosen = parameters.choose(file, file.defaults.of(design.name), layers, preferred, problems)
    usual, usual_stimulus = _usual(design, file, chosen.preset)
    typed = {key: g.value for key, g in given.items() if key not in _OF_THE_NEURON}
    known = {key: v for key, v in (usual | typed).items() if v is not None and not callable(v)}
    hints = Hints(file, chosen, known)

    settings = {
        key: typed[key] if key in typed else default(SETTINGS[key], value, hints)
        for key, value in usual.items()
    }
    if not settings["name"]:
        words = design.name, None if file.is_papers else file.name, chosen.regime
        own = "-".join(word for word in words if isinstance(word, str))
        settings["name"] = name if name and name.isprintable() else own[:200]
    neuron = _neuron(file, hints, design)
    if isinstance(
        chosen.regime, Sweep
    ):  # Where regimes differ in their levels, each brings its own.
        for key in set(LEVELS) - typed.keys():
            levels = {neuron.regimes[regime].get(key) for regime in chosen.regime.values}
            if None not in levels:
                settings[key] = levels.pop() if len(levels) == 1 else None
    stimuli = [
        stimulus.complete(design, usual_stimulus, hints, index, fields, home, problems)
        for index, fields in enumerate(stimulus.stack(design, layers, problems))
    ]
    protocol = Protocol(
        design,
        _ordered(settings | {"regime": chosen.regime}, neuron, chosen.values),
        tuple({k: g.value for k, g in s.items() if g.value is not None} for s in stimuli),
        neuron,
        None if file.is_papers else _with_scales(file, neuron),
        frozenset(key for key in usual if SETTINGS[key].tacit and settings[key] == usual[key]),
        tuple(hints.remarks()),
    )
    _check(protocol, given, stimuli, home, problems)
    return None if problems else _with_steps(protocol)


def _check(
    protocol: Protocol, given: Fields, stimuli: list[Fields], home: Place, problems: Problems
) -> None:
    def blame(keys: Sequence[str], fields: Fields = given) -> tuple[Place, str]:
        """The first of these keys that the user gave, and where."""
        found = (k for k in keys if k in fields and fields[k].place is not DEFAULT)
        return (fields[key].place, key) if (key := next(found, "")) else (home, keys[0])

    if protocol.size > POINTS:
        shape = " × ".join(f"{axis.sweep.count:,} {axis.column}" for axis in protocol.axes)
        size = f"{protocol.size:,}" if protocol.size < 1e30 else "over 1e30"
        message = f"the sweep has {size} points ({shape}); the limit is {POINTS:,}. Use fewer."
        problems.add(*blame([axis.key for axis in protocol.axes]), message)
        return
    for message, *keys in misfits(protocol, given):
        problems.add(*blame(keys), message)
    for fields, values in zip(stimuli, protocol.stimuli):
        if trouble := stimulus.timing(protocol.design, protocol.settings, values):
            problems.add(*blame(trouble[1:], given | fields), trouble[0])
    if not problems and (objection := protocol.design.objection(protocol)):
        key, message = objection
        problems.add(*blame([key], stimuli[0] if key in STIMULUS else given), message)


def _stack(design: Design, layers: Sequence[Layer], problems: Problems) -> Fields:
    given: Fields = {}
    for layer in layers:
        for key, place in layer.keys().items():
            if key in design.unused and not layer.shared:
                uses = f"{nearest(key, design.keys)}It takes {', '.join(design.keys)}."
                problems.add(place, key, f"{design.name} does not use this key. {uses}")
        given |= {key: g for key, g in layer.settings.items() if key in design.keys}
    given.pop("stimulus", None)
    return given


def _usual(design: Design, file: NeuronFile, regime: str | None) -> tuple[dict, dict]:
    """The default of every setting that the experiment takes, and of its stimulus."""
    settings = {key: setting.default for key, setting in SETTINGS.items()} | dict(design.defaults)
    fields = dict(design.stimulus or {})
    for defaults in file.defaults, *([file.regime_defaults[regime]] if regime else []):
        for layer in defaults.of(design.name):
            skipped = () if layer is defaults.layers.get(design.name) else design.insists
            settings |= {k: g.value for k, g in layer.settings.items() if k not in skipped}
            if design.stimulus:
                fields |= {key: g.value for key, g in layer.patches.get(0, {}).items()}
    taken = (key for key in settings if key in design.keys and key not in _OF_THE_NEURON)
    return {key: settings[key] for key in taken}, fields


def _neuron(file: NeuronFile, hints: Hints, design: Design) -> Neuron:
    neuron = Neuron(
        file.name,
        file.equations,
        file.parameters,
        file.start,
        hints.scales,
        file.rest,
        labels=file.labels,
        is_papers=file.is_papers,
    )
    regimes = {}
    for regime in file.regimes:
        usual, _ = _usual(design, file, regime)
        levels = {key: usual[key] for key in LEVELS if isinstance(usual.get(key), float)}
        values = parameters.regime_values(file, regime)
        regimes[regime] = {neuron.key(name): value for name, value in values.items()} | levels
    return replace(neuron, regimes=regimes)


def _with_scales(file: NeuronFile, neuron: Neuron) -> dict[str, Any]:
    """The file, with the scales that were found for it, so that a replay needs no new look."""
    found = {key: getattr(neuron.scales, key) for key in ("swing", "current", "period")}
    return file.plain | {"scales": found | (file.plain.get("scales") or {})}


def _ordered(settings: dict[str, Any], neuron: Neuron, values: dict[str, Any]) -> dict[str, Any]:
    """As the settings are declared, which is also the order of a sweep's columns."""
    keyed, keys = {neuron.key(name): value for name, value in values.items()}, list(SETTINGS)
    if not neuron.is_papers:
        at = keys.index("parameters")
        keys[at:at] = keyed
    both = settings | keyed
    return {key: both[key] for key in keys if both.get(key) is not None}


def _with_steps(protocol: Protocol) -> Protocol:
    """State the default `steps`, unless it follows a swept time and so differs between points."""
    timed = any(axis.stimulus is not None and axis.key != "amplitude" for axis in protocol.axes)
    if "steps" in protocol.settings or timed:
        return protocol
    point = protocol.point([(axis, axis.sweep.values[0]) for axis in protocol.axes])
    before = list(protocol.settings.items())
    at = list(protocol.settings).index("trials") + 1
    return replace(protocol, settings=dict([*before[:at], ("steps", point["steps"]), *before[at:]]))
