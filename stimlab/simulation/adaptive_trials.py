"""Add trials to a row until its standard error is small enough.

Every row climbs the same ladder of trial counts, and stops at the first rung where its own error
is within `precision`. So it does not depend on the other rows, and it equals the row that an
even run of that many trials gives.
"""

from collections.abc import Callable, Iterator

from stimlab.jobs import Note, Output, SubJob, Task, joined
from stimlab.protocol.sweep_point import Point

KEYS = "precision", "max_trials"
_GROWTH = 8  # Each rung adds an eighth, so a row overshoots by a sixteenth on average.
_LEAST_ADDED = 8


def rounds(point: Point) -> Iterator[range]:
    """The first trials and then, with a precision, each further rung up to the cap."""
    count = point["trials"]
    yield range(count)
    while "precision" in point.settings and count < point["max_trials"]:
        following = min(count + max(count // _GROWTH, _LEAST_ADDED), point["max_trials"])
        yield range(count, following)
        count = following


def is_noisy(point: Point, error: float) -> bool:
    """An error that is not yet known (NaN) counts as too large."""
    return "precision" in point.settings and not error <= point["precision"]


def until_precise(
    point: Point, tasks: Callable[[range], list[Task]], error: Callable[[Output], float]
) -> SubJob:
    """Gives the joined output of one row's trials. `error` is 0 where more cannot help."""
    outputs: list[Output] = []
    for trials in rounds(point):
        outputs = [joined(outputs + (yield tasks(trials)))]
        if not is_noisy(point, error(outputs[0])):
            break
    return outputs[0]


def shortfall(model: str, point: Point, errors: list[float]) -> list[Note]:
    """The warning for those of a point's rows that ran out of trials."""
    if not (count := sum(is_noisy(point, error) for error in errors)):
        return []
    rows = f" in {count} of {len(errors)} rows" if len(errors) > 1 else ""
    text = f"reached max_trials ({point['max_trials']:,}) short of the precision{rows}"
    advice = "Raise --max-trials, or give a larger --precision."
    return [Note(model, "imprecise", text, point.swept, advice)]
