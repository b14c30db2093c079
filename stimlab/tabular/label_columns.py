"""Recognise columns that sort a table's rows into groups, such as `cluster`, `channel` or `trial`.

A table with such a column may hold several series, and to read them as one would mix them.
"""

from collections.abc import Iterable
from itertools import groupby

from stimlab.parsing.nodes import quoted
from stimlab.tabular.cells import to_number
from stimlab.tabular.column_names import Quantity, unit_of
from stimlab.tabular.columns import TextColumn

_IDENTIFIER = r"(ids?|idx|index|indices|num|name|label|code)?"
CELL = Quantity(
    r"(spike|sorted|ks|source)?"
    r"(clu(st(er)?)?|unit|cell|neuron|sender|gid|nrn|node|template|population|roi|wavemark"
    rf"|ch(an(nel)?)?|electrode|tetrode|shank|probe|(marker|sort)?code)s?{_IDENTIFIER}"
)
"""The names of a column that says which cell or channel each row is from."""

# These may number the cells, as Brian2's `i` does, or only the rows.
_CELL_OR_ROW = Quantity(r"i|ids?|idx|index|indices")
SWEEP = Quantity(rf"(sweep|trial|trace|episode|segment|epoch|block|run|session)s?{_IDENTIFIER}")
"""The names of a column that says which sweep each row is from."""

# A message lists this many of a column's labels.
_LABELS_SHOWN = 3


def distinct_labels(column: TextColumn) -> list[str]:
    """Return a column's different labels in order of appearance, leaving out empty cells."""
    return list(dict.fromkeys(filter(None, column.cells)))


def groups_rows(column: TextColumn) -> bool:
    """Return whether a column holds several words or whole numbers, some of them repeated."""
    labels = distinct_labels(column)
    filled_count = sum(map(bool, column.cells))
    numbers = (to_number(label) or 0 for label in labels)
    return 1 < len(labels) < filled_count and all(number % 1 == 0 for number in numbers)


def describe_labels(column: TextColumn) -> str:
    """Return a phrase such as `'cluster' has 2 values (3, 7)`."""
    labels = distinct_labels(column)
    shown = ", ".join(label[:20] for label in labels[:_LABELS_SHOWN])
    ellipsis = ", …" if len(labels) > _LABELS_SHOWN else ""
    return f"{column} has {len(labels):,} values ({shown}{ellipsis})"


def may_name_cells(column: TextColumn) -> bool:
    """Return whether a column's name allows that it says which cell each row is from."""
    is_named = CELL.is_named_by(column.name) or _CELL_OR_ROW.is_named_by(column.name)
    return is_named and not unit_of(column.name)


def refuse_mixed_series(columns: Iterable[TextColumn]) -> None:
    """Raise InputError if one of these columns shows that the rows are not a single series.

    That is so if they come from several cells or channels, or from sweeps whose rows alternate.
    """
    for column in columns:
        labels = distinct_labels(column)
        if len(labels) < 2:
            continue
        names_cells = CELL.is_named_by(column.name) or (
            may_name_cells(column) and groups_rows(column)
        )
        run_count = sum(1 for _ in groupby(filter(None, column.cells)))
        sweeps_alternate = SWEEP.is_named_by(column.name) and run_count > len(labels)
        if names_cells or sweeps_alternate:
            series = "cells or channels" if names_cells else "sweeps"
            column.refuse_row(
                column.cells.index(labels[1]),
                f"{describe_labels(column)}, so the table mixes several {series}. "
                f"Pick one: save only the rows where {column} is {quoted(labels[0])}, say, "
                "to a file of their own.",
            )
