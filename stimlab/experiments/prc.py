"""The phase response curve: how far a stimulus at each phase moves the next onset."""

from collections.abc import Mapping
from typing import Any

from stimlab import stimuli
from stimlab.analysis.resetting import curve_type, resetting_type
from stimlab.lazy import Array, np
from stimlab.methods import adjoint, branching, compare, orbits, runs
from stimlab.methods.base import (
    Experiment,
    Findings,
    Job,
    Note,
    Output,
    Size,
    Tables,
    Task,
    joined,
    mean_and_sem,
    row,
)
from stimlab.protocol.spec import Point, Protocol

_USUAL_PERIOD = 150  # For estimating the size of a job before its period is known.
_VISIBLE = 0.002  # The least difference in shift that is worth a warning.
_USE_DIRECT = "Use --method direct."


def _measure(model: str, points: list[Point]) -> Job:
    point = points[0]
    shared = {k: v for k, v in point.swept.items() if all(p.swept[k] == v for p in points)}
    method = adjoint if point["method"] == "adjoint" else branching
    if method is adjoint and (reason := orbits.obstacle(model, point)):
        text = f"has no adjoint: {reason}"
        advice = f"{_USE_DIRECT[:-1]}, or --models meanfield,gaussian."
        return _nothing(points, Note(model, "not-applicable", text, shared, advice))
    period, broke = yield from branching.free_period(model, point)
    if broke:
        return _nothing(points, runs.divergence(model, point, broke)._replace(where=shared))
    if period is None:
        text = "has no oscillation to perturb"
        advice = "Try --regime spiking or --regime bursting, or more --steps if firing is rare."
        return _nothing(points, Note(model, "no-oscillation", text, shared, advice))
    if method is adjoint:
        (found,) = yield [Task(adjoint.exponent, (model, point))]
        if (exponent := found["lyapunov"][0]) > adjoint.CHAOS:
            text = (
                f"has a chaotic cycle (Lyapunov exponent {exponent:.3f}), where no adjoint applies"
            )
            return _nothing(points, Note(model, "chaotic", text, shared, _USE_DIRECT), period)

    probes = [p.stimuli for p in points]
    seen = joined((yield method.tasks(model, point, point["trials"], period, probes)))
    findings = Findings(notes=runs.flooring(model, np.nan_to_num(seen["floored"]), shared))
    for index, probed in enumerate(points):
        _tabulate(model, probed, period, seen, index, findings)
    cycle = seen["cycle"][np.isnan(seen["cycle"][:, 0]).argmin()]
    phase = np.linspace(0, 1, len(cycle))
    findings.extras["cycle"] = [{"model": model, **shared, "phase": phase, "x": cycle}]
    return findings


def _phases(point: Point) -> Array:
    return np.arange(point["phases"]) / point["phases"]


def _nothing(points: list[Point], note: Note, period: float | None = None) -> Findings:
    heads = [row(note.model, point, note.kind) for point in points]
    data = [head | {"phase": _phases(points[0])} for head in heads]
    return Findings([*data], [head | {"period": period} for head in heads], notes=[note])


