"""Step small plain populations, one in each SIMD lane: trials of a point, or several points.

A member's state is a row of the fields below, and then each neuron's variables in turn.
"""

from typing import NamedTuple

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.codegen.gaussian_noise import DRAW, WORDS, fill
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import Pointer, call, load, pointer, store
from stimlab.codegen.simd import WIDTH
from stimlab.codegen.simd_eights import copy_lanes, eight, eight_of
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import StepRequest, aligned_array
from stimlab.models.network import step_codegen
from stimlab.models.network.step_codegen import LONE_LANES, STREAM_GAP

LARGEST = 32
_X, _SPARES, _SPARE = range(3)
"""A draw gives a lane two normals. These are how many are left over (0 or 1), and that one."""
_BLOCK = STREAM_GAP - 2 * DRAW


class Pack(NamedTuple):
    """Some members side by side. Each array of doubles is lines of `lanes` numbers."""

    step: int
    """The address of the function that steps them."""
    lanes: int
    variables: int
    n: int
    noisy: bool
    rows: Array
    values: Array
    currents: Array
    means: Array
    """X before a block of steps, and after each."""
    noise: Array
    """For each eight lanes: a line that is not used, the spare normals, and the fresh ones."""
    streams: Array
    """For each eight lanes. A member uses the first lane of its own."""


def suits(circuit: Circuit) -> bool:
    return circuit.is_homogeneous and circuit.simulated_counts[0] <= LARGEST


