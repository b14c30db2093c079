"""Check that the settings of a protocol fit together, when each of them is valid by itself.

A check on a swept setting looks at the value of the sweep that is most likely to fail it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from stimlab.models import MODELS, REFERENCE
from stimlab.models.circuit import Edges
from stimlab.neurons import branches
from stimlab.neurons.tree import INPUT
from stimlab.parsing.input_limits import MAX_SWEEP_POINTS
from stimlab.parsing.nodes import ErrorCollector, SourceLocation
from stimlab.protocol.build_circuit import PopulationSettings, keys_under, settings_by_connection
from stimlab.protocol.resolve.settings_layers import DEFAULT_LOCATION, LocatedSettings
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.circuit_keys import ALL_TO_ALL
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.protocol.settings.protocol_keys import STIMULUS_SETTINGS
from stimlab.stimuli import TARGET_KEYS, Stimulus

_MIN_SINE_PERIOD = 3
"""With a period of 1 or 2 steps, a sine is sampled only at its zeros."""


class ValidationFailure(NamedTuple):
    """One way in which the settings of a protocol do not fit together."""

    message: str
    """What is wrong, and how to fix it."""
    keys: Sequence[str]
    """The keys that may be at fault. The error points to the first of them that the user gave."""


def validate_protocol(
    protocol: Protocol,
    given: LocatedSettings,
    stimuli: Sequence[LocatedSettings],
    protocol_location: SourceLocation,
    errors: ErrorCollector,
) -> None:
    """Add to `errors` every way in which a protocol's settings do not fit together.

    `given` and `stimuli` say where each setting came from. An error about keys that the user did
    not give points to `protocol_location`. Checks that need sound settings are skipped once there
    is any error.
    """

    def report(failures: Iterable[ValidationFailure], fields: LocatedSettings) -> None:
        for failure in failures:
            location, key = _locate_failure(failure, fields, protocol_location)
            errors.add(location, key, failure.message)

    if protocol.point_count > MAX_SWEEP_POINTS:
        report([_oversized_sweep_failure(protocol)], given)
        return
    report(_check_measurement(protocol, given), given)
    report(_check_models_support_protocol(protocol), given)
    report(_check_reduced_models_apply(protocol), given)
    report(_check_populations(protocol), given)
    if not errors:
        report(_check_graphs(protocol), given)
    for fields, stimulus in zip(stimuli, protocol.stimuli):
        if not errors:
            for failure in _check_stimulus_reaches_a_neuron(protocol, stimulus):
                errors.add(fields["fraction"].location, "fraction", failure.message)
        report(_check_stimulus_times(protocol, stimulus), given | fields)
    if errors:
        return
    experiment_failure = protocol.experiment.validate(protocol)
    if experiment_failure:
        key, message = experiment_failure
        report(
            [ValidationFailure(message, [key])], stimuli[0] if key in STIMULUS_SETTINGS else given
        )


def drop_unusable_default_models(protocol: Protocol) -> Protocol:
    """Return a protocol with only the network, and a warning, if no reduced model can be derived.

    This is for models that were chosen by default. If the user chose them, it is an error instead.
    """
    reason = _why_no_reduced_model(protocol)
    if not reason:
        return protocol
    settings = {**protocol.settings, "models": (REFERENCE,)}
    warning = f"{reason} Until then, only the network model is run."
    return replace(protocol, settings=settings, warnings=(*protocol.warnings, warning))


def _locate_failure(
    failure: ValidationFailure, fields: LocatedSettings, protocol_location: SourceLocation
) -> tuple[SourceLocation, str]:
    """Return the location and key to blame: the first key of the failure that the user gave."""
    for key in failure.keys:
        if key in fields and fields[key].location is not DEFAULT_LOCATION:
            return fields[key].location, key
    return protocol_location, failure.keys[0]


def _oversized_sweep_failure(protocol: Protocol) -> ValidationFailure:
    """Describe a sweep that has too many points, with the size of each of its axes."""
    shape = " × ".join(f"{axis.sweep.count:,} {axis.column}" for axis in protocol.axes)
    size = f"{protocol.point_count:,}" if protocol.point_count < 1e30 else "over 1e30"
    message = (
        f"the sweep has {size} points ({shape}); the limit is {MAX_SWEEP_POINTS:,}. "
        "Use fewer values."
    )
    return ValidationFailure(message, [axis.key for axis in protocol.axes])


def _check_measurement(protocol: Protocol, given: LocatedSettings) -> Iterator[ValidationFailure]:
    """Check that `max_trials` allows the first trials, and that `method` suits a simulation."""
    max_trials = protocol.settings.get("max_trials", math.inf)
    trials = protocol.settings.get("trials", 1)
    if "max_trials" in given and max_trials < trials:
        message = (
            f"{max_trials} is fewer than the {trials} trials that every point starts with. "
            "Raise it, or lower `trials`."
        )
        yield ValidationFailure(message, ["max_trials"])
    if protocol.settings.get("method") == "fit":
        message = (
            "the method fit is only for recordings, in `stimlab infer`. Use direct or adjoint."
        )
        yield ValidationFailure(message, ["method"])


def _check_models_support_protocol(protocol: Protocol) -> Iterator[ValidationFailure]:
    """Ask each model whether it has equations for this neuron and circuit."""
    for name in protocol.settings.get("models", ()):
        if reason := MODELS[name].unsupported_reason(protocol.has_closed_form):
            yield ValidationFailure(reason, ["models"])


def _check_reduced_models_apply(protocol: Protocol) -> Iterator[ValidationFailure]:
    """Check that reduced models can be derived for the neurons, if any are asked for."""
    reduced_models = set(protocol.settings.get("models", ())) - {REFERENCE}
    reason = _why_no_reduced_model(protocol) if reduced_models else None
    if reason:
        yield ValidationFailure(f"{reason} Or use --models network.", ["models"])


def _why_no_reduced_model(protocol: Protocol) -> str | None:
    """Return why no reduced model can be derived for a protocol and how to fix that, or None.

    A continuous distribution never meets a test for equality. That does not matter if all neurons
    follow one trajectory, as they do in a homogeneous population without noise.
    """
    for population in protocol.populations.values():
        neuron = population.neuron
        has_noise = any(values_of(population.settings.get("sigma")))
        neurons_differ = protocol.is_circuit or has_noise
        if neurons_differ and branches.smooth_branches(neuron.equations).tests_equality:
            return (
                f"{neuron.name} tests a variable with == or !=, which no reduced model can follow. "
                "Write the test as an inequality, such as r < 0.5 for r == 0."
            )
    return None


def _check_populations(protocol: Protocol) -> Iterator[ValidationFailure]:
    """Check each population, and name it in the message and the keys of any failure."""
    for name, population in protocol.populations.items():
        prefix = f"in population {name}, " if name else ""
        failures = [
            *_check_event_levels(protocol, population),
            *_check_size_is_finite(population),
            *_check_second_variable_exists(population),
            *_check_input_enters(protocol, name, population),
        ]
        for failure in failures:
            paths = [_full_path(name, population, key) for key in failure.keys]
            yield ValidationFailure(prefix + failure.message, paths)


def _full_path(name: str, population: PopulationSettings, key: str) -> str:
    """Return the path at which a population's setting is written: its own, or the top level's."""
    if not name or key in population.inherited:
        return key
    return f"populations.{name}.{key}"


def _check_event_levels(
    protocol: Protocol, population: PopulationSettings
) -> Iterator[ValidationFailure]:
    """Check that `rearm` is below `theta` in every regime, if the experiment detects onsets."""
    if "theta" not in protocol.experiment.keys:
        return
    for regime in values_of(population.settings.get("regime")):
        settings = {**population.neuron.regimes.get(regime, {}), **population.settings}
        theta = settings.get("theta", math.inf)
        rearm = settings.get("rearm", -math.inf)
        if rearm >= theta:
            message = f"rearm ({rearm:g}) must be below theta ({theta:g}). Change one of them."
            yield ValidationFailure(message, ["rearm", "theta"])


def _check_size_is_finite(population: PopulationSettings) -> Iterator[ValidationFailure]:
    """Check that N is finite if any model simulates each neuron."""
    is_infinite = math.inf in values_of(population.settings.get("N"))
    for model in population.settings.get("models", ()):
        if is_infinite and MODELS[model].simulates_each_neuron:
            message = (
                f"{model} simulates each neuron, so N cannot be inf. "
                "Give a finite N, or leave that model out: --models mixture,gaussian."
            )
            yield ValidationFailure(message, ["N"])


def _check_second_variable_exists(population: PopulationSettings) -> Iterator[ValidationFailure]:
    """Check that `y0` is given only for a neuron with at least two variables."""
    neuron = population.neuron
    if "y0" in population.settings and len(neuron.initial_state) == 1:
        message = f"{neuron.name} has no second variable for y0 to set. Leave this key out."
        yield ValidationFailure(message, ["y0"])


def _check_input_enters(
    protocol: Protocol, name: str, population: PopulationSettings
) -> Iterator[ValidationFailure]:
    """Check that a population's equations use I, if a stimulus or a connection targets it."""
    is_stimulated = any(
        name in values_of(stimulus.get("target", name)) for stimulus in protocol.stimuli
    )
    is_connected = any(
        connection.get("to", "") == name for connection in settings_by_connection(protocol.settings)
    )
    equations = population.neuron.equations
    if (is_stimulated or is_connected) and INPUT not in equations.names_used_by(equations.next):
        message = (
            f"{population.neuron.name} has no I in its equations, so no stimulus or connection can "
            "reach it. Add `+ I` to the line of `next` where the current enters."
        )
        yield ValidationFailure(message, ["neuron"])


