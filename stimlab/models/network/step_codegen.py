"""Write a neuron's equations as LLVM functions. Loops over time and noise are the callers'.

A *row* holds eight neurons: all their first variables, then all their second, and so on.
A neuron's input is I = c(X − x) + σξ + stimulus.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from typing import Any

from llvmlite import ir

from stimlab.codegen.cpu_target import has_wide_registers
from stimlab.codegen.gaussian_noise import DRAW
from stimlab.codegen.llvm_function import Writer
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import WIDTH, halves_added, lane_sum
from stimlab.models.network.passes import Passes
from stimlab.neurons.definition import Equations
from stimlab.neurons.rewriting import COUPLING, DRIVE, OWN, gathered
from stimlab.neurons.tree import INPUT, Renderer

LONE_LANES, STREAM_GAP = 32, 1024 + 2 * DRAW
"""The lanes of `lone_neurons`, and the distance between the normals of each eight of them."""
_SIGMA = "the noise"
_DOUBLES, _SINGLES = DOUBLE.as_pointer(), ir.FloatType().as_pointer()


def _narrow(equations: Equations) -> int:
    """Where a row needs two registers, short equations take one at a time, which leaves room for
    their constants. Long chains such as exp's take both, to have other work while a link waits."""
    return WIDTH if equations.slow_operations else 4


def _width(equations: Equations) -> int:
    return WIDTH if has_wide_registers() else _narrow(equations)


def _known(out: Writer, equations: Equations, state: Any, inputs: Callable) -> dict[str, Value]:
    """Of the neurons at `state`, in a row. `inputs(x)` names I."""
    now = {name: out.load(state, WIDTH * k) for k, name in enumerate(equations.variables)}
    return now | inputs(now[equations.variables[0]])


def _step(out: Writer, equations: Equations, render: Renderer, state: Any) -> Value:
    """Advance those neurons, of which `render` knows, and give their new x."""
    following = [*map(render.define(equations.terms), equations.next)]
    for k, (name, new) in enumerate(zip(equations.variables, following)):
        if new is not render.known[name]:
            out.store(state, WIDTH * k, new)
    return following[0].rounded()


def across_neurons(equations: Equations, with_inputs: bool = False) -> ir.Module:
    """run(rows, n, parameters, noise, σ, c, drive, inputs) steps n neurons, and gives their Σx.

    Here I = drive − cx + σξ. `with_inputs`, each neuron's own entry of `inputs` is added.
    """
    x, parameters = equations.variables[0], equations.parameters
    faster = tuple(gathered(tree, x, parameters) for tree in equations.next)
    equations, width = replace(equations, next=faster), _width(equations)
    out = Writer(width, _DOUBLES, WORD, _DOUBLES, _SINGLES, DOUBLE, DOUBLE, DOUBLE, _DOUBLES)
    (rows, count, values, normals, *scalars, inputs), builder = out.args, out.builder
    (sigma, c, drive), parts = map(out.splat, scalars), range(0, WIDTH, width)
    known, passes = out.parameters(equations, values), Passes(out, equations)
    rest = passes.equations
    render = out.constants(known | {COUPLING: c, DRIVE: drive}, equations.terms, equations.next)

    def state(row: Any, part: int) -> Any:
        return out.at(out.at(rows, row, WIDTH * len(equations.variables)), part)

    def renderer(row: Any, part: int = 0) -> Renderer:
        def named(x: Value) -> dict[str, Value]:
            own = sigma * out.load(out.at(normals, row, WIDTH), part, single=True)
            own = out.load(out.at(inputs, row, WIDTH), part) + own if with_inputs else own
            return {OWN: own, INPUT: drive + own - c * x}

        return render.within(_known(out, equations, state(row, part), named))

    def summed(xs: Iterable[Value]) -> Value:
        """In the order that narrow registers take, so that X is the same with any."""
        row = reduce(operator.add, xs)
        return Value(builder, halves_added(builder, row.raw)) if width > _narrow(equations) else row

    def some_rows(first: Any, count: Any, sums: list[Value]) -> list[Value]:
        def whole_row(k: Any, total: Value) -> list[Value]:
            row, results = builder.add(first, k), passes.results(k)
            xs = (_step(out, rest, renderer(row, p).within(results), state(row, p)) for p in parts)
            return [total + summed(xs)]

        passes.run(count, lambda k: renderer(builder.add(first, k)))
        return out.loop(count, sums, whole_row)

    index = builder.sub(count, WORD(1))
    last, final = builder.udiv(index, WORD(WIDTH)), builder.urem(index, WORD(WIDTH))
    final, padded = out.splat(builder.sitofp(final, DOUBLE)), []
    for part in parts:  # Later lanes of the last row are padding.
        lanes = Value(builder, ir.Constant(c.raw.type, [float(part + k) for k in range(width)]))
        new = _step(out, equations, renderer(last, part), state(last, part))
        padded.append(final.compare(">=", lanes).choose(new, 0))
    (sums,) = passes.in_tiles(last, [summed(padded)], some_rows)
    builder.ret(lane_sum(builder, sums.raw))
    return out.module


