"""Give each reduced model its verdict against the network, in the summary and row by row.

An experiment calls `add_verdicts` with a function that judges a pair of models' rows. Three such
ways of judging are here: `judge_worst_row`, `judge_curve` and `judge_time_series`. The statistics
are in `analysis.model_difference`, and docs/methods/verdict.md derives them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from stimlab.analysis import model_difference
from stimlab.analysis.model_difference import (
    AGREE,
    DIFFER,
    UNDETERMINED,
    UNKNOWN_DIFFERENCE,
    Difference,
    Gaps,
)
from stimlab.dimension import Column
from stimlab.jobs import ResultTables
from stimlab.lazy import Array, np
from stimlab.models import NETWORK, REFERENCE
from stimlab.models.model import Model
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.status import Status
from stimlab.table import Table

SUMMARY_VERDICT_COLUMNS = {
    "difference": Column(
        "the difference from the network, as a share of the network's size, without the part "
        "that sampling noise explains"
    ),
    "difference_low": Column("the lower end of the 95% interval of `difference`"),
    "difference_high": Column("the upper end of that interval; null if the trials set no bound"),
    "agreement": Column("the verdict: `agree`, `differ` or `undetermined`"),
}
ROW_VERDICT_COLUMN = {"agreement": Column("the verdict on this row alone")}

# Columns of `data` whose names start with _ serve only the verdict, and are dropped afterwards.
SAMPLES = "_samples"
"""The column of each trial's main measurement, as [row, trial]; NaN for a trial without one."""
TRIALS_FIRED = "_trials_fired"
"""A time series' column for the number of its trials that had an onset."""
RARE_TRIAL_SIZE = "_rare_trial_size"
"""A curve's column for how far a rare trial may lie from the others, if that is known."""

_NO_DIFFERENCE = Difference(0.0, 0.0, 0.0)
_METHOD_FAILED = Status.NOT_APPLICABLE, Status.CHAOTIC  # These say nothing about the model.
_SILENT = Status.NO_OSCILLATION, Status.NO_RESPONSE
_INCONCLUSIVE = Status.UNDETERMINED, Status.CUT_SHORT


class FewestTrials(NamedTuple):
    """The numbers of trials that are needed for each verdict."""

    to_differ: int
    to_agree: int


FEWEST_FOR_ROWS = FewestTrials(to_differ=3, to_agree=5)
# A curve needs more, because its error has to be estimated in many directions.
FEWEST_FOR_CURVES = FewestTrials(to_differ=6, to_agree=10)


class RowPair(NamedTuple):
    """The rows of a reduced model, and the same rows of the network."""

    model: Model
    reduced: Table
    network: Table
    tolerance: float
    is_deterministic: bool
    """Whether one trial settles the comparison as well as any number would."""

    def samples(self) -> tuple[Array, Array]:
        """Return the reduced model's and the network's `SAMPLES`, as [trial, row]."""
        if SAMPLES not in self.reduced:
            shape = 1, self.reduced.size
            return np.full(shape, np.nan), np.full(shape, np.nan)
        both = np.stack([self.reduced[SAMPLES].T, self.network[SAMPLES].T])
        # The column is as wide as the whole table's longest row. Drop the padding beyond these.
        used_trials = np.flatnonzero(~np.isnan(both).all(axis=(0, 2)))
        reduced, network = both[:, : used_trials.max(initial=0) + 1].copy()
        return reduced, network

    def has_status(self, *statuses: Status) -> tuple[Array, Array]:
        """Return masks of the reduced model's and the network's rows with one of these statuses."""
        return np.isin(self.reduced["status"], statuses), np.isin(self.network["status"], statuses)


class Judgement(NamedTuple):
    """The outcome of comparing a `RowPair`."""

    difference: Difference
    row_verdicts: Array | None = None
    differs_in_kind: bool | np.bool_ = False
    """Whether one model does what the other does not, such as fire. They then differ for sure."""


class RowKinds(NamedTuple):
    """Masks that sort rows by what their statuses allow. A row in none of them is undetermined."""

    measured: Array
    """Both models have a value."""
    both_silent: Array
    """Neither has a value, for the same good reason, so they agree."""
    differ_in_kind: Array
    """Their statuses differ."""


