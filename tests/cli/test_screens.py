"""What the verdict says on the screen, and that `--format summary` fits 80 × 24."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

SILENT_MEANFIELD = "rates --J 0.047,0.07 --beta 0.2 --sigma 0.02 --trials 2"


def last_paragraph(outcome):
    """Return the end of the screen, which is the verdict, as one line."""
    return " ".join(outcome.out.split("\n\n")[-1].split())


@pytest.mark.parametrize(
    "line, pattern",
    [
        pytest.param(
            "prc --regime bursting --N 100 --phases 10 --steps 3000 --sigma 0.005 "
            "--amplitude 0.01 --trials 300",
            r"Verdict: differ \(tolerance 10%\) meanfield: differs by \d+% \(95% interval \d+% to "
            r"\d+%\), mostly at phases? 0.* For a closer model, add: --models network,mixture",
            id="differ",
        ),
        pytest.param(
            "rates --J 0.08 --steps 3000 --sigma 0 --trials 1",
            r"Verdict: agree \(tolerance 2%\) meanfield: agrees exactly\.",
            id="agree",
        ),
        pytest.param(
            "prc --N 8 --phases 4 --steps 1000 --trials 2",
            r"Verdict: undetermined .* amplitude \+0.008: too few trials to tell\..* "
            r"For a sharper answer, add: --trials 10",
            id="too-few-trials",
        ),
        pytest.param(
            "rates --regime excitable --N 20 --trials 2 --steps 3000",
            r"Verdict: undetermined .* too few trials to tell\. Both are silent\. .* --trials 5",
            id="silent-in-too-few-trials",
        ),
        pytest.param(
            "rates --regime spiking --steps 50 --N 8",
            r"Verdict: undetermined .* too few onsets .* For a sharper answer, add: --steps 500",
            id="too-few-onsets",
        ),
        pytest.param(
            SILENT_MEANFIELD,
            r"Verdict: differ .* differs, because only this model is silent at J = 0.047\..*",
            id="one-is-silent",
        ),
        pytest.param(
            "pulse --amplitude 0.01,3 --N 8",
            r".* amplitude \+3: cannot be judged, because both diverge.*",
            id="both-diverge",
        ),
        pytest.param(
            "prc --N 8 --phases 2 --steps 1000 --trials 1 --width 1,2,3",
            r"Verdict: undetermined .* All 6 comparisons are undetermined\. The worst: .*",
            id="many-comparisons",
        ),
        pytest.param(
            "pulse --models gaussian",
            r"No verdict: .* For a verdict, add: --models network,gaussian",
            id="no-network",
        ),
    ],
)
def test_the_screen_ends_on_the_answer_and_what_to_try_next(cli, line, pattern):
    verdict = last_paragraph(cli(f"{line} --no-save"))
    assert re.fullmatch(pattern, verdict), verdict


def test_a_batterys_verdict_gives_the_command_that_shows_its_worst_entry(cli):
    battery = cli(f"run trace {SILENT_MEANFIELD} --no-plot --out both")
    command = re.search(r"For the details, run: stimlab (.*)", battery.out)[1]
    assert "only this model is silent" in last_paragraph(cli(f"{command} --no-plot"))


def test_the_summarys_heading_shows_whole_settings_and_counts_the_rest(cli):
    flags = "--theta 0.212345 --rearm 0.051234 --prominence 0.031234 --transient 1234 --seed 12345"
    out = cli(
        f"rates --J 0.061234 --N 8 --steps 500 {flags} --name {'x' * 40} --format summary"
    ).out
    first, second = out.split("\n\n")[0].splitlines()
    assert re.search(r"= [\d.]+,$", first) and re.search(r"= [\d.]+, and \d more settings$", second)


@pytest.mark.parametrize(
    "line",
    [
        "prc --regime bursting --N 20 --phases 20",
        "prc --regime bursting --N 8 --sigma 0.001:0.03:0.002 --width 1,5 --phases 5 --steps 300",
        "rates --beta 0:0.4:0.05 --steps 300 --models network,meanfield,gaussian,mixture",
        "rates --J 0.06",
        "pulse --shape train --period 30",
        "trace",
        "stability --steps 100",
        "threshold --width 1,5 --N 10 --out saved",
        "run paper --N 4 --trials 1 --steps 400 --J 0.06 --beta 0.1 --sigma 0 --phases 2",
    ],
)
def test_the_summary_fits_one_screen_with_its_warnings(cli, line):
    code, out, err = cli(f"{line} --format summary")
    warnings = [text for text in err.splitlines() if text.startswith(("warning", "  "))]
    lines = out.splitlines() + warnings
    assert code == 0 and len(lines) < 24 and max(map(len, lines)) <= 80
    assert "verdict" in out.lower()
    assert [path.name for path in Path().iterdir()] == (["saved"] if "--out" in line else [])


def test_the_summary_loads_no_matplotlib():
    line = ["prc", "--N", "8", "--phases", "4", "--trials", "2", "--format", "summary"]
    script = f"import sys; from stimlab.cli import dispatch; dispatch({line}); print(*sys.modules)"
    assert "matplotlib" not in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_the_table_of_a_trace_shows_the_spikes_in_every_interval(cli):
    # The period is about 150 steps, so samples at the ends of ten intervals would miss the spikes.
    out = cli("trace --regime spiking --N 1 --sigma 0 --steps 1500 --models network --no-save").out
    peaks = re.findall(r"^ *\d+ to \d+ +\S+ to (\S+)", out, re.MULTILINE)
    assert len(peaks) == 10 and all(float(peak) > 0.2 for peak in peaks)


def test_a_note_on_chosen_levels_is_printed_once(cli):
    Path("mine.yaml").write_text("state: {x: 0.2}\nnext: {x: 3.2*x*(1 - x) + I}\n")
    _, out, err = cli("trace --neuron mine.yaml --N 1 --sigma 0 --models network --no-save")
    assert (out + err).count("Chose theta") == 1


def test_the_advice_on_the_screen_settles_the_verdict(cli):
    line = (
        "prc --N 40 --sigma 0.003 --amplitude 0.008 --phases 8 --trials 10 --models network,mixture"
    )
    doubtful = cli(f"{line} --format summary --check")
    flags = re.search(r"sharper answer, add: (--precision .*)\n  That should decide", doubtful.out)[
        1
    ]
    assert (doubtful.code, cli(f"{line} {flags} --format summary --check").code) == (3, 0)
