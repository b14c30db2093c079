"""The phase response to any current, by the method of Cestnik and Rosenblum (2018).

The model is dφ/dt = ω + Z(φ) I(t), with Z a Fourier series and an ω for each sweep. Every interval
gives one linear equation, 1 = ωT + ∫ Z(φ) I dt. They are solved with φ rising evenly, and then
again with φ from the model, rescaled to end at 1, until the answer settles.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stimlab.lazy import Array, np
from stimlab.recordings.estimates import FOLDS, Estimate, Prediction, middles, widened
from stimlab.recordings.phases import GRID, arrive, follow, integrate
from stimlab.recordings.sweeps import Intervals, Pulses, Sweep

MOST_HARMONICS = 12
_STEPS = 100  # Into which an interval is cut.
_LONGEST = 2.5  # Periods for which a predicted interval is followed.
_ROUNDS, _SETTLED = 12, 2e-3
_PATIENCE = 3  # Further harmonics that are tried after the best so far.
_LOCKED = 0.25  # The share of the current's variance that the phase may account for.
_NARROW = 0.01  # The least power of the current's third pattern, against its first.
_BLOCKS, _POINTS = 20, 25


class _Model(NamedTuple):
    terms: Array
    """Of Z: the constant, and then a cosine and a sine for each harmonic."""
    omega: Array
    """For each interval."""


class _Candidate(NamedTuple):
    """The fit with one number of harmonics."""

    z: Array
    error: Array
    """Of z, if that is the right number."""
    prediction: Prediction


def _basis(phases: Array, harmonics: int) -> Array:
    angles = 2 * np.pi * np.outer(phases, np.arange(1, harmonics + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(phases), -1)
    return np.column_stack([np.ones(len(phases)), waves])


def _charges(sweeps: Sequence[Sweep], intervals: Intervals, strides: Array, steps: int) -> Array:
    """[interval, step], in steps of these lengths from each start. The mean of a continuous current
    is left out, as it belongs to ω."""
    found = np.empty((len(strides), steps))
    for k, sweep in enumerate(sweeps):
        assert sweep.stimulus
        mine, ends, mean = intervals.sweep == k, sweep.events[[0, -1]], 0.0
        if not isinstance(sweep.stimulus, Pulses):
            mean = np.diff(sweep.stimulus.charge_by(ends))[0] / np.ptp(ends)
        times = intervals.start[mine, None] + strides[mine, None] * np.arange(steps + 1)
        found[mine] = np.diff(sweep.stimulus.charge_by(times)) - mean * strides[mine, None]
    return found


def _table(harmonics: int) -> Array:
    return _basis(np.arange(GRID) / GRID, harmonics)


def _without_omega(intervals: Intervals, design: Array, used: Array) -> tuple[Array, Array]:
    """For the column of ones and each of `design`: its rate in each sweep, and what is left of it
    in the `used` intervals once that is taken off. So each sweep's ω makes its residuals sum to 0:
    least squares for it would be off by CV², as the noise is in T itself."""
    lengths, both = intervals.length, np.column_stack([np.ones(len(design)), design])
    means = intervals.sweep_means(lengths, used)
    rates = np.column_stack([intervals.sweep_means(c, used) / means for c in both.T])
    return rates, (both - rates * lengths[:, None])[used]


def _solve(intervals: Intervals, design: Array, used: Array) -> _Model:
    """By least squares on the `used` intervals."""
    rates, rest = _without_omega(intervals, design, used)
    terms = np.linalg.lstsq(rest[:, 1:], rest[:, 0], rcond=1e-8)[0]
    return _Model(terms, rates[:, 0] - rates[:, 1:] @ terms)


def _settle(
    intervals: Intervals, charges: Array, phases: Array, harmonics: int
) -> tuple[Array, Array]:
    """From these phases, the settled ones, and their [interval, term] integrals."""
    everything, before = np.ones(len(charges), bool), np.array(np.inf)
    table, phases = _table(harmonics), phases.copy()
    for rounds in range(1, _ROUNDS + 1):
        design = np.zeros((len(charges), table.shape[1]))
        integrate(table, phases, charges, design)
        terms, omega = _solve(intervals, design, everything)
        change, before = np.linalg.norm(terms - before), terms
        if rounds == _ROUNDS or change <= _SETTLED * np.linalg.norm(terms):
            break
        follow(table @ terms, omega * intervals.length / _STEPS, charges, phases)
    return phases, design


def _predict(intervals: Intervals, design: Array, strides: Array, ahead: Array) -> Prediction:
    """Each interval from its start and the current alone, by a model fitted without it."""
    count = len(strides)
    folds = np.arange(count) // max(min(count // (4 * FOLDS), 5), 1) % FOLDS
    tables, omega, baseline = np.empty((FOLDS, GRID)), np.empty(count), np.empty(count)
    table = _table(design.shape[1] // 2)
    for fold in range(FOLDS):
        model, mine = _solve(intervals, design, folds != fold), folds == fold
        tables[fold], omega[mine] = table @ model.terms, model.omega[mine]
        baseline[mine] = intervals.sweep_means(intervals.length, ~mine)[mine]
    steps = np.empty(count)
    arrive(tables, folds, np.nan_to_num(omega) * strides, ahead, steps)
    known, predicted = ~np.isnan(baseline), strides * steps  # A short sweep may lie in one fold.
    return Prediction(intervals.length[known], predicted[known], baseline[known])


def _errors(intervals: Intervals, design: Array, basis: Array) -> Array:
    """By the jackknife, over whole sweeps if there are many, and else over blocks of intervals."""
    sweeps, count = intervals.sweep.max() + 1, len(design)
    blocks = intervals.sweep
    if sweeps < _BLOCKS:
        blocks = np.arange(count) * min(_BLOCKS, count) // count
    _, rest = _without_omega(intervals, design, np.ones(count, bool))
    products = np.array([rest[blocks == k].T @ rest[blocks == k] for k in np.unique(blocks)])
    curves = [
        basis @ np.linalg.lstsq(others[1:, 1:], others[1:, 0], rcond=1e-12)[0]
        for others in products.sum(axis=0) - products
    ]
    return widened(np.sqrt((len(curves) - 1) * np.var(curves, axis=0)), len(curves))


def _whole_error(candidates: dict[int, _Candidate], order: int) -> Array:
    """The error of this order's curve, with what the choice of it may have cost.

    Its rivals are the next order, which shows what the series cuts off, and any that predicts as
    well. Noise alone parts two nested fits by the difference of their variances. The most that a
    rival's mean squared distance exceeds that by is added, as the square of a bias.
    """
    chosen, bias_squared = candidates[order], 0.0
    for other, rival in candidates.items():
        if other == order + 1 or rival.prediction.is_as_good_as(chosen.prediction):
            by_chance = np.abs(rival.error**2 - chosen.error**2)
            bias_squared = max(bias_squared, np.mean((rival.z - chosen.z) ** 2 - by_chance))
    return np.sqrt(chosen.error**2 + bias_squared)


def _points(model: _Model, residuals: Array, phases: Array, charges: Array) -> tuple[Array, Array]:
    """What each bin would be if it alone were free of the series."""
    binned = np.zeros((len(charges), _POINTS))
    integrate(np.eye(_POINTS)[np.arange(GRID) * _POINTS // GRID], phases, charges, binned)
    smooth = _basis(middles(_POINTS), len(model.terms) // 2) @ model.terms
    return middles(_POINTS), smooth + residuals @ binned / (binned**2).sum(axis=0)


def _flaws(charges: Array, ahead: Array) -> Iterator[tuple[str, str]]:
    """Why this current cannot give the curve, and the mend."""
    if (charges.mean(axis=0) ** 2).mean() > _LOCKED * (charges**2).mean():
        text = "has a current that keeps in step with the cell, by locking or by crosstalk"
        yield text, "Use a stimulus that takes no notice of the events."
    some = ahead[:: len(ahead) // 2000 + 1]
    powers = np.linalg.eigvalsh(some.T @ some)  # A sine, at any phase, has just two.
    if powers[-3] < _NARROW * powers[-1]:
        text = "has a current of too few frequencies to show the curve's shape"
        yield text, "Use noise, or add sweeps at frequencies up to a few times the cell's own."


def estimate(
    sweeps: Sequence[Sweep], intervals: Intervals, bins: int, harmonics: int | None
) -> Estimate:
    """Without `harmonics`, the number that best predicts intervals that were left out."""
    lengths = intervals.length
    charges = _charges(sweeps, intervals, lengths / _STEPS, _STEPS)
    strides = intervals.sweep_means(lengths) / _STEPS
    ahead = _charges(sweeps, intervals, strides, round(_LONGEST * _STEPS))
    least, most = 0, min(MOST_HARMONICS, (len(lengths) - len(sweeps)) // 10)
    if harmonics is not None:
        least = most = harmonics
    everything, candidates = np.ones(len(lengths), bool), dict[int, _Candidate]()
    order, phases = least, np.tile(middles(_STEPS), (len(lengths), 1))
    for tried in range(least, most + 2):  # The last is only a rival.
        settled, integrals = _settle(intervals, charges, phases, tried)
        fitted, basis = _solve(intervals, integrals, everything), _basis(middles(bins), tried)
        prediction = _predict(intervals, integrals, strides, ahead)
        error = _errors(intervals, integrals, basis)
        candidates[tried] = _Candidate(basis @ fitted.terms, error, prediction)
        is_best = tried == least or prediction.miss < candidates[order].prediction.miss
        if is_best and tried <= most:
            order, phases, design, model = tried, settled, integrals, fitted
        if tried >= order + _PATIENCE:
            break
    z, _, prediction = candidates[order]
    columns = {"z": z, "z_sem": _whole_error(candidates, order)}
    points = _points(model, 1 - model.omega * lengths - design @ model.terms, phases, charges)
    flaws, period = list(_flaws(charges, ahead)), float(np.mean(1 / model.omega))
    return Estimate(columns, period, order, points, prediction, flaws, is_open=bool(flaws))
