"""The comparisons behind a verdict, and where along a sweep or a curve the two models part.

A comparison sets one reduced model against the network at one row of the summary table.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from stimlab.analysis.model_difference import AGREE, DIFFER
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.report.text.text_tables import format_cell
from stimlab.report.views.labels import setting_symbol
from stimlab.results.result_record import ResultRecord
from stimlab.status import Status
from stimlab.table import Table

_DIGITS = 6
_MAX_LISTED_RANGES = 3  # More are counted, not listed.
_MAIN_SHARE = 0.9  # A difference is "mostly" in a range that holds this share of its square.
_COUNTABLE_AXES = "phase", "step"  # These read as nouns: "at phases 0 to 0.1".
_STATUS_PHRASES: dict[str, tuple[str, str]] = {
    # What one model does, and what both do.
    Status.DIVERGED: ("diverges", "diverge"),
    Status.NO_OSCILLATION: ("has no onsets in its mean", "have no onsets in their mean"),
    Status.NO_RESPONSE: ("fails to respond", "fail to respond"),
    Status.NO_REARM: ("stays above --rearm", "stay above --rearm"),
    Status.NO_REST: ("has no rest state", "have no rest state"),
    Status.SPONTANEOUS: ("fires without a stimulus", "fire without a stimulus"),
    Status.MISSED: ("stops firing after the stimulus", "stop firing after the stimulus"),
    Status.CUT_SHORT: ("needs a longer run", "need a longer run"),
    Status.UNDETERMINED: ("gives no clear result", "give no clear result"),
}


_SILENT_PHRASES = "is silent", "are silent"  # For the rows that are known to be at rest.


def judged_rows(record: ResultRecord) -> list[dict[str, Any]]:
    """Return one row of the summary table for each comparison that has a verdict.

    In `entrain` a comparison has a row for each locking range, all with the same verdict.
    """
    keys = ["model", *(name for name in record.swept if name in record.summary)]
    rows = (row for row in record.summary.rows() if row.get("agreement"))
    return list({tuple(row[key] for key in keys): row for row in rows}.values())


def join_with_and(items: Sequence[str]) -> str:
    """Join one or more items as in "a, b and c"."""
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


class ModelComparison:
    """One reduced model against the network: its verdict, and the rows of data behind it."""

    def __init__(self, record: ResultRecord, summary_row: Mapping[str, Any]) -> None:
        self.record = record
        self.experiment = EXPERIMENTS[record.experiment]
        self.model: str = summary_row["model"]
        self.verdict: str = summary_row["agreement"]
        self.size: float | None = summary_row["difference"]
        """The difference as a share of the network's size; None if it could not be measured."""
        self.low: float = summary_row["difference_low"] or 0.0
        self.high: float | None = summary_row["difference_high"]
        """With `low`, the 95% interval of the difference; None if it has no upper bound."""
        self.column = str(self.experiment.compared_column)
        self.point = {name: summary_row[name] for name in record.swept if name in summary_row}
        """The swept values that tell this comparison from the model's others."""
        columns = dict.fromkeys([*record.swept, *self.experiment.index_columns])
        self.axes = [column for column in columns if column not in self.point]
        """The columns along which its rows run, such as `phase` or `J`."""
        rows = record.data.where(**self.point)
        self.model_rows = rows.where(model=self.model)
        self.network_rows = rows.where(model=REFERENCE)

    @property
    def is_curve(self) -> bool:
        """Whether the rows are judged together as one curve, and not each by itself."""
        return bool(self.experiment.index_columns)

    @property
    def differs_only_by_status(self) -> bool:
        """Whether the two models have different statuses in every single row that differs."""
        if "agreement" not in self.model_rows:
            return True
        same_status = self.model_rows["status"] == self.network_rows["status"]
        return not (same_status & (self.model_rows["agreement"] == DIFFER)).any()

    @property
    def label(self) -> str:
        """The model and the sweep point, as in "meanfield, amplitude +0.01"."""
        parts = [self.model]
        for name, value in self.point.items():
            sign = "+" if name == "amplitude" and value > 0 else ""
            parts.append(f"{setting_symbol(name)} {sign}{format_cell(value, _DIGITS)}")
        return ", ".join(parts)

    def locate_verdict(self, verdict: str) -> str:
        """Say where single rows have this verdict, as in "at J = 0.04 to 0.05".

        The text is empty if none has, or if the experiment does not judge single rows.
        """
        if "agreement" not in self.model_rows or self.model_rows.size < 2:
            return ""
        selected = self.model_rows["agreement"] == verdict
        return self._locate(selected) if selected.any() else ""

    def locate_main_gap(self) -> str:
        """Say where most of the gap between two curves lies, as in "at phases 0 to 0.18".

        The text is empty if the gap is spread over more than half of the curve.
        """
        gaps = self._gaps()
        if gaps is None or len(self.axes) != 1:
            return ""
        order = np.argsort(self.model_rows[self.axes[0]])
        # totals[k] is the sum of the first k squares, and a range is order[start:stop].
        totals = np.concatenate([[0], np.cumsum((gaps[order] / gaps.max()) ** 2)])
        stops = np.searchsorted(totals, totals[:-1] + _MAIN_SHARE * totals[-1])
        lengths = np.where(stops < len(totals), stops - np.arange(len(stops)), np.inf)
        start = int(lengths.argmin())
        if lengths[start] > len(gaps) / 2:
            return ""
        selected = np.zeros(len(gaps), bool)
        selected[order[start : stops[start]]] = True
        return self._locate(selected)

    def describe_largest_gap(self) -> str:
        """Return a clause on where the models are furthest apart, or "" if that is unknown."""
        gaps = self._gaps()
        if gaps is None:
            return ""
        row = int(gaps.argmax())
        model_value = self.model_rows[self.column][row]
        network_value = self.network_rows[self.column][row]
        values = f"its {self.column} is {model_value:.3g} and the network's is {network_value:.3g}"
        if self.model_rows.size < 2:
            return values
        return f"the gap is largest {self._locate_row(row)}, where {values}"

    def describe_statuses(self) -> str:
        """Return a clause on why values are missing, such as "only the network is silent".

        It tells of the first row at which the statuses differ or the model diverges, and of all
        rows like it. Without one, it is empty unless no row at all has a value.
        """
        model = self.model_rows["status"]
        network = self.network_rows["status"]
        notable = np.flatnonzero((model != network) | (model == Status.DIVERGED))
        if not notable.size:
            if Status.OK in model:
                return ""
            at_rest = _is_at_rest(self.model_rows).all() and _is_at_rest(self.network_rows).all()
            phrases = (_status_phrase(each, at_rest, both=True) for each in sorted(set(model)))
            return "both " + " or ".join(phrases)

        model_status = model[notable[0]]
        network_status = network[notable[0]]
        alike = (model == model_status) & (network == network_status)
        if model_status == network_status:
            clause = f"both {_status_phrase(model_status, at_rest=False, both=True)}"
        elif network_status == Status.OK or model_status == Status.DIVERGED:
            at_rest = _is_at_rest(self.model_rows)[alike].all()
            clause = f"only this model {_status_phrase(model_status, at_rest)}"
        else:
            at_rest = _is_at_rest(self.network_rows)[alike].all()
            clause = f"only the network {_status_phrase(network_status, at_rest)}"
        return clause if alike.all() else f"{clause} {self._locate(alike)}"

    def _gaps(self) -> Array | None:
        """Return |model − network| in each row, or None if a value is missing or all are 0."""
        gaps = np.abs(self.model_rows[self.column] - self.network_rows[self.column])
        return gaps if np.isfinite(gaps).all() and gaps.any() else None

    def _locate_row(self, index: int) -> str:
        """Say where one row lies, as in "at step 103" or "at x₀ = 0.1, y₀ = 0"."""
        row = next(self.model_rows.take(np.array([index])).rows())
        return "at " + ", ".join(
            _name_values(axis, format_cell(row[axis], _DIGITS), plural=False) for axis in self.axes
        )

    def _locate(self, selected: Array) -> str:
        """Say where some rows lie, as in "at phases 0 to 0.1 and 0.8". `selected` is a mask."""
        if not self.axes:
            return f"in {selected.sum():,} of the {len(selected):,} rows"
        axis = self.axes[0]
        noun = axis if axis in _COUNTABLE_AXES else f"value of {setting_symbol(axis)}"
        nouns = f"{axis}s" if axis in _COUNTABLE_AXES else f"values of {setting_symbol(axis)}"
        if len(self.axes) > 1:
            first = self._locate_row(int(selected.argmax()))
            return f"at {selected.sum():,} of the {len(selected):,} points, first {first}"
        if selected.all():
            return f"at every {noun}"

        order = np.argsort(self.model_rows[axis])
        in_order = zip(selected[order], self.model_rows[axis][order].tolist())
        ranges = [
            [value for _, value in neighbours]
            for is_selected, neighbours in groupby(in_order, key=lambda pair: pair[0])
            if is_selected
        ]
        if len(ranges) > _MAX_LISTED_RANGES:
            longest = _format_range(max(ranges, key=len))
            return f"at {selected.sum():,} of the {len(selected):,} {nouns}, including {longest}"
        listed = join_with_and([_format_range(values) for values in ranges])
        return "at " + _name_values(axis, listed, plural=selected.sum() > 1)


