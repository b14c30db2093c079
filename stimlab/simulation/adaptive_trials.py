"""Add trials to a row until its standard error is within the protocol's `precision`.

Every row goes through the same sequence of trial counts, and stops at the first where its own
error is small enough. So a row does not depend on the other rows, and it equals the row that a
plain run of that many trials gives.
"""

from collections.abc import Callable, Iterator

from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.jobs import ResultT, SubJob, Task, concatenate, run_tasks
from stimlab.protocol.sweep_point import Point

PRECISION_KEYS = "precision", "max_trials"
"""The settings that only an experiment with adaptive trials uses."""

_GROWTH_DIVISOR = 8  # Each round adds an eighth, so a row overshoots by a sixteenth on average.
_FEWEST_ADDED = 8

_MORE_TRIALS = "Raise --max-trials, or give a larger --precision."
IMPRECISE = Message("reached max_trials ({max_trials:,}) short of the precision", _MORE_TRIALS)
IMPRECISE_IN_SOME_ROWS = Message(
    "reached max_trials ({max_trials:,}) short of the precision in {count} of {total} rows",
    _MORE_TRIALS,
)


def trial_rounds(point: Point) -> Iterator[range]:
    """Yield the trials of the first round; and with a `precision`, of each further round.

    A further round adds an eighth of the trials so far, and at least eight.
    """
    count = point["trials"]
    yield range(count)
    while "precision" in point.settings and count < point["max_trials"]:
        added = max(count // _GROWTH_DIVISOR, _FEWEST_ADDED)
        new_count = min(count + added, point["max_trials"])
        yield range(count, new_count)
        count = new_count


def needs_more_trials(point: Point, standard_error: float) -> bool:
    """Return whether an error misses the point's `precision`. An unknown (NaN) error does."""
    return "precision" in point.settings and not standard_error <= point["precision"]


def run_until_precise(
    point: Point,
    make_tasks: Callable[[range], list[Task[ResultT]]],
    standard_error: Callable[[ResultT], float],
) -> SubJob[ResultT]:
    """Run rounds of trials for one row until it is precise, and return their results joined.

    `standard_error` takes the results so far. It should return 0 if more trials cannot help.
    """
    so_far: list[ResultT] = []
    for trials in trial_rounds(point):
        new_results = yield from run_tasks(make_tasks(trials))
        so_far = [concatenate(so_far + new_results)]
        if not needs_more_trials(point, standard_error(so_far[0])):
            break
    return so_far[0]


def check_precision(subject: Subject, point: Point, errors: list[float]) -> list[Diagnostic]:
    """Warn if any of a point's rows, given by their standard errors, ran out of trials."""
    count = sum(needs_more_trials(point, error) for error in errors)
    if not count:
        return []
    message = IMPRECISE_IN_SOME_ROWS if len(errors) > 1 else IMPRECISE
    return [subject.report(message, max_trials=point["max_trials"], count=count, total=len(errors))]
