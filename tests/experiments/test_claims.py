"""The claims of the paper that hold, and what the mixture adds. See docs/methods/paper.md."""

import numpy as np
import pytest

import stimlab


def rates(model, **settings):
    """Return the data of `rates` for one model, with eight trials unless `settings` differ."""
    return stimlab.run("rates", models=model, **dict(trials=8) | settings).data


@pytest.mark.parametrize("figure", ["fig02a", "fig02b", "fig02c"])
def test_noise_makes_a_silent_neuron_fire(figure):
    spikes = stimlab.run(figure, sigma=[0, 0.005], x0=0.046, y0=-0.0024, steps=20000).summary[
        "spikes"
    ]
    assert spikes[0] == 0 and spikes[1] > 10


def test_with_weak_noise_the_maps_and_rates_agree():
    grid = dict(J=[0.056, 0.066, 0.078], beta=[0, 0.2, 0.3, 0.4])
    network, meanfield = (rates(model, **grid) for model in ("network", "meanfield"))
    for column in "rate", "period", "peak_to_peak":
        np.testing.assert_allclose(meanfield[column], network[column], rtol=0.05)


def test_a_kick_gives_one_spike_or_three_and_the_same_trace():
    summary = stimlab.run("fig04b").summary
    assert list(summary["spikes"]) == [1, 1, 3, 3] and list(summary["rms_error"][1::2]) == [0, 0]


def test_noise_flattens_the_transition():
    weak, strong = (rates("network", J="0.044:0.06:0.002", sigma=s)["rate"] for s in (0.001, 0.05))
    assert np.diff(strong).max() < np.diff(weak).max() / 3


def test_the_mean_field_lacks_noise_induced_bursts_and_the_warning_suggests_the_mixture():
    result = stimlab.run("rates", J=0.047, beta=0.2, sigma=0.02)
    assert result.data["rate"][0] > 0 == result.data["rate"][1]
    assert "mixture" in result.warnings[-1]


def test_larger_networks_near_the_mean_field():
    point = dict(J=0.048, beta=0.2, sigma=0.05)
    small, middle, large = rates("network", N=[100, 500, 1500], **point)["rate"]
    assert small > middle > large >= rates("meanfield", **point)["rate"][0] == 0


def test_late_excitation_advances_and_late_inhibition_delays():
    late = stimlab.run("prc-spiking", phases=10, trials=10).data.where(phase=0.9)
    assert list(np.sign(late["shift"])) == list(np.sign(late["amplitude"]))


def test_the_bursting_curve_scatters_inside_the_burst():
    sem = stimlab.run("prc-bursting", phases=10, trials=20, amplitude=0.01).data["shift_sem"]
    assert sem[1] > 50 * sem[4]


def test_pulse_responses_agree_without_noise_and_not_in_the_third_case():
    assert stimlab.run("fig11a").summary["rms_error"][1] == 0
    assert stimlab.run("fig11g").summary["rms_error"][1] > 0.03


def test_the_strong_pulse_breaks_the_closures_but_not_the_network_or_mixture():
    result = stimlab.run("fig11d", models=["network", "meanfield", "gaussian", "mixture"])
    assert list(result.summary["status"]) == ["ok", "diverged", "diverged", "ok"]
    assert (
        "meanfield diverged at step 117" in result.warnings[0] and "mixture" in result.warnings[0]
    )
    assert np.isfinite(result.data.where(model="network")["x"]).all()
    assert result.summary["rms_error"][3] < 0.01
    assert stimlab.run("fig11d", models="mixture", trials=1000).summary["status"][0] == "ok"


@pytest.mark.parametrize("beta, N", [(0.2, 100), (0.4, 100), (0.2, 500)])
def test_the_mixture_follows_the_network_under_strong_noise(beta, N):
    grid = dict(J=[0.045, 0.052, 0.08], sigma=[0.01, 0.05], beta=beta, N=N, trials=20)
    network, mixture = (rates(model, **grid) for model in ("network", "mixture"))
    allowed = 0.01 * network["rate"] + 4 * np.hypot(network["rate_sem"], mixture["rate_sem"])
    assert (np.abs(mixture["rate"] - network["rate"]) <= allowed).all()
