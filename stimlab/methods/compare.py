"""Set each model's rows beside the network's."""

import math
from collections.abc import Sequence

from stimlab.lazy import Array, np
from stimlab.methods.base import Note, Tables
from stimlab.models import REFERENCE
from stimlab.table import Table

ERRORS = 5
"""A difference is beyond sampling error at this many standard errors: sweeps have many rows."""


def reference(table: Table, column: str) -> Array:
    """The network's value for each row of another model; NaN for its own, or without it.

    Every model has the same rows in the same order, so they pair up by position.
    """
    values, theirs = np.full(table.size, np.nan), table["model"] == REFERENCE
    for model in set(table["model"]) - {REFERENCE} if theirs.any() else ():
        values[table["model"] == model] = table[column][theirs]
    return values


def add_rms_error(tables: Tables, column: str, keys: Sequence[str]) -> None:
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


def flag_disagreement(
    tables: Tables, column: str, sem: Array, margin: Array | float, keys: Sequence[str]
) -> None:
    """Note where the mean field is off by more than `margin` and `ERRORS` standard errors."""
    table = tables.data
    theirs = reference(table, column)
    error = np.hypot(sem, reference(table.replacing(sem=sem), "sem"))
    excess = np.abs(table[column] - theirs) - margin - ERRORS * error
    off = np.flatnonzero((excess > 0) & (table["model"] == "meanfield"))
    worst_first = table.replacing(theirs=theirs).take(off[np.argsort(-excess[off])])
    for where, rows in worst_first.groups(keys):
        values = f"{column} {rows[column][0]:.4g} against {rows['theirs'][0]:.4g}"
        text = f"differs from the network well beyond sampling error ({values})"
        advice = "Try mixture, which follows the network more closely: --models network,mixture."
        tables.notes.append(Note("meanfield", "differs", text, where, advice))
