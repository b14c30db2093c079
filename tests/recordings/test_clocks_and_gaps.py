"""Each channel keeps its own clock, and no interval spans a gap or a change of holding current."""

from pathlib import Path

import cells
import numpy as np
import pytest
from cells import EVENTS, PULSE_IS_ON, TIMES, write_csv
from instrument_files import write_neo

import stimlab

VOLTAGE = cells.voltage(EVENTS, TIMES)
CURRENT = 100.0 * PULSE_IS_ON
DT = 0.01


def infer(**keys):
    return stimlab.run("infer", theta=-10, phases=5, **keys)


def events_by_sweep(result):
    events = result.extras["events"]
    return [events["time"][events["sweep"] == sweep] for sweep in np.unique(events["sweep"])]


def assert_same_curve(result, expected):
    np.testing.assert_allclose(result.data["z"], expected.data["z"], rtol=1e-5, atol=1e-8)


@pytest.fixture
def plain():
    """The result for one sweep with no gaps, whose channels share a clock that starts at 0."""
    return infer(signal=VOLTAGE, current=CURRENT, dt=DT)


def test_a_sine_counts_from_the_start_of_each_sweep():
    sine = dict(amplitude=1, frequency=0.37)
    starts = 0.021, 500.021
    write_neo("cell.mat", [[("Vm", "mV", VOLTAGE, DT, start)] for start in starts])
    result = infer(recording="cell.mat", sine=sine, harmonics=1)
    from_zero = infer(recordings=[dict(signal=VOLTAGE, dt=DT)] * 2, sine=sine, harmonics=1)
    assert_same_curve(result, from_zero)
    assert "from the start of each sweep" in " ".join(result.notes)


def test_a_sine_follows_the_times_of_a_table_wherever_they_start():
    shifted = dict(amplitude=1, frequency=0.37, phase=-0.37 * 7)
    result = infer(recording=dict(t=TIMES + 7, v=VOLTAGE), sine=shifted, harmonics=1)
    from_zero = infer(signal=VOLTAGE, dt=DT, sine=dict(amplitude=1, frequency=0.37), harmonics=1)
    assert_same_curve(result, from_zero)


@pytest.mark.parametrize("form", ["Neo", "arrays", "empty cells"])
def test_a_current_that_is_sampled_faster_than_the_voltage_keeps_its_charge(form, plain):
    # The same charge, in pulses that last half of a sample of the voltage.
    fast_current = np.column_stack([2 * CURRENT, 0 * CURRENT]).ravel()
    fast_times = np.arange(len(fast_current)) * DT / 2
    if form == "Neo":
        recording = "cell.mat"
        channels = [("Vm", "mV", VOLTAGE, DT, 0), ("Im", "pA", fast_current, DT / 2, 0)]
        write_neo(recording, [channels])
    elif form == "arrays":
        recording = {
            "t_v (s)": TIMES,
            "v": VOLTAGE,
            "t_i (ms)": fast_times * 1e3,
            "i": fast_current,
        }
    else:
        recording = "cell.csv"
        sparse_voltage = np.column_stack([VOLTAGE, np.nan * VOLTAGE]).ravel()
        write_csv(recording, "t,v,i", fast_times, sparse_voltage, fast_current)
        Path(recording).write_text(Path(recording).read_text().replace("nan", ""))
    assert_same_curve(infer(recording=recording), plain)


def test_a_table_may_give_each_channel_its_own_times(plain):
    late_current = np.roll(CURRENT, -30)
    write_csv("cell.csv", "t_v,v,t_i,i", TIMES, VOLTAGE, TIMES + 30 * DT, late_current)
    assert_same_curve(infer(recording="cell.csv"), plain)


def test_events_before_the_current_was_recorded_are_left_out():
    channels = [("Vm", "mV", VOLTAGE, DT, 0), ("Im", "pA", CURRENT[10_000:], DT, 100)]
    write_neo("cell.mat", [channels])
    overlap = infer(signal=VOLTAGE[10_000:], current=CURRENT[10_000:], dt=DT)
    assert_same_curve(infer(recording="cell.mat"), overlap)


def test_a_sweep_in_another_unit_of_current_is_converted(plain):
    voltage = "Vm", "mV", VOLTAGE, DT, 0
    currents = ("Im", "pA", CURRENT, DT, 0), ("Im", "nA", CURRENT / 1000, DT, 0)
    write_neo("cell.mat", [[voltage, current] for current in currents])
    assert_same_curve(infer(recording="cell.mat"), plain)


@pytest.mark.parametrize("form", ["lost rows", "NaN in v", "NaN in i", "table", "listed events"])
def test_a_gap_starts_a_new_sweep(form):
    is_kept = np.arange(len(TIMES)) % 10_000 < 9_880  # 1.2 periods are lost in every 100.
    nan_in_gaps = np.where(is_kept, 0, np.nan)
    parts = [slice(first, first + 9_880) for first in range(0, len(TIMES), 10_000)]
    entries = [dict(recording=dict(t=TIMES[k], v=VOLTAGE[k], i=CURRENT[k])) for k in parts]
    by_hand = infer(recordings=entries)

    keys = dict(recording=dict(t=TIMES[is_kept], v=VOLTAGE[is_kept], i=CURRENT[is_kept]))
    if form == "NaN in v":
        keys = dict(signal=VOLTAGE + nan_in_gaps, current=CURRENT, dt=DT)
    elif form == "NaN in i":
        keys = dict(signal=VOLTAGE, current=CURRENT + nan_in_gaps, dt=DT)
    elif form == "table":
        write_csv("cell.csv", "t,v,i", TIMES, VOLTAGE + nan_in_gaps, CURRENT)
        keys = dict(recording="cell.csv")
    elif form == "listed events":
        keys["events"] = events_by_sweep(infer(signal=VOLTAGE, current=CURRENT, dt=DT))[0]
    result = infer(**keys)
    assert len(events_by_sweep(result)) == 4 and "gaps" in " ".join(result.notes)
    assert result.summary["intervals"][0] == by_hand.summary["intervals"][0]
    assert_same_curve(result, by_hand)


