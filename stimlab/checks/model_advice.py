"""Advice on which model to turn to, where a reduced model diverges or differs from the network.

It needs the rows of all models, so it is added once the tables are complete.
"""

from collections.abc import Mapping
from typing import Any

from stimlab.analysis.model_difference import DIFFER
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.jobs import ResultTables
from stimlab.models import MODELS, REFERENCE
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.status import Status

_TRY_CLOSER_MODEL = (
    "Try {closer}, which can follow a population that one Gaussian cannot: "
    f"--models {REFERENCE},{{closer}}."
)
DIFFERS = Message("differs from the network", _TRY_CLOSER_MODEL)


def add_model_advice(protocol: Protocol, tables: ResultTables) -> None:
    """Improve the hints of reduced models that diverged, and warn of those that differ."""
    divergences = _Divergences(tables)
    diverged_models = set()
    for index, diagnostic in enumerate(tables.diagnostics):
        if diagnostic.status is Status.DIVERGED:
            diverged_models.add(diagnostic.model)
            if diagnostic.model != REFERENCE:
                tables.diagnostics[index] = _advise_on_divergence(protocol, diagnostic, divergences)

    swept = [column for column in protocol.swept if column in tables.summary]
    for row in tables.summary.where(agreement=DIFFER).rows():
        model = protocol.model_named(row["model"])
        if not model.is_single_gaussian or diverged_models & {model.name, REFERENCE}:
            continue
        where = {column: row[column] for column in swept}
        if closer := closer_model(protocol, where):
            subject = Subject(model.name, where)
            tables.diagnostics.append(subject.report(DIFFERS, closer=closer.name))


def closer_model(protocol: Protocol, where: Mapping[str, Any]) -> Model | None:
    """Return a model, not yet in the protocol, that may hold where a single Gaussian does not.

    `where` has the values of some swept settings. No such model has a Jacobian or knows of graphs,
    and none adds anything where the neurons all move together.
    """
    if protocol.needs_jacobian or protocol.has_graph:
        return None
    if protocol.has_identical_trajectories(where):
        return None
    couplings = (
        values_of(where.get("c", protocol.settings["c"])) if protocol.has_closed_form else ()
    )
    for model in MODELS.values():
        is_new = model.name not in protocol.settings["models"]
        if model.refines_single_gaussian and is_new and model.is_validated_at(couplings):
            return model
    return None


class _Divergences:
    """Looks up whether a model diverged at a position in the sweep."""

    def __init__(self, tables: ResultTables) -> None:
        self._tables = [
            table.where(status=Status.DIVERGED) for table in (tables.data, tables.summary)
        ]
        self._positions_by_columns: dict[tuple, set[tuple]] = {}

    def include(self, model: str, where: Mapping[str, Any]) -> bool:
        """Return whether any row of this model with these swept values has diverged."""
        columns = ("model", *where)
        if columns not in self._positions_by_columns:
            tables = [table for table in self._tables if table.keys() >= set(columns)]
            positions = {position for table in tables for position in table.positions(columns)}
            self._positions_by_columns[columns] = positions
        return (model, *where.values()) in self._positions_by_columns[columns]


def _advise_on_divergence(
    protocol: Protocol, diagnostic: Diagnostic, divergences: _Divergences
) -> Diagnostic:
    """Return a reduced model's divergence, with a hint that reflects how the other models fared."""
    where = diagnostic.where
    if protocol.needs_jacobian or protocol.has_identical_trajectories(where):
        return diagnostic  # No other model can do better.

    finite = [model for model in protocol.models if not divergences.include(model.name, where)]
    network_is_finite = any(model.name == REFERENCE for model in finite)
    own_hint = protocol.model_named(diagnostic.model).divergence_hint
    if own_hint and network_is_finite:
        return diagnostic.with_hint(own_hint)
    for model in finite:
        if model.refines_single_gaussian:
            return diagnostic.with_hint("Use {closer}, which stays finite here.", closer=model.name)
    if REFERENCE not in protocol.settings["models"]:
        return diagnostic.with_hint(
            "Add network to --models, to see whether the neurons diverge or only this model."
        )
    if not network_is_finite:
        return diagnostic
    if closer := closer_model(protocol, where):
        return diagnostic.with_hint(_TRY_CLOSER_MODEL, closer=closer.name)
    return diagnostic.with_hint("Use --models network here.")
