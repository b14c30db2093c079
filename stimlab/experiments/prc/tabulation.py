"""Turn the trials of a phase response into rows: one for each phase, and one for the summary."""

from typing import Any

from stimlab.analysis import bimodality
from stimlab.analysis.cycle_statistics import first_divergence, mean_and_sem
from stimlab.analysis.model_difference import UNDETERMINED
from stimlab.checks.run_checks import divergence_hint
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.experiments.declaration import row_labels
from stimlab.experiments.prc.curve_types import covers_cycle, curve_type, resetting_type
from stimlab.experiments.prc.probes import ProbeOutcomes, probed_phases
from stimlab.jobs import JobResult
from stimlab.lazy import np
from stimlab.models.model import Model
from stimlab.protocol.sweep_point import Point
from stimlab.simulation.adaptive_trials import check_precision
from stimlab.status import Status
from stimlab.table import RowBlock, first_matching_label, stack_padded
from stimlab.verdicts.judging import SAMPLES

_AVERAGED = "shift", "shift2", "spikes_change", "amplitude_change"
"""The fields of `ProbeOutcomes` that become a column of means, and one of standard errors."""

_BIMODAL_GAP = 0.15
"""The least gap, in cycles, between two clusters of shifts that is worth a warning. One spike more
or less in a burst moves the onset by less than this."""

_EARLY_PHASE = 0.5
_UNRECOVERED_SHARE = 0.1  # Of the curve's peak: the shift2 at an early phase that is worth a note.

DIVERGED_AFTER_STIMULUS = Message(
    "diverged at {step:instant} after the stimulus, at {count} of the phases",
    status=Status.DIVERGED,
)
MISSED = Message(
    "did not fire again after {count:,} of the stimuli, which are left out of the means",
    "See the `missed` column, or use a weaker or shorter stimulus.",
)
CYCLE_ENDS_FIRST = Message(
    "ended its cycle before the stimulus came, in every trial, at {count} of the phases"
)
BIMODAL = Message(
    "has a mean shift that describes no trial, at {count} of the phases: at phase {phase:g} the "
    "trials fall into two groups ({major_share:.0%} near {major:+.2f}, and {minor_share:.0%} near "
    "{minor:+.2f})",
    "Read shift_median, and see the trials with --keep-trials.",
)


NOT_RECOVERED = Message(
    "is still perturbed in the cycle after the stimulus (at phase {phase:g}, shift2 is {share:.0%} "
    "of the curve's peak), so later cycles may shift too, and shift + shift2 may differ from the "
    "asymptotic phase shift"
)
NO_EFFECT = Message(
    "is not moved by the stimulus at any phase, so its curve says nothing about the model"
)


def shift_error(outcomes: ProbeOutcomes) -> float:
    """Return the standard error of one probe's mean shift, or 0 if more trials cannot help."""
    return float(mean_and_sem(outcomes.shift)[1]) if _status(outcomes) is Status.OK else 0.0


def data_rows(model: Model, point: Point, by_phase: list[ProbeOutcomes]) -> dict[str, Any]:
    """Return a point's rows of data, as columns, from the trials at each of its phases."""
    phases = probed_phases(point)
    rows = [_average_trials(outcomes) for outcomes in by_phase]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    data = row_labels(model, point) | {"phase": phases} | columns
    data[SAMPLES] = stack_padded([outcomes.shift[None] for outcomes in by_phase])
    # The second % is for a tiny negative sum, which the first rounds up to 1.
    data["new_phase"] = (phases + data["shift"]) % 1 % 1
    return data


def add_trial_rows(
    result: JobResult, model: Model, point: Point, by_phase: list[ProbeOutcomes]
) -> None:
    """Add a row to the result for each trial at each phase."""
    for phase, outcomes in zip(probed_phases(point), by_phase):
        failures = {
            Status.DIVERGED: outcomes.diverged_step > 0,
            Status.MISSED: np.isnan(outcomes.shift),
        }
        status = first_matching_label(failures, Status.OK)
        measured = {
            name: np.where(status == Status.OK, getattr(outcomes, name), np.nan)
            for name in _AVERAGED
        }
        labels = row_labels(model, point, status) | {"phase": phase}
        result.add_trials(labels, **measured, early=outcomes.early)


def summary_row(model: Model, point: Point, data: RowBlock) -> dict[str, Any]:
    """Return a curve's largest advance and delay, and its types, from its rows of data."""
    shift, statuses = data["shift"], data["status"]
    summary = row_labels(model, point, Status.OK if Status.OK in statuses else statuses[0])
    for name, sign in ("max_advance", 1), ("max_delay", -1):
        if (sign * shift >= 0).any():
            peak = np.nanargmax(sign * shift)
            summary[name] = abs(shift[peak])
            summary[f"{name}_phase"] = data["phase"][peak] if shift[peak] else None
            summary[f"{name}_sem"] = data["shift_sem"][peak]
    if not covers_cycle(data["phase"]):
        return summary | {"resetting_type": UNDETERMINED, "prc_type": UNDETERMINED}
    # A single trial has no standard error. Without noise it needs none.
    sem = data["shift_sem"] if point.circuit.is_noisy else np.nan_to_num(data["shift_sem"])
    summary["resetting_type"] = resetting_type(data["new_phase"], sem)
    summary["prc_type"] = curve_type(shift, sem)
    return summary


