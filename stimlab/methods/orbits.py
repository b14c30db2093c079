"""Free orbits of a deterministic model, with their Jacobians."""

from __future__ import annotations

import math
from collections.abc import Iterator

from stimlab import models
from stimlab.analysis import DIVERGENCE
from stimlab.lazy import Array, np
from stimlab.methods import runs
from stimlab.methods.base import report_work
from stimlab.protocol.spec import Point

_CHUNK = 2048


def obstacle(model: str, point: Point) -> str | None:
    """Why the model cannot be linearised here, if it cannot."""
    tangent = models.load(model).tangent(point.population)
    return tangent if isinstance(tangent, str) else None


class Orbit:
    """One trial, from the same start as in any free run."""

    def __init__(self, model: str, point: Point, trial: int = 0) -> None:
        self.population = point.population
        tangent = models.load(model).tangent(self.population)
        assert not isinstance(tangent, str)
        self._tangent, self._cost = tangent, runs.step_cost(model, point)
        self.state = np.zeros(tangent.size)
        self.state[:2] = np.ravel(runs.free_start(point, runs.seeds(point, [trial])))
        self.clock = self.diverged = 0

    def play(self, steps: int) -> Iterator[tuple[Array, Array]]:
        """Yield stretches of x, each with the Jacobians of the steps that led to it."""
        for done in range(0, 0 if self.diverged else steps, _CHUNK):
            count, size = min(_CHUNK, steps - done), len(self.state)
            x, jacobians = np.empty(count), np.empty((count, size, size))
            self._tangent.orbit(self.population, self.state, x, jacobians)
            report_work.get()(count * self._cost)
            if (wild := np.flatnonzero(~(np.abs(x) <= DIVERGENCE))).size:
                self.diverged = self.clock + int(wild[0]) + 1
                return
            self.clock += count
            yield x, jacobians

    def lyapunov(self, transient: int, steps: int) -> tuple[float, Array]:
        """The largest Lyapunov exponent, a step, and the last few thousand values of x."""
        from stimlab.analysis.linear import stretch

        vectors = np.full((2, len(self.state)), 1 / math.sqrt(len(self.state)))
        for _, jacobians in self.play(transient):
            stretch(jacobians, vectors)
        growth, tail = 0.0, np.empty(0)
        for x, jacobians in self.play(steps):
            growth += stretch(jacobians, vectors)
            tail = np.concatenate([tail[-_CHUNK:], x])
        return growth / steps, tail
