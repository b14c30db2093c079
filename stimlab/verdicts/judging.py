"""Give each reduced model its verdict against the network, in the summary and row by row."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from stimlab.analysis import model_difference
from stimlab.analysis.model_difference import AGREE, DIFFER, UNDETERMINED, UNKNOWN, Difference, Gaps
from stimlab.dimension import Column
from stimlab.jobs import SAMPLES, ResultTables
from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.simulation.runs import is_random
from stimlab.table import Table

SUMMARY = {
    "difference": Column(
        "from the network, as a share of its size, with the sampling noise taken out"
    ),
    "difference_low": Column("the lower end of its 95% interval"),
    "difference_high": Column("the upper end; null where the trials set no bound"),
    "agreement": Column("the [verdict](verdicts.md): `agree`, `differ` or `undetermined`"),
}
DATA = {"agreement": Column("the verdict on this row alone")}
FIRED = "_fired"
"""A time series' column for the number of its trials that spiked."""
STRAY = "_stray"
"""A curve's column for how far a rare trial may stray, where something else tells of that."""

_NONE = Difference(0.0, 0.0, 0.0)
_UNMEASURED = "not-applicable", "chaotic"  # The method failed, which says nothing of the model.
_QUIET = "no-oscillation", "no-response"
_INCONCLUSIVE = "undetermined", "cut-short"


class Fewest(NamedTuple):
    """The trials that each verdict needs."""

    differ: int
    agree: int


FOR_ROWS = Fewest(3, 5)
FOR_CURVES = Fewest(6, 10)  # A curve's error has to be estimated in many directions.


class Pair(NamedTuple):
    """The same rows of a reduced model and of the network."""

    model: Table
    network: Table
    tolerance: float
    exact: bool
    """Whether one trial is as good as any number."""

    def samples(self) -> tuple[Array, Array]:
        """Both as [trial, row], filled up with NaN."""
        if SAMPLES not in self.model:
            return np.full((1, self.model.size), np.nan), np.full((1, self.model.size), np.nan)
        both = np.stack([self.model[SAMPLES].T, self.network[SAMPLES].T])
        used = np.flatnonzero(~np.isnan(both).all(axis=(0, 2)))
        model, network = both[:, : used.max(initial=0) + 1].copy()
        return model, network

    def with_status(self, *statuses: str) -> tuple[Array, Array]:
        return np.isin(self.model["status"], statuses), np.isin(self.network["status"], statuses)


class Judgement(NamedTuple):
    difference: Difference
    rows: Array | None = None
    """The verdict on each row."""
    unlike: bool | np.bool_ = False
    """The model does another kind of thing than the network, so it differs whatever the size."""


def add(protocol: Protocol, tables: ResultTables, judge: Callable[[Pair], Judgement]) -> None:
    """`judge` gets the rows behind one row of the summary."""
    keys = [column for column in protocol.swept if column in tables.summary]
    data, tolerance = tables.data, protocol.settings["tolerance"]
    positions = data.positions(["model", *keys])
    by_row, verdicts = np.full(data.size, None), {}
    for (model, *place), rows in positions.items():
        if model == REFERENCE or (REFERENCE, *place) not in positions:
            continue
        theirs = data.take(positions[REFERENCE, *place])
        exact = _is_exact(protocol, model, dict(zip(keys, place)))
        pair = Pair(data.take(rows), theirs, tolerance, exact)
        if np.any(pair.with_status(*_UNMEASURED)):
            continue
        with np.errstate(all="ignore"):
            difference, labels, unlike = judge(pair)
        by_row[rows] = labels
        verdicts[model, *place] = _columns(difference, tolerance, unlike)
    summary = [
        row | verdicts.get(tuple(row[name] for name in ("model", *keys)), {})
        for row in tables.summary.rows()
    ]
    tables.summary = Table.stack(summary, words=["status", "agreement"])
    if "agreement" in protocol.experiment.data_columns:
        tables.data = data.replacing(agreement=by_row)


def _is_exact(protocol: Protocol, model: str, where: Mapping[str, Any]) -> bool:
    """Free trials start apart, so even without noise one is enough only for identical models."""
    if "transient" in protocol.settings:
        return protocol.has_identical_trajectories(where)
    points = protocol.corner_points(where)
    return not any(is_random(each, point) for point in points for each in (model, REFERENCE))


def _columns(difference: Difference, tolerance: float, unlike: object) -> dict[str, object]:
    verdict = difference.against(tolerance).item()
    numbers = [float(value) if math.isfinite(value) else None for value in difference]
    if unlike and verdict != DIFFER:  # What could be measured would understate it.
        verdict, numbers = DIFFER, [None, None, None]
    return dict(zip(SUMMARY, [*numbers, verdict]))


def _enough(difference: Difference, trials: Array | int, pair: Pair, fewest: Fewest) -> Difference:
    """Without the bounds that so few trials cannot give."""
    if pair.exact:
        return difference
    low = np.where(trials < fewest.differ, 0.0, difference.low)
    high = np.where(trials < fewest.agree, np.inf, difference.high)
    return Difference(difference.size, low, high)


