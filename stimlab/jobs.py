"""What an experiment is: jobs that hand out tasks, and turn what comes back into rows."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stimlab.dimension import Column
from stimlab.lazy import Array, np
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol, SweepAxis
from stimlab.protocol.sweep_point import Point
from stimlab.table import RowBlock, Table

Output = dict[str, Array]
"""What a task returns: arrays whose first axis runs over its trials."""

report_work: ContextVar[Callable[[float], None]] = ContextVar("work", default=lambda cost: None)
"""Tasks call this with the cost of each stretch of work. It raises to stop them."""


class Task(NamedTuple):
    """A pure function call that any thread or machine may make."""

    function: Callable[..., Output]
    arguments: tuple[Any, ...]


class Note(NamedTuple):
    """Something to report. Notes of one model and kind are reported together."""

    model: str
    kind: str
    text: str
    where: RowBlock
    advice: str = ""
    """What to do about it. With advice it is a warning; without, a quiet note."""
    share: tuple[float, float] | None = None
    """On how many steps it happened, out of how many."""
    points: int = 1
    """At how many it holds. `where` is the first."""


def noted(holds: Any, note: Note) -> list[Note]:
    """The note, if it holds. For a patch, `holds` and the values in its `where` are by point."""
    if not np.any(holds):
        return []
    where = {key: first_of(holds, value) for key, value in note.where.items()}
    points = max(np.broadcast_shapes(*map(np.shape, (holds, *note.where.values()))), default=1)
    return [note._replace(where=where, points=int(np.broadcast_to(holds, points).sum()))]


def first_of(holds: Any, values: Any) -> Any:
    """The value at the first point of a patch where something holds."""
    return values[np.argmax(holds)].item() if np.ndim(values) else values


SAMPLES = "_samples"
"""A column of [row, trial]: the main measurement, or NaN in a trial without one. Columns that start
with _ serve the verdict, and are then dropped."""
STATUS = {"status": Column("`ok`, or why there is no value")}
TRIAL = {"trial": Column("its number, from 0")}
TRIALS = {"trials": Column("the number of trials behind the row")}


@dataclass
class JobResult:
    """The rows and notes from one job."""

    data: list[RowBlock] = field(default_factory=list)
    summary: list[RowBlock] = field(default_factory=list)
    extras: dict[str, list[RowBlock]] = field(default_factory=dict)
    """Further tables that the figures need."""
    notes: list[Note] = field(default_factory=list)
    trials: list[RowBlock] = field(default_factory=list)

    def keep(self, point: Point, head: RowBlock, **columns: Any) -> None:
        """If the protocol asks for them, add the trials of one row: an array for each column."""
        if point["keep_trials"]:
            count = len(next(iter(columns.values())))
            self.trials.append({**head, "trial": np.arange(count), **columns})


SubJob = Generator[list[Task], list[Output], Any]
Job = Generator[list[Task], list[Output], JobResult]
"""Yields tasks that can run side by side, and is sent their outputs, as often as it likes."""


class JobSize(NamedTuple):
    """Roughly what one model takes at one point."""

    steps: float
    """Summed over trials and branches."""
    rows: float = 1
    copies: int = 1
    """States held for each running trial."""
    scratch: float = 0
    """Further bytes held while it runs."""


@dataclass
class ResultTables:
    """A whole protocol's findings."""

    data: Table
    summary: Table
    extras: dict[str, Table]
    notes: list[Note]
    trials: Table | None


@dataclass(frozen=True, kw_only=True)
class Experiment(ExperimentSchema):
    about: str
    examples: tuple[str, ...]
    measure: Callable[[str, list[Point]], Job]
    """The job for one model at points that differ only on axes that belong `together`."""
    estimate_size: Callable[[Point], JobSize]
    measured_together: Callable[[Protocol, SweepAxis], bool] = field(
        default=lambda protocol, axis: False
    )
    takes_batches: bool = False
    """Whether `measure` can be given one patch of points instead."""
    summarise: Callable[[Protocol, ResultTables], None] = field(
        default=lambda protocol, tables: None
    )
    """Adds what needs all jobs, such as the comparison between models."""
    compared_column: str | None = None
    """The column on which models are judged; None where there is no verdict."""
    fewest_trials: int = 10
    """For models to agree."""
    index_columns: tuple[str, ...] = ()
    """The data columns that tell apart the rows of one point."""
    text_columns: tuple[str, ...] = ()
    """Its columns that hold words."""
    failure_statuses: tuple[str, ...] = ("diverged", "not-applicable", "no-rest")
    """The statuses that are no result. A run whose whole summary has them fails."""

    @property
    def all_text_columns(self) -> list[str]:
        return ["model", "status", "agreement", *self.text_columns]


def row(
    model: str, point: Point, status: Any = "ok", without: Sequence[str] = ()
) -> dict[str, Any]:
    """The columns that start every row."""
    swept = {column: value for column, value in point.swept.items() if column not in without}
    return {"model": model, **swept, "status": status}


def shared_sweep(points: Sequence[Point]) -> RowBlock:
    """The swept values that all of them have."""
    return {k: v for k, v in points[0].swept.items() if all(p.swept[k] == v for p in points)}


def joined(outputs: Sequence[Output]) -> Output:
    """The outputs of several tasks as if from one."""
    return {name: np.concatenate([output[name] for output in outputs]) for name in outputs[0]}


def mean_and_sem(samples: Array) -> tuple[Array, Array]:
    """Over the first axis, skipping NaN. Each is NaN where there are too few samples."""
    known = ~np.isnan(samples)
    count = known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, samples, 0).sum(axis=0) / count
        squares = (np.where(known, samples - mean, 0) ** 2).sum(axis=0)
        return mean, np.sqrt(squares / (count * (count - 1.0)))
