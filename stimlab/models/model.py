"""What every model declares: what it can do, what it costs, and how it checks itself.

The rest of the package asks a `Model` these things, and never tests for a model by its name. A
model object is light, and travels with each task. Its `Engine` does the stepping.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from stimlab.diagnostics import Diagnostic, Subject
from stimlab.lazy import Array
from stimlab.models.circuit import Circuit

if TYPE_CHECKING:
    from stimlab.models.ensemble import Engine, Linearisation


class ApproximationErrors(NamedTuple):
    """What an engine reported of its own approximations, summed over some trials.

    Each field is a number, or for a batch an array with a value for each point.
    """

    steps: Any
    """The steps that were simulated."""
    floored_steps: Any
    """The steps on which a negative variance was set to 0."""
    merge_error: Any
    """The detail lost by merging Gaussian components. More than 1 a step is too much."""
    is_too_nonlinear: Any
    """Whether the equations bend too much within the input's noise for a Gaussian to follow."""


class FreeRunFacts(NamedTuple):
    """What a model needs in order to judge whether a free run had enough resolution."""

    circuit: Circuit
    events: Array
    """The event detector's records, as [point, trial]."""
    merge_error: Array
    """As in `ApproximationErrors`, but as [point, trial]."""
    theta: float
    rearm: float
    longest_wait: Any
    """The longest silence that could still be a wait for the next onset, at each point."""
    couplings: Sequence[Any]
    """For each population, its coupling c at each point, whether or not that is delayed."""
    sigmas: Sequence[Any]
    """For each population, the standard deviation of the noise in its input at each point."""
    noises_on_x: Sequence[Any]
    """For each population, the standard deviation that this noise adds to x in one step."""


class ConvergenceCheck(ABC):
    """A model's check that a free run would not change at a finer resolution.

    The caller first runs one trial at `trial_resolution` for the `points_to_test`, if there are
    any, and hands it to `compare`. It then reads `wanted_resolution` and `warnings`.
    """

    points_to_test: Array
    """For each point, whether only a trial at another resolution can tell."""
    trial_resolution: int

    @abstractmethod
    def compare(self, trial_events: Array) -> None:
        """Take in the event records of that trial, one for each of the `points_to_test`."""

    @abstractmethod
    def wanted_resolution(self) -> Array:
        """Return, for each point, the resolution that it should have: its own, or a finer one."""

    @abstractmethod
    def warnings(self, subject: Subject, points: Array) -> list[Diagnostic]:
        """Return the warnings for the points, given as a mask, that keep their resolution."""

    @abstractmethod
    def describe_refinement(self, subject: Subject, resolution: int) -> list[Diagnostic]:
        """Return the note that tells the user of points that were run again at this resolution."""


class Model(ABC):
    """A way to simulate a circuit. The defaults suit a deterministic model of a few variables."""

    name: str
    about: str
    """One line for the reference manual."""

    simulates_each_neuron = False
    """Whether it has single neurons, which can be watched and can be wired by a graph."""
    depends_on_N = False
    """Whether the number of neurons matters to it. If so, noise reaches its population mean."""
    is_exact_for_identical_neurons = False
    """Whether it equals the network wherever nothing sets the neurons apart."""
    is_single_gaussian = False
    """Whether it takes each population to be one Gaussian distribution."""
    refines_single_gaussian = False
    """Whether it is worth suggesting where a single Gaussian fails."""
    resolution_key: str | None = None
    """The protocol key, if any, that makes it finer and slower. No other model uses that key."""
    batch_boundaries: Mapping[str, float] = MappingProxyType({})
    """For some settings, a value that must not have points of one batch on both of its sides."""
    divergence_hint = ""
    """What the user can do if this model diverges where the network does not."""

    def __repr__(self) -> str:
        return f"<Model {self.name}>"

    # Running it.

    @abstractmethod
    def prepare(self, circuit: Circuit) -> tuple[Engine, Circuit]:
        """Load the engine that steps this model, and return it with the circuit to give it."""

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        """Return the model's Jacobians along an orbit, or a phrase that says why it has none."""
        engine, engine_circuit = self.prepare(circuit)
        return engine.linearise(engine_circuit)

    def starting_circuit(self, circuit: Circuit) -> Circuit:
        """Return the circuit whose neurons' initial states are handed to the engine."""
        return circuit

    def is_random(self, circuit: Circuit) -> bool:
        """Return whether two trials from the same initial state can differ."""
        return False

    def unsupported_reason(self, has_closed_form: bool) -> str | None:
        """Return why the model cannot run a protocol, and the fix; or None if it can.

        `has_closed_form` says whether the protocol is one homogeneous population of the
        Courbage–Nekorkin map.
        """
        return None

    def is_validated_at(self, couplings: Sequence[float]) -> bool:
        """Return whether it is known to hold for the default neuron at these values of c."""
        return True

    # Rough costs, which size tasks and move the progress bar.

    @abstractmethod
    def step_cost(self, circuit: Circuit) -> float:
        """Estimate the nanoseconds that one step of one trial takes."""

    @abstractmethod
    def state_bytes(self, circuit: Circuit) -> float:
        """Estimate the memory that one trial's state takes, with its `history_bytes`."""

    def history_bytes(self, circuit: Circuit) -> float:
        """Estimate the part of `state_bytes` that holds the past for delayed connections."""
        return 0

    def graph_bytes(self, circuit: Circuit) -> float:
        """Estimate the part of `shared_bytes` that graphs take while they are built."""
        return 0

    def shared_bytes(self, circuit: Circuit) -> float:
        """Estimate the memory that all trials share."""
        return 0

    # Its own checks.

    def check_approximations(
        self, subject: Subject, circuit: Circuit, errors: ApproximationErrors, among: Any
    ) -> list[Diagnostic]:
        """Report where the model's approximations gave way, at the points of the mask `among`."""
        return []

    def resolution(self, circuit: Circuit) -> int | None:
        """Return the value of `resolution_key` that holds for this circuit, given or not."""
        return None

    def check_convergence(self, facts: FreeRunFacts) -> ConvergenceCheck | None:
        """Begin the check of a free run's resolution; or return None if it needs no check."""
        return None
