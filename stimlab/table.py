"""A table of named NumPy columns, in which any value may be null."""

from __future__ import annotations

import html
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from stimlab.errors import InputError
from stimlab.lazy import Array, np

RowBlock = Mapping[str, Any]
"""Some rows: an array for each column that varies among them, and a scalar for the others."""
_SHOWN_ROWS = 15


class Table(Mapping[str, Array]):
    """Maps column names to arrays. Null is NaN among numbers and None among words."""

    def __init__(self, columns: Mapping[str, Array], whole: Table | None = None) -> None:
        """`whole` is the table that these rows were taken from, if any."""
        self._columns = dict(columns)
        self._models: Array | None = self._columns.get("model") if whole is None else whole._models

    @classmethod
    def stack(
        cls, blocks: Sequence[RowBlock], names: Iterable[str] = (), words: Collection[str] = ()
    ) -> Table:
        """Join blocks, with `names` first. What a block lacks is null; `words` never hold NaN."""
        sizes = list(map(_rows_in, blocks))
        everything = dict.fromkeys(chain(names, *blocks))
        return cls({n: _join([b.get(n) for b in blocks], sizes, n in words) for n in everything})

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            raise KeyError(f"no column {name!r}; the columns are {', '.join(self)}")
        column = self._columns[name]
        if column.dtype != object:
            return column
        first = next((value for value in column if value is not None), None)
        return column.astype(float) if type(first) in (int, bool) else column

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        """The number of columns, as for any mapping. See `size`."""
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and list(self.rows()) == list(other.rows())

    def __repr__(self) -> str:
        return f"<Table of {self.size} rows: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        """For notebooks: all of a short table, or both ends of a long one."""
        ends = np.arange(self.size)
        if self.size > 2 * _SHOWN_ROWS:
            ends = np.concatenate([ends[:_SHOWN_ROWS], ends[-_SHOWN_ROWS:]])
        rows = [_html_row("td", row.values()) for row in self.take(ends).rows()]
        if len(rows) < self.size:
            rows.insert(_SHOWN_ROWS, _html_row("td", ["…"] * len(self)))
        head, body = _html_row("th", self), "".join(rows)
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table><p>{self.size:,} rows</p>"

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(next(iter(self._columns.values()), ()))

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each row as a dictionary of plain Python values, with None for null."""
        for first in range(0, self.size, 4096):
            parts = [column[first : first + 4096].tolist() for column in self._columns.values()]
            for values in zip(*parts):
                yield {name: v if v == v else None for name, v in zip(self._columns, values)}

    def where(self, **values: Any) -> Table:
        """The rows with these values, as in `where(model="network", amplitude=0.01)`."""
        model = values.get("model")
        if isinstance(model, str) and self._models is not None and model not in self._models:
            known = ", ".join(dict.fromkeys(self._models))
            raise InputError(f"there is no model {model!r} in this table. It has {known}.")
        keep = np.ones(self.size, bool)
        for name, value in values.items():
            keep &= self[name] == value
        return self.take(keep)

    def take(self, rows: Array | slice) -> Table:
        return Table({name: column[rows] for name, column in self._columns.items()}, self)

    def reorder(self, rows: Array) -> None:
        """As `take`, but in place, so that a large table is never held twice."""
        for name, column in self._columns.items():
            self._columns[name] = column[rows]

    def replacing(self, **columns: Array) -> Table:
        return Table(self._columns | columns)

    def keeping(self, names: Iterable[str]) -> Table:
        """These columns, in this order. One that it lacks is null."""
        blank = np.broadcast_to(math.nan, self.size)
        return Table({name: self._columns.get(name, blank) for name in names})

    def groups(self, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], Table]]:
        """The rows that share their values in these columns, in order of first appearance."""
        for key, rows in self.positions(names).items():
            yield dict(zip(names, key)), self if len(rows) == self.size else self.take(rows)

    def positions(self, names: Sequence[str]) -> dict[tuple, Array]:
        """The row numbers of each of the `groups`, by its values."""
        if not self.size:
            return {}
        groups = np.zeros(self.size, np.int64)
        for codes, values in map(self.codes, names):
            groups = groups * len(values) + codes
            if groups.max() >= self.size:
                groups = np.unique(groups, return_inverse=True)[1]
        order = np.argsort(groups, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        parts.sort(key=lambda rows: rows[0])
        firsts = [rows[0] for rows in parts]
        keys = zip(*(self._columns[name][firsts].tolist() for name in names)) if names else [()]
        return dict(zip(keys, parts))

    def codes(self, name: str) -> tuple[Array, list]:
        """A column as each row's place among its distinct values, and those values."""
        column = self._columns[name]
        if column.dtype != object:
            distinct, codes = np.unique(column, return_inverse=True)
            return codes, distinct.tolist()
        values = column.tolist()
        places = {value: k for k, value in enumerate(dict.fromkeys(values))}
        if len(places) == 1:  # As for the model or the status, over most of a large map.
            return np.zeros(len(values), np.int64), list(places)
        return np.fromiter(map(places.__getitem__, values), np.int64, len(values)), list(places)


def _rows_in(block: RowBlock) -> int:
    if np.ndarray not in map(type, block.values()):
        return 1
    return max(len(values) for values in block.values() if isinstance(values, np.ndarray))


def _html_row(tag: str, values: Iterable[Any]) -> str:
    texts = ("" if v is None else f"{v:.6g}" if isinstance(v, float) else str(v) for v in values)
    return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"


def first_matching_label(cases: Mapping[Any, Any], otherwise: str | None = None) -> Array:
    """A column of words: in each row, the first whose condition holds there."""
    conditions = np.broadcast_arrays(*cases.values(), True)
    labels = [*map(str, cases), otherwise and str(otherwise)]
    return np.array(labels, object)[np.argmax(conditions, axis=0)]


def stack_padded(parts: Sequence[Array]) -> Array:
    """Arrays of [row, item] one below the other, filled up with NaN to one width."""
    ends = np.cumsum([len(part) for part in parts])
    found = np.full((ends[-1], max(part.shape[1] for part in parts)), np.nan)
    for part, end in zip(parts, ends):
        found[end - len(part) : end, : part.shape[1]] = part
    return found


def _join(parts: list[Any], sizes: list[int], words: bool) -> Array:
    """One column. Whole numbers and truth values stay what they are, even beside nulls."""
    if words:  # A member of an enumeration, such as a status, is stored as plain text.
        parts = [str(part) if isinstance(part, str) else part for part in parts]
    kinds = set(map(type, parts))
    if np.ndarray in kinds:
        if any(np.ndim(part) == 2 for part in parts):
            return stack_padded(
                [np.empty((n, 0)) if p is None else p for p, n in zip(parts, sizes)]
            )
        blank = None if words else math.nan
        return np.concatenate(
            [
                np.broadcast_to(np.array(blank if p is None else p, object if words else None), n)
                for p, n in zip(parts, sizes)
            ]
        )
    if any(issubclass(kind, np.generic) for kind in kinds):
        parts = [part.item() if isinstance(part, np.generic) else part for part in parts]
        kinds = set(map(type, parts))
    plain = {frozenset([int]): int, frozenset([bool]): bool}.get(frozenset(kinds), object)
    numbers = not words and str not in kinds and (float in kinds or kinds <= {type(None)})
    return np.repeat(np.array(parts, float if numbers else plain), sizes)
