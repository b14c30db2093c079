"""What the detector's records of some trials come to: cycles, periods and divergence.

Trials lie along the last axis. For a patch, its points lie along the first.
"""

from typing import Any

from stimlab.jobs import Note, Output, noted
from stimlab.lazy import Array, np
from stimlab.models import MODELS
from stimlab.models.mixture.component_counts import MAX_COMPONENTS
from stimlab.protocol.sweep_point import Point
from stimlab.table import RowBlock

DOUBT = 0.05
"""The share of events that may be noise before the count is called into question."""
_FEWEST_UNLIKE = 20  # Fewer neurons lack the tails of their spread.


def cycles(records: Array) -> Array:
    """The whole cycles in each trial."""
    return np.maximum(records["onsets"] - 1, 0)


def periods(records: Array) -> Any:
    """The mean time between onsets, over the cycles of all trials; NaN without any."""
    return (records["last_onset"] - records["first_onset"]).sum(axis=-1) / cycles(records).sum(
        axis=-1
    )


def mean_period(records: Array) -> float | None:
    """The same for one point."""
    return periods(records) if cycles(records).any() else None


def variation(records: Array) -> Any:
    """The standard deviation of those times, over their mean."""
    squares = records["interval_squares"].sum(axis=-1) / cycles(records).sum(axis=-1)
    return np.sqrt(np.maximum(squares / periods(records) ** 2 - 1, 0))


def is_hidden(counted: Any, clear: Any) -> Any:
    """Whether noise hides a number of events, which is then no measurement."""
    return abs(counted - clear) > DOUBT * counted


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
    weaker += "less noise, " if point.circuit.is_noisy else ""
    advice = f"Keep x nearer to rest, with {weaker}weaker coupling or milder parameters."
    if point.circuit.connections:
        advice = "Lower the coupling --c, or the connections' strength: with a delay or a graph, "
        advice += f"strong coupling is unstable. Or try {weaker}milder parameters."
    return Note(model, "diverged", text, point.swept, advice)


def more_groups(point: Point) -> str:
    """Advice for a mixture that is out of its depth."""
    if point.circuit.max_components == MAX_COMPONENTS:
        return "Use network, as --groups goes no higher."
    return "Raise --groups, or check it against network."


def approximations(
    model: str, point: Point, seen: Output, where: RowBlock, among: Any = True
) -> list[Note]:
    """Where a reduced model has had to give way, from the `tallies` of some trials."""
    axis = -1 if point.varied else None
    floored, strain = (np.nansum(seen[name], axis) for name in ("floored", "strained"))
    steps, some = seen["records"]["clock"].sum(axis), among & (floored > 0)
    share = np.sum(floored * some), np.sum(steps * some)
    notes = noted(some, Note(model, "floored", "had its variance floored at 0", where, share=share))
    text = f"is out of its depth, as its {point.circuit.max_components} groups are too few for the neurons"
    notes += noted(
        among & (strain > steps), Note(model, "strained", text, where, more_groups(point))
    )
    few = [p.N for p in point.circuit.populations if p.spread and p.N < _FEWEST_UNLIKE]
    has_each = MODELS[model].depends_on_N and max(few, default=0) <= point.circuit.max_components
    if few and not (MODELS[model].simulates_each_neuron or has_each):
        text = f"takes the spread as normal, which {min(few):g} neurons are too few to be"
        notes += noted(among, Note(model, "few", text, where, "Use network, or raise --N."))
    text = "is out of its depth, as the equations bend sharply within the noise of I"
    bent = Note(model, "bent", text, where, "Use network, or lower --sigma.")
    return notes + noted(among & seen["bent"].any(axis), bent)
