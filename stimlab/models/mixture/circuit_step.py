"""Step all of a circuit's subpopulations, under their coupling, connections and stimuli.

This module works out each subpopulation's input, I = drive − leak·x + noise, and hands it to
`subpopulation_step`. `workspace` is None for the `gaussian` model, and the mixture's code is then
never compiled.
"""

from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.gaussian_noise import fill_normals
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import Pointer, float32_pointer, pointer
from stimlab.lazy import Array
from stimlab.models.ensemble import NOISE_ON_X_INDEX, StepRequest, load_member_parameters
from stimlab.models.mixture.component_layout import (
    CLOCK,
    DIVERGENCE,
    MEANS,
    MERGE_ERROR,
    NORMAL_BATCH,
    NORMALS_OFFSET,
    CompileFlag,
    MixtureLayout,
    MixturePopulation,
    component_base,
    load_population,
)
from stimlab.models.mixture.component_moments import (
    covariance_offset,
    mean_offset,
    population_covariance,
    population_mean,
    share_above_zero,
)
from stimlab.models.mixture.parameter_spread import RESTORE_INTERVAL, restore_spread
from stimlab.models.mixture.split_merge_criteria import RESCALE_INTERVAL, update_scales
from stimlab.models.mixture.subpopulation_step import (
    MixtureWorkspace,
    SubpopulationContext,
    step_subpopulation,
)
from stimlab.models.network.connection_inputs import history_slot


class MemberStep(NamedTuple):
    """What one member needs in order to take one step."""

    state: Pointer
    """The member's state."""
    current: Array
    """[channel]: the stimulus current in this step."""
    stream: Any
    """The member's random stream. The `gaussian` model draws nothing, and may pass None."""
    planes: Pointer
    """Working memory for the planes along which components are truncated."""


@kernel
def advance(
    layout: MixtureLayout,
    two_variables: CompileFlag,
    any_circuit: CompileFlag,
    request: StepRequest,
    planes: Array,
    workspace: MixtureWorkspace | None,
) -> None:
    """Step each requested member through its current, and record its moments in `request.out`.

    Exactly one flag is True, and the other's code is never compiled. `two_variables` selects a
    faster path, for a homogeneous circuit whose neuron has two variables. If the members differ in
    their parameters, this overwrites `layout.parameters` and `layout.populations`.
    """
    out = request.out
    subpopulations = layout.subpopulations
    for listed in range(len(request.members)):
        member = request.members[listed]
        state = pointer(request.state[member], 0)
        stream = request.streams[member]
        current = request.current[min(listed, len(request.current) - 1)]
        load_member_parameters(request, listed, layout.parameters, layout.populations[0])
        if len(request.kernel_values) > 1:
            layout.populations[0].noise_on_x = request.kernel_values[member, NOISE_ON_X_INDEX]
        observed = load_population(layout.populations[layout.observed], two_variables)
        for step in range(len(current)):
            member_step = MemberStep(state, current[step], stream, pointer(planes, 0))
            if two_variables is not None:
                _step_lone_population(layout, observed, member_step, workspace)
            if any_circuit is not None:
                step_circuit(layout, member_step, workspace)
            out[0, step, listed] = state[MEANS + layout.observed] + state[DIVERGENCE]
            if len(out) > 1:
                variance = population_covariance(observed, subpopulations, state, 0, 0)
                out[len(out) - 1, step, listed] = max(variance, 0.0)
            if len(out) > 2:
                if observed.variable_count > 1:
                    out[1, step, listed] = population_mean(observed, subpopulations, state, 1)
                else:
                    out[1, step, listed] = np.nan


@inlined
def step_circuit(
    layout: MixtureLayout, member_step: MemberStep, workspace: MixtureWorkspace | None
) -> None:
    """Take one member of any circuit through one step."""
    state = member_step.state
    clock = int(state[CLOCK])
    for link in layout.links:
        state[history_slot(link, clock)] = _sent_signal(layout, link, state)
    for index in range(len(layout.populations)):
        population = load_population(layout.populations[index], None)
        if workspace is not None and _is_multiple(clock, RESTORE_INTERVAL):
            _restore_spreads(layout, population, state)
        drive = population.c * state[MEANS + index]
        leak = population.c
        for link in layout.links:
            if link.target == index:
                signal = state[history_slot(link, clock + 1)]  # The oldest in the history.
                drive = drive + link.gain * signal
                leak = leak + link.shunt * signal + link.leak
        X = _step_population(layout, population, drive, leak, member_step, workspace)
        state[MEANS + index] = X
        # The caller sees the observed X for itself. The test is written so that NaN diverges too.
        if index != layout.observed and not abs(X) <= population.divergence_limit:
            state[DIVERGENCE] = np.nan
    state[CLOCK] += 1


