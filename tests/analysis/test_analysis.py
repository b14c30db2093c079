"""Test the event detector, and the classification of PRCs and locking, on synthetic data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from stimlab.analysis.event_criteria import EventCriteria
from stimlab.analysis.event_detector import EventDetector
from stimlab.experiments.entrain.locking import judge_lock, sustainable_shifts
from stimlab.experiments.prc.curve_types import curve_type, resetting_type

CRITERIA = EventCriteria(theta=0.2, rearm=0.05, prominence=0.03, limit=100.0)

PHASE = np.arange(40) / 40
NO_ERROR = np.zeros(40)  # The standard errors of a curve that is known exactly.
WAVE = np.sin(2 * np.pi * PHASE)


def detect(x, cuts=()):
    """Return the record and onset times of one trace, fed in chunks that are split at `cuts`."""
    x = np.array(x, float)
    detector = EventDetector(CRITERIA, x[:1], logged_onsets=10)
    for chunk in np.split(x[1:], cuts):
        detector.feed(np.arange(1), chunk[None].copy())
    times = detector.onset_log["time"][0]
    return detector.records[0], list(times[~np.isnan(times)])


def test_onsets_are_interpolated_and_a_dip_inside_a_burst_is_no_new_cycle():
    record, times = detect([0, 0.1, 0.3, 0.1, 0.4, 0, 0.8])
    assert times == pytest.approx([1.5, 5.25])
    assert (record["spikes"], record["bursts"], record["peak_to_peak_sum"]) == (2, 1, 0.4)


def test_a_trace_that_starts_above_theta_has_onsets_only_after_falling_below_rearm():
    _, times = detect([0.3, 0.1, 0.4, 0, 0.4, 0, 0.4])
    assert times == [3.5, 5.5]


@pytest.mark.parametrize("diverged_value", [np.nan, np.inf, -1e6])
def test_divergence_is_found_at_its_step(diverged_value):
    record, _ = detect([0, 0.1, 0.1, diverged_value, 0], cuts=[1])
    assert record["diverged"] == 3


@given(st.integers(0, 10**6), st.integers(1, 298))
def test_spikes_are_scipys_peaks_however_the_trace_is_cut_into_chunks(seed, cut):
    x = 0.2 + 0.25 * np.sin(np.random.default_rng(seed).normal(0, 0.15, 300).cumsum())
    record, times = detect(x)
    peaks, _ = find_peaks(x, height=CRITERIA.theta, prominence=CRITERIA.prominence)
    assert record["spikes"] == len(peaks)
    assert detect(x, [cut]) == (record, times)


@given(st.integers(0, 10**6), st.integers(1, 11))
def test_traces_scanned_together_get_the_same_records_as_alone(seed, count):
    random = np.random.default_rng(seed)
    x = 0.2 + 0.25 * np.sin(random.normal(0, 0.15, (count, 600)).cumsum(axis=1))
    x[random.integers(count), random.integers(1, 600)] = np.inf  # One trace diverges.
    together = EventDetector(CRITERIA, x[:, 0], logged_onsets=10)
    together.feed(np.arange(count), x[:, 1:])
    assert list(together.records) == [detect(trace)[0] for trace in x]


def test_resetting_type():
    assert resetting_type((PHASE + 0.1 * WAVE) % 1, NO_ERROR) == "1"
    assert resetting_type(0.1 * WAVE % 1, NO_ERROR) == "0"
    assert resetting_type(PHASE, NO_ERROR + 0.2) == "undetermined"
    assert resetting_type(PHASE, NO_ERROR * np.nan) == "undetermined"


def test_curve_type():
    assert curve_type(WAVE, NO_ERROR) == "II"
    assert curve_type(WAVE + 1, NO_ERROR) == "I"
    assert curve_type(-WAVE - 1, NO_ERROR) == "I"
    assert curve_type(WAVE, NO_ERROR + 0.3) == "undetermined"
    assert curve_type(np.zeros(40), NO_ERROR) == "undetermined"


# Each outcome is (whether it is decided, stimuli in the lock, onsets in the lock).
@pytest.mark.parametrize(
    "interval, outcome",
    [
        pytest.param(100, (True, 1, 1), id="one onset for each stimulus"),
        pytest.param(200, (True, 2, 1), id="one onset for two stimuli"),
        pytest.param(50, (True, 1, 2), id="two onsets for each stimulus"),
        pytest.param(107, (True, 0, 0), id="a fast drift is unlocked"),
        pytest.param(100.1, (False, 0, 0), id="a slow drift is undecided"),
    ],
)
def test_a_slow_drift_is_not_a_lock(interval, outcome):
    onsets = np.arange(10, 10000, interval)
    stimulus_period = 100
    assert judge_lock(onsets, stimulus_period, 10000, 10000)[:3] == outcome


def test_the_holding_range_ignores_jumps():
    curve = 0.01 * WAVE
    curve[3] = 0.4
    assert sustainable_shifts(curve) == pytest.approx((-0.01, 0.01))
