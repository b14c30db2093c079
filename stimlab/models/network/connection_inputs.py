"""What connections and partial stimuli add to a population's input, in compiled code.

All of a neuron's input but its noise is drive − leak·x + its own entry of `inputs`.
"""

from typing import Any

from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import gather, load, pointer, prefetch, scatter, store
from stimlab.codegen.simd import WIDTH, choose, fma, splat
from stimlab.codegen.simd_eights import HALF
from stimlab.lazy import Array
from stimlab.models.network.population_moments import share_above
from stimlab.models.network.state_layout import Plan, Wires


@inlined
def slot_of(link: Any, step: int) -> int:
    return link.history + step % link.slots * link.width


@inlined
def publish(plan: Plan, wires: Wires, state: Array, clock: int) -> None:
    """Write what each connection's sources send at this step into its history."""
    for link in wires.links:
        p, slot = plan.populations[link.source], slot_of(link, clock)
        if link.width == 1:
            X = state[link.source]
            state[slot] = share_above(p, state, link.level) if link.chemical else X
            continue
        for first in range(0, p.n, WIDTH):
            for half in 0, HALF:
                x = load(state, p.rows + first * p.variables + half)
                signal = choose(x >= link.level, splat(1.0), 0.0) if link.chemical else x
                store(state, slot + first + half, signal)


@kernel
def remember(plan: Plan, wires: Wires, state: Array) -> None:
    """Make a member's present state its whole past."""
    publish(plan, wires, state, 0)
    for link in wires.links:
        for at in range(link.history, link.history + (link.slots - 1) * link.width):
            state[at + link.width] = state[at]


@inlined
def _average(wires: Wires, link: Any, n: int, signals: Array, gain: float, means: Array) -> None:
    """`gain` times the weighted mean of the signals over each target's sources."""
    graph, begin = wires.graph, 0
    sources, weights = graph.sources[link.first_source :], graph.weights[link.first_weight :]
    coming, each = pointer(graph.coming, link.first_coming), link.coming
    for first in range(link.first_target, link.first_target + n, WIDTH):
        low, high, end = splat(0.0), splat(0.0), graph.ends[first // WIDTH]
        for at in range(begin // WIDTH * each, end // WIDTH * each):
            prefetch(signals, coming[at])
        if link.first_weight < 0:
            for at in range(begin, end, WIDTH):
                low = low + gather(signals, sources, at)
                high = high + gather(signals, sources, at + HALF)
        else:
            for at in range(begin, end, WIDTH):
                low = fma(load(weights, at), gather(signals, sources, at), low)
                high = fma(load(weights, at + HALF), gather(signals, sources, at + HALF), high)
        scatter(means, graph.targets, first, low * gain * load(graph.scales, first))
        scatter(means, graph.targets, first + HALF, high * gain * load(graph.scales, first + HALF))
        begin = end


@inlined
def _add_graph(wires: Wires, link: Any, p: Any, state: Array, slot: int, scratch: Array) -> None:
    inputs, means = scratch[0], scratch[1]
    _average(wires, link, p.n, state[slot:], 1.0, means)
    for first in range(0, p.n, WIDTH):
        for at in first, first + HALF:
            x = load(state, p.rows + first * p.variables + at - first)
            leak = link.leak * load(wires.graph.connected, link.first_target + at)
            added = load(means, at) * (link.gain - link.shunt * x) - leak * x
            store(inputs, at, load(inputs, at) + added)


@inlined
def _begun(inputs: Array, n: int, already: bool) -> bool:
    """Clear the inputs, unless something has already been put there in this step."""
    for at in range(0, 0 if already else n, HALF):
        store(inputs, at, splat(0.0))
    return True


@inlined
def inflow(
    wires: Wires, index: int, p: Any, state: Array, clock: int, current: Array, scratch: Array
) -> tuple[float, float, bool]:
    """Drive and leak for the population `p` at `index`, under this step's current by channel;
    and whether it also has inputs, which are then in `scratch[0]`."""
    drive, leak, has_inputs = 0.0, 0.0, False
    for link in wires.links:
        if link.target != index:
            continue
        oldest = slot_of(link, clock + 1)
        if link.width == 1:
            drive += link.gain * state[oldest]
            leak += link.shunt * state[oldest] + link.leak
        elif link.same_leak and not has_inputs:  # The means can go straight in.
            _average(wires, link, p.n, state[oldest:], link.gain, scratch[0])
            leak, has_inputs = leak + link.leak, True
        else:
            has_inputs = _begun(scratch[0], p.n, has_inputs)
            _add_graph(wires, link, p, state, oldest, scratch)
    for channel in range(len(current)):
        reached = wires.reached[channel, index]
        if reached == p.n:
            drive += current[channel]
        elif reached and current[channel]:
            has_inputs = _begun(scratch[0], p.n, has_inputs)
            for neuron in range(reached):
                scratch[0, neuron] += current[channel]
    return drive, leak, has_inputs
