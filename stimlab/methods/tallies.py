"""What the detector's records of some trials come to: cycles, periods and divergence."""

import math

from stimlab.lazy import Array, np
from stimlab.methods.base import Note, Output
from stimlab.models import REFERENCE
from stimlab.protocol.point import Point
from stimlab.table import Block


def cycles(records: Array) -> Array:
    """The whole cycles in each trial."""
    return np.maximum(records["onsets"] - 1, 0)


def mean_period(records: Array) -> float | None:
    """The mean time between onsets, over the cycles of all trials."""
    count = cycles(records).sum()
    return (records["last"] - records["first"]).sum() / count if count else None


def variation(records: Array, period: float) -> float:
    """The standard deviation of those times, over their mean."""
    squares = records["interval_squares"].sum() / cycles(records).sum()
    return math.sqrt(max(squares / period**2 - 1, 0))


def first_divergence(steps: Array) -> int:
    """The earliest of the steps at which runs diverged, where 0 means that one did not."""
    return int(steps[steps > 0].min()) if steps.any() else 0


def divergence(model: str, point: Point, step: int) -> Note:
    """The note for a run that diverged `step` steps after it began."""
    transient = point.settings.get("transient", 0)
    when = f"{step - transient}" if step > transient else f"{step} of the transient"
    return diverged(model, point, f"diverged at step {when}")


def diverged(model: str, point: Point, text: str) -> Note:
    weaker = "a weaker stimulus, " if point.stimuli else ""
    advice = f"Keep x nearer to rest, with {weaker}less noise or milder parameters."
    if point.circuit.connections:
        advice = "Lower the coupling --c, or the connections' strength: with a delay or a graph, "
        advice += f"strong coupling is unstable. Or try {weaker}less noise or milder parameters."
    return Note(model, "diverged", text, point.swept, advice)


def approximations(model: str, point: Point, seen: Output, where: Block) -> list[Note]:
    """Where a reduced model has had to give way, from the `tallies` of some trials."""
    notes, steps = [], seen["records"]["clock"].sum()
    if count := np.nansum(seen["floored"]):
        notes.append(
            Note(model, "floored", "had its variance floored at 0", where, share=(count, steps))
        )
    if np.nansum(seen["strained"]) > steps:
        text = "is out of its depth, as its groups are too coarse to follow the neurons"
        advice = f"Raise --groups from {point['groups']}, or check it against network."
        notes.append(Note(model, "strained", text, where, advice))
    if model != REFERENCE and not point.circuit.is_papers:
        from stimlab.models.clouds.audit import follows_noise

        if not all(map(follows_noise, point.circuit.populations)):
            text = "is out of its depth, as the equations bend sharply within the noise of I"
            notes.append(Note(model, "bent", text, where, "Use network, or lower --sigma."))
    return notes
