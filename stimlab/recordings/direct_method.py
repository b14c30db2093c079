"""The direct method: the phase response to pulses, with the correction of Phoka and others (2010).

Let interval k start at t_k and last T_k, and let T̄ be the mean of the nearby unstimulated
intervals. A pulse at time s gives each interval near it one point, with the phase φ = (s − t_k)/T̄
and the phase advance Δ = 1 − T_k/T̄.

To take only the interval that holds the pulse would favour long intervals at late phases, and so
show a false delay. Instead, every interval that began up to T̄ before the pulse counts towards the
first-order curve, whatever its length. Those that begin up to T̄ after the pulse have φ < 0, and
give the second-order curve.
"""

from __future__ import annotations

from collections.abc import Sequence

from stimlab.lazy import Array, np
from stimlab.recordings.prc_estimate import (
    FOLDS,
    IntervalPrediction,
    PrcEstimate,
    widen_for_sample_size,
)
from stimlab.recordings.recorded_sweeps import Intervals, Pulses, RecordedSweep

# T̄ is the mean of this many unstimulated intervals around each pulse, so it follows a slow drift.
_INTERVALS_PER_PERIOD = 30
# With fewer unstimulated intervals than this in a sweep, T̄ is taken from all of its intervals.
_MIN_UNSTIMULATED = 5
# A phase bin with fewer points than this has no value.
_MIN_POINTS_IN_BIN = 3
# Pulses that last more than this share of a cycle smear the curve, and get a warning.
_WIDE_PULSE = 0.05
# Pulses that last more than this share of a cycle cannot show the curve at all.
_TOO_WIDE_PULSE = 0.25
# A warning is given if more than this share of pulses have another pulse in their cycle.
_CROWDED_SHARE_TO_WARN = 0.1
# Such pulses are left out, unless they are more than this share of all.
_CROWDED_SHARE_TO_KEEP = 0.5

# The fields of a "point", which is one pulse paired with one interval near it.
_POINT_DTYPE = [
    ("sweep", float),  # The index of their sweep.
    ("phase", float),  # φ; negative if the pulse came before the interval.
    ("charge", float),  # The pulse's charge.
    ("length", float),  # The interval's length T_k.
    ("period", float),  # T̄ at the pulse.
    ("period_error", float),  # The relative standard error of the sweep's unstimulated period.
    ("pulses_in_cycle", float),  # How many pulses fall within T̄ after the interval's start.
]


def estimate_prc(
    sweeps: Sequence[RecordedSweep], intervals: Intervals, bins: int
) -> PrcEstimate | None:
    """Estimate the first- and second-order curves in `bins` phase bins, from sweeps with pulses.

    Return None if no pulse falls within a period after the start of any interval.
    """
    warnings: list[tuple[str, str]] = []
    points_by_sweep = []
    unstimulated_lengths = []
    pulse_widths = []
    for index, group in enumerate(_group_short_parts(sweeps)):
        pulses = _join_pulses([sweeps[k] for k in group])
        in_sweep = (intervals.sweep >= group[0]) & (intervals.sweep <= group[-1])
        starts = intervals.start[in_sweep]
        lengths = intervals.length[in_sweep]
        unstimulated = _find_unstimulated(pulses, starts, lengths)
        if unstimulated.sum() < _MIN_UNSTIMULATED:
            problem = (
                "has too few unstimulated intervals, so its period includes the pulses' effect"
            )
            warnings.append((problem, "Space the pulses further apart, or use --method fit."))
            unstimulated[:] = True
        sweep_points = _pair_pulses_with_intervals(pulses, starts, lengths, unstimulated)
        sweep_points["sweep"] = index
        points_by_sweep.append(sweep_points)
        unstimulated_lengths.append(lengths[unstimulated])
        pulse_widths.append(pulses.widths)

    points = np.concatenate(points_by_sweep)
    if not (points["phase"] >= 0).any():
        return None
    points, crowding_warnings = _drop_crowded_points(points)
    warnings += crowding_warnings

    is_first_order = points["phase"] >= 0
    first_order = points[is_first_order]
    z, z_sem = _binned_curve(first_order, bins)
    z2, z2_sem = _binned_curve(points[~is_first_order], bins)
    empty_bins = int(np.isnan(z).sum())
    if empty_bins:
        problem = (
            f"has phases that too few pulses reached: {empty_bins} of the {bins} bins have no value"
        )
        warnings.append((problem, "Give more pulses at irregular times, or use fewer --phases."))

    period = np.concatenate(unstimulated_lengths).mean()
    width_in_cycles = np.median(np.concatenate(pulse_widths)) / period
    if width_in_cycles > _WIDE_PULSE:
        problem = (
            f"has pulses that last {width_in_cycles:.2g} of a cycle, "
            "which smears and shifts the curve"
        )
        fix = "Use --method fit, and check that the widths are in the same unit as the times."
        warnings.append((problem, fix))

    return PrcEstimate(
        columns={"z": z, "z_sem": z_sem, "z2": z2, "z2_sem": z2_sem},
        period=period,
        harmonics=None,
        points=(first_order["phase"], _phase_advances(first_order) / first_order["charge"]),
        prediction=_cross_validate(first_order, bins),
        warnings=warnings,
        is_undetermined=width_in_cycles > _TOO_WIDE_PULSE,
    )


