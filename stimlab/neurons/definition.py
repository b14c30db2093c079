"""The records that define a neuron: its equations, its typical scales and its default values."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from stimlab.neurons import derivatives, tree
from stimlab.neurons.tree import INPUT, Expr

DEFAULT_NEURON = "courbage-nekorkin"

_TRANSCENDENTAL_FUNCTIONS = ("exp", "log", "tanh", "sin", "cos", "exprel")
# Operations whose value or derivative can be infinite or undefined at an argument of modest size.
_UNBOUNDED_OPERATIONS = frozenset(("/", "^", "sqrt", "log", "exp", "exprel"))

# The rough cost of stepping one neuron once, in nanoseconds.
_BASE_NANOSECONDS = 0.7  # What every neuron costs, with its noise.
_OPERATION_NANOSECONDS = 0.025  # Each operation in its equations.
_TRANSCENDENTAL_NANOSECONDS = 1  # Each transcendental function, in addition.

_REFERENCE_PERIOD = 100  # The period, in steps, that the default times were chosen for.


@dataclass(frozen=True, eq=False)
class Equations:
    """The map that takes a neuron from one step to the next.

    Kernels are compiled from this alone. It holds no parameter values, so that one kernel serves a
    whole sweep. Two instances are equal if their names and trees are.
    """

    variables: tuple[str, ...]
    """The names of the state variables. The first, called x, is the membrane potential."""
    parameters: tuple[str, ...]
    """The names of the parameters, in the order in which their values are passed."""
    terms: tuple[tuple[str, Expr], ...]
    """The named terms under `let` in the neuron file, each after the terms that it uses."""
    next: tuple[Expr, ...]
    """For each variable, its value after a step, in terms of the state before the step."""

    @cached_property
    def digest(self) -> str:
        """A hash of the equations that is the same in every process."""
        description = repr((self.variables, self.parameters, self.terms, self.next))
        return hashlib.sha256(description.encode()).hexdigest()[:24]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equations) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> dict:
        """Leave the cached Jacobian out of pickles, to keep the tasks sent to workers small."""
        return {key: value for key, value in vars(self).items() if key != "jacobian"}

    @cached_property
    def jacobian(self) -> tuple[tree.Terms, list[Expr]]:
        """The symbolic Jacobian of a step, as (the terms that it uses, its entries).

        The entries are listed row after row. A row holds the derivatives of one expression in
        `next` with respect to each variable and then to the input I.
        """
        return derivatives.jacobian(self.terms, self.next, (*self.variables, INPUT))

    @cached_property
    def _operations(self) -> list[str]:
        """The name of every operation in the equations, once for each time that it occurs."""
        expressions = [*self.next, *(definition for _, definition in self.terms)]
        return [
            node.op for expression in expressions for node in tree.nodes(expression) if node.args
        ]

    @cached_property
    def transcendental_count(self) -> int:
        """The number of calls to transcendental functions, such as exp, in one step."""
        return len([op for op in self._operations if op in _TRANSCENDENTAL_FUNCTIONS])

    @cached_property
    def is_finite_everywhere(self) -> bool:
        """Whether only an overflow can make a value or a derivative infinite or undefined."""
        return _UNBOUNDED_OPERATIONS.isdisjoint(self._operations)

    @cached_property
    def nanoseconds_per_step(self) -> float:
        """A rough estimate of the nanoseconds for one step of one neuron, with its noise."""
        return (
            _BASE_NANOSECONDS
            + _OPERATION_NANOSECONDS * len(self._operations)
            + _TRANSCENDENTAL_NANOSECONDS * self.transcendental_count
        )

    def names_used_by(self, trees: Sequence[Expr]) -> set[str]:
        """Return the names that these trees depend on, directly or through named terms."""
        used = {name for expression in trees for name in tree.names(expression)}
        for term_name, definition in reversed(self.terms):
            if term_name in used:
                used.update(tree.names(definition))
        return used

    def with_parameters_as_variables(self, parameters: Sequence[str]) -> Equations:
        """Return equations in which these parameters are extra variables that never change.

        That lets each neuron in a kernel have its own values for them.
        """
        return replace(
            self,
            variables=(*self.variables, *parameters),
            parameters=tuple(name for name in self.parameters if name not in parameters),
            next=(*self.next, *map(tree.name, parameters)),
        )


class SpikeCondition(NamedTuple):
    """The condition at which a neuron spikes and is reset. Its trees read the state and I."""

    when: Expr
    """True at a spike."""
    past_threshold: Expr
    """A quantity that rises through 0 as the threshold is reached, such as x − threshold. It
    places a spike within its step."""
    terms: tree.Terms = ()
    """The named terms that these trees use, beyond those of the equations."""
    is_within_step: bool = False
    """Whether the condition tests the outcome of a step, so that x is reset before it ever shows a
    value above the threshold. Otherwise it tests the state that a step has left."""
    has_fixed_threshold: bool = True
    """Whether the condition compares x itself with something that only the parameters set."""
    reset_delay: int = 0
    """The steps for which a flag variable puts off the reset. The condition may stay true
    meanwhile. Without a delay, every step at which it is true is a spike."""


class Scales(NamedTuple):
    """A neuron's typical sizes and times, which set the ranges of searches and lengths of runs.

    They need only be rough, and are never reported as results.
    """

    spike_height: float
    """The height of a spike, in the units of x."""
    max_current: float
    """The largest current that a search tries."""
    period: float
    """The steps that a cycle takes, or that the return to rest takes."""
    peak: Expr | None = None
    """The highest x that a search starts from, as an expression in the parameters. By default it
    is one spike height above rest."""
    longest_wait: Expr | None = None
    """The most steps of silence after which another event could still come, as an expression in
    the parameters. By default it is four periods."""

    @property
    def time_factor(self) -> int:
        """The factor by which to lengthen the default times, which suit a period of 100 steps."""
        return max(1, round(self.period / _REFERENCE_PERIOD))


SCALE_KEYS = {
    "swing": "spike_height",
    "current": "max_current",
    "period": "period",
    "peak": "peak",
    "pause": "longest_wait",
}
"""The keys under `scales` in a neuron file, each with the field of `Scales` that it sets."""


@dataclass(frozen=True, eq=False)
class Neuron:
    """A model neuron: its equations, and everything else that experiments need to know of it."""

    name: str
    equations: Equations
    parameters: Mapping[str, float]
    """The default value of each parameter."""
    initial_state: tuple[float, ...]
    """The value of each variable at the start of a free run."""
    scales: Scales
    rest: tuple[Expr, ...] | None = None
    """The rest state as expressions in the parameters, if the neuron file gives it."""
    regimes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """The settings of each named regime, by protocol key: parameters, and event detector levels."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """Axis labels, by the name in the equations."""
    has_top_level_keys: bool = False
    """Whether its parameters are protocol keys of their own: `J`, rather than `parameters.J`."""
    has_closed_form: bool = False
    """Whether the moment equations in `models/meanfield` describe it."""
    keeps_released_starts: bool = False
    """Whether its trials start as they did in release 1.0.0, so that its results repeat."""
    spike: SpikeCondition | None = None
    """The condition of its reset. It is None if there is no reset, or if measurements have no use
    for it because `theta` is given and x stays within bounds."""

    def parameter_key(self, parameter: str) -> str:
        """Return the protocol key of a parameter, which is also the name of its column."""
        return parameter if self.has_top_level_keys else f"parameters.{parameter}"

    def label(self, name: str) -> str:
        """Return the axis label for a name in the equations, or the name itself if it has none."""
        return self.labels.get(name, name)
