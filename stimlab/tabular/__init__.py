"""Tables of numbers, as instruments, programs and spreadsheets write them.

A table is read by its header first and by guessing last, and one with two readings is refused.
"""

from stimlab.tabular.column_names import NOTES, STEP, TIME, Quantity
from stimlab.tabular.columns import Column, Table
from stimlab.tabular.table_reader import read

__all__ = ["NOTES", "STEP", "TIME", "Column", "Quantity", "Table", "read"]