def _is_at_rest(rows: Table) -> Array:
    """Return whether each row is known to be at rest. One without onsets may still be firing."""
    if "regime" not in rows or "rate" not in rows:
        return np.zeros(rows.size, bool)
    is_at_rest = rows["regime"] == "excitable"
    if "agreement" in rows:
        # A subthreshold X can hide neurons that fire. Only a row that was judged rules that out.
        was_judged = np.isin(rows["agreement"], (AGREE, DIFFER))
        is_at_rest |= (rows["regime"] == "subthreshold") & was_judged
    return is_at_rest


def _status_phrase(status: str, at_rest: bool | np.bool_, both: bool = False) -> str:
    """Return what a model with this status does, such as "diverges", or what `both` do."""
    fallback = f"has the status {status}", f"have the status {status}"
    singular, plural = _STATUS_PHRASES.get(status, fallback)
    if status == Status.NO_OSCILLATION and at_rest:
        singular, plural = _SILENT_PHRASES
    return plural if both else singular


def _name_values(axis: str, values: str, plural: bool) -> str:
    """Put the name of an axis before its values, as in "phases 0 to 0.1" or "J = 0.04"."""
    if axis in _COUNTABLE_AXES:
        return f"{axis}s {values}" if plural else f"{axis} {values}"
    return f"{setting_symbol(axis)} = {values}"


def _format_range(values: Sequence[Any]) -> str:
    first = format_cell(values[0], _DIGITS)
    return first if len(values) == 1 else f"{first} to {format_cell(values[-1], _DIGITS)}"
