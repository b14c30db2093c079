"""Convergence check for the mixture: decide whether to repeat a free run with more components.

A large merge error already shows that there are too few components, and has a warning of its own.
This check is for the runs where that error is small, and the firing may be wrong all the same.
docs/methods/mixture.md describes the cases. Event records are [point, trial] throughout.
"""

from typing import Any

from stimlab.analysis.cycle_statistics import cycle_counts, interval_cv, mean_period
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.lazy import Array, np
from stimlab.models.circuit import Circuit
from stimlab.models.mixture.component_counts import (
    MAX_COMPONENTS,
    MERGE_TOLERANCE,
    STRONG_CONTRACTION,
    WEAK_COUPLING,
)
from stimlab.models.model import ConvergenceCheck, FreeRunFacts

# Merge errors a step, where 1 is the most that is tolerated.
_SLIGHT_ERROR = 0.01  # Below this, the components have hardly ever run short.
_WEAK_COUPLING_ERROR = 0.1  # What the lost shape of a weakly coupled population is worth.

# Coefficients of variation of the time between onsets.
_STEADY_CV = 0.05  # Above this, a single trial cannot vouch for the rate.
_REGULAR_CV = 0.1  # Below this, X's peaks are alike, so only a real error moves them past theta.
_CHANCE_CV = 0.5  # Above this, onsets come by chance.

_FEW_NEURONS = 100  # Up to this many, the sample variance of the neurons can decide the firing.
_REFINEMENT_FACTOR = 4  # A finer run has this many times the components.
_RATE_TOLERANCE = 0.02  # The share by which the rate may change in the finer run.
_HEIGHT_TOLERANCE = 0.03  # The share by which X's peak-to-peak height may change there.

FIRING_BY_CHANCE = Message(
    "may be far off, because chance sets the firing of these weakly coupled neurons",
    "With --groups at least N it is exact.",
)
TURNS_NEAR_LEVEL = Message(
    "may gain or lose cycles, because a peak or trough of X is too near to theta or rearm",
    "Move {flag.theta} and {flag.rearm} well within the range of X, "
    "or check it against the network.",
)
NOT_CONVERGED = Message(
    "has not converged: its rate or the height of X changes with {components} Gaussian components"
)
REFINED = Message(
    "was run again with {components} Gaussian components in place of {default}",
    separate_by=("components", "default"),
)
REFINED_TO_EACH_NEURON = Message(
    "was run again with {components} Gaussian components, one for each neuron, "
    "in place of {default}",
    separate_by=("components", "default"),
)


def more_components_hint(circuit: Circuit) -> str:
    """Return what the user can do about a mixture that has too few components."""
    if circuit.max_components == MAX_COMPONENTS:
        return "Use --models network, as --groups goes no higher."
    return "Raise --groups, or check it against the network."


class ComponentCountCheck(ConvergenceCheck):
    """Finds the points of a free run at which the mixture needs more components."""

    def __init__(self, facts: FreeRunFacts) -> None:
        self._circuit = facts.circuit
        self._events = facts.events
        self._is_weakly_coupled = _is_weakly_coupled(facts)

        events = facts.events
        error = np.nansum(facts.merge_error, axis=-1) / events["clock"].sum(axis=-1)
        # The other points have been warned of already, for their error or their divergence.
        seems_sound = (error <= 1) & ~events["diverged"].any(axis=-1)
        can_be_exact = facts.circuit.largest_simulated_count <= MAX_COMPONENTS

        self._fires_by_chance = (seems_sound | can_be_exact) & _fires_by_chance(facts)
        self._turns_near_level = seems_sound & _turns_near_level(facts, error)
        # Such a rate depends on the shape of the population's distribution.
        is_unsteady = self._is_weakly_coupled & (interval_cv(events) > _STEADY_CV)
        self._is_unsteady = seems_sound & is_unsteady

        # Under the weakest coupling, neurons that fall behind can build up, with no merge error,
        # until they break the rhythm.
        has_weakest_coupling = np.min(facts.couplings, axis=0) < WEAK_COUPLING
        self.points_to_test = seems_sound & ((error > _SLIGHT_ERROR) | has_weakest_coupling)
        self.trial_resolution = _count_to_compare_with(facts.circuit)
        self._has_changed = np.zeros(len(events), bool)

    def compare(self, trial_events: Array) -> None:
        tested = self.points_to_test
        self._has_changed[tested] = _is_beyond_scatter(self._events[tested], trial_events)

    def wanted_resolution(self) -> Array:
        circuit = self._circuit
        after_change = np.where(self._has_changed, self.trial_resolution, 0)

        finer_count = self.trial_resolution
        if circuit.largest_simulated_count <= MAX_COMPONENTS:
            finer_count = int(circuit.largest_simulated_count)
        is_doubtful = self._fires_by_chance | self._turns_near_level | self._is_unsteady
        # Strong coupling holds identical neurons together, which leaves nothing more to resolve.
        is_heterogeneous = any(each.heterogeneous_parameters for each in circuit.populations)
        can_gain = self._is_weakly_coupled | is_heterogeneous
        after_doubt = np.where(is_doubtful & can_gain, finer_count, 0)

        return np.maximum(circuit.max_components, np.maximum(after_change, after_doubt))

    def warnings(self, subject: Subject, points: Array) -> list[Diagnostic]:
        hint = more_components_hint(self._circuit)
        by_chance = FIRING_BY_CHANCE
        if self._circuit.largest_simulated_count > MAX_COMPONENTS:
            by_chance = by_chance.with_hint(hint)
        return [
            *subject.report_if(self._fires_by_chance[points], by_chance),
            *subject.report_if(self._turns_near_level[points], TURNS_NEAR_LEVEL),
            *subject.report_if(
                self._has_changed[points],
                NOT_CONVERGED.with_hint(hint),
                components=self.trial_resolution,
            ),
        ]

    def describe_refinement(self, subject: Subject, resolution: int) -> list[Diagnostic]:
        is_exact = resolution == self._circuit.largest_simulated_count
        message = REFINED_TO_EACH_NEURON if is_exact else REFINED
        default = self._circuit.max_components
        return subject.report_if(True, message, components=resolution, default=default)