def _counts(model: Array, network: Array) -> Array:
    return np.minimum(*(np.sum(~np.isnan(samples), axis=0) for samples in (model, network)))


class Outcomes(NamedTuple):
    """The rows, by what their statuses allow."""

    measured: Array
    alike: Array
    """Neither has a value, for the same good reason: both are silent, say."""
    unlike: Array


def outcomes(pair: Pair, measured: Array) -> Outcomes:
    """Rows in none of the three are undetermined: two divergences have nothing to compare.

    Nor has a whole comparison in which nothing was measured.
    """
    same = pair.model["status"] == pair.network["status"]
    open_ = np.any(pair.with_status(*_INCONCLUSIVE), axis=0) | measured
    quiet = np.isin(pair.model["status"], _QUIET) & measured.any()
    return Outcomes(measured, same & quiet & ~open_, ~same & ~open_)


def _rows(gaps: Gaps, kinds: Outcomes, among: int = 1) -> Difference:
    """Each row's difference, with its status taken into account."""
    parts = zip(model_difference.by_row(gaps, among), _NONE, UNKNOWN)
    return Difference(*(np.select([kinds.measured, kinds.alike], [a, b], c) for a, b, c in parts))


def _labels(pair: Pair, rows: Difference, kinds: Outcomes) -> Array:
    return np.where(kinds.unlike, DIFFER, rows.against(pair.tolerance))


def worst_row(pair: Pair, gaps: Gaps, kinds: Outcomes, fewest: Fewest = FOR_ROWS) -> Judgement:
    """For a sweep of separate measurements, each against the network's own value."""
    trials = np.minimum(pair.model["trials"], pair.network["trials"])
    labels = _labels(pair, _enough(_rows(gaps, kinds), trials, pair, fewest), kinds)
    noisy = max(int((gaps.error > 0).sum()), 1)
    size, low, high = _enough(_rows(gaps, kinds, noisy), trials, pair, fewest)
    worst = Difference(np.fmax.reduce(size), low.max(), high.max())
    return Judgement(worst, labels, kinds.unlike.any())


def curve(pair: Pair) -> Judgement:
    """For rows that make one curve. A row is set against the curve's RMS, or itself if larger."""
    model, network = pair.samples()
    kinds = outcomes(pair, np.all(pair.with_status("ok"), axis=0))
    used, trials = kinds.measured, _counts(model, network)
    if "trials" in pair.model:
        trials = np.where(used, trials, pair.model["trials"])
    whole = UNKNOWN
    gaps = model_difference.gaps_of_means(model, network)
    if used.any():
        moved = np.nan_to_num(model).any() or np.nan_to_num(network).any()
        known = STRAY in pair.model and moved and not pair.exact
        stray = np.fmax(pair.model[STRAY], pair.network[STRAY])[0] if known else 0
        whole = model_difference.of_curves(model[:, used], network[:, used], stray)
        if not (used | kinds.alike).all():
            whole = whole._replace(high=math.inf)
        squares = (gaps.network**2 - gaps.network_error**2)[used]
        typical = math.sqrt(max(squares.mean(), 0))
        small = np.abs(gaps.network) < typical
        gaps = gaps._replace(
            network=np.where(small, typical, gaps.network),
            network_error=np.where(small, 0, gaps.network_error),
        )
    fewest = trials[used].min() if used.any() else trials.min()
    labels = _labels(pair, _enough(_rows(gaps, kinds), trials, pair, FOR_CURVES), kinds)
    return Judgement(_enough(whole, fewest, pair, FOR_CURVES), labels, kinds.unlike.any())


def trace(pair: Pair, trials: int) -> Judgement:
    """For mean time series, against the network's departure from where it started."""
    broken = [bool(np.isnan(table["x_mean"]).any()) for table in (pair.model, pair.network)]
    if any(broken):
        return Judgement(UNKNOWN, unlike=not all(broken))
    mine, theirs = (
        np.nan_to_num(t["x_sd"]) / math.sqrt(trials) for t in (pair.model, pair.network)
    )
    fewer, more = sorted(table[FIRED][0] for table in (pair.model, pair.network))
    alone = not fewer and more >= (1 if pair.exact else max(trials / 2, FOR_ROWS.agree))
    network = pair.network["x_mean"]
    gap, departure = pair.model["x_mean"] - network, network - network[0]
    gaps = Gaps(gap, np.hypot(mine, theirs), departure, theirs, np.array([trials - 1]))
    return Judgement(
        _enough(model_difference.of_curves_by_errors(gaps), trials, pair, FOR_CURVES), unlike=alone
    )


def share_of_rows(labels: Array, counted: Array) -> Difference:
    """The share that differs, among the rows that are `counted` or do not agree."""
    differing, doubtful = (labels == DIFFER).sum(), (labels == UNDETERMINED).sum()
    total = max((counted | (labels != AGREE)).sum(), 1)
    return Difference(differing / total, differing / total, (differing + doubtful) / total)
