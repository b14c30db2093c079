"""Join the findings of all jobs into tables and warnings."""

from collections.abc import Iterable, Mapping
from typing import Any

from stimlab.errors import NoResultError
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import np
from stimlab.methods.base import Findings, Note, Tables
from stimlab.protocol.spec import Protocol
from stimlab.table import Block, Table


def collate(protocol: Protocol, findings: list[Findings]) -> tuple[Tables, list[str]]:
    """The tables and the warnings. Raises NoResultError if nothing at all was measured."""
    experiment = EXPERIMENTS[protocol.design.name]
    words = ["model", "status", *experiment.words]
    swept = protocol.swept

    def stack(blocks: Iterable[Block], names: Iterable[str] = ()) -> Table:
        return Table.stack(list(blocks), names, words)

    columns = ["model", *swept, *experiment.data, "status"]
    extras = dict.fromkeys(name for found in findings for name in found.extras)
    tables = Tables(
        stack((block for found in findings for block in found.data), columns),
        stack(block for found in findings for block in found.summary),
        {
            name: stack(b for found in findings for b in found.extras.get(name, ()))
            for name in extras
        },
        [note for found in findings for note in found.notes],
    )
    experiment.conclude(protocol, tables)
    kept = [column for column in swept if column in tables.summary]
    tables.summary = stack(tables.summary.rows(), ["model", *kept, *experiment.summary, "status"])
    warnings = _warnings(tables.notes)
    if np.isin(tables.summary["status"], experiment.failures).all():
        raise NoResultError("\n".join(warnings))
    return tables, warnings


def _warnings(notes: list[Note]) -> list[str]:
    alike: dict[tuple[str, str], list[Note]] = {}
    for note in notes:
        alike.setdefault((note.model, note.kind), []).append(note)
    warnings = []
    for first, *others in alike.values():
        where = f" for {describe(first.where)}" if first.where else ""
        more = (
            f", and likewise at {len(others):,} more point{'s' * (len(others) > 1)}"
            if others
            else ""
        )
        steps = sum(note.steps for note in (first, *others))
        more += f" ({steps:,} step{'s' * (steps > 1)} in all)" if steps else ""
        # Advice to try a model is no use where that model has failed in the same way.
        failed = [
            model for model, kind in alike if kind == first.kind and f"Try {model}" in first.advice
        ]
        advice = "" if failed else first.advice
        warnings.append(f"{first.model} {first.text}{where}{more}. {advice}".rstrip())
    return warnings


def describe(where: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k} = {v:g}" if isinstance(v, float) else f"{k} = {v}" for k, v in where.items()
    )
