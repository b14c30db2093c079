"""Free orbits of a deterministic model, with their Jacobians."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from stimlab import models
from stimlab.lazy import Array, np
from stimlab.methods import runs
from stimlab.methods.base import report_work
from stimlab.protocol.spec import Point

if TYPE_CHECKING:
    from stimlab.models.ensemble import Stretch

_CHUNK = 2048


class Growth(NamedTuple):
    exponent: float
    """The largest Lyapunov exponent, a step; −inf if every disturbance is wiped out."""
    tail: Array
    """The last values of x."""
    resets: bool
    """Whether some step sets x to a constant, whatever the state and the current."""


def remedy(point: Point) -> str:
    """For an `obstacle`."""
    return "--models meanfield,gaussian" if point.neuron.is_papers else "--sigma 0"


def obstacle(model: str, point: Point) -> str | None:
    """Why the model cannot be linearised here, if it cannot."""
    tangent = models.load(model).tangent(point.population)
    return tangent if isinstance(tangent, str) else None


class Orbit:
    """One trial, from the same start as in any free run."""

    def __init__(self, model: str, point: Point, trial: int = 0) -> None:
        tangent = models.load(model).tangent(point.population)
        assert not isinstance(tangent, str)
        self._tangent, self._cost, self._limit = (
            tangent,
            runs.step_cost(model, point),
            point["limit"],
        )
        (start,) = runs.free_start(point, [trial], runs.seeds(point, [trial]))
        self.state = np.append(start, np.zeros(tangent.size - len(start)))
        self._tail = _CHUNK * point.neuron.scales.stretch
        self.clock = self.diverged = 0

    def play(self, steps: int) -> Iterator[Stretch]:
        for done in range(0, 0 if self.diverged else steps, _CHUNK):
            stretch = self._tangent.orbit(self.state, min(_CHUNK, steps - done))
            report_work.get()(len(stretch.x) * self._cost)
            if (wild := np.flatnonzero(~(np.abs(stretch.x) <= self._limit))).size:
                self.diverged = self.clock + int(wild[0]) + 1
                return
            self.clock += len(stretch.x)
            yield stretch

    def lyapunov(self, transient: int, steps: int) -> Growth:
        from stimlab.analysis.linear import stretch

        vectors = np.full((2, len(self.state)), 1 / math.sqrt(len(self.state)))
        for part in self.play(transient):
            stretch(part.jacobians, vectors)
        growth, tail, resets = 0.0, np.empty(0), False
        for part in self.play(steps):
            growth += stretch(part.jacobians, vectors)
            tail = np.concatenate([tail[-self._tail :], part.x])
            resets |= not (part.jacobians[:, 0].any(axis=1) | (part.inputs[:, 0] != 0)).all()
        return Growth(growth / steps, tail, resets)
