"""The text files that are derived from a result: its tables, and its protocol."""

from collections.abc import Callable
from functools import partial
from typing import Any, TextIO

from stimlab.protocol.reading import document
from stimlab.results.record import Record, write_table

Writer = Callable[[TextIO], Any]
_LONGEST_INLINE_WAVEFORM = 1000


def writers(record: Record) -> dict[str, Writer]:
    """By the name of the file."""
    tables = {"data": record.data, "summary": record.summary, "trials": record.trials}
    found: dict[str, Writer] = {
        f"{name}.csv": partial(write_table, table=table) for name, table in tables.items() if table
    }
    protocol = dict(record.protocol)
    given = protocol.get("stimulus", [])
    stimuli = [dict(stimulus) for stimulus in (given if isinstance(given, list) else [given])]
    for k, stimulus in enumerate(stimuli):
        # Inline, a long waveform could take the protocol past the limit on file size.
        if len(stimulus.get("values", ())) > _LONGEST_INLINE_WAVEFORM:
            stimulus["file"], protocol["stimulus"] = f"waveform-{k}.csv", stimuli
            found[stimulus["file"]] = partial(_write_values, values=stimulus.pop("values"))
    return found | {"protocol.yaml": lambda file: file.write(document.dump(protocol))}


def _write_values(file: TextIO, values: list[float]) -> None:
    file.writelines(f"{value!r}".removesuffix(".0") + "\n" for value in values)
