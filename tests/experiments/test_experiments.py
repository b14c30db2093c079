"""Stimuli reach every model as they are described, and each experiment measures what it says."""

import tracemalloc

import numpy as np
import pytest
from support import ALL_MODELS, REGIMES

import stimlab
from stimlab.stimuli import SHAPES

# Settings that keep each experiment quick.
TINY = {
    "prc": dict(phases=3, steps=1000),
    "pulse": {},
    "trace": {},
    "rates": dict(J=0.06, steps=1000),
    "threshold": {},
    "entrain": dict(phases=4, steps=1500),
}


def current(stimulus, steps):
    """Return the current and X at each step of a noiseless `pulse` run with this stimulus."""
    data = stimlab.run("pulse", stimulus=stimulus, steps=steps, models="meanfield", sigma=0).data
    return data["stimulus"], data["x"]


@pytest.mark.parametrize("start", [0, 7, 100003])
def test_a_pulse_lasts_exactly_its_width(start):
    stimulus, x = current({"amplitude": 0.01, "width": 10, "start": start}, start + 30)
    assert list(np.flatnonzero(stimulus)) == list(range(start, start + 10))
    assert x[start : start + 2] == pytest.approx([0.02, 0.03], abs=1e-12)


@pytest.mark.parametrize("order", [1, -1])
def test_overlapping_stimuli_add(order):
    both = [dict(amplitude=0.05, start=25, width=25), dict(amplitude=-0.05, start=40, width=40)]
    expected = [0] * 25 + [0.05] * 15 + [0] * 10 + [-0.05] * 30 + [0]
    assert list(current(both[::order], 80)[0]) == expected


@pytest.mark.parametrize(
    "stimulus, expected",
    [
        (dict(shape="train", width=1, period=3), [0, 4, 0, 0, 4, 0, 0, 4, 0]),
        (dict(shape="train", width=2, period=3, count=2), [0, 4, 4, 0, 4, 4, 0, 0, 0]),
        (dict(shape="biphasic", width=2, gap=1), [0, 4, 4, 0, -4, -4, 0, 0, 0]),
        (dict(shape="biphasic", period=3, count=2), [0, 4, -4, 0, 4, -4, 0, 0, 0]),
        (dict(shape="ramp", width=4), [0, 1, 2, 3, 4, 0, 0, 0, 0]),
        (dict(shape="sine", period=4, width=6), [0, 0, 4, 0, -4, 0, 4, 0, 0]),
        (dict(shape="waveform", values=[1, -0.5]), [0, 4, -2, 0, 0, 0, 0, 0, 0]),
    ],
)
def test_each_shape_gives_its_current(stimulus, expected):
    assert 100 * current(stimulus | dict(amplitude=0.04, start=1), 8)[0] == pytest.approx(expected)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("experiment", TINY)
def test_every_shape_and_sum_reaches_every_model_alike(experiment, shape):
    first = {"shape": shape, "amplitude": 0.02, "start": 3}
    first |= {"values": [1, 0.5]} if shape == "waveform" else {"width": 5}
    if experiment == "entrain":  # A sine's width is how long it lasts.
        first |= {"period": 140, "width": 10**6} if shape == "sine" else {"period": 140}
    settings = dict(sigma=0, trials=1, models=ALL_MODELS, **TINY[experiment])
    second = {"amplitude": 0.003, "width": 20, "start": 2}
    both, one = (stimlab.run(experiment, stimulus=s, **settings) for s in ([first, second], first))
    blank = {"model": 0, "agreement": 0}
    rows = [[row | blank for row in both.data.where(model=m).rows()] for m in ALL_MODELS]
    assert rows[0][0]["status"] == "ok" and rows == [rows[0]] * 4
    assert both.data != one.data


@pytest.mark.parametrize("sigma", [0, 0.001])
def test_each_regime_preset_gets_its_own_label(sigma):
    data = stimlab.run("rates", regime=list(REGIMES), sigma=sigma, trials=4, models=ALL_MODELS).data
    assert list(data["regime"]) == list(data["preset"])


def test_rates_finds_the_onset_and_reports_silence_as_rate_zero():
    result = stimlab.run("rates", J="0.054:0.046:-0.002", sigma=0, trials=2, steps=3000)
    assert list(result.summary["onset_J"]) == [0.05, 0.05]
    row = next(result.data.where(J=0.046).rows())
    assert (row["rate"], row["period"], row["status"]) == (0, None, "no-oscillation")


