"""A result's settings in a line: the population, and all else that is not at its default."""

from typing import Any

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.experiments import EXPERIMENTS
from stimlab.report.text.text_tables import PARTS, parts, setting
from stimlab.report.views.sweep_panels import symbol
from stimlab.results.result_record import Record, flat_settings
from stimlab.results.stored_protocol import point_at, resolved

_ALWAYS = "neuron", "J", "beta", "sigma", "N"
_NEVER = "format", "experiment", "name", "regime", "models", "keep_trials"


def _defaults(record: Record) -> dict[str, Any]:
    """For its neuron and regime. Levels that a free run would have to give count as not usual."""
    given = record.protocol
    if EXPERIMENTS[record.experiment].reads_recordings:
        return {"seed": 0, "phases": given["phases"]}
    source: dict[str, Any] = {key: given[key] for key in ("experiment", "neuron") if key in given}
    if isinstance(given.get("regime"), str):
        source["regime"] = given["regime"]
    protocol = resolved(source)
    usual = flat_settings(protocol.to_mapping())
    if any(remark.startswith("Chose") for remark in protocol.notes):
        usual = {key: value for key, value in usual.items() if key not in EVENT_LEVELS}
    if steps := protocol.experiment.default_steps:
        stretch, own = protocol.neuron.scales.time_factor, point_at(protocol.to_mapping(), {})
        if own["steps"] == steps(own.stimuli, stretch):  # It follows the stimulus.
            usual["steps"] = steps(point_at(given, {}).stimuli, stretch)
    return usual


def facts(record: Record) -> list[str]:
    """Swept settings are left to the axes and legends."""
    usual, found, flat = _defaults(record), [], flat_settings(record.protocol)
    flat = {k: v for k, v in flat.items() if not {k, f"stimulus_{k}"} & {*record.swept}}
    few = len(record.protocol.get("parameters", ())) <= 6
    for key, value in flat.items():
        always = key in _ALWAYS or (few and key.startswith("parameters."))
        told = key not in _NEVER and not key.startswith(PARTS)
        if told and (always or value != usual.get(key)):
            found.append(f"{symbol(key)} = {setting(value)}")
    return found + [_part(path, own) for path, own in parts(flat).items()]


def _part(path: str, own: dict[str, Any]) -> str:
    """A population or connection, as in `E → I chemical (strength = 0.2)`."""
    name = path.partition(".")[2]
    if path.startswith("connections"):
        ends = f"{own.pop('from')} → {own.pop('to')}" if "from" in own else "connection"
        name = f"{ends} {own.pop('kind')}"
    listed = ", ".join(f"{symbol(key)} = {setting(value)}" for key, value in own.items())
    return f"{name} ({listed})" if listed else name
