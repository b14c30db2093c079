import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from stimlab.analysis.event_criteria import EventCriteria
from stimlab.analysis.event_detector import EventDetector
from stimlab.experiments.entrain.locking import holding_range, judge
from stimlab.experiments.prc.curve_types import curve_type, resetting_type


def detect(x, cuts=()):
    x = np.array(x, float)
    detector = EventDetector(EventCriteria(0.2, 0.05, 0.03, 100.0), x[:1], keep=10)
    for piece in np.split(x[1:], cuts):
        detector.feed(np.arange(1), piece[None].copy())
    times = detector.onset_log["time"][0]
    return detector.records[0], list(times[~np.isnan(times)])


def test_onsets_are_interpolated_and_a_dip_inside_a_burst_is_no_new_cycle():
    record, times = detect([0, 0.1, 0.3, 0.1, 0.4, 0, 0.8])
    assert times == pytest.approx([1.5, 5.25])
    assert (record["spikes"], record["bursts"], record["peak_to_peak_sum"]) == (2, 1, 0.4)


def test_a_trace_that_starts_above_threshold_has_its_later_onsets():
    assert detect([0.3, 0.1, 0.4, 0, 0.4, 0, 0.4])[1] == [3.5, 5.5]


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e6])
def test_divergence_is_found_at_its_step(wild):
    assert detect([0, 0.1, 0.1, wild, 0], cuts=[1])[0]["diverged"] == 3


@given(st.integers(0, 10**6), st.integers(1, 298))
def test_spikes_are_scipys_peaks_in_any_chunks(seed, cut):
    x = 0.2 + 0.25 * np.sin(np.random.default_rng(seed).normal(0, 0.15, 300).cumsum())
    record, times = detect(x)
    assert record["spikes"] == len(find_peaks(x, height=0.2, prominence=0.03)[0])
    assert detect(x, [cut]) == (record, times)


@given(st.integers(0, 10**6), st.integers(1, 11))
def test_traces_side_by_side_are_each_found_as_if_alone(seed, count):
    draw = np.random.default_rng(seed)
    x = 0.2 + 0.25 * np.sin(draw.normal(0, 0.15, (count, 600)).cumsum(axis=1))
    x[draw.integers(count), draw.integers(1, 600)] = np.inf
    together = EventDetector(EventCriteria(0.2, 0.05, 0.03, 100.0), x[:, 0], keep=10)
    together.feed(np.arange(count), x[:, 1:])
    assert list(together.records) == [detect(trace)[0] for trace in x]


PHASE, EXACT = np.arange(40) / 40, np.zeros(40)
WAVE = np.sin(2 * np.pi * PHASE)


def test_resetting_type():
    assert resetting_type((PHASE + 0.1 * WAVE) % 1, EXACT) == "1"
    assert resetting_type(0.1 * WAVE % 1, EXACT) == "0"
    assert resetting_type(PHASE, EXACT + 0.2) == "undetermined"
    assert resetting_type(PHASE, EXACT * np.nan) == "undetermined"


def test_curve_type():
    assert curve_type(WAVE, EXACT) == "II"
    assert curve_type(WAVE + 1, EXACT) == curve_type(-WAVE - 1, EXACT) == "I"
    assert curve_type(WAVE, EXACT + 0.3) == curve_type(EXACT, EXACT) == "undetermined"


@pytest.mark.parametrize(
    "interval, verdict",
    [(100, (1, 1, 1)), (200, (1, 2, 1)), (50, (1, 1, 2)), (107, (1, 0, 0)), (100.1, (0, 0, 0))],
)
def test_a_slow_drift_is_not_a_lock(interval, verdict):
    assert judge(np.arange(10, 10000, interval), 100, 10000, 10000)[:3] == verdict


def test_the_holding_range_ignores_jumps():
    curve = 0.01 * WAVE
    curve[3] = 0.4
    assert holding_range(curve) == pytest.approx((-0.01, 0.01))
