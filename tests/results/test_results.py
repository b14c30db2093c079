"""Results and batteries from Python: saving, loading, reusing, exporting, and the HTML page."""

import json
import os
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import DATA, SMALL_PRC

import stimlab
from stimlab.api import runner, saving

TRACE = dict(steps=50, N=1)


@pytest.fixture
def computed(monkeypatch):
    """The names of the protocols that were really simulated."""
    names = []
    compute = runner._compute

    def compute_and_record(protocol, *arguments):
        names.append(protocol.name)
        return compute(protocol, *arguments)

    monkeypatch.setattr(runner, "_compute", compute_and_record)
    return names


def test_the_python_interface():
    result = stimlab.run(
        "prc-bursting", trials=2, N=np.int64(8), phases=4, beta=np.array([0.1, 0.2])
    )
    assert result.data["shift"].shape == (32,)  # 2 models × 2 betas × 2 amplitudes × 4 phases.
    assert result.summary["period"].dtype == float
    assert "φ" in result.plot().axes[0].get_ylabel() and "<table>" in result._repr_html_()
    assert stimlab.load(result.save("out")) == result
    assert {"seed", "versions", "machine", "seconds"} < set(result.provenance)
    with pytest.raises(stimlab.InputError, match="mean 'trials'"):
        stimlab.run("prc", trails=3)


def test_format_1_still_opens_whole(cli):
    shutil.copytree(DATA / "format-1", "old")
    stored = json.loads(Path("old/prc/result.json").read_text())
    result = stimlab.load("old")["prc"]
    assert list(result.data.rows()) == stored["data"] and result.protocol == stored["protocol"]
    assert list(result.summary.rows()) == stored["summary"]
    assert cli("show old").code == 0 and Path("old/prc/prc.png").exists()
    again = stimlab.run("old/prc/protocol.yaml")
    assert again.protocol == result.protocol
    np.testing.assert_allclose(again.data["shift"], result.data["shift"], atol=1e-6)


@pytest.mark.parametrize(
    "text, phrase", [('{"format": 2}', "Upgrade"), ('{"format": 1, "da', "damaged")]
)
def test_an_unreadable_result_says_why(text, phrase):
    Path("result.json").write_text(text)
    with pytest.raises(stimlab.InputError, match=phrase):
        stimlab.load(".")


@pytest.mark.parametrize(
    "name, column, settings",
    [
        ("prc", "shift", dict(phases=4, steps=1000)),
        ("rates", "rate", dict(J=[0.04, 0.06], beta=[0, 0.1], steps=500)),
        ("entrain", "ratio", dict(period=[75, 150], amplitude=0.01, phases=4, steps=2000)),
    ],
)
def test_xarray_is_labelled_and_survives_netcdf(name, column, settings):
    result = stimlab.run(name, N=8, trials=2, **settings)
    dataset = result.to_xarray()
    row = list(result.data.rows())[-1]
    assert dataset[column].sel({dim: row[dim] for dim in dataset[column].dims}) == row[column]
    dataset.to_netcdf("r.nc")
    xarray.testing.assert_identical(xarray.load_dataset("r.nc"), dataset)


@pytest.mark.parametrize("length", [3, 5000], ids=["inline", "in a file of its own"])
def test_a_result_carries_its_waveform(length):
    Path("w.csv").write_text("0.001\n" * length)
    result = stimlab.run("pulse", file="w.csv", N=1, trials=1, out="out")
    Path("w.csv").unlink()
    assert result.protocol["stimulus"]["values"] == [0.001] * length
    assert stimlab.run("out/protocol.yaml").protocol == result.protocol


def test_a_different_result_is_replaced_only_by_force(cli):
    cli(f"{SMALL_PRC} --out out")
    before = Path("out/result.json").read_text()
    refused = cli("trace --out out")
    assert refused.code == 2 and "--force" in refused.err
    assert Path("out/result.json").read_text() == before
    Path("out/notes.txt").write_text("mine")
    assert cli("trace --out out --force --no-plot").code == 0
    names = {"result.json", "data.csv", "summary.csv", "protocol.yaml", "notes.txt"}
    assert {path.name for path in Path("out").glob("[!.]*")} == names


def test_a_folder_with_the_users_own_protocol_is_not_written_over(cli):
    Path("protocol.yaml").write_text("experiment: trace  # mine")
    assert cli("run protocol.yaml --out .").code == 2
    assert "mine" in Path("protocol.yaml").read_text()


