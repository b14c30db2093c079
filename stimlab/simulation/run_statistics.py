"""The records in which a run hands over what it has measured.

The first axis of every array runs over trials. `rates` puts the points of a batch before that.
"""

from dataclasses import dataclass

from stimlab.jobs import TaskResult
from stimlab.lazy import Array


@dataclass(frozen=True)
class EventCounts(TaskResult):
    """The onsets and spikes of some traces, counted with and without a margin for noise."""

    events: Array
    """The event detector's record of each trace. `analysis.event_detector` lists the fields."""
    robust_onsets: Array
    """The onsets that remain under criteria that noise cannot meet. If noise is too weak to
    matter, or the run did not ask for these criteria, this is the usual count."""
    robust_spikes: Array
    """The spikes that remain under the same criteria."""


@dataclass(frozen=True)
class RunStatistics(EventCounts):
    """The events of the population mean X, and how the model's approximations fared."""

    neuron_onsets: Array
    """How often a neuron fires, on average, where X is measured by levels although its neurons
    have a reset. Otherwise it is NaN."""
    floored_steps: Array
    """The steps on which a negative variance was set to 0."""
    merge_error: Array
    """The detail lost by merging Gaussian components, summed over all steps."""
    is_too_nonlinear: Array
    """Whether the equations bend too much within the input's noise for a Gaussian to follow."""


@dataclass(frozen=True)
class FreeRunStatistics(RunStatistics):
    """The statistics of a free run, with what it shows of the neurons behind the mean."""

    final_sd: Array
    """The standard deviation of x across the neurons, at the last step."""
    neurons_fire: Array | None
    """Whether neurons had onsets while X had none. None if the model has no single neurons."""
    watched: EventCounts | None
    """The events of the watched neurons, as [trial, neuron]; None if none were watched."""
