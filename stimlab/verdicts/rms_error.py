"""The summary's `rms_error`: the root mean square of a model's difference from the network."""

import math
from collections.abc import Sequence

from stimlab.jobs import ResultTables
from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.status import Status
from stimlab.table import Table


def add_rms_error(tables: ResultTables, column: str, swept: Sequence[str]) -> None:
    """Add `rms_error`, of the data's `column`, to a summary with a row for each model and `swept`.

    It is null for the network, without the network, and where any row diverged.
    """
    labels = ["model", *swept]
    squares = (tables.data[column] - _network_values(tables.data, column)) ** 2
    errors = {}
    for key, rows in tables.data.replacing(squares=squares).groups(labels):
        known = rows["squares"][~np.isnan(rows["squares"])]
        if known.size and Status.DIVERGED not in rows["status"]:
            errors[tuple(key.values())] = math.sqrt(known.mean())
    by_row = [errors.get(tuple(row[label] for label in labels)) for row in tables.summary.rows()]
    tables.summary = tables.summary.replacing(rms_error=np.array(by_row, float))


def _network_values(data: Table, column: str) -> Array:
    """Return the network's value beside each row of another model, and NaN in all other rows.

    Every model has the same rows in the same order, so they pair up by position.
    """
    values = np.full(data.size, np.nan)
    is_network = data["model"] == REFERENCE
    if is_network.any():
        for model in set(data["model"]) - {REFERENCE}:
            values[data["model"] == model] = data[column][is_network]
    return values
