"""Write a neuron's equations as the LLVM functions that step the network.

There is one function for each way of filling the SIMD lanes (see `stimlab.codegen.simd`):

    the lanes hold                          called by
    eight neurons of one population         `step_kernel`
    eight members with a few neurons each   `small_populations`
    32 members with one neuron each         `small_populations`
    one neuron, with its derivatives        `single_neuron` and `jacobian`

Each writer returns an LLVM module for `llvm_compiler`, and its docstring describes the function in
that module, `run`. The Python here runs once, to write instructions: `writer.loop` is a loop at run
time, while a Python loop writes its body out several times.

A *row* holds eight lanes of each variable: eight x, then eight y, and so on (see `state_layout`).
Where the CPU's registers are narrower than that, a row is stepped in parts of four lanes. A
neuron's input is I = c(X − x) + σξ + stimulus. The callers draw the normals ξ.
"""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Any

from llvmlite import ir

from stimlab.codegen.cpu_target import has_wide_registers
from stimlab.codegen.gaussian_noise import NORMALS_PER_DRAW
from stimlab.codegen.llvm_function import FunctionWriter
from stimlab.codegen.llvm_values import DOUBLE, WORD, Value
from stimlab.codegen.simd import WIDTH, add_halves, write_lane_sum
from stimlab.neurons.definition import Equations
from stimlab.neurons.horner import COUPLING, DRIVE, INDIVIDUAL_INPUT, horner_form
from stimlab.neurons.tree import INPUT, Renderer

LONE_NEURON_LANES = 32
"""How many members the function from `write_lone_neuron_steps` steps at once."""
NORMALS_STRIDE = 1024 + 2 * NORMALS_PER_DRAW
"""The distance in memory between the normals for one eight of those lanes and for the next."""

_SIGMA = "the noise"  # A name for σ that no parameter of a neuron can have.
_DOUBLE_POINTER = DOUBLE.as_pointer()
_FLOAT32_POINTER = ir.FloatType().as_pointer()


def _lanes_on_narrow_cpu(equations: Equations) -> int:
    """Return how many lanes to compute at once on a CPU whose registers hold four doubles.

    Short equations take four, which leaves registers free for their constants. Equations with long
    chains of dependent instructions, such as exp, take eight, so that the CPU has other work to do
    while it waits for a result.
    """
    return WIDTH if equations.transcendental_count else 4


def _lanes_at_once(equations: Equations) -> int:
    """Return how many lanes to compute at once on this CPU: four or eight."""
    return WIDTH if has_wide_registers() else _lanes_on_narrow_cpu(equations)


def _load_variables(writer: FunctionWriter, equations: Equations, row: Any) -> dict[str, Value]:
    """Load the state variables, by name, from a pointer to a row or to a part of one."""
    return {name: writer.load(row, WIDTH * k) for k, name in enumerate(equations.variables)}


def _step_row(writer: FunctionWriter, equations: Equations, render: Renderer, row: Any) -> Value:
    """Store the next state in a row, or in a part of one, and return the new x.

    `render` must know the present variables and the input.
    """
    render = render.define(equations.terms)
    next_state = [render(tree) for tree in equations.next]
    for k, (name, value) in enumerate(zip(equations.variables, next_state)):
        if value is not render.known[name]:  # A heterogeneous parameter never changes.
            writer.store(row, WIDTH * k, value)
    return next_state[0].unfused()


