"""Results as tables of text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from stimlab.lazy import np
from stimlab.protocol.build_circuit import keys_under
from stimlab.report.elements import Listing
from stimlab.results.result_record import Record, flat_settings
from stimlab.status import Status
from stimlab.table import Table

MOST_ROWS = 64
_MOST_SUMMARY_ROWS = 2000
FEW_VERDICTS = 4
"""Up to this many are each put in words; more also go in the summary table."""
NULL = "–"
PARTS = "populations.", "connections."


def cell(value: Any, digits: int = 4) -> str:
    if value is None or value != value:
        return NULL
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def percent(share: float) -> str:
    """To two digits, or to the nearest 0.01%."""
    return f"{100 * share:,.0f}%" if share >= 0.0995 else f"{round(100 * share, 2):.2g}%"


def difference(row: Mapping[str, Any]) -> str | None:
    """A summary row's difference with its interval."""
    size = row.get("difference")
    low = row.get("difference_low", 0)
    high = row.get("difference_high")
    if size is None:
        return None
    if high is None and low == size:
        return f"at least {percent(low)}" if low else "an unknown amount"
    if high is None:
        bound = f"at least {percent(low)}" if low else "no bound"
        return f"{percent(size)} ({bound})"
    return percent(size) if low == high else f"{percent(size)} ({percent(low)} to {percent(high)})"


def setting(value: Any) -> str:
    """A setting in full, with a long sweep cut to its ends."""
    if isinstance(value, Mapping):
        return " ".join(f"{key} {setting(item)}" for key, item in value.items())
    if not isinstance(value, list):
        return cell(value, 10)
    if len(value) > 7:
        return f"{setting(value[0])} … {setting(value[-1])} ({len(value):,} values)"
    return ", ".join(map(setting, value))