def _tabulate(
    model: str, point: Point, period: float, seen: Output, probe: int, findings: Findings
) -> None:
    ends = seen["diverged"][:, probe]
    broke, missed = ends.any(axis=0), np.isnan(seen["shift"][:, probe]).sum(axis=0)
    status = np.where(broke, "diverged", np.where(missed == len(ends), "missed", "ok"))
    data = row(model, point, status) | {"phase": _phases(point), "missed": missed}
    for name in "shift", "shift2", "spikes_change":
        data[name], data[f"{name}_sem"] = mean_and_sem(
            np.where(broke, np.nan, seen[name][:, probe])
        )
    # The second % is for a tiny negative sum, which the first rounds up to 1.
    data["new_phase"] = (data["phase"] + data["shift"]) % 1 % 1

    shift = data["shift"][status == "ok"]
    sem = data["shift_sem"] if point["sigma"] else np.nan_to_num(data["shift_sem"])
    summary = row(model, point, "ok" if shift.size else status[0]) | {
        "period": period,
        "max_advance": shift.max() if (shift >= 0).any() else None,
        "max_delay": 0 - shift.min() if (shift <= 0).any() else None,
        "resetting_type": resetting_type(data["new_phase"], sem),
        "prc_type": curve_type(data["shift"], sem),
        "floored": None if np.isnan(seen["floored"][0]) else int(seen["floored"].sum()),
    }
    findings.data.append(data)
    findings.summary.append(summary)
    if broke.any():
        text = f"diverged at step {runs.first_divergence(ends)} after the stimulus"
        findings.notes.append(
            runs.diverged(model, point, f"{text}, at {broke.sum()} of the phases")
        )
    elif missed.any():
        text = f"did not fire again in {missed.sum():,} probes, which are left out of the means"
        findings.notes.append(Note(model, "missed", text, point.swept))


def _conclude(protocol: Protocol, tables: Tables) -> None:
    swept, data = protocol.swept, tables.data
    compare.add_rms_error(tables, "shift", swept)
    margin = _VISIBLE + 0.1 * np.abs(data["shift"])
    if protocol.settings["trials"] >= 10:  # With fewer, the standard errors are too rough.
        compare.flag_disagreement(tables, "shift", data["shift_sem"], margin, swept)


def _size(point: Point) -> Size:
    branches = point["trials"] * point["phases"]
    lasting = stimuli.last_event(point.stimuli) + branching.PATIENCE * _USUAL_PERIOD
    free = min(point["trials"], branching.PERIOD_TRIALS) * (point["transient"] + point["steps"])
    steps = branches * 1.5 * _USUAL_PERIOD + (point["trials"] * point["transient"] + free) / 2
    return Size(steps, rows=point["phases"], copies=2, scratch=150 * branches + 50 * lasting)


def _stimulus(settings: Mapping[str, Any]) -> dict[str, Any]:
    amplitude = 0.008 if settings.get("regime") == "spiking" else 0.01
    return {"amplitude": [amplitude, -amplitude], "width": 1}


EXPERIMENT = Experiment(
    name="prc",
    about="Phase response: the shift of the next onset against the phase of the stimulus.",
    examples=(
        "stimlab prc --regime bursting",
        "stimlab prc prc-spiking --amplitude -0.01,0.01 --format csv",
        "stimlab prc --amplitude 0.02:0.3:0.02 --trials 20",
        "stimlab prc --method adjoint --models meanfield,gaussian",
    ),
    defaults={"regime": "spiking", "trials": 100, "steps": 10000},
    unused=(),
    stimulus=_stimulus,
    stimulus_clock=False,
    data={
        "phase": "φ_p, the phase at which the stimulus starts, in cycles after an onset",
        "shift": "Δφ = (T_twin − T₁)/T₀, averaged over trials; positive is an advance",
        "shift_sem": "its standard error",
        "shift2": "the same for the following cycle",
        "shift2_sem": "its standard error",
        "new_phase": "the phase transition curve, (φ_p + Δφ) mod 1",
        "missed": "trials that did not fire again, and are left out of the means",
        "spikes_change": "spikes in the stimulated cycle, less those in its twin",
        "spikes_change_sem": "its standard error",
    },
    summary={
        "period": "T₀, the model's mean free period in steps",
        "max_advance": "the largest `shift`",
        "max_delay": "the size of the most negative `shift`, as a positive number",
        "rms_error": "of `shift`, against the network",
        "resetting_type": "`1`, `0` or `undetermined`",
        "prc_type": "`I`, `II` or `undetermined`",
        "floored": "steps of the unstimulated trials on which a negative variance was set to 0",
    },
    index=("phase",),
    words=("resetting_type", "prc_type"),
    failures=("diverged", "not-applicable", "no-oscillation", "chaotic", "missed"),
    together=lambda axis: axis.stimulus is not None,
    measure=_measure,
    size=_size,
    conclude=_conclude,
)
