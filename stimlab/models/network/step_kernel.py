"""Step a circuit, with its neurons in the SIMD lanes.

A neuron's own equations are a compiled function, which is called once a step for each population.
"""

from typing import Any

import numpy as np

from stimlab.codegen.gaussian_noise import DRAW, WORDS, fill
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import call, load, store
from stimlab.codegen.simd import WIDTH, fma
from stimlab.lazy import Array
from stimlab.models.ensemble import StepRequest, aligned_array, load_member_parameters
from stimlab.models.network import connection_inputs, population_moments
from stimlab.models.network.graphs import padded
from stimlab.models.network.state_layout import Layout, Plan, Wires

HUGE = 1 << 18
"""From this many on, a step's normals are not kept for twins, but drawn a tile at a time, so that
they never leave the cache."""
_BLOCK = 4096  # Normals drawn at a time: with the state, they fit the first-level cache.
_TILE = 1024


@inlined
def _same(a: Array, b: Array) -> bool:
    difference = 0
    for w in range(WORDS):
        difference |= a[w] ^ b[w]
    return difference == 0


@inlined
def _assign(target: Array, source: Array) -> None:
    for w in range(0, WORDS, WIDTH):
        store(target, w, load(source, w))


@inlined
def _record(p: Any, state: Array, X: float, work: StepRequest, j: int, k: int) -> None:
    out = work.out
    out[0, k, j] = X
    if len(out) > 1:
        out[len(out) - 1, k, j] = population_moments.variance(p, state, X)
    if len(out) > 2:
        out[1, k, j] = population_moments.mean_y(p, state) if p.has_y else np.nan
    for cell in range(len(work.watched_neurons) if j < len(work.watched_x) else 0):
        work.watched_x[j, cell, k] = state[
            population_moments.place(p, min(work.watched_neurons[cell], p.n - 1))
        ]


@inlined
def _step(
    plan: Plan,
    wires: Wires | None,
    state: Array,
    current: Array,
    stream: Array,
    noise: Array,
    scratch: Array,
) -> float:
    """One step of one member, under this current by channel. Gives the observed X."""
    count = len(plan.populations)
    if wires is not None:
        clock = int(state[count])
        state[count] += 1
        connection_inputs.publish(plan, wires, state, clock)
    for index in range(1 if wires is None else count):
        p = plan.populations[index]
        step, drive, leak = p.step, current[0], p.c
        if wires is not None:
            drive, more, has_inputs = connection_inputs.inflow(
                wires, index, p, state, clock, current, scratch
            )
            step, leak = p.step_with_inputs if has_inputs else p.step, p.c + more
        drive, values = fma(p.c, state[index], drive), plan.values[p.values :]
        if plan.draws < HUGE or not p.sigma:
            own, xi = state[p.rows :], noise[p.noise :]
            sums = call(step, (own, p.n, values, xi, p.sigma, leak, drive, scratch))
        else:
            sums = 0.0
            for first in range(0, p.n, _TILE):
                n, own = min(_TILE, p.n - first), state[p.rows + p.variables * first :]
                fill(stream, noise, -(-n // DRAW) * DRAW)
                inputs = scratch[0, first:]
                sums += call(step, (own, n, values, noise, p.sigma, leak, drive, inputs))
        X = state[index] = sums * p.share
        if wires is not None and index != plan.observed and not abs(X) <= p.limit:
            state[count + 1] = np.nan
    return X if wires is None else state[plan.observed] + state[count + 1]


@kernel
def _advance(
    plan: Plan, wires: Wires | None, work: StepRequest, noise: Array, drawn: Array, scratch: Array
) -> None:
    """Members with the same stream, listed next to each other, share one draw of noise."""
    steps, observed = work.current.shape[1], plan.populations[plan.observed]
    draws = plan.draws if plan.draws < HUGE else 0
    block = max(_BLOCK // draws, 1) if draws else steps
    before, after = drawn[0], drawn[1]
    for begin in range(0, steps, block):
        count = min(block, steps - begin)
        for j in range(len(work.members)):
            state, stream = work.state[work.members[j]], work.streams[work.members[j]]
            current = work.current[min(j, len(work.current) - 1)]
            if wires is None:
                load_member_parameters(work, j, plan.values, plan.populations[0])
            if j > 0 and _same(stream, before):
                _assign(stream, after)
            else:
                _assign(before, stream)
                fill(stream, noise, count * draws)
                _assign(after, stream)
            for k in range(begin, begin + count):
                xi = noise[(k - begin) * draws :]
                X = _step(plan, wires, state, current[k], stream, xi, scratch)
                _record(observed, state, X, work, j, k)


def advance(layout: Layout, work: StepRequest) -> None:
    plan, wires, _ = layout
    plan = plan._replace(values=plan.values.copy(), populations=plan.populations.copy())
    sizes, noisy = plan.populations["n"], plan.populations["sigma"] > 0
    # A population without noise reads some all the same, and multiplies it by 0.
    unused = padded(sizes.max(initial=0, where=~noisy))
    noise = aligned_array(max(_BLOCK, plan.draws % HUGE) + unused, dtype=np.float32)
    own = sizes.max(initial=0, where=plan.populations["step_with_inputs"] != 0)
    drawn = aligned_array(2, WORDS, dtype=np.uint32)
    _advance(plan, wires, work, noise, drawn, aligned_array(2, padded(own) + WIDTH))
