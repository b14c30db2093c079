"""Checks that apply to any run: divergence, a stimulus cut short, noise, and approximations."""

import math
from typing import Any

from stimlab.analysis.cycle_statistics import NOISE_TOLERANCE
from stimlab.checks.undefined_check import explain_by_undefined_value
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.lazy import np
from stimlab.models.model import ApproximationErrors, Model
from stimlab.protocol.sweep_point import Batch, Point
from stimlab.simulation.run_statistics import RunStatistics
from stimlab.simulation.runs import noise_on_mean
from stimlab.status import Status

_RESET_TOLERANCE = 0.1  # The share by which the onsets of X may differ from a neuron's own.

DIVERGED = Message("diverged at {step:instant}", status=Status.DIVERGED)
DIVERGED_IN_TRANSIENT = Message(
    "diverged at {step:instant} of the transient", status=Status.DIVERGED
)
STIMULUS_CUT_SHORT = Message(
    "ran for {steps:time}, which cuts short a stimulus that ends at {end:instant}", "Raise --steps."
)
STILL_RESPONDING = Message(
    "is still responding when the run ends, at {steps:instant}", "Raise --steps."
)
NOISY_ONSETS = Message(
    "has so much noise on X that some of its onsets are noise",
    "Lower {flag.rearm}, lower {flag.sigma} or raise {flag.N}.",
)
MISSES_VOLLEYS = Message(
    "has a mean X that fires {counted:,.0f} times in a trial, while each neuron fires {fired:,.0f} "
    "times, so the events of X do not stand for the neurons' spikes",
    "If they fire in step, give a {flag.theta} and a {flag.rearm} that X crosses in every cycle; "
    "`trace` shows X. `rates --watch 32` gives the neurons' own rate.",
)
NOISY_SPIKES = Message(
    "has so much noise on X that its spikes cannot be counted, so that count is left out",
    "Lower {flag.sigma} or raise {flag.N}; or, for tall spikes, "
    "give {flag.prominence} {prominence:.2g}.",
)


def divergence_hint(point: Point) -> str:
    """Return the hint for a divergence, which names only the causes that this point has."""
    milder = ""
    if point.stimuli:
        milder += "a weaker stimulus, "
    if point.circuit.is_noisy:
        milder += "less noise, "
    if point.circuit.connections:
        return (
            "Lower the coupling {flag.c}, or the connections' strength: with a delay or a graph, "
            f"strong coupling is unstable. Or try {milder}milder parameters."
        )
    return f"Keep x nearer to rest, with {milder}weaker coupling or milder parameters."


def report_divergence(
    subject: Subject, point: Point, step: int, holds: Any = True
) -> list[Diagnostic]:
    """Report a run that diverged `step` steps after it began, with any transient counted.

    For a batch, `holds` marks the points that diverged, and `step` is that of the first.
    """
    if not np.any(holds):
        return []
    first_diverged = point.select(holds) if np.ndim(holds) else point
    if undefined := explain_by_undefined_value(subject, first_diverged, step):
        return subject.report_if(holds, undefined.message, **undefined.values)
    message = DIVERGED_IN_TRANSIENT
    if step > point.transient:
        message = DIVERGED
        step -= point.transient
    return subject.report_if(holds, message.with_hint(divergence_hint(point)), step=step)


def check_stimulus_fits(subject: Subject, point: Point, among: Any = True) -> list[Diagnostic]:
    """Warn where the run ends before a stimulus that has an end, at the points `among`."""
    last_ends = [
        max((stimulus.end for stimulus in stimuli if stimulus.end < math.inf), default=0)
        for stimuli in point.stimuli_by_point
    ]
    end = np.squeeze(last_ends)
    is_cut_short = among & (end > point["steps"])
    return subject.report_if(is_cut_short, STIMULUS_CUT_SHORT, steps=point["steps"], end=end)


def check_onsets_against_noise(
    subject: Subject, statistics: RunStatistics, among: Any = True
) -> list[Diagnostic]:
    """Warn where noise-robust criteria find clearly fewer onsets, at the points `among`."""
    count = statistics.events["onsets"].sum(axis=-1)
    excess = count - statistics.robust_onsets.sum(axis=-1)
    return subject.report_if(among & (excess > NOISE_TOLERANCE * count), NOISY_ONSETS)


def check_onsets_against_resets(
    subject: Subject, statistics: RunStatistics, among: Any = True
) -> list[Diagnostic]:
    """Warn where X fires clearly more or less often than its neurons, which have a reset, do.

    The onsets of X are counted; or its spikes, if it has no onsets.
    """
    onsets = statistics.events["onsets"].mean(axis=-1)
    counted = np.where(onsets > 0, onsets, statistics.events["spikes"].mean(axis=-1))
    fired = statistics.neuron_onsets.mean(axis=-1)
    # At each end of the run, X and the neurons may differ over one onset.
    differ = np.abs(counted - fired) > np.maximum(_RESET_TOLERANCE * fired, 2)
    holds = among & (counted > 0) & differ
    return subject.report_if(holds, MISSES_VOLLEYS, counted=counted, fired=fired)


def report_hidden_spikes(
    subject: Subject, model: Model, point: Point, is_hidden: Any
) -> list[Diagnostic]:
    """Warn where noise hides the count of spikes, and suggest a prominence that would clear it."""
    return subject.report_if(is_hidden, NOISY_SPIKES, prominence=4 * noise_on_mean(model, point))


def check_approximations(
    subject: Subject, model: Model, point: Point, statistics: RunStatistics, among: Any = True
) -> list[Diagnostic]:
    """Ask the model where its approximations gave way in these trials, at the points `among`."""
    trial_axes = -1 if isinstance(point, Batch) else None
    errors = ApproximationErrors(
        steps=statistics.events["clock"].sum(trial_axes),
        floored_steps=np.nansum(statistics.floored_steps, trial_axes),
        merge_error=np.nansum(statistics.merge_error, trial_axes),
        is_too_nonlinear=statistics.is_too_nonlinear.any(trial_axes),
    )
    return model.check_approximations(subject, point.circuit, errors, among)
