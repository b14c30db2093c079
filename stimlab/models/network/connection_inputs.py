"""Compute, in kernels, what connections and stimuli add to the input I of a population's neurons.

Apart from its noise, the input of neuron i is written as

    drive − leak·xᵢ + inputs[i]

`drive` and `leak` are shared by the whole population, and cover all-to-all connections and stimuli
that reach every neuron. Only graphs and partial stimuli need the array of per-neuron `inputs`.

A `population` or a `link` here is a record, and `state` is one member's: see `state_layout`.
"""

from typing import Any

from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import gather, load, pointer, prefetch, scatter, store
from stimlab.codegen.simd import WIDTH, choose, fma, splat
from stimlab.codegen.simd_eights import HALF
from stimlab.lazy import Array
from stimlab.models.network.population_moments import fraction_above
from stimlab.models.network.state_layout import Connectivity, NetworkPlan


@inlined
def history_slot(link: Any, step: int) -> int:
    """Return where, in the state, a connection's history keeps the signals sent at this step.

    The history is a ring, so the slot for `step` + 1 still holds those sent `delay` steps ago.
    """
    return link.history + step % link.slots * link.width


@inlined
def record_signals(plan: NetworkPlan, connectivity: Connectivity, state: Array, step: int) -> None:
    """Write into each connection's history what its sources send at this step.

    A neuron sends H(x − level) through a chemical connection, and x through any other. An
    all-to-all connection keeps only the mean over its sources.
    """
    for link in connectivity.links:
        source = plan.populations[link.source]
        slot = history_slot(link, step)
        if link.width == 1:
            X = state[link.source]
            state[slot] = fraction_above(source, state, link.level) if link.chemical else X
            continue
        for first in range(0, source.n, WIDTH):
            for half in 0, HALF:
                x = load(state, source.first_row + first * source.variable_count + half)
                signal = choose(x >= link.level, splat(1.0), 0.0) if link.chemical else x
                store(state, slot + first + half, signal)


@kernel
def initialise_histories(plan: NetworkPlan, connectivity: Connectivity, state: Array) -> None:
    """Fill the connections' histories as if the member had always been in its present state."""
    record_signals(plan, connectivity, state, 0)
    for link in connectivity.links:
        for at in range(link.history, link.history + (link.slots - 1) * link.width):
            state[at + link.width] = state[at]


@inlined
def _average_over_sources(
    connectivity: Connectivity, link: Any, n: int, signals: Array, gain: float, means: Array
) -> None:
    """Set `means[i]` to `gain` times the weighted mean signal of target i's sources, for n targets.

    Each round takes one slice of the packed graph: eight targets, as two vectors of four.
    """
    graph = connectivity.graph
    sources = graph.sources[link.first_source :]
    weights = graph.weights[link.first_weight :]
    prefetches = pointer(graph.prefetches, link.first_prefetch)
    per_eight = link.prefetches_per_eight
    begin = 0
    for first in range(link.first_target, link.first_target + n, WIDTH):
        end = graph.slice_ends[first // WIDTH]
        for at in range(begin // WIDTH * per_eight, end // WIDTH * per_eight):
            prefetch(signals, prefetches[at])
        low = splat(0.0)
        high = splat(0.0)
        if link.first_weight < 0:  # All weights are 1.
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
def _add_graph_inputs(
    connectivity: Connectivity, link: Any, population: Any, state: Array, slot: int, scratch: Array
) -> None:
    """Add a connection with a graph to the per-neuron inputs in `scratch[0]`.

    Its signals begin at `state[slot]`. `scratch[1]` is overwritten.
    """
    inputs = scratch[0]
    means = scratch[1]
    _average_over_sources(connectivity, link, population.n, state[slot:], 1.0, means)
    for first in range(0, population.n, WIDTH):
        for at in first, first + HALF:
            x = load(state, population.first_row + first * population.variable_count + at - first)
            leak = link.leak * load(connectivity.graph.has_source, link.first_target + at)
            added = load(means, at) * (link.gain - link.shunt * x) - leak * x
            store(inputs, at, load(inputs, at) + added)


@inlined
def _clear_unless_in_use(inputs: Array, n: int, in_use: bool) -> None:
    """Set n neurons' inputs to 0, unless something has already been put there in this step."""
    for at in range(0, 0 if in_use else n, HALF):
        store(inputs, at, splat(0.0))


@inlined
def population_input(
    connectivity: Connectivity,
    index: int,
    population: Any,
    state: Array,
    step: int,
    current: Array,
    scratch: Array,
) -> tuple[float, float, bool]:
    """Sum the connections and stimuli that reach the population at `index` in this step.

    `current` holds the step's stimulus for each channel. Returns the drive, the leak, and whether
    there are also per-neuron inputs, which are then in `scratch[0]`. The population's coupling c to
    its own mean is not included.
    """
    drive = 0.0
    leak = 0.0
    has_inputs = False
    for link in connectivity.links:
        if link.target != index:
            continue
        delayed = history_slot(link, step + 1)
        if link.width == 1:  # All-to-all.
            drive += link.gain * state[delayed]
            leak += link.shunt * state[delayed] + link.leak
        elif link.has_uniform_leak and not has_inputs:  # The means can be the inputs as they are.
            _average_over_sources(
                connectivity, link, population.n, state[delayed:], link.gain, scratch[0]
            )
            leak += link.leak
            has_inputs = True
        else:
            _clear_unless_in_use(scratch[0], population.n, has_inputs)
            has_inputs = True
            _add_graph_inputs(connectivity, link, population, state, delayed, scratch)
    for channel in range(len(current)):
        stimulated_count = connectivity.stimulated_counts[channel, index]
        if stimulated_count == population.n:
            drive += current[channel]
        elif stimulated_count and current[channel]:
            _clear_unless_in_use(scratch[0], population.n, has_inputs)
            has_inputs = True
            for neuron in range(stimulated_count):
                scratch[0, neuron] += current[channel]
    return drive, leak, has_inputs
