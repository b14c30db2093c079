"""Step a circuit's classes under their connections and stimuli."""

from typing import Any

import numpy as np

from stimlab.kernels.jit import helper, kernel
from stimlab.kernels.memory import Pointer, pointer
from stimlab.lazy import Array
from stimlab.models.clouds import dice, groups, moving, resolution, unlike
from stimlab.models.clouds.groups import MEAN, entry
from stimlab.models.clouds.layout import (
    BATCH,
    BROKEN,
    CLOCK,
    MEANS,
    NORMALS,
    STRAINED,
    Plan,
    kind,
    size,
    variables,
)
from stimlab.models.clouds.moving import Aids, Class
from stimlab.models.ensemble import NOISE, Work, adopt
from stimlab.models.individuals.links import slot_of


@helper
def _signal(plan: Plan, link: Any, state: Pointer) -> float:
    if not link.chemical:
        return state[MEANS + link.source]
    p, found = kind(plan.populations[link.source], None), 0.0
    for own in plan.classes[p.first_class : p.last_class]:
        for group in range(int(state[own.at])):
            row = own.rows + group * p.fields
            above = groups.share_above(state[row + MEAN] - link.level, state[row + entry(p, 0, 0)])
            found += above * state[row] * own.unit
    return found


@helper
def take_means(plan: Plan, state: Pointer) -> None:
    for index in range(len(plan.populations)):
        p = kind(plan.populations[index], None)
        state[MEANS + index] = groups.mean(p, plan.classes, state, 0)


@kernel
def remember(plan: Plan, member: Array) -> None:
    """Make a member's present state its whole past."""
    state = pointer(member, 0)
    take_means(plan, state)
    for link in plan.links:
        signal = _signal(plan, link, state)
        for at in range(link.history, link.history + link.slots):
            state[at] = signal


@helper
def step(
    plan: Plan,
    shape: Any,
    state: Pointer,
    current: Array,
    plane: Array,
    stream: Any,
    aids: Aids | None,
) -> None:
    clock, strain = int(state[CLOCK]), 0.0
    for link in plan.links:
        state[slot_of(link, clock)] = _signal(plan, link, state)
    if aids is not None:
        for own in plan.classes:
            if own.counted and clock & (BATCH - 1) == 0:
                dice.draw_ahead(stream, aids.dice.normals, state, own.at + NORMALS)
    for index in range(len(plan.populations)):
        p = kind(plan.populations[index], shape)
        if aids is not None and clock & (resolution.EVERY - 1) == 0:
            resolution.rescale(p, plan.classes, state)
        # A known shape has no unlike parameters, and so is spared compiling this.
        if aids is not None and shape is None and clock & (unlike.EVERY - 1) == 0:
            for i in range(variables(p), size(p)):
                for k in range(p.first_class, p.last_class):
                    unlike.restore(p, plan.classes[k], state, i)
        drive, leak = p.c * state[MEANS + index], p.c
        for link in plan.links:
            if link.target == index:
                signal = state[slot_of(link, clock + 1)]
                drive, leak = drive + link.gain * signal, leak + link.shunt * signal + link.leak
        for k in range(p.first_class, p.last_class):
            stimulus = 0.0
            for channel in range(len(current)):
                stimulus += plan.reached[k, channel] * current[channel]
            c = Class(p, plan.classes[k], state, pointer(plan.values, p.values), pointer(plane, 0))
            strain += moving.step(c, drive + stimulus, leak, plan.groups, stream, aids)
        X = state[MEANS + index] = groups.mean(p, plan.classes, state, 0)
        if index != plan.observed and not abs(X) <= p.limit:
            state[BROKEN] = np.nan
    state[CLOCK] += 1
    state[STRAINED] += strain


@kernel
def advance(plan: Plan, shape: Any, work: Work, plane: Array, aids: Aids | None) -> None:
    p, out = kind(plan.populations[plan.observed], shape), work.out
    for j in range(len(work.members)):
        state = pointer(work.state[work.members[j]], 0)
        stream = work.streams[work.members[j]]
        current = work.current[min(j, len(work.current) - 1)]
        adopt(work, j, plan.values, plan.populations[0])
        if len(work.values) > 1:
            plan.populations[0].noise = work.values[work.members[j], NOISE]
        for k in range(len(current)):
            step(plan, shape, state, current[k], plane, stream, aids)
            out[0, k, j] = state[MEANS + plan.observed] + state[BROKEN]
            if len(out) > 1:
                out[len(out) - 1, k, j] = max(groups.covariance(p, plan.classes, state, 0, 0), 0.0)
            if len(out) > 2:
                has_y = variables(p) > 1
                out[1, k, j] = groups.mean(p, plan.classes, state, 1) if has_y else np.nan
