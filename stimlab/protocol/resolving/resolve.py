"""Stack layers of settings on an experiment's defaults, and check that they fit together."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from stimlab.models import MODELS
from stimlab.protocol.declaring.settings import REGIMES, SETTINGS, STIMULUS, regime_of
from stimlab.protocol.reading.limits import POINTS
from stimlab.protocol.reading.nodes import Place, Problems, from_python, nearest
from stimlab.protocol.reading.numbers import Sweep, each
from stimlab.protocol.resolving.layers import Fields, Given, Layer
from stimlab.protocol.spec import Design, Protocol
from stimlab.stimuli import SHAPES, Stimulus

_DEFAULT = Place("the defaults")


def resolve(
    design: Design, layers: Sequence[Layer], name: str | None, home: Place, problems: Problems
) -> Protocol | None:
    """Later layers win. Gives None once there are problems; `home` is blamed for missing keys."""
    given = _stack(design, layers, problems)

    settings = {k: given[k].value for k in SETTINGS if k in given and given[k].value is not None}
    _expand_regime(settings)
    regime = settings.get("regime")
    usual = f"{design.name}-{regime}" if isinstance(regime, str) else design.name
    settings.setdefault("name", name if name and name.isprintable() else usual)
    stimuli = [
        _complete(design, settings, index, fields, home, problems)
        for index, fields in enumerate(_stack_stimuli(design, layers, problems))
    ]
    values = tuple({k: g.value for k, g in s.items() if g.value is not None} for s in stimuli)
    protocol = Protocol(design, {k: settings[k] for k in SETTINGS if k in settings}, values)

    def blame(*keys: str, fields: Fields = given) -> tuple[Place, str]:
        """The first of these keys that the user gave, and where."""
        typed = (k for k in keys if k in fields and fields[k].place is not _DEFAULT)
        return (fields[key].place, key) if (key := next(typed, "")) else (home, keys[0])

    if protocol.size > POINTS:
        shape = " × ".join(f"{axis.sweep.count:,} {axis.column}" for axis in protocol.axes)
        size = f"{protocol.size:,}" if protocol.size < 1e30 else "over 1e30"
        message = f"the sweep has {size} points ({shape}); the limit is {POINTS:,}. Use fewer."
        problems.add(*blame(*(axis.key for axis in protocol.axes)), message)
        return None
    if settings.get("rearm", -math.inf) >= settings.get("theta", math.inf):
        message = f"rearm ({settings['rearm']:g}) must be below theta ({settings['theta']:g})."
        problems.add(*blame("rearm", "theta"), message)
    if "max_trials" in settings and given["max_trials"].place is not _DEFAULT:
        most, first = settings["max_trials"], settings.get("trials", 1)
        if most < first:
            message = f"{most} is fewer than the first {first} trials. Raise it, or lower `trials`."
            problems.add(*blame("max_trials"), message)
    for model in settings.get("models", ()):
        if MODELS[model].per_neuron and math.inf in each(settings.get("N")):
            mend = "Give a finite N, or leave it out: --models mixture,meanfield."
            problems.add(*blame("N"), f"{model} simulates each neuron, so N cannot be inf. {mend}")
    for fields, stimulus in zip(stimuli, values):
        if trouble := _timing(design, settings, stimulus):
            problems.add(*blame(*trouble[1:], fields=given | fields), trouble[0])
    if not problems and (objection := design.objection(protocol)):
        key, message = objection
        problems.add(*blame(key, fields=stimuli[0] if key in STIMULUS else given), message)
    return None if problems else _with_steps(protocol)


def _stack(design: Design, layers: Sequence[Layer], problems: Problems) -> Fields:
    given = {k: Given(s.default, _DEFAULT) for k, s in SETTINGS.items() if k in design.keys}
    given = {key: g for key, g in given.items() if g.value is not None}
    for key, value in design.defaults.items():
        given[key] = Given(SETTINGS[key].kind.read(from_python(value, _DEFAULT)), _DEFAULT)
    for layer in layers:
        for key, place in layer.keys().items():
            if key in design.unused and not layer.shared:
                uses = f"{nearest(key, design.keys)}It takes {', '.join(design.keys)}."
                problems.add(place, key, f"{design.name} does not use this key. {uses}")
        if "regime" in layer.settings:
            given.pop("J", None)
            given.pop("beta", None)
        given |= {key: g for key, g in layer.settings.items() if key in design.keys}
    return given


def _expand_regime(settings: dict[str, Any]) -> None:
    """Put J and β in place of a single regime, and keep a name only where it is true."""
    regime = settings.get("regime")
    if isinstance(regime, Sweep) and not ("J" in settings and "beta" in settings):
        return
    if isinstance(regime, str):
        for key, value in zip(("J", "beta"), REGIMES[regime]):
            settings.setdefault(key, value)
    settings.pop("regime", None)
    if name := regime_of(settings.get("J"), settings.get("beta")):
        settings["regime"] = name


def _stack_stimuli(design: Design, layers: Sequence[Layer], problems: Problems) -> list[Fields]:
    if "stimulus" in design.unused:
        return []
    stimuli: list[Fields] = [{}] if design.stimulus else []
    for layer in layers:
        if whole := layer.settings.get("stimulus"):
            stimuli = [dict(fields) for fields in whole.value]
            if design.stimulus and not stimuli and not problems:
                mend = "Give one, or leave the key out for the default."
                problems.add(whole.place, "stimulus", f"{design.name} needs a stimulus. {mend}")
        for index, patch in sorted(layer.patches.items()):
            if index > len(stimuli) and patch:
                message = f"there is no stimulus {index}; they count from 0, and the next is"
                problems.add(next(iter(patch.values())).place, "", f"{message} {len(stimuli)}.")
                continue
            kept = stimuli[index] if index < len(stimuli) else {}
            if "shape" in patch and patch["shape"].value and not (layer.settings.get("stimulus")):
                usable = _shape_keys(design, index, patch["shape"].value)
                kept = {key: g for key, g in kept.items() if key in usable}
            if patch.keys() & {"file", "values"}:
                kept = {key: g for key, g in kept.items() if key not in ("file", "values")}
            stimuli[index : index + 1] = [kept | patch]
    return stimuli


def _shape_keys(design: Design, index: int, shape: str) -> dict[str, Any]:
    """The keys that this stimulus may have, with the shape's defaults."""
    keys = {"shape": shape, "amplitude": 1 if shape == "waveform" else None, "start": 0}
    repeating = design.periodic and index == 0 and shape != "sine"
    return keys | ({"period": None, "count": None} if repeating else {}) | {**SHAPES[shape].keys}


