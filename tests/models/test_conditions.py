"""`gaussian` and `mixture` on awkward conditions, and on populations of a few neurons."""

import numpy as np
import pytest
from support import doubts_accuracy

import stimlab


def neuron(next_state, theta=5, rearm=4):
    """Return a neuron that starts at 0. By default, its X never rises far enough to count."""
    return {
        "state": dict.fromkeys(next_state, 0),
        "next": next_state,
        "scales": {"swing": 1, "current": 1, "period": 20},
        "defaults": {"theta": theta, "rearm": rearm, "prominence": 0.05},
    }


def adapting(spike):
    """Return an integrate-and-fire neuron whose adaptation grows when `spike` holds."""
    next_state = {"v": "0 if v > 1 else 0.9*v + 0.25 - a + I", "a": f"0.97*a + 0.02*({spike})"}
    return neuron(next_state, theta=0.6, rearm=0.4)


def trace(equations, **settings):
    return stimlab.run("trace", neuron=equations, **dict(trials=1, transient=0) | settings)


@pytest.mark.parametrize("spike", ["H(v - 1)", "1 - (v < 1)", "v/3 > 1/3", "H(2 - 2*v) < 0.5"])
@pytest.mark.parametrize("model", ["gaussian", "mixture"])
def test_it_does_not_matter_how_one_threshold_is_written(spike, model):
    settings = dict(models=model, N="inf", c=0.1, sigma=0.01, steps=40)
    rewritten = trace(adapting(spike), **settings).data["y"]
    as_in_the_reset = trace(adapting("v > 1"), **settings).data["y"]
    np.testing.assert_allclose(rewritten, as_in_the_reset, atol=1e-9)


@pytest.mark.parametrize("spike", ["H(v - 1)", "v > 0.999", "v > 1.002"])
def test_equal_or_close_thresholds_keep_the_networks_rhythm(spike):
    settings = dict(models="network,mixture", N=2000, c=0.1, sigma=0.01, steps=3000, trials=2)
    data = stimlab.run("rates", neuron=adapting(spike), **settings).data
    assert data["period"][1] == pytest.approx(data["period"][0], rel=0.01)
    assert data["peak_to_peak"][1] == pytest.approx(data["peak_to_peak"][0], rel=0.03)


def test_a_staircase_of_conditions_biases_neither_way():
    stairs = " + ".join(f"H(x - ({level:.3f}))" for level in np.linspace(-0.03, 0.03, 6))
    equations = neuron({"x": f"0.7*x - 0.02 + I + ({stairs})/150"})
    data = trace(equations, models="mixture", N="inf", c=0, sigma=0.05, steps=500).data
    assert abs(data["x"][100:].mean()) < 0.02 * data["var_x"][-1] ** 0.5


def test_more_parts_than_the_mixture_has_room_for_get_a_warning():
    signs = " + ".join(f"H(x - {k}*y)" for k in range(-4, 5))
    next_state = {"x": f"0.5*x + I + 0.01*({signs})", "y": "0.5*y + 0.3*x + 0.1*H(I)"}
    settings = dict(models="mixture", N="inf", c=0, sigma=0.01, steps=100)
    assert "--groups" in " ".join(trace(neuron(next_state), groups=1, **settings).warnings)


def test_a_sliver_that_is_truncated_again_and_again_does_not_vanish():
    equations = neuron({"x": "0.9*x + 0.000001*abs(x) + I"})
    data = trace(equations, models="mixture", N="inf", groups=200, c=0, sigma=0.1, steps=300).data
    # The stationary variance is σ²/(1 − 0.9²).
    assert data["var_x"][-1] == pytest.approx(0.01 / 0.19, rel=1e-3)


@pytest.mark.parametrize("N, groups", [(3, 2), (30, 24), (30, 96), (100, 24)])
def test_a_condition_that_changes_nothing_costs_no_variance(N, groups):
    equations = neuron({"x": "0.9*x + (I if I > 0 else 1.000001*I)"})
    data = trace(equations, models="mixture", N=N, groups=groups, c=0, sigma=0.1, steps=60_000).data
    exact = 0.01 * (1 - 1 / N) / 0.19  # A sample has 1 − 1/N of the stationary σ²/(1 − 0.9²).
    assert data["var_x"].mean() == pytest.approx(exact, rel=0.05)  # Four standard errors at N = 3.


