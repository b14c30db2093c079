"""A table of named NumPy columns, in which any value may be null."""

from __future__ import annotations

import html
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from stimlab.errors import InputError
from stimlab.lazy import Array, np

Block = Mapping[str, Any]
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
        cls, blocks: Sequence[Block], names: Iterable[str] = (), words: Collection[str] = ()
    ) -> Table:
        """Join blocks, with `names` first. What a block lacks is null; `words` never hold NaN."""
        sizes = [
            max((len(v) for v in block.values() if isinstance(v, np.ndarray)), default=1)
            for block in blocks
        ]
        everything = dict.fromkeys([*names, *(name for block in blocks for name in block)])
        return cls({n: _join([b.get(n) for b in blocks], sizes, n in words) for n in everything})

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            raise KeyError(f"no column {name!r}; the columns are {', '.join(self)}")
        column = self._columns[name]
        if column.dtype == object and any(type(value) in (int, bool) for value in column):
            return column.astype(float)
        return column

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

    def take(self, rows: Array) -> Table:
        return Table({name: column[rows] for name, column in self._columns.items()}, self)

    def replacing(self, **columns: Array) -> Table:
        return Table(self._columns | columns)

    def keeping(self, names: Iterable[str]) -> Table:
        """These columns, in this order."""
        return Table({name: self._columns[name] for name in names})

    def groups(self, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], Table]]:
        """The rows that share their values in these columns, in order of first appearance."""
        for key, rows in self.positions(names).items():
            yield dict(zip(names, key)), self.take(rows)

    def positions(self, names: Sequence[str]) -> dict[tuple, Array]:
        """The row numbers of each of the `groups`, by its values."""
        members: dict[tuple, list[int]] = {}
        keys = zip(*(self._columns[n].tolist() for n in names)) if names else [()] * self.size
        for row, key in enumerate(keys):
            members.setdefault(key, []).append(row)
        return {key: np.array(rows) for key, rows in members.items()}


def _html_row(tag: str, values: Iterable[Any]) -> str:
    texts = ("" if v is None else f"{v:.6g}" if isinstance(v, float) else str(v) for v in values)
    return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"


def _join(parts: list[Any], sizes: list[int], words: bool) -> Array:
    """One column. Whole numbers and truth values stay what they are, even beside nulls."""
    if any(isinstance(part, np.ndarray) for part in parts):
        blank = None if words else math.nan
        return np.concatenate(
            [
                np.broadcast_to(np.array(blank if p is None else p, object if words else None), n)
                for p, n in zip(parts, sizes)
            ]
        )
    parts = [part.item() if isinstance(part, np.generic) else part for part in parts]
    kinds = set(map(type, parts))
    plain = {frozenset([int]): int, frozenset([bool]): bool}.get(frozenset(kinds), object)
    numbers = not words and str not in kinds and (float in kinds or kinds <= {type(None)})
    return np.repeat(np.array(parts, float if numbers else plain), sizes)
