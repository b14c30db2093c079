"""The files of instruments and of other programs give the curve that the same arrays give."""

import json
import sys
from pathlib import Path

import cells
import numpy as np
import pynwb
import pytest
import scipy.io
from cells import EVENTS, PULSE_IS_ON, TIMES
from instrument_files import axon_epoch, new_nwb_file, save_nwb, write_abf, write_neo
from pynwb import icephys

import stimlab
from stimlab.recordings import file_formats

DT = 0.01
VOLTAGE = cells.voltage(EVENTS, TIMES)
CURRENT = 100.0 * PULSE_IS_ON
# Two sweeps whose pulses differ, so that pairing a voltage with the other's current would show.
VOLTAGES = VOLTAGE.reshape(2, -1)
CURRENTS = CURRENT.reshape(2, -1)
SILENCE = np.full(VOLTAGES.shape[1], -70.0)
STARTS = 0.02, 300.02


def curve(theta=-20, **keys):
    return stimlab.run("infer", theta=theta, phases=5, **keys).data["z"]


def curve_of_arrays(voltages=VOLTAGES, currents=CURRENTS):
    return curve(recordings=[dict(signal=v, current=i) for v, i in zip(voltages, currents)], dt=DT)


def assert_close(z, expected):
    """Compare two curves, allowing for samples that were stored in single precision."""
    np.testing.assert_allclose(z, expected, atol=1e-4 * abs(expected).max())


# NWB


def patch_clamp_pair(electrode, sweep, **fields):
    """Return a sweep's response and stimulus, stored in mV above −70 and in pA."""
    response = icephys.CurrentClampSeries(
        name=f"response_{sweep}_{electrode.name}",
        data=VOLTAGES[sweep] + 70,
        conversion=1e-3,
        offset=-0.07,
        electrode=electrode,
        gain=1.0,
        **fields,
    )
    stimulus = icephys.CurrentClampStimulusSeries(
        name=f"stimulus_{sweep}_{electrode.name}",
        data=CURRENTS[sweep].astype("int16"),
        conversion=1e-12,
        electrode=electrode,
        gain=1.0,
        **fields,
    )
    return response, stimulus


@pytest.mark.parametrize("link", ["table", "sweep_number", "timestamps", "name"])
def test_nwb_pairs_each_response_with_its_stimulus(link):
    file, (electrode,) = new_nwb_file()
    for sweep, start in enumerate(STARTS):
        fields = dict(rate=1 / DT)
        if link == "timestamps":
            fields = dict(timestamps=start + TIMES[: len(SILENCE)])
        elif link == "sweep_number":
            fields["sweep_number"] = np.uint32(sweep + 9)
        response, stimulus = patch_clamp_pair(electrode, sweep, **fields)
        if link == "table":
            file.add_intracellular_recording(
                electrode=electrode, stimulus=stimulus, response=response
            )
        else:
            file.add_acquisition(response)
            file.add_stimulus(stimulus)
    # A test of the seal in voltage clamp, whose command must not be taken for the cell's voltage.
    seal = dict(data=VOLTAGES[0], rate=1 / DT, electrode=electrode, gain=1.0)
    file.add_acquisition(icephys.VoltageClampSeries(name="seal", **seal))
    file.add_stimulus(icephys.VoltageClampStimulusSeries(name="seal command", **seal))
    save_nwb("cell.nwb", file)
    assert_close(curve(recording="cell.nwb", theta=-0.02) * 1e-12, curve_of_arrays())
    second = curve(recording="cell.nwb", theta=-0.02, sweeps=1)
    assert_close(second * 1e-12, curve_of_arrays(VOLTAGES[1:], CURRENTS[1:]))


def test_nwb_does_not_merge_the_cells_of_two_electrodes():
    file, electrodes = new_nwb_file(electrode_count=2)
    for sweep, electrode in enumerate(electrodes):
        response, stimulus = patch_clamp_pair(electrode, sweep, rate=1 / DT)
        file.add_acquisition(response)
        file.add_stimulus(stimulus)
    save_nwb("pair.nwb", file)
    with pytest.raises(stimlab.InputError, match=r"not clear which channel.*pipette1 response"):
        curve(recording="pair.nwb")
    z = curve(recording="pair.nwb", signal="pipette1 response", theta=-0.02)
    assert_close(z * 1e-12, curve_of_arrays(VOLTAGES[1:], CURRENTS[1:]))


def test_nwb_without_patch_clamp_has_a_channel_for_each_series():
    file, _ = new_nwb_file()
    file.add_acquisition(pynwb.TimeSeries(name="soma", data=VOLTAGE, unit="mV", rate=1 / DT))
    file.add_stimulus(pynwb.TimeSeries(name="drive", data=CURRENT, unit="pA", timestamps=TIMES))
    save_nwb("cell.nwb", file)
    assert_close(curve(recording="cell.nwb"), curve_of_arrays([VOLTAGE], [CURRENT]))


