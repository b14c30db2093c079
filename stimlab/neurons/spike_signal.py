"""Extend a neuron's equations so that they track its spike condition during a run."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from stimlab.neurons.definition import Equations, SpikeCondition
from stimlab.neurons.tree import Expr, Terms, apply, name, number

_SIGNAL = "the spike signal"  # It has spaces, so that no name in a neuron file can equal it.
_JUST_NEGATIVE = number(-sys.float_info.min)


def spike_signal(spike: SpikeCondition) -> Expr:
    """Return a spike's gap, made to be 0 or more exactly where its condition is true."""
    at_spike = apply("max", spike.past_threshold, number(0))
    otherwise = apply("min", spike.past_threshold, _JUST_NEGATIVE)
    return apply("if", spike.when, at_spike, otherwise)


@lru_cache(maxsize=64)
def with_spike_signal(equations: Equations, spike: SpikeCondition) -> Equations:
    """Return the equations with one more variable, which is 0 or more after a step that spikes.

    Nothing depends on that variable, so the others evolve as before.
    """
    terms = (*equations.terms, *spike.terms)
    signal = spike_signal(spike)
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
