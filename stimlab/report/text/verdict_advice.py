"""Why a verdict is undetermined, and which flags would give a sharper answer or a closer model."""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from stimlab.analysis.model_difference import DIFFER, UNDETERMINED
from stimlab.checks.model_advice import closer_model
from stimlab.lazy import Array, np
from stimlab.models import REFERENCE
from stimlab.report.text.text_tables import format_percent
from stimlab.report.text.verdict_comparisons import ModelComparison
from stimlab.results.result_record import ResultRecord
from stimlab.results.stored_protocol import resolve_stored
from stimlab.status import Status

# The margin of an interval is how far it reaches above the estimate.
_DECISIVE_MARGIN = 0.6  # Over the tolerance. With a margin this small, a true model agrees.
_ROW_MARGIN_IN_ERRORS = 4  # The margin of a sweep's worst row, in standard errors of one model.
_MORE_TRIALS_FACTOR = 4  # This halves a standard error.
_MORE_STEPS_FACTOR = 10  # For a run with too few onsets to tell how many it needs.
_BELOW = 0.9  # Rounding down from this share of a round number gives the next one below.
_ROUND_DIGITS = 0.5, 1, 2, 3, 5, 10  # Suggested values are these times a power of ten.


class Obstacle(Enum):
    """What keeps a comparison from a verdict of agree or differ."""

    NOTHING_MEASURED = auto()
    TOO_FEW_TRIALS = auto()
    TOO_FEW_ONSETS = auto()
    NEAR_TOLERANCE = auto()
    FAINT_RESPONSE = auto()


class Remedy(NamedTuple):
    """What stands in the way of one comparison, and what to do about it."""

    obstacle: Obstacle
    flags: Mapping[str, float] = {}
    """The value to give each flag, such as `--precision`. Empty if no flag would help."""
    margin: float | None = None
    """The margin to expect with those flags, as a share of the network's size, if it is known."""


def tolerance_of(record: ResultRecord) -> float:
    """Return the largest difference that counts as agreement, as a share of the network's size."""
    return resolve_stored(record.protocol).settings["tolerance"]


def closer_model_flags(record: ResultRecord) -> str | None:
    """Return the flags for a model that may agree where one Gaussian differs, if there is one."""
    protocol = resolve_stored(record.protocol)
    if Status.DIVERGED in record.summary["status"][record.summary["model"] == REFERENCE]:
        return None  # No model can come closer to a network that diverges.
    for row in record.summary.where(agreement=DIFFER).rows():
        if protocol.model_named(row["model"]).is_single_gaussian:
            where = {column: row[column] for column in record.swept if column in row}
            if closer := closer_model(protocol, where):
                return f"--models {REFERENCE},{closer.name}"
    return None


def find_remedy(comparison: ModelComparison) -> Remedy:
    """Work out why a comparison is undetermined, and which flags would help to decide it."""
    experiment = comparison.experiment
    protocol = comparison.record.protocol
    if _has_missing_values(comparison) or _has_uncounted_firing(comparison):
        return Remedy(Obstacle.NOTHING_MEASURED)
    if protocol["trials"] < experiment.fewest_trials:
        return Remedy(Obstacle.TOO_FEW_TRIALS, {"--trials": experiment.fewest_trials})

    if comparison.size is None or comparison.high is None:  # The network's value may be 0.
        if comparison.is_curve:
            return Remedy(Obstacle.FAINT_RESPONSE)
        if comparison.column == "rate":
            steps = _MORE_STEPS_FACTOR * protocol["steps"]
            return Remedy(Obstacle.TOO_FEW_ONSETS, {"--steps": steps})
        if comparison.size is None:
            return Remedy(Obstacle.NOTHING_MEASURED)
    elif comparison.high - comparison.low < tolerance_of(comparison.record) / 3:
        return Remedy(Obstacle.NEAR_TOLERANCE)

    if "precision" in experiment.unused_keys:
        return _more_trials(comparison.record)
    return _remedy_for_curve(comparison) if comparison.is_curve else _remedy_for_sweep(comparison)


def combine_flags(remedies: Sequence[Remedy]) -> str:
    """Return flags that satisfy all the remedies: the finest precision, and the largest counts."""
    values: dict[str, list[float]] = {}
    for remedy in remedies:
        for flag, value in remedy.flags.items():
            values.setdefault(flag, []).append(value)
    words = []
    for flag, candidates in values.items():
        strictest = min(candidates) if flag == "--precision" else max(candidates)
        words += [flag, np.format_float_positional(float(strictest), trim="-")]
    return " ".join(words)


def describe_outlook(comparisons: Sequence[ModelComparison], remedies: Sequence[Remedy]) -> str:
    """Say what the remedies' flags should achieve, or return "" if that is unknown.

    Each undetermined comparison has one remedy. If the flags may not decide them all, the text is
    about the one whose interval will stay the widest.
    """
    margins = [remedy.margin for remedy in remedies if remedy.margin is not None]
    if not margins or len(margins) < len(remedies):
        return ""
    margin = max(margins)
    widest = comparisons[margins.index(margin)]
    allowed = tolerance_of(widest.record)
    tolerance = format_percent(allowed)
    if margin <= _DECISIVE_MARGIN * allowed:
        subject = f"the verdict on {widest.label}" if len(margins) == 1 else "each open verdict"
        return f"That should decide {subject}, unless the difference is close to {tolerance}."

    points = format_percent(margin).removesuffix("%")
    # An interval that reaches further than the tolerance can never lie wholly below it.
    prospect = "will still not" if margin >= allowed else "may still not"
    return (
        f"For {widest.label}, the 95% interval should then reach about {points} percentage points "
        f"above the estimated difference. That {prospect} decide it, unless the difference is well "
        f"above {tolerance}."
    )


