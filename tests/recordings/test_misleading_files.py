"""A file that could be misread gives the right curve, or a message that names the cause."""

from pathlib import Path

import cells
import h5py
import numpy as np
import pytest
import scipy.io
from cells import EVENTS, PULSE_IS_ON, TIMES, write_csv
from instrument_files import new_nwb_file, save_nwb
from pynwb import icephys

import stimlab
from stimlab.recordings.channel_sources import Samples
from stimlab.recordings.dropouts import remove_dropouts

DT = 0.01
VOLTAGE = cells.voltage(EVENTS, TIMES)
CURRENT = 100.0 * PULSE_IS_ON
NOISE = np.random.default_rng(0).standard_normal(len(TIMES))
IS_LOST = TIMES % 50 > 48.805


def infer(theta=-20, **keys):
    return stimlab.run("infer", theta=theta, phases=5, **keys)


def assert_same_curve(result, signal=VOLTAGE):
    expected = infer(signal=signal, current=CURRENT, dt=DT)
    np.testing.assert_allclose(result.data["z"], expected.data["z"], rtol=1e-5)


# Tables


@pytest.mark.parametrize("heading, labels", [("cell", "01"), ("Neuron ID", "ab"), ("id", "37")])
@pytest.mark.parametrize("take_turns", [False, True])
def test_a_table_of_two_cells_is_refused(heading, labels, take_turns):
    rows = [
        f"{labels[k % 2]},{k // 2 * DT:g}" if take_turns else f"{labels[k >= 20_000]},{k * DT:g}"
        for k in range(len(TIMES))
    ]
    lines = [f"{row},{v:g},{i:g}" for row, v, i in zip(rows, VOLTAGE, CURRENT)]
    Path("two.csv").write_text("\n".join([f"{heading},t,v,i", *lines]))
    with pytest.raises(stimlab.InputError, match=f"'{heading}' has 2 values.*Pick one"):
        infer(recording="two.csv")


def test_a_label_of_one_cell_or_a_spare_channel_is_no_mixture():
    columns = 0 * TIMES + 3, TIMES, VOLTAGE, CURRENT, np.round(5 * NOISE), PULSE_IS_ON
    write_csv("one.csv", "cell,t,v,i,probe,code", *columns)
    assert_same_curve(infer(recording="one.csv"))


def test_the_columns_of_a_table_without_a_header_count_from_0():
    write_csv("bare.csv", "", TIMES, VOLTAGE, CURRENT)
    result = infer(recording="bare.csv", signal=1, current=2)
    assert_same_curve(result)
    assert "'column 2' as the signal" in " ".join(result.notes)
    with pytest.raises(stimlab.InputError, match="counts the columns from 0"):
        infer(recording="bare.csv", signal=2, current=3)


# Stored intervals


@pytest.mark.parametrize("keys", [{}, dict(dt=DT)])
def test_each_structure_keeps_its_own_start(keys):
    voltage = dict(values=VOLTAGE[:-40], interval=DT, start=0.0)
    current = dict(values=CURRENT[40:], interval=DT, start=40 * DT)
    scipy.io.savemat("cell.mat", dict(Vm=voltage, Im=current))
    arrays = dict(t_v=TIMES[:-40], v=VOLTAGE[:-40], t_i=TIMES[40:], i=CURRENT[40:])
    z = infer(recording="cell.mat", **keys).data["z"]
    np.testing.assert_allclose(z, infer(recording=arrays).data["z"], rtol=1e-5)


@pytest.mark.parametrize(
    "name, numbers",
    [
        ("a.npz", dict(dt=DT)),
        ("a.npz", dict(fs_v=100, dt_i=[DT], fs_camera=30, interval=4)),
        ("a.mat", dict(Fs=100, start=7)),
        ("a.mat", dict(settings=dict(samplingRate=100))),
    ],
)
def test_a_stored_interval_or_rate_gives_the_times(name, numbers):
    contents = dict(v=VOLTAGE, i=CURRENT, **numbers)
    if name.endswith(".mat"):
        scipy.io.savemat(name, contents)
    else:
        np.savez(name, **contents)
    result = infer(recording=name)
    assert_same_curve(result)
    assert "time between samples, 0.01, from" in " ".join(result.notes)
    with pytest.raises(stimlab.InputError, match=r"go up by 0.01, but dt is 0.02"):
        infer(recording=name, dt=0.02)


