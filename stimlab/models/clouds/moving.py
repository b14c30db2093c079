"""One step of a class's groups: cut them, move each part along its branch, and merge them.

`aids` is None for `gaussian`, and the mixture's code is then never compiled.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stimlab.kernels.jit import helper
from stimlab.kernels.memory import Pointer, call, pointer
from stimlab.kernels.moments import COVARIANCES, GAP, HOLDS, LANES, MATTERS, VARIANCE
from stimlab.lazy import Array
from stimlab.models.clouds import dice, groups, merging, resolution
from stimlab.models.clouds.groups import BOTH, HIGH, MEAN, entry
from stimlab.models.clouds.layout import BATCH, CLOCK, NORMALS, PRICE, Kind, Plan, size

_REACH = 4.5  # A mixture's group is not cut further out than this: that is 3 neurons in 10⁶.
_SMOOTH_REACH = 8.0  # For one Gaussian, whose step must stay smooth to the last digits.
_FEW = 8  # Groups that are looked over for overlaps in every step, and not every fourth.


class Aids(NamedTuple):
    """A mixture's working space."""

    dice: dice.Dice
    table: merging.Table
    kept: Array
    """For `resolution.merge_overlapping`."""


class Class(NamedTuple):
    """What is being stepped."""

    p: Kind
    own: Any
    """A record of `layout.CLASS`."""
    state: Pointer
    values: Pointer
    plane: Pointer
    """Working space, for a plane along which a group is cut."""


def new_plane(plan: Plan) -> Array:
    return np.zeros(COVARIANCES + plan.populations["size"].max() + 1)


@helper
def _set_input(p: Kind, state: Pointer, row: int, drive: float, leak: float) -> None:
    """I = drive − leak·x, as yet without noise."""
    state[row + MEAN + size(p)] = drive - leak * state[row + MEAN]
    for j in range(size(p)):
        state[row + entry(p, size(p), j)] = -leak * state[row + entry(p, j, 0)]
    state[row + entry(p, size(p), size(p))] = leak * leak * state[row + entry(p, 0, 0)]


@helper
def _add_noise(c: Class, count: int, stream: Array, aids: Aids | None) -> None:
    """Give a group of n the noise σ/√n on its mean I, and σ²(1 − 1/n) in its variance.

    The first normal moves the class as a whole, and each later one moves a group against those
    before it (a Helmert basis), so twins share the noise on X however they are grouped.
    """
    p, own, state = c.p, c.own, c.state
    mean, variance, rest = MEAN + size(p), entry(p, size(p), size(p)), own.weight
    kick = p.sigma * own.root * state[own.at + NORMALS + (int(state[CLOCK]) & (BATCH - 1))]
    for group in range(count - 1, -1, -1):
        row = own.rows + group * p.fields
        n, contrast = state[row], 0.0
        if aids is not None and own.counted and group > 0:
            z = dice.roll(aids.dice, stream, state)
            contrast = p.sigma * z / math.sqrt(n * rest * (rest - n))
        rest -= n
        state[row + mean] += kick + contrast * rest
        state[row + variance] += p.sigma**2 * (1 - 1 / n if own.counted else 1.0)
        kick -= contrast * n


@helper
def _halve_all(c: Class, count: int, stream: Array, aids: Aids) -> int:
    """Those that are too wide, through their means. Gives the new count of groups."""
    p, own, state, _, plane = c
    price = state[own.at + PRICE] * own.weight
    for group in range(count):
        row, new = own.rows + group * p.fields, own.rows + count * p.fields
        i = resolution.widest(p, state, row, price)
        if i >= 0:
            plane[VARIANCE] = state[row + entry(p, i, i)]
            for j in range(size(p) + 1):
                plane[COVARIANCES + j] = state[row + entry(p, max(i, j), min(i, j))]
            z = dice.roll(aids.dice, stream, state) if own.counted else 0.0
            count += groups.divide(p, state, row, new, plane, own.counted != 0, z, 0.0) == BOTH
    return count


@helper
def _cut_all(c: Class, count: int, k: int, stream: Array, aids: Aids | None) -> int:
    """At condition k. Gives the new count of groups."""
    p, own, state, values, plane = c
    reach, flag = _SMOOTH_REACH if aids is None else _REACH, entry(p, size(p) + 1, k)
    for group in range(count):
        row, new = own.rows + group * p.fields, own.rows + count * p.fields
        call(p.examine, (pointer(state, row), values, k, plane))
        state[row + flag] = plane[HOLDS]
        needed = plane[MATTERS] != 0 and plane[GAP] ** 2 < reach * reach * plane[VARIANCE]
        if needed and count < p.room:
            z = 0.0
            if aids is not None and own.counted:
                z = dice.roll(aids.dice, stream, state)
            side = groups.cut(p, state, row, new, plane, aids is not None and own.counted != 0, z)
            state[row + flag], state[new + flag] = side == HIGH, 1.0
            count += side == BOTH
    return count


@helper
def _move_all(c: Class, count: int, aids: Aids | None) -> float:
    """Gives the variance, on the scale of x, by which the step has torn a mixture's groups."""
    p, own, state = c.p, c.own, c.state
    together, torn = count // LANES * LANES, 0.0
    for group in range(count):
        row = pointer(state, own.rows + group * p.fields)
        if aids is None or group >= together:
            call(p.move, (row, c.values))
        elif group % LANES == 0:
            call(p.move_several, (row, c.values))
        bend = row[MEAN + size(p)]
        if aids is not None and bend > (resolution.WIDE * p.scale) ** 2:
            torn += resolution.torn(p, bend) * row[0] / own.weight
    return torn


@helper
def step(c: Class, drive: float, leak: float, most: int, stream: Array, aids: Aids | None) -> float:
    """Gives the variance, on the variables' scales, that a mixture has failed to resolve."""
    p, own, state = c.p, c.own, c.state
    count = int(state[own.at])
    if aids is not None:
        count = _halve_all(c, count, stream, aids)
    for group in range(count):
        _set_input(p, state, own.rows + group * p.fields, drive, leak)
    for k in range(p.conditions + 1):
        if k == p.first_with_input and p.sigma > 0:
            _add_noise(c, count, stream, aids)
        if k < p.conditions:
            count = _cut_all(c, count, k, stream, aids)
    strain = _move_all(c, count, aids)
    if aids is None:
        for group in range(1, count):
            groups.merge(p, state, own.rows, own.rows + group * p.fields)
    elif count > 1:
        if count <= _FEW or int(state[CLOCK]) & 3 == 0:
            count = resolution.merge_overlapping(p, state, own.rows, count, aids.kept)
        state[own.at + PRICE] *= 0.5
        if count > most:
            cost, price = merging.merge_down(p, own, state, count, most, aids.table)
            strain += cost
            state[own.at + PRICE] = max(state[own.at + PRICE], price)
    state[own.at] = min(count, most)
    return strain * own.weight * own.unit
