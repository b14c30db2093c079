"""The engine that steps a few weighted Gaussians in place of a circuit's neurons.

It works from any neuron's equations, at a cost that does not depend on N. The method, and the
reasons for it, are in docs/methods/mixture.md.

Terms
    subpopulation  The neurons of one population that the same stimuli reach.
    component      A weight, a mean vector and a covariance matrix, which stand for some of a
                   subpopulation's neurons. A heterogeneous parameter is one more variable, which
                   never changes. For the length of a step, the input I is another.
    counted        In a mixture with finite N, a weight is a whole number of neurons, and the
                   components get the noise of a sample. Otherwise it is a share, and nothing is
                   random.
    condition      An `H`, `if`, `min`, `max` or `abs` in the equations. The map is smooth on each
                   *branch* that the conditions select.

The `gaussian` model keeps one component for each subpopulation, and `mixture` keeps up to `groups`.

One step of a subpopulation (`subpopulation_step`)
    1. Split each component that is too wide. Only the mixture does this.
       (`resolution`, `llvm.splitting`)
    2. Feed in the input: give each component the moments of I, from the coupling, the stimuli and
       the noise. (`llvm.input_moments`)
    3. Truncate at each condition: divide each component that straddles it, so that every part lies
       on one branch. (`llvm.condition_planes`, `truncation`)
    4. Propagate each part's moments through its branch of the map. (`llvm.moment_propagation`)
    5. Reduce: merge parts, keeping their total moments, until no more are left than the model
       keeps. (`reduction`, `ward_merging`)

Around that step
    `circuit_step`        steps all subpopulations, with their connections and stimuli
    `component_layout`    says where each number lies in a member's state
    `component_moments`   reads, merges and copies components, and sums them over a population
    `initial_components`  makes the first components
    `normal_buffer`       supplies the random numbers of counted neurons
    `parameter_spread`    keeps a heterogeneous parameter normally distributed
    `gaussian_jacobian`   differentiates the `gaussian` model's step
    `nonlinearity_check`  finds equations that are too curved in I for any Gaussian

Code that depends on the neuron's equations is written as LLVM, in `llvm`. The rest is numba.
"""

import numpy as np

from stimlab.lazy import Array
from stimlab.models.circuit import MAX_JACOBIAN_SIZE, Circuit
from stimlab.models.ensemble import SIGMA_INDEX, Engine, InitialStates, Linearisation, StepRequest
from stimlab.models.mixture import circuit_step, gaussian_jacobian
from stimlab.models.mixture.component_counts import MERGE_TOLERANCE
from stimlab.models.mixture.component_layout import MERGE_ERROR, build_layout
from stimlab.models.mixture.initial_components import initialise_members
from stimlab.models.mixture.nonlinearity_check import misjudges_noise
from stimlab.models.mixture.subpopulation_step import allocate_planes, allocate_workspace
from stimlab.neurons import branches


class MixtureEngine(Engine):
    """Steps Gaussian components: the `mixture` model if `is_mixture`, and else `gaussian`."""

    def __init__(self, is_mixture: bool) -> None:
        self.is_mixture = is_mixture

    def state_size(self, circuit: Circuit) -> int:
        """Return the number of doubles in one member's state."""
        return build_layout(circuit, self.is_mixture).state_size

    def initialise(self, circuit: Circuit, state: Array, starts: InitialStates) -> None:
        """Write the first components into `state`, which is [member, number] and arrives zeroed."""
        initialise_members(build_layout(circuit, self.is_mixture), circuit, state, starts)

    def advance(self, circuit: Circuit, work: StepRequest) -> None:
        """Step the requested members through their currents, and record their moments."""
        shared = build_layout(circuit, self.is_mixture)
        # The kernel writes each member's parameters into these two, and other threads share them.
        layout = shared._replace(
            parameters=shared.parameters.copy(), populations=shared.populations.copy()
        )
        planes = allocate_planes(layout)
        workspace = allocate_workspace(layout) if self.is_mixture else None
        has_two_variables = layout.populations["dimension"][0] == 2
        if self.is_mixture and circuit.is_homogeneous and has_two_variables:
            circuit_step.advance(layout, True, None, work, planes, workspace)
        else:
            circuit_step.advance(layout, None, True, work, planes, workspace)

    def merge_error(self, state: Array) -> Array:
        """Return the variance that each member has failed to resolve, summed over its steps.

        The unit is the tolerated variance, so more than 1 a step means too few components.
        """
        return state[:, MERGE_ERROR] / MERGE_TOLERANCE**2

    def is_too_nonlinear(self, circuit: Circuit, values: Array) -> Array:
        """Return, for each row of kernel values, whether a Gaussian misjudges one step's noise.

        A single row stands for the circuit as it is. Several rows are variants of its one
        population.
        """
        is_curved_in_input = any(
            branches.smooth_branches(population.neuron.equations).is_nonlinear_in_input
            for population in circuit.populations
        )
        if not is_curved_in_input:
            return super().is_too_nonlinear(circuit, values)
        if len(values) == 1:
            misjudged = (
                misjudges_noise(_ONE_GAUSSIAN, population) for population in circuit.populations
            )
            return np.array([any(misjudged)])
        variants = (
            circuit.population._replace(
                parameter_values=tuple(row[:SIGMA_INDEX]), sigma=row[SIGMA_INDEX]
            )
            for row in values
        )
        return np.array([misjudges_noise(_ONE_GAUSSIAN, variant) for variant in variants])

    def linearise(self, circuit: Circuit) -> Linearisation | str:
        """Return the derivative of the `gaussian` model, or the reason why there is none."""
        if self.is_mixture:
            return "it splits and merges its Gaussian components abruptly, so it has no Jacobian"
        if circuit.gaussian_state_size > MAX_JACOBIAN_SIZE:
            return (
                f"its moments and delays make {circuit.gaussian_state_size:,.0f} variables, "
                f"and stimlab computes a Jacobian for at most {MAX_JACOBIAN_SIZE}"
            )
        return gaussian_jacobian.linearise(circuit)


_ONE_GAUSSIAN = MixtureEngine(is_mixture=False)
"""The engine on which the nonlinearity of both models is checked."""
