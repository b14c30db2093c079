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

from stimlab.models.mixture.component_counts import DEFAULT_COMPONENTS
from stimlab.neurons.definition import Neuron
from stimlab.neurons.evaluation import evaluate, gain, usual_gain
from stimlab.neurons.rest import FixedPoint, fixed_point
from stimlab.neurons.tree import Expr

CONNECTION_KINDS = "electrical", "mean", "chemical"
ELECTRICAL, MEAN, CHEMICAL = CONNECTION_KINDS
MAX_JACOBIAN_SIZE = 256
"""The most `numbers` of which a Jacobian is taken."""


class Population(NamedTuple):
    neuron: Neuron
    parameter_values: tuple[float, ...]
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
    representative_axes: tuple[str, ...] = ()
    """In a `sketch`, the names along each of which two of its neurons stand, either side of 0."""

    @property
    def heterogeneous_parameters(self) -> list[str]:
        """The parameters that differ from neuron to neuron."""
        return [name for name, _ in self.spread if name in self.neuron.parameters]

    @property
    def noise_on_x(self) -> float:
        """The standard deviation that a step's noise adds to a neuron's x, near its start."""
        return self.sigma * float(self.input_gain(self.parameter_values))

    def input_gain(self, values: Any) -> Any:
        """Likewise for a unit of noise, at these parameters, which may be [parameter, point]."""
        if self.neuron.has_closed_form or not self.sigma:
            return 1.0
        found = usual_gain if isinstance(values, tuple) else gain
        return found(self.neuron.equations, values, self.neuron.initial_state)

    @property
    def kernel_values(self) -> tuple[float, ...]:
        """What may differ between the members of an ensemble."""
        return *self.parameter_values, self.sigma, self.c, self.noise_on_x

    def fixed_point(self) -> tuple[float, ...] | None:
        """The noise-free neuron's, stable if it has a stable one."""
        if self.neuron.rest:
            given = tuple(self.evaluate(*self.neuron.rest))
            return given if all(map(math.isfinite, given)) else None
        found = self._search()
        return found and found.state

    def rest_state(self) -> tuple[float, ...] | None:
        """The state that the neuron's file gives as rest, or else a stable fixed point."""
        found = None if self.neuron.rest else self._search()
        return None if found and found.radius >= 1 else self.fixed_point()

    def _search(self) -> FixedPoint | None:
        neuron = self.neuron
        return fixed_point(
            neuron.equations,
            self.parameter_values,
            neuron.initial_state,
            neuron.scales.spike_height,
        )

    def evaluate(self, *trees: Expr) -> list[float]:
        """Expressions in the parameters."""
        return evaluate(self.neuron.equations, self.parameter_values, trees).tolist()


@dataclass(frozen=True)
class Edges:
    """Rows of source, target and weight, packed so that they are quick to hash and to send."""

    packed: bytes
    marked_directed: bool = False
    """Whether its file says of every edge that it goes one way."""

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, int, float]]) -> Edges:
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

    def edge_count(self, targets: float) -> float:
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


class StimulusTarget(NamedTuple):
    """The first neurons of the `target` population, or of each."""

    population: int | None = None
    fraction: float = 1.0


@dataclass(frozen=True)
class Circuit:
    populations: tuple[Population, ...]
    connections: tuple[Connection, ...] = ()
    stimulus_targets: tuple[StimulusTarget, ...] = (StimulusTarget(),)
    """One for each channel of the current."""
    observed: int = 0
    seed: int = 0
    """For the graphs and the spreads."""
    max_components: int = DEFAULT_COMPONENTS
    """The most that `mixture` keeps in each class of neurons."""

    @property
    def population(self) -> Population:
        """The one that is measured."""
        return self.populations[self.observed]

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether it is identical neurons, coupled and stimulated alike."""
        alone = len(self.populations) == len(self.stimulus_targets) == 1 and not self.connections
        return alone and not self.population.spread and self.stimulus_targets[0].fraction == 1

    @property
    def has_closed_form(self) -> bool:
        return self.is_homogeneous and self.population.neuron.has_closed_form

    @property
    def is_noisy(self) -> bool:
        return any(population.sigma > 0 for population in self.populations)

    def stimulated_count(self, reach: StimulusTarget, index: int) -> float:
        """How many neurons of this population."""
        N = self.populations[index].N
        if reach.population not in (None, index):
            return 0
        return N if reach.fraction == 1 or math.inf == N else round(reach.fraction * N)

    @cached_property
    def simulated_counts(self) -> tuple[float, ...]:
        """The neurons to step in each population. Where nothing sets them apart, they stay
        together, so that one stands for all."""
        wired = {end for c in self.connections if c.graph for end in (c.source, c.target)}

        def count(index: int, p: Population) -> float:
            partly = any(
                0 < self.stimulated_count(reach, index) < p.N for reach in self.stimulus_targets
            )
            return p.N if p.sigma > 0 or p.spread or partly or index in wired else 1

        return tuple(count(*each) for each in enumerate(self.populations))

    @property
    def largest_simulated_count(self) -> float:
        """The most of those in one population."""
        return max(self.simulated_counts)

    @cached_property
    def edge_count(self) -> float:
        graphs = ((c.graph, self.populations[c.target].N) for c in self.connections)
        return sum(graph.edge_count(N) for graph, N in graphs if graph)

    def signal_count(self, connection: Connection) -> float:
        """The numbers that it carries at each step."""
        return self.simulated_counts[connection.source] if connection.graph else 1

    @cached_property
    def network_state_size(self) -> float:
        """In its state: the observed X and Y, the neurons' variables, and the delayed signals."""
        neurons = sum(
            n * len(p.neuron.initial_state) for p, n in zip(self.populations, self.simulated_counts)
        )
        return 2 + neurons + sum(c.delay * self.signal_count(c) for c in self.connections)

    @cached_property
    def gaussian_state_size(self) -> float:
        """Likewise for `gaussian`: five observed moments, each class's own, and the signals."""
        found = 5 + sum(c.delay for c in self.connections)
        for index, p in enumerate(self.populations):
            parts = {
                1.0,
                *(r.fraction for r in self.stimulus_targets if r.population in (None, index)),
            }
            own = len(p.neuron.initial_state)
            found += len(parts) * (own * (own + 3) // 2 + own * len(p.heterogeneous_parameters))
        return found

    @cached_property
    def has_identical_trajectories(self) -> bool:
        """Whether, but for its graphs, nothing sets any population's neurons apart."""
        alike = not any(p.sigma or p.spread for p in self.populations)
        return alike and all(reach.fraction == 1 for reach in self.stimulus_targets)

    def without_graphs(self) -> Circuit:
        """As the reduced models take it."""
        if not any(c.graph for c in self.connections):
            return self
        return replace(self, connections=tuple(c._replace(graph=None) for c in self.connections))

    def with_representative_neurons(self) -> Circuit:
        """With a few neurons whose spreads have the right moments: a reduced model's start."""

        def few(p: Population) -> Population:
            axes = tuple(name for name, _ in p.spread)
            return p._replace(N=max(2 * len(axes), 1), representative_axes=axes)

        return replace(self.without_graphs(), populations=tuple(map(few, self.populations)))

    def without_noise_or_stimuli(self) -> Circuit:
        """Without noise, stimuli, or a spread of starting values."""
        populations = tuple(
            p._replace(
                sigma=0.0,
                spread=tuple(each for each in p.spread if each[0] in p.heterogeneous_parameters),
            )
            for p in self.populations
        )
        return replace(self, populations=populations, stimulus_targets=(StimulusTarget(),))
