"""Check that a free run has a steady rhythm; and where it has none, say why.

docs/methods/measurements.md lists what each experiment takes for granted. Trials lie along the
last axis of the statistics, and the points of a batch along the first. `among` is a mask of the
points to check.
"""

import math
from typing import Any

from stimlab.analysis.cycle_statistics import cycle_counts, interval_cv, mean_period
from stimlab.checks.run_checks import check_onsets_against_noise, check_onsets_against_resets
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.lazy import Array, np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import synchrony
from stimlab.simulation.run_statistics import FreeRunStatistics
from stimlab.status import Status

FEWEST_CYCLES = 10
"""The cycles, over all trials, that a rate or a period needs."""

REGULAR_CV = 0.3
"""Up to this coefficient of variation of the period, a long pause in the firing is no chance."""

_SPIKE_LIKE = 0.75  # In spike heights. X that moves this far is not below threshold.

NEVER_REARMS = Message(
    "spikes, but X never falls below rearm between spikes, so no onset is counted",
    "Raise {flag.rearm} (and {flag.theta}) above the dips of X, which reach {dip:.2g}.",
    Status.NO_REARM,
)
RHYTHM_MISSES_LEVELS = Message(
    "has neurons that fire, and a rhythm in X that is too small to cross both rearm and theta",
    "Put {flag.rearm} and {flag.theta} within the range of X, from {low:.3g} to {high:.3g}.",
    Status.NO_OSCILLATION,
)
SPIKES_MISS_LEVELS = Message(
    "has no onset, although X moves by about the height of a spike",
    RHYTHM_MISSES_LEVELS.hint,
    Status.NO_OSCILLATION,
)
ASYNCHRONOUS = Message(
    "has no oscillation in X: its neurons fire out of step, so their mean has no rhythm",
    status=Status.NO_OSCILLATION,
)
RUN_TOO_SHORT = Message(
    "has no oscillation, or too slow a one, in {steps:time}",
    "Raise --steps.",
    Status.NO_OSCILLATION,
)
NO_OSCILLATION = Message("did not oscillate", status=Status.NO_OSCILLATION)
ONSETS_BY_CHANCE = Message("has neurons that fire out of step, so the onsets of X come by chance")
RHYTHM_IN_SOME_TRIALS = Message(
    "has a steady rhythm in some trials and none in others, so their mean describes neither",
    "See each trial with --keep-trials.",
)
UNSTEADY = Message(
    "fires during only a part of the run, so its rate and period are not steady",
    "Raise --transient, or keep any stimulus on throughout.",
)
TOO_FEW_CYCLES = Message(
    "has too few cycles for a reliable rate or period ({cycles:.2g} in a trial)", "Raise --steps."
)


def never_rearms(model: Model, point: Point, events: Array) -> Any:
    """Return whether X has a rhythm of spikes but no onsets, since it stays above `rearm`.

    The mean of finitely many neurons that are out of step can hover there too, but its peaks come
    by chance, and moving `rearm` would only count those.
    """
    peaks_are_chance = synchrony.neurons_are_independent(point, events) & model.depends_on_N
    return stays_above_rearm(point, events) & ~peaks_are_chance


def stays_above_rearm(point: Point, events: Array) -> Any:
    """Return whether, in most trials, X goes on peaking above `theta` and stays above `rearm`."""
    spikes_since_onset = events["spikes"] - events["spikes_by_last"]
    time_since_onset = events["clock"] - np.maximum(events["last_onset"], point.transient)
    is_stuck = (
        (spikes_since_onset >= 3)
        & (time_since_onset >= np.expand_dims(point.longest_wait, -1))
        & (events["cycle_low"] >= point["rearm"])
        & (cycle_counts(events) < FEWEST_CYCLES)
    )
    return np.mean(is_stuck, axis=-1) > 0.5


def spikes_miss_levels(point: Point, events: Array) -> Any:
    """Return whether X has no onset at all, although it moves as far as a spike would take it.

    `theta` or `rearm` lies outside its range. X that noise could move so far is exempt.
    """
    peak_to_peak = (events["high"] - events["low"]).mean(axis=-1)
    noise_over_a_period = point.noise_on_x * math.sqrt(point.neuron.scales.period / point["N"])
    crosses_both = (events["high"] >= point["theta"]) & (events["low"] < point["rearm"])
    return (
        ~events["onsets"].any(axis=-1)
        & ~crosses_both.any(axis=-1)
        & (peak_to_peak > _SPIKE_LIKE * point.spike_height)
        & (peak_to_peak > 10 * noise_over_a_period)
    )


