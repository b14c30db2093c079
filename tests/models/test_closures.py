"""`gaussian` and `mixture` from any neuron's equations, against quadrature and the network."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy import stats
from support import doubts_accuracy, members_of, point_of, resolved
from test_circuits import PAIR, RING, TINY, stimulus_keys

import stimlab
from stimlab import models
from stimlab.models.mixture.llvm import cubature
from stimlab.neurons import shipped
from stimlab.neurons.evaluation import evaluate
from stimlab.neurons.tree import INPUT
from stimlab.simulation import initial_states, runs

REDUCED = ["gaussian", "mixture"]
CHAOTIC = dict(neuron="rulkov-chaotic", regime="bursting", c=0.1, sigma=0.03)
DEFAULT_NEURON_TEXT = shipped.path("courbage-nekorkin").read_text("utf-8")
DEFAULT_NEURON_COPY = yaml.safe_load(DEFAULT_NEURON_TEXT) | {"name": "copy"}
"""The Courbage–Nekorkin map under another name, so that its closed form is not used."""
OBSERVED_MOMENTS = 5
"""The entries of `gaussian`'s state vector that come before the components' own moments."""


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7])
def test_the_cubature_rules_have_the_moments_of_the_normal(size):
    weights, points = map(np.array, zip(*cubature.normal_rule(size)))
    direction = np.linspace(1, 2, size)  # Oblique, so that mixed moments count too.
    projected = points @ direction / np.linalg.norm(direction)
    moments = [weights @ projected**k for k in range(1, 6)]
    assert moments == pytest.approx([0, 1, 0, 3, 0], abs=1e-12)


def test_gaussian_is_exact_for_a_linear_map_with_a_spread_a_delay_and_a_fraction():
    next_state = {"x": "0.8*x - 0.3*y + k + I", "y": "0.9*y + 0.1*x + 0.5*I"}
    neuron = {"parameters": {"k": 0.1}, "state": {"x": 1, "y": 0}, "next": next_state}
    given = dict(neuron=neuron, theta=9, rearm=0, c=0.3, sigma=0.2, delay=2, transient=0, steps=40)
    pulse = dict(amplitude=1, start=3, width=4, fraction=0.25)
    data = stimlab.run("trace", models="gaussian", spread=dict(k=0.1, y=0.3), **given, **pulse).data

    # The exact moments of (x, y, k), for the stimulated subpopulation and for the other.
    input_gains = np.array([1, 0.5, 0])
    shares = np.array([0.25, 0.75])
    uncoupled = np.array([[0.8, -0.3, 1], [0.1, 0.9, 0], [0, 0, 1]])
    step = uncoupled - 0.3 * np.outer(input_gains, [1, 0, 0])
    means = np.tile([1, 0, 0.1], (2, 1))
    covariance = np.diag([0, 0.3**2, 0.1**2])
    X = [1, 1, 1]  # With the two steps of history that the delay needs.
    for n in range(40):
        currents = np.array([1 if 3 <= n < 7 else 0, 0])
        means = means @ step.T + np.outer(0.3 * X[-3] + currents, input_gains)
        covariance = step @ covariance @ step.T + 0.2**2 * np.outer(input_gains, input_gains)
        X.append(shares @ means[:, 0])
        variance = covariance[0, 0] + shares @ (means[:, 0] - X[-1]) ** 2
        expected = X[-1], shares @ means[:, 1], variance
        recorded = [data[name][n + 1] for name in ("x", "y", "var_x")]
        assert recorded == pytest.approx(expected, abs=1e-12)


def initial_vector(linearisation, point):
    """Return the state vector with which `gaussian` starts a free run."""
    starts = initial_states.for_free_run(
        models.MODELS["gaussian"], point, [0], runs.trial_seeds(point, [0])
    )
    return linearisation.initial_state(starts)


def one_step(neuron, mean, deviations, sigma, rule):
    """Step a correlated Gaussian once, by the `gaussian` model and by dense quadrature.

    `rule` has the nodes and weights along each axis of the state and of the noise. Return the
    model's moments, the quadrature's, and a size for each: a deviation, or the product of two.
    """
    point = point_of("trace", neuron=neuron, c=0.3, sigma=sigma)
    size = len(mean)
    correlations = 0.6 * np.eye(size) + 0.4
    factor = np.diag(deviations) @ np.linalg.cholesky(correlations)

    def in_vector_order(means, covariance):
        return np.concatenate([[means[j], *covariance[j:, j]] for j in range(size)])

    linearisation = models.MODELS["gaussian"].linearise(point.circuit)
    vector = initial_vector(linearisation, point)
    vector[OBSERVED_MOMENTS:] = in_vector_order(mean, factor @ factor.T)
    linearisation.orbit(vector, 1)

    nodes, node_weights = rule
    axes = np.array(np.meshgrid(*[nodes] * (size + 1))).reshape(size + 1, -1)
    axis_weights = np.meshgrid(*[node_weights / node_weights.sum()] * (size + 1))
    weights = np.prod(axis_weights, axis=0).ravel()
    states = np.array(mean)[:, None] + factor @ axes[:-1]
    inputs = 0.3 * (mean[0] - states[0]) + sigma * axes[-1]
    equations = point.population.neuron.equations
    with_input = replace(equations, variables=(*equations.variables, INPUT))
    parameters = point.population.parameter_values
    after = evaluate(with_input, parameters, equations.next, np.vstack([states, inputs]))
    exact_covariance = np.cov(after, aweights=weights, bias=True)
    exact_deviations = np.sqrt(exact_covariance.diagonal())
    return (
        vector[OBSERVED_MOMENTS:],
        in_vector_order(after @ weights, exact_covariance),
        in_vector_order(exact_deviations, np.outer(exact_deviations, exact_deviations)),
    )


@pytest.mark.parametrize(
    "neuron, mean, deviations, sigma",
    [
        ("chialvo", (0.7, 1.9), (0.01, 0.005), 0.002),
        ("rulkov-chaotic", (-0.4, -2.8), (0.01, 0.001), 0.002),
        ("ktz", (-0.1, -0.3, 0.02), (0.002, 0.002, 0.001), 0.001),
        ("hodgkin-huxley", (-45, 0.4, 0.3, 0.4), (0.5, 0.005, 0.005, 0.005), 1),
    ],
)
def test_a_narrow_gaussian_on_a_smooth_map_steps_as_by_quadrature(neuron, mean, deviations, sigma):
    rule = np.polynomial.hermite_e.hermegauss(7)
    ours, exact, sizes = one_step(neuron, mean, deviations, sigma, rule)
    assert np.abs(ours - exact).max() < 1e-6 and (np.abs(ours - exact) < 1e-3 * sizes).all()


@pytest.mark.parametrize(
    "neuron, mean, deviations, sigma",
    [
        (DEFAULT_NEURON_COPY, (0.44, 0.02), (0.03, 0.003), 0.01),
        ("rulkov", (-0.01, -3.7), (0.03, 0.003), 0.01),
        ("rulkov", (1.88, -3.7), (0.03, 0.003), 0.01),
        ("izhikevich", (-33, -13), (1, 0.2), 1),
    ],
)
def test_a_step_across_a_condition_is_within_three_percent_of_the_width(
    neuron, mean, deviations, sigma
):
    grid = np.linspace(-5, 5, 150)
    ours, exact, sizes = one_step(neuron, mean, deviations, sigma, (grid, stats.norm.pdf(grid)))
    assert (np.abs(ours - exact) < 0.03 * sizes).all(), (ours - exact) / sizes


def test_a_copy_of_the_default_neuron_gives_the_closed_form_where_it_is_smooth():
    given = dict(sigma=0.02, c=0.5, x0=0.3, y0=0, transient=0, models="gaussian")
    given |= dict(parameters={"J": 0.055, "d": 5})  # The jump at d is out of reach.
    derived = stimlab.run("trace", neuron=DEFAULT_NEURON_COPY, **given).data
    closed = stimlab.run("trace", **given).data
    for name in "x", "y", "var_x":
        np.testing.assert_allclose(derived[name], closed[name], atol=1e-9)
    swept = dict(parameters={"J": [0.04, 0.05], "beta": 0.2}, sigma=0.05, trials=1, steps=100)
    summary = stimlab.run("stability", neuron=DEFAULT_NEURON_COPY, **swept).summary
    closed = stimlab.run("stability", models="gaussian", **swept).summary
    assert summary["bifurcation_at"][0] == pytest.approx(closed["bifurcation_J"][0], abs=1e-7)


@pytest.mark.parametrize(
    "settings",
    [
        dict(neuron="chialvo", sigma=0.02, delay=2, spread={"k": 0.002}),
        dict(neuron="ktz", sigma=0.002, c=0.3),
        PAIR | dict(sigma=0.05, c=0.5, amplitude=1, fraction=0.5),
    ],
)
def test_the_jacobian_carries_a_small_push_as_the_model_itself_does(settings):
    point = point_of("trace", **settings)
    linearisation = models.MODELS["gaussian"].linearise(point.circuit)
    path = linearisation.orbit(initial_vector(linearisation, point), 25)
    members = members_of(point, [0, 0], model="gaussian")
    current = np.zeros((2, 25))
    current[:, 5] = 1e-6, -1e-6
    ahead, behind = members.advance(np.arange(2), current)[0]
    np.testing.assert_allclose(path.x, (ahead + behind) / 2, atol=1e-6)
    push = path.input_jacobians[5, :, 0]
    for n in range(6, 25):
        push = path.jacobians[n] @ push
        assert push[0] == pytest.approx((ahead[n] - behind[n]) / 2e-6, rel=1e-3, abs=1e-5)


def test_stability_and_the_adjoint_work_through_gaussian_with_a_delay():
    given = dict(neuron="chialvo", c=0.1, delay=3, trials=1, steps=1000)
    resting = dict(regime="excitable", **given)
    single, noisy = (stimlab.run("stability", sigma=s, **resting).data for s in (0, 1e-5))
    assert noisy["spectral_radius"][0] == pytest.approx(single["spectral_radius"][0], abs=1e-6)
    assert noisy["var_x"][0] > 1e-10 and list(noisy["model"]) == ["gaussian"]
    given |= dict(models="gaussian", amplitude=1e-6, phases=8, N="inf", delay=1)
    direct, linear = (stimlab.run("prc", method=m, **given).data for m in ("direct", "adjoint"))
    assert abs(linear["shift"] - direct["shift"]).max() < 1e-3 * abs(direct["shift"]).max()


@pytest.mark.parametrize("neuron", shipped.names())
@pytest.mark.parametrize("circuit", [{}, dict(delay=2, c=0.02)])
def test_without_noise_or_spread_every_model_is_the_single_neuron(neuron, circuit):
    given = dict(neuron=neuron, sigma=0, steps=500, transient=0, models=["network", *REDUCED])
    network, *others = stimlab.run("trace", **given, **circuit).data["x"].reshape(3, -1)
    np.testing.assert_array_equal(others, [network, network])


def test_without_noise_each_subpopulation_of_a_fraction_is_a_single_neuron():
    given = PAIR | dict(sigma=0, trials=1, amplitude=0.2, width=5, fraction=0.25, c=0.2, steps=150)
    result = stimlab.run("pulse", models=["network", *REDUCED], **given)
    network, *others = result.data["x"].reshape(3, -1)
    np.testing.assert_allclose(others, [network, network], atol=0.002)
    np.testing.assert_allclose(others[0], network, atol=1e-9)


@pytest.mark.parametrize("settings", [dict(sigma=0.05), dict(neuron="izhikevich", sigma=1), PAIR])
def test_at_infinite_n_nothing_is_random(settings):
    given = settings | dict(models="mixture", x0=0.1, y0=0, steps=600, trials=2, N="inf")
    if "populations" in settings:
        given |= dict(populations={"E": {"N": [10, "inf"]}, "I": {}}, amplitude=0.1, fraction=0.5)
    result = stimlab.run("trace", **given)
    result.save("out", plot_format=None)
    data = stimlab.load("out").data
    assert np.ptp(data["x"][-600:]) > 0.1 and not data["x_sd"][-600:].any() and data == result.data


def periods(**settings):
    """Return each model's free period, and all the warnings as one text."""
    given = dict(N=1000, trials=2, steps=10_000, models="network,mixture") | settings
    result = stimlab.run("rates", **given)
    return result.data["period"], " ".join(result.warnings)


