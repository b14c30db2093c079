"""A command's options for output, its plan, and its exit code."""

from __future__ import annotations

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from stimlab.cli import tell
from stimlab.cli.flags import FORMATS
from stimlab.errors import InputError, StimlabError
from stimlab.execution import size_estimates
from stimlab.execution.run_options import Options, option
from stimlab.experiments import EXPERIMENTS
from stimlab.models import REFERENCE
from stimlab.protocol.resolve.load_protocols import Request
from stimlab.protocol.settings.protocol_keys import FORMAT
from stimlab.protocol.settings.value_types import Choice
from stimlab.recordings.resolving import SWEEPS

if TYPE_CHECKING:
    from stimlab.api import Battery, Comparison, Result

DISAGREEMENT = 3


def chosen_format(given: dict[str, Any]) -> str:
    return option("--format", Choice(FORMATS), given["format"]) or "table"


def options(given: dict[str, Any], form: str) -> Options:
    if given["no_save"] and given["out"]:
        raise InputError("--out names a folder and --no-save forbids one. Give only one of them.")
    return Options.checked(
        out=given["out"],
        save=not given["no_save"] and (form == "table" or given["out"] is not None),
        force=given["force"],
        plot_format=None if given["no_plot"] else given["plot_format"] or "png",
        dpi=given["dpi"],
        workers=given.get("workers"),
        scheduler=given.get("scheduler"),
        may_draw_apart="matplotlib" not in sys.modules,
    )


def print_plan(request: Request, form: str) -> None:
    """The resolved protocol, ready to be saved and run, with the size of the job."""
    from stimlab.parsing import yaml_files

    sizes = [size_estimates.estimate(protocol) for protocol in request.protocols]
    plains = [protocol.to_mapping() for protocol in request.protocols]
    size = {
        "points": sum(size.points for size in sizes),
        "rows": round(sum(size.rows for size in sizes)),
        "seconds": sum(size.seconds for size in sizes),
        "bytes": round(max(size.task_bytes + size.result_bytes for size in sizes)),
    }
    battery = {"format": FORMAT, "name": request.battery, "protocols": plains}
    resolved = battery if request.battery else plains[0]
    sweeps = [
        sweep for protocol in request.protocols for sweep in protocol.settings.get(SWEEPS, ())
    ]
    if form == "json":
        plan = {"format": FORMAT, "protocol": resolved, "size": size}
        found = [{"name": s.name, "events": len(s.events), "found": s.described} for s in sweeps]
        print(json.dumps(plan | ({"sweeps": found} if found else {}), indent=1))
        return
    print(yaml_files.dump(resolved), end="")
    for sweep in sweeps:
        print(f"# {sweep.name}: {sweep.described}.")
    print(f"# Size: {size['points']:,} point(s), about {size['rows']:,} rows.")
    seconds, memory = (
        size_estimates.in_time(size["seconds"]),
        size_estimates.in_bytes(size["bytes"]),
    )
    print(f"# Roughly {seconds} on one core, and {memory} for states and rows. Nothing was run.")
    if any("precision" in protocol.settings for protocol in request.protocols):
        print("# That is for the first trials. Those that `precision` adds come on top.")


def refuse_without_verdict(request: Request) -> None:
    """Before a run, where `--check` could have nothing to check."""
    for protocol in request.protocols:
        models = protocol.settings["models"]
        if (
            EXPERIMENTS[protocol.experiment.name].compared_column
            and REFERENCE in models
            and len(models) > 1
        ):
            return
    raise InputError(_NO_VERDICT)


_NO_VERDICT = (
    "--check: there is no verdict to check. One needs results from the network and a reduced "
    "model (--models network,gaussian), and trace, stability and infer give none."
)


def emit(
    outcome: Result | Battery, folder: Path | None, form: str, given: Options, check: bool
) -> None:
    """A reader that has gone away, such as `head`, does not change the exit code."""
    from stimlab.api.battery import Battery, entries_of
    from stimlab.cli import printing
    from stimlab.report.text import verdict_wording

    with suppress(BrokenPipeError):
        if isinstance(outcome, Battery):
            printing.battery(outcome, folder, form)
        else:
            printing.result(outcome, folder, form, given.plot_format)
        sys.stdout.flush()
    if isinstance(outcome, Battery):
        if failures := outcome.failures:
            lines = (
                f"{name} failed: {' '.join(why.splitlines())}" for name, why in failures.items()
            )
            raise StimlabError("\n".join(lines))
        word = verdict_wording.overall(entry.agreement for entry in entries_of(outcome).values())
    else:
        word = verdict_wording.overall(outcome.summary.get("agreement", ()))
    if check and word is None:
        raise InputError(_NO_VERDICT)
    if check and word != "agree":
        if form in ("json", "csv"):
            tell("", f"--check: the verdict is {word}.", "")
        raise typer.Exit(DISAGREEMENT)


def emit_comparison(comparison: Comparison, form: str, given: Options) -> None:
    from stimlab.cli import printing
    from stimlab.protocol.resolved_protocol import digest_of
    from stimlab.results.safe_files import default_folder

    folder = None
    if given.save:
        digest = digest_of([result.protocol for result in comparison.results.values()])
        folder = given.out or default_folder("compare", digest)
        comparison.save(folder, force=given.force, plot_format=given.plot_format, dpi=given.dpi)
    printing.comparison(comparison, folder, form)
