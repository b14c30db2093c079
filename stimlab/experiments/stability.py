"""The fixed point of a deterministic model, its eigenvalues, and the largest Lyapunov exponent."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from stimlab.lazy import Array, np
from stimlab.methods import orbits, precision, runs, verdicts
from stimlab.methods.base import (
    STATUS,
    TRIAL,
    Experiment,
    Findings,
    Job,
    Note,
    Output,
    Size,
    Task,
    mean_and_sem,
    row,
)
from stimlab.protocol.spec import Point

_STATE = "x", "y", "var_x", "var_y", "cov_xy"
_EXTREMA = 120


def linearise(model: str, point: Point) -> Output:
    """The fixed point and its eigenvalues, largest first; both empty if there is none.

    Newton's method from the noise-free rest state. It is blind to the scales of the variables,
    which differ by eight orders of magnitude.
    """
    orbit = orbits.Orbit(model, point)
    state = np.array([*point.population.rest(), point["sigma"] ** 2, 0, 0])[: len(orbit.state)]
    for _ in range(50):
        orbit.state = state.copy()
        stretches = list(orbit.play(1))
        if not stretches:
            break
        jacobian = stretches[0][1][0]
        try:
            move = np.linalg.solve(np.eye(len(state)) - jacobian, orbit.state - state)
        except np.linalg.LinAlgError:
            break
        state += move
        if np.all(np.abs(move) <= 1e-12 * np.abs(state) + 1e-15):
            if np.any(state[2:4] < -1e-15):  # No population has a negative variance.
                break
            values = np.linalg.eigvals(jacobian).astype(complex)
            return {"state": state, "eigenvalues": values[np.lexsort((-values.imag, -abs(values)))]}
    return {"state": np.empty(0), "eigenvalues": np.empty(0)}


def analyse(model: str, point: Point) -> Output:
    trials = [orbits.Orbit(model, point, trial) for trial in range(point["trials"])]
    exponents, tails = zip(*(o.lyapunov(point["transient"], point["steps"]) for o in trials))
    return linearise(model, point) | {
        "lyapunov": np.array(exponents),
        "diverged": np.array([orbit.diverged for orbit in trials]),
        "extrema": _extrema(tails[0]),
    }


def _extrema(x: Array) -> Array:
    """The latest turning points of a trace, and its last value if it has settled."""
    turning = x[1:-1][np.diff(np.sign(np.diff(x))) != 0]
    return np.unique(np.round(turning[-_EXTREMA:] if turning.size else x[-1:], 4))


def refine(model: str, point: Point, low: float, high: float) -> Output:
    """The J between these at which the leading eigenvalue leaves the unit circle."""
    from scipy.optimize import brentq

    def leading(J: float) -> complex:
        moved = replace(point, settings={**point.settings, "J": J})
        return next(iter(linearise(model, moved)["eigenvalues"]), np.nan)

    try:
        J = brentq(lambda J: abs(leading(J)) - 1, low, high, xtol=1e-13)
    except (ValueError, RuntimeError):  # The fixed point vanishes somewhere between.
        return {"J": np.array([np.nan]), "eigenvalue": np.array([np.nan])}
    return {"J": np.array([J]), "eigenvalue": np.array([leading(J)])}


def _describe(model: str, point: Point, seen: Output, findings: Findings) -> dict[str, Any]:
    found = row(model, point)
    if seen["state"].size:
        values = seen["eigenvalues"]
        radius = abs(values[0])
        found |= dict(zip(_STATE, seen["state"])) | {
            "stable": radius < 1,
            "spectral_radius": radius,
        }
        found |= {"eigenvalue_re": values[0].real, "eigenvalue_im": values[0].imag}
        spectrum = row(model, point) | {"re": values.real, "im": values.imag}
        findings.extras["eigenvalues"].append(spectrum)
    else:
        found["status"] = "no-fixed-point"
        findings.notes.append(Note(model, "fixed", "has no fixed point near rest", point.swept))
    ended = seen["diverged"] > 0
    head = row(model, point, np.where(ended, "diverged", "ok"))
    findings.keep(point, head, lyapunov=np.where(ended, np.nan, seen["lyapunov"]))
    if step := runs.first_divergence(seen["diverged"]):
        findings.notes.append(runs.divergence(model, point, step))
        return found | {"status": "diverged"}
    findings.extras["extrema"].append(row(model, point) | {"x": seen["extrema"]})
    return found | dict(zip(("lyapunov", "lyapunov_sem"), mean_and_sem(seen["lyapunov"])))


def _measure(model: str, points: list[Point]) -> Job:
    head = row(model, points[0], without=["J"])
    where = {column: value for column, value in points[0].swept.items() if column != "J"}
    if reason := orbits.obstacle(model, points[0]):
        advice = "Use --models meanfield,gaussian."
        return Findings(
            [row(model, point, "not-applicable") for point in points],
            [head | {"status": "not-applicable"}],
            notes=[Note(model, "not-applicable", f"cannot be analysed: {reason}", where, advice)],
        )
    findings = Findings(extras={"eigenvalues": [], "extrema": []})
    outputs = yield [Task(analyse, (model, point)) for point in points]
    findings.data = [_describe(model, p, seen, findings) for p, seen in zip(points, outputs)]
    if (least := 5 * points[0].longest_pause) > points[0]["steps"]:
        text = "has too short a run for its Lyapunov exponent to settle, which its error hides"
        findings.notes.append(Note(model, "short", text, where, f"Give --steps {least} or more."))
    known = sorted((p["J"], f["stable"]) for p, f in zip(points, findings.data) if "stable" in f)
    if not known and all(found["status"] == "diverged" for found in findings.data):
        head["status"] = "diverged"
    if flips := [(a[0], b[0]) for a, b in pairwise(known) if a[1] != b[1]]:
        (root,) = yield [Task(refine, (model, points[0], *flips[0]))]
        value = root["eigenvalue"][0]
        kind = "neimark-sacker" if value.imag else "fold" if value.real > 0 else "flip"
        smooth = abs(abs(value) - 1) < 1e-6
        if len(flips) > 1:
            text = f"changes stability {len(flips)} times along J, and only the first is refined"
            advice = f"Sweep J from {flips[1][0]:g} to {flips[1][1]:g} for the next."
            findings.notes.append(Note(model, "flips", text, where, advice))
        head |= {"bifurcation_J": root["J"][0], "bifurcation": kind if smooth else None}
    findings.summary = [head]
    return findings


EXPERIMENT = Experiment(
    name="stability",
    about="Fixed point, eigenvalues, Lyapunov exponent and bifurcation of the reduced models.",
    examples=(
        "stimlab stability --sigma 0:0.05:0.01 --J 0.04:0.06:0.001",
        "stimlab stability --regime bursting --models network --sigma 0",
    ),
    defaults={
        "J": "0.03:0.07:0.001",
        "beta": 0.2,
        "models": "meanfield",
        "trials": 4,
        "steps": 20000,
    },
    unused=(
        "phases",
        "method",
        "stimulus",
        "theta",
        "rearm",
        "prominence",
        "tolerance",
        *precision.KEYS,
    ),
    data={
        "stable": "whether every eigenvalue of the fixed point is inside the unit circle",
        "spectral_radius": "the size of the leading eigenvalue",
        "lyapunov": "the largest Lyapunov exponent of a free run, a step",
        "lyapunov_sem": "its standard error over trials",
        "x": "the fixed point: mean x",
        "y": "mean y",
        "var_x": "the variance of x",
        "var_y": "the variance of y",
        "cov_xy": "their covariance",
        "eigenvalue_re": "the leading eigenvalue's real part; `extras` holds all eigenvalues",
        "eigenvalue_im": "its imaginary part",
        **STATUS,
    },
    summary={
        "bifurcation_J": "the least J at which stability changes, where the sweep brackets one",
        "bifurcation": "`neimark-sacker`, `flip` or `fold`",
        **STATUS,
        **verdicts.SUMMARY,
    },
    trials={**TRIAL, "lyapunov": "the largest Lyapunov exponent, a step"},
    words=("bifurcation",),
    together=lambda axis: axis.key == "J",
    measure=_measure,
    size=lambda point: Size(point["trials"] * (point["transient"] + point["steps"])),
)