@inlined
def _load(p: Pack, work: StepRequest, members: Array) -> None:
    for lane in range(p.lanes):  # Spare lanes repeat the last member, which keeps them tame.
        member = members[min(lane, len(members) - 1)]
        p.means[lane] = work.state[member, _X]
        p.noise[lane // WIDTH * STREAM_GAP + WIDTH + lane % WIDTH] = work.state[member, _SPARE]
        for i in range(p.n * p.variables):
            p.rows[i * p.lanes + lane] = work.state[member, WIDTH + i]
        for i in range(work.kernel_values.shape[1]):
            p.values[i * p.lanes + lane] = work.kernel_values[
                min(member, len(work.kernel_values) - 1), i
            ]
        for w in range(0, WORDS, WIDTH):
            p.streams[lane // WIDTH, w + lane % WIDTH] = work.streams[member, w]


@inlined
def _unload(p: Pack, work: StepRequest, members: Array, spares: int) -> None:
    for lane, member in enumerate(members):
        work.state[member, _X], work.state[member, _SPARES] = p.means[lane], spares
        work.state[member, _SPARE] = p.noise[lane // WIDTH * STREAM_GAP + WIDTH + lane % WIDTH]
        for i in range(p.n * p.variables):
            work.state[member, WIDTH + i] = p.rows[i * p.lanes + lane]
        for w in range(0, WORDS, WIDTH):
            work.streams[member, w] = p.streams[lane // WIDTH, w + lane % WIDTH]


@inlined
def _set_currents(p: Pack, current: Array, first: int, used: int, steps: range) -> None:
    for k, step in enumerate(steps):
        if p.lanes == LONE_LANES:
            p.currents[k] = current[0, step, 0]
        elif len(current) == 1:
            store(p.currents, k * WIDTH, eight_of(current[0, step, 0]))
        else:
            for lane in range(used):
                p.currents[k * p.lanes + lane] = current[first + lane, step, 0]


@inlined
def _look_inside(p: Pack, work: StepRequest, first: int, used: int, k: int, step: int) -> None:
    """Record each lane's variance of x, its mean y and its watched neurons, as they are wanted."""
    out, spare = work.out, pointer(p.currents, len(p.currents) - WIDTH)
    for at in range(0, used if len(out) > 1 else 0, WIDTH):
        means = eight(p.means, (k + 1) * p.lanes + at)
        sums = eight_of(0.0)
        squares = eight_of(0.0)
        for row in range(at, p.n * p.variables * p.lanes, p.variables * p.lanes):
            gaps = eight(p.rows, row) - means
            squares = squares + gaps * gaps
            sums = sums + (eight(p.rows, row + p.lanes) if p.variables > 1 else gaps * np.nan)
        for moment in range(1, len(out)):
            store(spare, 0, (squares if moment == len(out) - 1 else sums) * (1 / p.n))
            copy_lanes(out[moment, step], first + at, min(WIDTH, used - at), spare, 0)
    for lane in range(min(used, len(work.watched_x) - first)):
        for cell, neuron in enumerate(work.watched_neurons):
            x = p.rows[min(neuron, p.n - 1) * p.variables * p.lanes + lane]
            work.watched_x[first + lane, cell, step] = x


@inlined
def _step(p: Pack, k: int, count: int, spares: int, means: Pointer, gap: int) -> None:
    """So many steps of the block, from its k-th."""
    noise = pointer(p.noise, DRAW + (k * p.n - spares) * WIDTH)
    currents = pointer(p.currents, k if p.lanes == LONE_LANES else k * WIDTH)
    call(p.step, (p.rows, p.n, p.values, noise, count, currents, means, gap))


@inlined
def _run_block(p: Pack, work: StepRequest, first: int, used: int, steps: range, spares: int) -> int:
    """Gives the spare normals that each lane then has."""
    wanted = len(steps) * p.n - spares if p.noisy else 0
    drawn, groups = -(-wanted // 2) * DRAW, -(-used // WIDTH)
    for group in range(groups):
        fill(p.streams[group], p.noise[group * STREAM_GAP + DRAW :], drawn)
    _set_currents(p, work.current, first, used, steps)
    looking = len(work.out) > 1 or len(work.watched_x) > 0
    out, members = pointer(work.out, first), work.out.shape[2]
    if used == LONE_LANES and not looking:  # Their X can go straight out.
        _step(p, 0, len(steps), spares, pointer(out, (steps.start - 1) * members), members)
        copy_lanes(p.means, 0, p.lanes, p.rows, 0)
    else:
        stride = 1 if looking else len(steps)
        for k in range(0, len(steps), stride):
            _step(p, k, stride, spares, pointer(p.means, k * p.lanes), p.lanes)
            if looking:
                _look_inside(p, work, first, used, k, steps.start + k)
        for k, step in enumerate(steps):
            copy_lanes(out, step * members, used, p.means, (k + 1) * p.lanes)
        copy_lanes(p.means, 0, p.lanes, p.means, len(steps) * p.lanes)
    for at in range(WIDTH, groups * STREAM_GAP, STREAM_GAP):
        store(p.noise, at, load(p.noise, at + drawn))
    return wanted % 2


@kernel
def _advance(p: Pack, work: StepRequest) -> None:
    first, total, block = 0, work.current.shape[1], _BLOCK // (p.n * WIDTH)
    while first < len(work.members):
        members = work.members[first : first + p.lanes]
        used, spares = 1, int(work.state[members[0], _SPARES])
        while used < len(members) and work.state[members[used], _SPARES] == spares:
            used += 1
        _load(p, work, members[:used])
        for begin in range(0, total, block):
            steps = range(begin, min(begin + block, total))
            spares = _run_block(p, work, first, used, steps, spares)
        _unload(p, work, members[:used], spares)
        first += used


def size(circuit: Circuit) -> int:
    return WIDTH + int(circuit.simulated_counts[0]) * len(
        circuit.population.neuron.equations.variables
    )


def start(circuit: Circuit, state: Array, starts: Array) -> None:
    """From [member, variable]."""
    state[:, _X] = starts[:, 0]
    state[:, WIDTH : size(circuit)] = np.tile(starts, int(circuit.simulated_counts[0]))


def advance(circuit: Circuit, work: StepRequest) -> None:
    equations, n = circuit.population.neuron.equations, int(circuit.simulated_counts[0])
    lone = n == 1 and len(work.members) > 2 * WIDTH and len(work.current) == 1
    write_step, lanes = (
        (step_codegen.lone_neurons, LONE_LANES) if lone else (step_codegen.across_trials, WIDTH)
    )
    rows = aligned_array(lanes * size(circuit))
    values = np.empty(lanes * work.kernel_values.shape[1])
    currents = np.zeros(_BLOCK + WIDTH)
    means = aligned_array(lanes * (_BLOCK // WIDTH + 1))
    noise = aligned_array(lanes // WIDTH * STREAM_GAP, dtype=np.float32)
    streams = np.empty((lanes // WIDTH, WORDS), np.uint32)
    step = llvm_compiler.address(write_step, equations)
    sizes = lanes, len(equations.variables), n, circuit.is_noisy
    _advance(Pack(step, *sizes, rows, values, currents, means, noise, streams), work)
