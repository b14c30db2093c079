"""Decide what to show of each experiment's result: its tables, charts, figures and remarks.

Each experiment has a module of its name here, with a function `report_content(record)`. The other
modules hold the labels and panels that several experiments use.
"""

import math
from importlib import import_module

from stimlab.experiments import EXPERIMENTS
from stimlab.lazy import np
from stimlab.report.elements import ReportContent, ReportTable
from stimlab.report.text import text_tables
from stimlab.report.views import sweep_panels
from stimlab.results.result_record import ResultRecord

_MAX_SUMMARY_POINTS = 11  # The most points of a heat map's sweep that its summary table lists.


def report_content(record: ResultRecord) -> ReportContent:
    """Return everything that is shown of a result, with its summary as the last table."""
    module = import_module(f"stimlab.report.views.{record.experiment}")
    content = module.report_content(record)
    summary = _summary_table(record)
    summary_has_values = len(summary.headers) > summary.key_column_count
    if summary_has_values:
        content.tables.append(summary)
    if sum(figure.saved for figure in content.figures) >= sweep_panels.MAX_FIGURES:
        content.remarks.append(
            "The figures may show only the first part of this sweep; the saved data have it all."
        )
    return content


def report_content_or_tables(record: ResultRecord) -> ReportContent:
    """Return `report_content(record)` or, if building that fails, just the data and summary tables.

    The numbers are thus always shown. No warning is given here, because drawing the figures meets
    the same fault and warns of it.
    """
    try:
        return report_content(record)
    except Exception:
        index_columns = EXPERIMENTS[record.experiment].index_columns
        keys = list(dict.fromkeys(["model", *record.swept, *index_columns]))
        columns = [name for name in record.data if name not in (*keys, "status")]
        data_table = text_tables.data_table("Data", record.data, keys, columns)
        tables = [data_table, text_tables.summary_table(record)]
        return ReportContent(tables=tables, charts=[], figures=[])


def _summary_table(record: ResultRecord) -> ReportTable:
    """Return the summary as a table: whole, unless it is long and its sweep is a heat map.

    In that case the table has some evenly spaced points of the sweep, each with all its models.
    """
    if record.summary.size <= text_tables.MAX_TABLE_ROWS or len(record.swept) < 2:
        return text_tables.summary_table(record)
    swept = sweep_panels.varying_columns(record.data, record.swept)
    if not sweep_panels.needs_heat_map(record.data, swept):
        return text_tables.summary_table(record)
    keys = [name for name in record.swept if name in record.summary]
    rows_by_point = list(record.summary.positions(keys).values())
    stride = math.ceil(len(rows_by_point) / _MAX_SUMMARY_POINTS)
    rows = np.concatenate(rows_by_point[::stride])
    table = text_tables.summary_rows_table(record.summary.take(rows), ["model", *keys])
    title = f"Summary ({len(rows)} of {record.summary.size:,} rows; --format json has all)"
    return table._replace(title=title)
