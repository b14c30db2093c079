"""One step of a class's groups: cut them, move each part along its branch, and merge them.

`aids` is None for `gaussian`, and the mixture's code is then never compiled.
"""

from typing import Any, NamedTuple

from stimlab.codegen.jit import inlined
from stimlab.codegen.pointers import Pointer, as_singles, call, pointer
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models.ensemble import aligned_array
from stimlab.models.mixture import (
    component_layout,
    component_moments,
    normal_buffer,
    reduction,
    resolution,
    truncation,
)
from stimlab.models.mixture.component_layout import (
    BATCH,
    CLOCK,
    EXAMINE,
    FEED,
    HALVE,
    JOSTLE,
    MOVE,
    NORMALS,
    STRICTNESS,
    Kind,
    Plan,
    row_of,
    scale_at,
)
from stimlab.models.mixture.component_moments import entry, share_above
from stimlab.models.mixture.llvm.component_blocks import RAREST
from stimlab.models.mixture.llvm.condition_planes import GAP, NEAR, VARIANCE
from stimlab.models.mixture.resolution import WHOLLY_TORN, WIDE
from stimlab.models.mixture.truncation import BOTH, HIGH

_REACH = 4.5  # A mixture's group is not cut further out than this: that is 3 neurons in 10⁶.
_SMOOTH_REACH = 8.0  # For one Gaussian, whose step must stay smooth to the last digits.
_SEVERAL = 3  # Groups that are quicker by the block than one by one.
_ANY_WIDTH = 1e-20  # Of the allowed variance: less is rounding.
_FEW = 8  # Groups that are looked over for overlaps in every step.

Inflow = tuple[float, float, float, float, float]
"""As in `kernels.feeding`."""


class Aids(NamedTuple):
    """A mixture's working space."""

    dice: normal_buffer.Dice
    table: reduction.Table


class Class(NamedTuple):
    """What is being stepped."""

    p: Kind
    own: Any
    """A record of `layout.CLASS`."""
    state: Pointer
    values: Pointer
    code: Pointer
    planes: Pointer
    """Working space, for those along which groups are cut."""


def new_planes(plan: Plan) -> Array:
    """A plane never has more fields than a group with a condition."""
    return aligned_array(max(component_layout.span(p) * p["fields"] for p in plan.populations))


@inlined
def _call(c: Class, function: int, count: int, given: tuple, aids: Aids | None) -> float:
    several = aids is not None and count >= _SEVERAL
    return call(c.code[2 * function + several], (pointer(c.state, c.own.rows), count, *given))


@inlined
def _in_lanes(count: int) -> int:
    """The lanes that a mixture's function goes through."""
    return count if count < _SEVERAL else (count + WIDTH - 1) & -WIDTH


@inlined
def _halve_all(c: Class, count: int, stream: Array, aids: Aids) -> int:
    """Those that are too wide. Gives the new count of groups."""
    p, own, state = c.p, c.own, c.state
    limit, noise = (_ANY_WIDTH, 0.0) if resolution.goes_one_by_one(p, own) else (1.0, p.noise**2)
    if count < _SEVERAL and resolution.are_narrow(p, own, state, count, limit):
        return count
    strictness, needed = pointer(state, scale_at(p, STRICTNESS, 0)), _in_lanes(count) * (1 + p.size)
    normals = normal_buffer.ahead(aids.dice, stream, state, needed)
    given = strictness, limit, noise, own.weight, float(own.counted), normals
    grown = int(_call(c, HALVE, count, given, aids))
    if own.counted and grown > count:
        normal_buffer.spent(state, needed)
    return grown


@inlined
def _inflow(
    c: Class, count: int, drive: float, leak: float, stream: Array, aids: Aids | None
) -> Inflow:
    """One normal moves the class as a whole, and the groups' own move them only against each other,
    so twins share the noise on X however they are grouped."""
    p, own, state = c.p, c.own, c.state
    z = as_singles(state, own.at + NORMALS)[int(state[CLOCK]) & (BATCH - 1)]
    drive += p.sigma * own.root * z
    jostled = count > 1 and own.counted != 0 and p.sigma > 0
    if aids is not None and jostled:
        normals = normal_buffer.ahead(aids.dice, stream, state, _in_lanes(count))
        normal_buffer.spent(state, count)
        drive -= _call(c, JOSTLE, count, (p.sigma, normals), aids) * own.root**2
    return drive, leak, p.sigma**2, float(own.counted), 1.0 if jostled else 0.0