def test_parts_too_short_to_give_a_period_borrow_it_from_their_neighbours(plain):
    is_kept = np.arange(len(TIMES)) % 500 < 488
    current = CURRENT.copy()
    current[np.flatnonzero(~is_kept)[::12] - 1] = 100  # Each gap cuts a pulse short.
    current[2000:2480] = 0  # In one part, that is the only pulse.
    result = infer(recording=dict(t=TIMES[is_kept], v=VOLTAGE[is_kept], i=current[is_kept]))
    assert result.summary["method"][0] == "direct"
    assert "unstimulated" not in " ".join(result.warnings)
    assert np.nanmax(result.extras["intervals"]["measured"]) <= np.diff(EVENTS).max() + DT
    assert (abs(result.data["z"] - plain.data["z"]) < 2 * result.data["z_sem"]).all()


def test_a_channel_from_python_may_have_over_a_million_samples(plain):
    silence = np.zeros(1_000_000)
    long = infer(signal=np.r_[VOLTAGE, silence - 70], current=np.r_[CURRENT, silence], dt=DT)
    assert_same_curve(long, plain)


def test_padding_is_dropped_and_moves_no_event(plain):
    padded = [np.pad(values, (500, 900), constant_values=np.nan) for values in (VOLTAGE, CURRENT)]
    result = stimlab.run("infer", signal=padded[0], current=padded[1], dt=DT, theta=-10, phases=5)
    np.testing.assert_allclose(events_by_sweep(result), np.add(events_by_sweep(plain), 500 * DT))
    assert_same_curve(result, plain)
    automatic = stimlab.run("infer", signal=padded[0], current=padded[1], dt=DT)
    assert -60 < automatic.protocol["recordings"][0]["theta"] < 30


@pytest.mark.parametrize("spacing", ["rounded", "adaptive"])
def test_uneven_times_are_no_gaps(spacing):
    if spacing == "rounded":
        times = np.round(np.arange(0, 400, 0.0105), 2)  # One step in 20 looks twice as long.
    else:
        times = np.cumsum(np.random.default_rng(0).choice([0.001, 0.01, 0.02], 38_000))
    result = infer(recording=dict(t=times, v=cells.voltage(EVENTS, times)), pulses=cells.PULSES)
    assert len(events_by_sweep(result)) == 1


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("step, rest_samples", [(30, 3_000), (-30, 30_000), (2000, 20_000)])
def test_pulses_are_found_on_a_holding_step(step, rest_samples, noise, plain):
    voltage = np.pad(VOLTAGE, rest_samples, constant_values=-70)
    current = np.pad(CURRENT + step, rest_samples)
    current += noise * np.random.default_rng(0).standard_normal(len(current))
    result = infer(signal=voltage, current=current, dt=DT)
    assert result.summary["method"][0] == "direct"
    # Up to a period is lost at either end of the step, and noise blurs each charge by 1%.
    assert (abs(result.data["z"] - plain.data["z"]) < plain.data["z_sem"] / 2).all()


def test_each_holding_level_has_its_own_period():
    voltage = np.concatenate([VOLTAGE, VOLTAGE[::2]])  # The step makes the cell twice as fast.
    current = np.concatenate([CURRENT, 40 + CURRENT.reshape(-1, 2).max(axis=1)])
    sweeps = events_by_sweep(infer(signal=voltage, current=current, dt=DT))
    np.testing.assert_allclose([np.diff(events).mean() for events in sweeps], [1, 0.5], rtol=0.02)


def test_steps_without_pulses_give_no_curve():
    silence = np.full(500, -70)
    one_step = dict(signal=np.r_[silence, VOLTAGE], current=np.r_[silence, 0 * CURRENT], dt=DT)
    with pytest.raises(stimlab.InputError, match="never varies while the cell fires"):
        infer(**one_step)
    result = infer(
        signal=np.tile(one_step["signal"], 2), current=np.tile(one_step["current"], 2), dt=DT
    )
    assert result.summary["status"][0] == "undetermined"
    assert result.summary["period"][0] == pytest.approx(np.diff(EVENTS).mean(), rel=0.01)


@pytest.mark.parametrize(
    "keys, message",
    [
        (dict(signal=np.nan * VOLTAGE, current=CURRENT, dt=DT), "no two successive samples"),
        (dict(signal=VOLTAGE.reshape(4, -1), current=CURRENT, dt=DT), "one row of samples"),
        (dict(recording=dict(t=TIMES % 200, v=VOLTAGE, i=CURRENT)), "out of order"),
        (
            dict(recording=dict(t_v=TIMES, v=VOLTAGE, t_i=TIMES + 500, i=CURRENT)),
            "no time at which",
        ),
        (
            dict(recording=dict(t_a=TIMES, t_b=TIMES + 1, v=VOLTAGE, i=CURRENT)),
            "could be the times",
        ),
    ],
)
def test_channels_that_do_not_fit_together_are_refused(keys, message):
    with pytest.raises(stimlab.InputError, match=message):
        infer(**keys)
