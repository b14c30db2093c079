"""The table that results are held in: named NumPy columns, in which any value may be missing."""

from __future__ import annotations

import html
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from stimlab.errors import InputError
from stimlab.lazy import Array, np

RowBlock = Mapping[str, Any]
"""One or more rows, by column name: an array for each column that varies among those rows, and a
scalar for each column that does not."""

_HTML_ROWS_AT_EACH_END = 15  # What a notebook shows of a long table.
_ROWS_PER_CHUNK = 4096  # The rows converted to Python values at a time, which bounds the memory.


class Table(Mapping[str, Array]):
    """A mapping from column names to NumPy arrays of equal length.

    A missing value (null) is NaN in a column of numbers, and None in a column of text.

    Args:
        columns: The array for each column name.
        whole: The table that these rows were taken from, if any. `where` accepts its models.
    """

    def __init__(self, columns: Mapping[str, Array], whole: Table | None = None) -> None:
        self._columns = dict(columns)
        self._models: Array | None = self._columns.get("model") if whole is None else whole._models

    @classmethod
    def stack(
        cls, blocks: Sequence[RowBlock], names: Iterable[str] = (), words: Collection[str] = ()
    ) -> Table:
        """Build a table from blocks of rows, one below another.

        Args:
            blocks: The rows. A column that a block lacks is null in that block's rows.
            names: The columns to put first. The others follow in order of first appearance.
            words: The columns that hold text, so that their nulls are None and never NaN.
        """
        row_counts = [_row_count(block) for block in blocks]
        columns = {}
        for name in dict.fromkeys(chain(names, *blocks)):
            parts = [block.get(name) for block in blocks]
            columns[name] = _join_column(parts, row_counts, is_text=name in words)
        return cls(columns)

    def __getitem__(self, name: str) -> Array:
        """Return a column. Integers or booleans that have nulls among them come back as floats."""
        if name not in self._columns:
            raise KeyError(f"no column {name!r}; the columns are {', '.join(self)}")
        column = self._columns[name]
        if column.dtype != object:
            return column
        first_value = next((value for value in column if value is not None), None)
        return column.astype(float) if type(first_value) in (int, bool) else column

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        """Return the number of columns, as for any mapping. The number of rows is `size`."""
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and list(self.rows()) == list(other.rows())

    def __repr__(self) -> str:
        return f"<Table of {self.size} rows: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        """Return HTML for a notebook: all of a short table, or both ends of a long one."""
        shown = np.arange(self.size)
        is_long = self.size > 2 * _HTML_ROWS_AT_EACH_END
        if is_long:
            shown = np.append(shown[:_HTML_ROWS_AT_EACH_END], shown[-_HTML_ROWS_AT_EACH_END:])
        rows = [_html_row("td", row.values()) for row in self.take(shown).rows()]
        if is_long:
            rows.insert(_HTML_ROWS_AT_EACH_END, _html_row("td", ["…"] * len(self)))
        head = _html_row("th", self)
        body = "".join(rows)
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table><p>{self.size:,} rows</p>"

    @property
    def size(self) -> int:
        """The number of rows."""
        first_column = next(iter(self._columns.values()), ())
        return len(first_column)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dictionary of plain Python values, with None for null."""
        for first in range(0, self.size, _ROWS_PER_CHUNK):
            chunk = slice(first, first + _ROWS_PER_CHUNK)
            columns = [column[chunk].tolist() for column in self._columns.values()]
            for values in zip(*columns):
                # Only NaN differs from itself.
                yield {
                    name: value if value == value else None
                    for name, value in zip(self._columns, values)
                }

    def where(self, **values: Any) -> Table:
        """Return the rows that have these values, as in `where(model="network", amplitude=0.01)`.

        Raises:
            InputError: `model` names a model that is not in the result, which is likely a typo.
        """
        model = values.get("model")
        if isinstance(model, str) and self._models is not None and model not in self._models:
            available = ", ".join(dict.fromkeys(self._models))
            raise InputError(f"there is no model {model!r} in this table. It has {available}.")
        matches = np.ones(self.size, bool)
        for name, value in values.items():
            matches &= self[name] == value
        return self.take(matches)

    def take(self, rows: Array | slice) -> Table:
        """Return the rows that an array of indices, a boolean mask or a slice selects."""
        return Table({name: column[rows] for name, column in self._columns.items()}, whole=self)

    def reorder(self, rows: Array) -> None:
        """Put the rows in the order of these indices.

        Unlike `take`, this works in place, so that a large table is never in memory twice.
        """
        for name, column in self._columns.items():
            self._columns[name] = column[rows]

    def replacing(self, **columns: Array) -> Table:
        """Return a table with these columns replaced, or added at the end if they are new."""
        return Table(self._columns | columns)

    def keeping(self, names: Iterable[str]) -> Table:
        """Return a table of only these columns, in this order. Any that is missing is all null."""
        nulls = np.broadcast_to(math.nan, self.size)
        return Table({name: self._columns.get(name, nulls) for name in names})

    def groups(self, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], Table]]:
        """Group the rows by their values in these columns, in order of first appearance.

        Yields each group's values, by column name, and a table of its rows.
        """
        for key, rows in self.positions(names).items():
            group = self if len(rows) == self.size else self.take(rows)
            yield dict(zip(names, key)), group

    def positions(self, names: Sequence[str]) -> dict[tuple, Array]:
        """Return the row indices for each distinct tuple of values in these columns.

        The tuples are in order of first appearance.
        """
        if not self.size:
            return {}
        group_ids = np.zeros(self.size, np.int64)
        for name in names:
            codes, distinct = self.codes(name)
            group_ids = group_ids * len(distinct) + codes
            if group_ids.max() >= self.size:  # Renumber from 0, so that the ids cannot overflow.
                _, group_ids = np.unique(group_ids, return_inverse=True)
        order = np.argsort(group_ids, kind="stable")
        boundaries = np.flatnonzero(np.diff(group_ids[order])) + 1
        groups = np.split(order, boundaries)
        groups.sort(key=lambda rows: rows[0])
        first_rows = [rows[0] for rows in groups]
        key_columns = [self._columns[name][first_rows].tolist() for name in names]
        keys = zip(*key_columns) if names else [()]
        return dict(zip(keys, groups))

    def codes(self, name: str) -> tuple[Array, list]:
        """Return a column as `codes, distinct`, such that row i holds `distinct[codes[i]]`."""
        column = self._columns[name]
        if column.dtype != object:
            distinct, codes = np.unique(column, return_inverse=True)
            return codes, distinct.tolist()
        values = column.tolist()
        code_by_value = {value: code for code, value in enumerate(dict.fromkeys(values))}
        if len(code_by_value) == 1:  # A shortcut for the model or the status of a large sweep.
            codes = np.zeros(len(values), np.int64)
        else:
            codes = np.fromiter(map(code_by_value.__getitem__, values), np.int64, len(values))
        return codes, list(code_by_value)


