"""What the neurons do, as against their mean: how far they keep in step, and their own rates."""

import math
from typing import Any

from stimlab.analysis import cycle_statistics
from stimlab.analysis.regimes import is_rhythm
from stimlab.dimension import Column, Dimension
from stimlab.jobs import Note, Output
from stimlab.lazy import Array, np
from stimlab.protocol.sweep_point import Point

DATA = {
    "synchrony": Column(
        "√(Var X/(Var X + mean `var_x`)) over time: 1 in step, about 1/√N out of step"
    ),
    "neuron_rate": Column("with `watch`, a neuron's own onsets a step", Dimension.RATE),
    "neuron_spikes_per_cycle": Column("likewise, its spikes between them"),
}
_ROUNDING = 1e-11  # The share of X² below which a variance is lost in the sums that it comes from.
_CHANCE = 2  # Times 1/√N: the most synchrony that neurons out of step show.


def _variance_of_mean(point: Point, records: Array) -> Any:
    means = records["sum"] / point["steps"]
    variance = (records["squares"] / point["steps"] - means**2).mean(axis=-1)
    return np.where(variance > _ROUNDING * (means**2).mean(axis=-1), variance, 0.0)


def synchrony(point: Point, records: Array) -> Any:
    """NaN where nothing varies."""
    shared = _variance_of_mean(point, records)
    whole = shared + records["variances"].mean(axis=-1) / point["steps"]
    return np.where(whole > (1e-9 * point.spike_height) ** 2, np.sqrt(shared / whole), np.nan)


def are_independent(point: Point, records: Array) -> Any:
    """Whether X varies no more than the mean of so many unrelated neurons would."""
    found = synchrony(point, records)
    return (found > 0) & (found < min(_CHANCE / math.sqrt(point["N"]), 0.5))


def have_rhythm(point: Point, records: Array) -> Any:
    """Whether X has a rhythm of any height, beyond what unrelated neurons would give it."""
    swing = (records["high"] - records["low"]).mean(axis=-1) / point.spike_height
    deviation = np.sqrt(_variance_of_mean(point, records)) / point.spike_height
    return is_rhythm(swing, deviation) & ~are_independent(point, records)


def fire_unseen(point: Point, seen: Output) -> Any:
    """Whether they have onsets where X has none, and are spread too far for those to be noise.

    A reduced model has only the edge of its cloud to go by.
    """
    records, spread, theta = seen["records"], seen["spread"], point["theta"]
    cloud = (records["x"] + 2 * spread >= theta) & (records["high"] < theta)
    firing = seen.get("firing", cloud) & (spread > 2 * np.expand_dims(point.noise_on_x, -1))
    return firing.mean(axis=-1) > 0.5


def watched(model: str, point: Point, seen: Output, notes: list[Note]) -> dict[str, Any]:
    """Their own rates, at one point."""
    records = seen["neurons"]
    found: dict[str, Any] = {"neuron_rate": records["onsets"].mean() / point["steps"]}
    if cycles := cycle_statistics.cycles(records).sum():
        spikes = (records["spikes_by_last"] - records["spikes_by_first"]).sum()
        found["neuron_spikes_per_cycle"] = spikes / cycles
    for column, events in ("neuron_rate", "onsets"), ("neuron_spikes_per_cycle", "spikes"):
        if cycle_statistics.is_hidden(records[events].sum(), seen[f"neurons_clear_{events}"].sum()):
            found[column] = found["neuron_spikes_per_cycle"] = None
            text = f"has neurons so noisy that {column} would count noise, and is left out"
            advice = "Lower --sigma or --rearm; or, for tall spikes, raise --prominence."
            notes.append(Note(model, f"noisy-{column}", text, point.swept, advice))
    return found
