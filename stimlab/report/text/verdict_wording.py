"""Put a verdict into words: the answer, where the models part, and what to try next."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from stimlab.analysis.model_difference import AGREE, DIFFER, UNDETERMINED
from stimlab.experiments import EXPERIMENTS
from stimlab.models import REFERENCE
from stimlab.report.text import verdict_advice
from stimlab.report.text.text_tables import FEW_COMPARISONS, format_percent
from stimlab.report.text.verdict_advice import Obstacle
from stimlab.report.text.verdict_comparisons import ModelComparison, join_with_and, judged_rows
from stimlab.results.result_record import ResultRecord, flat_settings, is_population_size

WORST_FIRST = DIFFER, UNDETERMINED, AGREE

_MAX_ADVISED_COMPARISONS = 8  # Each needs a search of the data, and a sweep may have thousands.
_SMALLEST_SHOWN_SHARE = 1e-4  # A smaller one would be printed as 0%.
_COUNTED_VERDICTS = {
    # After "1", and after any other number.
    DIFFER: ("differs", "differ"),
    UNDETERMINED: ("is undetermined", "are undetermined"),
    AGREE: ("agrees", "agree"),
}
_OBSTACLE_PHRASES = {
    Obstacle.NOTHING_MEASURED: "cannot be compared with the network",
    Obstacle.TOO_FEW_TRIALS: "too few trials to tell",
    Obstacle.TOO_FEW_ONSETS: "too few onsets in the run to tell",
    Obstacle.NEAR_TOLERANCE: "too close to the tolerance to tell",
    Obstacle.FAINT_RESPONSE: "the network's response is too faint to compare with",
}


class VerdictStatement(NamedTuple):
    """One paragraph of a verdict."""

    word: str
    """The verdict that it reports: agree, differ or undetermined. Empty for any other remark."""
    headline: str
    """The first sentence, without its full stop."""
    detail: str = ""
    """Any further sentences."""


class NextStep(NamedTuple):
    """Something to try after reading a verdict."""

    purpose: str
    """Such as "For a sharper answer, add:"."""
    action: str
    """The flags or the command."""
    outlook: str = ""
    """A sentence on what to expect of it."""


def worst_verdict(words: Iterable[str | None]) -> str | None:
    """Return the worst of some verdicts: differ, else undetermined, else agree, else None."""
    present = set(words)
    return next((word for word in WORST_FIRST if word in present), None)


def count_verdicts(words: Sequence[str], noun: str) -> str:
    """Count one or more verdicts, as in "Of 5 protocols, 2 differ and 3 agree"."""
    counts = Counter(words)
    if len(counts) == 1:
        singular, plural = _COUNTED_VERDICTS[words[0]]
        if len(words) == 1:
            return f"The one {noun} {singular}"
        subject = "Both" if len(words) == 2 else f"All {len(words):,}"
        return f"{subject} {noun}s {plural}"
    parts = [
        f"{counts[word]:,} {singular if counts[word] == 1 else plural}"
        for word, (singular, plural) in _COUNTED_VERDICTS.items()
        if counts[word]
    ]
    return f"Of {len(words):,} {noun}s, {join_with_and(parts)}"


def verdict_heading(record: ResultRecord) -> str | None:
    """Return a line such as "Verdict: differ (tolerance 10%)", or None if there is no verdict."""
    word = worst_verdict(record.summary.get("agreement", ()))
    if word is None:
        return None
    return f"Verdict: {word} (tolerance {format_percent(verdict_advice.tolerance_of(record))})"


def explain_no_verdict(record: ResultRecord) -> tuple[str, list[NextStep]]:
    """Return a sentence on why a result has no verdict, and any step that would give it one."""
    if not EXPERIMENTS[record.experiment].compared_column:
        return f"No verdict: `{record.experiment}` does not judge one model against another.", []
    if "agreement" not in record.summary:
        reason = "No verdict: this result was saved before stimlab gave verdicts."
        return f"{reason} Run its protocol.yaml again to get one.", []
    models = record.protocol["models"]
    reduced_models = [model for model in models if model != REFERENCE]
    if REFERENCE in models and reduced_models:
        return "No verdict: the method does not apply to these models, as the warnings say.", []
    # Unlike `meanfield`, `gaussian` works for every neuron and circuit.
    flags = "--models " + ",".join([REFERENCE, *(reduced_models or ["gaussian"])])
    sizes = [
        value for key, value in flat_settings(record.protocol).items() if is_population_size(key)
    ]
    caveat = "The network also needs a finite --N." if "inf" in str(sizes) else ""
    reason = "No verdict: that needs both the network and a reduced model."
    return reason, [NextStep("For a verdict, add:", flags, caveat)]


def verdict_paragraphs(record: ResultRecord) -> list[VerdictStatement]:
    """Return all that follows the heading of a verdict as paragraphs, for the HTML page."""
    statements = describe_comparisons(record)
    for step in next_steps(record):
        statements.append(VerdictStatement("", f"{step.purpose} {step.action}", step.outlook))
    return statements


def describe_comparisons(
    record: ResultRecord, max_comparisons: int = FEW_COMPARISONS
) -> list[VerdictStatement]:
    """Describe a result's comparisons, worst first.

    If there are more than `max_comparisons`, a count of them all is followed by the worst.
    """
    rows = judged_rows(record)
    statements = []
    if len(rows) <= max_comparisons:
        rows.sort(key=lambda row: WORST_FIRST.index(row["agreement"]))
    else:
        rows.sort(key=_rank_worst_first)
        headline = count_verdicts([row["agreement"] for row in rows], "comparison")
        statements.append(VerdictStatement("", headline, "The worst:" if max_comparisons else ""))
    return statements + [_describe(ModelComparison(record, row)) for row in rows[:max_comparisons]]


def next_steps(record: ResultRecord) -> list[NextStep]:
    """Return the flags to try for a sharper answer and for a closer model, where they apply."""
    rows = judged_rows(record)
    undetermined = [row for row in rows if row["agreement"] == UNDETERMINED]
    undetermined.sort(key=_rank_worst_first)
    comparisons = [ModelComparison(record, row) for row in undetermined[:_MAX_ADVISED_COMPARISONS]]
    remedies = [verdict_advice.find_remedy(comparison) for comparison in comparisons]
    flags = verdict_advice.combine_flags(remedies)
    is_faint = any(remedy.obstacle is Obstacle.FAINT_RESPONSE for remedy in remedies)

    steps = []
    if flags:
        outlook = verdict_advice.describe_outlook(comparisons, remedies)
        steps.append(NextStep("For a sharper answer, add:", flags, outlook))
    elif is_faint and record.protocol.get("stimulus"):
        steps.append(NextStep("For a sharper answer, try:", "a larger --amplitude"))
    if rows and (closer := verdict_advice.closer_model_flags(record)):
        steps.append(NextStep("For a closer model, add:", closer))
    return steps


def _rank_worst_first(row: Mapping[str, Any]) -> tuple[int, float]:
    """Return a sort key for summary rows: by verdict, then unmeasured, then largest difference."""
    size = math.inf if row["difference"] is None else row["difference"]
    return WORST_FIRST.index(row["agreement"]), -size


def _describe(comparison: ModelComparison) -> VerdictStatement:
    """Describe one comparison. The helper for its verdict gives a finding and further clauses."""
    if comparison.verdict == DIFFER:
        finding, clauses = _describe_difference(comparison)
    elif comparison.verdict == AGREE:
        finding, clauses = _describe_agreement(comparison)
    else:
        finding, clauses = _describe_doubt(comparison)
    detail = " ".join(f"{clause[0].upper()}{clause[1:]}." for clause in clauses if clause)
    return VerdictStatement(comparison.verdict, f"{comparison.label}: {finding}", detail)


def _describe_difference(comparison: ModelComparison) -> tuple[str, list[str]]:
    """Say by how much a model differs and where, or which status sets it apart."""
    statuses = comparison.describe_statuses()
    if comparison.size is None and statuses:
        verdicts = [AGREE] if comparison.differs_only_by_status else [DIFFER, AGREE]
        return f"differs, because {statuses}", [_describe_single_rows(comparison, *verdicts)]

    finding = f"differs {_describe_size(comparison)}"
    agreeing_rows = _describe_single_rows(comparison, AGREE)
    location = (
        comparison.locate_main_gap() if comparison.is_curve else comparison.locate_verdict(DIFFER)
    )
    if not location:
        return finding, [statuses, comparison.describe_largest_gap(), agreeing_rows]
    finding += f", mostly {location}" if comparison.is_curve else f", {location}"
    return finding, [statuses, agreeing_rows]


def _describe_size(comparison: ModelComparison) -> str:
    """Return the words that follow "differs", such as "by 38% (95% interval 14% to 69%)"."""
    if comparison.size is None:
        return "from the network"
    size = format_percent(comparison.size)
    low = format_percent(comparison.low)
    high = None if comparison.high is None else format_percent(comparison.high)
    if _is_share_of_periods(comparison):
        share = size if high in (size, None) else f"{size} to {high}"
        return f"on {share} of the locking range"
    is_worst_of_several = not comparison.is_curve and comparison.model_rows.size > 1
    at_worst = " at worst" if is_worst_of_several else ""
    if high is None:
        estimate = "" if size == low else f" (best estimate {size})"
        return f"by at least {low}{at_worst}{estimate}"
    interval = "" if low == high else f" (95% interval {low} to {high})"
    return f"by {size}{at_worst}{interval}"


def _is_share_of_periods(comparison: ModelComparison) -> bool:
    """Return whether the difference is a share of stimulus periods, as in `entrain`.

    It is the share that lock differently, and its upper end adds those that are undetermined.
    """
    return comparison.column == "ratio"


def _describe_agreement(comparison: ModelComparison) -> tuple[str, list[str]]:
    """Say how closely a model agrees, and name any single rows that differ all the same."""
    statuses = comparison.describe_statuses()
    if statuses and not comparison.high:
        return f"agrees, because {statuses}", []
    high = format_percent(max(comparison.high or 0, _SMALLEST_SHOWN_SHARE))
    size = format_percent(comparison.size or 0)
    if _is_share_of_periods(comparison) and not comparison.network_rows["locking"].any():
        finding = (
            "agrees in its ratio of stimuli to onsets, but the network does not lock at any "
            "stimulus period tested"
        )
    elif _is_share_of_periods(comparison):
        share = format_percent(1 - (comparison.high or 0))
        finding = f"agrees on {share} of the locking range"
    elif not comparison.high:
        finding = "agrees exactly"
    elif size in (high, "0%"):
        finding = f"agrees to within {high}"
    else:
        finding = f"agrees to within {high} (best estimate {size})"
    return finding, [statuses, _describe_single_rows(comparison, DIFFER)]


def _describe_doubt(comparison: ModelComparison) -> tuple[str, list[str]]:
    """Say why a comparison is undetermined, and what is known of the difference."""
    obstacle = verdict_advice.find_remedy(comparison).obstacle
    finding = _OBSTACLE_PHRASES[obstacle]
    statuses = comparison.describe_statuses()
    single_rows = _describe_single_rows(comparison, DIFFER, AGREE)
    if obstacle is Obstacle.NOTHING_MEASURED and statuses:
        return f"cannot be judged, because {statuses}", [single_rows]

    low = format_percent(comparison.low)
    if comparison.high is not None:
        bounds = f"{low} to {format_percent(comparison.high)}"
        if _is_share_of_periods(comparison):
            finding += f" (it differs on {bounds} of the locking range)"
        else:
            finding += f" (the difference may be {bounds})"
    elif comparison.low:
        finding += f" (the difference is at least {low})"
    if "agreement" not in comparison.model_rows and obstacle is not Obstacle.FAINT_RESPONSE:
        return finding, [statuses, comparison.describe_largest_gap()]
    return finding, [statuses, single_rows]


def _describe_single_rows(comparison: ModelComparison, *verdicts: str) -> str:
    """Return a clause on where single rows have these verdicts, or "" if none has."""
    locations = {verdict: comparison.locate_verdict(verdict) for verdict in verdicts}
    parts = [f"{verdict}s {location}" for verdict, location in locations.items() if location]
    if not parts:
        return ""
    # One row can differ while the whole does not, which would read as a contradiction.
    is_exception = comparison.verdict != DIFFER and locations.get(DIFFER)
    return ("point by point, it " if is_exception else "it ") + ", and ".join(parts)