def test_work_is_reused_only_from_the_same_engine(computed):
    first = stimlab.run("trace", out="out", **TRACE)
    assert stimlab.run("trace", out="out", **TRACE) == first and len(computed) == 1
    stored = json.loads(Path("out/result.json").read_text())
    stored["provenance"]["engine"] = "0.1"
    stored["data"][0]["x"] = 9.0
    Path("out/result.json").write_text(json.dumps(stored))
    assert stimlab.run("trace", out="out", **TRACE).data == first.data and len(computed) == 2
    assert stimlab.load("out/superseded-0.1").data["x"][0] == 9


# Nine entries: a shipped protocol, a file, one that fails for lack of a rhythm, and six traces.
BATTERY = """
name: study
defaults: {N: 4, trials: 2, steps: 600, phases: 4}
protocols:
  - prc-bursting
  - near.yaml
  - {name: silent, experiment: prc, regime: excitable}
""" + "".join(f"  - {{name: t{k}, experiment: trace, N: {k}}}\n" for k in range(1, 7))


@pytest.fixture
def battery():
    """Write the battery and the protocol that it refers to, and return the battery's path."""
    Path("in").mkdir()
    Path("in/near.yaml").write_text("experiment: rates\nJ: 0.04:0.06:0.01")
    Path("in/study.yaml").write_text(BATTERY)
    return "in/study.yaml"


def test_a_battery_goes_past_a_failure_and_a_rerun_repeats_only_that(cli, battery, computed):
    line = f"run {battery} --out out --no-plot --format json"
    first = cli(line)
    document = json.loads(first.out)
    assert first.code == 1 and "silent failed" in first.err
    assert [result["protocol"]["N"] for result in document["results"]] == [4, 4, 1, 2, 3, 4, 5, 6]
    assert [failure["name"] for failure in document["failures"]] == ["silent"]
    computed.clear()
    assert cli(line).out == first.out and computed == ["silent"]
    saved = stimlab.load("out")
    assert cli(f"run {battery} --out out --name another").code == 2
    assert len(saved) == 8 and "no oscillation" in saved.failures["silent"]
    assert saved["near"].data == stimlab.run(battery)["near"].data


def test_entries_are_computed_while_one_is_saved_and_a_failed_save_costs_only_itself(monkeypatch):
    last_began = threading.Event()
    compute = runner._compute
    save = saving.save_result

    def computing(protocol, *arguments):
        if protocol.name == "c":
            last_began.set()
        return compute(protocol, *arguments)

    def storing(folder, record, *arguments):
        assert last_began.wait(60)
        if record.name == "b":
            raise stimlab.StimlabError("The disk is full.")
        save(folder, record, *arguments)

    entries = {"protocols": [dict(name=name, experiment="trace", **TRACE) for name in "abc"]}
    with monkeypatch.context() as patch:
        patch.setattr(runner, "_compute", computing)
        patch.setattr(saving, "save_result", storing)
        first = stimlab.run(entries, out="out")
    assert list(first) == ["a", "c"] and first.failures == {"b": "The disk is full."}
    again = stimlab.run(entries, out="out")
    assert again["b"].provenance["resumed"] and again["b"].data == again["a"].data


def test_a_battery_is_checked_whole_before_any_of_it_runs(cli, battery, computed):
    Path("in/near.yaml").write_text("experiment: rates\nN: 0")
    Path(battery).write_text(BATTERY + "  - study.yaml\n  - {experiment: nope}")
    outcome = cli(f"run {battery}")
    assert (outcome.code, computed) == (2, [])
    assert all(phrase in outcome.err for phrase in ("near.yaml, line 2", "itself", "'nope'"))


def test_a_folder_runs_its_files_and_like_names_do_not_collide():
    Path("in").mkdir()
    for N in 1, 2:
        Path(f"in/{N}.yml").write_text(f"experiment: trace\nname: x\nN: {N}")
    assert {k: r.protocol["N"] for k, r in stimlab.run("in", steps=9).items()} == {"x": 1, "x-2": 2}


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_page_stands_alone_in_a_browser(cli, battery):
    cli(f"run {battery} --out out")
    # Puts the number of images that have loaded in the title.
    probe = (
        "onload = () => document.title = [...document.images].filter(i => i.naturalWidth).length"
    )
    page = Path("alone.html")
    page.write_text(Path("out/index.html").read_text() + f"<script>{probe}</script>")
    figures = len(list(Path("out").glob("*/*.png")))
    shutil.rmtree("out")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --user-data-dir=profile"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"  # Chromium does not start as root without it.
    command = ["chromium", *flags.split(), page.resolve().as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert figures >= 8 and f"<title>{figures}</title>" in dom
    assert dom.count("<section") == 9 and "Failed:" in dom and "Warning:" in dom
