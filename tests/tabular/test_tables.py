"""Reading text tables, tested through waveform files: what is accepted, and what is refused.

In the cases below, ` / ` stands for a new line.
"""

import logging
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from support import resolved

from stimlab import InputError
from stimlab.protocol.settings import waveform_files

many_examples = settings(max_examples=300, suppress_health_check=list(HealthCheck))
VALUES = [0.1, -0.25, 0]


def read(text):
    """Write the text to a file, with ` / ` as a new line, and return the waveform in it."""
    Path("w.csv").write_bytes(text.replace(" / ", "\n").encode())
    return list(waveform_files.read_waveform(Path("w.csv")))


@pytest.mark.parametrize(
    "text",
    [
        # One column
        "0.1 / -0.25 / 0 / ",
        "\ufeffMy stimulus, 2024\r\n\r\nvalue\r\n\r\n0.1\r\n−0.25\r\n0\r\n\r\n",
        "0,1 / -0,25 / 0",
        '"0,1" / "-0,25" / "0"',
        'Report / "" / value / 0.1 / -0.25 / 0 / ""',
        "current / nA / 0.1 / # a comment / -0.25 / 0",
        "step / 0.1 / -0.25 / 0",
        "Time course / 0.1 / -0.25 / 0",
        "2024-03-01 / value / 0.1 / -0.25 / 0",
        ",0.1, / ,-0.25, / ,0,",
        # Steps
        "step,value / 0,0.1 / 1,-0.25 / , / 2,0",
        "Schritt;Wert / 1;0,1 / 2;-0,25 / 3;0",
        "0\t1e-1 / 1\t-.25 / 2\t0",
        "0  0.1 / 1 -0.25 / 2  0",
        "0.1,0 / -0.25,1 / 0,2",
        "i,value / 0,0.1 / 1,-0.25 / 2,0",
        "Current clamp, cell 3 / 0,0.1 / 1,-0.25 / 2,0",
        "| step | value | / |---|---| / | 0 | 0.1 | / | 1 | -0.25 | / | 2 | 0 |",
        # Times
        "Time (s),Current (nA) / 0,0.1 / 0.0001,-0.25 /  / 0.0002,0",
        "I,t / 0.1,-5 / -0.25,0 / 0,5",
        "time_s,stim, / 7.5,0.1, / 7.6,-0.25, / 7.7,0,",
        "t,Vm,I_inj / 0,-65,0.1 / 1,-64,-0.25 / 2,-60,0",
        "time,current / ms,uA/cm2 / 0.5,0.1 / 1,-0.25 / 1.5,0",
        "0.5 0.1 / 1.0 -0.25 / 1.5 0",
        # Notes
        'time,value,notes / 0,0.1,on; 5 Hz / 1,-0.25,"a, b" / 2,0,7',
        "label,value / rest,0.1 / stim,-0.25 / step,0",
        "onset,0.1 / ,-0.25 / ,0",
        # pandas, NumPy and R
        ",0 / 0,0.1 / 1,-0.25 / 2,0",
        "time,0 / 0.5,0.1 / 1.0,-0.25 / 1.5,0",
        ",time,foo / 4,0.0,0.1 / 6,0.1,-0.25 / 8,0.2,0",
        ",0,1 / 0,0.0,0.1 / 1,0.1,-0.25 / 2,0.2,0",
        "# current time / 0.1 0 / -0.25 0.5 / 0 1",
        "# current,time / 0.1 0 / -0.25 0.5 / 0 1",
        "# Current (pA) Time (ms) / 0.1,0 / -0.25,0.5 / 0,1",
        '"","time","current" / "1",0,0.1 / "2",0.1,-0.25 / "3",0.2,0',
        '"","x" / "1",0.1 / "2",-0.25 / "3",0',
        '"current" "time" / "1" 0.1 0 / "2" -0.25 0.1 / "3" 0 0.2',
        # Instruments
        'ATF\t1.0 / 2\t3 / "Comment=a, b" / "Signals="\t"IN 0"\t"IN 1" / '
        '"Time (s)"\t"Trace #1 (mV)"\t"Trace #1 (pA)" / '
        "0\t-65\t0.1 / 1e-4\t-64\t-0.25 / 2e-4\t-60\t0",
        "Model,X1 / Record Length,3 / Sample Interval,1e-6 / Vertical Units,A /  / "
        "TIME,CH1 / -1e-6,0.1 / 0,-0.25 / 1e-6,0",
        "x-axis,1 / second,Volt / -1.0E-03,+1.0E-01 / +0.0E+00,-2.5E-01 / +1.0E-03,+0.0E+00",
        "X,CH1,Start,Increment, / Sequence,Volt,-6e-3,1e-6 / 0,0.1, / 1,-0.25, / 2,0,",
    ],
)
def test_each_layout_gives_the_same_values(text):
    assert read(text) == VALUES


