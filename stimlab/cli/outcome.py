"""Decide where a command's result is saved, and whether the command succeeds or fails."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from stimlab.cli.flags import MACHINE_FORMATS
from stimlab.cli.messages import print_error
from stimlab.errors import InputError, StimlabError
from stimlab.execution.run_options import RunOptions
from stimlab.experiments import EXPERIMENTS
from stimlab.models import REFERENCE
from stimlab.protocol.resolve.load_protocols import ResolvedRequest

if TYPE_CHECKING:
    from stimlab.api import Battery, Comparison, Result

EXIT_CHECK_FAILED = 3
_NO_VERDICT = (
    "--check: there is no verdict to check. A verdict needs the network and a reduced model, as "
    "in --models network,gaussian. The commands trace, stability and infer never give one."
)


def read_options(given: Mapping[str, Any], output_format: str) -> RunOptions:
    """Return the options for running and saving that the `given` flags ask for.

    Only the table format saves by default. The others save if `--out` is given.
    """
    if given["no_save"] and given["out"]:
        raise InputError("--out names a folder and --no-save forbids one. Give only one of them.")
    wants_folder = output_format == "table" or given["out"] is not None
    plot_format = given["plot_format"] or "png"
    return RunOptions.checked(
        out=given["out"],
        save=wants_folder and not given["no_save"],
        force=given["force"],
        plot_format=None if given["no_plot"] else plot_format,
        dpi=given["dpi"],
        workers=given.get("workers"),
        scheduler=given.get("scheduler"),
        may_plot_in_subprocess="matplotlib" not in sys.modules,
    )


def require_possible_verdict(request: ResolvedRequest) -> None:
    """Refuse `--check` before anything is run, if none of the protocols can give a verdict."""
    for protocol in request.protocols:
        models = protocol.settings["models"]
        gives_verdicts = EXPERIMENTS[protocol.experiment.name].compared_column is not None
        if gives_verdicts and REFERENCE in models and len(models) > 1:
            return
    raise InputError(_NO_VERDICT)


def print_and_check(
    result: Result | Battery,
    folder: Path | None,
    output_format: str,
    options: RunOptions,
    check: bool,
) -> None:
    """Print a result or a battery, and then raise if the command should fail.

    It fails if an entry of the battery failed or, with `check`, unless the verdict is agree. A
    reader that has gone away, such as `head`, does not change the exit code.
    """
    from stimlab.api.battery import Battery, battery_entries
    from stimlab.cli import printing
    from stimlab.report.text import verdict_wording

    with suppress(BrokenPipeError):
        if isinstance(result, Battery):
            printing.print_battery(result, folder, output_format)
        else:
            printing.print_result(result, folder, output_format, options.plot_format)
        sys.stdout.flush()

    if isinstance(result, Battery):
        _raise_failures(result.failures)
        verdict = verdict_wording.worst_verdict(
            entry.agreement for entry in battery_entries(result).values()
        )
    else:
        verdict = verdict_wording.worst_verdict(result.summary.get("agreement", ()))
    if not check or verdict == "agree":
        return
    if verdict is None:
        raise InputError(_NO_VERDICT)
    if output_format in MACHINE_FORMATS:  # The other formats have just shown the verdict.
        print_error(f"--check failed, because the verdict is {verdict}.")
    raise typer.Exit(EXIT_CHECK_FAILED)


def _raise_failures(failures: Mapping[str, str]) -> None:
    """Raise one error with a line for each battery entry that failed, if there are any."""
    lines = [f"{name} failed: {' '.join(error.splitlines())}" for name, error in failures.items()]
    if lines:
        raise StimlabError("\n".join(lines))


def save_comparison(comparison: Comparison, options: RunOptions) -> Path | None:
    """Save a comparison and return its folder, or return None if the options say not to save."""
    from stimlab.protocol.resolved_protocol import digest_of
    from stimlab.results.safe_files import default_folder

    if not options.save:
        return None
    digest = digest_of([result.protocol for result in comparison.results.values()])
    folder = options.out or default_folder("compare", digest)
    comparison.save(folder, force=options.force, plot_format=options.plot_format, dpi=options.dpi)
    return folder
