"""The Python interface: `run`, `load` and `compare`. The command line uses the same code."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from stimlab.api import saving
from stimlab.api.battery import Battery
from stimlab.api.comparison import Comparison
from stimlab.api.result import Result
from stimlab.api.runner import run_request
from stimlab.errors import InputError
from stimlab.execution.prepare_request import prepare_request
from stimlab.execution.run_options import RunOptions
from stimlab.parsing.nodes import SourceLocation, from_python, quoted
from stimlab.protocol.resolve.load_protocols import ProtocolSource
from stimlab.results.battery_index import BATTERY_FILE, read_index
from stimlab.results.result_record import RESULT_FILE, read_record

__all__ = ["Battery", "Comparison", "Result", "compare", "load", "run"]


def run(
    protocol: ProtocolSource,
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
        **overrides: Protocol keys, which override the protocol's own. A list, array or range is a
            sweep. `amplitude`, `width` and so on address the first stimulus.

    Raises:
        InputError: The protocol has mistakes. The message lists them all; nothing has run.
        NoResultError: Every model diverged, or `prc` found no oscillation. In a battery, such
            an entry goes into `failures` instead.
    """
    location = SourceLocation("stimlab.run()")
    given = {key: value for key, value in overrides.items() if value is not None}
    override_node = from_python(given, location)
    options = RunOptions.checked(
        out=out,
        save=out is not None,
        force=force,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    request = prepare_request([protocol], override_node, remote=scheduler is not None)
    outcome, _folder = run_request(request, options)
    return outcome


def load(folder: str | os.PathLike[str]) -> Result | Battery:
    """Open a saved result or battery, from its folder or its JSON file. Nothing is simulated.

    Raises:
        InputError: No result is saved there, or its file is damaged.
    """
    path = Path(folder).expanduser()
    for file in path / RESULT_FILE, path / BATTERY_FILE, path:
        if os.path.isfile(file):  # noqa: PTH113 - unlike pathlib's, it never raises
            if file.name == BATTERY_FILE:
                return Battery(read_index(file), file.parent, held={})
            return read_record(file, Result)
    raise InputError(
        f"{path} holds no saved result (no {RESULT_FILE}). Give a folder that a run has saved in; "
        "if that run was stopped, run it again to finish it."
    )


def compare(*results: Result | Battery | str | os.PathLike[str]) -> Comparison:
    """Set results of one experiment side by side. Nothing is simulated.

    Args:
        *results: Each is a `Result` or a saved folder. A battery stands for all of its results.

    Raises:
        InputError: There are fewer than two results, or they are of different experiments.
    """
    candidates = [candidate for given in results for candidate in _with_possible_labels(given)]
    return Comparison(_choose_labels(candidates))


def _with_possible_labels(given: object) -> list[tuple[list[str], Result]]:
    """Return the results that one argument of `compare` stands for, each after its possible labels.

    The shortest label comes first, and longer ones add the names of the enclosing folders.
    """
    folder_labels = []
    if isinstance(given, str | os.PathLike):
        folder = saving.folder_of(Path(given).expanduser().absolute())
        folder_labels = [folder.name, f"{folder.parent.name}/{folder.name}"]
        given = load(given)
    if isinstance(given, Battery):
        return [
            ([name, *(f"{label}/{name}" for label in folder_labels)], result)
            for name, result in given.items()
        ]
    if isinstance(given, Result):
        return [(folder_labels or [given.name], given)]
    raise InputError(f"compare takes results or their folders; found {quoted(given)}.")


def _choose_labels(candidates: list[tuple[list[str], Result]]) -> dict[str, Result]:
    """Label each result with the first of its possible labels that is unique, or else number it."""
    uses = Counter(label for labels, _ in candidates for label in set(labels))
    labelled = {}
    for number, (labels, result) in enumerate(candidates, 1):
        unique = [label for label in labels if uses[label] == 1]
        labelled[unique[0] if unique else f"{labels[0]} #{number}"] = result
    return labelled
