"""What an experiment must declare, and the columns that all experiments have in common."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stimlab.dimension import Column
from stimlab.jobs import Job, ResultTables
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import ExperimentSchema, Protocol, SweepAxis
from stimlab.protocol.sweep_point import Point
from stimlab.status import Status

STATUS_COLUMN = {"status": Column("`ok`, or why there is no value")}
TRIAL_NUMBER_COLUMN = {"trial": Column("the number of the trial, from 0")}
TRIAL_COUNT_COLUMN = {"trials": Column("the number of trials behind the row")}


class JobSize(NamedTuple):
    """Roughly what an experiment takes for one model at one point."""

    steps: float
    """The steps, summed over all trials and their copies. For a recording, nanoseconds."""
    rows: float = 1
    """The rows that it adds to the data."""
    copies: int = 1
    """The states that are held for each running trial."""
    scratch_bytes: float = 0
    """Further memory that is held while it runs."""


@dataclass(frozen=True, kw_only=True)
class Experiment(ExperimentSchema):
    """One command of stimlab: its protocol's rules, and the functions that carry it out."""

    about: str
    """One line for `--help`."""
    examples: tuple[str, ...]
    """Command lines for `--help`. The tests run them."""
    measure: Callable[[Model, list[Point]], Job]
    """Returns the job that measures one model at some points."""
    estimate_size: Callable[[Point], JobSize]
    measured_together: Callable[[Protocol, SweepAxis], bool] = field(
        default=lambda protocol, axis: False
    )
    """Says whether points that differ on an axis go to one job, to share some of its work."""
    takes_batches: bool = False
    """Whether `measure` is given a single `Batch` of points instead."""
    summarise: Callable[[Protocol, ResultTables], None] = field(
        default=lambda protocol, tables: None
    )
    """Adds to the tables whatever needs the rows of all jobs, such as the verdict."""
    compared_column: str | None = None
    """The column on which models are judged; None if the experiment gives no verdict."""
    fewest_trials: int = 10
    """The trials that are needed before models can be said to agree."""
    index_columns: tuple[str, ...] = ()
    """The columns of the data that tell the rows of one point apart, such as `phase`."""
    text_columns: tuple[str, ...] = ()
    """Its own columns that hold text rather than numbers."""
    failure_statuses: tuple[Status, ...] = (Status.DIVERGED, Status.NOT_APPLICABLE, Status.NO_REST)
    """The statuses that are no result. A run fails if every row of its summary has one."""

    @property
    def all_text_columns(self) -> list[str]:
        """The columns that hold text, including those that every experiment has."""
        return ["model", "status", "agreement", *self.text_columns]


def row_labels(
    model: Model, point: Point, status: Any = Status.OK, without: Collection[str] = ()
) -> dict[str, Any]:
    """Return the columns that say what a row is about: its model, swept settings and status.

    `status` may be an array, for a block of rows. The swept columns `without` are left out.
    """
    swept = {column: value for column, value in point.swept.items() if column not in without}
    return {"model": model.name, **swept, "status": status}


def shared_swept_values(points: Sequence[Point]) -> dict[str, Any]:
    """Return, by column, the swept values that are the same at all of these points."""
    return {
        column: value
        for column, value in points[0].swept.items()
        if all(point.swept[column] == value for point in points)
    }