# Axon


def test_an_axon_command_is_rebuilt_from_its_steps_ramps_and_trains():
    epochs = [
        axon_epoch(1, level=10, duration=100, level_step=5),
        axon_epoch(0, level=99, duration=50),  # It is switched off.
        axon_epoch(3, level=80, duration=90, period=30, width=2),
        axon_epoch(2, level=55, duration=41),
    ]
    write_abf("cell.abf", np.zeros((2, 640)), DT, STARTS, epochs, fDACHoldingLevel=-3)
    source = file_formats.open_file(Path("cell.abf"), [])
    assert source.names == ["IN 0 (mV)", "Cmd 0 (pA)"]
    expected = np.full(640, -3.0)  # The first 1/64 of a sweep comes before the epochs.
    expected[10:200] = 15
    expected[[110, 111, 140, 141, 170, 171]] = 80
    expected[200:241] = np.arange(15, 56)
    (command,) = source.sweeps[1].load([1])
    np.testing.assert_allclose(command.values, expected)
    assert command.times[0] == pytest.approx(STARTS[1])


def test_an_axon_command_is_the_current_and_silent_sweeps_are_left_out():
    epochs = [axon_epoch(1, 20, 100), axon_epoch(3, 120, 437 * 44, period=437, width=1)]
    write_abf("cell.abf", [SILENCE, *VOLTAGES], DT, (0, 300, 600), epochs)
    current = np.zeros(len(SILENCE))
    current[len(SILENCE) // 64 + 100 + 437 * np.arange(44)] = 100
    result = stimlab.run("infer", recording="cell.abf", theta=-20, phases=5)
    assert "1 of its 3 sweeps left out" in " ".join(result.warnings)
    assert result.summary["method"][0] == "direct"
    # Only the stretch on the step counts, which lacks a few of the unstimulated intervals.
    expected = curve_of_arrays(VOLTAGES, [current, current])
    assert (abs(result.data["z"] - expected) < result.data["z_sem"]).all()


def test_an_axon_command_that_cannot_be_rebuilt_is_refused():
    write_abf("cell.abf", VOLTAGES, DT, STARTS, [axon_epoch(1, 5, 100)], nWaveformSource=2)
    with pytest.raises(stimlab.InputError, match=r"separate stimulus file.*`pulses`"):
        curve(recording="cell.abf")


def test_listed_times_count_from_each_sweep_or_by_the_clock_of_the_file():
    write_abf("cell.abf", VOLTAGES, DT, STARTS)
    pulses = [TIMES[np.flatnonzero(current)] for current in CURRENTS]
    on_file_clock = np.concatenate([times + start for times, start in zip(pulses, STARTS)])
    assert_close(curve(recording="cell.abf", pulses=on_file_clock), curve_of_arrays())
    repeated = curve_of_arrays(VOLTAGES, CURRENTS[[0, 0]])
    assert_close(curve(recording="cell.abf", pulses=pulses[0]), repeated)
    second = curve_of_arrays(VOLTAGES[1:], CURRENTS[1:])
    for times in pulses[1], on_file_clock:
        assert_close(curve(recording="cell.abf", pulses=times, sweeps=1), second)
    with pytest.raises(stimlab.InputError, match="different units"):
        curve(recording="cell.abf", pulses=pulses[0] * 1000)


def test_listed_events_need_one_sweep_of_several():
    write_neo("cell.mat", [[("Im", "pA", i, DT, start)] for i, start in zip(CURRENTS, STARTS)])
    events = EVENTS[EVENTS > 200] - 200
    with pytest.raises(stimlab.InputError, match="Pick one with `sweeps`"):
        curve(recording="cell.mat", events=events)
    expected = curve(events=events, current=CURRENTS[1], dt=DT)
    assert_close(curve(recording="cell.mat", events=events, sweeps=[1]), expected)


def test_sweeps_is_a_flag_that_is_saved_only_if_it_is_given(cli):
    write_neo("cell.mat", [[("Vm", "mV", VOLTAGE, DT, 0), ("Im", "pA", CURRENT, DT, 0)]] * 4)

    def plan(flags):
        return json.loads(cli(f"infer --recording cell.mat --dry-run --format json {flags}").out)

    assert "sweeps" not in plan("")["protocol"]["recordings"][0]
    for flag in "1,3", "1:3:2":
        picked = plan(f"--sweeps {flag}")
        assert picked["protocol"]["recordings"][0]["sweeps"] == [1, 3]
        assert [sweep["name"][-7:] for sweep in picked["sweeps"]] == ["sweep 1", "sweep 3"]
    assert "sweeps 0 to 3" in " ".join(cli("infer --recording cell.mat --sweeps 4").err.split())


@pytest.mark.parametrize("signals_line", ['"Signals="' + '\t"Vm"\t"Im"' * 2, '"Comment="'])
def test_an_axon_text_file_has_a_sweep_for_each_trace(signals_line):
    headings = [f'"Trace #{n} ({unit})"' for n in (1, 2) for unit in ("mV", "pA")]
    header = "\n".join(["ATF\t1.0", "1\t5", signals_line, "\t".join(['"Time (s)"', *headings])])
    columns = TIMES[: len(SILENCE)], VOLTAGES[0], CURRENTS[0], VOLTAGES[1], CURRENTS[1]
    np.savetxt("cell.atf", np.column_stack(columns), "%.8g", "\t", header=header, comments="")
    assert_close(curve(recording="cell.atf"), curve_of_arrays())
    by_heading = curve(recording="cell.atf", signal="Trace #2 (mV)", current="Trace #2 (pA)")
    assert_close(by_heading, curve_of_arrays(VOLTAGES[1:], CURRENTS[1:]))


# Arrays and tables


@pytest.mark.parametrize(
    "name, contents, keys",
    [
        ("a.mat", dict(v=VOLTAGE, i=CURRENT[:, None], gain=5, who="me"), dict(dt=DT)),
        ("a.mat", dict(cell=dict(t=TIMES, v=VOLTAGE, i=CURRENT)), {}),
        ("a.npz", dict(time=TIMES, a=VOLTAGE, b=CURRENT, c=EVENTS), dict(signal="a", current="b")),
        ("a.npy", np.c_[VOLTAGE, CURRENT], dict(signal=0, current=1, dt=DT)),
        ("a.npy", np.array([TIMES, VOLTAGE, CURRENT]), dict(signal=1, current="column 3")),
        ("a.npy", np.rec.fromarrays([TIMES, VOLTAGE, CURRENT], names="t,v,i"), {}),
        ("a.asc", np.c_[TIMES, VOLTAGE, CURRENT], dict(signal="column 2", current="column 3")),
    ],
)
def test_channels_are_chosen_by_name_or_number(name, contents, keys):
    if name.endswith(".mat"):
        scipy.io.savemat(name, contents)
    elif name.endswith(".npz"):
        np.savez(name, **contents)
    elif name.endswith(".npy"):
        np.save(name, contents)
    else:
        np.savetxt(name, contents, "%.8g", "\t")
    assert_close(curve(recording=name, **keys), curve_of_arrays([VOLTAGE], [CURRENT]))


# Files that cannot be read


@pytest.mark.parametrize("suffix", ["nwb", "abf", "atf", "asc", "mat", "npy", "npz", "smr", "raw"])
@pytest.mark.parametrize("contents", [b"", bytes(range(256)) * 8], ids=["empty", "noise"])
def test_a_file_in_no_format_gets_a_message_that_names_it(suffix, contents):
    Path(f"cell.{suffix}").write_bytes(contents)
    with pytest.raises(stimlab.InputError, match=f"cell.{suffix}"):
        curve(recording=f"cell.{suffix}")


def test_a_file_that_was_cut_short_gets_a_message():
    save_nwb("cell.nwb", new_nwb_file()[0])
    with pytest.raises(stimlab.InputError, match="no sampled channels"):
        curve(recording="cell.nwb")
    write_abf("cell.abf", VOLTAGES, DT, STARTS)
    scipy.io.savemat("cell.mat", dict(v=VOLTAGE))
    np.save("cell.npy", VOLTAGE)
    np.savez("cell.npz", v=VOLTAGE)
    for suffix in "nwb", "abf", "mat", "npy", "npz":
        path = Path(f"cell.{suffix}")
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        with pytest.raises(stimlab.InputError, match="may be damaged"):
            curve(recording=path)


def test_an_array_of_python_objects_is_not_unpickled():
    np.save("cell.npy", np.array([dict(v=VOLTAGE)]))
    with pytest.raises(stimlab.InputError, match=r"Python objects.*np\.savez"):
        curve(recording="cell.npy")


@pytest.mark.parametrize("suffix, package", [("nwb", "pynwb"), ("nix", "nixio"), ("abf", "neo")])
def test_a_missing_package_is_named(suffix, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    Path(f"cell.{suffix}").write_text("anything")
    with pytest.raises(stimlab.InputError, match=f"needs .*{package}"):
        curve(recording=f"cell.{suffix}")