def _has_missing_values(comparison: ModelComparison) -> bool:
    """Return whether either model lacks a value in one of the rows that are undetermined."""
    model_rows = comparison.model_rows
    missing = np.isnan(model_rows[comparison.column] + comparison.network_rows[comparison.column])
    if "agreement" in model_rows:
        missing &= model_rows["agreement"] == UNDETERMINED
    return bool(missing.any())


def _has_uncounted_firing(comparison: ModelComparison) -> bool:
    """Return whether two rates of 0 are undetermined although the run was long enough.

    A run that is too short for its silence to mean anything has no regime.
    """
    if comparison.column != "rate":
        return False
    model, network = comparison.model_rows, comparison.network_rows
    both_zero = (model["rate"] == 0) & (network["rate"] == 0)
    has_regime = model["regime"].astype(bool) | network["regime"].astype(bool)
    is_open = both_zero & has_regime & (model["agreement"] == UNDETERMINED)
    if comparison.record.protocol["trials"] < comparison.experiment.fewest_trials:
        # Where both are at rest, it is only the want of trials that leaves the verdict open.
        is_open &= (model["regime"] != "excitable") | (network["regime"] != "excitable")
    return bool(is_open.any())


def _more_trials(record: ResultRecord) -> Remedy:
    trials = _MORE_TRIALS_FACTOR * record.protocol["trials"]
    return Remedy(Obstacle.TOO_FEW_TRIALS, {"--trials": trials})


def _standard_errors(comparison: ModelComparison) -> Array:
    """Return the standard errors as [2, row]: the reduced model's, then the network's."""
    column = f"{comparison.column}_sem"
    return np.array([comparison.model_rows[column], comparison.network_rows[column]])


def _remedy_for_curve(comparison: ModelComparison) -> Remedy:
    """Choose a precision for a curve, supposing that its margin shrinks as its noise does."""
    assert comparison.high is not None and comparison.size is not None
    errors = _standard_errors(comparison)
    margin_now = comparison.high - comparison.size

    def margin_at(precision: float) -> float:
        variance_left = np.nansum(np.minimum(errors, precision) ** 2) / np.nansum(errors**2)
        return margin_now * math.sqrt(variance_left)

    return _choose_precision(comparison, margin_at)


def _remedy_for_sweep(comparison: ModelComparison) -> Remedy:
    """Choose a precision, or a longer run, for the undetermined row with the smallest value."""
    record = comparison.record
    network_values = np.abs(comparison.network_rows[comparison.column])
    undecided = (comparison.model_rows["agreement"] == UNDETERMINED) & (network_values > 0)
    smallest = network_values[undecided].min(initial=np.inf)
    if comparison.column == "rate":
        # A run counts whole onsets, so its rate is resolved to 1/steps however many trials it has.
        steps_needed = 1 / (_DECISIVE_MARGIN * tolerance_of(record) * smallest)
        if record.protocol["steps"] < steps_needed:
            return Remedy(Obstacle.TOO_FEW_ONSETS, {"--steps": _round_up(steps_needed)})
    return _choose_precision(
        comparison, lambda precision: _ROW_MARGIN_IN_ERRORS * precision / smallest
    )


def _choose_precision(comparison: ModelComparison, margin_at: Callable[[float], float]) -> Remedy:
    """Find the coarsest round `--precision` that should decide a comparison.

    `margin_at` gives the margin to expect at a precision. If `max_trials` does not allow a
    precision that decides it, the result is the finest that it does allow.
    """
    record = comparison.record
    errors = _standard_errors(comparison)
    trials = [comparison.model_rows["trials"], comparison.network_rows["trials"]]
    largest_deviation = np.nanmax(errors * np.sqrt(trials), initial=0)  # Of a single trial.
    largest_error = min(np.nanmax(errors, initial=0), record.protocol.get("precision", math.inf))
    max_trials = resolve_stored(record.protocol).settings["max_trials"]
    decisive_margin = _DECISIVE_MARGIN * tolerance_of(record)

    def trials_for(precision: float) -> float:
        return (largest_deviation / precision) ** 2

    remedy = None
    precision = _round_down(_BELOW * largest_error)
    while precision and trials_for(precision) <= max_trials:
        margin = margin_at(precision)
        remedy = Remedy(Obstacle.TOO_FEW_TRIALS, {"--precision": precision}, margin)
        if margin <= decisive_margin:
            break
        precision = _round_down(_BELOW * precision)
    if remedy:
        return remedy
    if precision and "precision" in record.protocol:  # The next finer one needs too many trials.
        flags = {"--precision": precision, "--max-trials": _round_up(trials_for(precision))}
        return Remedy(Obstacle.TOO_FEW_TRIALS, flags, margin_at(precision))
    return _more_trials(record)


def _round_numbers_near(value: float) -> list[float]:
    """Return the round numbers in the decade of a positive value, and one on either side."""
    power = math.floor(math.log10(value))
    return [float(f"{digit}e{power}") for digit in _ROUND_DIGITS]


def _round_down(value: float) -> float:
    """Round down to 1, 2, 3 or 5 times a power of ten, or return 0 if there is no such number."""
    if not 0 < value < math.inf:
        return 0.0
    return max(number for number in _round_numbers_near(value) if number <= value)


def _round_up(value: float) -> float:
    """Round a positive value up to 1, 2, 3 or 5 times a power of ten."""
    return min(number for number in _round_numbers_near(value) if number >= value)
