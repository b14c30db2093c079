"""One experiment's result, and how it is read from JSON (result format 1)."""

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

FORMAT = 1


@dataclass(frozen=True, repr=False)
class Record:
    experiment: str
    protocol: dict[str, Any]
    """The resolved protocol. Running it gives the same numbers."""
    provenance: dict[str, Any]
    """The seed, versions, machine and time taken."""
    swept: list[str]
    """The columns of the swept settings."""
    data: Table
    summary: Table
    warnings: list[str]
    extras: dict[str, Table]
    """Further tables, such as those that the figures draw on."""
    notes: list[str] = field(default_factory=list)
    """Routine findings. Unlike warnings, they call for nothing."""
    trials: Table | None = None
    """Each trial's own measurements, if the protocol has `keep_trials`."""

    @property
    def name(self) -> str:
        return self.protocol["name"]


R = TypeVar("R", bound=Record)


def read_record(path: Path, kind: type[R]) -> R:
    document = read_json(path)
    try:
        return _parse(document, kind)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). {_REMAKE}") from None


def _parse(document: Any, kind: type[R]) -> R:
    experiment = EXPERIMENTS[document["experiment"]]

    def table(rows: list[dict[str, Any]]) -> Table:
        for name in filter(is_size, rows[0] if rows else ()):
            for row in rows:
                row[name] = math.inf if row.get(name) == "inf" else row.get(name)
        return Table.stack(rows, words=experiment.all_text_columns)

    record = kind(
        document["experiment"],
        dict(document["protocol"]),
        dict(document["provenance"]),
        list(document["swept"]),
        table(document["data"]),
        table(document["summary"]),
        list(document["warnings"]),
        {name: table(rows) for name, rows in document["extras"].items()},
        list(document.get("notes", [])),
        table(document["trials"]) if "trials" in document else None,
    )
    needed = ["model", *record.swept, *first_released(experiment.data_columns)]
    missing = [name for name in needed if name not in record.data]
    keys = ("name",) if experiment.reads_recordings else ("name", "models")
    if missing := missing + [key for key in keys if key not in record.protocol]:
        raise KeyError(missing[0])
    return record


def is_size(column: str) -> bool:
    """Whether it may be infinite, which JSON has to write as "inf"."""
    return column.split(".")[-1] == "N"


def flat_settings(protocol: Mapping[str, Any]) -> dict[str, Any]:
    """A resolved protocol on one level: `width` for the first stimulus, `stimulus.1.width` next."""
    flat = {"neuron": protocol["neuron"]["name"]} if "neuron" in protocol else {}
    for key, value in protocol.items():
        flat |= _flat(key, value)
    stimuli = flat.pop("stimulus", [])
    for index, stimulus in enumerate(stimuli if isinstance(stimuli, list) else [stimuli]):
        flat |= {f"stimulus.{index}.{k}" if index else k: v for k, v in stimulus.items()}
    return flat


def _flat(path: str, value: Any) -> dict[str, Any]:
    """A neuron goes by its name, and recordings and an edge list by their digest."""
    parts = path.split(".")
    key = parts[2:] if parts[0] in ("populations", "connections") else parts
    if key == ["neuron"] and isinstance(value, Mapping):
        return {path: value["name"]}
    if key == ["recordings"]:
        files = [Path(entry[kind]).name for entry in value for kind in entry.get("digests", ())]
        shown = ", ".join(files) if 0 < len(files) <= 2 else f"{len(value):,} listed"
        return {path: f"{shown} ({digest_of(value)[:6]})"}
    if key == ["graph", "edges"]:
        return {path: f"{len(value):,} listed ({digest_of(value)[:6]})"}
    if key and (len(key) > 1 or key[0] not in ("parameters", "spread", "graph")):
        return {path: value}
    items = enumerate(value) if isinstance(value, list) else value.items()
    return {k: v for name, item in items for k, v in _flat(f"{path}.{name}", item).items()}


def first_released(columns: Iterable[str]) -> list[str]:
    """The columns up to `status`, which every stored result has."""
    names = list(columns)
    return names[: names.index("status") + 1]


_REMAKE = "Run its protocol.yaml again, with --force, to remake it."


def read_json(path: Path) -> dict[str, Any]:
    """A result or battery document, of a format that this version knows."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). {_REMAKE}") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != FORMAT:
        mend = "Upgrade stimlab." if isinstance(found, int) else "Is it a stimlab result?"
        raise InputError(f"{path} has format {found!r}; this stimlab reads format {FORMAT}. {mend}")
    return document
