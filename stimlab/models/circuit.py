"""The description that every model is given: populations, connections and stimulus targets.

The simplest circuit is a single population whose neurons are coupled, without delay, to its mean.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from stimlab.models.mixture.component_counts import DEFAULT_COMPONENTS
from stimlab.neurons import evaluation
from stimlab.neurons.definition import Neuron
from stimlab.neurons.fixed_points import FixedPoint, find_fixed_point
from stimlab.neurons.tree import Expr

ELECTRICAL = "electrical"
MEAN = "mean"
CHEMICAL = "chemical"
CONNECTION_KINDS = (ELECTRICAL, MEAN, CHEMICAL)
"""The kinds of connection. `Connection` gives the equation of each."""

MAX_JACOBIAN_SIZE = 256
"""The most numbers that a model's state may have for its Jacobian to be computed."""

_EDGE_FORMAT = "<3d"  # The source, target and weight of one edge, as three doubles.
_EDGE_BYTES = struct.calcsize(_EDGE_FORMAT)

_OBSERVED_MEANS = 2  # The means of x and y.
_OBSERVED_MOMENTS = 5  # Those two means, the two variances and the covariance.


class Population(NamedTuple):
    """N neurons with the same equations, each with independent noise."""

    neuron: Neuron
    parameter_values: tuple[float, ...]
    """The value of each parameter, in the order of `neuron.equations.parameters`."""
    sigma: float
    """The standard deviation of the noise that is added to each neuron's input I at each step."""
    N: float
    """The number of neurons. It may be infinite."""
    c: float
    """The strength of the instant coupling to the population's own mean, which adds c·(X − x) to
    I. Coupling with a delay or through a graph is a `Connection` instead."""
    spread: tuple[tuple[str, float], ...] = ()
    """(name, standard deviation across neurons) for each parameter that differs between neurons,
    and for each variable whose initial value does. No deviation is 0."""
    limit: float = math.inf
    """The population has diverged once |X| exceeds this."""
    representative_axes: tuple[str, ...] = ()
    """Empty, except in the result of `Circuit.with_representative_neurons`. There it has the names
    in `spread`, and along each of them two neurons are placed, one on either side of the mean."""

    @property
    def heterogeneous_parameters(self) -> list[str]:
        """The names of the parameters that differ from neuron to neuron."""
        return [name for name, _ in self.spread if name in self.neuron.parameters]

    @property
    def noise_on_x(self) -> float:
        """The standard deviation that one step's noise adds to x, near the initial state."""
        return self.sigma * float(self.input_gain(self.parameter_values))

    def input_gain(self, parameter_values: Any) -> Any:
        """Return how far a unit of noise in I moves x in one step from the initial state.

        `parameter_values` is a tuple for one gain, or [parameter, point] for a gain at each point.
        The result is simply 1 for a population without noise, where it does not matter, and for the
        Courbage–Nekorkin map, where it is known.
        """
        neuron = self.neuron
        if neuron.has_closed_form or not self.sigma:
            return 1.0
        is_hashable = isinstance(parameter_values, tuple)
        gain = evaluation.cached_input_gain if is_hashable else evaluation.input_gain
        return gain(neuron.equations, parameter_values, neuron.initial_state)

    @property
    def kernel_values(self) -> tuple[float, ...]:
        """The numbers that may differ between the members of an ensemble.

        They are the parameter values, followed by `sigma`, `c` and `noise_on_x`.
        """
        return (*self.parameter_values, self.sigma, self.c, self.noise_on_x)

    def fixed_point(self) -> tuple[float, ...] | None:
        """Return a fixed point of one neuron without noise, or None if none is found.

        It is the `rest` of the neuron file, if that has one. Otherwise it is found by a search,
        which prefers a stable point.
        """
        if self.neuron.rest:
            state = tuple(self.evaluate(*self.neuron.rest))
            return state if all(map(math.isfinite, state)) else None
        point = self._search_for_fixed_point()
        return None if point is None else point.state

    def rest_state(self) -> tuple[float, ...] | None:
        """Return the `rest` of the neuron file, or else a stable fixed point, or else None."""
        if self.neuron.rest:
            return self.fixed_point()
        point = self._search_for_fixed_point()
        if point is None or point.spectral_radius >= 1:
            return None
        return point.state

    def _search_for_fixed_point(self) -> FixedPoint | None:
        neuron = self.neuron
        return find_fixed_point(
            neuron.equations,
            self.parameter_values,
            neuron.initial_state,
            neuron.scales.spike_height,
        )

    def evaluate(self, *trees: Expr) -> list[float]:
        """Return the values, for this population, of expressions that use only parameters."""
        return evaluation.evaluate(self.neuron.equations, self.parameter_values, trees).tolist()


