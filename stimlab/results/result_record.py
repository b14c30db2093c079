"""The data of one experiment's result, and how it is read from `result.json`."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from stimlab.errors import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.protocol.resolved_protocol import digest_of
from stimlab.table import Table

RESULT_FORMAT = 1
"""The version of the JSON documents that hold results, batteries and comparisons."""

RESULT_FILE = "result.json"

_HOW_TO_REMAKE = "To remake it, run its protocol.yaml again with --force."
# Keys whose value is a mapping of further settings.
_SECTION_KEYS = "parameters", "spread", "graph"


@dataclass(frozen=True, repr=False)
class ResultRecord:
    """The data of one experiment's result. `stimlab.Result` adds plotting and saving to it."""

    experiment: str
    """The name of the experiment, such as `prc`."""
    protocol: dict[str, Any]
    """The resolved protocol. Running it gives the same numbers."""
    provenance: dict[str, Any]
    """The seed, versions, machine and time taken."""
    swept: list[str]
    """The columns of the swept settings."""
    data: Table
    """The measurements: one row or more for each model at each point of the sweep."""
    summary: Table
    """What sums up the data, such as a period or a verdict, for each model."""
    warnings: list[str]
    """Reasons to doubt the result, each with what to do about it."""
    extras: dict[str, Table]
    """Further tables, such as those that the figures draw on."""
    notes: list[str] = field(default_factory=list)
    """Routine remarks. Unlike warnings, they need no action."""
    trials: Table | None = None
    """Each trial's own measurements, if the protocol has `keep_trials`."""

    @property
    def name(self) -> str:
        """The name that the protocol gives to the result."""
        return self.protocol["name"]


RecordT = TypeVar("RecordT", bound=ResultRecord)


def read_record(path: Path, record_class: type[RecordT]) -> RecordT:
    """Read a `result.json` file as an instance of `record_class`.

    Raises:
        InputError: The file is unreadable, damaged, or of an unknown format.
    """
    document = read_document(path)
    try:
        record = _parse_record(document, record_class)
        _check_complete(record)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). {_HOW_TO_REMAKE}") from None
    return record


def read_document(path: Path) -> dict[str, Any]:
    """Read the JSON file of a result, battery or comparison.

    Raises:
        InputError: The file is unreadable, not JSON, or of a format that this version cannot read.
    """
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). {_HOW_TO_REMAKE}") from None
    version = document.get("format") if isinstance(document, dict) else None
    if version != RESULT_FORMAT:
        hint = "Upgrade stimlab." if isinstance(version, int) else "Is it a stimlab result?"
        raise InputError(
            f"{path} has format {version!r}; this stimlab reads format {RESULT_FORMAT}. {hint}"
        )
    return document


def _parse_record(document: Any, record_class: type[RecordT]) -> RecordT:
    """Build a record from its JSON document. Release 1.0.0 stored no notes or trials."""
    text_columns = EXPERIMENTS[document["experiment"]].all_text_columns
    return record_class(
        experiment=document["experiment"],
        protocol=dict(document["protocol"]),
        provenance=dict(document["provenance"]),
        swept=list(document["swept"]),
        data=_parse_table(document["data"], text_columns),
        summary=_parse_table(document["summary"], text_columns),
        warnings=list(document["warnings"]),
        extras={
            name: _parse_table(rows, text_columns) for name, rows in document["extras"].items()
        },
        notes=list(document.get("notes", [])),
        trials=_parse_table(document["trials"], text_columns) if "trials" in document else None,
    )


def _parse_table(rows: list[dict[str, Any]], text_columns: list[str]) -> Table:
    """Build a table from its JSON rows, turning a population size of "inf" back into a number."""
    columns = rows[0] if rows else ()
    for column in filter(is_population_size, columns):
        for row in rows:
            size = row.get(column)
            row[column] = math.inf if size == "inf" else size
    return Table.stack(rows, words=text_columns)


def _check_complete(record: ResultRecord) -> None:
    """Raise KeyError if a record lacks a column or a protocol key that every release has stored."""
    experiment = EXPERIMENTS[record.experiment]
    for column in "model", *record.swept, *first_release_columns(experiment.data_columns):
        if column not in record.data:
            raise KeyError(column)
    required_keys = ["name"] if experiment.reads_recordings else ["name", "models"]
    for key in required_keys:
        if key not in record.protocol:
            raise KeyError(key)


def first_release_columns(columns: Iterable[str]) -> list[str]:
    """Return the columns up to and including `status`, which every stored result has.

    The columns after `status` were added after the first release.
    """
    names = list(columns)
    return names[: names.index("status") + 1]


def is_population_size(column: str) -> bool:
    """Return whether a column holds a population's N, which may be infinite ("inf" in JSON)."""
    return column.split(".")[-1] == "N"


def flat_settings(protocol: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten a result's protocol to one level, with keys such as `graph.degree`, for display.

    The keys of the first stimulus stand alone (`width`), and those of later ones have its index
    (`stimulus.1.width`).
    """
    settings = {"neuron": protocol["neuron"]["name"]} if "neuron" in protocol else {}
    for key, value in protocol.items():
        settings |= _flatten(key, value)
    stimuli = settings.pop("stimulus", [])
    for index, stimulus in enumerate(stimuli if isinstance(stimuli, list) else [stimuli]):
        prefix = f"stimulus.{index}." if index else ""
        settings |= {prefix + key: value for key, value in stimulus.items()}
    return settings


def _flatten(path: str, value: Any) -> dict[str, Any]:
    """Return the settings at or below a dotted path, by their full paths.

    Bulky values are abbreviated: a neuron to its name, and recordings and edge lists to a short
    description with a digest.
    """
    parts = path.split(".")
    # The key within a population or connection, which is empty for that section as a whole.
    key = parts[2:] if parts[0] in ("populations", "connections") else parts
    if key == ["neuron"] and isinstance(value, Mapping):
        return {path: value["name"]}
    if key == ["recordings"]:
        return {path: _describe_recordings(value)}
    if key == ["graph", "edges"]:
        return {path: f"{len(value):,} listed ({digest_of(value)[:6]})"}
    is_section = not key or (len(key) == 1 and key[0] in _SECTION_KEYS)
    if not is_section:
        return {path: value}
    items = enumerate(value) if isinstance(value, list) else value.items()
    settings: dict[str, Any] = {}
    for name, item in items:
        settings |= _flatten(f"{path}.{name}", item)
    return settings


def _describe_recordings(entries: list[dict[str, Any]]) -> str:
    """Name the files of a protocol's `recordings`, or else count the entries; then add a digest."""
    files = [Path(entry[key]).name for entry in entries for key in entry.get("digests", ())]
    description = ", ".join(files) if 0 < len(files) <= 2 else f"{len(entries):,} listed"
    return f"{description} ({digest_of(entries)[:6]})"
