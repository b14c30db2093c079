"""A neuron: its equations as trees, and what else the experiments need to know of it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from stimlab.neurons import derivatives, tree
from stimlab.neurons.tree import INPUT, Expr

DEFAULT_NEURON = "courbage-nekorkin"


@dataclass(frozen=True, eq=False)
class Equations:
    """All that is compiled. It holds no parameter's value."""

    variables: tuple[str, ...]
    """The first is the membrane potential."""
    parameters: tuple[str, ...]
    terms: tuple[tuple[str, Expr], ...]
    """The `let`s, each after those that it uses."""
    next: tuple[Expr, ...]

    @cached_property
    def digest(self) -> str:
        described = repr((self.variables, self.parameters, self.terms, self.next))
        return hashlib.sha256(described.encode()).hexdigest()[:24]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equations) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict:
        """Tasks travel without the Jacobian."""
        return {key: value for key, value in vars(self).items() if key != "jacobian"}

    @cached_property
    def jacobian(self) -> tuple[tree.Terms, list[Expr]]:
        """Terms, and the derivatives of `next` by each variable and then by I, row after row."""
        return derivatives.jacobian(self.terms, self.next, (*self.variables, INPUT))

    @cached_property
    def _operations(self) -> list[str]:
        trees = [*self.next, *(term for _, term in self.terms)]
        return [node.op for each in trees for node in tree.nodes(each) if node.args]

    @cached_property
    def slow_operations(self) -> int:
        return sum(op in ("exp", "log", "tanh", "sin", "cos", "exprel") for op in self._operations)

    @cached_property
    def is_finite_everywhere(self) -> bool:
        """Whether only an overflow can make a value or a slope infinite or undefined."""
        return not {"/", "^", "sqrt", "log", "exp", "exprel"} & {*self._operations}

    @cached_property
    def cost(self) -> float:
        """Rough nanoseconds for one step of one neuron, with its noise."""
        return 0.7 + 0.025 * len(self._operations) + self.slow_operations

    def names_used_by(self, trees: Sequence[Expr]) -> set[str]:
        """The names that these trees depend on, through any terms."""
        found = {name for each in trees for name in tree.names(each)}
        for term, definition in reversed(self.terms):
            if term in found:
                found.update(tree.names(definition))
        return found

    def with_parameters_as_variables(self, parameters: Sequence[str]) -> Equations:
        """With these parameters as further variables that never change, so that every lane of a
        kernel has values of its own for them."""
        return replace(
            self,
            variables=(*self.variables, *parameters),
            parameters=tuple(name for name in self.parameters if name not in parameters),
            next=(*self.next, *map(tree.name, parameters)),
        )


class Scales(NamedTuple):
    """Rough sizes. They set where searches look and how long runs last, and are never results."""

    spike_height: float
    """The height of a spike."""
    max_current: float
    """The largest current that a search tries."""
    period: float
    """Steps in a cycle, or in the return to rest."""
    peak: Expr | None = None
    """The highest x that a search starts from; by default, a swing above rest."""
    longest_wait: Expr | None = None
    """Steps of silence that could still be a wait for the next event; by default, four periods."""

    @property
    def time_factor(self) -> int:
        """By how much to lengthen the default times, which suit a period of about 100 steps."""
        return max(1, round(self.period / 100))


SCALE_KEYS = dict(zip(("swing", "current", "period", "peak", "pause"), Scales._fields))
"""The keys under `scales` in a neuron file, each with the field of `Scales` that it sets."""


@dataclass(frozen=True, eq=False)
class Neuron:
    name: str
    equations: Equations
    parameters: Mapping[str, float]
    """Their usual values."""
    initial_state: tuple[float, ...]
    scales: Scales
    rest: tuple[Expr, ...] | None = None
    regimes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Each one's settings, by protocol key: parameters, and levels for the detector."""
    labels: Mapping[str, str] = field(default_factory=dict)
    has_top_level_keys: bool = False
    """Whether its parameters are protocol keys of their own: `J`, rather than `parameters.J`."""
    has_closed_form: bool = False
    """Whether the moment equations in `models/meanfield` describe it."""
    keeps_released_starts: bool = False
    """Whether its trials start as they did in release 1.0.0, so that its results repeat."""

    def parameter_key(self, parameter: str) -> str:
        """The protocol key and column of a parameter."""
        return parameter if self.has_top_level_keys else f"parameters.{parameter}"

    def label(self, name: str) -> str:
        return self.labels.get(name, name)
