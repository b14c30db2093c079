"""Join several results of one experiment: find the settings that differ, and stack the tables."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from stimlab.errors import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.protocol.settings.protocol_keys import SETTINGS
from stimlab.results.json_and_csv import table_json_chunks
from stimlab.results.result_record import RESULT_FORMAT, ResultRecord, flat_settings
from stimlab.results.stored_protocol import resolve_stored
from stimlab.table import Table


class JoinedResults:
    """The data of a comparison: results of one experiment, with their tables stacked.

    Attributes:
        results: The results, by label.
        experiment: The name of the experiment that they share.
        settings: For each setting that differs, its value by label; None where a result lacks it.
        swept: The columns of the settings that any of the results sweeps.
        data: The rows of every result's `data`, with its label in a `result` column.
        summary: The rows of every result's `summary`, labelled in the same way.
    """

    def __init__(self, results: Mapping[str, ResultRecord]) -> None:
        """Join results, given by label. Raise InputError unless they can be compared."""
        if len(results) < 2:
            raise InputError("compare needs two results or more. Give the folder of each.")
        self.results = dict(results)
        self.experiment = _shared_experiment(results)
        self._settings_by_label = {
            label: _comparable_settings(result) for label, result in results.items()
        }
        self.settings = _differing_settings(self._settings_by_label)
        swept = (column for result in results.values() for column in result.swept)
        self.swept = list(dict.fromkeys(swept))
        self.data = self._stack_tables("data")
        self.summary = self._stack_tables("summary")

    def _stack_tables(self, table_name: str) -> Table:
        """Stack the `data` or the `summary` tables of all the results.

        Where only some results sweep a setting, the others get their fixed value in its column.
        """
        tables = {label: getattr(result, table_name) for label, result in self.results.items()}
        swept = [
            column for column in self.swept if any(column in table for table in tables.values())
        ]
        rows = []
        for label, table in tables.items():
            fixed = {
                column: self._fixed_value(label, column)
                for column in swept
                if column not in self.results[label].swept
            }
            rows += [{"result": label, **fixed, **row} for row in table.rows()]
        text_columns = ["result", *EXPERIMENTS[self.experiment].all_text_columns]
        return Table.stack(rows, ["result", "model", *swept], text_columns)

    def _fixed_value(self, label: str, column: str) -> Any:
        """Return one result's value of the setting that another result sweeps in `column`."""
        # A swept setting's column has another name where a measurement already has the key's.
        key = "regime" if column == "preset" else column.removeprefix("stimulus_")
        value = self._settings_by_label[label].get(key)
        return math.inf if value == "inf" else value


def _shared_experiment(results: Mapping[str, ResultRecord]) -> str:
    """Return the name of the results' experiment. Raise InputError if there are several."""
    label_by_experiment = {result.experiment: label for label, result in results.items()}
    if len(label_by_experiment) > 1:
        listed = " and ".join(f"{label} is {name}" for name, label in label_by_experiment.items())
        raise InputError(
            f"Results of different experiments cannot be compared: {listed}. "
            "Give results of one experiment."
        )
    return next(iter(label_by_experiment))


def _comparable_settings(result: ResultRecord) -> dict[str, Any]:
    """Return everything in which a result's protocol could differ from another's, on one level.

    This includes the settings that are omitted at their defaults, and the neuron's equations,
    which may have been edited while its name stayed the same.
    """
    if EXPERIMENTS[result.experiment].reads_recordings:
        return flat_settings(result.protocol)
    protocol = resolve_stored(result.protocol)
    settings = {"neuron": protocol.neuron.name} | flat_settings(result.protocol)
    for key in sorted(protocol.omitted_keys):
        if key in SETTINGS and SETTINGS[key].omitted_at_default:
            settings[key] = protocol.settings.get(key)
    neuron = result.protocol.get("neuron", {})
    for section in "state", "let", "next":
        for name, expression in (neuron.get(section) or {}).items():
            settings[f"{section}.{name}"] = expression
    return settings


def _differing_settings(
    settings_by_label: Mapping[str, Mapping[str, Any]],
) -> dict[str, dict[str, Any]]:
    """Return the value by label of each setting, other than `name`, that is not the same in all."""
    keys = dict.fromkeys(key for settings in settings_by_label.values() for key in settings)
    keys.pop("name", None)
    differing = {}
    for key in keys:
        values = {label: settings.get(key) for label, settings in settings_by_label.items()}
        first = next(iter(values.values()))
        if any(value != first for value in values.values()):
            differing[key] = values
    return differing


def comparison_json_chunks(joined: JoinedResults) -> Iterator[str]:
    """Yield the JSON document of a comparison, in chunks."""
    header = {
        "format": RESULT_FORMAT,
        "experiment": joined.experiment,
        "results": list(joined.results),
        "protocols": [result.protocol for result in joined.results.values()],
        "settings": joined.settings,
    }
    yield json.dumps(header).removesuffix("}")  # The tables follow inside the same object.
    for name in "summary", "data":
        yield f',\n "{name}": '
        yield from table_json_chunks(getattr(joined, name))
    yield "}\n"
