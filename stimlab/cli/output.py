"""What a command prints, in each format."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimlab.cli import tell
from stimlab.errors import InputError
from stimlab.execution import sizing
from stimlab.execution.options import Options, option
from stimlab.protocol.settings import FORMAT, Choice
from stimlab.protocol.sources import Request

if TYPE_CHECKING:
    from stimlab.api import Battery, Result


def chosen_format(given: dict[str, Any]) -> str:
    return option("--format", Choice(("table", "json", "csv")), given["format"]) or "table"


def options(given: dict[str, Any], form: str) -> Options:
    if given["no_save"] and given["out"]:
        raise InputError("--out names a folder and --no-save forbids one. Give only one of them.")
    return Options.checked(
        out=given["out"],
        save=not given["no_save"] and (form == "table" or given["out"] is not None),
        force=given["force"],
        plot_format=None if given["no_plot"] else given["plot_format"] or "png",
        workers=given.get("workers"),
        scheduler=given.get("scheduler"),
    )


def print_plan(request: Request, form: str) -> None:
    """The resolved protocol, ready to be saved and run, with the size of the job."""
    from stimlab.protocol import document

    sizes = [sizing.estimate(protocol) for protocol in request.protocols]
    plains = [protocol.plain() for protocol in request.protocols]
    size = {
        "points": sum(size.points for size in sizes),
        "rows": round(sum(size.rows for size in sizes)),
        "seconds": sum(size.seconds for size in sizes),
        "bytes": round(max(size.task_bytes + size.result_bytes for size in sizes)),
    }
    battery = {"format": FORMAT, "name": request.battery, "protocols": plains}
    resolved = battery if request.battery else plains[0]
    if form == "json":
        print(json.dumps({"format": FORMAT, "protocol": resolved, "size": size}, indent=1))
        return
    print(document.dump(resolved), end="")
    print(f"# Size: {size['points']:,} point(s), about {size['rows']:,} rows.")
    seconds, memory = sizing.in_time(size["seconds"]), sizing.in_bytes(size["bytes"])
    print(f"# Roughly {seconds} on one core, and {memory} for states and rows. Nothing was run.")


def emit(outcome: Result | Battery, folder: Path | None, form: str) -> None:
    from stimlab.api import Battery

    if isinstance(outcome, Battery):
        _emit_battery(outcome, form)
        warnings = [
            f"{name}: {text}" for name, result in outcome.items() for text in result.warnings
        ]
    else:
        _emit_result(outcome, form)
        warnings = outcome.warnings
    sys.stdout.flush()
    tell("warning", "\n".join(warnings), "bold yellow")
    if folder and form == "table":
        print(f"\nSaved in {folder}", flush=True)
    if isinstance(outcome, Battery):
        outcome._raise_failures()


def _emit_result(result: Result, form: str) -> None:
    from stimlab.results.record import json_pieces, write_csv

    if form == "json":
        sys.stdout.writelines(json_pieces(result))
    elif form == "csv":
        write_csv(sys.stdout, result.data, result.data.rows())
    else:
        from stimlab.report.screen import Screen
        from stimlab.report.terminal import print_result

        print_result(Screen(), result)


def _emit_battery(battery: Battery, form: str) -> None:
    from stimlab.results import record

    if form == "json":
        print(f'{{"format": {record.FORMAT}, "name": {json.dumps(battery.name)}, "results": [')
        for k, result in enumerate(battery.values()):
            sys.stdout.writelines(["," * bool(k), *record.json_pieces(result)])
        failures = [{"name": name, "error": why} for name, why in battery.failures.items()]
        print(f'], "failures": {json.dumps(failures)}}}')
    elif form == "csv":
        columns = dict.fromkeys(["name", *(c for result in battery.values() for c in result.data)])
        rows = ({"name": name} | row for name, r in battery.items() for row in r.data.rows())
        record.write_csv(sys.stdout, columns, rows)
    else:
        from stimlab.report.page import overview
        from stimlab.report.screen import Screen
        from stimlab.report.terminal import print_listing

        screen = Screen()
        screen.say(battery.name, "bold")
        print_listing(screen, overview(battery._index()), words=True)
