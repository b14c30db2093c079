"""The condition at which a neuron spikes, and the equations that track it during a run."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from stimlab.neurons.tree import Expr, Terms, apply, name, number

if TYPE_CHECKING:
    from stimlab.neurons.definition import Equations

_SIGNAL = "the spike signal"  # It has spaces, so that no name in a neuron file can equal it.
_JUST_NEGATIVE = number(-sys.float_info.min)


class Spike(NamedTuple):
    """The condition at which a neuron spikes and is reset. Its trees read the state and I."""

    when: Expr
    """True at a spike."""
    gap: Expr
    """A quantity that rises through 0 as the threshold is reached, such as x − threshold. It
    places a spike within its step."""
    terms: Terms = ()
    """The named terms that these trees use, beyond those of the equations."""
    is_within_step: bool = False
    """Whether the condition tests the outcome of a step, so that x is reset before it ever shows a
    value above the threshold. Otherwise it tests the state that a step has left."""
    has_fixed_threshold: bool = True
    """Whether the condition compares x itself with something that only the parameters set."""
    reset_delay: int = 0
    """The steps for which a flag variable puts off the reset. The condition may stay true
    meanwhile. Without a delay, every step at which it is true is a spike."""

    @property
    def signal(self) -> Expr:
        """The gap, made to be 0 or more exactly where `when` is true."""
        at_spike = apply("max", self.gap, number(0))
        otherwise = apply("min", self.gap, _JUST_NEGATIVE)
        return apply("if", self.when, at_spike, otherwise)


@lru_cache(maxsize=64)
def with_spike_signal(equations: Equations, spike: Spike) -> Equations:
    """Return the equations with one more variable, which is 0 or more after a step that spikes.

    Nothing depends on that variable, so the others evolve as before.
    """
    terms = (*equations.terms, *spike.terms)
    signal = spike.signal
    if not spike.is_within_step:
        new_names = [f"{variable} after the step" for variable in equations.variables]
        to_new_state = dict(zip(map(name, equations.variables), map(name, new_names)))
        new_terms, (signal,) = substitute(terms, [signal], to_new_state, "after the step")
        terms = (*terms, *zip(new_names, equations.next), *new_terms)
    return replace(
        equations,
        variables=(*equations.variables, _SIGNAL),
        terms=terms,
        next=(*equations.next, signal),
    )


def substitute(
    terms: Terms, trees: Sequence[Expr], replacements: Mapping[Expr, Expr], suffix: str
) -> tuple[Terms, list[Expr]]:
    """Replace some subtrees wherever the trees use them, directly or through named terms.

    Returns a copy of each term that this changes, with `suffix` after its name, and the new trees.
    """
    replacements = dict(replacements)

    def rewrite(tree: Expr) -> Expr:
        if tree in replacements:
            return replacements[tree]
        return tree._replace(args=tuple(map(rewrite, tree.args)))

    changed_terms = []
    for term_name, definition in terms:
        rewritten = rewrite(definition)
        if rewritten != definition:
            changed_terms.append((f"{term_name} {suffix}", rewritten))
            replacements[name(term_name)] = name(f"{term_name} {suffix}")
    return tuple(changed_terms), [rewrite(tree) for tree in trees]
