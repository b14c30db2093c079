"""The keys within a graph, a connection and a population."""

from __future__ import annotations

from typing import NoReturn

from stimlab.models.circuit import CONNECTION_KINDS, Edges
from stimlab.parsing.nodes import InvalidValueError, Node
from stimlab.protocol.settings import edge_lists
from stimlab.protocol.settings.numbers_and_sweeps import Number, unexpected_value
from stimlab.protocol.settings.protocol_keys import (
    CIRCUIT_SETTINGS,
    PARAMETER_VALUE,
    POPULATION_SETTINGS,
    Setting,
)
from stimlab.protocol.settings.value_types import Choice, PopulationName, ReadLater, Switch

ALL_TO_ALL = "all"
"""The `kind` that stands for no graph, to sweep against the others or to override one."""

GRAPH_KINDS = "ring", "small-world", "random", "scale-free", ALL_TO_ALL

SPREAD_VALUE = Number(0, 1e300, sweepable=True)
"""The value type of each standard deviation in `spread`."""


class EdgeFile:
    """The value type of a graph whose edges are in a file."""

    allowed = "the path of a CSV file"

    def read(self, node: Node) -> Edges:
        """Read the file that a node names, and return its edges."""
        if not isinstance(node.value, str):
            raise unexpected_value(node, self.allowed)
        return edge_lists.read_edge_list(node.location.resolve_path(node.value))


class EdgeRows:
    """The value type of a graph whose edges are listed in the protocol."""

    allowed = "a list of [source, target] or [source, target, weight]"

    def read(self, node: Node) -> Edges:
        """Return the edges that a node lists, once they are checked."""

        def refuse_row(index: int, message: str) -> NoReturn:
            raise InvalidValueError(f"in row {index + 1}, {message}")

        rows = [row.value for row in node.value] if isinstance(node.value, list) else []
        all_are_edges = all(isinstance(row, list) and len(row) in (2, 3) for row in rows)
        if not rows or not all_are_edges:
            raise unexpected_value(node, self.allowed)
        numeric_rows = ([PARAMETER_VALUE.read_single(cell) for cell in row] for row in rows)
        return edge_lists.edges_from_rows(numeric_rows, refuse_row)


GRAPH_SETTINGS = {
    "kind": Setting(
        Choice(GRAPH_KINDS, sweepable=True),
        "Type of graph to generate, where all connects every neuron to every other",
    ),
    "degree": Setting(
        Number(1, 1e9, whole=True, sweepable=True),
        "Average number of neurons from which each neuron receives input",
    ),
    "rewire": Setting(
        Number(0, 1, sweepable=True),
        "Probability that each edge of a small-world graph is moved at random",
        default=0.1,
    ),
    "edges": Setting(EdgeRows(), "The graph's edges, with neurons numbered from 0"),
    "file": Setting(EdgeFile(), "File of the graph's edges: source, target and optional weight"),
    "directed": Setting(
        Switch(), "Whether the given edges go only from source to target", default=False
    ),
}
"""The keys of a `graph`."""

CONNECTION_SETTINGS = {
    "from": Setting(PopulationName(), "Population that sends the input (the sources)"),
    "to": Setting(PopulationName(), "Population that receives the input (the targets)"),
    "kind": Setting(
        Choice(CONNECTION_KINDS),
        "Form of the input: a gap junction, the sources' mean x, or a chemical synapse",
    ),
    "strength": Setting(
        Number(-1e6, 1e6, sweepable=True), "Factor by which the connection's input is multiplied"
    ),
    "level": Setting(
        PARAMETER_VALUE,
        "Value of x from which a source activates a chemical synapse; by default its theta",
    ),
    "reversal": Setting(
        PARAMETER_VALUE,
        "Reversal potential: the x towards which a chemical synapse pulls its target",
    ),
    "delay": CIRCUIT_SETTINGS["delay"],
    "graph": Setting(
        ReadLater(CIRCUIT_SETTINGS["graph"].value_type.allowed),
        "Graph of which sources reach each target; by default all of them do",
    ),
}
"""The keys of one entry of `connections`."""

PER_POPULATION_KEYS = (
    *POPULATION_SETTINGS,
    "spread",
    "delay",
    "graph",
    "theta",
    "rearm",
    "prominence",
    "limit",
)
"""The protocol keys that each entry of `populations` may set for itself."""