@pytest.mark.parametrize(
    "text, values",
    [
        ("time,current / 0.0,0 / 0.1,1 / 0.2,2", [0, 1, 2]),
        ("current,time / 0,0.0 / 1,0.1 / 2,0.2", [0, 1, 2]),
        ("Time (s),Current (nA) / 0,0.01 / 0.0001,0.025", [0.01, 0.025]),
        (",0 / 0,0.01 / 1,0.025", [0.01, 0.025]),
        (",0 / 0,5 / 1,7", [5, 7]),
        ("time,foo / 0,0 / 10,1 / 20,1", [0, 1, 1]),
        ("stim_onset,amp / 10,1 / 20,2 / 30,3", [1, 2, 3]),
        ("t;I / 0;1,500 / 1;2,250", [1.5, 2.25]),
        ("t;I / 0;1.500 / 1;0.25", [1.5, 0.25]),
        ("0 / 1 / 2", [0, 1, 2]),
        ("0,0.1 / 1,0.2 / 2,0.3", [0.1, 0.2, 0.3]),
        ("0,0 / 0,5 / 1,0 / 1,5", [0, 0.5, 1, 1.5]),
        ("current / 0,0 / 10,0 / 10,1", [0, 10, 10.1]),
    ],
)
def test_values_that_look_like_steps_or_times_are_still_values(text, values):
    assert read(text) == values


