"""The `stability` experiment: fixed point, eigenvalues, Lyapunov exponent and bifurcation."""

from itertools import pairwise
from typing import Any, NamedTuple

from stimlab.analysis.cycle_statistics import first_divergence, mean_and_sem
from stimlab.checks.run_checks import report_divergence
from stimlab.diagnostics import Diagnostic, Message, Subject
from stimlab.dimension import Column, Dimension
from stimlab.experiments.declaration import (
    STATUS_COLUMN,
    TRIAL_NUMBER_COLUMN,
    Experiment,
    JobSize,
    row_labels,
)
from stimlab.experiments.stability.linear_stability import (
    StabilityAnalysis,
    analyse_stability,
    locate_bifurcation,
)
from stimlab.jobs import Job, JobResult, SubJob, Task, run_task, run_tasks
from stimlab.lazy import np
from stimlab.models.model import Model
from stimlab.protocol.resolve.automatic_defaults import AutomaticDefaults
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import orbits
from stimlab.simulation.adaptive_trials import PRECISION_KEYS
from stimlab.status import Status
from stimlab.verdicts.judging import SUMMARY_VERDICT_COLUMNS

_MOMENT_COLUMNS = "x", "y", "var_x", "var_y", "cov_xy"

NO_JACOBIAN = Message("cannot be analysed: {reason}", "Use {alternative}.", Status.NOT_APPLICABLE)
NO_FIXED_POINT = Message("has no fixed point near rest", status=Status.NO_FIXED_POINT)
SUPERSTABLE = Message(
    "has no finite Lyapunov exponent, as one step wipes out every small perturbation"
)
HAS_RESETS = Message("has resets, and its Lyapunov exponent ignores changes in their timing")
RUN_TOO_SHORT = Message(
    "has too short a run for its Lyapunov exponent to converge, so its error is too small",
    "Give --steps {steps} or more.",
)
SEVERAL_BIFURCATIONS = Message(
    "changes stability {count} times along {key}, and only the first change is located",
    "Sweep it from {low:g} to {high:g} for the next.",
)

Row = dict[str, Any]


class _StabilityAt(NamedTuple):
    """Whether there is a stable fixed point at one value of the control parameter."""

    value: float
    is_stable: bool


def _measure(model: Model, points: list[Point]) -> Job:
    """Analyse one model at points that differ only in the control parameter."""
    point = points[0]
    control = point.control_parameter
    where = {column: value for column, value in point.swept.items() if column != control}
    subject = Subject(model.name, where)
    summary = {"model": model.name, **where, "status": Status.OK}
    if reason := orbits.why_no_jacobian(model, point):
        alternative = orbits.how_to_get_jacobian(model, point)
        return JobResult(
            data=[row_labels(model, each, Status.NOT_APPLICABLE) for each in points],
            summary=[summary | {"status": Status.NOT_APPLICABLE}],
            diagnostics=[subject.report(NO_JACOBIAN, reason=reason, alternative=alternative)],
        )

    analyses = yield from run_tasks([Task(analyse_stability, (model, each)) for each in points])
    result = JobResult(extras={"eigenvalues": [], "extrema": []})
    rows = []
    for each, analysis in zip(points, analyses):
        row = row_labels(model, each)
        row |= _describe_fixed_point(result, model, each, analysis)
        row |= _describe_orbits(result, model, each, analysis)
        rows.append(row)
    result.data += rows

    fewest_steps = 5 * point.longest_wait
    if point["steps"] < fewest_steps:
        result.diagnostics.append(subject.report(RUN_TOO_SHORT, steps=fewest_steps))
    if all(row["status"] is Status.DIVERGED and "stable" not in row for row in rows):
        summary["status"] = Status.DIVERGED
    if control:
        columns, diagnostics = yield from _first_bifurcation(subject, model, points, rows, control)
        summary |= columns
        result.diagnostics += diagnostics
    result.summary.append(summary)
    return result


def _describe_fixed_point(
    result: JobResult, model: Model, point: Point, analysis: StabilityAnalysis
) -> Row:
    """Return the columns of the fixed point, and add its eigenvalues or a note to the result."""
    if analysis.fixed_point is None:
        result.diagnostics.append(Subject(model.name, point.swept).report(NO_FIXED_POINT))
        return {"status": Status.NO_FIXED_POINT}
    eigenvalues = analysis.fixed_point.eigenvalues
    spectrum = {"re": eigenvalues.real, "im": eigenvalues.imag}
    result.extras["eigenvalues"].append(row_labels(model, point) | spectrum)
    leading = eigenvalues[0]
    return dict(zip(_MOMENT_COLUMNS, analysis.fixed_point.moments)) | {
        "stable": abs(leading) < 1,
        "spectral_radius": abs(leading),
        "eigenvalue_re": leading.real,
        "eigenvalue_im": leading.imag,
    }


def _describe_orbits(
    result: JobResult, model: Model, point: Point, analysis: StabilityAnalysis
) -> Row:
    """Return the columns of the Lyapunov exponent, and add the rest of the orbits to the result."""
    subject = Subject(model.name, point.swept)
    diverged = analysis.diverged_steps > 0
    is_known = ~diverged & np.isfinite(analysis.lyapunov_exponents)
    exponents = np.where(is_known, analysis.lyapunov_exponents, np.nan)
    if point["keep_trials"]:
        labels = row_labels(model, point, np.where(diverged, Status.DIVERGED, Status.OK))
        result.add_trials(labels, lyapunov=exponents)
    if step := first_divergence(analysis.diverged_steps):
        result.diagnostics += report_divergence(subject, point, step)
        return {"status": Status.DIVERGED}

    result.extras["extrema"].append(row_labels(model, point) | {"x": analysis.extrema})
    if not is_known.all():
        result.diagnostics.append(subject.report(SUPERSTABLE))
        return {}
    result.diagnostics += subject.report_if(analysis.has_reset.any(), HAS_RESETS)
    mean, sem = mean_and_sem(exponents)
    return {"lyapunov": mean, "lyapunov_sem": sem}


