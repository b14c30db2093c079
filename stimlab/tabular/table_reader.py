"""Turn the lines of a text file into columns: find where the data begin, and their delimiter."""

import csv
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from stimlab.errors import InputError
from stimlab.parsing import text_files
from stimlab.parsing.input_limits import MAX_FILE_BYTES
from stimlab.parsing.nodes import quoted
from stimlab.tabular.ambiguous_commas import has_decimal_commas, refuse_thousands_separators
from stimlab.tabular.cells import (
    DELIMITERS,
    NumberedLine,
    find_delimiter,
    is_value_like,
    refuse_line,
    split_at_any_delimiter,
    split_line,
)
from stimlab.tabular.column_names import Quantity, is_unit
from stimlab.tabular.columns import TextColumn, TextTable
from stimlab.tabular.header_rows import (
    NameTest,
    find_column_names,
    is_comment,
    is_header,
    is_pandas_header,
)

# Short rows are padded to the longest, so without a limit one long row could exhaust the memory.
_MAX_CELLS = 5_000_000
# A line drawn below a header, such as Markdown's `|---|---|`.
_HORIZONTAL_RULE = re.compile(r"[\s|+:,;]*[-=_]{3}[-=_\s|+:,;]*")
_TWO_NUMBERS = re.compile(r"-?[\d.]+ -?[\d.]+")
_DATE_OR_CLOCK_TIME = re.compile(r"\d+([-/.])\d+\1\d+|\d+:\d\d")
# The label of a last row in which a spreadsheet sums up its columns.
_SUMMARY_LABEL = re.compile(r"(total|sum|mean|average):?", re.I)
_AXON_TEXT_FILE = re.compile(r'"?ATF\b\W+\d')
_NETWORKX_EDGE = re.compile(
    r'(?P<ends>[\d.]+(?P<delimiter>[^\w.]+)[\d.]+)(?P=delimiter)"?\{(?P<attributes>.*)\}"?'
)
_NETWORKX_WEIGHT = re.compile(r"""(['"]weight['"]: ?(?P<weight>\S+))?""")
# NumPy 2 prints a number with its type, as in `np.float64(0.5)`.
_NUMPY_SCALAR = re.compile(r"(?:np|numpy)\.(?:float|u?int)\d+\((.*)\)")
# The first lines of Matrix Market and Pajek files, whose rows look like those of an edge list.
_GRAPH_COUNTED_FROM_ONE = re.compile(r"%%?MatrixMarket|\*Vertices", re.I)


def read_table(
    path: Path,
    expected: Sequence[Quantity],
    is_edge_list: bool = False,
    max_bytes: int = MAX_FILE_BYTES,
) -> TextTable:
    """Read the table in a text file. The names of the `expected` quantities help find its header.

    An edge list has at least two columns, so there a row such as `10,1` is always two numbers. Its
    rows may also end in NetworkX's attributes. Raise InputError if the file holds no clear table.
    """
    return parse_table(path, text_files.read(path, max_bytes).lines, expected, is_edge_list)


def parse_table(
    path: Path, raw_lines: list[str], expected: Sequence[Quantity], is_edge_list: bool
) -> TextTable:
    """Return the table in lines that were read from `path`. See `read_table` for the arguments."""

    def is_expected(name: str) -> bool:
        return any(quantity.is_named_by(name) for quantity in expected)

    lines = [NumberedLine(number, text.strip(" ")) for number, text in enumerate(raw_lines, 1)]
    if _AXON_TEXT_FILE.match(lines[0].text):
        del lines[:2]  # These hold the format's version, and counts of lines and columns.
    if is_edge_list:
        _refuse_other_graph_formats(path, lines)
        lines = [_unwrap_networkx_weight(path, line) for line in lines]
    try:
        return _build_table(path, lines, is_expected, is_edge_list)
    except csv.Error as error:
        raise InputError(f"{path} is not a valid CSV file: {error}. Save it as CSV.") from None


def is_blank(line: NumberedLine) -> bool:
    """Return whether a line holds nothing but delimiters, quotes and spaces."""
    return not line.text.strip(DELIMITERS + '" ')


def _refuse_other_graph_formats(path: Path, lines: list[NumberedLine]) -> None:
    """Raise InputError for a graph in a format that would be misread as an edge list."""
    for line in lines:
        if _GRAPH_COUNTED_FROM_ONE.match(line.text):
            refuse_line(
                path,
                line.number,
                "this is a Matrix Market or Pajek file, which counts neurons from 1. "
                "Save the graph as rows of source,target, counted from 0.",
            )


