"""Follow a deterministic model along its free orbit, with the Jacobian of every step.

The adjoint method and `stability` both rest on this.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from stimlab.jobs import report_work
from stimlab.lazy import Array, np
from stimlab.models.circuit import MAX_JACOBIAN_SIZE
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import initial_states
from stimlab.simulation.runs import trial_seeds

if TYPE_CHECKING:
    from stimlab.models.ensemble import OrbitSegment

_SEGMENT_STEPS = 2048
_SEGMENT_NUMBERS = 1 << 20  # The most entries of Jacobians that a segment may hold.


class LyapunovEstimate(NamedTuple):
    """How fast a small perturbation grows along one orbit."""

    exponent: float
    """The largest Lyapunov exponent, per step; −inf if every perturbation is wiped out."""
    final_x: Array
    """The last few thousand values of X."""
    has_reset: bool
    """Whether some step resets x."""


def why_no_jacobian(model: Model, point: Point) -> str | None:
    """Return a phrase that says why the model cannot be linearised here, or None if it can."""
    linearisation = model.linearise(point.circuit)
    return linearisation if isinstance(linearisation, str) else None


def how_to_get_jacobian(model: Model, point: Point) -> str:
    """Return, for a hint, what to use in place of a model that cannot be linearised here."""
    if model.is_single_gaussian:  # Only the size of its state can stand in the way.
        return "shorter delays"
    if point.circuit.has_closed_form and "observe" not in point.settings:
        return "--models meanfield,gaussian"
    return "--models gaussian"


def jacobian_bytes(point: Point, steps: float) -> float:
    """Estimate the memory for the Jacobians of so many steps, in the largest model with any."""
    sizes = point.circuit.network_state_size, point.circuit.gaussian_state_size
    largest = max((size for size in sizes if size <= MAX_JACOBIAN_SIZE), default=0)
    return 8 * steps * largest**2


class Orbit:
    """One trial of a model that can be linearised. It starts as that trial of a free run does.

    Attributes:
        state: The present state. Its first number is X.
        diverged_step: The step at which it diverged, or 0 if it has not.
    """

    def __init__(self, model: Model, point: Point, trial: int = 0) -> None:
        linearisation = model.linearise(point.circuit)
        assert not isinstance(linearisation, str), "check why_no_jacobian first"
        self.linearisation = linearisation
        states = initial_states.for_free_run(model, point, [trial], trial_seeds(point, [trial]))
        self.state = linearisation.initial_state(states)
        self.diverged_step = 0
        self._point = point
        self._clock = 0
        self._step_cost = model.step_cost(point.circuit)

    def advance(self, steps: int) -> Iterator[OrbitSegment]:
        """Advance the orbit, and yield it in segments. It stops for good if it diverges."""
        if self.diverged_step:
            return
        segment_steps = min(_SEGMENT_STEPS, _SEGMENT_NUMBERS // len(self.state) ** 2)
        for done in range(0, steps, segment_steps):
            segment = self.linearisation.orbit(self.state, min(segment_steps, steps - done))
            report_work.get()(len(segment.x) * self._step_cost)
            np.minimum(segment.x, self._point.observed.ceiling(), out=segment.x)
            is_bounded = np.abs(segment.x) <= self._point["limit"]  # False for NaN too.
            if not is_bounded.all():
                self.diverged_step = self._clock + int(is_bounded.argmin()) + 1
                return
            self._clock += len(segment.x)
            yield segment

    def estimate_lyapunov(self, transient: int, steps: int) -> LyapunovEstimate:
        """Let a perturbation align itself during the transient, and then measure its growth."""
        from stimlab.analysis.tangent_dynamics import grow_perturbation

        size = len(self.state)
        vectors = np.full((2, size), 1 / math.sqrt(size))  # The perturbation, and working space.
        if not self._point.circuit.is_homogeneous:
            # The same push to every neuron would never set them apart, so vary it irregularly.
            vectors[0] = np.cos(np.arange(size, dtype=np.int64) ** 2)
            vectors[0] /= np.linalg.norm(vectors[0])
        for segment in self.advance(transient):
            grow_perturbation(segment.jacobians, vectors)

        kept_steps = _SEGMENT_STEPS * self._point.neuron.scales.time_factor
        log_growth = 0.0
        final_x = np.empty(0)
        has_reset = False
        for segment in self.advance(steps):
            log_growth += grow_perturbation(segment.jacobians, vectors)
            final_x = np.concatenate([final_x[-kept_steps:], segment.x])
            has_reset |= segment.resets or self._falls_as_at_reset(segment.x)
        return LyapunovEstimate(log_growth / steps, final_x, has_reset)

    def _falls_as_at_reset(self, x: Array) -> bool:
        """Return whether X shows the neuron's reset. The Jacobians hide one that subtracts."""
        levels = self._point.observed.reset_levels()
        return levels is not None and bool((np.diff(x) < levels.reset - levels.halfway).any())
