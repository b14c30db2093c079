"""A result as an xarray dataset, in types that every netCDF engine can store."""

import json
from collections import Counter
from typing import Any

from stimlab.errors import StimlabError
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import Array, np
from stimlab.results.result_record import FORMAT, Record
from stimlab.table import Table


def to_dataset(record: Record) -> Any:
    try:
        import xarray
    except ImportError:
        mend = 'In the stimlab folder, run: pip install ".[xarray]"'
        raise StimlabError(f"to_xarray needs the `xarray` extra. {mend}") from None
    experiment = EXPERIMENTS[record.experiment]
    dims = dict.fromkeys(["model", *record.swept, *experiment.index_columns])
    labels = {dim: list(dict.fromkeys(record.data[dim].tolist())) for dim in dims}
    variables = _variables(record.data, labels, experiment.data_columns, "")
    variables |= _variables(record.summary, labels, experiment.summary_columns, "summary_")
    attrs = {"format": FORMAT, "experiment": record.experiment, "name": record.name}
    attrs |= {
        key: json.dumps(getattr(record, key)) for key in ("protocol", "provenance", "warnings")
    }
    coords = {dim: _storable(np.array(values)) for dim, values in labels.items()}
    return xarray.Dataset(variables, coords, attrs)


def _variables(table: Table, labels: dict[str, list], meanings: Any, prefix: str) -> dict[str, Any]:
    dims = [dim for dim in labels if dim in table]
    places = [{value: k for k, value in enumerate(labels[dim])} for dim in dims]
    index = [[place[value] for value in table[dim].tolist()] for dim, place in zip(dims, places)]
    shape = [len(place) for place in places]
    names = [name for name in table if name not in dims]
    seen, repeats = Counter[tuple](), []
    for cell in zip(*index):
        repeats.append(seen[cell])
        seen[cell] += 1
    if max(repeats):  # Several rows for one point, such as the locked ranges of `entrain`.
        dims = [*dims, "range"]
        index = [*index, repeats]
        shape = [*shape, max(repeats) + 1]
    variables = {}
    for name in names:
        words = table[name].dtype == object
        grid = np.full(shape, "", object) if words else np.full(shape, np.nan)
        grid[tuple(index)] = [value or "" for value in table[name]] if words else table[name]
        variables[prefix + name] = (
            dims,
            grid,
            {"description": meanings[name].meaning if name in meanings else name},
        )
    return variables


def _storable(values: Array) -> Array:
    if values.dtype.kind == "U":
        return values.astype(object)
    return values.astype(float) if values.dtype.kind == "i" and values.max() >= 2**31 else values
