"""Find a reset in a neuron's equations, and measure the levels between which it acts.

Each comparison or H that involves x, the first variable, is tried in turn. Two neurons are put on
either side of the x at which it switches, and are stepped. It is a reset if the upper one is thrown
back below that x: either to a value that does not depend on where it was, or by a subtraction.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache, reduce
from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.neurons import tree
from stimlab.neurons.definition import Equations, SpikeCondition
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.spike_signal import substitute
from stimlab.neurons.tree import INPUT, Expr, apply, number

_MAX_RESET_DELAY = 3  # The most steps for which flag variables may put off a reset.
_SEARCH_EXPONENTS = (-9, 6)  # A threshold is sought at these powers of ten from the initial x.
_SECTIONS = 256  # The parts into which each round of that search divides its bracket.
_ROUNDS = 6  # Enough to narrow the bracket almost to the precision of a float.
_SIGNIFICANT_DIGITS = 10  # Of a level, in units of the fall. Further digits are the search's error.
_LEAST_JUMP = 1e-6  # As a share of the size of x. A smaller difference is no discontinuity.

# The least share of the climb to the threshold that a reset subtracts. A jump that comes through
# another variable must be larger, since a current that a spike switches on also makes one.
_LEAST_SUBTRACTION = 0.1
_LEAST_DELAYED_SUBTRACTION = 0.5


class ResetLevels(NamedTuple):
    """Where a reset acts, for a neuron whose other variables have their initial values."""

    threshold: float
    """The x at which the neuron spikes."""
    reset: float
    """The x to which it is then thrown back."""
    firing_start: float
    """The least x from which it spikes at once. This differs from `threshold` only if the reset
    acts within the step."""
    overshoot: float
    """How far one step without input can carry x past the threshold, only for the reset to discard
    it. It is in units of the distance from `reset` to `threshold`."""
    fires_from_halfway: bool
    """Whether x, once it is at `halfway`, rises to the threshold without input."""

    @property
    def halfway(self) -> float:
        """The x midway between the reset and the highest x that does not yet spike."""
        return (self.reset + min(self.threshold, self.firing_start)) / 2


class _Probe(NamedTuple):
    """A neuron without input, whose x can be set while the rest of its state is the initial one."""

    equations: Equations
    parameter_values: tuple[float, ...]
    initial_state: tuple[float, ...]

    def evaluate(self, expression: Expr, x: Array, steps: int = 0) -> Array:
        """Start from each of these x, take some steps, and return an expression's value."""
        states = np.multiply.outer(self.initial_state, np.ones(len(x)))
        states[0] = x
        for _ in range(steps):
            states = evaluate(self.equations, self.parameter_values, self.equations.next, states)
        return evaluate(self.equations, self.parameter_values, [expression], states)[0]

    def x_after(self, steps: int, x: Array | list[float]) -> Array:
        """Return where each of these x is after one or more steps."""
        return self.evaluate(self.equations.next[0], np.array(x), steps - 1)

    def find_switch(self, gap: Expr) -> tuple[float, float] | None:
        """Return an x just below and one just above where `gap` rises through 0, if it does.

        Of several such places, the first above the initial x is taken, or else the last below it.
        """
        start = self.initial_state[0]
        distances = np.logspace(*_SEARCH_EXPONENTS, _SECTIONS)
        x = np.concatenate([start - distances[::-1], start + distances])
        for _ in range(_ROUNDS):
            values = self.evaluate(gap, x)
            (rises,) = np.nonzero((values[:-1] < 0) & (values[1:] >= 0))
            if not rises.size:
                return None
            above_start = rises[x[rises + 1] >= start]
            index = above_start[0] if above_start.size else rises[-1]
            below, above = x[index], x[index + 1]
            x = np.linspace(below, above, _SECTIONS)
        # The margin puts each on its own side of a strict test too, in spite of rounding.
        margin = 1e-12 * max(abs(above), abs(start))
        margin += above - below
        return below - margin, above + margin


