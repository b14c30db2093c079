"""Read text tables of numbers, as instruments, programs and spreadsheets write them.

The header decides what a column means wherever it can, and guessing is the last resort. A table
that could be read in two ways is refused, with the line at fault.

`read_table` reads a whole file into `TextColumn`s. `large_files` reads a long recording faster.
"""

from stimlab.tabular.column_names import CURRENT, NOTES, STEP, TIME, Quantity
from stimlab.tabular.columns import TextColumn, TextTable
from stimlab.tabular.table_reader import read_table

__all__ = ["CURRENT", "NOTES", "STEP", "TIME", "Quantity", "TextColumn", "TextTable", "read_table"]
