"""The kernel that steps any circuit, eight neurons at a time.

It loops over members and steps, draws the noise, sums each population's input, and records the
results. It does not know the neuron's equations: those are a separately compiled function (see
`step_codegen`), which it calls once a step for each population.
"""

from typing import Any

import numpy as np

from stimlab.codegen.gaussian_noise import NORMALS_PER_DRAW, STREAM_WORDS, fill_normals
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import call_address, load, store
from stimlab.codegen.simd import WIDTH, fma
from stimlab.lazy import Array
from stimlab.models.ensemble import StepRequest, aligned_array, load_member_parameters
from stimlab.models.network import connection_inputs, population_moments
from stimlab.models.network.graphs import pad_to_rows
from stimlab.models.network.state_layout import Connectivity, NetworkLayout, NetworkPlan

# Normals are drawn this many at a time, for several steps: with the state, they fit in the
# first-level cache.
_NORMALS_PER_BLOCK = 4096
# If one step needs this many normals or more, they are not kept for other members to share. They
# are drawn for one tile of neurons at a time, and used before they can leave the cache.
_TILED_FROM_NORMALS = 1 << 18
_NEURONS_PER_TILE = 1024


@inlined
def _streams_equal(a: Array, b: Array) -> bool:
    """Return whether two noise streams are in the same state."""
    differing_bits = 0
    for word in range(STREAM_WORDS):
        differing_bits |= a[word] ^ b[word]
    return differing_bits == 0


@inlined
def _copy_stream(target: Array, source: Array) -> None:
    for word in range(0, STREAM_WORDS, WIDTH):
        store(target, word, load(source, word))


@inlined
def _record_step(
    population: Any, state: Array, X: float, request: StepRequest, listed: int, step: int
) -> None:
    """Write the moments and watched neurons that are asked for, for `request.members[listed]`."""
    out = request.out
    out[0, step, listed] = X
    if len(out) > 1:
        out[len(out) - 1, step, listed] = population_moments.variance_of_x(population, state, X)
    if request.ceiling < np.inf:
        mean, variance = population_moments.capped_moments(population, state, request.ceiling)
        out[0, step, listed] = X if np.isnan(X) else mean  # Another population may have diverged.
        if len(out) > 1:
            out[len(out) - 1, step, listed] = variance
    if len(out) > 2:
        mean_y = population_moments.mean_of_y(population, state) if population.has_y else np.nan
        out[1, step, listed] = mean_y
    watched_count = len(request.watched_neurons) if listed < len(request.watched_values) else 0
    for watched in range(watched_count):
        # Where all neurons stay alike, only one is simulated, and it stands for each of them.
        neuron = min(request.watched_neurons[watched], population.n - 1)
        offset = WIDTH * request.watched_variables[watched]
        value = state[population_moments.index_of_x(population, neuron) + offset]
        request.watched_values[listed, watched, step] = value