@pytest.mark.parametrize(
    "settings, within",
    [
        (dict(J=0.06, beta=0.4, sigma=0.01, c=0.05), 0.02),
        (dict(regime="bursting", sigma=0.01, c=0.03), 0.02),
        (dict(J=0.06, beta=0.2, sigma=0.001, c=0.03, spread={"J": 0.01}), 0.02),
        (dict(regime="bursting", sigma=0.01, c=0.1, delay=10), 0.02),
        (dict(regime="bursting", spread={"J": 0.02}), 0.02),
        (dict(J=0.08, beta=0.4, sigma=0.02, spread={"J": 0.01}), 0.02),
        (dict(J=0.06, beta=0.4, sigma=0.01, c=0.5, spread={"J": 0.02}), 0.02),
        (dict(neuron="chialvo", regime="spiking", c=0.1, sigma=0.005), 0.03),
        (dict(neuron="chialvo", regime="chaotic", c=0.3, steps=100_000, N=200), 0.03),
        (dict(neuron="izhikevich", regime="spiking", c=0.1, sigma=1), 0.03),
        (dict(neuron="rulkov", parameters={"sigma": 0.2}, c=0.1, sigma=0.01), 0.03),
        (dict(neuron="ktz", regime="bursting", theta=0, c=0.2, sigma=0.002), 0.03),
        (PAIR | dict(regime="bursting", sigma=0.01), 0.02),
    ],
)
def test_the_mixture_has_the_networks_period(settings, within):
    (network, mixture), warnings = periods(**settings)
    assert mixture == pytest.approx(network, rel=within) and not doubts_accuracy(warnings)


