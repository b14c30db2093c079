"""The text files that are derived from a result: its tables, and its protocol."""

import copy
import csv
from collections.abc import Callable
from functools import partial
from typing import Any, TextIO

from stimlab.parsing import yaml_files
from stimlab.results.json_and_csv import write_table
from stimlab.results.result_record import Record

Writer = Callable[[TextIO], Any]
_LONGEST_INLINE = 1000


def writers(record: Record) -> dict[str, Writer]:
    """By the name of the file."""
    tables = {"data": record.data, "summary": record.summary, "trials": record.trials}
    found: dict[str, Writer] = {
        f"{name}.csv": partial(write_table, table=table) for name, table in tables.items() if table
    }
    protocol = copy.deepcopy(record.protocol)
    given = protocol.get("stimulus", [])
    stimuli = [dict(stimulus) for stimulus in (given if isinstance(given, list) else [given])]
    for k, stimulus in enumerate(stimuli):
        # Inline, a long waveform could take the protocol past the limit on file size.
        if len(stimulus.get("values", ())) > _LONGEST_INLINE:
            stimulus["file"], protocol["stimulus"] = f"waveform-{k}.csv", stimuli
            found[stimulus["file"]] = partial(_write_values, values=stimulus.pop("values"))
    holders = protocol, *protocol.get("populations", {}).values(), *protocol.get("connections", ())
    for k, graph in enumerate(holder["graph"] for holder in holders if "graph" in holder):
        if len(graph.get("edges", ())) > _LONGEST_INLINE:
            graph["file"] = f"edges-{k}.csv"
            found[graph["file"]] = partial(_write_edges, rows=graph.pop("edges"))
    return found | {"protocol.yaml": lambda file: file.write(yaml_files.dump(protocol))}


def _write_edges(file: TextIO, rows: list[list[float]]) -> None:
    header = ["source", "target", "weight"][: len(rows[0])]
    csv.writer(file, lineterminator="\n").writerows([header, *rows])


def _write_values(file: TextIO, values: list[float]) -> None:
    file.writelines(f"{value!r}".removesuffix(".0") + "\n" for value in values)
