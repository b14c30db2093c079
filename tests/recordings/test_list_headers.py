"""The headers of lists of events and pulses: their units, and columns beyond the expected ones.

In the tables below, ` / ` stands for a new line.
"""

from pathlib import Path

import numpy as np
import pytest
from cells import EVENTS, PULSES, TIMES, voltage, write_csv

import stimlab
from stimlab.recordings.event_and_pulse_lists import put_on_one_clock, read_events, read_pulses

AMPLITUDES = np.full(len(PULSES), 25.0)
WIDTHS = np.full(len(PULSES), 0.002)  # In seconds, like EVENTS and PULSES.


def read_lists(events="time / 1 / 2", pulses="time / 1.5"):
    """Write both tables to files, and return what is read from them."""
    Path("e.csv").write_text(events.replace(" / ", "\n"), "utf-8")
    Path("p.csv").write_text(pulses.replace(" / ", "\n"), "utf-8")
    return put_on_one_clock(read_events(Path("e.csv")), read_pulses(Path("p.csv")), "")


@pytest.mark.parametrize(
    "header, time_factor, width_factor",
    [("time,amplitude,width (s)", 1e3, 1), ("time (s),amplitude,width (us)", 1, 1e6)],
)
def test_the_curve_is_in_the_unit_of_the_events(header, time_factor, width_factor):
    write_csv("e.csv", "Time (ms)", EVENTS * 1e3)
    write_csv("p.csv", header, PULSES * time_factor, AMPLITUDES, WIDTHS * width_factor)
    from_files = stimlab.run("infer", events="e.csv", pulses="p.csv")
    pulses_in_ms = np.column_stack([PULSES * 1e3, AMPLITUDES, WIDTHS * 1e3])
    all_in_ms = stimlab.run("infer", events=EVENTS * 1e3, pulses=pulses_in_ms)
    # The files hold ten digits.
    np.testing.assert_allclose(from_files.data["z"], all_in_ms.data["z"], atol=1e-8)
    assert "in p.csv to ms" in " ".join(from_files.notes)


def test_listed_pulses_take_the_unit_of_a_recording():
    write_csv("v.csv", "time (s),v (mV)", TIMES, voltage(EVENTS, TIMES))
    write_csv("p.csv", "time,amplitude,width (ms)", PULSES, AMPLITUDES, WIDTHS * 1e3)
    from_file = stimlab.run("infer", recording="v.csv", pulses="p.csv")
    in_seconds = stimlab.run("infer", recording="v.csv", pulses=np.c_[PULSES, AMPLITUDES, WIDTHS])
    np.testing.assert_allclose(from_file.data["z"], in_seconds.data["z"], atol=1e-6)


@pytest.mark.parametrize(
    "events_name", ["Time (ms)", "t_ms", "Time..ms.", "time [ msec ]", "time (in ms)", "ms"]
)
@pytest.mark.parametrize(
    "width_name, width", [("width (s)", 0.002), ("dur_µs", 2000), ("Width.sec.", 0.002)]
)
def test_a_unit_is_found_however_it_is_written(events_name, width_name, width):
    lists = read_lists(f"{events_name} / 10 / 20", f"time,amplitude,{width_name} / 15,3,{width}")
    assert lists.pulses.widths == pytest.approx([2])
    assert lists.pulses.charges == pytest.approx([6])
    assert not lists.warnings


@pytest.mark.parametrize(
    "events",
    [
        "# NEST version: 3.6 / sender\ttime_ms / 7\t1.5 / 7\t2.5",
        "spike_times,spike_clusters,amplitudes / 1.5,4,20.1 / 2.5,4,19.3",
        "timestamps population node_ids / 1.5 v1 0 / 2.5 v1 0",
        "Trace\tState\tEvent Start Time (ms)\tTime to Peak (ms) / 1\tA\t1.5\t0.4 / 1\tA\t2.5\t0.3",
        "id,time / 17,1.5 / 23,2.5",
        "event,time / spike,1.5 / spike,2.5",
        "stim_time,spike_time / 1.1,1.5 / 2.1,2.5",
    ],
)
def test_one_cell_is_read_and_other_columns_get_a_note(events):
    lists = read_lists(events)
    assert lists.events.tolist() == [1.5, 2.5]
    assert "not used" in lists.notes[0]
    assert not lists.warnings