@pytest.mark.parametrize(
    "text, phrase",
    [
        ("title", "no numbers"),
        ("v / 0.1 / oops / 0.2", "line 3: found 'oops'"),
        ("0.o1 / 0.2", "line 1"),
        ("NaN / 0.2", "line 1"),
        ("missing / 0.2", "line 1"),
        ("0.1 nA / 0.2", "line 1"),
        ("01.05.2024 / 0.2", "line 1"),
        ("about 0.1 / 0.25", "line 1: found 'about 0.1'"),
        ("value / oops / 0.25", "line 2: found 'oops'"),
        ('Current (pA) / "oops" / 0.25', "line 2"),
        ("time,current / oops,5 / 0.1,1 / 0.2,2", "line 2"),
        ("oops,2e-3 / 0.1,5 / 0.2,3 / 0.3,4", "line 1"),
        ("value / 0.1 / value / 0.2", "line 3"),
        (",0.1 / ,0.2 / Total,0.3", "line 3"),
        ("value / 1e7", "line 2: 1e.07 is out of range"),
        # Missing values
        ("0,0.1 / 1, / 2,0.3", "line 2: a value is missing"),
        ("step,value / 0, / 1, / 2,", "line 2: a value is missing"),
        ("time,current / 0, / 0.1, / 0.2,", "line 2: a value is missing"),
        ("time,current,voltage / 0,,-65 / 0.1,,-64", "line 2: a value is missing"),
        ("a,b / 0, / 0.1, / 0.2,", "line 2: a value is missing"),
        ("0,off / 0.1,on / 0.2,off", "line 1: a value is missing"),
        ("Time (ms) / 0 / 0.1 / 0.2", "line 2: a value is missing"),
        ("# time_s / 0 / 0.1 / 0.2", "line 2: a value is missing"),
        ('current / "" / 0.025', "line 2: a value is missing"),
        ("0.1 /  / 0.2", "line 2: a value is missing"),
        ("value,note / 0.1,on / , / 0.2,off", "line 3: a value is missing"),
        # Steps and times
        ("0,0.1 / 1,0.2 / 3,0.3", "line 3: expected step 2"),
        ("step,value / 0,0.1 / 1,0.2 / 1,0.3", "line 4: expected step 2"),
        (",current / 0,0.1 / 1,0.2 / 3,0.3", "line 4: expected step 2"),
        ("t,I / 0,5 / 0.1,5 / 0.3,5 / 0.4,5", "line 4: .* not evenly spaced"),
        ("t,I / 0,5 / 0.1,5 / 0.22,5 / 0.3,5", "line 5: .* not evenly spaced"),
        ("t,I / 0.000,5 / 0.100,5 / 0.210,5", "line 4: .* not evenly spaced"),
        ("t,I / 0,5 / 0,5", "line 3: .* not evenly spaced"),
        ("t,I / 2,5 / 1,5", "line 3: .* not evenly spaced"),
        ("when,I / 0,5 / 0.1,5 / 0.5,5", "line 4: .* not evenly spaced"),
        # Two readings
        ("0,1 / 1,0 / 2,1", "decimal mark or a separator"),
        ("0,0 / 10,0 / 10,1 / 20,1", "decimal mark or a separator"),
        ("Current, cell 3 / 0,1 / 0,25", "decimal mark or a separator"),
        ("time,current / 0,0,0,5 / 1,0,0,7", "line 2: there are more numbers"),
        ("0.0,0 / 0.1,1 / 0.2,2", "column 1 and column 2"),
        ("t,current,stim / 0,1,2 / 1,3,4", "'current' and 'stim'"),
        ('time,current / 0,500 / 1,"1,000" / 2,"1,500"', "line 3: '1,000' may mean 1000 or 1\\."),
        ("t\tI / 0.0\t0.5 / 0.1\t1,500", "line 3: '1,500' may mean 1500 or 1.5"),
        ("t;I / 0;0,5 / 1;1.500", "line 3: '1.500' may mean"),
        ("current / 500 / 1,250", "line 3: '1,250' may mean"),
        ("stim_level,foo / 10,1 / 25,5 / 30,3", "'stim_level' and 'foo'"),
        ("t,a,b / 0,1,2 / 1,3,4", "'a' and 'b'"),
        ("a,b / 0.1,1 / 0.2,5 / 0.3,2", "'a' and 'b'"),
    ],
)
def test_a_broken_or_ambiguous_table_is_refused_with_its_line(text, phrase):
    with pytest.raises(InputError, match=f"w.csv.*{phrase}"):
        read(text)


@pytest.mark.parametrize("number_format", ["%.5f", "%g", "%.4e", "%.18e"])
@pytest.mark.parametrize("start", [0, -0.004, 0.0123456])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounded_times_are_even_until_a_row_is_lost(number_format, start, dtype):
    # At 30 kHz, the interval has no short decimal form, so printing rounds the times.
    times = (start + np.arange(500) / 30000).astype(dtype)
    rows = [f"{number_format % time},1" for time in times]
    assert read("\n".join(["t,I", *rows])) == [1] * 500
    del rows[300]
    with pytest.raises(InputError, match="line 302"):  # The header is line 1, and row 0 is line 2.
        read("\n".join(["t,I", *rows]))


