"""Tables of numbers, as instruments, programs and spreadsheets write them.

A table is read by its header first and by guessing last, and one with two readings is refused.
"""

from stimlab.protocol.reading.tables.columns import Column, Table
from stimlab.protocol.reading.tables.layout import read
from stimlab.protocol.reading.tables.names import NOTES, STEP, TIME, Quantity

__all__ = ["NOTES", "STEP", "TIME", "Column", "Quantity", "Table", "read"]