@pytest.mark.parametrize(
    "settings",
    [
        dict(neuron="ktz", regime="bursting", theta=0, c=0.05, sigma=0.005),
        CHAOTIC,
        CHAOTIC | dict(N=50_000, groups=384, steps=2000),
        dict(J=0.06, beta=0.4, sigma=0.01, c=0.05, groups=2),
    ],
)
def test_the_mixture_warns_of_too_few_components_without_the_network(settings):
    assert "--groups" in periods(models="mixture", **settings)[1]


def test_the_mixture_warns_when_cycles_barely_count_and_its_hint_fixes_that():
    given = dict(J=0.06, beta=0.4, sigma=0.01, c=0.03)
    assert "too near to theta" in periods(models="mixture", **given)[1]
    (network, mixture), warnings = periods(theta=0.15, **given)
    assert mixture == pytest.approx(network, rel=0.02) and not doubts_accuracy(warnings)


def test_cycles_can_barely_count_though_the_components_never_run_short():
    given = dict(J=0.05, beta=0.02, sigma=0.0011, c=0.06, models="mixture")
    assert "too near to theta" in periods(N=10_000, **given)[1]
    assert not doubts_accuracy(periods(N=20, **given)[1])


def test_only_under_weak_coupling_is_a_narrow_miss_of_theta_in_doubt():
    weak = dict(J=0.05, beta=0.35, sigma=0.0012, c=0.058)
    strong = dict(J=0.044, beta=0.4, sigma=0.0245508, N=100, trials=20, steps=20_000)
    assert "too near to theta" in periods(models="mixture", **weak)[1]
    assert not doubts_accuracy(periods(models="mixture", **strong)[1])