def _group_short_parts(sweeps: Sequence[RecordedSweep]) -> list[list[int]]:
    """Return the indices of the sweeps, in groups that are treated as one sweep in finding T̄.

    Each sweep is on its own, unless gaps have cut it too short to give a period. Then it joins the
    neighbouring parts of the same recording.
    """
    is_short = [len(sweep.events) <= _INTERVALS_PER_PERIOD for sweep in sweeps]
    groups: list[list[int]] = []
    for index, sweep in enumerate(sweeps):
        if sweep.continues_previous and (is_short[index] or is_short[index - 1]):
            groups[-1].append(index)
        else:
            groups.append([index])
    return groups


def _join_pulses(sweeps: Sequence[RecordedSweep]) -> Pulses:
    """Return the pulses of successive sweeps on one clock, as one train."""
    trains = [sweep.stimulus for sweep in sweeps if isinstance(sweep.stimulus, Pulses)]
    return Pulses(
        times=np.concatenate([pulses.times for pulses in trains]),
        charges=np.concatenate([pulses.charges for pulses in trains]),
        widths=np.concatenate([pulses.widths for pulses in trains]),
    )


def _find_unstimulated(pulses: Pulses, starts: Array, lengths: Array) -> Array:
    """Return a mask of the intervals of one sweep that no pulse has affected.

    An interval counts if no pulse falls in a fixed window around its start. To pick the intervals
    that hold no pulse would favour short ones, so that is the last resort: the window is narrowed
    only while too few intervals are left.
    """
    median_length, long_length = np.percentile(lengths, [50, 98])
    windows = [  # Each as the time before an interval's start, and the time after it.
        (median_length, long_length),
        (0, long_length),
        (0, lengths),
    ]
    enough = max(_MIN_UNSTIMULATED, len(starts) / 10)
    for before, after in windows:
        pulses_by_window_start = np.searchsorted(pulses.times, starts - before)
        pulses_by_window_end = np.searchsorted(pulses.times, starts + after)
        unstimulated = pulses_by_window_start == pulses_by_window_end
        if unstimulated.sum() >= enough:
            break
    return unstimulated


def _local_periods(pulse_times: Array, starts: Array, lengths: Array) -> Array:
    """Return T̄ at each pulse: the mean length of the nearest of these unstimulated intervals."""
    cumulative_lengths = np.append(0, np.cumsum(lengths))
    count = min(_INTERVALS_PER_PERIOD, len(lengths))
    first = np.searchsorted(starts, pulse_times) - count // 2
    first = first.clip(0, len(lengths) - count)
    return (cumulative_lengths[first + count] - cumulative_lengths[first]) / count


def _pair_pulses_with_intervals(
    pulses: Pulses, starts: Array, lengths: Array, unstimulated: Array
) -> Array:
    """Return a point for each pulse of a sweep and each interval that starts within T̄ of it.

    The points have `_POINT_DTYPE`, with `sweep` left at 0. Pulses without charge give none.
    """
    free_lengths = lengths[unstimulated]
    local_periods = _local_periods(pulses.times, starts[unstimulated], free_lengths)

    # Pulse i pairs with the intervals from first[i] up to end[i]. Lay those ranges end to end.
    first = np.searchsorted(starts, pulses.times - local_periods, "right")
    end = np.searchsorted(starts, pulses.times + local_periods, "right")
    pair_counts = end - first
    pulse_index = np.repeat(np.arange(len(local_periods)), pair_counts)
    range_offsets = np.cumsum(pair_counts) - end
    interval_index = np.arange(len(pulse_index)) - np.repeat(range_offsets, pair_counts)

    periods = local_periods[pulse_index]
    cycle_starts = starts[interval_index]
    points = np.zeros(len(pulse_index), _POINT_DTYPE)
    points["phase"] = (pulses.times[pulse_index] - cycle_starts) / periods
    points["charge"] = pulses.charges[pulse_index]
    points["length"] = lengths[interval_index]
    points["period"] = periods
    points["period_error"] = free_lengths.std() / free_lengths.mean() / np.sqrt(len(free_lengths))
    pulses_by_cycle_start = np.searchsorted(pulses.times, cycle_starts)
    pulses_by_cycle_end = np.searchsorted(pulses.times, cycle_starts + periods)
    points["pulses_in_cycle"] = pulses_by_cycle_end - pulses_by_cycle_start
    return points[points["charge"] != 0]


