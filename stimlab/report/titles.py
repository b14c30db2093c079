"""A result's settings in a line: the population, and all else that is not at its default."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from stimlab.experiments import EXPERIMENTS
from stimlab.protocol.reading.nodes import Place, from_python
from stimlab.protocol.resolving.sources import gather
from stimlab.report.listings import setting
from stimlab.report.sweeps import symbol
from stimlab.results.record import Record, flat_settings
from stimlab.stimuli import Stimulus

_ALWAYS = "J", "beta", "sigma", "N"
_NEVER = "format", "experiment", "name", "regime", "models", "keep_trials"


@cache
def _defaults(experiment: str, regime: str | None) -> Mapping[str, Any]:
    source = {"experiment": experiment} | ({"regime": regime} if regime else {})
    (protocol,) = gather([source], from_python({}, Place("")), EXPERIMENTS).protocols
    return flat_settings(protocol.plain())


def facts(record: Record) -> list[str]:
    """Swept settings are left to the axes and legends."""
    regime = record.protocol.get("regime")
    usual = dict(_defaults(record.experiment, regime if isinstance(regime, str) else None))
    given = flat_settings(record.protocol)
    if default_steps := _default_steps(record):
        usual["steps"] = default_steps
    found = []
    for key, value in given.items():
        swept = key in record.swept or f"stimulus_{key}" in record.swept
        if not swept and key not in _NEVER and (key in _ALWAYS or value != usual.get(key)):
            found.append(f"{symbol(key)} = {setting(value)}")
    return found


def _default_steps(record: Record) -> int | None:
    """Where it follows the stimulus, and that has no swept time."""
    rule, given = EXPERIMENTS[record.experiment].steps, record.protocol.get("stimulus", [])
    fields = [s | {"amplitude": 0} for s in (given if isinstance(given, list) else [given])]
    timed = any(
        not isinstance(v, int) for s in fields for k, v in s.items() if k not in ("shape", "values")
    )
    return rule([Stimulus(**s) for s in fields]) if rule and not timed else None