def test_a_still_x_that_lies_on_rearm_has_no_cycles_to_lose():
    given = dict(J=0.05, beta=0.4, sigma=0.001, epsilon=0.05, a=0.3, theta=0.2, rearm=0.05)
    assert not doubts_accuracy(periods(models="mixture", **given)[1])


def test_a_population_that_a_strong_pulse_blows_apart_keeps_the_networks_spikes():
    given = dict(J=0.02, beta=0.1, sigma=0.001, N=500, amplitude=0.4, width=200, trials=20)
    summary = stimlab.run("pulse", models="network,mixture", groups=96, start=100, **given).summary
    assert summary["spikes"][1] == summary["spikes"][0] and summary["difference"][1] < 0.012


@pytest.mark.parametrize("experiment", TINY)
def test_a_circuit_has_its_reduced_models_in_every_experiment(experiment):
    given = TINY[experiment] | stimulus_keys(experiment, fraction=0.75) | dict(N=50, trials=2)
    given |= dict(spread={"J": 0.001}, delay=1, c=0.3, graph=RING)
    result = stimlab.run(experiment, models=REDUCED, **given)
    assert "ok" in result.data.where(model="gaussian")["status"]
    assert ("ok" in result.data.where(model="mixture")["status"]) == (experiment != "stability")
    assert any("all-to-all" in note for note in result.notes)