def test_a_wide_noisy_population_keeps_its_tail():
    # y is the share of neurons beyond two stationary deviations, which is Φ(−2) = 0.02275.
    equations = neuron({"x": "0.5*x + I", "y": f"H(x - {2 * 0.1 / 0.75**0.5})"})
    data = trace(equations, models="mixture", N="inf", c=0, sigma=0.1, steps=300).data
    assert data["y"][100:].mean() == pytest.approx(0.02275, rel=0.05)


def test_a_noisy_population_that_rests_on_a_kink_has_its_fixed_point():
    settings = dict(
        neuron=neuron({"x": "0.5*x + 0.3*abs(x) + I"}), models="gaussian", c=0, sigma=0.1
    )
    fixed_point = stimlab.run("stability", trials=1, steps=100, limit=100, **settings).data
    settled = stimlab.run("trace", trials=1, steps=300, **settings).data
    assert fixed_point["x"][0] == pytest.approx(settled["x"][-1]) and fixed_point["x"][0] > 0.05


@pytest.mark.parametrize("N", [1000, "inf"])
def test_neurons_stay_apart_in_a_variable_that_changes_for_the_first_time(N):
    next_state = {"x": "x + 0.05*(1.5*h - x) + I", "h": "-1 if x > 1 else (1 if x < -1 else h)"}
    relay = {"state": {"x": 0, "h": 1}, "next": next_state}
    settings = dict(neuron=relay, theta=0.3, rearm=-0.3, c=0.2, sigma=0.01, trials=8, steps=3000)
    network = stimlab.run("rates", models="network", N=1000, **settings).data["rate"]
    mixture = stimlab.run("rates", models="mixture", N=N, **settings).data["rate"]
    assert mixture == pytest.approx(network, rel=0.02)


def excitable():
    """Return a FitzHugh–Nagumo neuron at rest, which only noise makes fire."""
    next_state = {"x": "x + 0.3*(x - x^3/3 - y) + I", "y": "y + 0.03*(x + 1.1)"}
    return neuron(next_state, theta=0.5, rearm=-0.5) | {"scales": {"swing": 4, "period": 100}}


def test_chance_firing_of_a_few_neurons_that_share_components_gets_a_warning():
    def warnings(**more):
        settings = dict(neuron=excitable(), models="mixture", N=25, c=0.1, sigma=0.14, trials=4)
        return " ".join(stimlab.run("rates", **settings | {"groups": 24} | more).warnings)

    assert "at least N" in warnings() and "at least N" in warnings(c=[1, 0.1])
    default_neuron = dict(neuron="courbage-nekorkin", J=0.04, beta=0, sigma=0.02, N=100)
    assert "at least N" in warnings(**default_neuron)
    assert "--groups" not in warnings(groups=25) + warnings(c=1) + warnings(sigma=0)


@pytest.mark.parametrize("N", [2, 9])
def test_with_a_component_for_each_neuron_the_mixture_is_the_network(N):
    settings = dict(models="network,mixture", N=N, c=0.1, sigma=0.1, trials=60, steps=20_000)
    data = stimlab.run("rates", neuron=excitable(), **settings).data
    assert abs(np.diff(data["rate"])) < 4 * np.hypot(*data["rate_sem"])


def test_a_curved_condition_that_its_plane_misses_gets_a_warning():
    def warnings(condition):
        equations = neuron({"x": "0.5*x + I", "y": f"1 if {condition} else 0"})
        return " ".join(trace(equations, models="mixture", c=0, sigma=0.03, steps=50).warnings)

    for condition in "x^2 > 0.0036", "(3*x)^2 > 0.0036", "x^3 > 0.0002", "exp(40*x) > 10":
        assert "components are too few" in warnings(condition)
    assert not doubts_accuracy(warnings("x^2 > 0.09") + warnings("abs(x) > 0.06"))


@pytest.mark.parametrize(
    "more",
    [
        dict(spread={"d": 0.05}),
        dict(spread={"J": 0.01, "beta": 0.05, "x": 0.02}),
        dict(spread={"J": 0.01}, amplitude=0.05, start=20, width=10, fraction=0.25),
    ],
)
def test_without_noise_a_few_heterogeneous_neurons_are_the_networks_own(more):
    settings = dict(N=20, sigma=0, c=0.02, x0=0.3, y0=0, transient=0, steps=150, trials=1, seed=3)
    x = stimlab.run("trace", models="network,mixture", **settings, **more).data["x"].reshape(2, -1)
    np.testing.assert_allclose(x[1], x[0], atol=1e-9)