@lru_cache(maxsize=64)
def find_spike(
    equations: Equations, parameter_values: tuple[float, ...], initial_state: tuple[float, ...]
) -> SpikeCondition | None:
    """Return the condition of the neuron's reset, or None if it has none at these parameters.

    Of several resets, the one with the lowest threshold is taken, since x reaches it first.
    """
    probe = _Probe(equations, parameter_values, initial_state)
    spikes_by_threshold: dict[float, SpikeCondition] = {}
    for test, difference in _tests_of_x(equations):
        for gap in difference, apply("neg", difference):
            switch = probe.find_switch(gap)
            if switch is None or switch[1] < initial_state[0]:
                continue
            spike = _spike_at_switch(probe, test, gap, *switch)
            if spike:
                spikes_by_threshold.setdefault(switch[1], spike)
    return spikes_by_threshold[min(spikes_by_threshold)] if spikes_by_threshold else None


@lru_cache(maxsize=1024)
def measure_reset(
    equations: Equations,
    spike: SpikeCondition,
    parameter_values: tuple[float, ...],
    initial_state: tuple[float, ...],
) -> ResetLevels | None:
    """Return the levels of a reset at these parameters, or None if no x meets its condition."""
    probe = _Probe(equations, parameter_values, initial_state)
    switch = probe.find_switch(spike.past_threshold)
    if switch is None:
        return None
    below, above = switch
    steps = spike.reset_delay + 1
    (highest,) = probe.x_after(1, [below]).tolist()
    (reset,) = probe.x_after(steps, [above]).tolist()
    threshold = highest if spike.is_within_step else float(above)
    if not 0 < threshold - reset < math.inf:  # At these parameters, the reset does not lower x.
        reset = threshold - (abs(threshold - initial_state[0]) or 1)

    fall = threshold - reset
    upper_half = np.linspace((reset + min(threshold, below)) / 2, below, 32)
    keeps_rising = (probe.x_after(1, upper_half) > upper_half).all()
    discards_x = _discards_x(probe, steps, above, fall)
    decimals = _SIGNIFICANT_DIGITS - math.ceil(math.log10(fall))
    return ResetLevels(
        threshold=round(threshold, decimals) + 0.0,  # Adding 0 turns −0 into 0.
        reset=round(reset, decimals) + 0.0,
        firing_start=round(float(above), decimals),
        overshoot=(highest - threshold) / fall if discards_x else 0.0,
        fires_from_halfway=bool(keeps_rising and upper_half[0] < below),
    )


def _tests_of_x(equations: Equations) -> Iterator[tuple[Expr, Expr]]:
    """Yield each distinct inequality or H that depends on x, with the difference of its sides."""
    expressions = [*equations.next, *(definition for _, definition in equations.terms)]
    for node in dict.fromkeys(node for each in expressions for node in tree.nodes(each)):
        is_test = node.op in ("<", "<=", ">", ">=", "H")
        if is_test and equations.variables[0] in equations.names_used_by([node]):
            yield node, node.args[0] if node.op == "H" else apply("-", *node.args)


def _spike_at_switch(
    probe: _Probe, test: Expr, gap: Expr, below: float, above: float
) -> SpikeCondition | None:
    """Return the spike of a test that switches between these two x, or None if it is no reset."""
    equations = probe.equations
    size = max(abs(above), abs(probe.initial_state[0]))
    for steps in range(1, _MAX_RESET_DELAY + 2):
        from_below, from_above = probe.x_after(steps, [below, above]).tolist()
        tolerance = _LEAST_JUMP * max(size, abs(from_above))
        if not math.isclose(from_below, from_above, rel_tol=_LEAST_JUMP, abs_tol=tolerance):
            break
    else:
        return None
    if not from_above < below - tolerance:
        return None

    fall = above - from_above
    jump = from_below - from_above
    if not (_discards_x(probe, steps, above, fall) or _subtracts(probe, steps, above, jump, fall)):
        return None
    inputs = equations.names_used_by([test]) & {*equations.variables, INPUT}
    if INPUT in inputs and _discards_x(probe, 1, below, -fall / 100):
        return None  # As in Rulkov's map, it only ends a spike whose peak the map has drawn.

    is_within_step = INPUT in inputs or _tests_next_x(probe, test, below)
    holds_above = probe.evaluate(test, np.array([above]))[0]
    terms, has_effect = _has_effect(equations, test)
    return SpikeCondition(
        when=apply("and", test if holds_above else apply("not", test), has_effect),
        past_threshold=gap,
        terms=terms,
        is_within_step=is_within_step,
        has_fixed_threshold=len(inputs) == 1 and not is_within_step,
        reset_delay=steps - 1,
    )


