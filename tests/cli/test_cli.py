"""The command line: each command from end to end, its flags, its errors and odd terminals."""

import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import SIMULATED, SMALL_PRC, finish, launch

import stimlab
from stimlab.experiments import EXPERIMENTS

# For each experiment, small flags for a typical run, and for one with another shape of sweep.
SMALL_RUNS = {
    "prc": ["--phases 8 --steps 1000", "--phases 4 --steps 1000 --amplitude 0.01:0.08:0.01"],
    "pulse": ["", "--amplitude 0.05,0.1,0.2,3"],
    "excitability": ["--x0 0:0.4:0.05 --y0 0:0.02:0.002", "--x0 0.1,0.3 --y0 0"],
    "rates": ["--steps 500", "--steps 500 --beta 0:0.4:0.05"],
    "trace": ["", "--regime excitable,mixed --amplitude 0.1"],
    "threshold": ["--width 1,5,50", "--width 1"],
    "entrain": [
        "--period 148:152:2 --amplitude 0.01:0.03:0.01 --phases 4",
        "--period 150 --amplitude 0.01",
    ],
    "stability": ["--steps 200 --J 0.04:0.05:0.005 --sigma 0,0.01", "--steps 200 --J 0.06"],
}


@pytest.mark.parametrize("is_typical", [True, False], ids=["typical", "other-sweep-keeping-trials"])
@pytest.mark.parametrize("name", SIMULATED)
def test_each_experiment_prints_saves_draws_and_replays(cli, name, is_typical):
    typical, other = SMALL_RUNS[name]
    flags = typical if is_typical else f"{other} --keep-trials"
    code, out, _ = cli(f"{name} {flags} --N 8 --trials 2")
    lines = [line for line in out.splitlines() if not line.startswith("Saved in ")]
    folder = Path(re.search("^Saved in (.*)", out, re.M)[1])
    assert code == 0 and max(map(len, lines)) <= 80
    if is_typical:
        assert "└" in out  # The corner of a chart.
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    result = stimlab.load(folder)
    assert set(EXPERIMENTS[name].data_columns) < set(result.data)
    assert set(EXPERIMENTS[name].summary_columns) < set(result.summary)
    again = stimlab.run(folder / "protocol.yaml")
    assert (again.protocol, again.data, again.summary) == (
        result.protocol,
        result.data,
        result.summary,
    )
    assert cli(f"show {folder}").out == out
    assert again.trials == result.trials
    assert (folder / "trials.csv").exists() != is_typical
    if not is_typical:
        assert set(result.trials["trial"]) == {0, 1}


def test_json_and_csv_are_alone_on_standard_output_and_save_nothing(cli):
    line = "rates --J 0.04,0.06 --N inf --models mixture --trials 1 --steps 1000 --format"
    document = json.loads(cli(f"{line} json").out, parse_constant=pytest.fail)
    rows = list(csv.DictReader(io.StringIO(cli(f"{line} csv").out)))
    assert (document["format"], document["experiment"]) == (1, "rates")
    assert (document["data"][0]["period"], rows[0]["period"]) == (None, "")
    assert float(rows[1]["period"]) == document["data"][1]["period"]
    assert not list(Path().iterdir())


def test_flags_take_negative_values_lists_ranges_and_paths(cli):
    def planned(line):
        return json.loads(cli(f"{line} --dry-run --format json").out)["protocol"]

    assert planned("prc --amplitude -1e-3")["stimulus"]["amplitude"] == -0.001
    assert planned("prc --amplitude -0.01,0.01")["stimulus"]["amplitude"] == [-0.01, 0.01]
    assert planned("excitability --x0 -0.2:0.4:0.3")["x0"] == [-0.2, 0.1, 0.4]
    assert planned("rates --beta 0,2")["beta"] == [0, 2]
    assert (
        planned("run threshold-refractory --set stimulus.1.start=30")["stimulus"][1]["start"] == 30
    )


def test_a_repeated_flag_overrides_but_not_silently(cli):
    code, out, err = cli("prc --J 0.06 --j 0.07 --dry-run")
    assert code == 0 and "J: 0.07" in out and "more than once" in err


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        ("--drive 0.6", "--param drive=0.6"),
        ("--gNa=120", "--param gNa=120"),
        ("--tau 10", "--param tau=10"),
        ("--sigma 0.001 0.01", "--sigma 0.001,0.01"),
    ],
)
def test_a_mistaken_flag_is_shown_as_it_should_be_written(cli, flags, fix):
    code, _, err = cli(f"prc {flags}")
    assert code == 2 and fix in err


def test_the_help_gives_switches_no_type(cli):
    assert "<bool>" not in cli("--help").out + cli("prc --help").out


def test_errors_warnings_and_notes_each_have_a_prefix(cli):
    assert cli("prc --N 0").err.startswith("error: ")
    line = "trace --steps 20 --seed 1 --seed 2 --no-plot"
    assert cli(line).err.startswith("warning: ")
    assert cli(line).err.splitlines()[-1].startswith("note: ")  # It was found in its folder.


def test_a_swept_stimulus_setting_never_takes_a_result_columns_name():
    data = stimlab.run(
        "rates", J=0.06, steps=500, shape="train", amplitude=0.01, period=[50, 60]
    ).data
    assert set(data["stimulus_period"]) == {50, 60} and data["period"].min() > 60