def _check_graphs(protocol: Protocol) -> Iterator[ValidationFailure]:
    """Check the graph of each population and connection against the populations' sizes."""
    populations = protocol.populations
    for name, population in populations.items():
        graph = keys_under(population.settings, "graph")
        for failure in _check_graph(graph, population, population):
            paths = [_full_path(name, population, f"graph.{key}") for key in failure.keys]
            yield ValidationFailure(failure.message, paths)
    for index, connection in enumerate(settings_by_connection(protocol.settings)):
        source = populations[connection.get("from", "")]
        target = populations[connection.get("to", "")]
        for failure in _check_graph(keys_under(connection, "graph"), source, target):
            paths = [f"connections.{index}.graph.{key}" for key in failure.keys]
            yield ValidationFailure(failure.message, paths)


def _check_graph(
    graph: Mapping[str, Any], source: PopulationSettings, target: PopulationSettings
) -> Iterator[ValidationFailure]:
    """Check that a graph can join two populations. The failures name keys within the graph."""
    source_count = min(values_of(source.settings["N"]))
    target_count = min(values_of(target.settings["N"]))
    if "edges" in graph:
        message = _first_edge_error(graph["edges"], graph["directed"], source_count, target_count)
        if message:
            yield ValidationFailure(message, ["edges"])

    kinds = set(values_of(graph.get("kind", ALL_TO_ALL))) - {ALL_TO_ALL}
    if not kinds:
        return
    degrees = values_of(graph["degree"])
    if max(degrees) >= source_count:
        message = (
            f"a neuron cannot have {max(degrees):,} sources. "
            f"Give a degree below N, which is {source_count:,}, or raise N."
        )
        yield ValidationFailure(message, ["degree"])
    odd_degree = next((degree for degree in degrees if degree % 2), None)
    for kind in sorted(kinds - {"random"}):
        if odd_degree is not None:
            message = (
                f"a {kind} graph needs an even degree. Give {odd_degree + 1}, not {odd_degree}."
            )
            yield ValidationFailure(message, ["degree"])
        if source.settings["N"] != target.settings["N"]:
            message = (
                f"a {kind} graph cannot join populations of different sizes. "
                "Give both the same N, or use `kind: random` or a file of edges."
            )
            yield ValidationFailure(message, ["kind"])


