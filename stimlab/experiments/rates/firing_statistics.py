"""Turn the statistics of free trials into rows: rate, period, regime and what is doubtful.

Statistics are [point, trial], and each column that comes of them has a value for each point.
"""

from typing import Any

from stimlab.analysis.cycle_statistics import (
    cycle_counts,
    first_divergence,
    interval_cv,
    is_hidden_by_noise,
    mean_period,
)
from stimlab.analysis.regimes import ASYNCHRONOUS, firing_regime
from stimlab.checks import rhythm_checks, run_checks
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import synchrony
from stimlab.simulation.run_statistics import EventCounts, FreeRunStatistics
from stimlab.status import Status
from stimlab.table import first_matching_label
from stimlab.verdicts.judging import SAMPLES

COUNTING_ERROR = "_counting_error"
"""A hidden column: the error in the rate that comes from counting whole onsets."""
IS_TOO_SHORT = "_is_too_short"
"""A hidden column: whether the run is too short to say anything about the rate."""

HIDES_FIRING = "_hides_firing"
"""A hidden column: whether there are signs of firing that the onsets of X do not count."""

_COUNTING_TOLERANCE = 0.02  # The share of the rate that this error may be without a warning.

NOISY_NEURONS = Message(
    "has neurons so noisy that {column} would count noise, so it is left out",
    "Lower {flag.sigma} or {flag.rearm}; or, for tall spikes, raise {flag.prominence}.",
)

ColumnValues = dict[str, Any]


def describe_firing(
    model: Model, point: Point, statistics: FreeRunStatistics
) -> tuple[ColumnValues, list[Diagnostic]]:
    """Return the measured columns of a point or a batch, and the diagnostics that go with them."""
    events = statistics.events
    is_finite: Any = ~events["diverged"].any(axis=1)
    is_stuck = is_finite & rhythm_checks.never_rearms(model, point, events)

    columns = _rate_columns(point, events) | _cycle_columns(point, statistics)
    columns[HIDES_FIRING] = _hides_firing(point, statistics)
    columns = _null_except(is_finite & ~is_stuck, columns)
    height_since_onset = events["cycle_high"] - events["cycle_low"]
    columns["peak_to_peak"][is_stuck] = height_since_onset[is_stuck].mean(axis=1)
    is_silent = columns["rate"] == 0
    fires = columns["rate"] > 0
    failures = {
        Status.DIVERGED: ~is_finite,
        Status.NO_REARM: is_stuck,
        Status.NO_OSCILLATION: is_silent,
    }
    columns["status"] = first_matching_label(failures, Status.OK)

    # Where noise hides the spikes, nothing that rests on their number is given.
    spikes_hidden = is_finite & is_hidden_by_noise(
        events["spikes"].sum(axis=1), statistics.robust_spikes.sum(axis=1)
    )
    regime = columns["regime"]
    regime[fires & synchrony.neurons_are_independent(point, events)] = ASYNCHRONOUS
    regime[spikes_hidden & (regime != ASYNCHRONOUS)] = None
    columns["spikes_per_cycle"][spikes_hidden] = np.nan
    spike_rate = events["spikes"].mean(axis=1) / point["steps"]
    columns |= _null_except(is_finite & ~spikes_hidden, {"spike_rate": spike_rate})

    columns |= _null_except(is_finite, {"synchrony": synchrony.synchrony(point, events)})
    floored = np.nansum(statistics.floored_steps, axis=1).astype(np.int64)
    columns["floored"] = floored if is_finite.all() else np.where(is_finite, floored, None)

    subject = Subject(model.name, point.swept)
    watches = point["watch"] > 0
    counts_coarsely = abs(columns[COUNTING_ERROR]) > _COUNTING_TOLERANCE * columns["rate"]
    has_too_few = counts_coarsely | rhythm_checks.has_too_few_cycles(events)
    diverged_step = first_divergence(events["diverged"][is_finite.argmin()])
    diagnostics = [
        *run_checks.report_divergence(subject, point, diverged_step, ~is_finite),
        *rhythm_checks.explain_silence(
            subject, model, point, statistics, is_silent | is_stuck, watches
        ),
        *rhythm_checks.report_too_few_cycles(subject, events, fires & has_too_few),
        *rhythm_checks.check_rhythm(subject, point, statistics, fires, watches),
        *run_checks.report_hidden_spikes(subject, model, point, spikes_hidden),
        *run_checks.check_stimulus_fits(subject, point, is_finite),
    ]
    if statistics.watched and is_finite.all():
        neuron_columns, noisy_columns = _neuron_columns(point, statistics.watched)
        columns |= neuron_columns
        diagnostics += [subject.report(NOISY_NEURONS, column=name) for name in noisy_columns]
    diagnostics += run_checks.check_approximations(subject, model, point, statistics, is_finite)
    return columns, diagnostics


