"""Step small plain populations, one in each SIMD lane: trials of a point, or several points.

A member's state is X, padded to a row, and then each neuron's variables in turn.
"""

from typing import NamedTuple

import numpy as np

from stimlab.kernels import native
from stimlab.kernels.eights import copy_lanes, eight, eight_of, store_eight
from stimlab.kernels.emitting import LONE_LANES, STREAM_GAP
from stimlab.kernels.jit import helper, kernel
from stimlab.kernels.lanes import WIDTH
from stimlab.kernels.memory import call, pointer
from stimlab.kernels.noise import DRAW, WORDS, fill
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import Work, aligned

LARGEST = 32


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
    streams: Array
    """For each eight lanes. A member uses the first lane of its own."""


def suits(circuit: Circuit) -> bool:
    return circuit.is_plain and circuit.simulated[0] <= LARGEST


@helper
def _load(p: Pack, work: Work, members: Array) -> None:
    for lane in range(p.lanes):  # Spare lanes repeat the last member, which keeps them tame.
        member = members[min(lane, len(members) - 1)]
        p.means[lane] = work.state[member, 0]
        for i in range(p.n * p.variables):
            p.rows[i * p.lanes + lane] = work.state[member, WIDTH + i]
        for i in range(work.values.shape[1]):
            p.values[i * p.lanes + lane] = work.values[min(member, len(work.values) - 1), i]
        for w in range(0, WORDS, WIDTH):
            p.streams[lane // WIDTH, w + lane % WIDTH] = work.streams[member, w]


@helper
def _unload(p: Pack, work: Work, members: Array) -> None:
    for lane, member in enumerate(members):
        work.state[member, 0] = p.means[lane]
        for i in range(p.n * p.variables):
            work.state[member, WIDTH + i] = p.rows[i * p.lanes + lane]
        for w in range(0, WORDS, WIDTH):
            work.streams[member, w] = p.streams[lane // WIDTH, w + lane % WIDTH]


@helper
def _set_currents(p: Pack, current: Array, first: int, used: int, steps: range) -> None:
    for k, step in enumerate(steps):
        if len(current) == 1:
            for at in range(k * p.lanes, (k + 1) * p.lanes, WIDTH):
                store_eight(p.currents, at, eight_of(current[0, step, 0]))
        else:
            for lane in range(used):
                p.currents[k * p.lanes + lane] = current[first + lane, step, 0]


@helper
def _look_inside(p: Pack, work: Work, first: int, used: int, k: int, step: int) -> None:
    """Record each lane's variance of x, its mean y and its watched neurons, as they are wanted."""
    out, spare = work.out, pointer(p.currents, k * p.lanes)
    for at in range(0, used if len(out) > 1 else 0, WIDTH):
        means, sums, squares = eight(p.means, (k + 1) * p.lanes + at), eight_of(0.0), eight_of(0.0)
        for row in range(at, p.n * p.variables * p.lanes, p.variables * p.lanes):
            gaps = eight(p.rows, row) - means
            squares = squares + gaps * gaps
            sums = sums + (eight(p.rows, row + p.lanes) if p.variables > 1 else gaps * np.nan)
        for moment in range(1, len(out)):
            store_eight(spare, 0, (squares if moment == len(out) - 1 else sums) * (1 / p.n))
            copy_lanes(out[moment, step], first + at, min(WIDTH, used - at), spare, 0)
    for lane in range(min(used, len(work.cells) - first)):
        for cell, neuron in enumerate(work.watched):
            x = p.rows[min(neuron, p.n - 1) * p.variables * p.lanes + lane]
            work.cells[first + lane, cell, step] = x


@kernel
def _advance(p: Pack, work: Work) -> None:
    draws, total = -(-p.n * WIDTH // DRAW) * DRAW, work.current.shape[1]
    block, looking = STREAM_GAP // draws, len(work.out) > 1 or len(work.cells) > 0
    for first in range(0, len(work.members), p.lanes):
        members = work.members[first : first + p.lanes]
        _load(p, work, members)
        for begin in range(0, total, block):
            steps = range(begin, min(begin + block, total))
            for k in range(-(-len(members) // WIDTH) if p.noisy else 0):
                fill(p.streams[k], p.noise[k * STREAM_GAP :], len(steps) * draws)
            _set_currents(p, work.current, first, len(members), steps)
            stride = 1 if looking else len(steps)
            for k in range(0, len(steps), stride):
                noise, at = pointer(p.noise, k * draws), k * p.lanes
                lines = pointer(p.currents, at), pointer(p.means, at)
                call(p.step, (p.rows, p.n, p.values, noise, draws, stride, *lines))
                if looking:
                    _look_inside(p, work, first, len(members), k, begin + k)
            for k, step in enumerate(steps):
                copy_lanes(work.out[0, step], first, len(members), p.means, (k + 1) * p.lanes)
            copy_lanes(p.means, 0, p.lanes, p.means, len(steps) * p.lanes)
        _unload(p, work, members)


def size(circuit: Circuit) -> int:
    return WIDTH + int(circuit.simulated[0]) * len(circuit.population.neuron.equations.variables)


def start(circuit: Circuit, state: Array, starts: Array) -> None:
    """From [member, variable]."""
    state[:, 0] = starts[:, 0]
    state[:, WIDTH : size(circuit)] = np.tile(starts, int(circuit.simulated[0]))


def advance(circuit: Circuit, work: Work) -> None:
    equations, n = circuit.population.neuron.equations, int(circuit.simulated[0])
    lone = n == 1 and len(work.members) > 2 * WIDTH
    kind, lanes = ("lone_neurons", LONE_LANES) if lone else ("across_trials", WIDTH)
    lines = max(size(circuit), work.values.shape[1], STREAM_GAP // DRAW + 1)
    sizes = lanes, len(equations.variables), n, circuit.is_noisy
    noise = aligned(lanes // WIDTH * STREAM_GAP, dtype=np.float32)
    streams = aligned(lanes // WIDTH, WORDS, dtype=np.uint32)
    rows, values, currents, means = aligned(4, lines * lanes)
    step = native.address(equations, kind)
    _advance(Pack(step, *sizes, rows, values, currents, means, noise, streams), work)
