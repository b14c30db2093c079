"""The fixed point of a deterministic model, its eigenvalues, and the largest Lyapunov exponent."""

from itertools import pairwise
from typing import Any

from stimlab.analysis import cycle_statistics
from stimlab.dimension import Column, Dimension
from stimlab.experiments.stability import linear_stability
from stimlab.jobs import (
    STATUS,
    TRIAL,
    Experiment,
    Job,
    JobResult,
    JobSize,
    Note,
    Output,
    Task,
    mean_and_sem,
    row,
)
from stimlab.lazy import np
from stimlab.protocol.resolve.automatic_defaults import AutomaticDefaults
from stimlab.protocol.sweep_point import Point
from stimlab.simulation import adaptive_trials, orbits
from stimlab.verdicts import judging

_STATE = "x", "y", "var_x", "var_y", "cov_xy"


def _describe(model: str, point: Point, seen: Output, findings: JobResult) -> dict[str, Any]:
    found = row(model, point)
    if seen["state"].size:
        values = seen["eigenvalues"]
        radius = abs(values[0])
        found |= dict(zip(_STATE, seen["state"]))
        found |= {"stable": radius < 1, "spectral_radius": radius}
        found |= {"eigenvalue_re": values[0].real, "eigenvalue_im": values[0].imag}
        spectrum = row(model, point) | {"re": values.real, "im": values.imag}
        findings.extras["eigenvalues"].append(spectrum)
    else:
        found["status"] = "no-fixed-point"
        findings.notes.append(Note(model, "fixed", "has no fixed point near rest", point.swept))
    ended = seen["diverged"] > 0
    head = row(model, point, np.where(ended, "diverged", "ok"))
    exponents = np.where(ended | ~np.isfinite(seen["lyapunov"]), np.nan, seen["lyapunov"])
    findings.keep(point, head, lyapunov=exponents)
    if step := cycle_statistics.first_divergence(seen["diverged"]):
        findings.notes.append(cycle_statistics.divergence(model, point, step))
        return found | {"status": "diverged"}
    findings.extras["extrema"].append(row(model, point) | {"x": seen["extrema"]})
    if np.isnan(exponents).any():
        text = "has no finite Lyapunov exponent, as a step wipes out every small disturbance"
        findings.notes.append(Note(model, "superstable", text, point.swept))
        return found
    if seen["resets"].any():
        text = "has resets, whose shifts by whole steps its Lyapunov exponent leaves out"
        findings.notes.append(Note(model, "resets", text, point.swept))
    return found | dict(zip(("lyapunov", "lyapunov_sem"), mean_and_sem(exponents)))


def _measure(model: str, points: list[Point]) -> Job:
    point = points[0]
    along = point.control_parameter
    where = {column: value for column, value in point.swept.items() if column != along}
    head = {"model": model, **where, "status": "ok"}
    if reason := orbits.obstacle(model, point):
        advice = f"Use {orbits.remedy(model, point)}."
        return JobResult(
            [row(model, point, "not-applicable") for point in points],
            [head | {"status": "not-applicable"}],
            notes=[Note(model, "not-applicable", f"cannot be analysed: {reason}", where, advice)],
        )
    findings = JobResult(summary=[head], extras={"eigenvalues": [], "extrema": []})
    outputs = yield [Task(linear_stability.analyse, (model, point)) for point in points]
    findings.data = [_describe(model, p, seen, findings) for p, seen in zip(points, outputs)]
    if (least := 5 * point.longest_wait) > point["steps"]:
        text = "has too short a run for its Lyapunov exponent to settle, which its error hides"
        findings.notes.append(Note(model, "short", text, where, f"Give --steps {least} or more."))
    if all(found["status"] == "diverged" and "stable" not in found for found in findings.data):
        head["status"] = "diverged"
    if not along:
        return findings
    # A closure's search can fail at a single point, as on the jump; the neuron's own is thorough.
    judged = [
        (p[along], f.get("stable", None if p.neuron.rest and p.circuit.is_homogeneous else False))
        for p, f in zip(points, findings.data)
    ]
    known = sorted(pair for pair in judged if pair[1] is not None)
    if flips := [(a, b) for a, b in pairwise(known) if a[1] != b[1]]:
        ends = (value for value, _ in sorted(flips[0], key=lambda pair: not pair[1]))
        (root,) = yield [Task(linear_stability.refine, (model, point, along, *ends))]
        head |= {"bifurcation_at": root["at"][0], "bifurcation": _kind(root["eigenvalue"][0])}
        head["bifurcation_J"] = root["at"][0] if along == "J" else None
    if len(flips) > 1:
        text = f"changes stability {len(flips)} times along {along}, and only the first is refined"
        advice = f"Sweep it from {flips[1][0][0]:g} to {flips[1][1][0]:g} for the next."
        findings.notes.append(Note(model, "flips", text, where, advice))
    return findings