def _unwrap_networkx_weight(path: Path, line: NumberedLine) -> NumberedLine:
    """Rewrite an edge that NetworkX wrote, such as `0 1 {'weight': 0.5}`, as the row `0 1 0.5`.

    Any other line is returned as it is. Raise InputError for an attribute other than the weight.
    """
    edge = _NETWORKX_EDGE.fullmatch(line.text)
    if not edge:
        return line
    attributes = _NETWORKX_WEIGHT.fullmatch(edge["attributes"])
    if not attributes:
        refuse_line(
            path,
            line.number,
            f"found {quoted(edge['attributes'])}. An edge can have only a weight: remove the rest.",
        )
    text = edge["ends"]
    if attributes["weight"]:
        text += edge["delimiter"] + _NUMPY_SCALAR.sub(r"\1", attributes["weight"])
    return line._replace(text=text)


def _build_table(
    path: Path, lines: list[NumberedLine], is_expected: NameTest, is_edge_list: bool
) -> TextTable:
    """Separate the headings from the data, split the data into named columns, and check them."""
    filled_lines = [line for line in lines if not is_blank(line)]
    start = _find_start_of_data(filled_lines, is_expected)
    if start is None:
        raise InputError(
            f"{path} holds no numbers that form a table. "
            "Write one row of numbers on each line, below a header that names the columns."
        )
    above = [line for line in filled_lines[:start] if not _HORIZONTAL_RULE.fullmatch(line.text)]
    body = [line for line in filled_lines[start:] if not is_comment(line)]

    delimiter = find_delimiter(body)
    if delimiter == "," and not is_edge_list and _is_one_column(path, above, body, is_expected):
        delimiter = ";"  # Any delimiter but the comma leaves each line as one cell.
    data = _split_into_columns(path, body, delimiter)

    names = find_column_names(path, above, delimiter, data, is_expected)
    has_r_row_names = body[0].text.startswith('"1"')
    if has_r_row_names and names and names[0] and len(names) == len(data) - 1:
        names.insert(0, "")  # R's write.table has no heading for its row names.

    line_numbers = [line.number for line in body]
    while len(data) < len(names):
        data.append([""] * len(body))
    columns = [
        TextColumn(
            path=path,
            position=position,
            name=names[position] if position < len(names) else "",
            cells=cells,
            line_numbers=line_numbers,
        )
        for position, cells in enumerate(data)
    ]
    may_end_in_unnamed_weight = is_edge_list and len(columns) == 3
    if not may_end_in_unnamed_weight:
        _refuse_numbers_beyond_header(columns, names, is_expected)
    uses_semicolons = delimiter == ";" and any(";" in line.text for line in body)
    refuse_thousands_separators(columns, commas_are_decimal=uses_semicolons)

    last_heading_line = max((line.number for line in above if not is_comment(line)), default=0)
    headings = [line for line in above if any(map(str.isalpha, line.text))]
    return TextTable(
        columns=columns,
        blank_line_numbers=_blank_rows(lines, last_heading_line, line_numbers),
        delimiter=delimiter,
        unread_heading=headings[-1] if headings and not any(names) else None,
    )


def _split_into_columns(path: Path, body: list[NumberedLine], delimiter: str) -> list[list[str]]:
    """Return the cells of each column, with short rows padded by empty cells.

    Raise InputError if there are too many cells, or if the last row is a total or a mean.
    """
    rows = [split_line(line.text, delimiter) for line in body]
    if len(rows) * max(map(len, rows)) > _MAX_CELLS:
        raise InputError(f"{path} has too many columns. Keep only those that are needed.")
    for cell in rows[-1]:
        if _SUMMARY_LABEL.fullmatch(cell):
            message = f"found {quoted(cell)}, so this row is a summary and not data. Delete it."
            refuse_line(path, body[-1].number, message)
    return [list(column) for column in zip_longest(*rows, fillvalue="")]


def _refuse_numbers_beyond_header(
    columns: list[TextColumn], names: list[str], is_expected: NameTest
) -> None:
    """Raise InputError if a header of expected names has numbers to the right of its last name.

    The usual cause is decimal commas in a table that commas also delimit.
    """
    for column in columns[len(names) :]:
        if len(names) > 1 and all(map(is_expected, names)) and column.is_numeric:
            row = next(k for k, cell in enumerate(column.cells) if is_value_like(cell))
            column.refuse_row(
                row,
                "there are more numbers than the header has names. "
                "Name every column, and write decimals with a point.",
            )


