"""What release 1.0.0 stored and promised. Its files are in data/: never regenerate them."""

import csv
import io
import json
import shutil
from pathlib import Path

import pytest
from support import DATA, resolved

import stimlab
from stimlab.protocol.resolved_protocol import digest_of

HASHES = dict(
    prc="dd4c44f7",
    pulse="9d94d904",
    excitability="a50bd7cb",
    rates="22e76bc7",
    trace="152a2179",
    threshold="66c68b3e",
    entrain="49ecac97",
    stability="692fd8ed",
)
BATTERY = DATA / "release-1.0.0.yaml"


@pytest.fixture
def old():
    """Each stored document, by its folder, in a copy of the battery."""
    shutil.copytree(DATA / "release-1.0.0", "old")
    return {path.parent: json.loads(path.read_text()) for path in Path("old").glob("*/result.json")}


@pytest.mark.parametrize("name", HASHES)
def test_a_protocol_without_new_keys_keeps_its_folder(name):
    assert digest_of(resolved({"experiment": name}))[:8] == HASHES[name]


def test_a_new_key_enters_the_hash_only_off_its_default():
    usual = dict(tolerance=0.1, max_trials=10000, keep_trials=False, precision=None)
    assert digest_of(resolved({"experiment": "prc"} | usual))[:8] == HASHES["prc"]
    assert resolved({"experiment": "prc", "tolerance": 0.02})["tolerance"] == 0.02


def test_stored_results_open_whole_and_are_shown_and_compared(cli, old):
    for folder, stored in old.items():
        result = stimlab.load(folder)
        assert (list(result.data.rows()), result.protocol) == (stored["data"], stored["protocol"])
        assert list(result.summary.rows()) == stored["summary"] and result.trials is None
        assert resolved((folder / "protocol.yaml").read_text()) == stored["protocol"]
        assert cli(f"show {folder} --format summary").code == 0
    shown = cli("show old")
    assert shown.code == 0 and "could not be drawn" not in shown.err
    assert cli("show old --check").code == cli("show old/rates --check").code == 2
    stimlab.run("rates", J=0.06, steps=1000, N=8).save("new", plot_format=None)
    assert cli("compare old/rates new --format csv").code == 0


def test_the_same_command_runs_into_them_with_the_same_columns_and_values(cli, old):
    assert cli(["run", str(BATTERY), "--out", "old", "--no-plot"]).code == 0
    for folder, stored in old.items():
        result = stimlab.load(folder)
        (kept,) = folder.glob("superseded-*")
        assert list(stimlab.load(kept).data.rows()) == stored["data"]
        for table in "data", "summary":
            rows = list(getattr(result, table).rows())
            assert len(rows) == len(stored[table])
            for before, now in zip(stored[table], rows):
                assert list(now)[: len(before)] == list(before)
                if result.protocol.get("regime") == "bursting":
                    continue  # Its transient is long enough for chaos to outgrow any rounding.
                before.pop("rate_sem", None)  # It left out the rounding to whole onsets.
                # Noise is drawn in float32, whose rounding depends on the CPU.
                close = 1e-5 if before.get("sigma", result.protocol["sigma"]) else 1e-9
                assert {key: now[key] for key in before} == pytest.approx(before, abs=close)


def test_a_batterys_csv_keeps_its_columns_in_place(cli, old):
    def header(line):
        return next(csv.reader(io.StringIO(cli([*line, "--format", "csv"]).out)))

    before = header(["show", "old"])
    assert header(["run", str(BATTERY)])[: len(before)] == before


def test_a_shipped_protocol_that_gained_a_key_is_no_clash():
    before = resolved({"experiment": "trace", "name": "fig01b-neuron-regimes"} | UNKICKED)
    stimlab.run(before).save("out", plot_format=None)
    result = stimlab.run("fig01b", out="out")
    assert result.data.where(regime="excitable")["x"].max() > 0.4
    assert stimlab.load(next(Path("out").glob("superseded-*"))).protocol == before


UNKICKED = dict(
    models="network",
    N=1,
    sigma=0,
    regime="excitable,subthreshold,spiking,bursting,chaotic-spiking,mixed",
)