@dataclass(frozen=True)
class Edges:
    """An explicit list of the edges of a graph, each with a source, a target and a weight."""

    packed: bytes
    """Three doubles for each edge. As bytes, they are quick to hash and to send to workers."""
    marked_directed: bool = False
    """Whether the file that they came from marks every edge as directed."""
    direction_problem: str = field(default="", compare=False, repr=False)
    """Why their file does not show which end is the source; empty if it does."""

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, int, float]]) -> Edges:
        """Pack rows of (source, target, weight)."""
        return cls(b"".join(struct.pack(_EDGE_FORMAT, *row) for row in rows))

    def __len__(self) -> int:
        return len(self.packed) // _EDGE_BYTES

    def rows(self) -> list[list[float]]:
        """Return [source, target, weight] for each edge, without the weights if all are 1."""
        rows = [
            [int(source), int(target), weight]
            for source, target, weight in struct.iter_unpack(_EDGE_FORMAT, self.packed)
        ]
        is_weighted = any(row[2] != 1 for row in rows)
        return rows if is_weighted else [row[:2] for row in rows]


class Graph(NamedTuple):
    """Which neurons a connection joins: either a generated graph, or a list of edges."""

    kind: str | None = None
    """The kind of graph to generate, such as "small-world"; or None if `edges` are listed."""
    degree: int = 0
    """The number of sources that a target neuron has, on average, in a generated graph."""
    rewire: float = 0.0
    """The fraction of a small-world graph's edges that are moved at random."""
    edges: Edges | None = None
    """The listed edges, or None if the graph is generated."""
    directed: bool = False
    """Whether each listed edge goes one way only."""

    def edge_count(self, target_count: float) -> float:
        """Return about how many one-way edges there are, given the number of target neurons."""
        if self.edges is None:
            return self.degree * target_count
        return len(self.edges) * (1 if self.directed else 2)


class Connection(NamedTuple):
    """Input from one population to another, or to itself.

    Let ⟨·⟩ be the mean over a target neuron's sources, `delay` steps ago. The connection adds to
    that neuron's input I the product of `strength` and

        electrical:  ⟨x⟩ − x
        mean:        ⟨x⟩
        chemical:    ⟨H(x − level)⟩ (reversal − x)
    """

    source: int
    """The index of the sending population in `Circuit.populations`."""
    target: int
    """The index of the receiving population."""
    kind: str
    """One of `CONNECTION_KINDS`."""
    strength: float
    delay: int = 0
    """The delay, in steps."""
    graph: Graph | None = None
    """Which neurons are each target neuron's sources. None means all of them."""
    level: float = 0.0
    """The x from which a source neuron activates a chemical connection."""
    reversal: float = 0.0
    """The reversal potential of a chemical connection."""


class StimulusTarget(NamedTuple):
    """The neurons that receive a stimulus."""

    population: int | None = None
    """The index of the stimulated population, or None for every population."""
    fraction: float = 1.0
    """The fraction of its neurons that are stimulated, counted from the first neuron."""

    def includes_population(self, index: int) -> bool:
        """Return whether the stimulus goes to the population with this index."""
        return self.population in (None, index)


