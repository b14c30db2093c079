"""Pick the settings that identify a result, for the heading of a figure or a summary."""

from typing import Any

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.experiments import EXPERIMENTS
from stimlab.report.text.text_tables import CIRCUIT_PREFIXES, circuit_parts, format_setting
from stimlab.report.views.labels import setting_symbol
from stimlab.results.result_record import ResultRecord, flat_settings
from stimlab.results.stored_protocol import resolve_stored, stored_point

_ALWAYS_SHOWN = "neuron", "J", "beta", "sigma", "N"
_NEVER_SHOWN = "format", "experiment", "name", "regime", "models", "keep_trials"
_FEW_PARAMETERS = 6  # A neuron with no more than this shows them all, even at their defaults.


def identifying_settings(record: ResultRecord) -> list[str]:
    """Return the settings that identify a result, each as text such as "σ = 0.001".

    These are the neuron, the main settings of the population, and all that are not at their
    defaults. Swept settings are left out, since axes and legends show them.
    """
    defaults = _default_settings(record)
    fixed_settings = {
        key: value
        for key, value in flat_settings(record.protocol).items()
        if key not in record.swept and f"stimulus_{key}" not in record.swept
    }
    has_few_parameters = len(record.protocol.get("parameters", ())) <= _FEW_PARAMETERS

    texts = []
    for key, value in fixed_settings.items():
        if key in _NEVER_SHOWN or key.startswith(CIRCUIT_PREFIXES):
            continue
        is_main_parameter = has_few_parameters and key.startswith("parameters.")
        if key in _ALWAYS_SHOWN or is_main_parameter or value != defaults.get(key):
            texts.append(f"{setting_symbol(key)} = {format_setting(value)}")
    for path, part_settings in circuit_parts(fixed_settings).items():
        texts.append(_describe_circuit_part(path, part_settings))
    return texts


def _default_settings(record: ResultRecord) -> dict[str, Any]:
    """Return the defaults for a result's experiment, neuron and regime, by flattened key.

    Event levels that stimlab has to choose from a free run have no default, so they are shown.
    """
    stored = record.protocol
    if EXPERIMENTS[record.experiment].reads_recordings:
        return {"seed": 0, "phases": stored["phases"]}

    source: dict[str, Any] = {key: stored[key] for key in ("experiment", "neuron") if key in stored}
    if isinstance(stored.get("regime"), str):  # Otherwise it is absent, or swept.
        source["regime"] = stored["regime"]
    protocol = resolve_stored(source)
    defaults = flat_settings(protocol.to_mapping())

    levels_were_chosen = any(level in note for note in protocol.notes for level in EVENT_LEVELS)
    if levels_were_chosen:
        defaults = {key: value for key, value in defaults.items() if key not in EVENT_LEVELS}

    steps_for = protocol.experiment.default_steps
    if steps_for:
        time_factor = protocol.neuron.scales.time_factor
        default_point = stored_point(protocol.to_mapping(), {})
        steps_follow_stimulus = default_point["steps"] == steps_for(
            default_point.stimuli, time_factor
        )
        if steps_follow_stimulus:
            defaults["steps"] = steps_for(stored_point(stored, {}).stimuli, time_factor)
    return defaults


def _describe_circuit_part(path: str, part_settings: dict[str, Any]) -> str:
    """Describe a population or a connection, as in "E → I chemical (strength = 0.2)"."""
    others = dict(part_settings)
    if path.startswith("connections"):
        ends = f"{others.pop('from')} → {others.pop('to')}" if "from" in others else "connection"
        name = f"{ends} {others.pop('kind')}"
    else:
        name = path.removeprefix("populations.")
    listed = ", ".join(
        f"{setting_symbol(key)} = {format_setting(value)}" for key, value in others.items()
    )
    return f"{name} ({listed})" if listed else name
