"""The commands that print what comes with stimlab."""

import json
import sys

from stimlab.errors import InputError
from stimlab.experiments import EXPERIMENTS
from stimlab.neurons import shipped
from stimlab.parsing.nodes import did_you_mean, match_name
from stimlab.protocol import find_files
from stimlab.protocol.resolve.neuron_file import read_shipped


def print_protocols(name: str | None) -> None:
    known = find_files.shipped()
    path = find_files.find_shipped(name) if name else find_files.SHIPPED
    if path is None:
        hint = did_you_mean(str(name), known)
        raise InputError(
            f"there is no shipped protocol {name!r}. {hint}`stimlab protocols` lists them."
        )
    if path.is_file():
        sys.stdout.write(path.read_text("utf-8"))
        return
    rows = [[key, find_files.describe(file)] for key, file in known.items() if path in file.parents]
    title = "Run one with `stimlab run NAME`; print it with `stimlab protocols NAME`."
    _list(title, ["name", "what it measures"], rows)


def print_neurons(name: str | None) -> None:
    if name:
        if not (found := match_name(name, shipped.names())):
            hint = did_you_mean(name, shipped.names())
            raise InputError(
                f"there is no shipped neuron {name!r}. {hint}`stimlab neurons` lists them."
            )
        sys.stdout.write(shipped.path(found).read_text("utf-8"))
        return
    files = [read_shipped(name, tuple(EXPERIMENTS)) for name in shipped.names()]
    rows = [[file.name, file.plain["about"], ", ".join(file.regimes)] for file in files]
    title = "Use one with `--neuron NAME`; print it with `stimlab neurons NAME`."
    _list(title, ["name", "what it is", "regimes"], rows)


def _list(title: str, headers: list[str], rows: list[list[str]]) -> None:
    from stimlab.report.elements import Listing
    from stimlab.report.text.console import Screen
    from stimlab.report.text.full_screen import print_listing

    print_listing(Screen(), Listing(title, headers, rows), words=True)


def print_schema() -> None:
    from stimlab.protocol.json_schema import schema

    print(json.dumps(schema(EXPERIMENTS), indent=1))
