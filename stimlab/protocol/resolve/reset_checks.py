"""Errors, warnings and notes for populations and connections of neurons with a reset."""

from __future__ import annotations

import math
from collections.abc import Iterator

from stimlab.models.circuit import CHEMICAL
from stimlab.protocol.build_circuit import settings_by_connection
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.sweep_point import Point

_ONE_NEURON = "--N 1 --sigma 0"


def synapses_without_level(protocol: Protocol) -> Iterator[tuple[str, str]]:
    """Yield a key and a message for each chemical connection whose level cannot be derived."""
    for index, connection in enumerate(settings_by_connection(protocol.settings)):
        if CHEMICAL not in values_of(connection["kind"]) or "level" in connection:
            continue
        for source in values_of(connection.get("from", "")):
            spike = protocol.populations[source].spike
            if spike and not spike.has_fixed_threshold:
                message = (
                    "a chemical connection opens while its source's x is above a level, but no "
                    "fixed level marks this source's spikes: its threshold moves, or it is reset "
                    "within the step. Give the connection a `level`."
                )
                yield f"connections.{index}.kind", message


def population_notes(protocol: Protocol) -> list[str]:
    """Return a note on how the onsets of many neurons with a reset are found, if there are any."""
    if "theta" not in protocol.experiment.keys:
        return []
    if not any(point.spike and _neurons_differ(point) for point in _corner_points(protocol)):
        return []
    if protocol.experiment.starts_at_rest:
        return [
            "The network counts as having spiked once its neurons have fired N/2 spikes in all."
        ]
    return [
        "The population's onsets are those of its mean X, which must rise through the midpoint "
        "between the reset value and the threshold. If a neuron at that midpoint would not fire "
        "without input, X must reach the threshold itself. "
        "--theta sets another level, and --watch counts the resets of single neurons."
    ]


def population_warnings(protocol: Protocol) -> list[str]:
    """Return warnings on what a reset hides from, or does to, a population's mean."""
    detects_onsets = "theta" in protocol.experiment.keys
    reduced = [model.name for model in protocol.models if not model.simulates_each_neuron]
    warnings = []
    for point in _corner_points(protocol):
        if not _neurons_differ(point):
            continue
        levels = point.observed.reset_levels()
        needs_threshold = point.spike and levels and not levels.fires_from_halfway
        if detects_onsets and needs_threshold and point.starts_at_rest and reduced:
            warnings.append(
                f"{' and '.join(reduced)} cannot count single resets, and will show a spike only "
                "if the mean X itself reaches the threshold. Rely on --models network."
            )
        if point.observed.ceiling() < math.inf and point["c"]:
            warnings.append(
                "This neuron goes far past its threshold before it is reset, and the coupling "
                "passes that overshoot on to the others. Cap the next value with min(…, peak) in "
                f"its file, or use --c 0 or {_ONE_NEURON}."
            )
    return list(dict.fromkeys(warnings))


def _corner_points(protocol: Protocol) -> list[Point]:
    """Return the two extreme points of a sweep, or none if no neuron has a reset."""
    has_reset = any(neuron.spike for neuron in protocol.neurons.values())
    return protocol.corner_points({}) if has_reset else []


def _neurons_differ(point: Point) -> bool:
    return point.circuit.simulated_counts[point.circuit.observed] > 1
