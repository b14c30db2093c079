"""Whether a mixture's groups were enough for a free run, where their strain has not said no.

Records are [trial], or for a patch [point, trial].
"""

from dataclasses import replace
from typing import Any

from stimlab.lazy import Array, np
from stimlab.methods import runs, tallies
from stimlab.methods.base import Note, Output, Steps, Task, noted
from stimlab.models import MODELS
from stimlab.models.grouping import BLUR, HELD, MOST_GROUPS
from stimlab.protocol.point import Point
from stimlab.table import Block

_SLIGHT = 0.01  # A strain below which the groups have hardly ever run short.
_FEW = 100  # Neurons.
_REGULAR, _IRREGULAR = 0.1, 0.5  # The intervals' coefficient of variation.
_FINER = 4  # Times the groups.
_RATE, _SWING = 0.02, 0.03  # The shares by which those may then move.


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


def _is_left_to_chance(point: Point, records: Array) -> Any:
    """Whether firing may hang on the sample variance of a few neurons, which a group lacks."""
    if not point.circuit.groups < point.population.N <= _FEW:
        return False
    c, sigma = (point.varied.get(key, point[key]) for key in ("c", "sigma"))
    return (c * point.noise < HELD * sigma) & (tallies.variation(records) > _IRREGULAR)


def _one_trial(model: str, point: Point, stimulated: bool) -> Output:
    seen = runs.Run.free(model, point, [0]).observe(point["steps"], stimulated)
    return {"records": seen["records"]}


def _moved(usual: Array, finer: Array, share: float, rounding: float = 0) -> Any:
    """Whether one finer trial lies further from the usual ones than their scatter allows."""
    mean = usual.mean(axis=-1)
    allowed = share * mean + 3 * usual.std(axis=-1) + rounding
    return abs(finer.reshape(np.shape(mean)) - mean) > allowed


def check(model: str, point: Point, seen: Output, where: Block, stimulated: bool = False) -> Steps:
    """Gives notes, of which other models get none."""
    if not MODELS[model].finite_size or MODELS[model].per_neuron:
        return []
    if max(point.circuit.simulated) <= point.circuit.groups:  # It has a group for each neuron.
        return []
    records = seen["records"]
    text = "may be far off, as chance sets the firing of so few weakly coupled neurons"
    advice = "With --groups at least N it is exact."
    notes = noted(_is_left_to_chance(point, records), Note(model, "chance", text, where, advice))
    strain = np.nansum(seen["strained"], axis=-1) / records["clock"].sum(axis=-1)
    unsaid = (strain <= 1) & ~records["diverged"].any(axis=-1)
    barely = unsaid & _barely_counts(point, records, strain)
    text = "is out of its depth, as X turns too near to theta or rearm for its groups to tell"
    advice = "Move --theta and --rearm well within its range, or check it against network."
    notes += noted(barely, Note(model, "barely", text, where, advice))
    doubtful = unsaid & ~barely & (strain > _SLIGHT)
    if not doubtful.any():
        return notes
    groups = min(_FINER * point.circuit.groups, MOST_GROUPS)
    finer = replace(point, settings={**point.settings, "groups": groups})
    (found,) = yield [Task(_one_trial, (model, finer, stimulated))]
    moved = _moved(records["onsets"], found["records"]["onsets"], _RATE, rounding=1)
    moved |= _moved(_swings(records), _swings(found["records"]), _SWING)
    text = f"is out of its depth, as its rate or swing changes with {groups} groups"
    return notes + noted(
        doubtful & moved, Note(model, "unsettled", text, where, tallies.MORE_GROUPS)
    )
