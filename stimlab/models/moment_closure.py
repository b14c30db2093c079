"""What `meanfield`, `gaussian` and `mixture` share: each follows the moments of Gaussians."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from stimlab.diagnostics import Diagnostic, Message, Share, Subject
from stimlab.lazy import np
from stimlab.models.circuit import Circuit
from stimlab.models.model import ApproximationErrors, Model
from stimlab.models.network.model import NetworkModel
from stimlab.neurons.branches import smooth_branches

if TYPE_CHECKING:
    from stimlab.models.ensemble import Engine, Linearisation

_FEWEST_FOR_NORMAL_SPREAD = 20  # Fewer neurons than this lack the tails of their spread.

VARIANCE_FLOORED = Message("had a negative variance set to 0 on {share} of steps")
SPREAD_NOT_NORMAL = Message(
    "assumes a normal spread, but {neurons:g} neurons are too few to approximate one",
    "Use --models network, or raise {flag.N}.",
)
TOO_NONLINEAR = Message(
    "may be inaccurate, because the equations bend sharply within the range of the noise in I",
    "Use --models network, or lower {flag.sigma}.",
)


class MomentClosure(Model):
    """A reduced model that is derived from the neuron's equations by assuming Gaussians.

    It treats every graph as all-to-all coupling, and its cost does not grow with N.
    """

    is_exact_for_identical_neurons = True

    @abstractmethod
    def load_engine(self, circuit: Circuit) -> Engine:
        """Load the engine that steps this model's moments."""

    def prepare(self, circuit: Circuit) -> tuple[Engine, Circuit]:
        """Load this model's engine; or the network's, where nothing sets the neurons apart.

        The Gaussians then have no width, and the model is the single neuron. Stepping that neuron
        keeps it equal to the network to the last bit, even on a chaotic orbit.
        """
        if circuit.has_identical_trajectories:
            return NetworkModel().prepare(circuit.without_graphs())
        return self.load_engine(circuit), circuit.without_graphs()

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        if circuit.has_closed_form:  # Its variances have eigenvalues too, even without noise.
            return self.load_engine(circuit).linearise(circuit)
        return super().linearise(circuit)

    def starting_circuit(self, circuit: Circuit) -> Circuit:
        return circuit if circuit.is_homogeneous else circuit.with_representative_neurons()

    def base_cost(self, circuit: Circuit) -> float:
        """Estimate the nanoseconds of a step for the default neuron."""
        return 10

    def step_cost(self, circuit: Circuit) -> float:
        if circuit.has_closed_form or circuit.has_identical_trajectories:
            return 2 + self.base_cost(circuit)
        factor = sum(
            5 * population.neuron.equations.nanoseconds_per_step
            for population in circuit.populations
        )
        return self.base_cost(circuit) * factor

    def component_slots(self, circuit: Circuit, condition_count: int) -> int:
        """Estimate how many Gaussians a state has room for. Each condition truncates them."""
        return 16

    def state_bytes(self, circuit: Circuit) -> float:
        if circuit.has_closed_form and self.is_single_gaussian:
            return 1000
        condition_count = max(
            len(smooth_branches(population.neuron.equations).conditions)
            for population in circuit.populations
        )
        history = self.history_bytes(circuit)
        numbers_per_slot = circuit.gaussian_state_size + 2 * condition_count - history / 8
        slots = self.component_slots(circuit, condition_count)
        return 2000 + history + 16 * slots * numbers_per_slot

    def history_bytes(self, circuit: Circuit) -> float:
        return 8 * sum(connection.delay for connection in circuit.connections)

    def follows_each_neuron(self, circuit: Circuit, neuron_count: float) -> bool:
        """Return whether so few heterogeneous neurons would each get a Gaussian of their own."""
        return False

    def check_approximations(
        self, subject: Subject, circuit: Circuit, errors: ApproximationErrors, among: Any
    ) -> list[Diagnostic]:
        was_floored = among & (errors.floored_steps > 0)
        share = Share(
            np.sum(errors.floored_steps * was_floored), np.sum(errors.steps * was_floored)
        )
        diagnostics = subject.report_if(was_floored, VARIANCE_FLOORED, share=share)

        small_sizes = [
            population.N
            for population in circuit.populations
            if population.spread and population.N < _FEWEST_FOR_NORMAL_SPREAD
        ]
        if small_sizes and not self.follows_each_neuron(circuit, max(small_sizes)):
            diagnostics += subject.report_if(among, SPREAD_NOT_NORMAL, neurons=min(small_sizes))

        return diagnostics + subject.report_if(among & errors.is_too_nonlinear, TOO_NONLINEAR)