def _blank_rows(
    lines: list[NumberedLine], last_heading_line: int, data_lines: list[int]
) -> list[int]:
    """Return the line numbers of the blank rows that may stand for missing values.

    Those are any among the data, and any `""` (an empty value) between the headings and the data.
    """
    blank_lines = [
        line
        for line in lines
        if last_heading_line < line.number < data_lines[-1] and is_blank(line)
    ]
    return [line.number for line in blank_lines if line.number > data_lines[0] or line.text == '""']


def _find_start_of_data(lines: list[NumberedLine], is_expected: NameTest) -> int | None:
    """Return the index of the first line of data, or None if there is none.

    A line is data if it starts with a value, or has one below an expected name.
    """
    named_positions: list[int] = []
    first_date_index = None
    for index, line in enumerate(lines):
        if is_comment(line) or is_pandas_header(lines[index : index + 2]):
            continue
        row = split_at_any_delimiter(line.text)
        from_first_cell = line.text.lstrip(DELIMITERS + ' "')
        first_cell = re.split(f'[{DELIMITERS}"]', from_first_cell)[0].strip("' ")
        # Where spaces delimit, two numbers begin a row of data even if words follow them.
        leading_words = " ".join(first_cell.split()[:2])
        starts_with_value = is_value_like(first_cell) or _TWO_NUMBERS.fullmatch(leading_words)
        cells_below_names = [row[k] for k in named_positions if k < len(row)]
        if _DATE_OR_CLOCK_TIME.match(first_cell):
            # Spreadsheets turn numbers into dates, so a date is a title only if a header follows.
            if first_date_index is None:
                first_date_index = index
        elif starts_with_value or any(map(is_value_like, cells_below_names)):
            if first_date_index is not None:
                return first_date_index
            return _include_labelled_rows(lines, index)
        elif is_header(row, is_expected):
            first_date_index = None
            has_only_names = all(is_expected(cell) or is_unit(cell) for cell in row)
            has_delimiter = any(delimiter in line.text for delimiter in DELIMITERS)
            named_positions = [k for k, name in enumerate(row) if is_expected(name)]
            fits_rows = _rows_fit_header(lines[index + 1 : index + 3], len(row), named_positions)
            if not (has_only_names or has_delimiter or fits_rows):
                named_positions = []  # Its spaces may only separate the words of a title.
    return first_date_index


def _rows_fit_header(lines: list[NumberedLine], name_count: int, positions: list[int]) -> bool:
    """Return whether each line has a word for every name, with values at these positions."""
    rows = [split_line(line.text, " ") for line in lines]
    return all(
        len(row) == name_count and all(is_value_like(row[k]) for k in positions) for row in rows
    )


def _include_labelled_rows(lines: list[NumberedLine], start: int) -> int:
    """Move the start of the data up past rows that begin with a label, and return the new start.

    A row counts if it has values in the same columns as `lines[start]`, as `onset,0.1` has above
    `,0.2`.
    """
    delimiter = find_delimiter(lines[start : start + 1])
    row = split_line(lines[start].text, delimiter)
    value_positions = [k for k, cell in enumerate(row) if is_value_like(cell)]
    has_room_for_label = bool(value_positions) and value_positions[0] > 0
    while has_room_for_label and start > 0:
        row = split_line(lines[start - 1].text, delimiter)
        is_too_short = len(row) <= value_positions[-1]
        if is_too_short or not all(is_value_like(row[k]) for k in value_positions):
            break
        start -= 1
    return start


def _is_one_column(
    path: Path, above: list[NumberedLine], body: list[NumberedLine], is_expected: NameTest
) -> bool:
    """Return whether data that seem delimited by commas are one column with decimal commas.

    `above` holds the lines before the data. Raise InputError if both readings are plausible.
    """
    header: list[str] = []
    for line in above:
        row = [cell for cell in split_line(line.text.lstrip("# "), ",") if cell]
        if is_header(row, is_expected) or not is_comment(line):
            header = row
    if above and is_pandas_header([above[-1], body[0]]):
        return False
    if header and split_line(above[-1].text, ",") == ["", *header]:
        return False  # The header starts with an empty cell, above an index.
    header_is_known = bool(header) and all(is_expected(name) or is_unit(name) for name in header)
    if len(header) > 1 and is_unit(header[-1]) and not is_unit(header[0]):
        header_is_known = False  # `Current, nA` may be the name of one column.
    return has_decimal_commas(path, body, header, header_is_known)
