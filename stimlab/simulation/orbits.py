"""Free orbits of a deterministic model, with their Jacobians."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from stimlab import models
from stimlab.jobs import report_work
from stimlab.lazy import Array, np
from stimlab.models.circuit import MAX_JACOBIAN_SIZE
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import initial_states, runs, task_sizes

if TYPE_CHECKING:
    from stimlab.models.ensemble import OrbitSegment

_CHUNK, _CHUNK_NUMBERS = 2048, 1 << 20


class Growth(NamedTuple):
    exponent: float
    """The largest Lyapunov exponent, a step; −inf if every disturbance is wiped out."""
    tail: Array
    """The last values of x."""
    resets: bool
    """Whether some step sets x to a constant, whatever the state and the current."""


def remedy(model: str, point: Point) -> str:
    """For an `obstacle`."""
    if model == "gaussian":
        return "shorter delays"
    papers = point.circuit.has_closed_form and "observe" not in point.settings
    return "--models meanfield,gaussian" if papers else "--models gaussian"


def jacobian_bytes(point: Point, steps: float) -> float:
    sizes = (
        size
        for size in (point.circuit.network_state_size, point.circuit.gaussian_state_size)
        if size <= MAX_JACOBIAN_SIZE
    )
    return 8 * steps * max(sizes, default=0) ** 2


def obstacle(model: str, point: Point) -> str | None:
    """Why the model cannot be linearised here, if it cannot."""
    tangent = models.linearised(model, point.circuit)
    return tangent if isinstance(tangent, str) else None


class Orbit:
    """One trial, from the same start as in any free run."""

    def __init__(self, model: str, point: Point, trial: int = 0) -> None:
        tangent = models.linearised(model, point.circuit)
        assert not isinstance(tangent, str)
        self.tangent, self._limit = tangent, point["limit"]
        self.state = tangent.initial_state(
            initial_states.free(model, point, [trial], runs.seeds(point, [trial]))
        )
        self._is_plain = point.circuit.is_homogeneous
        self._cost = task_sizes.step_cost(model, point)
        self._chunk = min(_CHUNK, _CHUNK_NUMBERS // len(self.state) ** 2)
        self._tail = _CHUNK * point.neuron.scales.time_factor
        self.clock = self.diverged = 0

    def play(self, steps: int) -> Iterator[OrbitSegment]:
        for done in range(0, 0 if self.diverged else steps, self._chunk):
            stretch = self.tangent.orbit(self.state, min(self._chunk, steps - done))
            report_work.get()(len(stretch.x) * self._cost)
            if (wild := np.flatnonzero(~(np.abs(stretch.x) <= self._limit))).size:
                self.diverged = self.clock + int(wild[0]) + 1
                return
            self.clock += len(stretch.x)
            yield stretch

    def lyapunov(self, transient: int, steps: int) -> Growth:
        from stimlab.analysis.tangent_dynamics import grow_perturbation

        vectors = np.full((2, len(self.state)), 1 / math.sqrt(len(self.state)))
        if not self._is_plain:  # The same push to every neuron would never set them apart.
            vectors[0] = np.cos(np.arange(len(self.state)) ** 2)
            vectors[0] /= np.linalg.norm(vectors[0])
        for part in self.play(transient):
            grow_perturbation(part.jacobians, vectors)
        growth, tail, resets = 0.0, np.empty(0), False
        for part in self.play(steps):
            growth += grow_perturbation(part.jacobians, vectors)
            tail = np.concatenate([tail[-self._tail :], part.x])
            resets |= part.resets
        return Growth(growth / steps, tail, resets)
