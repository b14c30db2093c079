"""Step a circuit's classes under their connections and stimuli."""

from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.gaussian_noise import fill
from stimlab.codegen.jit import inlined, kernel
from stimlab.codegen.pointers import Pointer, as_singles, pointer
from stimlab.lazy import Array
from stimlab.models.ensemble import NOISE, StepRequest, load_member_parameters
from stimlab.models.mixture import (
    component_moments,
    parameter_spread,
    resolution,
    subpopulation_step,
)
from stimlab.models.mixture.component_layout import (
    BATCH,
    BROKEN,
    CLOCK,
    MEANS,
    NORMALS,
    STRAINED,
    Flag,
    Kind,
    Plan,
    kind,
    row_of,
)
from stimlab.models.mixture.component_moments import entry, mean_at
from stimlab.models.mixture.subpopulation_step import Aids, Class
from stimlab.models.network.connection_inputs import slot_of


class Step(NamedTuple):
    """What a member takes one with."""

    state: Pointer
    current: Array
    """By channel."""
    stream: Any
    planes: Pointer


@inlined
def _signal(plan: Plan, link: Any, state: Pointer) -> float:
    if not link.chemical:
        return state[MEANS + link.source]
    p, found = kind(plan.populations[link.source], None), 0.0
    for own in plan.classes[p.first_class : p.last_class]:
        for group in range(int(state[own.at])):
            row = row_of(p, own, group)
            above = component_moments.share_above(
                state[row + mean_at(0)] - link.level, state[row + entry(p, 0, 0)]
            )
            found += above * state[row] * own.unit
    return found


@inlined
def take_means(plan: Plan, state: Pointer) -> None:
    for index in range(len(plan.populations)):
        p = kind(plan.populations[index], None)
        state[MEANS + index] = component_moments.mean(p, plan.classes, state, 0)


@kernel
def remember(plan: Plan, member: Array) -> None:
    """Make a member's present state its whole past."""
    state = pointer(member, 0)
    take_means(plan, state)
    for link in plan.links:
        signal = _signal(plan, link, state)
        for at in range(link.history, link.history + link.slots):
            state[at] = signal


@inlined
def _step_population(
    plan: Plan, p: Kind, drive: float, leak: float, now: Step, aids: Aids | None
) -> float:
    """Gives its new X."""
    state, stream, clock = now.state, now.stream, int(now.state[CLOCK])
    if aids is not None and clock & (resolution.EVERY - 1) == 0:
        resolution.rescale(p, plan.classes, state, leak)
    values, code = pointer(plan.values, p.values), pointer(plan.code, p.code)
    for k in range(p.first_class, p.last_class):
        own, stimulus = plan.classes[k], 0.0
        if aids is not None and clock & (BATCH - 1) == 0 and own.counted:
            fill(stream, as_singles(state, own.at + NORMALS), BATCH)
        for channel in range(len(now.current)):
            stimulus += plan.reached[k, channel] * now.current[channel]
        c = Class(p, own, state, values, code, now.planes)
        state[STRAINED] += subpopulation_step.step(
            c, drive + stimulus, leak, plan.groups, stream, aids
        )
    return component_moments.mean(p, plan.classes, state, 0)


@inlined
def step(plan: Plan, now: Step, aids: Aids | None) -> None:
    state, clock = now.state, int(now.state[CLOCK])
    for link in plan.links:
        state[slot_of(link, clock)] = _signal(plan, link, state)
    for index in range(len(plan.populations)):
        p = kind(plan.populations[index], None)
        if aids is not None and clock & (parameter_spread.EVERY - 1) == 0:
            for i in range(p.variables, p.size):
                for k in range(p.first_class, p.last_class):
                    if not plan.classes[k].is_few:
                        parameter_spread.restore(p, plan.classes[k], state, i)
        drive, leak = p.c * state[MEANS + index], p.c
        for link in plan.links:
            if link.target == index:
                signal = state[slot_of(link, clock + 1)]
                drive, leak = drive + link.gain * signal, leak + link.shunt * signal + link.leak
        X = state[MEANS + index] = _step_population(plan, p, drive, leak, now, aids)
        if index != plan.observed and not abs(X) <= p.limit:
            state[BROKEN] = np.nan
    state[CLOCK] += 1


@inlined
def _step_plain(plan: Plan, p: Kind, now: Step, aids: Aids | None) -> None:
    state = now.state
    state[MEANS] = _step_population(plan, p, p.c * state[MEANS], p.c, now, aids)
    state[CLOCK] += 1


@kernel
def advance(
    plan: Plan, common: Flag, general: Flag, work: StepRequest, planes: Array, aids: Aids | None
) -> None:
    """One of the flags is None, and its branch is then never compiled."""
    out = work.out
    for j in range(len(work.members)):
        state = pointer(work.state[work.members[j]], 0)
        stream = work.streams[work.members[j]]
        current = work.current[min(j, len(work.current) - 1)]
        load_member_parameters(work, j, plan.values, plan.populations[0])
        if len(work.kernel_values) > 1:
            plan.populations[0].noise = work.kernel_values[work.members[j], NOISE]
        p = kind(plan.populations[plan.observed], common)
        for k in range(len(current)):
            now = Step(state, current[k], stream, pointer(planes, 0))
            if common is not None:
                _step_plain(plan, p, now, aids)
            if general is not None:
                step(plan, now, aids)
            out[0, k, j] = state[MEANS + plan.observed] + state[BROKEN]
            if len(out) > 1:
                out[len(out) - 1, k, j] = max(
                    component_moments.covariance(p, plan.classes, state, 0, 0), 0.0
                )
            if len(out) > 2:
                has_y = p.variables > 1
                out[1, k, j] = (
                    component_moments.mean(p, plan.classes, state, 1) if has_y else np.nan
                )
