"""Join the results of a protocol's jobs into its tables, warnings and notes."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.checks.model_advice import add_model_advice
from stimlab.diagnostics import Flags, Sentences, to_sentences
from stimlab.errors import NoResultError
from stimlab.execution import sweep_batches
from stimlab.experiments import EXPERIMENTS
from stimlab.jobs import JobResult, ResultTables
from stimlab.lazy import np
from stimlab.protocol.build_circuit import keys_under
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.table import RowBlock, Table


def collect_results(protocol: Protocol, results: list[JobResult]) -> tuple[ResultTables, Sentences]:
    """Return the finished tables, with their verdicts, and the warnings and notes in words.

    This empties `results`, so that the rows of a large sweep are not held twice.

    Raises:
        NoResultError: Nothing at all was measured. The message says why.
    """
    experiment = EXPERIMENTS[protocol.experiment.name]
    data_columns = ["model", *protocol.swept, *experiment.data_columns]

    def stack(blocks: Iterable[RowBlock], first_columns: Iterable[str] = ()) -> Table:
        return Table.stack(list(blocks), first_columns, experiment.all_text_columns)

    extra_names = dict.fromkeys(name for result in results for name in result.extras)
    tables = ResultTables(
        data=stack((block for result in results for block in result.data), data_columns),
        summary=stack(block for result in results for block in result.summary),
        extras={
            name: stack(block for result in results for block in result.extras.get(name, ()))
            for name in extra_names
        },
        diagnostics=[diagnostic for result in results for diagnostic in result.diagnostics],
        trials=None,
    )
    if protocol.settings["keep_trials"]:
        trial_columns = ["model", *protocol.swept, *experiment.trial_columns, "status"]
        tables.trials = stack((block for each in results for block in each.trials), trial_columns)
    results.clear()
    if experiment.takes_batches:
        sweep_batches.sort_into_sweep_order(protocol, tables)

    experiment.summarise(protocol, tables)
    tables.data = tables.data.keeping(data_columns)  # This drops the columns that were hidden.
    swept = [column for column in protocol.swept if column in tables.summary]
    tables.summary = stack(tables.summary.rows(), ["model", *swept, *experiment.summary_columns])
    add_model_advice(protocol, tables)

    measured = to_sentences(tables.diagnostics, partial(_flags_at, protocol))
    sentences = Sentences(
        warnings=[*protocol.warnings, *measured.warnings], notes=[*protocol.notes, *measured.notes]
    )
    if np.isin(tables.summary["status"], experiment.failure_statuses).all():
        raise NoResultError("\n".join(sentences.warnings or sentences.notes))
    return tables, sentences


def _flags_at(protocol: Protocol, where: Mapping[str, Any]) -> Flags:
    """Return the spelling of flags for hints about the population that is observed at `where`.

    Among named populations, a flag would change the levels of all, and would not reach one that
    has a value of its own. Hints then name the key within that population instead.
    """
    if "observe" not in protocol.settings:
        return Flags()
    name = where.get("observe", values_of(protocol.settings["observe"])[0])
    return Flags(name, {*EVENT_LEVELS, *keys_under(protocol.settings, f"populations.{name}")})
