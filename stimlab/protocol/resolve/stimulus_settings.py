"""Stack the layers' stimuli, fill in their defaults, and check their times."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from stimlab.parsing.nodes import ErrorCollector, SourceLocation
from stimlab.protocol.resolve.automatic_defaults import DEFAULT, AutomaticDefaults, default
from stimlab.protocol.resolve.settings_layers import Fields, Given, Layer
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.settings.protocol_keys import STIMULUS
from stimlab.stimuli import SHAPES, TARGET_KEYS, Stimulus


def stack(
    design: ExperimentSchema, layers: Sequence[Layer], problems: ErrorCollector
) -> list[Fields]:
    if "stimulus" in design.unused_keys:
        return []
    stimuli: list[Fields] = [{}] if design.default_stimulus else []
    for layer in layers:
        if whole := layer.settings.get("stimulus"):
            stimuli = [dict(fields) for fields in whole.value]
            if design.default_stimulus and not stimuli and not problems:
                mend = "Give one, or leave the key out for the default."
                problems.add(whole.location, "stimulus", f"{design.name} needs a stimulus. {mend}")
        for index, patch in sorted(layer.patches.items()):
            if index > len(stimuli) and patch:
                message = f"there is no stimulus {index}; they count from 0, and the next is"
                problems.add(next(iter(patch.values())).location, "", f"{message} {len(stimuli)}.")
                continue
            kept = stimuli[index] if index < len(stimuli) else {}
            if "shape" in patch and patch["shape"].value and not (layer.settings.get("stimulus")):
                usable = _shape_keys(design, index, patch["shape"].value)
                kept = {key: g for key, g in kept.items() if key in usable}
            if patch.keys() & {"file", "values"}:
                kept = {key: g for key, g in kept.items() if key not in ("file", "values")}
            stimuli[index : index + 1] = [kept | patch]
    return stimuli


def _shape_keys(design: ExperimentSchema, index: int, shape: str) -> dict[str, Any]:
    """The keys that this stimulus may have, with the shape's defaults."""
    keys = {"shape": shape, "amplitude": 1 if shape == "waveform" else None, "start": 0}
    keys |= dict.fromkeys(TARGET_KEYS)
    repeating = design.stimulus_repeats and index == 0 and shape != "sine"
    return keys | ({"period": None, "count": None} if repeating else {}) | {**SHAPES[shape].keys}


def complete(
    design: ExperimentSchema,
    usual: Mapping[str, Any],
    hints: AutomaticDefaults,
    index: int,
    fields: Fields,
    home: SourceLocation,
    problems: ErrorCollector,
) -> Fields:
    """Fill in a stimulus. Only the first takes the experiment's shape, amplitude and sweeps."""
    usual = dict(usual)
    if index:
        times = {k: default(STIMULUS[k], usual[k], hints) for k in ("start", "width") if k in usual}
        usual = {key: value for key, value in times.items() if isinstance(value, int)}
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
    place = next((g.location for g in fields.values()), home)
    for key in fields.keys() - keys.keys():
        others = ", ".join(name for name, other in SHAPES.items() if key in other.keys)
        message = f"a {shape} takes {', '.join(keys)}. Remove it, or use a shape that has it:"
        problems.add(fields[key].location, key, f"{message} {others}.")
    done = {
        key: Given(default(STIMULUS[key], value, hints), DEFAULT)
        for key, value in (keys | usual).items()
        if value is not None and key in keys and key not in fields
    } | {key: g for key, g in fields.items() if key in keys}
    if "fraction" in done and done["fraction"].value == 1:
        del done["fraction"]
    if "file" in done:
        done["values"] = done.pop("file")
    for key in ["amplitude", *(["values"] if shape == "waveform" else [])]:
        if key not in done:
            needs = "`values` or a `file`" if key == "values" else "an `amplitude`"
            problems.add(place, "stimulus", f"this {shape} needs {needs}.")
    return {key: done[key] for key in STIMULUS if key in done}


def timing(
    design: ExperimentSchema, settings: Mapping[str, Any], fields: Mapping[str, Any]
) -> tuple[str, ...] | None:
    """What is wrong with a stimulus's times at the worst point of the sweep, then whose fault."""
    worst = {
        key: (min if key == "period" else max)(values_of(value)) if key != "values" else value
        for key, value in fields.items()
        if key not in TARGET_KEYS
    }
    if "start" not in worst:
        return None
    usual: dict[str, Any] = {"amplitude": 0, "width": 1}
    stimulus = Stimulus(**usual | worst)
    if design.stimulus_clock and stimulus.start >= settings.get("steps", math.inf):
        steps = settings["steps"]
        mend = f"It must be from 0 to {steps - 1}; or raise `steps`."
        message = f"a start of {stimulus.start} is after the end of the run ({steps} steps)."
        return f"{message} {mend}", "start", "steps"
    if stimulus.shape == "sine" and (stimulus.period or 3) < 3:
        return "this sine would be 0 on every step. Give a period of 3 or more.", "period"
    if stimulus.count and not stimulus.period:
        return "a count needs a `period` to repeat with.", "count"
    if stimulus.repeats and stimulus.period and stimulus.duration > stimulus.period:
        message = (
            f"each {stimulus.shape} lasts {stimulus.duration} steps, longer than its period of"
        )
        return (
            f"{message} {stimulus.period}. Shorten it, or lengthen the period.",
            "period",
            "width",
        )
    return None