@inlined
def _step_lone_population(
    layout: MixtureLayout,
    population: MixturePopulation,
    member_step: MemberStep,
    workspace: MixtureWorkspace | None,
) -> None:
    """Take one member through one step, in a circuit of one homogeneous, unconnected population."""
    state = member_step.state
    drive = population.c * state[MEANS]
    state[MEANS] = _step_population(layout, population, drive, population.c, member_step, workspace)
    state[CLOCK] += 1


@inlined
def _step_population(
    layout: MixtureLayout,
    population: MixturePopulation,
    drive: float,
    leak: float,
    member_step: MemberStep,
    workspace: MixtureWorkspace | None,
) -> float:
    """Step each of a population's subpopulations, and return its new X.

    `drive` and `leak` come from the coupling and the connections. The stimuli are added here.
    """
    state = member_step.state
    stream = member_step.stream
    clock = int(state[CLOCK])
    if workspace is not None and _is_multiple(clock, RESCALE_INTERVAL):
        update_scales(population, layout.subpopulations, state, leak)
    parameters = pointer(layout.parameters, population.parameters_at)
    functions = pointer(layout.functions, population.functions_at)
    for k in range(population.first_subpopulation, population.end_subpopulation):
        subpopulation = layout.subpopulations[k]
        if workspace is not None and _is_multiple(clock, NORMAL_BATCH) and subpopulation.is_counted:
            fill_normals(
                stream,
                float32_pointer(state, subpopulation.count_at + NORMALS_OFFSET),
                NORMAL_BATCH,
            )
        stimulus = 0.0
        for channel in range(len(member_step.current)):
            stimulus += layout.is_stimulated[k, channel] * member_step.current[channel]
        context = SubpopulationContext(
            population=population,
            subpopulation=subpopulation,
            state=state,
            parameters=parameters,
            functions=functions,
            planes=member_step.planes,
        )
        state[MERGE_ERROR] += step_subpopulation(
            context, drive + stimulus, leak, layout.max_components, stream, workspace
        )
    return population_mean(population, layout.subpopulations, state, 0)


@inlined
def _is_multiple(clock: int, power_of_two: int) -> bool:
    return clock & (power_of_two - 1) == 0


@inlined
def _restore_spreads(layout: MixtureLayout, population: MixturePopulation, state: Pointer) -> None:
    """Make each heterogeneous parameter normal again, except in small subpopulations."""
    for i in range(population.variable_count, population.dimension):
        for k in range(population.first_subpopulation, population.end_subpopulation):
            if not layout.subpopulations[k].is_small:
                restore_spread(population, layout.subpopulations[k], state, i)


@inlined
def _sent_signal(layout: MixtureLayout, link: Any, state: Pointer) -> float:
    """Return what a connection's source population sends in this step.

    That is its X or, through a chemical synapse, its share of neurons above the synapse's level.
    """
    if not link.chemical:
        return state[MEANS + link.source]
    source = load_population(layout.populations[link.source], None)
    share = 0.0
    for subpopulation in layout.subpopulations[
        source.first_subpopulation : source.end_subpopulation
    ]:
        for component in range(int(state[subpopulation.count_at])):
            base = component_base(source, subpopulation, component)
            height = state[base + mean_offset(0)] - link.level
            above = share_above_zero(height, state[base + covariance_offset(source, 0, 0)])
            share += above * state[base] * subpopulation.share_per_weight
    return share


@inlined
def store_population_means(layout: MixtureLayout, state: Pointer) -> None:
    """Compute each population's X from its components, and store it in the state's header."""
    for index in range(len(layout.populations)):
        population = load_population(layout.populations[index], None)
        state[MEANS + index] = population_mean(population, layout.subpopulations, state, 0)


@kernel
def fill_history(layout: MixtureLayout, member_state: Array) -> None:
    """Set a member's X and its connections' histories, as if it had always been in this state."""
    state = pointer(member_state, 0)
    store_population_means(layout, state)
    for link in layout.links:
        signal = _sent_signal(layout, link, state)
        for at in range(link.history, link.history + link.slots):
            state[at] = signal