def test_stored_numbers_that_disagree_are_refused():
    np.savez("a.npz", v=VOLTAGE, i=CURRENT, dt=DT, fs=50)
    with pytest.raises(stimlab.InputError, match=r"'dt' puts 0.01.*'fs' puts 0.02"):
        infer(recording="a.npz")


# Dropouts and outliers


@pytest.mark.parametrize("filler", [0, -9999])
def test_a_dropout_is_a_gap(filler):
    result = infer(signal=np.where(IS_LOST, filler, VOLTAGE), current=CURRENT, dt=DT)
    assert_same_curve(result, signal=np.where(IS_LOST, np.nan, VOLTAGE))
    assert f"exactly {filler} from time 48.81" in " ".join(result.notes)


@pytest.mark.parametrize(
    "signal",
    [
        (TIMES % 1 - 0.3).clip(0),
        1.0 * (VOLTAGE > 0),
        VOLTAGE.clip(max=0),
        np.round(VOLTAGE / 5 + 12),
        np.where(np.convolve(PULSE_IS_ON, np.ones(8), "same"), -75, VOLTAGE)[:39_000],
        np.sin(TIMES) * np.exp(-(TIMES - 100).clip(0)) + 1,
    ],
    ids=["reset", "binary", "clipped", "coarse", "blanked", "settling"],
)
def test_a_signal_that_is_flat_by_nature_has_no_dropouts(signal):
    samples, note, warning = remove_dropouts(Samples(signal, TIMES[: len(signal)]))
    np.testing.assert_array_equal(samples.values, signal)
    assert note == warning == ""


def test_a_signal_that_freezes_gets_a_warning():
    signal = VOLTAGE + NOISE / 3
    signal[5000:5200] = signal[5000]
    result = infer(signal=signal, current=CURRENT, dt=DT)
    assert "from time 50 to 51.99. If samples were lost" in " ".join(result.warnings)


@pytest.mark.parametrize("stimulus", [10 * NOISE, CURRENT], ids=["noise", "pulses"])
def test_an_outlier_in_the_current_is_named(stimulus):
    current = stimulus.copy()
    current[5000] = -1000
    result = infer(signal=VOLTAGE, current=current, dt=DT)
    assert "outlier in its current, -1000 at time 50." in " ".join(result.warnings)


def test_a_single_real_pulse_is_no_outlier():
    current = NOISE.copy()
    current[5000:5005] += 100
    assert "outlier" not in " ".join(infer(signal=VOLTAGE, current=current, dt=DT).warnings)


# Other layouts


def test_the_sweeps_of_another_electrode_are_not_counted_as_left_out():
    file, electrodes = new_nwb_file(electrode_count=2)
    for k, electrode in enumerate(electrodes):
        fields = dict(electrode=electrode, gain=1.0, rate=1 / DT)
        file.add_acquisition(icephys.CurrentClampSeries(name=f"v{k}", data=VOLTAGE, **fields))
        file.add_stimulus(icephys.CurrentClampStimulusSeries(name=f"i{k}", data=CURRENT, **fields))
    save_nwb("pair.nwb", file)
    result = infer(recording="pair.nwb", signal="pipette1 response")
    assert_same_curve(result)
    assert "sweeps left out" not in " ".join(result.warnings)
    assert "Used 1 of the 2 sweeps" in " ".join(result.notes)


def test_sweeps_in_one_variable_get_a_message_with_the_fix():
    sweeps = np.array([(VOLTAGE, CURRENT)] * 2, dtype=[("v", "O"), ("i", "O")])
    scipy.io.savemat("a.mat", dict(t=TIMES, sweeps=sweeps))
    with pytest.raises(stimlab.InputError, match=r"'sweeps' of 2 structures.*Save each sweep"):
        infer(recording="a.mat")
    np.save("a.npy", np.zeros((2, 3, 50)))
    with pytest.raises(stimlab.InputError, match=r"shape \(2, 3, 50\).*Save each sweep"):
        infer(recording="a.npy")


def test_a_plain_hdf5_file_is_not_blamed_on_a_package():
    with h5py.File("cell.h5", "w") as file:
        file["v"] = VOLTAGE
    with pytest.raises(stimlab.InputError, match=r"layout of HDF5.*np\.savez"):
        infer(recording="cell.h5")
