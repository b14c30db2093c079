"""The text files that are derived from a result: its tables as CSV, and its protocol as YAML."""

import copy
import csv
from collections.abc import Callable
from functools import partial
from typing import Any, TextIO

from stimlab.parsing import yaml_files
from stimlab.results.json_and_csv import write_table_csv
from stimlab.results.result_record import ResultRecord

FileWriter = Callable[[TextIO], Any]
"""Writes the content of one file into an open stream."""

# A waveform or edge list with more items than this gets a file of its own. Inline, it could take
# protocol.yaml past the limit on the size of a protocol file, and then it could not be run again.
_MAX_INLINE_ITEMS = 1000


def file_writers(record: ResultRecord) -> dict[str, FileWriter]:
    """Return a writer for each text file that is derived from a result, by file name."""
    tables = {"data": record.data, "summary": record.summary, "trials": record.trials}
    writers: dict[str, FileWriter] = {
        f"{name}.csv": partial(write_table_csv, table=table)
        for name, table in tables.items()
        if table
    }
    protocol = copy.deepcopy(record.protocol)
    writers |= _extract_long_waveforms(protocol)
    writers |= _extract_long_edge_lists(protocol)
    writers["protocol.yaml"] = lambda file: file.write(yaml_files.dump(protocol))
    return writers


def _extract_long_waveforms(protocol: dict[str, Any]) -> dict[str, FileWriter]:
    """Replace each long waveform in `protocol` by a file name, and return those files' writers."""
    given = protocol.get("stimulus", [])
    stimuli = [dict(stimulus) for stimulus in (given if isinstance(given, list) else [given])]
    writers: dict[str, FileWriter] = {}
    for index, stimulus in enumerate(stimuli):
        if len(stimulus.get("values", ())) > _MAX_INLINE_ITEMS:
            file_name = f"waveform-{index}.csv"
            writers[file_name] = partial(_write_waveform, values=stimulus.pop("values"))
            stimulus["file"] = file_name
            protocol["stimulus"] = stimuli
    return writers


def _extract_long_edge_lists(protocol: dict[str, Any]) -> dict[str, FileWriter]:
    """Replace each long edge list in `protocol` by a file name, and return those files' writers."""
    sections = protocol, *protocol.get("populations", {}).values(), *protocol.get("connections", ())
    graphs = [section["graph"] for section in sections if "graph" in section]
    writers: dict[str, FileWriter] = {}
    for index, graph in enumerate(graphs):
        if len(graph.get("edges", ())) > _MAX_INLINE_ITEMS:
            file_name = f"edges-{index}.csv"
            writers[file_name] = partial(_write_edges, rows=graph.pop("edges"))
            graph["file"] = file_name
    return writers


def _write_edges(file: TextIO, rows: list[list[float]]) -> None:
    """Write rows of source, target and perhaps weight as CSV, under a header."""
    header = ["source", "target", "weight"][: len(rows[0])]
    csv.writer(file, lineterminator="\n").writerows([header, *rows])


def _write_waveform(file: TextIO, values: list[float]) -> None:
    """Write one value a line, with all the digits that are needed to read it back exactly."""
    file.writelines(f"{value!r}".removesuffix(".0") + "\n" for value in values)
