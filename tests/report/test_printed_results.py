"""The tables, charts and verdicts that are printed in a terminal."""

from support import SMALL_PRC

from stimlab.report.elements import ReportTable
from stimlab.report.text import full_screen
from stimlab.report.text.console import TerminalConsole


def test_a_long_sweep_has_a_summary_row_for_each_value(cli):
    out = cli("prc --amplitude 0.001:0.04:0.001 --sigma 0 --trials 1 --phases 2 --no-save").out
    summary = out.partition("Summary")[2]
    assert all(f" {k / 1000:g} " in summary for k in range(1, 41))


def test_charts_have_a_zero_line(cli):
    assert "        0 ┼" in cli(f"{SMALL_PRC} --no-save").out


def test_a_split_table_says_nothing_twice(capsys):
    """The two wide columns do not fit together, so the rows for "a" repeat in the second part."""
    first_range = "x" * 60
    second_range = "z" * 60
    verdict = "y" * 30
    rows = [["a", first_range, verdict], ["a", second_range, verdict], ["b", second_range, verdict]]
    full_screen.print_text_table(
        TerminalConsole(), ReportTable("t", ["key", "range", "verdict"], rows, key_column_count=1)
    )
    out = capsys.readouterr().out
    assert out.count(second_range) == 2
    assert out.count(verdict) == 2


def test_two_silent_models_are_said_to_be_so(cli):
    out = cli("rates --regime excitable --trials 5 --steps 2000 --no-save").out
    assert out.endswith(
        "Verdict: agree (tolerance 2%)\n  meanfield: agrees, because both are silent.\n"
    )
