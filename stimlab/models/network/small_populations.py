"""Step homogeneous populations of up to 32 neurons, with one member in each SIMD lane.

So few neurons would leave lanes empty, and most of the time would go on the overhead of each step.
Here the lanes hold different members instead: trials of one sweep point, or several points. Their
states are copied side by side into a *pack*, stepped together, and copied back.

A member's state is a head of eight numbers, of which the first three are used, and then the
variables of one neuron after another.

Each member takes its noise from the first lane of its own stream, so that its numbers do not depend
on which members share its pack. A draw gives a lane two normals. If only one is needed, the other
is kept in the state as a *leftover*, and is used first the next time.
"""

from typing import NamedTuple

import numpy as np

from stimlab.codegen import llvm_compiler
from stimlab.codegen.gaussian_noise import NORMALS_PER_DRAW, STREAM_WORDS, fill_normals
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import Pointer, call_address, load, pointer, store
from stimlab.codegen.simd import WIDTH
from stimlab.codegen.simd_eights import copy_lanes, load_eight, splat_eight
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit
from stimlab.models.ensemble import StepRequest, aligned_array
from stimlab.models.network import step_codegen
from stimlab.models.network.step_codegen import LONE_NEURON_LANES, NORMALS_STRIDE

MAX_NEURONS = 32
"""The largest population that is stepped here. Changing it would change which noise neurons get."""

# The head of a member's state.
_X = 0  # The mean of x.
_LEFTOVER_COUNT = 1  # How many normals are left over from the last draw: 0 or 1.
_LEFTOVER_NORMAL = 2  # That normal, if there is one.
_HEAD_SIZE = WIDTH

# The normals that eight lanes use in one block of steps. The rest of the stride is for leftovers.
_NORMALS_PER_BLOCK = NORMALS_STRIDE - 2 * NORMALS_PER_DRAW


class MemberPack(NamedTuple):
    """Working space in which several members lie side by side, one in each lane.

    All arrays but `streams` are flat, and the shapes below say how they are read.
    """

    step_address: int
    """The address of the compiled function that steps the pack."""
    lanes: int
    """How many members fit: 8, or 32 if each is a single neuron."""
    variable_count: int
    n: int
    """The number of neurons in each member."""
    is_noisy: bool
    rows: Array
    """[neuron, variable, lane]: the neurons' states."""
    parameters: Array
    """[parameter, lane]: each member's kernel values."""
    currents: Array
    """[step, lane] for a block of steps, or [step] with 32 lanes. The last eight are scratch."""
    means: Array
    """[step + 1, lane]: X before a block of steps, and after each of them."""
    normals: Array
    """For each eight lanes, `NORMALS_STRIDE` float32: eight that are not used, the eight leftover
    normals, and then the fresh ones."""
    streams: Array
    """[eight lanes, word]: noise streams, made up of the first lane of each member's stream."""


def can_step(circuit: Circuit) -> bool:
    """Return whether a circuit is one homogeneous population that is small enough for this file."""
    return circuit.is_homogeneous and circuit.simulated_counts[0] <= MAX_NEURONS


@inlined
def _leftover_normal_index(lane: int) -> int:
    """Return where a lane's leftover normal lies in `MemberPack.normals`."""
    return lane // WIDTH * NORMALS_STRIDE + WIDTH + lane % WIDTH


