"""Merge the stimuli that the layers give, and fill in their defaults."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from stimlab.parsing.nodes import ErrorCollector, SourceLocation
from stimlab.protocol.resolve.automatic_defaults import AutomaticDefaults
from stimlab.protocol.resolve.settings_layers import (
    DEFAULT_LOCATION,
    LocatedSettings,
    LocatedValue,
    SettingsLayer,
)
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.settings.numbers_and_sweeps import Sweep
from stimlab.protocol.settings.protocol_keys import STIMULUS_SETTINGS
from stimlab.stimuli import SHAPES, TARGET_KEYS

_WAVEFORM_KEYS = {"file", "values"}
"""The two ways to give a waveform's values. Either replaces the other."""


def merge_stimuli(
    experiment: ExperimentSchema, layers: Sequence[SettingsLayer], errors: ErrorCollector
) -> list[LocatedSettings]:
    """Return the settings that the layers give for each stimulus, without any defaults.

    A layer's `stimulus` replaces all earlier stimuli. A single key, such as `--width` or
    `stimulus.1.width`, changes one stimulus, or adds one if its index follows the last.
    """
    if "stimulus" in experiment.unused_keys:
        return []
    stimuli: list[LocatedSettings] = [{}] if experiment.default_stimulus else []
    for layer in layers:
        replacement = layer.settings.get("stimulus")
        if replacement:
            stimuli = [dict(fields) for fields in replacement.value]
            # After an error, the list may be empty only because it could not be read.
            if experiment.default_stimulus and not stimuli and not errors:
                message = (
                    f"{experiment.name} needs a stimulus. "
                    "Give one, or leave this key out to use the default."
                )
                errors.add(replacement.location, "stimulus", message)

        for index, changes in sorted(layer.stimulus_changes.items()):
            if index > len(stimuli) and changes:
                message = (
                    f"there is no stimulus {index}. Stimuli are numbered from 0, "
                    f"and a new one would be number {len(stimuli)}."
                )
                errors.add(next(iter(changes.values())).location, "", message)
            elif index >= len(stimuli):
                stimuli.append(dict(changes))
            else:
                kept = stimuli[index]
                new_shape = changes["shape"].value if "shape" in changes else None
                if new_shape and not replacement:  # Drop keys that only the earlier shape had.
                    valid_keys = _shape_defaults(experiment, index, new_shape)
                    kept = {key: given for key, given in kept.items() if key in valid_keys}
                if changes.keys() & _WAVEFORM_KEYS:
                    kept = {key: given for key, given in kept.items() if key not in _WAVEFORM_KEYS}
                stimuli[index] = kept | changes
    return stimuli


def fill_in_defaults(
    experiment: ExperimentSchema,
    index: int,
    given: LocatedSettings,
    default_stimulus: Mapping[str, Any],
    automatic: AutomaticDefaults,
    protocol_location: SourceLocation,
    errors: ErrorCollector,
) -> LocatedSettings:
    """Return all settings of the stimulus at `index`, and report missing or misplaced keys.

    `default_stimulus` comes from the experiment and the neuron. The first stimulus takes all of
    it. Later ones take only its start and width, and only where those are not sweeps.
    """
    defaults = dict(default_stimulus) if index == 0 else _fixed_times(default_stimulus, automatic)
    default_shape = defaults.pop("shape", "pulse")
    if "shape" in given:
        shape = given["shape"].value
    elif given.keys() & _WAVEFORM_KEYS:
        shape = "waveform"
    else:
        shape = default_shape
    if shape is None:  # It could not be read, which has been reported.
        return {}
    if shape != default_shape:
        defaults.pop("width", None)
    if shape == "waveform":  # Its amplitude is a factor on its values.
        defaults.pop("amplitude", None)

    shape_defaults = _shape_defaults(experiment, index, shape)
    for key in given.keys() - shape_defaults.keys():
        other_shapes = [name for name, other in SHAPES.items() if key in other.keys]
        message = (
            f"a {shape} takes only {', '.join(shape_defaults)}. "
            f"Remove this key, or use a shape that has it: {', '.join(other_shapes)}."
        )
        errors.add(given[key].location, key, message + _param_hint(key, given[key]))

    fields: LocatedSettings = {}
    for key, shape_default in shape_defaults.items():
        default = defaults.get(key, shape_default)
        if key not in given and default is not None:
            fields[key] = LocatedValue(
                automatic.evaluate(STIMULUS_SETTINGS[key], default), DEFAULT_LOCATION
            )
    fields |= {key: setting for key, setting in given.items() if key in shape_defaults}
    if "fraction" in fields and fields["fraction"].value == 1:  # It is the same as no fraction.
        del fields["fraction"]
    if "file" in fields:  # A stored protocol holds the values, and so does not need the file.
        fields["values"] = fields.pop("file")

    location = next((setting.location for setting in given.values()), protocol_location)
    if "amplitude" not in fields:
        errors.add(location, "stimulus", f"this {shape} needs an `amplitude`.")
    if shape == "waveform" and "values" not in fields:
        errors.add(location, "stimulus", "this waveform needs `values` or a `file`.")
    return {key: fields[key] for key in STIMULUS_SETTINGS if key in fields}


def _param_hint(key: str, given: LocatedValue) -> str:
    """Return a sentence on `--param` if a flag such as `--tau` may mean a neuron's parameter."""
    if given.location.source != f"--{key}" or not isinstance(given.value, int | float | Sweep):
        return ""
    value = "VALUES" if isinstance(given.value, Sweep) else f"{given.value:.10g}"
    return f" If {key} is a parameter of your neuron, write --param {key}={value}."


def _fixed_times(
    default_stimulus: Mapping[str, Any], automatic: AutomaticDefaults
) -> dict[str, Any]:
    """Return the default `start` and `width`, each only if it is one number and not a sweep."""
    times = {}
    for key in ("start", "width"):
        if key in default_stimulus:
            value = automatic.evaluate(STIMULUS_SETTINGS[key], default_stimulus[key])
            if isinstance(value, int):
                times[key] = value
    return times


def _shape_defaults(experiment: ExperimentSchema, index: int, shape: str) -> dict[str, Any]:
    """Return every key that a stimulus of this shape may have, with its default or else None.

    In an experiment that repeats its first stimulus, that one also takes `period` and `count`.
    """
    defaults: dict[str, Any] = {
        "shape": shape,
        "amplitude": 1 if shape == "waveform" else None,
        "start": 0,
    }
    defaults |= dict.fromkeys(TARGET_KEYS)
    if experiment.stimulus_repeats and index == 0 and shape != "sine":
        defaults |= {"period": None, "count": None}
    defaults.update(SHAPES[shape].keys)
    return defaults