def _is_weakly_coupled(facts: FreeRunFacts) -> Any:
    """Return whether any population, observed or not, is coupled so weakly that noise builds up.

    In one step, coupling closes the share c × `noise_on_x`/σ of a neuron's distance from the mean.
    """
    is_weak = [
        c * noise_on_x < STRONG_CONTRACTION * sigma
        for c, noise_on_x, sigma in zip(facts.couplings, facts.noises_on_x, facts.sigmas)
    ]
    return np.any(is_weak, axis=0)


def _fires_by_chance(facts: FreeRunFacts) -> Array:
    """Return whether the firing may depend on something that Gaussian components lack.

    That is the sample variance of a few neurons, or the far tail of the distribution of many. It
    matters only under weak coupling. The firing is then irregular, and with many neurons also rare.
    """
    is_irregular = interval_cv(facts.events) > _CHANCE_CV
    is_rare = mean_period(facts.events) > facts.longest_wait / 2
    has_few_neurons = facts.circuit.largest_simulated_count <= _FEW_NEURONS
    return _is_weakly_coupled(facts) & is_irregular & (is_rare | has_few_neurons)


def _turns_near_level(facts: FreeRunFacts, merge_error: Array) -> Array:
    """Return whether X turns nearer to `theta` or `rearm` than merging may have displaced it.

    The mixture can then gain or lose whole cycles. `merge_error` is each point's, for one step.
    """
    events = facts.events
    lowest = events["low"].mean(axis=-1)
    highest = events["high"].mean(axis=-1)
    height = _peak_to_peak(events).mean(axis=-1)

    # In an irregular rhythm some peak lies close to the level, so even a slight error decides.
    least_error = np.where(_is_weakly_coupled(facts), _WEAK_COUPLING_ERROR, _SLIGHT_ERROR)
    is_regular = interval_cv(events) < _REGULAR_CV
    error = np.where(is_regular, merge_error, np.maximum(merge_error, least_error))
    spike_height = facts.circuit.population.neuron.scales.spike_height
    displacement = MERGE_TOLERANCE * spike_height * np.sqrt(error)

    peak_margin = abs(lowest + height - facts.theta)
    trough_margin = abs(highest - height - facts.rearm)
    is_near = np.minimum(peak_margin, trough_margin) < displacement
    may_span_levels = (highest + displacement > facts.theta) & (lowest - displacement < facts.rearm)
    return is_near & may_span_levels


def _peak_to_peak(events: Array) -> Array:
    """Return each trial's max − min of X: the mean over its cycles, or else over the whole run."""
    cycles = cycle_counts(events)
    over_cycles = events["peak_to_peak_sum"] / np.maximum(cycles, 1)
    return np.where(cycles > 0, over_cycles, events["high"] - events["low"])


def _count_to_compare_with(circuit: Circuit) -> int:
    """Return the number of components for a test trial: more, or fewer if it has the most."""
    count = circuit.max_components
    most = int(min(circuit.largest_simulated_count, MAX_COMPONENTS))
    if count == most:
        return count // 2
    finer_count = _REFINEMENT_FACTOR * count
    return finer_count if 2 * finer_count <= most else most


def _is_beyond_scatter(events: Array, test_events: Array) -> Array:
    """Return whether a test trial lies further from the run's trials than their scatter allows.

    `events` is [point, trial], and `test_events` has one record for each point. Both the count
    of onsets and the height of X are compared.
    """
    onsets = events["onsets"]
    mean_onsets = onsets.mean(axis=-1)
    onsets_sd = onsets.std(axis=-1)
    if onsets.shape[-1] == 1:  # A single trial's intervals tell how much its count would scatter.
        onsets_sd = np.nan_to_num(interval_cv(events), nan=1) * np.sqrt(mean_onsets)
    allowed_onsets = _RATE_TOLERANCE * mean_onsets + 3 * onsets_sd + 1
    rate_differs = abs(test_events["onsets"] - mean_onsets) > allowed_onsets

    heights = _peak_to_peak(events)
    mean_height = heights.mean(axis=-1)
    allowed_height = _HEIGHT_TOLERANCE * mean_height + 3 * heights.std(axis=-1)
    height_differs = abs(_peak_to_peak(test_events) - mean_height) > allowed_height
    return rate_differs | height_differs
