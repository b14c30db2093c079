"""What to show of each experiment: a module of its name, with a function `view(record)`."""

from importlib import import_module

from stimlab.report import listings, sweeps
from stimlab.report.layout import View
from stimlab.results.record import Record


def view(record: Record) -> View:
    shown = import_module(f"stimlab.report.views.{record.experiment}").view(record)
    summary = listings.summary(record)
    if len(summary.headers) > summary.keys:
        shown.listings.append(summary)
    if len(shown.pages) >= sweeps.MOST_PAGES:
        shown.remarks.append("The figures may show only the first slices of this sweep.")
    return shown
