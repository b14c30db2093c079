"""The `prc` experiment: how far a stimulus at each phase of the cycle moves the next onset."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from stimlab.analysis.cycle_statistics import (
    first_divergence,
    interval_cv,
    is_hidden_by_noise,
    period_or_none,
)
from stimlab.checks import rhythm_checks, run_checks
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.dimension import Column, Dimension
from stimlab.experiments.declaration import (
    STATUS_COLUMN,
    TRIAL_COUNT_COLUMN,
    TRIAL_NUMBER_COLUMN,
    Experiment,
    JobSize,
    row_labels,
    shared_swept_values,
)
from stimlab.experiments.prc import adjoint, direct, tabulation
from stimlab.experiments.prc.free_rhythm import free_trial_count, measure_free_rhythm
from stimlab.experiments.prc.probes import (
    MAX_PERIODS_TO_WAIT,
    PhaseResponse,
    ProbeOutcomes,
    Probes,
    changes_only_the_current,
    probed_phases,
)
from stimlab.jobs import (
    Job,
    JobResult,
    ResultTables,
    SubJob,
    Task,
    concatenate,
    run_and_concatenate,
)
from stimlab.lazy import np
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials, orbits
from stimlab.simulation.run_statistics import FreeRunStatistics
from stimlab.status import Status
from stimlab.stimuli import last_change_step
from stimlab.verdicts import judging
from stimlab.verdicts.rms_error import add_rms_error

_IRREGULAR_CV = 0.25  # Above this coefficient of variation of the period, phase loses its meaning.

NOTHING_TO_PERTURB = Message(
    "has no oscillation to perturb",
    "Try {oscillating}, or more --steps if firing is rare.",
    Status.NO_OSCILLATION,
)
IRREGULAR = Message(
    "fires too irregularly (CV {cv:.2f}) for the time since an onset to be a phase",
    "Lower {flag.sigma}, or move further from the parameter value at which firing begins.",
)


def _measure(model: Model, points: list[Point]) -> Job:
    """Measure one model's curves at points that differ only in their stimuli."""
    subject = Subject(model.name, shared_swept_values(points))
    uses_adjoint = points[0]["method"] == "adjoint"
    if uses_adjoint and (failure := adjoint.check_has_jacobian(subject, model, points[0])):
        return _result_without_curve(model, points, [failure])

    # First the free rhythm, which must exist if a stimulus is to have a phase.
    points, free, model_doubts = yield from measure_free_rhythm(model, points)
    point = points[0]
    if step := first_divergence(free.events["diverged"]):
        failures = run_checks.report_divergence(subject, point, step)
        return _result_without_curve(model, points, failures)
    model_doubts = run_checks.check_approximations(subject, model, point, free) + model_doubts
    period = period_or_none(free.events)
    if period is None or rhythm_checks.stays_above_rearm(point, free.events):
        failure = _explain_no_rhythm(subject, model, point, free)
        return _result_without_curve(model, points, [failure, *model_doubts])
    if uses_adjoint:
        failure = yield from adjoint.check_cycle_is_smooth(subject, model, point)
        if failure:
            return _result_without_curve(model, points, [failure], period)

    # Then each stimulus at each phase.
    probes = Probes.at_every_phase([each.stimuli for each in points], point, free.events)
    make_tasks = partial(adjoint.make_tasks if uses_adjoint else direct.make_tasks, model, point)
    first_round, by_probe = yield from _probe_until_precise(make_tasks, point, period, probes)

    result = JobResult(diagnostics=_check_free_rhythm(subject, point, free))
    if is_hidden_by_noise(free.events["spikes"].sum(), free.robust_spikes.sum()):
        result.diagnostics += run_checks.report_hidden_spikes(subject, model, point, True)
        by_probe = [replace(each, spikes_change=each.shift * np.nan) for each in by_probe]
    result.diagnostics += model_doubts
    if uses_adjoint:
        result.diagnostics += yield from adjoint.check_linearity(
            model, points, period, probes, first_round.outcomes
        )

    floored = None if uses_adjoint else int(first_round.floored_steps.sum())
    for index, stimulated in enumerate(points):
        by_phase = by_probe[index :: len(points)]
        data = tabulation.data_rows(model, stimulated, by_phase)
        # A trial's cycle may be longer or shorter than usual by about this share.
        data[judging.RARE_TRIAL_SIZE] = interval_cv(free.events)
        result.data.append(data)
        summary = tabulation.summary_row(model, stimulated, data)
        result.summary.append(summary | {"period": period, "floored": floored})
        result.diagnostics += tabulation.check_curve(model, stimulated, by_phase, data)
        if point["keep_trials"]:
            tabulation.add_trial_rows(result, model, stimulated, by_phase)

    first_whole_cycle = np.isnan(first_round.cycle[:, 0]).argmin()
    cycle = first_round.cycle[first_whole_cycle]
    phase = np.linspace(0, 1, len(cycle))
    result.extras["cycle"] = [{"model": model.name, **subject.where, "phase": phase, "x": cycle}]
    return result


