"""An event that was missed, or found where there was none, does not bend the curve."""

from types import SimpleNamespace

import numpy as np
import pytest
from cells import EVENTS, PULSES

import stimlab
from stimlab.recordings.recorded_sweeps import _ordinary_intervals

EVERY_FORTIETH = np.arange(20, len(EVENTS) - 1, 40)


def curve(events):
    result = stimlab.run("infer", events=events, pulses=PULSES, phases=5)
    return result.data, " ".join([*result.warnings, *result.notes])


@pytest.mark.parametrize("fault", ["missed", "false"])
def test_the_curve_is_that_of_the_true_events(fault):
    if fault == "missed":
        events = np.delete(EVENTS, EVERY_FORTIETH)
    else:
        midway = (EVENTS[EVERY_FORTIETH] + EVENTS[EVERY_FORTIETH + 1]) / 2
        events = np.sort(np.concatenate([EVENTS, midway]))
    true, _ = curve(EVENTS)
    found, messages = curve(events)
    assert (np.abs(found["z"] - true["z"]) < true["z_sem"]).all()
    assert "missed or a false event" in messages


def test_delays_of_every_size_are_kept():
    lengths = np.ones(500)
    lengths[::20] = np.linspace(1, 2.1, 25)
    sweep = SimpleNamespace(events=np.concatenate([[0], np.cumsum(lengths)]))
    assert _ordinary_intervals([sweep])[0].all()


@pytest.mark.parametrize("cv", [0.02, 0.1, 0.2])
def test_a_cell_without_such_faults_keeps_its_intervals(cv):
    lengths = np.random.default_rng(0).gamma(1 / cv**2, cv**2, 2000)
    assert _ordinary_intervals([SimpleNamespace(events=np.cumsum(lengths))])[0].all()
