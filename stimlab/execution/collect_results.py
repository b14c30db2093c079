"""Join the findings of all jobs into tables, warnings and notes."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from stimlab.checks import model_advice
from stimlab.errors import NoResultError
from stimlab.execution import sweep_batches
from stimlab.experiments import EXPERIMENTS
from stimlab.jobs import JobResult, Note, ResultTables
from stimlab.lazy import np
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.table import RowBlock, Table


class Remarks(NamedTuple):
    warnings: list[str]
    """Each names something to do."""
    notes: list[str]


def collate(protocol: Protocol, findings: list[JobResult]) -> tuple[ResultTables, Remarks]:
    """Raises NoResultError if nothing at all was measured."""
    experiment, swept = EXPERIMENTS[protocol.experiment.name], protocol.swept

    def stack(blocks: Iterable[RowBlock], names: Iterable[str] = ()) -> Table:
        return Table.stack(list(blocks), names, experiment.all_text_columns)

    columns = ["model", *swept, *experiment.data_columns]
    extras = dict.fromkeys(name for found in findings for name in found.extras)
    tables = ResultTables(
        stack((block for found in findings for block in found.data), columns),
        stack(block for found in findings for block in found.summary),
        {
            name: stack(b for found in findings for b in found.extras.get(name, ()))
            for name in extras
        },
        [note for found in findings for note in found.notes],
        None,
    )
    if protocol.settings["keep_trials"]:
        kept = (block for found in findings for block in found.trials)
        tables.trials = stack(kept, ["model", *swept, *experiment.trial_columns, "status"])
    findings.clear()  # The rows of a large sweep should not be held twice.
    if experiment.takes_batches:
        sweep_batches.sort(protocol, tables)
    experiment.summarise(protocol, tables)
    tables.data = tables.data.keeping(columns)
    keys = [column for column in swept if column in tables.summary]
    tables.summary = stack(tables.summary.rows(), ["model", *keys, *experiment.summary_columns])
    model_advice.add(protocol, tables)
    remarks = _remarks(tables.notes)
    remarks.notes[:0], remarks.warnings[:0] = protocol.notes, protocol.warnings
    if np.isin(tables.summary["status"], experiment.failure_statuses).all():
        raise NoResultError("\n".join(remarks.warnings or remarks.notes))
    return tables, remarks


def _remarks(notes: list[Note]) -> Remarks:
    alike: dict[tuple[str, str, str], list[Note]] = {}
    for note in notes:
        advice = re.sub(r"-?\d[-+.e\d]*", "", note.advice)  # The first one's numbers will do.
        alike.setdefault((note.model, note.kind, advice), []).append(note)
    remarks = Remarks([], [])
    for some in alike.values():
        (remarks.warnings if some[0].advice else remarks.notes).append(_sentence(some))
    return remarks


def _sentence(notes: list[Note]) -> str:
    first, others = notes[0], sum(note.points for note in notes) - 1
    text = f"{first.model} {first.text}"
    if shares := [note.share for note in notes if note.share]:
        some, every = map(sum, zip(*shares))
        percent = np.format_float_positional(100 * some / every, 2, fractional=False, trim="-")
        text += f" on {percent}% of steps"
    if first.where:
        text += f" for {describe(first.where)}"
    if others:
        text += f", and likewise at {others:,} more {'points' if others > 1 else 'point'}"
    return f"{text}. {first.advice}".rstrip()


def describe(where: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v}" for k, v in where.items()
    )
