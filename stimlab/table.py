"""A table of named NumPy columns, in which any value may be null."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from stimlab.lazy import Array, np

Block = Mapping[str, Any]
"""Some rows: an array for each column that varies among them, and a scalar for the others."""


class Table(Mapping[str, Array]):
    """Maps column names to arrays. Null is NaN among numbers and None among words."""

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self._columns = dict(columns)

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
        keep = np.ones(self.size, bool)
        for name, value in values.items():
            keep &= self[name] == value
        return self.take(keep)

    def take(self, rows: Array) -> Table:
        return Table({name: column[rows] for name, column in self._columns.items()})

    def replacing(self, **columns: Array) -> Table:
        return Table(self._columns | columns)

    def groups(self, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], Table]]:
        """The rows that share their values in these columns, in order of first appearance."""
        members: dict[tuple, list[int]] = {}
        keys = zip(*(self._columns[n].tolist() for n in names)) if names else [()] * self.size
        for row, key in enumerate(keys):
            members.setdefault(key, []).append(row)
        for key, rows in members.items():
            yield dict(zip(names, key)), self.take(np.array(rows))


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
