"""Merge the layers of one population (or of the top level), and collect its defaults.

Defaults come from the setting itself, the experiment, the neuron's file and the neuron's regime.
Each of these beats the ones before it.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.neurons.definition import Neuron
from stimlab.parsing.nodes import ErrorCollector, did_you_mean
from stimlab.protocol.resolve.automatic_defaults import AutomaticDefaults
from stimlab.protocol.resolve.neuron_file import NeuronFile
from stimlab.protocol.resolve.settings_layers import LocatedSettings, SettingsLayer
from stimlab.protocol.resolved_protocol import ExperimentSchema
from stimlab.protocol.settings.numbers_and_sweeps import Sweep
from stimlab.protocol.settings.protocol_keys import NESTED_KEYS, SETTINGS, TOP_LEVEL_PARAMETERS

_KEYS_RESOLVED_ELSEWHERE = {"neuron", "regime", "parameters", *TOP_LEVEL_PARAMETERS, *NESTED_KEYS}
"""The keys that describe the neuron or hold further keys. Each has a module that resolves it."""


class CollectedDefaults(NamedTuple):
    """The defaults for one experiment, neuron and regime, before they are evaluated.

    Each may be a finished value, a value as written in a protocol, or a function of the
    `AutomaticDefaults`.
    """

    settings: dict[str, Any]
    stimulus: dict[str, Any]
    """The defaults of the first stimulus. It is empty if the experiment has no default stimulus."""


def merge_layers(
    experiment: ExperimentSchema, layers: Sequence[SettingsLayer], errors: ErrorCollector
) -> LocatedSettings:
    """Merge the layers' top-level settings, apart from `stimulus`. Later layers beat earlier ones.

    A key that the experiment does not use is an error, unless its layer is shared.
    """
    usable_keys = experiment.keys
    given: LocatedSettings = {}
    for layer in layers:
        for key, location in layer.key_locations().items():
            if key in experiment.unused_keys and not layer.is_shared:
                message = (
                    f"{experiment.name} does not use this key. {did_you_mean(key, usable_keys)}"
                    f"It takes {', '.join(usable_keys)}."
                )
                errors.add(location, key, message)
        given |= {key: setting for key, setting in layer.settings.items() if key in usable_keys}
    given.pop("stimulus", None)
    return given


def simple_values(given: LocatedSettings) -> dict[str, Any]:
    """Return the values of the given settings, other than the neuron's and the nested ones.

    These values are final: they mean the same whichever neuron is used.
    """
    return {
        key: setting.value for key, setting in given.items() if key not in _KEYS_RESOLVED_ELSEWHERE
    }


def collect_defaults(
    experiment: ExperimentSchema, file: NeuronFile, regime: str | None, with_theta: bool = False
) -> CollectedDefaults:
    """Return the defaults of the settings that the experiment takes, and those of its stimulus.

    The neuron's parameters and the nested keys are left out. `with_theta` includes `theta` even if
    the experiment detects no onsets, since a chemical connection also takes its level from it.
    """
    settings = {key: setting.default for key, setting in SETTINGS.items()}
    settings.update(experiment.defaults)
    stimulus = dict(experiment.default_stimulus or {})

    sections = [file.defaults]
    if regime:
        sections.append(file.regime_defaults[regime])
    for section in sections:
        for layer in section.layers_for(experiment.name):
            is_for_this_experiment = layer is section.layers.get(experiment.name)
            for key, given in layer.settings.items():
                if is_for_this_experiment or key not in experiment.protected_defaults:
                    settings[key] = given.value
            if experiment.default_stimulus:
                for key, given in layer.stimulus_changes.get(0, {}).items():
                    stimulus[key] = given.value

    wanted_keys = set(experiment.keys) - _KEYS_RESOLVED_ELSEWHERE
    if with_theta:
        wanted_keys.add("theta")
    settings = {key: value for key, value in settings.items() if key in wanted_keys}
    return CollectedDefaults(settings, stimulus)


def ignored_regime_default_warnings(
    experiment: ExperimentSchema, file: NeuronFile, regimes: Sweep, given_keys: Collection[str]
) -> list[str]:
    """Return a warning for each swept regime that would have other defaults if it ran alone.

    A sweep over regimes uses one set of defaults for all of them, apart from the event levels.
    Keys that the user gave need no default, and so get no warning.
    """

    def defaults_in(regime: str | None) -> dict[str, Any]:
        defaults = collect_defaults(experiment, file, regime)
        return defaults.settings | defaults.stimulus

    common_defaults = defaults_in(None)
    exempt_keys = {*EVENT_LEVELS, *given_keys}
    warnings = []
    for regime in regimes.values:
        ignored_keys = [
            key
            for key, value in defaults_in(regime).items()
            if value != common_defaults.get(key) and key not in exempt_keys
        ]
        if ignored_keys:
            warnings.append(
                f"In a sweep over regimes, {regime} runs without its own default "
                f"{' and '.join(ignored_keys)}. Give one value for all regimes, or run each "
                "regime separately."
            )
    return warnings


def build_neuron(
    experiment: ExperimentSchema, file: NeuronFile, automatic: AutomaticDefaults
) -> Neuron:
    """Build the `Neuron` of a file, with the parameters and event levels of each of its regimes."""
    neuron = Neuron(
        name=file.name,
        equations=file.equations,
        parameters=file.parameters,
        initial_state=file.initial_state,
        scales=automatic.scales,
        rest=file.rest,
        labels=file.labels,
        has_top_level_keys=file.has_top_level_keys,
        has_closed_form=file.is_default,
        keeps_released_starts=file.is_default,
        spike=automatic.spike,
    )
    regimes = {}
    for regime in file.regimes:
        parameters = {
            neuron.parameter_key(name): value for name, value in file.regime_values(regime).items()
        }
        defaults = collect_defaults(experiment, file, regime).settings
        # A level that is not a number is automatic, and is the same for all regimes.
        levels = {
            key: defaults[key] for key in EVENT_LEVELS if isinstance(defaults.get(key), float)
        }
        regimes[regime] = parameters | levels
    return replace(neuron, regimes=regimes)
