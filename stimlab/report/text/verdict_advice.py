"""What would settle a verdict that is undetermined."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from stimlab.analysis.model_difference import UNDETERMINED
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import Array, np
from stimlab.report.text.text_tables import percent
from stimlab.results.result_record import Record
from stimlab.results.stored_protocol import resolved
from stimlab.table import Table

_NARROW = 0.6  # The reach of an interval, over the tolerance, at which a true model agrees.
_MORE_TRIALS = "more --trials would narrow it"
_ROW_REACH = 4  # That reach in standard errors of one model, for the worst of a sweep's rows.


def tolerance(record: Record) -> float:
    return resolved(record.protocol).settings["tolerance"]


def advice(record: Record, row: Mapping[str, Any], mine: Table, theirs: Table) -> str:
    """For a row of the summary and the data behind it. Empty where no trials would help."""
    experiment, allowed = EXPERIMENTS[record.experiment], tolerance(record)
    column, trials = str(experiment.compared_column), record.protocol["trials"]
    open_ = mine["agreement"] == UNDETERMINED if "agreement" in mine else slice(None)
    if np.isnan(mine[column] + theirs[column])[open_].any():
        return ""
    if trials < experiment.fewest_trials:
        return f"too few trials: give --trials {experiment.fewest_trials} or more"
    if row["difference"] is None:
        return ""
    size, low, high = row["difference"], row["difference_low"], row["difference_high"]
    if high is not None and high - low < allowed / 3:
        return "it is too close to the tolerance to call"
    if high is None and experiment.index_columns:
        return "the network's own response is too faint to measure a difference against"
    if high is None and column == "rate":
        return "there are too few onsets: give more --steps"
    if "precision" in experiment.unused_keys:
        return _MORE_TRIALS
    errors = np.array([table[f"{column}_sem"] for table in (mine, theirs)])
    if experiment.index_columns:
        reach = partial(_curve_reach, errors, high - size)
    else:
        doubtful = (mine["agreement"] == UNDETERMINED) & (np.abs(theirs[column]) > 0)
        least = np.abs(theirs[column][doubtful]).min(initial=np.inf)
        if column == "rate" and _NARROW * allowed * least * record.protocol["steps"] < 1:
            return "more --steps would narrow it"  # More trials cannot split an onset.
        reach = partial(_row_reach, least)

    # Go down the round precisions until one settles it, or would take too many trials.
    scatter = np.nanmax(errors * np.sqrt([mine["trials"], theirs["trials"]]), initial=0)
    most = resolved(record.protocol).settings["max_trials"]
    largest = min(np.nanmax(errors, initial=0), record.protocol.get("precision", math.inf))
    found, precision = "", _round_down(0.9 * largest)
    while precision and (scatter / precision) ** 2 <= most:
        flag = f"--precision {np.format_float_positional(precision)}"
        if reach(precision) <= _NARROW * allowed:
            return f"{flag} should settle it, unless the difference is near {percent(allowed)}"
        found = f"{flag} would narrow it to about ±{percent(reach(precision))}"
        precision = _round_down(0.9 * precision)
    if not found and "precision" in record.protocol and largest:
        return "only a smaller --precision with a larger --max-trials would narrow it"
    return found or _MORE_TRIALS


def _curve_reach(errors: Array, now: float, precision: float) -> float:
    """How far the interval would reach above the estimate, if it shrinks as the noise does."""
    return now * math.sqrt(np.nansum(np.minimum(errors, precision) ** 2) / np.nansum(errors**2))


def _row_reach(least: float, precision: float) -> float:
    return _ROW_REACH * precision / least


def _round_down(value: float) -> float:
    """To 1, 2, 3 or 5 times a power of ten; 0 if there is no such number."""
    if not 0 < value < math.inf:
        return 0.0
    power = math.floor(math.log10(value))
    return next(v for digit in (5, 3, 2, 1, 0.5) if (v := float(f"{digit}e{power}")) <= value)
