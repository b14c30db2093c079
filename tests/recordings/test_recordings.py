"""Recordings as files: what is read, what is refused, and the result that comes of them."""

import json
import re
import sys
from pathlib import Path

import cells
import neo
import numpy as np
import pytest
import quantities
from cells import EVENTS, PULSE_IS_ON, PULSES, TIMES, write_csv
from hypothesis import given
from hypothesis import strategies as st

import stimlab
from stimlab.tabular import fast_decimals, large_files

LISTED_FILES = dict(events="spikes.csv", pulses="pulses.csv")


@pytest.fixture(autouse=True)
def example_files():
    """Write spikes.csv, pulses.csv and sweep.csv into each test's folder."""
    cells.write_files()


def events_of(result):
    return result.extras["events"]["time"]


def test_events_and_pulses_are_found_in_sampled_channels():
    result = stimlab.run("infer", recording="sweep.csv", theta=-10)
    np.testing.assert_allclose(events_of(result), EVENTS[1 : len(events_of(result)) + 1], atol=1e-3)
    listed = stimlab.run("infer", events=events_of(result), pulses=TIMES[PULSE_IS_ON])
    assert result.summary["method"][0] == "direct" and "'v (mV)' as the signal" in result.notes[0]
    np.testing.assert_allclose(result.data["z"], listed.data["z"], atol=1e-6)


@pytest.mark.parametrize("form", ["no header", "pandas index", "European Excel", "small blocks"])
def test_the_forms_of_a_table_give_the_same_events(form, monkeypatch):
    expected = events_of(stimlab.run("infer", recording="sweep.csv", theta=-10))
    header, *rows = Path("sweep.csv").read_text().splitlines()
    keys = dict(signal="v", current="i")
    encoding = "utf-8"
    if form == "no header":
        header = ""
        keys = dict(signal="column 2", current="column 3")
    elif form == "pandas index":
        header = f",{header}"
        rows = [f"{k},{row}" for k, row in enumerate(rows)]
    elif form == "European Excel":
        header, *rows = (row.replace(",", ";").replace(".", ",") for row in (header, *rows))
        encoding = "utf-16"
    else:
        rows.insert(30_000, "# a remark")
        monkeypatch.setattr(large_files, "_BLOCK_BYTES", 1000)
    Path("other.csv").write_text("\r\n".join([header, *rows]), encoding, newline="")
    events = events_of(stimlab.run("infer", recording="other.csv", theta=-10, **keys))
    np.testing.assert_array_equal(events, expected)


def test_each_segment_that_neo_reads_is_a_sweep(monkeypatch):
    block = neo.Block()
    for _ in range(2):
        segment = neo.Segment()
        block.segments.append(segment)
        for name, unit, values in (
            ("Vm", "mV", cells.voltage(EVENTS, TIMES)),
            ("Im", "pA", 100 * PULSE_IS_ON),
        ):
            step = 10 * quantities.ms
            signal = neo.AnalogSignal(1.0 * values, unit, sampling_period=step, name=name)
            segment.analogsignals.append(signal)
    neo.io.NeoMatlabIO("cell.mat").write_block(block)
    keys = dict(recording="cell.mat", signal="Vm", current="Im", theta=-10)
    one_sweep = stimlab.run("infer", recording="sweep.csv", theta=-10)
    two_sweeps = stimlab.run("infer", **keys)
    np.testing.assert_allclose(events_of(two_sweeps), np.tile(events_of(one_sweep), 2), atol=1e-6)
    # Without Neo, the message says how to install it.
    monkeypatch.setitem(sys.modules, "neo", None)
    with pytest.raises(stimlab.InputError, match=r"pip install .*\[recordings\]"):
        stimlab.run("infer", **keys)


