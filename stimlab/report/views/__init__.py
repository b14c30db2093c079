"""What to show of each experiment: a module of its name, with a function `view(record)`."""

from importlib import import_module

from stimlab.experiments import EXPERIMENTS
from stimlab.report import listings, sweeps
from stimlab.report.layout import View
from stimlab.results.record import Record


def view(record: Record) -> View:
    shown = import_module(f"stimlab.report.views.{record.experiment}").view(record)
    summary = listings.summary(record)
    if len(summary.headers) > summary.keys:
        shown.listings.append(summary)
    if sum(page.saved for page in shown.pages) >= sweeps.MOST_PAGES:
        shown.remarks.append("The figures may show only the first slices of this sweep.")
    return shown


def view_or_tables(record: Record) -> View:
    """Whatever goes wrong in laying out the figures, the numbers are still shown."""
    try:
        return view(record)
    except Exception:  # Drawing the figures meets the same fault, and warns of it.
        keys = [*dict.fromkeys(["model", *record.swept, *EXPERIMENTS[record.experiment].index])]
        columns = [name for name in record.data if name not in (*keys, "status")]
        return View(
            [listings.plain("Data", record.data, keys, columns), listings.summary(record)], [], []
        )