def _drop_crowded_points(points: Array) -> tuple[Array, list[tuple[str, str]]]:
    """Drop the points whose cycle holds a pulse besides their own, unless most points are so.

    Return the points that are kept, and a list with a warning if many are crowded.
    """
    is_first_order = points["phase"] >= 0
    # The pulse of a second-order point came before its cycle, so that cycle should hold none.
    expected_pulses = np.where(is_first_order, 1, 0)
    is_crowded = points["pulses_in_cycle"] > expected_pulses
    crowded_share = is_crowded[is_first_order].mean()
    keep_all = crowded_share > _CROWDED_SHARE_TO_KEEP
    warnings = []
    if crowded_share > _CROWDED_SHARE_TO_WARN:
        outcome = "whose effects are mixed" if keep_all else "which are left out"
        problem = f"has several pulses in one cycle for {crowded_share:.0%} of its pulses"
        fix = "Use --method fit, which allows for all pulses in a cycle."
        warnings.append((f"{problem}, {outcome}", fix))
    return (points if keep_all else points[~is_crowded]), warnings


def _phase_advances(points: Array) -> Array:
    """Return Δ = 1 − T/T̄ for each point, in cycles."""
    return 1 - points["length"] / points["period"]


def _bin_indices(points: Array, bins: int) -> Array:
    """Return each point's phase bin. A negative phase is counted within the cycle before."""
    return np.minimum(points["phase"] % 1 * bins, bins - 1).astype(int)


def _binned_curve(points: Array, bins: int) -> tuple[Array, Array]:
    """Return z and its standard error in each phase bin; NaN where there are too few points.

    z is the least-squares slope of Δ against charge, through the origin.
    """
    bin_index = _bin_indices(points, bins)
    charge = points["charge"]
    advance = _phase_advances(points)

    def sum_by_bin(values: Array) -> Array:
        return np.bincount(bin_index, values, bins)

    count = sum_by_bin(np.ones(len(points)))
    squared_charge = sum_by_bin(charge**2)
    z = np.where(count >= _MIN_POINTS_IN_BIN, sum_by_bin(charge * advance) / squared_charge, np.nan)

    residual = advance - z[bin_index] * charge
    scatter_variance = sum_by_bin((charge * residual) ** 2) * count / (count - 1)
    scatter_error = widen_for_sample_size(np.sqrt(scatter_variance), count)

    # An error in T̄ moves a sweep's points together, so it adds linearly within each sweep, and in
    # quadrature across sweeps.
    sweep_count = int(points["sweep"].max(initial=0)) + 1
    error_by_sweep = np.zeros((sweep_count, bins))
    sweep_index = points["sweep"].astype(int)
    np.add.at(error_by_sweep, (sweep_index, bin_index), charge * points["period_error"])
    period_error = np.linalg.norm(error_by_sweep, axis=0)
    return z, np.hypot(scatter_error, period_error) / squared_charge


def _cross_validate(points: Array, bins: int) -> IntervalPrediction:
    """Predict the length of each point's interval from the curve of the other folds.

    That curve is smoothed over three bins, as each bin has few points and is noisy.
    """
    folds = np.arange(len(points)) % FOLDS
    advances = np.zeros(len(points))
    for fold in range(FOLDS):
        is_held_out = folds == fold
        z, _ = _binned_curve(points[~is_held_out], bins)
        padded_z = np.pad(np.nan_to_num(z), 1, "edge")
        smooth_z = np.convolve(padded_z, [0.25, 0.5, 0.25], "valid")
        held_out = points[is_held_out]
        advances[is_held_out] = smooth_z[_bin_indices(held_out, bins)] * held_out["charge"]
    return IntervalPrediction(
        measured=points["length"],
        predicted=points["period"] * (1 - advances),
        baseline=points["period"],
    )
