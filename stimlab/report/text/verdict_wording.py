"""The verdicts in plain words: what, by how much, where, and what would settle a doubt."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any, NamedTuple

from stimlab.analysis.model_difference import AGREE, DIFFER, UNDETERMINED
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import np
from stimlab.models import REFERENCE
from stimlab.report.text import text_tables, verdict_advice
from stimlab.report.views import sweep_panels
from stimlab.results.result_record import Record
from stimlab.status import Status
from stimlab.table import Table

_WORST_FIRST = DIFFER, UNDETERMINED, AGREE
_MOST_STRETCHES = 2
_STATES = {
    Status.DIVERGED: "diverges",
    Status.NO_OSCILLATION: "is silent",
    Status.NO_RESPONSE: "does not respond",
    Status.NO_REARM: "never rearms",
    Status.SPONTANEOUS: "fires unprompted",
    Status.MISSED: "does not fire again",
}


class Verdict(NamedTuple):
    word: str
    headline: str
    detail: str


def rows_of(record: Record) -> list[dict[str, Any]]:
    """The summary's rows that hold a verdict, one for each comparison."""
    keys = ["model", *(name for name in record.swept if name in record.summary)]
    judged = (row for row in record.summary.rows() if row.get("agreement"))
    return list({tuple(row[key] for key in keys): row for row in judged}.values())


def overall(words: Iterable[str | None]) -> str | None:
    """The worst of them."""
    present = set(words)
    return next((word for word in _WORST_FIRST if word in present), None)


def tally(words: Iterable[str | None]) -> str:
    counts = Counter(filter(None, words))
    parts = [f"{counts[word]:,} {word}" for word in _WORST_FIRST if counts[word]]
    return f"{overall(counts)} ({', '.join(parts)})" if len(parts) > 1 else str(overall(counts))


def heading(record: Record) -> str | None:
    """None if the result has no verdict."""
    if not (rows := rows_of(record)):
        return None
    words = tally(row["agreement"] for row in rows)
    return f"Verdict: {words}, at a tolerance of {text_tables.percent(verdict_advice.tolerance(record))}"


def why_none(record: Record) -> str:
    if not EXPERIMENTS[record.experiment].compared_column:
        return f"{record.experiment} gives no verdict."
    if "agreement" not in record.summary:
        return "This result was saved before stimlab gave verdicts. Run its protocol.yaml again."
    return "A verdict needs results from the network and a reduced model, in --models."


def in_words(record: Record, most: int = text_tables.FEW_VERDICTS) -> list[Verdict]:
    """In the table's order if all fit; else the worst."""
    rows = rows_of(record)
    if len(rows) > most:
        rows.sort(key=lambda r: (_WORST_FIRST.index(r["agreement"]), -_size(r)))
    return [_describe(record, row) for row in rows[:most]]


def _size(row: Mapping[str, Any]) -> float:
    return math.inf if row["difference"] is None else row["difference"]


def _describe(record: Record, row: Mapping[str, Any]) -> Verdict:
    key = {name: row[name] for name in record.swept if name in row}
    here, word = record.data.where(**key), row["agreement"]
    mine, theirs = here.where(model=row["model"]), here.where(model=REFERENCE)
    columns = dict.fromkeys([*record.swept, *EXPERIMENTS[record.experiment].index_columns])
    axes = [column for column in columns if column not in key]
    size = text_tables.difference(row)
    subject = ", ".join(filter(None, [row["model"], sweep_panels.greek(key)]))
    headline = f"{subject}: {word}" + (f", off by {size}" if size else "")
    if "agreement" in mine:
        parts = _stretches(mine, theirs, axes[0]) if axes and Status.OK in here["status"] else []
    else:
        parts = [] if word == AGREE else _largest_gap(record, mine, theirs, axes)
    sentences = ["; ".join(_unlike(mine, theirs, axes) + parts)]
    if word == UNDETERMINED:
        sentences.append(verdict_advice.advice(record, row, mine, theirs))
    detail = " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences if text)
    return Verdict(word, headline, detail)


def _name(axis: str) -> str:
    return "φ" if axis == "phase" else sweep_panels.symbol(axis)


def _place(rows: Table, k: int, axes: Iterable[str]) -> str:
    row = next(rows.take(np.array([k])).rows())
    return ", ".join(f"{_name(axis)} {text_tables.cell(row[axis], 6)}" for axis in axes)


def _unlike(mine: Table, theirs: Table, axes: list[str]) -> list[str]:
    """The first row at which a model has no value."""
    failed = np.flatnonzero(
        (mine["status"] != theirs["status"]) | (mine["status"] == Status.DIVERGED)
    )
    if not failed.size:
        if Status.OK in mine["status"]:
            return []
        if set(mine["status"]) == {Status.NO_OSCILLATION} and "rate" in mine:
            return ["both are silent"]  # Which is a rate of 0, and so can be compared.
        statuses = " or ".join(sorted(set(mine["status"])))
        return [f"there is nothing to compare: both have the status {statuses}"]
    ours, network = mine["status"][failed[0]], theirs["status"][failed[0]]
    where = f" at {_place(mine, failed[0], axes)}" if axes and failed.size < mine.size else ""
    if ours == network:
        return [f"both diverged{where}"]
    if network == Status.OK or ours == Status.DIVERGED:
        return [f"it {_STATES.get(ours, f'is {ours}')}{where}, unlike the network"]
    return [f"the network {_STATES.get(network, f'is {network}')}{where}, unlike this model"]


def _stretches(mine: Table, theirs: Table, axis: str) -> list[str]:
    """Where along the axis each verdict holds: its longest stretches, and a count of the rest."""
    order = np.argsort(mine[axis])
    values, labels = mine[axis][order].tolist(), mine["agreement"][order]
    measured = np.all((mine["status"] == theirs["status"]) | (mine["agreement"] != UNDETERMINED))
    noisy = measured and not (mine["status"] != Status.OK)[mine["agreement"] == UNDETERMINED].any()
    verbs = {AGREE: "agrees", DIFFER: "differs"}
    verbs[UNDETERMINED] = "too noisy to tell" if noisy else "cannot be told"
    found: dict[str, list[list[Any]]] = {word: [] for word in verbs}
    for word, pairs in groupby(zip(labels, values), key=lambda pair: pair[0]):
        found[word].append([value for _, value in pairs])
    parts, name = list[str](), f"{_name(axis)} "
    for word, runs in found.items():
        longest = sorted(sorted(runs, key=len, reverse=True)[:_MOST_STRETCHES])
        spans = []
        for run in longest:
            first, last = (text_tables.cell(value, 6) for value in (run[0], run[-1]))
            spans.append(f"from {name}{first} to {last}" if run[1:] else f"at {name}{first}")
            name = ""
        if others := sum(map(len, runs)) - sum(map(len, longest)):
            spans.append(f"at {others} more")
        if spans:
            listed = " and ".join(filter(None, [", ".join(spans[:-1]), spans[-1]]))
            parts.append(f"{verbs[word]} {listed}")
    return parts


def _largest_gap(record: Record, mine: Table, theirs: Table, axes: list[str]) -> list[str]:
    column = str(EXPERIMENTS[record.experiment].compared_column)
    gaps = np.abs(mine[column] - theirs[column])
    if np.isnan(gaps).any() or not gaps.any():
        return []
    k = int(gaps.argmax())
    values = f"{mine[column][k]:.3g} against {theirs[column][k]:.3g}"
    return [f"the widest gap in {column} is at {_place(mine, k, axes)}: {values}"]