@pytest.mark.parametrize(
    "line, code, phrase",
    [
        ("prc --regime excitable --trials 1", 1, "no oscillation"),
        ("pulse --amplitude 3", 1, "diverged at step 103"),
        ("prc --N 0", 2, "--N: found '0'"),
        ("prc --sigma 0,001", 2, "ambiguous"),
        ("prc --workers 0", 2, "workers"),
        ("prc --format xml", 2, "json"),
        ("prc --amplitde 1", 2, "--amplitude"),
        ("prc prc-burstin", 2, "prc-bursting"),
        ("prc fig05a", 2, "stimlab rates"),
        ("prc validity", 2, "stimlab run"),
        ("prc .", 2, "folder"),
        ("prc missing.yaml", 2, "no file"),
        ("show .", 2, "no saved result"),
        ("trace --check", 2, "no verdict"),
        ("prc --check --models meanfield", 2, "no verdict"),
        ("prc --max-trials 5 --precision 0.1", 2, "--max-trials: 5 is fewer"),
        ("prc --phases 0.5,1.5", 2, "from 0 to 1"),
        ("prc --phases 2.5", 2, "list or range of phases"),
        ("prc --dpi 0", 2, "dpi"),
        ("entrain --phases 0.1,0.2", 2, "whole cycle"),
        ("run trace --precision 0.1", 2, "does not use"),
    ],
)
def test_failures_have_a_message_and_an_exit_code_and_leave_nothing(cli, line, code, phrase):
    outcome = cli(line)
    assert (outcome.code, outcome.out) == (code, "") and phrase in outcome.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["a[/b] [red] $$ <b>", "=1+1", "../x"])
def test_names_are_shown_as_typed_and_do_no_harm(cli, name):
    entries = [{"name": name, "experiment": "trace", "steps": 50, "N": 1}]
    Path("b.yaml").write_text(json.dumps({"name": name, "protocols": entries}))
    # Once as the battery's name, and once as its entry's.
    assert cli("run b.yaml --plot-format svg").out.count(name) == 2
    (folder,) = Path("stimlab-results").iterdir()
    (figure,) = folder.glob("*/trace.svg")
    assert sorted(map(str, Path().iterdir())) == ["b.yaml", "stimlab-results"]
    escaped = name.replace("<", "&lt;").replace(">", "&gt;")
    assert escaped in (folder / "index.html").read_text() and escaped in figure.read_text()
    # A spreadsheet would take a cell that starts with = for a formula.
    assert cli("run b.yaml --format csv").out.splitlines()[1].startswith(name.replace("=", "'="))


def test_protocols_lists_and_prints_and_every_shipped_one_resolves(cli):
    listed = re.findall(r"^([a-z]\S+)  ", cli("protocols").out, re.M)[1:]  # After the header.
    assert {"prc-spiking", "prc-bursting", "paper", "validity"} < set(listed)
    assert {name[:5] for name in listed} > {f"fig{n:02}" for n in range(1, 12)}
    assert cli(["run", *listed, "--dry-run"]).code == 0
    assert "regime: bursting" in cli("protocols prc-bursting").out


@pytest.mark.parametrize(
    "arguments", [["--help"], ["prc", "--help"], ["prc", "--dry-run"], ["--version"]]
)
def test_quick_commands_import_nothing_heavy(arguments):
    script = (
        f"import sys; from stimlab.cli import dispatch; dispatch({arguments}); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1]
    assert not {"numpy", "numba", "matplotlib", "scipy", "distributed"} & set(loaded.split())


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_narrow_plain_terminal_loses_no_digit(cli, encoding):
    line = f"{SMALL_PRC} --no-save --name é☃"
    env = {"COLUMNS": "40", "NO_COLOR": "1", "PYTHONIOENCODING": encoding, "DISPLAY": ""}
    code, out, err = finish(launch(line, env))
    narrow = out.decode(encoding)
    assert code == 0 and "Traceback" not in err and "\x1b" not in narrow
    assert max(map(len, narrow.splitlines())) <= 40, narrow
    assert set(re.findall(r"\d+\.\d+", cli(line).out)) <= set(re.findall(r"\d+\.\d+", narrow))


@pytest.mark.parametrize("form", ["table", "csv"])
def test_a_closed_pipe_is_no_error(form):
    process = launch(f"trace --steps 20000 --N 1 --models network --no-save --format {form}")
    process.stdout.close()
    assert (process.wait(), b"rror" in process.stderr.read()) == (0, False)


def test_a_closed_standard_error_costs_nothing():
    # The repeated flag and the short run each give a warning, which then cannot be written.
    process = launch("rates --J 0.06 --steps 100 --N 8 --out out --seed 1 --seed 2")
    process.stderr.close()
    assert b"Saved in out" in process.stdout.read() and process.wait() == 0
    assert stimlab.load("out").warnings


def test_a_notebooks_backend_is_no_obstacle():
    env = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    code, _, err = finish(launch("trace --steps 20 --out out", env))
    assert code == 0 and "warning" not in err
    assert Path("out/trace.png").exists()


def test_commands_ignore_case_and_expand_patterns_that_the_shell_did_not(cli):
    assert "regime: bursting" in cli("PRC --regime bursting --dry-run").out
    for name in "a", "b":
        Path(f"{name}.yaml").write_text("experiment: trace\nsteps: 5")
    assert list(stimlab.run("*.yaml")) == ["a", "b"]
    assert "no file" in cli("run *.yml").err


@pytest.mark.parametrize(
    "typed, offered",
    [("prc --regime bu", "bursting"), ("prc --keep", "--keep-trials"), ("com", "compare")],
)
def test_the_shell_completes_commands_flags_and_words(typed, offered):
    words = f"stimlab {typed}"
    env = {"_STIMLAB_COMPLETE": "complete_bash", "COMP_WORDS": words}
    _, out, _ = finish(launch("", env | {"COMP_CWORD": str(len(typed.split()))}))
    assert out.decode().split() == [offered]
