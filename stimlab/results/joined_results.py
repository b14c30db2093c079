"""Several results of one experiment as one: the settings that differ, and their tables joined."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from stimlab.errors import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.protocol.settings.protocol_keys import SETTINGS
from stimlab.results.json_and_csv import json_rows
from stimlab.results.result_record import FORMAT, Record, flat_settings
from stimlab.results.stored_protocol import resolved
from stimlab.table import Table


class Joined:
    def __init__(self, results: Mapping[str, Record]) -> None:
        if len(results) < 2:
            raise InputError("compare needs two results or more. Give the folder of each.")
        kinds = {result.experiment: label for label, result in results.items()}
        if len(kinds) > 1:
            listed = " and ".join(f"{label} is {kind}" for kind, label in kinds.items())
            raise InputError(
                f"Results of different experiments cannot be compared: {listed}. "
                "Give results of one experiment."
            )
        self.results = dict(results)
        """By label."""
        (self.experiment,) = kinds
        self._flat = {label: self._settings(result) for label, result in results.items()}
        keys = dict.fromkeys(key for flat in self._flat.values() for key in flat if key != "name")
        values = {key: {label: flat.get(key) for label, flat in self._flat.items()} for key in keys}
        self.settings = {
            k: v for k, v in values.items() if any(x != v[next(iter(v))] for x in v.values())
        }
        """For each setting that differs, its value by label; None where a result lacks it."""
        self.swept = list(dict.fromkeys(name for r in results.values() for name in r.swept))
        """The columns of the settings that any of them sweeps."""
        self.data, self.summary = self._join("data"), self._join("summary")

    def _settings(self, result: Record) -> dict[str, Any]:
        """With those left unsaid, and with the neuron's equations, which may have been edited."""
        if EXPERIMENTS[result.experiment].reads_recordings:
            return flat_settings(result.protocol)
        protocol, neuron = resolved(result.protocol), result.protocol.get("neuron", {})
        flat = {"neuron": protocol.neuron.name} | flat_settings(result.protocol)
        flat |= {
            k: protocol.settings.get(k)
            for k in sorted(protocol.omitted_keys)
            if k in SETTINGS and SETTINGS[k].omitted_at_default
        }
        for part in "state", "let", "next":
            flat |= {f"{part}.{name}": text for name, text in (neuron.get(part) or {}).items()}
        return flat

    def _join(self, name: str) -> Table:
        """A result that does not sweep a column gets its fixed value there."""
        tables = {label: getattr(result, name) for label, result in self.results.items()}
        swept = [column for column in self.swept if any(column in t for t in tables.values())]
        blocks = []
        for label, table in tables.items():
            flat, own = self._flat[label], self.results[label].swept
            keys = {c: "regime" if c == "preset" else c.removeprefix("stimulus_") for c in swept}
            fixed = {c: flat.get(key) for c, key in keys.items() if c not in own}
            fixed = {c: math.inf if value == "inf" else value for c, value in fixed.items()}
            blocks += [{"result": label, **fixed, **row} for row in table.rows()]
        words = ["result", *EXPERIMENTS[self.experiment].all_text_columns]
        return Table.stack(blocks, ["result", "model", *swept], words)


def json_pieces(joined: Joined) -> Iterator[str]:
    head = {"format": FORMAT, "experiment": joined.experiment, "results": list(joined.results)}
    head["protocols"] = [result.protocol for result in joined.results.values()]
    yield json.dumps(head | {"settings": joined.settings})[:-1]
    for name in "summary", "data":
        yield f',\n "{name}": '
        yield from json_rows(getattr(joined, name))
    yield "}\n"