def onset_count_sem(events: Array) -> Array:
    """Return the standard error of the mean number of onsets in a trial; NaN for a single trial."""
    counts = events["onsets"]
    trial_count = events.shape[1]
    squares = ((counts - counts.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    return np.sqrt(squares / (trial_count * (trial_count - 1.0)))


def _rate_columns(point: Point, events: Array) -> ColumnValues:
    """Return the rate, its error, and the hidden columns that the verdict needs."""
    steps = point["steps"]
    counting_error = _counting_error(point, events)
    every_trial_cycles = cycle_counts(events).all(axis=1)
    may_have_missed_onsets = (counting_error != 0) | (steps < point.longest_wait)
    return {
        "rate": events["onsets"].mean(axis=1) / steps,
        "rate_sem": np.maximum(onset_count_sem(events), abs(counting_error)) / steps,
        SAMPLES: _rates_by_trial(events, steps),
        COUNTING_ERROR: counting_error / steps,
        IS_TOO_SHORT: ~every_trial_cycles & may_have_missed_onsets,
    }


def _hides_firing(point: Point, statistics: FreeRunStatistics) -> Array:
    """Return whether there is firing that the onsets of X miss, so that rate 0 is not silence."""
    events = statistics.events
    hides_firing = (
        synchrony.trials_with_unseen_firing(point, statistics).any(axis=1)
        | rhythm_checks.spikes_miss_levels(point, events)
        | rhythm_checks.stays_above_rearm(point, events)
    )
    if statistics.watched:
        hides_firing |= statistics.watched.robust_onsets.any(axis=(1, 2))
    return hides_firing


def _counting_error(point: Point, events: Array) -> Array:
    """Return by how many onsets the mean count is off, if all trials round it the same way.

    Trials start alike, so those of a regular rhythm stay in step. They then all count the same
    whole number of onsets, and their scatter hides that the true number is a fraction.
    """
    counts = events["onsets"]
    fewest, most = counts.min(axis=1), counts.max(axis=1)
    rounding_averages_out = (most - fewest > 1) | (most == 0)

    has_period = (fewest > 0) & (most > 1)
    expected_count = point["steps"] / mean_period(events)
    from_period = np.clip(counts.mean(axis=1) - expected_count, -1, 1)

    may_be_rhythmic = (fewest > 0) | (point["steps"] < point.longest_wait)
    without_period = np.where(may_be_rhythmic, 0.5, 0.0)
    return np.select([rounding_averages_out, has_period], [0.0, from_period], without_period)


def _rates_by_trial(events: Array, steps: int) -> Array:
    """Return each trial's rate, for the verdict.

    Where the rhythm is regular and lasts the whole run, the rate comes from the intervals, since a
    count would depend on the phase at which the run begins.
    """
    from_count = events["onsets"] / steps
    from_intervals = cycle_counts(events) / (events["last_onset"] - events["first_onset"])
    is_regular = interval_cv(events) < rhythm_checks.REGULAR_CV
    lasts_the_run = np.abs(from_intervals - from_count) * steps <= 1.5  # Onsets.
    return np.where(is_regular[:, None] & lasts_the_run, from_intervals, from_count)


def _cycle_columns(point: Point, statistics: FreeRunStatistics) -> ColumnValues:
    """Return the columns that describe a cycle; or, where there is none, the whole run."""
    events = statistics.events
    cycles_by_trial = cycle_counts(events)
    cycles = cycles_by_trial.sum(axis=1)
    cv = interval_cv(events)
    spikes_per_cycle = (events["spikes_by_last"] - events["spikes_by_first"]).sum(axis=1) / cycles

    regime = firing_regime(events["bursts"].sum(axis=1) / cycles, spikes_per_cycle, cv)
    regime[cycles_by_trial.max(axis=1) < 2] = None
    if not cycles.all():
        regime = np.where(cycles > 0, regime, _regime_without_cycles(point, statistics))

    cycle_height = events["peak_to_peak_sum"].sum(axis=1) / cycles
    run_height = (events["high"] - events["low"]).mean(axis=1)
    return {
        "period": mean_period(events),
        "cv": np.where(cycles > 1, cv, np.nan),
        "peak_to_peak": np.where(cycles > 0, cycle_height, run_height),
        "spikes_per_cycle": spikes_per_cycle,
        "regime": regime,
    }


def _regime_without_cycles(point: Point, statistics: FreeRunStatistics) -> Array:
    """Name the regime of a run in which X has no cycle; None if the run is too short to tell."""
    events = statistics.events
    has_rhythm = synchrony.mean_has_rhythm(point, events)
    is_long_enough = point["steps"] >= point.longest_wait
    stays_below_theta = (events["high"].max(axis=1) < point["theta"]) & is_long_enough
    hovers = rhythm_checks.stays_above_rearm(point, events)
    neurons_fire = synchrony.neurons_fire_unseen(point, statistics) | hovers
    regimes = {
        ASYNCHRONOUS: neurons_fire & ~has_rhythm,
        "subthreshold": stays_below_theta & has_rhythm,
        "excitable": stays_below_theta,
    }
    return first_matching_label(regimes)


def _neuron_columns(point: Point, watched: EventCounts) -> tuple[ColumnValues, list[str]]:
    """Return the watched neurons' own rates at a single point, and the columns that noise hides."""
    events = watched.events
    columns: ColumnValues = {"neuron_rate": events["onsets"].mean() / point["steps"]}
    cycles = cycle_counts(events).sum()
    if cycles:
        spikes = (events["spikes_by_last"] - events["spikes_by_first"]).sum()
        columns["neuron_spikes_per_cycle"] = spikes / cycles

    hidden = []
    if is_hidden_by_noise(events["onsets"].sum(), watched.robust_onsets.sum()):
        hidden.append("neuron_rate")
        columns["neuron_rate"] = columns["neuron_spikes_per_cycle"] = None
    if is_hidden_by_noise(events["spikes"].sum(), watched.robust_spikes.sum()):
        hidden.append("neuron_spikes_per_cycle")
        columns["neuron_spikes_per_cycle"] = None
    return columns, hidden


def _null_except(is_valid: Array, columns: ColumnValues) -> ColumnValues:
    """Return the columns with null at every point that is not valid."""
    if is_valid.all():
        return columns
    nulled = {}
    for name, values in columns.items():
        null: Any = None if values.dtype == object else np.nan
        # Transposed, so that the mask runs over the points of a [point, trial] column too.
        nulled[name] = np.where(is_valid, values.T, null).T
    return nulled
