"""Check everything that was asked for, before any of it runs."""

import logging
from collections.abc import Sequence

from stimlab.errors import InputError
from stimlab.execution.size_estimates import memory_problem
from stimlab.experiments import EXPERIMENTS
from stimlab.parsing.nodes import Node
from stimlab.protocol.resolve.load_protocols import ProtocolSource, ResolvedRequest, resolve_request


def prepare_request(
    sources: Sequence[ProtocolSource],
    overrides: Node,
    command: str | None = None,
    remote: bool = False,
) -> ResolvedRequest:
    """Resolve the requested protocols, check that they fit in memory, and log their notes.

    Args:
        sources: Protocols or batteries, as names, paths or mappings.
        overrides: Settings from flags or keyword arguments, which apply to every protocol.
        command: The experiment that the command line named, if it named one.
        remote: Whether trials will run on a cluster, which checks its own workers' memory.

    Raises:
        InputError: One error that lists every mistake.
    """
    request = resolve_request(sources, overrides, EXPERIMENTS, command)
    memory_errors = [memory_problem(protocol, remote) for protocol in request.protocols]
    if any(memory_errors):
        raise InputError(*filter(None, memory_errors))
    notes = (note for protocol in request.protocols for note in protocol.notes)
    for note in dict.fromkeys(notes):  # The entries of a battery often have the same notes.
        logging.getLogger("stimlab").info(note)
    return request
