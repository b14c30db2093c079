"""The phase response to pulses, with the correction of Phoka and others (2010).

A pulse at s gives each interval near it a point: φ = (s − t_k)/T̄ and Δ = 1 − T_k/T̄. Taking only
the interval that holds the pulse would favour long ones at late phases. So every interval counts
that began up to a period before the pulse, whatever its length, and those that begin up to a period
after it give the second-order curve.
"""

from __future__ import annotations

from collections.abc import Sequence

from stimlab.lazy import Array, np
from stimlab.recordings.estimates import FOLDS, Estimate, Prediction, widened
from stimlab.recordings.sweeps import Intervals, Pulses, Sweep

_NEAR = 30  # Unstimulated intervals behind each T̄.
_WIDE, _HOPELESS = 0.05, 0.25  # A pulse's width, in cycles.
_FEWEST_FREE, _FEWEST_IN_BIN = 5, 3
_FIELDS = "sweep", "phase", "charge", "length", "period", "period_error", "company"
_POINT = [(name, float) for name in _FIELDS]


def _free(pulses: Pulses, starts: Array, lengths: Array) -> Array:
    """Which intervals are unstimulated. They are picked by their starts, as picking those that hold
    no pulse would favour short ones; the demands ease until enough are left."""
    usual, longest = np.percentile(lengths, [50, 98])
    for before, after in (usual, longest), (0, longest), (0, lengths):
        first, last = (np.searchsorted(pulses.times, t) for t in (starts - before, starts + after))
        if (free := first == last).sum() >= max(_FEWEST_FREE, len(starts) / 10):
            break
    return free


def _points(pulses: Pulses, starts: Array, lengths: Array, free: Array) -> Array:
    """`company` counts the pulses that are due within a period of the point's start."""
    totals = np.append(0, np.cumsum(lengths[free]))
    count = min(_NEAR, int(free.sum()))
    first = (np.searchsorted(starts[free], pulses.times) - count // 2).clip(0, free.sum() - count)
    periods = (totals[first + count] - totals[first]) / count
    low, high = (np.searchsorted(starts, pulses.times + s * periods, "right") for s in (-1, 1))
    pulse = np.repeat(np.arange(len(periods)), high - low)
    k = np.arange(len(pulse)) - np.repeat(np.cumsum(high - low) - high, high - low)
    points = np.zeros(len(pulse), _POINT)
    points["period"], points["charge"] = periods[pulse], pulses.charges[pulse]
    points["length"] = lengths[k]
    points["phase"] = (pulses.times[pulse] - starts[k]) / periods[pulse]
    points["period_error"] = lengths[free].std() / lengths[free].mean() / np.sqrt(free.sum())
    ends = (np.searchsorted(pulses.times, starts[k] + share * periods[pulse]) for share in (1, 0))
    points["company"] = np.subtract(*ends)
    return points[points["charge"] != 0]


def _bins(points: Array, bins: int) -> Array:
    return np.minimum(points["phase"] % 1 * bins, bins - 1).astype(int)


def _curve(points: Array, bins: int) -> tuple[Array, Array]:
    """In each bin, the slope of Δ against charge, and its error; NaN with too few points."""
    where, charge = _bins(points, bins), points["charge"]
    shift = 1 - points["length"] / points["period"]

    def total(values: Array) -> Array:
        return np.bincount(where, values, bins)

    count, weight = total(np.ones(len(where))), total(charge**2)
    z = np.where(count >= _FEWEST_IN_BIN, total(charge * shift) / weight, np.nan)
    scatter = total((charge * (shift - z[where] * charge)) ** 2) * count / (count - 1)
    by_sweep = np.zeros((int(points["sweep"].max(initial=0)) + 1, bins))
    np.add.at(by_sweep, (points["sweep"].astype(int), where), charge * points["period_error"])
    shared = np.linalg.norm(by_sweep, axis=0)  # An error in T̄ moves a sweep's points together.
    return z, np.hypot(widened(np.sqrt(scatter), count), shared) / weight


def _predict(points: Array, bins: int) -> Prediction:
    """With the curve smoothed over three bins, as a few points make each one noisy."""
    folds, shifts = np.arange(len(points)) % FOLDS, np.zeros(len(points))
    for fold in range(FOLDS):
        z = np.nan_to_num(_curve(points[folds != fold], bins)[0])
        mine = points[folds == fold]
        smooth = np.convolve(np.pad(z, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        shifts[folds == fold] = smooth[_bins(mine, bins)] * mine["charge"]
    return Prediction(points["length"], points["period"] * (1 - shifts), points["period"])


def estimate(sweeps: Sequence[Sweep], intervals: Intervals, bins: int) -> Estimate | None:
    """None if no pulse is near an interval."""
    parts, periods, widths, doubts = [], [], [], []
    for k, sweep in enumerate(sweeps):
        assert isinstance(sweep.stimulus, Pulses)
        mine = intervals.sweep == k
        starts, lengths = intervals.start[mine], intervals.length[mine]
        if (free := _free(sweep.stimulus, starts, lengths)).sum() < _FEWEST_FREE:
            text = "has too few unstimulated intervals, so its period includes the pulses' effect"
            doubts.append((text, "Space the pulses further apart, or use --method fit."))
            free[:] = True
        parts.append(_points(sweep.stimulus, starts, lengths, free))
        parts[-1]["sweep"] = k
        widths.append(sweep.stimulus.widths)
        periods.append(lengths[free])
    points = np.concatenate(parts)
    holds = points["phase"] >= 0
    if not holds.any():
        return None
    crowded = points["company"] > holds
    if (share := crowded[holds].mean()) > 0.1:
        fate = "which are left out" if share <= 0.5 else "whose effects are mixed"
        text = f"has several pulses in one cycle for {share:.0%} of its pulses, {fate}"
        doubts.append((text, "Use --method fit, which takes them together."))
    kept = ~crowded | (share > 0.5)
    first, second = points[holds & kept], points[~holds & kept]
    columns = dict(zip(("z", "z_sem"), _curve(first, bins)))
    columns |= zip(("z2", "z2_sem"), _curve(second, bins))
    if empty := int(np.isnan(columns["z"]).sum()):
        text = f"has phases that too few pulses reached: {empty} of the {bins} bins have no value"
        doubts.append((text, "Give more pulses, at irregular times, or fewer --phases."))
    period = np.concatenate(periods).mean()
    if (share := np.median(np.concatenate(widths)) / period) > _WIDE:
        text = f"has pulses that last {share:.2g} of a cycle, which smears and shifts the curve"
        doubts.append((text, "Use --method fit, and check that widths are in the times' unit."))
    raw = first["phase"], (1 - first["length"] / first["period"]) / first["charge"]
    return Estimate(columns, period, None, raw, _predict(first, bins), doubts, share > _HOPELESS)