def _probe_until_precise(
    make_tasks: Callable[[range, float, Probes], list[Task[PhaseResponse]]],
    point: Point,
    period: float,
    probes: Probes,
) -> SubJob[tuple[PhaseResponse, list[ProbeOutcomes]]]:
    """Run the first trials for all probes, and further rounds for those that miss the precision.

    Return the response of the first round; and for each probe, the outcomes of all its trials.
    """
    rounds = adaptive_trials.trial_rounds(point)
    first_round = yield from run_and_concatenate(make_tasks(next(rounds), period, probes))
    by_probe = _split_by_probe(first_round.outcomes)
    imprecise = list(range(len(by_probe)))
    for trials in rounds:
        imprecise = [
            probe
            for probe in imprecise
            if adaptive_trials.needs_more_trials(point, tabulation.shift_error(by_probe[probe]))
        ]
        if not imprecise:
            break
        tasks = make_tasks(trials, period, probes.select(np.array(imprecise)))
        response = yield from run_and_concatenate(tasks)
        for probe, outcomes in zip(imprecise, _split_by_probe(response.outcomes)):
            by_probe[probe] = concatenate([by_probe[probe], outcomes])
    return first_round, by_probe


def _split_by_probe(outcomes: ProbeOutcomes) -> list[ProbeOutcomes]:
    """Return, from outcomes as [trial, probe], the outcomes of each probe over its trials."""
    columns = (values.T for values in outcomes.by_field().values())
    return [ProbeOutcomes(*fields) for fields in zip(*columns)]


def _explain_no_rhythm(
    subject: Subject, model: Model, point: Point, free: FreeRunStatistics
) -> Diagnostic:
    """Return why there is no cycle. Mere silence is a failure here, so it gets a hint too."""
    (diagnostic,) = rhythm_checks.explain_silence(subject, model, point, free)
    if diagnostic.message.hint:
        return diagnostic
    oscillating = point.suggest_regime("spiking", "bursting")
    return subject.report(NOTHING_TO_PERTURB, oscillating=oscillating)


def _check_free_rhythm(subject: Subject, point: Point, free: FreeRunStatistics) -> list[Diagnostic]:
    """Warn if the free rhythm is too unsteady, short or irregular to define a phase."""
    diagnostics = rhythm_checks.check_rhythm(subject, point, free)
    if rhythm_checks.has_too_few_cycles(free.events):
        return diagnostics + rhythm_checks.report_too_few_cycles(subject, free.events)
    cv = interval_cv(free.events)
    return diagnostics + subject.report_if(cv > _IRREGULAR_CV, IRREGULAR, cv=cv)


def _result_without_curve(
    model: Model, points: list[Point], diagnostics: list[Diagnostic], period: float | None = None
) -> JobResult:
    """Return empty rows for every point and phase, with the status of the first diagnostic."""
    labels = [row_labels(model, point, diagnostics[0].status) for point in points]
    by_phase = {"phase": probed_phases(points[0]), "trials": free_trial_count(points[0])}
    return JobResult(
        data=[each | by_phase for each in labels],
        summary=[each | {"period": period} for each in labels],
        diagnostics=diagnostics,
    )


def _summarise(protocol: Protocol, tables: ResultTables) -> None:
    add_rms_error(tables, "shift", protocol.swept)
    judging.add_verdicts(protocol, tables, judging.judge_curve)


def _estimate_size(point: Point) -> JobSize:
    phases = point["phases"]
    phase_count = len(phases) if isinstance(phases, tuple) else phases
    perturbed_runs = point["trials"] * phase_count
    period = 1.5 * point.neuron.scales.period  # The model's own is not yet known.

    free_steps = free_trial_count(point) * (point.transient + point["steps"])
    steps = perturbed_runs * 1.5 * period + (point["trials"] * point.transient + free_steps) / 2

    longest_run = last_change_step(point.stimuli) + MAX_PERIODS_TO_WAIT * period
    scratch_bytes = 250 * perturbed_runs + 50 * longest_run * len(point.circuit.stimulus_targets)
    if point["method"] == "adjoint":
        scratch_bytes += orbits.jacobian_bytes(point, 8 * period)
    return JobSize(steps, rows=phase_count, copies=2, scratch_bytes=scratch_bytes)