def check_curve(
    model: Model, point: Point, by_phase: list[ProbeOutcomes], data: RowBlock
) -> list[Diagnostic]:
    """Report trials that diverged or never fired again, and means that should not be trusted."""
    subject = Subject(model.name, point.swept)
    diagnostics = []
    diverged_count = int((data["status"] == Status.DIVERGED).sum())
    missed_count = data["missed"].sum()
    if diverged_count:
        step = first_divergence(np.concatenate([each.diverged_step for each in by_phase]))
        message = DIVERGED_AFTER_STIMULUS.with_hint(divergence_hint(point))
        diagnostics.append(subject.report(message, step=step, count=diverged_count))
    elif missed_count:
        diagnostics.append(subject.report(MISSED, count=missed_count))

    if "precision" in point.settings:
        diagnostics += check_precision(subject, point, [shift_error(each) for each in by_phase])

    too_late_count = int((data["early"] == data["trials"]).sum())
    if too_late_count:
        message = CYCLE_ENDS_FIRST
        if too_late_count == len(by_phase):
            message = message.with_hint("Give the stimulus an earlier start, or read shift2.")
        diagnostics.append(subject.report(message, count=too_late_count))
    is_flat = not (data["shift"].any() or data["shift2"].any())
    diagnostics += subject.report_if(is_flat and not too_late_count, NO_EFFECT)
    diagnostics += _check_recovery(subject, data)
    return diagnostics + _check_bimodality(subject, point, by_phase)


def _check_recovery(subject: Subject, data: RowBlock) -> list[Diagnostic]:
    """Note if a stimulus early in its cycle still changes the length of the following cycle.

    A late stimulus does that in any neuron, as its effect spills over the onset. An early one has
    had half a cycle to die away, so what is left of it will outlast the following cycle too.
    """
    peak = np.abs(np.nan_to_num(data["shift"] + data["shift2"])).max()
    size = np.abs(data["shift2"])
    beyond_noise = np.nan_to_num(size - 3 * np.nan_to_num(data["shift2_sem"]))
    beyond_noise[data["phase"] > _EARLY_PHASE] = 0
    worst = beyond_noise.argmax()
    if not peak or beyond_noise[worst] <= _UNRECOVERED_SHARE * peak:
        return []
    return [subject.report(NOT_RECOVERED, phase=data["phase"][worst], share=size[worst] / peak)]


def _status(outcomes: ProbeOutcomes) -> Status:
    if outcomes.diverged_step.any():
        return Status.DIVERGED
    return Status.MISSED if np.isnan(outcomes.shift).all() else Status.OK


def _average_trials(outcomes: ProbeOutcomes) -> dict[str, Any]:
    """Return the measured columns of one probe's row."""
    status = _status(outcomes)
    shifts = outcomes.shift[~np.isnan(outcomes.shift)]
    row = {
        "status": status,
        "trials": len(outcomes.shift),
        "missed": len(outcomes.shift) - len(shifts),
        "early": int(outcomes.early.sum()),
        "shift_median": np.median(shifts) if status is Status.OK else np.nan,
    }
    for name in _AVERAGED:
        row[name] = row[f"{name}_sem"] = np.nan
        if status is Status.OK:
            row[name], row[f"{name}_sem"] = mean_and_sem(getattr(outcomes, name))
    return row


def _check_bimodality(
    subject: Subject, point: Point, by_phase: list[ProbeOutcomes]
) -> list[Diagnostic]:
    """Warn if the shifts at some phases fall into two clusters, and quote the most even split."""
    splits = {}
    for phase, outcomes in zip(probed_phases(point), by_phase):
        if _status(outcomes) is Status.OK:
            split = bimodality.find_two_clusters(outcomes.shift, _BIMODAL_GAP)
            if split:
                splits[phase] = split
    if not splits:
        return []
    phase = max(splits, key=lambda phase: splits[phase].minority_share)
    major, minor, minor_share = splits[phase]
    message = BIMODAL
    if point["keep_trials"]:
        message = message.with_hint("Read shift_median, and see the trials.")
    diagnostic = subject.report(
        message,
        count=len(splits),
        phase=phase,
        major=major,
        major_share=1 - minor_share,
        minor=minor,
        minor_share=minor_share,
    )
    return [diagnostic]