@inlined
def _copy_into_pack(pack: MemberPack, request: StepRequest, members: Array) -> None:
    """Copy the members' states, parameters and noise streams into the lanes of the pack."""
    for lane in range(pack.lanes):
        # Unused lanes repeat the last member, so that they compute on ordinary numbers.
        member = members[min(lane, len(members) - 1)]
        pack.means[lane] = request.state[member, _X]
        pack.normals[_leftover_normal_index(lane)] = request.state[member, _LEFTOVER_NORMAL]
        for i in range(pack.n * pack.variable_count):
            pack.rows[i * pack.lanes + lane] = request.state[member, _HEAD_SIZE + i]
        values_row = min(member, len(request.kernel_values) - 1)
        for i in range(request.kernel_values.shape[1]):
            pack.parameters[i * pack.lanes + lane] = request.kernel_values[values_row, i]
        for word in range(0, STREAM_WORDS, WIDTH):
            pack.streams[lane // WIDTH, word + lane % WIDTH] = request.streams[member, word]


@inlined
def _copy_out_of_pack(
    pack: MemberPack, request: StepRequest, members: Array, leftover_count: int
) -> None:
    """Copy the lanes of the pack back into the members' states and noise streams."""
    for lane, member in enumerate(members):
        request.state[member, _X] = pack.means[lane]
        request.state[member, _LEFTOVER_COUNT] = leftover_count
        request.state[member, _LEFTOVER_NORMAL] = pack.normals[_leftover_normal_index(lane)]
        for i in range(pack.n * pack.variable_count):
            request.state[member, _HEAD_SIZE + i] = pack.rows[i * pack.lanes + lane]
        for word in range(0, STREAM_WORDS, WIDTH):
            request.streams[member, word] = pack.streams[lane // WIDTH, word + lane % WIDTH]


@inlined
def _set_currents(
    pack: MemberPack, current: Array, first_listed: int, used_lanes: int, steps: range
) -> None:
    """Copy the stimulus for a block of steps into the pack, from `StepRequest.current`."""
    for k, step in enumerate(steps):
        if pack.lanes == LONE_NEURON_LANES:
            pack.currents[k] = current[0, step, 0]
        elif len(current) == 1:  # All members get the same stimulus.
            store(pack.currents, k * WIDTH, splat_eight(current[0, step, 0]))
        else:
            for lane in range(used_lanes):
                pack.currents[k * pack.lanes + lane] = current[first_listed + lane, step, 0]


@inlined
def _record_from_neurons(
    pack: MemberPack, request: StepRequest, first_listed: int, used_lanes: int, k: int, step: int
) -> None:
    """Record the variance of x, mean y and the watched neurons, as far as they are asked for.

    The pack has just taken step `k` of its block, which is step `step` of the request.
    """
    out = request.out
    scratch = pointer(pack.currents, len(pack.currents) - WIDTH)
    neuron_size = pack.variable_count * pack.lanes
    lanes_to_summarise = used_lanes if len(out) > 1 else 0
    for first_lane in range(0, lanes_to_summarise, WIDTH):
        X = load_eight(pack.means, (k + 1) * pack.lanes + first_lane)
        sum_of_y = splat_eight(0.0)
        sum_of_squares = splat_eight(0.0)
        for at in range(first_lane, pack.n * neuron_size, neuron_size):
            deviation = load_eight(pack.rows, at) - X
            sum_of_squares = sum_of_squares + deviation * deviation
            has_y = pack.variable_count > 1
            y = load_eight(pack.rows, at + pack.lanes) if has_y else deviation * np.nan
            sum_of_y = sum_of_y + y
        for moment in range(1, len(out)):
            is_variance = moment == len(out) - 1
            store(scratch, 0, (sum_of_squares if is_variance else sum_of_y) * (1 / pack.n))
            count = min(WIDTH, used_lanes - first_lane)
            copy_lanes(out[moment, step], first_listed + first_lane, count, scratch, 0)
    for lane in range(min(used_lanes, len(request.watched_values) - first_listed)):
        for watched, neuron in enumerate(request.watched_neurons):
            # Where all neurons stay alike, only one is simulated, and it stands for each of them.
            offset = request.watched_variables[watched] * pack.lanes
            value = pack.rows[min(neuron, pack.n - 1) * neuron_size + offset + lane]
            request.watched_values[first_listed + lane, watched, step] = value


@inlined
def _record_capped_moments(
    pack: MemberPack, request: StepRequest, first_listed: int, used_lanes: int, step: int
) -> None:
    """Record the mean of x, and its variance if asked for, with each x cut off at the ceiling."""
    out = request.out
    for lane in range(used_lanes):
        total = 0.0
        squares = 0.0
        for neuron in range(pack.n):
            x = pack.rows[neuron * pack.variable_count * pack.lanes + lane]
            depth = 0.0 if x > request.ceiling else request.ceiling - x
            total += depth
            squares += depth * depth
        mean_depth = total / pack.n
        out[0, step, first_listed + lane] = request.ceiling - mean_depth
        if len(out) > 1:
            variance = max(squares / pack.n - mean_depth**2, 0.0)
            out[len(out) - 1, step, first_listed + lane] = variance


@inlined
def _take_steps(
    pack: MemberPack, k: int, count: int, leftover_count: int, means: Pointer, means_stride: int
) -> None:
    """Take `count` steps of the block, from its k-th on, writing each X to a line of `means`.

    The first line of `means` is X before these steps, and lines are `means_stride` apart.
    """
    normals = pointer(pack.normals, NORMALS_PER_DRAW + (k * pack.n - leftover_count) * WIDTH)
    currents = pointer(pack.currents, k if pack.lanes == LONE_NEURON_LANES else k * WIDTH)
    call_address(
        pack.step_address,
        (pack.rows, pack.n, pack.parameters, normals, count, currents, means, means_stride),
    )


@inlined
def _run_block(
    pack: MemberPack,
    request: StepRequest,
    first_listed: int,
    used_lanes: int,
    steps: range,
    leftover_count: int,
) -> int:
    """Draw the noise for a block of steps, take and record them. Return the new leftover count.

    The pack holds `used_lanes` members, from `request.members[first_listed]` on.
    """
    needed_per_lane = len(steps) * pack.n - leftover_count if pack.is_noisy else 0
    drawn_per_stream = -(-needed_per_lane // 2) * NORMALS_PER_DRAW
    stream_count = -(-used_lanes // WIDTH)
    for stream in range(stream_count):
        fresh_normals = pack.normals[stream * NORMALS_STRIDE + NORMALS_PER_DRAW :]
        fill_normals(pack.streams[stream], fresh_normals, drawn_per_stream)
    _set_currents(pack, request.current, first_listed, used_lanes, steps)

    is_capped = request.ceiling < np.inf
    needs_neurons = len(request.out) > 1 or len(request.watched_values) > 0 or is_capped
    out = pointer(request.out, first_listed)
    out_stride = request.out.shape[2]
    if used_lanes == LONE_NEURON_LANES and not needs_neurons:
        # With every lane in use, X can go straight to the output. The line before is not read.
        line_before = pointer(out, (steps.start - 1) * out_stride)
        _take_steps(pack, 0, len(steps), leftover_count, line_before, out_stride)
        copy_lanes(pack.means, 0, pack.lanes, pack.rows, 0)
    else:
        steps_per_call = 1 if needs_neurons else len(steps)
        for k in range(0, len(steps), steps_per_call):
            means = pointer(pack.means, k * pack.lanes)
            _take_steps(pack, k, steps_per_call, leftover_count, means, pack.lanes)
            if needs_neurons:
                _record_from_neurons(pack, request, first_listed, used_lanes, k, steps.start + k)
            if is_capped:
                _record_capped_moments(pack, request, first_listed, used_lanes, steps.start + k)
        if not is_capped:
            for k, step in enumerate(steps):
                copy_lanes(out, step * out_stride, used_lanes, pack.means, (k + 1) * pack.lanes)
        copy_lanes(pack.means, 0, pack.lanes, pack.means, len(steps) * pack.lanes)

    # The last normal that each lane drew becomes its leftover.
    for at in range(WIDTH, stream_count * NORMALS_STRIDE, NORMALS_STRIDE):
        store(pack.normals, at, load(pack.normals, at + drawn_per_stream))
    return needed_per_lane % 2


@kernel
def _advance_members(pack: MemberPack, request: StepRequest) -> None:
    """Take the listed members through all steps, one pack after another."""
    step_count = request.current.shape[1]
    block_steps = _NORMALS_PER_BLOCK // (pack.n * WIDTH)
    first_listed = 0
    while first_listed < len(request.members):
        # Lanes draw their noise together, so only members with equal leftover counts share a pack.
        members = request.members[first_listed : first_listed + pack.lanes]
        leftover_count = int(request.state[members[0], _LEFTOVER_COUNT])
        used_lanes = 1
        while (
            used_lanes < len(members)
            and request.state[members[used_lanes], _LEFTOVER_COUNT] == leftover_count
        ):
            used_lanes += 1
        _copy_into_pack(pack, request, members[:used_lanes])
        for begin in range(0, step_count, block_steps):
            steps = range(begin, min(begin + block_steps, step_count))
            leftover_count = _run_block(
                pack, request, first_listed, used_lanes, steps, leftover_count
            )
        _copy_out_of_pack(pack, request, members[:used_lanes], leftover_count)
        first_listed += used_lanes


def state_size(circuit: Circuit) -> int:
    """Return the number of doubles in one member's state."""
    variable_count = len(circuit.population.neuron.equations.variables)
    return _HEAD_SIZE + int(circuit.simulated_counts[0]) * variable_count


def initialise(circuit: Circuit, state: Array, starts: Array) -> None:
    """Start all neurons of each member at its row of `starts`, which is [member, variable]."""
    state[:, _X] = starts[:, 0]
    state[:, _HEAD_SIZE : state_size(circuit)] = np.tile(starts, int(circuit.simulated_counts[0]))


def advance(circuit: Circuit, request: StepRequest) -> None:
    """Step the listed members of a small population, and fill the request's outputs."""
    equations = circuit.population.neuron.equations
    n = int(circuit.simulated_counts[0])
    has_many_members = len(request.members) > 2 * WIDTH
    shares_stimulus = len(request.current) == 1
    if n == 1 and has_many_members and shares_stimulus:
        lanes = LONE_NEURON_LANES
        step_address = llvm_compiler.function_address(
            step_codegen.write_lone_neuron_steps, equations
        )
    else:
        lanes = WIDTH
        step_address = llvm_compiler.function_address(
            step_codegen.write_small_population_steps, equations
        )
    pack = MemberPack(
        step_address=step_address,
        lanes=lanes,
        variable_count=len(equations.variables),
        n=n,
        is_noisy=circuit.is_noisy,
        rows=aligned_array(lanes * state_size(circuit)),
        parameters=np.empty(lanes * request.kernel_values.shape[1]),
        currents=np.zeros(_NORMALS_PER_BLOCK + WIDTH),
        means=aligned_array(lanes * (_NORMALS_PER_BLOCK // WIDTH + 1)),
        normals=aligned_array(lanes // WIDTH * NORMALS_STRIDE, dtype=np.float32),
        streams=np.empty((lanes // WIDTH, STREAM_WORDS), np.uint32),
    )
    _advance_members(pack, request)
