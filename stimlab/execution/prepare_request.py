"""Check everything that was asked for, before any of it runs."""

import logging
from collections.abc import Sequence

from stimlab.errors import InputError
from stimlab.execution.size_estimates import memory_problem
from stimlab.experiments import EXPERIMENTS
from stimlab.parsing.nodes import Node
from stimlab.protocol.resolve.load_protocols import Request, Source, resolve_request


def prepare(
    sources: Sequence[Source], overrides: Node, command: str | None = None, remote: bool = False
) -> Request:
    """Resolved protocols that fit in memory, or one InputError with every mistake.

    With `remote`, the trials will run on a cluster, which checks its own workers' memory.
    """
    request = resolve_request(sources, overrides, EXPERIMENTS, command)
    if problems := [problem for p in request.protocols if (problem := memory_problem(p, remote))]:
        raise InputError(*problems)
    remarks = (text for protocol in request.protocols for text in protocol.notes)
    for remark in dict.fromkeys(remarks):
        logging.getLogger("stimlab").info(remark)
    return request