@pytest.mark.parametrize(
    "name",
    ["cluster", "cluster_id", "spike_clusters", "Unit", "sender", "node_ids", "Channel", "i"],
)
@pytest.mark.parametrize("first, second", [("3", "7"), ("a", "b")])
def test_several_cells_are_refused_with_the_way_to_pick_one(name, first, second):
    with pytest.raises(stimlab.InputError, match=f"line 3: '{name}' has 2 .* rows where '{name}'"):
        read_lists(f"{name},time / {first},1.5 / {second},1.6 / {first},2.5")


@pytest.mark.parametrize(
    "pulses",
    [
        "trial,channel,time,amplitude / 1,2,0.5,3 / 1,2,1.5,4",
        ",amplitude,time / 4,3,0.5 / 9,4,1.5",
        "# pulses of Monday / 0.5 3 / 1.5 4",
    ],
)
def test_pulses_may_have_columns_that_only_label_them(pulses):
    read = read_lists(pulses=pulses).pulses
    assert read.times.tolist() == [0.5, 1.5]
    assert read.charges.tolist() == [3, 4]


@pytest.mark.parametrize("name", ["amp_pA", "AMPLITUDE (PA)", "Amplitude..pA.", "current [ pA ]"])
def test_amplitudes_keep_their_unit(name):
    assert read_lists(pulses=f"time,{name} / 0.5,3").pulses.unit == "pA"


def test_amplitudes_that_count_up_are_not_taken_for_row_numbers():
    assert read_lists(pulses="amplitude,time / 1,0.5 / 2,1.5").pulses.charges.tolist() == [1, 2]


SAMPLES = " / ".join(f"{row / 10},{int(row == 5)}" for row in range(20))


@pytest.mark.parametrize(
    "tables, phrase",
    [
        (dict(events="note / 1 / 2"), "no column holds times"),
        (dict(pulses="note / 1 / 2"), "no column holds times"),
        (dict(events="trial,time / 1,0.1 / 2,0.2 / 1,0.3"), "mixes several sweeps"),
        (dict(events="time,time / 0.1,0.2 / 0.3,0.4"), "could each hold the times"),
        (dict(events=f"time,spike / {SAMPLES}"), "marks only some of these rows"),
        (dict(pulses=f"time,current / {SAMPLES}"), "samples of a current"),
        (dict(pulses="time,electrode / 0.5,A / 1.5,B"), "'electrode' has 2 values"),
        (dict(pulses="amplitude,width / 5,0.1 / 10,0.1"), "'amplitude' does not hold times"),
        (dict(pulses="time (s),width (samples) / 1.5,2"), "cannot be converted"),
        (dict(pulses="time (s),width (0.1 ms) / 1.5,2"), "cannot be converted"),
        (dict(pulses="time (s),width (mV) / 1.5,2"), "cannot be converted"),
        (dict(pulses="time,amplitude,units / 1,2,pA / 2,2,nA"), "'units' holds units"),
        (dict(pulses="time,width,width_unit / 1.5,2,ms"), "'width_unit' holds units"),
        (
            dict(pulses="# time, then width, then amplitude, all SI / 1 0.1 5"),
            "looks like a header",
        ),
    ],
)
def test_a_list_that_would_be_misread_is_refused(tables, phrase):
    with pytest.raises(stimlab.InputError, match=phrase):
        read_lists(**tables)


@pytest.mark.parametrize(
    "tables, phrase",
    [
        (dict(pulses="time,width (ms) / 1.5,2"), "'width (ms)' in p.csv was not converted"),
        (dict(events="t (ticks) / 1 / 2", pulses="t (s) / 1.5"), "'t (ticks)' in e.csv was not"),
        (dict(events="Zelle,time / 1,0.1 / 2,0.2 / 1,0.3"), "'Zelle' has 2 values"),
        (dict(events="time,label / 0.1,a / 0.2,b / 0.3,a"), "'label' has 2 values"),
        (dict(events="sweep,time / 1,0.1 / 1,0.2 / 2,5.3"), "read as one sweep"),
    ],
)
def test_what_may_be_misread_gets_a_warning(tables, phrase):
    (warning,) = read_lists(**tables).warnings
    assert phrase in warning
