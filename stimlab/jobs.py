"""Tasks and jobs: the units in which an experiment's work is done.

A *task* is a call of a pure function, which any thread or machine may make. It returns a
`TaskResult`. A *job* measures one model at one or more points of a sweep. It is a generator: it
yields lists of tasks, is sent their results, and at last returns its rows as a `JobResult`. Since
a job never runs a task itself, threads, Dask and a resumed run all give the same numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from stimlab.diagnostics import Diagnostic
from stimlab.lazy import Array, np
from stimlab.table import RowBlock, Table


@dataclass(frozen=True)
class TaskResult:
    """The base of the records that tasks return. Each kind of task has a dataclass of its own.

    A field holds an array, another `TaskResult`, or None. The first axis of an array usually runs
    over the task's trials, so that the results of several tasks can be concatenated.
    """

    types: ClassVar[dict[str, type[TaskResult]]] = {}
    """Every subclass by `type_name`, so that saved results can be read without running any code."""

    def __init_subclass__(cls) -> None:
        TaskResult.types[cls.type_name()] = cls

    @classmethod
    def type_name(cls) -> str:
        """Return the name under which results of this class are saved."""
        return f"{cls.__module__}.{cls.__qualname__}"

    def by_field(self) -> dict[str, Any]:
        """Return the fields by name, without copying them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def map_arrays(self, function: Callable[[Array], Array]) -> Self:
        """Return a result in which `function` has been applied to every array, at any depth."""

        def apply(value: Any) -> Any:
            if isinstance(value, TaskResult):
                return value.map_arrays(function)
            return None if value is None else function(value)

        return type(self)(**{name: apply(value) for name, value in self.by_field().items()})


ResultT = TypeVar("ResultT", bound=TaskResult)
ValueT = TypeVar("ValueT")


def concatenate(results: Sequence[ResultT]) -> ResultT:
    """Join results of one kind along their first axis, as if one task had run all the trials."""

    def join(values: list[Any]) -> Any:
        if isinstance(values[0], TaskResult):
            return concatenate(values)
        return None if values[0] is None else np.concatenate(values)

    names = results[0].by_field()
    joined = {name: join([getattr(result, name) for result in results]) for name in names}
    return type(results[0])(**joined)


class Task(NamedTuple, Generic[ResultT]):
    """A call of a pure function. The function and its arguments must pickle, to reach Dask."""

    function: Callable[..., ResultT]
    arguments: tuple[Any, ...]


report_work: ContextVar[Callable[[float], None]] = ContextVar("work", default=lambda cost: None)
"""Holds the function that a running task calls with the estimated nanoseconds of each piece of
work that it finishes. That moves the progress bar. It raises if the task should stop."""

SubJob = Generator[list[Task[Any]], list[Any], ValueT]
"""A part of a job that needs tasks to be run. A job gets its value with `yield from`."""


def run_tasks(tasks: Sequence[Task[ResultT]]) -> SubJob[list[ResultT]]:
    """Have the tasks run side by side, and return their results in the same order."""
    return (yield list(tasks))


def run_task(function: Callable[..., ResultT], *arguments: Any) -> SubJob[ResultT]:
    """Have one function called as a task, and return its result."""
    (result,) = yield [Task(function, arguments)]
    return result


def run_and_concatenate(tasks: Sequence[Task[ResultT]]) -> SubJob[ResultT]:
    """Have the tasks run side by side, and return their results joined into one."""
    return concatenate((yield list(tasks)))


@dataclass
class JobResult:
    """The rows and diagnostics that one job contributes to a result."""

    data: list[RowBlock] = field(default_factory=list)
    summary: list[RowBlock] = field(default_factory=list)
    extras: dict[str, list[RowBlock]] = field(default_factory=dict)
    """Further tables by name, such as those that the figures need."""
    diagnostics: list[Diagnostic] = field(default_factory=list)
    trials: list[RowBlock] = field(default_factory=list)
    """Each trial's own measurements. Fill this only if the protocol has `keep_trials`."""

    def add_trials(self, labels: RowBlock, **measurements: Array) -> None:
        """Add a row for each trial behind one row of data, numbered from 0.

        `labels` says which row that is, and each measurement has a value for every trial.
        """
        trial_count = len(next(iter(measurements.values())))
        self.trials.append({**labels, "trial": np.arange(trial_count), **measurements})


Job = SubJob[JobResult]
"""The measurement of one model at points that belong together."""


@dataclass
class ResultTables:
    """The results of all of a protocol's jobs, joined into tables."""

    data: Table
    summary: Table
    extras: dict[str, Table]
    diagnostics: list[Diagnostic]
    trials: Table | None
