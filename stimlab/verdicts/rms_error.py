"""Set each model's rows beside the network's."""

import math
from collections.abc import Sequence

from stimlab.jobs import ResultTables
from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.table import Table


def reference(table: Table, column: str) -> Array:
    """The network's value for each row of another model; NaN for its own, or without it.

    Every model has the same rows in the same order, so they pair up by position.
    """
    values, theirs = np.full(table.size, np.nan), table["model"] == REFERENCE
    if theirs.any():
        for model in set(table["model"]) - {REFERENCE}:
            values[table["model"] == model] = table[column][theirs]
    return values


def add_rms_error(tables: ResultTables, column: str, keys: Sequence[str]) -> None:
    """Give the summary, a row for each model and `keys`, the RMS difference from the network."""
    names = ["model", *keys]
    squares = (tables.data[column] - reference(tables.data, column)) ** 2
    rms = {}
    for key, rows in tables.data.replacing(squares=squares).groups(names):
        known = rows["squares"][~np.isnan(rows["squares"])]
        broken = "diverged" in rows["status"]
        rms[tuple(key.values())] = math.sqrt(known.mean()) if known.size and not broken else None
    wanted = [rms.get(tuple(row[name] for name in names)) for row in tables.summary.rows()]
    tables.summary = tables.summary.replacing(rms_error=np.array(wanted, float))