def _tests_next_x(probe: _Probe, test: Expr, below: float) -> bool:
    """Return whether some part of a test is the value that x would take without the reset."""
    equations = probe.equations
    x_name = equations.variables[0]
    used = equations.names_used_by([test])
    definitions = [definition for name, definition in equations.terms if name in used]
    next_x = probe.x_after(1, [below])[0]
    return any(
        math.isclose(probe.evaluate(node, np.array([below]))[0], next_x, rel_tol=1e-13)
        for expression in (test, *definitions)
        for node in tree.nodes(expression)
        if node.op in ("+", "-") and x_name in equations.names_used_by([node])
    )


def _discards_x(probe: _Probe, steps: int, x: float, distance: float) -> bool:
    """Return whether x, and a start at this distance from it, end up at the same value."""
    first, second = probe.x_after(steps, [x, x + distance]).tolist()
    return abs(first - second) <= _LEAST_JUMP * abs(distance)


def _subtracts(probe: _Probe, steps: int, above: float, jump: float, fall: float) -> bool:
    """Return whether a jump that takes `steps` to show is a reset by subtraction.

    It must account for most of the `fall` of x, and must not be small beside the climb from the
    initial x. And the map must be no less steep further up: an integrate-and-fire neuron stays
    linear there, or runs away. A map that levels off, as the Courbage–Nekorkin map does, turns its
    own spikes back, and its jump only shapes them.
    """
    climb = above - probe.initial_state[0]
    least_share = _LEAST_SUBTRACTION if steps == 1 else _LEAST_DELAYED_SUBTRACTION
    if not max(fall / 2, least_share * climb) < jump < math.inf:
        return False
    # Whole numbers of jumps, so that a phase that wraps round looks the same at each distance.
    distances = jump * max(math.ceil(climb / jump), 1) * np.array([3, 30, 300])
    near = probe.x_after(1, [above])
    middle = probe.x_after(1, above + distances)
    far = probe.x_after(1, above + 2 * distances)
    with np.errstate(invalid="ignore"):  # A map that runs away may overflow.
        levels_off = far - middle < middle - near - _LEAST_JUMP * distances
    return not levels_off.any()


def _has_effect(equations: Equations, test: Expr) -> tuple[tree.Terms, Expr]:
    """Return a tree that is true where a test's outcome changes the next state, with its terms.

    It is false where something overrules the test, such as a refractory counter.
    """
    terms, outputs = equations.terms, equations.next
    true_terms, if_true = substitute(terms, outputs, {test: number(1)}, "if true")
    false_terms, if_false = substitute(terms, outputs, {test: number(0)}, "if false")
    changes = [apply("!=", a, b) for a, b in zip(if_true, if_false) if a != b]
    any_change = reduce(lambda a, b: apply("or", a, b), changes, number(0))
    return (*true_terms, *false_terms), any_change


def ceiling_of_x(levels: ResetLevels | None, has_given_theta: bool) -> float:
    """Return the value at which x is cut off before it is measured, or infinity if it is not.

    An overshoot that the reset discards says nothing of the neuron, only of the step. It is cut
    off at the threshold if it can exceed the distance from the reset value to the threshold. With
    a `theta` that the user chose to suit x as it is, that is done only if it could pass for a
    divergence.
    """
    tolerated = 1000 if has_given_theta else 1
    return levels.threshold if levels and levels.overshoot > tolerated else math.inf