def test_rates_memory_does_not_grow_with_steps():
    def peak(steps):
        tracemalloc.start()
        stimlab.run("rates", regime="bursting", N=1, trials=4, steps=steps, workers=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(2_000_000) < 1.15 * peak(200_000)  # Both have several whole chunks.


def test_a_given_start_is_used_as_it_is_and_otherwise_trials_differ():
    given = stimlab.run("trace", x0=0.25, y0=0.01, transient=0, trials=3, models="meanfield").data
    assert (given["x"][0], given["y"][0], given["x_sd"].max()) == (0.25, 0.01, 0)
    assert stimlab.run("trace", trials=3, models="meanfield").data["x_sd"].min() > 0


def test_pulse_summarises_its_trials():
    result = stimlab.run("pulse", amplitude=[0.05, 0.1229, 0.3], width=1, N=10, trials=200)
    network = result.summary.where(model="network")
    assert network["response_probability"] == pytest.approx([0, 0.5, 1], abs=0.15)
    assert np.isnan(network["latency"][0]) and network["latency"][2] == pytest.approx(0.6, abs=0.01)
    x = [result.data.where(model=m, amplitude=0.3)["x"] for m in ("network", "meanfield")]
    assert result.summary["rms_error"][-1] == pytest.approx(np.sqrt(np.mean((x[0] - x[1]) ** 2)))


def test_the_excitability_threshold_is_that_of_a_one_step_pulse():
    kick = stimlab.run("threshold", width=1, sigma=0).data["threshold"][0]
    summary = stimlab.run("excitability", x0=0.3, y0=0).summary
    assert summary["threshold"] == pytest.approx(0.02 + kick, abs=2e-5)


def test_a_noisy_threshold_fires_half_of_the_trials():
    settings = dict(N=10, sigma=0.005, width=5, models="network", trials=100)
    (row,) = stimlab.run("threshold", **settings).data.rows()
    amplitudes = [row["threshold_low"], row["threshold"], row["threshold_high"]]
    fired = stimlab.run("pulse", amplitude=amplitudes, **settings).summary["response_probability"]
    assert fired == pytest.approx([0.40, 0.5, 0.61])  # The exact 95% interval for n = 100.


def test_chronaxie_needs_twice_the_rheobase():
    row = next(stimlab.run("threshold", sigma=0).summary.rows())
    around = stimlab.run("threshold", sigma=0, width=[7, 8]).data["threshold"][[0, 2]]
    assert 7 < row["chronaxie"] < 8 and around[0] > 2 * row["rheobase"] > around[1]


def test_refractory_and_rebound_thresholds():
    quiet = dict(sigma=0, trials=1, models="meanfield")
    curve = stimlab.run("threshold-refractory", start=[140, 2000], **quiet).data["threshold"]
    assert curve[0] > 1.5 * curve[1] and curve[1] == pytest.approx(0.12294, rel=1e-3)
    rebound = stimlab.run("threshold-rebound", width=50, **quiet).data["threshold"][0]
    pulses = stimlab.run("pulse", amplitude=[0.999 * rebound, rebound], **quiet).summary
    assert rebound < 0 and list(pulses["response_probability"]) == [0, 1]


@pytest.mark.parametrize(
    "settings, status", [(dict(regime="spiking"), "spontaneous"), (dict(theta=3), "no-response")]
)
def test_threshold_says_when_there_is_none(settings, status):
    result = stimlab.run("threshold", width=1, sigma=0, trials=1, **settings)
    assert set(result.data["status"]) == {status} and np.isnan(result.data["threshold"]).all()
    assert len(result.warnings) == 2


def test_entrain_finds_other_ratios_and_no_lock_without_a_stimulus():
    data = stimlab.run(
        "entrain", amplitude=[0, 0.01], period=[75, 150, 301], models="meanfield"
    ).data
    assert list(data["locking"]) == [None, None, None, "2:1", "1:1", "1:2"]


def test_stability_of_the_single_neuron_and_its_limits():
    sweep = dict(J=[0.04, 0.05], steps=100, models=["network", "mixture", "gaussian"])
    result = stimlab.run("stability", sigma=0, **sweep)
    exact = min(np.roots([-3, 2.2, -0.1 + 0.01]))  # G′(J) = −ε
    assert result.summary["bifurcation_J"][[0, 2]] == pytest.approx(exact, abs=1e-10)
    assert list(result.data.where(model="network")["stable"]) == [1, 0]
    with pytest.raises(stimlab.NoResultError, match="with noise it has no fixed point"):
        stimlab.run("stability", models="network")