def across_neurons_with_inputs(equations: Equations) -> ir.Module:
    return across_neurons(equations, with_inputs=True)


def _in_lanes(equations: Equations, lanes: int) -> tuple[Writer, dict[int, Renderer]]:
    """The start of a function whose lanes are separate populations, and for each part of those
    lanes, a renderer that knows its `values`: a line for each parameter, then σ and c."""
    kinds = _DOUBLES, WORD, _DOUBLES, _SINGLES, WORD, _DOUBLES, _DOUBLES, WORD
    out, renders = Writer(_width(equations), *kinds), {}
    values, names = out.args[2], (*equations.parameters, _SIGMA, COUPLING)
    for part in range(0, lanes, _width(equations)):
        known = {name: out.load(values, lanes * k + part) for k, name in enumerate(names)}
        renders[part] = out.constants(known, equations.terms, equations.next)
    return out, renders


def across_trials(equations: Equations) -> ir.Module:
    """run(rows, n, values, noise, steps, stimulus, means, gap) steps n rows. `stimulus` has a line
    of lanes for each step. `means` has X before them and gets a line after each, `gap` apart."""
    out, renders = _in_lanes(equations, WIDTH)
    (rows, n, _, normals, steps, stimulus, means, gap), builder = out.args, out.builder
    share = out.splat(builder.fdiv(DOUBLE(1), builder.sitofp(n, DOUBLE)))

    def step(k: Any, row: Any, part: int) -> Value:
        def named(x: Value) -> dict[str, Value]:
            own, noise = renders[part].known, out.at(normals, builder.mul(k, n), WIDTH)
            xi = out.load(out.at(noise, row, WIDTH), part, single=True)
            current = out.load(out.at(stimulus, k, WIDTH), part)
            X = out.load(out.at(means, builder.mul(k, gap)), part)
            # In this form, a lone neuron's coupling is exactly 0.
            return {INPUT: current + own[_SIGMA] * xi + own[COUPLING] * (X - x)}

        state = out.at(out.at(rows, row, WIDTH * len(equations.variables)), part)
        render = renders[part].within(_known(out, equations, state, named))
        return _step(out, equations, render, state)

    def whole_step(k: Any) -> list[Value]:
        def whole_row(row: Any, *sums: Value) -> list[Value]:
            return [total + step(k, row, part) for total, part in zip(sums, renders)]

        for part, total in zip(renders, out.loop(n, [out.zero] * len(renders), whole_row)):
            out.store(out.at(out.at(means, gap), builder.mul(k, gap)), part, total * share)
        return []

    out.loop(steps, [], whole_step)
    builder.ret(DOUBLE(0))
    return out.module


def lone_neurons(equations: Equations) -> ir.Module:
    """The same for n = 1, with one stimulus for all, and without reading `means`. With no other
    neurons to work on while it waits for a result, it takes more lanes, and holds their state."""
    out, renders = _in_lanes(equations, LONE_LANES)
    (rows, _, _, normals, steps, stimulus, means, gap), builder = out.args, out.builder
    variables = equations.variables
    places = [part + LONE_LANES * k for part in renders for k in range(len(variables))]

    def step(k: Any, *state: Value) -> list[Value]:
        current = out.splat(builder.load(out.at(stimulus, k)))
        line, now, following = out.at(out.at(means, gap), builder.mul(k, gap)), iter(state), []
        for part, constants in renders.items():
            stream, lane = divmod(part, WIDTH)
            xi = out.load(out.at(normals, k, WIDTH), stream * STREAM_GAP + lane, single=True)
            known = {name: next(now) for name in variables}
            known[INPUT] = current + constants.known[_SIGMA] * xi
            new = [*map(constants.within(known).define(equations.terms), equations.next)]
            out.store(line, part, new[0])
            following += new
        return following

    for place, value in zip(places, out.loop(steps, [out.load(rows, p) for p in places], step)):
        out.store(rows, place, value)
    builder.ret(DOUBLE(0))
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
        known = dict(zip(variables, now)) | {INPUT: out.splat(inflow)}
        render = constants.within(known).define(terms)
        for target, trees in (states, equations.next), (jacobians, slopes):
            record = out.at(target, k, len(trees))
            for index, tree in enumerate(trees):
                out.store(record, index, render(tree))
        return [render(tree) for tree in equations.next]

    out.loop(steps, [out.load(start, k) for k in range(len(variables))], step)
    out.builder.ret(DOUBLE(0))
    return out.module
