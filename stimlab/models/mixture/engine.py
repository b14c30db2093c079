"""Gaussian groups in place of neurons, for any equations and circuit, at a cost free of N.

docs/validity.md gives the method. One group for each class is `gaussian`; several are `mixture`.
"""

import numpy as np

from stimlab.lazy import Array
from stimlab.models.circuit import MAX_JACOBIAN_SIZE, Circuit
from stimlab.models.ensemble import (
    SIGMA,
    Engine,
    InitialStates,
    Linearisation,
    OrbitSegment,
    StepRequest,
)
from stimlab.models.mixture import (
    circuit_step,
    component_layout,
    gaussian_jacobian,
    initial_components,
    normal_buffer,
    reduction,
    subpopulation_step,
)
from stimlab.models.mixture.component_counts import MERGE_TOLERANCE
from stimlab.neurons import branches


class MixtureEngine(Engine):
    def __init__(self, is_mixture: bool) -> None:
        self.is_mixture = is_mixture

    def state_size(self, circuit: Circuit) -> int:
        return component_layout.of(circuit, self.is_mixture).size

    def initialise(self, circuit: Circuit, state: Array, starts: InitialStates) -> None:
        plan = component_layout.of(circuit, self.is_mixture)
        initial_components.place(plan, circuit, state, starts)
        for member in state:
            circuit_step.remember(plan, member)

    def advance(self, circuit: Circuit, work: StepRequest) -> None:
        plan = component_layout.of(circuit, self.is_mixture)
        plan = plan._replace(values=plan.values.copy(), populations=plan.populations.copy())
        aids = None
        if self.is_mixture:
            aids = subpopulation_step.Aids(normal_buffer.new(plan), reduction.new_table(plan))
        is_common = self.is_mixture and circuit.is_homogeneous and plan.populations["size"][0] == 2
        common, general = (True, None) if is_common else (None, True)
        circuit_step.advance(plan, common, general, work, subpopulation_step.new_planes(plan), aids)

    def merge_error(self, state: Array) -> Array:
        return state[:, component_layout.STRAINED] / MERGE_TOLERANCE**2

    def is_too_nonlinear(self, circuit: Circuit, values: Array) -> Array:
        from stimlab.models.mixture.nonlinearity_check import follows_noise

        populations = circuit.populations
        if not any(
            branches.smooth_branches(p.neuron.equations).is_curved_in_input for p in populations
        ):
            return super().is_too_nonlinear(circuit, values)
        if len(values) == 1:
            return np.array([not all(map(follows_noise, populations))])
        own = (
            circuit.population._replace(parameter_values=tuple(v[:SIGMA]), sigma=v[SIGMA])
            for v in values
        )
        return np.array([not follows_noise(p) for p in own])

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        if self.is_mixture:
            return "it cuts and merges by jumps, so it has no Jacobian"
        if circuit.gaussian_state_size > MAX_JACOBIAN_SIZE:
            count = f"its moments and delays make {circuit.gaussian_state_size:,.0f} variables"
            return f"{count}, and a Jacobian is taken of at most {MAX_JACOBIAN_SIZE}"
        plan = component_layout.of(circuit, False)
        currents = np.full(
            len(circuit.stimulus_targets), 1e-7 * circuit.population.neuron.scales.max_current
        )
        frame = gaussian_jacobian.Frame(
            gaussian_jacobian.columns(plan), np.zeros(plan.size), currents
        )
        size = gaussian_jacobian.MOMENTS + len(frame.columns)

        def state_of(starts: InitialStates) -> Array:
            frame.member[:] = 0
            self.initialise(circuit, frame.member[None], starts)
            numbers = np.append(
                np.zeros(gaussian_jacobian.MOMENTS), frame.member[frame.columns["before"]]
            )
            numbers[0] = frame.member[component_layout.MEANS + plan.observed]
            return numbers

        def orbit(state: Array, steps: int) -> OrbitSegment:
            found = OrbitSegment.zeros(steps, size, len(currents))
            work = np.zeros((4, size + len(currents)))
            gaussian_jacobian.follow(
                plan, frame, state, found, work, subpopulation_step.new_planes(plan)
            )
            return found

        return Linearisation(
            state_of,
            orbit,
            moment_count=gaussian_jacobian.MOMENTS,
            derived_count=gaussian_jacobian.MOMENTS,
        )
