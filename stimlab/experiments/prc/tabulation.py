"""The rows of a phase response: probe until each is precise enough, and tabulate its trials."""

from collections.abc import Callable
from typing import Any

from stimlab.analysis import cycle_statistics
from stimlab.analysis.bimodality import split
from stimlab.experiments.prc.direct import Probes, phases_of
from stimlab.jobs import SAMPLES, JobResult, Note, Output, SubJob, Task, joined, mean_and_sem, row
from stimlab.lazy import np
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials
from stimlab.table import first_matching_label, stack_padded

_MEANS = "shift", "shift2", "spikes_change", "amplitude_change"
_BY_PROBE = *_MEANS, "early", "diverged"
_FAR_APART = 0.15
"""Of a cycle: the least gap between two groups of shifts that is worth a warning. One spike more
or less in a burst moves the onset by less."""


def probe(
    tasks: Callable[..., list[Task]], model: str, point: Point, period: float, probes: Probes
) -> SubJob:
    """Gives the output of the first trials, and for each probe the measurements of all its own."""
    noisy = np.arange(len(probes.phase))
    rows: list[Output] = []
    for trials in adaptive_trials.rounds(point):
        seen = joined((yield tasks(model, point, trials, period, probes.only(noisy))))
        fresh = [{name: seen[name][:, k] for name in _BY_PROBE} for k in range(len(noisy))]
        if rows:
            for k, more in zip(noisy, fresh):
                rows[k] = joined([rows[k], more])
        else:
            first, rows = seen, fresh
        if "precision" not in point.settings:
            break
        noisy = noisy[[adaptive_trials.is_noisy(point, _error(rows[k])) for k in noisy]]
        if not noisy.size:
            break
    return first, rows


def _status(trials: Output) -> str:
    if trials["diverged"].any():
        return "diverged"
    return "missed" if np.isnan(trials["shift"]).all() else "ok"


def _error(trials: Output) -> float:
    return float(mean_and_sem(trials["shift"])[1]) if _status(trials) == "ok" else 0.0


def _describe(trials: Output) -> dict[str, Any]:
    status, known = _status(trials), trials["shift"][~np.isnan(trials["shift"])]
    found = {
        "status": status,
        "trials": len(trials["shift"]),
        "missed": len(trials["shift"]) - len(known),
        "early": int(trials["early"].sum()),
        "shift_median": np.median(known) if status == "ok" else np.nan,
    }
    for name in _MEANS:
        values = mean_and_sem(trials[name]) if status == "ok" else (np.nan, np.nan)
        found[name], found[f"{name}_sem"] = values
    return found


def tabulate(model: str, point: Point, rows: list[Output], findings: JobResult) -> dict[str, Any]:
    """Add one point's rows, kept trials and notes to the findings, and return the rows."""
    phases, described = phases_of(point), [_describe(trials) for trials in rows]
    columns = {name: np.array([found[name] for found in described]) for name in described[0]}
    data = row(model, point) | {"phase": phases} | columns
    data[SAMPLES] = stack_padded([trials["shift"][None] for trials in rows])
    # The second % is for a tiny negative sum, which the first rounds up to 1.
    data["new_phase"] = (phases + data["shift"]) % 1 % 1
    findings.data.append(data)
    if point["keep_trials"]:
        for phase, trials in zip(phases, rows):
            causes = {"diverged": trials["diverged"] > 0, "missed": np.isnan(trials["shift"])}
            status = first_matching_label(causes, "ok")
            kept = {name: np.where(status == "ok", trials[name], np.nan) for name in _MEANS}
            head = row(model, point, status) | {"phase": phase}
            findings.keep(point, head, **kept, early=trials["early"])

    if broken := int((data["status"] == "diverged").sum()):
        step = cycle_statistics.first_divergence(
            np.concatenate([trials["diverged"] for trials in rows])
        )
        text = f"diverged at step {step} after the stimulus, at {broken} of the phases"
        findings.notes.append(cycle_statistics.diverged(model, point, text))
    elif missed := data["missed"].sum():
        text = f"did not fire again in {missed:,} probes, which are left out of the means"
        advice = "See the `missed` column, or use a weaker or shorter stimulus."
        findings.notes.append(Note(model, "missed", text, point.swept, advice))
    if "precision" in point.settings:
        findings.notes += adaptive_trials.shortfall(
            model, point, [_error(trials) for trials in rows]
        )
    if late := int((data["early"] == data["trials"]).sum()):
        text = f"ended its cycle before the stimulus came, in every trial, at {late} of the phases"
        advice = "Give the stimulus an earlier start, or read shift2." if late == len(rows) else ""
        findings.notes.append(Note(model, "early", text, point.swept, advice))
    findings.notes += _two_outcomes(model, point, rows)
    return data


def _two_outcomes(model: str, point: Point, rows: list[Output]) -> list[Note]:
    splits = {
        phase: found
        for phase, trials in zip(phases_of(point), rows)
        if _status(trials) == "ok" and (found := split(trials["shift"], _FAR_APART))
    }
    if not splits:
        return []
    phase = max(splits, key=lambda phase: splits[phase].share)
    usual, other, share = splits[phase]
    others = f", and at {len(splits) - 1} more of the phases" if len(splits) > 1 else ""
    text = (
        f"has a mean shift that describes no trial: they fall into two groups at phase {phase:g} "
        f"({1 - share:.0%} near {usual:+.2f}, {share:.0%} near {other:+.2f}){others}"
    )
    advice = "Read shift_median, and see the trials"
    advice += "." if point["keep_trials"] else " with --keep-trials."
    return [Note(model, "bimodal", text, point.swept, advice)]