def test_the_default_models_give_a_verdict_and_meanfield_is_refused():
    result = stimlab.run("threshold", neuron="chialvo", width=5, trials=20)
    assert list(result.summary["agreement"]) == [None, "agree"]
    for settings in dict(neuron="chialvo"), dict(delay=1):
        with pytest.raises(stimlab.InputError, match="network,gaussian"):
            stimlab.run("prc", models="meanfield", **settings)


@pytest.mark.parametrize("model", REDUCED)
def test_with_a_spread_a_reduced_model_starts_at_the_circuits_rest(model):
    given = dict(amplitude=0, sigma=0, spread={"J": 0.005}, trials=1, N=1000)
    network, ours = (
        stimlab.run("pulse", models=["network", model], **given).data["x"].reshape(2, -1)
    )
    np.testing.assert_allclose(ours, network, atol=1e-5)


def fitzhugh(extra, **more):
    """Return a FitzHugh–Nagumo map with the `extra` current, and `more` variables' equations."""
    next_state = {"v": f"v + 0.2*(v - v^3/3 - w + I + {extra})", "w": "w + (v + 0.7 - 0.8*w)/62.5"}
    state = {"v": -1, "w": 0} | dict.fromkeys(more, 0)
    return {"state": state, "next": next_state | more, "defaults": {"theta": 0, "rearm": -1}}


@pytest.mark.parametrize("root", ["sqrt(ca)", "sqrt(max(ca, 0))", "ca^1.5"])
def test_a_root_of_a_variable_that_starts_at_zero_keeps_the_noise(root):
    neuron = fitzhugh(f"0.5 - 0.1*{root}", ca="0.7*ca + 0.3*H(v)")
    (network, *reduced), _ = periods(neuron=neuron, sigma=0.3, c=0.1, models=["network", *REDUCED])
    assert reduced == pytest.approx([network] * 2, rel=0.01)  # Without noise it is 4% longer.


def test_a_variance_that_overflows_is_a_divergence():
    with pytest.raises(stimlab.StimlabError, match="gaussian diverged"):
        periods(neuron="chialvo", regime="spiking", spread={"k": 1e200}, models="gaussian")


@pytest.mark.parametrize("extra", ["0.2 + (1 if I^2 > 0.09 else 0)", "0.4 + 0.3*cos(10*I)"])
def test_equations_that_bend_within_the_noise_get_a_warning(extra):
    strong, weak = (
        periods(neuron=fitzhugh(extra), sigma=sigma, models="gaussian")[1] for sigma in (0.4, 0.01)
    )
    assert "bend sharply" in strong and "bend sharply" not in weak


def test_an_exponential_upstroke_gets_a_warning():
    next_state = "-58 if v > 0 else min(v + (500 + I - 10*(v + 70) + 20*exp(v/2 + 25))/2000, 20)"
    neuron = {"state": {"v": -70}, "next": {"v": next_state}}
    given = dict(theta=-48, rearm=-52, sigma=20, c=20, models="mixture")
    assert "components are too few" in periods(neuron=neuron, **given)[1]


