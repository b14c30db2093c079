"""The phase response curve: how far a stimulus at each phase moves the next onset."""

from typing import Any

from stimlab import stimuli
from stimlab.analysis import cycle_statistics
from stimlab.analysis.model_difference import UNDETERMINED
from stimlab.checks import refinement, rhythm_checks
from stimlab.dimension import Column, Dimension
from stimlab.experiments.prc import adjoint, direct, tabulation
from stimlab.experiments.prc.curve_types import covers_cycle, curve_type, resetting_type
from stimlab.jobs import (
    STATUS,
    TRIAL,
    TRIALS,
    Experiment,
    Job,
    JobResult,
    JobSize,
    Note,
    Output,
    ResultTables,
    row,
    shared_sweep,
)
from stimlab.lazy import np
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import orbits
from stimlab.table import RowBlock
from stimlab.verdicts import judging, rms_error

_IRREGULAR = 0.25  # The coefficient of variation of the period.


def _measure(model: str, points: list[Point]) -> Job:
    point = points[0]
    shared = shared_sweep(points)
    method = adjoint if point["method"] == "adjoint" else direct
    if method is adjoint and (reason := orbits.obstacle(model, point)):
        text = f"has no adjoint: {reason}"
        advice = f"Use --method direct, or {orbits.remedy(model, point)}."
        return _nothing(points, Note(model, "not-applicable", text, shared, advice))
    points, free, doubts = yield from refinement.free_run(model, points)
    point = points[0]
    if broke := cycle_statistics.first_divergence(free["records"]["diverged"]):
        return _nothing(
            points, cycle_statistics.divergence(model, point, broke)._replace(where=shared)
        )
    doubts = cycle_statistics.approximations(model, point, free, shared) + doubts
    period = cycle_statistics.mean_period(free["records"])
    if period is None or rhythm_checks.never_rearms(point, free["records"]):
        (note,) = rhythm_checks.silence(model, point, free, shared)
        if not note.advice:
            advice = f"Try {point.suggest_regime('spiking', 'bursting')}, or more --steps if firing is rare."
            note = note._replace(text="has no oscillation to perturb", advice=advice)
        found = _nothing(points, note)
        found.notes += doubts
        return found
    if method is adjoint and (objection := (yield from adjoint.objection(model, point, shared))):
        return _nothing(points, objection, period)

    probes = direct.Probes.grid([p.stimuli for p in points], point, free["records"])
    seen, rows = yield from tabulation.probe(method.tasks, model, point, period, probes)
    cv = cycle_statistics.variation(free["records"])
    findings = JobResult(notes=_check_rhythm(model, point, free, cv, shared))
    spikes = free["records"]["spikes"].sum(), free["clear_spikes"].sum()
    if hidden := rhythm_checks.noisy_spikes(
        model, point, cycle_statistics.is_hidden(*spikes), shared
    ):
        rows = [trials | {"spikes_change": trials["shift"] * np.nan} for trials in rows]
    findings.notes += hidden + doubts
    if method is adjoint:
        findings.notes += yield from adjoint.check(model, points, period, probes, seen)
    both = {"period": period, "floored": None if method is adjoint else int(seen["floored"].sum())}
    for index, probed in enumerate(points):
        data = tabulation.tabulate(model, probed, rows[index :: len(points)], findings)
        data[judging.STRAY] = cv
        findings.summary.append(_summarise(model, probed, data) | both)
    cycle = seen["cycle"][np.isnan(seen["cycle"][:, 0]).argmin()]
    phase = np.linspace(0, 1, len(cycle))
    findings.extras["cycle"] = [{"model": model, **shared, "phase": phase, "x": cycle}]
    return findings


def _check_rhythm(model: str, point: Point, free: Output, cv: float, where: RowBlock) -> list[Note]:
    notes = rhythm_checks.rhythm(model, point, free, where)
    cycles = cycle_statistics.cycles(free["records"])
    if cycles.max() < 2 or cycles.sum() < rhythm_checks.FEWEST_CYCLES:
        notes += rhythm_checks.few_cycles(model, free["records"], where)
    elif cv > _IRREGULAR:
        text = f"fires too irregularly (CV {cv:.2f}) for the time since an onset to be a phase"
        advice = "Lower --sigma, or move further from the onset of firing."
        notes.append(Note(model, "irregular", text, where, advice))
    return notes


def _nothing(points: list[Point], note: Note, period: float | None = None) -> JobResult:
    heads = [row(note.model, point, note.kind) for point in points]
    trials = min(points[0]["trials"], direct.PERIOD_TRIALS)
    data = [head | {"phase": direct.phases_of(points[0]), "trials": trials} for head in heads]
    return JobResult([*data], [head | {"period": period} for head in heads], notes=[note])


