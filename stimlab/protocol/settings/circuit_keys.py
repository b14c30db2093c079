"""The keys within a graph, a connection and a population."""

from __future__ import annotations

from typing import NoReturn

from stimlab.models.circuit import CONNECTION_KINDS, Edges
from stimlab.parsing.nodes import InvalidValueError, Node
from stimlab.protocol.settings import edge_lists
from stimlab.protocol.settings.numbers_and_sweeps import Number
from stimlab.protocol.settings.protocol_keys import CIRCUIT, PARAMETER, POPULATION, Setting
from stimlab.protocol.settings.value_types import Choice, ReadLater, Switch, Word

ALL_TO_ALL = "all"
GRAPH_KINDS = "ring", "small-world", "random", "scale-free", ALL_TO_ALL
SPREAD = Number(0, 1e300, sweeps=True)


class EdgeFile:
    allowed = "the path of a CSV file"

    def read(self, node: Node) -> Edges:
        if not isinstance(node.value, str):
            raise InvalidValueError(f"found {node.describe()}; it must be {self.allowed}.")
        return edge_lists.read(node.location.path(node.value))


class EdgeRows:
    allowed = "a list of [source, target] or [source, target, weight]"

    def read(self, node: Node) -> Edges:
        def refuse(row: int, message: str) -> NoReturn:
            raise InvalidValueError(f"in row {row + 1}, {message}")

        rows = [row.value for row in node.value] if isinstance(node.value, list) else []
        if not rows or not all(isinstance(row, list) and len(row) in (2, 3) for row in rows):
            raise InvalidValueError(f"found {node.describe()}; it must be {self.allowed}.")
        return edge_lists.checked(([PARAMETER.one(cell) for cell in row] for row in rows), refuse)


GRAPH = {
    "kind": Setting(Choice(GRAPH_KINDS, sweeps=True), "Built by NetworkX; all is no graph at all"),
    "degree": Setting(Number(1, 1e9, whole=True, sweeps=True), "Sources of a neuron, on average"),
    "rewire": Setting(Number(0, 1, sweeps=True), "Share of a small world's edges moved", 0.1),
    "edges": Setting(EdgeRows(), "The edges themselves, with neurons counted from 0"),
    "file": Setting(EdgeFile(), "The same, from a file"),
    "directed": Setting(Switch(), "Whether listed edges go one way only", False),
}

CONNECTION = {
    "from": Setting(Word(), "The population of the sources"),
    "to": Setting(Word(), "The population of the targets"),
    "kind": Setting(Choice(CONNECTION_KINDS), "What it adds to a target's input"),
    "strength": Setting(Number(-1e6, 1e6, sweeps=True), "The factor on that"),
    "level": Setting(PARAMETER, "The x from which a chemical source is on; by default its theta"),
    "reversal": Setting(PARAMETER, "The x towards which a chemical connection pulls"),
    "delay": CIRCUIT["delay"],
    "graph": Setting(
        ReadLater(CIRCUIT["graph"].value_type.allowed), "Each target's sources; by default all"
    ),
}

OF_A_POPULATION = *POPULATION, "spread", "delay", "graph", "theta", "rearm", "prominence", "limit"
"""The protocol keys that a population may have for itself."""
