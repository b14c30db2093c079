"""Whether a mixture's groups were enough for a free run, where their strain has not said no.

Records are [point, trial].
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from stimlab.analysis import cycle_statistics
from stimlab.jobs import Note, Output, SubJob, Task
from stimlab.lazy import Array, np
from stimlab.models import MODELS
from stimlab.models.mixture.component_counts import (
    MAX_COMPONENTS,
    MERGE_TOLERANCE,
    STRONG_CONTRACTION,
    WEAK_COUPLING,
)
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import runs

_SLIGHT = 0.01  # A strain below which the groups have hardly ever run short.
_LEAST = 0.1  # What the lost shape of a loosely coupled cloud is worth, as a strain.
_FEW = 100  # Neurons.
_STEADY, _REGULAR, _IRREGULAR = 0.05, 0.1, 0.5  # The intervals' coefficient of variation.
_FINER = 4  # Times the groups.
_RATE, _SWING = 0.02, 0.03  # The shares by which those may then move.


class Depth(NamedTuple):
    """By point."""

    groups: Array
    """Those with which it is worth running again; or the ones that it has."""
    doubts: list[tuple[Array, Note]]
    """Where each warning holds, as it stands."""


def _swings(records: Array) -> Array:
    """Each trial's max − min: the mean over its cycles, or without any, over the run."""
    count = cycle_statistics.cycles(records)
    whole = records["high"] - records["low"]
    return np.where(count > 0, records["peak_to_peak_sum"] / np.maximum(count, 1), whole)


def _barely_counts(point: Point, records: Array, strain: Any) -> Any:
    """Whether X turns nearer to `theta` or `rearm` than the groups blur the neurons, so that it
    may gain or lose whole cycles. Unless it is regular, even a slight blur decides."""
    low, high, swing = (
        a.mean(axis=-1) for a in (records["low"], records["high"], _swings(records))
    )
    is_regular = cycle_statistics.variation(records) < _REGULAR
    least = np.where(_is_loose(point), _LEAST, _SLIGHT)
    strain = np.where(is_regular, strain, np.maximum(strain, least))
    blur = MERGE_TOLERANCE * point.population.neuron.scales.spike_height * np.sqrt(strain)
    margin = np.minimum(abs(low + swing - point["theta"]), abs(high - swing - point["rearm"]))
    return (margin < blur) & (high + blur > point["theta"]) & (low - blur < point["rearm"])


def _couplings(point: Point) -> list[Any]:
    """Each population's c, with or without a delay."""
    return [point.varied.get("c", member.settings["c"]) for member in point.populations.values()]


def _is_loose(point: Point) -> Any:
    """Whether the coupling of some population, observed or not, lets its noise build up."""
    if point.varied:
        sigma = point.varied.get("sigma", point["sigma"])
        return _couplings(point)[0] * point.noise_on_x < STRONG_CONTRACTION * sigma
    pairs = zip(_couplings(point), point.circuit.populations)
    return np.any([c * p.noise_on_x < STRONG_CONTRACTION * p.sigma for c, p in pairs])


def _is_left_to_chance(point: Point, records: Array) -> Array:
    """Whether firing may hang on the sample variance of a few neurons, which a group lacks, or on
    the far tail of a cloud. It is then irregular, and with many neurons also rare."""
    is_rare = cycle_statistics.periods(records) > point.longest_wait / 2
    is_irregular = cycle_statistics.variation(records) > _IRREGULAR
    return (
        _is_loose(point)
        & is_irregular
        & (is_rare | (point.circuit.largest_simulated_count <= _FEW))
    )


def _finer_groups(point: Point) -> Array:
    """Those that resolve the neurons better: one each, where that can be had. 0 where strong
    coupling leaves nothing more to resolve."""
    circuit = point.circuit
    groups = (
        int(circuit.largest_simulated_count)
        if circuit.largest_simulated_count <= MAX_COMPONENTS
        else _other_groups(point)
    )
    return np.where(
        _is_loose(point) | any(p.heterogeneous_parameters for p in circuit.populations), groups, 0
    )


