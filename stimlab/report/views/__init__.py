"""What to show of each experiment: a module of its name, with a function `view(record)`."""

import math
from importlib import import_module

from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import np
from stimlab.report.elements import Listing, View
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.results.result_record import Record

_MAP_VALUES = 11


def view(record: Record) -> View:
    shown = import_module(f"stimlab.report.views.{record.experiment}").view(record)
    summary = _summary(record)
    if len(summary.headers) > summary.keys:
        shown.listings.append(summary)
    if sum(page.saved for page in shown.pages) >= sweep_panels.MOST_PAGES:
        shown.remarks.append("The figures may show only the first slices of this sweep.")
    return shown


def _summary(record: Record) -> Listing:
    """Whole; but of a map, only at some evenly spaced values, each with all of its models."""
    keys = [name for name in record.swept if name in record.summary]
    if record.summary.size <= text_tables.MOST_ROWS or len(record.swept) < 2:
        return text_tables.summary(record)
    if not sweep_panels.is_map(record.data, sweep_panels.ranked(record.data, record.swept)):
        return text_tables.summary(record)
    places = list(record.summary.positions(keys).values())
    rows = np.concatenate(places[:: math.ceil(len(places) / _MAP_VALUES)])
    some = text_tables.summary_of(record.summary.take(rows), ["model", *keys])
    title = f"Summary ({len(rows)} of {record.summary.size:,} rows; --format json has all)"
    return some._replace(title=title)


def view_or_tables(record: Record) -> View:
    """Whatever goes wrong in laying out the figures, the numbers are still shown."""
    try:
        return view(record)
    except Exception:  # Drawing the figures meets the same fault, and warns of it.
        keys = [
            *dict.fromkeys(["model", *record.swept, *EXPERIMENTS[record.experiment].index_columns])
        ]
        columns = [name for name in record.data if name not in (*keys, "status")]
        return View(
            [text_tables.plain("Data", record.data, keys, columns), text_tables.summary(record)],
            [],
            [],
        )
