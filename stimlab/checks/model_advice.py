"""Advice that rests on the whole protocol: which model to turn to, and whose key to change."""

import re

from stimlab.analysis.event_criteria import EVENT_LEVELS
from stimlab.analysis.model_difference import DIFFER
from stimlab.jobs import Note, ResultTables
from stimlab.models import REFERENCE
from stimlab.protocol.build_circuit import keys_under
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.settings.numbers_and_sweeps import values_of
from stimlab.table import RowBlock

_CLOSURES = "meanfield", "gaussian"
_WEAKEST, _STRONGEST = 0.03, 1.2  # Couplings at which the paper's neuron's mixture holds.
_TRY_MIXTURE = "Try mixture, which holds where one Gaussian does not: --models network,mixture."


def add(protocol: Protocol, tables: ResultTables) -> None:
    tables.notes = [_for_population(protocol, note) for note in tables.notes]
    broken = _Divergences(tables)
    for k, note in enumerate(tables.notes):
        if note.kind == "diverged" and note.model != REFERENCE:
            tables.notes[k] = note._replace(advice=_on_divergence(protocol, note, broken))
    keys = [column for column in protocol.swept if column in tables.summary]
    diverged = {note.model for note in tables.notes if note.kind == "diverged"}
    for row in tables.summary.where(agreement=DIFFER).rows():
        model, where = row["model"], {key: row[key] for key in keys}
        sound = model in _CLOSURES and not {model, REFERENCE} & diverged
        if sound and _mixture_can_help(protocol, where):
            text = "differs from the network"
            tables.notes.append(Note(model, "differs", text, where, _TRY_MIXTURE))


class _Divergences:
    def __init__(self, tables: ResultTables) -> None:
        self._tables = [table.where(status="diverged") for table in (tables.data, tables.summary)]
        self._places: dict[tuple, set[tuple]] = {}

    def has(self, model: str, where: RowBlock) -> bool:
        if (keys := ("model", *where)) not in self._places:
            tables = (table for table in self._tables if table.keys() >= {*keys})
            self._places[keys] = {place for table in tables for place in table.positions(keys)}
        return (model, *where.values()) in self._places[keys]


def _for_population(protocol: Protocol, note: Note) -> Note:
    """A flag would reach every population, or none that has its own value."""
    if "observe" not in protocol.settings:
        return note
    name = note.where.get("observe", values_of(protocol.settings["observe"])[0])
    own = {*EVENT_LEVELS, *keys_under(protocol.settings, f"populations.{name}")}

    def path(found: re.Match) -> str:
        return f"populations.{name}.{found[1]}" if found[1] in own else found[0]

    return note._replace(advice=re.sub(r"--(\w+)", path, note.advice))


def _mixture_can_help(protocol: Protocol, where: RowBlock) -> bool:
    """It has no Jacobian, knows no graph, and adds nothing where the neurons are all alike."""
    settings = {**protocol.settings, **where}
    couplings = (
        values_of(settings["c"])
        if protocol.neuron.has_closed_form and not protocol.is_circuit
        else ()
    )
    return (
        "mixture" not in settings["models"]
        and settings.get("method") != "adjoint"
        and not (protocol.has_graph or protocol.has_identical_trajectories(where))
        and all(_WEAKEST <= c <= _STRONGEST for c in couplings)
    )


def _on_divergence(protocol: Protocol, note: Note, broken: _Divergences) -> str:
    settings = {**protocol.settings, **note.where}

    def holds(model: str) -> bool:
        return model in settings["models"] and not broken.has(model, note.where)

    linearised = protocol.experiment.name == "stability" or settings.get("method") == "adjoint"
    if linearised or protocol.has_identical_trajectories(note.where):
        return note.advice
    if note.model == "mixture" and holds(REFERENCE):
        return "A group that grows too wide can run away. Raise --groups, or use network."
    if REFERENCE not in settings["models"] and not holds("mixture"):
        return "Add network to --models, to see whether the neurons diverge or only this model."
    if holds("mixture"):
        return "Use mixture, which stays finite here."
    if not holds(REFERENCE):
        return note.advice
    return _TRY_MIXTURE if _mixture_can_help(protocol, note.where) else "Use network here."