def _other_groups(point: Point) -> int:
    """What to try instead: more, or where there can be no more, fewer."""
    groups, most = (
        point.circuit.max_components,
        int(min(point.circuit.largest_simulated_count, MAX_COMPONENTS)),
    )
    if groups == most:
        return groups // 2
    return _FINER * groups if 2 * _FINER * groups <= most else most


def _one_trial(model: str, point: Point, stimulated: bool) -> Output:
    seen = runs.Run.free(model, point, [0]).observe(point["steps"], stimulated)
    return {"records": seen["records"]}


def _differs(usual: Array, other: Array) -> Array:
    """Whether one other trial lies further from the usual ones than their scatter allows. That of
    a single trial's count is told by its intervals."""
    onsets, swings = usual["onsets"], _swings(usual)
    count, swing = onsets.mean(axis=-1), swings.mean(axis=-1)
    scatter = onsets.std(axis=-1)
    if onsets.shape[-1] == 1:
        scatter = np.nan_to_num(cycle_statistics.variation(usual), nan=1) * np.sqrt(count)
    in_rate = abs(other["onsets"] - count) > _RATE * count + 3 * scatter + 1
    return in_rate | (abs(_swings(other) - swing) > _SWING * swing + 3 * swings.std(axis=-1))


def check(model: str, point: Point, seen: Output, stimulated: bool) -> SubJob:
    """Gives its `Depth`. Other models have no doubts, nor has one with a group for each neuron."""
    groups = np.full(point.point_count, point.circuit.max_components)
    if (
        not MODELS[model].has_groups
        or point.circuit.largest_simulated_count <= point.circuit.max_components
    ):
        return Depth(groups, [])
    records, strained = (
        seen[name].reshape(point.point_count, -1) for name in ("records", "strained")
    )
    strain = np.nansum(strained, axis=-1) / records["clock"].sum(axis=-1)
    unsaid = (strain <= 1) & ~records["diverged"].any(axis=-1)
    chance = (
        unsaid | (point.circuit.largest_simulated_count <= MAX_COMPONENTS)
    ) & _is_left_to_chance(point, records)
    barely = unsaid & _barely_counts(point, records, strain)
    # One trial cannot vouch for such a rate, and it hangs on the shape of the cloud.
    unsteady = unsaid & _is_loose(point) & (cycle_statistics.variation(records) > _STEADY)
    # Under the weakest coupling, stragglers can build up unstrained until they break the rhythm.
    moved = unsaid & ((strain > _SLIGHT) | (np.min(_couplings(point), axis=0) < WEAK_COUPLING))
    other = _other_groups(point)
    if moved.any():
        (found,) = yield [
            Task(_one_trial, (model, point.part(moved).with_groups(other), stimulated))
        ]
        moved[moved] = _differs(records[moved], found["records"])
    wanted = groups, moved * other, (chance | barely | unsteady) * _finer_groups(point)
    return Depth(np.max(wanted, axis=0), [*zip((chance, barely, moved), _warnings(model, point))])


def _warnings(model: str, point: Point) -> Iterator[Note]:
    text = "may be far off, as chance sets the firing of its weakly coupled neurons"
    advice = "With --groups at least N it is exact."
    advice = (
        advice
        if point.circuit.largest_simulated_count <= MAX_COMPONENTS
        else cycle_statistics.more_groups(point)
    )
    yield Note(model, "chance", text, {}, advice)
    text = "is out of its depth, as X turns too near to theta or rearm for its groups to tell"
    advice = "Move --theta and --rearm well within its range, or check it against network."
    yield Note(model, "barely", text, {}, advice)
    text = f"is out of its depth, as its rate or swing changes with {_other_groups(point)} groups"
    yield Note(model, "unsettled", text, {}, cycle_statistics.more_groups(point))