def write_population_step(equations: Equations, with_inputs: bool = False) -> ir.Module:
    """Write the function that takes the n neurons of one population through one step.

        run(rows, n, parameters, normals, σ, leak, drive, inputs) -> the sum of the new x

    Neuron i gets I = drive − leak·x + σ·normals[i]. With `with_inputs` it also gets `inputs[i]`,
    and otherwise that argument is not read.
    """
    x_name = equations.variables[0]
    in_horner_form = tuple(
        horner_form(tree, x_name, equations.parameters) for tree in equations.next
    )
    equations = replace(equations, next=in_horner_form)
    width = _lanes_at_once(equations)
    first_lanes = range(0, WIDTH, width)  # Of each part of a row.

    writer = FunctionWriter(
        width,
        _DOUBLE_POINTER,  # rows
        WORD,  # n
        _DOUBLE_POINTER,  # parameters
        _FLOAT32_POINTER,  # normals
        DOUBLE,  # σ
        DOUBLE,  # leak
        DOUBLE,  # drive
        _DOUBLE_POINTER,  # inputs
    )
    builder = writer.builder
    rows, n, parameters, normals, scalar_sigma, scalar_leak, scalar_drive, inputs = writer.args
    sigma = writer.splat(scalar_sigma)
    leak = writer.splat(scalar_leak)
    drive = writer.splat(scalar_drive)
    shared = writer.load_parameters(equations, parameters) | {COUPLING: leak, DRIVE: drive}
    constants = writer.hoist_constants(shared, equations.terms, equations.next)

    def step_part(row_index: Any, first_lane: int) -> Value:
        """Step the part of a row that begins at `first_lane`, and return its new x."""
        row = writer.at(rows, row_index, WIDTH * len(equations.variables))
        part = writer.at(row, first_lane)
        known = _load_variables(writer, equations, part)
        xi = writer.load(writer.at(normals, row_index, WIDTH), first_lane, single=True)
        own_input = sigma * xi
        if with_inputs:
            own_input = writer.load(writer.at(inputs, row_index, WIDTH), first_lane) + own_input
        known[INDIVIDUAL_INPUT] = own_input
        known[INPUT] = drive + own_input - leak * known[x_name]
        return _step_row(writer, equations, constants.with_names(known), part)

    def add_parts(parts: Iterable[Value]) -> Value:
        """Add up a row's parts in the order of a narrow CPU, so that X is the same on any CPU."""
        row_sum = reduce(operator.add, parts)
        if width > _lanes_on_narrow_cpu(equations):
            return Value(builder, add_halves(builder, row_sum.raw))
        return row_sum

    def step_whole_row(row_index: Any, sum_of_x: Value) -> list[Value]:
        return [sum_of_x + add_parts(step_part(row_index, lane) for lane in first_lanes)]

    # The last row comes first. Its lanes after the last neuron are padding, and add 0 to the sum.
    last_neuron = builder.sub(n, WORD(1))
    last_row = builder.udiv(last_neuron, WORD(WIDTH))
    last_lane = writer.splat(builder.sitofp(builder.urem(last_neuron, WORD(WIDTH)), DOUBLE))
    last_parts = []
    for first_lane in first_lanes:
        lane_numbers = [float(first_lane + k) for k in range(width)]
        lanes = Value(builder, ir.Constant(writer.zero.raw.type, lane_numbers))
        new_x = step_part(last_row, first_lane)
        last_parts.append(last_lane.compare(">=", lanes).choose(new_x, 0))
    (sum_of_x,) = writer.loop(last_row, [add_parts(last_parts)], step_whole_row)
    builder.ret(write_lane_sum(builder, sum_of_x.raw))
    return writer.module


def write_population_step_with_inputs(equations: Equations) -> ir.Module:
    """Write the function that steps one population whose neurons each have an input of their own.

    See `write_population_step` for its arguments.
    """
    return write_population_step(equations, with_inputs=True)


def _begin_function_of_members(
    equations: Equations, lanes: int
) -> tuple[FunctionWriter, dict[int, Renderer]]:
    """Begin a function in which each of `lanes` lanes is a member with its own parameters.

    Returns the writer and, keyed by the first lane of each part that is computed at once, a
    renderer that knows those lanes' parameters, σ and c.
    """
    width = _lanes_at_once(equations)
    writer = FunctionWriter(
        width,
        _DOUBLE_POINTER,  # rows
        WORD,  # n
        _DOUBLE_POINTER,  # parameters
        _FLOAT32_POINTER,  # normals
        WORD,  # steps
        _DOUBLE_POINTER,  # stimulus
        _DOUBLE_POINTER,  # means
        WORD,  # means_stride
    )
    parameters = writer.args[2]
    names = *equations.parameters, _SIGMA, COUPLING
    constants_by_part = {}
    for first_lane in range(0, lanes, width):
        known = {
            name: writer.load(parameters, lanes * k + first_lane) for k, name in enumerate(names)
        }
        constants_by_part[first_lane] = writer.hoist_constants(
            known, equations.terms, equations.next
        )
    return writer, constants_by_part


def write_small_population_steps(equations: Equations) -> ir.Module:
    """Write the function that takes eight members, each of n neurons, through several steps.

        run(rows, n, parameters, normals, steps, stimulus, means, means_stride)

    Each lane is one member, and the arrays have these shapes:

        rows         [neuron, variable, lane]
        parameters   [parameter, lane], with σ and c after the neuron's own parameters
        normals      [step, neuron, lane]
        stimulus     [step, lane]
        means        [step + 1, lane], whose lines are `means_stride` apart. The first holds X
                     before the steps, and the others receive X after each.

    The eight lanes are stepped in *parts*, each of as many lanes as one register holds.
    """
    writer, constants_by_part = _begin_function_of_members(equations, WIDTH)
    builder = writer.builder
    rows, n, _, normals, steps, stimulus, means, means_stride = writer.args
    inverse_n = writer.splat(builder.fdiv(DOUBLE(1), builder.sitofp(n, DOUBLE)))

    def step_part(step: Any, neuron: Any, first_lane: int) -> Value:
        """Step one neuron in the lanes from `first_lane` on, and return its new x."""
        row = writer.at(rows, neuron, WIDTH * len(equations.variables))
        part = writer.at(row, first_lane)
        known = _load_variables(writer, equations, part)
        normals_of_step = writer.at(normals, builder.mul(step, n), WIDTH)
        xi = writer.load(writer.at(normals_of_step, neuron, WIDTH), first_lane, single=True)
        current = writer.load(writer.at(stimulus, step, WIDTH), first_lane)
        X = writer.load(writer.at(means, builder.mul(step, means_stride)), first_lane)
        x = known[equations.variables[0]]
        constants = constants_by_part[first_lane]
        # In this form, the coupling of a single neuron is exactly 0.
        known[INPUT] = current + constants.known[_SIGMA] * xi + constants.known[COUPLING] * (X - x)
        return _step_row(writer, equations, constants.with_names(known), part)

    def step_all_neurons(step: Any) -> list[Value]:
        def step_neuron(neuron: Any, *sums_of_x: Value) -> list[Value]:
            return [
                sum_of_x + step_part(step, neuron, first_lane)
                for sum_of_x, first_lane in zip(sums_of_x, constants_by_part)
            ]

        sums_of_x = writer.loop(n, [writer.zero] * len(constants_by_part), step_neuron)
        for first_lane, sum_of_x in zip(constants_by_part, sums_of_x):
            next_means = writer.at(writer.at(means, means_stride), builder.mul(step, means_stride))
            writer.store(next_means, first_lane, sum_of_x * inverse_n)
        return []

    writer.loop(steps, [], step_all_neurons)
    builder.ret(DOUBLE(0))
    return writer.module