def _summarise(model: str, point: Point, data: RowBlock) -> dict[str, Any]:
    shift, status = data["shift"], data["status"]
    summary = row(model, point, "ok" if "ok" in status else status[0])
    for name, sign in ("max_advance", 1), ("max_delay", -1):
        if (sign * shift >= 0).any():
            k = np.nanargmax(sign * shift)
            summary[name] = abs(shift[k])
            summary[f"{name}_phase"] = data["phase"][k] if shift[k] else None
            summary[f"{name}_sem"] = data["shift_sem"][k]
    if not covers_cycle(data["phase"]):
        return summary | {"resetting_type": UNDETERMINED, "prc_type": UNDETERMINED}
    sem = data["shift_sem"] if point.circuit.is_noisy else np.nan_to_num(data["shift_sem"])
    types = resetting_type(data["new_phase"], sem), curve_type(shift, sem)
    return summary | dict(zip(("resetting_type", "prc_type"), types))


def _conclude(protocol: Protocol, tables: ResultTables) -> None:
    rms_error.add_rms_error(tables, "shift", protocol.swept)
    judging.add(protocol, tables, judging.curve)


def _size(point: Point) -> JobSize:
    phases = len(point["phases"]) if isinstance(point["phases"], tuple) else point["phases"]
    branches = point["trials"] * phases
    period = 1.5 * point.neuron.scales.period  # Its own is not yet known.
    lasting = stimuli.last_change_step(point.stimuli) + direct.PATIENCE * period
    free = min(point["trials"], direct.PERIOD_TRIALS) * (point["transient"] + point["steps"])
    steps = branches * 1.5 * period + (point["trials"] * point["transient"] + free) / 2
    scratch = 250 * branches + 50 * lasting * len(point.circuit.stimulus_targets)
    scratch += orbits.jacobian_bytes(point, 8 * period) if point["method"] == "adjoint" else 0
    return JobSize(steps, rows=phases, copies=2, scratch=scratch)


EXPERIMENT = Experiment(
    name="prc",
    about="Phase response: the shift of the next onset against the phase of the stimulus.",
    examples=(
        "stimlab prc --regime bursting",
        "stimlab prc --regime bursting --precision 0.001 --format summary",
        "stimlab prc prc-spiking --amplitude -0.01,0.01 --format csv",
        "stimlab prc --amplitude 0.02:0.3:0.02 --trials 20",
        "stimlab prc --neuron chialvo --param k=0.04,0.05",
        "stimlab prc --c 0.1 --delay 0,4 --spread J=0.002 --fraction 0.5",
        "stimlab prc --method adjoint --models meanfield,gaussian",
    ),
    defaults={"trials": 100, "steps": lambda hints: hints.scaled_time(10000), "tolerance": 0.1},
    unused_keys=(),
    default_stimulus={
        "amplitude": lambda hints: [hints.current(0.005), -hints.current(0.005)],
        "width": 1,
    },
    stimulus_clock=False,
    data_columns={
        "phase": Column("φ_p, the phase at which the stimulus starts, in cycles after an onset"),
        "shift": Column("Δφ = (T_twin − T₁)/T₀, averaged over trials; positive is an advance"),
        "shift_sem": Column("its standard error"),
        "shift2": Column("the same for the following cycle"),
        "shift2_sem": Column("its standard error"),
        "new_phase": Column("the phase transition curve, (φ_p + Δφ) mod 1"),
        "missed": Column("trials that did not fire again, and are left out of the means"),
        "spikes_change": Column("spikes in the stimulated cycle, less those in its twin"),
        "spikes_change_sem": Column("its standard error"),
        **STATUS,
        **TRIALS,
        "shift_median": Column("the median of the trials' shifts"),
        "early": Column("trials whose cycle ended before the stimulus came; their shift is 0"),
        **judging.DATA,
        "amplitude_change": Column("max − min over the following cycle, over its twin's, less 1"),
        "amplitude_change_sem": Column("its standard error"),
    },
    summary_columns={
        "period": Column("T₀, the model's mean free period in steps", Dimension.TIME),
        "max_advance": Column("the largest `shift`"),
        "max_delay": Column("the size of the most negative `shift`, as a positive number"),
        "rms_error": Column("of `shift`, against the network"),
        "resetting_type": Column("`1`, `0` or `undetermined`"),
        "prc_type": Column("`I`, `II` or `undetermined`"),
        "floored": Column(
            "steps of the unstimulated trials on which a negative variance was set to 0"
        ),
        **STATUS,
        **judging.SUMMARY,
        "max_advance_phase": Column("the phase of `max_advance`"),
        "max_advance_sem": Column("the standard error of `shift` there"),
        "max_delay_phase": Column("the phase of `max_delay`"),
        "max_delay_sem": Column("the standard error of `shift` there"),
    },
    trial_columns={
        "phase": Column("φ_p"),
        **TRIAL,
        "shift": Column("Δφ"),
        "shift2": Column("the same for the following cycle"),
        "spikes_change": Column("spikes in the stimulated cycle, less those in its twin"),
        "early": Column("whether its cycle ended before the stimulus came"),
        "amplitude_change": Column("max − min over the following cycle, over its twin's, less 1"),
    },
    compared_column="shift",
    index_columns=("phase",),
    text_columns=("resetting_type", "prc_type"),
    failure_statuses=(
        "diverged",
        "not-applicable",
        "no-oscillation",
        "no-rearm",
        "chaotic",
        "missed",
    ),
    measured_together=direct.shares_trunks,
    measure=_measure,
    estimate_size=_size,
    summarise=_conclude,
)
