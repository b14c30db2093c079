"""Export a result as an xarray dataset, in types that every netCDF engine can store."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

from stimlab.dimension import Column
from stimlab.errors import StimlabError
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import Array, np
from stimlab.results.result_record import RESULT_FORMAT, ResultRecord
from stimlab.table import Table

# NetCDF 3 has no 64-bit integers.
_INT32_LIMIT = 2**31


def to_dataset(record: ResultRecord) -> Any:
    """Return a result's `data` and `summary` as an `xarray.Dataset`.

    The dimensions are the model, the swept settings and the experiment's index columns, such as
    `phase`. Variables from the summary have names that start with `summary_`.
    """
    try:
        import xarray
    except ImportError:
        raise StimlabError(
            "to_xarray needs the `xarray` extra. "
            'In the stimlab folder, run: pip install ".[xarray]"'
        ) from None
    experiment = EXPERIMENTS[record.experiment]
    dims = dict.fromkeys(["model", *record.swept, *experiment.index_columns])
    labels = {dim: list(dict.fromkeys(record.data[dim].tolist())) for dim in dims}
    variables = _gridded_columns(record.data, labels, experiment.data_columns, "")
    variables |= _gridded_columns(record.summary, labels, experiment.summary_columns, "summary_")
    attrs = {"format": RESULT_FORMAT, "experiment": record.experiment, "name": record.name}
    for key in "protocol", "provenance", "warnings":
        attrs[key] = json.dumps(getattr(record, key))
    coords = {dim: _to_netcdf_type(np.array(values)) for dim, values in labels.items()}
    return xarray.Dataset(variables, coords, attrs)


def _gridded_columns(
    table: Table, labels: dict[str, list], declared: Mapping[str, Column], prefix: str
) -> dict[str, Any]:
    """Return a table's measured columns as xarray variables: (dims, array, attrs) by name.

    Args:
        table: The rows to arrange on a grid. Cells with no row hold NaN, or "" among text.
        labels: The coordinate values along each dimension. The table may lack some dimensions.
        declared: The declarations of the columns, which give the variables' descriptions.
        prefix: Put before the name of each variable.
    """
    dims = [dim for dim in labels if dim in table]
    measured = [name for name in table if name not in dims]
    shape = [len(labels[dim]) for dim in dims]
    indices = [_positions(table[dim].tolist(), labels[dim]) for dim in dims]
    repeats = _repeat_numbers(indices)
    if max(repeats):  # Several rows for one point, such as the locked ranges of `entrain`.
        dims.append("range")
        indices.append(repeats)
        shape.append(max(repeats) + 1)
    variables = {}
    for name in measured:
        if table[name].dtype == object:
            grid = np.full(shape, "", object)
            grid[tuple(indices)] = [text or "" for text in table[name]]
        else:
            grid = np.full(shape, np.nan)
            grid[tuple(indices)] = table[name]
        description = declared[name].meaning if name in declared else name
        variables[prefix + name] = dims, grid, {"description": description}
    return variables


def _positions(values: list, labels: list) -> list[int]:
    """Return the position of each value among the labels."""
    position_of = {label: position for position, label in enumerate(labels)}
    return [position_of[value] for value in values]


def _repeat_numbers(indices: list[list[int]]) -> list[int]:
    """Count, for each row, the earlier rows in the same grid cell. `indices` is [dim][row]."""
    rows_in_cell = Counter[tuple]()
    repeats = []
    for cell in zip(*indices):
        repeats.append(rows_in_cell[cell])
        rows_in_cell[cell] += 1
    return repeats


def _to_netcdf_type(values: Array) -> Array:
    """Convert fixed-width text to objects, and integers too large for 32 bits to floats."""
    if values.dtype.kind == "U":
        return values.astype(object)
    if values.dtype.kind == "i" and values.max() >= _INT32_LIMIT:
        return values.astype(float)
    return values
