"""A stored protocol as a `Protocol` again, for its neuron and the keys that it leaves unsaid."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from stimlab.experiments import EXPERIMENTS
from stimlab.parsing.nodes import SourceLocation, from_python
from stimlab.protocol.resolve.load_protocols import resolve_request
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point


def resolved(plain: Mapping[str, Any]) -> Protocol:
    return _resolved(json.dumps(plain))


@lru_cache(maxsize=16)
def _resolved(text: str) -> Protocol:
    return resolve_request(
        [json.loads(text)], from_python({}, SourceLocation("")), EXPERIMENTS
    ).protocols[0]


def point_at(plain: Mapping[str, Any], key: Mapping[str, Any]) -> Point:
    """With these values of the swept columns, and the first of any other."""
    protocol = resolved(plain)
    return protocol.point([(a, key.get(a.column, a.sweep.values[0])) for a in protocol.axes])