def test_the_command_says_once_how_times_are_played(cli):
    Path("w.csv").write_text("Time (s),Current (nA)\n0,0.01\n0.0001,0.025\n")
    Path("p.yaml").write_text("experiment: pulse\nstimulus: [{file: w.csv}, {file: w.csv}]")
    code, out, err = cli("run p.yaml --dry-run")
    assert code == 0 and "values: [0.01, 0.025]" in out
    for phrase in "0.0001 apart", "one step", "whatever their unit":
        assert err.count(phrase) == 1


def test_an_unknown_word_above_a_single_column_gets_a_note(caplog):
    caplog.set_level(logging.INFO, "stimlab")
    assert read("value / 0.1") == read("step,value / 0,0.1") == [0.1]
    assert not caplog.text
    assert read("oops / 0.1") == [0.1]
    assert "'oops' is taken as a heading" in caplog.text


def test_a_protocol_holds_the_values_of_its_file():
    Path("w.csv").write_text("0.1\n-0.25\n0\n")
    assert resolved("experiment: pulse\nstimulus: {file: w.csv}")["stimulus"]["values"] == VALUES


@many_examples
@given(st.lists(st.floats(-1000, 1000) | st.integers(0, 3), min_size=1, max_size=6), st.data())
def test_a_table_reads_back_in_any_dialect(values, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter, decimal_mark = one_of(",.", ";.", ";,", "\t.", "\t,", "|.", " .")
    start = one_of(0, -2, 17.5)
    interval = one_of(1, 0.1, 1 / 3, 1e-4)
    rows = range(len(values))
    columns = [[one_of("I", "value", "stim", "Current (pA)"), *map(repr, values)]]
    if one_of(True, False):
        name = one_of("t", "time_s", "Time (ms)")
        columns.append([name, *(repr(start + row * interval) for row in rows)])
    if len(columns) > 1 and one_of(True, False):
        columns.append(["notes", *(one_of("on", "off") for _ in rows)])
    columns = data.draw(st.permutations(columns))
    if delimiter != " " and one_of(True, False):  # Add an index, as pandas does.
        columns = [["", *map(str, rows)], *columns]
    # Alone, 0,5 over 1,5 could be steps with their values, and is refused.
    integer_parts = [float(repr(value).partition(".")[0]) for value in values]
    rising = all(a < b for a, b in pairwise(integer_parts))
    assume(not (len(columns) == 1 and decimal_mark == "," and rising))
    quote = one_of("", '"')
    line_end = one_of("", delimiter)
    lines = one_of([], ["Cell 3, Monday", ""], ["# saved today"], ["Points,12", "Gain,0.5"])
    for row in zip(*columns):
        cells = [quote + cell.replace(".", decimal_mark) + quote for cell in row]
        lines = [*lines, delimiter.join(cells) + line_end]
    assert read(one_of("\n", "\r\n").join(lines)) == values


def test_a_header_split_at_spaces_keeps_a_unit_with_its_name():
    assert read("I Time (ms) notes\n0.5 0 on\n0.25 1 off") == [0.5, 0.25]


def test_an_empty_heading_above_an_index_makes_the_comma_a_delimiter():
    assert read(",I\n0,3\n1,2") == [3, 2]


def test_a_table_whose_cells_hold_no_number_is_refused():
    with pytest.raises(InputError, match="no column holds numbers"):
        read(";,nan")


# Pieces of text that mean something to the reader, so that random files reach its rules.
FRAGMENTS = [
    *',;\t| "#\n\n\n019-.e',
    "0.5",
    "1e999",
    "nan",
    "time",
    "step",
    "I",
    "note",
    "(s)",
    "ATF",
]


@many_examples
@given(st.lists(st.sampled_from(FRAGMENTS) | st.text(max_size=2), max_size=30))
def test_any_text_gives_values_or_an_input_error(pieces):
    try:
        values = read("".join(pieces))
    except InputError as error:
        assert "w.csv" in str(error)
    else:
        assert values and all(abs(value) <= waveform_files.MAX_CURRENT for value in values)