@pytest.mark.parametrize(
    "keys, message",
    [
        (dict(events=EVENTS[::-1], pulses="pulses.csv"), "out of order"),
        (dict(events="spikes.csv", pulses=PULSES + 1000), "outside the recording"),
        (dict(events="spikes.csv", pulses=PULSES * 1000), "different units"),
        (dict(events="spikes.csv", pulses=PULSES / 1000), "different units"),
        (dict(events=EVENTS / 1000, recording="sweep.csv"), "different units"),
        (dict(recording="sweep.csv", signal="Vm"), r"recording has 'v \(mV\)', 'i \(pA\)'"),
        (dict(recording="sweep.csv", theta=100), "0 events at theta = 100, .* from -70 to 30"),
        (dict(events="spikes.csv", current=np.ones(400), dt=1.1), "never varies"),
        (dict(events="spikes.csv", sine=dict(amplitude=0, frequency=1)), "never varies"),
        (dict(events="spikes.csv"), "no stimulus"),
        (dict(pulses="pulses.csv"), "no events"),
        (dict(events=EVENTS[:5], pulses=[2.5]), "4 usable intervals"),
        (dict(events="sweep.csv", pulses="absent.csv"), "no such file"),
        (dict(events="spikes.csv", sine=dict(amplitude=1, frequency=1), method="direct"), "pulses"),
        (dict(events="spikes.csv", pulses="pulses.csv", N=5), "does not use"),
        (dict(signal=np.zeros(9), current=np.zeros(8), dt=1), "differ in length"),
        (dict(events="spikes.csv", pulses=np.c_[PULSES, PULSES + 0.01]), "pulses' ends"),
        (dict(events="spikes.csv", pulses=dict(width=20, time=PULSES)), "beyond the next"),
        (dict(recording="sweep.csv", dt=0.5), "Leave dt out"),
        (dict(recording="sweep.csv", signal="v", current="v"), "cannot be the current"),
        (dict(recording="spikes.csv"), "give it as `events`"),
        (dict(recordings=[LISTED_FILES, dict(events=EVENTS * 60, pulses=PULSES * 60)]), "one unit"),
        (dict(recordings=[LISTED_FILES, dict(recording="sweep.csv")]), "only some"),
        (dict(events=[1, np.nan], pulses=[1]), "finite"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, message):
    with pytest.raises(stimlab.InputError, match=message):
        stimlab.run("infer", **keys)


def test_widths_are_converted_to_the_unit_of_the_times():
    times = np.arange(1.0, 399)  # These look like row numbers, but must not be dropped as such.
    amplitudes = np.full(len(times), 25)
    widths = np.full(len(times), 2)
    write_csv("sized.csv", "onset (s),amplitude (pA),width (ms)", times, amplitudes, widths)
    sized = stimlab.run("infer", events=EVENTS, pulses="sized.csv")
    unit_charge = stimlab.run("infer", events=EVENTS, pulses=times)
    np.testing.assert_allclose(sized.data["z"] * 25 * 0.002, unit_charge.data["z"])


@pytest.mark.parametrize("noise", [0.001, 0.08, 0.2])
def test_pulses_are_found_under_noise_and_crosstalk_or_there_is_a_warning(noise):
    current = PULSE_IS_ON + noise * np.random.default_rng(0).standard_normal(len(TIMES))
    signal = cells.voltage(EVENTS, TIMES)
    crosstalk = signal / 5000
    result = stimlab.run("infer", signal=signal, current=current + crosstalk, dt=0.01)
    if noise < 0.1:
        assert result.extras["points"].size == pytest.approx(PULSE_IS_ON.sum(), abs=8)
    else:
        assert "pulses in noise" in " ".join(result.warnings)


def test_a_bad_cell_deep_in_a_recording_is_found_by_its_line():
    lines = Path("sweep.csv").read_text().splitlines()
    lines[29_999] = "299.98,oops,5"
    Path("sweep.csv").write_text("\n".join(lines))
    with pytest.raises(stimlab.InputError, match=r"30000.*oops"):
        stimlab.run("infer", recording="sweep.csv")


def test_a_dry_run_lists_what_it_found(cli):
    listing = cli("infer --recording sweep.csv --theta -10 --dry-run").out
    assert f"{PULSE_IS_ON.sum()} pulses (median charge 1, width 0.01); 40,000" in listing
    assert "'i (pA)'" in listing


def test_a_result_is_saved_replayed_shown_and_compared(cli):
    assert cli("infer --events spikes.csv --pulses pulses.csv --out a").code == 0
    assert Path("a/infer.png").exists()
    saved = json.loads(Path("a/result.json").read_text())
    assert set(saved["protocol"]["recordings"][0]["digests"]) == {"events", "pulses"}
    assert stimlab.run("a/protocol.yaml").data == stimlab.load("a").data
    cli("infer --events spikes.csv --pulses pulses.csv --method fit --out b --no-plot")
    write_csv("spikes.csv", "time", EVENTS[1:])
    assert "has changed" in cli("run a/protocol.yaml").err
    Path("pulses.csv").unlink()
    np.testing.assert_allclose(events_of(stimlab.load("a")), EVENTS, atol=1e-6)
    assert "direct" in cli("show a").out and "fit" in cli("compare a b --out both").out


def test_it_runs_in_a_battery_beside_a_simulation(cli):
    entries = [
        dict(name="cell", experiment="infer", events="spikes.csv", pulses="pulses.csv"),
        dict(name="model", experiment="trace", steps=10),
    ]
    Path("b.yaml").write_text(json.dumps({"protocols": entries}))
    assert cli("run b.yaml --N 5 --out b --no-plot").code == 0
    assert stimlab.load("b/cell").summary["intervals"][0] == 400


@given(st.text("0123456789+-.eE x", max_size=12) | st.floats(-1e30, 1e30).map(repr))
def test_the_fast_reader_reads_a_number_as_python_does_or_not_at_all(cell):
    # The cell is in column 1, after a quoted cell whose comma must not count as a delimiter.
    text = np.frombuffer(f'"a,b",{cell}\n'.encode(), np.uint8)
    numbers = np.full((1, 1), np.nan)
    assert fast_decimals.read_columns(text, ord(","), ord("."), np.array([1]), numbers) == 1
    if not np.isnan(numbers[0, 0]):
        assert numbers[0, 0] == pytest.approx(float(cell), rel=1e-15, abs=0)
    elif re.fullmatch(r"-?\d+\.\d+", cell):
        pytest.fail(f"{cell} was not read")