def write_lone_neuron_steps(equations: Equations) -> ir.Module:
    """Write the function that takes 32 members, each a single neuron, through several steps.

        run(rows, n, parameters, normals, steps, stimulus, means, means_stride)

    The arguments are those of the function for eight small populations, with these differences.
    `n` and the first line of `means` are not read. `stimulus` has one number a step, for all lanes.
    `normals` has a block of shape [step, 8] for each eight lanes, `NORMALS_STRIDE` apart.

    Each step of a single neuron must wait for the one before. So this function takes more lanes, to
    give the CPU other work meanwhile, and keeps their state in registers between steps.
    """
    writer, constants_by_part = _begin_function_of_members(equations, LONE_NEURON_LANES)
    builder = writer.builder
    rows, _, _, normals, steps, stimulus, means, means_stride = writer.args
    state_offsets = [
        first_lane + LONE_NEURON_LANES * k
        for first_lane in constants_by_part
        for k in range(len(equations.variables))
    ]

    def step_all_lanes(step: Any, *state: Value) -> list[Value]:
        current = writer.splat(builder.load(writer.at(stimulus, step)))
        next_means = writer.at(writer.at(means, means_stride), builder.mul(step, means_stride))
        remaining_state = iter(state)
        next_state = []
        for first_lane, constants in constants_by_part.items():
            block, lane = divmod(first_lane, WIDTH)
            normals_of_step = writer.at(normals, step, WIDTH)
            xi = writer.load(normals_of_step, block * NORMALS_STRIDE + lane, single=True)
            known = {name: next(remaining_state) for name in equations.variables}
            known[INPUT] = current + constants.known[_SIGMA] * xi
            render = constants.with_names(known).define(equations.terms)
            next_part = [render(tree) for tree in equations.next]
            writer.store(next_means, first_lane, next_part[0])
            next_state += next_part
        return next_state

    initial_state = [writer.load(rows, offset) for offset in state_offsets]
    final_state = writer.loop(steps, initial_state, step_all_lanes)
    for offset, value in zip(state_offsets, final_state):
        writer.store(rows, offset, value)
    builder.ret(DOUBLE(0))
    return writer.module


def write_orbit(equations: Equations) -> ir.Module:
    """Write the function that follows one neuron under a constant input, with its derivatives.

        run(start, parameters, steps, states, jacobians, I)

    `states` [step, variable] receives the state after each step. `jacobians` [step, variable,
    variable + 1] receives that step's derivatives by each variable, and then by I.
    """
    writer = FunctionWriter(
        1,
        _DOUBLE_POINTER,  # start
        _DOUBLE_POINTER,  # parameters
        WORD,  # steps
        _DOUBLE_POINTER,  # states
        _DOUBLE_POINTER,  # jacobians
        DOUBLE,  # I
    )
    start, parameters, steps, states, jacobians, current = writer.args
    terms, derivatives = equations.jacobian
    constants = writer.hoist_constants(
        writer.load_parameters(equations, parameters), terms, [*equations.next, *derivatives]
    )

    def step_neuron(step: Any, *state: Value) -> list[Value]:
        known = dict(zip(equations.variables, state))
        known[INPUT] = writer.splat(current)
        render = constants.with_names(known).define(terms)
        for output, trees in (states, equations.next), (jacobians, derivatives):
            output_of_step = writer.at(output, step, len(trees))
            for index, tree in enumerate(trees):
                writer.store(output_of_step, index, render(tree))
        return [render(tree) for tree in equations.next]

    initial_state = [writer.load(start, k) for k in range(len(equations.variables))]
    writer.loop(steps, initial_state, step_neuron)
    writer.builder.ret(DOUBLE(0))
    return writer.module