_PHASE = Column("φ_p, the phase at which the stimulus starts, in cycles after an onset")
_SHIFT2 = Column("how much shorter the following cycle is, in free periods")
_SPIKES_CHANGE = Column("the spikes that the stimulated cycle gains over the unstimulated one")
_AMPLITUDE_CHANGE = Column("the share by which max − min of X grows in the following cycle")

EXPERIMENT = Experiment(
    name="prc",
    about="Phase response curve: how far a stimulus at each phase shifts the rhythm.",
    examples=(
        "stimlab prc --regime bursting",
        "stimlab prc --regime bursting --precision 0.001 --format summary",
        "stimlab prc prc-spiking --amplitude -0.01,0.01 --format csv",
        "stimlab prc --amplitude 0.02:0.3:0.02 --trials 20",
        "stimlab prc --neuron chialvo --param k=0.04,0.05",
        "stimlab prc --c 0.1 --delay 0,4 --spread J=0.002 --fraction 0.5",
        "stimlab prc --method adjoint --models meanfield,gaussian",
    ),
    defaults={
        "trials": 100,
        "steps": lambda automatic: automatic.scaled_time(10000),
        "tolerance": 0.1,
    },
    unused_keys=(),
    default_stimulus={
        "amplitude": lambda automatic: [automatic.current(0.005), -automatic.current(0.005)],
        "width": 1,
    },
    stimulus_clock=False,
    data_columns={
        "phase": _PHASE,
        "shift": Column(
            "Δφ, how much earlier the next onset comes than without the stimulus, in free periods "
            "and averaged over trials; positive is an advance"
        ),
        "shift_sem": Column("the standard error of `shift`"),
        "shift2": _SHIFT2,
        "shift2_sem": Column("the standard error of `shift2`"),
        "new_phase": Column("the phase transition curve, (φ_p + Δφ) mod 1"),
        "missed": Column("the trials that did not fire again, which are left out of the means"),
        "spikes_change": _SPIKES_CHANGE,
        "spikes_change_sem": Column("the standard error of `spikes_change`"),
        **STATUS_COLUMN,
        **TRIAL_COUNT_COLUMN,
        "shift_median": Column("the median of the trials' shifts"),
        "early": Column("the trials whose cycle ended before the stimulus came; their shift is 0"),
        **judging.ROW_VERDICT_COLUMN,
        "amplitude_change": _AMPLITUDE_CHANGE,
        "amplitude_change_sem": Column("the standard error of `amplitude_change`"),
    },
    summary_columns={
        "period": Column("T₀, the model's mean period without the stimulus", Dimension.TIME),
        "max_advance": Column("the largest `shift`"),
        "max_delay": Column("the size of the most negative `shift`, as a positive number"),
        "rms_error": Column("the root mean square of the difference in `shift` from the network"),
        "resetting_type": Column("`1` for weak resetting, `0` for strong, or `undetermined`"),
        "prc_type": Column("`II` if it both advances and delays, `I` if not, or `undetermined`"),
        "floored": Column("the unstimulated steps on which a negative variance was set to 0"),
        **STATUS_COLUMN,
        **judging.SUMMARY_VERDICT_COLUMNS,
        "max_advance_phase": Column("the phase of `max_advance`"),
        "max_advance_sem": Column("the standard error of `max_advance`"),
        "max_delay_phase": Column("the phase of `max_delay`"),
        "max_delay_sem": Column("the standard error of `max_delay`"),
    },
    trial_columns={
        "phase": _PHASE,
        **TRIAL_NUMBER_COLUMN,
        "shift": Column("Δφ, how much earlier the next onset comes, in free periods"),
        "shift2": _SHIFT2,
        "spikes_change": _SPIKES_CHANGE,
        "early": Column("whether the cycle ended before the stimulus came"),
        "amplitude_change": _AMPLITUDE_CHANGE,
    },
    compared_column="shift",
    index_columns=("phase",),
    text_columns=("resetting_type", "prc_type"),
    failure_statuses=(
        Status.DIVERGED,
        Status.NOT_APPLICABLE,
        Status.NO_OSCILLATION,
        Status.NO_REARM,
        Status.CHAOTIC,
        Status.MISSED,
    ),
    measured_together=changes_only_the_current,
    measure=_measure,
    estimate_size=_estimate_size,
    summarise=_summarise,
)