def where(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {cell(value, 6)}" for key, value in values.items())


def parts(flat: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The settings of each population and connection, by its path."""
    paths = (".".join(key.split(".")[:2]) for key in flat if key.startswith(PARTS))
    return {path: keys_under(flat, path) for path in dict.fromkeys(paths)}


def settings(protocol: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each setting, population, connection and stimulus, as a name and its text."""
    hidden = "format", "experiment", "name"
    flat = flat_settings({**protocol, "stimulus": []})
    pairs = [(key, setting(value)) for key, value in flat.items() if key not in hidden]
    pairs = [(key, text) for key, text in pairs if not key.startswith(PARTS)]
    for path, own in parts(flat).items():
        pairs.append((path, "; ".join(f"{key} {setting(value)}" for key, value in own.items())))
    stimuli = protocol.get("stimulus", [])
    for stimulus in stimuli if isinstance(stimuli, list) else [stimuli]:
        keys = (f"{key} {setting(value)}" for key, value in stimulus.items() if key != "shape")
        pairs.append(("stimulus", f"{stimulus['shape']}: {'; '.join(keys)}"))
    return pairs


def thinned(listing: Listing, most: int = MOST_ROWS) -> Listing:
    """Evenly spaced rows of a long table."""
    if len(listing.rows) <= most:
        return listing
    rows = listing.rows[:: math.ceil(len(listing.rows) / (most // 2))]
    title = f"{listing.title} ({len(rows)} of {len(listing.rows):,} rows; --format csv has all)"
    return listing._replace(title=title, rows=rows)


def plain(
    title: str, table: Table, keys: Sequence[str], columns: Sequence[str], most: int = MOST_ROWS
) -> Listing:
    """The columns that hold anything, and the status if it is not always ok."""
    rows = list(table.rows())
    shown = [name for name in columns if any(row.get(name) is not None for row in rows)]
    if any(row["status"] != Status.OK for row in rows):
        shown.append("status")
    digits = {
        name: 7 if name in keys or name.endswith(("_J", "_at")) else 4 for name in [*keys, *shown]
    }
    headers = [name.replace("_", "\n") if len(name) > 7 else name for name in digits]
    cells = [[cell(row[name], n) for name, n in digits.items()] for row in rows]
    return thinned(Listing(title, headers, cells, len(keys)), most)


def summary(record: Record) -> Listing:
    return summary_of(record.summary, ["model", *(k for k in record.swept if k in record.summary)])


def summary_of(table: Table, keys: Sequence[str], verdicts: bool = False) -> Listing:
    """A row for each value, however long the sweep. Each number stands with its error."""
    rows = list(table.rows())
    verdicts = verdicts or sum(bool(row.get("agreement")) for row in rows) > FEW_VERDICTS
    for row in rows:
        row.pop("floored", None)  # A note reports it.
        for name in (name for name in ("onset", "bifurcation") if row.get(f"{name}_J") is not None):
            row[f"{name}_at"] = None  # It says the same.
        row["difference"] = difference(row) if verdicts else None
        row["agreement"] = row.get("agreement") if verdicts else None
        for name in {"max_advance", "max_delay"} & row.keys():
            row[name] = _with_error(row[name], row.pop(f"{name}_sem", None))
    hidden = [*keys, "status", "difference_low", "difference_high"]
    columns = [name for name in rows[0] if name not in hidden]
    for name in (name for name in columns.copy() if name.endswith("_phase")):
        columns.remove(name)
        columns.insert(columns.index(name.removesuffix("_phase")) + 1, name)
    listing = plain("Summary", Table.stack(rows), keys, columns, _MOST_SUMMARY_ROWS)
    return listing._replace(
        headers=["at φ" if h.endswith("\nphase") else h for h in listing.headers]
    )


def _with_error(value: float | None, sem: float | None) -> str | None:
    if value is None or not sem:
        return None if value is None else cell(value)
    # Down to the error's first digit, but to no more than four digits of the value.
    decimals = max(-math.floor(math.log10(max(sem, value / 1000))), 0)
    return f"{value:.{decimals}f}±{sem:.{decimals}f}"


def side_by_side(title: str, record: Record, columns: Mapping[str, str]) -> Listing:
    """A row for each point, with these columns (and their headings) for each model."""
    models = record.protocol["models"]
    if not record.swept or len(models) == 1:
        return plain(title, record.data, record.swept or ["model"], list(columns))
    tables = [list(record.data.where(model=model).rows()) for model in models]
    headers = [f"{model}\n{heading}" for heading in columns.values() for model in models]
    rows = [
        [cell(alike[0][key], 7) for key in record.swept]
        + [_value_or_status(row, name, k == 0) for k, name in enumerate(columns) for row in alike]
        for alike in zip(*tables)
    ]
    return thinned(Listing(title, [*record.swept, *headers], rows, len(record.swept)))


def _value_or_status(row: Mapping[str, Any], name: str, first: bool) -> str:
    if first and row[name] is None and row["status"] != Status.OK:
        return row["status"]
    return cell(row[name])


def digest(record: Record, columns: Sequence[str], counted: str = "status") -> list[Listing]:
    """The range of each column, and a count of each kind of row, for a grid too large to list."""
    models = record.protocol["models"]
    needed = record.data.keeping(["model", "status", counted, *columns])
    tables = [needed.where(model=model) for model in models]

    def extent(values: Any) -> str:
        known = values[~np.isnan(values)]
        return f"{cell(float(known.min()))} to {cell(float(known.max()))}" if known.size else NULL

    rows = [[name, *(extent(table[name]) for table in tables)] for name in columns]
    for column in dict.fromkeys([counted, "status"]):
        kinds = [
            kind for kind in dict.fromkeys(record.data[column]) if kind not in (None, Status.OK)
        ]
        rows += [[k, *(f"{(t[column] == k).sum():,} points" for t in tables)] for k in kinds]
    title = f"Digest of {tables[0].size:,} points (--format csv has them all)"
    return [Listing(title, ["", *models], rows)]
