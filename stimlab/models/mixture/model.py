"""The declaration of the `mixture` model: a few Gaussian components for each population."""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.models.circuit import Circuit
from stimlab.models.mixture.component_counts import DEFAULT_COMPONENTS, WEAK_COUPLING
from stimlab.models.mixture.convergence import ComponentCountCheck, more_components_hint
from stimlab.models.model import ApproximationErrors, ConvergenceCheck, FreeRunFacts
from stimlab.models.moment_closure import MomentClosure

if TYPE_CHECKING:
    from stimlab.models.ensemble import Engine, Linearisation

# The couplings c between which it has been measured to hold for the default neuron.
_WEAKEST_VALIDATED = 0.03
_STRONGEST_VALIDATED = 1.2

TOO_FEW_COMPONENTS = Message(
    "may be inaccurate, because its {components} Gaussian components are too few for these neurons"
)


class MixtureModel(MomentClosure):
    """A Gaussian mixture, which can follow a population that splits, and has finite-size noise."""

    name = "mixture"
    about = "a few Gaussian components for each population, with the noise of a finite N"
    depends_on_N = True
    refines_single_gaussian = True
    resolution_key = "groups"
    # The default number of components changes there, and a batch shares one number.
    batch_boundaries = MappingProxyType({"c": WEAK_COUPLING})
    divergence_hint = (
        "A Gaussian component that grows too wide can run away. "
        "Raise --groups, or use --models network."
    )

    def load_engine(self, circuit: Circuit) -> Engine:
        from stimlab.models.mixture.engine import MixtureEngine

        return MixtureEngine(is_mixture=True)

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        """Return why it has no Jacobian. That holds even where the network is run in its place."""
        return self.load_engine(circuit).linearise(circuit)

    def is_random(self, circuit: Circuit) -> bool:
        """Return whether trials can differ. They can even without noise, if neurons have a spread:
        the number of neurons on either side of a truncation is drawn at random."""
        if all(math.inf == population.N for population in circuit.populations):
            return False
        return circuit.is_noisy or any(population.spread for population in circuit.populations)

    def is_validated_at(self, couplings: Sequence[float]) -> bool:
        return all(_WEAKEST_VALIDATED <= c <= _STRONGEST_VALIDATED for c in couplings)

    def base_cost(self, circuit: Circuit) -> float:
        components = min(circuit.max_components, circuit.largest_simulated_count)
        # The cost grows faster than the count, because merging weighs components pair by pair.
        return 100 * max(components / DEFAULT_COMPONENTS, 1) ** 1.5

    def component_slots(self, circuit: Circuit, condition_count: int) -> int:
        return 2 * max(1 + condition_count, 3) * circuit.max_components

    def follows_each_neuron(self, circuit: Circuit, neuron_count: float) -> bool:
        return neuron_count <= circuit.max_components

    def check_approximations(
        self, subject: Subject, circuit: Circuit, errors: ApproximationErrors, among: Any
    ) -> list[Diagnostic]:
        has_too_few = among & (errors.merge_error > errors.steps)
        message = TOO_FEW_COMPONENTS.with_hint(more_components_hint(circuit))
        diagnostics = subject.report_if(has_too_few, message, components=circuit.max_components)
        return diagnostics + super().check_approximations(subject, circuit, errors, among)

    def resolution(self, circuit: Circuit) -> int:
        return circuit.max_components

    def check_convergence(self, facts: FreeRunFacts) -> ConvergenceCheck | None:
        if facts.circuit.largest_simulated_count <= facts.circuit.max_components:
            return None  # Each neuron can have a component of its own, which is exact.
        return ComponentCountCheck(facts)
