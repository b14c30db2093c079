"""Cycle counts, periods and their scatter, from the event detector's records of some trials.

`events` is an array of those records. Trials lie along its last axis, and a statistic pools them.
For a batch of sweep points, the points lie along the first axis and each gets its own value.
"""

from typing import Any

from stimlab.lazy import Array, np

NOISE_TOLERANCE = 0.05
"""The share of counted events that may be noise before the count is no longer trusted."""


def cycle_counts(events: Array) -> Array:
    """Return the number of whole cycles, from one onset to the next, in each trial."""
    return np.maximum(events["onsets"] - 1, 0)


def mean_period(events: Array) -> Any:
    """Return the mean time between onsets, over the cycles of all trials; NaN without a cycle."""
    time_in_cycles = (events["last_onset"] - events["first_onset"]).sum(axis=-1)
    return time_in_cycles / cycle_counts(events).sum(axis=-1)


def period_or_none(events: Array) -> float | None:
    """Return the `mean_period` of a single point's trials, or None if they hold no cycle."""
    return mean_period(events) if cycle_counts(events).any() else None


def interval_cv(events: Array) -> Any:
    """Return the coefficient of variation of the times between onsets; NaN without a cycle."""
    mean_square = events["interval_squares"].sum(axis=-1) / cycle_counts(events).sum(axis=-1)
    return np.sqrt(np.maximum(mean_square / mean_period(events) ** 2 - 1, 0))


def is_hidden_by_noise(count: Any, robust_count: Any) -> Any:
    """Return whether a count of events changes too much under criteria that noise cannot meet."""
    return abs(count - robust_count) > NOISE_TOLERANCE * count


def first_divergence(diverged_steps: Array) -> int:
    """Return the earliest step at which any trial diverged, or 0 if none did.

    `diverged_steps` has that step for each trial, with 0 for a trial that stayed finite.
    """
    if not diverged_steps.any():
        return 0
    return int(diverged_steps[diverged_steps > 0].min())


def mean_and_sem(samples: Array) -> tuple[Array, Array]:
    """Return the mean and its standard error over the first axis, skipping NaN.

    The mean is NaN where there is no sample, and the error where there are fewer than two.
    """
    is_known = ~np.isnan(samples)
    count = is_known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(is_known, samples, 0).sum(axis=0) / count
        squares = (np.where(is_known, samples - mean, 0) ** 2).sum(axis=0)
        return mean, np.sqrt(squares / (count * (count - 1.0)))