@dataclass(frozen=True)
class Circuit:
    """Populations of neurons, the connections between them, and where the stimuli go."""

    populations: tuple[Population, ...]
    connections: tuple[Connection, ...] = ()
    stimulus_targets: tuple[StimulusTarget, ...] = (StimulusTarget(),)
    """The neurons that each channel of the stimulus current goes to."""
    observed: int = 0
    """The index of the population that is measured."""
    seed: int = 0
    """The seed for generating graphs, and for assigning spread values to neurons."""
    max_components: int = DEFAULT_COMPONENTS
    """The most Gaussian components that the mixture keeps for each class of neurons. A class is the
    neurons of one population that receive the same stimuli."""

    @property
    def population(self) -> Population:
        """The population that is measured."""
        return self.populations[self.observed]

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether it is one population of identical neurons, all coupled and stimulated alike."""
        is_single_population = len(self.populations) == 1 and not self.connections
        targets = self.stimulus_targets
        is_stimulated_alike = len(targets) == 1 and targets[0].fraction == 1
        return is_single_population and is_stimulated_alike and not self.population.spread

    @property
    def has_closed_form(self) -> bool:
        """Whether the moment equations in `models/meanfield` describe it."""
        return self.is_homogeneous and self.population.neuron.has_closed_form

    @property
    def is_noisy(self) -> bool:
        """Whether any population has noise."""
        return any(population.sigma > 0 for population in self.populations)

    def stimulated_count(self, target: StimulusTarget, index: int) -> float:
        """Return how many neurons of the population with this index are in a stimulus target."""
        if not target.includes_population(index):
            return 0
        N = self.populations[index].N
        if target.fraction == 1 or math.isinf(N):
            return N
        return round(target.fraction * N)

    @cached_property
    def simulated_counts(self) -> tuple[float, ...]:
        """The number of neurons that the network has to simulate in each population.

        Neurons that nothing sets apart follow the same trajectory, so then one stands for all N.
        """
        on_a_graph: set[int] = set()
        for connection in self.connections:
            if connection.graph:
                on_a_graph.update((connection.source, connection.target))

        counts = []
        for index, population in enumerate(self.populations):
            is_partly_stimulated = any(
                0 < self.stimulated_count(target, index) < population.N
                for target in self.stimulus_targets
            )
            neurons_differ = population.sigma > 0 or bool(population.spread)
            inputs_differ = is_partly_stimulated or index in on_a_graph
            counts.append(population.N if neurons_differ or inputs_differ else 1)
        return tuple(counts)

    @property
    def largest_simulated_count(self) -> float:
        """The most neurons that the network has to simulate in any one population."""
        return max(self.simulated_counts)

    @cached_property
    def edge_count(self) -> float:
        """The approximate number of one-way edges in all the graphs together."""
        return sum(
            connection.graph.edge_count(self.populations[connection.target].N)
            for connection in self.connections
            if connection.graph
        )

    def signal_count(self, connection: Connection) -> float:
        """Return how many numbers a connection carries at each step.

        Through a graph, that is one for each source neuron. Otherwise it is just their mean.
        """
        return self.simulated_counts[connection.source] if connection.graph else 1

    @cached_property
    def network_state_size(self) -> float:
        """The count of numbers in the network's state.

        They are the observed X and Y, the variables of each simulated neuron, and delayed signals.
        """
        neuron_values = sum(
            count * len(population.neuron.initial_state)
            for population, count in zip(self.populations, self.simulated_counts)
        )
        delayed_signals = sum(
            connection.delay * self.signal_count(connection) for connection in self.connections
        )
        return _OBSERVED_MEANS + neuron_values + delayed_signals

    @cached_property
    def gaussian_state_size(self) -> float:
        """The count of numbers in the state of the `gaussian` model.

        They are the five observed moments, the delayed signals, and the moments of each class of
        neurons (those of one population that receive the same stimuli).
        """
        size = _OBSERVED_MOMENTS + sum(connection.delay for connection in self.connections)
        for index, population in enumerate(self.populations):
            # A class ends at each stimulated fraction, and at the end of the population.
            class_ends = {1.0}
            for target in self.stimulus_targets:
                if target.includes_population(index):
                    class_ends.add(target.fraction)
            variables = len(population.neuron.initial_state)
            covariances = variables * (variables + 1) // 2
            parameter_covariances = variables * len(population.heterogeneous_parameters)
            size += len(class_ends) * (variables + covariances + parameter_covariances)
        return size

    @cached_property
    def has_identical_trajectories(self) -> bool:
        """Whether, graphs aside, all the neurons of each population follow the same trajectory."""
        neurons_differ = any(
            population.sigma or population.spread for population in self.populations
        )
        is_stimulated_alike = all(target.fraction == 1 for target in self.stimulus_targets)
        return is_stimulated_alike and not neurons_differ

    def without_graphs(self) -> Circuit:
        """Return the circuit with every connection all-to-all, as the reduced models treat it."""
        if not any(connection.graph for connection in self.connections):
            return self
        connections = tuple(connection._replace(graph=None) for connection in self.connections)
        return replace(self, connections=connections)

    def with_representative_neurons(self) -> Circuit:
        """Return the circuit without graphs, and with each population cut down to a few neurons.

        There are two for each spread quantity, placed to have the right means and variances. A
        reduced model takes its initial moments from them.
        """
        populations = []
        for population in self.populations:
            axes = tuple(name for name, _ in population.spread)
            populations.append(
                population._replace(N=max(2 * len(axes), 1), representative_axes=axes)
            )
        return replace(self.without_graphs(), populations=tuple(populations))

    def without_noise_or_stimuli(self) -> Circuit:
        """Return the circuit without noise, stimulus targets, or any spread of initial values.

        The spread of parameters stays.
        """
        populations = []
        for population in self.populations:
            parameter_spread = tuple(
                (name, deviation)
                for name, deviation in population.spread
                if name in population.heterogeneous_parameters
            )
            populations.append(population._replace(sigma=0.0, spread=parameter_spread))
        return replace(self, populations=tuple(populations), stimulus_targets=(StimulusTarget(),))
