"""Whether a mixture's groups were enough for a free run, where their strain has not said no.

Records are [point, trial].
"""

from typing import Any, NamedTuple

from stimlab.lazy import Array, np
from stimlab.methods import runs, tallies
from stimlab.methods.base import Output, Steps, Task
from stimlab.models import MODELS
from stimlab.models.grouping import BLUR, HELD, MOST_GROUPS
from stimlab.protocol.point import Point

_SLIGHT = 0.01  # A strain below which the groups have hardly ever run short.
_FEW = 100  # Neurons.
_REGULAR, _IRREGULAR = 0.1, 0.5  # The intervals' coefficient of variation.
_FINER = 4  # Times the groups.
_RATE, _SWING = 0.02, 0.03  # The shares by which those may then move.
_EXACT = "With --groups at least N it is exact."


class Doubt(NamedTuple):
    kind: str
    holds: Array
    """By point."""
    groups: Any
    """Those that may remove it, by point or for all. None will, unless they are more than now."""
    text: str
    advice: str


def _swings(records: Array) -> Array:
    """Each trial's max − min: the mean over its cycles, or without any, over the run."""
    count = tallies.cycles(records)
    whole = records["high"] - records["low"]
    return np.where(count > 0, records["swings"] / np.maximum(count, 1), whole)


def _barely_counts(point: Point, records: Array, strain: Any) -> Any:
    """Whether X turns nearer to `theta` or `rearm` than the groups blur the neurons, so that it
    may gain or lose whole cycles. Unless it is regular, even a slight blur decides."""
    low, high, swing = (
        a.mean(axis=-1) for a in (records["low"], records["high"], _swings(records))
    )
    is_regular = tallies.variation(records) < _REGULAR
    strain = np.where(is_regular, strain, np.maximum(strain, _SLIGHT))
    blur = BLUR * point.population.neuron.scales.swing * np.sqrt(strain)
    margin = np.minimum(abs(low + swing - point["theta"]), abs(high - swing - point["rearm"]))
    return (margin < blur) & (high + blur > point["theta"]) & (low - blur < point["rearm"])


def _is_loose(point: Point) -> Any:
    c, sigma = (point.varied.get(key, point[key]) for key in ("c", "sigma"))
    return c * point.noise < HELD * sigma


def _is_left_to_chance(point: Point, records: Array) -> Array:
    """Whether firing may hang on the sample variance of a few neurons, which a group lacks."""
    are_few = point.circuit.groups < point.population.N <= _FEW
    return are_few & _is_loose(point) & (tallies.variation(records) > _IRREGULAR)


def _one_each(point: Point) -> Array:
    """The groups that would make the mixture a network itself; 0 where none would."""
    p = point.population
    return np.where((_is_loose(point) | bool(p.unlike)) & (p.N <= MOST_GROUPS), p.N, 0)


def _other_groups(point: Point) -> int:
    """What to try instead: more, or where there can be no more, fewer."""
    groups, most = point.circuit.groups, int(min(max(point.circuit.simulated), MOST_GROUPS))
    if groups == most:
        return groups // 2
    return _FINER * groups if 2 * _FINER * groups <= most else most


def _one_trial(model: str, point: Point, stimulated: bool) -> Output:
    seen = runs.Run.free(model, point, [0]).observe(point["steps"], stimulated)
    return {"records": seen["records"]}


def _differs(usual: Array, other: Array) -> Array:
    """Whether one other trial lies further from the usual ones than their scatter allows. The
    intervals tell the scatter of a count, even where the trials are too few to."""
    onsets, swings = usual["onsets"], _swings(usual)
    count, swing = onsets.mean(axis=-1), swings.mean(axis=-1)
    scatter = np.fmax(onsets.std(axis=-1), tallies.variation(usual) * np.sqrt(count))
    in_rate = abs(other["onsets"] - count) > _RATE * count + 3 * scatter + 1
    return in_rate | (abs(_swings(other) - swing) > _SWING * swing + 3 * swings.std(axis=-1))


def check(model: str, point: Point, seen: Output, stimulated: bool) -> Steps:
    """Gives the `Doubt`s, of which other models have none."""
    if not MODELS[model].has_groups:
        return []
    if max(point.circuit.simulated) <= point.circuit.groups:  # It has a group for each neuron.
        return []
    records, strained = (seen[name].reshape(point.count, -1) for name in ("records", "strained"))
    strain = np.nansum(strained, axis=-1) / records["clock"].sum(axis=-1)
    unsaid = (strain <= 1) & ~records["diverged"].any(axis=-1)
    barely = unsaid & _barely_counts(point, records, strain)
    groups, unsettled = _other_groups(point), unsaid & (strain > _SLIGHT)
    if unsettled.any():
        other = point.part(unsettled).with_groups(groups)
        (found,) = yield [Task(_one_trial, (model, other, stimulated))]
        unsettled[unsettled] = _differs(records[unsettled], found["records"])
    each = _one_each(point)
    chance = "may be far off, as chance sets the firing of so few weakly coupled neurons"
    near = "is out of its depth, as X turns too near to theta or rearm for its groups to tell"
    levels = "Move --theta and --rearm well within its range, or check it against network."
    changes = f"is out of its depth, as its rate or swing changes with {groups} groups"
    return [
        Doubt("chance", _is_left_to_chance(point, records), each, chance, _EXACT),
        Doubt("barely", barely, each, near, levels),
        Doubt("unsettled", unsettled, groups, changes, tallies.more_groups(point)),
    ]
