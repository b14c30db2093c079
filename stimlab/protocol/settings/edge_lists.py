"""An edge list: rows of source, target and perhaps weight, from a table or a protocol."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from stimlab import tabular
from stimlab.models.circuit import Edges
from stimlab.parsing.input_limits import EDGES, LIST_FILE_BYTES
from stimlab.tabular import NOTES, Column, Quantity

_ROLES = (
    Quantity(r"(source|src|from|pre(synaptic)?)(id|index|neuron|node)?"),
    Quantity(r"(target|tgt|dst|dest(ination)?|to|post(synaptic)?)(id|index|neuron|node)?"),
    Quantity(r"w|weights?|strength"),
)
_INDEX = "", "unnamed: 0", "id", "index", "edge"
_NAME_THEM = "Head the columns source,target or source,target,weight."


def read(path: Path) -> Edges:
    table = tabular.read(path, [*_ROLES, NOTES], several=True, most_bytes=LIST_FILE_BYTES)
    columns = _choose(table.columns)
    found = checked(zip(*(column.numbers() for column in columns)), columns[0].refuse)
    for column in table.columns:  # As Gephi writes it.
        directed = [cell.lower() == "directed" for cell in column.cells]
        if all(directed):
            return replace(found, marked_directed=True)
        if any(directed):
            mend = "List the others both ways, and call all directed."
            column.refuse(directed.index(False), f"only some edges are directed. {mend}")
    return found


def _choose(columns: list[Column]) -> list[Column]:
    """Source, target and any weight: by name, or else in that order."""
    named = [[column for column in columns if role.is_called(column.name)] for role in _ROLES]
    for first, *others in filter(None, named):
        if others:
            first.refuse(0, f"{first} and {others[0]} mean the same. Keep one.")
    headed = any(column.name for column in columns)
    rest = [c for c in columns if c.is_numeric and not NOTES.is_called(c.name)]
    if headed and rest and rest[0].name.lower() in _INDEX and len(rest) > 2:
        rest = rest[1:]  # Such as pandas and R write.
    source, target, weight = named
    if source and target:
        rest = [c for c in rest if c not in source + target + weight]
        rest = [c for c in rest if c.name.lower() not in _INDEX[1:]]
        if rest and weight:
            rest[0].refuse(0, f"an edge can have only a weight, not {rest[0]}. Remove that column.")
        if rest:
            rest[0].refuse(0, f"{rest[0]} may or may not be a weight. Head it so, or remove it.")
        return source + target + weight
    out_of_place = any(found and found != rest[k : k + 1] for k, found in enumerate(named))
    if len(rest) not in (2, 3) or out_of_place:
        columns[0].refuse(0, f"it is not clear which columns are the edges. {_NAME_THEM}")
    return rest


def checked(rows: Iterable[Sequence[float]], refuse: Callable[[int, str], NoReturn]) -> Edges:
    """`refuse` gets the number of a bad row. An edge that is listed again counts once."""
    weights: dict[tuple[int, int], float] = {}
    for row, (source, target, *more) in enumerate(rows):
        if row == EDGES:
            refuse(row, f"the limit is {EDGES:,} listed edges. For more, use a `kind` of graph.")
        for end in source, target:
            if end % 1 or not 0 <= end < 1e15:
                refuse(row, f"{end:g} is no neuron. Give whole numbers, counted from 0.")
        weight = more[0] if more else 1.0
        if not 0 <= weight <= 1e100:
            mend = (
                "The mean is weighted by them; to inhibit, use a connection of negative strength."
            )
            refuse(row, f"a weight must be from 0 to 1e100; found {weight:g}. {mend}")
        if weights.setdefault((int(source), int(target)), weight) != weight:
            refuse(row, f"the edge {source:.0f},{target:.0f} is listed with two weights. Keep one.")
    return Edges.from_rows((*ends, weight) for ends, weight in weights.items())
