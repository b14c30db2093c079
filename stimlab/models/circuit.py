"""What every model is given: populations, their connections, and whom the stimuli reach.

A single population, with its own instant coupling to the mean, is the simplest circuit.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from stimlab.models.mixture.component_counts import GROUPS
from stimlab.neurons.definition import Neuron
from stimlab.neurons.evaluation import evaluate, gain, usual_gain
from stimlab.neurons.rest import FixedPoint, fixed_point
from stimlab.neurons.tree import Expr

KINDS = "electrical", "mean", "chemical"
ELECTRICAL, MEAN, CHEMICAL = KINDS
MOST_LINEARISED = 256
"""The most `numbers` of which a Jacobian is taken."""


class Population(NamedTuple):
    neuron: Neuron
    values: tuple[float, ...]
    """Of the neuron's parameters, in its order."""
    sigma: float
    N: float
    """It may be infinite."""
    c: float
    """The coupling to its own mean, at once. With a delay or a graph, that is a `Connection`."""
    spread: tuple[tuple[str, float], ...] = ()
    """Parameters and variables, each with a standard deviation across neurons that is not 0."""
    limit: float = math.inf
    """The size of X at which it has diverged."""
    axes: tuple[str, ...] = ()
    """In a `sketch`, the names along each of which two of its neurons stand, either side of 0."""

    @property
    def unlike(self) -> list[str]:
        """The parameters that differ from neuron to neuron."""
        return [name for name, _ in self.spread if name in self.neuron.parameters]

    @property
    def noise(self) -> float:
        """The standard deviation that a step's noise adds to a neuron's x, near its start."""
        return self.sigma * float(self.gains(self.values))

    def gains(self, values: Any) -> Any:
        """Likewise for a unit of noise, at these parameters, which may be [parameter, point]."""
        if self.neuron.is_papers or not self.sigma:
            return 1.0
        found = usual_gain if isinstance(values, tuple) else gain
        return found(self.neuron.equations, values, self.neuron.start)

    @property
    def numbers(self) -> tuple[float, ...]:
        """What may differ between the members of an ensemble."""
        return *self.values, self.sigma, self.c, self.noise

    def fixed_point(self) -> tuple[float, ...] | None:
        """The noise-free neuron's, stable if it has a stable one."""
        if self.neuron.rest:
            given = tuple(self.evaluate(*self.neuron.rest))
            return given if all(map(math.isfinite, given)) else None
        found = self._search()
        return found and found.state

    def rest(self) -> tuple[float, ...] | None:
        """The state that the neuron's file gives as rest, or else a stable fixed point."""
        found = None if self.neuron.rest else self._search()
        return None if found and found.radius >= 1 else self.fixed_point()

    def _search(self) -> FixedPoint | None:
        neuron = self.neuron
        return fixed_point(neuron.equations, self.values, neuron.start, neuron.scales.swing)

    def evaluate(self, *trees: Expr) -> list[float]:
        """Expressions in the parameters."""
        return evaluate(self.neuron.equations, self.values, trees).tolist()


@dataclass(frozen=True)
class Edges:
    """Rows of source, target and weight, packed so that they are quick to hash and to send."""

    packed: bytes
    called_directed: bool = False
    """Whether its file says of every edge that it goes one way."""

    @classmethod
    def of(cls, rows: Iterable[tuple[int, int, float]]) -> Edges:
        return cls(b"".join(struct.pack("<3d", *row) for row in rows))

    def __len__(self) -> int:
        return len(self.packed) // 24

    def rows(self) -> list[list[float]]:
        """Without their weights, if those are all 1."""
        rows = [[int(a), int(b), weight] for a, b, weight in struct.iter_unpack("<3d", self.packed)]
        return rows if any(row[2] != 1 for row in rows) else [row[:2] for row in rows]


class Graph(NamedTuple):
    """Of a `kind`, or else of listed `edges`."""

    kind: str | None = None
    degree: int = 0
    rewire: float = 0.0
    edges: Edges | None = None
    directed: bool = False

    def size(self, targets: float) -> float:
        """About how many one-way edges it has."""
        if self.edges is None:
            return self.degree * targets
        return len(self.edges) * (1 if self.directed else 2)


class Connection(NamedTuple):
    """With ⟨·⟩ the mean over a neuron's sources, `delay` steps ago, its I gains `strength` times

    electrical: ⟨x⟩ − x        mean: ⟨x⟩        chemical: ⟨H(x − level)⟩ (reversal − x)
    """

    source: int
    target: int
    kind: str
    strength: float
    delay: int = 0
    graph: Graph | None = None
    level: float = 0.0
    reversal: float = 0.0