def add_verdicts(
    protocol: Protocol, tables: ResultTables, judge: Callable[[RowPair], Judgement]
) -> None:
    """Add the verdict's columns to the summary, and to the data if the experiment declares one.

    `judge` is called for each row of the summary, with the rows of data behind it.
    """
    swept = [column for column in protocol.swept if column in tables.summary]
    data = tables.data
    tolerance = protocol.settings["tolerance"]
    rows_by_key = data.positions(["model", *swept])
    row_verdicts = np.full(data.size, None)
    columns_by_key = {}
    for (name, *values), rows in rows_by_key.items():
        if name == REFERENCE or (REFERENCE, *values) not in rows_by_key:
            continue
        model = protocol.model_named(name)
        pair = RowPair(
            model=model,
            reduced=data.take(rows),
            network=data.take(rows_by_key[REFERENCE, *values]),
            tolerance=tolerance,
            is_deterministic=_is_deterministic(protocol, model, dict(zip(swept, values))),
        )
        if np.any(pair.has_status(*_METHOD_FAILED)):
            continue
        with np.errstate(all="ignore"):
            judgement = judge(pair)
        row_verdicts[rows] = judgement.row_verdicts
        columns_by_key[name, *values] = _summary_columns(judgement, tolerance)

    summary = [
        row | columns_by_key.get(tuple(row[label] for label in ("model", *swept)), {})
        for row in tables.summary.rows()
    ]
    tables.summary = Table.stack(summary, words=["status", "agreement"])
    if "agreement" in protocol.experiment.data_columns:
        tables.data = data.replacing(agreement=row_verdicts)


def _is_deterministic(protocol: Protocol, model: Model, where: Mapping[str, Any]) -> bool:
    """Return whether a single trial settles how this model compares with the network."""
    if not protocol.experiment.starts_at_rest:
        # Free trials start apart even without noise, so the two models must be the very same.
        return model.is_exact_for_identical_neurons and protocol.has_identical_trajectories(where)
    return not any(
        model.is_random(point.circuit) or NETWORK.is_random(point.circuit)
        for point in protocol.corner_points(where)
    )


def _summary_columns(judgement: Judgement, tolerance: float) -> dict[str, object]:
    """Return the values of the `SUMMARY_VERDICT_COLUMNS` for one judgement."""
    verdict = judgement.difference.verdict(tolerance).item()
    numbers = [float(value) if math.isfinite(value) else None for value in judgement.difference]
    if judgement.differs_in_kind and verdict != DIFFER:
        verdict = DIFFER
        numbers = [None, None, None]  # The rows that could be measured would understate it.
    return dict(zip(SUMMARY_VERDICT_COLUMNS, [*numbers, verdict]))


def classify_rows(pair: RowPair, measured: Array) -> RowKinds:
    """Sort the rows of a pair, given a mask of those in which both models have a value.

    Two divergences have nothing to compare, so they are undetermined. So are two silences, if
    nothing was measured in any row.
    """
    same_status = pair.reduced["status"] == pair.network["status"]
    is_inconclusive = np.any(pair.has_status(*_INCONCLUSIVE), axis=0)
    status_decides = ~(measured | is_inconclusive)
    is_silent = np.isin(pair.reduced["status"], _SILENT) & measured.any()
    return RowKinds(
        measured=measured,
        both_silent=status_decides & same_status & is_silent,
        differ_in_kind=status_decides & ~same_status,
    )


def judge_worst_row(
    pair: RowPair, gaps: Gaps, kinds: RowKinds, fewest: FewestTrials = FEWEST_FOR_ROWS
) -> Judgement:
    """Judge separate measurements by the row that differs most, each relative to its own size."""
    trials = np.minimum(pair.reduced["trials"], pair.network["trials"])
    each_row = _drop_unsupported_bounds(_row_differences(gaps, kinds), trials, pair, fewest)

    # The worst of many noisy rows is large by chance, so its interval allows for their number.
    noisy_count = max(int((gaps.error > 0).sum()), 1)
    jointly = _row_differences(gaps, kinds, noisy_count)
    size, low, high = _drop_unsupported_bounds(jointly, trials, pair, fewest)
    worst = Difference(np.fmax.reduce(size), low.max(), high.max())
    return Judgement(worst, _row_verdicts(pair, each_row, kinds), kinds.differ_in_kind.any())


def judge_curve(pair: RowPair) -> Judgement:
    """Judge rows that form one curve, by its RMS difference over the network's RMS size.

    One row's difference is relative to that RMS size too, or to its own size if that is larger.
    """
    reduced, network = pair.samples()
    kinds = classify_rows(pair, np.all(pair.has_status(Status.OK), axis=0))
    measured = kinds.measured
    trials = np.minimum(np.sum(~np.isnan(reduced), axis=0), np.sum(~np.isnan(network), axis=0))
    if "trials" in pair.reduced:
        trials = np.where(measured, trials, pair.reduced["trials"])

    gaps = model_difference.gaps_of_means(reduced, network)
    difference = UNKNOWN_DIFFERENCE
    if measured.any():
        rare_size = _rare_trial_size(pair, reduced, network)
        difference = model_difference.curve_difference(
            reduced[:, measured], network[:, measured], rare_size
        )
        if not (measured | kinds.both_silent).all():
            difference = difference._replace(high=math.inf)  # The other rows could hide anything.
        gaps = _relative_to_at_least_rms(gaps, measured)

    fewest_trials = trials[measured].min() if measured.any() else trials.min()
    difference = _drop_unsupported_bounds(difference, fewest_trials, pair, FEWEST_FOR_CURVES)
    each_row = _row_differences(gaps, kinds)
    each_row = _drop_unsupported_bounds(each_row, trials, pair, FEWEST_FOR_CURVES)
    return Judgement(difference, _row_verdicts(pair, each_row, kinds), kinds.differ_in_kind.any())