def _complete(
    design: Design,
    settings: Mapping[str, Any],
    index: int,
    fields: Fields,
    home: Place,
    problems: Problems,
) -> Fields:
    """Fill in a stimulus. Only the first takes the experiment's shape, amplitude and sweeps."""
    usual = dict(design.stimulus(settings)) if design.stimulus else {}
    if index:
        usual = {k: v for k, v in usual.items() if k in ("start", "width") and isinstance(v, int)}
    shape = usual.get("shape", "pulse")
    shape = "waveform" if fields.keys() & {"file", "values"} else shape
    shape = fields["shape"].value if "shape" in fields else shape
    if shape is None:
        return {}
    keys = _shape_keys(design, index, shape)
    if shape != usual.pop("shape", "pulse"):
        usual.pop("width", None)
    if shape == "waveform":
        usual.pop("amplitude", None)
    place = next((g.place for g in fields.values()), home)
    for key in fields.keys() - keys.keys():
        others = ", ".join(name for name, other in SHAPES.items() if key in other.keys)
        message = f"a {shape} takes {', '.join(keys)}. Remove it, or use a shape that has it:"
        problems.add(fields[key].place, key, f"{message} {others}.")
    done = {
        key: Given(STIMULUS[key].kind.read(from_python(value, _DEFAULT)), _DEFAULT)
        for key, value in (keys | usual).items()
        if value is not None and key in keys
    } | {key: g for key, g in fields.items() if key in keys}
    if "file" in done:
        done["values"] = done.pop("file")
    for key in ["amplitude", *(["values"] if shape == "waveform" else [])]:
        if key not in done:
            needs = "`values` or a `file`" if key == "values" else "an `amplitude`"
            problems.add(place, "stimulus", f"this {shape} needs {needs}.")
    return {key: done[key] for key in STIMULUS if key in done}


def _timing(
    design: Design, settings: Mapping[str, Any], fields: Mapping[str, Any]
) -> tuple[str, ...] | None:
    """What is wrong with a stimulus's times at the worst point of the sweep, then whose fault."""
    worst = {
        key: (min if key == "period" else max)(each(value)) if key != "values" else value
        for key, value in fields.items()
    }
    if "start" not in worst:
        return None
    stimulus = Stimulus(**{"amplitude": 0, "width": 1} | worst)
    if design.stimulus_clock and stimulus.start >= settings.get("steps", math.inf):
        steps = settings["steps"]
        mend = f"It must be from 0 to {steps - 1}; or raise `steps`."
        message = f"a start of {stimulus.start} is after the end of the run ({steps} steps)."
        return f"{message} {mend}", "start", "steps"
    if stimulus.shape == "sine" and (stimulus.period or 3) < 3:
        return "this sine would be 0 on every step. Give a period of 3 or more.", "period"
    if stimulus.count and not stimulus.period:
        return "a count needs a `period` to repeat with.", "count"
    if stimulus.repeats and stimulus.period and stimulus.span > stimulus.period:
        message = f"each {stimulus.shape} lasts {stimulus.span} steps, longer than its period of"
        return (
            f"{message} {stimulus.period}. Shorten it, or lengthen the period.",
            "period",
            "width",
        )
    return None


def _with_steps(protocol: Protocol) -> Protocol:
    """State the default `steps`, unless it follows a swept time and so differs between points."""
    timed = any(axis.stimulus is not None and axis.key != "amplitude" for axis in protocol.axes)
    if "steps" in protocol.settings or timed:
        return protocol
    point = protocol.point([(axis, axis.sweep.values[0]) for axis in protocol.axes])
    settings = {**protocol.settings, "steps": point["steps"]}
    ordered = {key: settings[key] for key in SETTINGS if key in settings}
    return Protocol(protocol.design, ordered, protocol.stimuli)
