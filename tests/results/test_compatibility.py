"""Results that releases 1.0.0 and 1.1.0 stored still open, and their commands still agree.

For each release, tests/data has a small battery (`release-X.yaml`) and the folder in which that
release saved it (`release-X/`). Never regenerate them with the current code.
"""

import csv
import io
import json
import shutil
from pathlib import Path

import pytest
from support import DATA, resolved

import stimlab
from stimlab.protocol.resolved_protocol import digest_of

RELEASES = ["1.0.0", "1.1.0"]
# The hash in the default folder's name, for each experiment with all of its defaults.
DEFAULT_HASHES = dict(
    prc="dd4c44f7",
    pulse="9d94d904",
    excitability="a50bd7cb",
    rates="22e76bc7",
    trace="152a2179",
    threshold="66c68b3e",
    entrain="49ecac97",
    stability="692fd8ed",
)
# The header that release 1.1.0 printed for its battery with `--format csv`.
CSV_HEADER_1_1_0 = (
    "name,model,phase,shift,shift_sem,shift2,shift2_sem,new_phase,missed,spikes_change,"
    "spikes_change_sem,status,step,stimulus,x,y,var_x,x_mean,x_sd,x0,y0,peak,spikes,J,rate,"
    "rate_sem,period,cv,peak_to_peak,spikes_per_cycle,regime,floored,width,threshold,"
    "threshold_low,threshold_high,ratio,locking,vector_strength,stable,spectral_radius,lyapunov,"
    "lyapunov_sem,var_y,cov_xy,eigenvalue_re,eigenvalue_im,z,z_sem,z2,z2_sem,trials,shift_median,"
    "early,agreement,amplitude_change,amplitude_change_sem,spike_rate,synchrony,neuron_rate,"
    "neuron_spikes_per_cycle,groups_used,threshold_sem,firing_stops"
)


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def stored_results(release):
    """Copy a release's saved battery to `old`, and return each result's JSON by its folder."""
    shutil.copytree(DATA / f"release-{release}", "old")
    return {path.parent: json.loads(path.read_text()) for path in Path("old").glob("*/result.json")}


def battery_file(release):
    return str(DATA / f"release-{release}.yaml")


def rows_of(table):
    """Return a table's rows as a list of mappings, or None if there is no table."""
    return None if table is None else list(table.rows())


def csv_header(cli, arguments):
    return next(csv.reader(io.StringIO(cli([*arguments, "--format", "csv"]).out)))


@pytest.mark.parametrize("name", DEFAULT_HASHES)
def test_a_protocol_without_new_keys_keeps_its_folder(name):
    assert digest_of(resolved({"experiment": name}))[:8] == DEFAULT_HASHES[name]


def test_a_new_key_enters_the_hash_only_off_its_default():
    defaults = dict(tolerance=0.1, max_trials=10000, keep_trials=False, precision=None)
    assert digest_of(resolved({"experiment": "prc"} | defaults))[:8] == DEFAULT_HASHES["prc"]
    assert resolved({"experiment": "prc", "tolerance": 0.02})["tolerance"] == 0.02


def test_a_battery_with_the_keys_of_1_1_0_keeps_its_folder_and_those_of_its_entries(cli):
    assert cli(["run", battery_file("1.1.0"), "--no-plot"]).code == 0
    battery = stimlab.load("stimlab-results/release-1.1.0-50a8c0f0")
    stored = stimlab.load(DATA / "release-1.1.0")
    assert list(battery) == list(stored)
    for name, result in battery.items():
        # A protocol that is run alone is saved under its name and this digest.
        assert result.provenance["protocol_digest"] == stored[name].provenance["protocol_digest"]


def test_stored_results_open_whole_and_are_shown_and_compared(cli, release, stored_results):
    assert len(stimlab.load("old")) == len(stored_results) > 0
    for folder, stored in stored_results.items():
        result = stimlab.load(folder)
        for table in "data", "summary", "trials":
            assert rows_of(getattr(result, table)) == stored.get(table)
        assert {name: rows_of(table) for name, table in result.extras.items()} == stored["extras"]
        assert (result.warnings, result.notes) == (stored["warnings"], stored.get("notes", []))
        assert result.protocol == stored["protocol"]
        assert resolved((folder / "protocol.yaml").read_text()) == stored["protocol"]
        assert cli(f"show {folder} --format summary").code == 0
    shown = cli("show old")
    assert shown.code == 0 and "could not be drawn" not in shown.err
    # 1.0.0 gave no verdicts, so --check is a mistake (2). In 1.1.0's battery, the noiseless rates
    # agree (0), and other entries have too few trials to tell (3).
    exit_codes = cli("show old --check").code, cli("show old/rates --check").code
    assert exit_codes == {"1.0.0": (2, 2), "1.1.0": (3, 0)}[release]
    stimlab.run("rates", J=0.06, steps=1000, N=8).save("new", plot_format=None)
    assert cli("compare old/rates new --format csv").code == 0


def test_the_same_command_runs_into_them_with_the_same_columns_and_values(
    cli, release, stored_results
):
    assert cli(["run", battery_file(release), "--out", "old", "--no-plot"]).code == 0
    for folder, stored in stored_results.items():
        result = stimlab.load(folder)
        assert result.provenance["engine"] != stored["provenance"]["engine"]
        # The stored result is archived, unless the new one has the very same tables.
        archives = list(folder.glob("superseded-*"))
        assert len(archives) == 1 or (release != "1.0.0" and not archives)
        assert rows_of(stimlab.load(archives[0] if archives else folder).data) == stored["data"]
        for table in stored.keys() & {"data", "summary", "trials"}:
            rows = rows_of(getattr(result, table))
            assert len(rows) == len(stored[table])
            for stored_row, row in zip(stored[table], rows):
                assert_row_agrees(row, stored_row, result.protocol, release)


def assert_row_agrees(row, stored_row, protocol, release):
    """Check that a row starts with the stored row's columns, and has the same values in them."""
    assert list(row)[: len(stored_row)] == list(stored_row)
    if protocol.get("regime") == "bursting":
        return  # Its transient is long enough for chaos to outgrow any rounding.
    expected = dict(stored_row)
    if release == "1.0.0":
        expected.pop("rate_sem", None)  # It left out the error of counting whole onsets.
    # Noise is drawn in float32, whose rounding depends on the CPU.
    is_noisy = expected.get("sigma", protocol.get("sigma"))
    tolerance = 1e-5 if is_noisy else 1e-9
    assert {key: row[key] for key in expected} == pytest.approx(expected, abs=tolerance)


def test_a_batterys_csv_keeps_its_columns_in_place(cli, release, stored_results):
    stored_header = csv_header(cli, ["show", "old"])
    assert csv_header(cli, ["run", battery_file(release)])[: len(stored_header)] == stored_header
    if release == "1.1.0":
        assert ",".join(stored_header) == CSV_HEADER_1_1_0


def test_a_shipped_protocol_that_gained_a_key_is_no_clash():
    # As release 1.0.0 shipped it, without a stimulus to make the excitable neuron fire.
    as_released = resolved(
        dict(
            experiment="trace",
            name="fig01b-neuron-regimes",
            models="network",
            N=1,
            sigma=0,
            regime="excitable,subthreshold,spiking,bursting,chaotic-spiking,mixed",
        )
    )
    stimlab.run(as_released).save("out", plot_format=None)
    result = stimlab.run("fig01b", out="out")
    assert result.data.where(regime="excitable")["x"].max() > 0.4  # It has spiked.
    assert stimlab.load(next(Path("out").glob("superseded-*"))).protocol == as_released