@inlined
def _step_member(
    plan: NetworkPlan,
    connectivity: Connectivity | None,
    state: Array,
    current: Array,
    stream: Array,
    normals: Array,
    scratch: Array,
) -> float:
    """Take one member through one step, and return the new X of the observed population.

    `current` is the stimulus for each channel. `normals` holds the step's noise, except in a
    circuit so large that the noise is drawn here, from `stream`, tile by tile. The result is NaN
    if another population has diverged.

    numba drops the branches on `connectivity is None` as it compiles, so they cost nothing.
    """
    population_count = len(plan.populations)
    step_count_at = population_count  # These two follow the populations' X in the state's head.
    divergence_at = population_count + 1
    if connectivity is not None:
        step = int(state[step_count_at])
        state[step_count_at] += 1
        connection_inputs.record_signals(plan, connectivity, state, step)
    for index in range(1 if connectivity is None else population_count):
        population = plan.populations[index]
        address = population.step_address
        drive = current[0]
        leak = population.c
        if connectivity is not None:
            drive, connection_leak, has_inputs = connection_inputs.population_input(
                connectivity, index, population, state, step, current, scratch
            )
            address = population.step_with_inputs_address if has_inputs else population.step_address
            leak = population.c + connection_leak
        drive = fma(population.c, state[index], drive)  # c(X − x) is a drive cX and a leak c.
        parameters = plan.parameters[population.first_parameter :]

        if plan.normals_per_step < _TILED_FROM_NORMALS or not population.sigma:
            rows = state[population.first_row :]
            xi = normals[population.first_normal :]
            sum_of_x = call_address(
                address,
                (rows, population.n, parameters, xi, population.sigma, leak, drive, scratch),
            )
        else:
            sum_of_x = 0.0
            for first in range(0, population.n, _NEURONS_PER_TILE):
                n = min(_NEURONS_PER_TILE, population.n - first)
                rows = state[population.first_row + population.variable_count * first :]
                fill_normals(stream, normals, -(-n // NORMALS_PER_DRAW) * NORMALS_PER_DRAW)
                inputs = scratch[0, first:]
                sum_of_x += call_address(
                    address, (rows, n, parameters, normals, population.sigma, leak, drive, inputs)
                )
        X = sum_of_x * population.inverse_n
        state[index] = X
        # The caller tests the observed population itself. "not ≤" is also true of NaN.
        if connectivity is not None and index != plan.observed and not abs(X) <= population.limit:
            state[divergence_at] = np.nan
    return X if connectivity is None else state[plan.observed] + state[divergence_at]


@kernel
def _advance_members(
    plan: NetworkPlan,
    connectivity: Connectivity | None,
    request: StepRequest,
    normals: Array,
    saved_streams: Array,
    scratch: Array,
) -> None:
    """Take every listed member through all steps, one block of steps at a time.

    Members that are listed next to each other and have the same stream, such as a control run and
    its perturbed runs, share one draw of noise. The last three arguments are working space.
    """
    steps = request.current.shape[1]
    observed = plan.populations[plan.observed]
    normals_per_step = plan.normals_per_step if plan.normals_per_step < _TILED_FROM_NORMALS else 0
    block_steps = max(_NORMALS_PER_BLOCK // normals_per_step, 1) if normals_per_step else steps
    stream_before_draw = saved_streams[0]
    stream_after_draw = saved_streams[1]
    for begin in range(0, steps, block_steps):
        step_count = min(block_steps, steps - begin)
        for listed in range(len(request.members)):
            state = request.state[request.members[listed]]
            stream = request.streams[request.members[listed]]
            current = request.current[min(listed, len(request.current) - 1)]
            if connectivity is None:
                load_member_parameters(request, listed, plan.parameters, plan.populations[0])
            if listed > 0 and _streams_equal(stream, stream_before_draw):
                _copy_stream(stream, stream_after_draw)
            else:
                _copy_stream(stream_before_draw, stream)
                fill_normals(stream, normals, step_count * normals_per_step)
                _copy_stream(stream_after_draw, stream)
            for step in range(begin, begin + step_count):
                xi = normals[(step - begin) * normals_per_step :]
                X = _step_member(plan, connectivity, state, current[step], stream, xi, scratch)
                _record_step(observed, state, X, request, listed, step)


def advance(layout: NetworkLayout, request: StepRequest) -> None:
    """Step the listed members of a circuit with this layout, and fill the request's outputs."""
    # The kernel writes each member's own parameters into the plan, and other threads share it.
    plan = layout.plan._replace(
        parameters=layout.plan.parameters.copy(), populations=layout.plan.populations.copy()
    )
    sizes = plan.populations["n"]
    is_noisy = plan.populations["sigma"] > 0
    takes_inputs = plan.populations["step_with_inputs_address"] != 0

    # A population without noise reads normals all the same, and multiplies them by 0.
    unused_normals = pad_to_rows(sizes.max(initial=0, where=~is_noisy))
    drawn_normals = max(_NORMALS_PER_BLOCK, plan.normals_per_step % _TILED_FROM_NORMALS)
    normals = aligned_array(drawn_normals + unused_normals, dtype=np.float32)
    saved_streams = aligned_array(2, STREAM_WORDS, dtype=np.uint32)
    scratch = aligned_array(2, pad_to_rows(sizes.max(initial=0, where=takes_inputs)) + WIDTH)
    _advance_members(plan, layout.connectivity, request, normals, saved_streams, scratch)
