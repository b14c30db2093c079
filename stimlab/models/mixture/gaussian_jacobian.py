"""The Jacobian of `gaussian`'s step, by central differences on each moment's own scale.

The numbers are the observed population's five moments, which follow from the rest; each class's
means and covariances, but for the constant ones of its parameters; and the delayed signals.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stimlab.codegen.jit import inlined, kernel, subroutine
from stimlab.codegen.pointers import pointer
from stimlab.codegen.simd import WIDTH
from stimlab.lazy import Array
from stimlab.models.ensemble import OrbitSegment
from stimlab.models.mixture import circuit_step, component_moments
from stimlab.models.mixture.component_layout import CLOCK, Plan, kind
from stimlab.models.mixture.llvm.component_blocks import MEAN

MOMENTS = 5
_STEP = 1e-6
_NARROWEST = 1e-5
"""Of a spike's height. Steps on a narrower cloud's scale would be lost in rounding."""
_COLUMN = np.dtype(
    [
        ("before", np.int64),  # its place in a member's state at step 0
        ("after", np.int64),  # and at step 1, when a history has moved on
        ("is_covariance", np.int64),
        ("first", np.int64),  # the places of the variances of its one or two variables
        ("second", np.int64),
        ("x", np.int64),  # and of x
        ("swing", np.float64),
    ]
)


class Frame(NamedTuple):
    """Between a member's state and the numbers."""

    columns: Array
    member: Array
    """One whose constants are filled in."""
    currents: Array
    """For each channel, a small current."""


def columns(plan: Plan) -> Array:
    found = []
    for p in plan.populations:
        for own in plan.classes[p["first_class"] : p["last_class"]]:
            means = [own["rows"] + WIDTH * (MEAN + i) for i in range(p["size"] + 1)]
            matrix = means[-1] + WIDTH
            diagonal = [matrix + WIDTH * i * (i + 3) // 2 for i in range(p["size"])]
            for j in range(p["variables"]):
                found.append((means[j], means[j], False, diagonal[j], 0, matrix, p["scale"]))
                for i in range(j, p["size"]):
                    at = diagonal[i] - WIDTH * (i - j)
                    found.append((at, at, True, diagonal[i], diagonal[j], matrix, p["scale"]))
    for link in plan.links:
        swing = plan.populations[link["source"]]["scale"]
        for slot in range(1, link["slots"]):
            places = link["history"] + slot, link["history"] + (slot + 1) % link["slots"]
            found.append((*places, False, CLOCK, 0, CLOCK, swing))
    return np.array(found, _COLUMN)


@inlined
def _load(frame: Frame, numbers: Array) -> None:
    frame.member[CLOCK] = 0
    for k, column in enumerate(frame.columns):
        frame.member[column.before] = numbers[MOMENTS + k]


@subroutine
def _mapped(
    plan: Plan, frame: Frame, numbers: Array, current: Array, out: Array, planes: Array
) -> None:
    state, p = pointer(frame.member, 0), kind(plan.populations[plan.observed], None)
    _load(frame, numbers)
    circuit_step.take_means(plan, state)
    circuit_step.step(plan, circuit_step.Step(state, current, None, pointer(planes, 0)), None)
    for k, column in enumerate(frame.columns):
        out[MOMENTS + k] = state[column.after]
    y = min(p.variables - 1, 1)
    out[0], out[1] = (
        component_moments.mean(p, plan.classes, state, 0),
        component_moments.mean(p, plan.classes, state, y),
    )
    for k, (i, j) in enumerate(((0, 0), (y, y), (y, 0))):
        out[2 + k] = component_moments.covariance(p, plan.classes, state, i, j)


@inlined
def _size(column: Any, member: Array) -> float:
    """On which the step varies with this number. Deviations stand to each other as ranges do."""
    first, x = math.sqrt(max(member[column.first], 0.0)), math.sqrt(max(member[column.x], 0.0))
    if column.is_covariance:
        widened = max(_NARROWEST * column.swing / x, 1.0) if x else 1.0
        own = first * math.sqrt(max(member[column.second], 0.0)) * widened**2
        return own or (1e-3 * column.swing) ** 2
    usual = column.swing * (first / x if first and x else 1e-3)
    return max(abs(member[column.before]), usual)


@kernel
def follow(
    plan: Plan, frame: Frame, numbers: Array, found: OrbitSegment, work: Array, planes: Array
) -> None:
    """Fill `found`, which arrives zeroed. `work` has three lines of numbers, and one of zeros."""
    moved = work[0]
    ahead = work[1]
    behind = work[2]
    current = work[3, : len(frame.currents)]
    count = len(frame.columns)
    for k in range(len(found.x)):
        for j in range(count + len(current)):
            _load(frame, numbers)
            if j < count:
                h = _STEP * _size(frame.columns[j], frame.member)
                slopes = found.jacobians[k, :, MOMENTS + j]
            else:
                h = frame.currents[j - count]
                slopes = found.inputs[k, :, j - count]
            for sign, out in (1.0, ahead), (-1.0, behind):
                for i in range(len(numbers)):
                    moved[i] = numbers[i] + (sign * h if i == MOMENTS + j else 0.0)
                for channel in range(len(current)):
                    current[channel] = sign * h if channel == j - count else 0.0
                _mapped(plan, frame, moved, current, out, planes)
            for i in range(len(numbers)):
                slopes[i] = (ahead[i] - behind[i]) / (2 * h)
        _mapped(plan, frame, numbers, current[:0], numbers, planes)
        found.x[k] = numbers[0]