def _first_bifurcation(
    subject: Subject, model: Model, points: list[Point], rows: list[Row], key: str
) -> SubJob[tuple[Row, list[Diagnostic]]]:
    """Locate the first change of stability along `key`, and return the summary's columns for it."""
    along_key = []
    for point, row in zip(points, rows):
        # If the neuron's file gives a rest state, a missing fixed point is only a failed search,
        # as on the map's discontinuity. Otherwise the search is thorough, and there is none.
        is_known_to_exist = point.neuron.rest and point.circuit.is_homogeneous
        if "stable" in row or not is_known_to_exist:
            along_key.append(_StabilityAt(point[key], row.get("stable", False)))
    changes = [(a, b) for a, b in pairwise(sorted(along_key)) if a.is_stable != b.is_stable]
    if not changes:
        return {}, []

    lower, upper = changes[0]
    stable, unstable = (lower, upper) if lower.is_stable else (upper, lower)
    bifurcation = yield from run_task(
        locate_bifurcation, model, points[0], key, stable.value, unstable.value
    )
    columns = {
        "bifurcation_at": bifurcation.parameter[0],
        "bifurcation": _name_bifurcation(bifurcation.leading_eigenvalue[0]),
        "bifurcation_J": bifurcation.parameter[0] if key == "J" else None,
    }
    if len(changes) == 1:
        return columns, []
    low, high = (end.value for end in changes[1])
    more = subject.report(SEVERAL_BIFURCATIONS, count=len(changes), key=key, low=low, high=high)
    return columns, [more]


def _name_bifurcation(eigenvalue: complex) -> str | None:
    """Name a bifurcation from the leading eigenvalue at it; None if stability is lost by a jump."""
    if abs(eigenvalue - 1) < 1e-4:  # A loose limit, since at a fold it nears 1 only slowly.
        return "fold"
    if not abs(abs(eigenvalue) - 1) < 1e-6:
        return None
    return "neimark-sacker" if eigenvalue.imag else "flip"


def _default_models(automatic: AutomaticDefaults) -> list[str]:
    """Return models that have a Jacobian here, and that are not the same thing twice."""
    if automatic.has_closed_form:
        return ["meanfield"]
    if automatic.known_settings.get("sigma"):
        return ["gaussian"]
    return ["network", "gaussian"] if automatic.is_circuit else ["network"]


_LYAPUNOV = Column("the largest Lyapunov exponent of a free run", Dimension.RATE)

EXPERIMENT = Experiment(
    name="stability",
    about="Fixed point, eigenvalues, Lyapunov exponent and bifurcation of a deterministic model.",
    examples=(
        "stimlab stability --sigma 0:0.05:0.01 --J 0.04:0.06:0.001",
        "stimlab stability --regime bursting --models network --sigma 0",
    ),
    needs_jacobian=True,
    protected_defaults=("models", "sigma"),
    defaults={
        "models": _default_models,
        "sigma": lambda automatic: 0.001 if automatic.has_closed_form else 0,
        "trials": 4,
        "steps": lambda automatic: automatic.scaled_time(20000),
    },
    unused_keys=(
        "phases",
        "method",
        "stimulus",
        "theta",
        "rearm",
        "prominence",
        "tolerance",
        *PRECISION_KEYS,
    ),
    data_columns={
        "stable": Column("whether every eigenvalue of the fixed point is inside the unit circle"),
        "spectral_radius": Column("the size of the leading eigenvalue"),
        "lyapunov": _LYAPUNOV,
        "lyapunov_sem": Column("the standard error of `lyapunov` over trials", Dimension.RATE),
        "x": Column("the mean of x at the fixed point"),
        "y": Column("the mean of y at the fixed point"),
        "var_x": Column("the variance of x at the fixed point"),
        "var_y": Column("the variance of y at the fixed point"),
        "cov_xy": Column("the covariance of x and y at the fixed point"),
        "eigenvalue_re": Column("the leading eigenvalue's real part; `extras` has all eigenvalues"),
        "eigenvalue_im": Column("the leading eigenvalue's imaginary part"),
        **STATUS_COLUMN,
    },
    summary_columns={
        "bifurcation_J": Column("the least J at which stability changes, if the sweep spans one"),
        "bifurcation": Column("the kind of that change: `neimark-sacker`, `flip` or `fold`"),
        **STATUS_COLUMN,
        **SUMMARY_VERDICT_COLUMNS,
        "bifurcation_at": Column("as `bifurcation_J`, for the first swept parameter of any neuron"),
    },
    trial_columns={**TRIAL_NUMBER_COLUMN, "lyapunov": _LYAPUNOV},
    text_columns=("bifurcation",),
    measured_together=lambda protocol, axis: axis.column == protocol.control_parameter,
    measure=_measure,
    estimate_size=lambda point: JobSize(point["trials"] * (point.transient + point["steps"])),
)
