"""Write a neuron's equations as LLVM functions. Loops over time and noise are the callers'.

A *row* holds eight neurons: all their first variables, then all their second, and so on.
A neuron's input is I = c(X − x) + σξ + stimulus.
"""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

from llvmlite import ir

from stimlab.kernels.lanes import WIDTH, lane_sum
from stimlab.kernels.values import DOUBLE, WORD, Value
from stimlab.kernels.writer import Writer
from stimlab.neurons.definition import Equations
from stimlab.neurons.rewriting import COUPLING, DRIVE, OWN, gathered
from stimlab.neurons.tree import INPUT

_DOUBLES, _SINGLES = DOUBLE.as_pointer(), ir.FloatType().as_pointer()


class _Stepper(Writer):
    """Its arguments start with the rows, a count, the parameters, the noise, σ, c and any drive.

    Short equations take a row four lanes at a time, so that every constant has a register. Long
    chains such as exp's take it whole, so that the CPU has other work while it waits for each link.
    """

    def __init__(self, equations: Equations, *more: Any) -> None:
        width = WIDTH if equations.slow_operations else 4
        super().__init__(width, _DOUBLES, WORD, _DOUBLES, _SINGLES, DOUBLE, DOUBLE, *more)
        self._rows, self.count, values, self._noise, sigma, c, *self.more = self.args
        self._equations, self._sigma, self.c = equations, self.splat(sigma), self.splat(c)
        self.parts = range(0, WIDTH, width)
        known = self.parameters(equations, values) | {COUPLING: self.c}
        if more[0] == DOUBLE:
            known[DRIVE] = self.drive = self.splat(self.more[0])
        self._render = self.constants(known, equations.terms, equations.next)

    def step(self, row: Any, part: int, inputs: Callable[..., dict]) -> Value:
        """Advance part of a row, and return its new x. `inputs(σξ, x)` names I."""
        variables, trees = self._equations.variables, self._equations.next
        state = self.at(self._rows, row, WIDTH * len(variables))
        now = [self.load(state, WIDTH * k + part) for k in range(len(variables))]
        xi = self.load(self.at(self._noise, row, WIDTH), part, single=True)
        known = dict(zip(variables, now)) | inputs(self._sigma * xi, now[0])
        following = [*map(self._render.within(known).define(self._equations.terms), trees)]
        for k, (old, new) in enumerate(zip(now, following)):
            if new is not old:
                self.store(state, WIDTH * k + part, new)
        return following[0].rounded()


def across_neurons(equations: Equations, with_inputs: bool = False) -> ir.Module:
    """run(rows, n, parameters, noise, σ, c, drive, inputs) steps n neurons, and gives their Σx.

    Here I = drive − cx + σξ. `with_inputs`, each neuron's own entry of `inputs` is added.
    """
    x, parameters = equations.variables[0], equations.parameters
    faster = tuple(gathered(tree, x, parameters) for tree in equations.next)
    out = _Stepper(replace(equations, next=faster), DOUBLE, _DOUBLES)
    builder, inputs, width = out.builder, out.more[1], out.parts.step

    def step(row: Any, part: int) -> Value:
        def named(noise: Value, x: Value) -> dict[str, Value]:
            own = out.load(out.at(inputs, row, WIDTH), part) + noise if with_inputs else noise
            return {OWN: own, INPUT: out.drive + own - out.c * x}

        return out.step(row, part, named)

    def whole_row(row: Any, total: Value) -> list[Value]:
        return [total + reduce(operator.add, (step(row, part) for part in out.parts))]

    index = builder.sub(out.count, WORD(1))
    last, final = builder.sdiv(index, WORD(WIDTH)), builder.srem(index, WORD(WIDTH))
    final, padded = out.splat(builder.sitofp(final, DOUBLE)), []
    for part in out.parts:  # Later lanes of the last row are padding.
        lanes = Value(
            builder, ir.Constant(out.drive.raw.type, [float(part + k) for k in range(width)])
        )
        padded.append(final.compare(">=", lanes).choose(step(last, part), 0))
    (sums,) = out.loop(last, [reduce(operator.add, padded)], whole_row)
    builder.ret(lane_sum(builder, sums.raw))
    return out.module


def across_neurons_with_inputs(equations: Equations) -> ir.Module:
    return across_neurons(equations, with_inputs=True)


def across_trials(equations: Equations) -> ir.Module:
    """run(rows, n, parameters, noise, σ, c, X, stimulus, means) steps n rows whose lanes are
    separate populations. The last three point to eight numbers, and `means` gets the new X."""
    out = _Stepper(equations, _DOUBLES, _DOUBLES, _DOUBLES)
    X, stimulus, means = out.more
    share = out.splat(out.builder.fdiv(DOUBLE(1), out.builder.sitofp(out.count, DOUBLE)))

    def step(row: Any, part: int) -> Value:  # In this form, a lone neuron's coupling is exactly 0.
        mean, current = out.load(X, part), out.load(stimulus, part)
        return out.step(row, part, lambda noise, x: {INPUT: current + noise + out.c * (mean - x)})

    def whole_row(row: Any, *sums: Value) -> list[Value]:
        return [total + step(row, part) for total, part in zip(sums, out.parts)]

    for part, total in zip(out.parts, out.loop(out.count, [out.zero] * len(out.parts), whole_row)):
        out.store(means, part, total * share)
    out.builder.ret(DOUBLE(0))
    return out.module


def orbit(equations: Equations) -> ir.Module:
    """run(start, parameters, steps, states, jacobians, I) follows one neuron under a constant I.

    It writes the state after each step, and that step's derivatives by the variables and by I.
    """
    out = Writer(1, _DOUBLES, _DOUBLES, WORD, _DOUBLES, _DOUBLES, DOUBLE)
    start, values, steps, states, jacobians, inflow = out.args
    (terms, slopes), variables = equations.jacobian, equations.variables
    constants = out.constants(out.parameters(equations, values), terms, [*equations.next, *slopes])

    def step(k: Any, *now: Value) -> list[Value]:
        render = constants.within(dict(zip(variables, now)) | {INPUT: out.splat(inflow)}).define(
            terms
        )
        for target, trees in (states, equations.next), (jacobians, slopes):
            record = out.at(target, k, len(trees))
            for index, tree in enumerate(trees):
                out.store(record, index, render(tree))
        return [render(tree) for tree in equations.next]

    out.loop(steps, [out.load(start, k) for k in range(len(variables))], step)
    out.builder.ret(DOUBLE(0))
    return out.module