def _first_edge_error(
    edges: Edges, is_directed: bool, source_count: int, target_count: int
) -> str | None:
    """Return what is wrong with the first faulty edge between populations of these sizes."""
    directed_hint = "If the edges go one way only, add `directed: true`."
    weights: dict[tuple[float, float], list[float]] = {}
    for source, target, *weight in edges.rows():
        for neuron, count in ((source, source_count), (target, target_count)):
            if neuron >= count:
                return (
                    f"the edge {source},{target} names neuron {neuron}, which does not exist: "
                    f"neurons are numbered from 0 to {count - 1:,}. Correct the edge, or raise N."
                )
        if is_directed:
            continue
        if target >= source_count or source >= target_count:
            return (
                f"the edge {source},{target} cannot go both ways, as the populations differ in "
                f"size. {directed_hint}"
            )
        pair = (min(source, target), max(source, target))
        if weights.setdefault(pair, weight) != weight:
            return (
                f"the edges {source},{target} and {target},{source} have different weights. "
                f"{directed_hint}"
            )
    return None


def _check_stimulus_reaches_a_neuron(
    protocol: Protocol, stimulus: Mapping[str, Any]
) -> Iterator[ValidationFailure]:
    """Check that a stimulus's `fraction` rounds to at least one neuron in each of its targets."""
    if "fraction" not in stimulus:
        return
    populations = protocol.populations
    targets = values_of(stimulus["target"]) if "target" in stimulus else populations
    N = min(min(values_of(populations[name].settings["N"])) for name in targets)
    fraction = min(values_of(stimulus["fraction"]))
    if fraction * N > 0.5:
        return
    if math.isinf(N):
        message = "a fraction of 0 stimulates no neuron. Give a fraction above 0."
    else:
        message = (
            f"{fraction:g} of {N:,} neurons rounds to none, so no neuron would be stimulated. "
            f"Give at least {1 / N:.3g}, or raise N."
        )
    yield ValidationFailure(message, ["fraction"])