def report_never_rearms(subject: Subject, events: Array, among: Any = True) -> list[Diagnostic]:
    """Report that X never rearms, and how high `rearm` would have to be."""
    return subject.report_if(among, NEVER_REARMS, dip=events["cycle_low"].max(axis=-1))


def asynchrony_hint(point: Point, reports_neurons: bool) -> str:
    """Return the hint for neurons that fire out of step.

    It is empty if the result already reports the rates of single neurons, as the user then has
    what there is to measure.
    """
    if reports_neurons:
        return ""
    less_disorder = "lower {flag.sigma}" if point.population.sigma else "lessen any --spread"
    return (
        f"Raise the coupling {{flag.c}}, or {less_disorder}; "
        "`rates --watch 32` gives the neurons' own rate."
    )


def report_asynchrony(subject: Subject, point: Point) -> Diagnostic:
    """Report that X has no rhythm because the neurons fire out of step."""
    return subject.report(ASYNCHRONOUS.with_hint(asynchrony_hint(point, reports_neurons=False)))


def explain_silence(
    subject: Subject,
    model: Model,
    point: Point,
    statistics: FreeRunStatistics,
    among: Any = True,
    reports_neurons: bool = False,
) -> list[Diagnostic]:
    """Say why a free run has no cycle. Each point gets the first of the causes that fits.

    If none fits, X is simply at rest or below `theta`, and that is a note without a hint.
    """
    if not np.any(among):
        return []
    events = statistics.events
    is_stuck = never_rearms(model, point, events)
    diagnostics = report_never_rearms(subject, events, among & is_stuck)
    unexplained = among & ~is_stuck

    neurons_fire = synchrony.neurons_fire_unseen(point, statistics)
    hovers = stays_above_rearm(point, events)  # The points where that is a rhythm are explained.
    may_be_slow = events["onsets"].any(axis=-1) | (point["steps"] < point.longest_wait)
    causes = [
        (neurons_fire & synchrony.mean_has_rhythm(point, events), RHYTHM_MISSES_LEVELS),
        (neurons_fire | hovers, ASYNCHRONOUS.with_hint(asynchrony_hint(point, reports_neurons))),
        (spikes_miss_levels(point, events), SPIKES_MISS_LEVELS),
        (may_be_slow, RUN_TOO_SHORT),
    ]
    values = {
        "low": events["low"].mean(axis=-1),
        "high": events["high"].mean(axis=-1),
        "steps": point["steps"],
    }
    for fits, message in causes:
        diagnostics += subject.report_if(unexplained & fits, message, **values)
        unexplained = unexplained & ~fits
    return diagnostics + subject.report_if(unexplained, NO_OSCILLATION)


def check_rhythm(
    subject: Subject,
    point: Point,
    statistics: FreeRunStatistics,
    among: Any = True,
    reports_neurons: bool = False,
) -> list[Diagnostic]:
    """Check that a free run's onsets are neither noise nor chance, and last through each trial."""
    events = statistics.events
    diagnostics = check_onsets_against_noise(subject, statistics, among)

    by_chance = ONSETS_BY_CHANCE.with_hint(asynchrony_hint(point, reports_neurons))
    are_independent = synchrony.neurons_are_independent(point, events)
    diagnostics += subject.report_if(among & are_independent, by_chance)
    diagnostics += check_onsets_against_resets(subject, statistics, among & ~are_independent)

    is_regular = among & (interval_cv(events) < REGULAR_CV)
    fires = events["onsets"] > 0
    some_trial_cycles = cycle_counts(events).max(axis=-1) >= FEWEST_CYCLES
    trials_disagree = is_regular & some_trial_cycles & ~fires.all(axis=-1)
    diagnostics += subject.report_if(trials_disagree, RHYTHM_IN_SOME_TRIALS)

    silence_before = events["first_onset"] - point.transient
    silence_after = events["clock"] - events["last_onset"]
    four_periods = 4 * np.expand_dims(mean_period(events), -1)
    has_long_silence = fires & (np.maximum(silence_before, silence_after) > four_periods)
    most_have_one = 2 * has_long_silence.sum(axis=-1) > fires.sum(axis=-1)
    return diagnostics + subject.report_if(is_regular & most_have_one, UNSTEADY)


def has_too_few_cycles(events: Array) -> Any:
    """Return whether the trials hold too few cycles for a rate, a period and their scatter."""
    cycles = cycle_counts(events)
    return (cycles.max(axis=-1) < 2) | (cycles.sum(axis=-1) < FEWEST_CYCLES)


def report_too_few_cycles(subject: Subject, events: Array, among: Any = True) -> list[Diagnostic]:
    """Report that a run has too few cycles, and how many it has."""
    return subject.report_if(among, TOO_FEW_CYCLES, cycles=cycle_counts(events).mean(axis=-1))