def _kind(eigenvalue: complex) -> str | None:
    """None where stability is lost by a jump. At a fold, the eigenvalue nears 1 only slowly."""
    if abs(eigenvalue - 1) < 1e-4:
        return "fold"
    if not abs(abs(eigenvalue) - 1) < 1e-6:
        return None
    return "neimark-sacker" if eigenvalue.imag else "flip"


def _usual_models(hints: AutomaticDefaults) -> list[str]:
    """Those that have a Jacobian, and are not the same thing twice."""
    if hints.has_closed_form or hints.known.get("sigma"):
        return ["meanfield" if hints.has_closed_form else "gaussian"]
    return ["network", "gaussian"] if hints.is_circuit else ["network"]


EXPERIMENT = Experiment(
    name="stability",
    about="Fixed point, eigenvalues, Lyapunov exponent and bifurcation, without sampling noise.",
    examples=(
        "stimlab stability --sigma 0:0.05:0.01 --J 0.04:0.06:0.001",
        "stimlab stability --regime bursting --models network --sigma 0",
    ),
    protected_defaults=("models", "sigma"),
    defaults={
        "models": _usual_models,
        "sigma": lambda hints: 0.001 if hints.has_closed_form else 0,
        "trials": 4,
        "steps": lambda hints: hints.scaled_time(20000),
    },
    unused_keys=(
        "phases",
        "method",
        "stimulus",
        "theta",
        "rearm",
        "prominence",
        "tolerance",
        *adaptive_trials.KEYS,
    ),
    data_columns={
        "stable": Column("whether every eigenvalue of the fixed point is inside the unit circle"),
        "spectral_radius": Column("the size of the leading eigenvalue"),
        "lyapunov": Column("the largest Lyapunov exponent of a free run, a step", Dimension.RATE),
        "lyapunov_sem": Column("its standard error over trials", Dimension.RATE),
        "x": Column("the fixed point: mean x"),
        "y": Column("mean y"),
        "var_x": Column("the variance of x"),
        "var_y": Column("the variance of y"),
        "cov_xy": Column("their covariance"),
        "eigenvalue_re": Column(
            "the leading eigenvalue's real part; `extras` holds all eigenvalues"
        ),
        "eigenvalue_im": Column("its imaginary part"),
        **STATUS,
    },
    summary_columns={
        "bifurcation_J": Column(
            "the least J at which stability changes, where the sweep brackets one"
        ),
        "bifurcation": Column("`neimark-sacker`, `flip` or `fold`"),
        **STATUS,
        **judging.SUMMARY,
        "bifurcation_at": Column("as `bifurcation_J`, for the first swept parameter of any neuron"),
    },
    trial_columns={
        **TRIAL,
        "lyapunov": Column("the largest Lyapunov exponent, a step", Dimension.RATE),
    },
    text_columns=("bifurcation",),
    measured_together=lambda protocol, axis: axis.column == protocol.control_parameter,
    measure=_measure,
    estimate_size=lambda point: JobSize(point["trials"] * (point["transient"] + point["steps"])),
)
