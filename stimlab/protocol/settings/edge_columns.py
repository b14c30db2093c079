"""Decide which columns of a table hold the sources, the targets and the weights of edges."""

import re
from typing import NamedTuple, NoReturn

from stimlab.parsing.nodes import quoted
from stimlab.tabular import NOTES, Quantity, TextColumn, TextTable
from stimlab.tabular.cells import NumberedLine, refuse_line
from stimlab.tabular.column_names import is_placeholder_name, quantities_mentioned
from stimlab.tabular.label_columns import describe_labels, distinct_labels

# Words that may stand around the name of an end, as in `source_node_id` and `bodyId_pre`.
_NEURON_WORDS = r"(g?id|idx|ind|index|indices|neuron|node|cell|unit|vertex|body|root|pt|s){0,4}"
_SOURCE_WORD = r"source|src|from|pre(syn(aptic)?)?|sender|origin|upstream"
_TARGET_WORD = r"target|tgt|trg|dst|dest(ination)?|to|post(syn(aptic)?)?|receiver|downstream"
_SOURCE = Quantity(f"[ij]?{_NEURON_WORDS}({_SOURCE_WORD}){_NEURON_WORDS}")
_TARGET = Quantity(f"[ij]?{_NEURON_WORDS}({_TARGET_WORD}){_NEURON_WORDS}")
_WEIGHT = Quantity(r"w|(syn(aptic|apse)?|edge|conn(ection)?)?(weights?|strengths?)")
EDGE_QUANTITIES = (_SOURCE, _TARGET, _WEIGHT)
"""What an edge list holds, in the order of its columns if it has no header."""

# What else a simulator or a connectome may list for an edge, in the place of its weight.
_OTHER_PROPERTY = Quantity(r"(delay|latency|distance|length)s?")
_POPULATION = Quantity(f"({_SOURCE_WORD}|{_TARGET_WORD})(node)?(pop(ulation)?)(name|id)?")
_EDGE_NUMBER = Quantity(r"unnamed0|id|index|edge(id|index)?")
_EDGE_GROUP = Quantity(r"(edge|syn(apse)?)(type|group)?(id|index)")
# Two names that differ only in these endings say which is first, as `node1` and `node2` do.
_ORDERED_ENDINGS = (("0", "1"), ("1", "2"), ("a", "b"), ("i", "j"), ("u", "v"), ("x", "y"))

_ADD_HEADER = "Add a header that names each column source, target or weight, in any order."


class EdgeColumns(NamedTuple):
    """The columns that hold a table's edges, and what was assumed in choosing them."""

    columns: list[TextColumn]
    """The sources, the targets and any weights, in that order."""
    note: str = ""
    """What was assumed about a heading that names neither end; empty if nothing was."""
    direction_problem: str = ""
    """Why the edges cannot be used as directed, and how to fix that; empty if they can."""


def choose_edge_columns(table: TextTable) -> EdgeColumns:
    """Return the columns of source, target and any weight. Raise InputError if they are unclear.

    They are found by name if both source and target are named, and otherwise by position.
    """
    columns = table.columns
    _refuse_several_populations(columns)
    named_columns = [_columns_named_as(quantity, columns) for quantity in EDGE_QUANTITIES]
    source, target, weight = named_columns  # Each holds one column or none.
    numeric = _numeric_columns(columns)
    if source and target:
        ends = source + target
        others = [column for column in numeric if column not in ends + weight]
        return EdgeColumns(ends + _choose_weight(ends, weight, others))

    name_contradicts_position = any(
        matches and matches != numeric[position : position + 1]
        for position, matches in enumerate(named_columns)
    )
    if len(numeric) not in (2, 3) or name_contradicts_position:
        columns[0].refuse_row(0, f"it is not clear which columns hold the edges. {_ADD_HEADER}")
    if table.unread_heading:
        return _check_unread_heading(table.unread_heading, table.delimiter, numeric)
    if len(numeric) == 3 and not weight:
        _check_unnamed_weight(numeric[2], ends=numeric[:2])

    first, second = numeric[:2]
    if not first.name and not second.name:
        return EdgeColumns(numeric)
    note = f"took {first} as the source of each edge, and {second} as its target."
    if source or target or _names_show_order(first.name, second.name):
        return EdgeColumns(numeric, note)
    problem = f"in {first.path}, it is not clear whether {first} or {second} is the source."
    note = f"took {first} and {second} as the two ends of each edge."
    return EdgeColumns(numeric, note, f"{problem} {_ADD_HEADER}")


def _columns_named_as(quantity: Quantity, columns: list[TextColumn]) -> list[TextColumn]:
    """Return the column that is named as this quantity, as a list of one or none.

    A column of numbers wins over one of words, such as the neurons' names beside their indices.
    """
    matches = [column for column in columns if quantity.is_named_by(column.name)]
    matches = [column for column in matches if column.is_numeric] or matches
    if len(matches) > 1:
        message = f"the columns {matches[0]} and {matches[1]} mean the same. Keep only one."
        matches[0].refuse_row(0, message)
    return matches