@inlined
def _cut_all(c: Class, count: int, k: int, stream: Array, aids: Aids | None) -> tuple[int, float]:
    """At condition k. Gives the new count of groups, and the weight that has gone the wrong
    way, as the condition is curved or there is no room."""
    p, own, state = c.p, c.own, c.state
    reach, flag = _SMOOTH_REACH if aids is None else _REACH, entry(p, p.size + 1, k)
    if not _call(c, EXAMINE + k, count, (c.values, reach, c.planes), aids):
        return count, 0.0
    astray = 0.0
    for group in range(count):
        row = row_of(p, own, group)
        low, plane = pointer(state, row), pointer(c.planes, row - own.rows)
        if not plane[WIDTH * NEAR] or (aids is not None and low[0] < RAREST):
            continue
        is_cut = plane[WIDTH * NEAR] >= 1
        astray += low[0] * (plane[WIDTH * NEAR] - is_cut)
        if not is_cut:
            continue
        if count == p.room:
            astray += low[0] * share_above(-abs(plane[WIDTH * GAP]), plane[WIDTH * VARIANCE])
            continue
        high = pointer(state, row_of(p, own, count))
        if aids is not None and own.counted:
            side = truncation.cut(
                p, low, high, plane, normal_buffer.ahead(aids.dice, stream, state, p.size + 2)
            )
            normal_buffer.spent(state, p.size + 2 if side == BOTH else 1)
        else:
            side = truncation.cut(p, low, high, plane, None)
        low[flag], high[flag] = side == HIGH, 1.0
        count += side == BOTH
    return count, astray


@inlined
def _is_due(count: int, most: int, clock: int) -> bool:
    """Whether to look for overlaps. That takes time as the square of the count, and only ever loses
    detail, so the more groups, the rarer. With far too many, merging down takes those pairs too."""
    return count <= _FEW or (count < 1.5 * most and clock % max(count // _FEW, 4) == 0)


@inlined
def _thin(c: Class, count: int, most: int, table: reduction.Table) -> tuple[int, float]:
    """Merge a mixture's groups. Gives how many are left, and the cost of the forced merges."""
    p, own, state = c.p, c.own, c.state
    resolution.notice_changes(p, own, state, count)
    if _is_due(count, most, int(state[CLOCK])) and not resolution.goes_one_by_one(p, own):
        count = resolution.merge_overlapping(p, own, state, count)
    if count <= most:
        return count, 0.0
    return most, reduction.merge_down(p, own, state, count, most, table)


@inlined
def step(c: Class, drive: float, leak: float, most: int, stream: Array, aids: Aids | None) -> float:
    """Gives the variance, in spike heights, that a mixture has failed to resolve."""
    p, own, state = c.p, c.own, c.state
    count, torn, inflow = int(state[own.at]), 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
    if aids is not None:
        count = _halve_all(c, count, stream, aids)
    for k in range(p.conditions + 1):
        if k == p.first_with_input:
            inflow = _inflow(c, count, drive, leak, stream, aids)
            if k < p.conditions:
                _call(c, FEED, count, inflow, aids)
        if k < p.conditions:
            count, astray = _cut_all(c, count, k, stream, aids)
            torn += astray * WHOLLY_TORN * p.swing**2
    given = c.values, (WIDE * p.scale) ** 2, WHOLLY_TORN * p.swing**2
    torn += _call(c, MOVE, count, given + inflow, aids)
    if aids is None:
        for group in range(1, count):
            component_moments.merge(p, state, own.rows, row_of(p, own, group))
        return 0.0
    strain = 0.0
    if count > 1:
        count, strain = _thin(c, count, most, aids.table)
    state[own.at] = count
    unresolved = strain * p.scale**2 * own.weight + torn
    return unresolved * own.unit / p.swing**2 if unresolved else 0.0