def test_a_test_for_equality_has_no_reduced_model():
    given = dict(neuron=fitzhugh("0.5*(r == 0)", r="3 if v > 1.9 else max(r - 1, 0)"), steps=500)
    result = stimlab.run("rates", **given)
    assert set(result.data["model"]) == {"network"} and "inequality" in result.warnings[0]
    with pytest.raises(stimlab.InputError, match="inequality"):
        stimlab.run("rates", models="mixture", **given)


def test_one_trial_of_a_mixture_with_a_spread_settles_nothing():
    given = dict(N=20, sigma=0, c=0.02, spread={"J": 0.007}, amplitude=0.12, trials=1)
    summary = stimlab.run("pulse", models="network,mixture", **given).summary
    assert summary["agreement"][1] == "undetermined"


@pytest.mark.parametrize("sigma", [1e-9, 1e-7])
def test_a_vanishing_gaussian_has_the_eigenvalues_of_a_narrow_one(sigma):
    given = dict(neuron=fitzhugh("0"), c=-0.3, models="gaussian", trials=1, steps=100)
    ours, narrow = (stimlab.run("stability", sigma=s, **given).data for s in (sigma, 1e-4))
    assert ours["spectral_radius"] == pytest.approx(narrow["spectral_radius"], abs=1e-4)
    assert ours["var_x"][0] > 0


@pytest.mark.parametrize(
    "name, more",
    [
        ("rates", {}),
        ("prc", dict(phases=1, amplitude=0.008)),
        ("entrain", dict(period=99, phases=4)),
    ],
)
def test_the_mixture_tries_more_components_where_it_runs_short(name, more):
    """With 16 components the merge error is tolerable here, but the range of X is far too small."""
    given = dict(J=0.05, beta=0.2, sigma=0.002, spread={"J": 0.02}, N=1000, trials=2, groups=16)

    def warnings(**changes):
        return " ".join(stimlab.run(name, models="mixture", **given | more | changes).warnings)

    assert "changes with 64 Gaussian components" in warnings(c=0.1)
    assert not doubts_accuracy(warnings(c=1))
    assert "2 neurons are too few" in warnings(c=1, N=2, groups=1)
    assert "too few" not in warnings(c=1, N=2)


def test_a_spread_and_weak_coupling_bring_more_components_unless_they_are_given():
    def counts(**settings):
        """Return the number of components used, and the `groups` that the saved protocol has."""
        settings |= dict(experiment="rates", J=0.06)
        used = point_of(settings).circuit.max_components
        saved = resolved(settings)
        assert point_of(saved).circuit.max_components == used
        return used, saved.get("groups")

    assert counts() == counts(c=0.05) == (24, None)
    assert counts(spread={"J": 0}) == counts(spread={"x": 0.1}) == (24, None)
    assert counts(spread={"J": 0.01}) == (96, None)
    assert counts(populations={"E": {}, "I": {"spread": {"J": 0.01}}}) == (96, None)
    assert counts(c=0.04) == counts(c=0.04, delay=3) == (48, None)
    assert counts(populations={"E": {}, "I": {"c": 0}}) == (48, None)
    assert counts(c=0.04, spread={"J": 0.01}) == (192, None)
    assert counts(c=0.04, spread={"J": 0.01}, groups=24) == counts(groups=24) == (24, 24)


def test_each_point_of_a_sweep_of_c_has_its_own_number_of_components():
    given = dict(J=0.06, beta=0.4, sigma=0.02, N=1000, trials=2, steps=2000, models="mixture")
    swept = stimlab.run("rates", c=[0.3, 0.04], **given).data["peak_to_peak"]
    alone = (stimlab.run("rates", c=c, groups=n, **given) for c, n in ((0.3, 24), (0.04, 48)))
    assert swept.tolist() == [result.data["peak_to_peak"][0] for result in alone]
