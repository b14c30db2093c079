"""The fit method: the phase response to any current, after Cestnik and Rosenblum (2018).

The phase model is dφ/dt = ω + Z(φ) I(t), where Z is a Fourier series and each sweep has its own ω.
An interval of length T is one cycle, so it gives one equation, 1 = ωT + ∫ Z(φ) I dt, which is
linear in ω and in the coefficients of Z once φ(t) is known. The equations are first solved with φ
rising evenly. They are then solved again with φ from the model, rescaled to end at 1, until the
coefficients converge.

Each interval is divided into equal time steps. Throughout:

- `charges[interval, step]` is the charge that is delivered in each step;
- `phases[interval, step]` is φ in the middle of each step;
- `integrals[interval, term]` is ∫ f(φ) I dt over the interval, for each Fourier term f;
- a lookup table holds a function of φ at `_TABLE_SIZE` equally spaced phases of one cycle.

This module holds compiled kernels, so import it only when a fit is about to run.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stimlab.codegen.jit import inlined, kernel
from stimlab.lazy import Array, np
from stimlab.recordings.prc_estimate import (
    FOLDS,
    IntervalPrediction,
    PrcEstimate,
    bin_centres,
    widen_for_sample_size,
)
from stimlab.recordings.recorded_sweeps import Intervals, Pulses, RecordedSweep

# The most harmonics that are chosen automatically.
_MAX_HARMONICS = 12
# Each harmonic that may be chosen needs this many intervals, besides one for each sweep's ω.
_INTERVALS_PER_HARMONIC = 10
# The search stops once this many further harmonics have failed to improve on the best fit.
_HARMONICS_PAST_BEST = 3

# The number of time steps into which an interval is divided.
_STEPS = 100
# A predicted interval is followed for at most this many mean periods.
_MAX_PREDICTED_PERIODS = 2.5
# The length of a lookup table. It is a power of two, so that a bit mask wraps its index.
_TABLE_SIZE = 4096
# If the model's phase ends an interval below this, it is rescaled only as if it had ended here.
_MIN_FINAL_PHASE = 0.2

# The most times that the equations are solved for one number of harmonics.
_MAX_ITERATIONS = 12
# The iteration has converged once the coefficients change by no more than this share of their norm.
_TOLERANCE = 2e-3
# What is left of the integrals once ω is removed is rounding error if it is below this share.
_ROUNDING_SHARE = 1e-9

# Cross-validation assigns runs of up to this many successive intervals to each fold.
_MAX_RUN_IN_FOLD = 5
# The jackknife leaves out whole sweeps if there are this many, and otherwise this many blocks.
_JACKKNIFE_BLOCKS = 20
# The number of unsmoothed points that are plotted beside the curve.
_POINT_COUNT = 25

# A current is locked to the cell if the phase accounts for more than this share of its variance.
_MAX_LOCKED_SHARE = 0.25
# A current has too few frequencies if its third principal component has under this share of the
# first one's power.
_MIN_THIRD_COMPONENT = 0.01
# About this many intervals are enough to find those components.
_INTERVALS_FOR_COMPONENTS = 2000


class _PhaseModel(NamedTuple):
    """The fitted parameters of dφ/dt = ω + Z(φ) I(t)."""

    coefficients: Array
    """The Fourier coefficients of Z: the constant, then a cosine and a sine for each harmonic."""
    omega: Array
    """For each interval, the ω of its sweep, in cycles for a unit of time."""


class _FittedCurve(NamedTuple):
    """The curve that was fitted with one particular number of harmonics."""

    z: Array
    """Z at the centres of the phase bins."""
    standard_error: Array
    """The error of `z`, assuming that this is the right number of harmonics."""
    prediction: IntervalPrediction
    """The result of cross-validating it."""


def estimate_prc(
    sweeps: Sequence[RecordedSweep], intervals: Intervals, bins: int, harmonics: int | None
) -> PrcEstimate:
    """Fit the phase model to the intervals, and return Z at the centres of `bins` phase bins.

    If `harmonics` is None, use the number that best predicts intervals left out of the fit.
    """
    lengths = intervals.length
    charges = _charges_per_step(sweeps, intervals, lengths / _STEPS, _STEPS)
    # A prediction must not use the interval's true length. So its steps divide the sweep's mean
    # period, and run on well beyond that.
    prediction_dt = intervals.sweep_means(lengths) / _STEPS
    prediction_steps = round(_MAX_PREDICTED_PERIODS * _STEPS)
    prediction_charges = _charges_per_step(sweeps, intervals, prediction_dt, prediction_steps)

    if harmonics is None:
        min_order = 0
        max_order = min(_MAX_HARMONICS, (len(lengths) - len(sweeps)) // _INTERVALS_PER_HARMONIC)
    else:
        min_order = harmonics
        max_order = harmonics

    # Try each order (number of harmonics), starting from the phases of the best fit so far. The
    # order above `max_order` is fitted only to show what the series cuts off.
    all_intervals = np.ones(len(lengths), bool)
    curves: dict[int, _FittedCurve] = {}
    best_order = min_order
    best_phases = np.tile(bin_centres(_STEPS), (len(lengths), 1))
    for order in range(min_order, max_order + 2):
        phases, integrals = _iterate_phases(intervals, charges, best_phases, order)
        model = _solve_least_squares(intervals, integrals, all_intervals)
        basis = _fourier_basis(bin_centres(bins), order)
        prediction = _cross_validate(intervals, integrals, prediction_dt, prediction_charges)
        curves[order] = _FittedCurve(
            z=basis @ model.coefficients,
            standard_error=_jackknife_error(intervals, integrals, basis),
            prediction=prediction,
        )
        best_error = curves[best_order].prediction.mean_absolute_error
        is_best = order == min_order or prediction.mean_absolute_error < best_error
        if is_best and order <= max_order:
            best_order = order
            best_phases = phases
            best_integrals = integrals
            best_model = model
        if order >= best_order + _HARMONICS_PAST_BEST:
            break

    best_curve = curves[best_order]
    residuals = 1 - best_model.omega * lengths - best_integrals @ best_model.coefficients
    warnings = list(_stimulus_warnings(charges, prediction_charges))
    return PrcEstimate(
        columns={"z": best_curve.z, "z_sem": _error_with_bias(curves, best_order)},
        period=float(np.mean(1 / best_model.omega)),
        harmonics=best_order,
        points=_unsmoothed_points(best_model, residuals, best_phases, charges),
        prediction=best_curve.prediction,
        warnings=warnings,
        is_undetermined=bool(warnings),
    )


# Fitting the model


def _charges_per_step(
    sweeps: Sequence[RecordedSweep], intervals: Intervals, dt: Array, step_count: int
) -> Array:
    """Return the charge in each of `step_count` steps from each interval's start.

    `dt` holds the length of a step for each interval, and the result is [interval, step]. The mean
    of a continuous current is subtracted, as its effect belongs to ω.
    """
    charges = np.empty((len(dt), step_count))
    for index, sweep in enumerate(sweeps):
        stimulus = sweep.stimulus
        assert stimulus is not None
        mean_current = 0.0
        if not isinstance(stimulus, Pulses):
            first_and_last_event = sweep.events[[0, -1]]
            total_charge = np.diff(stimulus.cumulative_charge(first_and_last_event))[0]
            mean_current = total_charge / np.ptp(first_and_last_event)
        in_sweep = intervals.sweep == index
        sweep_dt = dt[in_sweep, None]
        step_edges = intervals.start[in_sweep, None] + sweep_dt * np.arange(step_count + 1)
        charges[in_sweep] = (
            np.diff(stimulus.cumulative_charge(step_edges)) - mean_current * sweep_dt
        )
    return charges


def _fourier_basis(phases: Array, harmonics: int) -> Array:
    """Return [phase, term] for the terms 1, cos 2πφ, sin 2πφ, cos 4πφ, sin 4πφ and so on."""
    angles = 2 * np.pi * np.outer(phases, np.arange(1, harmonics + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(phases), -1)
    return np.column_stack([np.ones(len(phases)), waves])


def _basis_lookup_table(harmonics: int) -> Array:
    """Return a lookup table of the Fourier terms, as [phase, term]."""
    return _fourier_basis(np.arange(_TABLE_SIZE) / _TABLE_SIZE, harmonics)


def _eliminate_omega(intervals: Intervals, integrals: Array, used: Array) -> tuple[Array, Array]:
    """Remove the unknown ω of each sweep from the equations 1 = ωT + integrals · coefficients.

    Each sweep's ω is set so that the residuals of its `used` intervals sum to 0. Least squares
    would bias it by CV², because the noise is in T itself.

    Return two arrays. In both, column 0 belongs to the 1 on the left, and the rest to `integrals`.
    `rates` holds, for every interval, each column's mean over its sweep for a unit of time.
    `reduced` holds, for the `used` intervals only, the columns less rates × T.
    """
    lengths = intervals.length
    equations = np.column_stack([np.ones(len(integrals)), integrals])
    mean_lengths = intervals.sweep_means(lengths, used)
    rates = np.column_stack(
        [intervals.sweep_means(column, used) / mean_lengths for column in equations.T]
    )
    reduced = (equations - rates * lengths[:, None])[used]
    # A current that is steady within every interval leaves only rounding errors to be fitted.
    if np.abs(reduced[:, 1:]).max() < _ROUNDING_SHARE * np.abs(integrals).max():
        reduced[:, 1:] = 0
    return rates, reduced


def _solve_least_squares(intervals: Intervals, integrals: Array, used: Array) -> _PhaseModel:
    """Return the model that best fits the equations of the intervals in the mask `used`."""
    rates, reduced = _eliminate_omega(intervals, integrals, used)
    coefficients = np.linalg.lstsq(reduced[:, 1:], reduced[:, 0], rcond=1e-8)[0]
    return _PhaseModel(coefficients, omega=rates[:, 0] - rates[:, 1:] @ coefficients)


def _iterate_phases(
    intervals: Intervals, charges: Array, initial_phases: Array, harmonics: int
) -> tuple[Array, Array]:
    """Alternately fit the model and recompute φ from it, until its coefficients converge.

    Return the final phases, [interval, step], and the integrals along them, [interval, term].
    """
    all_intervals = np.ones(len(charges), bool)
    basis_table = _basis_lookup_table(harmonics)
    phases = initial_phases.copy()
    previous_coefficients = np.array(np.inf)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        integrals = np.zeros((len(charges), basis_table.shape[1]))
        _add_integrals(basis_table, phases, charges, integrals)
        model = _solve_least_squares(intervals, integrals, all_intervals)
        change = np.linalg.norm(model.coefficients - previous_coefficients)
        has_converged = change <= _TOLERANCE * np.linalg.norm(model.coefficients)
        if has_converged or iteration == _MAX_ITERATIONS:
            break
        previous_coefficients = model.coefficients
        omega_dt = model.omega * intervals.length / _STEPS
        _fill_phases(basis_table @ model.coefficients, omega_dt, charges, phases)
    return phases, integrals


# Judging the fit


def _cross_validate(
    intervals: Intervals, integrals: Array, dt: Array, charges: Array
) -> IntervalPrediction:
    """Predict each interval's length from its start and the current, by a model fitted without it.

    `charges` is [interval, step], in steps of length `dt[interval]` that go on past its end.
    """
    count = len(dt)
    # Keep runs short enough that each fold gets at least four of them.
    run_length = max(min(count // (4 * FOLDS), _MAX_RUN_IN_FOLD), 1)
    folds = np.arange(count) // run_length % FOLDS
    basis_table = _basis_lookup_table(integrals.shape[1] // 2)
    z_tables = np.empty((FOLDS, _TABLE_SIZE))
    omega = np.empty(count)
    baseline = np.empty(count)
    for fold in range(FOLDS):
        is_held_out = folds == fold
        model = _solve_least_squares(intervals, integrals, ~is_held_out)
        z_tables[fold] = basis_table @ model.coefficients
        omega[is_held_out] = model.omega[is_held_out]
        baseline[is_held_out] = intervals.sweep_means(intervals.length, ~is_held_out)[is_held_out]
    steps_to_event = np.empty(count)
    _fill_steps_to_event(z_tables, folds, np.nan_to_num(omega) * dt, charges, steps_to_event)
    predicted = dt * steps_to_event
    # A short sweep may lie wholly in one fold, and then nothing is left to give its period.
    is_predictable = ~np.isnan(baseline)
    return IntervalPrediction(
        measured=intervals.length[is_predictable],
        predicted=predicted[is_predictable],
        baseline=baseline[is_predictable],
    )


def _jackknife_error(intervals: Intervals, integrals: Array, basis: Array) -> Array:
    """Return the standard error of Z at the phases of `basis`, which is [phase, term].

    The jackknife leaves out whole sweeps if there are many, and otherwise blocks of intervals.
    """
    count = len(integrals)
    sweep_count = intervals.sweep.max() + 1
    if sweep_count < _JACKKNIFE_BLOCKS:
        blocks = np.arange(count) * min(_JACKKNIFE_BLOCKS, count) // count
    else:
        blocks = intervals.sweep
    _, reduced = _eliminate_omega(intervals, integrals, np.ones(count, bool))
    # The normal equations are a sum over blocks, so leaving a block out is one subtraction.
    normal_by_block = np.array(
        [reduced[blocks == block].T @ reduced[blocks == block] for block in np.unique(blocks)]
    )
    curves = [
        basis @ np.linalg.lstsq(normal[1:, 1:], normal[1:, 0], rcond=1e-12)[0]
        for normal in normal_by_block.sum(axis=0) - normal_by_block
    ]
    variance = (len(curves) - 1) * np.var(curves, axis=0)
    return widen_for_sample_size(np.sqrt(variance), len(curves))


def _error_with_bias(curves: dict[int, _FittedCurve], chosen_order: int) -> Array:
    """Return the chosen curve's standard error, enlarged for the choice of its number of harmonics.

    `curves` maps each number of harmonics to its fit. The chosen curve is compared with the next
    one, which shows what the series cuts off, and with any that predicts as well. Noise alone
    gives two nested fits a mean squared distance equal to the difference of their variances. The
    largest excess over that is added to the variance, as a squared bias.
    """
    chosen = curves[chosen_order]
    squared_bias = 0.0
    for order, rival in curves.items():
        if order == chosen_order + 1 or rival.prediction.is_as_good_as(chosen.prediction):
            expected_from_noise = np.abs(rival.standard_error**2 - chosen.standard_error**2)
            excess = np.mean((rival.z - chosen.z) ** 2 - expected_from_noise)
            squared_bias = max(squared_bias, excess)
    return np.sqrt(chosen.standard_error**2 + squared_bias)


def _unsmoothed_points(
    model: _PhaseModel, residuals: Array, phases: Array, charges: Array
) -> tuple[Array, Array]:
    """Return the centres of some phase bins, and the z of each if it alone could leave the series.

    That is the fitted Z, plus the slope of the intervals' `residuals` against their charge in the
    bin. These points show where the Fourier series fails to follow the data.
    """
    bin_of_table_row = np.arange(_TABLE_SIZE) * _POINT_COUNT // _TABLE_SIZE
    bin_indicators = np.eye(_POINT_COUNT)[bin_of_table_row]
    charge_in_bin = np.zeros((len(charges), _POINT_COUNT))
    _add_integrals(bin_indicators, phases, charges, charge_in_bin)
    centres = bin_centres(_POINT_COUNT)
    fitted_z = _fourier_basis(centres, len(model.coefficients) // 2) @ model.coefficients
    correction = residuals @ charge_in_bin / (charge_in_bin**2).sum(axis=0)
    return centres, fitted_z + correction


def _stimulus_warnings(charges: Array, prediction_charges: Array) -> Iterator[tuple[str, str]]:
    """Yield a problem and its fix for each reason that this current cannot determine the curve.

    Both arrays are [interval, step]. The steps of `charges` divide each interval, and those of
    `prediction_charges` have one length throughout a sweep.
    """
    locked_power = (charges.mean(axis=0) ** 2).mean()
    if locked_power > _MAX_LOCKED_SHARE * (charges**2).mean():
        problem = "has a current that keeps in step with the cell, by locking or by crosstalk"
        yield problem, "Use a stimulus whose timing is independent of the cell's events."
    sample = prediction_charges[:: len(prediction_charges) // _INTERVALS_FOR_COMPONENTS + 1]
    # These are in rising order. A single sine, at whatever phases, has only two above 0.
    component_powers = np.linalg.eigvalsh(sample.T @ sample)
    if component_powers[-3] < _MIN_THIRD_COMPONENT * component_powers[-1]:
        problem = "has a current of too few frequencies to show the curve's shape"
        fix = "Use noise, or add sweeps at frequencies up to a few times the cell's firing rate."
        yield problem, fix


# Compiled kernels that follow the phase model through each interval.
# `omega_dt` is ω × the length of a step: how far φ rises in one step without a stimulus.


@inlined
def _table_index(phase: float) -> int:
    """Return the row of a lookup table that is nearest to a phase, modulo one cycle."""
    return math.floor(phase * _TABLE_SIZE + 0.5) & (_TABLE_SIZE - 1)


@inlined
def _advance_phase(z_table: Array, phase: float, omega_dt: float, charge: float) -> float:
    """Return φ after one step that delivers this charge, by the midpoint rule."""
    unstimulated_midpoint = phase + omega_dt / 2
    midpoint = unstimulated_midpoint + z_table[_table_index(unstimulated_midpoint)] * charge / 2
    return phase + omega_dt + z_table[_table_index(midpoint)] * charge


@kernel
def _fill_phases(z_table: Array, omega_dt: Array, charges: Array, phases: Array) -> None:
    """Fill `phases` with φ in the middle of each step, rescaled so that each interval ends at 1."""
    for k in range(len(charges)):
        phase = 0.0
        for step in range(charges.shape[1]):
            previous = phase
            phase = _advance_phase(z_table, phase, omega_dt[k], charges[k, step])
            phases[k, step] = (previous + phase) / 2
        scale = 1 / max(phase, _MIN_FINAL_PHASE)
        for step in range(charges.shape[1]):
            phases[k, step] *= scale


@kernel
def _add_integrals(table: Array, phases: Array, charges: Array, integrals: Array) -> None:
    """Add ∫ f(φ) I dt to `integrals[interval, f]`, for each column f of a lookup table."""
    for k in range(len(charges)):
        for step in range(charges.shape[1]):
            row = _table_index(phases[k, step])
            charge = charges[k, step]
            for column in range(table.shape[1]):
                integrals[k, column] += table[row, column] * charge


@kernel
def _fill_steps_to_event(
    z_tables: Array, folds: Array, omega_dt: Array, charges: Array, steps_to_event: Array
) -> None:
    """Fill `steps_to_event` with the steps, whole and fractional, that φ takes to reach 1.

    Interval k follows the curve `z_tables[folds[k]]`. If φ never reaches 1, all steps are counted.
    """
    for k in range(len(charges)):
        phase = 0.0
        z_table = z_tables[folds[k]]
        steps_to_event[k] = charges.shape[1]
        for step in range(charges.shape[1]):
            previous = phase
            phase = _advance_phase(z_table, phase, omega_dt[k], charges[k, step])
            if phase >= 1:
                steps_to_event[k] = step + (1 - previous) / (phase - previous)
                break