def _rare_trial_size(pair: RowPair, reduced: Array, network: Array) -> float:
    """Return how far a kind of trial that was never sampled might lie from the others, or 0."""
    has_response = np.nan_to_num(reduced).any() or np.nan_to_num(network).any()
    if RARE_TRIAL_SIZE not in pair.reduced or pair.is_deterministic or not has_response:
        return 0
    return np.fmax(pair.reduced[RARE_TRIAL_SIZE], pair.network[RARE_TRIAL_SIZE])[0]


def _relative_to_at_least_rms(gaps: Gaps, measured: Array) -> Gaps:
    """Raise the network's small values to its curve's RMS, so that a zero is never divided by."""
    squares_without_noise = (gaps.network**2 - gaps.network_error**2)[measured]
    rms = math.sqrt(max(squares_without_noise.mean(), 0))
    is_small = np.abs(gaps.network) < rms
    return gaps._replace(
        network=np.where(is_small, rms, gaps.network),
        network_error=np.where(is_small, 0, gaps.network_error),
    )


def judge_time_series(pair: RowPair, trials: int) -> Judgement:
    """Judge two mean time series, relative to how far the network's moves from where it started."""
    diverged = [bool(np.isnan(rows["x_mean"]).any()) for rows in (pair.reduced, pair.network)]
    if any(diverged):
        return Judgement(UNKNOWN_DIFFERENCE, differs_in_kind=not all(diverged))

    fewer_fired, more_fired = sorted([pair.reduced[TRIALS_FIRED][0], pair.network[TRIALS_FIRED][0]])
    enough_to_tell = 1 if pair.is_deterministic else max(trials / 2, FEWEST_FOR_ROWS.to_agree)
    only_one_fires = fewer_fired == 0 and more_fired >= enough_to_tell

    reduced_error = np.nan_to_num(pair.reduced["x_sd"]) / math.sqrt(trials)
    network_error = np.nan_to_num(pair.network["x_sd"]) / math.sqrt(trials)
    network_mean = pair.network["x_mean"]
    if _is_constant(network_mean) and _is_constant(pair.reduced["x_mean"]):
        return Judgement(UNKNOWN_DIFFERENCE)  # There is no response to compare, only rounding.
    gaps = Gaps(
        pair.reduced["x_mean"] - network_mean,
        np.hypot(reduced_error, network_error),
        network_mean - network_mean[0],
        network_error,
        np.array([trials - 1]),
    )
    difference = model_difference.curve_difference_from_errors(gaps)
    difference = _drop_unsupported_bounds(difference, trials, pair, FEWEST_FOR_CURVES)
    return Judgement(difference, differs_in_kind=only_one_fires)


def _is_constant(series: Array) -> bool:
    """Return whether a series varies by no more than rounding errors would make it."""
    return bool(np.ptp(series) <= 1e-12 * np.abs(series).max())


def share_of_differing_rows(row_verdicts: Array, counted: Array) -> Difference:
    """Return the share of rows that differ, among those that are `counted` or do not agree.

    The upper end of the interval takes the undetermined rows to differ as well.
    """
    differing = (row_verdicts == DIFFER).sum()
    undetermined = (row_verdicts == UNDETERMINED).sum()
    total = max((counted | (row_verdicts != AGREE)).sum(), 1)
    return Difference(differing / total, differing / total, (differing + undetermined) / total)


def _row_differences(gaps: Gaps, kinds: RowKinds, comparisons: int = 1) -> Difference:
    """Return each row's difference: as measured, 0 where both are silent, and otherwise unknown.

    The intervals hold jointly for this many `comparisons`.
    """
    measured = model_difference.row_differences(gaps, comparisons)
    parts = (
        np.select([kinds.measured, kinds.both_silent], [value, zero], unknown)
        for value, zero, unknown in zip(measured, _NO_DIFFERENCE, UNKNOWN_DIFFERENCE)
    )
    return Difference(*parts)


def _row_verdicts(pair: RowPair, differences: Difference, kinds: RowKinds) -> Array:
    return np.where(kinds.differ_in_kind, DIFFER, differences.verdict(pair.tolerance))


def _drop_unsupported_bounds(
    difference: Difference, trials: Array | int, pair: RowPair, fewest: FewestTrials
) -> Difference:
    """Widen an interval to 0, or to infinity, where there are too few trials for that end."""
    if pair.is_deterministic:
        return difference
    low = np.where(trials < fewest.to_differ, 0.0, difference.low)
    high = np.where(trials < fewest.to_agree, np.inf, difference.high)
    return Difference(difference.size, low, high)