def _check_stimulus_times(
    protocol: Protocol, settings: Mapping[str, Any]
) -> Iterator[ValidationFailure]:
    """Check that a stimulus starts within the run, and that it can repeat with its period.

    `settings` are those of the stimulus. Only the first failure is yielded.
    """
    if "start" not in settings:  # Its shape or start could not be read, which has been reported.
        return
    stimulus = _worst_case_stimulus(settings)
    steps = protocol.settings.get("steps", math.inf)
    if protocol.experiment.stimulus_clock and stimulus.start >= steps:
        message = (
            f"a start of {stimulus.start} is after the end of the run ({steps} steps). "
            f"Give a start from 0 to {steps - 1}, or raise `steps`."
        )
        yield ValidationFailure(message, ["start", "steps"])
    elif not stimulus.period:
        if stimulus.count:
            yield ValidationFailure("a count of repeats needs a `period`. Give one.", ["count"])
    elif stimulus.shape == "sine" and stimulus.period < _MIN_SINE_PERIOD:
        message = (
            f"this sine would be 0 on every step. Give a period of {_MIN_SINE_PERIOD} or more."
        )
        yield ValidationFailure(message, ["period"])
    elif stimulus.repeats and stimulus.duration > stimulus.period:
        message = (
            f"each {stimulus.shape} lasts {stimulus.duration} steps, longer than its period of "
            f"{stimulus.period}. Shorten it, or lengthen the period."
        )
        yield ValidationFailure(message, ["period", "width"])


def _worst_case_stimulus(settings: Mapping[str, Any]) -> Stimulus:
    """Build a stimulus with the shortest period of a sweep, and the largest of each other value."""
    values: dict[str, Any] = {"amplitude": 0, "width": 1}  # For when these could not be read.
    for key, value in settings.items():
        if key == "values":
            values[key] = value
        elif key == "period":
            values[key] = min(values_of(value))
        elif key not in TARGET_KEYS:
            values[key] = max(values_of(value))
    return Stimulus(**values)
