"""The commands that print what comes with stimlab: its protocols, its neurons and its schema."""

import json
import sys

from stimlab.cli.encoding import switch_stdout_to_utf8
from stimlab.errors import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.neurons import shipped
from stimlab.parsing.nodes import did_you_mean, match_name
from stimlab.protocol import find_files
from stimlab.protocol.resolve.neuron_file import read_shipped_neuron


def print_protocols(name: str | None) -> None:
    """Print the protocol of this name. For a folder of protocols, or no name, list them."""
    protocols = find_files.shipped_protocols()
    path = find_files.find_shipped(name) if name else find_files.SHIPPED_FOLDER
    if path is None:
        hint = did_you_mean(str(name), protocols)
        raise InputError(
            f"stimlab comes with no protocol called {name!r}. {hint}`stimlab protocols` lists them."
        )
    if path.is_file():
        _print_document(path.read_text("utf-8"))
        return
    rows = [
        [protocol_name, find_files.describe_shipped(file)]
        for protocol_name, file in protocols.items()
        if path in file.parents
    ]
    title = "Run one with `stimlab run NAME`; print it with `stimlab protocols NAME`."
    _print_table(title, ["name", "what it measures"], rows)


def print_neurons(name: str | None) -> None:
    """Print the file of the neuron with this name or, without a name, list the neurons."""
    names = shipped.names()
    if not name:
        files = [read_shipped_neuron(neuron, tuple(EXPERIMENTS)) for neuron in names]
        rows = [[file.name, file.mapping["about"], ", ".join(file.regimes)] for file in files]
        title = "Use one with `--neuron NAME`; print it with `stimlab neurons NAME`."
        _print_table(title, ["name", "what it is", "regimes"], rows)
        return
    matched_name = match_name(name, names)
    if not matched_name:
        hint = did_you_mean(name, names)
        raise InputError(
            f"stimlab comes with no neuron called {name!r}. {hint}`stimlab neurons` lists them."
        )
    _print_document(shipped.path(matched_name).read_text("utf-8"))


def print_schema() -> None:
    """Print the JSON Schema of protocol files."""
    from stimlab.protocol.json_schema import build_schema

    _print_document(json.dumps(build_schema(EXPERIMENTS), indent=1) + "\n")


def _print_document(text: str) -> None:
    """Print the content of a file, so that it can be saved and read back."""
    switch_stdout_to_utf8()
    sys.stdout.write(text)


def _print_table(title: str, headers: list[str], rows: list[list[str]]) -> None:
    from stimlab.report.elements import ReportTable
    from stimlab.report.text.console import TerminalConsole
    from stimlab.report.text.table_layout import print_text_table

    print_text_table(TerminalConsole(), ReportTable(title, headers, rows), is_prose=True)
