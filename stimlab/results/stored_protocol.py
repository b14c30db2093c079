"""Turn the protocol that a result stores, a plain mapping, back into a `Protocol`.

Reports need this for the neuron's equations, and for the keys that are omitted at their defaults.
"""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from stimlab.experiments import EXPERIMENTS
from stimlab.parsing.nodes import SourceLocation, from_python
from stimlab.protocol.resolve.load_protocols import resolve_request
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point


def resolve_stored(stored: Mapping[str, Any]) -> Protocol:
    """Return the `Protocol` that a result's `protocol` mapping describes."""
    return _resolve_json(json.dumps(stored))


@lru_cache(maxsize=16)
def _resolve_json(text: str) -> Protocol:
    """Resolve a protocol that is given as JSON text, which unlike a mapping can key a cache."""
    no_overrides = from_python({}, SourceLocation(""))
    return resolve_request([json.loads(text)], no_overrides, EXPERIMENTS).protocols[0]


def stored_point(stored: Mapping[str, Any], swept_values: Mapping[str, Any]) -> Point:
    """Return the point of a stored protocol's sweep that has these values, given by column.

    A swept setting that `swept_values` leaves out takes its first value.
    """
    protocol = resolve_stored(stored)
    return protocol.point(
        [(axis, swept_values.get(axis.column, axis.sweep.values[0])) for axis in protocol.axes]
    )
