"""The Python interface. The command line goes through the same code."""

import os
from pathlib import Path
from typing import Any

from stimlab.api.battery import Battery
from stimlab.api.comparison import Comparison, labelled
from stimlab.api.result import Result
from stimlab.api.runner import execute
from stimlab.errors import InputError
from stimlab.execution.prepare_request import prepare
from stimlab.execution.run_options import Options
from stimlab.parsing.nodes import Node, Pair, Pairs, SourceLocation, from_python, quoted
from stimlab.protocol.resolve.load_protocols import Source
from stimlab.results.battery_index import BATTERY, RESULT, read_index
from stimlab.results.result_record import read_record

__all__ = ["Battery", "Comparison", "Result", "compare", "load", "run"]


def run(
    protocol: Source,
    /,
    *,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **overrides: Any,
) -> Result | Battery:
    """Run a protocol and return its `Result`; or a battery or folder, and return a `Battery`.

    Args:
        protocol: The name of an experiment or shipped protocol, a path, or a mapping.
        out: A folder to save in as the run goes. A stopped run resumes from it, and a finished
            one is loaded from it. Without it, nothing is written.
        force: Replace a different result in `out`.
        workers: Local threads; by default, one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local threads.
        progress: Show a bar on standard error while long work runs.
        **overrides: Protocol keys, which beat the protocol's own. A list, array or range is a
            sweep. `amplitude`, `width` and so on address the first stimulus.

    Raises:
        InputError: The protocol has mistakes. The message lists them all; nothing has run.
        NoResultError: Every model diverged, or `prc` found no oscillation. In a battery, such
            an entry goes into `failures` instead.
    """
    place = SourceLocation("stimlab.run()")
    given = Pairs(Pair(k, from_python(v, place)) for k, v in overrides.items() if v is not None)
    options = Options.checked(
        out=out,
        save=out is not None,
        force=force,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    request = prepare([protocol], Node(given, place), remote=scheduler is not None)
    return execute(request, options)[0]


def load(folder: str | os.PathLike[str]) -> Result | Battery:
    """Open a saved result or battery, from its folder or its JSON file. Nothing is simulated."""
    path = Path(folder).expanduser()
    for file in path / RESULT, path / BATTERY, path:
        if os.path.isfile(file):  # noqa: PTH113 - unlike pathlib's, it never raises
            if file.name == BATTERY:
                return Battery(read_index(file), file.parent, {})
            return read_record(file, Result)
    raise InputError(
        f"{path} holds no saved result (no {RESULT}). Give a folder that a run has named; "
        "if that run was stopped, run it again to finish it."
    )


def compare(*results: Result | Battery | str | os.PathLike[str]) -> Comparison:
    """Set results of one experiment side by side. Nothing is simulated.

    Each is a `Result` or a saved folder. A battery stands for all of its results.
    """
    named: list[tuple[list[str], Result]] = []
    for given in results:
        names = []
        if isinstance(given, str | os.PathLike):
            path = Path(given).expanduser().absolute()
            path = path.parent if path.name in (RESULT, BATTERY) else path
            names, given = [path.name, f"{path.parent.name}/{path.name}"], load(given)
        if isinstance(given, Battery):
            named += [([k, *(f"{n}/{k}" for n in names)], result) for k, result in given.items()]
        elif isinstance(given, Result):
            named.append((names or [given.name], given))
        else:
            raise InputError(f"compare takes results or their folders; found {quoted(given)}.")
    return Comparison(labelled(named))
