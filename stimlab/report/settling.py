"""What would settle a verdict that is undetermined."""

import math
from collections.abc import Mapping
from typing import Any

from stimlab.analysis.agreement import UNDETERMINED
from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import Array, np
from stimlab.methods import verdicts
from stimlab.report.listings import percent
from stimlab.results.record import Record
from stimlab.table import Table

# The standard error, as a share of the tolerance, at which a model that is right comes out as
# agreeing: in RMS over a curve, and in each row of a sweep.
_CURVE_NOISE, _ROW_NOISE = 0.45, 0.15
_MOST_TRIALS = 1e6


def tolerance(record: Record) -> float:
    return record.protocol.get("tolerance", EXPERIMENTS[record.experiment].default("tolerance"))


def advice(record: Record, row: Mapping[str, Any], mine: Table, theirs: Table) -> str:
    """For a row of the summary and the data behind it. Empty where no trials would help."""
    experiment, allowed = EXPERIMENTS[record.experiment], tolerance(record)
    column, trials = str(experiment.compared), record.protocol["trials"]
    if np.isnan(mine[column] + theirs[column]).all() and "diverged" in mine["status"]:
        return ""
    fewest = verdicts.FOR_CURVES if experiment.index else verdicts.FOR_ROWS
    if trials < fewest.agree and row["difference_high"] is None:
        return f"too few trials: give --trials {fewest.agree} or more"
    if row["difference"] is None:
        return ""
    if (
        row["difference_high"] is not None
        and row["difference_high"] - row["difference_low"] < allowed / 3
    ):
        return "it is too close to the tolerance to call"
    unless = f"unless the difference is near {percent(allowed)}"
    if "precision" in experiment.unused:
        return "more --trials would narrow it"
    errors = np.array([table[f"{column}_sem"] for table in (mine, theirs)])
    if experiment.index:
        precision = _for_curve(errors, theirs[column], allowed)
    else:
        doubtful = (mine["agreement"] == UNDETERMINED) & (np.abs(theirs[column]) > 0)
        precision = _round_down(
            _ROW_NOISE * allowed * np.abs(theirs[column][doubtful]).min(initial=np.inf)
        )
        if column == "rate" and precision * record.protocol["steps"] < 1:
            return "more --steps would narrow it"  # More trials cannot split an onset.
    counts = np.array([mine["trials"], theirs["trials"]])
    needed = np.nanmax(counts * (errors / precision) ** 2, initial=0) if precision else math.inf
    if needed > _MOST_TRIALS:
        return "the network's own response is too faint to judge against"
    if needed <= counts.min() or precision >= record.protocol.get("precision", math.inf):
        return "more --trials would narrow it"
    flags = f"--precision {np.format_float_positional(precision)}"
    if 1.3 * needed > record.protocol.get("max_trials", experiment.default("max_trials")):
        flags += f" --max-trials {_round_down(3 * needed):.0f}"
    return f"{flags} should settle it, {unless}"


def _round_down(value: float) -> float:
    """To 1, 2, 3 or 5 times a power of ten; 0 if there is no such number."""
    if not 0 < value < math.inf:
        return 0.0
    power = math.floor(math.log10(value))
    return next(v for digit in (5, 3, 2, 1, 0.5) if (v := float(f"{digit}e{power}")) <= value)


def _for_curve(errors: Array, network: Array, allowed: float) -> float:
    """The largest round precision that brings the noise of the gap down far enough."""
    size = math.sqrt(max(np.nansum(network**2 - errors[1] ** 2) / len(network), 0))
    precision = _round_down(np.nanmax(errors, initial=0))
    while size and precision:
        noise = math.sqrt(np.nansum(np.minimum(errors, precision) ** 2) / len(network))
        if noise <= _CURVE_NOISE * allowed * size:
            return precision
        precision = _round_down(0.9 * precision)
    return 0.0