def first_matching_label(cases: Mapping[Any, Any], otherwise: str | None = None) -> Array:
    """Return a column of text that has, in each row, the first label whose condition holds there.

    `cases` maps each label to its condition, a boolean or an array of them. A row in which no
    condition holds gets `otherwise`.
    """
    conditions = np.broadcast_arrays(*cases.values(), True)
    labels = [*map(str, cases), None if otherwise is None else str(otherwise)]
    return np.array(labels, object)[np.argmax(conditions, axis=0)]


def stack_padded(parts: Sequence[Array]) -> Array:
    """Stack arrays of [row, item] one below another, padding short rows with NaN on the right."""
    ends = np.cumsum([len(part) for part in parts])
    width = max(part.shape[1] for part in parts)
    stacked = np.full((ends[-1], width), np.nan)
    for part, end in zip(parts, ends):
        stacked[end - len(part) : end, : part.shape[1]] = part
    return stacked


def _row_count(block: RowBlock) -> int:
    """Return the number of rows in a block: the length of its arrays, or 1 if it has none."""
    if np.ndarray not in map(type, block.values()):
        return 1
    return max(len(values) for values in block.values() if isinstance(values, np.ndarray))


def _join_column(parts: list[Any], row_counts: list[int], is_text: bool) -> Array:
    """Build one column from each block's part of it: an array, a scalar, or None for null."""
    if is_text:  # A member of an enumeration, such as a status, is stored as plain text.
        parts = [str(part) if isinstance(part, str) else part for part in parts]
    types = set(map(type, parts))
    if np.ndarray in types:
        return _join_arrays(parts, row_counts, is_text)
    if any(issubclass(part_type, np.generic) for part_type in types):
        parts = [part.item() if isinstance(part, np.generic) else part for part in parts]
        types = set(map(type, parts))
    return np.repeat(np.array(parts, _dtype_for_scalars(types, is_text)), row_counts)


def _join_arrays(parts: list[Any], row_counts: list[int], is_text: bool) -> Array:
    """Build one column from parts of which at least one is an array, of one or two dimensions."""
    if any(np.ndim(part) == 2 for part in parts):
        matrices = [
            np.empty((count, 0)) if part is None else part for part, count in zip(parts, row_counts)
        ]
        return stack_padded(matrices)
    null = None if is_text else math.nan
    dtype = object if is_text else None
    arrays = [
        np.broadcast_to(np.array(null if part is None else part, dtype), count)
        for part, count in zip(parts, row_counts)
    ]
    return np.concatenate(arrays)


def _dtype_for_scalars(types: set[type], is_text: bool) -> type:
    """Choose the dtype for a column of Python scalars of these types.

    Integers and booleans with nulls among them are stored as objects, to keep their type.
    """
    holds_text = is_text or str in types
    is_all_null = types <= {type(None)}
    if not holds_text and (float in types or is_all_null):
        return float
    if types == {int}:
        return np.int64  # On Windows, NumPy 1 gives `int` only 32 bits.
    if types == {bool}:
        return bool
    return object


def _html_row(tag: str, values: Iterable[Any]) -> str:
    """Return an HTML table row with each value in a cell of this tag, "td" or "th"."""
    cells = "".join(f"<{tag}>{html.escape(_cell_text(value))}</{tag}>" for value in values)
    return f"<tr>{cells}</tr>"


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