class Reach(NamedTuple):
    """The first neurons of the `target` population, or of each."""

    target: int | None = None
    fraction: float = 1.0


@dataclass(frozen=True)
class Circuit:
    populations: tuple[Population, ...]
    connections: tuple[Connection, ...] = ()
    reaches: tuple[Reach, ...] = (Reach(),)
    """One for each channel of the current."""
    observed: int = 0
    seed: int = 0
    """For the graphs and the spreads."""
    groups: int = GROUPS
    """The most that `mixture` keeps in each class of neurons."""

    @property
    def population(self) -> Population:
        """The one that is measured."""
        return self.populations[self.observed]

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is identical neurons, coupled and stimulated alike."""
        alone = len(self.populations) == len(self.reaches) == 1 and not self.connections
        return alone and not self.population.spread and self.reaches[0].fraction == 1

    @property
    def is_papers(self) -> bool:
        return self.is_plain and self.population.neuron.is_papers

    @property
    def is_noisy(self) -> bool:
        return any(population.sigma > 0 for population in self.populations)

    def reached(self, reach: Reach, index: int) -> float:
        """How many neurons of this population."""
        N = self.populations[index].N
        if reach.target not in (None, index):
            return 0
        return N if reach.fraction == 1 or math.inf == N else round(reach.fraction * N)

    @cached_property
    def simulated(self) -> tuple[float, ...]:
        """The neurons to step in each population. Where nothing sets them apart, they stay
        together, so that one stands for all."""
        wired = {end for c in self.connections if c.graph for end in (c.source, c.target)}

        def count(index: int, p: Population) -> float:
            partly = any(0 < self.reached(reach, index) < p.N for reach in self.reaches)
            return p.N if p.sigma > 0 or p.spread or partly or index in wired else 1

        return tuple(count(*each) for each in enumerate(self.populations))

    @property
    def largest(self) -> float:
        """The most of those in one population."""
        return max(self.simulated)

    @cached_property
    def edges(self) -> float:
        graphs = ((c.graph, self.populations[c.target].N) for c in self.connections)
        return sum(graph.size(N) for graph, N in graphs if graph)

    def signals(self, connection: Connection) -> float:
        """The numbers that it carries at each step."""
        return self.simulated[connection.source] if connection.graph else 1

    @cached_property
    def numbers(self) -> float:
        """In its state: the observed X and Y, the neurons' variables, and the delayed signals."""
        neurons = sum(n * len(p.neuron.start) for p, n in zip(self.populations, self.simulated))
        return 2 + neurons + sum(c.delay * self.signals(c) for c in self.connections)

    @cached_property
    def moments(self) -> float:
        """Likewise for `gaussian`: five observed moments, each class's own, and the signals."""
        found = 5 + sum(c.delay for c in self.connections)
        for index, p in enumerate(self.populations):
            parts = {1.0, *(r.fraction for r in self.reaches if r.target in (None, index))}
            own = len(p.neuron.start)
            found += len(parts) * (own * (own + 3) // 2 + own * len(p.unlike))
        return found

    @cached_property
    def is_uniform(self) -> bool:
        """Whether, but for its graphs, nothing sets any population's neurons apart."""
        alike = not any(p.sigma or p.spread for p in self.populations)
        return alike and all(reach.fraction == 1 for reach in self.reaches)

    def all_to_all(self) -> Circuit:
        """As the reduced models take it."""
        if not any(c.graph for c in self.connections):
            return self
        return replace(self, connections=tuple(c._replace(graph=None) for c in self.connections))

    def sketch(self) -> Circuit:
        """With a few neurons whose spreads have the right moments: a reduced model's start."""

        def few(p: Population) -> Population:
            axes = tuple(name for name, _ in p.spread)
            return p._replace(N=max(2 * len(axes), 1), axes=axes)

        return replace(self.all_to_all(), populations=tuple(map(few, self.populations)))

    def quiet(self) -> Circuit:
        """Without noise, stimuli, or a spread of starting values."""
        populations = tuple(
            p._replace(sigma=0.0, spread=tuple(each for each in p.spread if each[0] in p.unlike))
            for p in self.populations
        )
        return replace(self, populations=populations, reaches=(Reach(),))