def _numeric_columns(columns: list[TextColumn]) -> list[TextColumn]:
    """Return the columns of numbers, without notes or the index that pandas and R write first."""
    numeric = [
        column for column in columns if column.is_numeric and not NOTES.is_named_by(column.name)
    ]
    has_header = any(column.name for column in columns)
    if has_header and len(numeric) > 2:
        first = numeric[0]
        if not first.name or _EDGE_NUMBER.is_named_by(first.name):
            return numeric[1:]
    return numeric


def _refuse_several_populations(columns: list[TextColumn]) -> None:
    """Raise InputError if the sources or the targets are from more than one population.

    Each population counts its neurons from 0, so their indices would be confused.
    """
    for column in columns:
        if _POPULATION.is_named_by(column.name) and len(distinct_labels(column)) > 1:
            column.refuse_row(
                0,
                f"{describe_labels(column)}, but a graph joins just one pair of populations. "
                "Give each pair its own file and connection.",
            )


def _choose_weight(
    ends: list[TextColumn], named_weight: list[TextColumn], others: list[TextColumn]
) -> list[TextColumn]:
    """Return the column of weights beside two named ends, as a list of one or none.

    `others` holds the remaining columns of numbers. Raise InputError if one would go unused.
    """
    others = [column for column in others if not _is_identifier(column.name)]
    if not others:
        return named_weight
    extra = others[0]
    if named_weight:
        extra.refuse_row(0, f"an edge can have only a weight, not {extra}. Remove that column.")
    if len(others) > 1 or any(extra.position < end.position for end in ends):
        _refuse_possible_weight(extra)
    _check_unnamed_weight(extra, ends)
    return [extra]


def _is_identifier(name: str) -> bool:
    """Return whether a name shows that a column only identifies edges, or their types."""
    return _EDGE_NUMBER.is_named_by(name) or _EDGE_GROUP.is_named_by(name)


def _check_unnamed_weight(column: TextColumn, ends: list[TextColumn]) -> None:
    """Raise InputError unless a third column, which is not named as a weight, can only be one."""
    is_coordinate = column.name.lower() in ("x", "y")
    if is_coordinate or not is_placeholder_name(column.name):
        _refuse_possible_weight(column)
    leftmost = min(ends, key=lambda end: end.position)
    if leftmost.name and not column.name:
        _refuse_possible_row_names(leftmost, column)


def _refuse_possible_weight(column: TextColumn) -> NoReturn:
    column.refuse_row(0, f"{column} may or may not be a weight. Name it `weight`, or remove it.")


def _refuse_possible_row_names(first: TextColumn, third: TextColumn) -> None:
    """Raise InputError if three columns under two names may be R's row names and the two ends."""
    may_name_rows = len(set(first.cells)) == len(first.cells) and "0" not in first.cells
    if may_name_rows and all(cell.isdigit() for cell in third.cells):
        first.refuse_row(
            0,
            "there are three columns under two names, so the first may number the rows, or the "
            "last may be a weight. Name all three, as id,source,target or source,target,weight.",
        )


def _names_show_order(first: str, second: str) -> bool:
    """Return whether two names only count their columns, as `i,j` and `node1,node2` do."""
    first = first.lower()
    second = second.lower()
    return first[:-1] == second[:-1] and (first[-1:], second[-1:]) in _ORDERED_ENDINGS


def _check_unread_heading(
    heading: NumberedLine, delimiter: str, numeric: list[TextColumn]
) -> EdgeColumns:
    """Return columns that are taken by position, below a line that does not match them.

    The line may be only a title. Raise InputError if its words speak against that reading.
    """
    path = numeric[0].path
    words = re.findall(r"\w+", heading.text)
    mentioned = quantities_mentioned(heading.text, [*EDGE_QUANTITIES, _OTHER_PROPERTY])
    ends = [quantity for quantity in mentioned if quantity in (_SOURCE, _TARGET)]
    mismatch = f"{quoted(heading.text)} looks like a header, but does not fit the columns."
    if len(numeric) == 3:
        names_other_third = _OTHER_PROPERTY in mentioned and _WEIGHT not in mentioned
        names_ends = len(ends) == 2 or words[:2] in (["i", "j"], ["j", "i"])
        names_weight_early = names_ends and _WEIGHT in mentioned and mentioned[-1] in ends
        has_third_name = names_ends and len(words) == 3 and _WEIGHT not in mentioned
        if names_other_third or names_weight_early or has_third_name:
            refuse_line(path, heading.number, f"{mismatch} {_ADD_HEADER}")
        if len(words) == 2 and not heading.text.startswith(("#", "%")):
            _refuse_possible_row_names(numeric[0], numeric[2])
    roles = ", ".join(["source", "target", "weight"][: len(numeric)])
    note = f"line {heading.number} is not taken as a header, so the columns are read as {roles}."
    names_target_first = ends == [_TARGET, _SOURCE] or words[:2] == ["j", "i"]
    is_row_of_names = delimiter in heading.text and " " not in heading.text
    if names_target_first or is_row_of_names:
        return EdgeColumns(numeric, note, f"in {path}, {mismatch} {_ADD_HEADER}")
    return EdgeColumns(numeric, note)
